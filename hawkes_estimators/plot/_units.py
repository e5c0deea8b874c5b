"""Units of time for the axes. The artists keep the model's own unit; only the ticks change."""

from typing import Any, NamedTuple

from .._input.times import Clock

_SECONDS = {"day": 86400, "hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}


class Unit(NamedTuple):
    name: str | None  # None where times are plain numbers
    size: float

    @classmethod
    def for_length(cls, clock: Clock, length: float) -> "Unit":
        """The largest that fits twice into this length of time."""
        if clock.kind in (None, "number"):
            return cls(None, 1.0)
        name = next((name for name, size in _SECONDS.items() if length >= 2 * size), "millisecond")
        return cls(name, _SECONDS[name])

    @property
    def of_time(self) -> str:
        return f" ({self.name}s)" if self.name else ""

    @property
    def of_rate(self) -> str:
        return f"events per {self.name or 'unit of time'}"

    def mark_times(self, axis: Any) -> None:
        _rescale_ticks(axis, self.size)

    def mark_rates(self, axis: Any) -> None:
        _rescale_ticks(axis, 1 / self.size)


def _rescale_ticks(axis: Any, size: float) -> None:
    """Put the ticks at round multiples of `size`, and label them with the multiple."""
    if size != 1:
        from ._ticks import ScaledLocator

        locator = ScaledLocator(size, logarithmic=axis.get_scale() == "log")
        axis.set_major_locator(locator)
        axis.set_major_formatter(locator.label)
        axis.set_ticks([], minor=True)
