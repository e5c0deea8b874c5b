"""Bet through time for each target, and collect one constraint a bet.

For a predictable bet `h(t) > -1` the wealth

    log M(theta) = sum over the target's events of log(1 + h) - integral of h * lambda_theta dt

has mean at most 1 at the true `theta`, and its logarithm is linear in `theta`. This is
Theorem 3.3 of the paper, with `z' x / lambda = log(1 + h)`.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from .._events.recording import Recording, Spans
from .._features.design import Design, Row
from .._features.pieces import Pieces, split_into_blocks
from .._fit.negative_binomial import each_counts
from .._support.typing import Floats, Ints
from .constraints import PLUG_IN_SHARE, Constraints, flushed
from .dispersed import Odds
from .pilot import PilotEstimator, SignedPilotEstimator
from .runs import Runs, is_large_network
from .stake_grid import GridBets, GridPlayer, plan_grids
from .strategy import History, Player, Strategy, make_plans
from .wealth import DenseRun, Plan
from .window import Window

_NUISANCE_SHARE = 0.15  # at most this much of the error rate goes to bets on other than edges
CONSTANT_BET = -0.5  # caps the total intensity, which keeps the set bounded


Plans = dict[int, Plan | None]  # by target
Watch = Callable[[Pieces, Plans], None]


class _Schedule:
    """The blocks between which some targets' bets are replanned."""

    def __init__(self, recording: Recording, design: Design, targets: list[int]) -> None:
        first, events = targets[0], recording.events
        watched = first if is_large_network(design, first) else -1
        self._spans, blocks = split_into_blocks(recording, design.timeline, watched)
        by_block = design.block_integrals(events, self._spans, blocks, first)
        # (blocks + 1, columns): the features' integrals up to the start of each block.
        self.before = np.vstack([np.zeros(design.n_columns), np.cumsum(by_block, axis=0)])
        self._edges = np.searchsorted(blocks, np.arange(blocks.max(initial=-1) + 2))
        opens, closes = self._spans.take(self._edges[:-1]), self._spans.take(self._edges[1:] - 1)
        ends = opens.sequence, opens.start, closes.sequence, closes.end
        self.limits = list(zip(*ends, strict=True))
        self.opening = events.locate(opens.sequence, opens.start, after=True)
        self._mark_moments = _running_moments(design.weighted(events).marks, self.opening)
        self._counts = {
            t: recording.counted_on(t).searchsorted(self.opening).tolist() for t in targets
        }

    def spans(self, block: int) -> Spans:
        return self._spans.take(slice(*self._edges[block : block + 2]))

    def history(self, target: int, block: int) -> History:
        return History(self._counts[target][block], self.before[block], self._mark_moments[block])


def pass_key(recording: Recording, design: Design, target: int) -> tuple[object, ...]:
    """Targets with equal keys can share one pass through time."""
    if not design.shared:
        return (target,)
    if recording.uniform or recording.observed is None:
        return None, recording.observed is None or not len(design.sources(target))
    groups = recording.observed.group_of
    return groups[target], frozenset(groups[design.sources(target)].tolist())


class Game:
    """Plays bets through time, for targets that have one `pass_key`."""

    def __init__(self, recording: Recording, design: Design, targets: list[int]) -> None:
        self.design, self.targets = design, targets
        self.recording = recording = design.trusted_time(recording, targets[0]).recording
        self._window = Window(design, recording.spans)
        self._schedules: dict[int, _Schedule] = {}
        self.rows: dict[int, Row] = {}
        # In a large network each target has blocks of its own, most of which others have too.
        for group in [[t] for t in targets] if is_large_network(design, targets[0]) else [targets]:
            schedule = _Schedule(recording, design, group)
            self._schedules.update(dict.fromkeys(group, schedule))
            rows = design.rows(recording, group, schedule.before[-1])
            self.rows.update(zip(group, rows, strict=True))
        self.strategies: dict[int, Strategy] = {}
        self.odds: dict[int, Odds] = {}  # of the targets whose counts are not Poisson

    def set_odds(self, estimates: dict[int, Floats], refit: bool, eps: float) -> None:
        """For a design with a dispersion, before any bet."""
        every = each_counts(self.design, self.recording, self.rows)
        for (target, row), counts in zip(list(self.rows.items()), every, strict=True):
            if counts.given != 0:
                odds = self.odds[target] = Odds(counts, row, estimates[target], refit, eps)
                self.rows[target] = row._replace(dispersion=odds.dispersion * self.recording.step)

    def plug_in_bets(
        self, eps: float, watch: Watch | None = None, wanted: Callable[[int], Floats] | None = None
    ) -> list[Constraints]:
        """Each target's constraints, with stakes suited to the error rate `eps`.

        `watch` sees each run of pieces, with the plans in force, before their wealth is added.
        `wanted` gives the contrasts that a target's bets should bound, in place of its edges.
        """
        design, allocation = self.design, {}
        for target, row in self.rows.items():
            contrasts, shares = allocation[target] = contrasts_and_shares(
                design, target, wanted and wanted(target)
            )
            extra = contrasts[len(row.columns) :]
            thresholds = -np.log(eps * shares[: len(contrasts)])
            estimator = self._pilot_estimator(target, follow_sources=False)
            self.strategies[target] = Strategy(
                design, target, row, estimator, extra, thresholds, bool(wanted)
            )
        self._play(self.strategies, make_plans, watch)
        found = []
        for target, (contrasts, shares) in allocation.items():
            A, log_wealth = self._log_wealth(target, self.strategies[target])
            normal, constant = self._constant_bet(target)
            found.append(
                Constraints(
                    np.vstack([A, normal]),
                    np.r_[log_wealth, constant],
                    shares,
                    contrasts,
                    None if design.positive else design.nonnegative(target),
                )
            )
        return found

    def play_grids(
        self, chosen: dict[int, GridBets], watch: Watch | None = None
    ) -> dict[int, tuple[Floats, Floats, Floats]]:
        """More rows for these targets' constraints: `A`, `log_wealth` and `shares`."""
        players = {
            target: GridPlayer(
                self.design, target, self.rows[target], self._pilot_estimator(target, True), grid
            )
            for target, grid in chosen.items()
        }
        self._play(players, plan_grids, watch)
        return {t: (*self._log_wealth(t, each), chosen[t].shares) for t, each in players.items()}

    def _play(
        self,
        players: Mapping[int, Player],
        planner: Callable[..., list[Plan | None]],
        watch: Watch | None,
    ) -> None:
        """Take the blocks in order of time: plan from the past, then add the block's wealth."""
        runs, users = Runs(self.design, self.recording.events, self.targets[0]), defaultdict(list)
        for target in players:
            for block, limits in enumerate(self._schedules[target].limits):
                users[limits].append((target, block))
        for limits in sorted(users):
            start, targets = self._window.at(*limits[:2]), [t for t, _ in users[limits]]
            histories = [self._schedules[t].history(t, block) for t, block in users[limits]]
            planned = planner([players[t] for t in targets], self._window, start, histories)
            plans = dict(zip(targets, planned, strict=True))
            schedule, block = self._schedules[targets[0]], users[limits][0][1]
            if not ((known := schedule.opening[block]) and start.elapsed.time):
                continue
            for pieces, run in runs.through(schedule.spans(block), start.elapsed.time, known):
                if watch is not None:
                    watch(pieces, plans)
                for target, plan in plans.items():
                    if plan is not None:
                        hits = pieces.hits(self.recording.counted_on(target))
                        player = players[target]
                        if odds := self.odds.get(target):
                            assert isinstance(run, DenseRun)
                            odds.accumulate(run, plan, hits, player.wealth, player.settled)
                        else:
                            run.accumulate(plan, hits, player.wealth)

    def _constant_bet(self, target: int) -> tuple[Floats, float]:
        """Its normal, and its log-wealth at 0."""
        row = self.rows[target]
        if odds := self.odds.get(target):
            normal, constant = odds.constant_bet(CONSTANT_BET)
            return normal * (row.integrals > 0), constant
        constant = len(row.features) * np.log1p(CONSTANT_BET)
        constant -= CONSTANT_BET * row.offset * self.recording.exposure
        return -CONSTANT_BET * row.integrals, constant

    def _pilot_estimator(self, target: int, follow_sources: bool) -> PilotEstimator:
        arguments = self.rows[target], self._window, follow_sources
        if self.design.positive:
            return PilotEstimator(*arguments)
        return SignedPilotEstimator(*arguments, self.design, self.recording.events, target)

    def _log_wealth(self, target: int, player: Player) -> tuple[Floats, Floats]:
        """Each bet's log-wealth is `A @ theta + log_wealth`; the two are (K, P) and (K,)."""
        row, wealth = self.rows[target], player.settled
        A = flushed(-wealth.normals[row.columns].T, row.integrals)
        return A, wealth.log_payoffs - row.offset * wealth.integrals


def _running_moments(weights: Floats | None, counts: Ints) -> list[tuple[float, float]]:
    """The mean and mean square of the first `counts` weights."""
    if weights is None:
        return [(1.0, 1.0)] * len(counts)
    counts = np.maximum(counts, 1)
    return list(zip(*(np.cumsum(weights**k)[counts - 1] / counts for k in (1, 2)), strict=True))


def contrasts_and_shares(
    design: Design, target: int, wanted: Floats | None = None
) -> tuple[Floats, Floats]:
    """The contrasts to bound, (Q, P), and each bet's share of the error rate, (2 Q + 1,).

    The first P contrasts are the parameters themselves. Shares are in the order of `Constraints`.
    """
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
        return contrasts, np.full(len(priority), PLUG_IN_SHARE / len(priority))
    nuisance = min(is_nuisance.mean(), _NUISANCE_SHARE)
    shares = (1 - nuisance) * priority / priority.sum() + nuisance * is_nuisance / is_nuisance.sum()
    return contrasts, PLUG_IN_SHARE * shares
