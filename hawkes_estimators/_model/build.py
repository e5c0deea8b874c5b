"""From the estimator's parameters and the user's table to a finished fit."""

from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._baseline import PiecewiseBaseline, resolve_bins
from .._events.bins import Bins
from .._events.reading import optional_duration, read_recording
from .._events.recording import Windows, fill_windows, observe, sort_events
from .._events.workers import Workers
from .._features.design import Design
from .._features.network import Network
from .._features.pair_kernels import PairKernels, resolve_kernels
from .._fit.decay import fit_best_decay
from .._fit.nodes import Settings, fit_network
from .._input import Schema
from .._support.checks import (
    check_choice,
    check_count,
    check_level,
    check_number,
    check_numbers,
    check_per_node,
    check_unitless,
    check_workers,
)
from .._support.labelled import by_label
from .._support.typing import Bools
from .._support.warn import warn
from . import cautions
from .state import Fitted

POLYHEDRA = ("exact", "taylor", "taylor-paper")


def fit(params: dict[str, Any], X: Any, start_time: Any, end_time: Any) -> Fitted:
    level = check_level("confidence_level", params["confidence_level"])
    polyhedron = check_choice("polyhedron", params["polyhedron"], POLYHEDRA)
    settings = Settings(
        check_number("tol", params["tol"], above=0),
        check_count("max_iter", params["max_iter"]),
        check_number("l1_penalty", params["l1_penalty"]),
    )
    decay = _check_decay(params["decay"])
    choose_decay = decay is None and params["kernel"] is None
    check_workers(params["n_jobs"], params["verbose"])

    reading = read_recording(X, params | {"start_time": start_time, "end_time": end_time})
    schema, windows, n_nodes = reading.schema, reading.windows, len(reading.schema.nodes)
    if decay is not None:
        decay = by_label(params["decay"], "decay", schema.nodes.tolist())
    kernels = (
        ()
        if choose_decay
        else resolve_kernels(decay, params["kernel"], n_nodes, schema.nodes.tolist())
    )
    design = _design(params, schema, windows, kernels)
    recording = reading.recording(design.bins)

    with Workers(recording, params["n_jobs"], params["verbose"]) as workers:
        estimate = (fit_best_decay if choose_decay else fit_network)(workers, design, settings)
    fitted = Fitted(
        schema,
        reading.sequence_labels,
        windows,
        reading.max_gap,
        recording,
        estimate.network,
        estimate.log_likelihood,
        estimate.n_iter,
        level,
        polyhedron,
        settings.l1_penalty,
    )
    if (unfinished := ~(estimate.promised <= settings.tol)).any():
        warn(
            f"The fit of node(s) {fitted.schema.name_nodes(unfinished)} did not converge in "
            f"max_iter={settings.max_iter} steps. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    cautions.review(fitted, check_scale=not choose_decay, n_open_ends=reading.n_open_ends)
    return fitted


def without_events(params: dict[str, Any], network: Network) -> Fitted:
    """The record of a model whose parameters are given."""
    n_nodes = network.design.n_nodes
    nodes = np.arange(n_nodes) if params["nodes"] is None else params["nodes"]
    schema = Schema.unfitted(nodes, params["time_col"], params["node_col"], params["sequence_col"])
    none = np.zeros(0)
    events, _ = sort_events(none, none.astype(int), none.astype(int))
    windows = fill_windows(events, none, none)
    max_gap = optional_duration("max_gap", params["max_gap"], schema)
    recording = observe(events, n_nodes, windows, None, Bins())
    level = check_level("confidence_level", params["confidence_level"])
    return Fitted(
        schema, None, windows, max_gap, recording, network, np.nan, 0, level, "exact", 0.0
    )


def _check_decay(decay: Any) -> Any:
    """The numeric decay, or None for "auto"."""
    if isinstance(decay, str) and decay == "auto":
        return None
    check_unitless("decay", decay)
    try:
        return check_numbers("decay", decay, above=0)
    except ValueError:
        raise ValueError(
            f'decay must be "auto", a positive number, or a (D, D) array of them; got {decay!r}.'
        ) from None


def _check_mask(mask: Any, n_nodes: int) -> Bools | None:
    if mask is None:
        return None
    given = np.asarray(mask)
    if given.shape != (n_nodes, n_nodes):
        raise ValueError(f"mask must have shape ({n_nodes}, {n_nodes}); got shape {given.shape}.")
    if given.dtype.kind not in "biuf" or not np.isin(given, (0, 1)).all():
        raise ValueError("mask must hold booleans: True where an edge is allowed.")
    return given.astype(bool)


def _design(
    params: dict[str, Any], schema: Schema, windows: Windows, kernels: tuple[PairKernels, ...]
) -> Design:
    n_nodes, baseline = len(schema.nodes), params["baseline"]
    known, bins = None, Bins()
    if isinstance(baseline, PiecewiseBaseline):
        bins = resolve_bins(baseline, schema, np.nanmin(windows.start), np.nanmax(windows.end))
    elif baseline is not None:
        known = check_per_node(
            "baseline", by_label(baseline, "baseline", schema.nodes.tolist()), n_nodes
        )

    population: list[float] = []
    if params["population_decay"] is not None:
        decays = check_numbers("population_decay", params["population_decay"], above=0)
        population = decays.ravel().tolist()
        if decays.ndim > 1 or len(set(population)) < len(population):
            raise ValueError("population_decay must be a number or a list of distinct numbers.")
    mask = _check_mask(by_label(params["mask"], "mask", schema.nodes.tolist()), n_nodes)
    for kernel in kernels:
        if kernel.shared and mask is None and getattr(kernel.profile(0), "decay", 0) in population:
            raise ValueError(
                "population_decay contains the kernel's own decay, so the pooled term is the sum "
                "of the edges and cannot be told from them. Leave that decay out."
            )
    return Design(n_nodes, kernels, known, bins, tuple(population), mask)
