"""Every step of a grid, the empty ones too, for a likelihood that is not linear in their means."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._events.grid import snap
from .._events.recording import Events, Recording, Spans
from .._lags.fine import close_lags
from .._support.typing import Floats
from .design import Design
from .pieces import Cutter, Pieces

# Steps are taken singly up to this many, or this many for each that holds an event. Beyond that,
# empty ones are pooled while under 15% of a kernel's remaining effect passes. That moves an
# estimate by about a thousandth of itself, or less.
_FEW_STEPS, _STEPS_A_TIME = 200_000, 10


class Steps(NamedTuple):
    """Runs of steps that share one mean."""

    spans: Spans
    n_steps: Floats  # in each run
    features: Floats  # (runs, P): a step's expected count for a unit of each parameter


def is_sparse(events: Events, spans: Spans, step: float) -> bool:
    n_times = np.count_nonzero(events.opens_tie())
    return round(spans.lengths.sum() / step) > max(_FEW_STEPS, _STEPS_A_TIME * n_times)


def cut_into_steps(design: Design, events: Events, spans: Spans, target: int) -> Iterator[Pieces]:
    """Pieces that are single steps or, on a long and sparse grid, runs of nearly equal ones."""
    step = design.timeline.step
    if is_sparse(events, spans, step):
        cutter = Cutter(events, design.terms(target), design.chunk_rows, close_lags, step, True)
        return cutter.cut(spans)
    counts = np.rint(spans.lengths / step).astype(np.int64)
    parent = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
    start, end = (snap(spans.start[parent] + k * step, step) for k in (rank, rank + 1))
    return Cutter(events, [], design.chunk_rows).cut(Spans(spans.sequence[parent], start, end))


def read_steps(design: Design, recording: Recording, target: int, spans: Spans) -> Steps:
    events, step = recording.events, recording.step
    reader = design.reader(events, target)
    runs, features = [spans.take(slice(0))], [np.zeros((0, design.n_columns))]
    for pieces in cut_into_steps(design, events, spans, target):
        runs.append(Spans(pieces.sequence, pieces.start.copy(), pieces.start + pieces.length))
        masses = reader.masses(pieces.sequence, pieces.start, pieces.length)[0]
        features.append(masses * (step / pieces.length)[:, None])
    joined = Spans._make(map(np.concatenate, zip(*runs, strict=True)))
    return Steps(joined, np.rint(joined.lengths / step), np.vstack(features))


def log1p_ratio(x: Floats) -> Floats:
    """`log(1 + x) / x`, which is 1 at 0."""
    return np.divide(np.log1p(x), x, out=np.ones(np.shape(x)), where=x != 0)
