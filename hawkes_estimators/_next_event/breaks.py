"""Where the intensities jump, if no event comes."""

import numpy as np

from .._events.grid import NEAR, round_up
from .._events.recording import Events
from .._features.network import Network
from .._support.typing import Floats, Ints

_ROUNDING = 16 * np.finfo(float).eps  # of a time: a jump this near has been reached


class Breaks:
    """The baseline ends for good at `last`, and repeats after `period`; infinity if never."""

    def __init__(self, network: Network, events: Events) -> None:
        design, timeline = network.design, network.design.timeline
        self._events, self._step = events, timeline.step
        self._lags = np.unique(np.concatenate([each.jump_lags for each in design.edge_profiles]))
        edges = np.cumsum([term.n_columns for term in timeline.terms])[:-1]
        by_term = zip(timeline.terms, np.split(network.baseline, edges, axis=1), strict=True)
        active = [(term, rates) for term, rates in by_term if rates.any()]
        self._terms = [term for term, _ in active if len(term) > 1]
        self.period, periods = np.inf, [term.period or np.inf for term in self._terms]
        if (longest := max(periods, default=np.inf)) < np.inf:
            parts = longest / np.array([*periods, self._step or longest])
            if np.allclose(parts, parts.round(), rtol=_ROUNDING, atol=0):
                self.period = longest
        self.last = -np.inf
        for term, rates in active:
            final = rates[:, -1] if term.values is None else rates @ term.values[-1]
            lasts = term.period is not None or final.any()
            self.last = np.inf if lasts else max(self.last, term.breaks.max(initial=-np.inf))

    def after(self, sequences: Ints, times: Floats, waited: Floats) -> Floats:
        """The time from `times + waited` to the next jump. Events up to `times` count."""
        events, now, gap = self._events, times + waited, np.full(len(times), np.inf)
        slack = NEAR * self._step + _ROUNDING * (np.abs(times) + waited)
        for term in self._terms:
            slack = slack + _ROUNDING * (term.period or 0.0)
            gap = np.minimum(gap, term.next_break(now + slack) - now)
        if len(self._lags):
            known = events.locate(sequences, times, after=True)
        for lag in self._lags:
            first = events.locate(sequences, now + slack + _ROUNDING * lag - lag, after=True)
            due = events.times.take(first, mode="clip") - times + lag - waited
            gap = np.where(first < known, np.minimum(gap, due), gap)
        return np.maximum(round_up(gap, self._step), self._step or slack / 2)
