"""Test every source of one target, in several windows of lags."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Floats, Ints
from .axis import Axis, Binned, Frame
from .counts import Region, Tally, tally, trials
from .self_pairs import self_tail, self_tally
from .tails import OVERWHELMING, reachable, tail, tail_bound

_N_CELLS = 8  # of the lags; more would fit a sharp effect better, but add tests to correct for
_SIZES = (2, 4)  # of the windows short of the whole, in cells

# The rest decide where a valid p-value is replaced by a sharper one, so they trade power for time.
# An exact tail is computed if any of the first three says that it might be below the level `alpha`.
_TAIL_EXPONENT = 0.7  # `exp(-0.7 z**2)` is optimistic, as the normal law's Chernoff bound has 0.5
_BOUND_MARGIN = 10  # Hoeffding's bound may be loose, so it need only be within this factor
_ALL_EXACT = 2000  # with so few target events times sources, every exact tail is cheap
_NEAR_BEST = 0.9  # of a source's largest z-score: a window with less will hardly be its best
_DISCRETE_VARIANCE = 100  # below it a count has few likely values, which Bonferroni can allow for
_DISCRETE_MARGIN = 20  # times `alpha`: a higher tail will hardly reach a pair's level, `2 W alpha`


class Scan(NamedTuple):
    """Each (D, W), the whole range of lags last."""

    counts: Tally
    signs: Ints
    p_values: Floats  # one-sided

    @property
    def z_scores(self) -> Floats:
        """The 1 added to the variance keeps a rare hit from looking decisive."""
        return (self.counts.hits - self.counts.mean) / np.sqrt(self.counts.variance + 1)

    @property
    def best(self) -> Ints:
        """Each source's most telling window."""
        return np.lexsort((-np.abs(self.z_scores), self.p_values))[:, 0]


def lag_windows(frame: Frame, shortest: float, longest: float) -> Floats:
    """(W, 2) on the axis: every quarter and half of the lags that starts at an eighth, then all."""
    edges = np.unique(frame.lags(np.linspace(shortest, longest, _N_CELLS + 1)))
    n_cells = len(edges) - 1
    sizes = sorted({max(size * n_cells // _N_CELLS, 1) for size in _SIZES} | {n_cells})
    return np.vstack([np.column_stack([edges[:-size], edges[size:]]) for size in sizes])


def scan(
    axis: Axis, target: int, binned: Binned, windows: Floats, alpha: float, sign: Ints | None = None
) -> Scan:
    """One-sided tests of every source and window, in the direction of the excess or of `sign`,
    (D,).

    Tails are exact where they might be below `alpha`, the level of one test, and bounded elsewhere.
    """
    counts = tally(axis, binned, windows)
    own = self_tally(axis.events_on(target), binned, windows, axis.frame.step is not None)
    counts.hits[target], counts.mean[target], counts.variance[target] = own[:3]
    signs = np.where(counts.hits > counts.mean, 1, -1)
    if sign is not None:
        signs[:] = sign[:, None]
    found = Scan(counts, signs, tail_bound(counts.hits, counts.mean, counts.n_trials, signs))
    found.p_values[target] = self_tail(own, signs[target])

    needs_exact = np.exp(-_TAIL_EXPONENT * np.maximum(signs * found.z_scores, 0) ** 2) < alpha
    needs_exact |= found.p_values < _BOUND_MARGIN * alpha
    needs_exact |= len(binned.times) * len(signs) <= _ALL_EXACT
    sizes = np.abs(found.z_scores)
    needs_exact &= sizes >= _NEAR_BEST * sizes.max(axis=1, keepdims=True)
    needs_exact &= (found.p_values > OVERWHELMING) & (counts.n_trials > 0)
    needs_exact[target] = False
    for source, w in np.argwhere(needs_exact):
        region = Region.after(axis.events_on(source), windows[w])
        found.p_values[source, w] = tail(*trials(binned, region), signs[source, w])
    return found


def over_windows(
    axis: Axis, target: int, binned: Binned, windows: Floats, found: Scan, alpha: float
) -> Floats:
    """(D,): each source's least p-value, times `2 W` for its windows and both signs.

    A discrete tail cannot take every value. So for small counts the union bound adds up each tail's
    true chance of being that small, which is less.
    """
    least = found.p_values.min(axis=1)
    p_values = np.minimum(2 * len(windows) * least, 1.0)
    discrete = found.counts.variance[:, -1] < _DISCRETE_VARIANCE
    discrete &= (least < _DISCRETE_MARGIN * alpha) & (least > OVERWHELMING)
    discrete[target] = False
    for source in np.flatnonzero(discrete).tolist():
        each = [trials(binned, Region.after(axis.events_on(source), lags)) for lags in windows]
        exact = min(tail(*t, sign) for t, sign in zip(each, found.signs[source], strict=True))
        p_values[source] = min(sum(reachable(chances, exact) for chances, _ in each), 1.0)
    return p_values
