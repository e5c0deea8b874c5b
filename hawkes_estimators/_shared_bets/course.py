"""The time that is bet on: its blocks, and each block's pieces laid out for the recursion."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._confidence.recursion import ExponentialRun, Steps, linear_predictor
from .._events.recording import Recording, Spans
from .._features.design import Design
from .._features.pieces import Cutter, split_into_blocks
from .._features.stretches import Exponentials, Stretches
from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints
from .newcomers import Newcomers

# A plan costs little, so blocks are short; shortest while little is known, and at the end, where
# what a block does to a normal can no longer be mended.
_FRACTIONS = np.r_[
    [0.00125, 0.0025, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075],
    np.linspace(0.1, 0.88, 27),
    [0.905, 0.925, 0.942, 0.956, 0.968, 0.978, 0.986, 0.992, 0.996],
]
_RUN_PIECES = 16384  # enough that the cost of each table, O(P) a run, is small
# Winnings are multiplied this many times before a logarithm is taken. Each factor lies within a
# thousandfold of 1, so the product cannot overflow.
_FACTORS = 96


class Run(NamedTuple):
    """Consecutive pieces, and the counted events that end them."""

    stretches: Stretches
    steps: Steps
    pooled: Floats  # by step: the excitation of all sources together
    skipped: Floats  # by step: the share of a bet that is held back for `newcomers`
    hit_steps: Ints
    hit_nodes: Ints
    full: Bools  # whether the hit is the last factor of its node's product


class Blocks(NamedTuple):
    spans: Spans  # cut at the edges of blocks
    edges: Ints  # (blocks + 1,): the first span of each

    def of(self, block: int) -> Spans:
        return self.spans.take(slice(*self.edges[block : block + 2]))


def plain_design(design: Design) -> Design:
    """Bets need a constant to centre on, and are the same whatever a target's mask."""
    return replace(design, known_baseline=None, mask=None)


def find_blocks(recording: Recording, design: Design) -> Blocks:
    """Only a burst of the whole network ends a block early."""
    pooled = replace(recording, nodes=np.zeros_like(recording.nodes), n_nodes=1)
    spans, blocks = split_into_blocks(pooled, design.timeline, fractions=_FRACTIONS)
    return Blocks(spans, np.searchsorted(blocks, np.arange(blocks.max(initial=-1) + 2)))


class Course:
    """Streams the runs of blocks that are given in order. `target` names the kernel."""

    def __init__(
        self, recording: Recording, design: Design, target: int, newcomers: Newcomers
    ) -> None:
        self._newcomers = newcomers
        self._recording, events = recording, recording.events
        self._exponentials = Exponentials(design, events, target)
        self._cutter = Cutter(events, design.terms(target), _RUN_PIECES, step=design.timeline.step)
        self._sources = np.r_[np.zeros(design.n_baseline), np.ones(design.n_nodes)]
        self._n_hits = np.zeros(design.n_nodes, np.int64)

    def runs(self, spans: Spans, reach: float, n_first: int = 0) -> Iterator[Run]:
        """A bet takes the features' average over at most this `reach`, and may sit out `n_first`
        events of each source.
        """
        recording = self._recording
        for pieces in self._cutter.cut(spans, reach):
            run = ExponentialRun(self._exponentials.stretches(pieces, spans))
            pooled = linear_predictor(run.stretches, run.steps, self._sources, 0.0)
            ends = pieces.known, pieces.arrived, run.steps.of_piece
            hits = _list_hits(*ends, recording.nodes, recording.counted, self._n_hits)
            skipped = np.zeros(len(pooled))
            skipped[run.steps.of_piece] = self._newcomers.skipped(recording.events, pieces, n_first)
            yield Run(run.stretches, run.steps, pooled, skipped, *hits)


@compiled
def _list_hits(
    known: Ints, arrived: Ints, of_piece: Ints, nodes: Ints, counted: Bools, n_hits: Ints
) -> tuple[Ints, Ints, Bools]:
    most, count = arrived[-1] - known[0], 0
    steps, targets = np.empty(most, np.uint64), np.empty(most, np.uint64)
    full = np.empty(most, np.bool_)
    for piece in range(len(known)):
        for event in range(known[piece], arrived[piece]):
            if counted[event]:
                node = nodes[event]
                n_hits[node] += 1
                steps[count], targets[count] = of_piece[piece], node
                full[count], count = n_hits[node] % _FACTORS == 0, count + 1
    return steps[:count], targets[:count], full[:count]
