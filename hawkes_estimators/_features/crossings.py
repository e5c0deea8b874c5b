"""Find where a signed intensity `u = offset + theta @ x` is negative, for any kernels.

Time is cut into pieces on which the features are smooth, and they are sampled at Chebyshev points
of each. The samples do not depend on `theta`, so a search reads them once. Between samples `u` is
taken to follow their polynomial.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from .._events.recording import Events, Spans
from .._lags.fine import crossing_lags
from .._support.typing import Bools, Floats, Ints
from .design import Design, Reader
from .pieces import Cutter

_DEGREE, _PROBES_A_GAP = 8, 4  # of the polynomial; and the looks for a dip between two samples
_PROBES = (1 - np.cos(np.linspace(0, np.pi, _DEGREE * _PROBES_A_GAP + 1))) / 2  # shares of a piece
_SAMPLES = _PROBES[::_PROBES_A_GAP]
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _SAMPLES - 1, _DEGREE))
_GAP_OF_PROBE = np.minimum(np.arange(len(_PROBES)) // _PROBES_A_GAP, _DEGREE - 1)
_INSIDE = 1e-7  # of a piece: its ends are read this far in, clear of any jump
_SMOOTH = 1e-3  # last terms above this share of the range mean that the polynomial's dips are false
_KEPT_ENTRIES = 2**22  # 32 MB of samples; those of later pieces are read again when needed


class Crossings(NamedTuple):
    negative: Spans  # in order, and with no event inside
    features: Floats  # (m, P), at each time when `u` is 0
    steepness: Floats


class _Chunk(NamedTuple):
    pieces: Spans
    stretch: Ints  # which is shared by pieces with no event or break between them


class CrossingFinder:
    def __init__(self, design: Design, events: Events, spans: Spans, target: int) -> None:
        self._design, self._events, self._spans, self._target = design, events, spans, target
        self._kept: list[Floats] = []

    def __call__(self, theta: Floats, offset: float) -> Crossings:
        none = np.zeros(0)
        found = [Crossings(self._spans.take(slice(0)), np.zeros((0, len(theta))), none)]
        if (theta < 0).any():
            found += [_cross(*each, theta, offset) for each in self._sampled(theta, offset)]
        negative, features, steepness = zip(*found, strict=True)
        return Crossings(
            Spans._make(map(np.concatenate, zip(*negative, strict=True))),
            np.vstack(features),
            np.concatenate(steepness),
        )

    @cached_property
    def _chunks(self) -> list[_Chunk]:
        design, chunks = self._design, []
        terms = design.terms(self._target)
        cutter = Cutter(self._events, terms, design.chunk_rows, crossing_lags, smooth=True)
        for pieces in cutter.cut(self._spans):
            last = np.minimum(pieces.start + pieces.length, self._spans.end[pieces.span])
            spans = Spans(pieces.sequence, pieces.start.copy(), last)
            chunks.append(_Chunk(spans, pieces.span + pieces.known))
        return chunks

    def _sampled(self, theta: Floats, offset: float) -> Iterator[tuple[_Chunk, Floats]]:
        """A chunk whose samples are not kept loses the pieces on which `u` is plainly positive."""
        reader, screen = (self._design.reader(self._events, self._target) for _ in range(2))
        for place, chunk in enumerate(self._chunks):
            if place == len(self._kept) and sum(each.size for each in self._kept) < _KEPT_ENTRIES:
                self._kept.append(_read(reader, chunk.pieces, _SAMPLES))
            if place < len(self._kept):
                samples = self._kept[place]
            else:
                doubtful = _may_dip(_read(screen, chunk.pieces, _SAMPLES[::_DEGREE]), theta, offset)
                stretch = chunk.stretch + np.cumsum(~doubtful)
                chunk = _Chunk(chunk.pieces.take(doubtful), stretch[doubtful])
                samples = _read(reader, chunk.pieces, _SAMPLES)
            yield chunk, samples


def _read(reader: Reader, pieces: Spans, shares: Floats) -> Floats:
    """(pieces, shares, P)."""
    times = pieces.start[:, None] + np.outer(pieces.lengths, shares.clip(_INSIDE, 1 - _INSIDE))
    times = np.maximum(times, np.nextafter(pieces.start, np.inf)[:, None])
    features = reader.at(np.repeat(pieces.sequence, len(shares)), times.ravel())
    return features.reshape(*times.shape, features.shape[1])


def _may_dip(ends: Floats, theta: Floats, offset: float) -> Bools:
    """A feature strays from its values at the ends by far less than half of the larger."""
    low, high = np.minimum(ends[:, 0], ends[:, 1]), np.maximum(ends[:, 0], ends[:, 1])
    return offset + low @ np.maximum(theta, 0.0) + 1.5 * high @ np.minimum(theta, 0.0) < 0


def _weights(shares: Floats) -> Floats:
    """(shares, samples): of the samples, in the polynomial's value at each share of a piece."""
    angles = np.arccos(2 * shares - 1)
    return np.cos(np.outer(angles, np.arange(_DEGREE + 1))) @ _TO_SERIES


_AT_PROBES = _weights(_PROBES)


def _probe(values: Floats) -> Floats:
    """(pieces, probes): `u` between its samples. A rough polynomial is kept within them."""
    probed = values @ _AT_PROBES.T
    probed[:, ::_PROBES_A_GAP] = values
    rough = np.abs(values @ _TO_SERIES[-2:].T).sum(axis=1) > _SMOOTH * np.ptp(values, axis=1)
    left, right = values[rough][:, _GAP_OF_PROBE], values[rough][:, _GAP_OF_PROBE + 1]
    probed[rough] = probed[rough].clip(np.minimum(left, right), np.maximum(left, right))
    return probed


def _cross(chunk: _Chunk, samples: Floats, theta: Floats, offset: float) -> Crossings:
    values = (samples.reshape(-1, len(theta)) @ theta).reshape(samples.shape[:2]) + offset
    pieces, low, high = chunk.pieces, values.min(axis=1), values.max(axis=1)
    near = np.flatnonzero(np.maximum(low, -high) < (high - low) / 4)  # no dip is that deep
    probed = _probe(values[near])
    row, probe = np.nonzero(np.diff(probed < 0, axis=1))
    piece, before, after = near[row], probed[row, probe], probed[row, probe + 1]

    # The secant between two probes, and one Newton step on the polynomial.
    first, last = _PROBES[probe], _PROBES[probe + 1]
    slope = (after - before) / (last - first)
    share = np.clip(first - before / slope, first, last)
    left = np.einsum("ms,ms->m", _weights(share), values[piece])
    share = np.clip(share - left / slope, first, last)
    lengths = pieces.lengths[piece]
    roots = np.minimum(pieces.start[piece] + share * lengths, pieces.end[piece])
    return Crossings(
        _negative_spans(chunk, values[:, 0] < 0, piece, roots, after < 0),
        np.einsum("ms,msp->mp", _weights(share), samples[piece]),
        np.abs(slope) / np.maximum(lengths, 1e-100),
    )


def _negative_spans(
    chunk: _Chunk, opens_below: Bools, piece: Ints, roots: Floats, falls: Bools
) -> Spans:
    """Split the pieces at their `roots`, and join the negative parts that touch."""
    pieces, owner = chunk.pieces, np.concatenate([np.arange(len(opens_below)), piece])
    order = np.argsort(owner, kind="stable")
    owner, starts = owner[order], np.concatenate([pieces.start, roots])[order]
    ends, within = pieces.end[owner], np.flatnonzero(owner[1:] == owner[:-1])
    ends[within] = starts[within + 1]
    below = np.flatnonzero(np.concatenate([opens_below, falls])[order])
    owner, starts, ends = owner[below], starts[below], ends[below]
    apart = np.ones(len(below) + 1, dtype=bool)
    apart[1:-1] = (np.diff(below) > 1) | (np.diff(chunk.stretch[owner]) > 0)
    spans = Spans(pieces.sequence[owner[apart[:-1]]], starts[apart[:-1]], ends[apart[1:]])
    return spans.take(spans.end > spans.start)
