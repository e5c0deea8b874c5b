"""A pilot estimate of the target's intensity, from earlier blocks alone.

Bets divide by it, as the score divides by the true intensity. Its errors only widen the bounds.
"""

from typing import NamedTuple

import numpy as np

from .._events.recording import Events
from .._features.clipping import make_clipper
from .._features.design import Design, Row
from .._fit.information import information
from .._fit.signed import SignedProblem
from .._optimize.newton import maximise
from .._support.typing import Floats
from .window import BlockStart, Period, Window

PRIOR_EVENTS = 3.0  # the weight of what is assumed of a source or a bin before it is seen
# Refit once a count has grown by this factor. It is no ratio of small counts, so rounding never
# decides. A smaller one follows the data more closely, for more fits.
_REFIT_GROWTH = 1.3001
PRIOR_PER_PARAMETER = 2.0  # in events: the weight of the prior that the fit is shrunk toward
PRIOR_BRANCHING = 0.8  # that prior's share of triggered events; a high one damps early stakes
_LEAST_RATE = 1e-6  # of the mean rate: an offset that keeps every event's intensity positive
# For a signed model. Higher values waste more time, and lower ones bet more on clipped time.
_CLEARANCE = 0.08  # of the baseline: no bet is placed at a lower intensity...
_CAUTION = 1.0  # ...with effects taken this many standard errors lower than fitted


class Past(NamedTuple):
    """What is known of one target at the start of a block."""

    start: BlockStart
    n_events: int  # of the target
    integrals: Floats  # of its free columns
    energy: Floats  # the integral of one event's squared effect, for those beyond the baseline
    mean_weight: float  # of an event, from its mark
    waited: Period  # the time before the first bet
    dispersion: float  # as in `Row`

    @property
    def rate(self) -> float:
        return self.n_events / self.start.elapsed.time

    @property
    def clump(self) -> float:
        """A count's variance over its mean: so many events say as much as one Poisson event."""
        return 1 + self.dispersion * self.rate


class Pilot(NamedTuple):
    """As in `Plan`, over the free columns."""

    theta: Floats
    offset: float
    gate: Floats
    gate_offset: float


class PilotEstimator:
    """It refits as the target's count grows; to `follow_sources`, also as any source's does."""

    def __init__(self, row: Row, window: Window, follow_sources: bool) -> None:
        self._row, self._window, self._n_bins = row, window, len(window.constant)
        self._theta: Floats | None = None
        self._follow_sources, self._fitted_on = follow_sources, np.zeros(1)

    def estimate(self, past: Past) -> Pilot:
        """The fit so far, mixed with an even spread of effects while events are few."""
        theta, shrinkage = self._shrunk_fit(past)
        excited = past.integrals[self._n_bins :].sum() + past.mean_weight
        theta[self._n_bins :] += shrinkage * PRIOR_BRANCHING * past.n_events / excited
        offset = (1 - shrinkage) * self._row.offset + shrinkage * (1 - PRIOR_BRANCHING) * past.rate
        return Pilot(theta, offset, np.zeros(len(theta)), 1.0)

    def _shrunk_fit(self, past: Past) -> tuple[Floats, float]:
        """`(1 - s) * theta` and the shrinkage `s = m / (m + events)`, where `m` is the prior's
        weight.

        Bins of the baseline that have hardly been seen are first shrunk toward the mean baseline.
        """
        sources = past.integrals[self._n_bins :] + PRIOR_EVENTS * past.mean_weight
        seen = np.r_[past.n_events, sources if self._follow_sources else []]
        if self._theta is None or (seen > _REFIT_GROWTH * self._fitted_on).any():
            self._theta, self._fitted_on = self._refit(past), seen
        theta, window, n_bins = self._theta.copy(), self._window, self._n_bins
        if n_bins > 1:
            mean_baseline = theta[:n_bins] @ past.integrals[:n_bins] / past.start.elapsed.time
            seen = past.start.elapsed.gram.diagonal() / window.peaks**2
            credibility = seen / (seen + PRIOR_EVENTS * past.clump / past.rate)
            theta[:n_bins] = credibility * theta[:n_bins] + (
                1 - credibility
            ) * mean_baseline * window.constant.clip(0)
        shrinkage = 1 / (1 + past.n_events / (PRIOR_PER_PARAMETER * past.clump * len(theta)))
        return theta * (1 - shrinkage), shrinkage

    def _refit(self, past: Past) -> Floats:
        """One Newton step from the last fit."""
        features = self._row.features[: past.n_events]
        has_own_bins = self._n_bins and self._window.disjoint
        offset = self._row.offset or (0.0 if has_own_bins else _LEAST_RATE * past.rate)
        return maximise(
            features, past.integrals, offset, tol=1.0, max_iter=1, start=self._theta
        ).theta


class SignedPilotEstimator(PilotEstimator):
    """A positive bet needs a correction where the intensity is clipped, so avoid such times."""

    def __init__(
        self,
        row: Row,
        window: Window,
        follow_sources: bool,
        design: Design,
        events: Events,
        target: int,
    ) -> None:
        super().__init__(row, window, follow_sources)
        self._design, self._events, self._target = design, events, target
        self._errors = np.zeros(len(row.columns))

    def estimate(self, past: Past) -> Pilot:
        """The shrunk fit, and a gate that is positive where the intensity is clearly above 0."""
        theta, shrinkage = self._shrunk_fit(past)
        n_bins, offset = self._n_bins, (1 - shrinkage) * self._row.offset
        # The errors of sources that act at once partly cancel.
        n_active = (
            np.sum(past.integrals[n_bins:] * past.mean_weight / past.energy)
            / past.start.elapsed.time
        )
        gate = theta - (1 - shrinkage) * _CAUTION * self._errors / np.sqrt(max(n_active, 1.0))
        gate[:n_bins] = (1 - _CLEARANCE) * theta[:n_bins]
        return Pilot(theta, offset + shrinkage * past.rate, gate, (1 - _CLEARANCE) * offset)

    def _refit(self, past: Past) -> Floats:
        """A few Newton steps from the last fit, with a ridge. It also sets the standard errors."""
        row = self._row._replace(
            features=self._row.features[: past.n_events], integrals=past.integrals
        )
        row = row._replace(offset=row.offset or _LEAST_RATE * past.rate)
        clipper = make_clipper(self._design, self._events, past.start.past, self._target)
        prior = np.r_[np.zeros(self._n_bins), past.energy / past.rate]  # as if from one event
        problem = SignedProblem(
            self._design, row, clipper, past.start.elapsed.time, prior, barrier=1.0
        )
        theta = problem.maximise(np.full(len(prior), -np.inf), 0.5, 4, self._theta).theta
        self._errors = (information(row, theta).diagonal() + prior + 1e-300) ** -0.5
        return theta
