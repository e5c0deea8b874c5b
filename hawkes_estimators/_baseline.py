"""Baselines that change in steps."""

from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from ._parameters import Parameterised, check_count
from ._typing import Floats, Ints

_MAX_SPANS = 20_000_000


class PiecewiseBaseline(Parameterised):
    """A baseline that is constant between breaks, with one estimated rate a bin and node.

    Breaks are on the clock of the time column, and all sequences share the rates. To model a
    stimulus, measure each trial's times from its onset.

    Parameters
    ----------
    breaks : int or array-like
        The number of equal bins in the period, or in the window when there is no period. Or
        the increasing times at which the rate may change; with a period, offsets into it.
    period : float or timedelta, optional
        The pattern repeats this often, from time 0 (midnight, for datetimes).

    Examples
    --------
    >>> PiecewiseBaseline(24, period=86400)  # one rate for each hour of the day
    PiecewiseBaseline(breaks=24, period=86400)
    """

    def __init__(self, breaks: Any, *, period: Any = None) -> None:
        self.breaks = breaks
        self.period = period


@dataclass(frozen=True)
class Bins:
    """Bins in internal time, open on the left as an intensity is. The default is one bin."""

    breaks: Floats = field(default_factory=lambda: np.zeros(0))  # interior ones only
    period: float | None = None
    phase: float = 0.0  # how far into a period internal time 0 is

    def __len__(self) -> int:
        return len(self.breaks) + 1

    def at(self, times: Floats) -> Ints:
        return self._running_index(times, "left") % len(self)

    def split(self, start: Floats, end: Floats) -> tuple[Ints, Floats, Floats, Ints]:
        """Cut intervals at the breaks; return each part's interval, start, end and bin."""
        first = self._running_index(start, "right")
        counts = np.maximum(self._running_index(end, "left") - first, 0) + 1
        if counts.sum() > max(_MAX_SPANS, len(start)):
            raise ValueError(
                f"The baseline's period of {self.period:g} cuts the window into {counts.sum():,} "
                "parts. Is it in the unit of the time column?"
            )
        parent = np.repeat(np.arange(len(start)), counts)
        rank = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        cycle, bins = np.divmod(first[parent] + rank, len(self))
        opens = np.r_[0.0, self.breaks][bins] + cycle * (self.period or 0.0) - self.phase
        starts = np.where(rank == 0, start[parent], np.clip(opens, start[parent], end[parent]))
        ends = np.where(rank == counts[parent] - 1, end[parent], np.roll(starts, -1))
        return parent, starts, ends, bins

    def _running_index(self, times: Floats, side: Any) -> Ints:
        """The bin, counted on through the periods."""
        if self.period is None:
            return np.searchsorted(self.breaks, times, side)
        cycle, offset = np.divmod(times + self.phase, self.period)
        within = np.searchsorted(np.r_[0.0, self.breaks], offset, side) - 1
        return cycle.astype(np.int64) * len(self) + within


def resolve_bins(baseline: PiecewiseBaseline, schema: Any, start: float, end: float) -> Bins:
    """Put the user's breaks on the internal clock of a window from `start` to `end`."""
    period = None
    if baseline.period is not None:
        period = schema.duration(baseline.period, "period")
        if not period > 0:
            raise ValueError(f"period must be positive; got {baseline.period!r}.")
        start, end = 0.0, period
    if isinstance(baseline.breaks, Integral):
        breaks = np.linspace(start, end, check_count("breaks", baseline.breaks) + 1)
    elif np.ndim(baseline.breaks) != 1:
        raise ValueError(
            f"breaks must be a number of bins or a list of times; got {baseline.breaks!r}."
        )
    elif period is None:
        breaks = schema.to_internal(baseline.breaks, "breaks")
    else:
        breaks = np.array([schema.duration(offset, "breaks") for offset in baseline.breaks])
        if ((breaks < 0) | (breaks > period)).any():
            raise ValueError(f"With a period, breaks must lie between 0 and {baseline.period!r}.")
    if (np.diff(breaks) <= 0).any():
        raise ValueError("breaks must be strictly increasing.")
    interior = breaks[(breaks > start) & (breaks < end)]
    return Bins(interior) if period is None else Bins(interior, period, schema.phase(period))
