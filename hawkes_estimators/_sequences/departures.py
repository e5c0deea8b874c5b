"""How each sequence departs from a network: the slope of its log-likelihood in each parameter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._events.clusters import Clusters
from .._events.recording import Events, Recording
from .._fit.by_cluster import parts_at
from .._model.scores import least_intensity
from .._model.state import Fitted
from .._support.typing import Floats

# Inhibition takes the intensity to 0, and one event there would outweigh all others.
_LEAST_UNINHIBITED = 0.2
# The most that one event adds to a feature. In sparse data, training may never have seen its like.
_MOST_FROM_ONE = 2.0


class Scales(NamedTuple):
    """Of each parameter's score in the fitted events. Exposure is the integral of its feature."""

    mean: Floats  # per unit of exposure; not 0 for a parameter at its bound
    variance: Floats  # per unit of exposure
    jump: Floats  # what one event typically adds


class _Scores(NamedTuple):
    """For one node's free parameters."""

    totals: Floats  # (sequences, P)
    exposures: Floats  # (sequences, P)
    largest: Floats  # (sequences, P): the most that one event adds to the total
    jumps: Floats  # (events, P), over the square root of each event's dispersion


def fitted_scales(fitted: Fitted) -> Scales:
    by_node = []
    for totals, exposures, _, jumps in _scores(fitted, fitted.recording, len(fitted.windows.start)):
        exposure, squares = exposures.sum(axis=0), (jumps**2).sum(axis=0)
        # Where the target never follows the source no event shows the variance, but it has a bound.
        variance = np.maximum(squares, exposure**2 / max(len(jumps), 0.5))
        per_unit = [_ratio(each, exposure) for each in (totals.sum(axis=0), variance)]
        by_node.append([*per_unit, _ratio(squares, jumps.sum(axis=0))])
    return Scales._make(np.hstack(by_node))


def departures(fitted: Fitted, recording: Recording, size: int, scales: Scales) -> Floats:
    """(size, parameters), in standard errors. Where little was due, one event counts about 1."""
    if not recording.exposure:
        return np.zeros((size, len(scales.mean)))
    by_node = [each[:3] for each in _scores(fitted, recording, size)]
    totals, exposures, largest = map(np.hstack, zip(*by_node, strict=True))
    errors = np.maximum(np.sqrt(scales.variance * exposures), scales.jump)
    errors = np.maximum(errors, largest / _MOST_FROM_ONE)
    return _ratio(totals - scales.mean * exposures, errors)


def parameter_names(fitted: Fitted) -> list[str]:
    design, labels = fitted.design, fitted.schema.nodes.tolist()
    bins = [f"_{b}" for b in range(design.n_baseline)] if design.n_baseline != 1 else [""]
    kernels = [f"_kernel{m}" for m in range(len(design.kernels))] if design.kernels[1:] else [""]
    terms = [
        *((f"baseline{b}", "") for b in bins),
        *((f"coef_{source}", kernel) for source in labels for kernel in kernels),
        *((f"population_{decay:g}", "") for decay in design.population_decay),
    ]
    return [
        f"{terms[column][0]}_on_{target}{terms[column][1]}"
        for node, target in enumerate(labels)
        for column in design.free_columns(node)
    ]


def _scores(fitted: Fitted, recording: Recording, size: int) -> Iterator[_Scores]:
    design, least = fitted.design, least_intensity(fitted)
    last = np.arange(size - 1, dtype=np.int32)
    sequences = Clusters(Events(np.full(len(last), np.inf), last, last), True, size, 0.0)
    thetas = {node: row[design.free_columns(node)] for node, row in enumerate(fitted.theta)}
    parts = parts_at(design, recording, sequences, thetas, fitted.network.dispersion)
    for node, (row, first, _, exposures, _) in enumerate(parts):
        rates = np.maximum(row.offset + row.features @ thetas[node], least[node])
        uninhibited = row.offset + row.features @ thetas[node].clip(min=0)
        rates = np.maximum(rates, _LEAST_UNINHIBITED * uninhibited)
        spread = np.sqrt(1 + row.dispersion * rates)[:, None]
        jumps = row.features / rates[:, None] / spread
        totals, filled = -exposures, np.flatnonzero(np.diff(first))
        added, largest = jumps / spread, np.zeros(totals.shape)
        totals[filled] += np.add.reduceat(added, first[filled])
        largest[filled] = np.maximum.reduceat(added, first[filled])
        yield _Scores(totals, exposures, largest, jumps)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0)
