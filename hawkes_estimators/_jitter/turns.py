"""The null that keeps bursts and doubles whole.

Join the ends of a bin, and turn all of the target's events in it by one uniform amount. Their gaps
stay as they were, so the hits of a bin rise and fall together. Events that are independent and
uniform look the same after any turn, so this null includes that one.
"""

import numpy as np

from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .axis import Binned
from .counts import CERTAIN, Region
from .tails import Law


def turned(binned: Binned, window: Region) -> Law:
    """The law of the hits in `window`, when each bin turns independently."""
    masses, ends = np.empty(2 * len(binned.times)), np.empty(len(binned.times), dtype=np.int64)
    n_bins, hits = _turn(*window, *binned, masses, ends)
    return Law(masses[: ends[n_bins - 1] if n_bins else 0], ends[:n_bins], hits)


@compiled
def _turn(
    start: Floats, end: Floats, times: Floats, low: Floats, high: Floats, masses: Floats, ends: Ints
) -> tuple[int, int]:
    """Fill `masses` and `ends` as in `Law`. Returns the number of bins in them, and the hits."""
    opens, closes = np.empty(len(start)), np.empty(len(start))
    n_bins, filled, hits, passed, stop = 0, 0, 0, 0, 0
    while stop < len(times):
        first, stop = stop, stop + 1
        while stop < len(times) and low[stop] == low[first]:
            stop += 1
        while passed < len(start) and end[passed] <= low[first]:
            passed += 1
        # The disjoint parts of the window that lie in this bin.
        n_parts, each, covered = 0, passed, 0.0
        while each < len(start) and start[each] < high[first]:
            if n_parts and start[each] <= closes[n_parts - 1]:
                n_parts -= 1
            else:
                opens[n_parts] = max(start[each], low[first])
            closes[n_parts] = min(end[each], high[first])
            n_parts, each = n_parts + 1, each + 1
        length = high[first] - low[first]
        for part in range(n_parts):
            covered += (closes[part] - opens[part]) / length
        if not 1 - CERTAIN < covered < CERTAIN:
            continue
        if stop - first == 1:
            masses[filled], masses[filled + 1], size, seen = 1 - covered, covered, 2, 0
            for part in range(n_parts):
                seen += opens[part] < times[first] <= closes[part]
        else:
            own = times[first:stop]
            size, seen = _sweep(opens[:n_parts], closes[:n_parts], own, length, masses[filled:])
        if size > 1:
            filled, hits = filled + size, hits + seen
            ends[n_bins], n_bins = filled, n_bins + 1
    return n_bins, hits


@compiled
def _sweep(
    opens: Floats, closes: Floats, times: Floats, length: float, masses: Floats
) -> tuple[int, int]:
    """One bin's masses, by following its hits through a full turn. Returns how many there are, and
    the hits seen; both count from the fewest hits that any turn gives.
    """
    turns, n, seen = np.empty(2 * len(opens) * len(times)), 0, 0
    for time in times:
        for part in range(len(opens)):
            enters, leaves = opens[part] - time, closes[part] - time
            seen += enters < 0 <= leaves
            turns[n], turns[n + 1] = enters + length * (enters < 0), leaves + length * (leaves < 0)
            n += 2
    masses[: len(times) + 1] = 0.0
    count, done, fewest, most = seen, 0.0, seen, seen
    for change in np.argsort(turns):
        if turns[change] > done:
            masses[count] += (turns[change] - done) / length
            done, fewest, most = turns[change], min(fewest, count), max(most, count)
        count += 1 - 2 * (change % 2)
    masses[seen] += max(1 - done / length, 1 - CERTAIN)
    for k in range(most - fewest + 1):
        masses[k] = masses[k + fewest]
    return most - fewest + 1, seen - fewest
