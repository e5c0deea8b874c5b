"""From the estimator's parameters and the user's table to a finished fit."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._events.from_table import Reading, optional_duration, read_recording
from .._events.observed import read_observed
from .._events.recording import fill_windows, observe, sort_events
from .._events.terms import has_terms, read_timeline
from .._features.design import Design
from .._features.marks import MarkLaw, check_exponents
from .._features.network import Network
from .._features.pair_kernels import list_kernels, resolve_kernels
from .._fit.decay import fit_best_decay, fit_decay_by_node
from .._fit.negative_binomial import fitted_dispersions
from .._fit.nodes import Estimate, RangeEnd, Settings, fit_network
from .._fit.profile import Search
from .._fit.shapes import fit_shapes
from .._input import Schema, Table
from .._input.labels import label_array
from .._parallel.workers import Workers
from .._simulation.known import known_network, read_dispersion, with_marks
from .._support.checks import (
    check_choice,
    check_count,
    check_flag,
    check_level,
    check_number,
    check_numbers,
    check_per_node,
    check_unitless,
    check_workers,
)
from .._support.labelled import by_label
from .._support.typing import Bools, Floats
from .._support.warn import warn
from ..kernels import Exponential, _Kernel
from .scores import count_terms
from .state import Fitted

POLYHEDRA = ("exact", "taylor", "taylor-paper")


class Remarks(NamedTuple):
    """What a fit saw on its way that the model does not keep, for the diagnostics."""

    table: Table
    kernel_searched: bool
    decay_given: bool  # as anything but "auto"
    range_ends: tuple[RangeEnd, ...]
    n_open_ends: int  # sequences that end at their last event, for want of an end_time


def fit(params: dict[str, Any], X: Any, start_time: Any, end_time: Any) -> tuple[Fitted, Remarks]:
    level = check_level("confidence_level", params["confidence_level"])
    polyhedron = check_choice("polyhedron", params["polyhedron"], POLYHEDRA)
    settings = Settings(
        check_number("tol", params["tol"], above=0),
        check_count("max_iter", params["max_iter"]),
        check_number("l1_penalty", params["l1_penalty"]),
    )
    _check_combination(params)
    check_workers(params["n_jobs"], params["verbose"])

    reading = read_recording(X, params | {"start_time": start_time, "end_time": end_time})
    schema, kernels = reading.schema, _kernels(params, reading.schema)
    design = _design(params, reading)
    recording = reading.recording(design.timeline)
    with Workers(recording, params["n_jobs"], params["verbose"]) as workers:
        estimate = _estimate(workers, params, design, kernels, settings)
        dispersion = _dispersions(workers, estimate)
    search = None
    if estimate.leads is not None:
        by_node = _is(params["decay"], "per-node")
        search = Search(
            copy.deepcopy(kernels),
            _chooses_marks(params),
            by_node,
            estimate.leads,
            estimate.node_likelihoods,
            estimate.node_peaks,
        )
        if selected := estimate.selected:
            search = search._replace(
                node_likelihoods=selected.node_likelihoods,
                selection_error=selected.error,
                lenient=selected.lenient,
            )
    fitted = Fitted(
        schema,
        reading.sequence_labels,
        reading.windows,
        reading.max_gap,
        recording,
        Network(
            estimate.design,
            estimate.theta,
            MarkLaw.seen(reading.events, design.n_nodes),
            dispersion,
        ),
        estimate.log_likelihood + (count_terms(recording).sum() if reading.step else 0.0),
        estimate.n_iter,
        level,
        polyhedron,
        settings.l1_penalty,
        search,
        params["observed"] is not None,
    )
    if (unfinished := ~(estimate.promised <= settings.tol)).any():
        warn(
            f"The fit of node(s) {schema.name_nodes(unfinished)} did not converge in "
            f"max_iter={settings.max_iter} steps. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    searched = any(kernel._automatic for kernel in kernels)
    return fitted, Remarks(
        reading.table,
        searched,
        not _is(params["decay"], "auto"),
        estimate.range_ends,
        reading.n_open_ends,
    )


def without_events(
    params: dict[str, Any], baseline: Any, coef: Any, terms: Any, marks: Any
) -> Fitted:
    """The record of a model whose parameters are given."""
    labels = None if params["nodes"] is None else label_array(params["nodes"], "nodes").tolist()
    bare = Schema(np.zeros(0))
    step = optional_duration("resolution", params["resolution"], bare) or 0.0
    timeline = read_timeline(terms, bare, -np.inf, np.inf, step)
    decay, effect = (
        None if _is(params[k], "auto") else params[k] for k in ("decay", "mark_effect")
    )
    network = known_network(
        baseline,
        coef,
        decay,
        params["kernel"],
        labels,
        timeline,
        params["positive"],
        params["dispersion"],
    )
    network, n_nodes = with_marks(network, marks, effect), network.design.n_nodes
    if (marks is None) != (params["mark_col"] is None):
        raise ValueError("A model with marks needs marks, mark_effect and mark_col.")

    columns = (params[name] for name in ("time_col", "node_col", "sequence_col", "mark_col"))
    schema = Schema.unfitted(np.arange(n_nodes) if labels is None else params["nodes"], *columns)
    none = np.zeros(0)
    events, _ = sort_events(
        none, none.astype(int), none.astype(int), None if marks is None else none
    )
    windows, given = fill_windows(events, none, none), params["observed"] is not None
    observed = read_observed(params["observed"], "observed", schema, step) if given else None
    recording = observe(events, n_nodes, windows, None, timeline, observed)
    max_gap = optional_duration("max_gap", params["max_gap"], schema)
    level = check_level("confidence_level", params["confidence_level"])
    return Fitted(
        schema,
        None,
        windows,
        max_gap,
        recording,
        network,
        np.nan,
        0,
        level,
        "exact",
        0.0,
        None,
        given,
    )


def _is(value: Any, word: str) -> bool:
    return isinstance(value, str) and value == word


def _chooses_marks(params: dict[str, Any]) -> bool:
    return params["mark_col"] is not None and _is(params["mark_effect"], "auto")


def _check_combination(params: dict[str, Any]) -> None:
    signed = not check_flag("positive", params["positive"])
    if params["polyhedron"] != "exact" and (signed or params["resolution"] is not None):
        raise ValueError('positive=False and resolution need polyhedron="exact".')
    if signed and params["l1_penalty"]:
        raise ValueError("positive=False cannot be combined with l1_penalty.")
    if params["mark_col"] is None and not _is(params["mark_effect"], "auto"):
        raise ValueError("mark_effect needs mark_col, the column that holds the marks.")
    kernel = params["kernel"]
    plain = kernel is None or (isinstance(kernel, Exponential) and kernel._automatic)
    if _is(params["decay"], "per-node") and (not plain or _chooses_marks(params)):
        raise ValueError(
            'decay="per-node" cannot be combined with a kernel, or with mark_effect="auto".'
        )


def _kernels(params: dict[str, Any], schema: Schema) -> list[_Kernel]:
    """In the order of the nodes. A decay that is to be chosen is `Exponential("auto")`."""
    decay, kernel, labels = params["decay"], params["kernel"], schema.nodes.tolist()
    if _is(decay, "auto") or _is(decay, "per-node"):
        decay = "auto" if kernel is None else None
    else:
        check_unitless("decay", decay)
        try:
            check_numbers("decay", decay, above=0)
        except ValueError:
            raise ValueError(
                'decay must be "auto", a positive number, a (D, D) array of them, or "per-node"; '
                f"got {decay!r}."
            ) from None
        decay = by_label(decay, "decay", labels)
    return [each._by_label(labels) for each in list_kernels(decay, kernel)]


def _estimate(
    workers: Workers,
    params: dict[str, Any],
    design: Design,
    kernels: list[_Kernel],
    settings: Settings,
) -> Estimate:
    automatic, choose_marks = any(kernel._automatic for kernel in kernels), _chooses_marks(params)
    fixed = [kernel for kernel in kernels if not kernel._automatic]
    if fixed:
        design = replace(design, kernels=resolve_kernels(None, fixed, design.n_nodes))
        _check_pooled_terms(design)
    design.check_supported()
    if _is(params["decay"], "per-node"):
        return fit_decay_by_node(workers, design, settings)
    if automatic and not choose_marks and len(kernels) == 1 and isinstance(kernels[0], Exponential):
        return fit_best_decay(workers, design, settings)
    if automatic or choose_marks:
        return fit_shapes(workers, design, kernels, choose_marks, settings)
    return fit_network(workers, design, settings)


def _dispersions(workers: Workers, estimate: Estimate) -> Floats | None:
    design = estimate.design
    if design.dispersion is None or not np.isnan(design.dispersion).any():
        return design.dispersion
    jobs = workers.split(list(enumerate(estimate.theta)))
    task = partial(fitted_dispersions, design)
    return np.array(workers.map(task, jobs, "dispersions", counted=False))


def check_mask(mask: Any, n_nodes: int) -> Bools | None:
    if mask is None:
        return None
    given = np.asarray(mask)
    if given.shape != (n_nodes, n_nodes):
        raise ValueError(f"mask must have shape ({n_nodes}, {n_nodes}); got shape {given.shape}.")
    if given.dtype.kind not in "biuf" or not np.isin(given, (0, 1)).all():
        raise ValueError("mask must hold booleans: True where an edge is allowed.")
    return given.astype(bool)


def _design(params: dict[str, Any], reading: Reading) -> Design:
    """All but the kernels."""
    schema, windows, baseline = reading.schema, reading.windows, params["baseline"]
    n_nodes, known, terms = len(schema.nodes), None, None
    if has_terms(baseline):
        terms = baseline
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
    mask = check_mask(by_label(params["mask"], "mask", schema.nodes.tolist()), n_nodes)
    timeline = read_timeline(
        terms, schema, np.nanmin(windows.start), np.nanmax(windows.end), reading.step
    )
    effect = None
    if reading.events.marks is not None:
        effect = (
            0.0
            if _chooses_marks(params)
            else check_number("mark_effect", params["mark_effect"], above=-np.inf)
        )
        check_exponents(reading.events.marks, effect)
    dispersion = read_dispersion(params["dispersion"], schema.nodes.tolist(), reading.step)
    positive = bool(params["positive"])
    return Design(
        n_nodes, (), known, timeline, tuple(population), mask, effect, positive, dispersion
    )


def _check_pooled_terms(design: Design) -> None:
    for kernel in design.kernels if design.mask is None else ():
        if kernel.shared and getattr(kernel.profile(0), "decay", 0) in design.population_decay:
            raise ValueError(
                "population_decay contains the kernel's own decay, so the pooled term is the sum "
                "of the edges and cannot be told from them. Leave that decay out."
            )
