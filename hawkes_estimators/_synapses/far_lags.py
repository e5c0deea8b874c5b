"""What the lags that no synapse reaches say of an effect."""

import numpy as np

from .._support.typing import Floats
from .bars import EFFECTS_END, Bars
from .pair import Fit

_NOT_NOISE = 4.5  # standard errors, which no far window reaches by chance
_AS_HIGH = 0.6  # of an effect's height: a peak that recurs this high is the same thing again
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
    is_again = (extra > _AS_HIGH * abs(fit.in_core)) & (extra > _NOT_NOISE * noise)
    return all(is_again[side * lags > longest + EFFECTS_END].any() for side in (1, -1))


def with_tail(bars: Bars, cells: Floats, fit: Fit) -> float:
    """The effect's total, with any slow tail that the background may have taken for its own.

    That is the most by which the lags after 0 clearly outdo their mirror image.
    """
    after, sign = bars.cell_lags > 0, np.sign(fit.total)
    totals = sign * np.cumsum((cells - cells[::-1])[after])
    noise = np.sqrt(np.cumsum((cells + cells[::-1])[after]))
    clear = totals[totals > abs(fit.total) + _CLEAR_TAIL * noise]
    return float(sign * clear.max(initial=abs(fit.total)))
