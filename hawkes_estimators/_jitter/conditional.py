"""Conditional tests, which look for another explanation of each edge that the scan found.

Each repeats the test on part of every bin, and returns a p-value against the edge, or 0 if the edge
stands. It can only raise the edge's p-value, which keeps that valid however the test was chosen.
"""

import numpy as np

from .._support.typing import Floats
from .axis import Axis, Binned
from .counts import NOWHERE, Region, trials
from .pairs import Scan
from .tails import tail

# These are judgements. Stricter ones remove more indirect edges, and more true ones with them.
_ONSET_LEVEL = 0.05  # at which an effect must exceed the lags just before it
_REMAINS_LEVEL = 1e-3  # at which an excitation must still show, away from stronger sources
_ENOUGH_HITS = 5  # expected ones; with fewer left, an effect stands unless it has gone
_SHORTFALL_Z = 2  # standard errors by which hits must fall short of the first test's effect...
_SHRUNK = 0.5  # ...and the share of its log odds ratio to fall below, for an effect to have shrunk
# In longest lags: where the windows that look for an opposite effect start. Each is 1/2 long.
_OPPOSITE_STARTS = np.arange(-4, 0) / 4


def retest(
    axis: Axis,
    target: int,
    binned: Binned,
    windows: Floats,
    found: Scan,
    p_values: Floats,
    levels: tuple[float, float],
) -> Floats:
    """`p_values`, (D,), raised for edges that synchrony, or another edge, explains.

    Sources are taken from the most significant down, each in its best window. Those below the first
    of `levels` are tested again. Those that stay below the second may explain later ones.
    """
    p_values, best, z_scores = p_values.copy(), found.best, found.z_scores
    explained, on_grid = NOWHERE, float(axis.frame.step is not None)
    for source in np.lexsort((-np.abs(z_scores).max(axis=1), p_values)):
        if p_values[source] >= levels[0] or source == target:
            continue
        place, source_events = (source, best[source]), axis.events_on(source)
        lags, sign = windows[best[source]], int(found.signs[place])
        # No check looks further than this, and most events of the two are further apart.
        reach = Region.after(source_events, (-windows[-1, 1] - on_grid, windows[-1, 1]))
        met = np.flatnonzero(Region(binned.low, binned.high).meets(reach))
        near = Binned(*(column[met] for column in binned))
        bins = Region(near.low, near.high)
        events = source_events[reach.meets(bins)]
        window = Region.after(events, lags)
        # On a grid, a tie may be an effect that is faster than the step.
        ends = windows[-1, 0] or -on_grid
        before = Region.after(events, lags - lags[1] + ends)
        hits, mean, _, n_trials = (column[place] for column in found.counts)
        log_odds = _log_odds_ratio(hits, mean, n_trials)
        kept = explained.meets(bins)
        stronger = Region(explained.start[kept], explained.end[kept]) if len(kept) else None
        conditional = max(
            _test_onset(near, window, before, log_odds, sign),
            _test_without_opposite(near, events, lags, windows[-1, 1], z_scores[place]),
            _test_without_stronger(near, window, stronger, log_odds, sign),
        )
        p_values[source] = min(max(p_values[source], 2 * len(windows) * conditional), 1.0)
        if p_values[source] < levels[1]:
            explained = explained.plus(Region.after(source_events, windows[-1]))
    return p_values


def _test_onset(
    binned: Binned, window: Region, before: Region, log_odds: float, sign: int
) -> float:
    """An effect has an onset, whereas a peak of synchrony is as high at the lags before it."""
    chances, hits = trials(binned, window, within=before)
    p_value = tail(chances, hits, sign)
    return p_value if p_value > _ONSET_LEVEL and _has_shrunk(chances, hits, log_odds) else 0.0


def _test_without_opposite(
    binned: Binned, events: Floats, lags: Floats, longest: float, z_score: float
) -> float:
    """A reverse edge, or synchrony, piles events up early and so seems to empty the later lags.

    If an early window has a larger z-score of the opposite sign, test again without the earlier
    lags.
    """
    for start in _OPPOSITE_STARTS * longest:
        chances, hits = trials(binned, Region.after(events, (start, start + longest / 2)))
        error = np.sqrt(chances @ (1 - chances) + 1)
        if -np.sign(z_score) * (hits - chances.sum()) > abs(z_score) * error:
            earlier = Region.after(events, (-longest, lags[0]))
            again = trials(binned, Region.after(events, lags), outside=earlier)
            return tail(*again, int(np.sign(z_score)))
    return 0.0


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
