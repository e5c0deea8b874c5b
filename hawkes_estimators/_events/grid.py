"""Grids of times: find one, and keep to one.

With a `resolution`, internal time 0 is a grid point, and an event sits at the *end* of its step.
A step's expected count is then the integral of the continuous intensity over it.
"""

import numpy as np

from .._support.typing import Floats

_SLACK = 0.15  # of a step, since a grid such as 30 kHz is rounded again when it is written down
_AMPLE = 16  # distinct gaps; fewer could fall that near a grid by chance
_SAMPLE = 2000
NEAR = 1e-3  # of a step: how close to a grid point a boundary must be to count as on it


def snap(times: Floats, step: float) -> Floats:
    """The nearest grid points, each always as the same float. A step of 0 is no grid."""
    return np.rint(times / step) * step if step else times


def round_up(times: Floats, step: float) -> Floats:
    return np.ceil(times / step - NEAR) * step if step else times


def end_of_step(times: Floats, step: float) -> Floats:
    """Where the step that holds each time ends."""
    return (np.floor(times / step + NEAR) + 1) * step if step else times


def rounding_of(magnitude: float) -> float:
    """The error that a few operations leave in times of this size."""
    return 8 * float(np.spacing(magnitude))


def find_step(gaps: Floats, magnitude: float) -> float | None:
    """The step that divides the gaps between events, whose times reach `magnitude`."""
    noise = rounding_of(magnitude)
    sample = gaps[:: 1 + len(gaps) // _SAMPLE]
    if np.count_nonzero(sample > noise) < _SAMPLE / 4:  # mostly ties
        sample = gaps[gaps > noise][: 50 * _SAMPLE]
    distinct = np.unique(sample[sample > noise])
    distinct = distinct[np.diff(distinct, prepend=0.0) > noise]
    if len(distinct) == 0:
        return None
    # On a sparse grid no two events are a step apart, but two gaps differ by one.
    candidates = [distinct[0] / k for k in (1, 2, 3)] + [np.diff(distinct, prepend=0.0).min()]
    for step in candidates:
        slack = _SLACK * step if len(distinct) >= _AMPLE else noise + 1e-6 * step
        if step > 20 * noise and (step := _refine(distinct, step, slack)):
            gaps = gaps[gaps > noise]
            counts = np.rint(gaps / step)
            if np.abs(gaps - counts * step).max() <= 2 * slack:
                return float(gaps.sum() / counts.sum())
    return None


def _refine(gaps: Floats, step: float, slack: float) -> float:
    """Check ever longer sorted gaps, each round sharpening the step for the next; 0 on a miss."""
    count = 0
    while count < len(gaps):
        count = max(count + 1, int(np.searchsorted(gaps, 3 * gaps[max(count - 1, 0)])))
        counts = np.rint(gaps[:count] / step)
        step = float(gaps[:count] @ counts / (counts @ counts))
        if np.abs(gaps[:count] - counts * step).max() > slack:
            return 0.0
    return step
