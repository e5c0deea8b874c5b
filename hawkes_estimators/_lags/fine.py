"""Lags between which a kernel is close to a polynomial of low degree."""

from itertools import pairwise

import numpy as np

from .._support.typing import Floats
from .profiles import BoxProfile, ExponentialProfile, Profile

_TAIL = np.exp(-np.array([0.4, 1.0, 1.8, 2.8, 4.0, 5.5, 7.5, 10.0, 14.0, 20.0]))
_ONSET = 1 - np.array([1e-8, 1e-5, 1e-3, 0.01, 0.04, 0.15])
_FAINT_TAIL, _FAINT_ONSET = np.exp([-27.0, -36.0]), 1 - 1e-12
_CLOSE_TAIL = np.exp(-np.r_[0.15 * np.arange(1, 37), 6, 7, 8])
_CLOSE_ONSET = 1 - np.geomspace(1e-4, 0.25, 10)
_NEAREST_POLE, _FARTHEST = 1e-12, 1e6  # in medians: the range of lags that is subdivided
_FINE_RATIO, _CLOSE_RATIO = 4.0, 2.0  # between neighbouring lags, at most
_LEVEL = 0.1  # a kernel needs no cut until its density has changed by this share


def fine_lags(profile: Profile) -> Floats:
    if isinstance(profile, ExponentialProfile):
        return profile.lags_at(_TAIL)
    if isinstance(profile, BoxProfile):
        return profile.cut_lags
    lags = profile.lags_at(np.r_[_ONSET, _TAIL])
    return lags if profile.delayed else _subdivided(profile, lags, _FINE_RATIO)


def crossing_lags(profile: Profile) -> Floats:
    """Finer still, since a deep inhibition magnifies a kernel's faintest parts."""
    faint = np.r_[_FAINT_TAIL, [_FAINT_ONSET] * profile.delayed]
    lags = np.unique(np.r_[fine_lags(profile), profile.lags_at(faint)])
    if profile.delayed:
        return _subdivided(profile, lags, _FINE_RATIO)
    return _past_level_start(profile, lags)


def close_lags(profile: Profile) -> Floats:
    """Cuts between which the density changes little, for bets that must avoid clipping."""
    if profile.delayed:
        lags = profile.lags_at(np.r_[_CLOSE_ONSET, _CLOSE_TAIL])
        return _subdivided(profile, lags, _CLOSE_RATIO)
    if isinstance(profile, ExponentialProfile) or _has_pole(profile):
        return profile.lags_at(_CLOSE_TAIL)
    lags = _subdivided(profile, profile.lags_at(np.r_[_ONSET[:-1], _CLOSE_TAIL]), _CLOSE_RATIO)
    return _past_level_start(profile, lags)


def _past_level_start(profile: Profile, lags: Floats) -> Floats:
    """Without the first `lags`, at which the density has hardly changed."""
    heights = profile.distribution.pdf(lags)
    changed = ~np.isclose(heights, heights[0], _LEVEL, 0.0)
    return lags[np.logical_or.accumulate(changed) | (lags >= profile.cut_lags[0])]


def _subdivided(profile: Profile, lags: Floats, ratio: float) -> Floats:
    """Near a pole or in a heavy tail, neighbouring quantiles are decades apart, and the density
    follows a power of the lag past any delay. No polynomial does, so cut in geometric steps.
    """
    delay = max(profile.distribution.support()[0], 0.0)
    ends = profile.median * np.array([_NEAREST_POLE * _has_pole(profile), _FARTHEST])
    edges = np.unique(np.clip(lags[lags > delay] - delay, *ends))
    fall = np.abs(np.diff(np.log(np.maximum(profile.distribution.pdf(edges + delay), 1e-300))))
    counts = np.ceil(np.minimum(np.diff(np.log(edges)) / np.log(ratio), 4 * fall))
    inner = [
        delay + np.geomspace(start, end, int(count) + 1)[1:-1]
        for (start, end), count in zip(pairwise(edges), counts, strict=True)
    ]
    return np.unique(np.concatenate([lags, *inner]))


def _has_pole(profile: Profile) -> bool:
    with np.errstate(all="ignore"):
        return not np.isfinite(profile.distribution.pdf(np.zeros(1))).all()
