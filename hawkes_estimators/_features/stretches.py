"""Pieces of time in the form that exponential recursions need.

A *stretch* is a run of pieces with no event or break inside it, so that each term's excitation
only fades. A term has one *channel* for each source, or one in all if it is pooled.
"""

import math
from typing import NamedTuple

import numpy as np

from .._events.recording import Events, Spans
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .design import Design
from .filters import NEGLIGIBLE
from .pieces import Pieces


class Stretches(NamedTuple):
    first_channel: Ints  # (terms + 1,)
    columns: Ints  # by channel, its place in the design...
    initial: Floats  # ...and its excitation at the start
    span: Ints  # by stretch
    first_piece: Ints
    first_event: Ints  # of those that enter at the stretch's start
    carry: Floats  # (stretches, terms): the share that is left from the start of the one before
    sources: Ints  # by event
    jumps: Floats  # (events, terms)
    lengths: Floats  # by piece
    averages: Floats  # (pieces, terms), over its reach, of a unit at the start of its stretch
    masses: Floats  # the integral of the same over its length
    baseline_columns: Ints  # (spans, entries): the baseline's features
    baseline: Floats


class Exponentials:
    """Streams the stretches of pieces that are given in order."""

    def __init__(self, design: Design, events: Events, target: int) -> None:
        terms = design.terms(target)
        self.rates = np.array(design.decays(target))
        self._design, self._reader = design, design.reader(events, target)
        self._events = design.weighted(events)
        sizes = [len(term.columns) for term in terms]
        self._first_channel = np.cumsum([0, *sizes])
        self._columns = np.concatenate([term.columns for term in terms])
        self._rate_of = np.repeat(self.rates, sizes)

    def rewind(self) -> None:
        self._reader.rewind()

    def stretches(self, pieces: Pieces, spans: Spans) -> Stretches:
        left = self._reader.to_come(pieces.sequence[:1], pieces.start[:1], inclusive=True)[0, 0]
        return self.following(left, self._events, pieces, spans)

    def following(self, left: Floats, events: Events, pieces: Pieces, spans: Spans) -> Stretches:
        """`left` is each column's effect that is yet to come, at the start of the first piece."""
        known = pieces.known
        first = np.flatnonzero(
            np.r_[True, (known[1:] > known[:-1]) | (pieces.span[1:] > pieces.span[:-1]), True]
        )
        opening, entering = first[:-1], slice(known[0], known[-1])
        present = spans.take(slice(pieces.span[0], pieces.span[-1] + 1))
        columns, values = self._design.timeline.during(present.start, present.end)
        n_entries, n_terms = values.shape[1] * bool(self._design.n_baseline), len(self.rates)
        run = Stretches(
            self._first_channel,
            self._columns,
            self._rate_of * left[self._columns],
            pieces.span[opening] - pieces.span[0],
            first,
            np.r_[0, known[opening] - known[0]],
            np.ones((len(opening), n_terms)),
            events.nodes[entering],
            np.empty((known[-1] - known[0], n_terms)),
            np.ascontiguousarray(pieces.length),
            np.empty((len(known), n_terms)),
            np.empty((len(known), n_terms)),
            np.ascontiguousarray(columns[:, :n_entries]),
            np.ascontiguousarray(values[:, :n_entries]),
        )
        weights = np.zeros(0) if events.marks is None else events.marks[entering]
        entered = events.times[entering], events.sequences[entering], weights
        _fade(run, self.rates, pieces.sequence, pieces.start, pieces.reach, *entered)
        return run


@compiled
def _left(age: float) -> float:
    return 1.0 if age == 0 else math.exp(-age) if age < -math.log(NEGLIGIBLE) else 0.0


@compiled
def _fade(
    run: Stretches,
    rates: Floats,
    sequence: Ints,
    start: Floats,
    reach: Floats,
    times: Floats,
    sequences: Ints,
    weights: Floats,
) -> None:
    """Fill in `carry`, `jumps`, `averages` and `masses`."""
    for term, rate in enumerate(rates):
        faded, last_reach, average = 1.0, 0.0, 0.0
        for k in range(len(run.span)):
            first = run.first_piece[k]
            if k and run.span[k] != run.span[k - 1]:  # there may be a hole between them
                before = run.first_piece[k - 1]
                faded = (
                    _left(rate * (start[first] - start[before]))
                    if sequence[first] == sequence[before]
                    else 0.0
                )
            run.carry[k, term], faded = faded, 1.0
            for event in range(run.first_event[k], run.first_event[k + 1]):
                jump = rate * (weights[event] if len(weights) else 1.0)
                same = sequences[event] == sequence[first]
                run.jumps[event, term] = (
                    jump * _left(rate * (start[first] - times[event])) if same else 0.0
                )
            for piece in range(first, run.first_piece[k + 1]):
                if abs(reach[piece] - last_reach) > 1e-9 * last_reach:
                    last_reach = reach[piece]
                    average = -math.expm1(-rate * last_reach) / (rate * last_reach)
                age = rate * run.lengths[piece]
                left = _left(age)
                spent = 1 - left if age > 1e-3 else -math.expm1(-age)
                run.averages[piece, term], run.masses[piece, term] = (
                    faded * average,
                    faded * spent / rate,
                )
                faded = faded * left if faded * left > NEGLIGIBLE else 0.0
