"""From a target's tests to the size and the delay of each source's effect."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._support.typing import Bools, Floats
from .axis import Axis
from .counts import tally
from .pairs import Scan

_N_PROBES = 100_000


class Effects(NamedTuple):
    """By source, or by target and source."""

    p_value: Floats  # for one window and sign
    coef: Floats
    delay: Floats
    null_error: Floats  # of `coef`, if it is 0...
    error: Floats  # ...and if it is as estimated
    whole: Floats  # `coef` over all the lags...
    whole_error: Floats  # ...and its error


def sensitivity(axis: Axis, target: int, windows: Floats, width: float) -> tuple[Floats, Floats]:
    """The share of an extra event that shows, by source and window; and each source's events.

    The rest goes into its bin's expected hits. Probes spread evenly over time measure how much.
    """
    start, end, _ = axis.stretches(target)
    passed = np.r_[0.0, np.cumsum(end - start)]
    count = min(_N_PROBES, 10 * len(axis.times))
    places = np.sort(np.arange(1, count) * (np.sqrt(5) - 1) / 2 % 1) * passed[-1]
    probes = (
        np.interp(places, np.repeat(passed, 2)[1:-1], np.column_stack([start, end]).ravel())
        if len(start)
        else start
    )
    binned, _ = axis.bin(probes if axis.frame.step is None else np.ceil(probes), target, width)
    _, mean, variance, _ = tally(axis, binned, windows)
    size = np.diff(windows).ravel() * axis.frame.unit / width
    alone = np.where(size < 1, 1 - size + size**2 / 3, 1 / (3 * size))  # for a lone source event
    return (variance + 3 * alone) / (mean + 3), axis.n_seen(target)


def measure(
    found: Scan, p_values: Floats, windows: Floats, shows: Floats, n_events: Floats, sure: float
) -> Effects:
    (hits, mean, variance, _), sources = found.counts, np.arange(len(p_values))
    lengths = windows[:, 1] - windows[:, 0]
    unit = 1 / (shows * np.maximum(n_events, 1)[:, None])
    excess = hits - mean
    coef = excess * unit
    null_error = np.sqrt(variance + 1) * unit
    error = np.sqrt(variance + 1 + np.maximum(excess, 0) * shows**2) * unit

    # Of the windows that show the effect, the one that holds most of it.
    best = found.best
    sign = found.signs[sources, best][:, None]
    shown = (found.signs == sign) & (found.p_values <= np.maximum(p_values, sure)[:, None])
    shown[sources, best] = True
    chosen = np.where(shown, sign * coef, -np.inf).argmax(axis=1)
    weights = np.maximum(sign * excess, 0.0) ** 2 * (lengths < 1.5 * lengths.min())
    with np.errstate(invalid="ignore"):
        delay = weights @ windows.mean(axis=1) / weights.sum(axis=1)
    unseen = np.where(n_events > 0, 1.0, np.inf)
    return Effects(
        p_values,
        coef[sources, chosen],
        delay,
        null_error[sources, chosen],
        error[sources, chosen],
        coef[:, -1],
        error[:, -1] * unseen,
    )


def intervals(effects: Effects, tail: float) -> tuple[Floats, Floats, Floats]:
    """The estimate and its bounds, which leave out 0 exactly when the p-value is below `tail`.

    They are score intervals: the variance moves linearly from its null value to its estimate.
    """
    shown: Bools = effects.p_value < tail
    z, size = -special.ndtri(tail), np.abs(effects.coef)
    observed = -special.ndtri(np.clip(effects.p_value, 1e-300, tail))
    with np.errstate(all="ignore"):
        null = np.where(
            observed < 8, size / observed, np.minimum(effects.null_error, size / observed)
        )
        slope = z**2 * np.maximum(effects.error**2 - null**2, 0.0) / size
        middle = size + slope / 2
        product = size**2 - (z * null) ** 2
        outer = middle + np.sqrt(middle**2 - product)
        inner = np.maximum(product / outer, np.finfo(float).tiny)
    sign, margin = np.sign(effects.coef), z * effects.whole_error
    outer = np.maximum(outer, sign * effects.whole + margin)
    lower = np.where(
        shown, np.where(sign > 0, inner, -outer), np.minimum(effects.whole - margin, 0)
    )
    upper = np.where(
        shown, np.where(sign > 0, outer, -inner), np.maximum(effects.whole + margin, 0)
    )
    return np.where(shown, effects.coef, effects.whole), lower, upper
