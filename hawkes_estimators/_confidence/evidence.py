"""A lower bound on the evidence, or marginal likelihood, `Z = integral of exp(l) d prior`.

The prior is a spike and slab: each parameter is 0, or has a heavy-tailed density. The bound is
variational (an ELBO). One that is too low only widens the mixture bet's set.
"""

from functools import cached_property

import numpy as np
from scipy import special

from .._events.recording import Recording
from .._features.design import Design, Row
from .._fit.likelihood import Likelihood, Point
from .._fit.signed import DEEPEST
from .._optimize.newton import UnexplainedEventError
from .._support.typing import Bools, Floats

# The prior. Any would keep the guarantee; this one favours what recordings usually hold.
_USUAL_COEF = 0.7  # the scale of a Cauchy law
_USUAL_COUNT, _COUNT_SPREAD = 300.0, 1.5  # of a baseline term's events, logistic in the logarithm
_ABSENT = 0.05  # the chance that a baseline term is 0, and that all edges are

_FARTHEST = 0.9  # of an estimate or an intensity: how far the variational law may move it
DEEP = 3.0  # times the node's rate: an inhibition beyond it is taken to silence the node
ROUGH_TOL = 1e-3  # in log-likelihood, of points other than the estimate
MOST_STEPS = 60  # the work limit of a fit that should converge
_NO_EVENTS = 1e-12  # from a term that is 0...
_FEW_EVENTS = 0.1  # ...and from a baseline that may as well be
# The bound on clipped time is crude, so a signed model does better with a law half as wide.
_SIGNED_PRECISION = 4
_LEAST_EIGENVALUE = 1e-2  # of a correlation matrix; it stretches no axis of the law over tenfold


class Evidence:
    def __init__(
        self,
        design: Design,
        recording: Recording,
        row: Row,
        likelihood: Likelihood,
        theta: Floats,
        n_edges: int | None = None,
    ) -> None:
        """`theta` is the maximum of the `likelihood` of `row`.

        The prior is over `n_edges` edges, of which `row` may leave out some; those are then 0.
        """
        self._likelihood, self._row, self._signed = likelihood, row, not design.positive
        self.best = self._at(theta)
        self._is_edge = row.columns >= design.n_baseline
        self._n_edges = self._is_edge.sum() if n_edges is None else n_edges
        # Coefficients play no part until the first event, so their prior may use its mark.
        weights = design.weighted(recording.events.take(slice(1))).marks
        self._usual_coef = _USUAL_COEF / (1.0 if weights is None else weights[0])

    @cached_property
    def curvature(self) -> Floats:
        return self._likelihood.curvature(self.best)

    @cached_property
    def deep(self) -> Bools:
        """Inhibitions that silence the node, about which the likelihood is far from quadratic."""
        if not self._signed:
            return np.zeros(len(self._is_edge), dtype=bool)
        return self.best.theta < DEEP * self._likelihood.lowest / DEEPEST

    @cached_property
    def rough_penalty(self) -> float:
        """Roughly `max l - log Z`, in nats: the Occam penalty, with no further fit."""
        theta, selected = self.best.theta, self._selected()
        # The estimate gains about half a nat from each needless parameter, and the evidence none.
        noise = np.sum((theta != 0) & ~selected) / 2
        return float(self._penalties[selected].sum() + noise - self._log_prior_of_pattern(selected))

    @cached_property
    def log_bound(self) -> float:
        """On `log Z`, the better of two: with the estimate's zeros, and with `_selected`'s."""
        theta, selected = self.best.theta, self._selected()
        found = self._evidence_near(self.best)
        if (selected != (theta != 0)).any():
            try:
                sparse = self._at(
                    self._likelihood.maximise(theta, ROUGH_TOL, MOST_STEPS, free=selected)
                )
            except UnexplainedEventError:
                return found
            found = max(found, self._evidence_near(sparse))
        return found

    def _at(self, theta: Floats) -> Point:
        """A parameter that only rounding keeps from 0 is 0."""
        return self._likelihood.at(theta * (np.abs(theta) * self._row.integrals > _NO_EVENTS))

    def _selected(self) -> Bools:
        """The parameters that gain more log-likelihood than their penalty."""
        theta, gain = self.best.theta, self.best.theta**2 * self.curvature.diagonal() / 2
        busy = ~self._is_edge & (theta * self._row.integrals > _FEW_EVENTS)
        penalties = self._penalties + self._is_edge * np.log(max(self._n_edges, 1))
        return (theta != 0) & ((gain > penalties) | self.deep | busy)

    @cached_property
    def _penalties(self) -> Floats:
        """(P,): minus each parameter's log prior density and entropy, roughly, in nats."""
        used, penalties = self.best.theta != 0, np.zeros(len(self._is_edge))
        half_widths = self._precision(self.best.theta).diagonal() ** -0.5
        penalties[used] = (
            -self._log_prior(self.best.theta, half_widths, half_widths**2 / 6)
            - np.log(half_widths)
            - 0.5
        )
        return penalties

    def _precision(self, theta: Floats) -> Floats:
        """Over the parameters that are not 0: the inverse square of the law's half-widths."""
        used = theta != 0
        # A triangular law's variance is a sixth of its half-width squared.
        precision = self.curvature[used][:, used] / 6 * (_SIGNED_PRECISION if self._signed else 1)
        np.fill_diagonal(
            precision, np.maximum(precision.diagonal(), (_FARTHEST * theta[used]) ** -2.0)
        )
        return precision

    def _log_prior(self, theta: Floats, half_widths: Floats, variances: Floats) -> Floats:
        """At least the mean log-density of each parameter that is not 0, under a law about `theta`.

        That of a baseline is convex, and that of a coefficient bends by at most `2 / squares`.
        """
        used = theta != 0
        sizes, scale = np.abs(theta[used]), self._usual_coef
        squares = scale**2 + np.maximum(sizes - half_widths, 0.0) ** 2
        coefs = np.log((1 if self._signed else 2) / np.pi * scale / (scale**2 + sizes**2))
        counts = np.maximum(sizes * self._row.integrals[used], 1e-300)
        z = np.abs(np.log(counts / _USUAL_COUNT)) / _COUNT_SPREAD
        rates = -z - 2 * np.log1p(np.exp(-z)) - np.log(_COUNT_SPREAD * sizes)
        return np.where(self._is_edge[used], coefs - variances / squares, rates)

    def _log_prior_of_pattern(self, used: Bools) -> float:
        """`k` edges have a chance in proportion to `1 / (k (k + 1))`, and any `k` are alike."""
        n_edges, k = self._n_edges, np.sum(used & self._is_edge)
        total = np.log(np.where(used[~self._is_edge], 1 - _ABSENT, _ABSENT)).sum()
        if not k:
            return float(total + np.log(_ABSENT) * bool(n_edges))
        choices = -np.log(n_edges + 1) - special.betaln(n_edges - k + 1, k + 1)
        return float(total + np.log((1 - _ABSENT) * (1 + 1 / n_edges) / (k * (k + 1))) - choices)

    def _evidence_near(self, point: Point) -> float:
        """The better bound of two laws about `point`: one independent, and one correlated."""
        if not np.isfinite(point.value):
            return -np.inf
        precision = self._precision(point.theta)
        units = precision.diagonal() ** -0.5
        values, vectors = np.linalg.eigh(precision * units * units[:, None])
        correlated = (
            units[:, None] * (vectors / np.sqrt(values.clip(_LEAST_EIGENVALUE))) @ vectors.T
        )
        return max(self._evidence_under(point, axes) for axes in (np.diag(units), correlated))

    def _evidence_under(self, point: Point, axes: Floats) -> float:
        """By Jensen, `log Z >= E l + E log prior + entropy` under any law; here that of `theta +
        axes @ v`, where each entry of `v` is triangular on (-1, 1).

        `axes` is square, over the parameters that are not 0, and is shrunk until no sign can
        change. The law is symmetric, so an event's relative change in intensity `d` has
        `E log(1 + d) = E log(1 - d**2) / 2`, which lies above its chord. Clipping adds at most half
        the second difference of the compensator.
        """
        theta, used = point.theta, point.theta != 0
        moves = self._row.features[:, used] @ axes / point.intensity[:, None]
        largest, half_widths = np.abs(moves).sum(axis=1), np.abs(axes).sum(axis=1)
        shrink = _FARTHEST / np.r_[largest, half_widths / np.abs(theta[used]), _FARTHEST].max()
        axes, half_widths = shrink * axes, shrink * half_widths
        largest = np.maximum(shrink * largest, 1e-8)
        variances = shrink**2 * (moves**2).sum(axis=1) / 6
        value = point.value + (variances / largest**2) @ np.log1p(-(largest**2)) / 2
        if self._signed:
            corner = np.zeros(len(theta))
            corner[used] = half_widths
            ends = [self._likelihood.compensator(theta + k * corner) for k in (-1, 0, 1)]
            value -= max(np.diff(ends, 2)[0], 0.0) / 2
        prior = self._log_prior(theta, half_widths, (axes**2).sum(axis=1) / 6).sum()
        entropy = np.linalg.slogdet(axes)[1] + len(axes) / 2
        return float(value + prior + self._log_prior_of_pattern(used) + entropy)
