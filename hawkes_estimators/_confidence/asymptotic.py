"""Wald intervals from the observed information (Theorem 3.1 of Wang et al., 2020).

Robust intervals are the same, with a `Sandwich`'s errors where those are larger.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from .._features.design import Row
from .._fit.information import information, score, score_blocks
from .._support.typing import Bools, Floats
from .concentration import RowBounds, Wald
from .sandwich import FIRMLY_ZERO, Sandwich

_TIMES_A_PARAMETER = 5  # with more, a singular information means sources that cannot be told apart
# Eigenvalues of the information, scaled to a unit diagonal.
_ILL_CONDITIONED = 1e-8  # below it, rounding has taken half of an eigenvalue's digits
_SINGULAR = 1e-22  # below it, even one found from the scores may be rounding error
_NEGLIGIBLE_LOADING = 1e-6  # of a contrast on a singular direction; less is put down to rounding
_NEGLIGIBLE_SCORE = 1e-6  # of a feature's integral; a smaller score is taken as 0
# With fewer, one cluster holds over four fifths of the information, and there is no finite bound.
# From there up to 1, the jackknife's tail is no heavier than that of 1.
_LEAST_DOF = 0.5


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
        _, singular, directions = np.linalg.svd(factor)
        values, vectors = singular**2, directions.T
    flat = values < _SINGULAR
    scaled = wanted[:, informed] / scale
    size = np.abs(scaled).max(axis=1, initial=0.0)
    loadings = (scaled / np.where(size > 0, size, 1.0)[:, None]) @ vectors
    errors = size * np.sqrt((loadings[:, ~flat] ** 2 / values[~flat]).sum(axis=1))
    unknown = wanted[:, ~informed].any(axis=1)
    unknown |= (np.abs(loadings[:, flat]) > _NEGLIGIBLE_LOADING).any(axis=1)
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
    robust: Callable[[Floats], Sandwich] | None = None,
    for_difference: bool = False,
) -> RowBounds:
    """`c' theta ± sqrt(z**2 - 2 drop) * error` for each row `c` of `wanted`, (Q, P).

    `z` is the normal quantile, Bonferroni's if the bounds hold `jointly`. `drop` is how far this
    kernel's log-likelihood lies below the best. `shifts`, (S, P), are the moves in `theta` when a
    fitted kernel moves by one standard error. They add to the error in quadrature, on their own
    side, and are ignored if they widen no interval by the share `tolerated`. `robust` takes the
    observed information. Bounds `for_difference` may pass below 0.
    """
    n_tails = 2 * (max(len(wanted), 1) if jointly else 1)
    observed = information(row, theta)
    matrix = observed if row.expected_information is None else row.expected_information
    z, singular, firm = -special.ndtri(eps / n_tails), False, np.zeros(len(theta))
    to_curvature = z / -np.log(eps / n_tails)
    if robust is not None or for_difference:
        # Few events follow such a source, so its information says far less than its slope does.
        slopes = _boundary_slopes(row, theta, nonnegative)
        firm = slopes * (slopes > (1 - FIRMLY_ZERO) * row.integrals) * to_curvature
    estimates, errors = wanted @ theta, standard_errors(row, theta, wanted, firm, matrix)
    if len(row.features) and np.isinf(errors[np.abs(wanted) @ row.integrals > 0]).any():
        n_times = np.diff(row.features, axis=0).any(axis=1).sum() + 1
        few = n_times < _TIMES_A_PARAMETER * len(theta)
        boundary = _boundary_slopes(row, theta, nonnegative) * to_curvature
        boundary = np.maximum(firm, boundary * (few | ~row.features.any(axis=0)))
        with_boundary = standard_errors(row, theta, wanted, boundary, matrix)
        singular = bool(few and (np.isinf(errors) & np.isfinite(with_boundary)).any())
        errors = np.where(np.isinf(errors), with_boundary, errors)
    below, above = (
        np.hypot(errors, np.linalg.norm(np.maximum(sign * wanted @ shifts.T, 0.0), axis=1))
        for sign in (-1, 1)
    )
    if (below + above <= 2 * (1 + tolerated) * errors).all():
        below = above = errors
    wald = Wald(estimates, np.full(len(wanted), np.inf), np.ones(len(wanted)))
    if robust is not None:
        found, usual = robust(observed), ((below + above) / 2).clip(1e-300)
        least = np.maximum(found.errors, found.least_ratio * errors)
        below, above = np.maximum(below, least), np.maximum(above, least)
        wald = Wald(estimates, found.dof, found.errors / usual)
    z = quantile(wald.dof, eps / n_tails)
    z = np.sqrt(np.where(z**2 > 2 * drop, z**2 - 2 * drop, np.nan))
    below, above = below.clip(1e-300), above.clip(1e-300)
    scores = np.hypot(estimates / np.where(estimates < 0, above, below), np.sqrt(2 * drop))
    p_values = np.minimum(n_tails * tail(wald.dof, scores), 1.0)
    floor = np.where(wanted[:, ~nonnegative].any(axis=1) | for_difference, -np.inf, 0.0)
    lower, upper = np.maximum(estimates - z * below, floor), estimates + z * above
    return RowBounds(lower, upper, np.where(np.isnan(z), z, p_values), singular=singular, wald=wald)


def quantile(dof: Floats, chance: float) -> Floats:
    """The value that Student's t exceeds with this chance. Infinite `dof` give the normal law."""
    found = np.where(np.isinf(dof), -special.ndtri(chance), np.inf)
    some = np.isfinite(dof) & (dof >= _LEAST_DOF)
    found[some] = -special.stdtrit(dof[some].clip(1), chance)
    return found


def tail(dof: Floats, scores: Floats) -> Floats:
    """The inverse of `quantile`."""
    found = np.where(np.isinf(dof), special.ndtr(-scores), 0.5)
    some = np.isfinite(dof) & (dof >= _LEAST_DOF)
    found[some] = special.stdtr(dof[some].clip(1), -scores[some])
    return found


def _boundary_slopes(row: Row, theta: Floats, nonnegative: Bools) -> Floats:
    """(P,): minus the score of each parameter that is estimated at its limit of 0, and else 0.

    The log-likelihood falls from there with this slope, which the information misses. Scaled to a
    curvature, it gives the bound of a Poisson count of 0, `-log(eps) / slope`.
    """
    slopes = -score(row, theta)
    return np.where(
        nonnegative & (theta == 0) & (slopes > _NEGLIGIBLE_SCORE * row.integrals), slopes, 0.0
    )
