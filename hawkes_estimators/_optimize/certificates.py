"""Turn proposed weights into proofs, in the caller's own units.

For weights `y >= 0` and any `x` with `A @ x <= b`,

    objective @ x <= y @ b + (objective - y @ A) @ x.

The residual is never exactly 0, so it is enclosed with its rounding error and charged against
proven limits on `x` (Neumaier and Shcherbina, Mathematical Programming 99, 2004). The P variables
have 2P *sides*: the positive parts of `x`, then the negative parts.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._support.typing import Bools, Floats, Ints

_TINY = float(np.finfo(float).tiny)


def rounding(n_terms: int) -> float:
    """A bound on the error of a sum of products, relative to the sum of their sizes."""
    return (n_terms + 4) * float(np.finfo(float).eps)


def product(left: Floats, right: Floats) -> Floats:
    """`left @ right`, quickly if `left` is large and mostly 0."""
    if left.size < 50_000 or np.count_nonzero(left[::8]) > 0.01 * left.size:
        return left @ right
    rows, columns = np.nonzero(left != 0)
    return sparse.csr_array((left[rows, columns], (rows, columns)), left.shape) @ right


class Certificates(NamedTuple):
    """Objective `q` is at most `weights[q] @ b + charges[q]`. An infinite charge proves nothing."""

    weights: Floats
    charges: Floats

    def highest(self, limits: Floats) -> Floats:
        """The bounds, rounded up, for one `b` or one an objective."""
        if limits.ndim == 1:
            total, size = self.weights @ limits, self.weights @ np.abs(limits)
        else:
            total, size = (np.einsum("qk,qk->q", self.weights, x) for x in (limits, np.abs(limits)))
        return total + rounding(limits.shape[-1]) * (size + self.charges) + self.charges

    def take(self, chosen: Bools | Ints | slice) -> "Certificates":
        return Certificates(self.weights[chosen], self.charges[chosen])

    def put(self, chosen: Bools | Ints, others: "Certificates") -> None:
        self.weights[chosen], self.charges[chosen] = others


def sides_of(objectives: Floats) -> Ints:
    """The side that each objective measures, or -1 if it involves several variables or none."""
    if not objectives.size:
        return np.full(len(objectives), -1)
    used = objectives != 0
    sides = used.argmax(axis=1) + objectives.shape[1] * (objectives.sum(axis=1) < 0)
    return np.where(used.sum(axis=1) == 1, sides, -1)


class Checker:
    """Its certificates hold for every right-hand side up to `loosest`."""

    def __init__(self, A: Floats, loosest: Floats) -> None:
        self._A, self._sizes, self._loosest = A, np.abs(A), loosest
        self._rounding = rounding(max(A.shape))
        side = sides_of(A)
        self._is_sign = (side >= 0) & (loosest == 0)
        self.reach = np.full(2 * A.shape[1], np.inf)  # a proven limit on each side
        self.reach[side[self._is_sign]] = 0.0
        self._reach_from_single_rows()

    def from_reach(self, objectives: Floats) -> Certificates:
        """Loose certificates, with no weight on any constraint."""
        charges = self._charge(np.maximum(np.hstack([objectives, -objectives]), 0.0))
        return Certificates(np.zeros((len(objectives), len(self._A))), charges)

    def check(self, objectives: Floats, weights: Floats) -> Certificates:
        """Objectives on one variable also teach the checker that variable's reach."""
        # Left to the residual, a sign constraint is applied without any rounding error.
        usable = np.isfinite(weights) & (weights > 0) & ~self._is_sign
        weights = np.where(usable, weights, 0.0)
        residuals = self._residuals(objectives, weights)
        if np.isfinite(self.reach).all():
            return Certificates(weights, self._charge(residuals))

        # Beyond its bound an objective's own variable is no further from 0 than the bound is.
        side, n_sides = sides_of(objectives), len(self.reach)
        single = np.flatnonzero(side >= 0)
        scale = np.abs(objectives[single]).sum(axis=1)
        opposite = single, (side[single] + n_sides // 2) % n_sides
        relative = residuals[opposite] / scale
        small = relative < 1e-6
        residuals[opposite] *= ~small
        sizes = weights[single] @ np.abs(self._loosest) * (1 + self._rounding)
        self._reach_from_each_other(side[single], sizes / scale, residuals[single] / scale[:, None])
        charges = self._charge(residuals)
        grown = charges[single] + 2 * relative * (sizes + charges[single])
        charges[single] = np.where(small & (relative > 0), grown, charges[single])
        return Certificates(weights, charges)

    def _residuals(self, objectives: Floats, weights: Floats) -> Floats:
        """(Q, 2P): the most that each side can be multiplied by."""
        residuals = objectives - product(weights, self._A)
        sizes = product(weights, self._sizes)
        errors = self._rounding * (sizes + np.abs(residuals))
        used = np.flatnonzero(weights.any(axis=1))
        if len(lost := used[(sizes[used] < _TINY / self._rounding).any(axis=1)]):  # by underflow
            errors[lost] += _TINY * (product(np.sign(weights[lost]), np.sign(self._sizes)) > 0)
        both = np.hstack([errors + residuals, errors - residuals])
        return np.maximum(both, 0.0, out=both)  # a NaN stays, and makes the charge infinite

    def _charge(self, residuals: Floats, reach: Floats | None = None) -> Floats:
        reach = self.reach if reach is None else reach
        known = np.isfinite(reach)
        charges = residuals @ np.where(known, reach, 0.0) * (1 + 2 * self._rounding)
        return np.where(residuals[:, ~known].any(axis=1) | np.isnan(charges), np.inf, charges)

    def _reach_from_single_rows(self) -> None:
        """A row limits its variables if none can offset it endlessly, as with a constant bet."""
        opposite = np.roll(self.reach, self._A.shape[1])
        unknown = np.isinf(opposite)
        endless = np.hstack([self._A > 0, self._A < 0]) & unknown
        rows = np.flatnonzero((endless.sum(axis=1) <= 1) & ~self._is_sign)
        raises, endless = np.maximum(np.hstack([self._A[rows], -self._A[rows]]), 0.0), endless[rows]
        offsets = raises @ np.where(unknown, 0.0, opposite)
        room = (np.maximum(self._loosest[rows], 0.0) + offsets) * (1 + 2 * self._rounding)
        limited = (raises > 0) & (endless.sum(axis=1, keepdims=True) == endless)
        limits = np.where(limited, room[:, None] / raises, np.inf)
        np.minimum(self.reach, limits.min(axis=0, initial=np.inf), out=self.reach)

    def _reach_from_each_other(self, sides: Ints, limits: Floats, residuals: Floats) -> None:
        """Solve `z[sides] <= limits + residuals @ z` for sides of unknown reach.

        If a positive guess satisfies this strictly the other way, no larger `z` can satisfy it.
        """
        rows = np.unique(sides, return_index=True)[1]
        rows = rows[np.isinf(self.reach[sides[rows]])]
        while len(rows):
            guess = self.reach.copy()
            guess[sides[rows]] = 2 * limits[rows] + _TINY
            for _ in range(3):
                needed = limits[rows] + self._charge(residuals[rows], guess)
                holds = needed * (1 + self._rounding) < guess[sides[rows]]
                if holds.all():
                    self.reach = guess
                    return
                guess[sides[rows]] = 4 * needed + _TINY
            rows = rows[holds]
