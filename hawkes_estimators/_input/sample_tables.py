"""Tables with one row an event, which need conversion only if their times count samples."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.warn import warn_of_data
from .columns import Column, from_pandas
from .frames import (
    DISTINCT,
    NODE_LABELS,
    TIME_LISTS,
    find_named,
    holds_trains,
    list_columns,
    unwrap,
)
from .headers import plain
from .labels import encode
from .times import read_times

_TIMES_A_LABEL = 10  # distinct ones; two trains of one length hardly differ so much
# Each role's names, best first. The last ones are those of SpikeInterface's vector of spikes.
_COLUMNS = {
    "time": (*TIME_LISTS, "spike_time", "sample", "samples", "frame", "frames", "sample_index"),
    "node": (*NODE_LABELS, "spike_clusters", "clusters", "unit_index"),
    "trial": ("trial", "sequence", "segment_index"),
}


def as_event_table(obj: Any, nodes: Any) -> pd.DataFrame | None:
    """A sorted copy with the usual columns, or None if `obj` groups its times by node."""
    if (events := _with_roles(unwrap(obj))) is None:
        return None
    if nodes is not None:
        raise ValueError("An event table names its own nodes. Pass nodes to the model instead.")
    ticks = read_times(Column(from_pandas(events["time"]), "The time column"))
    attrs = {"window": {}} | events.attrs
    if ticks.kind == "number":
        events = events.assign(time=ticks.values)
    keys = [ticks.values]
    if len(events) and "trial" in events:
        keys.append(encode(Column(from_pandas(events["trial"]), "The trial column")).codes)
    if len(events) and "node" in events and "nodes" not in attrs:
        column = Column(from_pandas(events["node"]), "The node column")
        attrs["nodes"] = encode(column, keep_order=True).labels.tolist()
    events = events.iloc[np.lexsort(keys)].reset_index(drop=True)
    events.attrs = attrs
    return events


def warn_if_pair(obj: Any) -> None:
    """Without a rate two arrays are two nodes, also when the second is plainly one of labels."""
    if not isinstance(obj, list | tuple) or len(obj) != 2:
        return
    for times, labels in _pairs(obj)[:1]:
        if labels.dtype.kind not in "iu" or not _are_labels_of(labels, times):
            continue
        in_order = (labels[1:] >= labels[:-1]).all()  # as coarse times would be
        if not in_order and _TIMES_A_LABEL * len(pd.unique(labels)) <= len(pd.unique(times)):
            warn_of_data(
                "The two arrays are read as two nodes, but look like times and their labels. If "
                "they are, pass sampling_rate, which is 1 for seconds. If not, pass them as a dict."
            )


def _with_roles(obj: Any) -> pd.DataFrame | None:
    if isinstance(obj, dict) and {"time", "node"} <= set(_roles(list(obj))):
        obj = pd.DataFrame({name: unwrap(column) for name, column in obj.items()})
    if isinstance(obj, np.ndarray) and obj.dtype.names:
        obj = pd.DataFrame(obj)
    if isinstance(obj, pd.DataFrame):
        if obj.columns.has_duplicates or list_columns(obj):
            return None
        if "time" in _roles([*obj, *obj.index.names]):
            return _renamed(obj)
    for first, second in _pairs(obj):
        for times, labels in ((first, second), (second, first)):
            if _are_labels_of(labels, times):
                return pd.DataFrame({"time": times, "node": labels})
    is_matrix = isinstance(obj, np.ndarray) and obj.ndim == 2 and obj.dtype != object
    if (is_matrix or isinstance(obj, pd.DataFrame)) and obj.shape[1] > 1 and not holds_trains(obj):
        raise ValueError(
            "Nothing settles which columns of obj hold samples. If its rows are events, pass a "
            'data frame with the columns "time" and "node". If each column is a node, pass a list '
            "of the columns."
        )
    return None


def _roles(columns: list[Any]) -> dict[str, Any]:
    found = {role: find_named(columns, names) for role, names in _COLUMNS.items()}
    return {role: name for role, name in found.items() if name is not None}


def _renamed(frame: pd.DataFrame) -> pd.DataFrame:
    if levels := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(levels)
    roles = _roles(list(frame))
    if len(roles) < frame.shape[1] and plain(roles.get("node")) != "node":
        roles.pop("node", None)  # it has rivals, as a unit has in its channel; a fit will ask
    return frame.rename(columns={name: role for role, name in roles.items()})


def _pairs(obj: Any) -> list[list[np.ndarray]]:
    """The ways to see an object as two flat arrays of one length: its members, or its columns."""
    if isinstance(obj, pd.DataFrame | Mapping):
        obj = [member for _, member in obj.items()] if len(obj.keys()) == 2 else None
    if isinstance(obj, np.ndarray) and obj.ndim == 2:
        ways: list[Any] = [obj, obj.T]
    elif isinstance(obj, list | tuple):
        are_rows = all(isinstance(row, list | tuple) and len(row) == 2 for row in obj)
        ways = [obj, list(zip(*obj, strict=True))] if are_rows else [obj]
    else:
        return []
    pairs = [[_flat(member) for member in way] for way in ways if len(way) == 2]
    return [[a, b] for a, b in pairs if a is not None and b is not None and len(a) == len(b) > 0]


def _flat(member: Any) -> np.ndarray | None:
    member = unwrap(member)
    if isinstance(member, list | tuple):
        is_flat = all(map(pd.api.types.is_scalar, member))
    else:
        is_flat = isinstance(member, np.ndarray | pd.Series) and member.ndim == 1
    is_plain = is_flat and not hasattr(member, "rescale") and not np.ma.isMaskedArray(member)
    if not is_plain or pd.isna(array := np.asarray(member)).any():
        return None
    return pd.Series(array).infer_objects().to_numpy() if array.dtype == object else array


def _are_labels_of(labels: np.ndarray, times: np.ndarray) -> bool:
    """Labels are text, or else numbers that repeat more than the times, and stay below them."""
    if times.dtype.kind not in "iuf":
        return False
    if labels.dtype.kind not in "iuf":
        return isinstance(labels[0], str)
    if labels.max() >= times.max():
        return False
    n_labels = len(pd.unique(labels))
    return n_labels < DISTINCT * len(labels) and n_labels < len(pd.unique(times))
