"""Find sharp, delayed effects in the lags between events, where a scan would step over them."""

import numpy as np
from scipy import special

from .._events.recording import Recording
from .._support.typing import Floats

_BIN = 0.01  # in the log of the lag
_WIDTHS = 2 ** np.arange(6)  # in bins, up to a third of the lag; a scan sees broader effects
_FLANK = 2  # widths on either side, whose counts give the background
_MOST_GROUPS = 24  # of nodes; beyond that they are pooled, which keeps the histograms small
_MOST_PAIRS = 2e7  # of events: the work limit
_NOISE = 10.0  # in log-likelihood: what the best of a pair's many windows seldom gains by chance
_MOST_PEAKS = 3


def sharp_peaks(recording: Recording, shortest: float, longest: float) -> list[tuple[float, float]]:
    """The lag and the standard deviation of each, the clearest first."""
    counts = _count_lags(recording, shortest, longest)
    totals, centres = np.cumsum(counts, axis=1), np.arange(counts.shape[1])

    def between(first: int, stop: int) -> tuple[Floats, Floats]:
        """About each bin: the counts, and the length of the lags."""
        ends = np.clip([centres + first, centres + stop], 0, len(centres) - 1)
        return totals[:, ends[1]] - totals[:, ends[0]], np.diff(np.exp(_BIN * ends), axis=0)[0]

    gains = np.zeros((len(_WIDTHS), len(centres)))
    for gain, width in zip(gains, _WIDTHS.tolist(), strict=True):
        first, stop = -(width // 2) - 1, width - width // 2 - 1
        seen, length = between(first, stop)
        around, span = between(first - _FLANK * width, stop + _FLANK * width)
        expected = around * length / span
        found = special.kl_div(seen, expected) + special.kl_div(
            around - seen, (around - expected).clip(1e-9)
        )
        gain[:] = ((found - _NOISE).clip(0) * (seen > expected)).sum(axis=0) * (length > 0)

    peaks: list[tuple[float, float]] = []
    while len(peaks) < _MOST_PEAKS and gains.max() > 0:
        size, centre = np.unravel_index(np.argmax(gains.round(6)), gains.shape)
        lag = shortest * np.exp(_BIN * centre)
        peaks.append((float(lag), float(lag * _BIN * _WIDTHS[size] / 3)))
        gains[:, np.abs(centres - centre) <= _WIDTHS[-1]] = 0.0
    return peaks


def _count_lags(recording: Recording, shortest: float, longest: float) -> Floats:
    """(pairs of groups, bins of the log of the lag)."""
    times, nodes, sequences, _ = recording.events
    n_groups, n_bins = (
        min(recording.n_nodes, _MOST_GROUPS),
        int(np.log(longest / shortest) / _BIN) + 2,
    )
    within_reach = max(longest * len(times) / recording.exposure, 1.0)
    later, groups = np.arange(min(len(times), int(_MOST_PAIRS / within_reach))), nodes % n_groups
    counts, back, work = np.zeros(n_groups**2 * n_bins), 0, 0
    while len(later) and work < 2 * _MOST_PAIRS:
        back += 1
        later = later[later >= back]
        lags = times[later] - times[later - back]
        near = (lags < longest) & (sequences[later] == sequences[later - back])
        later, lags, work = later[near], lags[near], work + len(later)
        # Off centre, so that lags on a grid do not fall on the edges of bins.
        bins = (np.log(np.maximum(lags, shortest) / shortest) / _BIN + 0.37).astype(int)
        np.add.at(
            counts,
            (groups[later] * n_groups + groups[later - back]) * n_bins + bins,
            lags > shortest,
        )
    return counts.reshape(-1, n_bins)
