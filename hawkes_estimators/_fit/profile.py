"""The profile log-likelihood about a fitted kernel: the best that each other kernel can reach."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._events.grid import round_up
from .._events.recording import Recording
from .._features.design import Design
from .._support.typing import Floats, Ints
from ..kernels import Exponential, _Kernel
from .knobs import Knobs
from .nodes import Estimate, Settings
from .screen import poisson_likelihood
from .selection import Selection

SHIFT_ERRORS = 3.0  # standard errors of a kernel's parameters, at which the profile is probed
SHIFT_DROP = SHIFT_ERRORS**2 / 2
LONGEST_STEP = np.log(2.0)  # in a position
_BEND_STEP = 0.05  # of the second differences: small, yet far above the fits' error
_EDGE_SLACK = 1e-3  # rounding must not put the edge of the range outside it
# Kernels that differ by under this share of their mass can borrow each other's bets: decays up to
# 1.7 times apart. A deep inhibition grows exponentially with the decay, so that needs closer ones.
_ALIKE, _ALIKE_SIGNED = 0.2, 0.05
_CLEAR_GAIN = 12.0  # in log-likelihood; chance seldom gains as much at any time scale
# Times the variance that the curvature gives: edges are selected for their luck at this kernel.
_SELECTED_VARIANCE = 4.0
_SETTINGS = Settings(tol=1e-4, max_iter=100, l1_penalty=0.0, searching=True)
_ROUGH = _SETTINGS._replace(tol=0.01, max_iter=30)  # enough for all but a curvature

Fit = Callable[[Design, Settings, Floats | None], Estimate]


class Search(NamedTuple):
    """What a fit chose from the data."""

    kernels: list[_Kernel]  # with "auto" where a value was fitted
    marks: bool
    by_node: bool
    leads: Floats  # by node, or one for all: of the best log-likelihood over any far time scale
    node_likelihoods: Floats  # in the logarithm, at the best kernel
    node_peaks: Floats | None  # the highest of each at any kernel tried, unless `by_node`
    # As in `Selected`, if the likelihoods above are those of a `Selection`.
    selection_error: float | None = None
    lenient: bool = False

    @property
    def is_one_decay(self) -> bool:
        only = self.kernels[0]
        return not (self.marks or self.by_node or self.kernels[1:]) and isinstance(
            only, Exponential
        )


class Ends(NamedTuple):
    """The fits on either side of the best kernel, along one axis."""

    below: Estimate
    above: Estimate
    bend: float  # minus the second difference of the log-likelihood


class Profile:
    """Of all `nodes`, or of one. A `theta` that was `penalised` is first fitted again.

    With a `selection`, the profile is of its fits, and `fit` only gives the parameters at a kernel.
    """

    def __init__(
        self,
        recording: Recording,
        design: Design,
        search: Search,
        nodes: Ints,
        fit: Fit,
        theta: Floats,
        penalised: bool,
        selection: Selection | None = None,
    ) -> None:
        self._recording, self._nodes, self._fit = recording, nodes, fit
        self.selection, self._theta = selection, theta
        self._selection_error = search.selection_error or 0.0
        self._lenient = (
            search.lenient
        )  # then noise would gain more at faster kernels, were it free to
        self._plain = search.is_one_decay
        self._lead = search.leads[nodes[0] if search.by_node else 0]
        self.knobs = Knobs(recording, design, search.kernels, search.marks)
        self.centre = self.knobs.position_of(design, nodes[0])
        design = self.knobs.design_at(self.centre)
        self.best = Estimate(design, theta, search.node_likelihoods[nodes], 0, np.zeros(0))
        if selection is not None:
            self.best = selection.best
        elif penalised:
            self.best = fit(design, _SETTINGS._replace(tol=1e-8), theta)

    def at(self, position: Floats, start: Floats | None, settings: Settings = _ROUGH) -> Estimate:
        design = self.knobs.design_at(position)
        if self.selection is not None:
            return self.selection.fit(design, near=self._lenient or self.is_alike(design))
        return self._fit(design, settings, start)

    def theta_of(self, there: Estimate) -> Floats:
        """The full fit at that kernel."""
        if self.selection is None:
            return there.theta
        if there is self.best:
            return self._theta
        start = self._theta if self.is_alike(there.design) else None
        return self._fit(there.design, _ROUGH, start).theta

    def drop(self, there: Estimate) -> float:
        return (self.best.log_likelihood - there.log_likelihood) * self.trust

    def stands_out(self, drop: float) -> bool:
        """Whether the search left every far time scale behind by this much, beyond luck."""
        return bool(min(self._lead, self._gain) * self.trust > drop + self.luck)

    def inside(self, position: Floats) -> bool:
        """A clear effect is followed past the range searched. With none, that would never end."""
        clear = self._gain * self.trust > _CLEAR_GAIN
        below, above = _EDGE_SLACK + clear * self.knobs.beyond
        low, high = self.knobs.low - below, self.knobs.high + above
        return bool(((low < position) & (position < high)).all())

    def is_alike(self, design: Design) -> bool:
        return self.distance(design) < (_ALIKE if design.positive else _ALIKE_SIGNED)

    def distance(self, design: Design) -> float:
        """From the best kernel: the share of the mass, or of the marks' weight, that is moved."""
        gaps, events, best = [0.0], self._recording.events, self.best.design
        for ours, theirs in zip(best.edge_profiles, design.edge_profiles, strict=True):
            lags = round_up(np.r_[ours.cut_lags, theirs.cut_lags], design.timeline.step)
            gaps.append(
                np.abs(ours.distribution.sf(lags) - theirs.distribution.sf(lags)).max(initial=0.0)
            )
        if design.mark_effect != best.mark_effect:
            old, new = (np.asarray(each.weighted(events).marks) for each in (best, design))
            gaps.append(np.abs(new - old).sum() / old.sum() / 2)
        return float(max(gaps))

    @cached_property
    def probes(self) -> list[list[tuple[Floats, Estimate | None]]]:
        """For each axis of a peak that stands out: the move to either end, and the fit there if
        that is inside the range.
        """

        def probe(move: Floats) -> tuple[Floats, Estimate | None]:
            end = self.centre + move
            return move, self.at(end, self.best.theta) if self.inside(end) else None

        axes = self._rough_axes if self.stands_out(SHIFT_DROP) else ()
        return [[probe(sign * SHIFT_ERRORS * axis) for sign in (-1, 1)] for axis in axes]

    @cached_property
    def ends(self) -> tuple[Ends, ...]:
        """For each axis, from its probes; or failing those, at one standard error."""
        found, probes = [], self.probes or [[]] * len(self.centre)
        for axis, probed in zip(self._rough_axes, probes, strict=True):
            fits, move = [there for _, there in probed if there], SHIFT_ERRORS * axis
            if len(fits) < 2:
                fits = [self.at(self.centre + sign * axis, self.best.theta) for sign in (-1, 1)]
                move = axis
            bend = 2 * self.best.log_likelihood - sum(each.log_likelihood for each in fits)
            if np.isfinite(bend):  # a flat profile is taken to bend as in `axes`
                found.append(Ends(fits[0], fits[1], max(bend, move @ move / LONGEST_STEP**2)))
        return tuple(found)

    @cached_property
    def n_effects(self) -> Ints:
        """By node, the coefficients that are not 0, and were not charged for."""
        counts = np.count_nonzero(self.best.theta[:, self.best.design.coef_columns], axis=1)
        return counts * (self.selection is None)

    @cached_property
    def trust(self) -> float:
        """The share of the gain that is not noise. Each coefficient that is not 0 gains about 1/2
        by chance, at any kernel, so the profile has that much less to say than it seems to. With a
        selection, it is the share of the decay's variance that the curvature accounts for.
        """
        if self.selection is not None:
            return float(1 / (_SELECTED_VARIANCE + self._selection_error**2 * self._gain / 2))
        return float(max(1 - self.n_effects.sum() / (2 * self._gain), 1e-3))

    @cached_property
    def luck(self) -> float:
        """What the best of many peaks gains by chance: the log of how many fit in the range."""
        peak = abs(np.linalg.det(np.sqrt(2 * np.pi) * self._rough_axes))
        return float(np.log1p(np.prod(self.knobs.high - self.knobs.low) / peak))

    @cached_property
    def axes(self) -> Floats:
        """(size, size): one standard error along each axis of the confidence ellipsoid."""
        size = len(self.centre)
        steps = _BEND_STEP * np.eye(size)

        def bend(step: Floats) -> float:
            ends = (
                self.at(self.centre + sign * step, self.best.theta, _SETTINGS) for sign in (-1, 1)
            )
            return float(np.clip(sum(map(self.drop, ends)), -1e9, 1e9))

        curvature = np.diag([bend(step) for step in steps])
        for a, b in combinations(range(size), 2):
            mixed = bend(steps[a] + steps[b]) - curvature[a, a] - curvature[b, b]
            curvature[a, b] = curvature[b, a] = mixed / 2
        values, axes = np.linalg.eigh(curvature / _BEND_STEP**2)
        flat = values < LONGEST_STEP**-2
        # Axes in a flat space would be set by rounding.
        return (
            LONGEST_STEP * np.eye(size)
            if flat.all()
            else (axes * np.where(flat, LONGEST_STEP, np.abs(values) ** -0.5)).T
        )

    @cached_property
    def _rough_axes(self) -> Floats:
        """For one decay a guess saves two fits: the profile bends by about half the gain."""
        if not self._plain:
            return self.axes
        doubt = self.trust if self.selection is None else np.sqrt(self.trust)
        return np.array([[min(np.sqrt(2 / self._gain) / doubt, LONGEST_STEP)]])

    @cached_property
    def _gain(self) -> float:
        """In log-likelihood, over the same model with no edges."""
        design, recording = self.best.design, self._recording
        if design.simple and recording.uniform:
            empty = poisson_likelihood(recording, self._nodes)
        else:
            none = np.zeros((design.n_nodes,) * 2, dtype=bool)
            empty = self._fit(replace(design, mask=none), _SETTINGS, None).log_likelihood
        return float(np.clip(self.best.log_likelihood - empty, 1e-9, 1e9))
