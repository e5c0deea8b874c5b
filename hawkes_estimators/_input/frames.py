"""Tables that hold times by node, laid out again as the lists and dicts that `containers` reads."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .columns import Source, from_polars, libraries, some
from .roles import NAMES, plain

TIME_LISTS = ("time", "times", "timestamp", "timestamps", "spike_times", "spikes", "event_times")
NODE_LABELS = ("node", "unit", "unit_id", "neuron", "cell", "cluster", "cluster_id", "channel")
DISTINCT = 0.9  # the share of a node's times that differ, where labels and counts repeat


def unwrap(obj: Any) -> Any:
    """Arrow and polars objects as pandas ones or lists, and MATLAB's vectors as flat arrays."""
    origin = libraries(obj)
    if "polars" in origin and hasattr(obj, "collect"):
        return unwrap(obj.collect())
    if "polars" in origin and hasattr(obj, "columns"):
        return pd.DataFrame({column.name: _cells(column) for column in obj.get_columns()})
    if "polars" in origin and hasattr(obj, "dtype"):
        if obj.dtype.is_nested():
            return [[] if cell is None else unwrap(cell) for cell in obj]
        return pd.Series(from_polars(obj))
    if "pyarrow" in origin and hasattr(obj, "column_names"):
        frame = obj.to_pandas(integer_object_nulls=True)
        for name, column in zip(obj.column_names, obj.columns, strict=True):
            if _is_arrow_list(column):  # pandas would drop the time zone inside a list
                frame[name] = _cells(column)
        return frame
    if "pyarrow" in origin and hasattr(obj, "to_pandas"):
        if _is_arrow_list(obj):
            return [unwrap(cell.values) if cell.is_valid else [] for cell in obj]
        return obj.to_pandas(integer_object_nulls=True)
    if isinstance(obj, np.ndarray) and obj.ndim == 2 and min(obj.shape) <= 1:
        # Any other array of arrays has a row for each trial.
        is_cell_array = obj.dtype == object and all(np.ndim(item) != 1 for item in obj.flat)
        if obj.dtype != object or is_cell_array:
            return (np.asarray(obj) if isinstance(obj, np.matrix) else obj).ravel()
    return obj


def _is_arrow_list(array: Any) -> bool:
    return hasattr(array.type, "value_field")


def _cells(column: Any) -> Any:
    values = unwrap(column)
    return np.fromiter(values, dtype=object) if isinstance(values, list) else values


def is_table(obj: Any) -> bool:
    is_matrix = isinstance(obj, np.ndarray) and obj.ndim == 2 and obj.dtype != object
    return is_matrix or isinstance(obj, pd.DataFrame)


def holds_trains(obj: Any) -> bool:
    """Whether a table that failed as events would do as several nodes' times."""
    with suppress(TypeError, ValueError):
        if is_table(table := unwrap(obj)):
            trains = regroup(table)
            return len(trains) > 1 or (
                isinstance(table, pd.DataFrame) and bool(list_columns(table))
            )
    return False


def lists_times(source: Source) -> bool:
    """Whether a column is named for times, and has a list of them in its first row."""
    named = [j for j, name in enumerate(source.names or ()) if plain(name) in TIME_LISTS]
    return any(_is_list(source.fetch(j)[0]) for j in named)


def regroup(table: Any) -> Any:
    """One array for each node in a list or dict, or a dict of such dicts by trial."""
    if isinstance(table, np.ndarray):
        return _from_matrix(table)
    if table.columns.has_duplicates:
        raise ValueError(f"The names of the columns repeat ({some(table.columns.tolist())}).")
    if lists := list_columns(table):
        return _from_lists(table, lists)
    if any(plain(name) in names for name in table for names in NAMES.values()):
        raise ValueError(
            f"obj has the columns {some(table.columns.tolist())}, so it is an event table, which "
            "needs no conversion. If one of them holds counts, name it as counts."
        )
    table = without_row_numbers(table)
    trains = {name: _unpadded(column) for name, column in table.items()}
    kinds = {column.dtype.kind for _, column in table.items()}
    # Integers beside fractions are labels, unless the fractions' column is only padded.
    labelled = kinds > {"f"} and bool(kinds & set("iu")) and not table.isna().any(axis=None)
    if labelled or not _are_trains(list(trains.values())):
        raise ValueError(
            "The columns of obj do not each look like the times of a node. An event table needs no "
            "conversion. For counts, pass counts=True. If each column is a node, pass "
            "{name: column.dropna() for name, column in obj.items()}."
        )
    return trains


def without_row_numbers(frame: pd.DataFrame) -> pd.DataFrame:
    """pandas saves its index as a first column with no name."""
    is_saved = frame.shape[1] > 1 and frame.columns[0] in ("Unnamed: 0", "")
    is_index = is_saved and np.array_equal(frame.iloc[:, 0], np.arange(len(frame)))
    return frame.iloc[:, 1:] if is_index else frame


def _from_matrix(matrix: np.ndarray) -> list[Any]:
    """The nodes lie along the shorter side."""
    is_wide = matrix.shape[1] > matrix.shape[0]
    rows = np.asarray(matrix) if isinstance(matrix, np.matrix) else matrix
    trains = [_unpadded(train) for train in (rows if is_wide else rows.T)]
    padded = sum(map(len, trains)) < matrix.size
    if _are_trains(trains) and (is_wide or padded or not any(map(_is_whole, trains))):
        return trains
    raise ValueError(
        f"obj has shape {matrix.shape}, and neither its rows nor its columns look like the times "
        "of a node. An event table needs no conversion. If each row is a node, pass list(obj); if "
        "each column is, pass list(obj.T)."
    )


def _unpadded(values: Any) -> Any:
    return values.compressed() if np.ma.isMaskedArray(values) else values[~pd.isna(values)]


def _is_whole(train: np.ndarray) -> bool:
    return train.dtype.kind in "iuf" and np.array_equal(train, np.rint(np.asarray(train)))


def _are_trains(trains: list[Any]) -> bool:
    """Times seldom repeat. Unsorted ones cover much of the whole span, unlike a measurement."""
    columns = [pd.Series(train).infer_objects() for train in trains if len(train)]
    if not columns or (times := pd.concat(columns)).dtype.kind not in "iufMm":
        return False
    span = times.max() - times.min()
    return all(
        column.nunique() >= DISTINCT * len(column)
        and (column.is_monotonic_increasing or column.max() - column.min() >= span / 2)
        for column in columns
    )


def _is_list(cell: Any) -> bool:
    return isinstance(cell, list) or bool(getattr(cell, "ndim", 0)) or type(cell) is tuple


def list_columns(frame: pd.DataFrame) -> list[Any]:
    """The names of the columns that hold an array in each cell."""
    return [
        name
        for name, column in frame.items()
        if column.dtype.kind == "O" and _is_list(next(iter(column.dropna()), None))
    ]


def _from_lists(frame: pd.DataFrame, lists: list[Any]) -> Any:
    if any(name is not None and name not in frame for name in frame.index.names):
        frame = frame.reset_index()
    others = [name for name in frame if name not in lists]
    trial, node = find_named(others, NAMES["sequence"]), find_named(others, NODE_LABELS)
    trials = frame.index.tolist() if trial is None else frame[trial].tolist()
    times = lists[0] if len(lists) == 1 else find_named(lists, TIME_LISTS)
    if find_named(others, NAMES["time"]) is not None:
        raise ValueError("obj has one time in each row, so it needs no conversion.")
    if times is not None and (labels := find_named(lists, NAMES["node"])) is not None:
        raise ValueError(
            f"Each row of obj lists events with their nodes. Use obj.explode({[times, labels]}), "
            "which is an event table."
        )
    if times is None and node is not None:
        raise ValueError(f"The columns {some(lists)} could each hold the times. Keep only one.")
    if times is None:
        by_row = [dict(zip(lists, map(_train, row), strict=True)) for row in frame[lists].values]
        return by_row[0] if len(by_row) == 1 else _by_label(trials, by_row, "trial")

    others = [name for name in others if name != trial]
    if node is None and len(others) == 1 and frame[others[0]].dtype.kind != "f":
        node = others[0]
    if node is not None:
        nodes = frame[node].tolist()
    elif trial is None:
        nodes = frame.index.tolist()
    elif others:
        raise ValueError(f'Any of {some(others)} could label the nodes. Rename one to "node".')
    else:
        nodes = [0] * len(frame)
    trains = list(map(_train, frame[times]))
    if trial is None:
        return _by_label(nodes, trains, "node")
    by_trial: dict[Any, Any] = {}
    for (k, label), train in _by_label(
        list(zip(trials, nodes, strict=True)), trains, "pair"
    ).items():
        by_trial.setdefault(k, {})[label] = train
    return by_trial


def find_named(columns: list[Any], names: tuple[str, ...]) -> Any:
    """The column that bears the earliest of these names, if any does."""
    return next((column for name in names for column in columns if plain(column) == name), None)


def _train(cell: Any) -> Any:
    """An empty cell is a silent node, and a lone time is its only event."""
    return cell if _is_list(cell) else [] if pd.isna(cell) else [cell]


def _by_label(labels: list[Any], items: list[Any], what: str) -> dict[Any, Any]:
    by_label = dict(zip(labels, items, strict=True))
    if len(by_label) < len(labels):
        twice = pd.Series(labels)[pd.Series(labels).duplicated()].iloc[:1].tolist()
        raise ValueError(
            f"Several rows of obj have the {what} {some(twice)}. Tell the rows apart by columns "
            'called "node" and "trial".'
        )
    return by_label
