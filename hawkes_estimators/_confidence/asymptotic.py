"""Wald intervals from the observed information (Theorem 3.1 of Wang et al., 2020)."""

from typing import Any

import numpy as np
from scipy import special

from .._features.design import Row
from .._fit.information import information, score_blocks
from .._support.typing import Bools, Floats
from .concentration import RowBounds

_TIMES_A_PARAMETER = 5  # with more, a singular information means sources that cannot be told apart


def standard_errors(row: Row, theta: Floats, wanted: Floats, walls: Floats | None = None) -> Floats:
    """The error of each `wanted[q] @ theta`: infinite if it leans on an uninformed direction.

    The squares of `walls` are added to the information's diagonal.
    """
    walls = np.zeros(len(theta)) if walls is None else walls
    matrix = information(row, theta) + np.diag(walls**2)
    informed = matrix.diagonal() > 0
    scale = np.sqrt(matrix.diagonal()[informed])
    values, vectors = np.linalg.eigh(matrix[informed][:, informed] / scale / scale[:, None])
    if values.min(initial=1.0) < 1e-8:
        # Forming the information squares the condition number, so go back to the features.
        factor: Any = np.diag(walls[informed] / scale)
        for block in score_blocks(row, theta):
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
    tolerated: float,
    drop: float,
) -> RowBounds:
    """`shifts` are one standard error's worth of moves in `theta`, from a fitted kernel; they are
    ignored if they widen no interval by the share `tolerated`. A kernel whose log-likelihood is
    `drop` below the best has that much less left for its bounds.
    """
    n_tails = 2 * (max(len(wanted), 1) if jointly else 1)
    estimates, errors = wanted @ theta, standard_errors(row, theta, wanted)
    z, singular = -special.ndtri(eps / n_tails), False
    if len(row.features) and np.isinf(errors[np.abs(wanted) @ row.integrals > 0]).any():
        n_times = np.diff(row.features, axis=0).any(axis=1).sum() + 1
        few = n_times < _TIMES_A_PARAMETER * len(theta)
        walls = _walls(row, theta, nonnegative) * z / -np.log(eps / n_tails)
        held = standard_errors(row, theta, wanted, walls * (few | ~row.features.any(axis=0)))
        singular = bool(few and (np.isinf(errors) & np.isfinite(held)).any())
        errors = np.where(np.isinf(errors), held, errors)
    below, above = (
        np.hypot(errors, np.linalg.norm(np.maximum(sign * wanted @ shifts.T, 0.0), axis=1))
        for sign in (-1, 1)
    )
    if (below + above <= 2 * (1 + tolerated) * errors).all():
        below = above = errors
    if 2 * drop >= z**2:
        unknown = np.full(len(wanted), np.nan)
        return RowBounds(unknown, unknown, unknown)
    scores = np.hypot(
        estimates / np.where(estimates < 0, above, below).clip(1e-300), np.sqrt(2 * drop)
    )
    p_values, z = n_tails * special.ndtr(-scores), np.sqrt(z**2 - 2 * drop)
    floor = np.where(wanted[:, ~nonnegative].any(axis=1), -np.inf, 0.0)
    lower, upper = np.maximum(estimates - z * below, floor), estimates + z * above
    return RowBounds(lower, upper, np.minimum(p_values, 1.0), singular=singular)


def _walls(row: Row, theta: Floats, nonnegative: Bools) -> Floats:
    """From an estimate at 0 the log-likelihood falls with this slope, which the information misses.

    Scaled to a curvature, it gives the bound of a Poisson count of 0.
    """
    slopes = row.integrals - (1 / (row.offset + row.features @ theta)) @ row.features
    return np.where(nonnegative & (theta == 0) & (slopes > 1e-6 * row.integrals), slopes, 0.0)
