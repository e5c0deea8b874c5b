"""The public call, from spikes to a table of synapses."""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._events.from_table import Reading, read_recording
from .._events.recording import Recording
from .._jitter.axis import Axis, Frame
from .._jitter.cautions import unit_advice, warn_of_edges
from .._jitter.effects import Effects, intervals
from .._parallel.workers import Workers
from .._support.checks import check_choice, check_level, check_workers
from .._support.edge_table import CORRECTIONS, adjust_for_fdr, edge_frame
from .._support.typing import Duration, EventTable, Labels, ObservedTimes, WindowEdge
from .bars import MS, reach_of
from .habits import Habits, sampled_targets
from .priors import priors_for
from .row import judge, survey
from .windows import WIDTHS

DELAYS = 0.0003, 0.02  # seconds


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
    """DOC"""
    arguments = dict(locals())
    eps = 1 - check_level("level", level)
    check_choice("correction", correction, CORRECTIONS)
    check_workers(n_jobs, verbose)
    reading = read_recording(X, arguments)
    recording, schema = reading.recording(), reading.schema
    frame, delays = read_delays(reading, recording, lags)
    codes = schema.node_codes(targets, "targets")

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
    cautions = list(chain(*(row.cautions for row in rows)))
    warn_of_edges(schema, codes, p_values < eps, cautions, unit_advice(schema, recording, DELAYS[1]))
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
    origin = schema.clock.since_zero(max(WIDTHS) * MS)
    frame = Frame.of(recording, reading.windows, origin, reach_of(longest / MS) * MS)
    return frame, (shortest / MS, longest / MS)


def learn_habits(workers: Workers, frame: Frame, delays: tuple[float, float]) -> Habits:
    """From a sample that depends on the recording alone, so `targets` changes no result."""
    sample = sampled_targets(np.bincount(workers.recording.nodes))
    task = partial(_for_targets, partial(survey, delays=delays), frame)
    surveys = workers.map(task, workers.split(sample), "survey of correlograms")
    return Habits.of(priors_for((frame.step or 0.0) / MS, *delays), surveys, workers.recording.n_nodes**2)


def _for_targets(
    task: Callable[[Axis, int], Any], frame: Frame, recording: Recording, targets: list[int]
) -> list[Any]:
    axis = Axis.shared(recording, frame)
    return [task(axis, target) for target in targets]
