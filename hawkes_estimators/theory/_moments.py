"""Closed forms for a stationary network."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._support.checks import check_count, check_number, check_numbers, check_per_node
from .._support.labelled import by_label, implied_nodes
from .._support.typing import Floats


def stationary_rates(baseline: ArrayLike, coef: ArrayLike) -> Floats:
    """Give each node's long-run rate, which does not depend on the kernel.

    Parameters
    ----------
    baseline : float or array-like of shape (D,)
    coef : array-like of shape (D, D)
        With spectral radius below 1.

    Returns
    -------
    ndarray of shape (D,)
        The solution of ``rates = baseline + coef @ rates``.
    """
    baseline, coef = _aligned(baseline, coef)
    if coef.ndim != 2 or coef.shape[0] != coef.shape[1] or not coef.size:
        raise ValueError(f"coef must have shape (D, D); got shape {coef.shape}.")
    if (radius := np.abs(np.linalg.eigvals(coef)).max()) >= 1:
        raise ValueError(f"coef has spectral radius {radius:.3g}; a stationary one is below 1.")
    return linalg.solve(np.eye(len(coef)) - coef, check_per_node("baseline", baseline, len(coef)))


def excitation_second_moment(baseline: ArrayLike, coef: ArrayLike, decay: float) -> Floats:
    """Give the matrix ``W``, the mean of ``eta eta'``, for the exponential kernel.

    The covariance ``C`` of the excitations solves the Lyapunov equation
    ``(I - coef) C + C (I - coef)' = decay * diag(rates)``. The formula in the paper's appendix
    differs from this for a general network.

    Parameters
    ----------
    baseline, coef
        As in :func:`stationary_rates`.
    decay : float

    Returns
    -------
    ndarray of shape (D, D)
    """
    rates = stationary_rates(baseline, coef)
    drift = np.eye(len(rates)) - np.asarray(coef)
    noise = check_number("decay", decay, above=0) * np.diag(rates)
    return np.outer(rates, rates) + linalg.solve_continuous_lyapunov(drift, noise)


def information_bound(baseline: ArrayLike, coef: ArrayLike, decay: float, node: int) -> Floats:
    """Bound the Fisher information of a row of coefficients from above, by ``W / baseline``.

    Parameters
    ----------
    baseline, coef, decay
        As in :func:`excitation_second_moment`.
    node : int
        The row. Its baseline must be positive.

    Returns
    -------
    ndarray of shape (D, D)
        Per unit of time. Subtracting the information leaves a positive semidefinite matrix.
    """
    moment = excitation_second_moment(baseline, coef, decay)
    own = check_per_node("baseline", _aligned(baseline, coef)[0], len(moment))[
        check_node(node, len(moment))
    ]
    return moment / check_number("The node's baseline", own, above=0)


def score_tail_bound(
    baseline: ArrayLike, coef: ArrayLike, decay: float, node: int, z: ArrayLike, threshold: float
) -> float:
    """Bound the chance that ``z @ score >= threshold * sqrt(T)`` at the truth, for any ``T``.

    Parameters
    ----------
    baseline, coef, decay, node
        As in :func:`information_bound`.
    z : array-like of shape (D,)
    threshold : float
        Positive.

    Returns
    -------
    float
        Chebyshev's bound, at most 1.
    """
    bound, z = information_bound(baseline, coef, decay, node), np.asarray(z, dtype=float)
    if z.shape != (len(bound),) or not np.isfinite(z).all():
        raise ValueError(f"z must be finite with shape ({len(bound)},); got shape {z.shape}.")
    return min(1.0, float(z @ bound @ z) / check_number("threshold", threshold, above=0) ** 2)


def check_node(node: int, n_nodes: int) -> int:
    if check_count("node", node, least=0) >= n_nodes:
        raise ValueError(f"node must be a position from 0 to {n_nodes - 1}; got {node}.")
    return node


def _aligned(baseline: ArrayLike, coef: ArrayLike) -> tuple[ArrayLike, Floats]:
    nodes = implied_nodes([coef, baseline], len(np.atleast_1d(check_numbers("coef", coef))))
    return (
        by_label(baseline, "baseline", nodes, lenient=True),
        check_numbers("coef", by_label(coef, "coef", nodes, lenient=True)),
    )
