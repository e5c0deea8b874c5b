"""The kernels, and effects of marks, that the data cannot rule out.

The truth lies in the confidence set built at the true kernel, so intervals take in every kernel
whose profile log-likelihood is near the best. Where those are all alike, it is enough to know how
the estimates shift among them. Otherwise they are listed.
"""

import heapq
from itertools import chain, count
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._features.design import Design
from .._support.typing import Floats
from .nodes import Estimate
from .profile import LONGEST_STEP, SHIFT_DROP, Profile

_MISSED = 0.05  # of the error rate: the chance that the true kernel is ruled out
_QUADRATIC = 2.0  # a drop within this factor of the one aimed at is scaled to it...
_ON_TARGET = 0.1  # ...unless that would move it by under this share
_RESCALINGS = 3  # the work limit; a quadratic peak needs one
_BORDER = 1.35  # of the cutoff: kernels just outside stand for the part of the region before them
_INNER = 1 / 3  # of the cutoff: kernels within it have most of their log-likelihood left
# The spacing of a lattice, in standard errors, and of a scan, as a ratio of time scales. With
# several knobs both are wider, since the fits multiply.
_SPACINGS, _SEVERAL_SPACINGS = (1.0, 2.0), (1.7, 4.0)
_FITS_A_KNOB = 40  # the work limit of a lattice
_COARSER = (1.0, 3.0, 20.0)  # lattices to try in turn, until one fills the region within that
_LISTED_A_KNOB = 8  # and 8 more: the most kernels that get bets of their own, or borrow them
_LOOSE = 30.0  # times between the fastest and slowest kernel, at which no time scale is identified

Tried = list[tuple[Floats, Estimate]]


class Rival(NamedTuple):
    """A kernel other than the best."""

    design: Design
    theta: Floats  # for the nodes whose likelihood was profiled
    drop: float  # in log-likelihood
    shift: Floats | None  # of `theta` from the best kernel's, if the two are alike


class Rivals(NamedTuple):
    listed: list[Rival]
    loose: tuple[float, float] | None  # the range of median lags, if no time scale is identified


class _Candidate(NamedTuple):
    position: Floats
    estimate: Estimate
    drop: float  # before any discount for noise


def find_shifts(profile: Profile) -> Floats | None:
    """(S, nodes, P): how `theta` moves to either end of each axis of the parameters' confidence
    ellipsoid. None unless the profile has one narrow, quadratic peak.
    """
    if not profile.stands_out(SHIFT_DROP):
        return None
    shifts = []
    for probe in chain(*profile.probes):
        if (shift := _shift(profile, *probe)) is None:
            return None
        shifts.append(shift)
    return np.reshape(shifts, (-1, *profile.best.theta.shape))


def _shift(profile: Profile, move: Floats, there: Estimate | None) -> Floats | None:
    for attempt in range(_RESCALINGS):
        if attempt:
            there = profile.at(profile.centre + move, profile.best.theta)
        if there is None:
            break
        scale = np.sqrt(SHIFT_DROP / np.clip(profile.drop(there), 1e-2, 1e4))
        scale = scale if abs(scale - 1) > _ON_TARGET else 1.0
        move = move * scale
        if not profile.inside(end := profile.centre + move):
            break
        if abs(np.log(scale**2)) < np.log(_QUADRATIC):
            alike = profile.is_alike(profile.knobs.design_at(end))
            return (
                scale * (profile.theta_of(there) - profile.theta_of(profile.best))
                if alike
                else None
            )
    return None


def find_rivals(profile: Profile, eps: float) -> Rivals:
    """Those around the best, and any at other time scales."""
    size, tried = len(profile.centre), [(profile.centre, profile.best)]
    cutoff = stats.chi2.isf(_MISSED * eps, size) / 2 / profile.trust
    errors, ratio = _SPACINGS if size == 1 else _SEVERAL_SPACINGS
    finished = any(_flood(profile, tried, cutoff, errors, coarser) for coarser in _COARSER)
    top = max(each.log_likelihood for _, each in tried)
    found = [_Candidate(*tried[0], 0.0)]
    found += [_Candidate(x, each, top - each.log_likelihood) for x, each in tried[1:]]
    if not profile.stands_out(cutoff * profile.trust):
        _scan(profile, found, top, ratio)

    lags = [_medians(each.estimate.design) for each in found if each.drop < cutoff]
    shortest, longest = np.min(lags, axis=0), np.max(lags, axis=0)
    worst, loose = np.argmax(longest / shortest), None
    if longest[worst] > _LOOSE * shortest[worst] or (profile.knobs.lags and not finished):
        loose = float(shortest[worst]), float(longest[worst])
    kept = [each for each in found[1:] if each.drop < _BORDER * cutoff]
    return Rivals(_shortlist(profile, kept, cutoff), loose)


def _flood(profile: Profile, tried: Tried, cutoff: float, errors: float, coarser: float) -> bool:
    """Fill a lattice, some standard `errors` apart, from the best point outward. That follows
    a ridge that bends. Adds to what was `tried`, and tells whether it ended within its limit.
    """
    size, order, steps = len(profile.centre), count(), profile.axes * errors * coarser
    longest = LONGEST_STEP * (1 if size == 1 else coarser)
    steps *= np.minimum(longest / np.linalg.norm(steps, axis=1), 1.0)[:, None]
    seen, top = {(0,) * size}, profile.best.log_likelihood
    queue = [(-top, next(order), np.zeros(size, dtype=int), profile.best)]
    while queue and len(seen) < _FITS_A_KNOB * size:
        *_, cell, here = heapq.heappop(queue)
        for move in np.vstack([np.eye(size, dtype=int), -np.eye(size, dtype=int)]):
            position = profile.centre + (cell + move) @ steps
            if tuple(cell + move) in seen or not profile.inside(position):
                continue
            seen.add(tuple(cell + move))
            tried.append((position, there := profile.at(position, here.theta)))
            top = max(top, there.log_likelihood)
            if top - there.log_likelihood < cutoff:
                heapq.heappush(queue, (-there.log_likelihood, next(order), cell + move, there))
            elif top - here.log_likelihood < _INNER * cutoff:  # the step leapt over a steep side
                middle = position - move @ steps / 2
                tried.append((middle, profile.at(middle, here.theta)))
    return not queue


def _scan(profile: Profile, found: list[_Candidate], top: float, ratio: float) -> None:
    """Add the time scales far from all those `found`, over which `top` may lead by luck."""
    for position in profile.knobs.grid(profile.centre, ratio):
        new = min(np.abs(position - each.position).max() for each in found) > LONGEST_STEP / 2
        if new and profile.knobs.within_window(position):
            there = profile.at(position, None)
            drop = top - there.log_likelihood - profile.luck / profile.trust
            found.append(_Candidate(position, there, max(drop, 0.0)))


def _medians(design: Design) -> list[float]:
    """Of each kernel; no lag within a step can be told from another."""
    return [max(each.median, design.timeline.step) for each in design.edge_profiles]


def _shortlist(profile: Profile, candidates: list[_Candidate], cutoff: float) -> list[Rival]:
    listed, most = [], _LISTED_A_KNOB * (len(profile.centre) + 1)
    likeness = [profile.is_alike(each.estimate.design) for each in candidates]
    for alike in (True, False):
        group = [each for each, flag in zip(candidates, likeness, strict=True) if flag == alike]
        inner = [each.drop < _INNER * cutoff for each in group]
        for k in _spread_out([each.position for each in group], inner, profile.centre, most):
            _, estimate, drop = group[k]
            theta = profile.theta_of(estimate)
            shift = theta - profile.theta_of(profile.best) if alike else None
            listed.append(Rival(estimate.design, theta, drop * profile.trust, shift))
    return listed


def _spread_out(positions: list[Floats], inner: list[bool], centre: Floats, most: int) -> list[int]:
    """Up to `most` of them, each as far as it can be from the centre and from those before it.

    Every other one is `inner`.
    """
    if len(positions) <= most:
        return list(range(len(positions)))
    points, left = np.array(positions), np.ones(len(positions), dtype=bool)
    distances = np.linalg.norm(points - centre, axis=1)
    for turn in range(most):
        allowed = left & inner if turn % 2 == 0 and (left & inner).any() else left
        chosen = np.argmax(np.where(allowed, distances.round(2), -1.0))  # a lattice has ties
        left[chosen] = False
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen], axis=1))
    return np.flatnonzero(~left).tolist()
