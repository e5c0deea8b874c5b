"""A rough idea of the target's intensity, from earlier blocks alone."""

from typing import NamedTuple

import numpy as np

from .._events.recording import Events
from .._features.clipping import make_clipper
from .._features.design import Design, Row
from .._fit.information import information
from .._fit.signed import SignedProblem
from .._optimize.newton import maximise
from .._support.typing import Floats
from .calendar import Calendar, Date

PRIOR_EVENTS = 3.0  # the weight of what is assumed of a source or a bin before it is seen
_REFIT_GROWTH = 1.3001  # no ratio of small counts, at which rounding would decide
_DOUBT_PER_PARAMETER = 2.0  # in events, against the fit so far
_DOUBT_EXCITED = 0.8  # doubt assumes this share of events is triggered, which damps early stakes
_CLEARANCE = 0.08  # of the baseline: no bet is placed at a lower intensity...
_CAUTION = 1.0  # ...with effects taken this many standard errors lower than fitted


class Past(NamedTuple):
    date: Date
    n_events: int  # of the target
    integrals: Floats  # of its free columns
    energy: Floats  # of one event's effect, for each of them beyond the baseline
    size: float  # the mean weight of an event

    @property
    def rate(self) -> float:
        return self.n_events / self.date.elapsed.time


class Guess(NamedTuple):
    """As in `Plan`, over the free columns."""

    theta: Floats
    offset: float
    gate: Floats
    gate_offset: float


class Guesser:
    """It refits as the target's events grow; if `alert`, also when any source's have."""

    def __init__(self, row: Row, calendar: Calendar, alert: bool) -> None:
        self._row, self._calendar, self._n_bins = row, calendar, len(calendar.one)
        self._theta: Floats | None = None
        self._alert, self._fitted_on = alert, np.zeros(1)

    def guess(self, past: Past) -> Guess:
        """The fit so far, mixed with an even spread of effects while events are few."""
        theta, doubt = self._shrunk_fit(past)
        excited = past.integrals[self._n_bins :].sum() + past.size
        theta[self._n_bins :] += doubt * _DOUBT_EXCITED * past.n_events / excited
        offset = (1 - doubt) * self._row.offset + doubt * (1 - _DOUBT_EXCITED) * past.rate
        return Guess(theta, offset, np.zeros(len(theta)), 1.0)

    def _shrunk_fit(self, past: Past) -> tuple[Floats, float]:
        sources = past.integrals[self._n_bins :] + PRIOR_EVENTS * past.size
        seen = np.r_[past.n_events, sources if self._alert else []]
        if self._theta is None or (seen > _REFIT_GROWTH * self._fitted_on).any():
            self._theta, self._fitted_on = self._refit(past), seen
        theta, calendar, n_bins = self._theta.copy(), self._calendar, self._n_bins
        if n_bins > 1:
            usual = theta[:n_bins] @ past.integrals[:n_bins] / past.date.elapsed.time
            seen = past.date.elapsed.gram.diagonal() / calendar.peaks**2
            trust = seen / (seen + PRIOR_EVENTS / past.rate)
            theta[:n_bins] = trust * theta[:n_bins] + (1 - trust) * usual * calendar.one.clip(0)
        doubt = 1 / (1 + past.n_events / (_DOUBT_PER_PARAMETER * len(theta)))
        return theta * (1 - doubt), doubt

    def _refit(self, past: Past) -> Floats:
        features, steady = (
            self._row.features[: past.n_events],
            self._n_bins and self._calendar.disjoint,
        )
        offset = self._row.offset or (0.0 if steady else 1e-6 * past.rate)
        return maximise(
            features, past.integrals, offset, tol=1.0, max_iter=1, start=self._theta
        ).theta


class SignedGuesser(Guesser):
    """A positive bet is unfair where the true intensity is clipped, so keep clear of such times."""

    def __init__(
        self, row: Row, calendar: Calendar, alert: bool, design: Design, events: Events, target: int
    ) -> None:
        super().__init__(row, calendar, alert)
        self._design, self._events, self._target = design, events, target
        self._errors = np.zeros(len(row.columns))

    def guess(self, past: Past) -> Guess:
        theta, doubt = self._shrunk_fit(past)
        n_bins, offset = self._n_bins, (1 - doubt) * self._row.offset
        # The errors of sources that act at once partly cancel.
        n_active = (
            np.sum(past.integrals[n_bins:] * past.size / past.energy) / past.date.elapsed.time
        )
        gate = theta - (1 - doubt) * _CAUTION * self._errors / np.sqrt(max(n_active, 1.0))
        gate[:n_bins] = (1 - _CLEARANCE) * theta[:n_bins]
        return Guess(theta, offset + doubt * past.rate, gate, (1 - _CLEARANCE) * offset)

    def _refit(self, past: Past) -> Floats:
        row = self._row._replace(
            features=self._row.features[: past.n_events], integrals=past.integrals
        )
        row = row._replace(offset=row.offset or 1e-6 * past.rate)
        clipper = make_clipper(self._design, self._events, past.date.past, self._target)
        prior = np.r_[np.zeros(self._n_bins), past.energy / past.rate]  # as if from one event
        problem = SignedProblem(
            self._design, row, clipper, past.date.elapsed.time, prior, barrier=1.0
        )
        theta = problem.maximise(np.full(len(prior), -np.inf), 0.5, 4, self._theta).theta
        self._errors = (information(row, theta).diagonal() + prior + 1e-300) ** -0.5
        return theta
