"""Bets sit out the moments after a source's first few events.

A source with few events may have almost any effect, and never fires again for its part of a normal
to be mended. So a bound is charged in full for what a bet stakes while such a source is active,
and a hundred of them would drown any edge. Where those moments are few, it costs little to skip
them. Whether an event is among its source's first is known when it comes.
"""

from typing import NamedTuple

import numpy as np

from .._events.recording import Events
from .._features.pieces import Pieces
from .._support.typing import Floats, Ints

_RANKS = np.array([16, 8, 4, 2, 1])  # the choices of how many first events to sit out
# The most time that each choice may skip, as the mean number of such moments that overlap. A later
# event of a source does less harm.
_MOST_SKIPPED = 0.7 / np.sqrt(_RANKS)
_DEPTH = 100.0  # a bet falls by this factor just after such an event


class Newcomers(NamedTuple):
    """The first events of every source."""

    places: Ints  # among all events
    ranks: Ints  # among their source's, from 1
    decay: float

    @classmethod
    def of(cls, events: Events, decay: float) -> "Newcomers":
        order = np.argsort(events.nodes.astype(np.int16), kind="stable")
        counts = np.bincount(events.nodes)
        first = np.cumsum(counts) - counts
        sources, ranks = np.nonzero(np.arange(_RANKS[0]) < counts[:, None])
        places = order[first[sources] + ranks]
        return cls(np.sort(places), ranks[np.argsort(places)] + 1, decay)

    def choose(self, since: int, known: int, time: float, peak: float) -> int:
        """How many to sit out, by the events from `since` to `known`, which took this `time`."""
        recent = self.ranks[slice(*self.places.searchsorted([since, known]))]
        skipped = (recent <= _RANKS[:, None]).sum(axis=1) / time * np.log1p(_DEPTH) / peak
        return int(_RANKS[skipped <= _MOST_SKIPPED].max(initial=0))

    def skipped(self, events: Events, pieces: Pieces, n_first: int) -> Floats:
        """By piece: the share of a bet that is held back, for the latest such event before it."""
        places = self.places[self.ranks <= n_first]
        if not len(places):
            return np.zeros(len(pieces.start))
        latest = places[np.maximum(places.searchsorted(pieces.known) - 1, 0)]
        heard = (latest < pieces.known) & (events.sequences[latest] == pieces.sequence)
        ages = np.where(heard, self.decay * (pieces.start - events.times[latest]), np.inf)
        left = _DEPTH * np.exp(-np.minimum(ages, 100.0))
        return left / (1 + left)
