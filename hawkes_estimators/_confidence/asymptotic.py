"""Wald intervals from the observed information (Theorem 3.1 of Wang et al., 2020)."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import special

from .._features.design import Row
from .._support.typing import Bools, Floats
from .concentration import RowBounds

_BLOCK_ROWS = 8192


def information(row: Row, theta: Floats) -> Floats:
    """The observed information, `sum x x' / intensity ** 2` over the events."""
    return sum((block.T @ block for block in _scores(row, theta)), np.zeros((len(theta),) * 2))


def _scores(row: Row, theta: Floats) -> Iterator[Floats]:
    for first in range(0, len(row.features), _BLOCK_ROWS):
        features = row.features[first : first + _BLOCK_ROWS]
        yield features / (row.offset + features @ theta)[:, None]


def standard_errors(row: Row, theta: Floats, wanted: Floats) -> Floats:
    """The error of each `wanted[q] @ theta`: infinite if it leans on an uninformed direction."""
    matrix = information(row, theta)
    informed = matrix.diagonal() > 0
    scale = np.sqrt(matrix.diagonal()[informed])
    values, vectors = np.linalg.eigh(matrix[informed][:, informed] / scale / scale[:, None])
    if values.min(initial=1.0) < 1e-8:
        # Forming the information squares the condition number, so go back to the features.
        factor: Any = np.zeros((len(scale), len(scale)))
        for block in _scores(row, theta):
            factor = np.linalg.qr(np.vstack([factor, block[:, informed] / scale]), mode="r")
        _, singular, directions = np.linalg.svd(factor)
        values, vectors = singular**2, directions.T
    flat = values < 1e-22
    scaled = wanted[:, informed] / scale
    size = np.abs(scaled).max(axis=1, initial=0.0)
    loadings = (scaled / np.where(size > 0, size, 1.0)[:, None]) @ vectors
    errors = size * np.sqrt((loadings[:, ~flat] ** 2 / values[~flat]).sum(axis=1))
    unknown = wanted[:, ~informed].any(axis=1) | (np.abs(loadings[:, flat]) > 1e-6).any(axis=1)
    return np.where(unknown, np.inf, errors)


def wald_bounds(
    row: Row,
    theta: Floats,
    wanted: Floats,
    eps: float,
    jointly: bool,
    *,
    nonnegative: Bools,
    shifts: Floats,
) -> RowBounds:
    """`shifts` are one standard error's worth of moves in `theta`, from a fitted kernel."""
    n_tails = 2 * (max(len(wanted), 1) if jointly else 1)
    estimates, errors = wanted @ theta, standard_errors(row, theta, wanted)
    below, above = (
        np.hypot(errors, np.linalg.norm(np.maximum(sign * wanted @ shifts.T, 0.0), axis=1))
        for sign in (-1, 1)
    )
    z = -special.ndtri(eps / n_tails)
    p_values = n_tails * special.ndtr(-np.abs(estimates) / np.where(estimates < 0, above, below))
    floor = np.where(wanted[:, ~nonnegative].any(axis=1), -np.inf, 0.0)
    return RowBounds(
        np.maximum(estimates - z * below, floor), estimates + z * above, np.minimum(p_values, 1.0)
    )
