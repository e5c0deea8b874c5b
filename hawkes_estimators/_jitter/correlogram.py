"""Plain counts of one node's events by their lag after another's."""

from typing import NamedTuple

import numpy as np

from .._support.compile import compiled
from .._support.typing import Floats

_BINS_A_SPAN = 1024  # of the lags that are tested, which places a delay to a thousandth of them
_MOST_BINS = 2**18


class Correlogram(NamedTuple):
    """Lags are on the axis. On a grid, the lag of `k` steps fills the interval `(k - 1, k]`."""

    start: float
    step: float
    running: Floats  # the pairs up to each bin's edge

    @classmethod
    def of(
        cls, sources: Floats, targets: Floats, reach: float, span: float, on_grid: bool
    ) -> "Correlogram":
        """Out to `reach` on both sides, in bins that are far shorter than `span`."""
        step = max(span / _BINS_A_SPAN, 2 * reach / _MOST_BINS)
        step = float(np.ceil(step)) if on_grid else step
        n_bins = int(reach / step) + 2
        counts = count_lags(sources, targets, -n_bins * step, step, 2 * n_bins)
        return cls(-n_bins * step, step, np.r_[0.0, np.cumsum(counts)])

    def up_to(self, lags: Floats) -> Floats:
        places = np.clip((np.asarray(lags) - self.start) / self.step, 0, len(self.running) - 1)
        whole = np.minimum(places.astype(np.int64), len(self.running) - 2)
        below = self.running[whole]
        return below + (places - whole) * (self.running[whole + 1] - below)

    def between(self, low: Floats | float, high: Floats | float) -> Floats:
        return self.up_to(np.asarray(high)) - self.up_to(np.asarray(low))

    def centre(self, low: float, high: float, excess: float) -> float:
        """The mean lag of the middle half of `excess` pairs, which lie on a flat background."""
        lags = np.linspace(low, high, max(round((high - low) / self.step), 1) + 1)
        seen = self.between(low, lags)
        share = (seen - (seen[-1] - excess) * (lags - low) / (high - low)) / excess
        to_come = np.clip(1.5 - 2 * share, 0.0, 1.0)
        return float(low + np.trapezoid(to_come, lags))


@compiled
def count_lags(sources: Floats, targets: Floats, start: float, step: float, n_bins: int) -> Floats:
    """The pairs with lags in each bin `(start + k step, start + (k + 1) step]`."""
    counts, first = np.zeros(n_bins), 0
    for time in sources:
        while first < len(targets) and targets[first] - time <= start:
            first += 1
        for each in range(first, len(targets)):
            place = (targets[each] - time - start) / step
            if place > n_bins:
                break
            counts[max(int(np.ceil(place)) - 1, 0)] += 1
    return counts
