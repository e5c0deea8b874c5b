"""Newton's method by finite differences, for a log-likelihood of a few knobs that costs a fit.

The differences are taken along the axes of the last curvature, a fraction of a standard error
apart. So a narrow ridge is no harder than a round peak, and the fits' own error does not steer.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._support.typing import Floats, Ints

_PROBE_ERRORS, _LONGEST_PROBE = 0.3, 0.2  # in standard errors, and in a position
_PROBES_A_RANGE = 20  # a probe may leave the range, but not by much of it
_LEAST_CURVATURE = 1e-2  # a flat or hollow direction is followed as far as a step may go
_CLIFF = 100.0  # in log-likelihood: a probe that falls further says only that it went too far
_FIRST_REACH, _LONGEST_REACH = 0.75, 1.5  # of a step; far kernels can be slow to evaluate
_NEGLIGIBLE = 3e-3  # a gain in log-likelihood, which would move a bound by 0.1% of its distance
_LAST_STEP = 0.1  # a step that gains less, and just what it promised, leaves nothing to gain
_MOST_STEPS, _RETREATS = 8, 3  # the work limit


class Point(NamedTuple):
    position: Floats
    value: float
    curvature: Floats  # minus the Hessian, made positive definite; a guess where not measured


def ascend(
    value_at: Callable[[Floats], float], start: Point, free: Ints, low: Floats, high: Floats
) -> Point:
    """Maximise over the `free` knobs, from `low` to `high`. The result is never below the start."""
    position, value, curvature = start.position, start.value, start.curvature.copy()
    block, reach = np.ix_(free, free), _FIRST_REACH
    if not (len(free) and np.isfinite(value)):
        return start
    moves = np.eye(len(position))[free]
    longest = min(_LONGEST_PROBE, (high - low)[free].min() / _PROBES_A_RANGE)

    def gain(move: Floats) -> float:
        return max(value_at(position + move @ moves) - value, -_CLIFF)

    for _ in range(_MOST_STEPS):
        slope, curvature[block] = _derivatives(gain, curvature[block], longest)
        for _ in range(_RETREATS):
            room = np.clip([low - position, high - position], -reach, reach)[:, free]
            step = _newton_step(slope, curvature[block], room)
            promised = slope @ step - step @ curvature[block] @ step / 2
            if promised < _NEGLIGIBLE:
                return Point(position, value, curvature)
            there = np.clip(position + step @ moves, low, high)
            if (gained := value_at(there) - value) > 0:
                break
            reach = np.abs(step).max() / 4
        else:
            break
        position, value = there, value + gained
        if np.abs(step).max() > 0.99 * reach:
            reach = min(2 * reach, _LONGEST_REACH)
        elif gained < _LAST_STEP and abs(gained - promised) < _NEGLIGIBLE:
            break
    return Point(position, value, curvature)


def _derivatives(
    gain: Callable[[Floats], float], guess: Floats, longest: float
) -> tuple[Floats, Floats]:
    """The slope and the curvature at 0, from `n (n + 3) / 2` values."""
    bends, axes = np.linalg.eigh(guess)
    lengths = np.minimum(_PROBE_ERRORS / np.sqrt(bends.clip(_LEAST_CURVATURE)), longest)
    probes = (axes * lengths).T
    ahead, behind = (np.array([gain(sign * probe) for probe in probes]) for sign in (1, -1))
    curvature = -np.diag(ahead + behind)
    for a, b in combinations(range(len(probes)), 2):
        curvature[a, b] = curvature[b, a] = ahead[a] + ahead[b] - gain(probes[a] + probes[b])
    to_knobs = axes / lengths
    bends, axes = np.linalg.eigh(to_knobs @ curvature @ to_knobs.T)
    return to_knobs @ (ahead - behind) / 2, (axes * bends.clip(_LEAST_CURVATURE)) @ axes.T


def _newton_step(slope: Floats, curvature: Floats, room: Floats) -> Floats:
    """Maximises `slope @ x - x @ curvature @ x / 2` between the two rows of `room`."""
    bends, axes = np.linalg.eigh(curvature)
    roots = np.sqrt(bends.clip(_LEAST_CURVATURE))
    return optimize.lsq_linear((axes * roots).T, slope @ axes / roots, tuple(room), "bvls").x
