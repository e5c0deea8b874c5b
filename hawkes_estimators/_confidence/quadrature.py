"""One target's features at Gauss-Legendre points, for integrals that are not linear in them."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.design import Design
from .._features.pieces import Cutter, Pieces, each_block, split_into_blocks
from .._lags.fine import fine_lags
from .._support.typing import Floats

_N_POINTS = 4  # on each piece, inside which the features are smooth


class Block(NamedTuple):
    at_events: Floats  # (n, P), at the target's events
    points: Iterable[tuple[Floats, Floats]]  # weights (m,) and features (m, P)


class Path:
    """Iterates over the blocks of `split_into_blocks`, whose edges depend only on the past."""

    def __init__(
        self,
        recording: Recording,
        design: Design,
        target: int,
        watch: Callable[[], None] = lambda: None,
    ) -> None:
        recording = recording.of(target)
        self.row = design.row(recording, target)
        self.duration = recording.exposure
        self.n_baseline = design.n_baseline
        self._recording, self._design, self._target, self._watch = recording, design, target, watch

    def __iter__(self) -> Iterator[Block]:
        events, design, target = self._recording.events, self._design, self._target
        if design.timeline.step or not design.positive:
            raise ValueError("The paper's statistics assume continuous time and positive effects.")
        cutter = Cutter(events, design.terms(target), design.chunk_rows // _N_POINTS, fine_lags)
        reader = design.reader(events, target)
        nodes, weights = np.polynomial.legendre.leggauss(_N_POINTS)

        def points(pieces: Pieces) -> tuple[Floats, Floats]:
            self._watch()
            times = pieces.start[:, None] + np.outer(pieces.length, (nodes + 1) / 2)
            features = reader.at(np.repeat(pieces.sequence, _N_POINTS), times.ravel())
            return np.outer(pieces.length, weights / 2).ravel(), features[:, self.row.columns]

        own, first = self._recording.counted_on(target), 0
        for spans in each_block(*split_into_blocks(self._recording, design.timeline)):
            known = events.locate(spans.sequence[-1:], spans.end[-1:], after=True)[0]
            stop = int(np.searchsorted(own, known))
            yield Block(self.row.features[first:stop], map(points, cutter.cut(spans)))
            first = stop

    def stored(self) -> list[Block]:
        """All blocks in memory, for many passes over a small problem."""
        return [Block(block.at_events, list(block.points)) for block in self]
