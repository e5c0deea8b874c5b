"""The simplex method for `A @ x <= b` with `x >= 0`, where few variables are positive at a vertex.

The constant bet caps the total intensity, so that holds in a large network's confidence set. With
`k` positive variables and as many tight rows, a step costs `k` times the size of a row and a
column, where a dense tableau costs their product. The last variable is an artificial one, which
loosens every row until a vertex is found.
"""

from typing import NamedTuple

import numpy as np

from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints
from .simplex import INFEASIBLE, SOLVED, STALLED, Proposal
from .work import STEPS_AN_OBJECTIVE, STEPS_IN_RESERVE

_PIVOT = 1e-9
_GAIN = 1e-12


class _Vertex(NamedTuple):
    size: Ints  # (1,): k
    variables: Ints
    rows: Ints
    values: Floats  # of those variables
    inverse: Floats  # of `A[rows][:, variables]`
    slack: Floats  # of every row


def sparse_simplex(A: Floats, b: Floats, objectives: Floats, ignored: Bools) -> Proposal:
    """The last rows of `A` must be `-x <= 0`, and only those can be `ignored`."""
    (n_objectives, size), n_rows = objectives.shape, len(b) - A.shape[1]
    matrix = np.column_stack([A[:n_rows], np.full(n_rows, -1.0)])
    both = matrix, np.ascontiguousarray(matrix.T)
    start, work = (_empty_vertex(size + 2, b[:n_rows]) for _ in range(2))
    status, weights = np.full(n_objectives, STALLED), np.zeros((n_objectives, len(b)))
    points = np.zeros((n_objectives, size))
    if b[worst := int(np.argmin(b[:n_rows]))] < 0:
        start.size[0], start.variables[0], start.rows[0] = 1, size, worst
        start.values[0], start.inverse[0, 0] = -b[worst], -1.0
        start.slack[:] -= b[worst]
        lessen, free = -np.eye(1, size + 1, size)[0], np.zeros(size, bool)
        outcome, _ = _climb(*both, start, lessen, free, weights[0], STEPS_IN_RESERVE * n_rows)
        if outcome != SOLVED or size in start.variables[: start.size[0]]:
            status[:], weights[1:] = INFEASIBLE if outcome == SOLVED else STALLED, weights[0]
            return Proposal(status, weights, points)
    _maximise_each(
        *both,
        start,
        work,
        objectives,
        np.ascontiguousarray(ignored[:, n_rows:]),
        status,
        weights,
        points,
    )
    return Proposal(status, weights, points)


def _empty_vertex(room: int, b: Floats) -> _Vertex:
    size, variables, rows = (np.zeros(n, dtype=np.int64) for n in (1, room, room))
    return _Vertex(size, variables, rows, np.zeros(room), np.zeros((room, room)), b.copy())


@compiled
def _maximise_each(
    A: Floats,
    columns: Floats,
    start: _Vertex,
    vertex: _Vertex,
    objectives: Floats,
    free: Bools,
    status: Ints,
    weights: Floats,
    points: Floats,
) -> None:
    objective = np.full(A.shape[1], -1e300)  # the artificial variable never returns
    steps_left = reserve = STEPS_IN_RESERVE * len(A)
    for q in range(len(objectives)):
        k = vertex.size[0] = start.size[0]
        for s in range(k):
            vertex.variables[s], vertex.rows[s] = start.variables[s], start.rows[s]
            vertex.values[s] = start.values[s]
            for r in range(k):
                vertex.inverse[s, r] = start.inverse[s, r]
        for i in range(len(A)):
            vertex.slack[i] = start.slack[i]
        for j in range(objectives.shape[1]):
            objective[j] = objectives[q, j]
        steps_left += STEPS_AN_OBJECTIVE * len(A)
        most = min(steps_left, reserve)
        status[q], steps = _climb(A, columns, vertex, objective, free[q], weights[q], most)
        steps_left -= steps
        for s in range(vertex.size[0]):
            points[q, vertex.variables[s]] = vertex.values[s]


@compiled
def _climb(
    A: Floats,
    columns: Floats,
    vertex: _Vertex,
    objective: Floats,
    free: Bools,
    weights: Floats,
    most: int,
) -> tuple[int, int]:
    """Return the status, and how many of its `most` steps it took."""
    size, variables, rows, values, inverse, slack = vertex
    n_rows, n_columns = A.shape
    duals, moves, gains = np.empty(n_columns + 1), np.empty(n_columns + 1), np.empty(n_columns)
    rates, freed = np.empty(n_rows), [j for j in range(len(free)) if free[j]]
    for steps in range(most):
        k = size[0]
        for r in range(k):
            duals[r] = 0.0
        for s in range(k):
            if objective[variables[s]]:
                for r in range(k):
                    duals[r] += objective[variables[s]] * inverse[s, r]
        _combine(A, rows[:k], duals, -1.0, objective, gains)
        for s in range(k):
            gains[variables[s]] = 0.0
        # Raise a variable, or loosen a tight row.
        entering, loosened, best, sign = -1, -1, _GAIN, 1.0
        for j in range(n_columns):
            if gains[j] > best:
                entering, best = j, gains[j]
        for j in freed:
            if -gains[j] > best:
                entering, best, sign = j, -gains[j], -1.0
        for r in range(k):
            if -duals[r] > best:
                entering, loosened, best = -1, r, -duals[r]
        if entering < 0 and loosened < 0:
            for i in range(n_rows):
                weights[i] = 0.0
            for r in range(k):
                weights[rows[r]] = max(duals[r], 0.0)
            return SOLVED, steps

        for r in range(k if entering >= 0 else 0):
            duals[r] = sign * columns[entering, rows[r]]
        for s in range(k):
            total = 0.0 if entering >= 0 else inverse[s, loosened]
            for r in range(k if entering >= 0 else 0):
                total += inverse[s, r] * duals[r]
            moves[s] = -total
        variables[k], moves[k] = max(entering, 0), sign * (entering >= 0)
        for i in range(n_rows):
            rates[i] = 0.0
        _combine(columns, variables[: k + 1], moves, 1.0, rates, rates)
        for r in range(k):
            rates[rows[r]] = -1.0 if r == loosened else 0.0
        blocking, leaving, length = -1, -1, 1e300
        for i in range(n_rows):
            if (abs(slack[i]) + 1e-13 < length * rates[i]) & (rates[i] > _PIVOT):
                blocking, length = i, (abs(slack[i]) + 1e-13) / rates[i]
        for s in range(k):
            bounded = variables[s] >= len(free) or not free[variables[s]]
            if bounded and -moves[s] > _PIVOT and abs(values[s]) <= -length * moves[s]:
                blocking, leaving, length = -1, s, -abs(values[s]) / moves[s]
        if blocking < 0 and leaving < 0:
            return STALLED, steps  # perhaps unbounded, which the dense method can show
        if blocking >= 0:
            length = abs(slack[blocking]) / rates[blocking]
        for i in range(n_rows):
            slack[i] -= length * rates[i]
        values[k] = 0.0
        for s in range(k + 1):
            values[s] += length * moves[s]
        _exchange(A, vertex, moves, sign, loosened, blocking, leaving, duals)
    return STALLED, most


@compiled
def _combine(
    matrix: Floats, chosen: Ints, factors: Floats, sign: float, start: Floats, out: Floats
) -> None:
    """`out = start + sign * factors @ matrix[chosen]`, four rows at a time."""
    for j in range(len(out)):
        out[j] = start[j]
    last = len(chosen) - 1
    for n in range(0, len(chosen), 4):
        p, q, r, s = (
            chosen[n],
            chosen[min(n + 1, last)],
            chosen[min(n + 2, last)],
            chosen[min(n + 3, last)],
        )
        a, b = sign * factors[n], sign * factors[n + 1] if n + 1 <= last else 0.0
        c, d = (
            sign * factors[n + 2] if n + 2 <= last else 0.0,
            sign * factors[n + 3] if n + 3 <= last else 0.0,
        )
        for j in range(len(out)):
            out[j] += a * matrix[p, j] + b * matrix[q, j] + c * matrix[r, j] + d * matrix[s, j]


@compiled
def _exchange(
    A: Floats,
    vertex: _Vertex,
    moves: Floats,
    sign: float,
    loosened: int,
    blocking: int,
    leaving: int,
    row: Floats,
) -> None:
    """Update the inverse. With no `loosened` row, `variables[k]` enters."""
    size, variables, rows, values, inverse, _ = vertex
    k = size[0]
    if loosened < 0:
        # Border the inverse with the entering variable, and with its own sign constraint, at once
        # loosened. All four kinds of step are then an exchange of that row.
        for s in range(k):
            inverse[s, k], inverse[k, s] = -moves[s], 0.0
        inverse[k, k], loosened, k = -sign, k, k + 1
    for r in range(k):
        row[r] = inverse[leaving, r] if leaving >= 0 else 0.0
    for s in range(k if blocking >= 0 else 0):
        entry = A[blocking, variables[s]]
        for r in range(k):
            row[r] += entry * inverse[s, r]
    scale = 1 / row[loosened]
    for s in range(k):
        factor = inverse[s, loosened] * scale
        for r in range(k):
            inverse[s, r] -= factor * row[r]
        inverse[s, loosened] = factor
    rows[loosened] = blocking
    if leaving >= 0:  # its sign constraint is tight, so both go
        k -= 1
        for r in range(k + 1):
            inverse[leaving, r] = inverse[k, r]
        for s in range(k):
            inverse[s, loosened] = inverse[s, k]
        variables[leaving], values[leaving], rows[loosened] = variables[k], values[k], rows[k]
    size[0] = k
