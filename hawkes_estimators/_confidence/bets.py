"""The exact polyhedron of each target: bet through time, and collect one constraint a bet.

For a predictable bet `h(t) > -1` the wealth

    log M(theta) = sum over the target's events of log(1 + h) - integral of h * lambda_theta dt

has mean at most 1 at the true `theta`, and its logarithm is linear in `theta`.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._events.recording import Recording, Spans
from .._features.design import Design, Row
from .._features.pieces import Pieces, split_into_blocks
from .._support.typing import Bools, Floats, Ints
from .calendar import Calendar
from .guess import Guesser, SignedGuesser
from .runs import Runs, is_crowded
from .settle import Plan
from .strategy import History, Strategy, make_plans

_NUISANCE_SHARE = 0.15  # at most this much of the error rate goes to bets on other than edges
_CONSTANT_BET = -0.5  # caps the total intensity, which keeps the set bounded


class Constraints(NamedTuple):
    """`A @ theta + log_wealth <= -log(eps * shares)`, over a row's free columns.

    Rows `q` and `Q + q` are the bets that bound `contrasts[q] @ theta` from below and above.
    """

    A: Floats
    log_wealth: Floats
    shares: Floats
    contrasts: Floats
    nonnegative: Bools | None = None  # by default all parameters are


class _Bettor:
    def __init__(
        self,
        recording: Recording,
        design: Design,
        calendar: Calendar,
        target: int,
        row: Row,
        eps: float,
        wanted: Floats | None,
    ) -> None:
        self.target, self.row, self.own = target, row, recording.counted_on(target)
        self.contrasts, self.shares = _aims(design, target, wanted)
        self._nonnegative = None if design.positive else design.nonnegative(target)
        guesser = (
            Guesser(row, calendar)
            if design.positive
            else SignedGuesser(row, calendar, design, recording.events, target)
        )
        sums = self.contrasts[len(row.columns) :]
        thresholds = -np.log(eps * self.shares[: len(self.contrasts)])
        self.strategy = Strategy(design, target, row, guesser, sums, thresholds, wanted is not None)

    def constraints(self, exposure: float) -> Constraints:
        row, ledger = self.row, self.strategy.ledger
        normals = np.vstack([ledger.normals[row.columns].T, _CONSTANT_BET * row.integrals])
        normals[np.abs(normals) < 1e-20 * row.integrals] = 0.0  # far below their rounding error
        wins = np.r_[ledger.wins, len(row.features) * np.log1p(_CONSTANT_BET)]
        stakes = np.r_[ledger.stakes, _CONSTANT_BET * exposure]
        log_wealth = wins - row.offset * stakes
        return Constraints(-normals, log_wealth, self.shares, self.contrasts, self._nonnegative)


class _Schedule:
    """The blocks between which some targets' bets are replanned."""

    def __init__(self, recording: Recording, design: Design, targets: list[int]) -> None:
        first, events = targets[0], recording.events
        watched = first if is_crowded(design, first) else -1
        self._spans, blocks = split_into_blocks(recording, design.timeline, watched)
        by_block = design.block_integrals(events, self._spans, blocks, first)
        self.before = np.vstack([np.zeros(design.n_columns), np.cumsum(by_block, axis=0)])
        self._edges = np.searchsorted(blocks, np.arange(blocks.max(initial=-1) + 2))
        opens, closes = self._spans.take(self._edges[:-1]), self._spans.take(self._edges[1:] - 1)
        ends = opens.sequence, opens.start, closes.sequence, closes.end
        self.limits = list(zip(*ends, strict=True))
        self.opening = events.locate(opens.sequence, opens.start, after=True)
        self._sizes = _running_moments(design.weighted(events).marks, self.opening)
        self._counts = {
            t: recording.counted_on(t).searchsorted(self.opening).tolist() for t in targets
        }

    def spans(self, block: int) -> Spans:
        return self._spans.take(slice(*self._edges[block : block + 2]))

    def history(self, target: int, block: int) -> History:
        return History(self._counts[target][block], self.before[block], self._sizes[block])


def pass_key(recording: Recording, design: Design, target: int) -> tuple[object, ...]:
    """Targets with equal keys can share one pass through time."""
    if not design.shared:
        return (target,)
    if recording.uniform or recording.observed is None:
        return None, recording.observed is None or not len(design.sources(target))
    groups = recording.observed.group_of
    return groups[target], frozenset(groups[design.sources(target)].tolist())


def exact_constraints(
    recording: Recording,
    design: Design,
    targets: list[int],
    eps: float,
    watch: Callable[[Pieces, list[Plan | None]], None] | None = None,
    wanted: Callable[[int], Floats] | None = None,
) -> list[Constraints]:
    """Bet on targets that have one `pass_key`, with stakes suited to the error rate `eps`.

    `watch` sees each run of pieces, with the plans in force, before it is settled. `wanted` gives
    the contrasts that a target's bets should aim at, in place of its edges.
    """
    first, crowded = targets[0], is_crowded(design, targets[0])
    recording = design.trusted_time(recording, first).recording
    calendar, runs = Calendar(design, recording.spans), Runs(design, recording.events, first)
    everyone, users = [], defaultdict(list)
    # In a crowded network each target has blocks of its own, most of which others have too.
    for group in [[target] for target in targets] if crowded else [targets]:
        schedule = _Schedule(recording, design, group)
        rows = design.rows(recording, group, schedule.before[-1])
        for target, row in zip(group, rows, strict=True):
            aims = wanted and wanted(target)
            bettor = _Bettor(recording, design, calendar, target, row, eps, aims)
            everyone.append(bettor)
            for block, limits in enumerate(schedule.limits):
                users[limits].append((bettor, schedule, block))
    for limits in sorted(users):
        date, bettors = calendar.date(*limits[:2]), [bettor for bettor, *_ in users[limits]]
        histories = [own.history(bettor.target, block) for bettor, own, block in users[limits]]
        plans = make_plans([bettor.strategy for bettor in bettors], calendar, date, histories)
        _, schedule, block = users[limits][0]
        if not ((known := schedule.opening[block]) and date.elapsed.time):
            continue
        for pieces, run in runs.through(schedule.spans(block), date.elapsed.time, known):
            if watch is not None:
                watch(pieces, plans)
            for bettor, plan in zip(bettors, plans, strict=True):
                if plan is not None:
                    run.settle(plan, pieces.hits(bettor.own), bettor.strategy.ledger)
    return [bettor.constraints(recording.exposure) for bettor in everyone]


def _running_moments(weights: Floats | None, counts: Ints) -> list[tuple[float, float]]:
    """The mean and mean square of the first `counts` weights."""
    if weights is None:
        return [(1.0, 1.0)] * len(counts)
    counts = np.maximum(counts, 1)
    return list(zip(*(np.cumsum(weights**k)[counts - 1] / counts for k in (1, 2)), strict=True))


def _aims(design: Design, target: int, wanted: Floats | None = None) -> tuple[Floats, Floats]:
    """What to bound, over the free columns, and each bet's share of the error rate."""
    columns = design.free_columns(target)
    contrasts = np.eye(len(columns))
    on_edge = (columns >= design.coef_columns.start) & (columns < design.coef_columns.stop)
    priority, n_kernels = on_edge.astype(float), len(design.kernels)
    if wanted is not None:
        contrasts = np.vstack([contrasts, wanted])
        priority = np.r_[0 * priority, np.ones(len(wanted))]
    elif n_kernels > 1:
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
