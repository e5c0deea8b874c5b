"""From the user's table and the arguments that describe it to sorted events in their windows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input import Schema, read_fit_table, read_window
from .._support.checks import check_number
from .bins import Bins
from .recording import Events, Recording, Windows, fill_windows, observe, sort_events

_ROLES = ("time_col", "node_col", "sequence_col", "nodes")
ARGUMENTS = (*_ROLES, "max_gap", "start_time", "end_time")


@dataclass(frozen=True, eq=False)
class Reading:
    schema: Schema
    sequence_labels: np.ndarray | None
    events: Events
    windows: Windows
    max_gap: float | None
    n_open_ends: int  # sequences that end at their last event

    def recording(self, bins: Bins) -> Recording:
        recording = observe(self.events, len(self.schema.nodes), self.windows, self.max_gap, bins)
        if not recording.exposure > 0:
            raise ValueError(
                "No observed time is left: every silence is longer than max_gap."
                if self.max_gap is not None
                else "The window has no elapsed time."
            )
        return recording


def read_recording(X: Any, params: dict[str, Any]) -> Reading:
    """`params` holds the `ARGUMENTS`."""
    roles = {name: params[name] for name in _ROLES}
    table, schema = read_fit_table(X, **roles)
    table, starts, ends = read_window(table, schema, params["start_time"], params["end_time"])
    events, _ = sort_events(table.times, table.nodes, table.sequences)
    return Reading(
        schema,
        table.sequence_labels,
        events,
        fill_windows(events, starts, ends),
        optional_duration("max_gap", params["max_gap"], schema),
        int(np.isnan(ends).sum()),
    )


def optional_duration(name: str, value: Any, schema: Schema) -> float | None:
    return None if value is None else check_number(name, schema.duration(value, name), above=0)
