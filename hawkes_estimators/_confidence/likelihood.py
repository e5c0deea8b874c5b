"""The likelihood bet: stake on every network at once, in proportion to a prior.

Its wealth is the evidence over the likelihood, `log M(theta) = log Z - l(theta)`, with
`Z = integral of exp(l) d prior`. It needs no plan, so it does not care when the information comes,
nor whether the intensity is clipped. Its price is a few nats for each parameter that is not 0.
The log-likelihood `l` is concave, so any tangent of it gives a linear constraint that holds.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import solve_triangular

from .._events.recording import Recording
from .._features.design import Design, Row
from .._fit.likelihood import Likelihood, Point
from .._fit.signed import DEEPEST
from .._optimize.newton import UnexplainedEventError
from .._support.typing import Bools, Floats
from .constraints import LIKELIHOOD_SHARE, Constraints, invert

# The prior. Any would keep the guarantee; this one is cheap for what recordings usually hold.
_USUAL_COEF = 0.7  # the scale of a Cauchy law
_USUAL_COUNT, _COUNT_SPREAD = 300.0, 1.5  # of a baseline term's events, logistic in the logarithm
_ABSENT = 0.05  # the chance that a baseline term is 0, and that all edges are

_FARTHEST = 0.9  # of an estimate: how far the evidence is gathered from it, so that signs stay
_DEEP = 3.0  # times the node's rate
# Work limits: tries for a tangent, and steps in each. One at any point holds, and clipping is slow.
_WORK, _SIGNED_WORK, _BISECTIONS = (5, 20), (2, 4), 6
_MOST_STEPS = 60  # of a fit that should converge
_NEAR_ENOUGH = 0.15  # a tangent whose drop is off by this share is under 0.1% too wide
_TOL, _ROUGH_TOL = 1e-6, 1e-3  # in log-likelihood: of the estimate, and of other points
_NO_EVENTS, _FEW_EVENTS = (
    1e-12,
    0.1,
)  # from a term that is 0, and from a baseline that may as well be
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
        self.best = self._at(self.likelihood.maximise(theta, _TOL, _MOST_STEPS) if refit else theta)
        self._is_edge = row.columns >= design.n_baseline
        # Coefficients play no part until the first event, so their prior may use its mark.
        weights = design.weighted(recording.events.take(slice(1))).marks
        self._usual_coef = _USUAL_COEF / (1.0 if weights is None else weights[0])

    @cached_property
    def _curvature(self) -> Floats:
        return self.likelihood.curvature(self.best)

    @cached_property
    def _deep(self) -> Bools:
        """Inhibitions that silence the node, about which the likelihood is far from quadratic."""
        if not self._signed:
            return np.zeros(len(self._is_edge), dtype=bool)
        return self.best.theta < _DEEP * self.likelihood.lowest / DEEPEST

    @cached_property
    def _covariance(self) -> Floats:
        return invert(self._curvature)

    @cached_property
    def _rough_price(self) -> float:
        theta, clear = self.best.theta, self._clear()
        noise = np.sum((theta != 0) & ~clear) / 2  # which the estimate gains, and the evidence not
        return float(self._own_prices[clear].sum() + noise - self._log_prior_of_pattern(clear))

    def _errors(self, contrasts: Floats) -> Floats:
        return np.sqrt(np.einsum("qp,qp->q", contrasts @ self._covariance, contrasts))

    @cached_property
    def log_evidence(self) -> float:
        """A lower bound on `log Z`, from the better of two guesses at which parameters are 0."""
        theta, clear = self.best.theta, self._clear()
        found = self._evidence_near(self.best)
        if (clear != (theta != 0)).any():
            try:
                sparse = self._at(
                    self.likelihood.maximise(theta, _ROUGH_TOL, _MOST_STEPS, free=clear)
                )
            except UnexplainedEventError:
                return found
            found = max(found, self._evidence_near(sparse))
        return found

    def promise(self, contrasts: Floats, eps: float) -> Floats:
        """Roughly the half-widths that this bet would give."""
        drop = self._rough_price - np.log(eps * LIKELIHOOD_SHARE)
        errors = self._errors(contrasts)
        return np.where(errors > 0, np.sqrt(2 * drop) * errors, np.inf)

    def worth_adding(self, contrasts: Floats, widths: Floats, eps: float) -> Floats:
        """The contrasts, negated for a lower bound, that tangents promise to bound more closely.

        `widths`, (2, Q), are from the estimate to the bounds so far.
        """
        wide = widths > self.promise(contrasts, eps)
        wide[0] &= ~contrasts[:, self._deep].any(axis=1)  # only events bound those from below
        return np.array([-contrasts, contrasts])[wide]

    def tighten(self, constraints: Constraints, aims: Floats, eps: float) -> Constraints:
        """Add a tangent that bounds each of `aims` from above."""
        aims = aims[~aims[:, self._row.integrals == 0].any(axis=1)]  # which nothing bounds
        pairs = zip(aims, self._errors(aims), strict=True)
        return self._with_tangents(constraints, [self._farthest(*pair, eps) for pair in pairs])

    def cap_deep(self, constraints: Constraints, eps: float) -> Constraints:
        """Add a tangent above each deep inhibition, which other bets bound badly."""
        points = [self._shallowest(column, eps) for column in np.flatnonzero(self._deep).tolist()]
        return self._with_tangents(constraints, points)

    def _with_tangents(self, constraints: Constraints, points: list[Point]) -> Constraints:
        if not (points := [point for point in points if np.isfinite(point.value)]):
            return constraints
        slopes = np.array([self.likelihood.gradient(point) for point in points])
        slopes[np.abs(slopes) < 1e-20 * self._row.integrals] = 0.0  # far below their rounding error
        heights = [
            point.value - slope @ point.theta for point, slope in zip(points, slopes, strict=True)
        ]
        # They all come from one bet, so each has its whole share.
        shares = np.full(len(points), LIKELIHOOD_SHARE)
        return constraints.with_rows(-slopes, self.log_evidence - np.array(heights), shares)

    def _drop(self, eps: float) -> float:
        """How far the log-likelihood may fall from its best, before this bet wins."""
        return float(self.best.value - self.log_evidence - np.log(eps * LIKELIHOOD_SHARE))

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
        settled = gain < 1e-3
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

    def _at(self, theta: Floats) -> Point:
        """A parameter that only rounding keeps from 0 is 0."""
        return self.likelihood.at(theta * (np.abs(theta) * self._row.integrals > _NO_EVENTS))

    def _clear(self) -> Bools:
        """The parameters that gain more than their price."""
        theta, gain = self.best.theta, self.best.theta**2 * self._curvature.diagonal() / 2
        busy = ~self._is_edge & (theta * self._row.integrals > _FEW_EVENTS)
        prices = self._own_prices + self._is_edge * np.log(max(self._is_edge.sum(), 1))
        return (theta != 0) & ((gain > prices) | self._deep | busy)

    @cached_property
    def _own_prices(self) -> Floats:
        """Roughly, in nats."""
        used, prices = self.best.theta != 0, np.zeros(len(self._is_edge))
        reaches = self._precision(self.best.theta).diagonal() ** -0.5
        prices[used] = (
            -self._log_prior(self.best.theta, reaches, reaches**2 / 6) - np.log(reaches) - 0.5
        )
        return prices

    def _precision(self, theta: Floats) -> Floats:
        """Over the parameters that are not 0: the inverse square of the law's reach."""
        used = theta != 0
        # A triangle's variance is a sixth of its reach squared. The bound on clipped time is crude,
        # so there a smaller law pays.
        precision = self._curvature[used][:, used] / 6 * (4 if self._signed else 1)
        np.fill_diagonal(
            precision, np.maximum(precision.diagonal(), (_FARTHEST * theta[used]) ** -2.0)
        )
        return precision

    def _log_prior(self, theta: Floats, reaches: Floats, variances: Floats) -> Floats:
        """At least the mean log-density of each parameter that is not 0, under a law about `theta`.

        That of a baseline is convex, and that of a coefficient bends by at most `2 / squares`.
        """
        used = theta != 0
        sizes, scale = np.abs(theta[used]), self._usual_coef
        squares = scale**2 + np.maximum(sizes - reaches, 0.0) ** 2
        coefs = np.log((1 if self._signed else 2) / np.pi * scale / (scale**2 + sizes**2))
        counts = np.maximum(sizes * self._row.integrals[used], 1e-300)
        z = np.abs(np.log(counts / _USUAL_COUNT)) / _COUNT_SPREAD
        rates = -z - 2 * np.log1p(np.exp(-z)) - np.log(_COUNT_SPREAD * sizes)
        return np.where(self._is_edge[used], coefs - variances / squares, rates)

    def _log_prior_of_pattern(self, used: Bools) -> float:
        """`k` edges have a chance in proportion to `1 / (k (k + 1))`, and any `k` are alike."""
        n_edges, k = self._is_edge.sum(), np.sum(used & self._is_edge)
        total = np.log(np.where(used[~self._is_edge], 1 - _ABSENT, _ABSENT)).sum()
        if not k:
            return float(total + np.log(_ABSENT) * bool(n_edges))
        choices = -np.log(n_edges + 1) - special.betaln(n_edges - k + 1, k + 1)
        return float(total + np.log((1 - _ABSENT) * (1 + 1 / n_edges) / (k * (k + 1))) - choices)

    def _evidence_near(self, point: Point) -> float:
        """With parameters that vary alone, or together."""
        if not np.isfinite(point.value):
            return -np.inf
        precision = self._precision(point.theta)
        units = precision.diagonal() ** -0.5
        values, vectors = np.linalg.eigh(precision * units * units[:, None])
        together = units[:, None] * (vectors / np.sqrt(values.clip(1e-2))) @ vectors.T
        return max(self._evidence_under(point, axes) for axes in (np.diag(units), together))

    def _evidence_under(self, point: Point, axes: Floats) -> float:
        """By Jensen, `log Z >= E l + E log prior + entropy` under any law; here that of `theta +
        axes @ v`, where each entry of `v` is triangular on (-1, 1).

        It is symmetric, so at an event `E log(1 + d) = E log(1 - d**2) / 2`, which lies above its
        chord. Clipping adds at most half the second difference of the compensator.
        """
        theta, used = point.theta, point.theta != 0
        moves = self._row.features[:, used] @ axes / point.intensity[:, None]
        largest, reaches = np.abs(moves).sum(axis=1), np.abs(axes).sum(axis=1)
        shrink = _FARTHEST / np.r_[largest, reaches / np.abs(theta[used]), _FARTHEST].max()
        axes, reaches, largest = shrink * axes, shrink * reaches, np.maximum(shrink * largest, 1e-8)
        variances = shrink**2 * (moves**2).sum(axis=1) / 6
        value = point.value + (variances / largest**2) @ np.log1p(-(largest**2)) / 2
        if self._signed:
            corner = np.zeros(len(theta))
            corner[used] = reaches
            ends = [self.likelihood.compensator(theta + k * corner) for k in (-1, 0, 1)]
            value -= max(np.diff(ends, 2)[0], 0.0) / 2
        prior = self._log_prior(theta, reaches, (axes**2).sum(axis=1) / 6).sum()
        entropy = np.linalg.slogdet(axes)[1] + len(axes) / 2
        return float(value + prior + self._log_prior_of_pattern(used) + entropy)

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
            theta = self.likelihood.maximise(point.theta, _ROUGH_TOL, n_steps, tilt=capped * aim)
            point = self.likelihood.at(theta)
            miss = np.log(drop / max(self.best.value - point.value, 1e-3))
            if abs(miss) < _NEAR_ENOUGH:
                break
            tilt *= np.exp(np.clip(miss / 2, -1.5, 1.5))  # the drop grows about as its square
        return point

    def _shallowest(self, column: int, eps: float) -> Point:
        """The same for one deep inhibition, by bisection over its orders of magnitude."""
        unit, theta = -self.likelihood.lowest[column] / DEEPEST, self.best.theta.copy()
        low, high = np.arcsinh(theta[column] / unit), np.arcsinh(_DEEP)
        for _ in range(_BISECTIONS):
            theta[column] = unit * np.sinh(middle := (low + high) / 2)
            point = self.likelihood.at(theta.copy())
            low, high = (
                (middle, high) if self.best.value - point.value < self._drop(eps) else (low, middle)
            )
        # The other parameters then follow, so that the tangent bounds this one alone.
        theta = self.likelihood.maximise(theta, _ROUGH_TOL, _SIGNED_WORK[1], held=column)
        return self.likelihood.at(theta)
