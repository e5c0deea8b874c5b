"""The simplex method in exact arithmetic: the last resort for small linear programs.

Every float is a fraction, and pivoting on integers over one common denominator never rounds.
Bland's rule, the lowest label first, cannot cycle.
"""

import math
from contextlib import suppress
from fractions import Fraction

import numpy as np

from .._support.typing import Floats
from .certificates import Certificates
from .work import EXACT_ENTRY, EXACT_WORK


class _OutOfWork(Exception):
    """The next step would pass `EXACT_WORK`."""


def solve_exactly(A: Floats, b: Floats, objectives: Floats) -> Certificates | None:
    """Certificates for the first objectives, as many as the work allows; None if the set is empty.

    An infinite charge means that the objective is unbounded.
    """
    rows = np.vstack([np.column_stack([-A, b]), np.pad(objectives, ((0, 0), (0, 1)))])
    tableau, n_done = _Tableau(rows, len(b)), 0
    found = Certificates(np.zeros((len(objectives), len(b))), np.full(len(objectives), np.inf))
    with suppress(_OutOfWork):
        if not tableau.find_vertex():
            return None
        for q in range(len(objectives)):
            if tableau.maximise(len(b) + q):
                weights = tableau.weights(len(b) + q)
                if max(weights.values(), default=0) < np.finfo(float).max:
                    # `Certificates.highest` allows for the rounding of each weight.
                    found.weights[q, list(weights)], found.charges[q] = list(weights.values()), 0.0
            n_done += 1
    return found.take(slice(n_done))


def _column_units(rows: Floats) -> list[Fraction]:
    """Powers of 2 that even out the columns. They change no weight, and keep the integers short."""
    exponents = np.ma.masked_array(np.frexp(rows)[1], rows == 0)
    typical = (exponents - exponents.mean(axis=1, keepdims=True)).mean(axis=0).filled(0)
    return [Fraction(2) ** -round(each) for each in typical.tolist()]


def _to_integers(row: list[Fraction]) -> Fraction:
    """The least factor that makes integers of fractions whose denominators are powers of 2."""
    common = math.gcd(*(value.numerator for value in row)) or 1
    return Fraction(max(value.denominator for value in row), common)


class _Tableau:
    """Laid out and labelled as in `simplex`, with the objectives as its last rows."""

    def __init__(self, rows: Floats, n_constraints: int) -> None:
        units = _column_units(rows)
        fractions = [
            [Fraction(value) * unit for value, unit in zip(row, units, strict=True)]
            for row in rows.tolist()
        ]
        self._scales = [_to_integers(row) for row in fractions]
        self._work_left = EXACT_WORK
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
        words = max(value.bit_length() for value in (*old[row], *old[:, column])) / 64
        self._work_left -= old.size * (EXACT_ENTRY + words**2)
        if self._work_left < 0:
            raise _OutOfWork
        new = (old * pivot - np.outer(old[:, column], old[row])) // self._denominator
        new[:, column], new[row] = old[:, column], -old[row]
        new[row, column] = self._denominator
        self._cells, self._denominator = (new, pivot) if pivot > 0 else (-new, -pivot)
        self._basic[row], self._nonbasic[column] = self._nonbasic[column], self._basic[row]
