"""The rows of a summary for the fitted parameters of the kernels and the marks."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.design import Design
from .._fit.knobs import Knob, component_of
from .._fit.limits import find_limits
from .._fit.nodes import fit_alone, fit_network
from .._fit.profile import Profile, Search
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._support.typing import Floats, Ints
from .intervals import Request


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
        jobs = workers.split([(node, fitted.theta[[node]]) for node in nodes.tolist()])
        found = workers.map(partial(_by_node, design, search, penalised, eps), jobs, "decays")
        return [
            record._replace(target=label)
            for label, record in zip(fitted.schema.nodes[nodes], found, strict=True)
        ]

    fit, everyone = partial(fit_network, workers, counted=False), np.arange(design.n_nodes)
    profile = Profile(fitted.recording, design, search, everyone, fit, fitted.theta, penalised)
    eps = request.eps / (1 if request.simultaneous == "none" else len(profile.centre))
    return _records(design, profile, 0, find_limits(profile, fit, eps))


def _by_node(
    design: Design,
    search: Search,
    penalised: bool,
    eps: float,
    recording: Recording,
    job: list[tuple[int, Floats]],
) -> list[Record]:
    records = []
    for node, theta in job:
        fit = partial(fit_alone, recording, node)
        profile = Profile(recording, design, search, np.array([node]), fit, theta, penalised)
        records += _records(design, profile, node, find_limits(profile, fit, eps))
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
