"""Cut a window into periods, and each period into the stretches in which nodes were observed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._events.bins import Timeline
from .._events.grid import NEAR, round_up
from .._events.recording import Events, Recording, Spans, observe
from .._model.state import Fitted
from .._model.windows import frame, observed_in
from .._support.checks import check_number
from .._support.typing import Floats, Ints

_MOST_ROWS = 20_000_000  # of the result
_SLIVER = 1e-9  # of a period: a remainder this short is rounding


class Stretches(NamedTuple):
    """Observed without a break, within one period. Each is forecast from its own start."""

    spans: Spans
    period: Ints
    known: Floats  # events up to this time are history

    def take(self, chosen: Any) -> "Stretches":
        return Stretches(self.spans.take(chosen), self.period[chosen], self.known[chosen])

    def batches(self, size: int) -> Iterator[tuple[Ints, "Stretches"]]:
        """Some periods at a time, and their stretches with the periods numbered from 0."""
        first = 0
        while first < len(self.period):
            last = self.period[min(first + size, len(self.period)) - 1]
            stop = int(np.searchsorted(self.period, last, side="right"))
            batch, first = self.take(slice(first, stop)), stop
            periods, numbers = np.unique(batch.period, return_inverse=True)
            yield periods, batch._replace(period=numbers)


class Periods(NamedTuple):
    sequence_labels: np.ndarray | None
    sequence: Ints
    start: Floats
    counts: Ints  # (periods, D)
    events: Events
    groups: list[tuple[Ints, Stretches]]  # of nodes that were observed together


def read_periods(fitted: Fitted, X: Any, every: Any, start_time: Any, end_time: Any) -> Periods:
    step, n_nodes = fitted.recording.step, fitted.design.n_nodes
    length = check_number("every", fitted.schema.duration(every, "every"), above=0)
    if length < step * (1 - NEAR):
        shown = fitted.schema.clock.show_duration(step)
        raise ValueError(f"every must be at least the resolution, {shown}; got {every!r}.")
    framed = frame(fitted, X, start_time, end_time, later=True)
    events, windows = framed.events.take(framed.events.nodes < n_nodes), framed.windows
    if fitted.has_events:
        goes_on = (framed.twin >= 0) & (windows.start == fitted.windows.end[framed.twin])
        windows = windows._replace(closed=windows.closed & ~goes_on)
    observed = observed_in(fitted, X, framed)
    recording = observe(events, n_nodes, windows, fitted.max_gap, Timeline(step=step), observed)
    if not recording.exposure:
        raise ValueError("No time in the window was observed. Check observed and max_gap.")

    numbers = np.ceil(np.maximum(windows.end - windows.start, 0) / length - _SLIVER)
    if numbers.sum() * n_nodes > _MOST_ROWS:
        raise ValueError(
            f"every={every!r} gives {numbers.sum():,.0f} periods on {n_nodes:,} node(s), and at "
            f"most {_MOST_ROWS:,} rows are supported. Is it in the unit of the time column?"
        )
    numbers = np.maximum(numbers, windows.end > windows.start).astype(int)
    sequence = np.repeat(np.arange(len(numbers), dtype=np.int32), numbers)
    rank = np.arange(len(sequence)) - (np.cumsum(numbers) - numbers)[sequence]
    start = round_up(windows.start[sequence] + rank * length, step)
    cuts = Events(start, sequence, sequence).take(start < windows.end[sequence])

    counts = np.zeros((len(cuts.times), n_nodes), dtype=np.int64)
    groups: list[tuple[Ints, Stretches]] = []
    group_of = np.array([recording.group_of(node) for node in range(n_nodes)])
    for nodes in (np.flatnonzero(group_of == group) for group in np.unique(group_of)):
        if len((stretches := _stretches(recording.of(nodes[0]), cuts)).period):
            own = events.take(recording.counted & np.isin(events.nodes, nodes))
            opens = Events(stretches.spans.start, stretches.period, stretches.spans.sequence)
            within = opens.locate(own.sequences, own.times, after=not step) - 1
            np.add.at(counts, (stretches.period[within], own.nodes), 1)
            groups.append((nodes, stretches))
    return Periods(framed.table.sequence_labels, cuts.sequences, cuts.times, counts, events, groups)


def _stretches(recording: Recording, cuts: Events) -> Stretches:
    spans, events = recording.spans.cut_at(cuts), recording.events
    known = spans.start
    if not recording.step:  # an event at the start is either counted, or history
        running = np.r_[0, np.cumsum(recording.counted)]
        before, through = (
            running[events.locate(spans.sequence, known, after=side)] for side in (False, True)
        )
        known = np.where(through > before, np.nextafter(known, -np.inf), known)
    return Stretches(spans, cuts.locate(spans.sequence, spans.start, after=True) - 1, known)
