"""The maximum of one target's likelihood, from a state of fixed size.

An event's term, `log(theta @ x)`, is replaced by its second-order expansion about the estimate.
That is accurate once the event's intensity is well known. So the terms with the least certain
intensities are kept whole, such as those that follow a rare source.
"""

from dataclasses import dataclass

import numpy as np

from .._fit.information import invert
from .._optimize.quadratic import newton_step
from .._support.typing import Floats

_TERMS_A_PARAMETER, _FEWEST_TERMS, _MOST_TERMS = 24, 128, 512  # that are kept whole
_TOL = 1e-6  # in log-likelihood; a thousandth of a standard error
_MOST_STEPS, _MOST_HALVINGS = 50, 40
_FARTHEST = 0.9  # of an event's intensity: how much one step may take away
# Of one event's effect. The faint tail of an event before a regime must not get a huge coefficient.
_LEAST_SEEN = 0.01


@dataclass
class RunningFit:
    """The log-likelihood is `sum(log(features @ theta)) + (slope - integrals) @ theta - theta @
    curvature @ theta / 2`.
    """

    theta: Floats
    n_events: int
    integrals: Floats
    features: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def empty(cls, size: int) -> "RunningFit":
        theta, integrals, slope = np.zeros((3, size))
        return cls(theta, 0, integrals, np.zeros((0, size)), slope, np.zeros((size, size)))

    def add(self, features: Floats, integrals: Floats, n_bins: int) -> None:
        self.n_events += len(features)
        self.integrals = self.integrals + integrals
        self.features = np.concatenate([self.features, features])
        room = min(max(_TERMS_A_PARAMETER * len(integrals), _FEWEST_TERMS), _MOST_TERMS)
        if len(self.features) > room:
            self._fold(self.maximise(n_bins), room // 3)

    def elapsed(self, n_bins: int) -> float:
        """The time that has counted."""
        return float(self.integrals[:n_bins].sum())

    def rate(self, n_bins: int) -> float:
        """With one event more, so that it is never 0."""
        return (self.n_events + 1) / self.elapsed(n_bins)

    def information(self) -> Floats:
        scores = self.features / (self.features @ self.theta)[:, None]
        return scores.T @ scores + self.curvature

    def score(self) -> Floats:
        whole = (1 / (self.features @ self.theta)) @ self.features
        return whole + self.slope - self.integrals - self.curvature @ self.theta

    def maximise(self, n_bins: int) -> Floats:
        """Update `theta` by Newton steps from the last estimate. Return the information."""
        features, linear, theta = self.features, self.slope - self.integrals, self.theta.copy()
        linear[n_bins:] -= np.maximum(_LEAST_SEEN - self.integrals[n_bins:], 0.0)
        if not self.n_events:
            return self.curvature
        # An event that the last estimate cannot explain would take many steps to mend.
        rate = self.n_events / self.elapsed(n_bins)
        unexplained = features @ theta < rate / self.n_events
        theta[:n_bins] += features[unexplained, :n_bins].any(axis=0) * rate / self.n_events
        step = np.empty(len(theta))
        for _ in range(_MOST_STEPS):
            scores = features / (features @ theta)[:, None]
            information, rest = scores.T @ scores + self.curvature, linear - self.curvature @ theta
            gradient = scores.sum(axis=0) + rest
            newton_step(information, gradient, -theta, step)
            changes, promised = scores @ step, gradient @ step
            length = _FARTHEST / max(-changes.min(), _FARTHEST)
            bend = step @ self.curvature @ step / 2
            for _ in range(_MOST_HALVINGS if promised > _TOL else 0):
                gain = np.log1p(length * changes).sum() + length * (rest @ step - length * bend)
                if gain >= length * promised / 4:
                    break
                length /= 2
            theta = np.maximum(theta + length * step, 0.0)
            # Steps converge quadratically, so the next would promise about the square of this.
            if length == 1 and promised**2 < _TOL:
                break
        self.theta = theta
        return information

    def _fold(self, information: Floats, n_kept: int) -> None:
        scores = self.features / (self.features @ self.theta)[:, None]
        doubt = np.einsum("np,np->n", scores @ invert(information), scores)
        folded, kept = np.split(np.argsort(doubt, kind="stable"), [-n_kept])
        self.slope = self.slope + 2 * scores[folded].sum(axis=0)
        self.curvature = self.curvature + scores[folded].T @ scores[folded]
        self.features = self.features[kept]
