"""Test every source of one target, in several windows of lags."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Floats, Ints
from .axis import Axis, Binned, Frame
from .counts import Region, Tally, tally, trials
from .self_pairs import self_tail, self_tally
from .tails import reachable, tail, tail_bound

_N_CELLS = 8
_SIZES = (2, 4)  # of the windows short of the whole, in cells
_SPARSE = 100  # a variance below which the counts are few enough for their gaps to matter
_ALL_EXACT = 2000  # with this few events on the target, every exact tail is cheap


class Scan(NamedTuple):
    """Each (sources, windows), the whole range of lags last."""

    counts: Tally
    signs: Ints
    p_values: Floats  # one-sided

    @property
    def scores(self) -> Floats:
        return (self.counts.hits - self.counts.mean) / np.sqrt(self.counts.variance + 1)

    @property
    def best(self) -> Ints:
        """Each source's most telling window."""
        return np.lexsort((-np.abs(self.scores), self.p_values))[:, 0]


def lag_windows(frame: Frame, shortest: float, longest: float) -> Floats:
    """(W, 2) on the axis: every quarter and half of the lags that starts at an eighth, then all."""
    edges = np.unique(frame.lags(np.linspace(shortest, longest, _N_CELLS + 1)))
    n_cells = len(edges) - 1
    sizes = sorted({max(size * n_cells // _N_CELLS, 1) for size in _SIZES} | {n_cells})
    return np.vstack([np.column_stack([edges[:-size], edges[size:]]) for size in sizes])


def scan(
    axis: Axis, target: int, binned: Binned, windows: Floats, worth: float, sign: Ints | None = None
) -> Scan:
    """Tails are exact where they might be below `worth`, and bounded elsewhere."""
    counts = tally(axis, binned, windows)
    own = self_tally(axis.events_on(target), binned, windows, axis.frame.step is not None)
    counts.hits[target], counts.mean[target], counts.variance[target] = own[:3]
    signs = np.where(counts.hits > counts.mean, 1, -1)
    if sign is not None:
        signs[:] = sign[:, None]
    found = Scan(counts, signs, tail_bound(counts.hits, counts.mean, counts.n_trials, signs))
    found.p_values[target] = self_tail(own, signs[target])

    hopeful = np.exp(-0.7 * np.maximum(signs * found.scores, 0) ** 2) < worth
    hopeful |= found.p_values < 10 * worth
    hopeful |= len(binned.times) * len(signs) <= _ALL_EXACT
    hopeful &= np.abs(found.scores) >= 0.9 * np.abs(found.scores).max(axis=1, keepdims=True)
    hopeful &= (found.p_values > 1e-30) & (counts.n_trials > 0)
    hopeful[target] = False
    for source, w in np.argwhere(hopeful):
        region = Region.after(axis.events_on(source), windows[w])
        found.p_values[source, w] = tail(*trials(binned, region), signs[source, w])
    return found


def over_windows(
    axis: Axis, target: int, binned: Binned, windows: Floats, found: Scan, worth: float
) -> Floats:
    """Each source's least p-value, corrected for its windows and both signs."""
    least = found.p_values.min(axis=1)
    p_values = np.minimum(2 * len(windows) * least, 1.0)
    sparse = (found.counts.variance[:, -1] < _SPARSE) & (least < 20 * worth) & (least > 1e-30)
    sparse[target] = False
    for source in np.flatnonzero(sparse).tolist():
        # Bonferroni need only count what each tail can reach.
        each = [trials(binned, Region.after(axis.events_on(source), lags)) for lags in windows]
        exact = min(tail(*t, sign) for t, sign in zip(each, found.signs[source], strict=True))
        p_values[source] = min(sum(reachable(chances, exact) for chances, _ in each), 1.0)
    return p_values
