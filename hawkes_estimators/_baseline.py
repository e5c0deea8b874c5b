"""Baselines that change in steps."""

from numbers import Integral
from typing import Any

import numpy as np

from ._events.bins import Bins
from ._support.checks import check_count
from ._support.storage import Parameterised
from ._support.typing import Duration, Times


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

    def __init__(self, breaks: int | Times, *, period: Duration | None = None) -> None:
        self.breaks: Any = breaks
        self.period = period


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
