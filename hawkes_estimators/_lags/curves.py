"""Functions of the lag, in a form that compiled loops can sum over events in linear time.

A curve is a piecewise polynomial, continued from lag `handover` by a sum of exponentials. The
exponentials follow a recursion, so old events cost nothing however heavy the tail.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._support.typing import Floats

TAIL_MASS = 1e-12  # what a kernel may lose to truncation
LONGEST_LAG = 1e12  # in kernel time scales; beyond it a heavy tail is not followed

DEGREE = 7
_MAX_HALVINGS = 100
_MAX_CELLS = 50_000
_FIT_AT = 0.5 - 0.5 * np.cos(np.pi * (np.arange(DEGREE + 1) + 0.5) / (DEGREE + 1))
_CHECK_AT = np.r_[1e-4, (_FIT_AT[1:] + _FIT_AT[:-1]) / 2, 1 - 1e-4]

Function = Callable[[Floats], Floats]
Tolerance = Callable[[Floats, Floats], Floats]


class Curve(NamedTuple):
    before: float  # value up to the first knot; after the last one the table is 0
    knots: Floats
    polynomials: Floats  # one row a cell, highest power first, in the cell's own [-1, 1]
    handover: float
    rates: Floats  # ascending
    amplitudes: Floats  # at lag `handover`
    end: float = np.inf  # the last lag of the exponentials; finite only if there is no table


def exponential_sum(rates: Floats, amplitudes: Floats, end: float = np.inf) -> Curve:
    return Curve(0.0, np.zeros(1), np.zeros((0, DEGREE + 1)), 0.0, rates, amplitudes, float(end))


def approximate(
    function: Function, tolerance: Tolerance, before: float, knots: Floats, handovers: Floats
) -> Curve:
    """Tabulate between `knots`, and hand over at the first of `handovers` that allows it."""
    knots, polynomials = _tabulate(function, tolerance, knots)
    for handover in handovers:
        tail = _fit_tail(function, tolerance, handover, knots[-1])
        if tail is not None:
            return Curve(before, knots, polynomials, float(handover), *tail)
    return Curve(before, knots, polynomials, float(knots[-1]), np.zeros(0), np.zeros(0))


def _tabulate(function: Function, tolerance: Tolerance, knots: Floats) -> tuple[Floats, Floats]:
    """Halve cells until a polynomial through Chebyshev points is right between those points."""
    powers_at_fit = np.vander(2 * _FIT_AT - 1, DEGREE + 1)
    powers_at_check = np.vander(2 * _CHECK_AT - 1, DEGREE + 1)
    left, right = knots[:-1], knots[1:]
    lefts, polynomials = [], []
    for halvings in range(_MAX_HALVINGS + 1):
        width = (right - left)[:, None]
        fitted = np.linalg.solve(powers_at_fit, function(left[:, None] + width * _FIT_AT).T).T
        lags = left[:, None] + width * _CHECK_AT
        exact = function(lags)
        done = (np.abs(fitted @ powers_at_check.T - exact) <= tolerance(lags, exact)).all(axis=1)
        # No polynomial follows a jump or a pole, so stop once it is pinned down.
        done |= (width[:, 0] < 1e-9 * right) | (halvings == _MAX_HALVINGS)
        lefts.append(left[done])
        polynomials.append(fitted[done])
        middle = (left[~done] + right[~done]) / 2
        left, right = np.r_[left[~done], middle], np.r_[middle, right[~done]]
        if not 0 < len(left) <= _MAX_CELLS:
            break
    table = np.concatenate(polynomials)
    if len(left) or not np.isfinite(table).all():
        raise ValueError("The kernel is too rough to tabulate, or is not finite at every lag.")
    starts = np.concatenate(lefts)
    order = np.argsort(starts)
    return np.r_[starts[order], knots[-1]], table[order]


def _fit_tail(
    function: Function, tolerance: Tolerance, start: float, end: float
) -> tuple[Floats, Floats] | None:
    """Fit exponentials to the tail by least squares; None if they miss between the points used."""
    last = np.array([end])
    if function(last) <= 100 * tolerance(last, function(last)):
        # The tail has died out, so follow the fit until its slowest term has too.
        constant, slowest, end = [], 1 / end, 50 * end
    else:
        constant, slowest = [0.0], 0.05 / end
    rates = np.r_[constant, np.exp(np.arange(np.log(slowest), np.log(30 / start), 0.4))]
    lags = np.geomspace(start, end, 24 * len(rates))
    exact = function(lags)
    # A fitted tail is allowed a hundred times the error of the table.
    allowed = 100 * tolerance(lags, exact)
    basis = np.exp(-np.outer(lags - start, rates)) / allowed[:, None]
    norms = np.linalg.norm(basis, axis=0)
    amplitudes = np.linalg.lstsq(basis[::2] / norms, (exact / allowed)[::2], rcond=1e-14)[0] / norms
    error = np.abs(basis @ amplitudes - exact / allowed) + 1e-14 * basis @ np.abs(amplitudes)
    return (rates, amplitudes) if error.max() <= 1 else None
