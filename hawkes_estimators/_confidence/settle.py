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
from .._support.lanes import WIDTH, divide, load, muladd, new_table, smaller, store
from .._support.typing import Floats, Ints

_FACTORS = 6  # multiplied before a logarithm is taken; too few to overflow
# With `u = pull / guessed`, a bet is `u` if that is positive, else `u / (1 - u)`. This factor on a
# negative pull keeps it above -1 in floating point too.
SQUASH = -(1 + 1e-9)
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


class _Sparse(NamedTuple):
    """Pieces in order of their number of features, so that loops over those are predictable."""

    place: Ints  # of each piece in that order
    lengths: Floats
    first: Ints  # of each one's entries
    columns: Ints
    masses: Floats
    averages: Floats


def place_bets(averages: Floats, plan: Plan) -> tuple[Floats, Floats]:
    """(n, K) bets, and the (n,) guessed intensities: infinite where the gate is shut."""
    guessed = averages @ plan.guess + plan.guess_offset
    if plan.gate.any():
        guessed[averages @ plan.gate + plan.gate_offset <= 0] = np.inf
    bets = averages @ plan.directions
    _squash(bets, guessed)
    return bets, guessed


class DenseRun:
    """Pieces with their features written out, which serves every design."""

    def __init__(self, pieces: Pieces, reader: Reader) -> None:
        self._length = np.ascontiguousarray(pieces.length)
        self._masses, self._averages = reader.masses(
            pieces.sequence, pieces.start, pieces.length, pieces.reach
        )
        self._averages /= pieces.reach[:, None]
        self._sparse = None
        if np.count_nonzero(self._masses[::16]) < _SPARSE * self._masses[::16].size:
            self._sparse = _compress(self._masses, self._averages, self._length)

    def bets(self, plan: Plan) -> tuple[Floats, Floats]:
        return place_bets(self._averages, plan)

    def settle(self, plan: Plan, hits: Ints, ledger: Ledger) -> None:
        if self._sparse is not None:
            sums = ledger.normals, ledger.stakes, ledger.wins, ledger.gram
            _settle_sparse(self._sparse, plan, hits, *sums)
            return
        bets, guessed = self.bets(plan)
        ledger.normals += self._masses.T @ bets
        ledger.stakes += self._length @ bets
        ledger.wins += np.log1p(bets[hits]).sum(axis=0)
        weighted = self._averages * np.sqrt(self._length / guessed)[:, None]
        ledger.gram += weighted.T @ weighted


@compiled
def pack(directions: Floats, first: int, aims: Floats, sums: Floats) -> None:
    """Take up the `WIDTH` bets from `first` on. `sums` holds their normals, stakes and wins."""
    for column in range(len(aims)):
        store(aims, column, 0.0)
        aim, given = aims[column], directions[column, first : first + WIDTH]
        for lane in range(len(given)):
            aim[lane] = given[lane]
    for row in range(len(sums)):
        store(sums, row, 0.0)


@compiled
def unpack(sums: Floats, first: int, normals: Floats, stakes: Floats, wins: Floats) -> None:
    for column in range(len(normals)):
        normal = normals[column, first : first + WIDTH]
        for lane in range(len(normal)):
            normal[lane] += sums[column, lane]
    for lane in range(min(WIDTH, len(wins) - first)):
        stakes[first + lane] += sums[-2, lane]
        wins[first + lane] += sums[-1, lane]


@compiled
def collect_wins(bets: Floats, rows: Ints, hits: Ints, sums: Floats) -> None:
    """Add `log(1 + h)` at the pieces `hits`; `rows` gives each piece's row of `bets`."""
    factors = new_table(1)
    for first in range(0, len(hits), _FACTORS):
        product = muladd(0.0, 0.0, 1.0)
        for hit in range(first, min(first + _FACTORS, len(hits))):
            product = muladd(load(bets, rows[hits[hit]]), product, product)
        store(factors, 0, product)
        for lane in range(WIDTH):
            sums[-1, lane] += math.log(factors[0, lane])


@compiled
def _squash(pulls: Floats, guessed: Floats) -> None:
    for piece in range(len(pulls)):
        row, intensity = pulls[piece], guessed[piece]
        for bet in range(len(row)):
            row[bet] /= intensity + SQUASH * (row[bet] if row[bet] < 0 else 0.0)


@compiled
def _compress(masses: Floats, averages: Floats, lengths: Floats) -> _Sparse:
    n_pieces, size = masses.shape
    counts, starts = np.zeros(n_pieces, np.int64), np.zeros(size + 2, np.int64)
    for piece in range(n_pieces):
        count = 0
        for column in range(size):
            count += masses[piece, column] + averages[piece, column] > 0
        counts[piece] = count
        starts[count + 1] += 1
    for count in range(size):
        starts[count + 1] += starts[count]
    place, order, total = np.empty(n_pieces, np.int64), np.empty(n_pieces, np.int64), 1
    for piece in range(n_pieces):
        place[piece], total = starts[counts[piece]], total + counts[piece]
        order[place[piece]] = piece
        starts[counts[piece]] += 1
    first, columns, entry = np.zeros(n_pieces + 1, np.uint64), np.empty(total, np.uint64), 0
    out = _Sparse(place, np.empty(n_pieces), first, columns, np.empty(total), np.empty(total))
    for k in range(n_pieces):
        piece = order[k]
        for column in range(size):
            mass, average = masses[piece, column], averages[piece, column]
            columns[entry], out.masses[entry], out.averages[entry] = column, mass, average
            entry += mass + average > 0
        first[k + 1], out.lengths[k] = entry, lengths[piece]
    return out


@compiled
def _settle_sparse(
    pieces: _Sparse,
    plan: Plan,
    hits: Ints,
    normals: Floats,
    stakes: Floats,
    wins: Floats,
    gram: Floats,
) -> None:
    directions, guess, guess_offset, gate, gate_offset = plan
    place, lengths, first, columns, masses, averages = pieces
    guessed, half = np.empty(len(lengths)), np.zeros(gram.shape)
    for piece in range(len(lengths)):
        entries, intensity, room = range(first[piece], first[piece + 1]), guess_offset, gate_offset
        for entry in entries:
            intensity += guess[columns[entry]] * averages[entry]
            room += gate[columns[entry]] * averages[entry]
        guessed[piece] = intensity if room > 0 else np.inf
        share = lengths[piece] / guessed[piece]
        for entry in entries:
            row, weight = half[columns[entry]], share * averages[entry]
            for other in range(first[piece], entry):
                row[columns[other]] += weight * averages[other]
            row[columns[entry]] += weight * averages[entry] / 2
    for i in range(len(half)):
        for j in range(len(half)):
            gram[i, j] += half[i, j] + half[j, i]

    aims, sums, bets = new_table(len(normals)), new_table(len(normals) + 2), new_table(len(lengths))
    zero = muladd(0.0, 0.0, 0.0)
    for bet in range(0, len(wins), WIDTH):
        pack(directions, bet, aims, sums)
        staked = zero
        for piece in range(len(lengths)):
            h = zero
            for entry in range(first[piece], first[piece + 1]):
                h = muladd(load(aims, columns[entry]), averages[entry], h)
            h = divide(h, muladd(smaller(h, 0.0), SQUASH, guessed[piece]))
            staked = muladd(h, lengths[piece], staked)
            store(bets, piece, h)
            for entry in range(first[piece], first[piece + 1]):
                store(sums, columns[entry], muladd(h, masses[entry], load(sums, columns[entry])))
        store(sums, len(aims), staked)
        collect_wins(bets, place, hits, sums)
        unpack(sums, bet, normals, stakes, wins)
