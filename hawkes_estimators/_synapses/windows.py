"""The jitter test of a synapse, over every window in which one may lie.

The level is shared out in advance among windows, widths of bins and signs (weighted Bonferroni).
So the correlogram may choose which of them to try: trying fewer can only raise the p-value.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._jitter.axis import Axis
from .._jitter.pairs import Target
from .._jitter.tails import OVERWHELMING, with_variance
from .._support.typing import Floats
from .bars import MS, Bars
from .priors import delay_weights

# Wide bins have the more power, unless an effect sits on the slope of a hump or a rhythm.
WIDTHS = {10.0: 0.3, 40.0: 0.7}  # and their shares of the level
# Lengths of windows, and their weights for an excitation and for an inhibition.
_LENGTHS = {0.4: (1, 0), 0.8: (2, 0.5), 1.6: (3, 2), 3.2: (3, 3), 6.4: (1, 3), 12.8: (0.2, 1.5)}
_STARTS_A_LENGTH = 4
_OVERRUN = 2.0  # past the longest delay, where the last window starts: an effect takes time to rise
_N_TRIED = 2  # windows, for each width
_WITHIN = 0.4  # of the fitted effect, at least, lies in a window that is tried


class Verdict(NamedTuple):
    p_value: float  # for both signs together
    target: Target
    lags: Floats  # on the axis


class Windows:
    """Their ends are edges of the correlogram's cells."""

    def __init__(self, bars: Bars, shortest: float, longest: float) -> None:
        middle, self._bars = bars.n_cells // 2, bars
        first = max(middle + int(shortest / bars.cell - 0.5), bars.firsts[len(bars.firsts) // 2])
        last = max(middle + int((longest + _OVERRUN) / bars.cell), first)
        ends, weights = [], []
        for length, by_sign in _LENGTHS.items():
            size = max(round(length / bars.cell), 1)
            starts = np.arange(first, last + 1, max(round(size / _STARTS_A_LENGTH), 1))
            density = delay_weights((starts - middle) * bars.cell)
            ends.append(np.column_stack([starts, starts + size]))
            weights.append(np.outer(density / density.sum(), by_sign))
        self._ends, which = np.unique(np.vstack(ends), axis=0, return_inverse=True)
        self.shares = np.zeros((len(self._ends), 2))
        np.add.at(self.shares, which.ravel(), np.vstack(weights) / np.vstack(weights).sum())

    def on_axis(self, axis: Axis) -> Floats:
        lags = (self._ends - self._bars.n_cells / 2) * self._bars.cell * MS / axis.frame.unit
        return lags if axis.frame.step is None else np.floor(lags)

    def test(self, targets: list[Target], source: int, cells: Floats, effect: Floats) -> Verdict:
        """`targets` has one node in bins of each width. `cells` is the pair's correlogram, and
        `effect` the counts that were fitted to it.
        """
        sign, lags = 1 if effect.sum() > 0 else -1, self.on_axis(targets[0].axis)
        held = self._totals(self._bars.scatter(effect)) / effect.sum()
        verdicts = [Verdict(1.0, targets[0], lags[0])]
        for target, triangle, part in zip(targets, self._triangles, WIDTHS.values(), strict=True):
            shares = part * self.shares[:, int(sign < 0)]
            seen = self._totals(cells)
            expected = self._totals(np.convolve(cells, triangle, "same")) + 1e-9
            surprise = special.kl_div(seen, expected) * (sign * (seen - expected) > 0)
            may = np.flatnonzero((shares > 0) & (held >= _WITHIN))
            for w in may[np.argsort(-surprise[may] - np.log(shares[may]))[:_N_TRIED]]:
                if verdicts[-1].p_value < OVERWHELMING:
                    break
                tail = target.law(source, lags[w]).tail(sign)
                tail = float(with_variance(tail, target.lasting(source, lags[w])))
                verdicts.append(Verdict(tail / shares[w], target, lags[w]))
        return min(verdicts, key=lambda verdict: verdict.p_value)

    def _totals(self, cells: Floats) -> Floats:
        return np.diff(np.r_[0.0, np.cumsum(cells)][self._ends]).ravel()

    @cached_property
    def _triangles(self) -> list[Floats]:
        """What jitter in bins of each width does to a correlogram, on average."""
        lags = self._bars.cell_lags
        shapes = [(width - np.abs(lags))[np.abs(lags) < width] for width in WIDTHS]
        return [shape / shape.sum() for shape in shapes]
