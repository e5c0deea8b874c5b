"""The likelihood of one node's counts, when a count of mean `m` has the variance `m + phi m**2`.

Up to a constant, a count `N` has the log-probability

    sum over i < N of log(1 + phi i)  +  N log(m / (1 + phi m))  -  log(1 + phi m) / phi,

which is the Poisson one at `phi = 0`. The last term is not linear in `m`, so it needs every step,
and the sum need not be concave in `theta`. `phi` is the *dispersion*.
"""

import copy
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from scipy import optimize

from .._events.clusters import Clusters
from .._events.recording import Recording
from .._features.design import Design, Row
from .._features.steps import Steps, read_steps
from .._optimize.newton import UnexplainedEventError
from .._optimize.quadratic import newton_step
from .._support.typing import Bools, Floats

_EM_STEPS = 5
_FIRST_DISPERSION = 0.1  # from 0, a fit would chase the largest counts first
_NO_EXCESS = 1e-7  # of the Poisson variance at the largest mean: any less is a dispersion of 0
MOST_DISPERSION = 1e12
_SMALL = 1e-4  # `phi m`, below which a series is more exact than a difference
# The exact curvature needs a product over all steps, so with many it waits until the cheap one has
# had this many tries.
_CHEAP_TRIES, _STEPS_A_COUNT = 8, 10
_MEANS_A_LOG = 200  # of many steps, those whose means agree this closely are pooled to fit `phi`
_MANY_STEPS = 20_000
_NO_EVENTS = 1e-3  # from one term; a warm start leaves a trace of each


class Counts:
    """One node's counts and the features of its steps, over its free columns."""

    def __init__(self, design: Design, recording: Recording, node: int, steps: Steps) -> None:
        own = recording.events.take(recording.counted_on(node))
        first, columns = np.flatnonzero(own.opens_tie()), design.free_columns(node)
        self.step, self.steps = recording.step, steps
        self.filled = own.take(first)  # one event of each step that has any
        self.counts = np.diff(first, append=len(own.times)).astype(float)
        at_counts = design.reader(recording, node).at(self.filled.sequences, self.filled.times)
        self.at_counts = self.step * at_counts[:, columns]
        masked = len(columns) < design.n_columns
        self.features = steps.features[:, columns] if masked else steps.features
        self.offset = self.step * design.offset(node)
        self.integrals = steps.n_steps @ self.features
        assert design.dispersion is not None
        self.given = None if np.isnan(design.dispersion[node]) else float(design.dispersion[node])
        # How many counts exceed 0, 1, 2 and so on.
        self._above = np.cumsum(np.bincount(self.counts.astype(np.int64))[::-1])[::-1][1:]

    def means(self, theta: Floats) -> tuple[Floats, Floats]:
        """Of the steps with events, and of all."""
        return self.offset + self.at_counts @ theta, self.offset + self.features @ theta

    def log_likelihood(self, filled: Floats, means: Floats, dispersion: float) -> float:
        """At these `means`, on the scale of a Poisson fit's: without `count_terms`."""
        return self._value(filled, means, self.steps.n_steps, dispersion)

    def costs(self, means: Floats, dispersion: float) -> Floats:
        """The score is the sum of `x / (m (1 + phi m))` over the events, less these."""
        return (self.steps.n_steps / (1 + dispersion * means)) @ self.features

    def in_use(self, theta: Floats) -> Bools:
        """The parameters that more than rounding keeps from 0."""
        return theta * self.integrals > _NO_EVENTS

    def information(self, theta: Floats, dispersion: float, chosen: Bools) -> Floats:
        return self._curvature(*self.means(theta), dispersion, chosen, exact=False)

    def given_dispersion(self, dispersion: float) -> "Counts":
        other = copy.copy(self)
        other.given = dispersion
        return other

    def dispersion_at(self, theta: Floats) -> float:
        """The given one, or else the best."""
        return self.best_dispersion(*self.means(theta)) if self.given is None else self.given

    def best_dispersion(self, filled: Floats, means: Floats, start: float = 0.0) -> float:
        if not len(filled):
            return 0.0
        means, weights = _pooled(means, self.steps.n_steps)
        ranks = np.arange(len(self._above))

        def slope(log_dispersion: float) -> float:
            phi = np.exp(log_dispersion)
            value = self._above @ (ranks / (1 + phi * ranks)) + weights @ _silence_slopes(
                means, phi
            )
            return float(value - self.counts @ (filled / (1 + phi * filled)))

        least, most = np.log([_NO_EXCESS / max(means.max(), filled.max()), MOST_DISPERSION])
        best = first_root(slope, np.log(start or _FIRST_DISPERSION), least, most)
        if best > least:  # a peak, which the Poisson model at the boundary may still beat
            peak, poisson = (self._value(filled, means, weights, x) for x in (np.exp(best), 0.0))
            return float(np.exp(best)) if peak > poisson else 0.0
        return 0.0

    def dispersion_scores(self, theta: Floats, phi: float, clusters: Clusters) -> Floats:
        """(G,): the derivative of each cluster's log-likelihood in the dispersion."""
        (filled, means), ranks, runs = (
            self.means(theta),
            np.arange(len(self._above)),
            self.steps.spans,
        )
        of_counts = np.cumsum(ranks / (1 + phi * ranks))[self.counts.astype(np.int64) - 1]
        of_counts -= self.counts * filled / (1 + phi * filled)
        places = (
            clusters.at(self.filled.sequences, self.filled.times),
            clusters.at(runs.sequence, (runs.start + runs.end) / 2),
        )
        scores = np.r_[of_counts, self.steps.n_steps * _silence_slopes(means, phi)]
        return np.bincount(np.concatenate(places), scores, clusters.size).astype(float)

    def maximise(
        self, penalty: Floats, live: Bools, tol: float, max_iter: int, start: Floats | None = None
    ) -> tuple[Floats, float, int, float]:
        """Of the log-likelihood less `penalty @ theta`, with what is not `live` at 0.

        Newton steps in `theta` alternate with a search for the dispersion. The two are orthogonal,
        so that is nearly as quick as a joint step. Returns a `NodeFit`.
        """
        theta, phi = self._start(penalty, live, start)
        filled, means = self.means(theta)
        cheap = len(means) > _STEPS_A_COUNT * len(filled) + _MANY_STEPS
        n_iter, promised = 0, np.inf
        while n_iter < max_iter and promised > tol:
            n_iter += 1
            phi = self.best_dispersion(filled, means, phi) if self.given is None else phi
            weights = self.counts / (filled * (1 + phi * filled))
            slope = weights @ self.at_counts - self.costs(means, phi) - penalty
            moving, step = live & ((theta > 0) | (slope > 0)), np.zeros(len(theta))
            exact = not cheap or n_iter > _CHEAP_TRIES
            curvature = self._curvature(filled, means, phi, moving, exact)
            change = np.empty(len(curvature))
            newton_step(curvature, slope[moving], -theta[moving], change)
            step[moving], promised = change, float(slope[moving] @ change) / 2
            theta, filled, means = self._advance(theta, step, filled, means, phi, penalty, promised)
        return theta, self.log_likelihood(filled, means, phi), n_iter, promised

    def _value(self, filled: Floats, means: Floats, weights: Floats, phi: float) -> float:
        value = self._above @ np.log1p(phi * np.arange(len(self._above)))
        value += self.counts @ np.log(filled / (self.step * (1 + phi * filled)))
        return float(value - weights @ (np.log1p(phi * means) / phi if phi else means))

    def _start(self, penalty: Floats, live: Bools, start: Floats | None) -> tuple[Floats, float]:
        """An equal share of the events for every term, and a trace of it in a warm start."""
        even = self.counts.sum() / max(live.sum(), 1) / np.where(live, self.integrals, np.inf)
        theta = even if start is None else start * live + 1e-6 * even
        if (self.means(theta)[0] <= 0).any():
            raise UnexplainedEventError
        phi = self.dispersion_at(theta)
        for _ in range(_EM_STEPS if start is None else 0):
            filled, means = self.means(theta)
            # This form of the score keeps the step short where the counts are noisy.
            shared = (self.counts * phi / (1 + phi * filled)) @ self.at_counts
            costs = np.where(live, self.costs(means, phi) + shared + penalty, np.inf)
            theta = theta * ((self.counts / filled) @ self.at_counts) / costs
        return theta, phi

    def _curvature(
        self, filled: Floats, means: Floats, phi: float, moving: Bools, exact: bool
    ) -> Floats:
        """Minus the Hessian, if that is `exact` and positive; else a matrix with the same mean."""
        at_counts = self.at_counts[:, moving]
        weights = self.counts / (filled**2 * (1 + phi * filled))
        if exact and phi:
            features, bend = self.features[:, moving], phi / (1 + phi * means) ** 2
            hessian = (at_counts.T * (weights * (2 - 1 / (1 + phi * filled)))) @ at_counts
            hessian -= (features.T * (self.steps.n_steps * bend)) @ features
            if _is_positive(hessian):
                return hessian
        return (at_counts.T * weights) @ at_counts

    def _advance(
        self,
        theta: Floats,
        step: Floats,
        filled: Floats,
        means: Floats,
        phi: float,
        penalty: Floats,
        promised: float,
    ) -> tuple[Floats, Floats, Floats]:
        """A point along `step` that gains, with its means; or else the same one."""
        fall = -(self.at_counts @ step / filled).min(initial=0.0)
        length, here = 0.9 / max(fall, 0.9), self.log_likelihood(filled, means, phi)
        noise = 1e-14 * (abs(here) + self.counts.sum())
        while length > 1e-12:
            there = np.maximum(theta + length * step, 0.0)
            found = self.means(there)
            gain = self.log_likelihood(*found, phi) - here - penalty @ (there - theta)
            if gain >= 0.2 * length * promised - noise:
                return there, *found
            length /= 2
        return theta, filled, means


def each_counts(design: Design, recording: Recording, nodes: Iterable[int]) -> Iterator[Counts]:
    """Each node's in turn. Neighbours with the same features share their steps."""
    key = None
    for node in nodes:
        if key != (key := design.group_of(recording, node)):
            steps = read_steps(design, recording, node, recording.of(node).spans)
        yield Counts(design, recording, node, steps)


def fitted_dispersions(
    design: Design, recording: Recording, job: list[tuple[int, Floats]]
) -> list[float]:
    """For each node, with its `theta` over all columns."""
    every = each_counts(design, recording, [node for node, _ in job])
    return [
        counts.dispersion_at(theta[design.free_columns(node)])
        for (node, theta), counts in zip(job, every, strict=True)
    ]


def rows_at(design: Design, recording: Recording, thetas: dict[int, Floats]) -> Iterator[Row]:
    """Each node's row, from which its score and information at `theta` follow."""
    rows = design.rows(recording, thetas)
    if design.dispersion is None:
        yield from rows
        return
    for row, theta, counts in zip(
        rows, thetas.values(), each_counts(design, recording, thetas), strict=True
    ):
        yield with_dispersion(row, theta, counts.steps, recording.step, counts.dispersion_at(theta))


def with_dispersion(row: Row, theta: Floats, steps: Steps, step: float, phi: float) -> Row:
    """A Poisson `row` as one of negative binomial counts, at `theta`.

    The expected information, `sum x x' / variance` over the steps, is steadier than one weighted by
    noisy counts. But it has no limit as a mean nears 0, so a step's own count stands in for its
    mean by the share `1 / (1 + m)`.
    """
    if not phi:
        return row
    features = steps.features[:, row.columns] * (row.integrals > 0)
    means, own = step * row.offset + features @ theta, step * (row.offset + row.features @ theta)
    weights = steps.n_steps / (1 + phi * means)
    at_events = row.features * (step / own / np.sqrt((1 + own) * (1 + phi * own)))[:, None]
    expected = (features.T * (weights / (1 + means))) @ features + at_events.T @ at_events
    return Row(row.features, weights @ features, row.offset, row.columns, phi * step, expected)


def _silence_slopes(means: Floats, phi: float) -> Floats:
    """The derivative of `-log(1 + phi m) / phi` in `phi`."""
    d = np.maximum(phi * means, _SMALL)
    exact = (np.log1p(d) / d - 1 / (1 + d)) / d
    return means**2 * np.where(d > _SMALL, exact, 0.5 - phi * means / 1.5)


def _pooled(means: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Means within 0.5% of each other are replaced by their average, which errs in second order."""
    if len(means) <= _MANY_STEPS:
        return means, weights
    logs = np.log(np.maximum(means / means.max(), 1e-30))
    bins = (-_MEANS_A_LOG * logs).astype(np.int64)
    totals = np.bincount(bins, weights).astype(float)
    return np.bincount(bins, weights * means)[totals > 0] / totals[totals > 0], totals[totals > 0]


def first_root(
    falling: Callable[[float], float], start: float, least: float, most: float, tol: float = 1e-9
) -> float:
    """The root met first when going from `start` as the function's sign says; or a limit."""
    here = float(np.clip(start, least, most))
    stride = 0.1 if falling(here) > 0 else -0.1
    while (there := float(np.clip(here + stride, least, most))) != here:
        if falling(there) * stride <= 0:
            return float(optimize.brentq(falling, here, there, xtol=tol))
        here, stride = there, 2 * stride
    return here


def _is_positive(matrix: Floats) -> bool:
    """Up to a null space, such as the constant that added baseline terms share."""
    if (matrix.diagonal() <= 0).any():
        return False
    units = matrix.diagonal() ** -0.5
    return bool(np.linalg.eigvalsh(matrix * units * units[:, None]).min(initial=0.0) > -1e-12)
