"""Windows that bias the fit of many short sequences.

Each fault adds about one event to every sequence. That matters once the number of sequences
exceeds the square root of the number of events, which is the noise in their count.
"""

import numpy as np

from .._model.state import Fitted
from . import arguments
from .findings import Finding

_FEWEST_SEEDS = 3
_BEYOND_CHANCE = 3.0  # times the events that rounding would put exactly at the start
_OVERLAPPING = 0.05  # of the sequences run at once, on average, if they share their window
_EMPTY_EXPECTED = 14.0  # sequences: the chance of seeing none is then below one in a million


def open_ends(fitted: Fitted, n_open_ends: int) -> Finding | None:
    """A start is not needed: without one, the first event is history only, which biases nothing."""
    if n_open_ends < 2 or not _exceeds_noise(fitted, n_open_ends):
        return None
    starts, ends, _ = fitted.windows
    remedy = "Pass end_time as a dict of each sequence's end."
    at_once = np.nansum(ends - starts) / (np.nanmax(ends) - np.nanmin(starts))
    if at_once > max(2, _OVERLAPPING * len(ends)):
        end = arguments.end_time(fitted, float(np.nanmax(ends)))
        remedy = (
            f"If all were watched until the last event of any, fit with end_time={end}. Otherwise "
            "pass a dict of each sequence's end."
        )
    return Finding.of_data(
        f"{n_open_ends:,} sequences end at their last event, as end_time was not given. With so "
        "many short sequences that biases the rates, and the intervals with them.",
        remedy,
    )


def seeded_sequences(fitted: Fitted) -> Finding | None:
    """An event at the very start of most sequences was put there, and is no background."""
    recording, windows = fitted.recording, fitted.windows
    if len(windows.start) < _FEWEST_SEEDS:
        return None
    numbers, opening = np.arange(len(windows.start)), windows.start + recording.step
    first = np.minimum(
        recording.events.locate(numbers, opening, after=False), len(recording.times) - 1
    )
    at_start = np.abs(recording.times[first] - opening) <= recording.step / 2
    n_seeded = np.count_nonzero(
        at_start & (recording.sequences[first] == numbers) & recording.counted[first]
    )
    if n_seeded < max(_FEWEST_SEEDS, len(numbers) / 2):
        return None
    gaps = recording.events.gaps()
    step = np.min(gaps, where=gaps > 0, initial=np.inf)
    by_chance = len(numbers) * step * len(recording.times) / recording.exposure
    if np.isfinite(step) and n_seeded <= _BEYOND_CHANCE * by_chance:
        return None
    return Finding.of_data(
        f"{n_seeded:,} of {len(numbers):,} sequences have an event exactly at start_time, which "
        "counts as background and pulls the coefficients down.",
        "If those events seed their sequences, leave out start_time: they are then history only.",
    )


def no_empty_sequences(fitted: Fitted) -> Finding | None:
    """A trial without events has no row, so the table cannot show that it took place."""
    recording, n_sequences = fitted.recording, len(fitted.windows.start)
    if n_sequences < _EMPTY_EXPECTED or not recording.uniform:
        return None
    if not np.bincount(recording.sequences, recording.counted, n_sequences).all():
        return None
    spans, rates = recording.spans, fitted.network.baseline.sum(axis=0)
    background = fitted.design.timeline.during(spans.start, spans.end).times(rates) * spans.lengths
    # Only a sequence without earlier events is empty just when its background is.
    fresh = np.bincount(recording.sequences, ~recording.counted, n_sequences) == 0
    expected = np.exp(-np.bincount(spans.sequence, background.clip(0), n_sequences))[fresh].sum()
    if expected < _EMPTY_EXPECTED or not _exceeds_noise(fitted, expected):
        return None
    return Finding.of_data(
        f"All {n_sequences:,} sequences have events, though the fit expects {expected:,.0f} or "
        "more to be empty. Leaving those out biases the rates.",
        "Pass end_time as a dict that names the empty sequences too. If you do not know them, "
        "leave out start_time.",
    )


def _exceeds_noise(fitted: Fitted, n_sequences: float) -> bool:
    return bool(n_sequences**2 > np.count_nonzero(fitted.recording.counted))
