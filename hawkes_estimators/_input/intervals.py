"""Sets of times, as (n, 2) arrays of sorted, disjoint intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.typing import Floats, Ints

ALWAYS = np.array([[-np.inf, np.inf]])


def as_pairs(observed: Any) -> Any:
    """The argument `observed`, with pairs in place of any object with a `start` and an `end`."""
    if isinstance(observed, Mapping):
        return {label: as_pairs(own) for label, own in observed.items()}
    if hasattr(observed, "start") and hasattr(observed, "end"):
        is_frame = isinstance(observed, pd.DataFrame)
        return observed if is_frame else np.column_stack([observed.start, observed.end])
    return observed


def join(intervals: Floats) -> Floats:
    """The union of any intervals."""
    intervals = intervals[intervals[:, 1] > intervals[:, 0]]
    if len(intervals) < 2:
        return intervals
    starts, ends = intervals[np.argsort(intervals[:, 0], kind="stable")].T
    ends = np.maximum.accumulate(ends)
    apart = starts[1:] > ends[:-1]
    return np.column_stack([starts[np.r_[True, apart]], ends[np.r_[apart, True]]])


def cut_to(start: Floats, end: Floats, intervals: Floats) -> tuple[Ints, Floats, Floats]:
    """The parts of other intervals that lie in the set: each one's parent, start and end."""
    first = np.searchsorted(intervals[:, 1], start, side="right")
    counts = np.maximum(np.searchsorted(intervals[:, 0], end) - first, 0)
    parent = np.repeat(np.arange(len(start)), counts)
    met = intervals[np.arange(len(parent)) + (first - np.cumsum(counts) + counts)[parent]]
    return parent, np.maximum(start[parent], met[:, 0]), np.minimum(end[parent], met[:, 1])


def intersect(first: Floats, second: Floats) -> Floats:
    return np.column_stack(cut_to(first[:, 0], first[:, 1], second)[1:])


def complement(intervals: Floats) -> Floats:
    return join(np.r_[-np.inf, intervals.ravel(), np.inf].reshape(-1, 2))
