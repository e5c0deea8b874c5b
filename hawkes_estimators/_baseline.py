"""Baselines that change in steps."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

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


class CovariateBaseline(Parameterised):
    """A baseline that follows measured series, with one estimated coefficient a series and node.

    It has no constant of its own. Add one as ``[PiecewiseBaseline(1), CovariateBaseline(frame)]``.

    Parameters
    ----------
    frame : DataFrame or Series
        Nonnegative series, indexed by time on the clock of the time column. Each value holds from
        its time until the next, and the last one from then on. All sequences share them. They
        must not be driven by the events.

    Examples
    --------
    >>> import pandas as pd
    >>> rain = CovariateBaseline(pd.DataFrame({"rain": [0.0, 2.5, 0.0]}, index=[0, 24, 30]))
    """

    def __init__(self, frame: pd.DataFrame | pd.Series) -> None:
        self.frame = frame


_Term = PiecewiseBaseline | CovariateBaseline
_Terms = _Term | Sequence[_Term]
