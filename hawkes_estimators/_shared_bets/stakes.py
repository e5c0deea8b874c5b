"""Ladders of stakes, and each bet's share of the error rate.

A stake should suit the information that the whole recording brings, which no bet may know. So each
aim has a ladder of stakes, whose shares are fixed when betting opens. Leaving a constraint out is
always valid, so only the rung that suits the data is played. The counts before the opening say
which that will probably be, and it gets the largest share.
"""

from typing import NamedTuple

import numpy as np

from .._support.typing import Bools, Floats, Ints
from .forecast import Forecast

# Of the error rate: the constant bets, those on the baseline, the mixture, and those on edges...
_CONSTANT_SHARE, _BASELINE_SHARE, MIXTURE_SHARE, _EDGE_SHARE = 0.02, 0.03, 0.03, 0.92
SHARED_SHARE = 0.55  # ...of which this much goes to shared bets, and the rest to a pair's own

N_RUNGS = 16  # each half the one above; the last suits a hundred million coincidences
_RUNGS = np.arange(N_RUNGS)
_TOP = 16.0  # with it, a bet against a source wins over nine tenths of what any could
_TOP_FOR = 2  # the first rung for a bet on a source; higher ones are charged too much for others
_TOP_CONSTANT = 4.0  # as `log(1 + h)`
_USUAL_RUNG, _USUAL_SPREAD = 4.0, 3.0  # of a constant bet; that rung suits some 500 events
_TOP_BASELINE = 1.0  # as a root mean square
_LEAST_SPREAD = 0.5  # in rungs, of the Cauchy weights, since rates may change after the opening
_CLUMP = 2.0  # an early count's variance over its mean


class Chosen(NamedTuple):
    """One target's shared bets. Each is (2, P), for lower and upper bounds."""

    rungs: Ints
    shares: Floats


def side_shares(n_bins: int, n_edges: int) -> tuple[float, float]:
    """The share of all bets on one side of a baseline's term, and of an edge."""
    return _BASELINE_SHARE / n_bins / 2, _EDGE_SHARE / max(n_edges, 1) / 2


def choose(
    ideal: Floats, expected: Floats, variance: Floats, threshold: float, first: int = 0
) -> tuple[Ints, Floats]:
    """The rung from `first` on that promises the narrowest bound, and its share of the ladder.

    `ideal` and `expected` are positions on the ladder: in hindsight, and as forecast with this
    `variance`. Only the forecast decides the shares.
    """
    weights = ladder_shares(expected, variance, first)
    ideal = np.clip(ideal, first, N_RUNGS - 1)
    near = np.minimum(ideal.astype(int)[..., None] + np.arange(2), N_RUNGS - 1)
    shares = np.take_along_axis(weights, near - first, axis=-1)
    mismatch = np.exp2(near - ideal[..., None])
    widths = mismatch * (1 - np.log(shares) / threshold) + 1 / mismatch
    lower = widths[..., 1] < widths[..., 0]
    return np.where(lower, near[:, 1], near[:, 0]), np.where(lower, shares[:, 1], shares[:, 0])


def ladder_shares(expected: Floats, variance: Floats, first: int = 0) -> Floats:
    """(n, rungs from `first` on): Cauchy weights, which sum to 1."""
    offsets = _RUNGS[first:] - np.clip(expected, first, N_RUNGS - 1)[:, None]
    weights = 1 / (offsets**2 + (_LEAST_SPREAD**2 + variance)[:, None])
    return weights / weights.sum(axis=1, keepdims=True)


class Stakes:
    """Chooses bets that suit this `threshold`."""

    def __init__(self, forecast: Forecast, n_bins: int, threshold: float) -> None:
        self._forecast, self._n_bins, self.threshold = forecast, n_bins, threshold
        n_nodes, self._peak, self._span = len(forecast.rates), 1.0, 1.0
        self.expected, self.variances = np.ones(n_nodes), np.full(n_nodes, N_RUNGS**2.0)
        if forecast.outlooks:
            opening, self._peak = forecast.outlooks[0], forecast.outlooks[-1].pool.peak
            counts = (opening.counts + 1) / (1 + 1 / opening.counts.mean())
            # By node: its count over the whole time, and the variance that it adds to a position.
            self.expected = counts * forecast.exposure / opening.elapsed
            self.variances = _CLUMP / (opening.counts + 1) / (2 * np.log(2)) ** 2
            self._span = forecast.exposure * opening.pool.peak / opening.mean_weight

    def expected_coincidences(self, target: int) -> Floats:
        """(D,): of the target's events within one decay time after each source's."""
        return self.expected[target] * self.expected / self._span

    def shared(self, target: int, n_events: int) -> Chosen:
        """The shares are of each ladder."""
        forecast = self._forecast
        coincidences = 2 * forecast.rates[target] * forecast.information / self._peak**2
        ideal, expected = (
            self._position(_TOP / 2, each)
            for each in (coincidences, self.expected_coincidences(target))
        )
        variance = self.variances + self.variances[target]
        on_baseline = self._on_baseline(target, n_events)
        sides = []
        for first in (_TOP_FOR, 0):
            rungs, shares = choose(ideal, expected, variance, self.threshold, first)
            pairs = zip(on_baseline, (rungs, shares * SHARED_SHARE), strict=True)
            sides.append([np.r_[np.repeat(b, self._n_bins), own] for b, own in pairs])
        return Chosen(*map(np.array, zip(*sides, strict=True)))

    def constant(self, n_events: int) -> tuple[Floats, Floats]:
        """The two constant bets, and their shares of the error rate.

        These bets run from the very start, so no count may have a say in their shares.
        """
        ideal = self._position(_TOP_CONSTANT, np.array([n_events / 2]))
        rung, share = choose(
            ideal, np.array([_USUAL_RUNG]), np.array([_USUAL_SPREAD**2]), self.threshold
        )
        bets = np.expm1(_TOP_CONSTANT * 0.5**rung * [1, -1])
        return bets, np.repeat(share * _CONSTANT_SHARE / 2, 2)

    def _on_baseline(self, target: int, n_events: int) -> tuple[Ints, Floats]:
        counts = np.array([n_events]), self.expected[[target]]
        ideal, expected = (self._position(_TOP_BASELINE, each / 2) for each in counts)
        return choose(ideal, expected, self.variances[[target]], self.threshold)

    def _position(self, top: float, counts: Floats) -> Floats:
        """Of the stake `sqrt(threshold / counts)`."""
        return np.log2(top**2 * np.maximum(counts, 1e-9) / self.threshold) / 2


def lane_numbers(rungs: Ints, aims: Ints, n_columns: int) -> Ints:
    """Each names a shared bet. `rungs` has a row for each side."""
    return ((2 * rungs + np.arange(2)[:, None]) * n_columns + aims).ravel().astype(np.int32)


def lane_parts(numbers: Ints, n_columns: int) -> tuple[Ints, Ints, Ints]:
    """The rungs, sides and aims."""
    return numbers // (2 * n_columns), numbers // n_columns % 2, numbers % n_columns


def shared_stakes(rungs: Ints, sides: Ints, on_source: Bools) -> Floats:
    """As `steering.settings` takes them. Large ones are raised, since their bets are far from
    linear.
    """
    size = _TOP * 0.5**rungs
    return np.where(on_source, size * (1 + size / 4), _TOP_BASELINE * 0.5**rungs) * (1 - 2 * sides)
