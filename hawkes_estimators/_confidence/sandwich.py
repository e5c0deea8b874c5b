"""Standard errors that do not assume the model: a jackknife over independent clusters.

Leaving out the cluster `g`, whose score is `s_g` and whose information is `J_g`, moves the estimate
by about `(J - J_g)^-1 s_g`. The sum of the squared moves is the sandwich variance in its
leave-one-out form, CR3 (Bell and McCaffrey 2002), which allows for clusters that pull the fit
toward themselves.
"""

from typing import NamedTuple

import numpy as np

from .._events.clusters import effective_size
from .._fit.by_cluster import Parts
from .._fit.information import invert
from .._support.compile import compiled
from .._support.typing import Floats, Ints

# Terms of the series for `(J - J_g)^-1` after the first. They give 94% of the move of a cluster
# that holds half of the information, and keep that of one which holds all of it finite.
_TERMS = 3
_UNSETTLED = 0.1  # of a move: a last term so large means that the series is far from its sum
# A parameter at 0, with under this share of the events that it expects, stays there whichever
# cluster is left out. Its information can be nil, so that a Newton step along it is meaningless.
FIRMLY_ZERO = 0.5


class Sandwich(NamedTuple):
    """Each is (Q,), for the contrasts."""

    errors: Floats
    dof: Floats  # of Student's t: the effective number of clusters, less 1
    least_ratio: Floats  # of the error to the model's own


def sandwich(
    parts: Parts,
    theta: Floats,
    wanted: Floats,
    kernel_moves: Floats | float,
    serial: bool,
    information: Floats,
) -> Sandwich:
    """For each row of `wanted`, (Q, P). `kernel_moves`, (G, Q), come by way of a fitted kernel.

    Clusters that are `serial` may depend on their neighbours, which is allowed for where it adds.
    """
    row, first, exposures, costs, _ = parts
    terms, rates = np.ascontiguousarray(row.features.T), row.offset + row.features @ theta
    weights = 1 / (rates * (1 + row.dispersion * rates))
    seen = _cluster_sums(terms, first, weights)
    free = seen.sum(axis=0) > FIRMLY_ZERO * np.maximum(costs.sum(axis=0), 0.0)
    inverse = invert(information * np.outer(free, free))

    def own_information_times(moves: Floats) -> Floats:
        return _cluster_sums(terms, first, _projections(terms, first, moves) * weights / rates)

    # At a limit of 0 the scores do not sum to 0, so take them where the quadratic model peaks.
    scores = seen - costs
    scores -= own_information_times(np.tile(scores.sum(axis=0) @ inverse, (len(scores), 1)))
    moves = scores @ inverse
    inflation = np.sum(moves * scores) / max(free.sum(), 1)
    for _ in range(_TERMS):
        moves, before = (scores + own_information_times(moves)) @ inverse, moves
    if (theta < 0).any():
        left, whole = (
            np.sum(each @ information * each, axis=1) for each in (moves - before, moves)
        )
        for cluster in np.flatnonzero(left > _UNSETTLED**2 * whole).tolist():
            others = np.ones(len(rates), dtype=bool)
            others[slice(*first[cluster : cluster + 2])] = False
            scaled = row.features[others] / rates[others, None] * free
            moves[cluster] = _up_to_silence(scaled, scores[cluster], moves[cluster])

    moves = moves @ wanted.T + kernel_moves
    variances = (moves**2).sum(axis=0)
    if serial:
        variances += 2 * np.maximum((moves[1:] * moves[:-1]).sum(axis=0), 0.0)
    # What stays at 0 is taken to be as much noisier than the model says as the rest are.
    least_ratio = np.where(wanted[:, ~free].any(axis=1), np.sqrt(max(inflation, 1.0)), 1.0)
    return Sandwich(
        np.sqrt(variances), effective_size(exposures @ np.abs(wanted.T)) - 1, least_ratio
    )


def _up_to_silence(scaled: Floats, score: Floats, move: Floats) -> Floats:
    """Extend a `move` toward the full Newton step, until an event of the other clusters would have
    no intensity. `scaled` holds their features over their intensities.

    One event where a node is nearly silenced can hold almost all of the information. Without it the
    inhibition deepens until the next such event stops it, which the series does not reach.
    """
    rest = invert(scaled.T @ scaled) @ score - move
    room, falls = np.maximum(1 - scaled @ move, 0.0), scaled @ rest
    return move + rest * (room[falls > 0] / falls[falls > 0]).min(initial=1.0)


@compiled
def _cluster_sums(terms: Floats, first: Ints, weights: Floats) -> Floats:
    """(G, P): of each cluster's weighted features. `terms` is (P, events)."""
    sums = np.zeros((len(first) - 1, len(terms)))
    for column in range(len(terms)):
        for cluster in range(len(sums)):
            x, own = terms[column, first[cluster] :], weights[first[cluster] : first[cluster + 1]]
            total = 0.0
            for event in range(len(own)):
                total += x[event] * own[event]
            sums[cluster, column] = total
    return sums


@compiled
def _projections(terms: Floats, first: Ints, moves: Floats) -> Floats:
    """Each event's features times the move of its own cluster."""
    found = np.zeros(terms.shape[1])
    for cluster in range(len(moves)):
        own = found[first[cluster] : first[cluster + 1]]
        for column in range(len(terms)):
            x, move = terms[column, first[cluster] :], moves[cluster, column]
            for event in range(len(own)):
                own[event] += x[event] * move
    return found
