"""Event tables from counts on a grid of times."""

from typing import Any

import numpy as np
import pandas as pd

from .columns import Column, from_pandas, open_table, some
from .labels import encode, label_array
from .roles import find_roles, locate
from .times import Clock, read_times

_MOST_EVENTS = 500_000_000


def from_counts(frame: Any, counts: Any, nodes: Any) -> pd.DataFrame:
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise TypeError("With counts, obj must be a pandas data frame that has rows.")
    return _from_wide(frame, nodes) if counts is True else _from_long(frame, counts, nodes)


def _from_long(frame: pd.DataFrame, name: Any, nodes: Any) -> pd.DataFrame:
    if nodes is not None:
        raise ValueError("A long table names its own nodes. Pass nodes to the model instead.")
    source = open_table(frame)
    place = locate(source, "counts", name)
    roles, _ = find_roles(source, (None, None, None), place)
    counts = _read_counts(frame.iloc[:, [place]], allow_missing=False)[:, 0].astype(int)
    kept = [j for j in range(frame.shape[1]) if j != place]
    events = frame.iloc[np.repeat(np.arange(len(frame)), counts), kept].reset_index(drop=True)
    events.attrs = {"window": {}}
    if roles.node is not None:
        events.attrs["nodes"] = encode(
            source.column(roles.node, "node"), keep_order=True
        ).labels.tolist()
    if roles.sequence is None and (edges := _step_edges(source.column(roles.time, "time"))):
        events.attrs["window"] = {"start_time": min(edges[0]), "end_time": max(edges[1])}
    return events


def _from_wide(frame: pd.DataFrame, nodes: Any) -> pd.DataFrame:
    labels = label_array(frame.columns if nodes is None else nodes, "The columns")
    if len(labels) != frame.shape[1]:
        raise ValueError(f"nodes has {len(labels)} labels, but there are {frame.shape[1]} columns.")
    if frame.index.has_duplicates:
        raise ValueError(
            f"The index repeats times: {some(frame.index[frame.index.duplicated()].tolist())}."
        )
    frame = frame.sort_index()
    counts, times = _read_counts(frame, allow_missing=True), from_pandas(frame.index)
    row, node = np.nonzero(counts > 0)
    row, node = np.repeat([row, node], counts[row, node].astype(int), axis=1)
    events = pd.DataFrame({"time": times[row], "node": labels[node]})
    events.attrs = {"nodes": labels.tolist(), "window": {}}
    if edges := _step_edges(Column(times, "The index", in_table=False)):
        events.attrs["window"] = {"start_time": edges[0][0], "end_time": edges[1][-1]}
        changes = np.diff(~np.isnan(counts), axis=0, prepend=False, append=False)
        observed = {
            label: [[edges[0][a], edges[1][b - 1]] for a, b in np.flatnonzero(own).reshape(-1, 2)]
            for label, own, holes in zip(
                labels.tolist(), changes.T, np.isnan(counts).any(axis=0), strict=True
            )
            if holes
        }
        events.attrs |= {"observed": observed} if observed else {}
    return events


def _read_counts(frame: pd.DataFrame, *, allow_missing: bool) -> np.ndarray:
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            raise ValueError(f"The column {name!r} holds values of type {dtype}, not counts.")
    counts = frame.to_numpy(float, na_value=np.nan)
    valid = np.isfinite(counts) & (counts >= 0) & (counts == np.rint(counts))
    if len(wrong := np.argwhere(~valid & ~(np.isnan(counts) & allow_missing))):
        row, column = wrong[0]
        raise ValueError(
            f"Counts must be whole numbers of 0 or more, but the column {frame.columns[column]!r} "
            f"has {counts[row, column]:g} at {frame.index[row]}."
        )
    if np.nansum(counts) > _MOST_EVENTS:
        raise ValueError(f"The counts add up to {np.nansum(counts):.3g} events, too many to list.")
    return counts


def _step_edges(column: Column) -> tuple[list[Any], list[Any]] | None:
    """Each distinct time, and that time plus the shortest gap; None if there is no gap."""
    ticks = read_times(column)
    clock = Clock.starting_at(ticks)
    times = np.unique(clock.elapsed(ticks, column.title))
    if len(times) < 2:
        return None
    starts, ends = (
        pd.Index(clock.restore(times + k * np.diff(times).min())).tolist() for k in (0, 1)
    )
    return starts, ends
