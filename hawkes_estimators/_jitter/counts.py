"""Count a target's events in windows of lags after each source's events.

Under the null a target event is uniform in its bin, so it is a *hit* with a known chance: the
share of the bin that the source's windows cover.
"""

from typing import NamedTuple

import numpy as np

from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints
from .axis import Axis, Binned

_SURE = 1 - 1e-9  # a hit this likely is no evidence


class Tally(NamedTuple):
    """Each (sources, windows)."""

    hits: Floats
    mean: Floats
    variance: Floats
    n_trials: Floats


class Region(NamedTuple):
    """The union of intervals `(start, end]`, in order of their starts."""

    start: Floats
    end: Floats

    @classmethod
    def after(cls, events: Floats, lags: Floats | tuple[float, float]) -> "Region":
        return cls(events + lags[0], events + lags[1])

    def plus(self, other: "Region") -> "Region":
        start, end = np.r_[self.start, other.start], np.r_[self.end, other.end]
        order = np.argsort(start, kind="stable")
        return Region(start[order], end[order])

    def covers(self, binned: Binned) -> tuple[Floats, Bools]:
        """How much of each time's bin lies in the region, and whether the time does."""
        lengths, inside = np.empty(len(binned.times)), np.empty(len(binned.times), dtype=bool)
        _cover(*self, *binned, lengths, inside)
        return lengths, inside


NOWHERE = Region(np.zeros(0), np.zeros(0))


def trials(
    binned: Binned, window: Region, *, outside: Region = NOWHERE, within: Region | None = None
) -> tuple[Floats, int]:
    """The chances and the number of hits, given which events are `outside` or `within` a region."""
    if within is not None:
        room, kept = window.plus(within).covers(binned)
        covered, hit = window.covers(binned)
    else:
        lost, dropped = outside.covers(binned)
        covered, hit = window.plus(outside).covers(binned)
        covered, room, kept = covered - lost, binned.high - binned.low - lost, ~dropped
    kept &= (covered > (1 - _SURE) * room) & (covered < _SURE * room)
    return covered[kept] / room[kept], int(np.count_nonzero(hit & kept))


def tally(axis: Axis, binned: Binned, windows: Floats) -> Tally:
    """All sources at once, in one pass over the events near the target's."""
    opens, closes = np.ascontiguousarray(windows.T)
    totals = np.zeros((axis.recording.n_nodes, 4, len(windows)))
    first = np.searchsorted(axis.times, binned.low - closes.max())
    events = axis.times, axis.recording.nodes, axis.since_last
    _tally(*events, *binned, first, opens, closes, totals)
    return Tally(*totals.transpose(1, 0, 2))


@compiled
def _cover(
    start: Floats,
    end: Floats,
    times: Floats,
    low: Floats,
    high: Floats,
    lengths: Floats,
    inside: Bools,
) -> None:
    passed, reached, reach = 0, 0, -np.inf
    for n in range(len(times)):
        while reached < len(start) and start[reached] < times[n]:
            reach, reached = max(reach, end[reached]), reached + 1
        inside[n] = times[n] <= reach
        if n and low[n] == low[n - 1]:
            lengths[n] = lengths[n - 1]
            continue
        while passed < len(start) and end[passed] <= low[n]:
            passed += 1
        total, done, each = 0.0, low[n], passed
        while each < len(start) and start[each] < high[n]:
            total += max(min(end[each], high[n]) - max(start[each], done), 0.0)
            done, each = max(done, end[each]), each + 1
        lengths[n] = total


@compiled
def _tally(
    times: Floats,
    nodes: Ints,
    since_last: Floats,
    own: Floats,
    low: Floats,
    high: Floats,
    first: Ints,
    opens: Floats,
    closes: Floats,
    totals: Floats,
) -> None:
    n_windows, shortest, longest = len(opens), np.inf, -np.inf
    for w in range(n_windows):
        shortest, longest = min(shortest, opens[w]), max(longest, closes[w])
    covered, touched = np.zeros((len(totals), n_windows)), np.empty(len(totals), np.int64)
    last_bin = np.full(len(totals), -1)
    n = 0
    while n < len(own):
        stop, n_touched, event = n + 1, 0, first[n]
        while stop < len(own) and low[stop] == low[n]:
            stop += 1
        near = n
        while event < len(times) and times[event] + shortest < high[n]:
            source, time, gap = nodes[event], times[event], since_last[event]
            if last_bin[source] != n:
                last_bin[source], touched[n_touched] = n, source
                n_touched += 1
            # An event adds only what the window of its node's last event left uncovered.
            before, after = low[n] - time, high[n] - time
            for w in range(n_windows):
                begins = max(max(opens[w], closes[w] - gap), before)
                covered[source, w] += max(min(closes[w], after) - begins, 0.0)
            while near < stop and own[near] - time <= shortest:
                near += 1
            each = near
            while each < stop and own[each] - time <= longest:
                lag = own[each] - time
                for w in range(n_windows):
                    totals[source, 0, w] += (lag > max(opens[w], closes[w] - gap)) & (
                        lag <= closes[w]
                    )
                each += 1
            event += 1
        count, scale = float(stop - n), 1 / (high[n] - low[n])
        for source in touched[:n_touched]:
            for w in range(n_windows):
                chance = covered[source, w] * scale
                weight = count if 0 < chance < _SURE else 0.0
                totals[source, 0, w] -= count if chance >= _SURE else 0.0
                totals[source, 1, w] += weight * chance
                totals[source, 2, w] += weight * chance * (1 - chance)
                totals[source, 3, w] += weight
                covered[source, w] = 0.0
        n = stop
