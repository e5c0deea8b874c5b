"""A design with values for its parameters, and the intensities that they imply."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._events.recording import Events, Recording, Spans
from .._optimize.perron import perron_root
from .._support.typing import Floats, Ints
from .crossings import CrossingFinder
from .design import Design
from .marks import MarkLaw
from .pieces import Cutter, Pieces
from .steps import cut_into_steps, log1p_ratio


@dataclass(frozen=True, eq=False)
class Network:
    design: Design
    theta: Floats  # (D, P)
    mark_law: MarkLaw | None = None
    dispersion: Floats | None = None  # (D,), with the fitted ones filled in

    @property
    def baseline(self) -> Floats:
        """(D, terms of the baseline)."""
        known = self.design.known_baseline
        return self.theta[:, : self.design.n_baseline] if known is None else known[:, None]

    @property
    def kernel_coef(self) -> Floats:
        """(D, D, kernels)."""
        n_nodes = self.design.n_nodes
        return self.theta[:, self.design.coef_columns].reshape(n_nodes, n_nodes, -1)

    @property
    def population_coef(self) -> Floats:
        return self.theta[:, self.design.coef_columns.stop :]

    @property
    def route_coef(self) -> Floats:
        """(D, D, kernels + pooled terms)."""
        pooled = np.repeat(self.population_coef[:, None], self.design.n_nodes, axis=1)
        return np.dstack([self.kernel_coef, pooled])

    @property
    def offspring(self) -> Floats:
        """(D, D): the expected direct children of an event, by any route."""
        direct = self.kernel_coef.sum(axis=2) + self.population_coef.sum(axis=1)[:, None]
        return direct * self.mean_weights

    @property
    def closed_form_decay(self) -> float | None:
        """Of one exponential in continuous time, with a constant baseline and no inhibition."""
        design = self.design
        steady = design.shared and design.timeline.constant and not design.timeline.step
        return design.plain_decay(0) if steady and not (self.theta < 0).any() else None

    @cached_property
    def mean_weights(self) -> Floats:
        """(D,): the mean of `exp(mark_effect * mark)` over a node's events."""
        if self.mark_law is None:
            return np.ones(self.design.n_nodes)
        return self.mark_law.mean_weights(self.design.mark_effect or 0.0)

    @cached_property
    def spectral_radius(self) -> float:
        """Inhibition is left out, so that a radius below 1 still means a stable process."""
        return perron_root(np.maximum(self.offspring, 0.0))

    def intensities(
        self, events: Events, sequences: Ints, times: Floats
    ) -> Iterator[tuple[slice, Ints, Floats]]:
        """Stream `(rows, targets, values)`: intensities just before sorted times."""
        for targets in self.design.target_groups():
            reader = self.design.reader(events, targets[0])
            for rows in self.design.chunks(len(times)):
                features = reader.at(sequences[rows], times[rows])
                values = features @ self.theta[targets].T + self._offsets(targets)
                yield rows, targets, values if self.design.positive else np.maximum(values, 0.0)

    def own_intensities(self, events: Events, chosen: Events) -> Floats:
        """The intensity of each chosen event's node, just before it."""
        own = np.empty(len(chosen.times))
        for targets in self.design.target_groups():
            reader = self.design.reader(events, targets[0])
            mine = np.flatnonzero(np.isin(chosen.nodes, targets))
            for rows in (mine[part] for part in self.design.chunks(len(mine))):
                features, nodes = (
                    reader.at(chosen.sequences[rows], chosen.times[rows]),
                    chosen.nodes[rows],
                )
                own[rows] = np.einsum("np,np->n", features, self.theta[nodes]) + self._offsets(
                    nodes
                )
        return own if self.design.positive else np.maximum(own, 0.0)

    def compensators(self, recording: Recording) -> Iterator[tuple[Pieces, Ints, Floats]]:
        """Stream `(pieces, targets, values)`: expected counts from each event to the next.

        Each is minus the log of the chance of no event, which with a dispersion is less.
        """
        for targets in self.design.target_groups(recording):
            events, spans = recording.events, recording.of(targets[0]).spans
            clipped = (
                [] if self.design.positive else [self._clipped(events, spans, i) for i in targets]
            )
            for pieces, values in self._linear(events, spans, targets):
                for column, (parts, running) in enumerate(clipped):
                    ends = pieces.start, pieces.start + pieces.length
                    before, after = (running[parts.find(pieces.sequence, end)] for end in ends)
                    values[:, column] = np.maximum(values[:, column] - (after - before), 0.0)
                yield pieces, targets, values

    def _linear(
        self, events: Events, spans: Spans, targets: Ints
    ) -> Iterator[tuple[Pieces, Floats]]:
        reader = self.design.reader(events, targets[0])
        for pieces in (
            Cutter(events, [], self.design.chunk_rows).cut(spans)
            if self.dispersion is None
            else cut_into_steps(self.design, events, spans, targets[0])
        ):
            masses = reader.masses(pieces.sequence, pieces.start, pieces.length)[0]
            means = masses @ self.theta[targets].T + np.outer(pieces.length, self._offsets(targets))
            if self.dispersion is not None:
                shares = self.design.timeline.step / pieces.length
                means *= log1p_ratio(means * np.outer(shares, self.dispersion[targets]))
            yield pieces, means

    def _clipped(self, events: Events, spans: Spans, target: int) -> tuple[Spans, Floats]:
        """The middles of the clipped parts, and the running integral of the negative intensity."""
        design = self.design
        find = CrossingFinder(design, events, spans, target)
        parts = find(self.theta[target], design.offset(target)).negative
        totals = np.zeros(len(parts.start))
        for pieces, values in self._linear(events, parts, np.array([target])):
            np.add.at(totals, pieces.span, values[:, 0])
        return parts._replace(end=(parts.start + parts.end) / 2), np.r_[0.0, np.cumsum(totals)]

    def _offsets(self, targets: Ints) -> Floats:
        known = self.design.known_baseline
        return np.zeros(len(targets)) if known is None else known[targets]
