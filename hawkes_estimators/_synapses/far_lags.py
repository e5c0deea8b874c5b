"""What the lags that no synapse reaches say of an effect."""

import numpy as np

from .._jitter.correlogram import Correlogram
from .._support.typing import Floats
from .bars import EFFECTS_END, Bars
from .pair import Fit

_NOT_NOISE = 3.5  # standard errors, which the far lags of both sides seldom reach by chance
_AS_HIGH = 0.5  # of an effect's height: a peak that recurs this high is the same thing again
_MAINS, _BEATS = (1000 / 50, 1000 / 60), np.r_[-10:-2, 3:11]  # periods, and how many of them away
_WEAK, _SHARP = 10.0, 4.0  # the standard errors and the length of an effect that may be such a beat
_CLEAR_TAIL = 3.0  # standard errors


def recurs(bars: Bars, cells: Floats, fit: Fit, longest: float) -> bool:
    """Whether an effect like this one shows again on both sides, beyond every delay.

    Mains noise, a flickering stimulus and times that lie on a grid all repeat, and a synapse does
    not, beyond the echoes that are in its background.
    """
    lags, background = bars.cell_lags, bars.scatter(fit.background)
    size = np.count_nonzero((lags > fit.core[0]) & (lags < fit.core[1]))
    box, sign = np.ones(size), np.sign(fit.total)
    extra = sign * np.convolve(cells - background - bars.scatter(fit.effect), box, "same")
    noise = np.sqrt(np.convolve(background, box, "same") + 1)
    sides = [
        np.where(side * lags > longest + EFFECTS_END, extra / noise, -np.inf) for side in (1, -1)
    ]
    again = np.argmax(sides, axis=1)
    is_high = extra[again].mean() > _AS_HIGH * abs(fit.in_core)
    return bool(is_high and (extra / noise)[again].mean() > _NOT_NOISE)


def is_mains(sources: Floats, targets: Floats, ms: float, fit: Fit) -> bool:
    """Whether a weak effect, which may hide in one far period, shows in many periods of the mains.

    `ms` is a millisecond on the axis.
    """
    (low, high), sign = fit.core * ms, np.sign(fit.total)
    if abs(fit.total) > _WEAK * fit.error or high - low > _SHARP * ms:
        return False
    pair = Correlogram.of(sources, targets, (_BEATS.max() + 2) * max(_MAINS) * ms, 100 * ms, False)
    for period in _MAINS:
        shifts = _BEATS * period * ms
        seen, before, after = (
            pair.between(low + shifts + k * (high - low), high + shifts + k * (high - low)).sum()
            for k in (0, -2, 2)
        )
        extra = sign * (seen - (before + after) / 2)
        if extra > max(
            _AS_HIGH / 2 * len(shifts) * abs(fit.in_core), _NOT_NOISE * np.sqrt(2 * seen)
        ):
            return True
    return False


def with_tail(bars: Bars, cells: Floats, fit: Fit) -> float:
    """The effect's total, with any slow tail that the background may have taken for its own.

    That is the most by which the lags after 0 clearly outdo their mirror image.
    """
    after, sign = bars.cell_lags > 0, np.sign(fit.total)
    totals = sign * np.cumsum((cells - cells[::-1])[after])
    noise = np.sqrt(np.cumsum((cells + cells[::-1])[after]))
    clear = totals[totals > abs(fit.total) + _CLEAR_TAIL * noise]
    return float(sign * clear.max(initial=abs(fit.total)))
