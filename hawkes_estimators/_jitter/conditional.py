"""Conditional tests, which look for another explanation of each edge that the scan found.

Each makes another comparison, and returns a p-value against the edge, or 0 if the edge stands. It
can only raise the edge's p-value, which keeps that valid however the test was chosen.
"""

from functools import partial

import numpy as np
from scipy import special

from .._support.typing import Floats
from .artefacts import dead_time
from .axis import Binned
from .correlogram import Correlogram
from .counts import NOWHERE, Region, trials
from .pairs import Scan, Target
from .tails import tail

# These are judgements. Stricter ones remove more indirect edges, and more true ones with them.
_ONSET_LEVEL = 0.05  # at which an effect must exceed the lags just before it
_REMAINS_LEVEL = 1e-3  # at which an effect must still show, without its other explanation
_ENOUGH_HITS = 5  # expected ones; with fewer left, an effect stands unless it has gone
_SHORTFALL_Z = 2  # standard errors by which hits must fall short of the first test's effect...
_SHRUNK = 0.5  # ...and the share of its log odds ratio to fall below, for an effect to have shrunk
_OWN_SHARE = 0.8  # of the excess, at least, is in the window itself, unless it is partly a shadow
_N_SHIFTS = 31  # of a window, over which its count under jitter is averaged
_MOST_REACH = 16  # longest lags; what lies further off in a wide bin casts little shadow


def correlogram_of(target: Target, source: int, windows: Floats) -> Correlogram:
    """It reaches twice as far as the lags that share a bin with the windows."""
    axis, (shortest, longest) = target.axis, windows[-1]
    trains, on_grid = (axis.events_on(source), axis.events_on(target.node)), axis.frame.step
    return Correlogram.of(*trains, 2 * _reach(target, longest), longest - shortest, bool(on_grid))


def retest(
    target: Target, windows: Floats, found: Scan, p_values: Floats, levels: tuple[float, float]
) -> Floats:
    """`p_values`, (D,), raised for edges that synchrony, or another edge, explains.

    Sources are taken from the most significant down, each in its best window. Those below the first
    of `levels` are tested again. Those that stay below the second may explain later ones.
    """
    p_values, best, z_scores = p_values.copy(), found.best, found.z_scores
    axis, binned, (shortest, longest) = target.axis, target.binned, windows[-1]
    explained, on_grid = NOWHERE, float(axis.frame.step is not None)
    for source in np.lexsort((-np.abs(z_scores).max(axis=1), p_values)):
        if p_values[source] >= levels[0] or source == target.node:
            continue
        place, source_events = (source, best[source]), axis.events_on(source)
        lags, sign = windows[best[source]], int(found.signs[place])
        # No check looks further than this, and most events of the two are further apart.
        reach = Region.after(source_events, (-longest - on_grid, longest))
        met = np.flatnonzero(Region(binned.low, binned.high).meets(reach))
        near = Binned(*(column[met] for column in binned))
        bins = Region(near.low, near.high)
        events = source_events[reach.meets(bins)]
        window, pair = Region.after(events, lags), correlogram_of(target, source, windows)
        # On a grid, a tie may be an effect that is faster than the step.
        ends = shortest or -on_grid
        if gap := dead_time(pair, longest, bool(on_grid)):
            ends = -gap - on_grid / 2
        before = lags - lags[1] + ends
        hits, mean, _, n_trials = (column[place] for column in found.counts)
        log_odds = _log_odds_ratio(hits, mean, n_trials)
        kept = explained.meets(bins)
        stronger = Region(explained.start[kept], explained.end[kept]) if len(kept) else None
        reverse = _stronger_reverse(pair, lags, windows, _reach(target, longest) - longest)
        tests = (
            partial(_test_mirror, pair, lags, sign, gap),
            partial(
                _test_shadow, pair, lags, before, longest, _reach(target, longest), hits - mean
            ),
            partial(_test_onset, near, window, Region.after(events, before), log_odds, sign),
            partial(_test_without_reverse, near, events, lags, longest, sign, reverse),
            partial(_test_without_stronger, near, window, stronger, log_odds, sign),
        )
        for test in tests:
            if p_values[source] < 1:
                p_values[source] = min(max(p_values[source], 2 * len(windows) * test()), 1.0)
        if p_values[source] < levels[1]:
            explained = explained.plus(Region.after(source_events, windows[-1]))
    return p_values


def _reach(target: Target, longest: float) -> float:
    return longest + min(target.width, _MOST_REACH * longest)


def _test_onset(
    binned: Binned, window: Region, before: Region, log_odds: float, sign: int
) -> float:
    """An effect has an onset, whereas a peak of synchrony is as high at the lags before it."""
    chances, hits = trials(binned, window, within=before)
    p_value = tail(chances, hits, sign)
    return p_value if p_value > _ONSET_LEVEL and _has_shrunk(chances, hits, log_odds) else 0.0


def _test_mirror(pair: Correlogram, lags: Floats, sign: int, gap: float) -> float:
    """Where a dead time hides the onset, an effect must still differ from its mirror image."""
    p_value = _compare(pair.between(*lags), pair.between(*-lags[::-1]), 1.0, sign)
    return p_value if gap and p_value > _REMAINS_LEVEL else 0.0


def _test_shadow(
    pair: Correlogram, lags: Floats, before: Floats, longest: float, reach: float, excess: float
) -> float:
    """A bin keeps its count, so a peak at other lags seems to empty these, and a trough to fill
    them. A real effect stands out from the lags far away, or else from those on both its sides.
    """
    seen, length, sign = float(pair.between(*lags)), lags[1] - lags[0], np.sign(excess)
    far = float(pair.between(reach, 2 * reach) + pair.between(-2 * reach, -reach))
    if (seen - far * length / (2 * reach)) / excess > _OWN_SHARE:
        return 0.0

    sides = before, longest + lags - lags[0]
    beside = max(_compare(seen, pair.between(*side), 1.0, sign) for side in sides)
    p_value = min(_compare(seen, far, 2 * reach / length, sign), beside)
    return p_value if p_value > _REMAINS_LEVEL else 0.0


def _stronger_reverse(
    pair: Correlogram, lags: Floats, windows: Floats, width: float
) -> tuple[Floats, float] | None:
    """The mirrored window that stands out most, and its excess, if it outdoes `lags`."""
    tried = np.vstack([lags, -windows[:, ::-1]])
    shifts = np.linspace(-1, 1, _N_SHIFTS + 2)[1:-1]
    weights = (1 - np.abs(shifts)) / np.sum(1 - np.abs(shifts))
    expected = pair.between(*(tried.T[:, :, None] + width * shifts)) @ weights
    z_scores = (pair.between(*tried.T) - expected) / np.sqrt(expected + 1)
    best = int(np.abs(z_scores).argmax())
    return (tried[best], float(z_scores[best])) if best else None


def _test_without_reverse(
    binned: Binned,
    events: Floats,
    lags: Floats,
    longest: float,
    sign: int,
    reverse: tuple[Floats, float] | None,
) -> float:
    """A stronger reverse edge casts a shadow on these lags. If it excites, it also brings the
    target's own bursts and pauses round again.

    So test without the earlier lags, and without the source's events that it may have caused.
    """
    if reverse is None or (reverse[1] < 0 and sign < 0):
        return 0.0
    if reverse[1] > 0:
        low, high = reverse[0]  # the effect has flanks beyond its best window
        causes = np.array([[2 * low - high], [min((3 * high - low) / 2, max(high, 0.0))]])
        first, last = np.searchsorted(binned.times, events + causes, side="right")
        events = events[first == last]
    is_shadow = reverse[1] * sign < 0
    earlier = Region.after(events, (-longest, lags[0] if is_shadow else reverse[0][1]))
    p_value = tail(*trials(binned, Region.after(events, lags), outside=earlier), sign)
    return p_value if is_shadow or p_value > _REMAINS_LEVEL else 0.0


def _test_without_stronger(
    binned: Binned, window: Region, explained: Region | None, log_odds: float, sign: int
) -> float:
    """A chain or a common parent shows only while a stronger source is acting too."""
    if explained is None:
        return 0.0
    chances, hits = trials(binned, window, outside=explained)
    p_value = tail(chances, hits, sign)
    if sign < 0:
        return p_value
    if chances.sum() < _ENOUGH_HITS:
        return p_value if hits < chances.sum() + 1 and _has_shrunk(chances, hits, log_odds) else 0.0
    return p_value if p_value > _REMAINS_LEVEL else 0.0


def _compare(seen: Floats | float, others: Floats | float, ratio: float, sign: float) -> float:
    """The binomial tail of the pairs `seen` at some lags, beside those in `ratio` times as many."""
    if sign < 0:
        seen, others, ratio = others, seen, 1 / ratio
    return float(special.betainc(seen, others + 1, 1 / (1 + ratio))) if seen > 0 else 1.0


def _has_shrunk(chances: Floats, hits: int, log_odds: float) -> bool:
    """Whether the log odds ratio is now clearly below `log_odds`, and under `_SHRUNK` of it."""
    under_effect = chances / (chances + (1 - chances) * np.exp(-log_odds))
    error = np.sqrt(under_effect @ (1 - under_effect) + 1)
    shortfall = np.sign(log_odds) * (under_effect.sum() - hits) / error
    return (
        shortfall > _SHORTFALL_Z
        and _log_odds_ratio(hits, chances.sum(), len(chances)) * log_odds < _SHRUNK * log_odds**2
    )


def _log_odds_ratio(hits: Floats | int, mean: Floats, n_trials: Floats | int) -> float:
    """The log odds ratio of a hit, seen against expected. Adding halves keeps it finite."""
    return float(
        np.log((hits + 0.5) * (n_trials - mean + 0.5) / (mean + 0.5) / (n_trials - hits + 0.5))
    )
