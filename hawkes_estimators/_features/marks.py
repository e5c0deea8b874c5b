"""The marks that simulated events get."""

from typing import NamedTuple

import numpy as np

from .._events.recording import Events
from .._support.typing import Floats, Ints

LARGEST_EXPONENT = 150.0  # of a weight; beyond it, sums of weights lose their small terms


class MarkLaw(NamedTuple):
    """Node `j` draws evenly from `values[first[j] : stop[j]]`."""

    values: Floats
    first: Ints
    stop: Ints

    @classmethod
    def common(cls, values: Floats, n_nodes: int) -> "MarkLaw":
        return cls(values, np.zeros(n_nodes, dtype=np.int64), np.full(n_nodes, len(values)))

    @classmethod
    def seen(cls, events: Events, n_nodes: int) -> "MarkLaw | None":
        """Each node's own marks, or everyone's if it has none."""
        if events.marks is None:
            return None
        counts = np.bincount(events.nodes, minlength=n_nodes)
        values, stop = events.marks[np.argsort(events.nodes, kind="stable")], np.cumsum(counts)
        return cls(values, np.where(counts, stop - counts, 0), np.where(counts, stop, len(values)))

    def draw(self, nodes: Ints, rng: np.random.Generator) -> Floats:
        return self.values[rng.integers(self.first[nodes], self.stop[nodes])]

    def mean_weights(self, effect: float) -> Floats:
        weights = np.exp(effect * self.values)
        return np.array([weights[a:b].mean() for a, b in zip(self.first, self.stop, strict=True)])


def check_exponents(marks: Floats, effect: float) -> None:
    if (largest := np.abs(effect * marks).max(initial=0.0)) > LARGEST_EXPONENT:
        raise ValueError(
            f"mark_effect * mark reaches {largest:.3g}, whose exponential is out of range. "
            "Subtract a typical value from the marks, or take their logarithm."
        )
