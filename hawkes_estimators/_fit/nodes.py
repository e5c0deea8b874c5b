"""Fit every node of a design."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._events.recording import Recording
from .._events.workers import Workers
from .._features.design import Design
from .._features.network import Network
from .._optimize.newton import UnexplainedEventError, maximise
from .._support.typing import Floats

_NodeFit = tuple[Floats, float, int, float]  # theta, log-likelihood, steps, last promise


class Settings(NamedTuple):
    tol: float
    max_iter: int
    l1_penalty: float
    searching: bool = False  # then a kernel that cannot explain some event just scores -inf


class Estimate(NamedTuple):
    network: Network
    log_likelihood: float
    n_iter: int
    promised: Floats  # by each node's last step


def fit_network(
    workers: Workers, design: Design, settings: Settings, start: Floats | None = None
) -> Estimate:
    integrals = design.integrals(workers.recording, 0) if design.shared else None
    nodes = [(node, None if start is None else start[node]) for node in range(design.n_nodes)]
    task, decay = partial(_fit_nodes, design, integrals, settings), design.plain_decay
    label = "fit" if decay is None else f"fit, decay {decay:.4g}"
    return _gather(design, workers.map(task, workers.split(nodes), label))


def fit_networks(workers: Workers, designs: list[Design], settings: Settings) -> list[Estimate]:
    """Fit several shared designs in one fan-out, so that no worker waits between them."""
    n_nodes = workers.recording.n_nodes
    groups = workers.split(list(range(n_nodes)), n_alike=len(designs))
    jobs = [[(design, node) for node in group] for design in designs for group in groups]
    rows = workers.map(partial(_fit_design, settings), jobs, f"scan of {len(designs)} decays")
    return [_gather(d, rows[k * n_nodes : (k + 1) * n_nodes]) for k, d in enumerate(designs)]


def _gather(design: Design, rows: list[_NodeFit]) -> Estimate:
    theta, log_likelihoods, n_iter, promised = zip(*rows, strict=True)
    network = Network(design, np.array(theta))
    return Estimate(network, float(sum(log_likelihoods)), max(n_iter), np.array(promised))


def _fit_design(
    settings: Settings, recording: Recording, job: list[tuple[Design, int]]
) -> list[_NodeFit]:
    design = job[0][0]
    integrals = design.integrals(recording, 0)
    return _fit_nodes(design, integrals, settings, recording, [(node, None) for _, node in job])


def _fit_nodes(
    design: Design,
    integrals: Floats | None,
    settings: Settings,
    recording: Recording,
    nodes: list[tuple[int, Floats | None]],
) -> list[_NodeFit]:
    penalty = np.zeros(design.n_columns)
    penalty[design.coef_columns] = settings.l1_penalty
    results: list[_NodeFit] = []
    rows = design.rows(recording, [node for node, _ in nodes], integrals)
    for _, start in nodes:
        row = next(rows)
        try:
            solution = maximise(
                row.features,
                row.integrals + penalty[row.columns] * (row.integrals > 0),
                row.offset,
                tol=settings.tol,
                max_iter=settings.max_iter,
                start=None if start is None else start[row.columns],
            )
        except UnexplainedEventError:
            if not settings.searching:
                raise
            results.append((np.zeros(design.n_columns), -np.inf, 0, 0.0))
            continue
        expected = solution.theta @ row.integrals + row.offset * recording.exposure
        theta = np.zeros(design.n_columns)
        theta[row.columns] = solution.theta
        log_likelihood = solution.log_intensities - float(expected)
        results.append((theta, log_likelihood, solution.n_iter, solution.promised))
        del row  # before the next one is built
    return results
