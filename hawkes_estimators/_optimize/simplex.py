"""Propose solutions to many linear programs over one polyhedron, in floating point.

Nothing here is trusted. A dense simplex that starts every objective from one vertex is far
quicker than separate solves, and HiGHS is the second opinion.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints
from .work import HIGHS_CALL, HIGHS_ITERATIONS, HIGHS_WORK, STEPS_AN_OBJECTIVE, STEPS_IN_RESERVE

SOLVED, UNBOUNDED, INFEASIBLE, STALLED = range(4)
_PIVOT = 1e-9  # smaller entries of the scaled tableau count as 0


class Proposal(NamedTuple):
    """For each objective, the claim that `weights @ A` equals it and `points` attains it."""

    status: Ints
    weights: Floats  # where the set looks empty, the claim is `weights @ A = 0 > weights @ b`
    points: Floats  # where an objective looks unbounded, a direction in which it grows


def simplex(A: Floats, b: Floats, objectives: Floats, ignored: Bools) -> Proposal:
    """`ignored[q]` marks the constraints that objective `q` may not use."""
    # Row i of the tableau gives basic variable i in terms of the nonbasic ones and a constant.
    # Slacks are labelled by their constraint's number, and coordinate j of x by ~j.
    n_rows, n_columns = A.shape
    tableau = np.zeros((n_rows + len(objectives) + 1, n_columns + 1))
    tableau[:n_rows, :-1], tableau[:n_rows, -1], tableau[n_rows:-1, :-1] = -A, b, objectives
    basic, nonbasic = np.arange(n_rows), ~np.arange(n_columns)
    outcome, row = _find_vertex(tableau, basic, nonbasic)
    status = np.full(len(objectives), outcome)
    weights, moves = np.zeros((len(objectives), n_rows)), np.zeros(objectives.shape)
    if outcome == INFEASIBLE:
        weights[:, basic[row]] = 1.0
        weights[:, nonbasic[nonbasic >= 0]] = np.maximum(-tableau[row, :-1][nonbasic >= 0], 0.0)
    if outcome != SOLVED:
        return Proposal(status, weights, moves)

    slacks, coordinates = np.flatnonzero(basic >= 0), np.flatnonzero(basic < 0)
    place = np.full(n_rows + n_columns, -1)
    place[nonbasic] = np.arange(n_columns)
    start = tableau[slacks], basic[slacks], nonbasic, place
    _maximise_each(*start, tableau[n_rows:-1], ignored, weights, moves, status)
    points = np.zeros_like(moves)
    points[:, ~nonbasic[nonbasic < 0]] = moves[:, nonbasic < 0]
    points[:, ~basic[coordinates]] = moves @ tableau[coordinates, :-1].T + np.outer(
        status == SOLVED, tableau[coordinates, -1]
    )
    return Proposal(status, weights, points)


def highs(A: Floats, b: Floats, objectives: Floats, ignored: Bools) -> Proposal:
    status, weights = np.full(len(objectives), STALLED), np.zeros(ignored.shape)
    points = np.zeros(objectives.shape)
    most = HIGHS_ITERATIONS * (sum(A.shape) + 10)
    # Presolve can call an unbounded program infeasible.
    options, work_left = {"presolve": False, "maxiter": most}, max(HIGHS_WORK, most * A.size)
    for q, (objective, used) in enumerate(zip(objectives, ~ignored, strict=True)):
        if work_left <= 0:
            break
        result = optimize.linprog(
            -objective, A[used], b[used], bounds=(None, None), options=options
        )
        # A solve that ends without a verdict may not report its iterations.
        work_left -= HIGHS_CALL + A.size * (result.nit if result.status in (0, 2, 3) else most)
        if result.status == 0:
            status[q], points[q] = SOLVED, result.x
            weights[q, used] = np.maximum(-result.ineqlin.marginals, 0.0)
    return Proposal(status, weights, points)


@compiled
def _exchange(tableau: Floats, basic: Ints, nonbasic: Ints, row: Any, column: Any) -> None:
    """Callers cast the indices, or their starting value of -1 would compile further copies."""
    pivot_row = tableau[row]
    inverse = 1 / pivot_row[column]
    for j in range(len(pivot_row)):
        pivot_row[j] *= -inverse
    pivot_row[column] = inverse
    for i in range(len(tableau)):
        other = tableau[i]
        factor = other[column]
        if i != row and factor != 0:
            other[column] = 0.0
            for j in range(len(pivot_row)):
                other[j] += factor * pivot_row[j]
    basic[row], nonbasic[column] = nonbasic[column], basic[row]


@compiled
def _find_vertex(tableau: Floats, basic: Ints, nonbasic: Ints) -> tuple[int, int]:
    """Return the status, and the row that cannot be satisfied if there is one."""
    n_rows, n_columns = len(basic), len(nonbasic)
    for column in range(n_columns):
        row, largest = -1, _PIVOT
        for i in range(n_rows):
            if basic[i] >= 0 and abs(tableau[i, column]) > largest:
                row, largest = i, abs(tableau[i, column])
        if row >= 0:
            _exchange(tableau, basic, nonbasic, np.int64(row), np.int64(column))

    # The dual simplex method on the sum of the nonbasic slacks, kept in the last row.
    costs = tableau[-1]
    for column in range(n_columns):
        costs[column] = 1.0
    for _ in range(STEPS_IN_RESERVE * (n_rows + 1)):
        row, lowest = -1, -_PIVOT
        for i in range(n_rows):
            if basic[i] >= 0 and tableau[i, n_columns] < lowest:
                row, lowest = i, tableau[i, n_columns]
        if row < 0:
            return SOLVED, -1
        column, best = -1, np.inf
        for j in range(n_columns):
            if nonbasic[j] >= 0 and tableau[row, j] > _PIVOT and costs[j] / tableau[row, j] < best:
                column, best = j, costs[j] / tableau[row, j]
        if column < 0:
            return INFEASIBLE, row
        _exchange(tableau, basic, nonbasic, np.int64(row), np.int64(column))
    return STALLED, -1


@compiled
def _maximise_each(
    vertex: Floats,
    vertex_basic: Ints,
    vertex_nonbasic: Ints,
    place: Ints,
    objectives: Floats,
    ignored: Bools,
    weights: Floats,
    moves: Floats,
    status: Ints,
) -> None:
    """`moves[q, place[label]]` gets the value of each variable that is nonbasic at the vertex."""
    n_rows, n_columns = len(vertex_basic), len(vertex_nonbasic)
    tableau = np.empty((n_rows + 1, n_columns + 1))
    gains, steps_left = tableau[n_rows], STEPS_IN_RESERVE * (n_rows + 1)
    for q in range(len(objectives)):
        basic, nonbasic, free = vertex_basic.copy(), vertex_nonbasic.copy(), ignored[q]
        for i in range(n_rows + 1):
            source, row_of = vertex[i] if i < n_rows else objectives[q], tableau[i]
            for j in range(n_columns + 1):
                row_of[j] = source[j]
        status[q], column, sign = STALLED, -1, 1.0
        steps_left += STEPS_AN_OBJECTIVE * (n_rows + 1)
        for _ in range(min(steps_left, STEPS_IN_RESERVE * (n_rows + 1))):
            steps_left -= 1
            column, best = -1, 1e-13
            for j in range(n_columns):
                gain = abs(gains[j]) if nonbasic[j] < 0 or free[nonbasic[j]] else gains[j]
                if gain > best:
                    column, best = j, gain
            if column < 0:
                status[q], sign = SOLVED, 1.0
                for j in range(n_columns):
                    if gains[j] < 0 and nonbasic[j] >= 0 and not free[nonbasic[j]]:
                        weights[q, nonbasic[j]] = -gains[j]
                break
            row, shortest, sign = -1, np.inf, 1.0 if gains[column] > 0 else -1.0
            for i in range(n_rows):
                rate = -sign * tableau[i, column]
                if rate > _PIVOT and basic[i] >= 0 and not free[basic[i]]:
                    distance = (abs(tableau[i, n_columns]) + 1e-13) / rate
                    if distance < shortest:
                        row, shortest = i, distance
            if row >= 0:
                _exchange(tableau, basic, nonbasic, np.int64(row), np.int64(column))
            elif best < 1e-11:
                gains[column] = 0.0  # rounding error
            else:
                status[q] = UNBOUNDED
                if place[nonbasic[column]] >= 0:
                    moves[q, place[nonbasic[column]]] = sign
                break
        for i in range(n_rows):  # a column of -1 is the constant
            if place[basic[i]] >= 0:
                moves[q, place[basic[i]]] = sign * tableau[i, column]
