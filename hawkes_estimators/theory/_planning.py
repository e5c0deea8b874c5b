"""Proposition 1: the best directions and the width they reach, given the information."""

import numpy as np
from numpy.typing import ArrayLike

from .._confidence.quadrature import Path
from .._confidence.taylor import proposition_directions
from .._events.recording import fill_windows, observe, sort_events
from .._simulation.branching import simulate
from .._simulation.known import MAX_EVENTS, known_network, make_rng
from .._support.checks import check_count, check_level, check_number
from .._support.typing import Floats, Seed
from ..kernels import _Kernels
from ._moments import check_node, stationary_rates


def fisher_information(
    baseline: ArrayLike,
    coef: ArrayLike,
    decay: ArrayLike | None = None,
    *,
    node: int,
    kernel: _Kernels | None = None,
    known_baseline: bool = False,
    n_events: int = 200_000,
    random_state: Seed = None,
) -> Floats:
    """Estimate a node's Fisher information per unit of time, from one long simulation.

    Parameters
    ----------
    baseline, coef, decay, kernel, random_state
        A stationary network, as in :func:`simulate_hawkes`.
    node : int
        The target. Its baseline must be positive.
    known_baseline : bool, default=False
        Leave out the baseline's row and column, which otherwise come first.
    n_events : int, default=200_000
        About how many events to simulate.

    Returns
    -------
    ndarray of shape (P, P)
    """
    network = known_network(baseline, coef, decay, kernel)
    design = network.design
    theta = network.theta[check_node(node, design.n_nodes)]
    check_number("The node's baseline", theta[0], above=0)
    duration = (
        check_count("n_events", n_events)
        / stationary_rates(network.baseline[:, 0], network.offspring).sum()
    )
    events, _ = sort_events(
        *simulate(network, 0.0, duration, 1, make_rng(random_state), MAX_EVENTS)
    )
    window = fill_windows(events, np.zeros(1), np.array([duration]))
    total = np.zeros((len(theta), len(theta)))
    for block in Path(observe(events, design.n_nodes, window, None, design.timeline), design, node):
        for weights, features in block.points:
            total += features.T @ (features * (weights / (features @ theta))[:, None])
    return (total[1:, 1:] if known_baseline else total) / duration


def optimal_directions(information: ArrayLike, duration: float, level: float = 0.95) -> Floats:
    """Give the ``z`` of Proposition 1, which make the confidence set nearly a box.

    Parameters
    ----------
    information : array-like of shape (P, P)
        Fisher information per unit of time; positive definite.
    duration : float
        Length of the window.
    level : float, default=0.95

    Returns
    -------
    ndarray of shape (2P, P)
        Row ``j`` bounds parameter ``j`` from below, and row ``P + j`` from above.
    """
    inverse, threshold = _invert(information, level)
    return proposition_directions(inverse, check_number("duration", duration, above=0), threshold).T


def interval_width(information: ArrayLike, duration: float, level: float = 0.95) -> Floats:
    """Give the width that each parameter's interval approaches in a long window.

    Parameters
    ----------
    information, duration, level
        As in :func:`optimal_directions`.

    Returns
    -------
    ndarray of shape (P,)
        Upper minus lower bound, before any clipping at 0.
    """
    inverse, threshold = _invert(information, level)
    variances = inverse.diagonal() / check_number("duration", duration, above=0)
    return 2 * np.sqrt(2 * threshold * variances)


def required_duration(information: ArrayLike, width: float, level: float = 0.95) -> Floats:
    """Tell how long to record for each parameter's interval to shrink to a given width.

    Parameters
    ----------
    information, level
        As in :func:`optimal_directions`.
    width : float
        Upper minus lower bound.

    Returns
    -------
    ndarray of shape (P,)
        The inverse of :func:`interval_width`, so optimistic when it implies few events.
    """
    return (interval_width(information, 1.0, level) / check_number("width", width, above=0)) ** 2


def _invert(information: ArrayLike, level: float) -> tuple[Floats, float]:
    matrix = np.asarray(information, dtype=float)
    problem = "information must be a symmetric, positive definite matrix."
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not np.allclose(matrix, matrix.T):
        raise ValueError(problem)
    try:
        root = np.linalg.inv(np.linalg.cholesky(matrix))
    except np.linalg.LinAlgError:
        raise ValueError(problem) from None
    return root.T @ root, float(np.log(2 * len(matrix) / (1 - check_level("level", level))))
