"""The score of fitted events, and the nonlinear confidence sets built on it."""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from .._confidence.quadrature import Path
from .._confidence.standard_errors import standard_errors
from .._confidence.taylor import INFORMATION, AdaptedDirections, FixedDirections, statistics
from .._fit.information import information as observed
from .._inference.intervals import error_rate
from .._mle import HawkesMLE
from .._support.checks import check_choice, check_numbers
from .._support.typing import Floats
from .._support.warn import warn

_MAX_INVERTED = 8  # parameters


def score(model: HawkesMLE, node: Hashable, theta: ArrayLike | None = None) -> Floats:
    """Give the gradient of a node's log-likelihood on the fitted events.

    Parameters
    ----------
    model : HawkesMLE
        Fitted.
    node : label
    theta : array-like of shape (P,), optional
        Nonnegative; by default the estimate.

    Returns
    -------
    ndarray of shape (P,)
    """
    path, theta = _path_and_theta(model, node, theta)
    row = path.row
    return (1 / (row.offset + row.features @ theta)) @ row.features - row.integrals


def observed_information(
    model: HawkesMLE, node: Hashable, theta: ArrayLike | None = None
) -> Floats:
    """Give minus the Hessian of a node's log-likelihood: the total, not per unit of time.

    Parameters
    ----------
    model, node, theta
        As in :func:`score`.

    Returns
    -------
    ndarray of shape (P, P)
    """
    path, theta = _path_and_theta(model, node, theta)
    return observed(path.row, theta)


def intrinsic_variance(
    model: HawkesMLE, node: Hashable, z: ArrayLike, theta: ArrayLike | None = None
) -> float | Floats:
    """Give ``V``, the integral of ``lambda * (exp(u) - u - 1)`` with ``u = z @ x / lambda``.

    Parameters
    ----------
    model, node, theta
        As in :func:`score`.
    z : array-like of shape (P,) or (K, P)

    Returns
    -------
    float or ndarray of shape (K,)
    """
    path, theta = _path_and_theta(model, node, theta)
    directions = _check_directions(z, len(theta))
    g = statistics(path, path.row.offset, theta, FixedDirections(directions.T)).values
    variance = directions @ score(model, node, theta) - g
    return variance if np.ndim(z) == 2 else float(variance[0])


class ConfidenceSet:
    """The nonnegative ``theta`` at which every statistic ``z @ score - V`` is within a threshold.

    Made by :func:`fixed_set` and :func:`adapted_set`. It holds the features at all quadrature
    points in memory, so it suits small problems.

    Attributes
    ----------
    threshold : float
        ``log(K / (1 - level))`` for K statistics.
    """

    def __init__(
        self, path: Path, estimate: Floats, threshold: float, source: Callable[[], Any]
    ) -> None:
        self.threshold = threshold
        self._row, self._blocks = path.row, path.stored()
        self._estimate, self._source = estimate, source

    def statistics(self, theta: ArrayLike) -> Floats:
        """Evaluate the paper's ``g_k``.

        Parameters
        ----------
        theta : array-like of shape (P,)

        Returns
        -------
        ndarray of shape (K,)
        """
        theta = _check_theta(theta, len(self._estimate))
        return statistics(self._blocks, self._row.offset, theta, self._source()).values

    def contains(self, theta: ArrayLike) -> bool:
        """Tell whether a parameter is in the set.

        Parameters
        ----------
        theta : array-like of shape (P,)

        Returns
        -------
        bool
        """
        if (np.asarray(theta) < 0).any():
            return False
        return bool((self.statistics(theta) <= self.threshold).all())

    def bounds(self) -> Floats:
        """Find each parameter's range by numerical inversion, for at most 8 parameters.

        The set need not be convex or bounded. This is a local search, from the estimate and
        within 20 standard errors of it, so unlike :meth:`contains` it carries no guarantee.

        Returns
        -------
        ndarray of shape (P, 2)
            Infinite above, or 0 below, where the search reaches its limit; NaN where it fails.
        """
        estimate, size = self._estimate, len(self._estimate)
        if size > _MAX_INVERTED:
            raise ValueError(
                f"Numerical inversion takes at most {_MAX_INVERTED} parameters; this node has "
                f"{size}. Use confidence_intervals."
            )
        errors = standard_errors(self._row, estimate, np.eye(size))
        if not np.isfinite(errors).all():
            raise ValueError("The data do not inform every parameter, so the set is unbounded.")
        limits = [(max(-20.0, -value), 20.0) for value in estimate / errors]

        @lru_cache(maxsize=64)
        def slack(*steps: float) -> Floats:
            values = self.statistics(np.maximum(estimate + errors * steps, 0.0))
            # Linear near the boundary, but tame where the exponential explodes.
            return np.arcsinh(np.minimum(self.threshold - values, 1e12) / self.threshold)

        found = np.full((size, 2), np.nan)
        for j, side in np.ndindex(size, 2):
            aim = np.eye(size)[j] * (1, -1)[side]
            result = optimize.minimize(
                aim.dot,
                np.zeros(size),
                jac=lambda _, aim=aim: aim,
                method="SLSQP",
                bounds=limits,
                constraints={"type": "ineq", "fun": lambda steps: slack(*steps)},
                options={"ftol": 1e-6, "eps": 1e-5},
            )
            if result.success:
                at_limit = abs(result.x[j] - limits[j][side]) < 1e-6
                value = estimate[j] + errors[j] * result.x[j]
                found[j, side] = (0.0, np.inf)[side] if at_limit else value
        if np.isnan(found).any():
            warn("The search for some bounds failed, so they are NaN. The set may be empty.")
        return found


def fixed_set(
    model: HawkesMLE, node: Hashable, z: ArrayLike, level: float | None = None
) -> ConfidenceSet:
    """Build the set of Theorem 3.2.

    Parameters
    ----------
    model, node
        As in :func:`score`.
    z : array-like of shape (K, P)
        Directions, chosen without looking at the fitted events.
    level : float, optional
        By default the model's.

    Returns
    -------
    ConfidenceSet
    """
    path, estimate = _path_and_theta(model, node, None)
    directions = _check_directions(z, len(estimate))
    threshold = float(np.log(len(directions) / error_rate(model._fitted, level)))
    return ConfidenceSet(path, estimate, threshold, partial(FixedDirections, directions.T))


def adapted_set(
    model: HawkesMLE, node: Hashable, level: float | None = None, *, information: str = "stable"
) -> ConfidenceSet:
    """Build the set of Corollary 1, whose directions are estimated from earlier events.

    Parameters
    ----------
    model, node, level
        As in :func:`fixed_set`.
    information : {"stable", "paper"}, default="stable"
        "paper" estimates the information from the node's events, and uses the identity until
        that has full rank. "stable" integrates over time, and waits. Both keep the guarantee.

    Returns
    -------
    ConfidenceSet
    """
    check_choice("information", information, INFORMATION)
    path, estimate = _path_and_theta(model, node, None)
    threshold = float(np.log(2 * len(estimate) / error_rate(model._fitted, level)))
    source = partial(AdaptedDirections, path, threshold, information)
    return ConfidenceSet(path, estimate, threshold, source)


def _path_and_theta(
    model: HawkesMLE, node: Hashable, theta: ArrayLike | None
) -> tuple[Path, Floats]:
    fitted = model._checked()
    fitted.require_events("score")
    (target,) = fitted.schema.node_codes([node], "node")
    path = Path(fitted.recording, fitted.design, target)
    estimate = fitted.theta[target, path.row.columns]
    if not len(estimate):
        raise ValueError(f"Node {node!r} has no free parameter.")
    theta = estimate if theta is None else _check_theta(theta, len(estimate))
    if not (path.row.offset + path.row.features @ theta).all():
        raise ValueError("theta gives an event zero intensity, where the score is not defined.")
    return path, theta


def _check_theta(theta: ArrayLike, size: int) -> Floats:
    theta = check_numbers("theta", theta)
    if theta.shape != (size,):
        raise ValueError(
            f"theta must have shape ({size},), with an estimated baseline first and without "
            f"masked edges; got shape {theta.shape}."
        )
    return theta


def _check_directions(z: ArrayLike, size: int) -> Floats:
    directions = np.array(z, dtype=float, ndmin=2)
    if directions.shape[1:] != (size,) or not directions.size or not np.isfinite(directions).all():
        raise ValueError(
            f"z must be finite with shape ({size},) or (K, {size}); got {np.shape(z)}."
        )
    return directions
