"""Settle planned bets against a run of pieces.

On a piece, bet k is `h = squash(directions[:, k] @ x / guess(x))`, where `x` is the features'
average over the piece's reach, which is known at its start. Settling needs three sums: the
integral of `h x(t)`, that of `h`, and `log(1 + h)` at the target's events. `gram` gathers the
integral of `x x' / guess(x)`, from which later bets are planned.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._features.design import Reader
from .._features.pieces import Pieces
from .._support.compile import compiled
from .._support.typing import Floats, Ints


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


@compiled
def squashed(pull: float, guessed: float) -> float:
    """`u = pull / guessed` if that is positive, else `u / (1 - u)`, which stays above -1."""
    return pull / (guessed - (1 + 1e-9) * (pull if pull < 0 else 0.0))


@compiled
def _squash(pulls: Floats, guessed: Floats) -> None:
    for piece in range(len(pulls)):
        row, intensity = pulls[piece], guessed[piece]
        for bet in range(len(row)):
            row[bet] = squashed(row[bet], intensity)
