"""Maximise one node's log-likelihood when effects have either sign:

    sum_n log(offset + features[n] @ theta) - integral of max(0, offset + x(t) @ theta) dt.

It is concave. Its gradient is that of the positive model, with integrals over unclipped time only.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.clipping import Clipped
from .._features.design import Design, Row
from .._optimize.newton import maximise
from .._optimize.quadratic import newton_step
from .._support.typing import Floats

# An inhibition that no event ever follows has no finite optimum, so it stops at this many times
# the target's mean rate.
DEEPEST = 1e6
# At a baseline of 0 the faintest inhibition clips everything, which puts a kink in the likelihood.
# So each of its terms keeps this many events.
_LEAST_COUNT = 1e-5
_STEPS_A_BARRIER = 12  # the work limit
_STRIDE = 10.0
_BARRIERS = (3.0, 0.3, 0.03, 3e-3, 3e-4)  # in events


class SignedSolution(NamedTuple):
    theta: Floats
    log_likelihood: float
    n_iter: int
    promised: float


class Point(NamedTuple):
    theta: Floats
    intensity: Floats  # at the events
    value: float
    costs: Floats  # the features' integrals over the time that is not clipped
    crossings: Floats


class SignedProblem:
    """`ridge` subtracts `ridge @ theta ** 2 / 2`, and `barrier` adds that many events to each term
    of the baseline, which keeps it from 0.
    """

    def __init__(
        self,
        design: Design,
        row: Row,
        clip: Callable[[Floats, float], Clipped],
        exposure: float,
        ridge: Floats | float = 0.0,
        barrier: float = 0.0,
    ) -> None:
        self._design, self._row, self._clip, self._exposure = design, row, clip, exposure
        self._ridge = np.broadcast_to(ridge, len(row.columns))
        self._in_baseline = (row.columns < design.n_baseline) & (row.integrals > 0)
        self._barrier = barrier

    def solve(
        self, lowest: Floats, tol: float, max_iter: int, start: Floats | None, wary: bool = True
    ) -> SignedSolution:
        """As `maximise`. Newton steps can stick near a baseline of 0, where the likelihood is
        almost a cone, so from there it comes in again along a path of falling barriers. If
        `wary`, it does so even where the steps seemed to converge.
        """
        found = self.maximise(lowest, tol, max_iter, start)
        counts = (found.theta * self._row.integrals)[self._in_baseline]
        stuck = found.promised > tol and found.n_iter < max_iter
        if not (len(counts) and len(self._row.features) and (stuck or (wary and counts.min() < 1))):
            return found
        theta, promised = None, np.inf
        for barrier in (each for each in _BARRIERS if each >= tol):
            problem = SignedProblem(
                self._design, self._row, self._clip, self._exposure, self._ridge, barrier
            )
            theta, _, _, promised = problem.maximise(lowest, barrier / 10, _STEPS_A_BARRIER, theta)
        again = self.maximise(lowest, tol, max_iter, theta)
        if again.n_iter < max_iter and promised <= _BARRIERS[-1]:
            again = again._replace(promised=0.0)  # no more than the last barrier is left to gain
        return again if again.log_likelihood > found.log_likelihood - _BARRIERS[-1] else found

    def maximise(
        self,
        lowest: Floats,
        tol: float,
        max_iter: int,
        start: Floats | None = None,
        held: int | None = None,
    ) -> SignedSolution:
        """A parameter that is `held` stays at its `start`."""
        features, integrals, offset, columns = self._row
        least = max(_LEAST_COUNT, self._barrier / 100) / np.where(integrals > 0, integrals, np.inf)
        lowest = np.where(columns < self._design.n_baseline, least, lowest)
        if start is None or (offset + features @ start <= 0).any():
            start = maximise(features, integrals, offset, tol=1.0, max_iter=1).theta
        here, step = self.at(np.maximum(start, lowest)), np.empty(len(columns))
        terms = np.ascontiguousarray(features.T)
        usual = np.where(
            lowest < 0, -lowest / DEEPEST, (len(features) + 1) / integrals.clip(1e-100)
        )
        for n_iter in range(1, max_iter + 1):
            scores = (terms / here.intensity).T
            slope = terms @ (1 / here.intensity) - here.costs - self._ridge * here.theta
            curvature = scores.T @ scores + here.crossings.T @ here.crossings + np.diag(self._ridge)
            if self._barrier:
                pushes = self._in_baseline / np.where(self._in_baseline, here.theta, 1.0)
                slope += self._barrier * pushes
                curvature += np.diag(self._barrier * pushes**2)
            # Where few events follow a source the curvature is near 0, and would let its step drown
            # the others. This keeps each within a few times its size, and vanishes at the optimum.
            curvature += np.diag(np.abs(slope) / (_STRIDE * (np.abs(here.theta) + usual)))
            if held is not None:
                slope[held] = curvature[held] = curvature[:, held] = 0.0
            newton_step(curvature, slope, lowest - here.theta, step)
            promised, fall = float(slope @ step) / 2, -(scores @ step).min(initial=0.0)
            if promised <= tol:
                return SignedSolution(here.theta, here.value, n_iter, promised)
            length = 0.9 / max(fall, 0.9)  # which keeps every event's intensity positive
            while (
                there := self.at(here.theta + length * step)
            ).value < here.value + 1e-3 * length * promised:
                length /= 4
                if length * promised <= max(tol, 1e-13 * abs(here.value)):
                    # No step gains more than the error of the integrals.
                    return SignedSolution(
                        here.theta, here.value, n_iter, 0.0 if promised < 1e-3 else promised
                    )
            here = there
        return SignedSolution(here.theta, here.value, max_iter, promised)

    def information(self, theta: Floats) -> Floats:
        scores = self._row.features / (self._row.offset + self._row.features @ theta)[:, None]
        return scores.T @ scores

    def at(self, theta: Floats) -> Point:
        expected, costs, crossings = self.compensator(theta)
        intensity = self._row.offset + self._row.features @ theta
        if (intensity <= 0).any():  # by rounding, where huge effects cancel
            return Point(theta, intensity, -np.inf, costs, crossings)
        value = np.log(intensity).sum() - expected - self._ridge @ theta**2 / 2
        if self._barrier:
            value += self._barrier * np.log(theta[self._in_baseline]).sum()
        return Point(theta, intensity, float(value), costs, crossings)

    def compensator(self, theta: Floats) -> tuple[float, Floats, Floats]:
        """The expected count, its gradient, and the crossings."""
        (_, integrals, offset, columns), full = self._row, np.zeros(self._design.n_columns)
        full[columns] = theta
        lost, lost_time, crossings = self._clip(full, offset)
        costs, masked = integrals - lost[columns], len(columns) < len(full)
        expected = theta @ costs + offset * (self._exposure - lost_time)
        return float(expected), costs, crossings[:, columns] if masked else crossings


def deepest(design: Design, recording: Recording, node: int, row: Row) -> Floats:
    """The lowest value of each free parameter."""
    heights, weights = np.ones(design.n_columns), design.weighted(recording.events).marks
    for term in design.terms(node):
        heights[term.columns] = term.profile.energy * (1.0 if weights is None else weights.mean())
    rate = (len(row.features) + 1) / (recording.of(node).exposure or 1.0)
    return np.where(row.columns < design.n_baseline, 0.0, -DEEPEST * rate / heights[row.columns])
