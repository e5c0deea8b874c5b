"""Lags between which a kernel is close to a polynomial of low degree."""

from itertools import pairwise

import numpy as np

from .._support.typing import Floats
from .profiles import BoxProfile, ExponentialProfile, Profile

_TAIL = np.exp(-np.array([0.4, 1.0, 1.8, 2.8, 4.0, 5.5, 7.5, 10.0, 14.0, 20.0]))
_ONSET = 1 - np.array([1e-8, 1e-5, 1e-3, 0.01, 0.04, 0.15])
_SUBDIVIDED = np.array([1e-12, 1e6])  # the range of lags, in medians
_LAG_RATIO = 4.0


def fine_lags(profile: Profile) -> Floats:
    if isinstance(profile, ExponentialProfile):
        return profile.lags_at(_TAIL)
    if isinstance(profile, BoxProfile):
        return profile.cut_lags
    lags = profile.lags_at(np.r_[_ONSET, _TAIL])
    if profile.delayed:
        return lags
    # Near a pole or in a heavy tail, neighbouring quantiles are decades apart, and the density
    # follows a power of the lag. No polynomial does, so cut those pieces in geometric steps.
    edges = np.unique(np.clip(lags, *(profile.median * _SUBDIVIDED)))
    fall = np.abs(np.diff(np.log(np.maximum(profile.distribution.pdf(edges), 1e-300))))
    counts = np.ceil(np.minimum(np.diff(np.log(edges)) / np.log(_LAG_RATIO), 4 * fall))
    inner = [
        np.geomspace(start, end, int(count) + 1)[1:-1]
        for (start, end), count in zip(pairwise(edges), counts, strict=True)
    ]
    return np.unique(np.concatenate([lags, *inner]))
