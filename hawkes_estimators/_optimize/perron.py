"""The spectral radius of a nonnegative matrix, which is itself an eigenvalue."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from .._support.typing import Floats

_LARGE = 300  # rows; all the eigenvalues of fewer take under a tenth of a second
_RESTARTS = 100  # the work limit of Arnoldi's method, which a long cycle would exhaust


def perron_root(matrix: Floats) -> float:
    """A large one is split into strongly connected parts, in each of which the root is simple."""
    if len(matrix) <= _LARGE or not np.isfinite(matrix).all():
        return _from_all_eigenvalues(matrix)
    _, part_of = csgraph.connected_components(sparse.csr_array(matrix), connection="strong")
    order, ends = np.argsort(part_of, kind="stable"), np.cumsum(np.bincount(part_of))
    parts = (part for part in np.split(order, ends[:-1]) if len(part) > 1)
    roots = (_of_connected(matrix[np.ix_(part, part)]) for part in parts)
    return max([float(matrix.diagonal().max()), *roots])


def _of_connected(matrix: Floats) -> float:
    if len(matrix) > _LARGE:
        try:
            start = np.ones(len(matrix))
            return float(linalg.eigs(matrix, 1, which="LR", v0=start, maxiter=_RESTARTS)[0][0].real)
        except linalg.ArpackError:
            pass
    return _from_all_eigenvalues(matrix)


def _from_all_eigenvalues(matrix: Floats) -> float:
    return float(np.abs(np.linalg.eigvals(matrix)).max())
