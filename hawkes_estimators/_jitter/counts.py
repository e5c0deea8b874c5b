"""Count a target's events in windows of lags after each source's events.

Under the null a target event is uniform in its bin, so it is a *hit* with a known chance: the
share of the bin that the source's windows cover.
"""

from typing import NamedTuple

import numpy as np

from .._support.compile import compiled
from .._support.lanes import WIDTH, if_below, larger, load, muladd, new_table, smaller, store
from .._support.typing import Bools, Floats, Ints
from .axis import Axis, Binned

CERTAIN = 1 - 1e-9  # a chance of 1, but for rounding; such a hit is no evidence


class Tally(NamedTuple):
    """Each (D, W). Below, `p` holds the chances of a hit that are neither 0 nor 1."""

    hits: Floats
    mean: Floats  # under the null, `sum(p)`
    variance: Floats  # `sum(p (1 - p))`
    n_trials: Floats  # `len(p)`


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

    def meets(self, others: "Region") -> Bools:
        """Which intervals overlap one of the others. The ends of both must be in order too."""
        met = np.empty(len(self.start), dtype=bool)
        _meet(*self, *others, met)
        return met


NOWHERE = Region(np.zeros(0), np.zeros(0))


def trials(
    binned: Binned, window: Region, *, outside: Region = NOWHERE, within: Region | None = None
) -> tuple[Floats, int]:
    """Each event's chance of a hit in `window`, and the number of hits.

    A chance is the length that `window` covers, over the length available to the event. That is its
    bin; or for a conditional test, the part of it `outside` a region, or the part in `window` or
    `within` a region. Events that lie elsewhere, or whose outcome is certain, are left out.
    """
    if within is not None:
        available, kept = window.plus(within).covers(binned)
        covered, hit = window.covers(binned)
    elif not len(outside.start):
        covered, hit = window.covers(binned)
        available, kept = binned.high - binned.low, np.ones(len(hit), dtype=bool)
    else:
        lost, dropped = outside.covers(binned)
        covered, hit = window.plus(outside).covers(binned)
        covered, available, kept = covered - lost, binned.high - binned.low - lost, ~dropped
    kept &= (covered > (1 - CERTAIN) * available) & (covered < CERTAIN * available)
    return covered[kept] / available[kept], int(np.count_nonzero(hit & kept))


def tally(axis: Axis, binned: Binned, windows: Floats) -> Tally:
    """All sources at once, in one pass over the events near the target's."""
    if len(windows) > WIDTH:
        parts = tally(axis, binned, windows[:WIDTH]), tally(axis, binned, windows[WIDTH:])
        return Tally(*np.concatenate(parts, axis=2))
    ends, totals = new_table(2), new_table(4 * axis.recording.n_nodes)
    ends[:], totals[:] = windows[-1, :, None], 0.0
    ends[:, : len(windows)] = windows.T
    first = axis.not_after(binned.low - windows.max())
    _tally(axis.times, axis.recording.nodes, axis.since_last, *binned, first, ends, totals)
    return Tally(*totals[:, : len(windows)].reshape(-1, 4, len(windows)).transpose(1, 0, 2).copy())


@compiled
def _meet(start: Floats, end: Floats, low: Floats, high: Floats, met: Bools) -> None:
    """Mark the intervals that overlap one of the others. All four are in order."""
    other = 0
    for n in range(len(start)):
        while other < len(low) and high[other] <= start[n]:
            other += 1
        met[n] = other < len(low) and low[other] < end[n]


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
    """`Region.covers`, in one pass over the sorted intervals and times."""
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
    windows: Floats,
    totals: Floats,
) -> None:
    """For each bin of the target's events `own`, add every nearby source's hits and chances to
    `totals`.

    `windows`, (2, WIDTH), has the ends of a window in each lane. `totals`, (4 D, WIDTH), has four
    rows for each source, as in `Tally`. The search for a bin's source events starts from `first`.
    """
    shortest, longest, n_nodes = np.inf, -np.inf, len(totals) // 4
    for w in range(windows.shape[1]):
        shortest, longest = min(shortest, windows[0, w]), max(longest, windows[1, w])
    opens, closes = load(windows, 0), load(windows, 1)
    covered, touched = new_table(n_nodes), np.empty(n_nodes + 1, np.int64)
    last_bin, n = np.full(n_nodes, -1), 0
    for source in range(n_nodes):
        store(covered, source, 0.0)
    while n < len(own):
        stop, n_touched, event, near = n + 1, 0, first[n], n
        while stop < len(own) and low[stop] == low[n]:
            stop += 1
        while event < len(times) and times[event] < low[n] - longest:
            event += 1
        while event < len(times) and times[event] + shortest < high[n]:
            source, time = nodes[event], times[event]
            touched[n_touched] = source
            n_touched, last_bin[source] = n_touched + (last_bin[source] != n), n
            # An event adds only what the window of its node's last event left uncovered.
            uncovered_from = larger(opens, muladd(since_last[event], -1.0, closes))
            part = muladd(
                larger(uncovered_from, low[n] - time), -1.0, smaller(closes, high[n] - time)
            )
            store(covered, source, muladd(larger(part, 0.0), 1.0, load(covered, source)))
            while near < stop and own[near] - time <= shortest:
                near += 1
            each = near
            while each < stop and own[each] - time <= longest:
                lag = own[each] - time
                hit = if_below(uncovered_from, lag, muladd(if_below(closes, lag, 1.0), -1.0, 1.0))
                store(totals, 4 * source, muladd(hit, 1.0, load(totals, 4 * source)))
                each += 1
            event += 1
        count, scale = float(stop - n), 1 / (high[n] - low[n])
        for k in range(n_touched):
            chance, row = muladd(load(covered, touched[k]), scale, 0.0), 4 * touched[k]
            # Certain hits are taken back, and only chances between 0 and 1 count as trials.
            n_uncertain = if_below(chance, CERTAIN, count)
            weight = if_below(0.0, chance, n_uncertain)
            mean = muladd(weight, chance, 0.0)
            store(totals, row, muladd(muladd(n_uncertain, -1.0, count), -1.0, load(totals, row)))
            store(totals, row + 1, muladd(mean, 1.0, load(totals, row + 1)))
            store(totals, row + 2, muladd(mean, muladd(chance, -1.0, 1.0), load(totals, row + 2)))
            store(totals, row + 3, muladd(weight, 1.0, load(totals, row + 3)))
            store(covered, touched[k], 0.0)
        n = stop
