"""Bound every parameter of a large network's set, with no linear program.

Let `y` be the events that each term brings. A bet gives `ratios @ y >= least`. The constant bets
bound the total of `y`, and earlier rounds give a box. For any multiplier `v`, the bet's aim `j` has

    (ratios[j] - v) y[j] >= least - max(v * total) - sum over k of max((ratios[k] - v) y[k]),

with each maximum over its own range. The best `v` is that of a fractional knapsack. This is a dual
solution of the linear program, so it is a proof, and is linear in the thresholds.
"""

from typing import NamedTuple

import numpy as np

from .._optimize.certificates import rounding
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .normals import REST, Normals, Ratios

_ROUNDS = 3  # a fourth narrows the bounds by under a thousandth


class Proofs(NamedTuple):
    """Each is (2, P), for lower and upper bounds. A lower bound ignores its own sign constraint."""

    ends: Floats
    slopes: Floats  # how far each moves outward for a nat on all thresholds
    bets: Ints  # the bet on that side which proves it, or -1...
    weights: Floats  # ...and how far the bound moves for a nat on that one, at least


def prove(normals: Normals, least: Floats, cuts: Floats | None = None) -> Proofs:
    """Over the free columns, for the set `-(normals @ theta) >= least`, `theta >= 0`.

    `cuts`, (K,), are added to a bet's `least` for its own aim alone.
    """
    integrals, free = normals.integrals, normals.free
    error = rounding(2 * len(integrals))
    slopes = 1 / np.abs(normals.ratios.own[:2])
    ends = least[:2] / normals.ratios.own[:2]
    total = np.array([ends + error * np.abs(ends) * [-1, 1], slopes * (1 + error)])
    total[:, 0] *= total[0, 0] > 0
    # (ends or slopes, lower or upper, P)
    box = np.zeros((2, 2, len(integrals)))
    box[:, 1, integrals > 0] = total[:, 1:]
    for turn in range(_ROUNDS):
        found = Proofs(
            box[0].copy(), box[1].copy(), np.full(box.shape[1:], -1), np.zeros(box.shape[1:])
        )
        found.ends[0] = -np.inf
        box[0, 1] = np.maximum(box[0, 1], box[0, 0])  # as in an empty set
        own = least + cuts if turn == _ROUNDS - 1 and cuts is not None else least
        _tighten(normals.ratios, normals.sides, own, total, box[0], box[1], error, found)
        box = np.array([found.ends, found.slopes])
        box[:, 0, found.ends[0] <= 0] = 0.0

    seen = integrals[free] > 0
    units = np.where(seen, integrals[free], 1.0)
    ends = np.where(seen, found.ends[:, free] / units, [[-np.inf], [np.inf]])
    slopes, weights = (each[:, free] / units for each in (found.slopes, found.weights))
    return Proofs(ends, slopes, found.bets[:, free], weights)


@compiled
def _tighten(
    ratios: Ratios,
    sides: Ints,
    least: Floats,
    total: Floats,
    box: Floats,
    slopes: Floats,
    error: float,
    found: Proofs,
) -> None:
    """One round. `total` is (ends or slopes, lower or upper); `box` and `slopes` are (2, P)."""
    sums = np.array([box[0].sum(), box[1].sum(), slopes[0].sum(), slopes[1].sum()])
    items = np.empty((ratios.columns.shape[1], 4))  # as `sums`
    for bet in range(2, len(least)):
        aim, side, values = ratios.aims[bet], sides[bet], ratios.values[bet]
        if not box[1, aim] and not slopes[1, aim]:
            continue
        _list_items(ratios.columns[bet], aim, box, slopes, sums, items)
        filled = sums[0] - box[0, aim] + box[side, aim]
        multiplier = _multiplier(values, items, total[0, 0] - filled, total[0, 1] - filled)
        weight = ratios.own[bet] - multiplier
        if not (weight < 0 if side else weight > 0):
            continue
        end = 1 if multiplier > 0 else 0
        charge, slope = multiplier * total[0, end], 1 + abs(multiplier) * total[1, end]
        size = abs(least[bet]) + (abs(multiplier) + abs(ratios.own[bet])) * abs(total[0, 1])
        for item in range(len(values)):
            excess = values[item] - multiplier
            end = 1 if excess > 0 else 0
            charge += excess * items[item, end]
            slope += abs(excess) * items[item, 2 + end]
            size += (abs(values[item]) + abs(multiplier)) * items[item, 1]
            if ratios.columns[bet, item] == REST:  # which is a difference of sums
                size += abs(excess) * sums[end]
        bound = (least[bet] - charge - error * size) / weight
        if bound <= found.ends[1, aim] if side else bound > found.ends[0, aim]:
            found.ends[side, aim], found.slopes[side, aim] = bound, slope / abs(weight)
            found.bets[side, aim], found.weights[side, aim] = bet, 1 / abs(weight)


@compiled
def _list_items(
    columns: Ints, aim: int, box: Floats, slopes: Floats, sums: Floats, items: Floats
) -> None:
    """Each listed column's two ends and their slopes; for `REST`, their sums over the others."""
    rest = 0
    low, high = sums[0] - box[0, aim], sums[1] - box[1, aim]
    low_slope, high_slope = sums[2] - slopes[0, aim], sums[3] - slopes[1, aim]
    for item, k in enumerate(columns):
        rest = item if k == REST else rest
        if k in (REST, aim):
            items[item, 0] = items[item, 1] = items[item, 2] = items[item, 3] = 0.0
            continue
        items[item, 0], items[item, 1] = box[0, k], box[1, k]
        items[item, 2], items[item, 3] = slopes[0, k], slopes[1, k]
        low, high = low - box[0, k], high - box[1, k]
        low_slope, high_slope = low_slope - slopes[0, k], high_slope - slopes[1, k]
    items[rest, 0], items[rest, 1] = max(low, 0.0), max(high, 0.0)
    items[rest, 2], items[rest, 3] = max(low_slope, 0.0), max(high_slope, 0.0)


@compiled
def _multiplier(values: Floats, items: Floats, needed: float, room: float) -> float:
    """Fill the items in turn: those that gain while there is `room`, the others as `needed`."""
    filled = 0.0
    for item in range(len(values)):
        if values[item] <= 0 and filled >= needed:
            return 0.0
        filled += items[item, 1] - items[item, 0]
        if filled >= (room if values[item] > 0 else needed):
            return values[item]
    return 0.0
