"""Silences that look like unobserved time."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._events.grid import snap
from .._events.recording import Recording, Spans, window_marks
from .._model.state import Fitted
from .._support.typing import Floats, Ints
from .arguments import end_time, rounded
from .findings import Finding
from .rates import sequences_differ

_IMPLAUSIBLE = 1e-6  # the chance, over the whole recording, of a silence that draws a warning
_APART = 3.0  # how many times longer than any other silence a hole is
# Of the implausible length. A longer silence is still most unlikely, and leaving those out raises
# the baseline, under which the remaining ones must be plausible.
_MAX_GAP = 0.6
_STEADY_EVENTS = 50  # fewer do not show what silences are usual for a node
_NODE_APART = 9.0  # more than `_APART`, since single nodes often pause while others go on
_MOST_HOLES = 0.1  # of a node's waits; more are the pauses between its bursts
_USUAL_WAITS, _USUAL = 20, 0.1  # a steady node has so many within this factor of its longest


def shared_silence(fitted: Fitted, gaps: Floats) -> Finding | None:
    recording, show = fitted.recording, fitted.schema.clock.show_duration
    n_events = np.count_nonzero(recording.counted)
    if not n_events:
        return None
    most_missed = np.log(n_events / _IMPLAUSIBLE)  # events, that chance explains
    # During a silence the intensity is seldom above its average; twice that is a safe screen.
    long_enough = most_missed * recording.exposure / n_events / 2 + 1.5 * recording.step
    silences = _find_silences(recording, gaps, long_enough)
    lengths = silences.lengths
    if not len(lengths):
        return None
    expected = _expected_background(fitted, silences)
    holes, others = _stand_apart(lengths, np.max(gaps, where=gaps <= long_enough, initial=0.0))
    max_gap = _APART / 2 * others if len(holes) and others > 0 else np.inf
    if expected[worst := np.argmax(expected)] > most_missed:
        problem = (
            f"No node has an event for {_when(fitted, silences, worst)}, in which the fit expects "
            f"{expected[worst]:,.0f}."
        )
        fastest = np.max(expected / lengths) * recording.exposure
        fastest /= recording.exposure - lengths[expected > most_missed].sum() or recording.exposure
        max_gap = min(max_gap, max(_MAX_GAP * most_missed / fastest, 2 * recording.step))
    elif (  # long holes can hide themselves, by pulling an estimated baseline to 0
        fitted.design.n_baseline == 1
        and recording.uniform
        and np.isfinite(max_gap)
        and holes[-1] * n_events > most_missed * (recording.exposure - holes.sum())
    ):
        worst = np.argmax(lengths)
        problem = (
            f"No node has an event for {show(holes[-1])} or more, {len(holes)} time(s), though no "
            f"other silence exceeds {show(others)}. The longest lasts "
            f"{_when(fitted, silences, worst)}."
        )
    else:
        return None
    return Finding.of_data(
        f"{problem} If that time was not observed, it inflates the coefficients.",
        "Leave out baseline if it may be too high. "
        * (fitted.design.known_baseline is not None)
        + f"Leave out such silences with max_gap={rounded(max_gap)}, or say what was recorded with "
        "observed=, start_time and end_time. In cross-validation, TimeSeriesSplit leaves no hole.",
    )


def _expected_background(fitted: Fitted, silences: Spans) -> Floats:
    """Excitation is left out: a burst that stops short shows a poor model, and no hole."""
    recording, theta = fitted.recording, fitted.theta.copy()
    effects = theta[:, fitted.design.coef_columns.start :]
    np.minimum(effects, 0.0, out=effects)
    empty = replace(
        recording,
        spans=silences._replace(end=snap(silences.end - recording.step, recording.step)),
        _views={},
    )
    expected = np.zeros(len(silences.start))
    for pieces, _, values in replace(fitted.network, theta=theta).compensators(empty):
        where = silences.find(pieces.sequence, pieces.start + pieces.length / 2)
        np.add.at(expected, where, values.sum(axis=1))
    if sequences_differ(recording):  # a quiet one is judged by its own rate
        counts = np.bincount(recording.sequences, recording.counted, len(fitted.windows.start))
        watched = recording.sequence_exposures()
        otherwise = np.maximum(watched[silences.sequence] - silences.lengths, 1e-300)
        usual = counts.sum() / recording.exposure * otherwise
        expected *= np.minimum(counts[silences.sequence], usual) / usual
    return expected


def silent_nodes(fitted: Fitted) -> Finding | None:
    """Nodes that fire steadily, except for a few silences of a different order."""
    if fitted.design.n_nodes == 1 or not fitted.design.timeline.constant:
        return None
    found = {
        node: hole
        for node in range(fitted.design.n_nodes)
        if (hole := _longest_hole(fitted.recording.of(node), node))
    }
    if not found or sequences_differ(fitted.recording):
        return None
    node, *rest = sorted(found, key=lambda node: -found[node].lengths[0])
    name, hole = fitted.schema.name_nodes, found[node]
    others_too = f" The same goes for {name(rest)}." if rest else ""
    remedy = (
        f"Give the intervals in which it was, as in observed={{{name([node])}: [[start, end]]}}."
    )
    when = _when(fitted, hole, 0)
    if hole.end[0] > fitted.windows.end[hole.sequence[0]] + hole.lengths[0] / 2:
        when += " and in those that follow"
        remedy = "Leave out that node, or the sequences that lack it."
    return Finding.of_data(
        f"Node {name([node])} has no event for {when}, far longer than at any other time."
        f"{others_too} If a node was not recorded then, its edges are biased.",
        f"{remedy} If it was only silent, there is nothing to do.",
    )._replace(nodes=frozenset(found))


def _longest_hole(recording: Recording, node: int) -> Spans | None:
    own, spans = recording.counted_on(node), recording.spans
    if len(own) < _STEADY_EVENTS:
        return None
    passed = np.r_[0.0, np.cumsum(spans.lengths)]
    share = -np.log(_IMPLAUSIBLE / len(own)) / len(own)
    least = passed[-1] * share / (1 + share)  # the shortest wait that chance does not explain
    # Most nodes are cleared by a few of their events, between which the waits are only longer.
    if np.diff(_observed_at(recording, own[::4], passed)).max() < least:
        return None
    marks = _observed_at(recording, own, passed)
    waits = np.diff(marks)
    longest = int(np.argmax(waits))
    if waits[longest] < least:
        return None
    holes, others = _stand_apart(waits, 0.0, most=int(_MOST_HOLES * len(own)))
    steady = np.sum(waits > _USUAL * others) >= len(holes) + _USUAL_WAITS
    if not (len(holes) and holes[0] > _NODE_APART * others and steady):
        return None
    span = np.searchsorted(passed, marks[longest], side="right") - 1
    start = spans.start[[span]] + marks[longest] - passed[span]
    return Spans(spans.sequence[[span]], start, start + waits[longest])


def _observed_at(recording: Recording, events: Ints, passed: Floats) -> Floats:
    """The observed time before each event, between 0 and its total."""
    span = recording.spans_of(events) if len(passed) > 2 else 0
    shifts = (passed[:-1] - recording.spans.start)[span]
    return np.r_[0.0, recording.times[events] + shifts, passed[-1]]


def _when(fitted: Fitted, silences: Spans, which: Any) -> str:
    clock, labels = fitted.schema.clock, fitted.sequence_labels
    length, start = silences.lengths[which], silences.start[which]
    # Rounded up, so that an interval which ends there holds the last event.
    since = end_time(fitted, start).strip("'").removesuffix(" 00:00:00")
    text = f"{clock.show_duration(length)} from {since}"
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
