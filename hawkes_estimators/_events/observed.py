"""When each node was recorded. A set of times is an (n, 2) array of sorted, disjoint intervals."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, cast

import numpy as np

from .._input import Schema
from .._input.frames import unwrap
from .._input.intervals import ALWAYS, join
from .._support.typing import Bools, Floats, Ints
from .grid import round_up


class Observed(NamedTuple):
    group_of: Ints  # by node; the nodes of a group were recorded together
    intervals: tuple[Floats, ...]  # by group, on the clock of every sequence

    def of(self, node: int) -> Floats:
        return self.intervals[self.group_of[node]]

    def with_another_node(self) -> "Observed":
        """One that was recorded whenever any of these was."""
        ever = join(np.vstack(self.intervals))
        return Observed(np.r_[self.group_of, len(self.intervals)], (*self.intervals, ever))

    def holds(self, times: Floats, nodes: Ints, step: float) -> Bools:
        """Whether each event lies in its node's intervals."""
        if len(self.intervals) == 1:
            return inside(self.intervals[0], times, step)
        groups, held = self.group_of[nodes].astype(np.int16), np.empty(len(times), dtype=bool)
        sizes = np.bincount(groups, minlength=len(self.intervals))
        by_group = np.split(np.argsort(groups, kind="stable"), np.cumsum(sizes)[:-1])
        for intervals, own in zip(self.intervals, by_group, strict=True):
            held[own] = inside(intervals, times[own], step)
        return held


def inside(intervals: Floats, times: Floats, step: float) -> Bools:
    """Both ends count; but on a grid, an event at the start belongs to the step before."""
    if len(times) > len(intervals) and (times[1:] >= times[:-1]).all():
        first = np.searchsorted(times, intervals[:, 0], "right" if step else "left")
        edges = np.column_stack([first, np.searchsorted(times, intervals[:, 1], "right")])
        runs = np.diff(np.r_[0, edges.ravel(), len(times)])
        return np.repeat(np.arange(len(runs)) % 2 == 1, runs)
    starts = np.r_[intervals[:, 0], np.inf][np.searchsorted(intervals[:, 1], times)]
    return times > starts if step else times >= starts


def read_observed(observed: Any, name: str, schema: Schema, step: float) -> Observed:
    n_nodes = len(schema.nodes)
    if not isinstance(observed, Mapping):
        return Observed(np.zeros(n_nodes, dtype=int), (_read(observed, name, schema, step),))
    by_node = [ALWAYS] * n_nodes
    codes = (
        schema.node_codes(list(observed), f"The keys of {name}") if observed else np.zeros(0, int)
    )
    for node, (label, intervals) in zip(codes, observed.items(), strict=True):
        by_node[node] = _read(intervals, f"{name}[{label!r}]", schema, step)
    distinct = {each.tobytes(): each for each in by_node}
    place = {key: group for group, key in enumerate(distinct)}
    return Observed(np.array([place[each.tobytes()] for each in by_node]), tuple(distinct.values()))


def _read(intervals: Any, name: str, schema: Schema, step: float) -> Floats:
    if hasattr(intervals, "start") and hasattr(intervals, "end"):  # such as pynapple's IntervalSet
        intervals = np.column_stack([intervals.start, intervals.end])
    if hasattr(intervals, "columns"):
        intervals = unwrap(intervals).to_numpy()
    problem = f"{name} must be a list of (start, end) pairs, or a dict of such lists by node"
    if isinstance(intervals, str) or not isinstance(intervals, Iterable):
        raise ValueError(f"{problem}; got {intervals!r}.")
    try:
        shape = np.shape(cast(Any, intervals))
    except ValueError:
        raise ValueError(f"{problem}; got rows of unequal length.") from None
    if shape != (0,) and (len(shape) != 2 or shape[1] != 2):
        raise ValueError(f"{problem}; got shape {shape}.")
    times = schema.to_internal(intervals, name).reshape(-1, 2)
    if (backward := times[:, 0] > times[:, 1]).any():
        start, end = map(schema.clock.show, times[np.argmax(backward)])
        raise ValueError(f"{name} has an interval that ends before it starts: {start} to {end}.")
    return join(round_up(times, step))
