"""The rows of a summary for the fitted parameters of the kernels, marks and dispersions."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._confidence.asymptotic import quantile
from .._events.clusters import Clusters, effective_size
from .._events.recording import Recording
from .._features.design import Design
from .._fit.dispersion_limits import dispersion_inflation, dispersion_interval
from .._fit.knobs import Knob, component_of
from .._fit.limits import find_limits
from .._fit.negative_binomial import each_counts
from .._fit.nodes import fit_alone, fit_complete_history, fit_network
from .._fit.profile import Profile, Search
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._support.typing import Floats, Ints
from .fitted_kernels import allowances, network_profile
from .intervals import Request
from .robust import clusters_of, kernel_inflation


class Record(NamedTuple):
    """A row of a summary that has no source."""

    target: Any  # a label, or None for what all nodes share
    term: str
    estimate: float
    lower: float
    upper: float


def require_search(fitted: Fitted) -> None:
    if fitted.outdated:
        raise ValueError(
            "This model was stored by an earlier release, which did not record what it searched "
            "for, so its shapes have no intervals. Fit it again, or use shapes=False."
        )


def shape_records(workers: Workers, fitted: Fitted, nodes: Ints, request: Request) -> list[Record]:
    """Shapes that all nodes share are one row, and so is each target's own decay."""
    search, design, penalised = fitted.search, fitted.design, bool(fitted.l1_penalty)
    if search is None:
        return []
    if penalised:  # its leads were in another objective than the likelihood
        search = search._replace(leads=np.zeros_like(search.leads))
    if search.by_node:
        eps = request.eps / (design.n_nodes if request.simultaneous == "network" else 1)
        widen = _widening(workers, fitted, nodes, request, eps)
        jobs = workers.split([(node, fitted.theta[[node]], widen[node]) for node in nodes.tolist()])
        found = workers.map(partial(_by_node, design, search, penalised, eps), jobs, "decays")
        return [
            record._replace(target=label)
            for label, record in zip(fitted.schema.nodes[nodes], found, strict=True)
        ]

    fit, profile = (
        partial(fit_network, workers, counted=False),
        network_profile(workers, fitted, search),
    )
    eps = request.eps / (1 if request.simultaneous == "none" else len(profile.centre))
    (factor,) = _widening(workers, fitted, nodes[:1], request, eps).values()
    limits = find_limits(profile, fit, eps, factor)
    if search.selection_error:  # a profile that is steeper than a parabola would hide that bias
        least = -special.ndtri(eps / 2) * search.selection_error
        limits[:, 0] = np.minimum(limits[:, 0], profile.centre - least)
        limits[:, 1] = np.maximum(limits[:, 1], profile.centre + least)
    return _records(design, profile, 0, limits)


def _widening(
    workers: Workers, fitted: Fitted, nodes: Ints, request: Request, eps: float
) -> dict[int, float]:
    """For each node's kernel: the factor on the drop in log-likelihood that is allowed."""
    rates = dict.fromkeys(nodes.tolist(), request.eps)
    if request.method != "robust":
        return dict.fromkeys(rates, 1.0)
    allowed, clusters = allowances(workers, fitted, rates, request.eps, False), clusters_of(fitted)
    found = kernel_inflation(workers, fitted, clusters, allowed)
    return {node: each * _student(fitted.recording, clusters, eps) for node, each in found.items()}


def _student(recording: Recording, clusters: Clusters, eps: float) -> float:
    """The square of Student's quantile over the normal one, for clusters sized by their events."""
    times, _, sequences, _ = recording.events.take(recording.counted)
    dof = effective_size(np.bincount(clusters.at(sequences, times)).astype(float)) - 1
    student, normal = quantile(np.array([max(float(dof), 1.0), np.inf]), eps / 2)
    return float(student / normal) ** 2


def dispersion_records(
    workers: Workers, fitted: Fitted, nodes: Ints, request: Request
) -> list[Record]:
    """Each is a row of its own. The kernel is held, since the dispersion hardly depends on it."""
    design = fitted.design
    if design.dispersion is None or not np.isnan(design.dispersion).any():
        return []
    eps = request.eps / (design.n_nodes if request.simultaneous == "network" else 1)
    clusters = clusters_of(fitted) if request.method == "robust" else None
    jobs = workers.split(nodes.tolist())
    found = workers.map(partial(_dispersions, design, clusters, eps), jobs, "dispersions")
    values = np.asarray(fitted.network.dispersion)[nodes].tolist()
    return [
        Record(label, "dispersion", value, min(low, value), max(high, value))
        for label, value, (low, high) in zip(fitted.schema.nodes[nodes], values, found, strict=True)
    ]


def _dispersions(
    design: Design,
    clusters: Clusters | None,
    eps: float,
    recording: Recording,
    job: list[int],
) -> list[tuple[float, float]]:
    found = []
    for node in job:
        trusted, theta = fit_complete_history(recording, node, design)
        (counts,), drop = each_counts(design, trusted, [node]), special.ndtri(eps / 2) ** 2 / 2
        if clusters is not None:
            drop *= dispersion_inflation(counts, theta, clusters) * _student(
                recording, clusters, eps
            )
        found.append(dispersion_interval(counts, theta, drop))
    return found


def _by_node(
    design: Design,
    search: Search,
    penalised: bool,
    eps: float,
    recording: Recording,
    job: list[tuple[int, Floats, float]],
) -> list[Record]:
    records = []
    for node, theta, widen in job:
        fit = partial(fit_alone, recording, node)
        profile = Profile(recording, design, search, np.array([node]), fit, theta, penalised)
        records += _records(design, profile, node, find_limits(profile, fit, eps, widen))
    return records


def _records(design: Design, profile: Profile, node: int, limits: Floats) -> list[Record]:
    """In the user's units, where rounding must not put an estimate outside its interval."""
    knobs = profile.knobs
    lower, upper = (knobs.values_at(each) for each in limits.T)
    return [
        Record(None, _term(design, knob), value, min(low, value), max(high, value))
        for knob, value, low, high in zip(
            knobs.knobs, knobs.values_of(design, node), lower, upper, strict=True
        )
    ]


def _term(design: Design, knob: Knob) -> str:
    """In a list of kernels, numbered like the kernel's coefficients."""
    if knob.kernel < 0 or len(design.kernels) == 1:
        return knob.name
    return f"{knob.name}_kernel{component_of(design, knob.kernel)}"
