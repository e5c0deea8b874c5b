"""Cut a window into periods, and each period into the stretches in which nodes were observed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._events.bins import Timeline
from .._events.grid import NEAR, round_up, rounding_of
from .._events.recording import Events, Recording, Spans, observe
from .._model.state import Fitted
from .._model.windows import frame, observed_in
from .._support.checks import check_number
from .._support.typing import Floats, Ints
from .._support.warn import warn_of_data
from .blind import BlindTime

_MOST_ROWS = 20_000_000  # of the result
_SLIVER = 1e-9  # of a period: a remainder this short is rounding
_MOST_ROUNDING = 1e-4  # of a period, by which its start may move


class Stretches(NamedTuple):
    """Observed without a break, within one period. Each is forecast from its own start."""

    spans: Spans
    period: Ints
    known: Floats  # events up to this time are history

    def take(self, chosen: Any) -> "Stretches":
        return Stretches(self.spans.take(chosen), self.period[chosen], self.known[chosen])

    def by_period(self, values: Floats) -> Floats:
        """The sum of the stretches' values in each period that has any."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.period, prepend=-1)))

    def renumbered(self) -> tuple[Ints, "Stretches"]:
        """The periods, and the same stretches with those numbered from 0."""
        periods, numbers = np.unique(self.period, return_inverse=True)
        return periods, self._replace(period=numbers)

    def batches(self, size: int) -> Iterator[tuple[Ints, "Stretches"]]:
        first = 0
        while first < len(self.period):
            last = self.period[min(first + size, len(self.period)) - 1]
            stop = int(np.searchsorted(self.period, last, side="right"))
            batch, first = self.take(slice(first, stop)), stop
            yield batch.renumbered()


class Periods(NamedTuple):
    sequence_labels: np.ndarray | None
    sequence: Ints
    start: Floats
    counts: Ints  # (periods, D)
    events: Events
    groups: list[tuple[Ints, Stretches]]  # of nodes that were observed together
    length: float
    blind: BlindTime

    @property
    def n_tails(self) -> int:
        return 2 * sum(len(nodes) * len(np.unique(each.period)) for nodes, each in self.groups)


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
    if fitted.max_gap is not None:
        whole = observe(events, n_nodes, windows, None, Timeline(step=step), observed)
        if (lost := whole.exposure - recording.exposure) > _SLIVER * whole.exposure:
            warn_of_data(
                f"Silences longer than max_gap, {fitted.schema.clock.show_duration(lost)} in all, "
                "count as not observed, and are not judged. If they may be outages, fit with "
                "observed in place of max_gap."
            )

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
    if not step:
        cuts = _onto_events(fitted, cuts, events, length)

    counts = np.zeros((len(cuts.times), n_nodes), dtype=np.int64)
    groups: list[tuple[Ints, Stretches]] = []
    for nodes in recording.node_groups():
        if len((stretches := _stretches(recording.of(nodes[0]), cuts)).period):
            own = events.take(recording.counted & np.isin(events.nodes, nodes))
            opens = Events(stretches.spans.start, stretches.period, stretches.spans.sequence)
            within = opens.locate(own.sequences, own.times, after=not step) - 1
            np.add.at(counts, (stretches.period[within], own.nodes), 1)
            groups.append((nodes, stretches))
    labels, blind = framed.table.sequence_labels, BlindTime(fitted, framed, events, observed)
    return Periods(labels, cuts.sequences, cuts.times, counts, events, groups, length, blind)


def _onto_events(fitted: Fitted, cuts: Events, events: Events, length: float) -> Events:
    """An event at 0.3 opens the fourth period of 0.1, though three times 0.1 rounds to more."""
    if not len(events.times):
        return cuts
    clock = fitted.schema.clock
    size = np.abs(cuts.times).max() + abs(clock.origin) * (clock.kind == "number")
    slack = min(rounding_of(size), _MOST_ROUNDING * length)
    first = events.locate(cuts.sequences, cuts.times - slack, after=False)
    near = first < events.locate(cuts.sequences, cuts.times, after=False)
    near &= np.diff(cuts.sequences, prepend=-1) == 0
    return cuts._replace(times=np.where(near, events.times.take(first, mode="clip"), cuts.times))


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
