"""The tails of counts from their generating function, by Cauchy's formula on a circle."""

from collections.abc import Callable

import numpy as np

from .._support.typing import Floats, Ints
from .cascades import Complexes

# With `_LAPS * n` points, on a circle whose radius to that power is `_ALIASING`, the wrapped-around
# error is `_ALIASING`, and rounding errors grow a hundredfold.
_LAPS, _ALIASING = 6, 1e-12
_FADED = 1e-15  # the rest of the circle is left out once its terms are below this
_FIRST_POINTS, _MOST_CELLS = 64, 2**20
# A law with an atom at 0 never fades, so its terms are tapered. That smooths it over far less than
# the distance of a count from 0, or the spread of a Poisson count with its mean.
_LEAST_TAPER, _TAPER_A_SPREAD, _TAPER_POWER = 1024, 80, 8

# For some rows, and points `z - 1`: (rows, points) logs of the generating functions.
LogTransform = Callable[[Ints, Complexes], Complexes]


def tails(transform: LogTransform, counts: Ints, means: Floats) -> tuple[Floats, Floats]:
    """The chance of at most, and of at least, each count."""
    at_most, exactly = np.zeros((2, len(counts)))
    scale = np.ceil(np.log2(np.maximum(counts, 8) / 8) / 2)
    for rows in (np.flatnonzero(scale == each) for each in np.unique(scale)):
        size = 2 * -(-_LAPS * max(int(counts[rows].max()), 2) // 2)
        log_radius = np.log(_ALIASING) / size
        spread = np.sqrt(min(means[rows].max(), size))
        taper = _LEAST_TAPER + int(_TAPER_A_SPREAD * spread)
        first, stop = 0, min(size // 2 + 1, taper)
        while first < stop and len(rows):
            batch = max(_FIRST_POINTS, min(first, _MOST_CELLS // len(rows), _LEAST_TAPER))
            points = np.arange(first, first := min(first + batch, stop))
            logs = log_radius + 2j * np.pi * points / size
            weights = np.where((points == 0) | (2 * points == size), 1.0, 2.0) / size
            if stop <= size // 2:
                weights *= _FADED ** ((points / taper) ** _TAPER_POWER)
            terms = np.exp(transform(rows, np.expm1(logs)) - np.outer(counts[rows], logs))
            exactly[rows] += (terms @ weights).real
            at_most[rows] -= (terms @ (weights / np.expm1(logs))).real
            rows = rows[np.abs(terms[:, -_FIRST_POINTS // 4 :]).max(axis=1) > _FADED]
    return at_most, 1 - at_most + exactly
