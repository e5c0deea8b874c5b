"""Tails of the hits, which add up over independent bins or events."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._support.compile import compiled
from .._support.typing import Floats, Ints

OVERWHELMING = 1e-30  # a bound this small passes any level in use, so nothing sharper is sought
_NEGLIGIBLE = 1e-50  # a mass that may be dropped, being far below any tail that is computed
_AFFORDABLE = 2e7  # masses times the hits' standard deviation, which an exact tail's work follows
_FAR = 8  # standard deviations, within which no tail is overwhelming
_STEEPEST = 40.0  # tilt of a Chernoff bound; it leaves only the largest count any weight


class Law(NamedTuple):
    """Independent counts, each from 0 up, whose masses lie one after the other."""

    masses: Floats
    ends: Ints
    hits: int  # their total, as it was seen

    @classmethod
    def of_trials(cls, chances: Floats, hits: int) -> "Law":
        masses = np.column_stack([1 - chances, chances]).ravel()
        return cls(masses, 2 * np.arange(1, len(chances) + 1), hits)

    def moments(self) -> tuple[float, float]:
        return _tilt(self.masses, self.ends, 0.0)[1:]

    def tail(self, sign: int) -> float:
        """The upper one, or the lower for a negative `sign`. It is exact, except that a vast or
        overwhelming count gets Chernoff's bound.
        """
        mean, variance = self.moments()
        is_vast = len(self.masses) * np.sqrt(variance) > _AFFORDABLE
        if is_vast or sign * (self.hits - mean) > _FAR * np.sqrt(variance):
            bound = _chernoff(self.masses, self.ends, self.hits, int(sign))
            if is_vast or bound < OVERWHELMING:
                return bound
        totals = _distribution(self.masses, self.ends)
        tail = totals[self.hits :].sum() if sign > 0 else totals[: self.hits + 1].sum()
        return float(np.clip(tail, OVERWHELMING, 1.0))

    def reachable(self, p_value: float) -> float:
        """The chance that either tail is at most `p_value`: with few hits, far below twice that."""
        totals = _distribution(self.masses, self.ends)
        tails = np.cumsum([totals, totals[::-1]], axis=1)
        return float(tails.max(axis=1, where=tails <= p_value * (1 + 1e-9), initial=0.0).sum())


def tail(chances: Floats, hits: int, sign: int) -> float:
    """For independent trials."""
    return Law.of_trials(chances, hits).tail(sign)


def tail_bound(hits: Floats, mean: Floats, n_trials: Floats, sign: Floats | int) -> Floats:
    """A bound on that tail, from the mean alone.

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


def with_variance(p_values: Floats | float, factor: Floats | float) -> Floats:
    """One-sided p-values, had the variance been `factor` times as large. None is lowered."""
    z_scores = special.ndtri(np.maximum(p_values, np.finfo(float).tiny))
    raised = np.maximum(p_values, special.ndtr(z_scores / np.sqrt(factor)))
    return np.where(np.greater(factor, 1), raised, p_values)


@compiled
def _tilt(masses: Floats, ends: Ints, tilt: float) -> tuple[float, float, float]:
    """The total's cumulant generating function at `tilt`, and its first two derivatives."""
    value, mean, variance, first, fall = 0.0, 0.0, 0.0, 0, np.exp(-abs(tilt))
    for end in ends:
        # Weights fall from the heavy end, so that none overflows.
        count, direction = (end - first - 1, -1) if tilt > 0 else (0, 1)
        value += tilt * count
        total, linear, square, weight = 0.0, 0.0, 0.0, 1.0
        for _ in range(end - first):
            mass = masses[first + count] * weight
            total, linear, square = total + mass, linear + mass * count, square + mass * count**2
            count, weight = count + direction, weight * fall
        value += np.log(total) if tilt else 0.0
        mean, variance = mean + linear / total, variance + square / total - (linear / total) ** 2
        first = end
    return value, mean, max(variance, 0.0)


@compiled
def _chernoff(masses: Floats, ends: Ints, hits: int, sign: int) -> float:
    """Any tilt gives a bound. Newton's steps, kept within a bracket, find nearly the best."""
    size, low, high, best = 0.0, 0.0, _STEEPEST, 0.0
    for _ in range(50):
        value, mean, variance = _tilt(masses, ends, sign * size)
        best, short = min(best, value - sign * size * hits), sign * (hits - mean)
        if short**2 <= 0.01 * variance or (size == 0 and short < 0):
            break
        low, high = (size, high) if short > 0 else (low, size)
        size += short / variance
        size = size if low < size < high else (low + high) / 2
    return np.exp(best)


@compiled
def _distribution(masses: Floats, ends: Ints) -> Floats:
    """The mass of each total, by convolving one count at a time; `low:high` is not negligible."""
    size = len(masses) - len(ends) + 1
    totals, spare = np.zeros(size), np.zeros(size)
    totals[0], low, high, first = 1.0, 0, 1, 0
    for end in ends:
        old, grown = totals[low:high], high + end - first - 1
        new, mass = spare[low:grown], masses[first]
        for k in range(len(old)):
            new[k] = old[k] * mass
        new[len(old) :] = 0.0
        for count in range(1, end - first):
            shifted, mass = new[count:], masses[first + count]
            for k in range(len(old)):
                shifted[k] += old[k] * mass
        totals, spare, high, first = spare, totals, grown, end
        while totals[low] < _NEGLIGIBLE:
            low += 1
        while totals[high - 1] < _NEGLIGIBLE:
            high -= 1
    totals[:low], totals[high:] = 0.0, 0.0
    return totals
