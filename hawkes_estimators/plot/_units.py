"""Units of time for the axes. The artists keep the model's own unit; only the ticks change."""

from typing import Any, NamedTuple

import numpy as np

from .._input.times import Clock
from .._support.typing import Floats
from ._style import PLAIN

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


def on_axis(clock: Clock, times: Floats) -> Any:
    """The user's times; in seconds for time deltas, which matplotlib cannot draw."""
    restored = clock.restore(times)
    return restored / np.timedelta64(1, "s") if clock.kind == "timedelta" else restored


def label_dates(ax: Any, zone: Any) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    ax.xaxis.set_major_locator(locator := AutoDateLocator(tz=zone))
    ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=zone))
    ax.set_xlabel("time" if zone is None else f"time ({zone})", **PLAIN)


def label_time(ax: Any, clock: Clock, length: float) -> None:
    if clock.kind in ("naive", "aware"):
        label_dates(ax, getattr(clock.restore(np.zeros(1)), "tz", None))
    else:
        unit = Unit.for_length(clock, length)
        unit.mark_times(ax.xaxis)
        ax.set_xlabel(f"time{unit.of_time}")


def _rescale_ticks(axis: Any, size: float) -> None:
    """Put the ticks at round multiples of `size`, and label them with the multiple."""
    if size != 1:
        from ._ticks import ScaledLocator

        locator = ScaledLocator(size, logarithmic=axis.get_scale() == "log")
        axis.set_major_locator(locator)
        axis.set_major_formatter(locator.label)
        axis.set_ticks([], minor=True)
