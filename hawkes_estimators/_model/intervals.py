"""Bound linear combinations of every requested node's parameters, by either method."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._confidence.asymptotic import wald_bounds
from .._confidence.bets import Constraints, exact_constraints
from .._confidence.concentration import RowBounds, Verdict, bound_row, bound_widened
from .._confidence.quadrature import Path
from .._confidence.taylor import has_steep_tangent, taylor_constraints
from .._events.recording import Recording
from .._events.workers import StopSignal, Workers
from .._features.design import Design
from .._support.checks import check_choice, check_count, check_level
from .._support.typing import Floats, Ints
from .._support.warn import warn, warn_of_model
from .state import Fitted

METHODS = ("concentration", "asymptotic")
MISFITS = ("nan", "widen")
SCOPES = ("row", "network", "none")

_BATCH_BYTES = 192e6  # of features and ledgers, for the targets that share a pass through time
_BATCH_TARGETS = 16


class Request(NamedTuple):
    """How to bound."""

    method: str
    eps: float
    simultaneous: str
    misfit: str = "nan"
    test: bool = False  # whether p-values must be sharp even above `eps`


class Bounds(NamedTuple):
    """Each array is (nodes, contrasts). A p-value is below `eps` just when 0 is left out."""

    lower: Floats
    upper: Floats
    p_values: Floats
    rows: dict[int, RowBounds]


class _Target(NamedTuple):
    node: int
    theta: Floats
    eps: float = np.nan
    built: Constraints | None = None


@dataclass(frozen=True)
class _Builder:
    """What a worker needs, beside the events, to build constraints."""

    design: Design
    polyhedron: str
    eps: float
    signal: StopSignal

    def __call__(self, recording: Recording, targets: list[_Target]) -> list[Constraints]:
        missing = [target for target in targets if target.built is None]
        fresh: Iterator[Constraints] = (self._taylor(recording, target) for target in missing)
        if missing and self.polyhedron == "exact":
            nodes = [target.node for target in missing]
            fresh = iter(
                exact_constraints(recording, self.design, nodes, self.eps, self.signal.check)
            )
        return [target.built or next(fresh) for target in targets]

    def is_steep(self, target: _Target, constraints: Constraints) -> bool:
        if self.polyhedron == "exact":
            return False
        theta = target.theta[self.design.free_columns(target.node)]
        return has_steep_tangent(constraints, theta, self.eps)

    def _taylor(self, recording: Recording, target: _Target) -> Constraints:
        path = Path(recording, self.design, target.node, watch=self.signal.check)
        information = "paper" if self.polyhedron == "taylor-paper" else "stable"
        return taylor_constraints(path, target.theta[path.row.columns], self.eps, information)


def edge_contrasts(design: Design, component: Any) -> Floats:
    """(D, P): each source's total effect, or its effect through one kernel."""
    weights = np.ones(len(design.kernels))
    if component is not None:
        if check_count("component", component, least=0) >= len(weights):
            raise ValueError(
                f"component must be None or a kernel's position, 0 to {len(weights) - 1}; "
                f"got {component!r}."
            )
        weights = np.eye(len(weights))[component]
    contrasts = np.zeros((design.n_nodes, design.n_columns))
    contrasts[:, design.coef_columns] = np.kron(np.eye(design.n_nodes), weights)
    return contrasts


def free_contrasts(design: Design, wanted: Floats) -> np.ndarray:
    """(D, Q): whether each contrast involves a parameter that the mask leaves free."""
    involves = (wanted != 0).T
    return np.array([involves[design.free_columns(i)].any(axis=0) for i in range(design.n_nodes)])


def error_rate(fitted: Fitted, level: Any) -> float:
    return 1 - (fitted.level if level is None else check_level("level", level))


def bound(
    workers: Workers, fitted: Fitted, wanted: Floats, nodes: Ints, request: Request
) -> Bounds:
    bounds = bound_quietly(workers, fitted, wanted, nodes, request)
    rows = bounds.rows
    warn_of_empty_sets(fitted, {node: row.verdict for node, row in rows.items() if not row.widened})
    if widened := [node for node, row in rows.items() if row.widened]:
        warn_of_model(
            f"The data reject or nearly reject the model for node(s) "
            f"{fitted.schema.name_nodes(widened)}, so their bounds were widened. They are a guide "
            "to the nearest Hawkes model, with no guarantee."
        )
    _warn_of_steep_tangents(fitted, [node for node, row in rows.items() if row.steep])
    return bounds


def bound_quietly(
    workers: Workers, fitted: Fitted, wanted: Floats, nodes: Ints, request: Request
) -> Bounds:
    method, eps, simultaneous, misfit, _ = request
    check_choice("misfit", misfit, MISFITS)
    check_choice("method", method, METHODS)
    check_choice("simultaneous", simultaneous, SCOPES)
    fitted.require_events("confidence intervals")
    if method == "asymptotic" or fitted.polyhedron != "exact":
        _warn_of_penalty(fitted)
    design, jointly = fitted.design, simultaneous != "none"
    free = free_contrasts(design, wanted)
    shares = (
        free.sum(axis=1) / max(free.sum(), 1) if simultaneous == "network" else np.ones(len(free))
    )
    targets = [
        _Target(node, fitted.theta[node], eps * shares[node], fitted.built.get(node))
        for node in nodes.tolist()
        if free[node].any()
    ]
    if method == "asymptotic":
        task = partial(_wald_rows, design, wanted, jointly)
        rows = workers.map(task, workers.split(targets), "asymptotic intervals")
    else:
        task = partial(_concentration_rows, _builder(workers, fitted), wanted, request)
        rows = workers.map(task, _batches(workers, fitted, targets), "concentration intervals")

    lower, upper, p_values = np.zeros((3, design.n_nodes, len(wanted)))
    p_values += 1
    for target, row in zip(targets, rows, strict=True):
        place = target.node, free[target.node]
        lower[place], upper[place] = row.lower, row.upper
        p_values[place] = np.where(row.p_values >= 1, 1.0, row.p_values / shares[target.node])
    # Rounding must not let a p-value and its interval disagree.
    p_values = np.where(
        lower > 0, np.minimum(p_values, eps * (1 - 1e-12)), np.clip(p_values, eps * (1 + 1e-12), 1)
    )
    by_node = {target.node: row for target, row in zip(targets, rows, strict=True)}
    return Bounds(lower[nodes], upper[nodes], p_values[nodes], by_node)


def build(workers: Workers, fitted: Fitted, nodes: list[int]) -> list[Constraints]:
    if fitted.polyhedron != "exact":
        _warn_of_penalty(fitted)
    targets = [_Target(node, fitted.theta[node]) for node in nodes]
    builder = _builder(workers, fitted)
    built = workers.map(builder, _batches(workers, fitted, targets), "polyhedra")
    steep = [t.node for t, each in zip(targets, built, strict=True) if builder.is_steep(t, each)]
    _warn_of_steep_tangents(fitted, steep)
    return built


def warn_of_empty_sets(fitted: Fitted, verdicts: dict[int, Verdict]) -> None:
    if negative := [node for node, verdict in verdicts.items() if verdict is Verdict.NEGATIVE]:
        warn_of_model(
            f"No nonnegative parameters fit node(s) {fitted.schema.name_nodes(negative)}: their "
            "confidence set is empty, from refractoriness, inhibition or, rarely, chance. Their "
            "bounds are given without the sign constraints; a negative upper bound points to "
            "inhibition."
        )
    if rejected := [node for node, verdict in verdicts.items() if verdict is Verdict.REJECTED]:
        warn_of_model(
            f"The data reject the model for node(s) {fitted.schema.name_nodes(rejected)}: their "
            "confidence set is empty even with negative parameters, so their bounds are NaN. Try "
            'another kernel or a time-varying baseline, or misfit="widen" for approximate bounds.'
        )


def _warn_of_steep_tangents(fitted: Fitted, nodes: list[int]) -> None:
    if nodes:
        warn_of_model(
            "The Taylor approximation breaks down for node(s) "
            f"{fitted.schema.name_nodes(nodes)}, as it does when edges rest "
            'on few events: their intervals may well miss the truth. Use polyhedron="exact".'
        )


def _warn_of_penalty(fitted: Fitted) -> None:
    if fitted.l1_penalty:
        warn(
            "Asymptotic and Taylor intervals are built around the unpenalised maximum, so they are "
            'not valid with l1_penalty > 0. method="concentration" with polyhedron="exact" is.'
        )


def _builder(workers: Workers, fitted: Fitted) -> _Builder:
    return _Builder(fitted.design, fitted.polyhedron, 1 - fitted.level, workers.signal)


def _batches(workers: Workers, fitted: Fitted, targets: list[_Target]) -> list[list[_Target]]:
    design, recording = fitted.design, fitted.recording
    size = 1
    if design.shared and fitted.polyhedron == "exact" and targets:
        n_rounds = -(-len(targets) // (workers.count * _BATCH_TARGETS))
        size = -(-len(targets) // (workers.count * n_rounds))
    counts = np.bincount(recording.nodes, minlength=design.n_nodes)
    costs = 8 * design.n_columns * (counts + 12 * design.n_columns)
    batches: list[list[_Target]] = []
    room = 0.0
    for target in targets:
        if costs[target.node] > room or len(batches[-1]) == size:
            batches.append([])
            room = _BATCH_BYTES
        batches[-1].append(target)
        room -= costs[target.node]
    return batches


def _on_free_columns(design: Design, wanted: Floats, node: int) -> Floats:
    wanted = wanted[:, design.free_columns(node)]
    return np.ascontiguousarray(wanted[wanted.any(axis=1)])


def _wald_rows(
    design: Design, wanted: Floats, jointly: bool, recording: Recording, targets: list[_Target]
) -> list[RowBounds]:
    bounds = []
    no_integrals = np.zeros(design.n_columns)  # they play no part
    rows = design.rows(recording, [target.node for target in targets], no_integrals)
    for node, theta, eps, _ in targets:
        row = next(rows)
        own = _on_free_columns(design, wanted, node)
        bounds.append(wald_bounds(row, theta[row.columns], own, eps, jointly=jointly))
    return bounds


def _concentration_rows(
    builder: _Builder,
    wanted: Floats,
    request: Request,
    recording: Recording,
    targets: list[_Target],
) -> list[RowBounds]:
    bounds = []
    for target, constraints in zip(targets, builder(recording, targets), strict=True):
        builder.signal.check()
        own = _on_free_columns(builder.design, wanted, target.node)
        options = {"jointly": request.simultaneous != "none", "test": request.test}
        if request.misfit == "widen":
            row = bound_widened(constraints, own, target.eps, builder.eps, **options)
        else:
            row = bound_row(constraints, own, target.eps, **options)
        bounds.append(row._replace(steep=builder.is_steep(target, constraints)))
    return bounds
