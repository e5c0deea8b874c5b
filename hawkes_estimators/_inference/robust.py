"""What robust intervals need of the whole model: its clusters, and how each pulls on the kernel."""

from functools import partial

import numpy as np

from .._events.clusters import Clusters, find_clusters
from .._events.recording import Recording
from .._fit.by_cluster import parts_at
from .._fit.profile import Ends
from .._lags.profiles import Profile
from .._model.contrasts import Contrasts
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._support.typing import Floats
from .fitted_kernels import Allowance
from .rows import Target

# A share of the effect that falls inside the recording, so that a heavy tail has a reach too.
_WITHIN_REACH = 0.8


def clusters_of(fitted: Fitted) -> Clusters:
    recording = fitted.recording
    longest = recording.sequence_exposures().max()
    profiles = fitted.design.edge_profiles + fitted.design.population_profiles
    clusters = find_clusters(recording, max(_reach(each, longest) for each in profiles))
    counted = np.flatnonzero(recording.counted)
    ends = counted[[0, -1]] if len(counted) else counted
    if len(set(clusters.at(recording.sequences[ends], recording.times[ends]).tolist())) < 2:
        kind = "sequence" if clusters.by_sequence else "block of time"
        raise ValueError(
            'method="robust" compares independent parts of the recording, and there are too few: '
            f'all events lie in one {kind}. Use method="concentration", or record more.'
        )
    return clusters


def _reach(profile: Profile, longest: float) -> float:
    inside = 1 - float(profile.distribution.sf(np.array(longest)))
    return float(np.fmin(profile.distribution.isf(np.array(1 - _WITHIN_REACH * inside)), longest))


def with_kernel_moves(
    workers: Workers,
    fitted: Fitted,
    clusters: Clusters,
    wanted: Contrasts,
    allowed: dict[int, Allowance],
    targets: list[Target],
) -> list[Target]:
    """A fitted kernel's own error joins the sandwich. Its rivals, where the peak is not quadratic,
    fall short of it by less, as much as the likelihood overstates its precision.
    """
    moves, changed = _knob_moves(workers, fitted, clusters, allowed), []
    for target in targets:
        ends, own = allowed[target.node].ends, moves[target.node]
        if ends and target.drop is None:
            slopes = _contrast_slopes(fitted, wanted, target.node, ends)
            target = target._replace(kernel_moves=own.T @ slopes)
        elif target.drop:
            target = target._replace(drop=target.drop / _inflation(ends, own))
        changed.append(target)
    return changed


def kernel_inflation(
    workers: Workers, fitted: Fitted, clusters: Clusters, allowed: dict[int, Allowance]
) -> dict[int, float]:
    """For each node: how many times the likelihood understates its fitted kernel's variance."""
    moves = _knob_moves(workers, fitted, clusters, allowed)
    return {node: _inflation(each.ends, moves[node]) for node, each in allowed.items()}


def _inflation(ends: tuple[Ends, ...], moves: Floats) -> float:
    """Along the worst direction, and at least 1."""
    scaled = moves * np.sqrt([[each.bend] for each in ends]) if ends else np.zeros((1, 1))
    return max(float(np.linalg.norm(scaled, 2)) ** 2, 1.0)


def _knob_moves(
    workers: Workers, fitted: Fitted, clusters: Clusters, allowed: dict[int, Allowance]
) -> dict[int, Floats]:
    """For each node, (axes, G): how far leaving out each cluster moves the fitted kernel along each
    of its `ends`, in units of the move to an end.

    That is the cluster's slope in the profile log-likelihood, over the curvature of the others.
    """
    by_node = fitted.search is not None and fitted.search.by_node
    owners = {node: node if by_node else -1 for node in allowed}
    known = {
        owner: fitted.allowances.get(("moves", owner), np.zeros((0, clusters.size)))
        for owner in owners.values()
    }
    missing = {owners[n]: a.ends for n, a in allowed.items() if len(a.ends) > len(known[owners[n]])}
    for owner, ends in missing.items():
        nodes = [owner] if by_node else range(fitted.design.n_nodes)
        task = partial(_slopes, clusters, fitted.network.dispersion, ends)
        found = workers.map(task, workers.split(list(enumerate(nodes))), "slopes", counted=False)
        slopes, counts = (np.sum(each, axis=0) for each in zip(*found, strict=True))
        shares = counts / max(counts.sum(), 1)
        slopes -= slopes.sum(axis=1, keepdims=True) * shares
        bends = np.outer([each.bend for each in ends], np.maximum(1 - shares, 1 / clusters.size))
        known[owner] = fitted.allowances["moves", owner] = slopes / bends
    return {node: known[owner] for node, owner in owners.items()}


def _slopes(
    clusters: Clusters,
    dispersion: Floats | None,
    ends: tuple[Ends, ...],
    recording: Recording,
    job: list[tuple[int, int]],
) -> list[tuple[Floats, Floats]]:
    """For each row of the estimates and its node: the slopes, (axes, G), and the events, (G,)."""
    slopes, counts = (
        np.zeros((len(job), len(ends), clusters.size)),
        np.zeros((len(job), clusters.size)),
    )
    for axis, (below, above, _) in enumerate(ends):
        for sign, (design, theta, *_) in (-1, below), (1, above):
            thetas = {node: theta[row, design.free_columns(node)] for row, node in job}
            every = parts_at(design, recording, clusters, thetas, dispersion)
            for k, (parts, own) in enumerate(zip(every, thetas.values(), strict=True)):
                slopes[k, axis] += sign * parts.log_likelihoods(own) / 2
                counts[k] = np.diff(parts.first)
    return list(zip(slopes, counts, strict=True))


def _contrast_slopes(
    fitted: Fitted, wanted: Contrasts, node: int, ends: tuple[Ends, ...]
) -> Floats:
    """(axes, Q): how the node's estimates follow the kernel along each axis."""
    row, columns = (
        0 if fitted.search and fitted.search.by_node else node,
        fitted.design.free_columns(node),
    )
    values = [
        [wanted.on_free_columns(end.design, node) @ end.theta[row, columns] for end in each[:2]]
        for each in ends
    ]
    return np.diff(values, axis=1)[:, 0] / 2
