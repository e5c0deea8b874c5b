"""Put a new table in a window that the user gives. The table lists every event in it.

What precedes the window may come from the fitted events. A sequence carries on from those if its
rows up to the fitted end are among them, and it has such a row or the window misses none of them.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._events.from_table import on_grid
from .._events.grid import round_up
from .._events.observed import Observed
from .._events.recording import (
    Events,
    Recording,
    Windows,
    fill_windows,
    hole_edges,
    observe,
    sort_events,
    window_marks,
)
from .._features.marks import check_exponents
from .._input import Table, read_table, read_window
from .._input.columns import some
from .._support.typing import Bools, Floats, Ints
from .._support.warn import warn_of_data
from .history import Placed, among_fitted, find_rows, fitted_sequences, observed_times
from .state import Fitted


class Framed(NamedTuple):
    """Sequences are numbered as in the table. Rows on unseen nodes are on one more node."""

    table: Table
    events: Events  # the rows, and the history that they take from the fit
    windows: Windows
    twin: Ints  # the fitted sequence that each one carries on, or -1
    given_ends: Bools


def frame(
    fitted: Fitted,
    X: Any,
    start_time: Any,
    end_time: Any,
    *,
    later: bool = False,
    apart: bool = False,
) -> Framed:
    """With `later`, rows may follow the window. With `apart`, no sequence carries on."""
    schema, step = fitted.schema, fitted.recording.step
    table = read_table(X, schema, allow_empty=True)
    named = any(isinstance(each, Mapping | pd.Series) for each in (start_time, end_time))
    if not len(table.times):
        table = replace(table, sequence_labels=_labels_of_nothing(fitted, named))
    table, starts, ends = read_window(table, schema, start_time, end_time, later=later)
    table, starts, ends = on_grid(table, schema, step), round_up(starts, step), round_up(ends, step)
    if table.marks is not None:
        check_exponents(table.marks[table.nodes >= 0], fitted.design.mark_effect or 0.0)
    rows, _ = sort_events(*_rows(fitted, table))
    windows = fill_windows(rows, starts, ends)
    windows = windows._replace(closed=windows.closed & (not step))
    twin = np.full(len(starts), -1)
    if fitted.has_events and not apart:
        twin, rows = _carry_on(fitted, table, rows, windows)
        if not named:
            _warn_of_absent(fitted, table, twin, windows)
    return Framed(table, rows, windows, twin, ~np.isnan(ends))


def place_in_window(fitted: Fitted, X: Any, start_time: Any, end_time: Any) -> Placed:
    """For scores that add up: nothing about a stretch of time may depend on where windows end."""
    table, events, windows, twin, given_ends = framed = frame(fitted, X, start_time, end_time)
    design, unseen = fitted.design, bool((table.nodes < 0).any())
    observed = observed_in(fitted, X, framed)
    observed = observed.with_another_node() if observed and unseen else observed
    recording = observe(events, design.n_nodes + unseen, windows, None, design.timeline, observed)
    if not recording.step:
        # An event on a cut belongs to the later window, unless the fit has counted it.
        at_start, at_end = (events.times == edge[events.sequences] for edge in windows[:2])
        elsewhere = np.where(
            _closes_fit(fitted, twin, events), at_start, at_end & given_ends[events.sequences]
        )
        recording = recording.counting(recording.counted & ~elsewhere)
    if not recording.exposure:
        warn_of_data("No time in the window was observed, so it scores 0. Check observed.")
    if fitted.max_gap is not None:
        recording = _without_holes(recording, _fitted_holes(fitted, twin))
        _warn_of_long_silences(fitted, recording)
    return Placed(table, recording, find_rows(events, _rows(fitted, table)))


def read_apart(
    fitted: Fitted, X: Any, start_time: Any, end_time: Any
) -> tuple[np.ndarray, Recording]:
    """The labels of the sequences, and their events as a fit would read them."""
    table, events, windows, *_ = framed = frame(fitted, X, start_time, end_time, apart=True)
    design, observed = fitted.design, observed_in(fitted, X, framed)
    events = events.take(events.nodes < design.n_nodes)
    recording = observe(events, design.n_nodes, windows, fitted.max_gap, design.timeline, observed)
    return np.asarray(table.sequence_labels), recording


def observed_in(fitted: Fitted, X: Any, framed: Framed) -> Observed | None:
    twin, ends = framed.twin, framed.windows.end
    within_fit = (twin >= 0).all() and (ends <= fitted.windows.end[twin]).all()
    return observed_times(fitted, X, framed.table, bool(within_fit))


def _rows(fitted: Fitted, table: Table) -> Events:
    nodes = np.where(table.nodes >= 0, table.nodes, fitted.design.n_nodes)
    return Events(table.times, nodes, table.sequences, table.marks)


def _labels_of_nothing(fitted: Fitted, named: bool) -> np.ndarray | None:
    """The sequences of an empty table, before the window has named any."""
    labels = fitted.sequence_labels
    if named and (labels is not None or not fitted.has_events):
        return np.zeros(0, dtype=object)
    if labels is not None and len(labels) > 1:
        raise ValueError(
            "X has no events, so it does not tell which sequences were silent. Give end_time as a "
            "dict by sequence."
        )
    return labels


def _carry_on(fitted: Fitted, table: Table, rows: Events, windows: Windows) -> tuple[Ints, Events]:
    past, twin, count = fitted.recording.events, fitted_sequences(fitted, table), len(windows.start)
    known = among_fitted(fitted, rows._replace(sequences=twin[rows.sequences]))
    ends, step = fitted.windows.end[twin], fitted.recording.step
    # In continuous time a split may fall within a tie.
    early = rows.times <= ends[rows.sequences] if step else rows.times < ends[rows.sequences]
    early &= rows.nodes < fitted.design.n_nodes
    clashes = np.bincount(rows.sequences, early & ~known, count)
    overlaps = np.bincount(rows.sequences, known, count) > 0
    first = past.locate(twin, windows.start, after=True)
    missed = past.locate(twin, windows.end, after=bool(step)) > first
    agrees = (twin >= 0) & (clashes == 0)
    _warn_of_missed(table, agrees & missed & ~overlaps)
    twin = np.where(agrees & (overlaps | ~missed), twin, -1)

    past = _carried(fitted, twin, past)
    # At the fitted end, and where a row opens the window, events at the start are history too.
    through = ~windows.closed | (windows.start == ends)

    def precedes(events: Events) -> Bools:
        start = windows.start[events.sequences]
        return (events.times < start) | (through[events.sequences] & (events.times == start))

    repeated = known & (twin[rows.sequences] >= 0) & precedes(rows)
    events, _ = sort_events(*Events.join([past.take(precedes(past)), rows.take(~repeated)]))
    return twin, events


def _carried(fitted: Fitted, twin: Ints, events: Events) -> Events:
    """Those in the fitted sequences that are carried on, numbered as in the table."""
    numbers = np.full(len(fitted.windows.start), -1)
    numbers[twin[twin >= 0]] = np.flatnonzero(twin >= 0)
    events = events._replace(sequences=numbers[events.sequences])
    return events.take(events.sequences >= 0)


def _closes_fit(fitted: Fitted, twin: Ints, events: Events) -> Bools:
    """Which events are fitted ones, at the very end of their fitted window."""
    if not fitted.has_events:
        return np.zeros(len(events.times), dtype=bool)
    own = events._replace(sequences=twin[events.sequences])
    closes = (own.sequences >= 0) & (own.times == fitted.windows.end[own.sequences])
    closes[closes] = among_fitted(fitted, own.take(closes))
    return closes


def _fitted_holes(fitted: Fitted, twin: Ints) -> Events:
    """The start and the end of each stretch that the fit left out, in turn."""
    edges = hole_edges(fitted.recording.spans, fitted.windows)
    return sort_events(*_carried(fitted, twin, edges))[0]


def _without_holes(recording: Recording, edges: Events) -> Recording:
    """The event that ends a hole is history only."""

    def outside(sequences: Ints, times: Floats) -> Bools:
        return edges.locate(sequences, times, after=False) % 2 == 0

    spans = recording.spans.cut_at(edges)
    counted = recording.counted & outside(recording.sequences, recording.times)
    spans = spans.take(outside(spans.sequence, spans.end))
    return replace(recording.counting(counted), spans=spans)


def _warn_of_long_silences(fitted: Fitted, recording: Recording) -> None:
    spans = recording.spans
    opens = np.ones(len(spans.start), dtype=bool)
    opens[1:] = (spans.start[1:] != spans.end[:-1]) | (np.diff(spans.sequence) != 0)
    closes = np.roll(opens, -1)
    run, marks = window_marks(
        recording.events, spans.sequence[opens], spans.start[opens], spans.end[closes]
    )
    longest = np.diff(marks)[np.diff(run) == 0].max(initial=0.0)
    if fitted.max_gap is not None and longest > fitted.max_gap + recording.step / 2:
        warn_of_data(
            f"The window holds a silence of {fitted.schema.clock.show_duration(longest)}, which is "
            "longer than max_gap. It is charged, since a window is taken to have been watched. If "
            "it was not, score the stretches on either side, and add them."
        )


def _warn_of_absent(fitted: Fitted, table: Table, twin: Ints, windows: Windows) -> None:
    """A device that has fallen silent has no rows, and so would go unnoticed."""
    labels, goes_on = fitted.sequence_labels, (twin >= 0) & (windows.end > fitted.windows.end[twin])
    if labels is None or not goes_on.any():
        return
    if len(absent := np.setdiff1d(np.arange(len(labels)), fitted_sequences(fitted, table))):
        warn_of_data(
            f"The fitted sequence(s) {some(labels[absent].tolist())} have no rows, so they are "
            "left out, and a silence there goes unnoticed. Give end_time as a dict that names "
            "every sequence that was watched."
        )


def _warn_of_missed(table: Table, missed: Bools) -> None:
    """A search hands every fold the same window, which then covers the training events too."""
    labels = table.sequence_labels
    if missed.any() and (labels is not None or len(table.times)):
        which = "" if labels is None else f" in sequence(s) {some(labels[missed].tolist())}"
        warn_of_data(
            f"The window covers fitted events{which}, and X has no row there, so that time counts "
            "as silent in a separate recording. To carry on from the fit, start at its end. In a "
            "search over sequences, give the window as one value a row."
        )
