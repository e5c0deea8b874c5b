"""The terms of a baseline, on the internal clock."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._support.typing import Floats, Ints
from .grid import NEAR, round_up

_MAX_SPANS = 20_000_000


@dataclass(frozen=True, eq=False)
class Bins:
    """Bins in internal time. The default is one bin.

    Each bin has its own column, unless `values` gives the covariates that hold in it.
    """

    breaks: Floats = field(default_factory=lambda: np.zeros(0))  # interior ones only
    period: float | None = None
    phase: float = 0.0  # how far into a period internal time 0 is
    values: Floats | None = None  # (bins, covariates)

    def __len__(self) -> int:
        return len(self.breaks) + 1

    @property
    def n_columns(self) -> int:
        return len(self) if self.values is None else self.values.shape[1]

    def at(self, times: Floats) -> Ints:
        """A bin is open on the left, as an intensity is; a covariate holds from its own time."""
        return self._running_index(times, "left" if self.values is None else "right") % len(self)

    def split(self, start: Floats, end: Floats, step: float) -> tuple[Ints, Floats, Floats]:
        """Cut intervals at the breaks; return each part's interval, start and end."""
        first = self._running_index(start, "right")
        counts = np.maximum(self._running_index(end, "left") - first, 0) + 1
        if counts.sum() > max(_MAX_SPANS, len(start)):
            raise ValueError(
                f"The baseline cuts the window into {counts.sum():,} parts. Is its period in the "
                "unit of the time column?"
            )
        parent = np.repeat(np.arange(len(start)), counts)
        rank = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        cycle, bins = np.divmod(first[parent] + rank, len(self))
        opens = np.r_[0.0, self.breaks][bins] + cycle * (self.period or 0.0) - self.phase
        opens = np.clip(round_up(opens, step), start[parent], end[parent])
        starts = np.where(rank == 0, start[parent], opens)
        ends = np.where(rank == counts[parent] - 1, end[parent], np.roll(starts, -1))
        return parent[ends > starts], starts[ends > starts], ends[ends > starts]

    def next_break(self, times: Floats) -> Floats:
        """The first after each time, or infinity."""
        if self.period is None:
            return np.r_[self.breaks, np.inf][self._running_index(times, "right")]
        cycle, bins = np.divmod(self._running_index(times, "right") + 1, len(self))
        return np.r_[0.0, self.breaks][bins] + cycle * self.period - self.phase

    def _running_index(self, times: Floats, side: Any) -> Ints:
        """The bin, counted on through the periods."""
        if self.period is None:
            return np.searchsorted(self.breaks, times, side)
        cycle, offset = np.divmod(times + self.phase, self.period)
        within = np.searchsorted(np.r_[0.0, self.breaks], offset, side) - 1
        return cycle.astype(np.int64) * len(self) + within


class Entries(NamedTuple):
    """The baseline's features at some times, without their zeros. Each is (times, entries)."""

    columns: Ints
    values: Floats

    def times(self, rates: Floats) -> Floats:
        """(..., times): the baseline, given rates of shape (..., columns)."""
        return (rates[..., self.columns] * self.values).sum(axis=-1)

    def gram(self, weights: Floats, size: int) -> Floats:
        cells = self.columns[:, :, None] * size + self.columns[:, None]
        products = (weights[:, None] * self.values)[:, :, None] * self.values[:, None]
        return (
            np.bincount(cells.ravel(), products.ravel(), size**2).reshape(size, size).astype(float)
        )


@dataclass(frozen=True, eq=False)
class Timeline:
    """What is known of time in advance: the terms whose sum is the baseline, and the grid."""

    terms: tuple[Bins, ...] = (Bins(),)
    step: float = 0.0  # 0 where time is continuous

    def __len__(self) -> int:
        return sum(term.n_columns for term in self.terms)

    @property
    def constant(self) -> bool:
        return len(self) == 1 and self.terms[0].values is None

    def split(self, start: Floats, end: Floats) -> tuple[Ints, Floats, Floats]:
        parent: Ints = np.arange(len(start))
        for term in () if self.constant else self.terms:
            inner, start, end = term.split(start, end, self.step)
            parent = parent[inner]
        return parent, start, end

    def during(self, start: Floats, end: Floats) -> Entries:
        """On intervals that no break cuts. A step belongs to the bin in which it starts."""
        return self._entries(start + NEAR * self.step if self.step else (start + end) / 2)

    def at(self, times: Floats, within: tuple[Floats, Floats] | None = None) -> Entries:
        """`within` gives each time's span, which settles the bin of one on a break."""
        if self.step:
            return self.during(times - self.step, times)
        return self._entries(times, None if within is None else (within[0] + within[1]) / 2)

    def _entries(self, times: Floats, in_bins: Floats | None = None) -> Entries:
        if self.constant:
            return Entries(np.zeros((len(times), 1), dtype=np.int64), np.ones((len(times), 1)))
        columns, values, first = [], [], 0
        for term in self.terms:
            if term.values is None:
                columns.append(first + term.at(times if in_bins is None else in_bins)[:, None])
                values.append(np.ones((len(times), 1)))
            else:
                columns.append(np.tile(first + np.arange(term.n_columns), (len(times), 1)))
                values.append(term.values[term.at(times)])
            first += term.n_columns
        return Entries(np.hstack(columns), np.hstack(values))
