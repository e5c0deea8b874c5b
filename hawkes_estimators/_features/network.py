"""A design with values for its parameters, and the intensities that they imply."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._events.recording import Events, Spans
from .._support.typing import Floats, Ints
from .design import Design
from .pieces import Cutter, Pieces


@dataclass(frozen=True, eq=False)
class Network:
    design: Design
    theta: Floats  # (D, P)

    @property
    def baseline(self) -> Floats:
        """(D, bins)."""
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
    def offspring(self) -> Floats:
        """(D, D): the expected direct children of an event, by any route."""
        return self.kernel_coef.sum(axis=2) + self.population_coef.sum(axis=1)[:, None]

    @cached_property
    def spectral_radius(self) -> float:
        return float(np.abs(np.linalg.eigvals(self.offspring)).max())

    def intensities(
        self, events: Events, sequences: Ints, times: Floats
    ) -> Iterator[tuple[slice, Ints, Floats]]:
        """Stream `(rows, targets, values)`: intensities just before sorted times."""
        for targets in self.design.target_groups():
            reader = self.design.reader(events, targets[0])
            for rows in self.design.chunks(len(times)):
                features = reader.at(sequences[rows], times[rows])
                yield rows, targets, features @ self.theta[targets].T + self._offsets(targets)

    def compensators(self, events: Events, spans: Spans) -> Iterator[tuple[Pieces, Ints, Floats]]:
        """Stream `(pieces, targets, values)`: expected counts from each event to the next."""
        for targets in self.design.target_groups():
            reader = self.design.reader(events, targets[0])
            for pieces in Cutter(events, [], self.design.chunk_rows).cut(spans):
                masses = reader.masses(pieces.sequence, pieces.start, pieces.bin, pieces.length)[0]
                known = np.outer(pieces.length, self._offsets(targets))
                yield pieces, targets, masses @ self.theta[targets].T + known

    def _offsets(self, targets: Ints) -> Floats:
        known = self.design.known_baseline
        return np.zeros(len(targets)) if known is None else known[targets]
