"""The integrals of `survival`, in closed form for one exponential and a constant baseline.

In decay times the cumulative hazard is `a x + A (1 - exp(-x))`, for the total baseline `a` and the
effect `A` that is left. The mean wait is then that of `1 / (a + K)`, for a Poisson `K` of mean `A`.
"""

import math

import numpy as np

from .._events.recording import Events
from .._features.network import Network
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .survival import Law

_LARGE = 200.0  # of `a + A`: from here the first moments of `K` give the mean to 1e-7
_MOST_STEPS = 100


def integrate(
    network: Network, events: Events, sequences: Ints, times: Floats, hazards: Floats
) -> Law:
    design, baseline, size = network.design, network.baseline[:, 0], len(times)
    reader, decay = design.reader(events, 0), design.plain_decay(0) or 1.0
    law = Law(np.empty(size), np.empty((size, len(hazards))), np.empty((size, len(baseline))))
    for rows in design.chunks(size):
        left = reader.to_come(sequences[rows], times[rows], inclusive=True)[0] @ network.theta.T
        _solve(left, baseline / decay, hazards, *(each[rows] for each in law))
    return Law(law.mean / decay, law.quantiles / decay, law.chances)


@compiled
def _solve(
    left: Floats, baseline: Floats, hazards: Floats, means: Floats, waits: Floats, chances: Floats
) -> None:
    steady = baseline.sum()
    for row in range(len(left)):
        effect = left[row].sum()
        mean = _mean_wait(steady, effect) if steady > 0 else 0.0
        excited = max(1 - steady * mean, 0.0) if steady > 0 else -math.expm1(-effect)
        share = excited / effect if effect > 0 else 0.0
        for node in range(len(baseline)):
            chances[row, node] = baseline[node] * mean + left[row, node] * share
        means[row] = mean if steady > 0 else np.inf
        for level in range(len(hazards)):
            waits[row, level] = _wait_until(hazards[level], steady, effect)


@compiled
def _mean_wait(steady: float, effect: float) -> float:
    total = steady + effect
    if total > _LARGE:
        x, v = 1 / total, effect / total**2
        return x * (1 + v * (1 - x + x * x) + v * v * (3 - 10 * x) + 15 * v**3)
    chance, count = math.exp(-effect), 0
    mean = chance / steady
    while count < effect or chance > 1e-14:
        count += 1
        chance *= effect / count
        mean += chance / (steady + count)
    return mean


@compiled
def _wait_until(hazard: float, steady: float, effect: float) -> float:
    """Newton's method from below, which cannot overshoot on a concave function."""
    if steady == 0:
        return -math.log1p(-hazard / effect) if hazard < effect else np.inf
    wait = max(hazard / (steady + effect), (hazard - effect) / steady)
    for _ in range(_MOST_STEPS):
        faded = math.expm1(-wait)
        step = (hazard - steady * wait + effect * faded) / (steady + effect * (1 + faded))
        wait += step
        if step <= 1e-6 * min(wait, 1.0):
            break
    return wait
