"""The simplex method in exact arithmetic: the last resort for small linear programs.

Every float is a fraction, and pivoting on integers over one common denominator never rounds.
Bland's rule, the lowest label first, cannot cycle.
"""

from fractions import Fraction

import numpy as np

from .._support.typing import Floats
from .certificates import Certificates


def solve_exactly(A: Floats, b: Floats, objectives: Floats) -> Certificates | None:
    """An infinite charge means that the objective is unbounded; None, that the set is empty."""
    rows = np.vstack([np.column_stack([-A, b]), np.pad(objectives, ((0, 0), (0, 1)))])
    tableau = _Tableau(rows, len(b))
    if not tableau.find_vertex():
        return None
    found = Certificates(np.zeros((len(objectives), len(b))), np.full(len(objectives), np.inf))
    for q in range(len(objectives)):
        if tableau.maximise(len(b) + q):
            weights = tableau.weights(len(b) + q)
            if max(weights.values(), default=0) < np.finfo(float).max:
                # `Certificates.highest` allows for the rounding of each weight.
                found.weights[q, list(weights)], found.charges[q] = list(weights.values()), 0.0
    return found


class _Tableau:
    """Laid out and labelled as in `simplex`, with the objectives as its last rows."""

    def __init__(self, rows: Floats, n_constraints: int) -> None:
        fractions = [[Fraction(value) for value in row] for row in rows.tolist()]
        self._scales = [max(value.denominator for value in row) for row in fractions]
        self._cells = np.array(
            [[int(v * k) for v in row] for row, k in zip(fractions, self._scales, strict=True)],
            dtype=object,
        ).reshape(rows.shape)
        self._denominator = 1
        self._basic = list(range(n_constraints))
        self._nonbasic = [~j for j in range(rows.shape[1] - 1)]

    def find_vertex(self) -> bool:
        for column in range(len(self._nonbasic)):
            if rows := [i for i in self._slacks() if self._cells[i, column]]:
                self._exchange(rows[-1], column)
        while violated := [i for i in self._slacks() if self._cells[i, -1] < 0]:
            row = min(violated, key=self._basic.__getitem__)
            if not (columns := np.flatnonzero(self._cells[row, :-1] > 0).tolist()):
                return False
            self._exchange(row, min(columns, key=self._nonbasic.__getitem__))
        return True

    def maximise(self, objective: int) -> bool:
        """Whether the objective is bounded."""
        if any(self._cells[objective, j] for j, label in enumerate(self._nonbasic) if label < 0):
            return False  # the set holds a whole line along which it changes
        while columns := np.flatnonzero(self._cells[objective, :-1] > 0).tolist():
            column = min(columns, key=self._nonbasic.__getitem__)
            blocks = [
                (Fraction(self._cells[i, -1], -self._cells[i, column]), self._basic[i], i)
                for i in self._slacks()
                if self._cells[i, column] < 0
            ]
            if not blocks:
                return False
            self._exchange(min(blocks)[2], column)
        return True

    def weights(self, objective: int) -> dict[int, Fraction]:
        unit = self._denominator * self._scales[objective]
        return {
            label: Fraction(-self._cells[objective, j] * self._scales[label], unit)
            for j, label in enumerate(self._nonbasic)
            if label >= 0
        }

    def _slacks(self) -> list[int]:
        return [i for i, label in enumerate(self._basic) if label >= 0]

    def _exchange(self, row: int, column: int) -> None:
        old, pivot = self._cells, self._cells[row, column]
        new = (old * pivot - np.outer(old[:, column], old[row])) // self._denominator
        new[:, column], new[row] = old[:, column], -old[row]
        new[row, column] = self._denominator
        self._cells, self._denominator = (new, pivot) if pivot > 0 else (-new, -pivot)
        self._basic[row], self._nonbasic[column] = self._nonbasic[column], self._basic[row]
