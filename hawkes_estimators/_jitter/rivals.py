"""Look for another explanation of each edge that the scan found.

Every check repeats the test on part of each bin. It can only raise a p-value, which keeps that
valid however the check was chosen.
"""

import numpy as np

from .._support.typing import Floats
from .axis import Axis, Binned
from .counts import NOWHERE, Region, trials
from .pairs import Scan
from .tails import tail

_ONSET_LEVEL = 0.05
_REMAINS_LEVEL = 1e-3
_ENOUGH_HITS = 5  # expected ones; with fewer left, an effect stands unless it has gone


def challenge(
    axis: Axis,
    target: int,
    binned: Binned,
    windows: Floats,
    found: Scan,
    p_values: Floats,
    levels: tuple[float, float],
) -> Floats:
    """Sources below the first level are challenged. Below the second they may explain others."""
    p_values, best, scores = p_values.copy(), found.best, found.scores
    explained, on_grid = NOWHERE, float(axis.frame.step is not None)
    for source in np.lexsort((-np.abs(scores).max(axis=1), p_values)):
        if p_values[source] >= levels[0] or source == target:
            continue
        place, every = (source, best[source]), axis.events_on(source)
        lags, sign = windows[best[source]], int(found.signs[place])
        # No check looks further than this, and most events of the two are further apart.
        reach = Region.after(every, (-windows[-1, 1] - on_grid, windows[-1, 1]))
        met = np.flatnonzero(Region(binned.low, binned.high).meets(reach))
        near = Binned(*(column[met] for column in binned))
        bins = Region(near.low, near.high)
        events = every[reach.meets(bins)]
        window = Region.after(events, lags)
        # On a grid, a tie may be an effect that is faster than the step.
        ends = windows[-1, 0] or -on_grid
        before = Region.after(events, lags - lags[1] + ends)
        hits, mean, _, n_trials = (column[place] for column in found.counts)
        strength = _log_odds(hits, mean, n_trials)
        kept = explained.meets(bins)
        stronger = Region(explained.start[kept], explained.end[kept]) if len(kept) else None
        doubt = max(
            _without_onset(near, window, before, strength, sign),
            _beside_opposite(near, events, lags, windows[-1, 1], scores[place]),
            _beside_stronger(near, window, stronger, strength, sign),
        )
        p_values[source] = min(max(p_values[source], 2 * len(windows) * doubt), 1.0)
        if p_values[source] < levels[1]:
            explained = explained.plus(Region.after(every, windows[-1]))
    return p_values


def _without_onset(
    binned: Binned, window: Region, before: Region, strength: float, sign: int
) -> float:
    """An effect has an onset, whereas a peak of synchrony is as high at the lags before it."""
    chances, hits = trials(binned, window, within=before)
    p_value = tail(chances, hits, sign)
    return p_value if p_value > _ONSET_LEVEL and _has_shrunk(chances, hits, strength) else 0.0


def _beside_opposite(
    binned: Binned, events: Floats, lags: Floats, longest: float, score: float
) -> float:
    """A reverse edge, or synchrony, piles events up early and so seems to empty the later lags."""
    for start in np.arange(-4, 0) * longest / 4:
        chances, hits = trials(binned, Region.after(events, (start, start + longest / 2)))
        if -np.sign(score) * (hits - chances.sum()) > abs(score) * np.sqrt(
            chances @ (1 - chances) + 1
        ):
            earlier = Region.after(events, (-longest, lags[0]))
            again = trials(binned, Region.after(events, lags), outside=earlier)
            return tail(*again, int(np.sign(score)))
    return 0.0


def _beside_stronger(
    binned: Binned, window: Region, explained: Region | None, strength: float, sign: int
) -> float:
    """A chain or a common parent shows only while a stronger source is acting too."""
    if explained is None:
        return 0.0
    chances, hits = trials(binned, window, outside=explained)
    p_value = tail(chances, hits, sign)
    if sign < 0:
        return p_value
    if chances.sum() < _ENOUGH_HITS:
        return p_value if hits < chances.sum() + 1 and _has_shrunk(chances, hits, strength) else 0.0
    return p_value if p_value > _REMAINS_LEVEL else 0.0


def _has_shrunk(chances: Floats, hits: int, strength: float) -> bool:
    """Whether the log odds ratio is clearly below `strength`, and under half of it."""
    raised = chances / (chances + (1 - chances) * np.exp(-strength))
    shortfall = np.sign(strength) * (raised.sum() - hits) / np.sqrt(raised @ (1 - raised) + 1)
    return (
        shortfall > 2 and _log_odds(hits, chances.sum(), len(chances)) * strength < strength**2 / 2
    )


def _log_odds(hits: Floats | int, mean: Floats, n_trials: Floats | int) -> float:
    return float(
        np.log((hits + 0.5) * (n_trials - mean + 0.5) / (mean + 0.5) / (n_trials - hits + 0.5))
    )
