"""Follow each target through its regimes, and tell changes from a model that does not fit."""

from dataclasses import dataclass, field

from .._confidence.constraints import Constraints
from .._support.typing import Floats
from .changes import Change
from .detector import Detector
from .layout import Layout
from .regime import Regime
from .rounds import Round
from .watch import Watch

# A regime that was calm for fewer events, or whose counts varied more, was not one of the model's.
_SETTLED_EVENTS, _MOST_DISPERSION = 200, 1.5
_MOST_STRIKES = 3  # such regimes, less the good ones since
# One round in 370 has a residual three standard deviations from the last, and a change makes just
# one such jump. Each adds from 1 to 2 to a score, from which any other round takes a little.
_SURPRISING, _FORGIVEN, _MOST_SURPRISES = 9.0, 0.05, 7.0


@dataclass
class Target:
    regime: Regime
    detector: Detector | None  # None once the data have rejected the model
    changes: list[Change] = field(default_factory=list)
    strikes: int = 0
    surprises: float = 0.0

    @classmethod
    def starting(cls, layout: Layout, start: float) -> "Target":
        return cls(Regime.starting(layout, start), Detector(0, Watch.empty(layout)))

    @property
    def is_rejected(self) -> bool:
        return self.detector is None

    def state(self, regime: Regime) -> str:
        """`regime` is its own, with the round in progress."""
        return "rejected" if self.is_rejected else "strained" if regime.is_strained else "fits"

    def settle(self, layout: Layout, played: Round, target: int) -> None:
        regime, detector, last = self.regime, self.detector, self.regime.residual
        if detector and detector.snapshots and self._ends_outage(played, target):
            # Start again, or it would pass for a cascade. The follow-up proves what has changed.
            self.regime = Regime.starting(layout, played.end)
            self.detector = detector.following(layout, played.end)
            return
        is_suspect = detector is not None and detector.play(layout, played, target, regime)
        regime.play(layout, played, target)
        if last is not None and regime.residual is not None:
            jump = (regime.residual - last) ** 2 / 2 / _SURPRISING
            self.surprises = max(self.surprises + (min(jump, 2) if jump > 1 else -_FORGIVEN), 0.0)

        if detector and is_suspect and (found := detector.sudden(layout, regime)):
            self._restart(layout, detector, found)
        elif detector and self.surprises > _MOST_SURPRISES:
            self.detector = None
        elif regime.is_due:
            self._replan(layout)

    def _ends_outage(self, played: Round, target: int) -> bool:
        """Whether the round has the target's first events since a change."""
        regime, own = self.regime, played.rows_of(target)
        follows_change = bool(self.changes) and self.changes[-1].time == regime.start
        return follows_change and not regime.fit.n_events and own.stop > own.start

    def _replan(self, layout: Layout) -> None:
        regime, detector = self.regime, self.detector
        now, covariance = regime.replan(layout)
        if detector is None:
            return
        if found := detector.slow(layout, regime, now, covariance):
            self._restart(layout, detector, found)
        elif detector.nothing_fits(layout, now):
            self.detector = None
        else:
            self._follow_up(layout, detector, now, covariance)
            detector.replan(layout, regime, covariance)

    def _follow_up(
        self, layout: Layout, detector: Detector, now: Constraints, covariance: Floats
    ) -> None:
        """Correct the source of the change that began this regime, and add any others."""
        if (before := detector.before) is None:
            return
        regime = self.regime
        earlier = [each for each in self.changes if each.time < regime.start]
        latest = self.changes[len(earlier) :]
        if latest and latest[0].time == regime.start:
            first = before.renamed(latest[0], layout, regime.fit.theta, covariance)
            latest = [first, *(each for each in latest[1:] if each.source != first.source)]
        known = [each.source for each in latest]
        found = before.differences(layout, now, covariance, detector.eps(layout), known)
        more = [Change(regime.end, *each, regime.start) for each in found.items()]
        self.changes = earlier + latest + more

    def _was_settled(self, layout: Layout, detector: Detector, until: float) -> bool:
        """Whether the regime was like one of the model's, and unlike the one before."""
        calm, before = detector.snapshot_before(until), detector.before
        if not calm or calm.n_judged < _SETTLED_EVENTS or calm.dispersion > _MOST_DISPERSION:
            return False
        opening = (each for each in self.changes if each.time == self.regime.start)
        return before is None or all(
            before.has_lasted(each, layout, calm.estimate, calm.covariance) for each in opening
        )

    def _restart(self, layout: Layout, detector: Detector, change: Change) -> None:
        if self._was_settled(layout, detector, change.since):
            self.strikes, self.surprises = max(self.strikes - 1, 0), max(self.surprises - 2, 0.0)
        else:
            self.strikes += 1
        if self.strikes == _MOST_STRIKES:
            self.detector = None
            return
        self.changes.append(change)
        self.regime = Regime.starting(layout, change.time)
        self.detector = detector.following(layout, change.since)
