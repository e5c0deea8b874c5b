"""Each target's part in the bets, from which its constraints follow."""

from typing import NamedTuple

import numpy as np

from .._confidence.constraints import Constraints
from .._support.typing import Floats, Ints
from .choices import Choice
from .lanes import Played, Table
from .normals import Normals, Ratios, constant_ratios
from .stakes import lane_parts


class Book(NamedTuple):
    """What the accounts of many targets have in common."""

    ratios: Ratios  # of the shared lanes
    sides: Ints
    integrals: Floats  # (P,)
    n_bins: int


class Account(NamedTuple):
    """Its bets are the two constant ones, some of the book's lanes, its own, and any tangents."""

    book: Book
    constant_bets: Floats
    lanes: Ints
    own: Ratios  # with the tangents
    own_sides: Ints  # without
    log_wealth: Floats  # (K,), at `theta = 0`
    shares: Floats  # (K,), of the error rate
    side_shares: tuple[float, float]  # of all bets on one side of a baseline's term, and of an edge
    free: Ints  # its columns
    estimate: Floats | None  # in place of the fit's

    @property
    def n_bytes(self) -> int:
        """Beside the book's."""
        return sum(each.nbytes for each in (self.lanes, self.free, *self.own)) + 16 * len(
            self.shares
        )

    def constraints(self, theta: Floats) -> Constraints:
        book = self.book
        constant = constant_ratios(self.constant_bets, book.ratios.columns.shape[1])
        ratios = Ratios.join([constant, book.ratios.take(self.lanes), self.own])
        sides = np.r_[0, 1, book.sides[self.lanes], self.own_sides]
        side_shares = np.where(ratios.aims < book.n_bins, *self.side_shares)
        side_shares[:2] = side_shares[len(sides) :] = np.inf
        sides = np.pad(sides, (0, len(side_shares) - len(sides)))
        integrals = np.zeros(len(book.integrals))
        integrals[self.free] = book.integrals[self.free]
        normals = Normals(ratios, sides, side_shares, integrals, self.free, book.n_bins)
        estimate = theta if self.estimate is None else self.estimate
        contrasts = np.zeros((0, len(self.free)))
        return Constraints(normals, self.log_wealth, self.shares, contrasts, estimate=estimate)


def open_accounts(
    table: Table, numbers: Ints, choices: list[Choice], played: list[Played], offsets: list[float]
) -> list[Account]:
    """`played` holds the shared lanes with these `numbers`, and the targets' own, in order.

    `offsets` are the known baselines, or 0.
    """
    shared = Played.join([each for each in played if each.winnings.ndim == 2])
    none = Played(shared.ratios.take(numbers[:0]), np.zeros(0), np.zeros(0))
    own = Played.join([none, *(each for each in played if each.winnings.ndim == 1)])
    sides = lane_parts(numbers, table.design.n_columns)[1]
    book = Book(shared.ratios, sides, table.forecast.integrals, table.design.n_baseline)
    accounts, first = [], 0
    for choice, winnings, offset in zip(choices, shared.winnings, offsets, strict=True):
        lanes, bets = numbers.searchsorted(choice.lanes).astype(np.int32), choice.constant_bets
        mine = first + np.arange(len(choice.own.sides))
        first += len(mine)
        won = np.r_[choice.n_events * np.log1p(bets), winnings[lanes], own.winnings[mine]]
        totals = np.r_[bets * table.forecast.exposure, shared.integrals[lanes], own.integrals[mine]]
        accounts.append(
            Account(
                book,
                bets,
                lanes,
                Ratios.join([own.ratios.take(mine), choice.tangents]),
                choice.own.sides,
                np.r_[won - offset * totals, choice.tangent_wealth],
                choice.shares,
                choice.side_shares,
                choice.free,
                choice.estimate,
            )
        )
    return accounts
