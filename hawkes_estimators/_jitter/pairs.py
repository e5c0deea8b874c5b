"""Test every source of one target, in several windows of lags."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Bools, Floats, Ints
from .axis import Axis, Binned, Frame
from .counts import Region, Tally, tally
from .memory import Memory
from .self_pairs import self_tail, self_tally
from .tails import OVERWHELMING, Law, tail_bound, with_variance
from .turns import turned

_N_CELLS = 8  # of the lags; more would fit a sharp effect better, but add tests to correct for
_SIZES = (2, 4)  # of the windows short of the whole, in cells

# The rest decide where a quick p-value is replaced by an exact one, so they trade power for time.
# An exact tail is computed if any of the first three says that it might be below the level `alpha`.
_TAIL_EXPONENT = 0.7  # `exp(-0.7 z**2)` is optimistic, as the normal law's Chernoff bound has 0.5
_BOUND_MARGIN = 20  # at level 0.95, this takes in every p-value that is still below 1 when adjusted
_ALL_EXACT = 2000  # with so few target events times sources, every exact tail is cheap
_NEAR_BEST = 0.9  # of a source's largest z-score: a window with less will hardly be its best
_DISCRETE_VARIANCE = 100  # below it a count has few likely values, which Bonferroni can allow for
_DISCRETE_MARGIN = 20  # times `alpha`: a higher tail will hardly reach a pair's level, `2 W alpha`


class Target(NamedTuple):
    """A node whose events are put to the test, in bins of one width."""

    axis: Axis
    node: int
    binned: Binned
    width: float  # on the axis
    memory: Memory

    @classmethod
    def of(cls, axis: Axis, node: int, width: float, windows: Floats) -> "Target":
        on_axis, shortest = width / axis.frame.unit, float(np.diff(windows).min())
        memory = Memory.shared(axis, on_axis, shortest)
        return cls(axis, node, axis.tested(node, width), on_axis, memory)

    def law(self, source: int, lags: Floats) -> Law:
        return turned(self.binned, Region.after(self.axis.events_on(source), lags))

    def lasting(self, source: int, lags: Floats) -> float:
        """The factor by which patterns that outlast a bin raise the variance of that law."""
        return self.memory.inflation(source, self.node, lags[1] - lags[0]).lasting


class Scan(NamedTuple):
    """Each (D, W), the whole range of lags last."""

    counts: Tally  # its variance allows for the target's own patterns
    signs: Ints
    p_values: Floats  # one-sided
    lasting: Floats  # as in `Target`, where a tail is exact

    @property
    def z_scores(self) -> Floats:
        """The 1 added to the variance keeps a rare hit from looking decisive."""
        return (self.counts.hits - self.counts.mean) / np.sqrt(self.counts.variance + 1)

    @property
    def best(self) -> Ints:
        """Each source's most telling window."""
        return np.lexsort((-np.abs(self.z_scores), self.p_values))[:, 0]


def lag_cells(frame: Frame, shortest: float, longest: float) -> Floats:
    """On the axis: the edges of eight equal parts of the lags, or fewer on a coarse grid."""
    return np.unique(frame.lags(np.linspace(shortest, longest, _N_CELLS + 1)))


def lag_windows(frame: Frame, shortest: float, longest: float) -> Floats:
    """(W, 2) on the axis: every quarter and half of the lags that starts at an eighth, then all."""
    edges = lag_cells(frame, shortest, longest)
    n_cells = len(edges) - 1
    sizes = sorted({max(size * n_cells // _N_CELLS, 1) for size in _SIZES} | {n_cells})
    return np.vstack([np.column_stack([edges[:-size], edges[size:]]) for size in sizes])


def scan(
    target: Target,
    windows: Floats,
    alpha: float,
    sign: Ints | None = None,
    wanted: Bools | bool = True,
) -> Scan:
    """One-sided tests of every source and window, in the direction of the excess or of `sign`,
    (D,).

    Tails of the `wanted` sources are exact where they might be below `alpha`, the level of one
    test. Elsewhere they are those of independent events, with the target's own variance.
    """
    axis, node, binned = target[:3]
    counts = tally(axis, binned, windows)
    own = self_tally(axis.events_on(node), binned, windows, axis.frame.step is not None)
    counts.hits[node], counts.mean[node], counts.variance[node] = own[:3]
    signs = np.where(counts.hits > counts.mean, 1, -1)
    if sign is not None:
        signs[:] = sign[:, None]
    factors = np.ones(signs.shape)
    factors[:] = [target.memory.inflation(None, node, b - a).factor for a, b in windows]
    factors[node] = 1.0  # a node's own pattern is the very effect that its pair tests
    bounds = with_variance(tail_bound(counts.hits, counts.mean, counts.n_trials, signs), factors)
    bounds[node] = self_tail(own, signs[node])
    raised = counts._replace(variance=counts.variance * factors)
    found = Scan(raised, signs, bounds, np.ones(signs.shape))

    z_scores = signs * found.z_scores
    promising = np.exp(-_TAIL_EXPONENT * np.maximum(z_scores, 0) ** 2) < alpha
    promising |= bounds < _BOUND_MARGIN * alpha
    promising |= len(binned.times) * len(signs) <= _ALL_EXACT
    promising &= (counts.n_trials > 0) & np.reshape(wanted, (-1, 1))
    promising[node] = False
    for source in np.flatnonzero(promising.any(axis=1)).tolist():
        sizes = np.where(promising[source], np.abs(z_scores[source]), -1.0)
        least = 1.0
        for w in np.argsort(-sizes, kind="stable"):
            may_decide = least > OVERWHELMING and bounds[source, w] < least and sizes[w] >= 0
            if may_decide or sizes[w] >= _NEAR_BEST * sizes.max():
                law, lasting = target.law(source, windows[w]), target.lasting(source, windows[w])
                bounds[source, w] = with_variance(law.tail(signs[source, w]), lasting)
                found.lasting[source, w], least = lasting, min(least, bounds[source, w])
        bounds[source] = np.maximum(bounds[source], least)  # only an exact tail may decide
    return found


def over_windows(target: Target, windows: Floats, found: Scan, alpha: float) -> Floats:
    """(D,): each source's least p-value, times `2 W` for its windows and both signs.

    A discrete tail cannot take every value. So for small counts the union bound adds up each tail's
    true chance of being that small, which is less.
    """
    least = found.p_values.min(axis=1)
    p_values = np.minimum(2 * len(windows) * least, 1.0)
    discrete = found.counts.variance[:, -1] < _DISCRETE_VARIANCE
    discrete &= (least < _DISCRETE_MARGIN * alpha) & (least > OVERWHELMING)
    discrete[target.node] = False
    for source in np.flatnonzero(discrete).tolist():
        laws = [target.law(source, lags) for lags in windows]
        exact = min(law.tail(sign) for law, sign in zip(laws, found.signs[source], strict=True))
        exact = float(with_variance(exact, found.lasting[source].max()))
        p_values[source] = min(sum(law.reachable(exact) for law in laws), 1.0)
    return p_values
