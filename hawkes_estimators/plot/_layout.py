"""Places for the nodes of a large network: linked ones lie one unit or more apart."""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._support.typing import Bools, Floats, Ints

_ROOM = 1.9  # lattice points for each linked node
_LIST_SHARE = 0.08  # the height of the list of unlinked nodes, over its width


def spread(linked: Bools, sources: Ints, targets: Ints) -> tuple[Floats, float]:
    """Linked nodes lie near each other, on a honeycomb. Unlinked ones are listed below them.

    Also the spacing of that list, which shrinks so that a long one stays out of the way.
    """
    n_nodes, n_listed = len(linked), int((~linked).sum())
    places, width, spacing = np.zeros((n_nodes, 2)), np.sqrt(n_nodes), 1.0
    if linked.any():
        ends = sources.astype(np.int32), targets.astype(np.int32)  # as older SciPy needs them
        links = sparse.coo_array((np.ones(len(sources)), ends), (n_nodes, n_nodes)).tocsr()
        hops = sparse.csgraph.shortest_path(links, directed=False, unweighted=True)
        hops = hops[np.ix_(linked, linked)]
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
        places[linked] = _on_honeycomb(_least_stress(hops))
        places[linked] -= (places[linked].min(axis=0) + places[linked].max(axis=0)) / 2
        width = np.ptp(places, axis=0).max() + 1
        if n_listed > 2 * width:  # two rows keep their size
            spacing = min(width * np.sqrt(_LIST_SHARE / n_listed), 0.5)
    per_row = min(int(np.ceil(width / spacing)), max(n_listed, 1))
    row, column = np.divmod(np.arange(n_listed), per_row)
    top = places[:, 1].min() - 0.6 - spacing / 2
    places[~linked] = np.column_stack([column - (per_row - 1) / 2, -row]) * spacing + [0, top]
    return places, spacing


def _least_stress(hops: Floats) -> Floats:
    """Match distances to hops, the short ones above all. scikit-learn's MDS takes no weights."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    places = np.random.default_rng(0).normal(size=(len(hops), 2))
    for _ in range(300):
        pulls = weights * hops / np.maximum(cdist(places, places), 1e-9)
        places = inverse @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
    return places


def _on_honeycomb(places: Floats) -> Floats:
    radius = np.sqrt(_ROOM * len(places) * 0.866 / np.pi) + 0.5
    steps = np.arange(-2 * int(radius) - 1, 2 * int(radius) + 2)
    column, row = (axis.ravel() for axis in np.meshgrid(steps, steps))
    points = np.column_stack([column + row / 2, 0.866 * row])
    points = points[np.linalg.norm(points, axis=1) <= radius]
    # Fill the disc evenly, so that a few outliers do not squeeze the rest.
    distances = np.linalg.norm(places, axis=1)
    evenly = radius * np.sqrt((distances.argsort().argsort() + 0.5) / len(places))
    places = places * (evenly / np.maximum(distances, 1e-9))[:, None]
    return points[linear_sum_assignment(cdist(places, points, "sqeuclidean"))[1]]
