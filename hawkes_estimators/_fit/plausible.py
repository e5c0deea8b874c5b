"""The kernels, and effects of marks, that the data cannot rule out.

The truth lies in the confidence set built at the true kernel, so intervals take in every kernel
whose profile log-likelihood is near the best. Where those are all alike, it is enough to know how
the estimates shift among them. Otherwise they are listed.
"""

import heapq
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import combinations, count
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .._events.grid import round_up
from .._events.recording import Recording
from .._features.design import Design
from .._support.typing import Floats, Ints
from ..kernels import Exponential, _Kernel
from .knobs import Knobs
from .nodes import Estimate, Settings

SHIFT_ERRORS = 3.0  # standard errors of a kernel's parameters, at which their shifts are taken
_SHIFT_DROP = SHIFT_ERRORS**2 / 2
_MISSED = 0.05  # of the error rate: the chance that the true kernel is ruled out
_QUADRATIC = 2.0  # a drop within this factor of the one aimed at is scaled to it...
_ON_TARGET = 0.1  # ...unless that would move it by under this share
# Kernels that differ by under this share of their mass can borrow each other's bets: decays up to
# 1.7 times apart. A deep inhibition grows exponentially with the decay, so that needs closer ones.
_ALIKE, _ALIKE_SIGNED = 0.2, 0.05
_LONGEST_STEP = np.log(2.0)  # in a position
_BORDER = 1.35  # of the cutoff: kernels just outside stand for the part of the region before them
_FITS_A_KNOB = 40  # the work limit of a lattice
_COARSER = (1.0, 3.0, 20.0)  # lattices to try in turn, until one fills the region within that
_LISTED_A_KNOB = 8  # and 8 more: the most kernels that get bets of their own, or borrow them
_CLEAR_GAIN = 12.0  # in log-likelihood; chance seldom gains as much at any time scale
_LOOSE = 30.0  # times between the fastest and slowest kernel, at which no time scale is identified
_SETTINGS = Settings(tol=1e-4, max_iter=100, l1_penalty=0.0, searching=True)
_ROUGH = _SETTINGS._replace(tol=0.01, max_iter=30)  # enough for all but a curvature

Fit = Callable[[Design, Settings, Floats | None], Estimate]


class Search(NamedTuple):
    """What a fit chose from the data."""

    kernels: list[_Kernel]  # with "auto" where a value was fitted
    marks: bool
    by_node: bool
    leads: Floats  # by node, or one for all: of the best log-likelihood over any far time scale

    @property
    def is_one_decay(self) -> bool:
        only = self.kernels[0]
        return not (self.marks or self.by_node or self.kernels[1:]) and isinstance(
            only, Exponential
        )


class Rival(NamedTuple):
    """A kernel other than the best."""

    design: Design
    theta: Floats  # for the nodes whose likelihood was profiled
    drop: float  # in log-likelihood
    shift: Floats | None  # of `theta` from the best kernel's, if the two are alike


class Rivals(NamedTuple):
    listed: list[Rival]
    loose: tuple[float, float] | None  # the range of median lags, if no time scale is identified


class Profile:
    """The profile likelihood about a fitted kernel, of all nodes or of one."""

    def __init__(
        self, recording: Recording, design: Design, search: Search, nodes: Ints, fit: Fit
    ) -> None:
        self._recording, self._nodes, self._fit = recording, nodes, fit
        self._knobs = Knobs(recording, design, search.kernels, search.marks)
        self._centre = self._knobs.position_of(design, nodes[0])
        self._design = self._knobs.design_at(self._centre)
        self._plain = search.is_one_decay
        self._lead = search.leads[nodes[0] if search.by_node else 0]

    def start_from(self, theta: Floats, log_likelihood: float | None) -> "Profile":
        """Without its log-likelihood, `theta` is fitted again, with no penalty."""
        self._best = Estimate(self._design, theta, log_likelihood or 0.0, 0, np.zeros(0))
        if log_likelihood is None:
            self._best = self._fit(self._design, _SETTINGS._replace(tol=1e-8), theta)
        return self

    def shifts(self) -> Floats | None:
        """(S, nodes, P): how `theta` moves to either end of each axis of the parameters'
        confidence ellipsoid. None unless the profile has one narrow, quadratic peak.
        """
        if not self._stands_out(_SHIFT_DROP):
            return None
        shifts = []
        for axis in self._rough_axes:
            for move in (-SHIFT_ERRORS * axis, SHIFT_ERRORS * axis):
                for _ in range(3):
                    if not self._inside(self._centre + move):
                        return None
                    there = self._at(self._centre + move, self._best.theta)
                    scale = np.sqrt(_SHIFT_DROP / np.clip(self._drop(there), 1e-2, 1e4))
                    scale = scale if abs(scale - 1) > _ON_TARGET else 1.0
                    move = move * scale
                    if abs(np.log(scale**2)) < np.log(_QUADRATIC):
                        break
                else:
                    return None
                end = self._centre + move
                if not (self._inside(end) and self._is_alike(self._knobs.design_at(end))):
                    return None
                shifts.append(scale * (there.theta - self._best.theta))
        return np.reshape(shifts, (-1, *self._best.theta.shape))

    def rivals(self, eps: float) -> Rivals:
        """Those around the best, and any at other time scales."""
        size = len(self._centre)
        cutoff = stats.chi2.isf(_MISSED * eps, size) / 2 / self._trust
        tried, errors, finished = [(self._centre, self._best)], 1.0 if size == 1 else 1.7, False
        for coarser in _COARSER:
            if finished := self._flood(tried, cutoff, errors * coarser):
                break
        top = max(each.log_likelihood for _, each in tried)
        drops = [0.0] + [top - each.log_likelihood for _, each in tried[1:]]
        scan = not self._stands_out(cutoff * self._trust)
        for position in self._knobs.grid(self._centre, 2.0 if size == 1 else 4.0) if scan else ():
            new = min(np.abs(position - other).max() for other, _ in tried) > _LONGEST_STEP / 2
            if new and self._knobs.within_window(position):
                tried.append((position, there := self._at(position, None)))
                drops.append(max(top - there.log_likelihood - self._luck / self._trust, 0.0))

        kept = [
            (*pair, drop)
            for pair, drop in zip(tried, drops, strict=True)
            if drop < _BORDER * cutoff
        ]
        lags = [self._lags(each.design) for _, each, drop in kept if drop < cutoff]
        shortest, longest = np.min(lags, axis=0), np.max(lags, axis=0)
        worst, loose = np.argmax(longest / shortest), None
        if longest[worst] > _LOOSE * shortest[worst] or not (
            finished or len(self._knobs.lags) == 0
        ):
            loose = float(shortest[worst]), float(longest[worst])

        listed = []
        others = [(x, each, drop, self._is_alike(each.design)) for x, each, drop in kept[1:]]
        for alike in (True, False):
            group = [other for other in others if other[-1] == alike]
            points, inner = [x for x, *_ in group], [drop < cutoff / 3 for _, _, drop, _ in group]
            for k in _spread_out(points, inner, self._centre, _LISTED_A_KNOB * (size + 1)):
                _, each, drop, _ = group[k]
                shift = each.theta - self._best.theta if alike else None
                listed.append(Rival(each.design, each.theta, drop * self._trust, shift))
        return Rivals(listed, loose)

    def _stands_out(self, drop: float) -> bool:
        """Whether the search left every far time scale behind by this much, beyond luck."""
        return bool(min(self._lead, self._gain) * self._trust > drop + self._luck)

    def _flood(self, tried: list[tuple[Floats, Estimate]], cutoff: float, errors: float) -> bool:
        """Fill a lattice, some standard `errors` apart, from the best point outward. That follows
        a ridge that bends. Adds to what was `tried`, and tells whether it ended within its limit.
        """
        size, order, steps = len(self._centre), count(), self._axes * errors
        longest = _LONGEST_STEP * (1 if size == 1 else errors / 1.7)
        steps *= np.minimum(longest / np.linalg.norm(steps, axis=1), 1.0)[:, None]
        seen, top = {(0,) * size}, self._best.log_likelihood
        queue = [(-top, next(order), np.zeros(size, dtype=int), self._best)]
        while queue and len(seen) < _FITS_A_KNOB * size:
            *_, cell, here = heapq.heappop(queue)
            for move in np.vstack([np.eye(size, dtype=int), -np.eye(size, dtype=int)]):
                position = self._centre + (cell + move) @ steps
                if tuple(cell + move) in seen or not self._inside(position):
                    continue
                seen.add(tuple(cell + move))
                tried.append((position, there := self._at(position, here.theta)))
                top = max(top, there.log_likelihood)
                if top - there.log_likelihood < cutoff:
                    heapq.heappush(queue, (-there.log_likelihood, next(order), cell + move, there))
                elif top - here.log_likelihood < cutoff / 3:  # the step leapt over a steep side
                    middle = position - move @ steps / 2
                    tried.append((middle, self._at(middle, here.theta)))
        return not queue

    @cached_property
    def _gain(self) -> float:
        """In log-likelihood, over the same model with no edges."""
        design, recording = self._design, self._recording
        if design.simple and recording.uniform:
            counts = np.array([len(recording.counted_on(node)) for node in self._nodes])
            empty = np.sum(special.xlogy(counts, counts / recording.exposure) - counts)
        else:
            none = np.zeros((design.n_nodes,) * 2, dtype=bool)
            empty = self._fit(replace(design, mask=none), _SETTINGS, None).log_likelihood
        return float(np.clip(self._best.log_likelihood - empty, 1e-9, 1e9))

    @cached_property
    def _trust(self) -> float:
        """The share of the gain that is not noise. Each coefficient that is not 0 gains about 1/2
        by chance, at any kernel, so the profile has that much less to say than it seems to.
        """
        n_fitted = np.count_nonzero(self._best.theta[:, self._design.coef_columns])
        return max(1 - n_fitted / (2 * self._gain), 1e-3)

    @cached_property
    def _luck(self) -> float:
        """What the best of many peaks gains by chance: the log of how many fit in the range."""
        peak = abs(np.linalg.det(np.sqrt(2 * np.pi) * self._rough_axes))
        return float(np.log1p(np.prod(self._knobs.high - self._knobs.low) / peak))

    @cached_property
    def _rough_axes(self) -> Floats:
        """For one decay a guess saves two fits: the profile bends by about half the gain."""
        if not self._plain:
            return self._axes
        return np.array([[min(np.sqrt(2 / self._gain) / self._trust, _LONGEST_STEP)]])

    @cached_property
    def _axes(self) -> Floats:
        """(size, size): one standard error along each axis of the ellipsoid."""
        size = len(self._centre)
        steps = 0.05 * np.eye(size)

        def bend(step: Floats) -> float:
            ends = (
                self._at(self._centre + sign * step, self._best.theta, _SETTINGS)
                for sign in (-1, 1)
            )
            return float(np.clip(sum(map(self._drop, ends)), -1e9, 1e9))

        curvature = np.diag([bend(step) for step in steps])
        for a, b in combinations(range(size), 2):
            mixed = bend(steps[a] + steps[b]) - curvature[a, a] - curvature[b, b]
            curvature[a, b] = curvature[b, a] = mixed / 2
        values, axes = np.linalg.eigh(curvature / 0.05**2)
        flat = values < _LONGEST_STEP**-2
        # Axes in a flat space would be set by rounding.
        return (
            _LONGEST_STEP * np.eye(size)
            if flat.all()
            else (axes * np.where(flat, _LONGEST_STEP, np.abs(values) ** -0.5)).T
        )

    def _at(self, position: Floats, start: Floats | None, settings: Settings = _ROUGH) -> Estimate:
        return self._fit(self._knobs.design_at(position), settings, start)

    def _drop(self, there: Estimate) -> float:
        return (self._best.log_likelihood - there.log_likelihood) * self._trust

    def _inside(self, position: Floats) -> bool:
        """A clear effect is followed past the range searched. With none, that would never end."""
        clear = self._gain * self._trust > _CLEAR_GAIN
        margin = 1e-3 + clear * self._knobs.beyond  # rounding must not put an edge outside
        low, high = self._knobs.low - margin, self._knobs.high + margin
        return bool(((low < position) & (position < high)).all())

    def _lags(self, design: Design) -> list[float]:
        """Each kernel's median; no lag within a step can be told from another."""
        return [max(each.median, design.timeline.step) for each in design.edge_profiles]

    def _is_alike(self, design: Design) -> bool:
        gaps, events = [0.0], self._recording.events
        for ours, theirs in zip(self._design.edge_profiles, design.edge_profiles, strict=True):
            lags = round_up(np.r_[ours.cut_lags, theirs.cut_lags], design.timeline.step)
            gaps.append(
                np.abs(ours.distribution.sf(lags) - theirs.distribution.sf(lags)).max(initial=0.0)
            )
        if design.mark_effect != self._design.mark_effect:
            old, new = (np.asarray(each.weighted(events).marks) for each in (self._design, design))
            gaps.append(np.abs(new - old).sum() / old.sum() / 2)
        return bool(max(gaps) < (_ALIKE if design.positive else _ALIKE_SIGNED))


def _spread_out(positions: list[Floats], inner: list[bool], centre: Floats, most: int) -> list[int]:
    """Up to `most` of them, each as far as it can be from the centre and from those before it.

    Every other one is `inner`, since those have the most log-likelihood left for their sets.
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
