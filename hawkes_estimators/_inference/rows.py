"""The tasks that workers run to bound a batch of targets, each under one kernel."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._confidence.asymptotic import wald_bounds
from .._confidence.concentration import RowBounds, Verdict, bound_row, common_eps, judge
from .._confidence.constraints import Constraints
from .._confidence.kernel_error import allow_for, as_rival, hull, merge_alike
from .._confidence.quadrature import Path
from .._confidence.sandwich import sandwich
from .._confidence.sets import exact_constraints
from .._confidence.taylor import has_steep_tangent, taylor_constraints
from .._events.clusters import Clusters
from .._events.recording import Recording
from .._features.design import Design, Row
from .._fit.by_cluster import Parts, parts_at
from .._fit.negative_binomial import rows_at
from .._fit.nodes import fit_complete_history
from .._fit.plausible import Rival
from .._fit.profile import SHIFT_ERRORS
from .._model.contrasts import Contrasts
from .._parallel.workers import Signal
from .._shared_bets import bounds as shared
from .._shared_bets.accounts import Account
from .._support.typing import Floats

_BETTING_WORK = 0.8  # of a row's, as progress counts it


class Target(NamedTuple):
    """A node under the fitted kernel, or under a rival: one that the data cannot rule out.

    Arrays are over its free columns.
    """

    node: int
    design: Design
    theta: Floats
    eps: float
    drop: float | None = None  # of a rival's log-likelihood
    shifts: Floats | None = None  # (S, P): moves of `theta` along a narrow peak of kernels
    alike: tuple[Rival, ...] = ()  # rivals so close that they reuse its bets, shifted
    built: Constraints | None = None  # from an earlier call
    account: Account | None = None  # of shared bets, in place of those
    keep: bool = False  # whether to send its constraints back
    kernel_moves: Floats | float = 0.0  # as `sandwich` takes them


@dataclass(frozen=True)
class Builder:
    """What a worker needs, beside the events, to build the constraints of one batch."""

    polyhedron: str
    eps: float
    penalised: bool
    signal: Signal
    contrasts: Contrasts | None = None  # for the bets to bound, in place of the edges

    def __call__(self, recording: Recording, targets: list[Target]) -> list[Constraints]:
        targets = [
            each._replace(built=each.account.constraints(each.theta)) if each.account else each
            for each in targets
        ]
        design, missing = targets[0].design, [each for each in targets if each.built is None]
        if missing and self.polyhedron == "exact":
            fresh = exact_constraints(
                recording,
                design,
                {each.node: each.theta for each in missing},
                self.eps,
                refit=self.penalised or recording.observed is not None,
                rival=targets[0].drop is not None,
                wanted=self.contrasts and partial(self.contrasts.on_free_columns, design),
                signal=self.signal,
                work=_BETTING_WORK,
            )
        else:
            fresh = [self._taylor(recording, each) for each in missing]
        return [target.built or fresh.pop(0) for target in targets]

    def is_steep(self, target: Target, constraints: Constraints) -> bool:
        return self.polyhedron != "exact" and has_steep_tangent(constraints, target.theta, self.eps)

    def _taylor(self, recording: Recording, target: Target) -> Constraints:
        path = Path(recording, target.design, target.node, watch=self.signal.check)
        information = "paper" if self.polyhedron == "taylor-paper" else "stable"
        return taylor_constraints(path, target.theta, self.eps, information)


class Judged(NamedTuple):
    """The set to report, and the kernel that it belongs to."""

    design: Design
    constraints: Constraints
    verdict: Verdict = Verdict.FITS
    widened: bool = False


def judged_sets(
    target: Target,
    built: Constraints,
    eps: float,
    fitted_eps: float,
    widen: bool = False,
    moving: bool = False,
) -> list[Judged]:
    """The target's own set, enlarged to hold those of its `alike` rivals.

    If the contrasts are `moving`, as effects at chosen lags move with the kernel, each of those
    rivals has a set of its own instead, after the target's.
    """
    built = built.valid_at(eps)
    if target.drop is not None:
        return [Judged(target.design, as_rival(built, eps, target.drop))]
    built = allow_for(built, target.shifts, fitted_eps)
    judged = shared.judge if shared.holds(built) else judge
    own = Judged(target.design, *judged(built, eps, fitted_eps, widen))
    if own.verdict is Verdict.REJECTED and not widen:
        return [own]
    if not moving:
        drops, shifts = [each.drop for each in target.alike], [each.shift for each in target.alike]
        return [own._replace(constraints=merge_alike(own.constraints, eps, drops, shifts))]
    return [own] + [
        Judged(each.design, as_rival(own.constraints, eps, each.drop, each.shift), own.verdict)
        for each in target.alike
    ]


@dataclass(frozen=True)
class ConcentrationRows:
    builder: Builder
    wanted: Contrasts
    jointly: bool
    widen: bool
    test: float  # p-values are sharp up to this many times each target's error rate
    with_duals: bool

    def __call__(
        self, recording: Recording, targets: list[Target]
    ) -> list[tuple[RowBounds, Constraints | None]]:
        results = []
        for target, built in zip(targets, self.builder(recording, targets), strict=True):
            row = self._bound(target, built)
            if self.test and built.fallback is not None and (row.p_values < target.eps).any():
                # A signed set proves nothing below its own error rate; the wider one takes over.
                smaller = self._bound(target, built.fallback).p_values
                row = row._replace(p_values=np.fmin(row.p_values, smaller))
            row = row._replace(steep=self.builder.is_steep(target, built))
            results.append((row, built if target.keep else None))
        return results

    def _bound(self, target: Target, built: Constraints) -> RowBounds:
        eps, jointly, moving = target.eps, self.jointly, self.wanted.remake is not None
        sets = judged_sets(
            target, built, common_eps(eps, jointly), self.builder.eps, self.widen, moving
        )
        rows = []
        for design, constraints, verdict, widened in sets:
            self.builder.signal.check()
            own = self.wanted.sparse_on_free_columns(design, target.node)
            options = {"jointly": jointly, "with_duals": self.with_duals}
            if shared.holds(constraints):
                row = shared.bound_row(constraints, own, eps, verdict, **options)
            else:
                test = self.test * eps
                row = bound_row(constraints, own.toarray(), eps, verdict, test=test, **options)
            rows.append(row._replace(widened=widened))
        return hull(rows)


@dataclass(frozen=True)
class WaldRows:
    """Asymptotic bounds; or with `clusters`, robust ones."""

    wanted: Contrasts
    jointly: bool
    refitted: list[int]  # nodes that are fitted again, on the times whose history is complete
    tolerated: float
    for_difference: bool
    clusters: Clusters | None
    dispersion: Floats | None

    def __call__(self, recording: Recording, targets: list[Target]) -> list[RowBounds]:
        bounds, design = [], targets[0].design
        rows = self._rows(design, recording, {target.node: target.theta for target in targets})
        for target, (row, parts) in zip(targets, rows, strict=True):
            node, theta = target.node, target.theta
            if node in self.refitted:
                trusted, theta = fit_complete_history(recording, node, design)
                ((row, parts),) = self._rows(design, trusted, {node: theta})
            shifts = np.zeros((0, len(theta))) if target.shifts is None else target.shifts
            wanted, robust = self.wanted.sparse_on_free_columns(design, node), None
            if parts is not None and self.clusters is not None:
                serial = not self.clusters.by_sequence
                robust = partial(
                    sandwich, parts, theta, wanted.toarray(), target.kernel_moves, serial
                )
            bounds.append(
                wald_bounds(
                    row,
                    theta,
                    wanted,
                    target.eps,
                    self.jointly,
                    nonnegative=design.nonnegative(node),
                    shifts=shifts / SHIFT_ERRORS,
                    tolerated=self.tolerated,
                    drop=target.drop or 0.0,
                    robust=robust,
                    for_difference=self.for_difference,
                )
            )
        return bounds

    def _rows(
        self, design: Design, recording: Recording, thetas: dict[int, Floats]
    ) -> Iterator[tuple[Row, Parts | None]]:
        if self.clusters is None:
            return ((row, None) for row in rows_at(design, recording, thetas))
        every = parts_at(design, recording, self.clusters, thetas, self.dispersion)
        return ((parts.row, parts) for parts in every)
