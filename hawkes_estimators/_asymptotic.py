"""Wald intervals from the observed information (Theorem 3.1 of Wang et al., 2020)."""

import numpy as np
from scipy import special

from ._concentration import RowBounds
from ._design import Row
from ._solver import information
from ._typing import Floats


def standard_errors(row: Row, theta: Floats, wanted: Floats) -> Floats:
    """The error of each `wanted[q] @ theta`: infinite if it leans on an uninformed direction."""
    intensity = row.offset + row.features @ theta
    matrix = information(row.features, intensity, np.arange(len(theta)))
    informed = matrix.diagonal() > 0
    scale = np.sqrt(matrix.diagonal()[informed])
    values, vectors = np.linalg.eigh(matrix[informed][:, informed] / scale / scale[:, None])
    flat = values <= 1e-13 * len(values)
    scaled = wanted[:, informed] / scale
    size = np.abs(scaled).max(axis=1, initial=0.0)
    loadings = (scaled / np.where(size > 0, size, 1.0)[:, None]) @ vectors
    errors = size * np.sqrt((loadings[:, ~flat] ** 2 / values[~flat]).sum(axis=1))
    unknown = wanted[:, ~informed].any(axis=1) | (np.abs(loadings[:, flat]) > 1e-6).any(axis=1)
    return np.where(unknown, np.inf, errors)


def wald_bounds(row: Row, theta: Floats, wanted: Floats, eps: float, *, jointly: bool) -> RowBounds:
    n_tails = 2 * (max(len(wanted), 1) if jointly else 1)
    estimates, errors = wanted @ theta, standard_errors(row, theta, wanted)
    margin = -special.ndtri(eps / n_tails) * errors
    p_values = np.minimum(n_tails * special.ndtr(-estimates / errors), 1.0)
    return RowBounds(np.maximum(estimates - margin, 0.0), estimates + margin, p_values)
