"""The generating function of a node's count in a stretch of time, without inhibition.

Events that the baseline and the history bring are Poisson, and each starts a cascade of its own. So
`log E z**N` is the sum over those events' means of `G - 1`, where `G` is the generating function of
what a cascade adds to the count before the stretch ends. For an event on node `j` of weight `w`,

    G_j = (z if j is counted, else 1) * E exp(w * sum over its children's means of (G - 1)).

`G` depends only on the time that is left. That is cut into cells, numbered back from the end,
within which events are taken to be spread evenly.
"""

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from .._features.network import Network
from .._features.outlook import Outlook
from .._lags.profiles import Profile
from .._simulation.links import Links
from .._support.typing import Floats
from .periods import Stretches

Complexes = NDArray[np.complex128]

N_CELLS = 32
_MARK_BINS = 24  # of equal ratio; each stands at the mean weight of its marks
_FEW_STEPS = 256  # in a cell; with more, their mean is as good as an integral
_NEARLY_CRITICAL = 0.999  # within one cell; a cascade then takes too many generations to sum
_MOST_GENERATIONS = 40_000
_SETTLED = 1e-13
_SURVIVALS = np.r_[1 - 0.1 ** np.arange(2, 7), np.linspace(0.02, 0.98, 25), 0.3 ** np.arange(4, 20)]


class Cascades:
    """For stretches of up to `length`."""

    def __init__(self, network: Network, length: float) -> None:
        self._network, step, n_nodes = network, network.design.timeline.step, network.design.n_nodes
        self.n_cells, self._width = N_CELLS, length / N_CELLS
        if step:
            n_steps = round(length / step)
            each = 1 if n_steps <= 2 * N_CELLS else -(-n_steps // N_CELLS)
            self.n_cells, self._width = -(-n_steps // each), each * step

        # Children's means, by route: its masses over the cells, times its (target, source) matrix.
        links = Links(network)
        masses = np.array([self._masses(each) for each in links.profiles]).reshape(-1, self.n_cells)
        if len(masses) <= self.n_cells:
            matrices = np.zeros((len(masses), n_nodes, n_nodes))
            np.add.at(matrices, (links.profile_of, links.targets, links.sources), links.weights)
        else:
            matrices = np.zeros((self.n_cells, n_nodes, n_nodes))
            by_cell = masses[links.profile_of].T * links.weights
            np.add.at(matrices.transpose(1, 2, 0), (links.targets, links.sources), by_cell.T)
            masses = np.eye(self.n_cells)
        self._by_route, self._matrices = masses, matrices
        self._at_once = np.tensordot(masses[:, 0], matrices, 1)
        self._sizes, self._shares = _mark_bins(network)
        self.means = self._means()

    def seeds(self, outlook: Outlook, stretches: Stretches) -> Floats:
        """(stretches, cells, D): the mean number of events from the baseline and the history."""
        spans, timeline = stretches.spans, self._network.design.timeline
        edges = np.maximum(spans.lengths - self._width * np.arange(self.n_cells + 1)[:, None], 0.0)
        edges[-1] = 0.0
        seeds = np.diff(outlook.left(spans.sequence, stretches.known, edges), axis=0).clip(min=0)
        times = spans.start + edges
        cell, starts, ends = timeline.split(times[1:].ravel(), times[:-1].ravel())
        background = timeline.during(starts, ends).times(self._network.baseline) * (ends - starts)
        for node, amounts in enumerate(background):
            seeds[..., node] += np.bincount(cell, amounts, edges[1:].size).reshape(edges[1:].shape)
        return seeds.transpose(1, 0, 2)

    def transform(self, node: int, less_one: Complexes) -> Complexes:
        """(cells, D, points): `G - 1`, at the points `z = 1 + less_one` of the unit disc."""
        values = np.zeros((self.n_cells, len(self._at_once), len(less_one)), dtype=complex)
        now = values[0]
        for cell in range(self.n_cells):
            later = self._from_later_cells(values, cell)
            for _ in range(_MOST_GENERATIONS):
                exponent = later + (self._at_once.T @ now.view(float)).view(complex)
                before, now = now, np.zeros_like(now)
                for sizes, shares in zip(self._sizes, self._shares, strict=True):
                    now += shares[:, None] * np.expm1(sizes[:, None] * exponent)
                now[node] += less_one * (1 + now[node])
                if (np.abs(now - before).max(axis=0) <= _SETTLED * np.abs(now).max(axis=0)).all():
                    break
            values[cell] = now
        return values

    def _means(self) -> Floats:
        """(cells, D, D): what the cascade of an event on each node adds to each node's count."""
        weights, identity = self._network.mean_weights[:, None], np.eye(len(self._at_once))
        feedback = weights * self._at_once.T
        if np.abs(np.linalg.eigvals(feedback)).max() >= _NEARLY_CRITICAL:
            raise ValueError(
                f"The network is explosive (spectral radius {self._network.spectral_radius:.3g}), "
                "so it rules out no count over so long a period. Shorten every, or refit."
            )
        generations = np.linalg.inv(identity - feedback)
        means = np.zeros((self.n_cells, *identity.shape))
        for cell in range(self.n_cells):
            means[cell] = generations @ (identity + weights * self._from_later_cells(means, cell))
        return means.clip(min=0)

    def _from_later_cells(self, values: np.ndarray, cell: int) -> np.ndarray:
        """For a parent on each node, the sum of `values` over its children in later cells."""
        by_route = np.tensordot(self._by_route[:, cell:0:-1], values[:cell].view(float), 1)
        return np.tensordot(self._matrices, by_route, ([0, 1], [0, 1])).view(values.dtype)

    def _masses(self, profile: Profile) -> Floats:
        """The share of an event's children that fall in its own cell, and in each after it."""
        survival, step = profile.distribution.sf, self._network.design.timeline.step
        edges = self._width * np.arange(self.n_cells + 1)
        if step and (each := round(self._width / step)) <= _FEW_STEPS:
            beyond = survival(edges[:-1, None] + step * np.arange(each)).mean(axis=1)
        else:
            # A heavy tail needs cuts at every scale of the first cell.
            cuts = np.r_[edges, profile.lags_at(_SURVIVALS), self._width * 0.5 ** np.arange(30)]
            cuts = np.unique(cuts[cuts <= edges[-1]])
            (nodes, weights), halves = legendre.leggauss(4), np.diff(cuts) / 2
            parts = survival((cuts[:-1] + halves)[:, None] + np.outer(halves, nodes)) @ weights
            beyond = np.add.reduceat(parts * halves, cuts.searchsorted(edges[:-1])) / self._width
        return np.maximum(-np.diff(beyond, prepend=1.0), 0.0)


def _mark_bins(network: Network) -> tuple[Floats, Floats]:
    """(bins, D): the mean weight of each node's events in each bin, and their share."""
    law, n_nodes = network.mark_law, network.design.n_nodes
    if law is None:
        return np.ones((1, n_nodes)), np.ones((1, n_nodes))
    logs = (network.design.mark_effect or 0.0) * law.values
    bins = np.digitize(logs, np.linspace(logs.min(), logs.max(), _MARK_BINS + 1)[1:-1])
    totals, counts = np.zeros((2, _MARK_BINS, n_nodes))
    for node, own in enumerate(map(slice, law.first, law.stop)):
        totals[:, node] = np.bincount(bins[own], np.exp(logs[own]), _MARK_BINS)
        counts[:, node] = np.bincount(bins[own], minlength=_MARK_BINS)
    used = counts.any(axis=1)
    return (totals / counts.clip(min=1))[used], (counts / counts.sum(axis=0))[used]
