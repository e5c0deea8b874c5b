"""The public function."""

import numpy as np
import pandas as pd

from .._input.times import Clock
from .._mle import HawkesMLE
from .._model.state import Fitted
from .._simulation.known import make_rng
from .._support.checks import check_level
from .._support.typing import Bools, Duration, EventTable, Floats, Seed, WindowEdge
from .._support.warn import warn_of_data, warn_of_model
from .allowance import Allowance
from .judge import LEAST_TAIL, judge
from .periods import Periods, read_periods

_FEW_PERIODS = 9.5  # on 5, a search often misses a kernel that lasts a fifth of a period


def find_anomalies(
    model: HawkesMLE,
    X: EventTable,
    every: Duration,
    *,
    level: float = 0.95,
    start_time: WindowEdge | None = None,
    end_time: WindowEdge | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Find the periods in which a node had far more events, or far fewer, than it should.

    Each period is judged by a forecast from its start, so a storm cannot explain itself. The
    forecast allows for the network's own bursts, and for the error of the fit.

    Parameters
    ----------
    model : HawkesMLE
        Fitted to normal times, or from :meth:`HawkesMLE.from_params`.
    X : array-like or data frame
        All events of the window, and any history. With a whole window it may be empty.
    every : float or timedelta
        The length of a period. Each includes its start and not its end. The last one stops with
        the window, and includes the end of that.
    level : float, default=0.95
        The chance that nothing is flagged, over all periods and nodes, if the model is right.
    start_time, end_time : time, or one a sequence or a row, optional
        The window, as in :meth:`HawkesMLE.fit`; later rows are not used. By default it runs from
        the first row to the last, so give it if all nodes may have fallen silent.
    random_state : int, Generator or RandomState, optional
        Only for inhibition, and for a dispersion over periods of several steps. Their forecasts
        are simulated, and their far tails are approximate.

    Returns
    -------
    DataFrame
        One row for each period and node, with columns ``start, node, count, expected, p_value,
        significant``, and then ``sequence`` if `X` has them. P-values are two-sided, and adjusted
        for the number of rows. They are NaN where a node was not observed, or just after a hole
        that leaves its forecast in doubt.

    Examples
    --------
    >>> import numpy as np
    >>> model = HawkesMLE.from_params([1.0, 1.0], [[0.2, 0], [0, 0.2]], decay=5.0)
    >>> X = model.sample(500, random_state=0)
    >>> X = X[(X[:, 1] == 0) | (X[:, 0] < 450)]  # node 1 falls silent
    >>> table = find_anomalies(model, X, 50, start_time=0, end_time=500)
    >>> table.loc[table.significant, ["start", "node", "count"]].to_numpy()
    array([[450.,   1.,   0.]])
    """
    if not isinstance(model, HawkesMLE):
        raise TypeError(
            f"model must be a HawkesMLE, not a {type(model).__name__}. Of a search pass "
            "best_estimator_, and of a pipeline its last step with the transformed events."
        )
    fitted, eps, rng = model._checked(), 1 - check_level("level", level), make_rng(random_state)
    periods = read_periods(fitted, X, every, start_time, end_time)
    n_tails = periods.n_tails
    if eps / n_tails < LEAST_TAIL:
        raise ValueError(
            f"level={level!r} over {n_tails // 2:,} rows needs tails below {LEAST_TAIL:g}, which "
            "are lost to rounding. Lower level, or lengthen every."
        )
    _warn_of_short_fit(fitted, periods)
    expected, tails, lacking = judge(Allowance(fitted), periods, eps, rng)
    p_values = np.minimum(n_tails * tails, 1.0).ravel()
    n_periods, n_nodes = periods.counts.shape
    table = pd.DataFrame(
        {
            "start": _restore(fitted.schema.clock, periods.start).repeat(n_nodes),
            "node": np.tile(fitted.schema.nodes, n_periods),
            "count": periods.counts.ravel(),
            "expected": expected.ravel(),
            "p_value": p_values,
            "significant": p_values <= eps,
        }
    )
    if periods.sequence_labels is not None:
        table["sequence"] = periods.sequence_labels[periods.sequence].repeat(n_nodes)
    table.attrs["every"] = periods.length
    _warn_of_lacking(fitted, table, lacking)
    return table


def _warn_of_short_fit(fitted: Fitted, periods: Periods) -> None:
    longest = max(each.by_period(each.spans.lengths).max() for _, each in periods.groups)
    if fitted.search is not None and (n := fitted.recording.exposure / longest) < _FEW_PERIODS:
        warn_of_model(
            f"The kernel was fitted on as much time as {n:.2g} period(s), which may be too little "
            "to show slow cascades, so normal periods may be flagged. Fit a longer recording, "
            "shorten every, or give the kernel's parameters."
        )


def _warn_of_lacking(fitted: Fitted, table: pd.DataFrame, lacking: Bools) -> None:
    if lacking.any():
        warn_of_data(
            f"{lacking.sum():,} row(s), from {table.start[lacking.ravel()].min()}, are not judged "
            f"and have no p-value: node(s) {fitted.schema.name_nodes(lacking.any(axis=0))} depend "
            "there on events that were not recorded, in a hole or since the fit. Pass any earlier "
            "rows that you have; a longer period also depends less on its history."
        )


def _restore(clock: Clock, starts: Floats) -> pd.Index:
    """The user's times, without the noise that the way back from the origin leaves."""
    times, farthest = pd.Index(clock.restore(starts)), np.abs(starts).max()
    if times.dtype.kind == "f":
        size = max(farthest, abs(clock.origin), np.abs(times).max(), 1e-280)
        return pd.Index(np.round(times.to_numpy(), 14 - int(np.ceil(np.log10(size)))))
    if times.dtype.kind in "Mm" and np.spacing(farthest) > 1e-10:
        zone = getattr(times, "tz", None)
        return times.tz_convert("UTC").round("us").tz_convert(zone) if zone else times.round("us")
    return times
