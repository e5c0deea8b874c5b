"""One target's part in the bets, from which its constraints follow."""

from typing import NamedTuple

import numpy as np

from .._confidence.constraints import Constraints
from .._support.typing import Floats, Ints
from .normals import Normals, Ratios, constant_ratios


class Book(NamedTuple):
    """What the accounts of many targets have in common."""

    ratios: Ratios  # of the shared lanes
    sides: Ints
    integrals: Floats  # (P,)
    n_bins: int


class Account(NamedTuple):
    """Its bets are the two constant ones, some of the book's lanes, and then its own."""

    book: Book
    free: Ints  # its columns
    constant_bets: Floats
    lanes: Ints
    own: Ratios
    own_sides: Ints
    log_wealth: Floats  # (K,), at `theta = 0`
    shares: Floats  # (K,), of the error rate
    side_shares: tuple[float, float]  # of all bets on one side of a baseline's term, and of an edge
    estimate: Floats | None  # if that of the fit does not maximise the time that is bet on

    @property
    def n_bytes(self) -> int:
        """Beside the book's."""
        return self.lanes.nbytes + self.free.nbytes + 2 * self.shares.nbytes

    def constraints(self, theta: Floats) -> Constraints:
        book = self.book
        constant = constant_ratios(self.constant_bets, book.ratios.columns.shape[1])
        ratios = Ratios.join([constant, book.ratios.take(self.lanes), self.own])
        sides = np.r_[0, 1, book.sides[self.lanes], self.own_sides]
        side_shares = np.where(ratios.aims < book.n_bins, *self.side_shares)
        normals = Normals(ratios, sides, side_shares, book.integrals, self.free)
        estimate = theta if self.estimate is None else self.estimate
        contrasts = np.zeros((0, len(self.free)))
        return Constraints(normals, self.log_wealth, self.shares, contrasts, estimate=estimate)
