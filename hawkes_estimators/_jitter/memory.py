"""How much the two nodes' own patterns add to the variance of the hits.

Turning keeps what lies within a bin, but a pacemaker's phase, or a long burst, outlasts it. For
independent nodes the variance follows from their two autocorrelograms (Bartlett's formula). With
`P` the projection on bins of random phase, `S` the covariance of the source's windows and `T` that
of the target, it is the trace of `S (I - P) T (I - P)`.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from .._support.typing import Floats
from .axis import Axis
from .correlogram import count_lags

_STEPS_A_WINDOW = 4  # resolve the shortest window
_N_STEPS = 4096  # of an autocorrelogram: 2 s for spikes, which is 40 beats of a pacemaker
_FEWEST_BINS = 4  # that it spans, so that its outer half lies beyond a bin's own effects
_MOST_EVENTS = 128  # that it spans on average, unless that is too few bins; this bounds the work
_MOST_PAIRS = 2e7  # beyond these, a sample of the events is enough
_LEAST_VARIANCE = 0.1  # of turned bins, over independent events; less would be noise
_CLEAR = 3.0  # standard errors: a smaller rise is chance, and would only cost power


class Inflation(NamedTuple):
    factor: float  # of the variance, over that of independent events
    lasting: float  # over that of turned bins
    worst: float  # `factor`, if what remains at the longest lags lasted for the whole recording


class _Pattern(NamedTuple):
    """An autocorrelogram from lag 0 up, for each event, with both signs of a lag added."""

    excess: Floats  # over its level at long lags
    variance: Floats
    n_repeats: float  # of its length, in the recording


class Memory:
    """For bins of `width`, and windows no shorter than `shortest`, both on the axis."""

    def __init__(self, axis: Axis, width: float, shortest: float) -> None:
        step = max(shortest / _STEPS_A_WINDOW, _FEWEST_BINS * width / _N_STEPS)
        if axis.frame.step is None:
            step = width / np.ceil(width / step)
        else:
            step = 2 * np.floor(step / 2) + 1  # odd, so that each is centred on a grid point
        self._axis, self._step, self._per_bin = axis, float(step), max(round(width / step), 1)
        self._patterns: dict[int, _Pattern] = {}
        self._weights: dict[tuple[int | None, int], Floats] = {}

    @classmethod
    def shared(cls, axis: Axis, width: float, shortest: float) -> "Memory":
        key = "memory", axis.frame.longest, width, shortest
        return axis.recording.scratch.setdefault(key, cls(axis, width, shortest))

    def inflation(self, source: int | None, target: int, length: float) -> Inflation:
        """For a window of this length. No `source` stands for one with no pattern."""
        excess, variance, n_repeats = self._pattern(target)
        n_steps = max(round(length / self._step), 1)
        true, turned = self._weigh(source, n_steps)[:, : len(excess)]

        def added(weights: Floats) -> float:
            total = float(weights @ excess)
            return total if total > _CLEAR * np.sqrt(weights**2 @ variance) else 0.0

        factor, late = 1 + added(true), np.arange(len(excess)) >= len(excess) // 2
        lasting = 1 + added(true - turned) / max(1 + float(turned @ excess), _LEAST_VARIANCE)
        return Inflation(factor, lasting, factor + added(true * late) * n_repeats)

    def _pattern(self, node: int) -> _Pattern:
        if node in self._patterns:
            return self._patterns[node]
        events, step = self._axis.events_on(node), self._step
        if len(events) < 2:
            return _Pattern(np.zeros(1), np.zeros(1), 0.0)
        gap = max((events[-1] - events[0]) / len(events), step / len(events))
        size = int(max(min(_MOST_EVENTS * gap / step, _N_STEPS), _FEWEST_BINS * self._per_bin))
        anchors = events[:: 1 + int(len(events) * size * step / gap / _MOST_PAIRS)]
        counts = count_lags(anchors, events, -step / 2, step, size)
        counts[0] = (counts[0] - len(anchors)) / 2  # it holds both signs, and each event itself
        level = np.full(size, counts[size // 2 :].mean())
        level[0] /= 2
        # An abrupt end would add a ripple of its own.
        scale = 2 * signal.windows.tukey(2 * size, 0.5)[size:] / len(anchors)
        pattern = _Pattern(
            scale * (counts - level), scale**2 * counts, len(events) * gap / step / size
        )
        return self._patterns.setdefault(node, pattern)

    def _weigh(self, source: int | None, n_steps: int) -> Floats:
        """By lag, the covariance of two target events' excess hits as a share of its variance: as
        it is, and as turning has it.
        """
        if (source, n_steps) in self._weights:
            return self._weights[source, n_steps]
        per_bin = self._per_bin
        half = max(_N_STEPS, _FEWEST_BINS * per_bin) + 2 * per_bin + n_steps
        covariance = np.zeros(half + 1)
        if source is not None:
            excess = self._pattern(source).excess
            covariance[: len(excess)] = excess / 2
        covariance[0] = 1 + 2 * covariance[0]
        windows = _smooth(np.r_[covariance[:0:-1], covariance], n_steps)
        between_bins = _smooth(windows, per_bin)
        on_comb = np.where(np.arange(-half, half + 1) % per_bin, 0.0, per_bin * between_bins)
        weights = np.zeros((2, half + 1), dtype=np.float32)
        weights[0] = (windows - 2 * between_bins + _smooth(on_comb, per_bin))[half:]
        # Two events share a bin with chance `kept`, and a turn leaves their lag with that chance.
        kept, in_bin = 1 - np.arange(per_bin) / per_bin, windows[half : half + per_bin + 1]
        circular = kept * in_bin[:-1] + (1 - kept) * in_bin[:0:-1] - between_bins[half]
        weights[1, :per_bin] = kept * circular
        scale = 1 / weights[0, 0] if weights[0, 0] > 0 else 0.0
        return self._weights.setdefault((source, n_steps), weights * scale)


def _smooth(values: Floats, n_steps: int) -> Floats:
    """By the triangle that two uniform offsets within `n_steps` make."""
    triangle = (n_steps - np.abs(np.arange(1 - n_steps, n_steps))) / n_steps**2
    return signal.convolve(values, triangle, "same", "direct" if n_steps < 100 else "fft")
