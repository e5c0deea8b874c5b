"""The input that a forecast lacks, because some of its history was not recorded."""

from dataclasses import replace

import numpy as np

from .._events.bins import Timeline
from .._events.grid import round_up
from .._events.observed import Observed
from .._events.recording import Events, Spans, Windows, hole_edges, observe
from .._model.state import Fitted
from .._model.windows import Framed
from .._simulation.links import Links
from .._support.typing import Floats, Ints

# Lags are read at the middles of these ranges of their survival, which are finer in the tail.
_SURVIVALS = np.r_[np.linspace(1, 0.1, 19), 0.1 * 0.6 ** np.arange(1, 14), 0]
_GENERATIONS = 3  # through which a lack is passed on to other nodes


class BlindTime:
    """Holes, and the time since the fit if the table has no row in it."""

    def __init__(
        self, fitted: Fitted, framed: Framed, events: Events, observed: Observed | None
    ) -> None:
        self._network, self._step = fitted.network, fitted.recording.step
        self._blind: list[tuple[Ints, Spans]] = []  # for each group of sources
        n_nodes, (starts, ends, _) = fitted.design.n_nodes, framed.windows
        starts = starts.copy()
        np.minimum.at(starts, events.sequences, events.times)
        whole = Windows(starts, ends, np.ones(len(ends), dtype=bool))
        known = observe(events, n_nodes, whole, fitted.max_gap, Timeline(step=self._step), observed)
        skipped = _skipped(fitted, framed, events)
        counts = np.bincount(events.nodes[known.counted], minlength=n_nodes)
        self._rates = fitted.network.baseline.mean(axis=1)
        for nodes in known.node_groups():
            own = known.of(nodes[0])
            holes = _between(own.spans, whole)
            self._blind += [(nodes, each) for each in (holes, skipped) if len(each.start)]
            seen = own.exposure - np.diff(_before(own.spans, skipped), axis=0).sum()
            self._rates[nodes] = np.maximum(self._rates[nodes], counts[nodes] / (seen or np.inf))

    def missing_input(self, spans: Spans) -> Floats:
        """(spans, D): about how many events in each are due to unrecorded ones before it."""
        network = replace(self._network, theta=np.abs(self._network.theta))
        missing = np.zeros((len(spans.start), len(self._rates)))
        if not self._blind:
            return missing
        links, masses = Links(network), -np.diff(_SURVIVALS)
        flows = links.weights * (self._rates * network.mean_weights)[links.sources]
        for place, profile in enumerate(links.profiles):
            lags = round_up(profile.distribution.isf(_SURVIVALS[1:] + masses / 2), self._step)
            for sources, blind in self._blind:
                chosen = (links.profile_of == place) & np.isin(links.sources, sources)
                unseen = np.zeros(len(missing))
                for lag, mass in zip(lags, masses, strict=True) if chosen.any() else ():
                    last = np.minimum(spans.end - lag, spans.start)
                    first, last = _before(blind, Spans(spans.sequence, spans.start - lag, last))
                    unseen += mass * (last - first)
                by_target = np.bincount(links.targets[chosen], flows[chosen], len(self._rates))
                missing += np.outer(unseen, by_target)
        for _ in range(_GENERATIONS):
            missing = np.maximum(missing, missing @ network.offspring.T)
        return missing


def _skipped(fitted: Fitted, framed: Framed, events: Events) -> Spans:
    carried = np.flatnonzero(framed.twin >= 0)
    since = fitted.windows.end[framed.twin[carried]] if len(carried) else np.zeros(0)
    spans = Spans(carried, since, framed.windows.start[carried])
    before = events.locate(carried, spans.end, after=bool(fitted.recording.step))
    return spans.take((spans.lengths > 0) & (before <= events.locate(carried, since, after=True)))


def _between(spans: Spans, windows: Windows) -> Spans:
    edges = hole_edges(spans, windows)
    gaps = Spans(edges.sequences[::2], edges.times[::2], edges.times[1::2])
    return gaps.take(gaps.lengths > 0)


def _before(spans: Spans, others: Spans) -> Floats:
    """(2, others): the total length of the spans up to the start, and the end, of each other."""
    totals, running = np.zeros((2, len(others.start))), np.r_[0.0, np.cumsum(spans.lengths)]
    for total, times in zip(totals, (others.start, others.end), strict=True):
        found = spans.find(others.sequence, times)
        inside = np.r_[spans.sequence, -1][found] == others.sequence
        total += running[found] + inside * (times - np.r_[spans.start, 0][found]).clip(min=0)
    return totals
