"""The processes of the fixed cases, which share no code with the package."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..case import Marks, Network, Term
from ..lags import Floats, Ints, Kernel
from ..simulate import simulate

_SCENARIOS = json.loads((Path(__file__).parents[2] / "scenarios.json").read_text())
_MOST_EVENTS = 1_000_000  # no brute force follows, so this only stops a cascade that runs away


@dataclass(frozen=True)
class Weekly:
    """Counts with the mean `m = baseline + coef @ last week's`, and variance `m + phi * m**2`."""

    baseline: Floats
    coef: Floats
    dispersion: Floats  # phi, by node; all 0 for Poisson counts
    n_weeks: int = 312

    def draw(self, rng: Generator) -> Ints:
        """By week and node. The first week is only a start."""
        counts, phi = [self.baseline.round().astype(np.intp)], self.dispersion
        for _ in range(self.n_weeks - 1):
            noise = rng.gamma(1 / phi, phi) if phi.any() else 1.0
            counts.append(rng.poisson((self.baseline + self.coef @ counts[-1]) * noise))
        return np.array(counts)

    def poisson(self) -> "Weekly":
        return replace(self, dispersion=0 * self.dispersion)


def listed(counts: Ints) -> pd.DataFrame:
    """A row for each event of a table of counts by step and node."""
    steps, nodes = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    return pd.DataFrame({"time": steps.astype(float), "node": nodes})


@dataclass(frozen=True)
class Stream:
    """Events in continuous time: a Hawkes network, and how its recording departs from it."""

    network: Network
    end: float
    decay: float  # what a user who gives the decay would give
    n_sequences: int = 1
    rate_spread: float = 0.0  # of a gamma factor, of mean 1, on each sequence's baselines
    repeated: float = 0.0  # the share of events that are recorded again...
    repeat_lags: tuple[float, ...] = ()  # ...at each of these lags

    @property
    def coef(self) -> Floats:
        return self.network.coef.sum(axis=2)

    def draw(self, rng: Generator) -> pd.DataFrame:
        parts = [self._sequence(rng) for _ in range(self.n_sequences)]
        times, nodes = map(np.concatenate, zip(*parts, strict=True))
        sequences = np.repeat(np.arange(len(parts)), [len(part[0]) for part in parts])
        return pd.DataFrame({"time": times, "node": nodes, "sequence": sequences})

    def with_network(self, **changes: Any) -> "Stream":
        return replace(self, network=replace(self.network, **changes))

    def _sequence(self, rng: Generator) -> tuple[Floats, Ints]:
        network, variance = self.network, self.rate_spread**2
        if variance:
            network = replace(network, rates=network.rates * rng.gamma(1 / variance, variance))
        events = simulate(rng, network, self.end, most=_MOST_EVENTS)
        again = events.where(rng.random(len(events.times)) < self.repeated)
        times = np.concatenate([events.times, *(again.times + lag for lag in self.repeat_lags)])
        nodes = np.concatenate([events.nodes, *[again.nodes] * len(self.repeat_lags)])
        kept = np.argsort(times, kind="stable")[: np.sum(times < self.end)]
        return times[kept], nodes[kept]


def _scenario(name: str) -> Stream:
    given = _SCENARIOS[name]
    rates, coef = np.array(given["baseline"])[:, None], np.array(given["coef"])[..., None]
    network = Network(rates, [Kernel("exponential", (given["decay"],))], coef)
    return Stream(network, given["end_time"], given["decay"])


# Six years of a disease like influenza.
ONE_SERIES = Weekly(np.array([10.0]), np.array([[0.74]]), np.array([0.29]))
FOUR_SERIES = Weekly(
    np.array([10.0, 4.0, 1.0, 6.0]),
    np.array([[0.6, 0, 0, 0], [0.2, 0.4, 0, 0], [0, 0.15, 0.3, 0], [0.1, 0, 0.4, 0]]),
    np.array([0.3, 0.15, 0.6, 0.05]),
)
RARE_SERIES = Weekly(np.array([0.3, 0.2]), np.array([[0.4, 0], [0.3, 0]]), np.ones(2), 1000)

SMALL, MEDIUM = _scenario("small"), _scenario("medium")
PATIENTS = replace(SMALL, end=50.0, n_sequences=50, rate_spread=1.0)
WRONG_MODELS = {
    "a delayed kernel": SMALL.with_network(kernels=[Kernel("gamma", (4.0, 4.0))]),
    "a heavy-tailed kernel": SMALL.with_network(kernels=[Kernel("power law", (2.0, 0.5))]),
    "strong edges with a fast and a slow part": replace(SMALL, decay=20.0).with_network(
        kernels=[Kernel("exponential", (20.0,)), Kernel("exponential", (1.0,))],
        coef=SMALL.network.coef * [0.5, 1.2],
    ),
    "a fifth of events repeated soon after": replace(SMALL, repeated=0.2, repeat_lags=(0.01,)),
    "each event three times at once": replace(SMALL, repeated=1.0, repeat_lags=(0.0, 0.0)),
    "50 patients whose rates vary by 50%": replace(PATIENTS, rate_spread=0.5),
    "50 patients whose rates vary by 100%": PATIENTS,
}


@dataclass(frozen=True)
class Known:
    """A network that the model describes exactly."""

    network: Network
    marks: Marks | None = None

    def draw(self, rng: Generator, end: float) -> Floats:
        """Rows of time, node and any mark."""
        events = simulate(rng, self.network, end, self.marks, most=_MOST_EVENTS)
        return np.column_stack(events if self.marks else events[:2])


def _small(marks: Marks | None = None, **changes: Any) -> Known:
    return Known(replace(SMALL.network, **changes), marks)


_DAY_AND_NIGHT = Term(np.array([0.0, 40.0]), np.eye(2), period=70.0)
KNOWN = {
    "one exponential": _small(),
    "a fast and a slow exponential": Known(
        WRONG_MODELS["strong edges with a fast and a slow part"].network
    ),
    "a gamma kernel": _small(kernels=[Kernel("gamma", (4.0, 4.0))]),
    "a narrow Gaussian": _small(kernels=[Kernel("gaussian", (1.0, 0.05))]),
    "a histogram": _small(kernels=[Kernel("bin", (0.0, 2.0))]),
    "a log-normal kernel": _small(kernels=[Kernel("lognormal", (1.0, 0.5))]),
    "a power law with marks": _small(
        Marks(-1.0, 0.5), kernels=[Kernel("power law", (1.5, 0.05))], mark_effect=0.8
    ),
    "a periodic baseline": _small(terms=[_DAY_AND_NIGHT], rates=SMALL.network.rates * [1.6, 0.2]),
    "inhibition": _small(coef=SMALL.network.coef - 0.5 * (SMALL.network.coef == 0)),
}
NOISY_STEPS = _small(step=1.0, dispersion=np.array([0.3, 1.0, 0.1]))


def with_unit_rates(n_nodes: int, edges: dict[tuple[int, int], float]) -> Network:
    """Edges are by source and target. The baselines make up each node's rate to 1."""
    coef = np.zeros((n_nodes, n_nodes, 1))
    for (source, target), strength in edges.items():
        coef[target, source] = strength
    return Network(1 - coef.sum(axis=1), [Kernel("exponential", (5.0,))], coef)


def _ring(n_nodes: int, turn: int, strength: float) -> dict[tuple[int, int], float]:
    return {(node, (node + turn) % n_nodes): strength for node in range(n_nodes)}


# The two networks, and the range of the sequences' lengths. Each is short enough to leave doubt.
CLASSES = {
    "an edge turned round, 2 nodes": (
        [with_unit_rates(2, {pair: 0.3}) for pair in ((0, 1), (1, 0))],
        (20.0, 20.0),
    ),
    "a ring turned round, 5 nodes": (
        [with_unit_rates(5, _ring(5, turn, 0.1)) for turn in (1, -1)],
        (20.0, 20.0),
    ),
    "one edge moved, 5 nodes, lengths 10 to 200": (
        [with_unit_rates(5, _ring(5, 1, 0.3) | {(0, target): 0.2}) for target in (2, 3)],
        (10.0, 200.0),
    ),
    "one edge moved, 10 nodes": (
        [with_unit_rates(10, _ring(10, 1, 0.3) | {(0, target): 0.2}) for target in (3, 6)],
        (100.0, 100.0),
    ),
}
