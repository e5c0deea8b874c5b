"""Roughly what each part of the work costs, so that progress can be told.

The unit is a nanosecond on one core of the machine in docs/performance.md. Only ratios matter.
"""

import numpy as np

from .._events.recording import Recording
from .._features.design import Design
from .._support.lanes import WIDTH

_BLOCKS = 45
_CUTS = 9  # the most pieces that follow an event
_FORECAST_STEP, _LAYOUT_STEP = 350, 130
_SHARED_STEP, _OWN_STEP, _STEERING = 38, 55, 100  # for a group of lanes; the last for each column
_FEATURE, _PASSED_EVENT, _TARGET = 5, 4, 3e6  # in choosing a target's bets
_BOUND = 1500  # for each bet of a target
_RUNGS, _OWN_LANES = 2, 4  # that many targets need for each side of a source; and that one needs


class Costs:
    def __init__(self, recording: Recording, design: Design, target: int) -> None:
        self._recording, self._size = recording, design.n_nodes + 1
        n_events, decay = len(recording.times), design.plain_decay(target) or 0.0
        quiet = decay * recording.exposure / max(n_events, 1)  # decay times between events
        self._steps = n_events * (1 + _CUTS * quiet / (quiet + 3))
        self.forecast = self._steps * _FORECAST_STEP + _BLOCKS * _TARGET

    def choice(self, nodes: list[int]) -> float:
        n_events = sum(len(self._recording.counted_on(node)) for node in nodes)
        each = len(self._recording.times) * _PASSED_EVENT + _TARGET
        return n_events * self._size * _FEATURE + len(nodes) * each

    def lanes(self, n_lanes: int, *, own: bool) -> float:
        step = _OWN_STEP if own else _SHARED_STEP
        group = self._steps * step + _BLOCKS * self._size * _STEERING * (1 + own)
        return float(np.ceil(n_lanes / WIDTH) * group + self._steps * _LAYOUT_STEP)

    def all_lanes(self, n_targets: int) -> float:
        """Before they are chosen."""
        shared = self.lanes(2 * self._size * min(n_targets, _RUNGS), own=False)
        return shared + self.lanes(_OWN_LANES * n_targets, own=True)

    def settling(self, nodes: list[int]) -> float:
        return self.forecast + self.choice(nodes) + self.all_lanes(len(nodes))


def bounding_cost(design: Design) -> float:
    """Of one target."""
    return 2 * design.n_columns * _BOUND
