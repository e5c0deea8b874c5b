"""One target's features at Gauss-Legendre points, for integrals that are not linear in them."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.design import Design
from .._features.pieces import Cutter, Pieces, each_block, split_into_blocks
from .._lags.profiles import ExponentialProfile, Profile
from .._support.typing import Floats

_N_POINTS = 4  # on each piece, inside which the features are smooth
_TAIL = np.exp(-np.array([0.4, 1.0, 1.8, 2.8, 4.0, 5.5, 7.5, 10.0, 14.0, 20.0]))
_ONSET = 1 - np.array([1e-8, 1e-5, 1e-3, 0.01, 0.04, 0.15])
_SUBDIVIDED = np.array([1e-12, 1e6])  # the range of lags, in medians
_LAG_RATIO = 4.0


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
        self.row = design.row(recording, target)
        self.duration = recording.exposure
        self.n_baseline = design.n_baseline
        self._recording, self._design, self._target, self._watch = recording, design, target, watch

    def __iter__(self) -> Iterator[Block]:
        events, design, target = self._recording.events, self._design, self._target
        cutter = Cutter(events, design.terms(target), design.chunk_rows // _N_POINTS, _fine_lags)
        reader = design.reader(events, target)
        nodes, weights = np.polynomial.legendre.leggauss(_N_POINTS)

        def points(pieces: Pieces) -> tuple[Floats, Floats]:
            self._watch()
            times = pieces.start[:, None] + np.outer(pieces.length, (nodes + 1) / 2)
            sequences, bins = (np.repeat(c, _N_POINTS) for c in (pieces.sequence, pieces.bin))
            features = reader.at(sequences, times.ravel(), bins)
            return np.outer(pieces.length, weights / 2).ravel(), features[:, self.row.columns]

        own, first = self._recording.counted_on(target), 0
        for spans in each_block(*split_into_blocks(self._recording)):
            known = events.locate(spans.sequence[-1:], spans.end[-1:], after=True)[0]
            stop = int(np.searchsorted(own, known))
            yield Block(self.row.features[first:stop], map(points, cutter.cut(spans)))
            first = stop

    def stored(self) -> list[Block]:
        """All blocks in memory, for many passes over a small problem."""
        return [Block(block.at_events, list(block.points)) for block in self]


def _fine_lags(profile: Profile) -> Floats:
    if isinstance(profile, ExponentialProfile):
        return profile.lags_at(_TAIL)
    lags = profile.lags_at(np.r_[_ONSET, _TAIL])
    if profile.delayed:
        return lags
    # Near a pole or in a heavy tail, neighbouring quantiles are decades apart, and the density
    # follows a power of the lag. No polynomial does, so cut those pieces in geometric steps.
    edges = np.unique(np.clip(lags, *(profile.median * _SUBDIVIDED)))
    fall = np.abs(np.diff(np.log(np.maximum(profile.distribution.pdf(edges), 1e-300))))
    counts = np.ceil(np.minimum(np.diff(np.log(edges)) / np.log(_LAG_RATIO), 4 * fall))
    inner = [
        np.geomspace(start, end, int(count) + 1)[1:-1]
        for (start, end), count in zip(pairwise(edges), counts, strict=True)
    ]
    return np.unique(np.concatenate([lags, *inner]))
