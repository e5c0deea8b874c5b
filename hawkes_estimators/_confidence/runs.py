"""Choose how a target's wealth is computed, and stream its pieces in that form."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np

from .._events.recording import Events, Spans
from .._features.design import Design
from .._features.pieces import Cutter, Pieces
from .._features.stretches import Exponentials, Stretches
from .._lags.fine import close_lags
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .pilot import PRIOR_EVENTS
from .recursion import ExponentialRun
from .wealth import DenseRun

_LEAST_FOR_RECURSION = 250_000  # events times nodes; below it the recursion saves only milliseconds
# With more nodes, a burst on a source damps the bets and does not replan them, which costs P ** 3.
_LARGE_NETWORK = 48
_RECURSION_ROWS = 8192  # pieces in a run


def is_large_network(design: Design, target: int) -> bool:
    """Only the exponential recursion can damp bets, so other designs never count as large."""
    return design.n_nodes > _LARGE_NETWORK and design.positive and _can_recur(design, target)


def _can_recur(design: Design, target: int) -> bool:
    return design.dispersion is None and design.decays(target) is not None


class Runs:
    """Streams blocks as runs of pieces. Unless the network is large, blocks must come in order."""

    def __init__(self, design: Design, events: Events, target: int) -> None:
        self._events, self._large = events, is_large_network(design, target)
        enough = self._large or len(events.times) * design.n_nodes >= _LEAST_FOR_RECURSION
        recursive = enough and _can_recur(design, target)
        self._reader = design.reader(events, target)
        self._exponentials = Exponentials(design, events, target) if recursive else None
        self._cutter = Cutter(
            events,
            design.terms(target),
            _RECURSION_ROWS if recursive else design.chunk_rows,
            attrgetter("cut_lags") if design.positive else close_lags,
            design.timeline.step,
            smooth=not design.positive,
        )
        self._counts, self._counted = np.zeros(design.n_nodes), 0

    def through(
        self, spans: Spans, elapsed: float, known: int
    ) -> Iterator[tuple[Pieces, DenseRun | ExponentialRun]]:
        if self._large and self._exponentials is not None:
            self._exponentials.rewind()
        rates, now = self._count_to(known) / elapsed, elapsed
        # Averaging over twice the mean gap between events matches the lags that pieces reach.
        for pieces in self._cutter.cut(spans, 2 * elapsed / known):
            if self._exponentials is None:
                yield pieces, DenseRun(pieces, self._reader)
                continue
            stretches = self._exponentials.stretches(pieces, spans)
            damping = self._damping(stretches, pieces.known[0], rates, now) if self._large else None
            now += pieces.length.sum()
            yield pieces, ExponentialRun(stretches, damping)

    def _damping(self, run: Stretches, known: int, rates: Floats, now: float) -> Floats:
        """Each event's factor in the bets, `sqrt((prior + expected) / (prior + count))`, up to 1.

        The counts are its source's so far. A stake suits the information that a source was expected
        to bring, and should fall as the square root of any more.
        """
        passed = now + np.r_[0.0, np.cumsum(run.lengths)][run.first_piece[:-1]]
        expected = rates[run.sources] * np.repeat(passed, np.diff(run.first_event))
        counts = _ranks(run.sources, self._count_to(known).copy())
        return np.sqrt(np.minimum((PRIOR_EVENTS + expected) / (PRIOR_EVENTS + counts), 1.0))

    def _count_to(self, known: int) -> Floats:
        if self._large:
            between = self._events.nodes[slice(*sorted((self._counted, known)))]
            change = np.bincount(between, minlength=len(self._counts))
            self._counts += change if known > self._counted else -change
            self._counted = known
        return self._counts


@compiled
def _ranks(sources: Ints, counts: Floats) -> Floats:
    ranks = np.empty(len(sources))
    for event, source in enumerate(sources):
        counts[source] += 1
        ranks[event] = counts[source]
    return ranks
