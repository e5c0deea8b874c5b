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
from .information import information

# An inhibition that no event ever follows has no finite optimum, so it stops at this many times
# the target's mean rate.
DEEPEST = 1e6
# At a baseline of 0 the faintest inhibition clips everything, which puts kinks in the likelihood,
# and Newton steps stall near them. So each term of the baseline has a floor, in events. That falls
# by a factor each time the rest has settled on it, and costs at most itself in log-likelihood.
_FIRST_FLOOR, _LAST_FLOOR, _FLOOR_FALL = 0.3, 1e-5, 10.0
# Where few events follow a source its curvature is near 0, and its step would drown the others.
_STRIDE = 10.0  # the longest step, in multiples of a parameter's size
_FAINT_GAIN = 1e-7  # for a change of that size; rounding would decide a fainter slope's direction
_TRIES = 4  # along one step, before the kink that it meets is left to turn the next
_KINK_MEMORY = 0.3  # the share of that curvature kept for each later step; more feigns convergence
_INTEGRAL_ERROR = 1e-3  # in log-likelihood: a promise below it that no step keeps is noise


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
    of the baseline, as a prior.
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

    def maximise(
        self,
        lowest: Floats,
        tol: float,
        max_iter: int,
        start: Floats | None = None,
        held: int | None = None,
        nearly_there: bool = False,
    ) -> SignedSolution:
        """A `held` parameter stays at its `start`. A start `nearly_there` needs no floor."""
        features, integrals, offset, columns, *_ = self._row
        per_event = 1 / np.where(integrals > 0, integrals, np.inf)
        still = (integrals == 0) | (np.arange(len(columns)) == held)
        floored = columns < self._design.n_baseline
        usual = np.where(lowest < 0, -lowest / DEEPEST, (len(features) + 1) * per_event + 1e-100)
        last_floor = max(_LAST_FLOOR, tol / 50)  # so that it costs far less than `tol`
        floor = last_floor if nearly_there else _FIRST_FLOOR
        if start is None or (offset + features @ start <= 0).any():
            start = maximise(features, integrals, offset, tol=1.0, max_iter=1).theta
        here = self.at(np.maximum(start, np.where(floored, floor * per_event, lowest)))
        step, kinks = np.empty(len(columns)), np.zeros((len(columns),) * 2)
        for n_iter in range(1, max_iter + 1):
            slope, curvature = self._gradient(here), self._curvature(here) + kinks
            sizes = np.abs(here.theta) + usual
            curvature += np.diag((np.abs(slope) / _STRIDE + _FAINT_GAIN / sizes) / sizes)
            slope[still] = curvature[still] = curvature[:, still] = 0.0
            while True:
                room = np.minimum(np.where(floored, floor * per_event, lowest) - here.theta, 0.0)
                newton_step(curvature, slope, room, step)
                promised = float(slope @ step) / 2
                withheld = (floor - last_floor) * np.sum(self._in_baseline & (step <= room))
                if not withheld or promised > max(tol, floor / _FLOOR_FALL):
                    break
                floor = max(floor / _FLOOR_FALL, last_floor)
            if promised <= tol:
                return SignedSolution(here.theta, here.value, n_iter, promised)
            there, bend = self._advance(here, step, promised)
            if there is here and promised < _INTEGRAL_ERROR and not withheld:
                return SignedSolution(here.theta, here.value, n_iter, 0.0)
            here, kinks = there, _KINK_MEMORY * kinks + bend
        return SignedSolution(here.theta, here.value, max_iter, promised + withheld)

    def _advance(self, here: Point, step: Floats, promised: float) -> tuple[Point, Floats | float]:
        """A point along `step` that gains, or else `here`; and the curvature of any kink that was
        met, from the change in slope across it.
        """
        fall = -(self._row.features @ step / here.intensity).min(initial=0.0)
        length = 0.9 / max(fall, 0.9)  # which keeps every event's intensity positive
        bend: Floats | float = 0.0
        for _ in range(_TRIES):
            there = self.at(here.theta + length * step)
            if there.value >= here.value + 1e-3 * length * promised:
                return there, bend
            change = there.costs - here.costs
            if (rise := length * change @ step) > 0:
                bend = np.outer(change, change) / rise
            length /= 4
        return here, bend

    def _gradient(self, point: Point) -> Floats:
        slope = (1 / point.intensity) @ self._row.features - point.costs - self._ridge * point.theta
        return slope + self._barrier * self._pushes(point.theta)

    def _curvature(self, point: Point) -> Floats:
        prior = self._ridge + self._barrier * self._pushes(point.theta) ** 2
        clipping = point.crossings.T @ point.crossings
        return information(self._row, point.theta) + clipping + np.diag(prior)

    def _pushes(self, theta: Floats) -> Floats:
        return self._in_baseline / np.where(self._in_baseline & (theta > 0), theta, np.inf)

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
        (_, integrals, offset, columns, *_), full = self._row, np.zeros(self._design.n_columns)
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
