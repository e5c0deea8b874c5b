"""Each cluster's part in a node's log-likelihood."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._events.clusters import Clusters
from .._events.recording import Recording
from .._features.clipping import make_clipper
from .._features.design import Design, Row
from .._features.steps import log1p_ratio, read_steps
from .._support.typing import Floats, Ints
from .negative_binomial import with_dispersion


class Parts(NamedTuple):
    """For G clusters, over the node's P free columns."""

    row: Row
    first: Ints  # (G + 1,): of each cluster's events in the row
    exposures: Floats  # (G, P): the features' integrals, in which noisy steps count for less
    costs: Floats  # (G, P): the gradient of the compensator
    compensators: Floats  # (G,)

    def log_likelihoods(self, theta: Floats) -> Floats:
        """(G,), up to terms that depend only on the counts and the dispersion."""
        rates = self.row.offset + self.row.features @ theta
        logs = np.log(np.maximum(rates, 1e-300) / (1 + self.row.dispersion * rates))
        return np.diff(np.r_[0.0, np.cumsum(logs)][self.first]) - self.compensators


def parts_at(
    design: Design,
    recording: Recording,
    clusters: Clusters,
    thetas: dict[int, Floats],
    dispersion: Floats | None,
) -> Iterator[Parts]:
    """For each node in turn, at its `theta`. `dispersion`, (D,), is held as it is."""
    key, events, size = None, recording.events, clusters.size
    for node, theta in thetas.items():
        if key != (key := design.group_of(recording, node)):
            spans, blocks = clusters.split(recording.of(node).spans)
            integrals = _padded(design.block_integrals(events, spans, blocks, node), size)
            times = np.bincount(blocks, spans.lengths, size).astype(float)
            clipper = None if design.positive else make_clipper(design, events, spans, node, blocks)
            steps = None if dispersion is None else read_steps(design, recording, node, spans)
        (row,) = design.rows(recording, [node], integrals.sum(axis=0))
        full, costs, lengths = np.zeros(design.n_columns), integrals, times
        full[row.columns] = theta
        if clipper is not None:
            lost, lost_times = (_padded(each, size) for each in clipper.by_block(full, row.offset))
            costs, lengths = integrals - lost, times - lost_times
        compensators = costs @ full + row.offset * lengths
        if steps is not None and dispersion is not None:
            means = row.offset * recording.step + steps.features @ full
            excess, middles = dispersion[node] * means, (steps.spans.start + steps.spans.end) / 2
            block = clusters.at(steps.spans.sequence, middles)
            by_run = steps.n_steps * means * log1p_ratio(excess)
            compensators = np.bincount(block, by_run, size).astype(float)
            weights, edges = steps.n_steps / (1 + excess), np.searchsorted(block, range(size + 1))
            runs = map(slice, edges[:-1], edges[1:])
            costs = np.array([weights[run] @ steps.features[run] for run in runs]) * (integrals > 0)
            row = with_dispersion(row, theta, steps, recording.step, dispersion[node])
        own = recording.counted_on(node)
        ends = own.searchsorted(
            events.locate(clusters.cuts.sequences, clusters.cuts.times, after=True)
        )
        first = np.r_[0, ends, len(own)]
        exposures = integrals if steps is None else costs
        yield Parts(row, first, exposures[:, row.columns], costs[:, row.columns], compensators)


def _padded(values: Floats, size: int) -> Floats:
    """With zeros for the last clusters, in which the node was not observed."""
    return np.concatenate([values, np.zeros((size - len(values), *values.shape[1:]))])
