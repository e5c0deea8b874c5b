"""One target from its last change on: its estimate and its bets."""

import math
from dataclasses import dataclass

import numpy as np

from .._confidence.concentration import LEAST_SLACK, USUAL_SLACK, ensure_slack
from .._confidence.constraints import Constraints
from .._confidence.pilot import PRIOR_EVENTS
from .._support.typing import Floats
from .ladder import Ladder
from .layout import Layout, used_share
from .rounds import Round
from .running_fit import RunningFit

_REPLAN_GROWTH = 1.15001  # of the time, or of any count; no ratio of small counts
_LEAST_EVENTS, _LEAST_PERIODS = 20, 2  # before a count is judged; and two events a parameter
_FAINT, _LEAST_SEEN = 0.01, 1.5  # of one event's effect: in a round, and before it
# Counts with twice the model's variance strain it. So many events are taken to have had just that
# variance, so that the first rounds seldom seem to by chance.
_STRAINED, _PRIOR_COUNT = 2.0, 200.0


@dataclass
class Regime:
    start: float
    end: float
    fit: RunningFit
    ladder: Ladder
    replan_at: Floats  # the count of events, then the features' integrals
    # The squared differences of each round's count from its expectation, and their own.
    misses: float = _PRIOR_COUNT
    expected: float = _PRIOR_COUNT
    residual: float | None = None  # of the last round's count, in standard deviations

    @classmethod
    def starting(cls, layout: Layout, start: float) -> "Regime":
        size = len(layout.columns)
        return cls(start, start, RunningFit.empty(size), Ladder.empty(layout), np.zeros(size + 1))

    @property
    def dispersion(self) -> float:
        """The variance of counts over what the model allows."""
        return self.misses / self.expected

    @property
    def n_judged(self) -> float:
        return self.expected - _PRIOR_COUNT

    @property
    def is_strained(self) -> bool:
        return self.dispersion > _STRAINED

    @property
    def is_due(self) -> bool:
        fit = self.fit
        return fit.n_events > self.replan_at[0] or bool((fit.integrals > self.replan_at[1:]).any())

    def play(self, layout: Layout, played: Round, target: int) -> None:
        own, fit = played.rows_of(target), self.fit
        features, integrals = played.features[own], played.integrals
        if len(layout.columns) < layout.n_columns:
            features, integrals = features.take(layout.columns, axis=1), integrals[layout.columns]
        if (plan := self.ladder.plan) is not None:
            self.ladder.play(played, own)
            if self._can_judge(layout, integrals):
                self._judge(len(features), float(played.integrals @ plan.pilot))
        fit.add(features, integrals, layout.n_bins)
        self.end = played.end

    def _can_judge(self, layout: Layout, integrals: Floats) -> bool:
        """Whether the pilot knows enough: a source's first events may have any effect."""
        fit = self.fit
        is_new = (integrals > _FAINT) & (fit.integrals < np.maximum(integrals, _LEAST_SEEN))
        return (
            fit.n_events >= _LEAST_EVENTS + 2 * len(integrals)
            and self.end - self.start >= _LEAST_PERIODS * layout.period
            and not is_new[layout.n_bins :].any()
        )

    def _judge(self, count: int, expected: float) -> None:
        inflation = 1 + expected / self.fit.n_events  # by the error of the pilot
        self.misses += (count - expected) ** 2 / inflation
        self.expected += expected
        gain = count * math.log(count / expected) if count else 0.0
        deviance = max(2 * (gain - count + expected) / inflation, 0.0)
        self.residual = math.copysign(math.sqrt(deviance), count - expected)

    def replan(self, layout: Layout) -> tuple[Constraints, Floats]:
        """Return the constraints so far, and the estimate's covariance."""
        fit, n_bins = self.fit, layout.n_bins
        fit.maximise(n_bins)
        constraints, weights = self.ladder.constraints(layout, fit)
        # A part that has hardly been seen need not be replanned for at its every event.
        least = np.full(len(self.replan_at), PRIOR_EVENTS / 2)
        least[1 : n_bins + 1] *= fit.elapsed(n_bins) / (fit.n_events + 1)
        self.replan_at = _REPLAN_GROWTH * np.r_[fit.n_events, fit.integrals] + least
        return constraints, self.ladder.replan(layout, fit, weights)

    def constraints(self, layout: Layout) -> Constraints:
        return self.ladder.constraints(layout, self.fit)[0]

    def reported_set(self, layout: Layout, eps: float, is_rejected: bool) -> Constraints:
        """Never nearly empty, which would be falsely narrow. A larger set keeps the guarantee."""
        slack, used = LEAST_SLACK, used_share(layout.eps)
        if is_rejected or self.is_strained:
            slack = USUAL_SLACK * math.sqrt(max(self.dispersion, 1.0))
        found = ensure_slack(self.constraints(layout), eps, slack)
        # The same set. But an entry that is bounded alone gets a new share, and keeps the wealth.
        log_wealth = found.log_wealth + math.log(used)
        return found._replace(log_wealth=log_wealth, shares=found.shares / used)
