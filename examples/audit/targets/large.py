"""Large networks, whose targets share their bets: coverage, false edges, and the default decay."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from hawkes_estimators import HawkesMLE, PiecewiseBaseline

from ..case import Marks, Network, Term
from ..lags import Floats, Kernel
from ..simulate import simulate
from .figures import NEARLY_NOMINAL, Figure, share_from, share_up_to
from .runs import Runs, Scores

N_NODES, N_RUNS = 200, 10
_MOST_EVENTS = 2_000_000  # only stops a cascade that runs away
_PERIOD = 50.0


class Case(NamedTuple):
    network: Network
    end: float
    arguments: dict[str, Any]  # of the model, beside its decay
    n_sequences: int = 1
    marks: Marks | None = None


def _network(rates: Floats, coef: Floats, decay: float, **others: Any) -> Network:
    coef = coef * min(1, 0.85 / np.abs(np.linalg.eigvals(coef)).max(initial=0.1))
    kernels = [Kernel("exponential", (decay,))]
    return Network(rates.reshape(N_NODES, -1), kernels, coef[..., None], **others)


def _edges(rng: Generator, n_a_node: float, strongest: float) -> Floats:
    shape = N_NODES, N_NODES
    return (rng.random(shape) < n_a_node / N_NODES) * rng.uniform(0.3, 1, shape) * strongest


def _even(rng: Generator) -> Case:
    return Case(_network(np.ones(N_NODES), _edges(rng, 2, 0.35), 5.0), 300.0, {})


def _uneven(rng: Generator) -> Case:
    rates = 10 ** rng.uniform(-3, 0.5, N_NODES)
    return Case(_network(rates, _edges(rng, 2, 0.35), 10 ** rng.uniform(0, 2)), 400.0, {})


def _bursts(rng: Generator) -> Case:
    coef = np.diag(rng.uniform(0.4, 0.8, N_NODES)) + _edges(rng, 1, 0.1)
    return Case(_network(10 ** rng.uniform(-3, -1, N_NODES), coef, 10.0), 1500.0, {})


def _masked(rng: Generator) -> Case:
    case = (_uneven, _bursts)[rng.integers(2)](rng)
    others = rng.random((N_NODES, N_NODES)) < 10 ** rng.uniform(-2.5, 0, (N_NODES, 1))
    return case._replace(arguments={"mask": others | (case.network.coef[..., 0] > 0)})


def _communities(rng: Generator) -> Case:
    size, radius = rng.choice([5, 20, 50]), rng.uniform(0.5, 0.85)
    coef = np.kron(np.eye(N_NODES // size), np.full((size, size), radius / size)).astype(float)
    return Case(_network(np.full(N_NODES, 0.25 * (1 - radius)), coef, 10.0), 600.0, {})


def _rare_sources(rng: Generator) -> Case:
    busy = np.arange(N_NODES) < 20
    coef = _edges(rng, 15, 0.35) * np.outer(busy, busy)
    return Case(_network(np.where(busy, 1.0, 0.002), coef, 10.0), 1000.0, {})


def _rhythm(rng: Generator) -> Case:
    rates = np.array([0.1, 1.0, 2.0, 0.5]) * 10 ** rng.uniform(-1, 0, (N_NODES, 4))
    bins = Term(np.arange(4) * _PERIOD / 4, np.eye(4), _PERIOD)
    network = _network(rates, _edges(rng, 2, 0.35), 5.0, terms=[bins])
    return Case(network, 400.0, {"baseline": PiecewiseBaseline(4, period=_PERIOD)})


def _trials(rng: Generator) -> Case:
    network = _network(np.ones(N_NODES), _edges(rng, 2, 0.25), 5.0, mark_effect=0.6)
    return Case(network, 3.0, {"mark_col": "mark", "mark_effect": 0.6}, 80, Marks(0.0, 0.5))


def _grid(rng: Generator) -> Case:
    network = _network(np.full(N_NODES, 0.6), _edges(rng, 2, 0.35), 2.0, step=0.25)
    return Case(network, 400.0, {"resolution": 0.25})


CASES: dict[str, Callable[[Generator], Case]] = {
    "even rates": _even,
    "uneven rates": _uneven,
    "bursts": _bursts,
    "masks": _masked,
    "dense communities": _communities,
    "rare sources": _rare_sources,
    "a periodic baseline": _rhythm,
    "short trials with marks": _trials,
    "a grid": _grid,
}
WITH_THE_DEFAULT_DECAY = "even rates", "uneven rates", "bursts", "dense communities"


def coverage(runs: Runs) -> Iterator[Figure]:
    for name, draw in CASES.items():
        found = runs.repeat(f"large, {name}", N_RUNS, _cover, draw, True)
        yield from _figures(f"{N_NODES} nodes with {name}", found)
        if name in WITH_THE_DEFAULT_DECAY:
            found = runs.repeat(f"large, {name}, default decay", N_RUNS, _cover, draw, False)
            yield from _figures(what := "The same, with the default decay", found)
            error = f"median error {found.error.abs().median():.1%}"
            held = found.decay_held.mean()
            yield Figure(
                f"{what}: its interval holds", NEARLY_NOMINAL, held, len(found), beside=error
            )


def _figures(what: str, found: pd.DataFrame) -> Iterator[Figure]:
    mean, beside = found.mean(), f"{found.held_at_half.mean():.1%} at level 0.5"
    yield Figure(f"{what}: rows that hold", share_from(0.95), mean.held, len(found), beside=beside)
    beside = f"{mean.found:.0%} of edges found"
    yield Figure(
        f"{what}: runs with a false edge",
        share_up_to(0.05),
        mean["false"],
        len(found),
        beside=beside,
    )


def _cover(rng: Generator, draw: Callable[[Generator], Case], decay_given: bool) -> Scores:
    network, end, arguments, n_sequences, marks = draw(rng)
    parts = [simulate(rng, network, end, marks, most=_MOST_EVENTS) for _ in range(n_sequences)]
    X = pd.concat(
        pd.DataFrame({"time": times, "node": nodes, "mark": sizes, "sequence": k})
        for k, (times, nodes, sizes) in enumerate(parts)
    )
    (decay,), coef = network.kernels[0].values, network.coef[..., 0]
    model = HawkesMLE(decay if decay_given else "auto", nodes=range(N_NODES), **arguments)
    model.fit(X if marks else X.drop(columns="mark"), start_time=0, end_time=end)

    def held(level: float) -> float:
        table, truth = model.summary(level=level), np.hstack([network.rates, coef]).ravel()
        inside = (table.lower <= truth) & (truth <= table.upper)
        return float(inside.groupby(table.target).all().mean())

    shown = model.edges().significant.to_numpy().reshape(coef.shape)
    scores = {"held": held(0.95), "held_at_half": held(0.5), "found": shown[coef > 0].mean()}
    scores["false"] = shown[coef == 0].any()
    if not decay_given:
        row = model.summary("asymptotic", shapes=True, targets=[0]).iloc[-1]
        scores |= {"decay_held": row.lower <= decay <= row.upper, "error": model.decay_ / decay - 1}
    return scores
