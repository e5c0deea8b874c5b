"""Simulate events from known parameters."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._features.design import Design
from .._features.network import Network
from .._features.pair_kernels import list_kernels, resolve_kernels
from .._support.checks import check_count, check_number, check_numbers, check_per_node
from .._support.labelled import by_label, implied_nodes
from .._support.typing import Floats, Seed
from ..kernels import _Kernels
from .branching import simulate

MAX_EVENTS = 20_000_000


def simulate_hawkes(
    baseline: ArrayLike,
    coef: ArrayLike,
    decay: ArrayLike | None = None,
    *,
    end_time: float,
    kernel: _Kernels | None = None,
    n_sequences: int | None = None,
    max_events: int = MAX_EVENTS,
    random_state: Seed = None,
) -> Floats:
    """Draw events from a Hawkes network, exactly, starting at time 0 with no history.

    Parameters
    ----------
    baseline : float or array-like of shape (D,)
        Rate of spontaneous events on each node.
    coef : array-like of shape (D, D), or (D, D, M) for M kernels
        ``coef[i, j]`` is the expected number of events on ``i`` that one on ``j`` causes.
        Labelled arguments are matched to each other, and numbered in the order of its rows.
    decay : float or array-like of shape (D, D), optional
        Rate of the exponential kernel. Give this or `kernel`.
    end_time : float
        Length of the window.
    kernel : kernel or list of kernels, optional
        From :mod:`hawkes_estimators.kernels`.
    n_sequences : int, optional
        Draw this many independent sequences, and number them in a third column.
    max_events : int, default=20_000_000
        Raise `ValueError` rather than draw more events, as an explosive network would.
    random_state : int, Generator or RandomState, optional
        Seed or source of randomness.

    Returns
    -------
    ndarray of shape (n, 2), or (n, 3) with `n_sequences`
        Rows of time and node, in time order within each sequence.

    Examples
    --------
    >>> X = simulate_hawkes([1.0, 0.5], [[0, 0], [0.4, 0]], decay=5.0, end_time=100, random_state=0)
    >>> X.shape[1]
    2
    """
    times, nodes, sequences = simulate(
        known_network(baseline, coef, decay, kernel),
        0.0,
        check_number("end_time", end_time, above=0),
        1 if n_sequences is None else check_count("n_sequences", n_sequences),
        make_rng(random_state),
        check_count("max_events", max_events),
    )
    if n_sequences is None:
        return np.column_stack([times, nodes])[np.argsort(times)]
    return np.column_stack([times, nodes, sequences])[np.lexsort((times, sequences))]


def known_network(
    baseline: Any, coef: Any, decay: Any, kernel: Any, labels: list[Any] | None = None
) -> Network:
    shape = check_numbers("coef", coef).shape or (1, 1)
    if len(shape) not in (2, 3) or shape[0] != shape[1] or 0 in shape:
        raise ValueError(f"coef must have shape (D, D), or (D, D, M); got shape {shape}.")
    n_nodes = shape[0]
    if labels is None:
        of_kernels = [value for k in list_kernels(decay, kernel) for value in k._arguments()]
        labels = implied_nodes([coef, baseline, *of_kernels], n_nodes)
    elif len(labels) != n_nodes:
        raise ValueError(f"nodes has {len(labels)} labels, but coef has {n_nodes} rows.")
    coef = np.atleast_2d(by_label(coef, "coef", labels, lenient=True)).astype(float)
    baseline = by_label(baseline, "baseline", labels, lenient=True)
    kernels = resolve_kernels(decay, kernel, n_nodes, labels)
    if coef[0, 0].size != len(kernels):
        raise ValueError(
            f"With {len(kernels)} kernel(s), coef must have shape "
            f"({n_nodes}, {n_nodes}, {len(kernels)}); got shape {coef.shape}."
        )
    theta = np.column_stack(
        [check_per_node("baseline", baseline, n_nodes), coef.reshape(n_nodes, -1)]
    )
    return Network(Design(n_nodes, kernels), theta)


def make_rng(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    return np.random.default_rng(random_state)
