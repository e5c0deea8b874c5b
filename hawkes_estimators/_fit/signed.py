"""Maximise one node's log-likelihood when effects have either sign:

    sum_n log(offset + features[n] @ theta) - integral of max(0, offset + x(t) @ theta) dt.

It is concave. Its gradient is that of the positive model, with integrals over unclipped time only.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._features.clipping import Clipped
from .._features.design import Design, Row
from .._optimize.newton import maximise
from .._optimize.quadratic import newton_step
from .._support.typing import Floats


class SignedSolution(NamedTuple):
    theta: Floats
    log_likelihood: float
    n_iter: int
    promised: float


class _Point(NamedTuple):
    theta: Floats
    intensity: Floats  # at the events
    value: float
    costs: Floats
    crossings: Floats


class SignedProblem:
    """`ridge` subtracts `ridge @ theta ** 2 / 2`."""

    def __init__(
        self,
        design: Design,
        row: Row,
        clip: Callable[[Floats, float], Clipped],
        exposure: float,
        ridge: Floats | float = 0.0,
    ) -> None:
        self._design, self._row, self._clip, self._exposure = design, row, clip, exposure
        self._ridge = np.broadcast_to(ridge, len(row.columns))

    def maximise(
        self, lowest: Floats, tol: float, max_iter: int, start: Floats | None = None
    ) -> SignedSolution:
        features, integrals, offset, columns = self._row
        lowest = np.where(columns < self._design.n_baseline, 0.0, lowest)
        if start is None or (offset + features @ start <= 0).any():
            start = maximise(features, integrals, offset, tol=1.0, max_iter=1).theta
        here, step = self._at(np.maximum(start, lowest)), np.empty(len(columns))
        terms = np.ascontiguousarray(features.T)
        for n_iter in range(1, max_iter + 1):
            scores = (terms / here.intensity).T
            slope = terms @ (1 / here.intensity) - here.costs - self._ridge * here.theta
            curvature = scores.T @ scores + here.crossings.T @ here.crossings + np.diag(self._ridge)
            newton_step(curvature, slope, lowest - here.theta, step)
            promised, fall = float(slope @ step) / 2, -(scores @ step).min(initial=0.0)
            if promised <= tol:
                return SignedSolution(here.theta, here.value, n_iter, promised)
            length = 0.9 / max(fall, 0.9)  # which keeps every event's intensity positive
            while (
                there := self._at(here.theta + length * step)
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

    def _at(self, theta: Floats) -> _Point:
        (features, integrals, offset, columns), full = self._row, np.zeros(self._design.n_columns)
        full[columns] = theta
        lost, lost_time, crossings = self._clip(full, offset)
        intensity, costs = offset + features @ theta, integrals - lost[columns]
        expected = theta @ costs + offset * (self._exposure - lost_time)
        value = np.log(intensity).sum() - expected - self._ridge @ theta**2 / 2
        masked = len(columns) < len(full)
        return _Point(
            theta, intensity, float(value), costs, crossings[:, columns] if masked else crossings
        )
