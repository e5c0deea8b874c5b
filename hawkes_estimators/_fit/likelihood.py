"""One node's log-likelihood as a function of its free parameters, with or without clipping."""

from functools import cached_property

import numpy as np

from .._events.recording import Recording
from .._features.clipping import AnyClipper, make_clipper
from .._features.design import Design, Row
from .._optimize.newton import maximise
from .._support.typing import Bools, Floats
from .information import information
from .signed import DEEPEST, Point, SignedProblem, deepest


class Likelihood:
    """`recording` holds only the time that `row` covers."""

    def __init__(self, design: Design, recording: Recording, target: int, row: Row) -> None:
        self._design, self._recording, self._target, self._row = design, recording, target, row

    @cached_property
    def lowest(self) -> Floats:
        """With `highest`, the range of a signed model."""
        return deepest(self._design, self._recording, self._target, self._row)

    @cached_property
    def highest(self) -> Floats:
        """Each term alone would bring a million times the events that there are."""
        integrals = self._row.integrals
        return DEEPEST * (len(self._row.features) + 1) / np.where(integrals > 0, integrals, 1.0)

    def at(self, theta: Floats) -> Point:
        if not self._design.positive:
            return self._signed(self._row).at(theta)
        intensity = self._row.offset + self._row.features @ theta
        value = float(np.log(intensity).sum() - self.compensator(theta))
        return Point(theta, intensity, value, self._row.integrals, np.zeros((0, len(theta))))

    def compensator(self, theta: Floats) -> float:
        if not self._design.positive:
            return self._signed(self._row).compensator(theta)[0]
        return float(theta @ self._row.integrals + self._row.offset * self._recording.exposure)

    def gradient(self, point: Point) -> Floats:
        return (1 / point.intensity) @ self._row.features - point.costs

    def curvature(self, point: Point) -> Floats:
        return information(self._row, point.theta) + point.crossings.T @ point.crossings

    def maximise(
        self,
        start: Floats,
        tol: float,
        max_steps: int,
        *,
        tilt: Floats | float = 0.0,
        free: Bools | None = None,
        held: int | None = None,
    ) -> Floats:
        """The maximum of the log-likelihood plus `tilt @ theta`, with what is not `free` at 0. A
        signed model can have a parameter `held` at its start.
        """
        (features, integrals, offset, columns, *_), theta = self._row, np.zeros(len(start))
        kept = slice(None) if free is None else free
        row = Row(features[:, kept], (integrals - tilt)[kept], offset, columns[kept])
        if self._design.positive:
            found = maximise(*row[:3], tol=tol, max_iter=max_steps, start=start[kept]).theta
        else:
            problem = self._signed(row)
            found = problem.maximise(self.lowest[kept], tol, max_steps, start[kept], held).theta
        theta[kept] = found
        return theta

    @cached_property
    def _clipper(self) -> AnyClipper:
        recording = self._recording
        return make_clipper(self._design, recording.events, recording.spans, self._target)

    def _signed(self, row: Row) -> SignedProblem:
        return SignedProblem(self._design, row, self._clipper, self._recording.exposure)
