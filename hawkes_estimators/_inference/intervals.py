"""Bound linear combinations of every requested node's parameters, by any method."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import compress, groupby
from typing import Any, NamedTuple

import numpy as np

from .._confidence.bets import pass_key
from .._confidence.concentration import RowBounds, Verdict
from .._confidence.constraints import Constraints
from .._confidence.kernel_error import hull
from .._diagnostics.background import uneven_background
from .._diagnostics.clusters import too_few_clusters, uneven_clusters
from .._diagnostics.findings import Finding
from .._diagnostics.missed import after_holes, short_of_input
from .._diagnostics.verdicts import (
    misfits,
    singular_information,
    steep_tangents,
    warn_of_intervals,
    warn_of_penalty,
)
from .._events.clusters import Clusters
from .._model.contrasts import Contrasts
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._support.checks import check_choice, check_level
from .._support.edge_table import CORRECTIONS
from .._support.typing import Bools, Floats, Ints
from .fitted_kernels import Allowance, allowances, kernel_findings
from .large_networks import MEMORY_BYTES, is_shared, map_shared
from .robust import clusters_of, with_kernel_moves
from .rows import Builder, ConcentrationRows, Target, WaldRows

METHODS = ("concentration", "asymptotic", "robust")
MISFITS = ("nan", "widen")
SCOPES = ("row", "network", "none")

_BATCH_BYTES = 192e6  # of features and ledgers, for the targets that share a pass through time
_FEW_EVENTS = 500  # a node
_WORTH_PROCESSES = 8000  # targets times parameters; several times the cost of starting them
_BATCH_TARGETS = 16
# A row's asymptotic bounds ignore the error of one shared decay while that would widen none of
# them by this share. They are then those of every release.
_TOLERATED = 0.1


class Request(NamedTuple):
    """How to bound."""

    method: str
    eps: float
    simultaneous: str
    misfit: str = "nan"
    test: bool = False  # whether p-values must be sharp even above `eps`
    for_difference: bool = False  # then rows hold what `_confidence.difference` needs

    def for_tests(self, correction: Any) -> "Request":
        """With p-values, and with the scope that this correction for many tests needs."""
        is_joint = check_choice("correction", correction, CORRECTIONS) == "fwer"
        return self._replace(simultaneous="network" if is_joint else "none", test=True)


class Bounds(NamedTuple):
    """Each array is (nodes, contrasts). A p-value is below `eps` just when 0 is left out."""

    lower: Floats
    upper: Floats
    p_values: Floats
    rows: dict[int, RowBounds]
    allowed: dict[int, Allowance]
    method: str
    clusters: Clusters | None


def error_rate(fitted: Fitted, level: Any) -> float:
    return 1 - (fitted.level if level is None else check_level("level", level))


def bound(
    workers: Workers, fitted: Fitted, wanted: Contrasts, nodes: Ints, request: Request
) -> Bounds:
    bounds = bound_quietly(workers, fitted, wanted, nodes, request)
    warn_of_bounds(fitted, wanted, bounds)
    return bounds


def warn_of_bounds(
    fitted: Fitted,
    wanted: Contrasts,
    bounds: Bounds,
    false_edges: Finding | None = None,
    whose: str = "",
) -> None:
    """`whose` names the model, where there are two."""
    if bounds.method != "concentration" or fitted.polyhedron != "exact":
        warn_of_penalty(fitted)
    rows = bounds.rows.items()
    unshared, unidentified = kernel_findings(fitted, bounds.allowed, wanted.remake is not None)
    dof = min((row.wald.dof.min() for _, row in rows if row.wald), default=np.inf)
    states = [
        too_few_clusters(bounds.clusters),
        steep_tangents(fitted, [node for node, row in rows if row.steep]),
        *misfits(fitted, {node: (row.verdict, row.widened) for node, row in rows}),
        unidentified,
        singular_information(fitted, [node for node, row in rows if row.singular]),
        uneven_clusters(fitted, bounds.clusters, dof),
    ]
    if bounds.clusters is not None:  # these are of the nearest model, whether or not it is right
        unshared = None
        if "robust" in fitted.misfit_cause or not false_edges:
            fitted = replace(fitted, misfit_cause="")
    if unshared and not false_edges:  # nodes disagree on a kernel that has to follow the rates
        false_edges = uneven_background(fitted)
    warn_of_intervals(fitted, [false_edges, unshared], states, whose)


def bound_quietly(
    workers: Workers, fitted: Fitted, wanted: Contrasts, nodes: Ints, request: Request
) -> Bounds:
    method, eps, simultaneous, misfit, *_ = request
    check_choice("misfit", misfit, MISFITS)
    check_choice("method", method, METHODS)
    check_choice("simultaneous", simultaneous, SCOPES)
    fitted.require_events("confidence intervals")
    clusters = clusters_of(fitted) if method == "robust" else None
    design, free = fitted.design, wanted.free(fitted.design)
    shares = node_shares(free, simultaneous)
    rates = {node: eps * shares[node] for node in nodes.tolist() if free[node].any()}
    allowed = allowances(workers, fitted, rates, eps, wanted.remake is not None)
    targets = list_targets(fitted, rates, allowed, borrow=method == "concentration")
    if clusters is not None:
        targets = with_kernel_moves(workers, fitted, clusters, wanted, allowed, targets)
    biased = short_of_input(fitted)
    refitted = biased
    if fitted.recording.step and (design.dispersion is not None or clusters is not None):
        refitted = sorted({*biased, *after_holes(fitted)})  # even one such step sways the errors
    bound_all = _concentration if method == "concentration" else partial(_wald, refitted, clusters)
    by_kernel = defaultdict(list)
    for target, row in zip(
        targets, bound_all(workers, fitted, wanted, request, targets), strict=True
    ):
        by_kernel[target.node].append(row)

    rows, estimates = {}, wanted.estimates(fitted.theta, np.arange(design.n_nodes))
    for node in rates:
        row = rows[node] = hull(by_kernel[node])
        if not (fitted.l1_penalty or node in biased or row.verdict is Verdict.NEGATIVE):
            # In those three cases a warning says why an estimate may lie outside.
            rows[node] = _stretched(row, estimates[node, free[node]])
    lower, upper, p_values = tabulate(rows, free, shares, eps, design.positive)[:, nodes]
    return Bounds(lower, upper, p_values, rows, allowed, method, clusters)


def node_shares(free: Bools, simultaneous: str) -> Floats:
    """Of the error rate, given which contrasts, (nodes, contrasts), are free."""
    if simultaneous == "network":
        return free.sum(axis=1) / max(free.sum(), 1)
    return np.ones(len(free))


def tabulate(
    rows: dict[int, RowBounds], free: Bools, shares: Floats, eps: float, positive: bool
) -> Floats:
    """(3, nodes, contrasts): lower bounds, upper bounds and p-values."""
    lower, upper, p_values = np.zeros((3, *free.shape))
    p_values += 1
    for node, row in rows.items():
        place = node, free[node]
        lower[place], upper[place] = row.lower, row.upper
        p_values[place] = np.where(row.p_values >= 1, 1.0, row.p_values / shares[node])
    # Rounding must not let a p-value and its interval disagree.
    shown = (lower > 0) | ((upper < 0) & (not positive))
    p_values = np.where(
        shown, np.minimum(p_values, eps * (1 - 1e-12)), np.clip(p_values, eps * (1 + 1e-12), 1)
    )
    return np.array([lower, upper, p_values])


def _stretched(row: RowBounds, estimates: Floats) -> RowBounds:
    return row._replace(
        lower=np.minimum(row.lower, estimates),
        upper=np.maximum(row.upper, estimates),
        p_values=np.where(
            (estimates == 0) & ((row.lower > 0) | (row.upper < 0)), 1.0, row.p_values
        ),
    )


def list_targets(
    fitted: Fitted, rates: dict[int, float], allowed: dict[int, Allowance], *, borrow: bool
) -> list[Target]:
    """Each node under the fitted kernel, then under each rival that cannot `borrow` its bets."""
    design, own, rivals = fitted.design, [], defaultdict(list)
    for node, eps in rates.items():
        shifts, listed = allowed[node].shifts, allowed[node].rivals
        alike = tuple(each for each in listed if borrow and each.shift is not None)
        theta = fitted.theta[node, design.free_columns(node)]
        own.append(Target(node, design, theta, eps, None, shifts, alike))
        for each in listed:
            if not borrow or each.shift is None:
                rivals[each.design].append(Target(node, each.design, each.theta, eps, each.drop))
    return own + [target for group in rivals.values() for target in group]


def _wald(
    refitted: list[int],
    clusters: Clusters | None,
    workers: Workers,
    fitted: Fitted,
    wanted: Contrasts,
    request: Request,
    targets: list[Target],
) -> list[RowBounds]:
    search, jointly = fitted.search, request.simultaneous != "none"
    tolerated = _TOLERATED if search and search.is_one_decay else 0.0
    options = tolerated, request.for_difference, clusters, fitted.network.dispersion
    groups = [list(group) for _, group in groupby(targets, lambda target: target.design)]
    jobs = [job for group in groups for job in workers.split(group, len(groups))]
    task = WaldRows(wanted, jointly, refitted, *options)
    return workers.map(task, jobs, f"{request.method} intervals")


def _concentration(
    workers: Workers, fitted: Fitted, wanted: Contrasts, request: Request, targets: list[Target]
) -> list[RowBounds]:
    builder = make_builder(workers, fitted)
    if wanted.aimed and fitted.polyhedron == "exact":
        builder = replace(builder, contrasts=wanted)
    else:
        targets = _recall(fitted, targets)
    options = request.simultaneous != "none", request.misfit == "widen", request.test / request.eps
    task = ConcentrationRows(builder, wanted, *options, request.for_difference)
    results = _map_rows(workers, fitted, task, targets, "concentration intervals")
    fitted.remembered.update(
        ((t.design, t.node), kept) for t, (_, kept) in zip(targets, results, strict=True) if kept
    )
    return [row for row, _ in results]


def build(workers: Workers, fitted: Fitted, targets: list[Target]) -> list[Constraints]:
    builder = make_builder(workers, fitted)
    return _map_rows(workers, fitted, builder, _recall(fitted, targets), "polyhedra")


def _map_rows(
    workers: Workers, fitted: Fitted, task: Any, targets: list[Target], label: str
) -> list[Any]:
    """Run `task` on batches of the targets. Those of a large network first share their bets."""
    shared = [is_shared(fitted, target) for target in targets]
    together = iter(map_shared(workers, fitted, task, list(compress(targets, shared)), label))
    alone = [target for target, flag in zip(targets, shared, strict=True) if not flag]
    batches, kind = _batches(workers, fitted, alone), _kind_of_worker(fitted, alone)
    apart = iter(workers.map(task, batches, label, prefer=kind) if alone else [])
    return [next(together if flag else apart) for flag in shared]


def make_builder(workers: Workers, fitted: Fitted) -> Builder:
    return Builder(fitted.polyhedron, 1 - fitted.level, bool(fitted.l1_penalty), workers.signal)


def _recall(fitted: Fitted, targets: list[Target]) -> list[Target]:
    """Attach the constraints that are known, and mark as many others to be kept as fit."""
    design, recalled = fitted.design, []
    known = fitted.remembered | {(design, node): each for node, each in fitted.built.items()}
    size, extra = design.n_columns, design.n_nodes * (len(design.kernels) > 1)
    room = int(MEMORY_BYTES / (24 * size * (size + extra))) - len(fitted.remembered)
    for target in targets:
        built = known.get((target.design, target.node))
        fresh = built is None and not is_shared(fitted, target)
        room -= fresh
        keep = fresh and room >= 0
        recalled.append(target._replace(built=built, keep=keep))
    return recalled


def _kind_of_worker(fitted: Fitted, targets: list[Target]) -> str:
    """With many nodes and few events the work is planning, for which threads would queue."""
    planning = len(fitted.recording.times) < _FEW_EVENTS * fitted.design.n_nodes
    n_fresh = sum(target.built is None for target in targets)
    return (
        "processes"
        if planning and n_fresh * fitted.design.n_columns > _WORTH_PROCESSES
        else "threads"
    )


def _batches(workers: Workers, fitted: Fitted, targets: list[Target]) -> list[list[Target]]:
    design, recording = fitted.design, fitted.recording
    size = 1
    if fitted.polyhedron == "exact" and targets:
        n_rounds = -(-len(targets) // (workers.count * _BATCH_TARGETS))
        size = -(-len(targets) // (workers.count * n_rounds))
    counts = np.bincount(recording.nodes, minlength=design.n_nodes)
    costs = 8 * design.n_columns * (counts + 12 * design.n_columns)
    batches: list[list[Target]] = []
    room, key = 0.0, None
    for target in targets:
        apart = key != (key := (target.design, pass_key(recording, target.design, target.node)))
        if apart or costs[target.node] > room or len(batches[-1]) == size:
            batches.append([])
            room = _BATCH_BYTES
        batches[-1].append(target)
        room -= costs[target.node]
    return batches
