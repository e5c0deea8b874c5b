"""Decide which earlier events the rows of a new table may see, sequence by sequence.

1. Rows that all belong to the fitted events take their history from those.
2. Rows that start at or after the fitted end continue that history.
3. Anything else is a separate recording.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._events.from_table import carried_observed, name_unobserved, on_grid
from .._events.observed import Observed
from .._events.recording import Events, Recording, Windows, observe, sort_events
from .._features.marks import check_exponents
from .._input import Table, read_table
from .._support.typing import Bools, Floats, Ints
from .._support.warn import warn_of_data
from .state import Fitted


class Placed(NamedTuple):
    """A table's rows within their history. Sequences are numbered as in the table."""

    table: Table
    recording: Recording
    position: Ints  # of each row in the recording; -1 for one that was left out


def place(fitted: Fitted, X: Any, *, scored: bool = False, unseen: bool = False) -> Placed:
    """Unless the rows are to be `scored`, the recording's spans ignore what was observed.

    With `unseen`, rows on nodes unseen at fit are kept, on one more node after the fitted ones.
    """
    table = on_grid(read_table(X, fitted.schema), fitted.schema, fitted.recording.step)
    n_sequences = 1 if table.sequence_labels is None else len(table.sequence_labels)
    seen = table.nodes >= 0
    rows = Events(table.times, table.nodes, table.sequences, table.marks).take(seen)
    first, last = np.full(n_sequences, np.inf), np.full(n_sequences, -np.inf)
    np.minimum.at(first, rows.sequences, rows.times)
    np.maximum.at(last, rows.sequences, rows.times)
    windows = Windows(first, last, np.zeros(n_sequences, dtype=bool))
    parts, is_fitted = [], np.zeros(n_sequences, dtype=bool)
    soonest = np.full(n_sequences, -np.inf)  # that a row on an unseen node may open the window

    if fitted.has_events:
        past, twin = fitted.recording.events, fitted_sequences(fitted, table)
        is_new = ~among_fitted(fitted, rows._replace(sequences=twin[rows.sequences]))
        is_fitted = (twin >= 0) & (np.bincount(rows.sequences, is_new, n_sequences) == 0)
        if not seen.all():  # rows of unseen nodes alone can only follow the fit, or stand apart
            is_fitted &= np.isfinite(first)
        earliest = np.full(n_sequences, np.inf)
        np.minimum.at(earliest, table.sequences, table.times)
        earliest = np.where(np.isfinite(first), first, earliest)
        inherits = is_fitted | ((twin >= 0) & (earliest >= fitted.windows.end[twin]))
        renumbered = np.full(len(fitted.windows.start), -1)
        renumbered[twin[inherits]] = np.flatnonzero(inherits)
        past = past._replace(sequences=renumbered[past.sequences])
        parts.append(past.take(past.sequences >= 0))
        for ours, theirs in zip(windows, fitted.windows, strict=True):
            ours[is_fitted] = theirs[twin[is_fitted]]
        soonest[inherits] = fitted.windows.end[twin[inherits]]
        soonest[is_fitted] = _given_starts(fitted)[twin[is_fitted]]

    design, n_nodes = fitted.design, fitted.design.n_nodes
    if rows.marks is not None:
        check_exponents(rows.marks, design.mark_effect or 0.0)
    observed = observed_times(fitted, X, table, bool(is_fitted.all())) if scored else None
    parts.append(rows.take(~is_fitted[rows.sequences]))
    if unseen and not seen.all():
        rows = Events(
            table.times, np.where(seen, table.nodes, n_nodes), table.sequences, table.marks
        )
        extra = rows.take(~seen)
        parts.append(extra)
        np.minimum.at(
            windows.start, extra.sequences, np.maximum(extra.times, soonest[extra.sequences])
        )
        np.maximum.at(windows.end, extra.sequences, extra.times)
        n_nodes, seen = n_nodes + 1, np.ones_like(seen)
        observed = observed and observed.with_another_node()
    events, _ = sort_events(*Events.join(parts))
    position = np.full(len(seen), -1)
    position[seen] = find_rows(events, rows)
    recording = observe(events, n_nodes, windows, fitted.max_gap, design.timeline, observed)
    return Placed(table, recording, position)


def restore_rows(placed: Placed, values: Floats, filler: float) -> Floats:
    """Put back the empty rows that were dropped on reading, so outputs line up with inputs."""
    kept = placed.table.kept
    if kept is None:
        return values
    out = np.full((len(kept), *values.shape[1:]), filler)
    out[kept] = values
    return out


def among_fitted(fitted: Fitted, rows: Events) -> Bools:
    """Which rows are fitted events. Their sequences are numbered as at fit."""
    past = fitted.recording.events
    place = find_rows(past, rows)
    found = place >= 0
    if rows.marks is not None and past.marks is not None:  # a changed mark makes a new event
        found &= np.isin(rows.times + 1j * rows.marks, past.times + 1j * past.marks)
    if fitted.recording.step and found.any():
        # Any two series of large counts have events in the same steps, so compare the counts.
        cell, _ = past.cells()
        fitted_counts = np.bincount(cell)
        surplus = np.bincount(cell[place[found]], minlength=len(fitted_counts)) > fitted_counts
        found &= ~surplus[cell[place]]
    return found


def _given_starts(fitted: Fitted) -> Floats:
    """The start of each fitted window; minus infinity where its first event stood in for one."""
    windows, events = fitted.windows, fitted.recording.events
    numbers = np.arange(len(windows.start))
    before, through = (events.locate(numbers, windows.start, after=side) for side in (False, True))
    return np.where(~windows.closed & (through > before), -np.inf, windows.start)


def observed_times(fitted: Fitted, X: Any, table: Table, is_fitted: bool) -> Observed | None:
    observed, step = fitted.recording.observed, fitted.recording.step
    if is_fitted:
        return observed
    if observed is None or not fitted.observed_given:
        return carried_observed(X, table, fitted.schema, step)
    if problem := name_unobserved(table, fitted.schema, observed, step, "observed"):
        warn_of_data(f"{problem} Such events are history only, and are not scored.")
    return observed


def single_history(fitted: Fitted, X: Any, sequence: Any) -> tuple[Events, float]:
    """One sequence's events, numbered 0, up to the time at which they are last known."""
    if X is None:
        if not fitted.has_events:
            return fitted.recording.events, 0.0
        events, code = fitted.recording.events, _sequence_code(fitted.sequence_labels, sequence)
        end = fitted.windows.end[code]
    else:
        table, recording, _ = place(fitted, X)
        events, code = recording.events, _sequence_code(table.sequence_labels, sequence)
        end = table.times[table.sequences == code].max()
    events = events.take((events.sequences == code) & (events.times <= end))
    return events._replace(sequences=np.zeros_like(events.sequences)), float(end)


def _sequence_code(labels: np.ndarray | None, sequence: Any) -> int:
    if sequence is None and (labels is None or len(labels) == 1):
        return 0
    if labels is None:
        raise ValueError(f"sequence={sequence!r} was given, but the events have no sequences.")
    if sequence not in labels.tolist():
        raise ValueError(
            f"The events hold {len(labels)} sequences, so sequence must name one of them, such "
            f"as {labels.tolist()[0]!r}; got {sequence!r}."
        )
    return labels.tolist().index(sequence)


def fitted_sequences(fitted: Fitted, table: Table) -> Ints:
    """Each of the table's sequences as numbered at fit; -1 for a new one."""
    if fitted.sequence_labels is None:
        return np.zeros(1, dtype=np.int64)
    return pd.Index(fitted.sequence_labels).get_indexer(pd.Index(table.sequence_labels))


def find_rows(events: Events, rows: Events) -> Ints:
    """The place of an event equal to each row, or -1."""
    if not len(events.times):
        return np.full(len(rows.times), -1)
    # Events sort by the place of their tie, then by node, so one integer orders them.
    stride = 1 + max(int(events.nodes.max()), int(rows.nodes.max(initial=0)))
    tie = np.maximum.accumulate(np.arange(len(events.times)) * events.opens_tie())
    wanted = events.locate(rows.sequences, rows.times, after=False) * stride + rows.nodes
    found = np.minimum(np.searchsorted(tie * stride + events.nodes, wanted), len(tie) - 1)
    same = [ours[found] == theirs for ours, theirs in zip(events[:3], rows[:3], strict=True)]
    return np.where(np.all(same, axis=0), found, -1)
