"""Times at which a target was observed but some of its history was not.

Events that nobody recorded still drive the intensity, so there the model lacks a term. The bets
keep their guarantee by sitting those times out, which is decided by `observed` alone.
"""

from typing import NamedTuple

import numpy as np

from .._input.intervals import complement, intersect, join
from .._lags.profiles import Profile
from .._support.typing import Floats, Ints
from .grid import round_up
from .observed import Observed
from .recording import Recording

LEFT_OVER = (0.01, 0.1, 0.5, 1.0)  # of an unseen event's effect, when betting resumes
_LEAST_KEPT = 1 / 3  # of the target's time


class Trusted(NamedTuple):
    recording: Recording
    complete: bool  # whether it holds only times whose history is known


def trusted_time(
    recording: Recording, target: int, sources: Ints, profiles: list[Profile]
) -> Trusted:
    """Wait after each hole for as long as leaves enough time; failing that, use it all."""
    own, observed = recording.of(target), recording.observed
    if observed is None or not len(sources):
        return Trusted(own, True)
    groups = np.unique(observed.group_of[sources])
    holes = join(
        np.vstack([_holes(recording, observed, observed.intervals[group]) for group in groups])
    )
    if not len(holes):
        return Trusted(own, True)
    for share in LEFT_OVER:
        lag = max(float(profile.distribution.isf(np.array(share))) for profile in profiles)
        known = complement(join(round_up(holes + np.array([0, lag * (share < 1)]), recording.step)))
        if own.spans.cut_to(known).lengths.sum() >= _LEAST_KEPT * own.exposure:
            return Trusted(own.within(known), share == LEFT_OVER[0])
    return Trusted(own, False)


def unseen_time(recording: Recording, target: int, lag: float) -> Floats:
    """By source: for how long the target was observed about `lag` after the source was not."""
    observed, spans = recording.observed, recording.of(target).spans
    if observed is None:
        return np.zeros(recording.n_nodes)
    holes = [_holes(recording, observed, intervals) + lag for intervals in observed.intervals]
    return np.array([spans.cut_to(each).lengths.sum() for each in holes])[observed.group_of]


def _holes(recording: Recording, observed: Observed, intervals: Floats) -> Floats:
    """As in any recording, nothing is taken to have happened before the first observation."""
    begins = min(each[:, 0].min(initial=np.inf) for each in observed.intervals)
    begins = max(begins, min(recording.spans.start.min(), recording.times.min()))
    return intersect(complement(intervals), np.array([[begins, np.inf]]))
