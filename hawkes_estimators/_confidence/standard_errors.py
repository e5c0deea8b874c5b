"""Standard errors from an information that may be singular."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .._features.design import Row
from .._fit.information import information, score_blocks
from .._support.typing import Floats

# Eigenvalues of the information, scaled to a unit diagonal.
_ILL_CONDITIONED = 1e-8  # below it, rounding has taken half of an eigenvalue's digits
_SINGULAR = 1e-22  # below it, even one found from the scores may be rounding error
_NEGLIGIBLE_LOADING = 1e-6  # of a contrast on a singular direction; less is put down to rounding
_FIRM = 1e-3  # of a unit diagonal: a larger boundary term can be divided by without loss
_PROBES, _CLEAR_LOADING = 4, 1e-4  # random singular directions; and a loading that is no rounding


def standard_errors(
    row: Row,
    theta: Floats,
    wanted: Floats,
    boundary: Floats | None = None,
    matrix: Floats | None = None,
) -> Floats:
    """(Q,): `sqrt(c' J^-1 c)` for each row `c` of `wanted`, (Q, P).

    `J` is the information `matrix` plus `diag(boundary ** 2)`. The error is infinite where `c`
    has a part in the null space of `J`.
    """
    boundary = np.zeros(len(theta)) if boundary is None else boundary
    matrix = (information(row, theta) if matrix is None else matrix) + np.diag(boundary**2)
    informed = matrix.diagonal() > 0
    scale = np.sqrt(matrix.diagonal()[informed])
    values, vectors = np.linalg.eigh(matrix[informed][:, informed] / scale / scale[:, None])
    if values.min(initial=1.0) < _ILL_CONDITIONED:
        # Forming the information squares the condition number, so go back to the features.
        factor: Any = np.diag(boundary[informed] / scale)
        for block in score_blocks(row, theta):
            factor = np.linalg.qr(np.vstack([factor, block[:, informed] / scale]), mode="r")
        _, singular, directions = _svd(factor)
        values, vectors = singular**2, directions.T
    flat = values < _SINGULAR
    scaled = wanted[:, informed] / scale
    size = np.abs(scaled).max(axis=1, initial=0.0)
    loadings = (scaled / np.where(size > 0, size, 1.0)[:, None]) @ vectors
    errors = size * np.sqrt((loadings[:, ~flat] ** 2 / values[~flat]).sum(axis=1))
    unknown = wanted[:, ~informed].any(axis=1)
    unknown |= (np.abs(loadings[:, flat]) > _NEGLIGIBLE_LOADING).any(axis=1)
    return np.where(unknown, np.inf, errors)


class ParameterErrors:
    """As `standard_errors` of each parameter, with no eigenvalues of a P by P matrix.

    With n events that costs `n P ** 2` where they are many, and `n ** 2 P` where they are few.
    """

    def __init__(self, row: Row, theta: Floats) -> None:
        self._row, self._theta = row, theta

    def __call__(self, boundary: Floats) -> Floats:
        n_events, size = self._row.features.shape
        plenty = n_events > size / 2
        squares = self._information.diagonal() if n_events > size else (self._scores**2).sum(axis=0)
        informed = np.flatnonzero(squares + boundary**2 > 0)
        scale = np.sqrt((squares + boundary**2)[informed])
        errors, boundary = np.full(size, np.inf), boundary[informed] / scale
        variances = None
        if plenty and n_events + np.count_nonzero(boundary) >= len(informed) > 0:
            matrix = self._information
            matrix = matrix if len(informed) == size else matrix[np.ix_(informed, informed)]
            variances = _by_cholesky(matrix / scale / scale[:, None])
        if variances is None:
            variances = _from_scores(self._scores[:, informed] / scale, boundary)
        errors[informed] = np.sqrt(variances) / scale
        return errors

    @cached_property
    def _information(self) -> Floats:
        return information(self._row, self._theta)

    @cached_property
    def _scores(self) -> Floats:
        return self._row.features / (self._row.offset + self._row.features @ self._theta)[:, None]


def _by_cholesky(matrix: Floats) -> Floats | None:
    """The inverse's diagonal, with 1 taken as the matrix's own; None if it is ill-conditioned."""
    np.fill_diagonal(matrix, 1.0)
    if (factor := _cholesky(matrix)) is None:
        return None
    inverse = lapack.dtrtri(factor, overwrite_c=True)[0]
    variances = np.einsum("ij,ij->i", inverse, inverse)
    return variances if variances.sum() * _ILL_CONDITIONED < 1 else None


def _from_scores(scores: Floats, boundary: Floats) -> Floats:
    """The diagonal of the inverse of `scores' scores + diag(boundary ** 2)`, which has a unit one.

    Woodbury's identity eliminates the parameters that have a firm boundary term.
    """
    firm, variances = boundary > _FIRM, np.empty(len(boundary))
    if not len(scores):
        return boundary**-2.0
    if not boundary.any() and _nothing_is_known(scores):
        return np.full(len(boundary), np.inf)
    held, loose = scores[:, firm] / boundary[firm], scores[:, ~firm]
    if firm.any():
        factor = np.linalg.cholesky(np.eye(len(scores)) + held @ held.T)
        held, loose = (linalg.solve_triangular(factor, x, lower=True) for x in (held, loose))
    faint = np.flatnonzero(boundary[~firm])
    extra = np.zeros((len(faint), loose.shape[1]))
    extra[np.arange(len(faint)), faint] = boundary[~firm][faint]
    right, singular, left = _svd(np.vstack([loose, extra]).T)
    kept = singular**2 >= _SINGULAR
    right, singular, left = right[:, kept], singular[kept], left[kept, : len(scores)]
    known = 1 - (right**2).sum(axis=1) < _NEGLIGIBLE_LOADING**2
    variances[~firm] = np.where(known, right**2 @ singular**-2.0, np.inf)
    explained = (held**2).sum(axis=0) - ((left @ held) ** 2).sum(axis=0)
    variances[firm] = (1 - explained) / boundary[firm] ** 2
    return variances


def _cholesky(matrix: Floats) -> Floats | None:
    """The upper factor, if there is one. NumPy's releases the interpreter lock."""
    try:
        return np.asarray(np.linalg.cholesky(matrix).T, dtype=float)
    except np.linalg.LinAlgError:
        return None


def _svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """The quick method now and then fails on a matrix of low rank."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _nothing_is_known(scores: Floats) -> bool:
    """Whether every parameter clearly has a part in the null space, as is usual with few events."""
    if len(scores) >= scores.shape[1] or (factor := _cholesky(scores @ scores.T)) is None:
        return False
    probes = np.random.default_rng(0).standard_normal((scores.shape[1], _PROBES))
    for _ in range(2):  # the second projection mends the rounding of the first
        probes -= scores.T @ lapack.dpotrs(factor, scores @ probes)[0]
    accurate = np.abs(scores @ probes).max() < np.sqrt(_SINGULAR)
    return bool(accurate and np.abs(probes).max(axis=1).min() > _CLEAR_LOADING)
