"""Profile-likelihood intervals for the fitted parameters of the kernels and the marks.

A value is *plausible* if, with every other parameter maximised again, the log-likelihood is within
an allowed drop of the best. An interval runs from the least plausible value to the greatest, across
any valleys between them.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .._features.pair_kernels import resolve_kernels
from .._support.typing import Floats, Ints
from .ascent import Point, ascend
from .knobs import Knob, component_of
from .nodes import Settings
from .profile import Fit, Profile

_SETTINGS = Settings(tol=1e-5, max_iter=100, l1_penalty=0.0, searching=True)
_BEYOND_LUCK = 12.0  # in log-likelihood: a kernel that gains more is not a peak of the noise
_LEAST_TRUST = 1e-3  # as good as none
_COULD_WIN, _MOST_PEAKS = 5.0, 3  # a scan sees a peak from this far below its top
_SCAN_RATIO, _SEVERAL_SCAN_RATIO = 2.0, 4.0  # of time scales; with several knobs the fits multiply
_JAGGED = 2.0  # in log-likelihood: how far the profile of a cutoff may dip and still come back
_ON_TARGET = 0.01  # of the root of the allowed drop; interpolation does the rest
_WELL_INSIDE = 0.25  # of the allowed drop: such a point needs no maximising to be passed
_FIRST_STRIDE, _LONGEST_STRIDE = 1.0, 4.0  # in a position
_MOST_STRIDES, _ROUNDS = 14, 3  # the work limit, of a bound and of doing bounds again
_HIGHER = 0.02  # in log-likelihood: a new best by this much moves the bounds already found
_AT_EDGE = 1e-3  # in a position
# If a range wider by this much takes back this share of the drop, the range had set the bound.
_WIDER, _TAKEN_BACK = 0.5, 0.25


def find_limits(profile: Profile, fit: Fit, eps: float, inflation: ArrayLike = 1.0) -> Floats:
    """(knobs, 2): the bounds of each knob as positions, each at the error rate `eps`.

    They hold `profile.centre`, and are infinite where the data set none. `fit` is the profile's.
    `inflation`, one number or one a knob, multiplies the drop in log-likelihood that is allowed.
    """
    knobs, surface = profile.knobs, _Surface(profile)
    inflation = np.broadcast_to(np.asarray(inflation, dtype=float), len(knobs.knobs))
    nominal = np.array([_nominal_drop(knob, eps) for knob in knobs.knobs])
    surface.climb(surface.top)
    for kernel in knobs.lags:  # a sharp peak shows little of its height until it is climbed
        for position in knobs.at_peaks(profile.centre, kernel):
            surface.climb(surface.point(position))
    # With several kernels to place, the fit's scan has not tried each with the others at best.
    if len(knobs.lags) > 1 or not profile.stands_out((nominal * inflation).max() + _COULD_WIN):
        surface.scan(((nominal + profile.luck) * inflation).max() / profile.trust)

    limits = np.tile([-np.inf, np.inf], (len(nominal), 1))
    owners, height = [knob.kernel for knob in knobs.knobs], -np.inf
    for _ in range(_ROUNDS):
        if moved := surface.top.value > height + _HIGHER:
            if np.isfinite(height):
                surface.climb(surface.top)
            height = surface.top.value
            evidence = {kernel: _evidence(surface, fit, kernel) for kernel in set(owners)}
            gain, trust = np.transpose([evidence[kernel] for kernel in owners])
            luck = np.where(gain * trust > _BEYOND_LUCK, 0.0, profile.luck)
            allowed = inflation * (nominal + luck) / trust
        # Any shape does as well as none, so a kernel that gains too little has no bounds.
        limits[gain <= allowed] = -np.inf, np.inf
        for place in np.flatnonzero(gain > allowed).tolist():
            for side, sign in enumerate((-1, 1)):
                # The walk to one bound can come upon plausible points beyond another.
                known = surface.outermost(place, sign, allowed[place]).position[place]
                if moved or sign * (known - limits[place, side]) > 0:
                    limits[place, side] = _walk(surface, place, sign, allowed[place])
    centre = profile.centre
    return np.column_stack([np.minimum(limits[:, 0], centre), np.maximum(limits[:, 1], centre)])


def _nominal_drop(knob: Knob, eps: float) -> float:
    """Wilks's; but a cutoff is a change point. On either side of the true one the log-likelihood
    is a random walk, which rises by `c` with a chance of at most `exp(-c)`.
    """
    if knob.name == "cutoff":
        return float(-np.log1p(-np.sqrt(1 - eps)) + _JAGGED)
    return float(stats.chi2.isf(eps, 1) / 2)


def _evidence(surface: "_Surface", fit: Fit, kernel: int) -> tuple[float, float]:
    """What one kernel gains over the model without it, and its own `Profile.trust`: a strong
    kernel in a list says nothing for a weak one. The marks, -1, act through every effect.
    """
    best, design = surface.best, surface.best.design
    if kernel >= 0 and len(design.kernels) > 1:
        first = design.n_baseline + component_of(design, kernel)
        effects = best.theta[:, first : design.coef_columns.stop : len(design.kernels)]
        without = _best_without(surface, fit, kernel)
    else:
        empty = replace(design, mask=np.zeros((design.n_nodes,) * 2, dtype=bool))
        effects = best.theta[:, design.coef_columns]
        if kernel < 0:
            empty, effects = replace(empty, population_decay=()), best.theta[:, design.n_baseline :]
        without = fit(empty, _SETTINGS, None).log_likelihood
    gain = max(best.log_likelihood - without, 1e-9)
    if surface.profile.selection is not None:
        return gain, surface.profile.trust
    return gain, max(1 - np.count_nonzero(effects) / (2 * gain), _LEAST_TRUST)


def _best_without(surface: "_Surface", fit: Fit, kernel: int) -> float:
    """The log-likelihood of the other kernels of a list, one of which may take this one's place."""
    knobs, top, design = surface.knobs, surface.top, surface.best.design

    def value_at(position: Floats) -> float:
        whole = knobs.design_at(position)
        kept = [each for index, each in enumerate(whole.user_kernels) if index != kernel]
        fewer = replace(whole, kernels=resolve_kernels(None, kept, whole.n_nodes))
        return fit(fewer, _SETTINGS, None).log_likelihood

    lag = design.kernels[component_of(design, kernel)].profile(0).median
    moved = [knobs.with_lag(top.position, index, lag) for index in knobs.lags if index != kernel]
    starts = np.clip([top.position, *moved], surface.low, surface.high)
    start = max((Point(x, value_at(x), top.curvature) for x in starts), key=lambda each: each.value)
    free = np.flatnonzero([knob.kernel != kernel for knob in knobs.knobs])
    return ascend(value_at, start, free, surface.low, surface.high).value


class _Surface:
    """The log-likelihood by position. It keeps its fits, as warm starts and as known points."""

    def __init__(self, profile: Profile) -> None:
        self.profile, self.knobs = profile, profile.knobs
        self.low = np.minimum(self.knobs.low - self.knobs.beyond[0], profile.centre)
        self.high = np.maximum(self.knobs.high + self.knobs.beyond[1], profile.centre)
        self.best = profile.best
        curvature = np.linalg.inv(profile.axes.T @ profile.axes).astype(float)
        self.top = Point(profile.centre, self.best.log_likelihood, curvature)
        self._positions, self._values = [profile.centre], [self.top.value]
        self._thetas = [self.best.theta]

    def value_at(self, position: Floats) -> float:
        distances = np.abs(np.array(self._positions) - position).max(axis=1)
        nearest = int(np.argmin(distances))
        if distances[nearest] == 0:
            return self._values[nearest]
        start = self._thetas[nearest] if distances[nearest] < _FIRST_STRIDE else None
        there = self.profile.at(position, start, _SETTINGS)
        value = there.log_likelihood
        if not np.isfinite(value):
            return -np.inf
        if ((self.low <= position) & (position <= self.high)).all():
            self._positions.append(position)
            self._values.append(value)
            self._thetas.append(there.theta)
            if value > self.top.value:
                self.best, self.top = there, Point(position, value, self.top.curvature)
        return value

    def point(self, position: Floats) -> Point:
        position = np.clip(position, self.low, self.high)
        return Point(position, self.value_at(position), self.top.curvature)

    def climb(self, start: Point) -> None:
        peak = ascend(self.value_at, start, np.arange(len(self.low)), self.low, self.high)
        if peak.value > self.top.value - _HIGHER:
            self.top = self.top._replace(curvature=peak.curvature)

    def scan(self, allowed: float) -> None:
        """Try every time scale, and climb the other peaks that could be plausible."""
        ratio = _SCAN_RATIO if len(self.low) == 1 else _SEVERAL_SCAN_RATIO
        main = self.top
        points = [self.point(each) for each in self.knobs.grid(main.position, ratio)]

        def is_peak(point: Point) -> bool:
            return not any(
                np.abs(other.position - point.position).max() < 1.1 * np.log(ratio)
                for other in [main, *points]
                if other.value > point.value
            )

        for peak in sorted(filter(is_peak, points), key=lambda each: -each.value)[:_MOST_PEAKS]:
            if peak.value > self.top.value - allowed - _COULD_WIN:
                self.climb(peak)

    def outermost(self, place: int, sign: int, allowed: float) -> Point:
        """The plausible point, of those known, that is furthest along one knob."""
        plausible = np.array(self._values) >= self.top.value - allowed
        reach = np.where(plausible, sign * np.array(self._positions)[:, place], -np.inf)
        return self.point(self._positions[int(np.argmax(reach))])

    def is_held_by_range(self, point: Point, others: Ints, allowed: float) -> bool:
        """Whether the likelihood fell only because another knob could follow no further, as a
        power law's exponent must follow its scale toward an exponential kernel.
        """
        at_edge = np.abs(point.position - [self.low, self.high]) < _AT_EDGE
        of_kernels = [knob.kernel >= 0 for knob in self.knobs.knobs]  # marks' weights can overflow
        below, above = _WIDER * (at_edge & of_kernels)
        if not (below + above)[others].any():
            return False
        fell = self.top.value - point.value
        top, freed = (
            ascend(self.value_at, each, others, self.low - below, self.high + above)
            for each in (self.top, point)
        )
        return fell - (top.value - freed.value) > _TAKEN_BACK * allowed


def _walk(surface: _Surface, place: int, sign: int, allowed: float) -> float:
    """One bound: stride outward along the ridge to an implausible point, then close in.

    The root of the drop is nearly linear in the position, so secants of it converge quickly.
    """
    others = np.flatnonzero(np.arange(len(surface.low)) != place)
    edge = (surface.high if sign > 0 else surface.low)[place]
    covariance = np.linalg.inv(surface.top.curvature)[place]
    ridge = covariance / covariance[place]

    def excess(point: Point) -> float:
        """-1 at the top, and 0 at the bound."""
        return float(np.sqrt(np.clip((surface.top.value - point.value) / allowed, 0, 1e6)) - 1)

    def secant(a: Point, b: Point) -> float:
        """Where the excess is 0, in units of the way from `a` to `b`."""
        rise = excess(b) - excess(a)
        return -excess(a) / rise if rise > 0 else np.inf

    def visit(x: float, last: Point, other: Point | None) -> Point:
        slopes = [ridge]
        if other is not None and len(others):
            chord = other.position - last.position
            slopes.append(chord / chord[place])
        guesses = [last.position + (x - last.position[place]) * slope for slope in slopes]
        start = max(map(surface.point, guesses), key=lambda each: each.value)
        if surface.top.value - start.value < _WELL_INSIDE * allowed:
            return start
        start = start._replace(curvature=last.curvature)
        return ascend(surface.value_at, start, others, surface.low, surface.high)

    inner, before, outer = surface.outermost(place, sign, allowed), None, None
    by_curvature = np.sqrt(2 * allowed * covariance[place])
    stride = min(by_curvature * max(-excess(inner), 0.1), _FIRST_STRIDE)
    for _ in range(_MOST_STRIDES):
        here = inner.position[place]
        if outer is not None:
            share = np.clip(secant(inner, outer), 0.02, 0.98)
            if abs(excess(outer)) > 1:  # too far out for the root to be linear
                share = max(share, 0.3)
            point = visit(here + share * (outer.position[place] - here), inner, outer)
        elif abs(edge - here) < _AT_EDGE:
            return sign * np.inf
        else:
            point = visit(here + sign * min(stride, abs(edge - here)), inner, before)
        if excess(point) > 0:
            outer = point
        else:
            before, inner = inner, point
            # A little past the aim, so as to bracket it.
            stride *= np.clip(1.2 * (secant(before, inner) - 1), 0.05, 3.0)
            stride = min(stride, _LONGEST_STRIDE)
        if outer is not None and min(-excess(inner), excess(outer)) < _ON_TARGET:
            share = min(secant(inner, outer), 1.0)
            break
    else:
        share = 1.0  # out of work, so on the safe side
    if outer is None or surface.is_held_by_range(outer, others, allowed):
        return sign * np.inf
    return float(inner.position[place] + share * (outer.position - inner.position)[place])
