"""From the user's table and the arguments that describe it to sorted events in their windows."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._input import Schema, Table, read_fit_table, read_window
from .._input.columns import caller_row
from .._support.checks import check_number
from .._support.warn import warn_of_data
from .bins import Timeline
from .grid import round_up, snap
from .observed import Observed, read_observed
from .recording import Events, Recording, Windows, fill_windows, observe, sort_events

_ROLES = ("time_col", "node_col", "sequence_col", "nodes")
ARGUMENTS = (*_ROLES, "max_gap", "observed", "resolution", "start_time", "end_time")
_CARRIED = 'X.attrs["observed"]'
OFF_GRID = 0.05  # of a step, which allows for times that were written with few digits


@dataclass(frozen=True, eq=False)
class Reading:
    schema: Schema
    sequence_labels: np.ndarray | None
    events: Events
    windows: Windows
    max_gap: float | None
    step: float
    observed: Observed | None
    n_open_ends: int  # sequences that end at their last event
    table: Table  # the events in the caller's order

    def recording(self, timeline: Timeline | None = None) -> Recording:
        timeline = Timeline(step=self.step) if timeline is None else timeline
        n_nodes = len(self.schema.nodes)
        recording = observe(
            self.events, n_nodes, self.windows, self.max_gap, timeline, self.observed
        )
        if not recording.exposure > 0:
            raise ValueError(
                "No observed time is left: every silence is longer than max_gap."
                if self.max_gap is not None
                else "The window has no elapsed time, or none of it is in observed."
            )
        return recording


def read_recording(X: Any, params: dict[str, Any]) -> Reading:
    """`params` holds the `ARGUMENTS`, and perhaps `mark_col`."""
    roles = {name: params[name] for name in _ROLES}
    table, schema = read_fit_table(
        X, **roles, mark_col=params.get("mark_col"), resolution=params["resolution"]
    )
    table, starts, ends = read_window(table, schema, params["start_time"], params["end_time"])
    step = optional_duration("resolution", params["resolution"], schema) or 0.0
    table, starts, ends = on_grid(table, schema, step), round_up(starts, step), round_up(ends, step)
    if step and (late := table.times > ends[table.sequences]).any():
        raise ValueError(
            f"{_name_event(table, schema, step, late)} is in the step that starts at end_time. "
            "With a resolution the window stops short of end_time, so move that one step on."
        )
    if params["observed"] is None:
        observed = carried_observed(X, table, schema, step)
    else:
        observed = read_observed(params["observed"], "observed", schema, step)
        # What precedes the window is history, and need not have been recorded in full.
        opens = starts[table.sequences]
        early = table.times <= opens if step else table.times < opens
        if problem := name_unobserved(table, schema, observed, step, "observed", early):
            raise ValueError(f"{problem} Drop such events, or correct the intervals.")
    events, _ = sort_events(table.times, table.nodes, table.sequences, table.marks)
    windows = fill_windows(events, starts, ends)
    return Reading(
        schema,
        table.sequence_labels,
        events,
        windows._replace(closed=windows.closed & (not step)),
        optional_duration("max_gap", params["max_gap"], schema),
        step,
        observed,
        int(np.isnan(ends).sum()),
        table,
    )


def optional_duration(name: str, value: Any, schema: Schema) -> float | None:
    return None if value is None else check_number(name, schema.duration(value, name), above=0)


def on_grid(table: Table, schema: Schema, step: float) -> Table:
    """Move each event to the end of its step."""
    if not step:
        return table
    if (off := np.abs(table.times - snap(table.times, step)) > OFF_GRID * step).any():
        raise ValueError(
            f"{_name_event(table, schema, 0.0, off)} is not a whole number of steps of "
            f"{schema.clock.show_duration(step)} from {schema.clock.show(0.0)}. Set resolution to "
            "the step of the grid, or round the times down to it first."
        )
    return replace(table, times=snap(table.times + step, step))


def carried_observed(X: Any, table: Table, schema: Schema, step: float) -> Observed | None:
    """The intervals that `to_events` noted on a frame, which may have been changed since."""
    carried = X.attrs.get("observed") if isinstance(X, pd.DataFrame) else None
    if carried is None:
        return None
    if isinstance(carried, dict):
        known = set(schema.nodes.tolist())
        if not known & set(carried) and not known <= set(X.attrs.get("nodes", known)):
            warn_of_data(f"{_CARRIED} names none of the nodes, and is ignored. Pass observed=.")
        carried = {label: intervals for label, intervals in carried.items() if label in known}
    try:
        observed = read_observed(carried, _CARRIED, schema, step)
    except ValueError as error:
        warn_of_data(f"{error} It is ignored.")
        return None
    if problem := name_unobserved(table, schema, observed, step, _CARRIED):
        if observed.holds(table.times, table.nodes, step).mean() < 0.95:
            warn_of_data(f"{problem} The intervals no longer match the table, and are ignored.")
            return None
        warn_of_data(f"{problem} Such events are used as history only.")
    return observed


def name_unobserved(
    table: Table, schema: Schema, observed: Observed, step: float, name: str, excused: Any = False
) -> str:
    outside = ~(observed.holds(table.times, table.nodes, step) | excused) & (table.nodes >= 0)
    if not outside.any():
        return ""
    more = f", as do {outside.sum() - 1:,} more" * bool(outside.sum() > 1)
    return (
        f"{_name_event(table, schema, step, outside)} lies outside its intervals in {name}{more}."
    )


def _name_event(table: Table, schema: Schema, step: float, chosen: np.ndarray) -> str:
    row = int(np.argmax(chosen))
    return (
        f"The event at {schema.clock.show(table.times[row] - step)} on node "
        f"{schema.name_nodes([table.nodes[row]])} (row {caller_row(row, table.kept)})"
    )
