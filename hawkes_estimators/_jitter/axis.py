"""All sequences on one time axis, and the bin of each event.

Every interval here is open on the left. On a grid the axis counts steps, and an event sits at the
end of its step, so the length of an interval is the number of grid points in it.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._events.grid import NEAR, find_step
from .._events.observed import inside
from .._events.recording import Recording, Windows
from .._support.typing import Floats, Ints

_STRIDE = 32  # events between landmarks: more make a smaller table, and a longer walk from it
_PADDING = 4  # longest lags, and grid steps, between sequences, so that no window spans two


class Binned(NamedTuple):
    """Times, each in the bin `(low, high]`."""

    times: Floats
    low: Floats
    high: Floats


class Stretches(NamedTuple):
    """Observed intervals, and where the bins of each are counted from."""

    start: Floats
    end: Floats
    anchor: Floats


class Frame(NamedTuple):
    """What it takes, beside the events, to lay out the axis."""

    anchors: Floats  # of each sequence's bins, in internal time
    longest: float  # the longest lag that will be asked about
    step: float | None  # of the grid that the times lie on

    @classmethod
    def of(cls, recording: Recording, windows: Windows, origin: float, longest: float) -> "Frame":
        """Bins start at a given `start_time`, and otherwise at time 0 of the user's clock."""
        magnitude = abs(origin) + np.abs(recording.times).max(initial=0.0)
        step = recording.step or find_step(recording.events.gaps(), magnitude)
        given = windows.closed
        if recording.step:  # then every window is open
            numbers = np.arange(len(given))
            ends = [recording.events.locate(numbers, windows.start, after=x) for x in (False, True)]
            given = (ends[0] == ends[1]) & ~np.isnan(windows.start)
        return cls(np.where(given, windows.start, -origin), longest, step)

    def lags(self, lags: Floats) -> Floats:
        return lags if self.step is None else np.floor(lags / self.step + NEAR)

    @property
    def unit(self) -> float:
        return self.step or 1.0


@dataclass(frozen=True, eq=False)
class Axis:
    """A recording's events in one sorted array, in grid steps if there is a grid."""

    recording: Recording
    frame: Frame
    _stretches: dict[int, Stretches] = field(default_factory=dict)
    _trains: dict[int, Floats] = field(default_factory=dict)

    @classmethod
    def shared(cls, recording: Recording, frame: Frame) -> "Axis":
        """One for all the tasks that run on this recording."""
        key = "axis", frame.longest
        return recording.scratch.setdefault(key, cls(recording, frame))

    @cached_property
    def times(self) -> Floats:
        times = self._place(self.recording.sequences, self.recording.times)
        return times if self.frame.step is None else np.rint(times) + (not self.recording.step)

    @cached_property
    def since_last(self) -> Floats:
        """The time from the event before on the same node."""
        gaps = np.empty(len(self.times))
        for own in self._by_node:
            gaps[own] = np.diff(self.times[own], prepend=-np.inf)
        return gaps

    def not_after(self, times: Floats) -> Ints:
        """For each time an event shortly before it, from a table that fits in cache."""
        return _STRIDE * np.maximum(self._landmarks.searchsorted(times) - 1, 0)

    @cached_property
    def _landmarks(self) -> Floats:
        return self.times[::_STRIDE].copy()

    def events_on(self, node: int) -> Floats:
        if node not in self._trains:
            self._trains[node] = self.times[self._by_node[node]]
        return self._trains[node]

    def stretches(self, target: int) -> Stretches:
        if (group := self.recording.group_of(target)) not in self._stretches:
            self._stretches[group] = self._merge(self.recording.of(target))
        return self._stretches[group]

    def n_seen(self, target: int) -> Floats:
        """Each node's events while the target was observed."""
        recording, (start, end, _) = self.recording, self.stretches(target)
        seen = inside(np.column_stack([start, end]), self.times, self.frame.step or 0.0)
        return np.bincount(recording.nodes, seen, recording.n_nodes).astype(float)

    def tested(self, target: int, width: float) -> Binned:
        """The events that the null lets move."""
        return self.bin(self.events_on(target), target, width)[0]

    def bin(self, times: Floats, target: int, width: float) -> tuple[Binned, Ints]:
        """Those of the times at which the target was observed, and their positions."""
        start, end, anchor = self.stretches(target)
        span = np.searchsorted(start, times) - 1
        kept = np.flatnonzero((span >= 0) & (times <= np.r_[end, 0.0][span]))
        times, span, width = times[kept], span[kept], width / self.frame.unit
        on_grid = self.frame.step is not None
        anchor = anchor[span]
        number = np.floor((times - on_grid * (1 - NEAR) - anchor) / width)
        low, high = (self._edge(anchor + (number + k) * width) for k in (0, 1))
        low, high = np.maximum(low, start[span]), np.minimum(high, end[span])
        return Binned(np.clip(times, np.nextafter(low, np.inf), high), low, high), kept

    def _merge(self, recording: Recording) -> Stretches:
        """The observed spans on the axis, with those that touch joined."""
        spans = recording.spans
        if not len(spans.start):
            return Stretches(spans.start, spans.end, spans.start)
        # A baseline's breaks are no reason to cut a bin.
        apart = (spans.start[1:] > spans.end[:-1]) | (np.diff(spans.sequence) != 0)
        opens, closes = spans.take(np.r_[True, apart]), spans.take(np.r_[apart, True])
        start, end = (
            self._place(opens.sequence, opens.start),
            self._place(closes.sequence, closes.end),
        )
        # An event that opens or closes a window was not free to fall anywhere else.
        if self.frame.step is None:
            end = np.nextafter(end, -np.inf)
        elif recording.step:
            start, end = np.rint(start), np.rint(end)
        else:
            first = recording.events.locate(opens.sequence, opens.start, after=False)
            opened = recording.events.locate(opens.sequence, opens.start, after=True) > first
            opened &= ~recording.counted.take(first, mode="clip")
            start, end = self._edge(start) + opened, self._edge(end)
        anchors = self._place(opens.sequence, self.frame.anchors[opens.sequence])
        return Stretches(start[end > start], end[end > start], anchors[end > start])

    def _edge(self, positions: Floats) -> Floats:
        return positions if self.frame.step is None else np.ceil(positions - NEAR)

    def _place(self, sequences: Ints, times: Floats) -> Floats:
        firsts, shifts = self._layout
        return (times - firsts[sequences]) / self.frame.unit + shifts[sequences]

    @cached_property
    def _layout(self) -> tuple[Floats, Floats]:
        """Each sequence's first event, and its place: out of reach of the sequences around it."""
        recording, spans, count = self.recording, self.recording.spans, len(self.frame.anchors)
        edges = np.searchsorted(recording.sequences, np.arange(count + 1))
        filled = np.diff(edges) > 0
        firsts, lasts = np.zeros((2, count))
        firsts[spans.sequence] = lasts[spans.sequence] = spans.start
        firsts[filled] = recording.times[edges[:-1][filled]]
        lasts[filled] = recording.times[edges[1:][filled] - 1]
        earliest = firsts.copy()
        np.minimum.at(earliest, spans.sequence, spans.start)
        np.maximum.at(lasts, spans.sequence, spans.end)
        extents = (lasts - earliest + _PADDING * self.frame.longest) / self.frame.unit
        extents += _PADDING * (self.frame.step is not None)
        shifts = np.cumsum(extents) - extents + (firsts - earliest) / self.frame.unit
        return firsts, shifts if self.frame.step is None else np.rint(shifts)

    @cached_property
    def _by_node(self) -> list[Ints]:
        nodes, n_nodes = self.recording.nodes, self.recording.n_nodes
        order = np.argsort(nodes.astype(np.int16), kind="stable")
        return np.split(order, np.cumsum(np.bincount(nodes, minlength=n_nodes))[:-1])
