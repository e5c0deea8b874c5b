"""Cut a stream into rounds, after each of which the bets are settled and the events forgotten.

A round ends after a number of events, or at a deadline, both set when it begins. So the cuts are
the same however the events were batched, and each is decided by what came before it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._confidence.recursion import ExponentialRun
from .._events.grid import rounding_of
from .._events.recording import Events, Spans, sort_events
from .._features.carried import Carried
from .._features.design import Design
from .._features.pieces import Cutter
from .._features.stretches import Exponentials
from .._input.intervals import cut_to
from .._support.typing import Floats, Ints
from .excitations import excitations_of, read_features

# A change is looked for after each round. Shorter ones would find it little sooner, at more cost.
_EVENTS_A_NODE = 32
_GROWTH = 0.15  # of the events so far, in an early round, when plans age quickly
_PATIENCE = 2.0001  # times a round's usual length, so that a silence is noticed too
# A bet changes when these shares of an event's effect are left. A fit has five such cuts, which
# takes a third longer.
_CUT_SURVIVALS = np.exp(-np.array([0.6, 1.5, 3.2]))


class Round(NamedTuple):
    """What all targets need of a round."""

    number: int
    end: float
    run: ExponentialRun
    excitations: Floats  # (stretches, kernels, sources)
    integrals: Floats  # (P,), of the features
    first: list[int]  # where each node's events begin among the rows of the next two
    features: Floats  # just before each counted event
    averages: Floats  # over the reach of the piece that it ends

    def rows_of(self, node: int) -> slice:
        return slice(self.first[node], self.first[node + 1])


@dataclass(frozen=True)
class Backlog:
    """The part of a stream that is not yet settled, and the history that it needs."""

    carried: Carried  # for the events before `events`
    events: Events  # from the last settled ones on, after which pieces are cut
    settled: float
    trusted: Floats  # (n, 2): the intervals from then on that count; the last has no end
    n_rounds: int = 0
    n_events: int = 0  # in those rounds...
    exposure: float = 0.0  # ...and the time that counted
    last_length: float = np.inf

    def extended(self, times: Floats, nodes: Ints) -> "Backlog":
        times, nodes = np.r_[self.events.times, times], np.r_[self.events.nodes, nodes]
        return replace(self, events=sort_events(times, nodes, np.zeros_like(nodes))[0])

    def with_hole(self, start: float, end: float) -> "Backlog":
        trusted = np.vstack([np.minimum(self.trusted, start), [end, np.inf]])
        return replace(self, trusted=trusted[trusted[:, 1] > trusted[:, 0]])

    def round_end(self) -> float:
        """Infinite, or later than the stream's end, while it is not known."""
        times, n_nodes = self.events.times, len(self.carried.left)
        size = min(1 + int(_GROWTH * self.n_events), _EVENTS_A_NODE * n_nodes)
        start = max(self.settled, self.trusted[0, 0])
        last = times.searchsorted(start, side="right") + size - 1
        usual = max(self.last_length, size * self.exposure / max(self.n_events, 1))
        deadline = start + max(_PATIENCE * usual, rounding_of(abs(start)))
        return float(min(times[last] if last < len(times) else np.inf, deadline))

    def forgetting(self, time: float) -> "Backlog":
        """Without the events up to `time`, but for those at the time of the last of them."""
        times = self.events.times
        if not (stop := times.searchsorted(time, side="right")):
            return self
        kept = int(times.searchsorted(times[stop - 1]))
        carried = self.carried.until(times[kept], self.events.take(slice(kept)))
        return replace(self, carried=carried, events=self.events.take(slice(kept, None)))

    def compact(self, end: float) -> "Backlog":
        """With no more events than it needs, in memory of their own."""
        waiting = self.forgetting(end) if end <= self.trusted[0, 0] else self
        return replace(waiting, events=waiting.events.take(np.arange(len(waiting.events.times))))


class Dealer:
    """Lays out a design's rounds."""

    def __init__(self, design: Design) -> None:
        self._design, self._terms = design, design.terms(0)
        self._exponentials = Exponentials(design, Events.none(), 0)
        self._cut_lags = {
            term.profile: term.profile.lags_at(_CUT_SURVIVALS) for term in self._terms
        }
        self._most_pieces = 1 + len(self._terms) * len(_CUT_SURVIVALS)

    def deal(self, backlog: Backlog, end: float) -> tuple[Round | None, Backlog]:
        """The round up to `end`, unless none of its time counts, and the backlog after it."""
        events = backlog.events.take(slice(backlog.events.times.searchsorted(end, side="right")))
        _, opens, closes = cut_to(np.array([backlog.settled]), np.array([end]), backlog.trusted)
        _, opens, closes = self._design.timeline.split(opens, closes)
        spans, dealt = Spans(np.zeros(len(opens), np.int32), opens, closes), None
        if len(opens):
            dealt = self._round(backlog, events, spans, end)
        return dealt, replace(
            backlog.forgetting(end),
            settled=end,
            trusted=backlog.trusted[backlog.trusted[:, 1] > end],
            n_rounds=backlog.n_rounds + 1,
            n_events=backlog.n_events + (0 if dealt is None else len(dealt.features)),
            exposure=backlog.exposure + float(spans.lengths.sum()),
            last_length=end - max(backlog.settled, backlog.trusted[0, 0]),
        )

    def _round(self, backlog: Backlog, events: Events, spans: Spans, end: float) -> Round:
        design, room = self._design, (len(events.times) + 1) * self._most_pieces + len(spans.start)
        # Averaging over twice the mean gap between events matches the lags that pieces reach.
        reach = 2 * backlog.exposure / backlog.n_events if backlog.n_events else np.inf
        (pieces,) = Cutter(events, self._terms, room, self._cut_lags.__getitem__).cut(spans, reach)
        before = backlog.carried.until(pieces.start[0], events.take(slice(pieces.known[0])))
        left = np.r_[np.zeros(design.n_baseline), before.left.ravel()]
        run = self._exponentials.following(left, events, pieces, spans)

        # An event that ends no piece is history only.
        counted, ended = pieces.ended_by(np.arange(pieces.known[0], pieces.arrived[-1]))
        nodes = events.nodes[counted]
        ended = ended[np.argsort(nodes, kind="stable")]
        stretch_of = run.first_piece.searchsorted(ended, side="right") - 1
        features, averages = np.zeros((2, len(ended), design.n_columns))
        integrals, excitations = np.zeros(design.n_columns), excitations_of(run)
        decays = backlog.carried.decays
        read_features(run, excitations, decays, stretch_of, features, averages, integrals)
        first = np.r_[0, np.cumsum(np.bincount(nodes, minlength=design.n_nodes))].tolist()
        arrays = excitations, integrals, first, features, averages
        return Round(backlog.n_rounds, end, ExponentialRun(run), *arrays)
