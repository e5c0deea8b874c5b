"""Where a signed intensity is negative, and so is clipped to 0.

The likelihood integrates the features over the rest of the time. An error in a crossing changes
it only to second order, since the intensity is 0 there.
"""

import math
from typing import NamedTuple

import numpy as np

from .._events.recording import Events, Spans
from .._lags.fine import fine_lags
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .design import Design
from .pieces import Cutter
from .stretches import Exponentials, Stretches

_SUBDIVISIONS = 8
_DEPTH = 2
_INSIDE = 1e-7  # of a piece: its ends are read this far in, clear of any jump


class Clipped(NamedTuple):
    lost: Floats  # (P,): the features' integrals over the clipped time
    time: float
    crossings: Floats  # (m, P): `crossings.T @ crossings` is the curvature that clipping adds


class Clipper:
    """For any kernels, by sampling the intensity ever more finely where it is near 0."""

    def __init__(self, design: Design, events: Events, spans: Spans, target: int) -> None:
        self._design, self._events, self._spans, self._target = design, events, spans, target

    def __call__(self, theta: Floats, offset: float) -> Clipped:
        design, target = self._design, self._target
        negative, roots = self.find(theta, offset)
        features = design.reader(self._events, target).at(roots.sequence, roots.start)
        lost = design.integrals_over(self._events, negative, target)
        return Clipped(lost, negative.lengths.sum(), features / np.sqrt(roots.end)[:, None])

    def find(self, theta: Floats, offset: float) -> tuple[Spans, Spans]:
        """The clipped time; and the crossings, each with its steepness in place of an end."""
        design, events, target = self._design, self._events, self._target
        none = Spans(np.zeros(0, dtype=np.int32), np.zeros(0), np.zeros(0))
        negative, roots = [none], [none]
        readers = [design.reader(events, target) for _ in range(_DEPTH + 1)]

        def sample(depth: int, cells: Spans, count: int) -> tuple[Spans, Floats, Floats]:
            shares = np.linspace(0, 1, count + 1)
            edges = cells.start[:, None] + np.outer(cells.lengths, shares)
            edges[:, -1] = cells.end
            times = cells.start[:, None] + np.outer(
                cells.lengths, shares.clip(_INSIDE, 1 - _INSIDE)
            )
            times = np.maximum(times, np.nextafter(cells.start, np.inf)[:, None]).ravel()
            sequences = np.repeat(cells.sequence, count + 1)
            values = [
                readers[depth].at(sequences[k], times[k]) @ theta for k in design.chunks(len(times))
            ]
            u = np.concatenate([np.zeros(0), *values]).reshape(-1, count + 1) + offset
            parts = np.repeat(cells.sequence, count), edges[:, :-1].ravel(), edges[:, 1:].ravel()
            return Spans(*parts), u[:, :-1].ravel(), u[:, 1:].ravel()

        cutter = Cutter(events, design.terms(target), 2**15, fine_lags, smooth=True)
        for pieces in cutter.cut(self._spans) if (theta < 0).any() else ():
            ends = np.minimum(pieces.start + pieces.length, self._spans.end[pieces.span])
            cells = Spans(pieces.sequence, pieces.start, ends)
            for depth in range(_DEPTH + 1):
                cells, left, right = sample(depth, cells, _SUBDIVISIONS if depth else 1)
                # A dip between two samples is no deeper than the change over the cells around it.
                change = np.abs(right - left)
                around = np.maximum(change, np.maximum(np.roll(change, 1), np.roll(change, -1)) / 2)
                near = (left * right < 0) | (np.minimum(abs(left), abs(right)) < around / 2)
                if depth == _DEPTH:
                    near = left * right < 0
                negative.append(cells.take(~near & (left + right < 0)))
                cells, left, right = cells.take(near), left[near], right[near]
            root = cells.start + cells.lengths * left / (left - right)
            starts, ends = (
                np.where(left < 0, cells.start, root),
                np.where(left < 0, root, cells.end),
            )
            negative.append(Spans(cells.sequence, starts, ends))
            roots.append(
                Spans(
                    cells.sequence, root, np.abs(right - left) / np.maximum(cells.lengths, 1e-300)
                )
            )
        return _in_order(negative), _in_order(roots)


def _in_order(parts: list[Spans]) -> Spans:
    spans = Spans._make(map(np.concatenate, zip(*parts, strict=True)))
    return spans.take(np.lexsort((spans.start, spans.sequence)))


class ExponentialClipper:
    """For one exponential, whose crossings have a closed form."""

    def __init__(self, design: Design, events: Events, spans: Spans, target: int) -> None:
        self._design = design
        terms = Exponentials(design, events, target)
        self._decay = terms.rates[0]
        size = len(events.times) + len(spans.start)
        self._runs = [
            terms.stretches(pieces, spans) for pieces in Cutter(events, [], size).cut(spans, 1.0)
        ]

    def __call__(self, theta: Floats, offset: float) -> Clipped:
        lost, crossings = np.zeros(len(theta) + 1), [np.zeros((0, len(theta)))]
        for run in self._runs if (theta < 0).any() else ():
            crossings.append(_clip(run, self._decay, self._design.n_baseline, theta, offset, lost))
        return Clipped(
            lost[:-1], lost[-1], crossings[-1] if len(crossings) == 2 else np.vstack(crossings)
        )


AnyClipper = Clipper | ExponentialClipper


def make_clipper(design: Design, events: Events, spans: Spans, target: int) -> AnyClipper:
    """It serves every target that has the same features."""
    kind = Clipper if design.plain_decay(target) is None else ExponentialClipper
    return kind(design, events, spans, target)


@compiled
def _clip(
    run: Stretches, decay: float, n_baseline: int, theta: Floats, offset: float, lost: Floats
) -> Floats:
    """Every stretch is a single piece here. The last entry of `lost` is the clipped time."""
    n_stretches, n_sources = len(run.span), len(run.initial)
    masses, at_root = np.empty(n_stretches), np.empty(n_stretches)
    steepness, crossing = np.empty(n_stretches), np.empty(n_stretches, np.int64)
    excited, count, baseline, time, product = 0.0, 0, 0.0, 0.0, 1.0
    for source in range(n_sources):
        excited += theta[n_baseline + source] * run.initial[source]
    for k in range(n_stretches):
        span = run.span[k]
        if k == 0 or span != run.span[k - 1]:
            baseline = offset
            for entry in range(run.steady.shape[1]):
                baseline += theta[run.steady_columns[span, entry]] * run.steady[span, entry]
        excited *= run.carry[k, 0]
        for event in range(np.uint64(run.first_event[k]), np.uint64(run.first_event[k + 1])):
            excited += theta[np.uint64(n_baseline + run.sources[event])] * run.jumps[event, 0]
        # `left` of the inhibition remains where the intensity crosses 0. These cases are as good
        # as random, so they are chosen without branches.
        clipped, left, mass = baseline + excited < 0, -baseline / excited, run.masses[k, 0]
        crosses = clipped & (1 - left < decay * mass)
        masses[k] = min((1 - left) / decay, mass) if clipped else 0.0
        at_root[k], steepness[k], crossing[count] = left, decay * baseline, k
        count += crosses
        time += run.lengths[k] * (clipped & ~crosses)
        product *= left if crosses else 1.0  # which saves a logarithm for each
        if product < 1e-100 or k + 1 == n_stretches or span != run.span[k + 1]:
            time -= math.log(product) / decay
            lost[-1] += time
            for entry in range(run.steady.shape[1]):
                lost[run.steady_columns[span, entry]] += time * run.steady[span, entry]
            time, product = 0.0, 1.0

    future = 0.0
    for k in range(n_stretches - 1, -1, -1):
        future = masses[k] + (run.carry[k + 1, 0] * future if k + 1 < n_stretches else 0.0)
        future = future if future > 1e-200 else 0.0
        for event in range(np.uint64(run.first_event[k]), np.uint64(run.first_event[k + 1])):
            lost[np.uint64(n_baseline + run.sources[event])] += run.jumps[event, 0] * future
    for source in range(n_sources):
        lost[n_baseline + source] += run.initial[source] * future
    return _features_at_roots(run, n_baseline, crossing[:count], at_root, steepness)


@compiled
def _features_at_roots(
    run: Stretches, n_baseline: int, crossing: Ints, at_root: Floats, steepness: Floats
) -> Floats:
    x, done = run.initial.copy(), -1
    rows = np.zeros((len(crossing), n_baseline + len(x)))
    for place, k in enumerate(crossing):
        fade, scale, row = 1.0, 1 / math.sqrt(steepness[k]), rows[place]
        for earlier in range(k, done, -1):
            for event in range(run.first_event[earlier], run.first_event[earlier + 1]):
                row[n_baseline + run.sources[event]] += run.jumps[event, 0] * fade
            fade *= run.carry[earlier, 0]
            if fade < 1e-12:  # the curvature only steers the search
                fade = 0.0
                break
        for source in range(len(x)):
            x[source] = x[source] * fade + row[n_baseline + source] + 1e-200
            row[n_baseline + source] = x[source] * at_root[k] * scale
        for entry in range(run.steady.shape[1]):
            row[run.steady_columns[run.span[k], entry]] = run.steady[run.span[k], entry] * scale
        done = k
    return rows
