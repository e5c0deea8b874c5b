"""Warn of silences on all nodes that look like unobserved time."""

import numpy as np

from .._events.recording import Recording, Spans, window_marks
from .._support.typing import Floats
from .._support.warn import warn_of_data
from .state import Fitted

_IMPLAUSIBLE = 1e-6  # the chance, over the whole recording, of a silence that draws a warning
_APART = 3.0  # how many times longer than any other silence a hole is
_ADVICE = (
    "If that time was not observed, it inflates the coefficients: set max_gap, or correct "
    "start_time and end_time. In cross-validation, TimeSeriesSplit leaves no such hole."
)


def check_silences(fitted: Fitted, gaps: Floats) -> None:
    recording, design = fitted.recording, fitted.design
    n_events = np.count_nonzero(recording.counted)
    if not n_events:
        return
    surprising = np.log(n_events / _IMPLAUSIBLE)
    # During a silence the intensity is seldom above its average; twice that is a safe screen.
    long_enough = surprising * recording.exposure / n_events / 2
    silences = _find_silences(recording, gaps, long_enough)
    lengths = silences.end - silences.start
    if not len(lengths):
        return
    chunks = fitted.network.compensators(recording.events, silences)
    totals = np.concatenate([values.sum(axis=1) for _, _, values in chunks])
    expected = totals.reshape(-1, len(lengths)).sum(axis=0)
    if expected[worst := np.argmax(expected)] > surprising:
        warn_of_data(
            f"No node has an event for {lengths[worst]:.4g} units of time, in which the fit "
            f"expects {expected[worst]:.0f}. {_ADVICE}"
        )
    elif design.n_baseline == 1:
        # Long holes can hide themselves, by pulling an estimated baseline to 0.
        ordinary = np.max(gaps, where=gaps <= long_enough, initial=0.0)
        holes, others = _stand_apart(lengths, ordinary)
        observed = recording.exposure - holes.sum()
        if len(holes) and others > 0 and holes[-1] * n_events > surprising * observed:
            warn_of_data(
                f"No node has an event for {holes[-1]:.4g} units of time or more, {len(holes)} "
                f"time(s), though no other silence exceeds {others:.4g}. {_ADVICE}"
            )


def _find_silences(recording: Recording, gaps: Floats, longer_than: float) -> Spans:
    spans, events = recording.spans, recording.events
    before_long_gap = np.flatnonzero(gaps > longer_than)
    first = events.locate(spans.sequence, spans.start, after=True)
    last = events.locate(spans.sequence, spans.end, after=False) - 1
    # Only these events can border a long silence; the time between any others is not one.
    near = np.zeros(len(events.times) + 1, dtype=bool)  # the spare entry stands for no event
    near[np.r_[before_long_gap, before_long_gap + 1, first, last]] = True
    sparse = events.take(np.flatnonzero(near[:-1]))
    span, marks = window_marks(sparse, spans.sequence, spans.start, spans.end)
    at = np.flatnonzero((np.diff(marks) > longer_than) & (np.diff(span) == 0))
    silences = Spans(spans.sequence[span[at]], marks[at], marks[at + 1], spans.bin[span[at]])
    before = events.locate(silences.sequence, silences.start, after=True)
    return silences.take(before == events.locate(silences.sequence, silences.end, after=False))


def _stand_apart(lengths: Floats, ordinary: float) -> tuple[Floats, float]:
    """The longest silences if they form a class of their own, and the longest of the rest.

    Waits between true bursts are exponential, so some are far shorter than their mean. Nights
    are not.
    """
    falling = np.r_[np.sort(lengths)[::-1], ordinary]
    means = np.cumsum(falling[:-1]) / np.arange(1, len(falling))
    apart = (falling[:-1] > _APART * falling[1:]) & (falling[:-1] > means / _APART)
    count = int(np.flatnonzero(apart).max(initial=-1)) + 1
    return falling[:count], float(falling[count])
