"""Cut observed time into blocks, between which bets are replanned, and pieces, on which they
are constant.

The guarantee needs every cut to be decided by what came before it. Nothing here may depend on
later events or on totals; only the length of the window is taken as known in advance.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from .._events.bins import Bins, Timeline
from .._events.grid import round_up
from .._events.recording import Events, Recording, Spans
from .._lags.profiles import Profile
from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints
from .design import Term

# Dense early, while little is known, and late, while there is little time to correct course.
_BLOCK_FRACTIONS = np.r_[
    [0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.4],
    [0.5, 0.6, 0.7, 0.8, 0.87, 0.92, 0.95, 0.975, 0.99],
]
_BIN_FRACTIONS = np.array([0.7, 0.92, 0.0, 0.35])  # the most useful first
_MAX_BIN_EDGES = 200
# A burst brings information far faster than time passes. So a block also ends once some node
# has twice its usual count in it, plus these many events, plus this share of its count so far.
_BURST_EVENTS = 4
_BURST_GROWTH = 0.1
_BURST_SPACING = 0.03  # of the window: how soon after an edge an unwatched node's burst may add one
_MAX_LAGS = 40
_PASSING = 0.2001  # of a bin's time in one visit; five equal visits must not tie with it
_ROUNDING = 1e-10  # relative; it settles ties, so that the unit of time does not


class Pieces(NamedTuple):
    """Consecutive intervals `(start, start + length]`, with events at their ends only."""

    sequence: Ints
    span: Ints  # among those given to the cutter
    start: Floats
    length: Floats
    reach: Floats  # how long the piece looked like lasting, at its start
    known: Ints  # the events up to its start...
    arrived: Ints  # ...and up to its end

    def hits(self, own: Ints) -> Ints:
        """The piece that ends with each of these events, for those that end one."""
        first, stop = own.searchsorted((self.known[0], self.arrived[-1]))
        return self.ended_by(own[first:stop])[1]

    def ended_by(self, events: Ints) -> tuple[Ints, Ints]:
        """Of these events within the pieces, those that end one, and the piece of each."""
        piece = self.arrived.searchsorted(events, side="right")
        counted = self.known[piece] <= events
        return events[counted], piece[counted]


def split_into_blocks(
    recording: Recording,
    timeline: Timeline,
    watched: int = -1,
    fractions: Floats = _BLOCK_FRACTIONS,
) -> tuple[Spans, Ints]:
    """Return the spans, cut at the edges of blocks, and the block of each.

    Blocks end at these `fractions` of the observed time, and at a burst. If a node is `watched`,
    those of the others end one only now and then.
    """
    spans, events = recording.spans, recording.events
    if not len(spans.start):
        return spans, np.zeros(0, dtype=np.int64)
    passed = np.r_[0.0, np.cumsum(spans.lengths)]
    within = [_within_passing_bins(spans, passed, term) for term in timeline.terms]
    due = _without_slivers(np.concatenate([fractions * passed[-1], *within]), passed)
    due_span = np.searchsorted(passed, due, side="right") - 1
    due_time = round_up(spans.start[due_span] + (due - passed[due_span]), timeline.step)
    due_time = np.minimum(due_time, spans.end[due_span])
    bursts = np.zeros(len(events.times), dtype=bool)
    _mark_bursts(
        events.times,
        events.nodes,
        recording.n_nodes,
        watched,
        events.locate(spans.sequence, spans.start, after=True),
        events.locate(spans.sequence, spans.end, after=True),
        passed[:-1] - spans.start,
        due,
        bursts,
    )
    bursts_at = np.flatnonzero(bursts)

    span = np.r_[np.arange(len(spans.start)), due_span, recording.spans_of(bursts_at)]
    start = np.r_[spans.start, due_time, events.times[bursts_at]]
    order = np.lexsort((start, span))
    span, start, block = span[order], start[order], np.cumsum(order >= len(spans.start))
    end = np.where(np.diff(span, append=-1) == 0, np.roll(start, -1), spans.end[span])
    parts, lasting = Spans(spans.sequence[span], start, end), end > start
    return parts.take(lasting), np.unique(block[lasting], return_inverse=True)[1]


def _without_slivers(due: Floats, passed: Floats) -> Floats:
    """Edges that only rounding sets apart, from each other or from a span's start, become one."""
    slack, due = _ROUNDING * passed[-1], np.sort(due)
    nearest = passed[np.searchsorted(passed, due + slack) - 1]
    due = np.where(due - nearest < slack, nearest, due)
    return due[(np.diff(due, prepend=-np.inf) > slack) & (due < passed[-1])]


def each_block(spans: Spans, blocks: Ints) -> Iterator[Spans]:
    for first, stop in pairwise(np.searchsorted(blocks, np.arange(blocks.max(initial=-1) + 2))):
        yield spans.take(slice(first, stop))


def _within_passing_bins(spans: Spans, passed: Floats, term: Bins) -> Floats:
    """More edges in baseline bins that hardly recur, where drift is mended now or never."""
    if len(term) == 1 or term.values is not None:
        return np.zeros(0)
    bins = term.at((spans.start + spans.end) / 2)
    visits = np.flatnonzero(np.diff(bins, prepend=-1))
    bins, passed = bins[visits], np.r_[passed[visits], passed[-1]]
    lengths = np.diff(passed)
    passing = lengths > _PASSING * np.bincount(bins, lengths)[bins]
    fractions = _BIN_FRACTIONS[: _MAX_BIN_EDGES // max(passing.sum(), 1)]
    edges = (passed[:-1][passing] + np.outer(fractions, lengths[passing])).ravel()
    return edges[edges < passed[-1]]


class Cutter:
    """Streams the pieces of spans given in order, cut at events and where `terms` change."""

    def __init__(
        self,
        events: Events,
        terms: list[Term],
        chunk_rows: int,
        lags_of: Callable[[Profile], Floats] = attrgetter("cut_lags"),
        step: float = 0.0,
        smooth: bool = False,
    ) -> None:
        """If `smooth`, no feature jumps within a piece, and no kernel loses lags that it needs."""
        self._events = events
        self._chunk_rows = chunk_rows
        # A fading effect is dominated by the last event; a delayed one peaks after every event.
        fading = _thin([lags_of(t.profile) for t in terms if not t.profile.delayed], smooth)
        delayed = _thin([lags_of(t.profile) for t in terms if t.profile.delayed], smooth)
        delayed = np.concatenate([delayed, *(t.profile.jump_lags for t in terms if smooth)])
        self._after_last, self._after_each = (
            np.unique(round_up(x, step)) for x in (fading, delayed)
        )
        self._step = step
        self._waiting = np.zeros(len(self._after_each), dtype=np.int64)

    def cut(self, spans: Spans, longest_reach: float = np.inf) -> Iterator[Pieces]:
        opening = self._events.locate(spans.sequence, spans.start, after=True)
        span, time = 0, -np.inf
        while span < len(opening):
            whole = np.empty((3, self._chunk_rows), dtype=np.int64)
            real = np.empty((3, self._chunk_rows))
            known = opening[span]
            if time > spans.start[span]:
                known = self._events.locate(spans.sequence[[span]], np.array([time]), after=True)[0]
            count, next_span, time = _cut(
                self._events.times,
                self._events.sequences,
                spans.sequence[span:],
                spans.start[span:],
                spans.end[span:],
                opening[span:],
                max(time, spans.start[span]),
                known,
                self._after_last,
                self._after_each,
                self._step,
                self._waiting,
                whole,
                real,
            )
            in_span, known, arrived = whole[:, :count]
            start, length, reach = real[:, :count]
            in_span += span
            span += next_span
            reach = np.minimum(reach, max(longest_reach, self._step))
            yield Pieces(spans.sequence[in_span], in_span, start, length, reach, known, arrived)


def _thin(lag_sets: list[Floats], smooth: bool) -> Floats:
    """Merge several kernels' lags, dropping those that add little to the kernel they serve."""
    if len(lag_sets) < 2:
        return np.concatenate([np.zeros(0), *lag_sets])
    lags = np.concatenate(lag_sets)
    spacings = np.concatenate([_spacings(each, smooth) for each in lag_sets])
    kept = [0.0]
    for lag, spacing in sorted(zip(lags, spacings, strict=True)):
        if len(kept) == 1 or lag - kept[-1] > 0.6 * spacing:
            kept.append(lag)
    return np.array(kept[1 :: 1 + (not smooth) * len(kept) // _MAX_LAGS])


def _spacings(lags: Floats, smooth: bool) -> Floats:
    """The mean of the gaps on either side of each lag; for `smooth` pieces, half the smaller."""
    if not smooth:
        return np.gradient(lags) if len(lags) > 1 else lags
    gaps = np.diff(lags, prepend=0.0, append=np.inf)
    return np.minimum(gaps[1:], gaps[:-1]) / 2


@compiled
def _mark_bursts(
    times: Floats,
    nodes: Ints,
    n_nodes: int,
    watched: int,
    first: Ints,
    stop: Ints,
    shift: Floats,
    due: Floats,
    bursts: Bools,
) -> None:
    """Mark the events that end a block. `time + shift[span]` is the observed time so far."""
    total, at_edge = np.zeros(n_nodes), np.zeros(n_nodes)
    next_due, edge, settled = 0, 0.0, True
    for span in range(len(first)):
        for event in range(first[span], stop[span]):
            now, node = times[event] + shift[span], nodes[event]
            while next_due < len(due) and due[next_due] < now * (1 - _ROUNDING):
                edge, next_due, settled = due[next_due], next_due + 1, False
            if not settled:
                for each in range(n_nodes):
                    at_edge[each] = total[each]
            total[node] += 1
            usual = at_edge[node] * (now - edge) / edge if edge > 0 else 0.0
            surplus = total[node] - at_edge[node] - 2 * usual * (1 - _ROUNDING)
            bursts[event] = surplus >= _BURST_EVENTS + _BURST_GROWTH * at_edge[node]
            if watched >= 0 and node != watched:
                bursts[event] &= now - edge > _BURST_SPACING * due[-1] * (1 + _ROUNDING)
            settled = not bursts[event]
            if bursts[event]:
                edge = now


@compiled
def _cut(
    times: Floats,
    sequences: Ints,
    span_sequence: Ints,
    span_start: Floats,
    span_end: Floats,
    opening: Ints,
    time: float,
    known: int,
    after_last: Floats,
    after_each: Floats,
    step: float,
    waiting: Ints,
    whole: Ints,
    real: Floats,
) -> tuple[int, int, float]:
    """Fill `whole` and `real` with pieces; return their number and where to resume."""
    span, count = 0, 0
    while span < len(span_end) and count < whole.shape[1]:
        sequence = span_sequence[span]
        planned = np.inf
        if known > 0 and sequences[known - 1] == sequence:
            for lag in after_last:
                if times[known - 1] + lag > time + step / 2:
                    planned = times[known - 1] + lag
                    break
            for which in range(len(after_each)):
                lag, event = after_each[which], waiting[which]
                while event < known and (
                    sequences[event] < sequence or times[event] + lag <= time + step / 2
                ):
                    event += 1
                waiting[which] = event
                if event < known and times[event] + lag < planned:
                    planned = times[event] + lag
        if step:
            planned = np.rint(planned / step) * step
        end = planned if planned < span_end[span] else span_end[span]
        arrived = known
        while arrived < len(times) and sequences[arrived] == sequence and times[arrived] <= end:
            end = times[arrived]
            arrived += 1
        whole[0, count], whole[1, count], whole[2, count] = span, known, arrived
        real[0, count], real[1, count], real[2, count] = time, end - time, planned - time
        count += 1
        time, known = end, arrived
        if end >= span_end[span]:
            span += 1
            if span < len(span_end):
                time, known = span_start[span], opening[span]
    return count, span, time
