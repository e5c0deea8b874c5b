"""Places for the nodes of a large network, one unit or more apart."""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from .._support.typing import Floats, Ints

_ROOM = 1.9  # lattice points for each linked node


def spread(n_nodes: int, sources: Ints, targets: Ints) -> Floats:
    """Linked nodes lie near each other, on a honeycomb. Unlinked ones are listed below them."""
    ends = sources.astype(np.int32), targets.astype(np.int32)  # as older SciPy needs them
    links = sparse.coo_array((np.ones(len(sources)), ends), (n_nodes, n_nodes))
    hops = sparse.csgraph.shortest_path(links.tocsr(), directed=False, unweighted=True)
    linked = np.isfinite(hops).sum(axis=1) > 1
    places = np.zeros((n_nodes, 2))
    if linked.any():
        hops = hops[np.ix_(linked, linked)]
        hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
        places[linked] = _on_honeycomb(_least_stress(hops))
    per_row = max(int(np.ptp(places[:, 0])) + 1, int(np.ceil(np.sqrt(n_nodes))))
    row, column = np.divmod(np.arange(n_nodes - linked.sum()), per_row)
    places[~linked] = np.column_stack([column - (per_row - 1) / 2, places[:, 1].min() - 1.5 - row])
    return places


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
