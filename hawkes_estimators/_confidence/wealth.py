"""Add up the log-wealth of planned bets over a run of pieces.

On a piece, let `x` be the features' average over the piece's reach, which is known at its start,
and `u = directions[:, k] @ x / pilot(x)`. Bet k is `h = u` if that is positive, and else `u / (1 -
u)`, which stays above -1. Any predictable bet is valid, but the sums in `WealthSums` must be exact.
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
_MODERATE = 1e20  # a product up to this size may take as many again
# The -1 in `u / (1 - u)`, a little larger so that a bet stays above -1 in floating point too.
SQUASH = -(1 + 1e-9)
_SPARSE = 0.3  # the share of nonzero features below which loops beat matrix products


class Plan(NamedTuple):
    """One target's bets for one block."""

    directions: Floats  # (P, K)
    pilot: Floats  # (P,); the pilot intensity is `pilot_offset + pilot @ x`...
    pilot_offset: float  # ...and this keeps it positive
    gate: Floats  # no bet is placed unless `gate_offset + gate @ x` is positive
    gate_offset: float


@dataclass
class WealthSums:
    """The log-wealth at `theta` is `log_payoffs - offset * integrals - theta @ normals`."""

    normals: Floats  # (P, K): the integral of `h x(t)`
    integrals: Floats  # (K,): the integral of `h`
    log_payoffs: Floats  # (K,): the sum of `log(1 + h)` over the target's events
    gram: Floats  # (P, P): the integral of `x x' / pilot`, the Fisher information for later plans

    @classmethod
    def empty(cls, n_columns: int, n_bets: int) -> "WealthSums":
        shapes = (n_columns, n_bets), n_bets, n_bets, (n_columns, n_columns)
        return cls(*(np.zeros(shape) for shape in shapes))


class _Sparse(NamedTuple):
    """Pieces in order of their number of features, which helps branch prediction."""

    place: Ints  # of each piece in that order
    lengths: Floats
    first: Ints  # of each one's entries
    columns: Ints
    masses: Floats
    averages: Floats


def place_bets(averages: Floats, plan: Plan) -> tuple[Floats, Floats]:
    """(n, K) bets, and the (n,) pilot intensities: infinite where the gate is shut."""
    pilot = averages @ plan.pilot + plan.pilot_offset
    if plan.gate.any():
        pilot[averages @ plan.gate + plan.gate_offset <= 0] = np.inf
    bets = averages @ plan.directions
    _squash(bets, pilot)
    return bets, pilot


class DenseRun:
    """Pieces with their features written out, which serves every design."""

    def __init__(self, pieces: Pieces, reader: Reader) -> None:
        self.length = np.ascontiguousarray(pieces.length)
        self.masses, self.averages = reader.masses(
            pieces.sequence, pieces.start, pieces.length, pieces.reach
        )
        self.averages /= pieces.reach[:, None]
        self._sparse = None
        if np.count_nonzero(self.masses[::16]) < _SPARSE * self.masses[::16].size:
            self._sparse = _compress(self.masses, self.averages, self.length)

    def bets(self, plan: Plan) -> tuple[Floats, Floats]:
        return place_bets(self.averages, plan)

    def accumulate(self, plan: Plan, hits: Ints, wealth: WealthSums) -> None:
        """`hits` are the pieces that end with an event of the target."""
        if self._sparse is not None:
            sums = wealth.normals, wealth.integrals, wealth.log_payoffs, wealth.gram
            _accumulate_sparse(self._sparse, plan, hits, *sums)
            return
        bets, pilot = self.bets(plan)
        wealth.normals += self.masses.T @ bets
        wealth.integrals += self.length @ bets
        wealth.log_payoffs += np.log1p(bets[hits]).sum(axis=0)
        weighted = self.averages * np.sqrt(self.length / pilot)[:, None]
        wealth.gram += weighted.T @ weighted


@compiled
def pack(directions: Floats, first: int, packed: Floats, sums: Floats) -> None:
    """Copy the `WIDTH` bets from `first` on into `packed`, (P, WIDTH), and clear `sums`.

    `sums`, (P + 2, WIDTH), has a row for each column's normals, then the integrals and the
    log-payoffs.
    """
    for column in range(len(packed)):
        store(packed, column, 0.0)
        direction, given = packed[column], directions[column, first : first + WIDTH]
        for lane in range(len(given)):
            direction[lane] = given[lane]
    for row in range(len(sums)):
        store(sums, row, 0.0)


@compiled
def unpack(
    sums: Floats, first: int, normals: Floats, integrals: Floats, log_payoffs: Floats
) -> None:
    for column in range(len(normals)):
        normal = normals[column, first : first + WIDTH]
        for lane in range(len(normal)):
            normal[lane] += sums[column, lane]
    for lane in range(min(WIDTH, len(log_payoffs) - first)):
        integrals[first + lane] += sums[-2, lane]
        log_payoffs[first + lane] += sums[-1, lane]


@compiled
def add_log_payoffs(bets: Floats, rows: Ints, hits: Ints, sums: Floats) -> None:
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
def _squash(projections: Floats, pilot: Floats) -> None:
    for piece in range(len(projections)):
        row, intensity = projections[piece], pilot[piece]
        for bet in range(len(row)):
            row[bet] /= intensity + SQUASH * (row[bet] if row[bet] < 0 else 0.0)


@compiled
def _compress(masses: Floats, averages: Floats, lengths: Floats) -> _Sparse:
    """Keep the nonzero entries of these (pieces, P) arrays, by a counting sort of the pieces."""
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
def _accumulate_sparse(
    pieces: _Sparse,
    plan: Plan,
    hits: Ints,
    normals: Floats,
    integrals: Floats,
    log_payoffs: Floats,
    gram: Floats,
) -> None:
    """As `DenseRun.accumulate`, over the nonzero features alone and `WIDTH` bets at a time."""
    directions, pilot_theta, pilot_offset, gate, gate_offset = plan
    place, lengths, first, columns, masses, averages = pieces
    pilot, half = np.empty(len(lengths)), np.zeros(gram.shape)
    for piece in range(len(lengths)):
        entries = range(first[piece], first[piece + 1])
        intensity, clearance = pilot_offset, gate_offset
        for entry in entries:
            intensity += pilot_theta[columns[entry]] * averages[entry]
            clearance += gate[columns[entry]] * averages[entry]
        pilot[piece] = intensity if clearance > 0 else np.inf
        share = lengths[piece] / pilot[piece]
        for entry in entries:
            row, weight = half[columns[entry]], share * averages[entry]
            for other in range(first[piece], entry):
                row[columns[other]] += weight * averages[other]
            row[columns[entry]] += weight * averages[entry] / 2
    for i in range(len(half)):
        for j in range(len(half)):
            gram[i, j] += half[i, j] + half[j, i]

    packed, sums = new_table(len(normals)), new_table(len(normals) + 2)
    bets = new_table(len(lengths))
    zero = muladd(0.0, 0.0, 0.0)
    for bet in range(0, len(log_payoffs), WIDTH):
        pack(directions, bet, packed, sums)
        integral = zero
        for piece in range(len(lengths)):
            h = zero
            for entry in range(first[piece], first[piece + 1]):
                h = muladd(load(packed, columns[entry]), averages[entry], h)
            h = divide(h, muladd(smaller(h, 0.0), SQUASH, pilot[piece]))
            integral = muladd(h, lengths[piece], integral)
            store(bets, piece, h)
            for entry in range(first[piece], first[piece + 1]):
                store(sums, columns[entry], muladd(h, masses[entry], load(sums, columns[entry])))
        store(sums, len(packed), integral)
        add_log_payoffs(bets, place, hits, sums)
        unpack(sums, bet, normals, integrals, log_payoffs)


@compiled
def add_fractions(bets: Floats, fractions: Floats, log_payoffs: Floats) -> None:
    """Add `log(1 + fractions * h)`, (R, K), for each event's row `h` of `bets`, (n, K)."""
    product = np.empty(bets.shape[1])
    for rung in range(len(fractions)):
        fraction, total = fractions[rung], log_payoffs[rung]
        product[:] = 1.0
        for event in range(len(bets)):
            row = bets[event]
            for bet in range(len(product)):
                product[bet] *= 1 + fraction[bet] * row[bet]
            is_last = event + 1 == len(bets)
            for bet in range(len(product) if is_last or event % _FACTORS == 0 else 0):
                if is_last or not 1 / _MODERATE < product[bet] < _MODERATE:
                    total[bet] += math.log(product[bet])
                    product[bet] = 1.0
