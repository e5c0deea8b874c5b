"""Forecasts of periods whose law can be computed."""

from functools import partial

import numpy as np
from scipy import stats

from .._features.network import Network
from .._features.outlook import Outlook
from .._support.typing import Floats, Ints
from . import inversion
from .cascades import Cascades, Complexes
from .periods import Stretches

_LENGTH_RATIO = 4.0  # stretches that differ by less share their cells


class Forecasts:
    """Of a batch of periods. `expected` is (periods, D), and holds with a dispersion too."""

    def __init__(self, network: Network, outlook: Outlook, stretches: Stretches) -> None:
        self._network, lengths = network, stretches.spans.lengths
        n_periods, n_nodes = stretches.period[-1] + 1, network.design.n_nodes
        outlook.advance(stretches.spans.sequence, stretches.known)
        self._parts: list[tuple[Cascades, Floats]] = []
        self.expected = np.zeros((n_periods, n_nodes))
        scale = np.floor(np.log(lengths.max() / lengths) / np.log(_LENGTH_RATIO))
        for alike in (stretches.take(scale == each) for each in np.unique(scale)):
            cascades = Cascades(network, float(alike.spans.lengths.max()))
            seeds = np.zeros((n_periods, cascades.n_cells * n_nodes))
            np.add.at(seeds, alike.period, cascades.seeds(outlook, alike).reshape(-1, len(seeds.T)))
            self._parts.append((cascades, seeds))
            self.expected += seeds @ cascades.means.reshape(-1, n_nodes)

    def tails(self, node: int, periods: Ints, counts: Ints) -> tuple[Floats, Floats]:
        """The chance of at most, and at least, each count. With a dispersion, of single steps."""
        means, dispersion = self.expected[periods, node], self._network.dispersion
        if dispersion is None or not dispersion.any():
            return inversion.tails(partial(self._log_transform, node, periods), counts, means)
        phi = dispersion[node]
        law = stats.nbinom(1 / phi, 1 / (1 + phi * means)) if phi else stats.poisson(means)
        return law.cdf(counts), law.sf(counts - 1)

    def _log_transform(
        self, node: int, periods: Ints, rows: Ints, less_one: Complexes
    ) -> Complexes:
        total = np.zeros((len(rows), len(less_one)), dtype=complex)
        for cascades, seeds in self._parts:
            if (own := seeds[periods[rows]]).any():
                values = cascades.transform(node, less_one).reshape(-1, len(less_one))
                total += (own @ values.view(float)).view(complex)
        return total
