"""Fit only the edges that stand out, to choose a large network's decay.

With hundreds of sources a target, the full likelihood gains more from noise than from edges, and
the more so the faster the kernel. Here each edge is charged the log of the number of allowed pairs,
so that noise gains about one nat in the whole network, at any decay.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._events.recording import Recording
from .._features.design import Design, Row
from .._optimize.newton import maximise
from .._parallel.workers import Workers
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .information import invert
from .nodes import Estimate, NodeFit, gather

LARGE_NETWORK = 200  # nodes; with fewer, the intervals take about a minute without shared bets
_MANY_SOURCES = 100  # a target, on average; a mask that leaves fewer also leaves little noise
_TOL, _STEPS = 1e-4, 50
_POOL = -1
LOOSE_SELECTION = 0.1  # in the log of the decay; a larger error moves an edge by over a twentieth
SELECTING_WORK = 0.3  # of a full fit's, as progress counts it


class Effort(NamedTuple):
    """How to select."""

    n_rounds: int = 6  # with the next, the work limit
    a_round: int = 24  # sources that may join
    charged: float = 1.0  # the share of the charge that applies
    # A source is tried if it promises this share of what applies. Until it is fitted, the gain of a
    # strong edge is understated.
    hopeful: float = 0.4


STRICT = Effort()
# Under a kernel that is far off, scores of sources stand in for a true one, so a look takes few.
ROUGH = Effort(n_rounds=2, a_round=4)
# This takes in most weak edges, and about one false one a target.
LENIENT = Effort(charged=0.3, hopeful=0.7)


def selects_edges(design: Design) -> bool:
    """The baseline alone must be able to explain every event."""
    steady = design.known_baseline is None and any(t.values is None for t in design.timeline.terms)
    plain = design.positive and design.dispersion is None and not design.population_decay
    many = design.n_nodes >= LARGE_NETWORK and _n_pairs(design) >= _MANY_SOURCES * design.n_nodes
    return steady and plain and many


def edge_charge(design: Design) -> float:
    return float(np.log(max(_n_pairs(design), 1)))


def _n_pairs(design: Design) -> int:
    return design.n_nodes**2 if design.mask is None else int(design.mask.sum())


class Selection:
    """The `best` edges under one kernel. Likelihoods have the charges taken off."""

    def __init__(self, workers: Workers, design: Design, effort: Effort, counted: bool) -> None:
        self._workers, self._effort, self._counted = workers, effort, counted
        self.best = self.fit(design, near=False)

    def fit(self, design: Design, *, near: bool) -> Estimate:
        """A kernel that is `near` keeps the best edges, so that its likelihood varies smoothly."""
        workers, recording = self._workers, self._workers.recording
        integrals = design.integrals(recording, 0) if recording.uniform else None
        task = partial(_fit_nodes, design, integrals, edge_charge(design), self._effort)
        kept = self.best.theta if near else [None] * design.n_nodes
        jobs = workers.split(list(enumerate(kept)))
        work = [SELECTING_WORK * len(job) for job in jobs]
        return gather(design, workers.map(task, jobs, "fit", counted=self._counted, work=work))


def pooled_share(recording: Recording, selected: Estimate) -> float:
    """Of the events that the `selected` terms explain, those put down to the sum of all sources."""
    design, counts = selected.design, np.bincount(recording.nodes, minlength=recording.n_nodes)
    effects = selected.theta[:, design.coef_columns]
    allowed = np.ones(effects.shape, dtype=bool) if design.mask is None else design.mask
    pooled = effects.min(axis=1, where=allowed, initial=effects.max())
    return float(pooled @ (allowed @ counts) / max(effects.sum(axis=0) @ counts, 1e-300))


def select_alone(recording: Recording, node: int, design: Design) -> float:
    """One node's likelihood, less its charges."""
    return _fit_nodes(design, None, edge_charge(design), STRICT, recording, [(node, None)])[0][1]


def _fit_nodes(
    design: Design,
    integrals: Floats | None,
    charge: float,
    effort: Effort,
    recording: Recording,
    job: list[tuple[int, Floats | None]],
) -> list[NodeFit]:
    found, rows = [], design.rows(recording, [node for node, _ in job], integrals)
    for (_, kept), row in zip(job, rows, strict=True):
        theta, value = np.zeros(design.n_columns), 0.0
        if len(row.features):
            terms = _Terms(row, design.n_baseline, charge * effort.charged, effort)
            model = terms.select() if kept is None else terms.refit(kept[row.columns])
            theta[row.columns], value = terms.parameters(model), model.value
        found.append((theta, value, 1, 0.0))
    return found


class _Model(NamedTuple):
    """A fit of some terms."""

    terms: Ints
    theta: Floats
    intensity: Floats  # at the events
    value: float  # the log-likelihood, less the charges


class _Terms:
    """A row's columns, and `_POOL`: the sum of all sources, which stands for many weak edges."""

    def __init__(self, row: Row, n_bins: int, charge: float, effort: Effort) -> None:
        self._effort = effort
        self._features, self._n_bins, self._charge = row.features.T, n_bins, charge
        self._pool = self._features[n_bins:].sum(axis=0)
        self._costs = np.r_[row.integrals, row.integrals[n_bins:].sum()]
        # There is one pool a target, and not one a pair, so it is charged half.
        self._charges = charge * np.r_[np.zeros(n_bins), np.ones(len(row.columns) - n_bins), 0.5]

    def select(self) -> _Model:
        """Add the terms that pay their charge, and then drop those that no longer do."""
        model, untried = self._fit(np.arange(self._n_bins)), self._charges[:_POOL] > 0
        for _ in range(self._effort.n_rounds):
            gains = rough_gains(self._features, model.intensity, self._costs[:_POOL]) * untried
            best, before = np.argsort(-gains, kind="stable")[: self._effort.a_round], model
            for term in best[gains[best] > self._effort.hopeful * self._charge]:
                model, untried[term] = self._with(model, term), False
            if model is before:
                break
        model = self._with(model, _POOL)
        # A term's loss is at least about half its squared standard score.
        scores = self._values(model.terms) / model.intensity
        least = model.theta**2 / invert(scores @ scores.T).diagonal().clip(1e-300) / 2
        margins = least - self._charges[model.terms]
        for term in model.terms[np.argsort(margins, kind="stable")[: np.sum(margins < 0)]]:
            kept = model.terms != term
            model = max(model, self._fit(model.terms[kept], model.theta[kept]), key=_value)
        return model

    def refit(self, theta: Floats) -> _Model:
        """With the terms that these `parameters` use."""
        effects = theta[self._n_bins :]
        pooled = effects.min() if len(effects) else 0.0
        edges = self._n_bins + np.flatnonzero(effects > pooled)
        return self._fit(np.r_[: self._n_bins, edges, np.full(int(pooled > 0), _POOL)])

    def parameters(self, model: _Model) -> Floats:
        theta = np.zeros(len(self._costs))
        theta[model.terms] = model.theta
        theta[self._n_bins : _POOL] += theta[_POOL]
        return theta[:_POOL]

    def _with(self, model: _Model, term: int) -> _Model:
        """Or without, if it does not pay. It may promise less since others joined."""
        (gain,) = rough_gains(self._values(np.array([term])), model.intensity, self._costs[[term]])
        if gain <= self._effort.hopeful * self._charges[term]:
            return model
        start = np.r_[model.theta, min(gain, len(model.intensity)) / self._costs[term]]
        return max(model, self._fit(np.r_[model.terms, term], start), key=_value)

    def _fit(self, terms: Ints, start: Floats | None = None) -> _Model:
        values, costs = self._values(terms), self._costs[terms]
        theta, logs, *_ = maximise(values.T, costs, 0.0, tol=_TOL, max_iter=_STEPS, start=start)
        value = logs - theta @ costs - self._charges[terms].sum()
        return _Model(terms, theta, theta @ values, float(value))

    def _values(self, terms: Ints) -> Floats:
        values = self._features[terms]
        values[terms == _POOL] = self._pool
        return values


def _value(model: _Model) -> float:
    return model.value


def rough_gains(features: Floats, intensity: Floats, integrals: Floats) -> Floats:
    """What each of the `features`, (P, events), would gain in log-likelihood by joining a fit that
    has this `intensity` at the first events.

    Its score is treated as a multiple of a Poisson count. The baseline gives way to it, so only its
    spread about its mean counts.
    """
    weights = 1 / intensity
    sums, squares, crossed = _weighted_sums(features, weights)
    rising = (sums > integrals) & (integrals > 0)
    # One more event keeps the spread of a few from vanishing.
    spread = squares - crossed**2 / (weights @ weights * (1 + 1 / len(weights)))
    per_unit = np.divide(sums, spread, out=np.zeros(len(sums)), where=rising & (spread > 0))
    return np.where(rising, special.kl_div(sums, integrals), 0.0) * per_unit


@compiled
def _weighted_sums(features: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Of `x w`, `(x w) ** 2` and `x w ** 2`, over as many events as have `weights`."""
    sums, squares, crossed = np.empty((3, len(features)))
    for column in range(len(features)):
        x, once, twice, mixed = features[column], 0.0, 0.0, 0.0
        for event in range(len(weights)):
            score = x[event] * weights[event]
            once, twice, mixed = once + score, twice + score * score, mixed + score * weights[event]
        sums[column], squares[column], crossed[column] = once, twice, mixed
    return sums, squares, crossed
