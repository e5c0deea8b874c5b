"""Choose how a target's pieces are settled, and stream them in that form."""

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
from .guess import PRIOR_EVENTS
from .recursion import ExponentialRun
from .settle import DenseRun

_WORTH_COMPILING = 250_000  # events times nodes; below it the recursion saves only milliseconds
_CROWDED = 48  # nodes; with more, a burst on a source damps the bets, as a new plan costs P ** 3
_RECURSION_ROWS = 8192


def is_crowded(design: Design, target: int) -> bool:
    return design.n_nodes > _CROWDED and design.positive and design.decays(target) is not None


class Runs:
    """Streams blocks as runs of pieces ready to be settled. Unless the network is crowded, they
    must come in order.
    """

    def __init__(self, design: Design, events: Events, target: int) -> None:
        self._events, self._crowded = events, is_crowded(design, target)
        worth = self._crowded or len(events.times) * design.n_nodes >= _WORTH_COMPILING
        recursive = worth and design.decays(target) is not None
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
        if self._crowded and self._exponentials is not None:
            self._exponentials.rewind()
        usual, now = self._count_to(known) / elapsed, elapsed
        # Averaging over twice the mean gap between events matches the lags that pieces reach.
        for pieces in self._cutter.cut(spans, 2 * elapsed / known):
            if self._exponentials is None:
                yield pieces, DenseRun(pieces, self._reader)
                continue
            stretches = self._exponentials.stretches(pieces, spans)
            damping = (
                self._damping(stretches, pieces.known[0], usual, now) if self._crowded else None
            )
            now += pieces.length.sum()
            yield pieces, ExponentialRun(stretches, damping)

    def _damping(self, run: Stretches, known: int, usual: Floats, now: float) -> Floats:
        """A stake suits the information that a source was expected to bring; it falls as the
        square root of any more.
        """
        passed = now + np.r_[0.0, np.cumsum(run.lengths)][run.first_piece[:-1]]
        expected = usual[run.sources] * np.repeat(passed, np.diff(run.first_event))
        counts = _ranks(run.sources, self._count_to(known).copy())
        return np.sqrt(np.minimum((PRIOR_EVENTS + expected) / (PRIOR_EVENTS + counts), 1.0))

    def _count_to(self, known: int) -> Floats:
        if self._crowded:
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
