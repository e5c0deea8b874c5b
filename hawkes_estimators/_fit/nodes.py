"""Fit every node of a design."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.clipping import AnyClipper, make_clipper
from .._features.design import Design, Row
from .._features.filters import DROPPED
from .._optimize.newton import UnexplainedEventError, maximise
from .._parallel.workers import Workers
from .._support.typing import Floats
from .negative_binomial import each_counts
from .signed import SignedProblem, deepest

NodeFit = tuple[Floats, float, int, float]  # theta, log-likelihood, steps, last promise


class Settings(NamedTuple):
    tol: float
    max_iter: int
    l1_penalty: float
    searching: bool = False  # then a kernel that cannot explain some event just scores -inf
    nearly_there: bool = False  # whether the start is the maximum for almost the same kernel


class RangeEnd(NamedTuple):
    """One end of the range that is searched for the parameter of this name."""

    name: str
    upper: bool


class Selected(NamedTuple):
    """Of a search that went by the edges that stand out."""

    node_likelihoods: Floats  # less their charges
    error: float  # in the log of the decay: about how far the edges that it left out may bias it
    lenient: bool  # whether the decay is that of a lenient selection


class Estimate(NamedTuple):
    design: Design
    theta: Floats
    node_likelihoods: Floats  # in the logarithm
    n_iter: int
    promised: Floats  # by each node's last step
    leads: Floats | None = None  # of a search's log-likelihood over that of any far time scale
    node_peaks: Floats | None = None  # the best log-likelihood that a search saw for each node
    range_ends: tuple[RangeEnd, ...] = ()  # at which a search stopped
    selected: Selected | None = None

    @property
    def log_likelihood(self) -> float:
        return float(sum(self.node_likelihoods.tolist()))

    def objective(self, settings: Settings) -> float:
        penalised = self.theta[:, self.design.coef_columns].sum()
        return self.log_likelihood - settings.l1_penalty * penalised


def fit_network(
    workers: Workers,
    design: Design,
    settings: Settings,
    start: Floats | None = None,
    *,
    counted: bool = True,
) -> Estimate:
    shared = design.shared and workers.recording.uniform
    integrals = design.integrals(workers.recording, 0) if shared else None
    nodes = [(node, None if start is None else start[node]) for node in range(design.n_nodes)]
    task = partial(fit_nodes, design, integrals, settings)
    return gather(design, workers.map(task, workers.split(nodes), "fit", counted=counted))


def fit_alone(
    recording: Recording, node: int, design: Design, settings: Settings, start: Floats | None = None
) -> Estimate:
    """As `fit_network`, for a network of this one target."""
    job = [(node, None if start is None else start[0])]
    return gather(design, fit_nodes(design, None, settings, recording, job))


def fit_complete_history(
    recording: Recording, node: int, design: Design
) -> tuple[Recording, Floats]:
    """The node's times whose history is known, and its free parameters as fitted to those alone."""
    trusted = design.trusted_time(recording, node).recording
    estimate = fit_alone(trusted, node, design, Settings(1e-8, 100, 0.0, searching=True))
    return trusted, estimate.theta[0, design.free_columns(node)]


def fit_networks(workers: Workers, designs: list[Design], settings: Settings) -> list[Estimate]:
    """Fit several designs in one fan-out, so that no worker waits between them."""
    n_nodes = workers.recording.n_nodes
    groups = workers.split(list(range(n_nodes)), n_alike=len(designs))
    jobs = [[(design, node) for node in group] for design in designs for group in groups]
    rows = workers.map(partial(_fit_design, settings), jobs, f"scan of {len(designs)} kernels")
    return [gather(d, rows[k * n_nodes : (k + 1) * n_nodes]) for k, d in enumerate(designs)]


def gather(design: Design, rows: list[NodeFit]) -> Estimate:
    theta, log_likelihoods, n_iter, promised = zip(*rows, strict=True)
    return Estimate(
        design, np.array(theta), np.array(log_likelihoods), max(n_iter), np.array(promised)
    )


def _fit_design(
    settings: Settings, recording: Recording, job: list[tuple[Design, int]]
) -> list[NodeFit]:
    return fit_nodes(job[0][0], None, settings, recording, [(node, None) for _, node in job])


def fit_nodes(
    design: Design,
    integrals: Floats | None,
    settings: Settings,
    recording: Recording,
    nodes: list[tuple[int, Floats | None]],
) -> list[NodeFit]:
    if design.dispersion is not None:
        return list(_fit_counts(design, settings, recording, nodes))
    results: list[NodeFit] = []
    clippers, group = _clippers(design, recording, [node for node, _ in nodes]), None
    given = integrals is not None
    for node, start in nodes:
        if integrals is None or (not given and group != design.group_of(recording, node)):
            integrals, group = design.integrals(recording, node), design.group_of(recording, node)
        theta, exposure = np.zeros(design.n_columns), recording.of(node).exposure
        features: Any = design.sparse_features(recording, node)
        if features is None:
            (row,) = design.rows(recording, [node], integrals)
        else:
            # The integrals lose what the features do, so that the two errors cancel.
            kept = np.r_[1.0, np.full(design.n_nodes, -np.expm1(-DROPPED))]
            row = Row(features, integrals * kept, 0.0, design.free_columns(node))
        start = None if start is None else start[row.columns]
        try:
            if design.positive:
                solution = _fit_positive(design, row, exposure, settings, start)
                if features is not None and solution[2] > 1 and solution[3] > settings.tol:
                    # The sparse curvature was too rough for this node.
                    row = design.row(recording, node)
                    solution = _fit_positive(design, row, exposure, settings, None)
            else:
                problem = SignedProblem(design, row, next(clippers), exposure)
                lowest = deepest(design, recording, node, row)
                solution = problem.maximise(
                    lowest, *settings[:2], start, nearly_there=settings.nearly_there
                )
        except UnexplainedEventError:
            if not settings.searching:
                raise
            solution = theta[row.columns], -np.inf, 0, 0.0
        theta[row.columns] = solution[0]
        results.append((theta, *solution[1:]))
        del row, features  # before the next ones are built
    return results


def _fit_counts(
    design: Design,
    settings: Settings,
    recording: Recording,
    nodes: list[tuple[int, Floats | None]],
) -> Iterator[NodeFit]:
    """Negative binomial ones. Each node's dispersion follows from its `theta`."""
    group = None
    for (node, start), counts in zip(
        nodes, each_counts(design, recording, [node for node, _ in nodes]), strict=True
    ):
        if group != (group := design.group_of(recording, node)):
            live = design.integrals(recording, node) > 0
        theta, columns = np.zeros(design.n_columns), design.free_columns(node)
        try:
            theta[columns], value, n_iter, promised = counts.maximise(
                _penalties(design, settings)[columns],
                live[columns],
                *settings[:2],
                None if start is None else start[columns],
            )
        except UnexplainedEventError:
            if not settings.searching:
                raise
            value, n_iter, promised = -np.inf, 0, 0.0
        yield theta, value, n_iter, promised


def _penalties(design: Design, settings: Settings) -> Floats:
    penalties = np.zeros(design.n_columns)
    penalties[design.coef_columns] = settings.l1_penalty
    return penalties


def _fit_positive(
    design: Design, row: Row, exposure: float, settings: Settings, start: Floats | None
) -> NodeFit:
    costs = row.integrals + _penalties(design, settings)[row.columns] * (row.integrals > 0)
    theta, log_intensities, n_iter, promised = maximise(
        row.features, costs, row.offset, tol=settings.tol, max_iter=settings.max_iter, start=start
    )
    return (
        theta,
        log_intensities - float(theta @ row.integrals + row.offset * exposure),
        n_iter,
        promised,
    )


def _clippers(design: Design, recording: Recording, nodes: list[int]) -> Iterator[AnyClipper]:
    key = None
    for node in nodes:
        if key != (key := design.group_of(recording, node)):
            clipper = make_clipper(design, recording.events, recording.of(node).spans, node)
        yield clipper
