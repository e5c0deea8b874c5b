"""A node's effect on itself, where the windows move with the events that they count.

Given a bin's count, the intensity under the null is the count left over the time left. That is
predictable, so for a constant bet `h` on the windows, `(1 + h) ** hits * exp(-h * compensator)` is
a supermartingale, and its mean is at most 1. A mixture of these is an e-value.
"""

import numpy as np
from scipy import special

from .._support.typing import Floats
from .axis import Binned
from .counts import Tally

# `log(1 + h)`, up to its sign: from a change of 1% in the rate to one of over a hundredfold.
_LOG_RATIOS = 0.01 * 2.0 ** np.arange(10)


def self_tally(events: Floats, binned: Binned, windows: Floats, on_grid: bool) -> Tally:
    """Each (W,). The mean is the compensator. Hits are Poisson-like, with no number of trials."""
    edges, index = np.unique(windows, return_inverse=True)
    ends = events + edges[:, None]
    passed = np.searchsorted(binned.times, ends, side="right")
    totals = []
    for running in (passed, _compensator(ends, passed, binned, on_grid)):
        # Each window begins no earlier than the one before it ends.
        totals.append(
            [
                np.sum(running[b] - np.maximum(running[a], np.r_[0, running[b, :-1]]))
                for a, b in index.reshape(-1, 2)
            ]
        )
    hits, mean = np.array(totals, dtype=float)
    return Tally(hits, mean, mean, np.full(len(mean), np.inf))


def self_tail(counts: Tally, sign: Floats | int) -> Floats:
    """(W,): the p-value, which is 1 over the mean of the bets' wealth."""
    logs = np.outer(_LOG_RATIOS, sign)
    wealth = special.logsumexp(counts.hits * logs - counts.mean * np.expm1(logs), axis=0)
    return np.exp(np.minimum(np.log(len(logs)) - wealth, 0.0))


def _compensator(times: Floats, passed: np.ndarray, binned: Binned, on_grid: bool) -> Floats:
    """The compensator at each of `times`, (edges, events), by which `passed` events have come.

    While `n` events are left in a bin, it grows by `n log((high - from) / (high - to))`. On a grid
    the logarithm becomes a harmonic sum.
    """
    own, low, high = binned
    if not len(own):
        return np.zeros(times.shape)

    def log_of(left: Floats) -> Floats:
        return special.digamma(left + 1) if on_grid else np.log(np.maximum(left, 1e-300))

    begins = np.maximum(low, np.r_[-np.inf, own[:-1]])
    n_left = np.searchsorted(low, low, side="right") - np.arange(len(own))
    at_begin = log_of(high - begins)
    by_event = np.r_[0.0, np.cumsum(n_left * (at_begin - log_of(high - own)))]
    coming = np.minimum(passed, len(own) - 1)
    running = (passed < len(own)) & (times > begins[coming])
    coming, totals = coming[running], by_event[passed]
    totals[running] += n_left[coming] * (at_begin[coming] - log_of(high[coming] - times[running]))
    return totals
