"""The bars of a correlogram, and a scale on which their noise is alike."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._jitter.axis import Axis
from .._jitter.correlogram import count_lags
from .._support.compile import compiled
from .._support.typing import Floats, Ints

MS = 1e-3  # seconds
_CELL = 0.1  # bars are whole numbers of cells of about this length
_CENTRE = 0.15  # the half-width of the bar at lag 0, which no synapse reaches
# Bars are narrowest near lag 0, where the fastest synapses are, and wide beyond every effect.
_NARROWEST, _GROWTH, _USUAL, _OUTER = 0.2, 0.1, 0.5, 2.0
EFFECTS_END, _REACH = 6.0, 30.0  # past the longest delay
_LEAST_DELAY = 20.0  # shorter lags get the same bars, as the background needs them
_LEAST_NOISE = 0.6  # with few counts the true noise is less, but a lone pair would look decisive


def reach_of(longest: float) -> float:
    """The longest lag in the correlogram."""
    return max(longest, _LEAST_DELAY) + _REACH


class Bars(NamedTuple):
    """Symmetric about lag 0, on which the middle cell and the middle bar are centred."""

    cell: float
    firsts: Ints  # (N + 1,): each bar's first cell, then the number of cells

    @classmethod
    def of(cls, step: float, longest: float) -> "Bars":
        """`step` is that of the grid, or 0. A cell holds an odd number of its points."""
        cell = step * (2 * np.floor(_CELL / step / 2 + 1e-6) + 1) if step else _CELL
        edges = [max(round(_CENTRE / cell - 0.5), 0) + 0.5]
        while (lag := edges[-1] * cell) < reach_of(longest):
            is_outer = lag > max(longest, _LEAST_DELAY) + EFFECTS_END
            width = _OUTER if is_outer else min(_NARROWEST + _GROWTH * lag, _USUAL)
            edges.append(edges[-1] + max(round(width / cell), 1))
        both = np.r_[-np.array(edges[::-1]), edges]
        return cls(float(cell), np.rint(both - both[0]).astype(np.int64))

    @property
    def n_cells(self) -> int:
        return int(self.firsts[-1])

    @property
    def cell_lags(self) -> Floats:
        return self.cell * (np.arange(self.n_cells, dtype=np.float64) - self.n_cells // 2)

    @property
    def edges(self) -> Floats:
        return self.cell * (self.firsts - self.n_cells / 2)

    @property
    def widths(self) -> Floats:
        return self.cell * np.diff(self.firsts)

    @property
    def lags(self) -> Floats:
        return self.edges[:-1] + self.widths / 2

    def gather(self, by_cell: Floats) -> Floats:
        return np.add.reduceat(by_cell, self.firsts[:-1], axis=-1)

    def scatter(self, by_bar: Floats) -> Floats:
        sizes = np.diff(self.firsts)
        return np.repeat(by_bar / sizes, sizes)

    def count_cells(self, axis: Axis, sources: Floats, targets: Floats) -> Floats:
        cell = self.cell * MS / axis.frame.unit
        return count_lags(sources, targets, -cell * self.n_cells / 2, cell, self.n_cells)

    def count_all(self, axis: Axis, targets: Floats) -> Floats:
        """(D, N): the correlogram of every source with these events."""
        counts = np.zeros((axis.recording.n_nodes, len(self.widths)), dtype=np.int32)
        bar_of = np.repeat(np.arange(len(self.widths)), np.diff(self.firsts))
        cell = self.cell * MS / axis.frame.unit
        first = axis.not_after(targets - cell * self.n_cells / 2)
        _count_all(axis.times, axis.recording.nodes, targets, first, cell, bar_of, counts)
        return counts.astype(float)


class Scale(NamedTuple):
    """Anscombe's square root, less its mean for a flat correlogram, in units of its noise.

    Counts are first divided by `clump`, the size of the clumps in which doubles make them come.
    """

    flat: Floats  # the counts of a flat correlogram
    clump: Floats | float
    centre: Floats
    noise: Floats

    @classmethod
    def of(cls, bars: Bars, counts: Floats, clump: Floats | float) -> "Scale":
        flat = (counts.sum(axis=-1, keepdims=True) + 1) * bars.widths / bars.widths.sum()
        means, _, noises = _moments()
        noise = np.maximum(np.interp(flat / clump, means, noises), _LEAST_NOISE)
        return cls(flat, clump, _mean_root(flat / clump), noise)

    def of_counts(self, counts: Floats) -> Floats:
        return (2 * np.sqrt(counts / self.clump + 3 / 8) - self.centre) / self.noise

    def of_means(self, means: Floats) -> Floats:
        return (_mean_root(np.maximum(means, 0) / self.clump) - self.centre) / self.noise

    def to_means(self, heights: Floats) -> Floats:
        means, roots, _ = _moments()
        root = heights * self.noise + self.centre
        small = np.interp(root, roots, means)
        return self.clump * np.where(root < roots[-1], small, root**2 / 4 - 1 / 8)

    def slopes(self, heights: Floats) -> Floats:
        """Of `to_means`, over one unit of noise upwards."""
        return self.to_means(heights + 0.5) - self.to_means(heights - 0.5)


def _mean_root(means: Floats) -> Floats:
    table, roots, _ = _moments()
    return np.where(means < table[-1], np.interp(means, table, roots), 2 * np.sqrt(means + 1 / 8))


@cache
def _moments() -> tuple[Floats, Floats, Floats]:
    """Poisson means, up to where simple formulas take over, and their root's mean and noise."""
    means, counts = np.linspace(0, 5, 101) ** 2, np.arange(100)
    masses, roots = stats.poisson.pmf(counts, means[:, None]), 2 * np.sqrt(counts + 3 / 8)
    return means, masses @ roots, np.sqrt(np.abs(masses @ roots**2 - (masses @ roots) ** 2))


@compiled
def _count_all(
    times: Floats,
    nodes: Ints,
    targets: Floats,
    first: Ints,
    cell: float,
    bar_of: Ints,
    counts: Ints,
) -> None:
    reach, per_cell, last = cell * len(bar_of) / 2, 1 / cell, len(bar_of) - 1
    for n in range(len(targets)):
        event, time = first[n], targets[n]
        while event < len(times) and times[event] < time - reach:
            event += 1
        while event < len(times) and times[event] < time + reach:
            place = min(np.uint64((time + reach - times[event]) * per_cell), np.uint64(last))
            counts[np.uint64(nodes[event]), np.uint64(bar_of[place])] += 1
            event += 1
