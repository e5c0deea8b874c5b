"""Bound linear combinations of every requested node's parameters, by either method."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._confidence.asymptotic import wald_bounds
from .._confidence.bets import Constraints, exact_constraints, pass_key
from .._confidence.concentration import RowBounds, Verdict, allow_for, bound_row, bound_widened
from .._confidence.quadrature import Path
from .._confidence.taylor import has_steep_tangent, taylor_constraints
from .._events.recording import Recording
from .._events.workers import Signal, Workers
from .._features.design import Design
from .._features.pieces import Pieces
from .._fit.decay import SHIFT_ERRORS
from .._fit.nodes import Settings, fit_nodes
from .._support.checks import check_choice, check_level
from .._support.typing import Floats, Ints
from .._support.warn import warn, warn_of_model
from .contrasts import Contrasts
from .missed import short_of_input
from .state import Fitted

METHODS = ("concentration", "asymptotic")
MISFITS = ("nan", "widen")
SCOPES = ("row", "network", "none")

_BATCH_BYTES = 192e6  # of features and ledgers, for the targets that share a pass through time
_FEW_EVENTS = 500  # a node
_WORTH_PROCESSES = 8000  # targets times parameters; several times the cost of starting them
_BATCH_TARGETS = 16
_MEMORY_BYTES = 512e6  # of settled bets that a model remembers between calls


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
    theta: Floats  # from here on over its free columns
    shifts: Floats
    eps: float = np.nan
    built: Constraints | None = None
    keep: bool = False  # whether to send its constraints back

    @classmethod
    def of(cls, fitted: Fitted, node: int) -> "_Target":
        columns = fitted.design.free_columns(node)
        shifts = (
            np.zeros((0, len(columns)))
            if fitted.shifts is None
            else fitted.shifts[:, node, columns]
        )
        return cls(node, fitted.theta[node, columns], shifts)


@dataclass(frozen=True)
class _Builder:
    """What a worker needs, beside the events, to build constraints."""

    design: Design
    polyhedron: str
    eps: float
    signal: Signal
    aims: Contrasts | None = None

    def __call__(self, recording: Recording, targets: list[_Target]) -> list[Constraints]:
        missing = [target for target in targets if target.built is None]
        fresh: Iterator[Constraints] = (self._taylor(recording, target) for target in missing)
        if missing and self.polyhedron == "exact":
            nodes = [target.node for target in missing]
            span = recording.of(nodes[0]).exposure

            def watch(pieces: Pieces, plans: list[Any]) -> None:
                self.signal.report(0.8 * len(plans) * pieces.length.sum() / span)

            aims = self.aims and partial(self.aims.on_free_columns, self.design)
            fresh = iter(exact_constraints(recording, self.design, nodes, self.eps, watch, aims))
        return [
            target.built or allow_for(next(fresh), target.shifts, self.eps) for target in targets
        ]

    def is_steep(self, target: _Target, constraints: Constraints) -> bool:
        if self.polyhedron == "exact":
            return False
        return has_steep_tangent(constraints, target.theta, self.eps)

    def _taylor(self, recording: Recording, target: _Target) -> Constraints:
        path = Path(recording, self.design, target.node, watch=self.signal.check)
        information = "paper" if self.polyhedron == "taylor-paper" else "stable"
        return taylor_constraints(path, target.theta, self.eps, information)


def error_rate(fitted: Fitted, level: Any) -> float:
    return 1 - (fitted.level if level is None else check_level("level", level))


def bound(
    workers: Workers, fitted: Fitted, wanted: Contrasts, nodes: Ints, request: Request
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
    workers: Workers, fitted: Fitted, wanted: Contrasts, nodes: Ints, request: Request
) -> Bounds:
    method, eps, simultaneous, misfit, _ = request
    check_choice("misfit", misfit, MISFITS)
    check_choice("method", method, METHODS)
    check_choice("simultaneous", simultaneous, SCOPES)
    fitted.require_events("confidence intervals")
    if method == "asymptotic" or fitted.polyhedron != "exact":
        _warn_of_penalty(fitted)
    design, jointly = fitted.design, simultaneous != "none"
    free = wanted.free(design)
    shares = (
        free.sum(axis=1) / max(free.sum(), 1) if simultaneous == "network" else np.ones(len(free))
    )
    aimed = wanted.aimed and fitted.polyhedron == "exact"
    known = {} if aimed else fitted.remembered | fitted.built
    targets = [
        _Target.of(fitted, node)._replace(eps=eps * shares[node], built=known.get(node))
        for node in nodes.tolist()
        if free[node].any()
    ]
    if method == "asymptotic":
        task = partial(_wald_rows, design, wanted, jointly, short_of_input(fitted))
        rows = workers.map(task, workers.split(targets), "asymptotic intervals")
    else:
        targets = targets if aimed else _mark_to_keep(fitted, targets)
        builder = replace(_builder(workers, fitted), aims=wanted if aimed else None)
        bet = partial(_concentration_rows, builder, wanted, request)
        batches, prefer = _batches(workers, fitted, targets), _kind_of_worker(fitted, targets)
        results = workers.map(bet, batches, "concentration intervals", prefer=prefer)
        rows = [row for row, _ in results]
        fitted.remembered.update(
            (t.node, kept) for t, (_, kept) in zip(targets, results, strict=True) if kept
        )

    lower, upper, p_values = np.zeros((3, design.n_nodes, len(wanted.matrix)))
    p_values += 1
    for target, row in zip(targets, rows, strict=True):
        place = target.node, free[target.node]
        lower[place], upper[place] = row.lower, row.upper
        p_values[place] = np.where(row.p_values >= 1, 1.0, row.p_values / shares[target.node])
    # Rounding must not let a p-value and its interval disagree.
    shown = (lower > 0) | ((upper < 0) & (not design.positive))
    p_values = np.where(
        shown, np.minimum(p_values, eps * (1 - 1e-12)), np.clip(p_values, eps * (1 + 1e-12), 1)
    )
    by_node = {target.node: row for target, row in zip(targets, rows, strict=True)}
    return Bounds(lower[nodes], upper[nodes], p_values[nodes], by_node)


def _mark_to_keep(fitted: Fitted, targets: list[_Target]) -> list[_Target]:
    size, extra = fitted.design.n_columns, fitted.design.n_nodes * (len(fitted.design.kernels) > 1)
    room = int(_MEMORY_BYTES / (24 * size * (size + extra))) - len(fitted.remembered)
    kept = set([target.node for target in targets if target.built is None][: max(room, 0)])
    return [target._replace(keep=target.node in kept) for target in targets]


def build(workers: Workers, fitted: Fitted, nodes: list[int]) -> list[Constraints]:
    if fitted.polyhedron != "exact":
        _warn_of_penalty(fitted)
    targets = [
        _Target.of(fitted, node)._replace(built=fitted.remembered.get(node)) for node in nodes
    ]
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
            "bounds are given without the sign constraints, and do not hold if inhibition ever "
            "silences the node. To measure inhibition, fit with positive=False."
            if fitted.design.positive
            else f"No nonnegative baseline fits node(s) {fitted.schema.name_nodes(negative)}, so "
            "their bounds allow a negative one. Try another kernel."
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


def _kind_of_worker(fitted: Fitted, targets: list[_Target]) -> str:
    """With many nodes and few events the work is planning, for which threads would queue."""
    planning = len(fitted.recording.times) < _FEW_EVENTS * fitted.design.n_nodes
    n_fresh = sum(target.built is None for target in targets)
    return (
        "processes"
        if planning and n_fresh * fitted.design.n_columns > _WORTH_PROCESSES
        else "threads"
    )


def _batches(workers: Workers, fitted: Fitted, targets: list[_Target]) -> list[list[_Target]]:
    design, recording = fitted.design, fitted.recording
    size = 1
    if fitted.polyhedron == "exact" and targets:
        n_rounds = -(-len(targets) // (workers.count * _BATCH_TARGETS))
        size = -(-len(targets) // (workers.count * n_rounds))
    counts = np.bincount(recording.nodes, minlength=design.n_nodes)
    costs = 8 * design.n_columns * (counts + 12 * design.n_columns)
    batches: list[list[_Target]] = []
    room, key = 0.0, None
    for target in targets:
        apart = key != (key := pass_key(recording, design, target.node))
        if apart or costs[target.node] > room or len(batches[-1]) == size:
            batches.append([])
            room = _BATCH_BYTES
        batches[-1].append(target)
        room -= costs[target.node]
    return batches


def _wald_rows(
    design: Design,
    wanted: Contrasts,
    jointly: bool,
    biased: list[int],
    recording: Recording,
    targets: list[_Target],
) -> list[RowBounds]:
    """`biased` nodes are fitted again, on the times whose history is complete."""
    bounds = []
    no_integrals = np.zeros(design.n_columns)  # they play no part
    rows = design.rows(recording, [target.node for target in targets], no_integrals)
    for node, theta, shifts, eps, *_ in targets:
        row = next(rows)
        if node in biased:
            trusted = design.trusted_time(recording, node).recording
            ((refitted, *_),) = fit_nodes(
                design, None, Settings(1e-8, 100, 0.0), trusted, [(node, None)]
            )
            row, theta = design.row(trusted, node), refitted[row.columns]
        own, signs = wanted.on_free_columns(design, node), design.nonnegative(node)
        bounds.append(
            wald_bounds(
                row, theta, own, eps, jointly, nonnegative=signs, shifts=shifts / SHIFT_ERRORS
            )
        )
    return bounds


def _concentration_rows(
    builder: _Builder,
    wanted: Contrasts,
    request: Request,
    recording: Recording,
    targets: list[_Target],
) -> list[tuple[RowBounds, Constraints | None]]:
    bounds = []
    for target, constraints in zip(targets, builder(recording, targets), strict=True):
        builder.signal.check()
        own = wanted.on_free_columns(builder.design, target.node)
        options: dict[str, Any] = {"jointly": request.simultaneous != "none"}
        options["test"] = request.test * target.eps / request.eps
        if request.misfit == "widen":
            row = bound_widened(constraints, own, target.eps, builder.eps, **options)
        else:
            row = bound_row(constraints, own, target.eps, **options)
        row = row._replace(steep=builder.is_steep(target, constraints))
        bounds.append((row, constraints if target.keep else None))
    return bounds
