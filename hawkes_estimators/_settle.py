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

from ._compile import compiled
from ._design import Reader
from ._filters import NEGLIGIBLE
from ._pieces import Pieces
from ._recording import Events
from ._typing import Floats, Ints


class Plan(NamedTuple):
    directions: Floats  # (P, K)
    guess: Floats  # (P,); the guessed intensity is `guess_offset + guess @ x`...
    guess_offset: float  # ...and this keeps it positive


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
        self._length = pieces.length
        self._masses, self._averages = reader.masses(
            pieces.sequence, pieces.start, pieces.bin, pieces.length, pieces.reach
        )
        self._averages /= pieces.reach[:, None]

    def bets(self, plan: Plan) -> tuple[Floats, Floats]:
        """(n, K) bets, and the (n,) guessed intensities."""
        guessed = self._averages @ plan.guess + plan.guess_offset
        bets = self._averages @ plan.directions
        _squash(bets, guessed)
        return bets, guessed

    def settle(self, plan: Plan, hits: Ints, ledger: Ledger) -> None:
        bets, guessed = self.bets(plan)
        ledger.normals += self._masses.T @ bets
        ledger.stakes += self._length @ bets
        ledger.wins += np.log1p(bets[hits]).sum(axis=0)
        weighted = self._averages * np.sqrt(self._length / guessed)[:, None]
        ledger.gram += weighted.T @ weighted


class ExponentialRun:
    """The same sums for one shared exponential and at most one baseline, at O(K) a piece.

    Between events all excitations fade together, so `directions @ x` follows the recursion
    that `x` does, and the integrals follow it backwards. A *stretch* is the pieces between two
    events.
    """

    def __init__(self, pieces: Pieces, reader: Reader, events: Events, decay: float) -> None:
        new = (np.diff(pieces.known, prepend=-1) > 0) | (np.diff(pieces.sequence, prepend=-1) > 0)
        first = np.flatnonzero(new)
        opens, sequence, known = pieces.start[first], pieces.sequence[first], pieces.known[first]

        def fade(lags: Floats, connected: Floats | bool = True) -> Floats:
            ages = np.where(connected, decay * lags, np.inf)
            return np.exp(-ages, out=np.zeros_like(ages), where=ages < -math.log(NEGLIGIBLE))

        faded = fade(pieces.start - opens[np.cumsum(new) - 1])
        entering = events.take(slice(known[0], known[-1]))
        entered_at = np.repeat(np.arange(1, len(first)), np.diff(known))
        jumps = fade(opens[entered_at] - entering.times, sequence[entered_at] == entering.sequences)
        self._arrays = (
            decay * reader.to_come(sequence[:1], opens[:1], inclusive=True)[0, 0],
            np.r_[first, len(new)],
            np.r_[1.0, fade(np.diff(opens), np.diff(sequence) == 0)],
            np.r_[0, known - known[0]],
            entering.nodes,
            decay * jumps,
            pieces.length,
            faded * -np.expm1(-decay * pieces.reach) / (decay * pieces.reach),
            faded * -np.expm1(-decay * pieces.length) / decay,
        )
        self._n_nodes = reader.n_nodes

    def settle(self, plan: Plan, hits: Ints, ledger: Ledger) -> None:
        n_bets = len(ledger.wins)
        at_hits = np.empty((len(hits), n_bets))
        _settle_exponential(
            *self._arrays,
            len(plan.guess) - self._n_nodes,
            *plan,
            hits,
            np.empty((len(self._arrays[2]), n_bets)),
            at_hits,
            ledger.normals,
            ledger.stakes,
            ledger.gram,
        )
        ledger.wins += np.log1p(at_hits, out=at_hits).sum(axis=0)


@compiled
def _squashed(pull: float, guessed: float) -> float:
    """`u = pull / guessed` if that is positive, else `u / (1 - u)`, which stays above -1."""
    return pull / (guessed - (1 + 1e-9) * (pull if pull < 0 else 0.0))


@compiled
def _squash(pulls: Floats, guessed: Floats) -> None:
    for piece in range(len(pulls)):
        row, intensity = pulls[piece], guessed[piece]
        for bet in range(len(row)):
            row[bet] = _squashed(row[bet], intensity)


@compiled
def _settle_exponential(
    initial: Floats,
    first_piece: Ints,
    carry: Floats,
    first_event: Ints,
    sources: Ints,
    jumps: Floats,
    lengths: Floats,
    averages: Floats,
    masses: Floats,
    n_baseline: int,
    directions: Floats,
    guess: Floats,
    guess_offset: float,
    hits: Ints,
    gathered: Floats,
    at_hits: Floats,
    normals: Floats,
    stakes: Floats,
    gram: Floats,
) -> None:
    n_columns, n_bets = directions.shape
    n_stretches = len(carry)
    steady, pull, staked = np.zeros(n_bets), np.zeros(n_bets), np.zeros(n_bets)
    # Per stretch, the integrals of average ** n / guessed for n = 1 and 2.
    linear, square = np.zeros(n_stretches), np.zeros(n_stretches)
    excited, constant = 0.0, 0.0
    if n_baseline:
        guess_offset += guess[0]
        for bet in range(n_bets):
            steady[bet] = directions[0, bet]
    for column in range(n_baseline, n_columns):
        excited += guess[column] * initial[column]
        for bet in range(n_bets):
            pull[bet] += directions[column, bet] * initial[column]

    hit = 0
    for stretch in range(n_stretches):
        kept, total = carry[stretch], gathered[stretch]
        excited *= kept
        for bet in range(n_bets):
            pull[bet] *= kept
            total[bet] = 0.0
        for event in range(first_event[stretch], first_event[stretch + 1]):
            column, jump = n_baseline + sources[event], jumps[event]
            direction = directions[column]
            excited += guess[column] * jump
            for bet in range(n_bets):
                pull[bet] += direction[bet] * jump
        for piece in range(first_piece[stretch], first_piece[stretch + 1]):
            average, mass, length = averages[piece], masses[piece], lengths[piece]
            guessed = guess_offset + excited * average
            for bet in range(n_bets):
                h = _squashed(steady[bet] + pull[bet] * average, guessed)
                total[bet] += h * mass
                staked[bet] += h * length
            constant += length / guessed
            linear[stretch] += length / guessed * average
            square[stretch] += length / guessed * average * average
            while hit < len(hits) and hits[hit] == piece:
                for bet in range(n_bets):
                    at_hits[hit, bet] = _squashed(steady[bet] + pull[bet] * average, guessed)
                hit += 1

    # Backwards: what a unit of excitation at the start of each stretch goes on to gather.
    future = np.zeros(n_bets)
    for stretch in range(n_stretches - 1, -1, -1):
        total, kept = gathered[stretch], 0.0
        if stretch + 1 < n_stretches:
            kept = carry[stretch + 1]
            linear[stretch] += kept * linear[stretch + 1]
            square[stretch] += kept * kept * square[stretch + 1]
        for bet in range(n_bets):
            future[bet] = total[bet] + kept * future[bet]
        for event in range(first_event[stretch], first_event[stretch + 1]):
            normal, jump = normals[n_baseline + sources[event]], jumps[event]
            for bet in range(n_bets):
                normal[bet] += jump * future[bet]
    for column in range(n_columns):
        for bet in range(n_bets):
            normals[column, bet] += initial[column] * future[bet]
    for bet in range(n_bets):
        stakes[bet] += staked[bet]
        if n_baseline:
            normals[0, bet] += staked[bet]

    # Each jump changes `x x'` in one row and column. Gather the rows, then add the transpose.
    half, x = np.zeros((n_columns, n_columns)), initial.copy()
    for column in range(n_columns):
        for other in range(n_columns):
            half[column, other] = square[0] * x[column] * x[other] / 2
        if n_baseline:
            half[column, 0] += linear[0] * x[column] if column else constant / 2
    for stretch in range(1, n_stretches):
        kept = carry[stretch]
        for column in range(n_columns):
            faded = x[column] * kept
            x[column] = faded if faded > NEGLIGIBLE else 0.0
        for event in range(first_event[stretch], first_event[stretch + 1]):
            column, jump = n_baseline + sources[event], jumps[event]
            row, weight = half[column], square[stretch] * jump
            for other in range(n_columns):
                row[other] += weight * x[other]
            row[column] += weight * jump / 2
            x[column] += jump
            if n_baseline:
                row[0] += linear[stretch] * jump
    for column in range(n_columns):
        for other in range(n_columns):
            gram[column, other] += half[column, other] + half[other, column]
