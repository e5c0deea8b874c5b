"""Wald intervals from the observed information (Theorem 3.1 of Wang et al., 2020).

Robust intervals are the same, with a `Sandwich`'s errors where those are larger.
"""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import sparse, special

from .._features.design import Row
from .._fit.information import information, score
from .._fit.selection import LARGE_NETWORK
from .._support.typing import Bools, Floats
from .concentration import RowBounds, Wald
from .sandwich import FIRMLY_ZERO, Sandwich
from .standard_errors import ParameterErrors, standard_errors

_TIMES_A_PARAMETER = 5  # with more, a singular information means sources that cannot be told apart
_NEGLIGIBLE_SCORE = 1e-6  # of a feature's integral; a smaller score is taken as 0
# With fewer, one cluster holds over four fifths of the information, and there is no finite bound.
# From there up to 1, the jackknife's tail is no heavier than that of 1.
_LEAST_DOF = 0.5


def wald_bounds(
    row: Row,
    theta: Floats,
    wanted: sparse.csr_array,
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
    count, sizes = wanted.shape[0], abs(wanted)
    n_tails = 2 * (max(count, 1) if jointly else 1)
    observed = cache(partial(information, row, theta))
    errors_with = _errors_by_boundary(row, theta, wanted, observed)
    z, singular, firm = -special.ndtri(eps / n_tails), False, np.zeros(len(theta))
    to_curvature = z / -np.log(eps / n_tails)
    if robust is not None or for_difference:
        # Few events follow such a source, so its information says far less than its slope does.
        slopes = _boundary_slopes(row, theta, nonnegative)
        firm = slopes * (slopes > (1 - FIRMLY_ZERO) * row.integrals) * to_curvature
    estimates, errors = wanted @ theta, errors_with(firm)
    if len(row.features) and np.isinf(errors[sizes @ row.integrals > 0]).any():
        n_times = np.diff(row.features, axis=0).any(axis=1).sum() + 1
        few = n_times < _TIMES_A_PARAMETER * len(theta)
        boundary = _boundary_slopes(row, theta, nonnegative) * to_curvature
        boundary = np.maximum(firm, boundary * (few | ~row.features.any(axis=0)))
        with_boundary = errors_with(boundary)
        singular = bool(few and (np.isinf(errors) & np.isfinite(with_boundary)).any())
        errors = np.where(np.isinf(errors), with_boundary, errors)
    below, above = (
        np.hypot(errors, np.linalg.norm(np.maximum(sign * (wanted @ shifts.T), 0.0), axis=1))
        for sign in (-1, 1)
    )
    if (below + above <= 2 * (1 + tolerated) * errors).all():
        below = above = errors
    wald = Wald(estimates, np.full(count, np.inf), np.ones(count))
    if robust is not None:
        found, usual = robust(observed()), ((below + above) / 2).clip(1e-300)
        least = np.maximum(found.errors, found.least_ratio * errors)
        below, above = np.maximum(below, least), np.maximum(above, least)
        wald = Wald(estimates, found.dof, found.errors / usual)
    z = quantile(wald.dof, eps / n_tails)
    z = np.sqrt(np.where(z**2 > 2 * drop, z**2 - 2 * drop, np.nan))
    below, above = below.clip(1e-300), above.clip(1e-300)
    scores = np.hypot(estimates / np.where(estimates < 0, above, below), np.sqrt(2 * drop))
    p_values = np.minimum(n_tails * tail(wald.dof, scores), 1.0)
    floor = np.where((sizes @ (1.0 - nonnegative) > 0) | for_difference, -np.inf, 0.0)
    lower, upper = np.maximum(estimates - z * below, floor), estimates + z * above
    return RowBounds(lower, upper, np.where(np.isnan(z), z, p_values), singular=singular, wald=wald)


def _errors_by_boundary(
    row: Row, theta: Floats, wanted: sparse.csr_array, observed: Callable[[], Floats]
) -> Callable[[Floats], Floats]:
    """The standard errors of `wanted`, as a function of the boundary terms."""
    single = (np.diff(wanted.indptr) == 1).all()
    if len(theta) >= LARGE_NETWORK and single and not row.dispersion:
        of_parameters, scales = ParameterErrors(row, theta), np.abs(wanted.data)
        return lambda boundary: (
            np.where(scales, of_parameters(boundary)[wanted.indices], 0) * scales
        )
    matrix = observed() if row.expected_information is None else row.expected_information
    return partial(standard_errors, row, theta, wanted.toarray(), matrix=matrix)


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
