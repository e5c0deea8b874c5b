"""Normals in a compact form, as ratios to the features' integrals.

With `y = theta * integrals`, the events that each term brings, a bet costs `ratios @ y`. Only the
largest ratios are listed, and the rest are raised to one common value. That loosens the
constraint, since `y >= 0`, so it still holds.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._support.typing import Bools, Floats, Ints

_LISTED = 32  # sources; a node's events seldom leave room for more at their bounds
REST = -1  # in place of a column, for all that are not listed


class Ratios(NamedTuple):
    """Of K bets. Each lists the baseline, `REST` and some sources, by falling ratio."""

    aims: Ints
    own: Floats  # (K,): the ratio of each bet's aim, which is not listed
    columns: Ints  # (K, L); the aim may stand in for a column that is left empty
    values: Floats

    def take(self, chosen: Ints) -> "Ratios":
        return Ratios._make(each[chosen] for each in self)

    @staticmethod
    def join(parts: "list[Ratios]") -> "Ratios":
        return Ratios._make(np.concatenate(each) for each in zip(*parts, strict=True))


def compress(
    normals: Floats, aims: Ints, integrals: Floats, n_bins: int, allowed: Bools | None
) -> Ratios:
    """`normals` is (K, P). Sources that are not `allowed`, (K, D) or (D,), have no effect."""
    seen, lanes = integrals > 0, np.arange(len(aims))
    ratios = np.divide(normals, integrals, out=np.zeros(normals.shape), where=seen)
    own, sources = ratios[lanes, aims], ratios[:, n_bins:]
    sources[np.broadcast_to(~seen[n_bins:], sources.shape)] = -1.0  # no ratio is lower
    if allowed is not None:
        sources[np.broadcast_to(~allowed, sources.shape)] = -1.0
    ratios[lanes, aims] = -1.0
    n_listed = min(_LISTED, sources.shape[1] - 1)
    top = n_bins + np.argpartition(-sources, n_listed, axis=1)[:, : n_listed + 1]
    columns = np.hstack([np.tile(np.arange(n_bins), (len(aims), 1)), top])
    values = np.take_along_axis(ratios, columns, axis=1)
    columns[:, -1] = REST
    order = np.argsort(-values, axis=1, kind="stable")
    columns, values = (np.take_along_axis(each, order, axis=1) for each in (columns, values))
    return Ratios(aims, own, columns.astype(np.int32), values)


def constant_ratios(bets: Floats, n_listed: int) -> Ratios:
    """A constant bet has one ratio throughout, and no aim."""
    aims, shape = np.full(len(bets), REST), (len(bets), n_listed)
    columns = np.full(shape, REST - 1, np.int32)
    columns[:, 0] = REST
    return Ratios(aims, bets, columns, np.repeat(bets[:, None], n_listed, axis=1))


@dataclass(frozen=True, eq=False)
class Normals:
    """Stands in for the matrix `A` of a target's constraints, over its `free` columns.

    The first two bets are constant, and bound the total from below and from above.
    """

    ratios: Ratios
    sides: Ints  # (K,): 0 for a bet that bounds its aim from below, and else 1
    # (K,): the share of the error rate of all bets with that aim and side, played or not. It is
    # infinite for a bet whose share belongs to no aim.
    side_shares: Floats
    integrals: Floats  # (P,): 0 for a column that is not free
    free: Ints
    n_bins: int

    @property
    def under_baseline(self) -> Bools:
        """Whether each bet bounds a term of the baseline from below."""
        return (self.ratios.aims >= 0) & (self.ratios.aims < self.n_bins) & (self.sides == 0)

    def __len__(self) -> int:
        return len(self.sides)

    def __matmul__(self, theta: Floats) -> Floats:
        if theta.ndim == 2:
            return np.column_stack([self @ each for each in theta.T])
        events = np.zeros(len(self.integrals) + 2)  # with 0 for what is no column
        events[self.free] = theta * self.integrals[self.free]
        aims, own, columns, _ = self.ratios
        listed = np.einsum("kl,kl->k", events[columns], self._above_rest)
        return -(listed + (own - self._rest) * events[aims] + self._rest * events.sum())

    def toarray(self) -> Floats:
        aims, own, columns, values = self.ratios
        ratios = np.repeat(self._rest[:, None], len(self.integrals) + 2, axis=1)
        np.put_along_axis(ratios, columns, values, axis=1)
        ratios[np.arange(len(aims)), aims] = own
        return -ratios[:, self.free] * self.integrals[self.free]

    def to_state(self) -> dict[str, Any]:
        state = {each.name: getattr(self, each.name) for each in fields(self)}
        return state | {"ratios": self.ratios._asdict()}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Normals":
        return replace(cls(**state), ratios=Ratios(**state["ratios"]))

    @cached_property
    def _rest(self) -> Floats:
        return self.ratios.values[self.ratios.columns == REST]

    @cached_property
    def _above_rest(self) -> Floats:
        aims, _, columns, values = self.ratios
        return (values - self._rest[:, None]) * (columns != aims[:, None])
