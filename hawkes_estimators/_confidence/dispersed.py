"""Bets on negative binomial counts, and the linear constraints that they give.

A count `N` of mean `m` and dispersion `phi` has `E (1 + u)**N = (1 - phi m u) ** (-1 / phi)`, which
grows with `phi`. So these log-wealths are exact at the true `m`, for the true `phi` or any larger:

    on a lower count, u < 0:    N log(1 + u) + log(1 - phi m u) / phi
    on a higher count, h > 0:   N log(1 + (1 - exp(-phi m h)) / (phi m)) - h m

A constraint must be linear in `m`, and never above the wealth. The second is convex, so any tangent
will do. The first is concave and grows only as `log m`, so no line lies below it everywhere. Its
chord does, over the range of means that the likelihood leaves. That range, and the upper limit of a
fitted dispersion, rest on large-sample theory; nothing else does.
"""

import numpy as np

from .._features.design import Row
from .._features.steps import log1p_ratio
from .._fit.dispersion_limits import highest_dispersion
from .._fit.information import invert
from .._fit.negative_binomial import Counts
from .._support.typing import Bools, Floats, Ints
from .constraints import MIXTURE_SHARE, errors_of
from .evidence import MOST_STEPS
from .wealth import DenseRun, Plan, WealthSums

_TOL = 1e-6  # in log-likelihood, of the estimate
_TRIES, _NEAR_ENOUGH = 12, 0.1  # for a parameter's limit; and its miss, in the log of the drop
_FARTHEST = 1e6  # times the node's events, from one term alone: the end of the model's range
# Of a log-wealth's variance, which is about 10 in all, from one step.
# The first outbreak takes a source far past all that was planned for, and with no mixture bet to
# fall back on, one wild stake would spoil the bound.
_MOST_A_STEP = 0.3
_SMALL = 1e-4  # `phi m h`, below which a series is more exact than a difference


class Odds:
    """What settles one target's bets: its dispersion, and the range of each step's mean."""

    def __init__(self, counts: Counts, row: Row, theta: Floats, refit: bool, eps: float) -> None:
        """`theta` is the maximum of the likelihood of the `counts`, unless it is to be `refit`."""
        live = row.integrals > 0
        if refit:
            theta = counts.maximise(np.zeros(len(theta)), live, _TOL, MOST_STEPS, theta)[0]
        self.theta, self._counts, self._columns = theta, counts, row.columns
        self.dispersion = phi = highest_dispersion(counts, theta)
        # The mixture bet is not played, so its share pays for a truth outside the range.
        drop = -np.log(eps * MIXTURE_SHARE / max(len(theta), 1))
        self._rises = _rises(counts, theta, phi, drop, live)
        self._used = counts.in_use(theta)
        self._covariance = 2 * drop * invert(counts.information(theta, phi, self._used))

    def accumulate(
        self, run: DenseRun, plan: Plan, hits: Ints, planned: WealthSums, settled: WealthSums
    ) -> None:
        """Add the run to the sums that steer later bets, which do not depend on the fit, and to
        those of the constraints.
        """
        changes, pilot = run.bets(plan)
        excess = self.dispersion * self._counts.step * pilot
        largest = np.sqrt(_MOST_A_STEP * (1 + excess) / (self._counts.step * pilot))[:, None]
        changes = np.clip(changes, -largest, largest)
        planned.normals += run.masses.T @ (changes / (1 + excess[:, None]))
        weighted = run.averages * np.sqrt(run.length / (pilot * (1 + excess)))[:, None]
        planned.gram += weighted.T @ weighted

        n_steps = run.length / self._counts.step
        features = run.masses[:, self._columns] / n_steps[:, None]
        counts = np.bincount(hits, minlength=len(n_steps))
        prices, payoffs = self._settle(changes, excess, features, counts, n_steps)
        settled.normals += run.masses.T @ prices
        settled.integrals += run.length @ prices
        settled.log_payoffs += payoffs

    def constant_bet(self, change: float) -> tuple[Floats, float]:
        """The normal and the log-wealth at 0 of a bet that every mean is lower by one share."""
        counts, phi = self._counts, self.dispersion
        (filled, means), n_steps = counts.means(self.theta), counts.steps.n_steps
        stakes = _stakes(change, phi * means)
        slopes, heights = self._chords(stakes[:, None], counts.features)
        wins = counts.counts @ np.log1p(_stakes(change, phi * filled))
        weights = n_steps * slopes[:, 0]
        return weights @ counts.features, wins + n_steps @ heights[:, 0] + counts.offset * sum(
            weights
        )

    def _settle(
        self, changes: Floats, excess: Floats, features: Floats, counts: Ints, n_steps: Floats
    ) -> tuple[Floats, Floats]:
        """(pieces, K) and (K,): the log-wealth is at least `payoffs - expected counts @ prices`."""
        stakes = _stakes(np.minimum(changes, 0.0), excess[:, None])
        slopes, heights = self._chords(stakes, features)
        prices = _prices(np.maximum(changes, 0.0), excess[:, None])

        hit, phi = counts > 0, self.dispersion
        h, means = prices[hit], self._means(features[hit])[:, None]
        x = phi * means * h
        large = np.maximum(x, _SMALL)
        ratio = np.where(x > _SMALL, -np.expm1(-large) / large, 1 - x / 2 + x**2 / 6)
        bend = np.where(x > _SMALL, (ratio - np.exp(-large)) / large, 0.5 - x / 3)
        fall = phi * h**2 * bend / (1 + h * ratio)  # of a win, as the mean rises
        wins = np.log1p(h * ratio) + fall * means + np.log1p(stakes[hit])
        prices[hit] += fall * (counts / n_steps)[hit, None]
        return prices - slopes, counts[hit] @ wins + n_steps @ heights

    def _chords(self, stakes: Floats, features: Floats) -> tuple[Floats, Floats]:
        """The slope and the height at 0 of the chord of `log(1 - phi m u) / phi`."""
        means, phi = self._means(features), self.dispersion
        together = errors_of(features[:, self._used], self._covariance)
        highest = means + np.fmax((features * self._rises).max(axis=1, initial=0.0), together)
        lowest = (means**2 / np.maximum(highest, 1e-300))[:, None]
        steepest = -stakes / (1 - phi * stakes * lowest)
        slopes = steepest * log1p_ratio(phi * steepest * (highest[:, None] - lowest))
        return slopes, -lowest * (stakes * log1p_ratio(-phi * stakes * lowest) + slopes)

    def _means(self, features: Floats) -> Floats:
        return self._counts.offset + features @ self.theta


def _stakes(changes: Floats | float, excess: Floats) -> Floats:
    """The `u` of the likelihood ratio for a relative change in a mean, where `excess = phi m`."""
    return changes / (1 + excess * (1 + changes))


def _prices(changes: Floats, excess: Floats) -> Floats:
    """The `h` of that same ratio."""
    return changes / (1 + excess) * log1p_ratio(changes * excess / (1 + excess))


def _rises(counts: Counts, theta: Floats, phi: float, drop: float, live: Bools) -> Floats:
    """(P,): about how far each parameter can rise alone before the log-likelihood falls by `drop`.

    Where few steps inform it, that is many standard errors, since low counts are never very rare.
    """
    (filled, means), rises = counts.means(theta), np.zeros(len(theta))
    top = counts.log_likelihood(filled, means, phi)
    for column in np.flatnonzero(live).tolist():
        at_counts, feature = counts.at_counts[:, column], counts.features[:, column]
        information = counts.counts @ ((at_counts / filled) ** 2 / (1 + phi * filled))
        rise = np.sqrt(2 * drop / (information + 1e-100))
        most = _FARTHEST * (counts.counts.sum() + 1) / counts.integrals[column]
        rise = rise if rise < most else drop / counts.integrals[column]
        for _ in range(_TRIES):
            there = counts.log_likelihood(filled + rise * at_counts, means + rise * feature, phi)
            miss = np.log(drop / max(top - there, 1e-3))
            # Near the peak the fall is quadratic, so half the miss; far out it is logarithmic.
            flat = phi * rise * feature.max() > 1 + phi * (feature**2 @ means) / (feature @ feature)
            rise = min(rise * np.exp(np.clip(miss * (2 if flat else 0.6), -2, 2)), most)
            if abs(miss) < _NEAR_ENOUGH or rise == most:
                break
        rises[column] = rise
    return rises
