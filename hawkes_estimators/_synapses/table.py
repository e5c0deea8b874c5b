"""The public call, from spikes to a table of synapses."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._events.from_table import Reading, read_recording
from .._events.grid import NEAR
from .._events.recording import Recording
from .._jitter.axis import Axis, Frame
from .._jitter.cautions import unit_advice, warn_of_edges
from .._jitter.effects import Effects, intervals
from .._parallel.workers import Workers
from .._support.checks import check_choice, check_level, check_workers
from .._support.edge_table import CORRECTIONS, adjust_for_fdr, edge_frame
from .._support.typing import Duration, EventTable, Labels, ObservedTimes, WindowEdge
from .bars import MS, reach_of
from .grids import warn_of_partial_grid
from .habits import Habits, sampled_targets
from .priors import priors_for
from .row import judge, survey
from .waves import warn_of_wave
from .windows import WIDTHS

DELAYS = 0.0003, 0.02  # seconds, as are the next two
_LONGEST_DELAY = 0.1  # beyond any axon's, and the work grows with its square
_COARSEST_GRID = 0.0025  # on a coarser one an effect has no shape
_FEW = 4  # spikes
_FASTEST, _MANY = 1000.0, 100  # spikes a second, once a node has enough of them to tell


def synapse_edges(
    X: EventTable,
    *,
    lags: tuple[Duration, Duration] = DELAYS,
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
    """Find excitatory and inhibitory synapses in spike trains.

    An edge must pass the test of :func:`jitter_edges`, so that chance makes none, and its
    correlogram must look like a synapse: a sharp rise or fall after a delay, which shared input,
    the reverse edge and the target's other sources do not explain.

    Parameters
    ----------
    X : array-like or data frame
        One row a spike, in any order, with times in seconds or as datetimes. :func:`to_events`
        makes this from a sorter's folder, a sorting, or times in samples.
    lags : pair of float or timedelta, default=(0.0003, 0.02)
        The shortest and the longest delay at which an effect may begin, up to 0.1 seconds.
    level : float, default=0.95
    correction : {"fwer", "fdr", "none"}, default="fwer"
        As in :meth:`HawkesMLE.edges`, over the pairs of different cells. The level holds for rates
        that are steady within 40 ms. Against faster shared input only the shape protects.
    targets : list of labels, optional
        Test only the edges into these cells.
    n_jobs, verbose, time_col, node_col, sequence_col, nodes, max_gap, observed, resolution
        As in :class:`HawkesMLE`. Without `resolution`, a grid is found from the times.
    start_time, end_time
        As in :meth:`HawkesMLE.fit`.

    Returns
    -------
    DataFrame
        Columns ``source, target, coef, lower, upper, p_value, significant, delay, score``. `coef`
        is the target's extra spikes for each of the source, negative for inhibition, and its bounds
        are approximate. `delay` is the lag at the centre of the effect, in seconds. `score` is the
        log odds, from the shape alone, that the pair has a synapse. It ranks all pairs, and those
        below 0 have a p-value of 1. A cell is not tested against itself, and scores lowest.

    Examples
    --------
    >>> from hawkes_estimators import kernels, simulate_hawkes
    >>> kernel = kernels.Gaussian(0.012, 0.001)
    >>> X = simulate_hawkes(5.0, [[0, 0], [0.1, 0]], kernel=kernel, end_time=600, random_state=0)
    >>> edges = synapse_edges(X)
    >>> edges.loc[edges.significant, ["source", "target", "delay"]].round(3).to_numpy()
    array([[0.   , 1.   , 0.012]])
    """
    arguments = dict(locals())
    eps = 1 - check_level("level", level)
    check_choice("correction", correction, CORRECTIONS)
    check_workers(n_jobs, verbose)
    reading = read_recording(X, arguments)
    recording, schema = reading.recording(), reading.schema
    frame, delays = read_delays(reading, recording, lags)
    codes = schema.node_codes(targets, "targets")
    warn_of_partial_grid(recording, frame.step)

    with Workers(recording, n_jobs, verbose) as workers:
        habits = learn_habits(workers, frame, delays)
        task = partial(_for_targets, partial(judge, delays=delays, habits=habits), frame)
        rows = workers.map(task, workers.split(codes.tolist()), "search for synapses")
    effects = Effects(*np.moveaxis(np.array([row.effects for row in rows]), 1, 0))
    n_pairs = max(recording.n_nodes * (recording.n_nodes - 1), 1)
    n_tests = 2 * (n_pairs if correction == "fwer" else 1)
    p_values = np.minimum(effects.p_value * n_tests, 1.0)
    between = codes[:, None] != np.arange(recording.n_nodes)
    if correction == "fdr" and between.any():
        p_values[between] = adjust_for_fdr(p_values[between], e_values=False)
    cautions = [each for row in rows for each in row.cautions]
    warn_of_edges(
        schema, codes, p_values < eps, cautions, unit_advice(schema, recording, DELAYS[1])
    )
    warn_of_wave(codes, (p_values < eps) & (effects.coef > 0))
    # A significant effect's shape is known, so its bounds need not allow for a broader one.
    shown = effects.p_value < eps / n_tests
    effects = effects._replace(whole_error=np.where(shown, effects.error, effects.whole_error))
    edges = edge_frame(schema.nodes, codes, *intervals(effects, eps / n_tests), p_values, eps)
    return edges.assign(delay=effects.delay.ravel(), score=np.ravel([row.scores for row in rows]))


def read_delays(
    reading: Reading, recording: Recording, lags: Any
) -> tuple[Frame, tuple[float, float]]:
    """The frame of the axis, and the shortest and longest delay in milliseconds."""
    schema = reading.schema
    shortest, longest = schema.lag_range(lags)
    if longest > _LONGEST_DELAY:
        raise ValueError(
            f"lags are in seconds, and reach at most {_LONGEST_DELAY}; got {lags!r}. For slower "
            "effects, or other units of time, use jitter_edges."
        )
    origin = schema.clock.since_zero(max(WIDTHS) * MS)
    frame = Frame.of(recording, reading.windows, origin, reach_of(longest / MS) * MS)
    is_coarse = (frame.step or 0.0) > _COARSEST_GRID * (1 + NEAR)
    if is_coarse and len(recording.times) < _FEW and not recording.step:
        frame = frame._replace(step=None)  # so few times lie on some grid by chance
    elif is_coarse:
        advice = (
            unit_advice(schema, recording, DELAYS[1]) or "For slower effects, use jitter_edges."
        )
        raise ValueError(
            f"The times lie on a grid of step {frame.step:g}, and the shape of a synapse needs "
            f"seconds to within {_COARSEST_GRID}. {advice}"
        )
    busy = np.bincount(recording.nodes)
    if (rate := np.median(busy[busy > 0]) / recording.exposure) > _FASTEST and busy.max() > _MANY:
        raise ValueError(
            f"A typical node has {rate:.3g} events a second, which no neuron fires. Give the times "
            "in seconds, or for other events use jitter_edges."
        )
    return frame, (shortest / MS, longest / MS)


def learn_habits(workers: Workers, frame: Frame, delays: tuple[float, float]) -> Habits:
    """From a sample that depends on the recording alone, so `targets` changes no result."""
    sample = sampled_targets(np.bincount(workers.recording.nodes))
    task = partial(_for_targets, partial(survey, delays=delays), frame)
    surveys = workers.map(task, workers.split(sample), "survey of correlograms")
    return Habits.of(
        priors_for((frame.step or 0.0) / MS, *delays), surveys, workers.recording.n_nodes**2
    )


def _for_targets(
    task: Callable[[Axis, int], Any], frame: Frame, recording: Recording, targets: list[int]
) -> list[Any]:
    axis = Axis.shared(recording, frame)
    return [task(axis, target) for target in targets]
