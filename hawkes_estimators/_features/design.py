"""The linear model of a node's intensity: which features it has, their values and integrals.

`lambda(t) = offset + theta @ x(t)`. The columns of `x` are the baseline's terms (none when the
baseline is known), each source under each kernel, and the pooled population filters.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._events.bins import Entries, Timeline
from .._events.grid import snap
from .._events.missing import Trusted, trusted_time
from .._events.recording import Events, Recording, Spans
from .._lags.curves import LONGEST_LAG, TAIL_MASS
from .._lags.profiles import ExponentialProfile, Profile
from .._optimize.newton import SparseRows
from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints
from ..kernels import Histogram
from .filters import DROPPED, ExponentialAtEvents, Filter
from .pair_kernels import PairKernels

_LONGEST_STEP = 20.0  # in decay times; beyond it too little is left at the end of a step
_SPARSE_NODES = 64
_INSIDE = 1e-9  # of a piece: its ends are read this far in, clear of any jump
_CHUNK_CELLS = 2**18  # entries in the feature blocks that are streamed over time


class Row(NamedTuple):
    """All that the likelihood of one node depends on."""

    features: Floats  # (n, P), just before each of the node's counted events
    integrals: Floats  # (P,), over the observed time
    offset: float  # the known baseline, or 0
    columns: Ints  # which columns of the design these P are
    # For negative binomial counts: an intensity `x` has the variance `x (1 + dispersion x)`.
    dispersion: float = 0.0
    expected_information: Floats | None = None  # of such counts, at the estimate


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
    timeline: Timeline = field(default_factory=Timeline)
    population_decay: tuple[float, ...] = ()
    mask: Bools | None = None
    mark_effect: float | None = None
    positive: bool = True  # otherwise effects have either sign, and the intensity is clipped at 0
    dispersion: Floats | None = None  # (D,), of counts on a grid; NaN where it is to be fitted

    @property
    def n_baseline(self) -> int:
        return len(self.timeline) if self.known_baseline is None else 0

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
    def user_kernels(self) -> list[Any]:
        return [each.whole for each in self.kernels if each.whole is not None]

    def check_supported(self) -> None:
        """Clipping an intensity that is flat in places puts kinks in the likelihood."""
        if not self.positive and self.timeline.step:
            raise ValueError("positive=False cannot be combined with a resolution.")
        if not self.positive and any(isinstance(each, Histogram) for each in self.user_kernels):
            raise ValueError(
                "positive=False cannot be combined with Histogram; use a list of Gaussians."
            )

    def decays(self, target: int) -> list[float] | None:
        """The rate of each term, if each is one exponential for all sources."""
        profiles = [term.profile for term in self.terms(target)]
        rates = [each.decay for each in profiles if isinstance(each, ExponentialProfile)]
        n_terms = len(self.kernels) + len(self.population_decay)
        return rates if len(rates) == len(profiles) == n_terms else None

    def plain_decay(self, target: int) -> float | None:
        """The decay, if all of the target's excitation comes through a single exponential."""
        if len(self.kernels) > 1 or self.population_decay:
            return None
        row = self.kernels[0].index[target]
        alike = self.kernels[0].shared or (row == row[0]).all()
        return getattr(self.kernels[0].profile(int(row[0])), "decay", None) if alike else None

    def weighted(self, events: Events) -> Events:
        """The events, with the size of each one's effect in place of its mark."""
        if events.marks is None or self.mark_effect is None:
            return events._replace(marks=None)
        return events._replace(marks=np.exp(self.mark_effect * events.marks))

    def nonnegative(self, target: int) -> Bools:
        """Which of the free parameters are."""
        return (self.free_columns(target) < self.n_baseline) | self.positive

    def sources(self, target: int) -> Ints:
        if self.mask is None or self.population_decay:
            return np.arange(self.n_nodes)
        return np.flatnonzero(self.mask[target])

    def trusted_time(self, recording: Recording, target: int) -> Trusted:
        profiles = [term.profile for term in self.terms(target)]
        return trusted_time(recording, target, self.sources(target), profiles)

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

    @cached_property
    def reach(self) -> float:
        """The lag by which every effect has ended, as far as the kernels are followed."""
        return max(
            min(float(each.distribution.isf(np.array(TAIL_MASS))), 10 * LONGEST_LAG * each.median)
            for each in self.edge_profiles + self.population_profiles
        )

    def chunks(self, n_rows: int) -> list[slice]:
        size = self.chunk_rows
        return [slice(first, first + size) for first in range(0, n_rows, size)]

    def target_groups(self, recording: Recording | None = None) -> list[Ints]:
        """The nodes, grouped so that each group has one set of features, and of observed times."""
        nodes = np.arange(self.n_nodes)
        if not self.shared:
            return list(nodes[:, None])
        if recording is None or recording.observed is None:
            return [nodes]
        return recording.node_groups()

    def group_of(self, recording: Recording, target: int) -> int:
        """Nodes of one group have the same features and integrals."""
        return recording.group_of(target) if self.shared else target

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
        return self.integrals_over(recording.events, recording.of(target).spans, target)

    def integrals_over(self, events: Events, spans: Spans, target: int) -> Floats:
        return self.block_integrals(events, spans, np.zeros(len(spans.start), np.int64), target)[0]

    def block_integrals(self, events: Events, spans: Spans, blocks: Ints, target: int) -> Floats:
        """(n_blocks, P): the integrals over each block, a run of consecutive spans."""
        integrals = np.zeros((blocks.max(initial=0) + 1, self.n_columns))

        # Each event brings one unit of effect: count those, and correct for what is yet to come.
        arrivals = np.zeros((len(integrals), self.n_nodes))
        first = events.locate(spans.sequence, spans.start, after=True)
        stop = events.locate(spans.sequence, spans.end, after=False)
        weights = self.weighted(events).marks
        weights = np.zeros(0) if weights is None else weights
        _count_arrivals(events.nodes, weights, first, stop, blocks, arrivals)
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
        integrals[integrals < 1e-10 * (weights.min() if len(weights) else 1.0)] = 0.0
        if self.n_baseline:
            columns, values = self.timeline.during(spans.start, spans.end)
            cells = (blocks[:, None] * self.n_columns + columns).ravel()
            totals = np.bincount(cells, (values * spans.lengths[:, None]).ravel(), integrals.size)
            integrals += totals.reshape(integrals.shape)
        return integrals

    def row(self, recording: Recording, target: int) -> Row:
        return next(self.rows(recording, [target]))

    def rows(
        self, recording: Recording, targets: Iterable[int], integrals: Floats | None = None
    ) -> Iterator[Row]:
        """Build each node's problem in turn. Pass `integrals` if they are known already."""
        known: dict[int, Floats] = {}
        for target in targets:
            key = self.group_of(recording, target)
            if key not in known:
                known = {key: self.integrals(recording, target) if integrals is None else integrals}
            columns = self.free_columns(target)
            yield Row(
                self._event_features(recording.of(target), target, columns),
                known[key][columns],
                self.offset(target),
                columns,
            )

    @property
    def simple(self) -> bool:
        """Whether there is one estimated rate a node, and nothing but positive edges beside it."""
        extras = self.population_decay or self.mask is not None or self.mark_effect is not None
        steady = self.n_baseline == 1 and self.timeline.constant and not self.timeline.step
        return steady and self.positive and not extras

    def sparse_features(self, recording: Recording, target: int) -> SparseRows | None:
        """For a fit of many nodes, where few of them fired within an exponential's reach."""
        if (
            self.n_nodes < _SPARSE_NODES
            or not self.simple
            or not (decay := self.plain_decay(target))
        ):
            return None
        own, most = recording.counted_on(target), 0.6 * self.n_nodes
        if (
            len(own) < 4 * self.n_nodes
            or len(recording.times) * DROPPED > most * decay * recording.exposure
        ):
            return None
        return self._exponential(recording, decay).read_sparse(
            own, most, len(own) / recording.exposure
        )

    def _event_features(self, recording: Recording, target: int, columns: Ints) -> Floats:
        own, decay, step = (
            recording.counted_on(target),
            self.plain_decay(target),
            self.timeline.step,
        )
        entries = None
        if self.n_baseline and not self.timeline.constant:
            spans = recording.spans.take(recording.spans_of(own))
            entries = self.timeline.at(recording.times[own], (spans.start, spans.end))
        if decay is None or decay * step > _LONGEST_STEP:
            reader = self.reader(recording, target)
            features = reader.at(recording.sequences[own], recording.times[own], entries)
        else:
            features = np.empty((len(own), self.n_columns), order="F")
            self._exponential(recording, decay).read(own, self.n_baseline, features)
            if step:  # from the value at the end of a step to the mean over it
                features *= np.expm1(decay * step) / (decay * step)
            _write_baseline(features, self.n_baseline, entries)
        return features if len(columns) == self.n_columns else features[:, columns]

    def _exponential(self, recording: Recording, decay: float) -> ExponentialAtEvents:
        """Keep the latest, since a long recording is split into many tasks that each need it."""
        key, exponential = recording.scratch.get("exponential", (None, None))
        if key != (decay, self.mark_effect):
            exponential = ExponentialAtEvents(self.weighted(recording.events), decay)
            recording.scratch["exponential"] = (decay, self.mark_effect), exponential
        return exponential


class Reader:
    """One target's features at times that never go back, so that they can be streamed."""

    def __init__(self, design: Design, recording: Recording | Events, target: int) -> None:
        self._design = design
        self._terms = design.terms(target)
        self._events = design.weighted(
            recording if isinstance(recording, Events) else recording.events
        )

    @cached_property
    def _densities(self) -> list[Filter]:
        return [Filter(t.profile.density, self._heard_by(t), t.columns) for t in self._terms]

    @cached_property
    def _survivals(self) -> list[Filter]:
        return [Filter(t.profile.survival, self._heard_by(t), t.columns) for t in self._terms]

    def rewind(self) -> None:
        """Let `to_come` and `masses` start again from any time."""
        for each in self._survivals:
            each.rewind()

    def at(self, sequences: Ints, times: Floats, entries: Entries | None = None) -> Floats:
        """(m, P): the features just before each time; on a grid, over the step that ends there."""
        timeline = self._design.timeline
        if step := timeline.step:
            # A step may hold thousands of events, each of which would sum over those before.
            new = (np.diff(times, prepend=np.nan) != 0) | (np.diff(sequences, prepend=-1) != 0)
            starts = snap(times[new] - step, step)
            means = self.masses(sequences[new], starts, np.full(len(starts), step))[0] / step
            return means if new.all() else means[np.cumsum(new) - 1]
        features = self._read(self._densities, sequences, times, None, False)[0]
        if entries is None and not timeline.constant:
            entries = timeline.at(times)
        _write_baseline(features, self._design.n_baseline, entries)
        return features

    def to_come(
        self, sequences: Ints, times: Floats, ahead: Floats | None = None, *, inclusive: bool
    ) -> Floats:
        """(len(ahead), m, P): the effect of past events that is left at `times + ahead`."""
        return self._read(self._survivals, sequences, times, ahead, inclusive)

    def peek(self, sequences: Ints, times: Floats, ahead: Floats) -> Floats:
        """As `to_come`, with events at `times`, but without moving on."""
        return self._read([each.fork() for each in self._survivals], sequences, times, ahead, True)

    def masses(self, sequences: Ints, starts: Floats, *lengths: Floats) -> Floats:
        """(len(lengths), m, P): integrals from each start, had no further event come.

        The baseline is taken to stay as it is over the first length.
        """
        ahead = np.stack([np.zeros(len(starts)), *lengths])
        left = self.to_come(sequences, starts, ahead, inclusive=True)
        masses = np.subtract(left[0], left[1:], out=left[1:])
        np.maximum(masses, 0.0, out=masses)
        if self._design.n_baseline:
            columns, values = self._design.timeline.during(starts, starts + lengths[0])
            masses[:, np.arange(len(starts))[:, None], columns] = ahead[1:, :, None] * values
        return masses

    def outline(
        self, sequences: Ints, starts: Floats, lengths: Floats, reaches: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For pieces with no event inside: the features' integrals, their averages over `reaches`,
        and (3, m, P) corners of a triangle that holds the parabola with their ends and their mean.
        """
        masses, averages = self.masses(sequences, starts, lengths, reaches)
        ahead = np.outer([_INSIDE, 1 - _INSIDE], lengths)
        ends, means = (
            self._read(self._densities, sequences, starts, ahead, True),
            masses / lengths[:, None],
        )
        ends[..., : self._design.n_baseline] = means[:, : self._design.n_baseline]
        corner = np.maximum(3 * means - ends[0] - ends[1], 0.0)
        return masses, averages / reaches[:, None], np.stack([*ends, corner])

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


def _write_baseline(features: Floats, n_baseline: int, entries: Entries | None) -> None:
    if entries is None:
        features[:, :n_baseline] = 1.0
    elif n_baseline:
        features[np.arange(len(features))[:, None], entries.columns] = entries.values


@compiled
def _count_arrivals(
    nodes: Ints, weights: Floats, first: Ints, stop: Ints, blocks: Ints, counts: Floats
) -> None:
    for span in range(len(blocks)):
        row = counts[blocks[span]]
        for event in range(first[span], stop[span]):
            row[nodes[event]] += weights[event] if len(weights) else 1.0
