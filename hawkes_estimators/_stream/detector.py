"""Prove that a target has changed within a regime.

The proof is that no parameters satisfy both the regime's constraints and those of some bets on a
change. Were there none, one of them would have had to exclude the truth. So the chance of a false
alarm is divided evenly among the nodes, and each node's in three: for the constraints, the `Watch`,
and the splits at snapshots.
"""

from dataclasses import dataclass, field

import numpy as np

from .._confidence.concentration import ranges
from .._confidence.constraints import Constraints
from .._optimize.linear_programs import Program
from .._support.typing import Floats
from .changes import Before, Change
from .layout import Layout
from .regime import Regime
from .rounds import Round
from .snapshots import Snapshot, best_split
from .watch import Watch

_FIRST_REGIME_SHARE = 0.9
# So that one mostly predates a change, and not by much. Each has this much more time than the last.
_N_SNAPSHOTS, _SNAPSHOT_GROWTH = 5, 1.3001
# Before a stream's first snapshot, or it would waste its share. A later regime may be a silence.
_LEAST_EVENTS = 20
# A proven change waits until one source has this share of the wealth, or for this many more nats.
_CLEAR_ODDS, _PATIENCE = 0.98, 10.0
_MOST_TANGENTS, _NEAR_ENOUGH = 6, 0.1  # in nats
_RETRY = 1.05  # times the log-wealth at which a proof last failed


@dataclass
class Detector:
    number: int  # of the regimes before this one
    watch: Watch
    snapshots: list[Snapshot] = field(default_factory=list)
    evidence: float = 0.0  # the watch's log-wealth at its estimate
    retry_at: float = 0.0
    before: Before | None = None  # the last regime

    def play(self, layout: Layout, played: Round, target: int, regime: Regime) -> bool:
        """Bet on a round, before the regime does. Return whether a proof is worth trying."""
        if regime.ladder.plan is None:
            return False
        evidence = self.evidence = self.watch.play(played, target, layout, regime.end)
        if evidence < -np.log(_part_of_rate(layout)):
            self.retry_at = 0.0
        elif evidence >= self.retry_at:
            self.retry_at = _RETRY * evidence
            return True
        return False

    def sudden(self, layout: Layout, regime: Regime) -> Change | None:
        """Add the watch's tangents where the set seems to have room, until it has none."""
        likeliest = tangent = self.watch.suspicion(layout, self.watch.estimate)
        A, b = self._inequalities(layout, regime.constraints(layout))
        threshold = -np.log(_part_of_rate(layout)) + _PATIENCE * (likeliest.odds < _CLEAR_ODDS)
        for _ in range(_MOST_TANGENTS):
            A, b = np.vstack([tangent.A, A]), np.r_[threshold - tangent.log_wealth, b]
            program = Program(A, b)
            if (point := program.some_vertex(b)) is None:
                found = Change(regime.end, likeliest.source, likeliest.rises, likeliest.since)
                return found if program.is_empty() else None
            tangent = self.watch.suspicion(layout, point)
            if tangent.A @ point + tangent.log_wealth < threshold + _NEAR_ENOUGH:
                break
        return None

    def slow(
        self, layout: Layout, regime: Regime, now: Constraints, covariance: Floats
    ) -> Change | None:
        """Try the splits. Then take a snapshot, if one is due."""
        fit, ladder, eps = regime.fit, regime.ladder, self.eps(layout)
        last = self.snapshots[-1] if self.snapshots else None
        latest = Snapshot(
            0 if last is None else last.number + 1,
            regime.end,
            fit.elapsed(layout.n_bins),
            regime.n_judged,
            regime.dispersion,
            fit.theta,
            covariance,
            now.A,
            now.log_wealth,
            ladder.normals[0].copy(),
            ladder.log_payoffs[0].copy(),
        )
        splits = [best_split(layout, each, latest, fit.theta, eps) for each in self.snapshots]
        if splits and (best := max(splits, key=lambda split: split.excess)).excess > 0:
            A, b = self._inequalities(layout, now)
            if Program(np.vstack([best.A, A]), np.r_[best.b, b]).is_empty():
                side, contrast = divmod(best.bet, len(layout.contrasts))
                source = int(layout.watched_sources[contrast])
                return Change(regime.end, source, side == 0, best.time)
        is_due = last is None or latest.elapsed > _SNAPSHOT_GROWTH * last.elapsed
        if is_due and (self.number or fit.n_events >= _LEAST_EVENTS):
            self.snapshots = [*self.snapshots, latest][-_N_SNAPSHOTS:]
        return None

    def replan(self, layout: Layout, regime: Regime, covariance: Floats) -> None:
        """While the watch is winning it keeps its plan, or the estimate would absorb the change."""
        if self.evidence <= 0 or not self.snapshots or self.snapshots[-1].time == regime.end:
            self.watch.replan(layout, regime, covariance)

    def nothing_fits(self, layout: Layout, now: Constraints) -> bool:
        eps = self.eps(layout)
        return bool((now.slack(eps) < 0).any() and np.isnan(ranges(now, eps)).any())

    def snapshot_before(self, time: float) -> Snapshot | None:
        return next((each for each in reversed(self.snapshots) if each.time <= time), None)

    def following(self, layout: Layout, since: float) -> "Detector":
        """That of the next regime, which knows only what to compare with."""
        before = None
        if snapshot := self.snapshot_before(since):
            earlier = Constraints(snapshot.A, snapshot.log_wealth, layout.shares, layout.contrasts)
            bounds = ranges(earlier, self.eps(layout), layout.watched)
            before = Before(bounds, snapshot.estimate, snapshot.covariance)
        return Detector(self.number + 1, Watch.empty(layout), before=before)

    def eps(self, layout: Layout) -> float:
        """Of the constraints, and of the splits. The watch's is divided by rounds instead."""
        k = self.number
        share = (1 - _FIRST_REGIME_SHARE) / (k * (k + 1)) if k else _FIRST_REGIME_SHARE
        return share * _part_of_rate(layout)

    def _inequalities(self, layout: Layout, now: Constraints) -> tuple[Floats, Floats]:
        thresholds, size = now.thresholds(self.eps(layout)), len(layout.columns)
        sets: list[Constraints | Snapshot] = [now, *self.snapshots]
        A = np.vstack([*(each.A for each in sets), -np.eye(size)])
        return A, np.concatenate([*(thresholds - each.log_wealth for each in sets), np.zeros(size)])


def _part_of_rate(layout: Layout) -> float:
    return layout.eps / layout.n_nodes / 3
