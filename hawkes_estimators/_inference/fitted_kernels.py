"""What each node's intervals must allow for, when its kernel was chosen from the same events."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._diagnostics.findings import Finding
from .._diagnostics.time_scale import unidentified, unshared_kernel
from .._events.recording import Recording
from .._features.design import Design
from .._fit.dissent import find_dissenters
from .._fit.nodes import fit_alone, fit_network
from .._fit.plausible import Rival, find_rivals, find_shifts
from .._fit.profile import Ends, Profile, Search
from .._fit.selection import LENIENT, STRICT, Selection
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._support.typing import Floats, Ints

_USUAL_EPS = 0.05  # lower levels use its kernels, so that one search serves them all


class Allowance(NamedTuple):
    """Either shifts or rivals. Arrays have a row for each node whose likelihood was profiled."""

    shifts: Floats | None = None  # (S, nodes, P)
    rivals: tuple[Rival, ...] = ()
    loose: tuple[float, float] | None = None
    dissenters: tuple[int, ...] = ()  # nodes that call for another kernel than the rest
    ends: tuple[Ends, ...] = ()  # for robust intervals; `of` leaves them whole

    def of(self, row: int, columns: Ints) -> "Allowance":
        """For one node, over its free columns."""
        rivals = (
            each._replace(
                theta=each.theta[row, columns],
                shift=None if each.shift is None else each.shift[row, columns],
            )
            for each in self.rivals
        )
        shifts = None if self.shifts is None else self.shifts[:, row, columns]
        return self._replace(shifts=shifts, rivals=tuple(rivals))


def allowances(
    workers: Workers, fitted: Fitted, eps: dict[int, float], network_eps: float, moving: bool
) -> dict[int, Allowance]:
    """For each node in `eps`, which holds its error rate. Contrasts that are `moving` with the
    kernel need the rivals listed even where all are alike.
    """
    search, known, design = fitted.search, fitted.allowances, fitted.design
    if search is None:
        stored = Allowance(fitted.shifts)
        return {node: stored.of(node, design.free_columns(node)) for node in eps}

    penalised = bool(fitted.l1_penalty)
    keys = {
        node: (
            node if search.by_node else -1,
            _rounded(own if search.by_node else network_eps),
            moving,
        )
        for node, own in eps.items()
    }
    missing = [key for key in dict.fromkeys(keys.values()) if key not in known]
    if search.by_node:
        jobs = workers.split([(key, fitted.theta[[key[0]]]) for key in missing])
        found = workers.map(partial(_by_node, design, search, penalised), jobs, "plausible decays")
        known.update(zip(missing, found, strict=True))
    elif missing:
        profile = network_profile(workers, fitted, search)
        found_for_all = _allowance(profile, *missing[0][1:])
        dissenters = find_dissenters(fitted.recording, profile, search, penalised)
        known[missing[0]] = found_for_all._replace(dissenters=dissenters)
    return {
        node: known[key].of(0 if search.by_node else node, design.free_columns(node))
        for node, key in keys.items()
    }


def network_profile(workers: Workers, fitted: Fitted, search: Search) -> Profile:
    """About the kernel that all nodes share."""
    design, fit = fitted.design, partial(fit_network, workers, counted=False)
    nodes, selection = np.arange(design.n_nodes), None
    if search.selection_error is not None:
        selection = Selection(workers, design, LENIENT if search.lenient else STRICT, False)
    known = fitted.theta, bool(fitted.l1_penalty), selection
    return Profile(fitted.recording, design, search, nodes, fit, *known)


def _rounded(eps: float) -> float:
    return min(float(f"{eps:.6g}"), _USUAL_EPS)


def _by_node(
    design: Design,
    search: Search,
    penalised: bool,
    recording: Recording,
    job: list[tuple[tuple[int, float, bool], Floats]],
) -> list[Allowance]:
    found = []
    for (node, eps, moving), theta in job:
        fit = partial(fit_alone, recording, node)
        profile = Profile(recording, design, search, np.array([node]), fit, theta, penalised)
        found.append(_allowance(profile, eps, moving))
    return found


def _allowance(profile: Profile, eps: float, moving: bool) -> Allowance:
    if (shifts := find_shifts(profile)) is not None and not moving:
        return Allowance(shifts, ends=profile.ends)
    listed, loose = find_rivals(profile, eps)
    return Allowance(None, tuple(listed), loose, ends=profile.ends)


def kernel_findings(
    fitted: Fitted, allowed: dict[int, Allowance], moving: bool = False
) -> tuple[Finding | None, Finding | None]:
    """That nodes call for different kernels, and that the time scale is not identified."""
    dissenters = next((each.dissenters for each in allowed.values()), ())
    loose = {node: each.loose for node, each in allowed.items() if each.loose}
    return unshared_kernel(fitted, dissenters), unidentified(fitted, loose, at_lags=moving)
