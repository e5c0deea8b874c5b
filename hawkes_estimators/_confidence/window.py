"""What a plan may know of the whole window in advance: its length, and the baseline's features."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._events.bins import Entries
from .._events.recording import Spans
from .._features.design import Design
from .._support.typing import Floats

_CORRECTION_HORIZON = 0.3  # the share of the window within which a normal is to be corrected
_ABSENT = 1e-6  # of a feature's integral of squares over the window: a period with less lacks it


class Period:
    """A stretch of observed time, with the integral of `b b'` for the baseline's features `b`."""

    def __init__(self, time: float, gram: Floats, scale: Floats) -> None:
        self.time, self.gram, self._scale = time, gram, scale

    @cached_property
    def inverse(self) -> Floats:
        """A pseudo-inverse: added terms share a constant, and a bin may lie outside the period."""
        diagonal = self.gram.diagonal()
        units = np.where(diagonal > _ABSENT * self._scale, diagonal, np.inf) ** -0.5
        if np.count_nonzero(self.gram) <= len(diagonal):
            return np.diag(units**2)
        scaled = np.linalg.pinv(self.gram * units * units[:, None], 1e-8, hermitian=True)
        return scaled * units * units[:, None]


class BlockStart(NamedTuple):
    """The window as seen from the start of a block."""

    past: Spans
    elapsed: Period
    horizon: Period  # the time just ahead, over which corrections act


class Window:
    """`peaks`, (B,), holds each feature's largest value, and `constant`, (B,), the coefficients
    whose baseline is nearest 1 throughout.
    """

    def __init__(self, design: Design, spans: Spans) -> None:
        self._spans, self._size, self._lengths = spans, design.n_baseline, spans.lengths
        self._timeline = design.timeline
        self._entries = design.timeline.during(spans.start, spans.end)
        self._begins = np.cumsum(self._lengths) - self._lengths
        gram = self._gram(slice(None), self._lengths)
        self.whole = Period(self._lengths.sum(), gram, gram.diagonal())
        terms = design.timeline.terms
        self.disjoint = len(terms) == 1 and terms[0].values is None  # one bin at a time
        self.peaks, totals = np.zeros((2, max(self._size, len(design.timeline))))
        np.maximum.at(self.peaks, self._entries.columns, self._entries.values)
        np.add.at(totals, self._entries.columns, self._entries.values * self._lengths[:, None])
        self.peaks = np.where(self.peaks > 0, self.peaks, 1.0)[: self._size]
        self.constant = self.whole.inverse @ totals[: self._size]

    def at(self, sequence: int, time: float) -> BlockStart:
        """At the start of a block. Even its rounding does not depend on where others began."""
        spans = self._spans
        (first,) = spans.find(np.array([sequence]), np.array([np.nextafter(time, np.inf)]))
        into, scale = time - spans.start[first], self.whole.gram.diagonal()
        now, seen = self._begins[first] + into, slice(first + (into > 0))
        past = spans.take(seen)._replace(end=np.r_[spans.end[:first], time][seen])
        horizon = now + _CORRECTION_HORIZON * self.whole.time
        near = slice(first, np.searchsorted(self._begins, horizon))
        ahead = np.minimum(horizon - self._begins[near], self._lengths[near])
        ahead[0] -= into
        return BlockStart(
            past,
            Period(now, self._gram(seen, past.lengths), scale),
            Period(ahead.sum(), self._gram(near, ahead), scale),
        )

    def gram_of(self, spans: Spans) -> Floats:
        return self._timeline.during(spans.start, spans.end).gram(spans.lengths, self._size)

    def _gram(self, chosen: slice, lengths: Floats) -> Floats:
        if not self._size:
            return np.zeros((0, 0))
        columns, values = self._entries
        return Entries(columns[chosen], values[chosen]).gram(lengths, self._size)
