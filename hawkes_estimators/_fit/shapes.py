"""Choose every parameter left "auto", of the kernels and the marks, by profile likelihood."""

import numpy as np
from scipy import optimize

from .._features.design import Design
from .._parallel.workers import Workers
from .._support.typing import Floats
from ..kernels import _Kernel
from .ascent import Point, ascend
from .decay import FAR, decay_range
from .knobs import Knobs, is_costly
from .nodes import Estimate, RangeEnd, Settings, fit_alone, fit_network
from .screen import screen_decays, stragglers

_SCAN_RATIO = 4.0
_AT_EDGE = 0.02  # in a position: nearer than a climb would stop by itself
_HOPELESS = 2  # steps of the scan past its best, after which a costly kernel is left
_COULD_WIN, _MOST_PEAKS = 5.0, 3  # in log-likelihood: a sharp effect shows little at a usual shape
_NEXT_DOOR = 1e-3  # in a position: a step of the differences, over which a signed fit hardly moves
_GUESSED_ERROR = 0.01  # of a position; on the small side, since a ridge can be that narrow
_MAX_CLIMBS, _FITS_A_KNOB = 10, 100  # the work limit: moves of the search, and fits in each


def fit_shapes(
    workers: Workers, design: Design, kernels: list[_Kernel], choose_marks: bool, settings: Settings
) -> Estimate:
    knobs = Knobs(workers.recording, design, kernels, choose_marks)
    if not knobs.knobs:
        return fit_network(workers, knobs.design_at(np.zeros(0)), settings)
    search = _Search(workers, knobs, settings)
    with workers.expecting("fit", design.n_nodes * (10 + 15 * len(knobs.knobs))):
        position = max(map(search.climb, search.scan()), key=lambda x: round(search.value(x), 2))
        best = fit_network(workers, knobs.design_at(position), settings, search.warm)
    ends = tuple(
        RangeEnd(knob.name, bool(knob.high - x < _AT_EDGE))
        for knob, x in zip(knobs.knobs, position, strict=True)
        if min(x - knob.low, knob.high - x) < _AT_EDGE
    )
    far = [value for x, value in search.scanned if np.abs(x - position).max() > FAR]
    lead = best.objective(settings) - max(far, default=-np.inf)
    return best._replace(
        leads=np.array([lead]), node_peaks=search.node_peaks(position), range_ends=ends
    )


class _Search:
    def __init__(self, workers: Workers, knobs: Knobs, settings: Settings) -> None:
        self._workers, self._knobs = workers, knobs
        self._settings = settings._replace(tol=min(settings.tol, 1e-8), searching=True)
        self.warm: Floats | None = None
        self.scanned: list[tuple[Floats, float]] = []
        self._best, self._node_peaks = -np.inf, np.full(workers.recording.n_nodes, -np.inf)
        self._cut_short: list[int] = []  # kernels whose slow time scales were not scanned
        self._last: tuple[Floats, Floats] | None = None  # a position, and `theta` there

    def value(self, position: Floats, tol: float | None = None) -> float:
        settings = self._settings._replace(tol=tol or self._settings.tol)
        design, start = self._knobs.design_at(position), None if tol else self.warm
        if self._last and np.abs(position - self._last[0]).max() < _NEXT_DOOR:
            settings, start = settings._replace(nearly_there=True), self._last[1]
        estimate = fit_network(self._workers, design, settings, start)
        if not (design.positive or tol):
            self._last = position.copy(), estimate.theta
        np.maximum(self._node_peaks, estimate.node_likelihoods, out=self._node_peaks)
        if estimate.objective(settings) > self._best:
            self._best, self.warm = estimate.objective(settings), estimate.theta
        return max(estimate.objective(settings), -1e100)

    def node_peaks(self, position: Floats) -> Floats:
        """Nodes that seem to have time scales beyond a scan's end are fitted alone there."""
        knobs, recording, peaks = self._knobs, self._workers.recording, self._node_peaks.copy()
        if not self._cut_short or recording.n_nodes == 1:
            return peaks
        low, high = decay_range(recording)
        screen = screen_decays(self._workers, low, np.log(high / low))
        for index in self._cut_short:
            lag = knobs.design_at(position).kernels[index].profile(0).median
            for node, own in stragglers(screen, -np.log(lag * low)):
                there = knobs.with_lag(
                    position, index, np.clip(np.exp(-own) / low, *knobs.lags[index])
                )
                alone = fit_alone(recording, node, knobs.design_at(there), self._settings)
                peaks[node] = max(peaks[node], alone.log_likelihood)
        return peaks

    def scan(self) -> list[Floats]:
        """Each kernel's time scale in turn, from fast to slow, with the others spread out. Returns
        the best position, and any other peak that could still win.
        """
        knobs, position = self._knobs, np.zeros(len(self._knobs.knobs))
        for rank, (index, (shortest, longest)) in enumerate(knobs.lags.items(), 1):
            position = knobs.with_lag(
                position, index, shortest * (longest / shortest) ** (rank / (len(knobs.lags) + 1))
            )
        starts = [position]
        for index in knobs.lags:
            tries, values = knobs.time_scales(position, index, _SCAN_RATIO), []
            for each in tries:
                values.append(self.value(each, 0.05))
                past_peak = (
                    len(values) - 1 - np.argmax(values) >= _HOPELESS
                    and max(values) > values[0] + 50
                )
                if past_peak and is_costly(knobs.kernels[index]):
                    self._cut_short.append(index)
                    break
            self.scanned += zip(tries, values, strict=False)
            # Rounded, so that where nothing is gained at any time scale, noise does not choose.
            heights = np.r_[-np.inf, np.round(np.subtract(values, max(values)), 3), -np.inf]
            peaks = np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
            peaks = peaks[np.argsort(-heights[1 + peaks], kind="stable")][:_MOST_PEAKS]
            starts = [tries[k] for k in peaks if heights[1 + k] > -_COULD_WIN]
            sharp = [(each, self.value(each, 0.05)) for each in knobs.at_peaks(position, index)]
            self.scanned += sharp
            for each, value in sorted(sharp, key=lambda pair: pair[1]):
                if value > max(values) - _COULD_WIN:
                    starts.insert(0 if value > max(values) else len(starts), each)
            position = starts[0]
        return starts

    def climb(self, start: Floats) -> Floats:
        bounds, most = (
            np.column_stack([self._knobs.low, self._knobs.high]),
            _FITS_A_KNOB * len(start),
        )
        # A cutoff makes the likelihood jump as it passes each lag.
        rough = any(knob.name == "cutoff" for knob in self._knobs.knobs)
        # Of the differences. On a ridge between knobs a shorter one lets rounding steer the search.
        step = 1e-4 if len(start) > 1 else 1e-5
        # A signed fit is known less closely, and a finer search would only follow its error.
        least_gain = 1e-8 if self._knobs.design_at(start).positive else 1e-5
        for _ in range(_MAX_CLIMBS):
            # Short moves keep the search away from kernels that are slow to evaluate.
            near = np.clip(start[:, None] + [-1.5, 1.5], bounds[:, :1], bounds[:, 1:])
            base = self.value(start)
            options = (
                {"xatol": 1e-3, "fatol": 1e-2, "maxfev": 2 * most}
                if rough
                else {"eps": step, "ftol": least_gain, "gtol": 1e-3, "maxfun": most}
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
        return start if rough or len(start) == 1 else self._finish(start)

    def _finish(self, position: Floats) -> Floats:
        """L-BFGS-B can stall on a narrow ridge, as between a gamma's shape and its decay."""
        knobs, size = self._knobs, len(position)
        start = Point(position, self.value(position), np.eye(size) / _GUESSED_ERROR**2)
        return ascend(self.value, start, np.arange(size), knobs.low, knobs.high).position
