"""The linear model of a node's intensity: which features it has, their values and integrals.

`lambda(t) = offset + theta @ x(t)`. The columns of `x` are the baseline's bins (none when the
baseline is known), each source under each kernel, and the pooled population filters.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._events.bins import Bins
from .._events.recording import Events, Recording, Spans
from .._lags.profiles import ExponentialProfile, Profile
from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints
from .filters import ExponentialAtEvents, Filter
from .pair_kernels import PairKernels

_CHUNK_CELLS = 2**18  # entries in the feature blocks that are streamed over time


class Row(NamedTuple):
    """All that the likelihood of one node depends on."""

    features: Floats  # (n, P), just before each of the node's counted events
    integrals: Floats  # (P,), over the observed time
    offset: float  # the known baseline, or 0
    columns: Ints  # which columns of the design these P are


class Term(NamedTuple):
    """Sources that act on a target through one profile: a column each, or one for all."""

    profile: Profile
    sources: Ints
    columns: Ints


@dataclass(frozen=True, eq=False)
class Design:
    n_nodes: int
    kernels: tuple[PairKernels, ...]
    known_baseline: Floats | None = None
    bins: Bins = field(default_factory=Bins)
    population_decay: tuple[float, ...] = ()
    mask: Bools | None = None

    @property
    def n_baseline(self) -> int:
        return len(self.bins) if self.known_baseline is None else 0

    @property
    def coef_columns(self) -> slice:
        return slice(self.n_baseline, self.n_baseline + self.n_nodes * len(self.kernels))

    @property
    def n_columns(self) -> int:
        return self.coef_columns.stop + len(self.population_decay)

    @property
    def shared(self) -> bool:
        """Whether all targets have the same features."""
        return all(kernel.shared for kernel in self.kernels)

    @property
    def chunk_rows(self) -> int:
        return max(64, _CHUNK_CELLS // self.n_columns)

    @property
    def plain_decay(self) -> float | None:
        """The decay, if all excitation comes through a single exponential."""
        if self.shared and len(self.kernels) == 1 and not self.population_decay:
            return getattr(self.kernels[0].profile(0), "decay", None)
        return None

    @cached_property
    def population_profiles(self) -> list[Profile]:
        return [ExponentialProfile(decay) for decay in self.population_decay]

    @property
    def edge_profiles(self) -> list[Profile]:
        return [
            kernel.profile(index)
            for kernel in self.kernels
            for index in ([0] if kernel.shared else np.unique(kernel.index).tolist())
        ]

    def chunks(self, n_rows: int) -> list[slice]:
        size = self.chunk_rows
        return [slice(first, first + size) for first in range(0, n_rows, size)]

    def target_groups(self) -> list[Ints]:
        """The nodes, grouped so that each group has one set of features."""
        nodes = np.arange(self.n_nodes)
        return [nodes] if self.shared else list(nodes[:, None])

    def offset(self, target: int) -> float:
        return 0.0 if self.known_baseline is None else float(self.known_baseline[target])

    def free_columns(self, target: int) -> Ints:
        free = np.ones(self.n_columns, dtype=bool)
        if self.mask is not None:
            free[self.coef_columns] = np.repeat(self.mask[target], len(self.kernels))
        return np.flatnonzero(free)

    def terms(self, target: int) -> list[Term]:
        terms = [
            Term(profile, sources, self.n_baseline + sources * len(self.kernels) + component)
            for component, kernel in enumerate(self.kernels)
            for profile, sources in kernel.groups(target)
        ]
        for column, profile in enumerate(self.population_profiles, self.coef_columns.stop):
            terms.append(Term(profile, np.arange(self.n_nodes), np.array([column])))
        return terms

    def reader(self, recording: Recording | Events, target: int) -> "Reader":
        return Reader(self, recording, target)

    def integrals(self, recording: Recording, target: int) -> Floats:
        """The integral of every column over the observed time."""
        one_block = np.zeros(len(recording.spans.start), dtype=np.int64)
        return self.block_integrals(recording.events, recording.spans, one_block, target)[0]

    def block_integrals(self, events: Events, spans: Spans, blocks: Ints, target: int) -> Floats:
        """(n_blocks, P): the integrals over each block, a run of consecutive spans."""
        integrals = np.zeros((blocks.max(initial=0) + 1, self.n_columns))

        # Each event brings one unit of effect: count those, and correct for what is yet to come.
        arrivals = np.zeros((len(integrals), self.n_nodes))
        first = events.locate(spans.sequence, spans.start, after=True)
        stop = events.locate(spans.sequence, spans.end, after=False)
        _count_arrivals(events.nodes, first, stop, blocks, arrivals)
        for _, sources, columns in self.terms(target):
            pooled = len(columns) < len(sources)
            integrals[:, columns] = arrivals.sum(1)[:, None] if pooled else arrivals[:, sources]
        opening, closing = self.reader(events, target), self.reader(events, target)
        for rows in self.chunks(len(blocks)):
            change = opening.to_come(spans.sequence[rows], spans.start[rows], inclusive=True)[0]
            change -= closing.to_come(spans.sequence[rows], spans.end[rows], inclusive=False)[0]
            present, runs = np.unique(blocks[rows], return_index=True)
            integrals[present] += np.add.reduceat(change, runs)
        # Differences of order 1 leave rounding error where the true integral is 0.
        integrals[integrals < 1e-10] = 0.0
        if self.n_baseline:
            np.add.at(integrals, (blocks, spans.bin), spans.end - spans.start)
        return integrals

    def row(self, recording: Recording, target: int) -> Row:
        return next(self.rows(recording, [target]))

    def rows(
        self, recording: Recording, targets: Iterable[int], integrals: Floats | None = None
    ) -> Iterator[Row]:
        """Build each node's problem in turn. Pass `integrals` if they are known already."""
        decay = self.plain_decay
        exponential = None if decay is None else _shared_exponential(recording, decay)
        for target in targets:
            totals = self.integrals(recording, target) if integrals is None else integrals
            columns = self.free_columns(target)
            yield Row(
                self._event_features(recording, target, columns, exponential),
                totals[columns],
                self.offset(target),
                columns,
            )

    def _event_features(
        self,
        recording: Recording,
        target: int,
        columns: Ints,
        exponential: ExponentialAtEvents | None,
    ) -> Floats:
        own = recording.counted_on(target)
        bins = recording.spans.bin[recording.spans_of(own)] if self.n_baseline > 1 else None
        if exponential is None:
            reader = self.reader(recording, target)
            features = reader.at(recording.sequences[own], recording.times[own], bins)
        else:
            features = np.empty((len(own), self.n_columns), order="F")
            exponential.read(own, self.n_baseline, features)
            _mark_bins(features, self.n_baseline, bins)
        return features if len(columns) == self.n_columns else features[:, columns]


class Reader:
    """One target's features at times that never go back, so that they can be streamed."""

    def __init__(self, design: Design, recording: Recording | Events, target: int) -> None:
        self._design = design
        self.n_nodes = design.n_nodes
        self._terms = design.terms(target)
        self._events = Events(recording.times, recording.nodes, recording.sequences)

    @cached_property
    def _densities(self) -> list[Filter]:
        return [Filter(t.profile.density, self._heard_by(t), t.columns) for t in self._terms]

    @cached_property
    def _survivals(self) -> list[Filter]:
        return [Filter(t.profile.survival, self._heard_by(t), t.columns) for t in self._terms]

    def at(self, sequences: Ints, times: Floats, bins: Ints | None = None) -> Floats:
        """(m, P): the features just before each time."""
        features = self._read(self._densities, sequences, times, None, False)[0]
        if bins is None and self._design.n_baseline > 1:
            bins = self._design.bins.at(times)
        _mark_bins(features, self._design.n_baseline, bins)
        return features

    def to_come(
        self, sequences: Ints, times: Floats, ahead: Floats | None = None, *, inclusive: bool
    ) -> Floats:
        """(len(ahead), m, P): the effect of past events that is left at `times + ahead`."""
        return self._read(self._survivals, sequences, times, ahead, inclusive)

    def masses(self, sequences: Ints, starts: Floats, bins: Ints, *lengths: Floats) -> Floats:
        """(len(lengths), m, P): integrals from each start, had no further event come."""
        ahead = np.stack([np.zeros(len(starts)), *lengths])
        left = self.to_come(sequences, starts, ahead, inclusive=True)
        masses = np.subtract(left[0], left[1:], out=left[1:])
        np.maximum(masses, 0.0, out=masses)
        if self._design.n_baseline:
            masses[:, np.arange(len(starts)), bins] = ahead[1:]
        return masses

    def _read(
        self,
        filters: list[Filter],
        sequences: Ints,
        times: Floats,
        ahead: Floats | None,
        inclusive: bool,
    ) -> Floats:
        ahead = np.zeros((1, len(times))) if ahead is None else ahead
        sequences = np.ascontiguousarray(sequences, dtype=np.int32)
        times = np.ascontiguousarray(times, dtype=np.float64)
        out = np.empty((len(ahead), len(times), self._design.n_columns))
        out[:, :, : self._design.n_baseline] = 0.0
        for each in filters:
            each.read(sequences, times, ahead, inclusive, out)
        return out

    def _heard_by(self, term: Term) -> Events:
        """The term's events, with their channel in place of their node."""
        events = self._events
        if len(term.columns) == self._design.n_nodes:
            return events
        channel = np.full(self._design.n_nodes, -1, dtype=np.int32)
        channel[term.sources] = np.arange(len(term.columns))
        events = events._replace(nodes=channel[events.nodes])
        return events if len(term.sources) == len(channel) else events.take(events.nodes >= 0)


def _shared_exponential(recording: Recording, decay: float) -> ExponentialAtEvents:
    """Keep the latest, since a long recording is split into many tasks that each need it."""
    exponential = recording.scratch.get(decay)
    if exponential is None:
        recording.scratch.clear()
        exponential = recording.scratch[decay] = ExponentialAtEvents(recording.events, decay)
    return exponential


def _mark_bins(features: Floats, n_baseline: int, bins: Ints | None) -> None:
    if n_baseline == 1:
        features[:, 0] = 1.0
    elif n_baseline:
        features[np.arange(len(features)), bins] = 1.0


@compiled
def _count_arrivals(nodes: Ints, first: Ints, stop: Ints, blocks: Ints, counts: Floats) -> None:
    for span in range(len(blocks)):
        row = counts[blocks[span]]
        for event in range(first[span], stop[span]):
            row[nodes[event]] += 1
