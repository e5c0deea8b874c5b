"""The likelihood bet: stake on every network at once, in proportion to a prior.

Its wealth is the evidence over the likelihood, `log M(theta) = log Z - l(theta)`, with
`Z = integral of exp(l) d prior`. It needs no plan, so it does not care when the information comes,
nor whether the intensity is clipped. Its price is a few nats for each parameter that is not 0.
The log-likelihood `l` is concave, so any tangent of it gives a linear constraint that holds.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._events.recording import Recording
from .._features.design import Design, Row
from .._fit.likelihood import Likelihood, Point
from .._fit.signed import DEEPEST
from .._support.typing import Floats
from .constraints import LIKELIHOOD_SHARE, Constraints, errors_of, flushed, invert
from .evidence import DEEP, MOST_STEPS, ROUGH_TOL, Evidence

# Work limits: tries for a tangent, and steps in each. One at any point holds, and clipping is slow.
_WORK, _SIGNED_WORK, _BISECTIONS = (5, 20), (2, 4), 6
_NEAR_ENOUGH = 0.15  # a tangent whose drop is off by this share is under 0.1% too wide
_TOL = 1e-6  # in log-likelihood, of the estimate
_REWEIGHTINGS = 6


class Ellipsoid(NamedTuple):
    """The points `centre + axes @ v`, for `v` of length up to 1."""

    centre: Floats
    axes: Floats


class LikelihoodBet:
    def __init__(
        self,
        design: Design,
        recording: Recording,
        target: int,
        row: Row,
        theta: Floats,
        refit: bool,
    ) -> None:
        """`theta` is the maximum of the likelihood of `row`, unless it is to be `refit`."""
        self.likelihood = Likelihood(design, recording, target, row)
        self._row, self._signed = row, not design.positive
        theta = self.likelihood.maximise(theta, _TOL, MOST_STEPS) if refit else theta
        self.evidence = Evidence(design, recording, row, self.likelihood, theta)
        self.best = self.evidence.best

    @cached_property
    def _covariance(self) -> Floats:
        return invert(self.evidence.curvature)

    def promise(self, contrasts: Floats, eps: float) -> Floats:
        """Roughly the half-widths that this bet would give."""
        drop = self.evidence.rough_price - np.log(eps * LIKELIHOOD_SHARE)
        errors = errors_of(contrasts, self._covariance)
        return np.where(errors > 0, np.sqrt(2 * drop) * errors, np.inf)

    def worth_adding(self, contrasts: Floats, widths: Floats, eps: float) -> Floats:
        """The contrasts, negated for a lower bound, that tangents promise to bound more closely.

        `widths`, (2, Q), are from the estimate to the bounds so far.
        """
        wide = widths > self.promise(contrasts, eps)
        # Only events bound a deep inhibition from below.
        wide[0] &= ~contrasts[:, self.evidence.deep].any(axis=1)
        return np.array([-contrasts, contrasts])[wide]

    def tighten(self, constraints: Constraints, aims: Floats, eps: float) -> Constraints:
        """Add a tangent that bounds each of `aims` from above."""
        aims = aims[~aims[:, self._row.integrals == 0].any(axis=1)]  # which nothing bounds
        pairs = zip(aims, errors_of(aims, self._covariance), strict=True)
        return self._with_tangents(constraints, [self._farthest(*pair, eps) for pair in pairs])

    def cap_deep(self, constraints: Constraints, eps: float) -> Constraints:
        """Add a tangent above each deep inhibition, which other bets bound badly."""
        points = [
            self._shallowest(column, eps) for column in np.flatnonzero(self.evidence.deep).tolist()
        ]
        return self._with_tangents(constraints, points)

    def _with_tangents(self, constraints: Constraints, points: list[Point]) -> Constraints:
        if not (points := [point for point in points if np.isfinite(point.value)]):
            return constraints
        slopes = np.array([self.likelihood.gradient(point) for point in points])
        slopes = flushed(slopes, self._row.integrals)
        heights = [
            point.value - slope @ point.theta for point, slope in zip(points, slopes, strict=True)
        ]
        # They all come from one bet, so each has its whole share.
        shares = np.full(len(points), LIKELIHOOD_SHARE)
        return constraints.with_rows(-slopes, self.evidence.log_bound - np.array(heights), shares)

    def _drop(self, eps: float) -> float:
        """How far the log-likelihood may fall from its best, before this bet wins."""
        return float(self.best.value - self.evidence.log_bound - np.log(eps * LIKELIHOOD_SHARE))

    def ellipsoid(self, eps: float) -> Ellipsoid:
        """Encloses all that this bet leaves of a signed model's range.

        Let `d` be each event's relative change in intensity from the estimate. The compensator is
        convex, so the log-likelihood falls by at least `sum(d - log(1 + d)) - gradient @ move`, and
        `d - log(1 + d) >= d**2 / (2 + 4 max(d, 0) / 3)`. Each ellipsoid limits `d` for the next.
        """
        best, likelihood = self.best, self.likelihood
        scores = self._row.features / best.intensity[:, None]
        spans = (likelihood.highest - likelihood.lowest) * np.sqrt(len(best.theta))
        gradient = likelihood.gradient(best)
        gain = np.maximum(
            *(gradient * (end - best.theta) for end in (likelihood.lowest, likelihood.highest))
        )
        # Toward a near limit the gain is settled at once; the rest moves the centre.
        settled = gain < ROUGH_TOL
        drop = self._drop(eps) + gain[settled].sum()
        gradient = np.where(settled, 0.0, gradient)
        rises, found = np.zeros(len(scores)), Ellipsoid(best.theta, np.diag(spans))
        for attempt in range(_REWEIGHTINGS):
            weighted = scores / np.sqrt(1 + 2 * rises / 3)[:, None]
            factor = np.linalg.qr(np.vstack([weighted * spans, np.eye(len(spans))]), mode="r")
            root = spans[:, None] * solve_triangular(factor, np.eye(len(spans)))
            pull = np.linalg.norm(gradient @ root)
            radius = pull + np.sqrt(pull**2 + 2 * drop + 1)
            if not attempt:
                # With no limit on `d` yet, the fall is at least `r - 1 - log(r) - pull * r`.
                radius = 2 * (drop + 1 + np.log(4 * drop + 11)) if pull < 0.5 else np.inf
            radius = min(radius, np.linalg.norm(factor))  # which holds the whole range
            found = Ellipsoid(best.theta, radius * root)
            rises = np.linalg.norm(scores @ found.axes, axis=1)
        return found

    def _farthest(self, aim: Floats, error: float, eps: float) -> Point:
        """Near where `aim @ theta` is largest, among the points that this bet leaves.

        That is the maximum of `l + tilt * aim @ theta`, for some tilt. One that outweighs a
        feature's integral has no maximum.
        """
        drop, point = self._drop(eps), self.best
        limit = (self._row.integrals[aim > 0] / aim[aim > 0]).min(initial=np.inf)
        tilt = np.sqrt(2 * drop) / error if error else min(limit, 1.0)
        n_tries, n_steps = _SIGNED_WORK if self._signed else _WORK
        for _ in range(n_tries):
            capped = tilt if np.isinf(limit) else 0.99 * limit * np.tanh(tilt / limit)
            theta = self.likelihood.maximise(point.theta, ROUGH_TOL, n_steps, tilt=capped * aim)
            point = self.likelihood.at(theta)
            miss = np.log(drop / max(self.best.value - point.value, 1e-3))
            if abs(miss) < _NEAR_ENOUGH:
                break
            tilt *= np.exp(np.clip(miss / 2, -1.5, 1.5))  # the drop grows about as its square
        return point

    def _shallowest(self, column: int, eps: float) -> Point:
        """The same for one deep inhibition, by bisection over its orders of magnitude."""
        unit, theta = -self.likelihood.lowest[column] / DEEPEST, self.best.theta.copy()
        low, high = np.arcsinh(theta[column] / unit), np.arcsinh(DEEP)
        for _ in range(_BISECTIONS):
            theta[column] = unit * np.sinh(middle := (low + high) / 2)
            point = self.likelihood.at(theta.copy())
            low, high = (
                (middle, high) if self.best.value - point.value < self._drop(eps) else (low, middle)
            )
        # The other parameters then follow, so that the tangent bounds this one alone.
        theta = self.likelihood.maximise(theta, ROUGH_TOL, _SIGNED_WORK[1], held=column)
        return self.likelihood.at(theta)
