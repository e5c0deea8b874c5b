"""Fit every node of a design."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ._design import Design
from ._network import Network
from ._parallel import Workers
from ._recording import Recording
from ._solver import maximise
from ._typing import Bools, Floats


class Settings(NamedTuple):
    tol: float
    max_iter: int
    l1_penalty: float


class Estimate(NamedTuple):
    network: Network
    log_likelihood: float
    n_iter: int
    converged: Bools


def fit_network(
    workers: Workers, design: Design, settings: Settings, start: Floats | None = None
) -> Estimate:
    recording = workers.recording
    integrals = design.integrals(recording, 0) if design.shared else None
    nodes = [(node, None if start is None else start[node]) for node in range(design.n_nodes)]
    decay = design.plain_decay
    theta, log_likelihoods, n_iter, converged = zip(
        *workers.map(
            partial(_fit_nodes, design, integrals, settings),
            workers.split(nodes),
            "fit" if decay is None else f"fit, decay {decay:.4g}",
        ),
        strict=True,
    )
    network = Network(design, np.array(theta))
    return Estimate(network, float(sum(log_likelihoods)), max(n_iter), np.array(converged))


def _fit_nodes(
    design: Design,
    integrals: Floats | None,
    settings: Settings,
    recording: Recording,
    nodes: list[tuple[int, Floats | None]],
) -> list[tuple[Floats, float, int, bool]]:
    penalty = np.zeros(design.n_columns)
    penalty[design.coef_columns] = settings.l1_penalty
    results = []
    rows = design.rows(recording, [node for node, _ in nodes], integrals)
    for _, start in nodes:
        row = next(rows)
        solution = maximise(
            row.features,
            row.integrals + penalty[row.columns] * (row.integrals > 0),
            row.offset,
            tol=settings.tol,
            max_iter=settings.max_iter,
            start=None if start is None else start[row.columns],
        )
        expected = solution.theta @ row.integrals + row.offset * recording.exposure
        theta = np.zeros(design.n_columns)
        theta[row.columns] = solution.theta
        log_likelihood = solution.log_intensities - expected
        results.append((theta, log_likelihood, solution.n_iter, solution.converged))
        del row  # before the next one is built
    return results
