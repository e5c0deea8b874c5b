"""All that exponential kernels remember of a history."""

from typing import NamedTuple

import numpy as np

from .._events.recording import Events
from .._support.typing import Floats
from .filters import NEGLIGIBLE


class Carried(NamedTuple):
    """Stands in for the events up to a time."""

    time: float
    decays: Floats  # (kernels,)
    left: Floats  # (sources, kernels): their effect that is yet to come, in events

    def until(self, time: float, events: Events | None = None) -> "Carried":
        """At a later time, with the events since."""
        left = self.left * np.exp(-self.decays * (time - self.time))
        if events is not None:
            for kernel, decay in enumerate(self.decays):
                shares = np.exp(-decay * (time - events.times))
                left[:, kernel] += np.bincount(events.nodes, shares, len(left))
        return Carried(time, self.decays, left * (left > NEGLIGIBLE))

    def intensities(self, coef: Floats, times: Floats) -> Floats:
        """(times, targets): what it adds through `coef`, (targets, sources, kernels)."""
        densities = self.decays * np.exp(-np.outer(times - self.time, self.decays))
        return densities @ (coef * self.left).sum(axis=1).T
