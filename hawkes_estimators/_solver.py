"""Maximise one node's log-likelihood, which is concave in `theta`:

    sum_n log(offset + features[n] @ theta) - costs @ theta,    theta >= 0.

`costs` holds the features' integrals, plus any l1 penalty. Each Newton step solves the
bound-constrained quadratic model, and a line search keeps every intensity positive.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from ._compile import compiled
from ._typing import Bools, Floats, Ints

_EM_STEPS = 3
_THINNING = 16  # a long problem starts from the solution on every so many events...
_AMPLE = 100  # ...if that leaves this many a parameter
_STALE = 0.02  # the curvature is kept until some intensity has changed by this share
_RIDGE = 1e-11  # on a unit diagonal: makes a flat direction run to its bound
_BLOCK_CELLS = 2**15  # the weighted features of one block stay in cache


class Solution(NamedTuple):
    theta: Floats
    log_intensities: float  # their sum over the events
    n_iter: int
    converged: bool


def maximise(
    features: Floats,
    costs: Floats,
    offset: float,
    *,
    tol: float,
    max_iter: int,
    start: Floats | None = None,
) -> Solution:
    """Stop once a Newton step promises less than `tol` in log-likelihood, which has no unit."""
    if start is None and len(features) > _THINNING * _AMPLE * len(costs) > 0:
        thinned = features[::_THINNING].copy()
        start = maximise(thinned, costs / _THINNING, offset, tol=0.5, max_iter=4).theta
    theta, intensity, pull = _warm_up(features, costs, offset, start)
    trial = np.empty_like(intensity)
    moving, curvature, drift = np.zeros(len(theta), dtype=bool), np.zeros((0, 0)), np.inf
    n_iter, converged = 0, False
    while n_iter < max_iter and not converged:
        n_iter += 1
        gradient = pull - costs
        wanted = (theta > 0) | ((gradient > 0) & (costs > 0))
        if drift > _STALE or (wanted & ~moving).any():
            moving, drift = wanted, 0.0
            curvature = information(features, intensity, np.flatnonzero(moving))
        step = np.zeros_like(theta)
        if moving.any():
            step[moving] = _newton_step(curvature, gradient[moving], theta[moving])
        promised = float(gradient @ step)
        converged = promised <= 2 * tol
        _evaluate(features, offset, theta + step, trial, pull)
        length, largest_change = _step_length(intensity, trial, float(costs @ step), promised)
        theta = np.maximum(theta + length * step, 0.0)
        if length < 1:
            _evaluate(features, offset, theta, trial, pull)
        intensity, trial, drift = trial, intensity, drift + largest_change
    return Solution(theta, float(np.log(intensity, out=trial).sum()), n_iter, converged)


def information(features: Floats, intensity: Floats, columns: Ints) -> Floats:
    """The observed information `sum x x' / intensity ** 2` of the given columns."""
    total = np.zeros((len(columns), len(columns)))
    n_rows = max(1024, _BLOCK_CELLS // max(len(columns), 1))
    buffer = np.empty((min(n_rows, len(features)), len(columns)))
    for first in range(0, len(features), n_rows):
        block = buffer[: len(features) - first]
        _weigh(features[first:], intensity[first:], columns, block)
        total += block.T @ block  # NumPy makes this a symmetric rank-k update
    return total


def _warm_up(
    features: Floats, costs: Floats, offset: float, start: Floats | None
) -> tuple[Floats, Floats, Floats]:
    """Take EM steps, which fix the scale of every parameter far sooner than Newton steps do."""
    per_cost = np.divide(1.0, costs, out=np.zeros_like(costs), where=costs > 0)
    even = per_cost * len(features) / max(len(costs), 1)
    theta = even if start is None else start * (costs > 0) + 1e-6 * even
    intensity, pull = np.empty(len(features)), np.empty(len(costs))
    _evaluate(features, offset, theta, intensity, pull)
    if not intensity.all():
        raise ValueError(
            "An event has zero intensity whatever the coefficients: its node's known baseline is "
            "0 and no allowed source precedes it. Give a positive baseline, or estimate it."
        )
    for _ in range(_EM_STEPS if start is None else 1):
        explained = theta * pull
        # Every event owes at least 1 / P to some term, so none loses its whole intensity.
        theta = np.where(explained * len(costs) > 0.01, explained * per_cost, 0.0)
        _evaluate(features, offset, theta, intensity, pull)
    return theta, intensity, pull


def _newton_step(curvature: Floats, gradient: Floats, theta: Floats) -> Floats:
    scale = np.sqrt(curvature.diagonal())
    scale[scale == 0] = 1.0
    matrix = curvature / scale / scale[:, None]
    np.fill_diagonal(matrix, 1 + _RIDGE)
    slope, floor = gradient / scale, -theta * scale
    step, free = np.empty_like(theta), np.ones(len(theta), dtype=bool)
    if not _pivot(matrix, slope, floor, step, free):
        values, vectors = linalg.eigh(matrix)
        roots = np.sqrt(np.maximum(values, _RIDGE))
        factor = (vectors * roots).T
        target = vectors.T @ slope / roots - factor @ floor
        above_floor = optimize.nnls(factor, target, maxiter=100 * len(theta))[0]
        step, free = above_floor + floor, above_floor > 0
    return np.where(free, np.maximum(step / scale, -theta), -theta)


def _step_length(
    intensity: Floats, trial: Floats, cost: float, promised: float
) -> tuple[float, float]:
    """Return the share of the step to take, and the largest relative change of an intensity."""
    ratio = trial / intensity
    fall, rise = 1 - ratio.min(initial=1.0), ratio.max(initial=1.0) - 1
    if fall < 0.4:
        # Then log(1 + u) >= u - 0.7 u ** 2, so the full step gains on the quadratic model.
        return 1.0, max(fall, rise)
    # Newton's method climbs back slowly from an intensity near zero.
    length, change = min(1.0, 0.9 / fall), ratio - 1
    while length > 1e-12 and (
        np.log1p(length * change).sum() - length * cost < 1e-4 * length * promised
    ):
        length /= 2
    return length, np.inf


@compiled
def _evaluate(
    features: Floats, offset: float, theta: Floats, intensity: Floats, pull: Floats
) -> None:
    """Fill in the intensity at each event, and `pull`, the sum of `x / intensity`."""
    n_events, n_columns = features.shape
    for column in range(n_columns):
        pull[column] = 0.0
    for event in range(n_events):
        x = features[event]
        total = offset
        for column in range(n_columns):
            total += x[column] * theta[column]
        intensity[event] = total
        weight = 1 / total
        for column in range(n_columns):
            pull[column] += x[column] * weight


@compiled
def _weigh(features: Floats, intensity: Floats, columns: Ints, out: Floats) -> None:
    for event in range(len(out)):
        x, row, weight = features[event], out[event], 1 / intensity[event]
        for place in range(len(columns)):
            row[place] = x[columns[place]] * weight


@compiled
def _pivot(matrix: Floats, slope: Floats, floor: Floats, step: Floats, free: Bools) -> bool:
    """Minimise `step' matrix step / 2 - slope' step` over `step >= floor`, by block pivoting.

    Returns False if it cycles or the matrix is too near singular.
    """
    size = len(slope)
    factor, chosen, solved = np.empty((size, size)), np.empty(size, np.int64), np.empty(size)
    for _ in range(25):
        n_free = 0
        for i in range(size):
            step[i] = 0.0 if free[i] else floor[i]
            if free[i]:
                chosen[n_free] = i
                n_free += 1
        for a in range(n_free):  # Cholesky factor and forward substitution, a row at a time
            i, row = chosen[a], factor[a]
            for b in range(a + 1):
                total, earlier = matrix[i, chosen[b]], factor[b]
                for c in range(b):
                    total -= row[c] * earlier[c]
                if b == a and not total > 0:
                    return False
                row[b] = math.sqrt(total) if b == a else total / earlier[b]
            total = slope[i]
            for j in range(size):
                total -= matrix[i, j] * step[j]
            for c in range(a):
                total -= row[c] * solved[c]
            solved[a] = total / row[a]
        for a in range(n_free - 1, -1, -1):
            value = solved[a] / factor[a, a]
            step[chosen[a]] = value
            for c in range(a):
                solved[c] -= factor[a, c] * value
        settled = True
        for i in range(size):
            if free[i]:
                wrong = step[i] < floor[i]
            else:
                total = slope[i]
                for j in range(size):
                    total -= matrix[i, j] * step[j]
                wrong = total > 1e-10
            if wrong:
                free[i] = not free[i]
                settled = False
        if settled:
            return True
    return False
