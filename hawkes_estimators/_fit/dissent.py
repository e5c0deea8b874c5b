"""Find the nodes that call for another kernel than the rest.

A shared kernel is fitted to all nodes, so one that it does not describe biases the others' rows.
Each node's log-likelihood has a slope at the fitted kernel. Under the model that is noise, whose
variance is the node's own curvature; this is the score test of one node against all the others.
"""

import numpy as np
from scipy import stats

from .._support.typing import Floats
from .profile import Profile

_FALSE_ALARM = 1e-3  # the chance of naming any node when all do share a kernel
# A coefficient that is only noise adds about 4 d**2 to the variance, for kernels a distance d
# apart, but nothing to the curvature. A weak node's curvature is noisy itself, so each node is
# given some more of them.
_NOISE_AN_EFFECT, _SPARE_EFFECTS = 4.0, 10


def find_dissenters(profile: Profile) -> list[int]:
    """The most glaring is set aside before the rest are compared again."""
    slopes, variances = [], []
    for (_, below), (_, above) in profile.probes:
        if below and above and np.isfinite(below.log_likelihood + above.log_likelihood):
            low, here, high = (each.node_likelihoods for each in (below, profile.best, above))
            distance = max(profile.distance(each.design) for each in (below, above))
            noise = _NOISE_AN_EFFECT * distance**2 * (profile.n_effects + _SPARE_EFFECTS)
            slopes.append((high - low) / 2)
            variances.append(np.maximum(2 * here - low - high, 0.0) + noise + 1e-6)
    return _outliers(np.array(slopes), np.array(variances)) if slopes else []


def _outliers(slopes: Floats, variances: Floats) -> list[int]:
    """Both are (axes, nodes)."""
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
