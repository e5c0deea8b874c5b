"""Settle planned bets against a run of pieces.

On a piece, bet k is `h = squash(directions[:, k] @ x / guess(x))`, where `x` is the features'
average over the piece's reach, which is known at its start. Settling needs three sums: the
integral of `h x(t)`, that of `h`, and `log(1 + h)` at the target's events. `gram` gathers the
integral of `x x' / guess(x)`, from which later bets are planned.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._features.design import Reader
from .._features.pieces import Pieces
from .._support.compile import compiled
from .._support.typing import Floats, Ints

BANKED_EVERY = 6  # hits, which is too few to overflow
_SPARSE = 0.3  # the share of nonzero features below which loops beat matrix products


class Plan(NamedTuple):
    directions: Floats  # (P, K)
    guess: Floats  # (P,); the guessed intensity is `guess_offset + guess @ x`...
    guess_offset: float  # ...and this keeps it positive
    gate: Floats  # no bet is placed unless `gate_offset + gate @ x` is positive
    gate_offset: float


@dataclass
class Ledger:
    normals: Floats  # (P, K)
    stakes: Floats  # (K,)
    wins: Floats  # (K,)
    gram: Floats  # (P, P)

    @classmethod
    def empty(cls, n_columns: int, n_bets: int) -> "Ledger":
        shapes = (n_columns, n_bets), n_bets, n_bets, (n_columns, n_columns)
        return cls(*(np.zeros(shape) for shape in shapes))


class DenseRun:
    """Pieces with their features written out, which serves every design."""

    def __init__(self, pieces: Pieces, reader: Reader) -> None:
        self._length = np.ascontiguousarray(pieces.length)
        self._masses, self._averages = reader.masses(
            pieces.sequence, pieces.start, pieces.length, pieces.reach
        )
        self._averages /= pieces.reach[:, None]
        self._sparse, self._with_stakes = (
            None,
            not reader.has_baseline,
        )  # only a known one needs them
        if np.count_nonzero(self._masses[::16]) < _SPARSE * self._masses[::16].size:
            self._sparse = _compress(self._masses, self._averages)

    def bets(self, plan: Plan) -> tuple[Floats, Floats]:
        """(n, K) bets, and the (n,) guessed intensities: infinite where the gate is shut."""
        guessed = self._averages @ plan.guess + plan.guess_offset
        if plan.gate.any():
            guessed[self._averages @ plan.gate + plan.gate_offset <= 0] = np.inf
        bets = self._averages @ plan.directions
        _squash(bets, guessed)
        return bets, guessed

    def settle(self, plan: Plan, hits: Ints, ledger: Ledger) -> None:
        if self._sparse is not None:
            sums = ledger.normals, ledger.stakes, ledger.wins, ledger.gram
            _settle_sparse(*self._sparse, self._length, self._with_stakes, plan, hits, *sums)
            return
        bets, guessed = self.bets(plan)
        ledger.normals += self._masses.T @ bets
        ledger.stakes += self._length @ bets
        ledger.wins += np.log1p(bets[hits]).sum(axis=0)
        weighted = self._averages * np.sqrt(self._length / guessed)[:, None]
        ledger.gram += weighted.T @ weighted


@compiled
def squashed(pull: float, guessed: float) -> float:
    """`u = pull / guessed` if that is positive, else `u / (1 - u)`, which stays above -1."""
    return pull / (guessed - (1 + 1e-9) * (pull if pull < 0 else 0.0))


@compiled
def bank(factors: Floats, wins: Floats) -> None:
    """Factors `1 + h` are multiplied a few at a time, to save logarithms."""
    for bet in range(len(factors)):
        wins[bet] += math.log(factors[bet])
        factors[bet] = 1.0


@compiled
def _squash(pulls: Floats, guessed: Floats) -> None:
    for piece in range(len(pulls)):
        row, intensity = pulls[piece], guessed[piece]
        for bet in range(len(row)):
            row[bet] = squashed(row[bet], intensity)


@compiled
def _compress(masses: Floats, averages: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Each piece's first entry; then each entry's column, mass and average."""
    first, columns = np.zeros(len(masses) + 1, np.int64), np.empty(masses.size + 1, np.int64)
    kept_masses, kept_averages, count = np.empty(len(columns)), np.empty(len(columns)), 0
    for piece in range(len(masses)):
        for column in range(masses.shape[1]):
            mass, average = masses[piece, column], averages[piece, column]
            columns[count], kept_masses[count], kept_averages[count] = column, mass, average
            count += mass + average > 0
        first[piece + 1] = count
    return first, columns, kept_masses, kept_averages


@compiled
def _settle_sparse(
    first: Ints,
    columns: Ints,
    masses: Floats,
    averages: Floats,
    lengths: Floats,
    with_stakes: bool,
    plan: Plan,
    hits: Ints,
    normals: Floats,
    stakes: Floats,
    wins: Floats,
    gram: Floats,
) -> None:
    directions, guess, guess_offset, gate, gate_offset = plan
    n_bets, hit, unbanked = len(stakes), 0, 0
    h, factors = np.zeros(n_bets), np.ones(n_bets)
    for piece in range(len(lengths)):
        guessed, room, length = guess_offset, gate_offset, lengths[piece]
        start, stop = first[piece], first[piece + 1]
        if start == stop:  # no feature, so no bet
            while hit < len(hits) and hits[hit] == piece:
                hit += 1
            continue
        for entry in range(start, stop):
            guessed += guess[columns[entry]] * averages[entry]
            room += gate[columns[entry]] * averages[entry]
        guessed = guessed if room > 0 else np.inf
        for n in range(start, stop, 4):  # four entries at a time, padded with zeros
            p, q, r, s = (
                columns[n],
                columns[min(n + 1, stop - 1)],
                columns[min(n + 2, stop - 1)],
                columns[min(n + 3, stop - 1)],
            )
            a, b = averages[n], averages[n + 1] if n + 1 < stop else 0.0
            c, d = (
                averages[n + 2] if n + 2 < stop else 0.0,
                averages[n + 3] if n + 3 < stop else 0.0,
            )
            kept, last = 1.0 if n > start else 0.0, n + 4 >= stop
            for bet in range(n_bets):
                pull = kept * h[bet] + a * directions[p, bet] + b * directions[q, bet]
                pull += c * directions[r, bet] + d * directions[s, bet]
                h[bet] = squashed(pull, guessed) if last else pull
        for bet in range(n_bets if with_stakes else 0):
            stakes[bet] += h[bet] * length
        for entry in range(start, stop):
            column, mass, weight = columns[entry], masses[entry], averages[entry] * length / guessed
            for bet in range(n_bets):
                normals[column, bet] += h[bet] * mass
            for other in range(start, stop):
                gram[column, columns[other]] += weight * averages[other]
        while hit < len(hits) and hits[hit] == piece:
            for bet in range(n_bets):
                factors[bet] *= 1 + h[bet]
            hit, unbanked = hit + 1, unbanked + 1
            if unbanked % BANKED_EVERY == 0:
                bank(factors, wins)
    bank(factors, wins)
