"""The paper's statistics `g = z . S - V`, and their linearisation, its Algorithm 1.

With `u(t) = z(t) . x(t) / lambda(t)`, the term `integral of z . x` cancels between the score
and the intrinsic variance, which leaves

    g(theta) = sum over events of u - integral of lambda * (exp(u) - 1) dt.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._support.typing import Floats
from .constraints import Constraints
from .quadrature import Block, Path

INFORMATION = ("stable", "paper")

_SEEN_EVENTS = 4.5  # of a source, before the stable estimate bets on it; whole numbers would tie
_LARGEST_EXPONENT = 500.0  # short of overflow
_STEEP = 3.0  # thresholds below 0; at the estimate, Proposition 1 puts every statistic at 1
_SINGULAR = 1e-12  # an eigenvalue of the scaled information that rounding may account for
_LARGEST_LIMIT = 1e6  # of a constraint; larger ones are scaled down for the linear programs


class Statistics(NamedTuple):
    values: Floats  # (K,); minus infinity where the exponential overflows
    gradients: Floats  # (K, P), with z held fixed


def proposition_directions(inverse: Floats, duration: float, threshold: float) -> Floats:
    """(P, 2P): the `z` of Proposition 1, for lower bounds and then upper ones.

    Column `j` is `sqrt(2 threshold / (duration * inverse[j, j])) * inverse[:, j]`, where `inverse`
    is that of the Fisher information per unit of time.
    """
    variances = np.where(inverse.diagonal() > 0, inverse.diagonal(), np.inf)
    directions = inverse * np.sqrt(2 * threshold / (duration * variances))
    return np.hstack([directions, -directions])


class FixedDirections:
    """The given `z` of Theorem 3.2."""

    def __init__(self, directions: Floats) -> None:
        self._directions = directions

    def current(self) -> Floats:
        return self._directions

    def see_events(self, features: Floats, intensity: Floats) -> None:
        """Nothing is learnt."""

    def see_time(self, weights: Floats, features: Floats, intensity: Floats) -> None:
        """Nothing is learnt."""


class AdaptedDirections:
    """The `z` of Corollary 1, from the information of earlier blocks at the `theta` under test.

    "paper" sums over the target's events and falls back on the identity. "stable" integrates
    over time, and does not bet on a parameter until it has been seen.
    """

    def __init__(self, path: Path, threshold: float, information: str) -> None:
        size = len(path.row.columns)
        self._duration, self._threshold = path.duration, threshold
        self._from_events = information == "paper"
        self._needed = np.where(np.arange(size) < path.n_baseline, 0.0, _SEEN_EVENTS)
        self._total, self._seen, self._elapsed = np.zeros((size, size)), np.zeros(size), 0.0

    def current(self) -> Floats:
        size = len(self._seen)
        used = np.full(size, True) if self._from_events else self._seen > self._needed
        inverse = np.eye(size) if self._from_events else np.zeros((size, size))
        total = self._total[np.ix_(used, used)]
        scale = np.outer(*[np.sqrt(total.diagonal())] * 2)
        if used.any() and scale.all() and np.linalg.eigvalsh(total / scale)[0] > _SINGULAR:
            inverse[np.ix_(used, used)] = np.linalg.inv(total / scale) / scale * self._elapsed
        return proposition_directions(inverse, self._duration, self._threshold)

    def see_events(self, features: Floats, intensity: Floats) -> None:
        if self._from_events:
            weighted = features / intensity[:, None]
            self._total += weighted.T @ weighted

    def see_time(self, weights: Floats, features: Floats, intensity: Floats) -> None:
        self._elapsed += weights.sum()
        if not self._from_events:
            weighted = features * np.sqrt(weights / intensity)[:, None]
            self._total += weighted.T @ weighted
            self._seen += weights @ features


def statistics(
    blocks: Iterable[Block],
    offset: float,
    theta: Floats,
    source: FixedDirections | AdaptedDirections,
    *,
    gradients: bool = False,
) -> Statistics:
    """Each `g(theta)`, for the K directions `z`, (P, K), that `source` gives block by block.

    At fixed `z`, the gradient is

        -sum over events of u x / lambda - integral of (exp(u) (1 - u) - 1) x dt.
    """
    size = source.current().shape[1]
    values, slopes = np.zeros(size), np.zeros((size, len(theta)))
    overflowed = np.zeros(size, dtype=bool)

    def exponents(features: Floats, directions: Floats) -> tuple[Floats, Floats]:
        # A fitted baseline of 0 leaves no intensity between bursts.
        intensity = np.maximum(offset + features @ theta, 1e-60)
        return intensity, features @ directions / intensity[:, None]

    for at_events, points in blocks:
        directions = source.current()
        intensity, u = exponents(at_events, directions)
        source.see_events(at_events, intensity)
        values += u.sum(axis=0)
        if gradients:
            slopes -= u.T @ (at_events / intensity[:, None])
        for weights, features in points:
            intensity, u = exponents(features, directions)
            source.see_time(weights, features, intensity)
            overflowed |= u.max(axis=0) > _LARGEST_EXPONENT
            growth = np.exp(np.clip(u, -_LARGEST_EXPONENT, _LARGEST_EXPONENT, out=u))
            values -= (weights * intensity) @ growth - weights @ intensity
            if gradients:
                growth *= 1 - u
                slopes -= growth.T @ (features * weights[:, None]) - weights @ features
    values[overflowed], slopes[overflowed] = -np.inf, 0.0
    return Statistics(values, slopes)


def taylor_constraints(path: Path, theta: Floats, eps: float, information: str) -> Constraints:
    """Algorithm 1: each `g` of Corollary 1, replaced by its tangent at the estimate `theta`."""
    size = len(theta)
    if not size:
        return Constraints(np.zeros((0, 0)), np.zeros(0), np.zeros(0), np.zeros((0, 0)))
    threshold = np.log(2 * size / eps)
    source = AdaptedDirections(path, threshold, information)
    values, A = statistics(path, path.row.offset, theta, source, gradients=True)
    log_wealth = np.where(np.isfinite(values), values - A @ theta, 0.0)
    # Dividing a constraint by a constant leaves its set as it is.
    excess = np.maximum(np.abs(log_wealth) / _LARGEST_LIMIT, 1.0)
    log_wealth = (log_wealth - threshold) / excess + threshold
    return Constraints(A / excess[:, None], log_wealth, np.full(2 * size, 0.5 / size), np.eye(size))


def has_steep_tangent(constraints: Constraints, theta: Floats, eps: float) -> bool:
    """Whether an exponential dominates some `g` at the estimate, so that its tangent misleads."""
    at_estimate = constraints.A @ theta + constraints.log_wealth
    return bool((at_estimate < _STEEP * np.log(eps * constraints.shares)).any())
