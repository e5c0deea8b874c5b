"""Read an event table, at fit and afterwards."""

from typing import Any

import numpy as np
import pandas as pd

from .._support.typing import Floats, Ints
from .._support.warn import warn_of_data
from .columns import USE_TO_EVENTS, Column, Source, caller_row, open_table, some
from .frames import holds_trains, lists_times
from .labels import MAX_NODES, Coded, encode, label_array, lookup, recode, spelling, warn_if_untidy
from .roles import NAMES, Roles, find_roles, locate, plain, warn_unused
from .schema import Schema, Table
from .times import Clock, read_times, warn_if_misleading


def read_fit_table(
    X: Any,
    *,
    time_col: Any = None,
    node_col: Any = None,
    sequence_col: Any = None,
    nodes: Any = None,
    mark_col: Any = None,
    resolution: Any = None,
) -> tuple[Table, Schema]:
    listed = None if nodes is None else label_array(nodes, "nodes")
    source = open_table(X)
    try:
        return _read(X, source, (time_col, node_col, sequence_col), mark_col, listed, resolution)
    except (TypeError, ValueError) as error:
        if time_col is not None or "to_events" in str(error) or not holds_trains(X):
            raise
        raise ValueError(
            f"X seems to hold the times of each node, not one row an event. {USE_TO_EVENTS} If its "
            f"rows are events: {error}"
        ) from None


def _read(
    X: Any,
    source: Source,
    given: tuple[Any, Any, Any],
    mark_col: Any,
    listed: np.ndarray | None,
    resolution: Any,
) -> tuple[Table, Schema]:
    mark = None if mark_col is None else locate(source, "mark_col", mark_col)
    roles, guessed = find_roles(source, given, mark)
    if guessed == {"time", "node"} and given[2] is None:
        _check_orientation(X, source)
    if "time" in guessed and lists_times(source):
        raise ValueError(f"X has a list of times in each row. {USE_TO_EVENTS}")
    source = _drop_empty_rows(source, roles)

    time = source.column(roles.time, "time")
    ticks = read_times(time)
    clock = Clock.starting_at(ticks)
    times = clock.elapsed(ticks, time.title)
    step = 0.0 if resolution is None else clock.duration(resolution, "resolution")
    if 0 < step < np.inf and (dated := clock.by_calendar(times, step)):
        clock = dated[0]
        times = clock.elapsed(ticks, time.title)
    if roles.node is None:
        labels = np.zeros(1, dtype=np.int64) if listed is None else listed
        codes = _single_node(source, labels)
    else:
        column = source.column(roles.node, "node")
        labels, codes = _fit_nodes(column, listed, _carried_nodes(X), times, "node" in guessed)
    sequences, sequence_labels = _read_sequences(source, roles)

    if sequence_labels is not None:
        warn_if_untidy(sequence_labels, "The sequence column")
    warn_if_misleading(ticks, time.title, 1 if sequence_labels is None else len(sequence_labels))
    unused = warn_unused(source, roles, guessed, mark)
    schema = Schema(labels, clock, source.n_columns, source.names, source.library, roles, mark=mark)
    marks = _read_marks(source, mark)
    return Table(times, codes, sequences, sequence_labels, source.kept, marks, unused), schema


def read_table(
    X: Any, schema: Schema, *, allow_empty: bool = False, in_stream: bool = False
) -> Table:
    """`in_stream`, a node that is not the schema's is an error."""
    source, roles, mark = open_table(X, allow_empty=allow_empty), schema.roles, schema.mark
    if not source.n_rows:
        none, marks = np.zeros(0, dtype=np.int32), None if mark is None else np.zeros(0)
        return Table(np.zeros(0), none, none, None, None, marks)
    if roles is None:
        mark = None if mark is None else locate(source, "mark_col", mark)
        roles, guessed = find_roles(source, schema.requested, mark)
        warn_unused(source, roles, guessed, mark)  # no fit has said so
    else:
        _check_columns(source, schema, roles, "OnlineHawkes" if in_stream else "HawkesMLE")
    source = _drop_empty_rows(source, roles)

    time = source.column(roles.time, "time")
    times = schema.clock.elapsed(read_times(time), time.title)
    if roles.node is None:
        codes = _single_node(source, schema.nodes)
    elif in_stream:
        column = source.column(roles.node, "node")
        advice = "Drop their rows, or start a new stream that lists them in nodes."
        codes = _listed_nodes(column, encode(column), schema.nodes, advice)
    else:
        codes = _known_nodes(source.column(roles.node, "node"), schema.nodes)
    return Table(
        times, codes, *_read_sequences(source, roles), source.kept, _read_marks(source, mark)
    )


def _read_marks(source: Source, position: int | None) -> Floats | None:
    if position is None:
        return None
    column = source.column(position, "mark")
    values = np.asarray(column.values)
    if values.dtype.kind in "Mmc":
        raise ValueError(f"{column.title} holds values of type {values.dtype}, not real numbers.")
    marks = pd.Series(pd.to_numeric(values, errors="coerce")).to_numpy(np.float64, copy=True)
    if not (finite := np.isfinite(marks)).all():
        column.refuse(
            int(np.argmin(finite)), "a value that is not a finite number", "Drop or fill it."
        )
    return marks


def _drop_empty_rows(source: Source, roles: Roles) -> Source:
    source = source.without_empty_rows(roles.time)
    if source.kept is not None:
        empty = np.flatnonzero(~source.kept)
        warn_of_data(
            f"Dropped {len(empty):,} wholly empty row(s) of X, the first at row {empty[0]}."
        )
    return source


def _read_sequences(source: Source, roles: Roles) -> tuple[Ints, np.ndarray | None]:
    if roles.sequence is None:
        return np.zeros(source.n_rows, dtype=np.int32), None
    labels, codes = encode(source.column(roles.sequence, "sequence"))
    return codes, labels


def _single_node(source: Source, labels: np.ndarray) -> Ints:
    if len(labels) > 1:
        raise ValueError(f"X has no node column, but there are {len(labels)} nodes.")
    return np.zeros(source.n_rows, dtype=np.int32)


def _carried_nodes(X: Any) -> np.ndarray | None:
    """The nodes that `to_events` noted on a frame."""
    carried = X.attrs.get("nodes") if isinstance(X, pd.DataFrame) else None
    return label_array(carried, 'X.attrs["nodes"]') if isinstance(carried, list) else None


def _fit_nodes(
    column: Column,
    listed: np.ndarray | None,
    carried: np.ndarray | None,
    times: Floats,
    guessed: bool,
) -> Coded:
    seen, codes = encode(column, keep_order=True)
    if listed is None and carried is not None and (lookup(seen, carried) >= 0).all():
        listed = carried  # otherwise the frame has been relabelled since
    if listed is None:
        _check_not_swapped(column, seen, times if guessed else None)
    labels = seen if listed is None else listed
    if len(labels) > MAX_NODES:
        raise ValueError(
            f"There are {len(labels):,} nodes, and at most {MAX_NODES:,} are supported: every "
            f"pair has a coefficient. {column.title} may be swapped with another (see node_col); "
            "if not, merge or drop rare nodes."
        )
    if listed is not None:
        advice = "Add them to nodes, or drop their rows."
        codes = _listed_nodes(column, Coded(seen, codes), listed, advice)
    elif guessed and seen.dtype.kind == "f":
        warn_of_data(
            f"{column.title} holds fractions ({some(seen.tolist(), 3)}), and each distinct value "
            "becomes a node. If it is a measurement, bin or drop it, or give it to HawkesMLE as "
            "mark_col; if not, set node_col."
        )
    warn_if_untidy(labels, column.title)
    return Coded(labels, codes)


def _listed_nodes(column: Column, coded: Coded, listed: np.ndarray, advice: str) -> Ints:
    seen, places = coded[0], lookup(coded[0], listed)
    codes = recode(coded[1], places)
    if codes.min() < 0:
        unknown = seen[places < 0]
        column.refuse(
            int(np.argmax(codes < 0)),
            f"labels that are not in nodes ({some(unknown.tolist())})",
            _near_miss(unknown, listed) or advice,
        )
    return codes


def _check_not_swapped(column: Column, labels: np.ndarray, times: Floats | None) -> None:
    n_labels, n_rows = len(labels), len(column.values)
    like_times = labels.dtype.kind == "f" or column.values.dtype.kind in "Mm"
    swapped = n_labels >= (5 if like_times else 30) and n_labels > n_rows * (
        0.5 if like_times else 0.9
    )
    if not swapped and times is not None and n_labels > max(50, n_rows / 100):
        swapped = n_labels > 10 * len(pd.unique(times))  # coarse times repeat, but less than nodes
    if swapped:
        raise ValueError(
            f"{column.title} has {n_labels:,} distinct labels in {n_rows:,} rows, so nearly every "
            "event would be its own node. Are the time and node columns swapped? Set time_col and "
            "node_col. Bin a measurement into nodes first; if the labels are right, list them in "
            "nodes."
        )


def _check_orientation(X: Any, source: Source) -> None:
    """Refuse times that run along the rows, which would otherwise pass for a wide table."""
    if source.names is not None or source.n_columns < 3:
        return
    suspect = source.n_columns > max(source.n_rows, 20)
    if not suspect and isinstance(X, list | tuple) and source.fetch(0).dtype.kind in "iuf":
        rows = np.asarray(X)
        suspect = bool((rows[:, 1:] > rows[:, :-1]).all())
    if suspect:
        raise ValueError(
            f"X has {source.n_rows} sample(s) of {source.n_columns} values, and seems to hold one "
            f"array per node. {USE_TO_EVENTS} If it is (times, nodes), pass "
            "numpy.column_stack(X); if its rows are events, set time_col."
        )


def _known_nodes(column: Column, known: np.ndarray) -> Ints:
    seen, codes = encode(column)
    places = lookup(seen, known)
    codes = recode(codes, places)
    if len(unknown := seen[places < 0]):
        _check_not_swapped(column, unknown, None)
        warn_of_data(
            f"{column.title} has labels unseen at fit ({some(unknown.tolist())}) in "
            f"{np.count_nonzero(codes < 0):,} row(s), first at row "
            f"{caller_row(int(np.argmax(codes < 0)), column.kept)}. They excite nothing, and score "
            "at the least intensity. "
            f"{_near_miss(unknown, known) or 'To include them, list them in nodes.'}"
        )
    return codes


def _near_miss(unknown: np.ndarray, known: np.ndarray) -> str:
    spelt = {spelling(label): label for label in known.tolist()}
    for label in unknown[:100].tolist():
        if spelling(label) in spelt:
            twin = spelt[spelling(label)]
            return f"{label!r} differs from the node {twin!r} only by case, spaces or type."
    return ""


def _check_columns(source: Source, schema: Schema, roles: Roles, estimator: str) -> None:
    """Compare the columns with those at fit, in the words of scikit-learn."""
    fitted, given = (
        names if names and all(isinstance(name, str) for name in names) else None
        for names in (schema.column_names, source.names)
    )
    if fitted and given and fitted != given:
        message = "The feature names should match those that were passed during fit.\n"
        unseen, missing = sorted(set(given) - set(fitted)), sorted(set(fitted) - set(given))
        for title, names in (
            ("unseen at fit time", unseen),
            ("seen at fit time, yet now missing", missing),
        ):
            if names:
                shown = names if len(names) <= 5 else [*names[:5], "..."]
                message += f"Feature names {title}:\n" + "".join(f"- {name}\n" for name in shown)
        if not unseen and not missing:
            message += "Feature names must be in the same order as they were in fit.\n"
        raise ValueError(message)
    if source.n_columns != schema.n_columns:
        raise ValueError(
            f"X has {source.n_columns} features, but {estimator} is expecting {schema.n_columns} "
            "features as input."
        )
    if given and not fitted:
        for role, position in (("time", roles.time), ("node", roles.node)):
            named = [j for j, name in enumerate(given) if plain(name) in NAMES[role]]
            if named and position not in named:
                raise ValueError(
                    f"X has the {role} in column {named[0]}, but the fitted table, which had no "
                    f"names, had it in column {position}. Put the columns in the fitted order."
                )
        warn_of_data(f"X has feature names, but {estimator} was fitted without feature names")
    elif fitted and not given:
        warn_of_data(
            f"X does not have valid feature names, but {estimator} was fitted with feature names"
        )
