"""Maximise many linear objectives over one polyhedron `A @ x <= b`.

Each answer is a certificate: weights `y >= 0` with `y @ A = objective`, which prove that the
objective is at most `y @ b`, for this `b` and any other. A dense simplex that starts every
objective from one vertex finds them far sooner than separate solves. Its certificates are
checked, and HiGHS redoes any that fail.
"""

from typing import Any

import numpy as np
from scipy import optimize

from ._compile import compiled
from ._typing import Bools, Floats, Ints
from ._warn import warn

_SOLVED, _UNBOUNDED, _INFEASIBLE, _STALLED = range(4)
_PIVOT = 1e-9  # smaller entries of the scaled tableau count as 0
_RESIDUAL = 1e-8


def certify(
    A: Floats, b: Floats, objectives: Floats, ignored: Bools | None = None
) -> Floats | None:
    """Return a row of weights an objective, NaN where it is unbounded; None if the set is empty.

    `ignored[q]` marks constraints that objective `q` may not use. That only serves to sharpen a
    known bound, so such an objective gets NaN on any failure.
    """
    if ignored is None:
        ignored = np.zeros((len(objectives), len(b)), dtype=bool)
    column_scale = _column_units(A)
    A, objectives = A / column_scale, objectives / column_scale
    row_scale, objective_scale = _row_norms(A), _row_norms(objectives)
    A, b, objectives = A / row_scale[:, None], b / row_scale, objectives / objective_scale[:, None]

    weights, status = _simplex(A, b, objectives, ignored)
    doubtful = (np.abs(weights @ A - objectives).max(axis=1, initial=0.0) > _RESIDUAL) & (
        status == _SOLVED
    )
    for q in np.flatnonzero(doubtful | (status == _STALLED)):
        weights[q], status[q] = _highs(A, b, objectives[q], ~ignored[q])
    status[ignored.any(axis=1) & (status != _SOLVED)] = _UNBOUNDED
    if (status == _INFEASIBLE).any():
        return None
    if (status == _STALLED).any():
        warn(
            "The linear programs of some bounds were too ill-conditioned to solve. Those bounds "
            "are given as infinite, which is valid but may be far too wide."
        )
    weights[status != _SOLVED] = np.nan
    return weights * objective_scale[:, None] / row_scale


def certify_ranges(A: Floats, b: Floats, directions: Floats) -> tuple[Floats, Floats] | None:
    """Certificates for `-directions` and for `directions`; None if the set is empty."""
    weights = certify(A, b, np.vstack([-directions, directions]))
    if weights is None:
        return None
    below, above = np.split(weights, 2)
    # Bounds that cross prove an emptiness too slight for the solver's tolerance.
    crossed = (below + above) @ b < -1e-9 * ((below + above) @ np.abs(b))
    return None if crossed.any() else (below, above)


def _column_units(A: Floats) -> Floats:
    """Fit `log |A|` by a term a row plus a term a column, so that neither's unit matters."""
    A = A[np.count_nonzero(A, axis=1) > 1]  # a bound on one variable says nothing of its unit
    present = (A != 0).astype(float)
    logs = np.log(np.abs(A), out=np.zeros_like(A), where=A != 0)
    by_row = present / present.sum(axis=1, keepdims=True)
    normal = np.diag(present.sum(axis=0) + 1e-6) - present.T @ by_row
    return np.exp(np.linalg.solve(normal, logs.sum(axis=0) - logs.sum(axis=1) @ by_row))


def _row_norms(matrix: Floats) -> Floats:
    norms = np.abs(matrix).max(axis=1, initial=0.0)
    return np.where(norms > 0, norms, 1.0)


def _simplex(A: Floats, b: Floats, objectives: Floats, ignored: Bools) -> tuple[Floats, Ints]:
    # Row i of the tableau gives basic variable i in terms of the nonbasic ones and a constant.
    # Variables are labelled by their constraint's number; -1 is a free coordinate of x.
    n_rows, n_columns = A.shape
    tableau = np.zeros((n_rows + len(objectives) + 1, n_columns + 1))
    tableau[:n_rows, :-1], tableau[:n_rows, -1], tableau[n_rows:-1, :-1] = -A, b, objectives
    basic, nonbasic = np.arange(n_rows), np.full(n_columns, -1)
    weights = np.zeros((len(objectives), n_rows))
    status = np.full(len(objectives), _find_vertex(tableau, basic, nonbasic))
    if (status == _SOLVED).all():
        slacks = np.flatnonzero(basic >= 0)
        _maximise_each(
            tableau[slacks], basic[slacks], nonbasic, tableau[n_rows:-1], ignored, weights, status
        )
    return weights, status


def _highs(A: Floats, b: Floats, objective: Floats, used: Bools) -> tuple[Floats, int]:
    weights = np.zeros(len(b))
    # Presolve can call an unbounded program infeasible.
    result = optimize.linprog(
        -objective, A_ub=A[used], b_ub=b[used], bounds=(None, None), options={"presolve": False}
    )
    if result.status == 0:
        weights[used] = np.maximum(-result.ineqlin.marginals, 0.0)
    return weights, {0: _SOLVED, 2: _INFEASIBLE, 3: _UNBOUNDED}.get(result.status, _STALLED)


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
def _find_vertex(tableau: Floats, basic: Ints, nonbasic: Ints) -> int:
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
    for _ in range(50 * (n_rows + 1)):
        row, lowest = -1, -_PIVOT
        for i in range(n_rows):
            if basic[i] >= 0 and tableau[i, n_columns] < lowest:
                row, lowest = i, tableau[i, n_columns]
        if row < 0:
            return _SOLVED
        column, best = -1, np.inf
        for j in range(n_columns):
            if nonbasic[j] >= 0 and tableau[row, j] > _PIVOT and costs[j] / tableau[row, j] < best:
                column, best = j, costs[j] / tableau[row, j]
        if column < 0:
            return _INFEASIBLE
        _exchange(tableau, basic, nonbasic, np.int64(row), np.int64(column))
    return _STALLED


@compiled
def _maximise_each(
    vertex: Floats,
    vertex_basic: Ints,
    vertex_nonbasic: Ints,
    objectives: Floats,
    ignored: Bools,
    weights: Floats,
    status: Ints,
) -> None:
    n_rows, n_columns = len(vertex_basic), len(vertex_nonbasic)
    tableau = np.empty((n_rows + 1, n_columns + 1))
    gains = tableau[n_rows]
    for q in range(len(objectives)):
        basic, nonbasic, free = vertex_basic.copy(), vertex_nonbasic.copy(), ignored[q]
        for i in range(n_rows + 1):
            source, row_of = vertex[i] if i < n_rows else objectives[q], tableau[i]
            for j in range(n_columns + 1):
                row_of[j] = source[j]
        status[q] = _STALLED
        for _ in range(50 * (n_rows + 1)):
            column, best = -1, 1e-11
            for j in range(n_columns):
                gain = abs(gains[j]) if nonbasic[j] < 0 or free[nonbasic[j]] else gains[j]
                if gain > best:
                    column, best = j, gain
            if column < 0:
                status[q] = _SOLVED
                for j in range(n_columns):
                    if gains[j] < -1e-11:
                        weights[q, nonbasic[j]] = -gains[j]
                break
            row, shortest, sign = -1, np.inf, -1.0 if gains[column] > 0 else 1.0
            for i in range(n_rows):
                rate = sign * tableau[i, column]
                if rate > _PIVOT and basic[i] >= 0 and not free[basic[i]]:
                    distance = (abs(tableau[i, n_columns]) + 1e-13) / rate
                    if distance < shortest:
                        row, shortest = i, distance
            if row < 0:
                status[q] = _UNBOUNDED if best > 1e-6 else _STALLED
                break
            _exchange(tableau, basic, nonbasic, np.int64(row), np.int64(column))
