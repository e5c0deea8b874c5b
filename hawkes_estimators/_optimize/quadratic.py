"""The Newton step: maximise `slope @ step - step @ curvature @ step / 2` over `step >= floor`."""

import math

import numpy as np

from .._support.compile import compiled
from .._support.typing import Bools, Floats

_RIDGE = 1e-11  # on a unit diagonal: makes a flat direction run to its bound
_BLOCK_PIVOTS = 12


@compiled
def newton_step(curvature: Floats, slope: Floats, floor: Floats, step: Floats) -> bool:
    """Fill `step`, reading the lower triangle of `curvature`; `floor` is at most 0.

    Block pivoting swaps all wrongly held or freed variables at once, and usually ends in a few
    rounds. It can cycle, so an active-set method, which cannot, takes over. Returns False if
    even that ran out of rounds; `step` is then an ascent direction still.
    """
    size = len(slope)
    scale, matrix, factor = np.empty(size), np.empty((size, size)), np.empty((size, size))
    pull, low, free = np.empty(size), np.empty(size), np.empty(size, np.bool_)
    point, goal = np.zeros(size), np.empty(size)
    for i in range(size):
        scale[i] = math.sqrt(curvature[i, i]) if curvature[i, i] > 0 else 1.0
        pull[i], low[i], free[i] = slope[i] / scale[i], floor[i] * scale[i], True
        for j in range(i):
            matrix[i, j] = matrix[j, i] = curvature[i, j] / scale[i] / scale[j]
        matrix[i, i] = 1 + _RIDGE

    solved = False
    for rounds in range(_BLOCK_PIVOTS + 10 * size):
        careful = rounds >= _BLOCK_PIVOTS
        if rounds == _BLOCK_PIVOTS:
            for i in range(size):
                point[i], free[i] = 0.0, low[i] < 0
        _solve_free(matrix, pull, low, free, factor, goal)
        length, blocked = 1.0, -1
        for i in range(size):
            if careful and goal[i] < low[i] and low[i] - point[i] > length * (goal[i] - point[i]):
                length, blocked = (low[i] - point[i]) / (goal[i] - point[i]), i
        for i in range(size):
            point[i] = goal[i] if blocked < 0 else point[i] + length * (goal[i] - point[i])
        if blocked >= 0:
            free[blocked] = False
            continue
        solved = True
        for i in range(size):
            gradient = pull[i]
            for j in range(size):
                gradient -= matrix[i, j] * point[j]
            wrong = point[i] < low[i] if free[i] else gradient > 1e-9
            if wrong and (solved or not careful):
                free[i], solved = not free[i], False
        if solved:
            break
    for i in range(size):
        value = point[i] / scale[i]
        step[i] = value if point[i] > low[i] and value > floor[i] else floor[i]
    return solved


@compiled
def _solve_free(
    matrix: Floats, pull: Floats, low: Floats, free: Bools, factor: Floats, goal: Floats
) -> None:
    """Set `goal` to the optimum over the free variables, with the others held at `low`."""
    size, n_free = len(pull), 0
    chosen, partial = np.empty(size, np.int64), np.empty(size)
    for i in range(size):
        goal[i] = 0.0 if free[i] else low[i]
        if free[i]:
            chosen[n_free] = i
            n_free += 1
    for a in range(n_free):  # the Cholesky factor and forward substitution, a row at a time
        i, row = chosen[a], factor[a]
        for b in range(a + 1):
            total, earlier = matrix[i, chosen[b]], factor[b]
            for c in range(b):
                total -= row[c] * earlier[c]
            row[b] = total / earlier[b] if b < a else math.sqrt(total if total > _RIDGE else _RIDGE)
        total = pull[i]
        for j in range(size):
            total -= matrix[i, j] * goal[j]
        for c in range(a):
            total -= row[c] * partial[c]
        partial[a] = total / row[a]
    for a in range(n_free - 1, -1, -1):
        value, row = partial[a] / factor[a, a], factor[a]
        goal[chosen[a]] = value
        for c in range(a):
            partial[c] -= row[c] * value
