"""Find the nodes that call for another kernel than the rest.

A shared kernel is fitted to all nodes, so one that it does not describe biases the others' rows.
And a node whose time scale is far from the shared one seems to have no edges.
"""

import numpy as np
from scipy import stats

from .._events.recording import Recording
from .._support.typing import Floats
from .profile import Profile, Search
from .selection import LOOSE_SELECTION, edge_charge

_FALSE_ALARM = 5e-4  # for each of two tests: the chance of naming any node when all share a kernel
_LOOKS = 10  # about how many independent time scales a search tries
_EVENTS_AN_EFFECT = 5  # with fewer, clipping can fit a node's very gaps, and gain almost anything
# A coefficient that is only noise adds about 4 d**2 to the variance, for kernels a distance d
# apart, but nothing to the curvature. A weak node's curvature is noisy itself, so each node is
# given some more of them.
_NOISE_AN_EFFECT, _SPARE_EFFECTS = 4.0, 10
_SELECTED_NOISE = 0.5  # a selected edge may rest on a few events, whose slope is far from normal


def find_dissenters(
    recording: Recording, profile: Profile, search: Search, penalised: bool
) -> tuple[int, ...]:
    """None are named if a penalty, or weak edges, drew the kernel off the peak: many would be."""
    ends = [end.log_likelihood for axis in profile.probes for _, end in axis if end]
    off_peak = penalised and max(ends, default=np.inf) > profile.best.log_likelihood
    if off_peak or recording.n_nodes == 1 or (search.selection_error or 0.0) > LOOSE_SELECTION:
        return ()
    assert search.node_peaks is not None
    best = search if profile.selection else profile.best
    gains = search.node_peaks - best.node_likelihoods
    return tuple(sorted({*_pulling(profile), *_better_elsewhere(recording, profile, gains)}))


def _better_elsewhere(recording: Recording, profile: Profile, gains: Floats) -> list[int]:
    """The nodes that gain more under some other kernel than their coefficients could by chance.

    Twice that gain is at most chi-squared. A coefficient adds a degree of freedom half of the time;
    or, if it is signed and so can also fit the shortest gaps, two.
    """
    design, found = profile.best.design, []
    limit = _FALSE_ALARM / (_LOOKS * design.n_nodes)
    if profile.selection is not None:  # which has charged for each edge, but may have missed one
        return np.flatnonzero(gains > edge_charge(design) - np.log(limit)).tolist()
    for node in np.flatnonzero(gains > -np.log(limit) / 2).tolist():
        size = len(design.free_columns(node)) - design.n_baseline
        degrees = np.arange(size + 1)
        chances = stats.binom.pmf(degrees, size, 0.5)
        if not design.positive:
            if len(recording.of(node).counted_on(node)) < _EVENTS_AN_EFFECT * size:
                continue
            degrees = np.full(size + 1, 2 * size)
        if chances @ stats.chi2.sf(2 * gains[node], degrees + len(profile.centre)) < limit:
            found.append(node)
    return found


def _pulling(profile: Profile) -> list[int]:
    """The score test of each node against all the others. Under the model the slope of a node's
    log-likelihood at the fitted kernel is noise, whose variance is its curvature.
    """
    slopes, variances = [], []
    for (_, below), (_, above) in profile.probes:
        if below and above and np.isfinite(below.log_likelihood + above.log_likelihood):
            low, here, high = (each.node_likelihoods for each in (below, profile.best, above))
            distance = max(profile.distance(each.design) for each in (below, above))
            noise = _NOISE_AN_EFFECT * distance**2 * (profile.n_effects + _SPARE_EFFECTS)
            noise += _SELECTED_NOISE * (profile.selection is not None)
            slopes.append((high - low) / 2)
            variances.append(np.maximum(2 * here - low - high, 0.0) + noise + 1e-6)
    return _outliers(np.array(slopes), np.array(variances)) if slopes else []


def _outliers(slopes: Floats, variances: Floats) -> list[int]:
    """Both are (axes, nodes). The most glaring is set aside before the rest are compared again."""
    limit = stats.chi2.isf(_FALSE_ALARM / slopes.shape[1], len(slopes))
    nodes, found = np.arange(slopes.shape[1]), []
    while len(nodes) > 1:
        slope, variance = slopes[:, nodes], variances[:, nodes]
        share = variance / variance.sum(axis=1, keepdims=True)
        excess = slope - share * slope.sum(axis=1, keepdims=True)
        scores = (excess**2 / (variance * np.maximum(1 - share, 1e-12))).sum(axis=0)
        if scores.max() <= limit:
            break
        # Two nodes have one score between them, so neither is the odd one out.
        worst = scores >= scores.max() * (1 - 1e-6)
        found += nodes[worst].tolist()
        nodes = nodes[~worst]
    return found
