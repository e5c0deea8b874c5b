"""Choose every parameter left "auto", of the kernels and the marks, by profile likelihood."""

import copy
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._events.workers import Workers
from .._features.design import Design
from .._features.marks import LARGEST_EXPONENT
from .._features.pair_kernels import resolve_kernels
from .._support.typing import Floats
from ..kernels import Exponential, PowerLaw, _Kernel
from .decay import SHIFT_ERRORS, decay_range
from .nodes import Estimate, Settings, fit_network

_SCAN_RATIO = 4.0
_HOPELESS = 2  # steps of the scan past its best, after which a costly kernel is left
_LONGEST_SHIFT = 2.0


class _Knob(NamedTuple):
    """A parameter is `floor + exp(position)`; a mark's effect is `position / spread`."""

    kernel: int  # -1 for the marks
    name: str
    floor: float
    low: float
    high: float


def fit_shapes(
    workers: Workers, design: Design, kernels: list[_Kernel], choose_marks: bool, settings: Settings
) -> Estimate:
    profile = _Profile(workers, design, kernels, choose_marks, settings)
    if not profile.knobs:
        return fit_network(workers, profile.design_at(np.zeros(0)), settings)
    workers.expect("fit", design.n_nodes * (10 + 20 * len(profile.knobs)))
    position = profile.climb(profile.scan())
    best = fit_network(workers, profile.design_at(position), settings, profile.warm)
    at_edge = [
        k for k, x in zip(profile.knobs, position, strict=True) if min(x - k.low, k.high - x) < 0.02
    ]
    doubt = ""
    if at_edge:
        doubt = (
            f'The "auto" {" and ".join(knob.name for knob in at_edge)} ended at the edge of the '
            "range searched, so the data do not pin it down. Give it a value"
        )
        heavy = any(knob.name == "exponent" and knob.floor == 1 for knob in at_edge)
        doubt += ", or give the power law a cutoff." if heavy else "."
    return best._replace(shifts=profile.shifts(position, best), doubt=doubt)


class _Profile:
    def __init__(
        self,
        workers: Workers,
        design: Design,
        kernels: list[_Kernel],
        choose_marks: bool,
        settings: Settings,
    ) -> None:
        self._workers, self._design, self._kernels = workers, design, kernels
        self._settings = settings._replace(tol=min(settings.tol, 1e-8), searching=True)
        self.warm: Floats | None = None
        self._best = -np.inf
        recording = workers.recording
        slowest, fastest = decay_range(recording)
        self._lags = {}
        self.knobs: list[_Knob] = []
        for index, kernel in enumerate(kernels):
            if not kernel._automatic:
                continue
            longest = 1 / slowest
            if _is_costly(kernel):  # its work grows with the events within its reach
                longest = min(
                    longest, 50 * recording.exposure * design.n_nodes / len(recording.times)
                )
            self._lags[index] = 1 / fastest, max(longest, 30 / fastest)
            self.knobs += [self._knob(index, name) for name in kernel._automatic]
        marks = np.zeros(1) if recording.marks is None else recording.marks
        self._spread = float(marks.std())
        if choose_marks and self._spread > 1e-12 * np.abs(marks).max():
            limit = min(8.0, LARGEST_EXPONENT * self._spread / np.abs(marks).max())
            self.knobs.append(_Knob(-1, "mark_effect", 0.0, -limit, limit))

    def design_at(self, position: Floats) -> Design:
        kernels, effect = [copy.copy(each) for each in self._kernels], self._design.mark_effect
        for knob, x in zip(self.knobs, position.tolist(), strict=True):
            if knob.kernel < 0:
                effect = x / self._spread
            else:
                kernels[knob.kernel].set_params(**{knob.name: knob.floor + float(np.exp(x))})
        resolved = resolve_kernels(None, kernels, self._design.n_nodes)
        return replace(self._design, kernels=resolved, mark_effect=effect)

    def fit(self, position: Floats, tol: float | None = None) -> Estimate:
        settings = self._settings._replace(tol=tol or self._settings.tol)
        estimate = fit_network(
            self._workers, self.design_at(position), settings, None if tol else self.warm
        )
        if estimate.objective(settings) > self._best:
            self._best, self.warm = estimate.objective(settings), estimate.theta
        return estimate

    def value(self, position: Floats, tol: float | None = None) -> float:
        return max(self.fit(position, tol).objective(self._settings), -1e100)

    def scan(self) -> Floats:
        """Each kernel's time scale in turn, from fast to slow, with the others spread out."""
        position = np.zeros(len(self.knobs))
        for rank, (index, (shortest, longest)) in enumerate(self._lags.items(), 1):
            position = self._with_lag(
                position, index, shortest * (longest / shortest) ** (rank / (len(self._lags) + 1))
            )
        for index, (shortest, longest) in self._lags.items():
            count = int(np.log(longest / shortest) / np.log(_SCAN_RATIO)) + 2
            tries = [
                self._with_lag(position, index, lag)
                for lag in np.geomspace(shortest, longest, count)
            ]
            values = [self.value(tries[0], 0.05)]
            for each in tries[1:]:
                if np.array_equal(each, tries[0]):
                    break  # only its shape is free
                values.append(self.value(each, 0.05))
                past_peak = (
                    len(values) - 1 - np.argmax(values) >= _HOPELESS
                    and max(values) > values[0] + 50
                )
                if past_peak and _is_costly(self._kernels[index]):
                    break
            position = tries[np.argmax(values)]
        return position

    def climb(self, start: Floats) -> Floats:
        bounds = np.array([(knob.low, knob.high) for knob in self.knobs])
        # A cutoff makes the likelihood jump as it passes each lag.
        rough = any(knob.name == "cutoff" for knob in self.knobs)
        for _ in range(10):
            # Short moves keep the search away from kernels that are slow to evaluate.
            near = np.clip(start[:, None] + [-1.5, 1.5], bounds[:, :1], bounds[:, 1:])
            base = self.value(start)
            options = (
                {"xatol": 1e-3, "fatol": 1e-2}
                if rough
                else {"eps": 1e-5, "ftol": 1e-8, "gtol": 1e-3}
            )
            result = optimize.minimize(
                lambda x, base=base: base - self.value(x),
                start,
                method="Nelder-Mead" if rough else "L-BFGS-B",
                bounds=near,
                options=options,
            )
            start = result.x
            if (
                -result.fun < 1e-3
                or not (np.isclose(near, start[:, None]) & (near != bounds)).any()
            ):
                break
        return start

    def shifts(self, position: Floats, best: Estimate) -> Floats:
        """How the estimates move along each axis of the parameters' confidence ellipsoid."""
        low, high = np.array([(knob.low, knob.high) for knob in self.knobs]).T
        top, steps = best.objective(self._settings), 0.05 * np.eye(len(position))

        def drop(step: Floats) -> float:
            return 2 * top - self.value(position + step) - self.value(position - step)

        curvature = np.diag([drop(step) for step in steps])
        for a, b in combinations(range(len(steps)), 2):
            mixed = drop(steps[a] + steps[b]) - curvature[a, a] - curvature[b, b]
            curvature[a, b] = curvature[b, a] = mixed / 2
        values, axes = np.linalg.eigh(curvature / 0.05**2)
        lengths = np.minimum(SHIFT_ERRORS / np.sqrt(np.maximum(values, 1e-9)), _LONGEST_SHIFT)
        ends = [position + sign * move for move in (axes * lengths).T for sign in (-1, 1)]
        return np.array(
            [self.fit(np.clip(end, low, high), 0.01).theta - best.theta for end in ends]
        )

    def _knob(self, index: int, name: str) -> _Knob:
        kernel = self._kernels[index]
        ends = [kernel._typical(lag)[name] for lag in self._lags[index]]
        floor = kernel._lower_limits[name] or 0.0
        if ends[0] == ends[1]:  # a shape, which has no unit
            return _Knob(index, name, floor, np.log(0.005 if floor else 0.05), np.log(100.0))
        return _Knob(index, name, floor, np.log(min(ends)) - 1, np.log(max(ends)) + 1)

    def _with_lag(self, position: Floats, index: int, lag: float) -> Floats:
        typical, position = self._kernels[index]._typical(lag), position.copy()
        for place, knob in enumerate(self.knobs):
            if knob.kernel == index:
                position[place] = np.log(typical[knob.name] - knob.floor)
        return position


def _is_costly(kernel: _Kernel) -> bool:
    return not isinstance(kernel, Exponential | PowerLaw)
