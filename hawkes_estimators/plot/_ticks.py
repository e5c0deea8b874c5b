"""A locator of ticks. It needs matplotlib at import, so import it only while drawing."""

from typing import Any

from matplotlib import ticker


class ScaledLocator(ticker.Locator):
    """Ticks at round multiples of `size`."""

    def __init__(self, size: float, *, logarithmic: bool) -> None:
        self.size = size
        self.multiples = ticker.LogLocator(numticks=8) if logarithmic else ticker.AutoLocator()

    def __call__(self) -> Any:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        return [
            self.size * k for k in self.multiples.tick_values(low / self.size, high / self.size)
        ]

    def label(self, value: float, _position: int | None = None) -> str:
        return ticker.Formatter.fix_minus(f"{value / self.size:g}")
