"""Tails of the Poisson-binomial law: of the hits among independent trials of unequal chances."""

import numpy as np
from scipy import special

from .._support.compile import compiled
from .._support.typing import Floats

OVERWHELMING = 1e-30  # a bound this small passes any level in use, so nothing sharper is sought
_NEGLIGIBLE = 1e-50  # a mass that may be dropped, being far below any tail that is computed
_AFFORDABLE = 1e7  # trials times their standard deviation, which the work of an exact tail follows


def tail_bound(hits: Floats, mean: Floats, n_trials: Floats, sign: Floats | int) -> Floats:
    """A bound on the upper tail, or the lower for a negative `sign`, from the mean alone.

    Beyond one hit from the mean, the binomial law has the heavier tails (Hoeffding, 1956). Nearer,
    Markov's inequality serves.
    """
    chance = np.minimum(mean / np.maximum(n_trials, 1), 1.0)
    upper = np.greater(sign, 0)
    extreme = np.where(upper, hits, n_trials - hits)
    chance = np.where(upper, chance, 1 - chance)
    bound = np.where(extreme > 0, chance * n_trials / np.maximum(extreme, 1), 1.0)
    far = (sign * (hits - mean) >= 1) & (extreme <= n_trials)
    bound[far] = special.betainc(extreme[far], (n_trials - extreme + 1)[far], chance[far])
    return np.clip(bound, 0.0, 1.0)


def tail(chances: Floats, hits: int, sign: int) -> float:
    """Exact, except that a vast or overwhelming count gets `tail_bound`."""
    bound = tail_bound(np.array([hits]), chances.sum(keepdims=True), np.array([len(chances)]), sign)
    if bound[0] < OVERWHELMING or len(chances) * np.sqrt(chances @ (1 - chances)) > _AFFORDABLE:
        return float(bound[0])
    masses = _distribution(chances)
    return min(float(masses[hits:].sum() if sign > 0 else masses[: hits + 1].sum()), 1.0)


def reachable(chances: Floats, p_value: float) -> float:
    """The chance that either tail is at most `p_value`: with few trials, far below twice that."""
    masses = _distribution(chances)
    tails = np.cumsum([masses, masses[::-1]], axis=1)
    return float(tails.max(axis=1, where=tails <= p_value * (1 + 1e-9), initial=0.0).sum())


@compiled
def _distribution(chances: Floats) -> Floats:
    """The mass of each count, by convolving one trial at a time; `low:high` is not negligible."""
    masses, spare = np.zeros(len(chances) + 2), np.zeros(len(chances) + 2)
    masses[0], low, high = 1.0, 0, 1
    for chance in chances:
        old, new = masses[low : high + 1], spare[low : high + 1]
        old[-1], new[0] = 0.0, old[0] * (1 - chance)
        for k in range(len(old) - 1):
            new[k + 1] = old[k + 1] * (1 - chance) + old[k] * chance
        masses, spare, high = spare, masses, high + 1
        while masses[low] < _NEGLIGIBLE:
            low += 1
        while masses[high - 1] < _NEGLIGIBLE:
            high -= 1
    for k in range(len(masses)):
        masses[k] = masses[k] if low <= k < high else 0.0
    return masses
