"""The bets as they stood at earlier times, to compare the time before with the time since.

A bet that an effect was below some value until a snapshot, followed by one that it has been above
since, is one bet. If the effect has risen, it wins whatever the value. That finds changes that are
too small for the `Watch`, which takes the past to be off by its whole error.
"""

from typing import NamedTuple

import numpy as np

from .._support.typing import Floats
from .layout import Layout

_USUAL_COUNT = 15  # of snapshots in a regime; so many get half of the error rate


class Snapshot(NamedTuple):
    number: int
    time: float
    elapsed: float
    n_judged: float  # the events behind the dispersion
    dispersion: float
    estimate: Floats
    covariance: Floats
    A: Floats  # of the constraints, which still hold
    log_wealth: Floats
    normals: Floats  # (K, P), of the top rungs
    log_payoffs: Floats  # (K,)


class Split(NamedTuple):
    """Two constraints, `A @ theta <= b`, that a change should have made impossible."""

    A: Floats
    b: Floats
    bet: int
    time: float
    excess: float  # in nats, were the normals along their axes


def best_split(layout: Layout, then: Snapshot, now: Snapshot, theta: Floats, eps: float) -> Split:
    """`eps` is shared by all splits of a regime, and the constraints have as much."""
    signed, place = layout.signed, then.number + _USUAL_COUNT
    opposite = np.roll(np.arange(len(signed)), len(layout.contrasts))
    threshold = -np.log(eps * _USUAL_COUNT / (place * (place + 1)) / (2 * len(signed)))
    since_A, since_at_zero = then.normals - now.normals, now.log_payoffs - then.log_payoffs
    before_A, before_at_zero = then.A[opposite], then.log_wealth[opposite]

    # Along a contrast the wealth since falls, and that before rises. Each limits one side.
    since, before = since_A @ theta + since_at_zero, before_A @ theta + before_at_zero
    fall, rise = -(since_A * signed).sum(axis=1), (before_A * signed).sum(axis=1)
    limits = -np.log(eps * layout.shares[opposite])
    with np.errstate(all="ignore"):
        ends = np.array([(since - threshold) / fall, (limits - before) / rise])
        excess = (since + before + (rise - fall) * ends).min(axis=0) - threshold
    bet = int(np.argmax(excess := np.where((fall > 0) & (rise > 0), excess, -np.inf)))
    A = since_A[bet] + np.outer([0, 1], before_A[bet])
    b = threshold - since_at_zero[bet] - np.array([0, before_at_zero[bet]])
    return Split(A, b, bet, then.time, float(excess[bet]))
