"""Marks that recording and sorting leave in a pair's correlogram, at lags near 0."""

import numpy as np
from scipy import special

from .._support.typing import Floats
from .correlogram import Correlogram

_GAP_RATIOS = 1.1  # between the half-widths that are tried for a gap
_CORE = 1 / 150  # of the longest lag; a gap under twice this takes too little from a bin to matter
_EDGE = 0.5  # of a gap's half-width: the rate must recover within this, which a rhythm's does not
_EMPTY = 0.4  # of the rate around it, at most, is left in a gap
_GAP_DEVIANCE = 20.0  # four and a half standard errors, as many widths and pairs are tried

_COPY_SHARE = 0.6  # of a peak's excess lies within the tolerance, if it is a copy
_SURROUNDINGS = 8  # tolerances on each side, which hold the rest of a synapse's peak
_FEWEST_COPIES, _LEAST_COPIED = 10, 0.01  # a count, and a share of the sparser node's events


def dead_time(pair: Correlogram, longest: float, on_grid: bool) -> float:
    """The half-width of a gap around lag 0, such as a shared electrode leaves; or 0.

    A synapse acts on one side only, and a trough between two is no lower than the lags far away.
    """
    # Copies at lag 0 may lie in the gap.
    zero, core = -on_grid / 2, max(_CORE * longest, pair.step, on_grid / 2)
    n_widths = int(np.log(max(longest / core, 1)) / np.log(_GAP_RATIOS))
    widths = 2 * core * _GAP_RATIOS ** np.arange(n_widths + 1)
    widths = np.unique(np.ceil(widths - 0.5)) + 0.5 if on_grid else widths
    widths = widths[: max(int(np.searchsorted(widths, longest)), 1)]
    edge = np.maximum(_EDGE * widths, float(on_grid))

    def rates(low: Floats | float, high: Floats | float) -> Floats:
        sides = pair.between(zero + low, zero + high), pair.between(zero - high, zero - low)
        return np.array(sides) / np.subtract(high, low)

    beside, far = rates(widths, widths + edge), rates(longest, 2 * longest).mean()
    inside, outer_half = (
        rates(low, widths).mean(axis=0) for low in (core + 0 * widths, widths / 2)
    )
    lower_side, around = np.minimum([beside.min(axis=0), beside.mean(axis=0)], far)
    is_empty = (inside < _EMPTY * lower_side) & (outer_half < _EMPTY * around)
    lengths = 2 * (widths - core)
    seen, expected = lengths * inside, lengths * around
    deviance = np.where(is_empty, 2 * special.kl_div(seen, expected), 0.0)
    return float(widths[deviance.argmax()]) if deviance.max() > _GAP_DEVIANCE else 0.0


def copy_lag(pair: Correlogram, longest: float, tolerance: float, n_events: int) -> float | None:
    """The lag, within `longest` of 0, at which one node repeats the other's events to within
    `tolerance`. `n_events` are those of the sparser node.
    """
    size = max(round(tolerance / pair.step), 1) * pair.step
    n_steps = int(longest / pair.step) + 1
    starts = pair.step * np.arange(-n_steps, n_steps, dtype=np.float64)
    start = starts[pair.between(starts, starts + size).argmax()]
    near, far = (
        float(pair.between(start - k * size, start + (k + 1) * size))
        for k in (_SURROUNDINGS, 2 * _SURROUNDINGS)
    )
    level = (far - near) / (2 * _SURROUNDINGS)
    copies = float(pair.between(start, start + size)) - level
    enough = max(_FEWEST_COPIES, _LEAST_COPIED * n_events, 10 * np.sqrt(level))
    if copies < max(enough, _COPY_SHARE * (near - (2 * _SURROUNDINGS + 1) * level)):
        return None
    return pair.centre(start, start + size, copies)
