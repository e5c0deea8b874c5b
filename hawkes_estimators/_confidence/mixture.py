"""The mixture bet: the likelihood ratio, averaged over a prior (the method of mixtures).

    log M(theta) = log Z - l(theta),    with the evidence Z = integral of exp(l) d prior.

It needs no plan, so it does not care when the information comes, nor whether the intensity is
clipped. It loses a few nats for each parameter that is not 0. The log-likelihood `l` is concave, so
any tangent of it gives a linear constraint that holds.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._events.recording import Recording
from .._features.design import Design, Row
from .._fit.information import invert
from .._fit.likelihood import Likelihood, Point
from .._fit.signed import DEEPEST
from .._support.typing import Floats
from .constraints import MIXTURE_SHARE, Constraints, errors_of, flushed
from .evidence import DEEP, MOST_STEPS, ROUGH_TOL, Evidence

# Work limits: tries for a tangent, and steps in each. One at any point holds, and clipping is slow.
_WORK, _SIGNED_WORK, _BISECTIONS = (5, 20), (2, 4), 6
_NEAR_ENOUGH = 0.15  # a tangent whose drop is off by this share is under 0.1% too wide
_TOL = 1e-6  # in log-likelihood, of the estimate
_REWEIGHTINGS = 6  # the work limit of the ellipsoid, which holds after any of them
_MAX_GRADIENT = 0.5  # the norm up to which the ellipsoid's first radius is valid
_MAX_TILT = 0.99  # of the tilt at which the maximum ceases to exist
_MAX_LOG_STEP = 1.5  # of the tilt between tries, since the drop is only roughly quadratic in it


class Ellipsoid(NamedTuple):
    """The points `centre + axes @ v`, for `v` of length up to 1."""

    centre: Floats
    axes: Floats


class MixtureBet:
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

    def predicted_widths(self, contrasts: Floats, eps: float) -> Floats:
        """(Q,): roughly the half-widths that this bet would give, `sqrt(2 drop) * error`."""
        drop = self.evidence.rough_penalty - np.log(eps * MIXTURE_SHARE)
        errors = errors_of(contrasts, self._covariance)
        return np.where(errors > 0, np.sqrt(2 * drop) * errors, np.inf)

    def loose_directions(self, contrasts: Floats, widths: Floats, eps: float) -> Floats:
        """The contrasts, negated for a lower bound, that tangents should bound more closely.

        `widths`, (2, Q), are from the estimate to the bounds so far.
        """
        wide = widths > self.predicted_widths(contrasts, eps)
        # Only events bound a deep inhibition from below.
        wide[0] &= ~contrasts[:, self.evidence.deep].any(axis=1)
        return np.array([-contrasts, contrasts])[wide]

    def tighten(self, constraints: Constraints, directions: Floats, eps: float) -> Constraints:
        """Add a tangent that bounds each of `directions` from above."""
        unseen = self._row.integrals == 0  # which nothing bounds
        directions = directions[~directions[:, unseen].any(axis=1)]
        pairs = zip(directions, errors_of(directions, self._covariance), strict=True)
        return self._with_tangents(constraints, [self._farthest(*pair, eps) for pair in pairs])

    def cap_deep(self, constraints: Constraints, eps: float) -> Constraints:
        """Add a tangent above each deep inhibition, which other bets bound badly."""
        points = [
            self._shallowest(column, eps) for column in np.flatnonzero(self.evidence.deep).tolist()
        ]
        return self._with_tangents(constraints, points)

    def _with_tangents(self, constraints: Constraints, points: list[Point]) -> Constraints:
        """One constraint for each point `p`, from `l(theta) <= l(p) + gradient @ (theta - p)`."""
        if not (points := [point for point in points if np.isfinite(point.value)]):
            return constraints
        slopes = np.array([self.likelihood.gradient(point) for point in points])
        slopes = flushed(slopes, self._row.integrals)
        heights = [
            point.value - slope @ point.theta for point, slope in zip(points, slopes, strict=True)
        ]
        # They all come from one bet, so each has its whole share.
        shares = np.full(len(points), MIXTURE_SHARE)
        return constraints.with_rows(-slopes, self.evidence.log_bound - np.array(heights), shares)

    def _drop(self, eps: float) -> float:
        """How far the log-likelihood may fall from its maximum within this bet's set."""
        return float(self.best.value - self.evidence.log_bound - np.log(eps * MIXTURE_SHARE))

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
        # Toward a near limit the gain is small, and added to the drop; the rest adds to the radius.
        near_limit = gain < ROUGH_TOL
        drop = self._drop(eps) + gain[near_limit].sum()
        gradient = np.where(near_limit, 0.0, gradient)
        rises, found = np.zeros(len(scores)), Ellipsoid(best.theta, np.diag(spans))
        for attempt in range(_REWEIGHTINGS):
            weighted = scores / np.sqrt(1 + 2 * rises / 3)[:, None]
            factor = np.linalg.qr(np.vstack([weighted * spans, np.eye(len(spans))]), mode="r")
            root = spans[:, None] * solve_triangular(factor, np.eye(len(spans)))
            slope = np.linalg.norm(gradient @ root)
            radius = slope + np.sqrt(slope**2 + 2 * drop + 1)
            if not attempt:
                # With no limit on `d` yet, the fall is at least `r - 1 - log(r) - slope * r`.
                radius = 2 * (drop + 1 + np.log(4 * drop + 11)) if slope < _MAX_GRADIENT else np.inf
            radius = min(radius, np.linalg.norm(factor))  # which holds the whole range
            found = Ellipsoid(best.theta, radius * root)
            rises = np.linalg.norm(scores @ found.axes, axis=1)
        return found

    def _farthest(self, direction: Floats, error: float, eps: float) -> Point:
        """Near where `direction @ theta` is largest, among the points that this bet leaves.

        That is the maximum of `l + tilt * direction @ theta`, for some tilt. One that outweighs a
        feature's integral has no maximum.
        """
        drop, point = self._drop(eps), self.best
        limit = (self._row.integrals[direction > 0] / direction[direction > 0]).min(initial=np.inf)
        tilt = np.sqrt(2 * drop) / error if error else min(limit, 1.0)
        n_tries, n_steps = _SIGNED_WORK if self._signed else _WORK
        for _ in range(n_tries):
            capped = tilt if np.isinf(limit) else _MAX_TILT * limit * np.tanh(tilt / limit)
            theta = self.likelihood.maximise(
                point.theta, ROUGH_TOL, n_steps, tilt=capped * direction
            )
            point = self.likelihood.at(theta)
            miss = np.log(drop / max(self.best.value - point.value, 1e-3))
            if abs(miss) < _NEAR_ENOUGH:
                break
            # The drop grows about as the square of the tilt.
            tilt *= np.exp(np.clip(miss / 2, -_MAX_LOG_STEP, _MAX_LOG_STEP))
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
