"""Patterns in the rates that a constant baseline misses, found without the model."""

import numpy as np
from scipy import ndimage

from .._events.recording import Recording

_FEWEST_SEQUENCES = 10  # for a correlation across them to mean anything
_AGREEMENT = 0.5  # in correlation: the differences between sequences then outweigh their noise
_N_CELLS = 2**16
_PADDING = 8  # zeros after the counts, in their length, to place a line between frequencies
_NEIGHBOURS = 41  # frequencies, whose median power is the background of the middle one
_LINE = 40.0  # times that background: noise reaches it with a chance of 2**-40 at each frequency
_STRADDLED = 0.8  # of a line's power, at least, lies in the two frequencies beside it
_FEWEST_CYCLES = 4  # to be called a rhythm
_CELLS_A_CYCLE = 8  # a line at a shorter period may be the alias of a still faster one
_HARMONICS = 8  # enough for a week to be found from its daily line
_HOURS_A_DAY, _HOURS_A_WEEK = 24, 168
_WEEKS = (7.0, 168.0, 604800.0)  # in days, hours and seconds
_EVENTS_A_BIN = 10  # for each node, to estimate its rate there


def sequences_differ(recording: Recording) -> bool:
    """Whether the first and second halves of the sequences agree on which are busy."""
    spans = recording.spans
    lengths = recording.sequence_exposures()
    if np.count_nonzero(lengths) < _FEWEST_SEQUENCES:
        return False
    middles = np.bincount(spans.sequence, (spans.end**2 - spans.start**2) / 2)
    times, _, sequences, _ = recording.events.take(recording.counted)
    late = times * lengths[sequences] > middles[sequences]
    halves = [np.bincount(sequences, side, len(lengths))[lengths > 0] for side in (late, ~late)]
    rates = np.array(halves) / lengths[lengths > 0]
    return bool(rates.std(axis=1).all() and np.min(np.corrcoef(rates)) > _AGREEMENT)


def find_period(recording: Recording, shortest: float) -> float | None:
    """The longest period of which the tallest line in the spectrum is a harmonic."""
    times = recording.times[recording.counted]
    counts, edges = np.histogram(times, _N_CELLS)
    length, signal = edges[-1] - edges[0], counts - counts.mean()
    most_cycles = int(min(length / shortest, _N_CELLS / _CELLS_A_CYCLE))
    coarse = (np.abs(np.fft.rfft(signal)) ** 2)[: most_cycles + _NEIGHBOURS]
    around = ndimage.median_filter(coarse, _NEIGHBOURS, mode="mirror")
    if not (coarse[1:] + coarse[:-1] > _STRADDLED * _LINE * around[1:])[_FEWEST_CYCLES - 1 :].any():
        return None
    power = (np.abs(np.fft.rfft(signal, _PADDING * _N_CELLS)) ** 2)[: _PADDING * most_cycles]
    least = _LINE * np.repeat(around, _PADDING)[: len(power)]
    is_line = (power > least) & (np.arange(len(power)) >= _FEWEST_CYCLES * _PADDING)
    if not is_line.any():
        return None
    tallest = np.argmax(power * is_line)
    if _exact_power(recording, tallest / _PADDING / length) < least[tallest]:
        return None
    harmonic = next(k for k in range(_HARMONICS, 0, -1) if is_line[round(tallest / k)])
    period = harmonic * length * _PADDING / tallest
    # Prefer whole hours, and then the roundest number that the spectrum cannot tell from it.
    rounded = [round(period / 3600) * 3600.0]
    rounded += [float(f"{period:.{digits}g}") for digits in range(1, 8)]
    return next(each for each in rounded if abs(each - period) <= period / tallest)


def _exact_power(recording: Recording, frequency: float) -> float:
    """Without the lines that come from regular holes, or from a grid that beats with the cells."""
    times, spans = recording.times[recording.counted], recording.spans
    turn = 2j * np.pi * frequency
    steady = (np.exp(turn * spans.end) - np.exp(turn * spans.start)).sum() / turn
    return float(abs(np.exp(turn * times).sum() - steady * len(times) / recording.exposure) ** 2)


def bins_a_period(recording: Recording, period: float) -> int:
    """Hours for a week, if the events can fill them; and on a grid at most a bin a step."""
    ample = len(recording.times) > _EVENTS_A_BIN * _HOURS_A_WEEK * recording.n_nodes
    n_bins = _HOURS_A_WEEK if period in _WEEKS and ample else _HOURS_A_DAY
    return min(n_bins, round(period / recording.step)) if recording.step else n_bins
