"""Between one long table with a sequence column, and a table for each sequence."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._input.columns import Source, libraries, open_table, some
from .._input.labels import encode, label_array, lookup, sort_order, tidy
from .._input.roles import NAMES, locate, plain
from .._support.typing import EventTable, WindowEdge
from .._support.warn import warn_of_data

EDGES = ("start_time", "end_time")
_SPLIT = "Split one long table with split_sequences(X, sequence_col)."


class Joined(NamedTuple):
    """Sequences are labelled by their place in the list."""

    table: Any  # with the sequence column last; None if there are no events
    size: int
    window: dict[str, Any]


def split_sequences(
    X: EventTable,
    sequence_col: str | int | None = None,
    *,
    start_time: WindowEdge | None = None,
    end_time: WindowEdge | None = None,
) -> pd.Series:
    """Split one long event table into a table for each sequence, for :class:`HawkesVectorizer`.

    Parameters
    ----------
    X : array-like or data frame
        One row an event, in any order.
    sequence_col : str or int, optional
        By default the column called ``sequence`` or ``trial``.
    start_time, end_time : time, or a dict or Series of them by sequence, optional
        The window of each sequence, which its table then carries in ``attrs``. A sequence that is
        named here and has no rows gets an empty table.

    Returns
    -------
    Series of DataFrame
        Indexed by the sorted labels, so ``y.loc[tables.index]`` lines up with it. The tables do
        not have the sequence column.

    Examples
    --------
    >>> X = pd.DataFrame({"time": [1.0, 2.0, 0.5], "node": "a", "patient": ["q", "q", "p"]})
    >>> split_sequences(X, "patient", start_time=0, end_time=10).map(len).to_dict()
    {'p': 1, 'q': 2}
    """
    source = open_table(X)
    if (position := _sequence_column(source, sequence_col)) is None:
        raise ValueError("X has no column called 'sequence' or 'trial'. Name one as sequence_col.")
    labels, codes = encode(source.column(position, "sequence"))
    frame = _frame(X, source, position)
    order = np.argsort(codes, kind="stable")
    rows = np.split(order, np.cumsum(np.bincount(codes, minlength=len(labels)))[:-1])

    given = {k: v for k, v in zip(EDGES, (start_time, end_time), strict=True) if v is not None}
    by_label = {k: _by_label(k, v, labels) for k, v in given.items() if not _is_single(v)}
    everyone = labels
    for named, _ in by_label.values():
        everyone = tidy(
            np.concatenate([everyone, named[lookup(named, everyone) < 0]], dtype=object)
        )
        everyone = everyone[sort_order(everyone)]
    tables = np.empty(len(everyone), dtype=object)
    for place, code in enumerate(lookup(everyone, labels)):
        tables[place] = frame.take(rows[code] if code >= 0 else [])
        tables[place].attrs.update({k: v for k, v in given.items() if k not in by_label})
    for name, (named, times) in by_label.items():
        if ((places := lookup(everyone, named)) < 0).any():
            missing = some(everyone[places < 0].tolist())
            raise ValueError(f"{name} has no entry for sequence(s) {missing}.")
        for table, place in zip(tables, places, strict=True):
            table.attrs[name] = times[place]
    title = None if source.names is None else source.names[position]
    return pd.Series(tables, pd.Index(everyone, name=title, tupleize_cols=False), dtype=object)


def join(X: Any, sequence_col: Any, start_time: Any, end_time: Any) -> Joined:
    """A table's own window takes precedence over the common one."""
    tables, frames = _as_list(X), {}
    for place, table in enumerate(tables):
        try:
            source = open_table(table, allow_empty=True)
            if source.n_rows:
                frames[place] = _without_sequence(table, source, sequence_col)
        except (TypeError, ValueError) as error:
            raise type(error)(f"Table {place} of the list: {error}") from None
    window = {
        name: _edge(tables, name, common)
        for name, common in zip(EDGES, (start_time, end_time), strict=True)
    }
    if len(frames) < len(tables) and any(each is None for each in window.values()):
        empty = [place for place in range(len(tables)) if place not in frames]
        warn_of_data(
            f"Table(s) {some(empty)} have no events and no whole window, so they count as not "
            "observed. Give start_time and end_time."
        )
        window = {k: v and {place: v[place] for place in frames} for k, v in window.items()}
    return Joined(_stack(frames) if frames else None, len(tables), window)


def _as_list(X: Any) -> list[Any]:
    long = hasattr(X, "columns") or (isinstance(X, np.ndarray) and X.ndim == 2)
    if long or isinstance(X, Mapping | str) or not isinstance(X, Collection):
        raise ValueError(
            f"X must be a list of event tables, one a sequence; got a {type(X).__name__}. {_SPLIT}"
        )
    if not (tables := list(X)):
        raise ValueError("X is an empty list; it needs at least one event table.")
    return tables


def _sequence_column(source: Source, wanted: Any) -> int | None:
    if wanted is not None:
        return locate(source, "sequence_col", wanted)
    found = [j for j, name in enumerate(source.names or ()) if plain(name) in NAMES["sequence"]]
    if len(found) > 1:
        raise ValueError(
            f"Columns {some(found, show=source.name)} could each hold the sequence. Choose one "
            "with sequence_col."
        )
    return found[0] if found else None


def _without_sequence(table: Any, source: Source, wanted: Any) -> pd.DataFrame:
    if isinstance(wanted, str) and plain(wanted) not in map(plain, source.names or ()):
        wanted = None  # it went when the tables were split
    position = _sequence_column(source, wanted)
    if position is not None and len(encode(source.column(position, "sequence"))[0]) > 1:
        raise ValueError(f"Column {source.name(position)} holds several sequences. {_SPLIT}")
    return _frame(table, source, position)


def _frame(X: Any, source: Source, dropped: int | None) -> pd.DataFrame:
    kept = [j for j in range(source.n_columns) if j != dropped]
    if "pandas" in libraries(X):
        frame = X.iloc[:, kept]
        frame.attrs = {k: v for k, v in X.attrs.items() if k in ("nodes", "observed")}
        return frame if source.names != tuple(range(source.n_columns)) else _numbered(frame)
    frame = pd.DataFrame({j: source.fetch(j) for j in kept})
    if source.names is None:
        return _numbered(frame)
    return frame.set_axis([source.names[j] for j in kept], axis=1)


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(range(frame.shape[1]), axis=1)


def _stack(frames: dict[int, pd.DataFrame]) -> Any:
    (first, model), *others = frames.items()
    carried = model.attrs.get("observed")
    for place, frame in others:
        if not frame.columns.equals(model.columns):
            raise ValueError(
                f"Table {place} has the columns {some(frame.columns.tolist())}, but table {first} "
                f"has {some(model.columns.tolist())}. All need the same ones, in the same order."
            )
        if repr(frame.attrs.get("observed")) != repr(carried):
            raise ValueError(
                f'Tables {first} and {place} differ in attrs["observed"], and all sequences must '
                "share their observed intervals. Remove it, and set max_gap on the estimator."
            )
    long = pd.concat(frames.values(), ignore_index=True)
    listed = [frame.attrs.get("nodes") for frame in frames.values()]
    long.attrs = {} if carried is None else {"observed": carried}
    if all(isinstance(each, list) for each in listed):
        long.attrs["nodes"] = list(dict.fromkeys(node for each in listed for node in each))
    sequences = np.repeat(list(frames), list(map(len, frames.values())))
    if long.columns.tolist() != list(range(long.shape[1])):
        long["sequence"] = sequences
        return long
    long[long.shape[1]] = sequences
    return long.to_numpy() if set(long.dtypes[:-1]) == {np.dtype(float)} else long


def _is_single(value: Any) -> bool:
    return isinstance(value, str) or not isinstance(value, Iterable)


def _by_label(name: str, value: Any, labels: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    if not isinstance(value, Mapping | pd.Series):
        raise ValueError(f"{name} must be one time, or a dict or Series of them by sequence.")
    named = label_array(list(value.keys()), name)
    if not (lookup(labels, named) >= 0).any():
        raise ValueError(f"{name} has no entry for sequence(s) {some(labels.tolist())}.")
    return named, [time for _, time in value.items()]


def _edge(tables: list[Any], name: str, common: Any) -> dict[int, Any] | None:
    if not _is_single(common):
        raise ValueError(
            f"{name} must be one time, as splitters would not cut a list of them. Give each table "
            f'its own as table.attrs["{name}"], or with split_sequences.'
        )
    own = [each.attrs.get(name) if isinstance(each, pd.DataFrame) else None for each in tables]
    if common is not None and all(time is not None for time in own) and set(own) != {common}:
        warn_of_data(
            f'{name}={common!r} is not used, since every table has its own in attrs["{name}"]. '
            "Give it in one place: to split_sequences, or to the vectorizer."
        )
    edges = {place: common if time is None else time for place, time in enumerate(own)}
    missing = [place for place, time in edges.items() if time is None]
    if 0 < len(missing) < len(edges):
        raise ValueError(
            f'Table(s) {some(missing)} have no attrs["{name}"], though others do. Give it to all, '
            f"or set {name} for the rest."
        )
    return None if missing else edges
