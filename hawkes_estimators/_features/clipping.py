"""Where a signed intensity is negative, and so is clipped to 0.

The likelihood integrates the features over the rest of the time. An error in a crossing changes
it only to second order, since the intensity is 0 there.
"""

import math
from typing import NamedTuple

import numpy as np

from .._events.recording import Events, Spans
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .crossings import CrossingFinder
from .design import Design
from .pieces import Cutter, each_block
from .stretches import Exponentials, Stretches


class Clipped(NamedTuple):
    lost: Floats  # (P,): the features' integrals over the clipped time
    time: float
    crossings: Floats  # (m, P): `crossings.T @ crossings` is the curvature that clipping adds


class Clipper:
    """For any kernels. Its integrals are exact over the time that it takes to be clipped."""

    def __init__(
        self, design: Design, events: Events, spans: Spans, target: int, blocks: Ints
    ) -> None:
        self._design, self._events, self._target = design, events, target
        self._spans, self._blocks = spans, blocks
        self._find = CrossingFinder(design, events, spans, target)

    def __call__(self, theta: Floats, offset: float) -> Clipped:
        negative, features, steepness = self._find(theta, offset)
        lost = self._design.integrals_over(self._events, negative, self._target)
        return Clipped(lost, negative.lengths.sum(), features / np.sqrt(steepness)[:, None])

    def by_block(self, theta: Floats, offset: float) -> tuple[Floats, Floats]:
        """The lost integrals and the clipped time of each block, up to the last that has any."""
        negative = self._find(theta, offset).negative
        middles = (negative.start + negative.end) / 2
        blocks = self._blocks[self._spans.find(negative.sequence, middles)]
        lost = self._design.block_integrals(self._events, negative, blocks, self._target)
        return lost, np.bincount(blocks, negative.lengths).astype(float)


class ExponentialClipper:
    """For one exponential, whose crossings have a closed form."""

    def __init__(
        self, design: Design, events: Events, spans: Spans, target: int, blocks: Ints
    ) -> None:
        self._design = design
        terms = Exponentials(design, events, target)
        self._decay = terms.rates[0]
        cutter = Cutter(events, [], len(events.times) + len(spans.start))
        self._by_block = [
            [terms.stretches(pieces, own) for pieces in cutter.cut(own, 1.0)]
            for own in each_block(spans, blocks)
        ]
        self._runs = [run for runs in self._by_block for run in runs]

    def __call__(self, theta: Floats, offset: float) -> Clipped:
        lost, crossings = np.zeros(len(theta) + 1), [np.zeros((0, len(theta)))]
        for run in self._runs if (theta < 0).any() else ():
            crossings.append(_clip(run, self._decay, self._design.n_baseline, theta, offset, lost))
        return Clipped(
            lost[:-1], lost[-1], crossings[-1] if len(crossings) == 2 else np.vstack(crossings)
        )

    def by_block(self, theta: Floats, offset: float) -> tuple[Floats, Floats]:
        lost = np.zeros((len(self._by_block), len(theta) + 1))
        for runs, own in zip(self._by_block, lost, strict=True):
            for run in runs if (theta < 0).any() else ():
                _clip(run, self._decay, self._design.n_baseline, theta, offset, own)
        return lost[:, :-1], lost[:, -1]


AnyClipper = Clipper | ExponentialClipper


def make_clipper(
    design: Design, events: Events, spans: Spans, target: int, blocks: Ints | None = None
) -> AnyClipper:
    """It serves every target that has the same features. `blocks` are runs of the spans."""
    blocks = np.zeros(len(spans.start), np.int64) if blocks is None else blocks
    kind = Clipper if design.plain_decay(target) is None else ExponentialClipper
    return kind(design, events, spans, target, blocks)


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
            for entry in range(run.baseline.shape[1]):
                baseline += theta[run.baseline_columns[span, entry]] * run.baseline[span, entry]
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
            for entry in range(run.baseline.shape[1]):
                lost[run.baseline_columns[span, entry]] += time * run.baseline[span, entry]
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
        for entry in range(run.baseline.shape[1]):
            row[run.baseline_columns[run.span[k], entry]] = run.baseline[run.span[k], entry] * scale
        done = k
    return rows
