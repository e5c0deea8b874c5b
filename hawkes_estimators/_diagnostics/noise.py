"""A rough standard error for every edge, from counts alone, for checks that cannot afford more.

An absent edge from `j` to `i` has a score of variance `count[j] * energy / rate[i]`, where `energy`
is the integral of the squared kernel. The estimate's standard error is one over the root of that.
"""

import numpy as np

from .._model.state import Fitted
from .._support.typing import Floats

_CLEAR_ERRORS = 3.0  # standard errors: noise reaches it in about one edge in 700


def node_counts(fitted: Fitted) -> tuple[Floats, Floats]:
    """Each node's number of events, and its mean rate while it was observed."""
    recording, n_nodes = fitted.recording, fitted.design.n_nodes
    counts = np.bincount(recording.nodes, recording.counted, n_nodes).astype(float)
    exposures = np.array([recording.of(node).exposure for node in range(n_nodes)])
    return counts, counts / np.where(exposures > 0, exposures, np.inf)


def score_errors(fitted: Fitted) -> Floats:
    """(D, D): in units of the log-likelihood's slope, which are those of `l1_penalty`."""
    counts, rates = node_counts(fitted)
    return np.sqrt(counts / (np.where(rates > 0, rates, np.inf)[:, None] * _duration(fitted)))


def clear_effects(fitted: Fitted, duration: float | None = None) -> Floats:
    """(D, D): the expected direct children of an event, or 0 where they are within the noise of
    a count over the `duration` after it.
    """
    counts, rates = node_counts(fitted)
    children = fitted.network.offspring
    by_chance = counts * rates[:, None] * (duration or _duration(fitted))
    return children * (np.abs(children) * counts > _CLEAR_ERRORS * np.sqrt(1 + by_chance))


def _duration(fitted: Fitted) -> float:
    """Of a flat kernel with the same noise; on a grid none is shorter than a step."""
    energy = np.median([profile.energy for profile in fitted.design.edge_profiles])
    return max(float(1 / energy), fitted.recording.step)
