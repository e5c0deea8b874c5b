"""Warn of silences that look like unobserved time."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._events.grid import snap
from .._events.recording import Recording, Spans, window_marks
from .._model.state import Fitted
from .._support.typing import Floats, Ints
from .._support.warn import warn_of_data

_IMPLAUSIBLE = 1e-6  # the chance, over the whole recording, of a silence that draws a warning
_STEADY_EVENTS = 50
_APART = 3.0  # how many times longer than any other silence a hole is
_ADVICE = (
    "If that time was not observed, it inflates the coefficients: leave it out with observed= or "
    "max_gap, or correct start_time and end_time. In cross-validation, TimeSeriesSplit leaves no "
    "such hole."
)


def check_silences(fitted: Fitted, gaps: Floats) -> None:
    if problem := _shared_silence(fitted, gaps) or _silent_nodes(fitted):
        warn_of_data(problem)


def _shared_silence(fitted: Fitted, gaps: Floats) -> str:
    recording, show = fitted.recording, fitted.schema.clock.show_duration
    n_events = np.count_nonzero(recording.counted)
    if not n_events:
        return ""
    surprising = np.log(n_events / _IMPLAUSIBLE)
    # During a silence the intensity is seldom above its average; twice that is a safe screen.
    long_enough = surprising * recording.exposure / n_events / 2 + 1.5 * recording.step
    silences = _find_silences(recording, gaps, long_enough)
    lengths = silences.lengths
    if not len(lengths):
        return ""
    expected = np.zeros(len(lengths))
    empty = replace(
        recording,
        spans=silences._replace(end=snap(silences.end - recording.step, recording.step)),
        _views={},
    )
    for pieces, _, values in fitted.network.compensators(empty):
        np.add.at(
            expected,
            silences.find(pieces.sequence, pieces.start + pieces.length / 2),
            values.sum(axis=1),
        )
    if expected[worst := np.argmax(expected)] > surprising:
        return (
            f"No node has an event for {_when(fitted, silences, worst)}, in which the fit expects "
            f"{expected[worst]:.0f}. {_ADVICE}"
        )
    if fitted.design.n_baseline == 1 and recording.uniform:
        # Long holes can hide themselves, by pulling an estimated baseline to 0.
        ordinary = np.max(gaps, where=gaps <= long_enough, initial=0.0)
        holes, others = _stand_apart(lengths, ordinary)
        observed = recording.exposure - holes.sum()
        if len(holes) and others > 0 and holes[-1] * n_events > surprising * observed:
            return (
                f"No node has an event for {show(holes[-1])} or more, {len(holes)} time(s), though "
                f"no other silence exceeds {show(others)}. The longest lasts "
                f"{_when(fitted, silences, np.argmax(lengths))}. {_ADVICE}"
            )
    return ""


def _silent_nodes(fitted: Fitted) -> str:
    """Nodes that fire steadily, except for a few silences of a different order."""
    if fitted.design.n_nodes == 1 or not fitted.design.timeline.constant:
        return ""
    found = {}
    for node in range(fitted.design.n_nodes):
        recording = fitted.recording.of(node)
        own, spans = recording.counted_on(node), recording.spans
        if len(own) < _STEADY_EVENTS:
            continue
        passed = np.r_[0.0, np.cumsum(spans.lengths)]
        share = -np.log(_IMPLAUSIBLE / len(own)) / len(own)
        least = passed[-1] * share / (1 + share)  # the shortest wait that chance does not explain
        # Most nodes are cleared by a few of their events, between which the waits are only longer.
        if np.diff(_observed_at(recording, own[::4], passed)).max() < least:
            continue
        marks = _observed_at(recording, own, passed)
        waits = np.diff(marks)
        longest = int(np.argmax(waits))
        if waits[longest] < least:
            continue
        holes, others = _stand_apart(waits, 0.0, most=len(own) // 10)
        if (
            len(holes)
            and holes[0] > 3 * _APART * others
            and np.sum(waits > others / 10) >= len(holes) + 20
        ):
            span = np.searchsorted(passed, marks[longest], side="right") - 1
            start = spans.start[[span]] + marks[longest] - passed[span]
            found[node] = Spans(spans.sequence[[span]], start, start + waits[longest])
    if not found:
        return ""
    node, *rest = sorted(found, key=lambda node: -found[node].lengths[0])
    name = fitted.schema.name_nodes
    others_too = f" The same goes for {name(rest)}." if rest else ""
    return (
        f"Node {name([node])} has no event for {_when(fitted, found[node], 0)}, far longer than at "
        f"any other time.{others_too} If a node was not "
        "recorded then, its edges are biased: give the intervals in which it was with observed=."
    )


def _observed_at(recording: Recording, events: Ints, passed: Floats) -> Floats:
    """The observed time before each event, between 0 and its total."""
    span = recording.spans_of(events) if len(passed) > 2 else 0
    shifts = (passed[:-1] - recording.spans.start)[span]
    return np.r_[0.0, recording.times[events] + shifts, passed[-1]]


def _when(fitted: Fitted, silences: Spans, which: Any) -> str:
    clock, labels = fitted.schema.clock, fitted.sequence_labels
    length, start = silences.lengths[which], silences.start[which]
    text = f"{clock.show_duration(length)} from {clock.show(start, brief=True)}"
    return (
        text
        if labels is None
        else f"{text} in sequence {labels.tolist()[silences.sequence[which]]!r}"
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
    silences = Spans(spans.sequence[span[at]], marks[at], marks[at + 1])
    before = events.locate(silences.sequence, silences.start, after=True)
    return silences.take(before == events.locate(silences.sequence, silences.end, after=False))


def _stand_apart(lengths: Floats, ordinary: float, most: int | None = None) -> tuple[Floats, float]:
    """The longest silences if they form a class of their own, and the longest of the rest.

    Waits between true bursts are exponential, so some are far shorter than their mean. Nights
    are not.
    """
    falling = np.r_[np.sort(lengths)[::-1], ordinary]
    means = np.cumsum(falling[:-1]) / np.arange(1, len(falling))
    apart = (falling[:-1] > _APART * falling[1:]) & (falling[:-1] > means / _APART)
    count = int(np.flatnonzero(apart[:most]).max(initial=-1)) + 1
    return falling[:count], float(falling[count])
