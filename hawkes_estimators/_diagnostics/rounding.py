"""Times on a grid that the model takes as exact, and events that tie."""

import numpy as np
from scipy import stats

from .._events.from_table import OFF_GRID
from .._events.grid import NEAR, find_step, rounding_of, snap
from .._model.build import Remarks
from .._model.state import Fitted
from .._support.typing import Bools, Floats
from . import arguments
from .findings import Finding
from .short_gaps import own_gaps

_FEWEST_EVENTS = 20  # fewer are often typed in by hand, as round numbers
# The share of an effect that a grid may misplace is this many standard errors of a count, but a
# hundredth never matters and a fifth always does.
_ERRORS, _NEVER_MATTERS, _ALWAYS_MATTERS = 3.0, 0.01, 0.2
_CROWDED = 0.05  # of events share a step with another of their node, so they are really counts
_MISLEADING = 0.02  # of events tie, which is enough to drive a search to the edge of its range
_SAMPLE = 2000  # gaps, which show a grid as well as all of them would
_FEWEST_LENGTHS = 4  # of gaps on a grid; a heartbeat has one, or two where it skips
_NEARLY_ALL = 0.9  # of the gaps lie on a grid, exactly, unlike those of a timer that drifts
_COARSER = 1.5  # times the grid of all nodes: a node's own is at least twice that, if any
_CHANCE = 1e-3  # that a grid alone makes so many events repeat a time and a node
_MANY_TIES = 0.1  # of events: below it, the effects that are lost between them are small


def rounded_times(fitted: Fitted, gaps: Floats, step: float, remarks: Remarks) -> Finding | None:
    recording, show = fitted.recording, fitted.schema.clock.show_duration
    n_events = len(recording.times)
    if recording.step or n_events < _FEWEST_EVENTS:
        return None
    n_tied, n_repeated = np.count_nonzero(gaps == 0), np.count_nonzero(_repeated(fitted, gaps))
    step = step or _usual_step(gaps, time_magnitude(fitted)) or 0.0
    if steps := _steps_by_node(fitted, _COARSER * step, tied=True):
        step, names = max(steps.values()), fitted.schema.name_nodes(list(steps))
        whose = f"The times of node(s) {names}"
    elif step and (
        step > _coarsest_step(fitted, n_events)
        or n_repeated > _CROWDED * n_events
        or (remarks.range_ends and n_tied > _MISLEADING * n_events)
    ):
        whose = f"{_share_tied(gaps)}, and times" if n_tied else "Times"
    else:
        return None
    return Finding.of_data(
        f"{whose} look rounded to {show(step)}, which is coarse for this kernel or these rates. "
        "Taken as exact, they make false edges.",
        _set_resolution(fitted, step, has_end=remarks.n_open_ends < len(fitted.windows.end)),
    )


def polled_nodes(fitted: Fitted, step: float) -> Finding | None:
    """Without ties, a node on a grid may as well follow a schedule, and so have exact times."""
    if fitted.recording.step or len(fitted.recording.times) < _FEWEST_EVENTS:
        return None
    if not (steps := _steps_by_node(fitted, _COARSER * step, tied=False)):
        return None
    step = max(steps.values())
    return Finding.of_data(
        f"The times of node(s) {fitted.schema.name_nodes(list(steps))} lie on a grid of "
        f"{fitted.schema.clock.show_duration(step)}. If they are exact, as a stimulus's are, all "
        "is well. If they were rounded, edges can vanish or reverse.",
        _set_resolution(fitted, step, has_end=False),
    )


def ties(fitted: Fitted, gaps: Floats, step: float) -> Finding | None:
    recording = fitted.recording
    if recording.step or not (n_tied := np.count_nonzero(gaps == 0)):
        return None
    nodes = recording.nodes[1:][_repeated(fitted, gaps)]
    if len(nodes) and not (step and _by_chance(fitted, len(nodes), step)):
        repeat = "1 repeats" if len(nodes) == 1 else f"{len(nodes):,} repeat"
        return Finding.of_data(
            f"Of the events that tie with an earlier one, {repeat} both its time and its node, on "
            f"node(s) {fitted.schema.name_nodes(np.unique(nodes))}. Each counts as an event.",
            "If they are duplicated rows, keep one row for each time and node.",
        )
    if n_tied <= _MANY_TIES * len(recording.times) or step:
        return None
    return Finding.of_data(
        f"{_share_tied(gaps)}. Tied events do not excite each other, so any effect between them "
        "is lost."
    )


def _by_chance(fitted: Fitted, n_repeated: int, step: float) -> bool:
    """A grid alone puts fewer of a node's events in one step than in neighbouring ones."""
    recording = fitted.recording
    own = own_gaps(recording.times, recording.nodes, recording.sequences, recording.n_nodes)
    n_next = np.count_nonzero(np.abs(own - step) < step / 2)
    return bool(stats.binom.sf(n_repeated - 1, n_repeated + n_next, 0.5) > _CHANCE)


def _coarsest_step(fitted: Fitted, n_events: int) -> float:
    """A step misplaces a share of an effect that is about itself times the kernel's energy."""
    share = np.clip(_ERRORS / np.sqrt(n_events), _NEVER_MATTERS, _ALWAYS_MATTERS)
    return float(share / max(profile.energy for profile in fitted.design.edge_profiles))


def _steps_by_node(fitted: Fitted, above: float, *, tied: bool) -> dict[int, float]:
    """Of the nodes on a coarse grid of their own, whose events are `tied`, or never are."""
    recording, magnitude, steps = fitted.recording, time_magnitude(fitted), {}
    coarsest = max(_coarsest_step(fitted, 1), above)
    for node in range(recording.n_nodes):
        gaps = recording.events.take(recording.counted_on(node)[:_SAMPLE]).gaps()
        step = _usual_step(gaps, magnitude) if (gaps == 0).any() == tied else None
        if step and step > coarsest:
            steps[node] = step
    return steps


def _usual_step(gaps: Floats, magnitude: float) -> float | None:
    """The grid of nearly all the gaps, found from those whose length recurs."""
    noise = rounding_of(magnitude)
    gaps = gaps[gaps > noise][:_SAMPLE]
    lengths = np.sort(gaps)
    recurring = lengths[2:][lengths[2:] - lengths[:-2] <= noise]
    n_lengths = np.count_nonzero(np.diff(recurring, prepend=0.0) > noise)
    if n_lengths < _FEWEST_LENGTHS or not (step := find_step(recurring, magnitude)):
        return None
    return step if np.mean(np.abs(gaps - snap(gaps, step)) < NEAR * step) > _NEARLY_ALL else None


def undeclared_step(fitted: Fitted, gaps: Floats) -> float:
    """Of a grid that holds all times though no resolution was given, or 0. Local days and months
    count as steps, although they differ in length.
    """
    if fitted.recording.step:
        return 0.0
    dated = fitted.schema.clock.by_calendar(fitted.recording.times)
    return dated[1] if dated else find_step(gaps, time_magnitude(fitted)) or 0.0


def time_magnitude(fitted: Fitted) -> float:
    """The size of the times as the user wrote them, which sets how exact they are."""
    ends = np.abs(fitted.recording.times[[0, -1]])
    return abs(fitted.schema.clock.since_zero(1.0)) + ends.max()


def _repeated(fitted: Fitted, gaps: Floats) -> Bools:
    return (gaps == 0) & (np.diff(fitted.recording.nodes) == 0)


def _share_tied(gaps: Floats) -> str:
    share = np.count_nonzero(gaps == 0) / (len(gaps) + 1)
    return f"{100 * share:.3g}% of events tie with an earlier one"


def _set_resolution(fitted: Fitted, step: float, *, has_end: bool) -> str:
    """With the fewest digits that keep to the grid, and all else that a grid asks for."""
    times = fitted.recording.times
    fitting = (
        text
        for text in (arguments.rounded(step, digits) for digits in range(1, 16))
        if abs(float(text) / step - 1) * times.max() < step
        and np.abs(times - snap(times, float(text))).max() <= OFF_GRID * float(text)
    )
    also = ", positive=True" * (not fitted.design.positive)
    also += ', polyhedron="exact"' * (fitted.polyhedron != "exact")
    last = fitted.windows.end[fitted.recording.sequences]
    if has_end and (times > last - step / 2).any():
        also += ", and move end_time one step on"
    if text := f"{step:.0f}" if fitted.schema.clock.by_calendar(times) else next(fitting, None):
        return f"Fit with resolution={text}{also}."
    return f"Round all times down to multiples of that, and fit with resolution={step:.6g}{also}."
