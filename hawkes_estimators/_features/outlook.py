"""What the events so far still hold in store, had no further one come."""

import numpy as np

from .._events.recording import Events
from .._support.typing import Floats, Ints
from .network import Network


class Outlook:
    """From moments that never go back past the last `advance`. Events at a moment count."""

    def __init__(self, network: Network, events: Events) -> None:
        self._theta, design = network.theta, network.design
        self._readers = [(each, design.reader(events, each[0])) for each in design.target_groups()]

    def advance(self, sequences: Ints, times: Floats) -> None:
        """Move on to the first of these moments."""
        for _, reader in self._readers:
            reader.to_come(sequences[:1], times[:1], inclusive=True)

    def left(self, sequences: Ints, times: Floats, ahead: Floats) -> Floats:
        """(len(ahead), m, D): the net effect on each node that is left at `times + ahead`."""
        left = np.empty((*ahead.shape, len(self._theta)))
        for targets, reader in self._readers:
            features = reader.peek(sequences, times, ahead)
            effects = features.reshape(ahead.size, -1) @ self._theta[targets].T
            if len(targets) == len(self._theta):
                return effects.reshape(left.shape)
            left[..., targets] = effects.reshape(*ahead.shape, -1)
        return left
