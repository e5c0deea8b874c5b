"""The mixture bet of `_confidence.mixture`, for strong edges into a target with few events.

Among thousands of sources, some rare ones coincide with any burst by chance. Bets that are planned
ahead are charged as if those had caused all of the target's events. The likelihood knows that the
other events need causes too, so its tangents can still show the edge.
"""

from typing import NamedTuple

import numpy as np

from .._confidence.evidence import MOST_STEPS, ROUGH_TOL, Evidence
from .._events.recording import Recording
from .._features.design import Design, Row
from .._fit.likelihood import Likelihood
from .._optimize.newton import UnexplainedEventError
from .._support.typing import Floats, Ints

_SCARCE = 4  # events a parameter; with more, planned bets do better
_MOST_EDGES = 4  # of a target
# Times the slope at which a quadratic likelihood would give the bound. It is steeper toward 0.
_TILTS = (1.0, 2.5, 6.0)


class Tangents(NamedTuple):
    """Each bounds one parameter from below. All are over the row's columns."""

    aims: Ints
    normals: Floats  # (K, P)
    log_wealth: Floats


def find_tangents(
    design: Design,
    recording: Recording,
    target: int,
    row: Row,
    theta: Floats,
    sources: Ints,
    threshold: float,
) -> Tangents:
    """`theta` maximises the likelihood of `row`, and `sources` seem to have an effect."""
    found = Tangents(np.zeros(0, np.int64), np.zeros((0, len(theta))), np.zeros(0))
    n_bins = design.n_baseline
    if not len(sources) or len(row.features) > _SCARCE * len(theta):
        return found
    kept = np.r_[np.arange(n_bins), row.columns.searchsorted(n_bins + sources)]
    few = Row(row.features[:, kept], row.integrals[kept], row.offset, row.columns[kept])
    sparse, full = (Likelihood(design, recording, target, each) for each in (few, row))
    try:
        start = len(row.features) / len(kept) / few.integrals.clip(1e-300)
        best = sparse.at(sparse.maximise(start, ROUGH_TOL, MOST_STEPS))
    except UnexplainedEventError:
        return found

    # The full fit gains from noise, which the mixture does not. An edge must be worth more.
    drop = max(full.at(theta).value - best.value, 0.0) + threshold
    without = (best.intensity[:, None] - few.features * best.theta).clip(1e-300)
    gains = np.log(best.intensity[:, None] / without).sum(axis=0) - best.theta * few.integrals
    edges = n_bins + np.argsort(-gains[n_bins:], kind="stable")[:_MOST_EDGES]
    if not len(edges := edges[gains[edges] > drop]):
        return found

    evidence = Evidence(design, recording, few, sparse, best.theta, len(theta) - n_bins).log_bound
    slopes = np.sqrt(2 * drop) * np.linalg.norm(few.features / best.intensity[:, None], axis=0)
    normals, log_wealth = [], []
    for edge in edges:
        point, axis = theta, np.arange(len(theta)) == kept[edge]
        for tilt in _TILTS:
            point = full.maximise(point, ROUGH_TOL, MOST_STEPS, tilt=-tilt * slopes[edge] * axis)
            there = full.at(point)
            normals.append(full.gradient(there))
            log_wealth.append(evidence - there.value + normals[-1] @ point)
    finite = np.isfinite(log_wealth) & np.isfinite(normals).all(axis=1)
    found = Tangents(np.repeat(kept[edges], len(_TILTS)), np.array(normals), np.array(log_wealth))
    return Tangents._make(each[finite] for each in found)
