"""Events in time order, and the stretches of time in which they were observed."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._input.intervals import cut_to, join
from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints
from .bins import Timeline
from .grid import NEAR, rounding_of
from .observed import Observed, inside

_MANY_NODES = 64  # with more, one sort is quicker than a search for each


class Events(NamedTuple):
    """Sorted by sequence, then time, then node."""

    times: Floats
    nodes: Ints
    sequences: Ints
    marks: Floats | None = None

    def take(self, chosen: Ints | Bools | slice) -> "Events":
        return Events._make(None if column is None else column[chosen] for column in self)

    @staticmethod
    def none() -> "Events":
        return Events(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))

    @staticmethod
    def join(parts: "list[Events]") -> "Events":
        columns = zip(*parts, strict=True)
        return Events._make(None if each[0] is None else np.concatenate(each) for each in columns)

    def gaps(self) -> Floats:
        """The time from each event to the next; NaN where a sequence ends."""
        gaps = np.diff(self.times)
        if len(gaps) and self.sequences[0] != self.sequences[-1]:
            gaps[self.sequences[1:] != self.sequences[:-1]] = np.nan
        return gaps

    def opens_tie(self) -> Bools:
        """Whether each event is the first at its time."""
        return np.r_[True, self.gaps() != 0][: len(self.times)]

    def cells(self) -> tuple[Ints, Ints]:
        """A number for each group of events at one time on one node, and each one's rank in it."""
        opens = self.opens_tie() | (np.diff(self.nodes, prepend=-1) != 0)
        cell = np.cumsum(opens) - 1
        return cell, np.arange(len(cell)) - np.flatnonzero(opens)[cell]

    def locate(self, sequences: Ints, times: Floats, *, after: bool) -> Ints:
        """How many events come before each time; with `after`, those at the time too."""
        found = np.empty(len(times), dtype=np.int64)
        _locate(
            self.sequences,
            self.times,
            np.ascontiguousarray(sequences, dtype=np.int32),
            np.ascontiguousarray(times),
            after,
            found,
        )
        return found


class Spans(NamedTuple):
    """Observed intervals in order, on each of which the baseline is constant."""

    sequence: Ints
    start: Floats
    end: Floats

    @property
    def lengths(self) -> Floats:
        return self.end - self.start

    def take(self, chosen: Ints | Bools | slice) -> "Spans":
        return Spans._make(column[chosen] for column in self)

    def cut_to(self, intervals: Floats) -> "Spans":
        parent, start, end = cut_to(self.start, self.end, intervals)
        return Spans(self.sequence[parent], start, end)

    def cut_at(self, cuts: Events) -> "Spans":
        span, marks = window_marks(cuts, *self)
        opens = np.flatnonzero((np.diff(span) == 0) & (np.diff(marks) > 0))
        return Spans(self.sequence[span[opens]], marks[opens], marks[opens + 1])

    def find(self, sequences: Ints, times: Floats) -> Ints:
        """How many spans end before each time: the span that holds it, if any does."""
        return Events(self.end, self.sequence, self.sequence).locate(sequences, times, after=False)


class Windows(NamedTuple):
    """One interval a sequence."""

    start: Floats
    end: Floats
    closed: Bools  # whether events at the start count; one that opens the window does not


@dataclass(frozen=True, eq=False)
class Recording:
    times: Floats
    nodes: Ints
    sequences: Ints
    marks: Floats | None
    n_nodes: int
    spans: Spans  # in which some node was observed
    counted: Bools  # whether an event enters the likelihood; the others are history only
    step: float = 0.0
    observed: Observed | None = None
    _counted_on: dict[int, Ints] = field(default_factory=dict, repr=False)
    _views: dict[int, "Recording"] = field(default_factory=dict, repr=False)
    scratch: dict[Any, Any] = field(default_factory=dict, repr=False)  # shared by running tasks

    @property
    def events(self) -> Events:
        return Events(self.times, self.nodes, self.sequences, self.marks)

    @property
    def exposure(self) -> float:
        return float(self.spans.lengths.sum())

    def sequence_exposures(self, n_sequences: int = 0) -> Floats:
        """The observed time of each sequence, for at least `n_sequences` of them."""
        return np.bincount(self.spans.sequence, self.spans.lengths, n_sequences).astype(float)

    @property
    def uniform(self) -> bool:
        """Whether all nodes were observed at the same times."""
        return self.observed is None or len(self.observed.intervals) == 1

    def group_of(self, node: int) -> int:
        return 0 if self.observed is None else int(self.observed.group_of[node])

    def node_groups(self) -> list[Ints]:
        """The nodes, grouped by when they were observed."""
        if self.observed is None:
            return [np.arange(self.n_nodes)]
        groups = self.observed.group_of
        return [np.flatnonzero(groups == group) for group in np.unique(groups)]

    def of(self, node: int) -> "Recording":
        """The same events, with only the spans in which this node was observed."""
        if self.uniform or self.observed is None:
            return self
        if (group := self.group_of(node)) not in self._views:
            spans = self.spans.cut_to(self.observed.of(node))
            self._views[group] = replace(self, spans=spans, observed=None, _views={})
        return self._views[group]

    def within(self, intervals: Floats) -> "Recording":
        """As if nothing had counted at other times."""
        spans = self.spans.cut_to(intervals)
        counted = self.counted & inside(intervals, self.times, self.step)
        return replace(self, spans=spans, counted=counted, observed=None, _counted_on={}, _views={})

    def counting(self, counted: Bools) -> "Recording":
        """With only these events in the likelihood, and the others as history."""
        return replace(self, counted=counted, _counted_on={}, _views={})

    def counted_on(self, node: int) -> Ints:
        """Kept, because a search over decays asks again for each one."""
        if node not in self._counted_on and self.n_nodes > _MANY_NODES:
            counted = np.flatnonzero(self.counted)
            nodes = self.nodes[counted].astype(np.int16)
            edges = np.cumsum(np.bincount(nodes, minlength=self.n_nodes))[:-1]
            self._counted_on.update(
                enumerate(np.split(counted[np.argsort(nodes, kind="stable")], edges))
            )
        elif node not in self._counted_on:
            found = np.flatnonzero(self.nodes == node)
            self._counted_on[node] = found[self.counted[found]]
        return self._counted_on[node]

    def spans_of(self, counted: Ints) -> Ints:
        """The span that holds each of these counted events."""
        found = self.spans.find(self.sequences[counted], self.times[counted])
        return np.minimum(found, len(self.spans.start) - 1)


def sort_events(
    times: Floats, nodes: Ints, sequences: Ints, marks: Floats | None = None
) -> tuple[Events, Ints | slice]:
    """Return the events in order, and the index that put them so."""
    events = Events(
        np.ascontiguousarray(times, dtype=np.float64),
        np.ascontiguousarray(nodes, dtype=np.int32),
        np.ascontiguousarray(sequences, dtype=np.int32),
        marks,
    )
    times, nodes, sequences, _ = events
    back = np.flatnonzero((times[1:] <= times[:-1]) | (sequences[1:] != sequences[:-1]))
    same_sequence = sequences[back + 1] == sequences[back]
    tie_in_order = (times[back + 1] == times[back]) & (nodes[back + 1] >= nodes[back])
    if np.where(same_sequence, tie_in_order, sequences[back + 1] > sequences[back]).all():
        return events, slice(None)
    order = np.lexsort((nodes, times, sequences))
    return events.take(order), order


def fill_windows(events: Events, starts: Floats, ends: Floats) -> Windows:
    """Where a sequence's start or end is NaN, its first or last event stands in."""
    sequence = np.arange(len(starts), dtype=np.int32)
    first = np.searchsorted(events.sequences, sequence)
    last = np.searchsorted(events.sequences, sequence, side="right") - 1
    closed, starts, ends = ~np.isnan(starts), starts.copy(), ends.copy()
    for edge, event in ((starts, first), (ends, last)):
        missing = np.isnan(edge) & (first <= last)
        edge[missing] = events.times[event[missing]]
    return Windows(starts, ends, closed)


def observe(
    events: Events,
    n_nodes: int,
    windows: Windows,
    max_gap: float | None,
    timeline: Timeline,
    observed: Observed | None = None,
) -> Recording:
    sequence: Ints = np.flatnonzero(windows.end > windows.start).astype(np.int32)
    starts, ends, closed = windows.start[sequence], windows.end[sequence], windows.closed[sequence]
    if max_gap is not None:
        # A silence of just `max_gap` is no hole, however its ends were rounded.
        largest = np.abs(np.r_[starts, ends]).max(initial=0.0)
        longest = max_gap + max(NEAR * timeline.step, rounding_of(largest))
        sequence, starts, ends, closed = _cut_holes(events, sequence, starts, ends, closed, longest)

    opens = np.where(
        closed,
        events.locate(sequence, starts, after=False),
        events.locate(sequence, starts, after=True),
    )
    closes = events.locate(sequence, ends, after=True)
    runs = np.diff(np.r_[0, np.column_stack([opens, closes]).ravel(), len(events.times)])
    counted = np.repeat(np.arange(len(runs)) % 2 == 1, runs)
    spans = Spans(sequence, starts, ends)
    if observed is not None:
        spans = spans.cut_to(join(np.vstack(observed.intervals)))
        counted &= observed.holds(events.times, events.nodes, timeline.step)
    parent, starts, ends = timeline.split(spans.start, spans.end)
    spans = Spans(spans.sequence[parent], starts, ends)
    return Recording(*events, n_nodes, spans, counted, timeline.step, observed)


def hole_edges(spans: Spans, windows: Windows) -> Events:
    """The start and the end of each part of the windows that the spans leave out, in turn."""
    lasting = np.flatnonzero(windows.end > windows.start)
    times = np.r_[windows.start[lasting], spans.start, spans.end, windows.end[lasting]]
    sequences = np.r_[lasting, spans.sequence, spans.sequence, lasting]
    return sort_events(times, sequences, sequences)[0]


def window_marks(
    events: Events, sequence: Ints, starts: Floats, ends: Floats
) -> tuple[Ints, Floats]:
    """Each window's start, events and end in a row: the window of each mark, and its time."""
    first = events.locate(sequence, starts, after=True)
    counts = events.locate(sequence, ends, after=False) - first + 2
    window = np.repeat(np.arange(len(starts)), counts)
    opening = np.cumsum(counts) - counts
    source = np.arange(len(window)) + (first - opening - 1)[window]
    marks = events.times.take(source, mode="clip") if len(events.times) else np.empty(len(window))
    marks[opening], marks[opening + counts - 1] = starts, ends
    return window, marks


def _cut_holes(
    events: Events, sequence: Ints, starts: Floats, ends: Floats, closed: Bools, max_gap: float
) -> tuple[Ints, Floats, Floats, Bools]:
    window, marks = window_marks(events, sequence, starts, ends)
    observed = (np.diff(marks) <= max_gap) & (np.diff(window) == 0)
    change = np.diff(np.r_[False, observed, False].astype(np.int8))
    opens, closes = np.flatnonzero(change == 1), np.flatnonzero(change == -1)
    lasting = marks[closes] > marks[opens]
    opens, closes = opens[lasting], closes[lasting]
    parent = window[opens]
    still_closed = closed[parent] & (marks[opens] == starts[parent])
    return sequence[parent], marks[opens], marks[closes], still_closed


@compiled
def _locate(
    sequences: Ints, times: Floats, at_sequences: Ints, at_times: Floats, after: bool, found: Ints
) -> None:
    low, last_sequence, last_time = 0, -1, 0.0
    for query in range(len(at_times)):
        sequence, time = at_sequences[query], at_times[query]
        # Queries mostly come in order, so gallop on from the last answer.
        if not (time >= last_time if sequence == last_sequence else sequence > last_sequence):
            low = 0
        last_sequence, last_time = sequence, time
        high, stride = len(times), 4
        while low < high:
            middle = min((low + high) // 2, low + stride)
            if sequences[middle] == sequence:
                earlier = times[middle] <= time if after else times[middle] < time
            else:
                earlier = sequences[middle] < sequence
            if earlier:
                low, stride = middle + 1, min(2 * stride, len(times))
            else:
                high = middle
        found[query] = low
