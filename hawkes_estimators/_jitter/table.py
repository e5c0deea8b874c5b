"""The public test, from an event table to a table of edges."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._events.from_table import Reading, read_recording
from .._events.recording import Recording
from .._parallel.workers import Workers
from .._support.checks import check_choice, check_level, check_number, check_workers
from .._support.edge_table import CORRECTIONS, adjust_for_fdr, edge_frame
from .._support.typing import Duration, EventTable, Labels, ObservedTimes, WindowEdge
from .axis import Axis, Frame
from .cautions import Caution, cautions_of, unit_advice, warn_of_edges
from .conditional import correlogram_of, retest
from .effects import Effects, intervals, measure, refine, sensitivity
from .pairs import Target, lag_cells, lag_windows, over_windows, scan


class Setting(NamedTuple):
    frame: Frame
    lags: tuple[float, float]
    width: float


def jitter_edges(
    X: EventTable,
    lags: tuple[Duration, Duration],
    width: Duration,
    *,
    level: float = 0.95,
    correction: str = "fwer",
    targets: Labels | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    time_col: str | int | None = None,
    node_col: str | int | None = None,
    sequence_col: str | int | None = None,
    nodes: Labels | None = None,
    max_gap: Duration | None = None,
    observed: ObservedTimes | None = None,
    resolution: Duration | None = None,
    start_time: WindowEdge | None = None,
    end_time: WindowEdge | None = None,
) -> pd.DataFrame:
    """Find excitatory and inhibitory edges, with no model of the rates.

    An edge is a surplus or a deficit of the target's events at `lags` after the source's, against
    the rest of the same bin of time. Rates may do anything that is constant within a bin, so shared
    input and drift that are slower than `width` make no edge. Nor do bursts and repeats, which the
    test keeps whole. For spikes, :func:`synapse_edges` needs no settings and finds more.

    Parameters
    ----------
    X : array-like or data frame
        One row an event, in any order.
    lags : pair of float or timedelta
        Look for effects at lags above the first and up to the second.
    width : float or timedelta
        Of the bins, which start at `start_time`, or else at time 0. Narrower bins are safer, and
        wider ones more powerful. It must exceed the span of `lags`.
    level : float, default=0.95
    correction : {"fwer", "fdr", "none"}, default="fwer"
        As in :meth:`HawkesMLE.edges`.
    targets : list of labels, optional
        Test only the edges into these nodes.
    n_jobs, verbose, time_col, node_col, sequence_col, nodes, max_gap, observed, resolution
        As in :class:`HawkesMLE`. Without `resolution`, a grid is found from the times.
    start_time, end_time
        As in :meth:`HawkesMLE.fit`.

    Returns
    -------
    DataFrame
        Columns ``source, target, coef, lower, upper, p_value, significant, delay``. `coef` is the
        extra events on the target for each event on the source, negative for inhibition. The
        p-values are valid at any sample size; the bounds are approximate. `delay` is the lag at
        the centre of the effect, in seconds for datetimes.

    References
    ----------
    Amarasingham, Harrison, Hatsopoulos and Geman. Conditional modeling and the jitter method of
    spike resampling. Journal of Neurophysiology, 2012.

    Examples
    --------
    >>> from hawkes_estimators import simulate_hawkes
    >>> X = simulate_hawkes(1.0, [[0, 0], [0.4, 0]], decay=50.0, end_time=1000, random_state=0)
    >>> edges = jitter_edges(X, lags=(0, 0.08), width=0.4)
    >>> edges.loc[edges.significant, ["source", "target"]].to_numpy()
    array([[0, 1]])
    """
    arguments = dict(locals())
    eps = 1 - check_level("level", level)
    check_choice("correction", correction, CORRECTIONS)
    check_workers(n_jobs, verbose)
    reading = read_recording(X, arguments)
    recording, schema = reading.recording(), reading.schema
    setting = read_setting(reading, recording, lags, width)
    codes = schema.node_codes(targets, "targets")

    n_tails = 2 * len(lag_windows(setting.frame, *setting.lags))
    n_tests = n_tails * (recording.n_nodes**2 if correction == "fwer" else 1)
    task = partial(_test_targets, setting, eps / n_tests, eps / n_tails / recording.n_nodes**2)
    with Workers(recording, n_jobs, verbose) as workers:
        rows = workers.map(task, workers.split(codes.tolist()), "jitter test")
    effects = Effects(*np.moveaxis(np.array([row[0] for row in rows]), 1, 0))
    p_values = np.minimum(effects.p_value * n_tests, 1.0)
    if correction == "fdr":
        p_values = adjust_for_fdr(p_values, e_values=False)
    advice = unit_advice(schema, recording, setting.lags[1])
    warn_of_edges(schema, codes, p_values < eps, [each for row in rows for each in row[1]], advice)
    edges = edge_frame(schema.nodes, codes, *intervals(effects, eps / n_tests), p_values, eps)
    frame = setting.frame
    return edges.assign(delay=(effects.delay.ravel() + 0.5 * bool(frame.step)) * frame.unit)


def read_setting(reading: Reading, recording: Recording, lags: Any, width: Any) -> Setting:
    schema = reading.schema
    shortest, longest = schema.lag_range(lags)
    width = check_number("width", schema.duration(width, "width"), above=0)
    frame = Frame.of(recording, reading.windows, schema.clock.since_zero(width), longest)
    # The advice leaves half of a bin to compare with, and on a grid two steps or more in each half.
    two_steps = 2 * (frame.step or 0.0)
    if np.ptp(frame.lags(np.array([shortest, longest]))) == 0:
        of_units = unit_advice(schema, recording, longest)
        raise ValueError(
            f"The times lie on a grid of step {frame.step:g}, and no lag on it is above "
            f"{shortest:g} and at most {longest:g}. "
            + (f"{of_units} Otherwise, choose" if of_units else "Choose")
            + " longer lags, and bins that are wider than their span, such as "
            f"lags=({shortest:.10g}, {shortest + two_steps:.10g}), "
            f"width={max(width, 2 * two_steps):g}."
        )
    if not max(longest - shortest, frame.step or 0.0) < width:
        raise ValueError(
            f"width must exceed the span of lags, {longest - shortest:g}, and the step of any "
            f"grid, so that each bin has other lags to compare with; got {width:g}. Try "
            f"width={2 * max(longest - shortest, two_steps):g}."
        )
    return Setting(frame, (shortest, longest), width)


def _test_targets(
    setting: Setting, alpha: float, network_alpha: float, recording: Recording, nodes: list[int]
) -> list[tuple[Effects, list[Caution]]]:
    """`alpha` is the level of one window and sign, under the chosen correction. `network_alpha` is
    that under Bonferroni's over all pairs, which an edge must pass to explain others.
    """
    axis, rows = Axis.shared(recording, setting.frame), []
    windows, cells = (each(setting.frame, *setting.lags) for each in (lag_windows, lag_cells))
    n_tails = 2 * len(windows)
    for node in nodes:
        target = Target.of(axis, node, setting.width, windows)
        found = scan(target, windows, alpha)
        first = over_windows(target, windows, found, alpha) / n_tails
        levels = n_tails * alpha, n_tails * network_alpha
        p_values = retest(target, windows, found, n_tails * first, levels) / n_tails
        key = "sensitivity", recording.group_of(node), setting.lags, setting.width
        if (scales := recording.scratch.get(key)) is None:  # shared by targets observed together
            scales = recording.scratch[key] = sensitivity(axis, node, windows, setting.width)
        sensitivities, n_events = scales
        effects = measure(found, p_values, windows, sensitivities, n_events, network_alpha)
        # A copy at lag 0 shows only by its shadow, which the conditional tests have removed.
        shown, best, cautions = (p_values < alpha) | (first < network_alpha), found.best, []
        for source in np.flatnonzero(shown & (np.arange(len(shown)) != node)).tolist():
            pair = correlogram_of(target, source, windows)
            cautions += cautions_of(target, source, pair, windows[best[source]], windows[-1, 1])
            if p_values[source] < alpha:
                refine(effects, target, source, pair, cells, n_events[source])
        rows.append((effects, cautions))
    return rows
