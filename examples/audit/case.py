"""What a case consists of: a true network, how it is recorded and fitted, and what is asked."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .lags import Bools, Floats, Ints, Kernel


@dataclass(frozen=True)
class Term:
    """Features of the baseline. Row `k` of `values` holds from `starts[k]`, the first from 0."""

    starts: Floats
    values: Floats
    period: float | None = None
    measured: bool = False  # a covariate; otherwise each bin has a feature of its own

    def at(self, times: Floats) -> Floats:
        phases = times % self.period if self.period else times
        return self.values[np.searchsorted(self.starts, phases, "right") - 1]

    def changes(self, end: float) -> Floats:
        if not self.period:
            return self.starts
        return (np.arange(0, end, self.period)[:, None] + self.starts).ravel()

    def fitted_columns(self, start: float, end: float) -> Bools:
        """A bin that lies outside the window gets no rate."""
        if self.period or self.measured:
            return np.ones(self.values.shape[1], bool)
        return (self.starts < end) & (np.r_[self.starts[1:], np.inf] > start)


CONSTANT = Term(np.zeros(1), np.ones((1, 1)))


@dataclass(frozen=True)
class Network:
    rates: Floats  # by node and feature of the baseline
    kernels: list[Kernel]
    coef: Floats  # by target, source and kernel
    terms: list[Term] = field(default_factory=lambda: [CONSTANT])
    pooled_decays: tuple[float, ...] = ()
    pooled_coef: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # by target and decay
    mark_effect: float = 0.0
    step: float = 0.0  # of the grid; 0 in continuous time
    dispersion: Floats | None = None  # by node, of negative binomial counts on the grid

    @property
    def n_nodes(self) -> int:
        return len(self.coef)

    @property
    def routes(self) -> list[tuple[Kernel, Floats]]:
        """Each way in which events act: a kernel, and its coefficients by target and source."""
        own = [(kernel, self.coef[:, :, m]) for m, kernel in enumerate(self.kernels)]
        return own + [
            (Kernel("exponential", (decay,)), np.tile(self.pooled_coef[:, [q]], self.n_nodes))
            for q, decay in enumerate(self.pooled_decays)
        ]

    def baseline(self, times: Floats) -> Floats:
        """By time and node. A step of the grid has the rate of its middle."""
        return np.hstack([term.at(times + self.step / 2) for term in self.terms]) @ self.rates.T

    def baseline_pieces(self, end: float) -> tuple[Floats, Floats]:
        """The edges of the pieces of `[0, end]` with a constant baseline, and its rates in each."""
        changes = np.concatenate([term.changes(end) for term in self.terms])
        edges = np.unique(np.r_[changes[changes < end], end])
        return edges, self.baseline((edges[:-1] + edges[1:] - self.step) / 2)


class Marks(NamedTuple):
    """Marks are `offset` plus an exponential variable."""

    offset: float
    spread: float

    def mean_weight(self, effect: float) -> float:
        return float(np.exp(effect * self.offset) / (1 - effect * self.spread))


class Events(NamedTuple):
    """One sequence, in time order."""

    times: Floats
    nodes: Ints
    marks: Floats

    def where(self, chosen: Bools | Ints | slice) -> "Events":
        return Events(self.times[chosen], self.nodes[chosen], self.marks[chosen])


@dataclass(frozen=True)
class Recording:
    ends: Floats  # by sequence; each is simulated from 0
    start: float = 0.0  # earlier events are history
    window_given: bool = True
    observed: dict[int, Floats] = field(default_factory=dict)  # intervals by node; absent is all
    marks: Marks | None = None
    active: tuple[float, float] | None = None  # node 0 fires only then, and the model is not told


@dataclass(frozen=True)
class Fitting:
    kernel: str  # "given", "auto", "per-node" or "shape"
    positive: bool
    known_baseline: bool
    fit_mark_effect: bool
    mask: Bools | None
    penalty: float
    fit_dispersion: bool

    @property
    def searches(self) -> bool:
        return self.kernel != "given" or self.fit_mark_effect


@dataclass(frozen=True)
class Query:
    name: str
    level: float
    level_at_fit: bool
    component: int | None
    lags: tuple[float, float] | None


@dataclass(frozen=True)
class Case:
    seed: int
    tags: tuple[str, ...]
    truth: Network
    recording: Recording
    fitting: Fitting
    query: Query
    change: str  # of unit or labels, which must change no result; or "none"

    @property
    def judged(self) -> Ints:
        """The nodes whose model is right."""
        return np.arange(self.recording.active is not None, self.truth.n_nodes)
