"""Read a batch, and check that it follows the stream."""

from dataclasses import replace
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

from .._events.grid import rounding_of
from .._input import Schema, Table, read_fit_table, read_table
from .._input.columns import caller_row, open_table, some
from .._input.times import Clock


class Batch(NamedTuple):
    schema: Schema
    table: Table
    start: float  # NaN where not given
    end: float

    def digest(self) -> str:
        """Of its events; empty if it has a start or an end of its own."""
        if not np.isnan([self.start, self.end]).all():
            return ""
        return str(joblib.hash((self.table.times, self.table.nodes.astype(np.int32))))


def read_batch(
    known: Schema | None, keep_clock: bool, params: dict[str, Any], X: Any, start: Any, end: Any
) -> Batch:
    """The clock counts from the stream's start, so that no cut can move its rounding."""
    edges = {"start_time": start, "end_time": end}
    for name, value in edges.items():
        if value is not None and not pd.api.types.is_scalar(np.asarray(value)[()]):
            raise ValueError(f"{name} must be a single time; got {value!r}.")
    if isinstance(X, pd.DataFrame) and X.attrs.get("observed") is not None:
        raise ValueError(
            'X.attrs["observed"] says that some times were not observed, which a stream does not '
            "read. Remove it, and pass each observed stretch with its start_time and end_time."
        )
    schema, table = known, None
    has_rows = bool(open_table(X, allow_empty=True).n_rows)
    columns = {name: params[name] for name in ("time_col", "node_col")}
    nodes = params["nodes"] if known is None else known.nodes
    if has_rows and (known is None or known.roles is None):
        table, schema = read_fit_table(X, nodes=nodes, **columns)
        if table.sequence_labels is not None:
            raise ValueError(
                "X has a sequence column, but a stream is one recording. Put the sequences on one "
                "clock, drop that column, and pass each with its start_time and end_time."
            )
    elif schema is None:
        if nodes is None:
            raise ValueError("X has no events, so the nodes are not known. List them in nodes.")
        schema = Schema.unfitted(nodes, params["time_col"], params["node_col"], None)

    clock = known.clock if known is not None and keep_clock else schema.clock
    first = next((name for name, value in edges.items() if value is not None), None)
    if not keep_clock and first and (start is not None or not has_rows):
        given = Clock.at(edges[first], first)
        if not has_rows:
            clock = given
        elif given.kind == clock.kind:
            clock = replace(clock, origin=given.origin)
    if table is None or clock is not schema.clock:
        schema = replace(schema, clock=clock)
        table = read_table(X, schema, allow_empty=True, in_stream=True)
    times = (np.nan if v is None else float(clock.convert(v, name)) for name, v in edges.items())
    return Batch(schema, table, *times)


def window_of(batch: Batch, reached: float) -> tuple[float, float]:
    """The batch's start, which is NaN unless it is the first or follows a hole, and its end.

    The stream has `reached` a time, or minus infinity.
    """
    schema, table, start, end = batch
    show, times = schema.clock.show, table.times
    if len(late := np.flatnonzero(times < reached)):
        raise ValueError(
            f"{len(late):,} event(s) are late: the stream has reached {show(reached)}, and X has "
            f"{_name(batch, late)}. Nothing was taken. Drop them, or hold batches back until their "
            "events have all arrived."
        )
    # Times that are computed in two ways, as `k * step + step`, differ in their last digit.
    noise = (
        rounding_of(abs(reached) + abs(schema.clock.since_zero(1.0))) if reached > -np.inf else 0
    )
    for name, time in (("start_time", start), ("end_time", end)):
        if time < reached - noise:
            raise ValueError(
                f"{name} is {show(time)}, but the stream has reached {show(reached)}. A batch "
                "cannot overlap the last. To start anew, call fit."
            )
    if start > end:
        raise ValueError(
            f"start_time must come before end_time; got {show(start)} and {show(end)}."
        )
    if len(early := np.flatnonzero(times > end)):
        raise ValueError(
            f"{len(early):,} event(s) come after end_time, {show(end)}: {_name(batch, early)}. "
            "Keep them for the next batch, or move end_time."
        )
    end = float(np.nanmax([reached, start, end, times.max(initial=-np.inf)]))
    return (start if start > reached + noise else np.nan), end


def _name(batch: Batch, rows: np.ndarray) -> str:
    schema, table = batch.schema, batch.table

    def one(row: int) -> str:
        node, time = schema.name_nodes(table.nodes[[row]]), schema.clock.show(table.times[row])
        return f"node {node} at {time} (row {caller_row(row, table.kept)})"

    return some(rows.tolist(), 3, one)
