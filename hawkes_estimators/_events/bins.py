"""The bins of a baseline, on the internal clock."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._support.typing import Floats, Ints

_MAX_SPANS = 20_000_000


@dataclass(frozen=True)
class Bins:
    """Bins in internal time, open on the left as an intensity is. The default is one bin."""

    breaks: Floats = field(default_factory=lambda: np.zeros(0))  # interior ones only
    period: float | None = None
    phase: float = 0.0  # how far into a period internal time 0 is

    def __len__(self) -> int:
        return len(self.breaks) + 1

    def at(self, times: Floats) -> Ints:
        return self._running_index(times, "left") % len(self)

    def split(self, start: Floats, end: Floats) -> tuple[Ints, Floats, Floats, Ints]:
        """Cut intervals at the breaks; return each part's interval, start, end and bin."""
        first = self._running_index(start, "right")
        counts = np.maximum(self._running_index(end, "left") - first, 0) + 1
        if counts.sum() > max(_MAX_SPANS, len(start)):
            raise ValueError(
                f"The baseline's period of {self.period:g} cuts the window into {counts.sum():,} "
                "parts. Is it in the unit of the time column?"
            )
        parent = np.repeat(np.arange(len(start)), counts)
        rank = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
        cycle, bins = np.divmod(first[parent] + rank, len(self))
        opens = np.r_[0.0, self.breaks][bins] + cycle * (self.period or 0.0) - self.phase
        starts = np.where(rank == 0, start[parent], np.clip(opens, start[parent], end[parent]))
        ends = np.where(rank == counts[parent] - 1, end[parent], np.roll(starts, -1))
        return parent, starts, ends, bins

    def _running_index(self, times: Floats, side: Any) -> Ints:
        """The bin, counted on through the periods."""
        if self.period is None:
            return np.searchsorted(self.breaks, times, side)
        cycle, offset = np.divmod(times + self.phase, self.period)
        within = np.searchsorted(np.r_[0.0, self.breaks], offset, side) - 1
        return cycle.astype(np.int64) * len(self) + within
