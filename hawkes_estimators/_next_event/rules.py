"""Integrate over a cell, or sum over its steps, from the cumulative intensity at a few points.

A cell is [0, 1], in steps of `delta`; continuous time is the limit `delta = 0`. The cumulative
intensity is taken as the polynomial through the points, in the Chebyshev basis. A rate is its
difference over a step, divided by `delta`. Sums over steps use the Gauss rule for equal weights on
them, which becomes Gauss-Legendre in the limit.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import eigh_tridiagonal

from .._support.typing import Floats

ORDER = 8  # of the polynomial, and the number of nodes; a cell of so many steps is exact
MOST_DOUBLINGS = 50  # of such a cell; a longer one is as good as continuous


class Rules(NamedTuple):
    """The first axis is the kind of cell: `ORDER * 2**k` steps, and last continuous time."""

    delta: Floats
    points: Floats  # (kinds, ORDER + 1), at which the cumulative intensity is read
    to_rates: Floats  # from those values to the rates at the nodes, and then at both ends
    to_ripples: Floats  # and to the two last coefficients, which tell whether they are resolved
    to_hazard: Floats  # from rates at the nodes to the coefficients of their running sum
    accumulate: Floats  # and to that sum at the nodes
    weights: Floats


@cache
def cell_rules() -> Rules:
    deltas = np.r_[0.5 ** np.arange(MOST_DOUBLINGS) / ORDER, 0.0]
    return Rules._make(map(np.array, zip(*map(_rule, deltas), strict=True)))


def _rule(delta: float) -> tuple[float | Floats, ...]:
    exact, k = delta == 1 / ORDER, np.arange(1, ORDER)
    even = np.linspace(0, 1, ORDER + 1)
    points = even if exact else (1 - np.cos(np.pi * even)) / 2
    nodes, vectors = eigh_tridiagonal(
        np.full(ORDER, (1 - delta) / 2), k / 2 * np.sqrt((1 - (k * delta) ** 2) / (4 * k**2 - 1))
    )
    # By Taylor's series, since the difference itself would cancel for short steps.
    basis, difference = np.eye(ORDER + 1), np.zeros((ORDER + 1, ORDER + 1))
    for power in range(1, ORDER + 1):
        derivative = chebyshev.chebder(basis, power, scl=2)
        difference[:-power] += derivative * delta ** (power - 1) / math.factorial(power)
    to_coef = np.linalg.inv(_values(points))
    to_hazard = np.linalg.inv(np.vstack([_values(np.zeros(1)), _values(nodes) @ difference]))[:, 1:]
    return (
        delta,
        points,
        _values(np.r_[nodes, 0, 1 - delta]) @ difference @ to_coef,
        to_coef[-2:] * (not exact),
        to_hazard,
        _values(nodes) @ to_hazard,
        vectors[0] ** 2,
    )


def _values(places: Floats) -> Floats:
    return np.asarray(chebyshev.chebvander(2 * places - 1, ORDER), dtype=float)
