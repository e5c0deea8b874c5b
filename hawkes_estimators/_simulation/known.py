"""Simulate events from known parameters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._baseline import _Terms
from .._events.bins import Timeline
from .._events.grid import round_up, snap
from .._events.terms import read_timeline
from .._features.design import Design
from .._features.marks import MarkLaw, check_exponents
from .._features.network import Network
from .._features.pair_kernels import list_kernels, resolve_kernels
from .._input import Schema
from .._support.checks import check_count, check_flag, check_number, check_numbers, check_per_node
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
    positive: bool = True,
    baseline_terms: _Terms | None = None,
    marks: ArrayLike | None = None,
    mark_effect: float | None = None,
    resolution: float | None = None,
    dispersion: ArrayLike | None = None,
    n_sequences: int | None = None,
    max_events: int = MAX_EVENTS,
    random_state: Seed = None,
) -> Floats:
    """Draw events from a Hawkes network, exactly, starting at time 0 with no history.

    Parameters
    ----------
    baseline : float or array-like of shape (D,)
        Rate of spontaneous events on each node. With `baseline_terms`, shape (D, B): the
        coefficient of each of their bins and covariates.
    coef : array-like of shape (D, D), or (D, D, M) for M kernels
        ``coef[i, j]`` is the expected number of events on ``i`` that one on ``j`` causes.
        Labelled arguments are matched to each other, and numbered in the order of its rows.
    decay : float or array-like of shape (D, D), optional
        Rate of the exponential kernel. Give this or `kernel`.
    end_time : float
        Length of the window.
    kernel : kernel or list of kernels, optional
        From :mod:`hawkes_estimators.kernels`.
    positive : bool, default=True
        False allows negative `coef`. The intensity is then clipped at 0.
    baseline_terms : PiecewiseBaseline, CovariateBaseline or a list of them, optional
        How the baseline varies in time.
    marks : array-like, optional
        Each event draws its mark from these values. Marks go in a last column.
    mark_effect : float, optional
        Needed with `marks`. An event's effect is multiplied by ``exp(mark_effect * mark)``.
    resolution : float, optional
        Draw from the discrete-time model with this step, as in :class:`HawkesMLE`.
    dispersion : float or array-like of shape (D,), optional
        With `resolution`: a count of mean ``m`` is negative binomial, with the variance
        ``m + dispersion * m**2``.
    n_sequences : int, optional
        Draw this many independent sequences, and number them in a third column.
    max_events : int, default=20_000_000
        Raise `ValueError` rather than draw more events, as an explosive network would.
    random_state : int, Generator or RandomState, optional
        Seed or source of randomness.

    Returns
    -------
    ndarray of shape (n, 2), with a column more for `n_sequences` and for `marks`
        Rows of time and node, in time order within each sequence.

    Examples
    --------
    >>> X = simulate_hawkes([1.0, 0.5], [[0, 0], [0.4, 0]], decay=5.0, end_time=100, random_state=0)
    >>> X.shape[1]
    2
    """
    end = check_number("end_time", end_time, above=0)
    step = 0.0 if resolution is None else check_number("resolution", resolution, above=0)
    timeline = read_timeline(baseline_terms, Schema(np.zeros(0)), 0.0, end, step)
    network = known_network(baseline, coef, decay, kernel, None, timeline, positive, dispersion)
    times, nodes, sequences, drawn = simulate(
        with_marks(network, marks, mark_effect),
        0.0,
        float(round_up(np.array(end), step)),
        1 if n_sequences is None else check_count("n_sequences", n_sequences),
        make_rng(random_state),
        check_count("max_events", max_events),
    )
    columns = [snap(times - step, step), nodes, None if n_sequences is None else sequences, drawn]
    order = np.argsort(times) if n_sequences is None else np.lexsort((times, sequences))
    return np.column_stack([column for column in columns if column is not None])[order].astype(
        float
    )


def known_network(
    baseline: Any,
    coef: Any,
    decay: Any,
    kernel: Any,
    labels: list[Any] | None = None,
    timeline: Timeline | None = None,
    positive: bool = True,
    dispersion: Any = None,
) -> Network:
    values, timeline = check_numbers("coef", coef, above=-np.inf), timeline or Timeline()
    if check_flag("positive", positive) and (values < 0).any():
        raise ValueError(
            f"coef must be nonnegative; got {values.min():g}. For inhibition, pass positive=False."
        )
    shape = values.shape or (1, 1)
    if len(shape) not in (2, 3) or shape[0] != shape[1] or 0 in shape:
        raise ValueError(f"coef must have shape (D, D), or (D, D, M); got shape {shape}.")
    n_nodes = shape[0]
    if labels is None:
        of_kernels = [value for k in list_kernels(decay, kernel) for value in k._arguments()]
        labels = implied_nodes([coef, baseline, *of_kernels, dispersion], n_nodes)
    elif len(labels) != n_nodes:
        raise ValueError(f"nodes has {len(labels)} labels, but coef has {n_nodes} rows.")
    coef = np.atleast_2d(by_label(coef, "coef", labels, lenient=True)).astype(float)
    kernels = resolve_kernels(decay, kernel, n_nodes, labels)
    if coef[0, 0].size != len(kernels):
        raise ValueError(
            f"With {len(kernels)} kernel(s), coef must have shape "
            f"({n_nodes}, {n_nodes}, {len(kernels)}); got shape {coef.shape}."
        )
    theta = np.column_stack([_rates(baseline, labels, len(timeline)), coef.reshape(n_nodes, -1)])
    if isinstance(dispersion, str):
        raise ValueError(f"With known parameters, give dispersion in numbers; got {dispersion!r}.")
    dispersion = read_dispersion(dispersion, labels, timeline.step, lenient=True)
    design = Design(
        n_nodes, kernels, None, timeline, positive=bool(positive), dispersion=dispersion
    )
    design.check_supported()
    return Network(design, theta, dispersion=dispersion)


def read_dispersion(
    value: Any, labels: list[Any], step: float, *, lenient: bool = False
) -> Floats | None:
    """As `Design` holds it."""
    if value is None:
        return None
    if not step:
        raise ValueError(
            "dispersion describes the count in each step of a grid, so it needs a resolution, the "
            'length of a step. For exact times that vary too much, use method="robust".'
        )
    if isinstance(value, str | bool):
        if value != "auto":
            raise ValueError(f'dispersion must be "auto", a number or one a node; got {value!r}.')
        return np.full(len(labels), np.nan)
    given = by_label(value, "dispersion", labels, lenient=lenient)
    return check_per_node("dispersion", given, len(labels))


def _rates(baseline: Any, labels: list[Any], n_columns: int) -> Floats:
    if isinstance(baseline, pd.DataFrame):
        rows = pd.Series(np.arange(len(baseline)), baseline.index)
        baseline = baseline.to_numpy()[by_label(rows, "baseline", labels, lenient=True)]
    rates = check_numbers("baseline", by_label(baseline, "baseline", labels, lenient=True))
    if n_columns == 1 and rates.shape != (len(labels), 1):
        return check_per_node("baseline", rates, len(labels))
    if rates.shape != (len(labels), n_columns):
        raise ValueError(
            f"With these baseline_terms, baseline must have shape ({len(labels)}, {n_columns}), a "
            f"column for each bin and covariate; got shape {rates.shape}."
        )
    return rates


def with_marks(network: Network, marks: Any, effect: Any) -> Network:
    if (marks is None) != (effect is None):
        raise ValueError("Give both marks, the values that events draw from, and a mark_effect.")
    if marks is None:
        return network
    values, effect = (
        check_numbers("marks", marks, above=-np.inf),
        check_number("mark_effect", effect, above=-np.inf),
    )
    if values.ndim != 1 or not len(values):
        raise ValueError(f"marks must be a list of one or more numbers; got shape {values.shape}.")
    check_exponents(values, effect)
    design = replace(network.design, mark_effect=effect)
    return replace(network, design=design, mark_law=MarkLaw.common(values, design.n_nodes))


def make_rng(random_state: Seed) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31, size=4))
    return np.random.default_rng(random_state)
