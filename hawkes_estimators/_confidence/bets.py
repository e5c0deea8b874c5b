"""The exact polyhedron of each target: bet through time, and collect one constraint a bet.

For a predictable bet `h(t) > -1` the wealth

    log M(theta) = sum over the target's events of log(1 + h) - integral of h * lambda_theta dt

has mean at most 1 at the true `theta`, and its logarithm is linear in `theta`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.design import Design, Row
from .._features.pieces import Cutter, Pieces, each_block, split_into_blocks
from .._support.typing import Floats
from .recursion import ExponentialRun
from .settle import DenseRun, Ledger, Plan
from .strategy import Calendar, Strategy

_NUISANCE_SHARE = 0.15  # at most this much of the error rate goes to bets on other than edges
_CONSTANT_BET = -0.5  # caps the total intensity, which keeps the set bounded
_WORTH_COMPILING = 20_000  # events times nodes; below it the recursion gains less than it costs


class Constraints(NamedTuple):
    """`A @ theta + log_wealth <= -log(eps * shares)`, over a row's free columns.

    Rows `q` and `Q + q` are the bets that bound `contrasts[q] @ theta` from below and above.
    """

    A: Floats
    log_wealth: Floats
    shares: Floats
    contrasts: Floats


class _Bettor:
    def __init__(
        self, recording: Recording, design: Design, target: int, row: Row, eps: float
    ) -> None:
        self.target = target
        self.row = row
        self.contrasts, self.shares = _aims(design, target)
        thresholds = -np.log(eps * self.shares[:-1])
        self.strategy = Strategy(design, target, self.row, self.contrasts, thresholds)
        self.ledger = Ledger.empty(design.n_columns, len(thresholds))
        self._own = recording.counted_on(target)

    def plan(self, known: int, integrals: Floats, calendar: Calendar) -> Plan | None:
        n_events = int(np.searchsorted(self._own, known))
        return self.strategy.plan(n_events, integrals, calendar, self.ledger)

    def constraints(self, exposure: float) -> Constraints:
        row, ledger = self.row, self.ledger
        normals = np.vstack([ledger.normals[row.columns].T, _CONSTANT_BET * row.integrals])
        wins = np.r_[ledger.wins, len(row.features) * np.log1p(_CONSTANT_BET)]
        stakes = np.r_[ledger.stakes, _CONSTANT_BET * exposure]
        return Constraints(-normals, wins - row.offset * stakes, self.shares, self.contrasts)


def exact_constraints(
    recording: Recording,
    design: Design,
    targets: list[int],
    eps: float,
    watch: Callable[[Pieces, list[Plan | None]], None] | None = None,
) -> list[Constraints]:
    """Bet on targets that share their features, with stakes suited to the error rate `eps`.

    `watch` sees each run of pieces, with the plans in force, before it is settled.
    """
    events, decay = recording.events, design.plain_decay
    if design.n_baseline > 1 or len(events.times) * design.n_nodes < _WORTH_COMPILING:
        decay = None
    spans, blocks = split_into_blocks(recording)
    by_block = design.block_integrals(events, spans, blocks, targets[0])
    before = np.vstack([np.zeros(design.n_columns), np.cumsum(by_block, axis=0)])
    bettors = [
        _Bettor(recording, design, target, row, eps)
        for target, row in zip(targets, design.rows(recording, targets, before[-1]), strict=True)
    ]
    cutter = Cutter(events, design.terms(targets[0]), design.chunk_rows)
    reader = design.reader(events, targets[0])
    elapsed = np.zeros(len(design.bins))
    for own, integrals in zip(each_block(spans, blocks), before, strict=False):
        known = int(events.locate(own.sequence[:1], own.start[:1], after=True)[0])
        calendar = Calendar.at(recording.spans, len(elapsed), elapsed)
        plans = [bettor.plan(known, integrals, calendar) for bettor in bettors]
        if known and elapsed.any():
            # Averaging over twice the mean gap between events matches the lags that pieces reach.
            for pieces in cutter.cut(own, 2 * elapsed.sum() / known):
                if watch is not None:
                    watch(pieces, plans)
                run = (
                    ExponentialRun(pieces, reader, events, decay)
                    if decay is not None
                    else DenseRun(pieces, reader)
                )
                for bettor, plan in zip(bettors, plans, strict=True):
                    if plan is not None:
                        run.settle(plan, pieces.hits(events.nodes, bettor.target), bettor.ledger)
        elapsed = elapsed + np.bincount(own.bin, own.end - own.start, len(elapsed))
    return [bettor.constraints(recording.exposure) for bettor in bettors]


def _aims(design: Design, target: int) -> tuple[Floats, Floats]:
    """What to bound, over the free columns, and each bet's share of the error rate."""
    columns = design.free_columns(target)
    contrasts = np.eye(len(columns))
    on_edge = (columns >= design.coef_columns.start) & (columns < design.coef_columns.stop)
    priority, n_kernels = on_edge.astype(float), len(design.kernels)
    if n_kernels > 1:
        # `coef_` is the sum over kernels, so it gets twice the share of all its parts.
        sums = (
            contrasts[on_edge].reshape(on_edge.sum() // n_kernels, n_kernels, len(columns)).sum(1)
        )
        contrasts = np.vstack([contrasts, sums])
        priority = np.r_[priority, np.full(len(sums), 2.0 * n_kernels)]
    priority = np.r_[priority, priority, 0.0]
    is_nuisance = priority == 0
    if is_nuisance.all():
        return contrasts, np.full(len(priority), 1 / len(priority))
    nuisance = min(is_nuisance.mean(), _NUISANCE_SHARE)
    shares = (1 - nuisance) * priority / priority.sum() + nuisance * is_nuisance / is_nuisance.sum()
    return contrasts, shares
