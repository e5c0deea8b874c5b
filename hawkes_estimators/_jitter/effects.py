"""From a target's tests to the size and the delay of each source's effect."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._support.typing import Bools, Floats
from .axis import Axis
from .correlogram import Correlogram
from .counts import tally
from .pairs import Scan, Target
from .sizes import size_of

# More probes measure the sensitivity more closely, and take longer.
_MOST_PROBES, _PROBES_PER_EVENT = 100_000, 10
_PRIOR_HITS = 3  # the weight of a lone event's sensitivity, which serves where few probes are hits
_SHORTEST = 1.5  # times the shortest window: it takes in a grid's rounding, but not the next size
_LARGEST_Z = 8  # a p-value further out may be a loose bound, and so overstate the null error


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
    """The share of an extra event that shows as excess, (D, W); and each source's events, (D,).

    An extra hit also raises its bin's expected hits, by the chance `p` there. So the share is
    `sum(p (1 - p)) / sum(p)`, over probes that a golden-ratio sequence spreads evenly through time.
    """
    start, end, _ = axis.stretches(target)
    passed = np.r_[0.0, np.cumsum(end - start)]
    count = min(_MOST_PROBES, _PROBES_PER_EVENT * len(axis.times))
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
    return (variance + _PRIOR_HITS * alone) / (mean + _PRIOR_HITS), axis.n_seen(target)


def measure(
    found: Scan,
    p_values: Floats,
    windows: Floats,
    sensitivities: Floats,
    n_events: Floats,
    network_alpha: float,
) -> Effects:
    """One target's effects: `coef = (hits - mean) / (sensitivities * n_events)`, in one window a
    source.

    `p_values` and `n_events` are (D,), and `sensitivities` is (D, W). A window shows the effect if
    its p-value is at most `network_alpha`, or the source's own. The delay is the mean of the
    shortest windows' centres, weighted by their squared excess.
    """
    (hits, mean, variance, _), sources = found.counts, np.arange(len(p_values))
    lengths = windows[:, 1] - windows[:, 0]
    unit = 1 / (sensitivities * np.maximum(n_events, 1)[:, None])
    excess = hits - mean
    coef = excess * unit
    null_error = np.sqrt(variance + 1) * unit
    error = np.sqrt(variance + 1 + np.maximum(excess, 0) * sensitivities**2) * unit

    # Of the windows that show the effect, the one that holds most of it.
    best = found.best
    sign = found.signs[sources, best][:, None]
    shown = (found.signs == sign) & (found.p_values <= np.maximum(p_values, network_alpha)[:, None])
    shown[sources, best] = True
    chosen = np.where(shown, sign * coef, -np.inf).argmax(axis=1)
    weights = np.maximum(sign * excess, 0.0) ** 2 * (lengths < _SHORTEST * lengths.min())
    with np.errstate(invalid="ignore"):
        delay = weights @ windows.mean(axis=1) / weights.sum(axis=1)
    unseen = np.where(n_events > 0, 1.0, np.inf)
    return Effects(
        p_values,
        coef[sources, chosen],
        delay,
        null_error[sources, chosen],
        error[sources, chosen],
        coef[:, -1].copy(),
        error[:, -1] * unseen,
    )


def refine(
    effects: Effects, target: Target, source: int, pair: Correlogram, cells: Floats, n_events: float
) -> None:
    """Replace one source's figures by ones that do not take its effect for flat in a window."""
    size = size_of(target, source, cells, int(np.sign(effects.coef[source])), n_events)
    if size is not None:
        effects.null_error[source] *= abs(size.coef / effects.coef[source])
        effects.coef[source], effects.error[source] = size.coef, size.error
        effects.whole[source], effects.whole_error[source] = size.whole, size.whole_error
        effects.delay[source] = pair.centre(size.lags[0], size.lags[1], size.coef * n_events)


def intervals(effects: Effects, tail: float) -> tuple[Floats, Floats, Floats]:
    """The estimate and its bounds, which leave out 0 exactly when the p-value is below `tail`.

    A significant effect gets a score interval, whose variance moves linearly from its null value to
    its estimate. Its ends are the roots `b` of

        (size - b)**2 = z**2 * (null**2 + (error**2 - null**2) * b / size),

    where `size = |coef|`, and `null` is the error that the p-value implies. Any other effect gets a
    Wald interval over all the lags, stretched to hold 0.
    """
    shown: Bools = effects.p_value < tail
    z, size = -special.ndtri(tail), np.abs(effects.coef)
    observed = -special.ndtri(np.clip(effects.p_value, 1e-300, tail))
    with np.errstate(all="ignore"):
        null = np.where(
            observed < _LARGEST_Z, size / observed, np.minimum(effects.null_error, size / observed)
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
