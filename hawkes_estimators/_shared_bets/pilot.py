"""A sparse pilot estimate of one target's intensity, for its own bets to divide by."""

from typing import NamedTuple

import numpy as np

from .._confidence.pilot import PRIOR_EVENTS
from .._fit.selection import rough_gains
from .._optimize.newton import maximise
from .._support.typing import Bools, Floats, Ints

_MOST_SOURCES = 12
_REFIT_GROWTH = 1.5001  # of the target's count; no ratio of small counts, so rounding never decides
_LEAST_BASELINE = 0.05  # of the mean rate
# Squared standard scores at which a term is kept. The target itself and the pool of all sources
# are single guesses, and likely ones.
_CLEAR, _CLEAR_IF_LIKELY = 4.5, 1.0


class Pilot(NamedTuple):
    """The intensity `baseline + pooled * x.sum() + effects @ x[sources]`."""

    baseline: float
    pooled: float
    sources: Ints
    effects: Floats
    usual: float  # its harmonic mean over time


class PilotFitter:
    """Forward selection, one round for each refit. `features` is (D, events)."""

    def __init__(self, features: Floats, allowed: Bools, target: int) -> None:
        self._features, self._allowed, self._target = features, allowed, target
        self._pool = features.sum(axis=0)
        self._pilot: Pilot | None = None
        self._fitted_on = 0

    def update(self, count: int, integrals: Floats, elapsed: float, weight: float) -> Pilot | None:
        """From the first `count` events, and the sources' `integrals` so far."""
        if count > _REFIT_GROWTH * self._fitted_on:
            self.refit(count, integrals, elapsed, weight)
        return self._pilot

    def refit(self, count: int, integrals: Floats, elapsed: float, weight: float) -> Pilot:
        rate = count / elapsed
        known = self._pilot or Pilot(rate, 0.0, np.zeros(0, np.int64), np.zeros(0), rate)
        gains = self.screen(known, count, integrals)
        gains[known.sources] = np.inf
        gains[self._target] = np.inf if self._allowed[self._target] else 0.0
        sources = np.argsort(-gains, kind="stable")[: 2 * _MOST_SOURCES]
        sources = sources[gains[sources] > np.log(len(gains)) + 1]

        x = np.vstack([np.ones(count), self._pool[:count], self._features[sources, :count]])
        totals = np.r_[elapsed, integrals.sum(), integrals[sources]]
        costs = totals + PRIOR_EVENTS * weight * (np.arange(len(x)) > 0)
        theta = maximise(x.T, costs, _LEAST_BASELINE * rate, tol=0.05, max_iter=10).theta
        theta[0] += _LEAST_BASELINE * rate
        weights = (theta @ x) ** -2
        clarity = theta**2 * ((x - (x @ weights / weights.sum())[:, None]) ** 2 @ weights)
        kept = clarity > np.where(
            np.r_[False, True, sources == self._target], _CLEAR_IF_LIKELY, _CLEAR
        )
        kept[2 + np.argsort(-clarity[2:], kind="stable")[_MOST_SOURCES:]] = False
        theta = np.r_[theta[~kept] @ totals[~kept] / elapsed, (theta * kept)[1:]]
        usual = np.clip(elapsed / np.sum((theta @ x) ** -2), theta[0], 2 * rate)
        self._pilot = Pilot(theta[0], theta[1], sources[kept[2:]], theta[2:][kept[2:]], usual)
        self._fitted_on = count
        return self._pilot

    def intensity(self, pilot: Pilot, count: int) -> Floats:
        """At the first `count` events."""
        own = pilot.effects @ self._features[pilot.sources, :count]
        return pilot.baseline + pilot.pooled * self._pool[:count] + own

    def screen(self, pilot: Pilot, count: int, integrals: Floats) -> Floats:
        """What each source would roughly gain in log-likelihood by joining."""
        return rough_gains(self._features, self.intensity(pilot, count), integrals) * self._allowed
