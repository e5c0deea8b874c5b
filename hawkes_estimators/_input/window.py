"""The observation window of each sequence, from `start_time` and `end_time`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Floats
from .columns import caller_row, some
from .labels import label_array, lookup, recode, sort_order, tidy
from .schema import Schema, Table


class _Bound(NamedTuple):
    name: str
    times: Floats
    labels: np.ndarray | None = None  # when given by label


def read_window(
    table: Table, schema: Schema, start_time: Any, end_time: Any, *, later: bool = False
) -> tuple[Table, Floats, Floats]:
    """The table with any empty sequences added, and each start and end; NaN where not given.

    With `later`, events may follow the end.
    """
    bounds = [
        _read_bound("start_time", start_time, table, schema),
        _read_bound("end_time", end_time, table, schema),
    ]
    for bound in bounds:
        table = _add_empty_sequences(table, bound)
    labels = table.sequence_labels
    starts, ends = (_per_sequence(bound, labels) for bound in bounds)
    first, last = _extent(table, len(starts))
    show = schema.clock.show

    def of(sequence: Any) -> str:
        return "" if labels is None else f" in sequence {labels.tolist()[sequence]!r}"

    if (unbounded := np.isinf(first) & np.isnan(starts + ends)).any():
        raise ValueError(
            f"There are no events{of(np.argmax(unbounded))}, so it needs both start_time and "
            "end_time."
        )
    if (backward := starts >= ends).any():
        k = np.argmax(backward)
        raise ValueError(
            f"start_time must come before end_time; got {show(starts[k])} and "
            f"{show(ends[k])}{of(k)}."
        )
    if not later and (last > ends).any():
        late = table.times > ends[table.sequences]
        row = int(np.argmax(late))
        k = table.sequences[row]
        raise ValueError(
            f"{np.count_nonzero(late):,} event(s) come after end_time, first at row "
            f"{caller_row(row, table.kept)}: {show(table.times[row])} is after "
            f"{show(ends[k])}{of(k)}. Drop them, or move end_time."
        )
    opens, closes = np.where(np.isnan(starts), first, starts), np.where(np.isnan(ends), last, ends)
    if not (closes > opens).any():
        n = len(table.times)
        raise ValueError(
            f"The window has no elapsed time: for {n:,} sample{'s' * (n > 1)} it runs from "
            f"{show(opens[0])} to {show(closes[0])}{of(0)}. Check the time column"
            f"{_time_column(schema)}, or give a start_time and an end_time that span the recording."
        )
    return table, starts, ends


def _time_column(schema: Schema) -> str:
    if schema.roles is None:
        return ""
    names, position = schema.column_names, schema.roles.time
    return f" {names[position] if names else position!r}"


def _read_bound(name: str, value: Any, table: Table, schema: Schema) -> _Bound:
    if value is None:
        return _Bound(name, np.array(np.nan))
    if not isinstance(value, Mapping | pd.Series):
        if _has_one_a_row(value, table):
            return _Bound(name, _from_rows(name, value, table, schema))
        return _Bound(name, schema.to_internal(value, name))
    if table.sequence_labels is None:
        raise ValueError(
            f"{name} is given by sequence, but X has no sequence column. Set sequence_col, or "
            "give one value."
        )
    if isinstance(value, Mapping):
        labels, value = list(value), list(value.values())
    elif value.index.dtype.kind in "iu" and _has_one_a_row(value, table):
        raise ValueError(
            f"{name} is a Series as long as X, so its index may be rows or sequence labels. Pass "
            ".to_numpy() for one value a row, or .to_dict() for one a label."
        )
    else:
        labels = value.index
    bound = _Bound(name, schema.to_internal(value, name), label_array(labels, name))
    if bound.times.ndim != 1:
        raise ValueError(f"{name} must map each sequence to a single time.")
    _per_sequence(bound, table.sequence_labels)  # before its labels can pass for empty sequences
    return bound


def _has_one_a_row(value: Any, table: Table) -> bool:
    if table.sequence_labels is None:
        return False
    n_rows = len(table.times if table.kept is None else table.kept)
    shape = (len(value),) if isinstance(value, list | tuple) else getattr(value, "shape", ())
    return shape == (n_rows,) and n_rows != len(table.sequence_labels)


def _from_rows(name: str, value: Any, table: Table, schema: Schema) -> Floats:
    """One value a row, which scikit-learn's splitters cut along with X."""
    by_row = schema.to_internal(value if table.kept is None else pd.Index(value)[table.kept], name)
    if by_row.ndim != 1:
        raise ValueError(f"{name} must hold a single time for each row.")
    times = by_row[np.unique(table.sequences, return_index=True)[1]]
    if (differs := by_row != times[table.sequences]).any():
        raise ValueError(
            f"{name} has one value a row, so the rows of a sequence must agree; row "
            f"{caller_row(int(np.argmax(differs)), table.kept)} differs from its sequence's first."
        )
    return times


def _add_empty_sequences(table: Table, bound: _Bound) -> Table:
    if bound.labels is None or table.sequence_labels is None:
        return table
    extra = bound.labels[lookup(bound.labels, table.sequence_labels) < 0]
    if not len(extra):
        return table
    labels = tidy(np.concatenate([table.sequence_labels, extra], dtype=object))
    labels = labels[sort_order(labels)]
    sequences = recode(table.sequences, lookup(table.sequence_labels, labels))
    return replace(table, sequences=sequences, sequence_labels=labels)


def _per_sequence(bound: _Bound, labels: np.ndarray | None) -> Floats:
    count = 1 if labels is None else len(labels)
    if bound.labels is not None and labels is not None:
        places = lookup(labels, bound.labels)
        if (places < 0).any():
            raise ValueError(
                f"{bound.name} has no entry for sequence(s) {some(labels[places < 0].tolist())}. "
                f"Its labels are {some(bound.labels.tolist())}."
            )
        return bound.times[places]
    if bound.times.shape not in ((), (count,)):
        raise ValueError(
            f"{bound.name} must be one value, or one for each of the {count:,} sequence(s), or one "
            f"a row; got shape {bound.times.shape}."
        )
    return np.full(count, bound.times)


def _extent(table: Table, count: int) -> tuple[Floats, Floats]:
    """The first and last event of each sequence; infinite for an empty one."""
    if count == 1 and len(table.times):
        return table.times.min(keepdims=True), table.times.max(keepdims=True)
    first, last = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(first, table.sequences, table.times)
    np.maximum.at(last, table.sequences, table.times)
    return first, last
