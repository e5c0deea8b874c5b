"""The parameters left "auto", of the kernels and the marks, as coordinates for a search."""

import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.design import Design
from .._features.marks import LARGEST_EXPONENT
from .._features.pair_kernels import resolve_kernels
from .._support.typing import Floats
from ..kernels import Exponential, PowerLaw, _Kernel
from .decay import decay_range
from .peaks import sharp_peaks

_SHAPES = [0.0, -1.4, 1.4]  # in the logarithm: the typical one, a quarter of it, and four times
_SHARPEST = 1e4  # the shape of a peak whose width is a hundredth of its lag
_BEYOND = np.log(1000.0)  # how far past the range searched a clear effect is followed
_BEYOND_ON_GRID = np.log(4.0)  # faster still, all but 1e-14 of an effect falls in the next step


class Knob(NamedTuple):
    """A parameter is `floor + exp(position)`; a mark's effect is `position / spread`."""

    kernel: int  # -1 for the marks
    name: str
    floor: float
    low: float
    high: float


class Knobs:
    """Maps a *position*, with an entry for each parameter that is fitted, to a design."""

    def __init__(
        self, recording: Recording, design: Design, kernels: list[_Kernel], choose_marks: bool
    ) -> None:
        self._recording, self._design, self.kernels = recording, design, kernels
        slowest, fastest = decay_range(recording, design.positive)
        self.lags: dict[int, tuple[float, float]] = {}  # the range of each fitted kernel's lags
        self.knobs: list[Knob] = []
        for index, kernel in enumerate(kernels):
            if not kernel._automatic:
                continue
            longest = 1 / slowest
            if is_costly(kernel):  # its work grows with the events within its reach
                longest = min(
                    longest, 50 * recording.exposure * design.n_nodes / len(recording.times)
                )
            self.lags[index] = 1 / fastest, max(longest, 30 / fastest)
            self.knobs += [self._knob(index, name) for name in kernel._automatic]
        marks = np.zeros(1) if recording.marks is None else recording.marks
        self._spread = float(marks.std())
        if choose_marks and marks_vary(recording):
            limit = min(8.0, LARGEST_EXPONENT * self._spread / np.abs(marks).max())
            self.knobs.append(Knob(-1, "mark_effect", 0.0, -limit, limit))
        self.low, self.high = np.reshape([knob[3:] for knob in self.knobs], (-1, 2)).T
        unbounded = [
            k.kernel >= 0 and isinstance(kernels[k.kernel], Exponential) for k in self.knobs
        ]
        # (2, knobs): on the slow side, and on the fast.
        self.beyond = np.outer([_BEYOND, _BEYOND_ON_GRID if recording.step else _BEYOND], unbounded)

    def design_at(self, position: Floats) -> Design:
        kernels, effect = [copy.copy(each) for each in self.kernels], self._design.mark_effect
        for knob, value in zip(self.knobs, self.values_at(position), strict=True):
            if knob.kernel < 0:
                effect = value
            else:
                kernels[knob.kernel].set_params(**{knob.name: value})
        resolved = resolve_kernels(None, kernels, self._design.n_nodes)
        return replace(self._design, kernels=resolved, mark_effect=effect)

    def values_at(self, position: Floats) -> list[float]:
        """In the user's units. An infinite position gives the parameter's own limit."""
        return [
            x / self._spread if knob.kernel < 0 else knob.floor + float(np.exp(x))
            for knob, x in zip(self.knobs, position.tolist(), strict=True)
        ]

    def values_of(self, design: Design, target: int) -> list[float]:
        """Of a design from a search, which may have given each target its own decay."""
        values = []
        for knob in self.knobs:
            if knob.kernel < 0:
                values.append(design.mark_effect or 0.0)
            else:
                value = np.asarray(getattr(design.user_kernels[knob.kernel], knob.name))
                values.append(float(value[target, 0] if value.ndim else value))
        return values

    def position_of(self, design: Design, target: int) -> Floats:
        return np.array(
            [
                value * self._spread if knob.kernel < 0 else np.log(value - knob.floor)
                for knob, value in zip(self.knobs, self.values_of(design, target), strict=True)
            ]
        )

    def time_scales(self, position: Floats, index: int, ratio: float) -> list[Floats]:
        """With one kernel at lags from short to long, at most `ratio` apart."""
        shortest, longest = self.lags[index]
        count = int(np.log(longest / shortest) / np.log(ratio) + 1e-6) + 2
        lags = np.geomspace(shortest, longest, count)
        tries = [self.with_lag(position, index, lag) for lag in lags]
        if not np.array_equal(tries[0], tries[1]):
            return tries
        (place,) = (place for place, knob in enumerate(self.knobs) if knob.kernel == index)
        shapes = np.arange(self.low[place], self.high[place], np.log(ratio) / 2)  # all that is free
        return [np.where(np.arange(len(position)) == place, x, position) for x in shapes]

    def at_peaks(self, position: Floats, index: int) -> list[Floats]:
        """With one kernel at each sharp peak in the lags, if it can have one."""
        kernel = self.kernels[index]
        peaks = sharp_peaks(self._recording, *self.lags[index]) if kernel._peaked(1.0, 1.0) else []
        found = [self._with(position, index, kernel._peaked(*peak)) for peak in peaks]
        return [np.clip(each, self.low, self.high) for each in found]

    def grid(self, position: Floats, ratio: float) -> list[Floats]:
        """Each kernel in turn at all its time scales; if it has more knobs, in a few shapes."""
        found = []
        for index in self.lags:
            own = [place for place, knob in enumerate(self.knobs) if knob.kernel == index]
            # A shape has no unit. Failing one, the second knob, a width, sets it.
            shape = min(own, key=lambda k: (not self._is_shape(index, self.knobs[k].name), -k))
            moves = np.outer(_SHAPES if own[1:] else [0.0], np.arange(len(position)) == shape)
            for each in self.time_scales(position, index, ratio):
                found += list(np.clip(each + moves, self.low, self.high))
            found += self.at_peaks(position, index)
        return found

    def within_window(self, position: Floats) -> bool:
        """Whether no fitted kernel has most of its effect beyond the lags that are searched."""
        kernels = self.design_at(position).user_kernels
        return all(kernels[k].cdf(longest * 1.01) > 0.5 for k, (_, longest) in self.lags.items())

    def _is_shape(self, index: int, name: str) -> bool:
        return self.kernels[index]._typical(1.0)[name] == self.kernels[index]._typical(2.0)[name]

    def with_lag(self, position: Floats, index: int, lag: float) -> Floats:
        return self._with(position, index, self.kernels[index]._typical(lag))

    def _with(self, position: Floats, index: int, values: dict[str, float]) -> Floats:
        position = position.copy()
        for place, knob in enumerate(self.knobs):
            if knob.kernel == index:
                position[place] = np.log(values[knob.name] - knob.floor)
        return position

    def _knob(self, index: int, name: str) -> Knob:
        kernel = self.kernels[index]
        ends = [kernel._typical(lag)[name] for lag in self.lags[index]]
        floor = kernel._lower_limits[name] or 0.0
        if self._is_shape(index, name):
            return Knob(
                index,
                name,
                floor,
                np.log(0.005 if floor else 0.05),
                np.log(_SHARPEST if kernel._peaked(1.0, 1.0) else 100.0),
            )
        return Knob(index, name, floor, np.log(min(ends)) - 1, np.log(max(ends)) + 1)


def marks_vary(recording: Recording) -> bool:
    """Otherwise they have no effect to fit."""
    marks = recording.marks
    return marks is not None and bool(marks.std() > 1e-12 * np.abs(marks).max())


def component_of(design: Design, kernel: int) -> int:
    """Where one of the user's kernels is among a pair's coefficients; a histogram has several."""
    return [place for place, each in enumerate(design.kernels) if each.whole is not None][kernel]


def is_costly(kernel: _Kernel) -> bool:
    return not isinstance(kernel, Exponential | PowerLaw)
