"""Decide which columns hold the time, the node and the sequence."""

import re
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.warn import warn_of_data
from .columns import USE_TO_EVENTS, Source, is_blank, some
from .headers import Meaning, plain
from .lookalikes import check_not_counts, check_not_in_parts
from .time_column import N_PROFILED, choose_time, profile

NAMES = {"time": ("time",), "node": ("node",), "sequence": ("sequence", "trial")}
_UNNAMED = re.compile(r"(unnamed: \d+(\.\d+)?|_duplicated_\d+|index|level_0)?")
_LIKE_SEQUENCE = re.compile(
    r"(seq|sequence|trial|session|episode|epoch|run|sweep|recording|subject|reali[sz]ation)s?"
    r"[ _.]?(id|idx|index|no|num|number)?"
)
_LIKE_ENTITY = re.compile(
    r"(patient|participant|person|user|customer|account|animal|mouse|rat|device|machine|host|site"
    r"|cascade|thread|case)s?([ _.]?(id|no|num|number|name))?|(.*[ _.])?id"
)
_LIKE_TIME = re.compile(r"[-+]?\d*\.?\d+(e[-+]?\d+)?(\.\d+)?|\d{4}-\d\d-\d\d.*")
_MOST_BINS = 12  # distinct values of a measurement that may have been binned into nodes


class Roles(NamedTuple):
    """Column positions."""

    time: int
    node: int | None
    sequence: int | None


class Unused(NamedTuple):
    """Columns that the user was warned of."""

    any: bool = False
    like_sequence: bool = False


def find_roles(
    source: Source, given: tuple[Any, Any, Any], mark: int | None = None
) -> tuple[Roles, set[str]]:
    """The roles, and those among them that only a column's position suggests."""
    if given[0] is None or isinstance(given[0], str):
        _check_separator(source, given)
    found = {
        role: locate(source, f"{role}_col", wanted)
        for role, wanted in zip(NAMES, given, strict=True)
        if wanted is not None
    }
    if len(set(found.values())) < len(found):
        raise ValueError(f"time_col, node_col and sequence_col must differ; got {given}.")
    if mark is not None:
        if mark in found.values():
            raise ValueError("mark_col must differ from time_col, node_col and sequence_col.")
        found["mark"] = mark
    headers = [plain(name) for name in source.names or ()]
    for role, names in NAMES.items():
        matches = [j for j, name in enumerate(headers) if name in names and j not in found.values()]
        if role in found or not matches:
            continue
        if len(matches) > 1:
            raise ValueError(
                f"Columns {some(matches, show=source.name)} could each hold the {role}. Choose "
                f"one with {role}_col."
            )
        found[role] = matches[0]
    _check_index(source, found)

    guessed: set[str] = set()
    free = []
    if "time" not in found or "node" not in found:
        free = [j for j in range(source.n_columns) if j not in found.values()]
        free = [j for j in free if not _is_debris(source, j)]
    if "time" not in found:
        found["time"], is_sure = _find_time(source, free)
        free.remove(found["time"])
        guessed |= set() if is_sure else {"time"}
    if given[0] is None:
        check_not_in_parts(source, found["time"])
    if "node" not in found and free:
        if mark is None:
            check_not_counts(source, found["time"], free)
        guessed.add("node")
        if (node := _find_node(source, free, found["time"])) is not None:
            found["node"] = node
    return Roles(found["time"], found.get("node"), found.get("sequence")), guessed


def _find_time(source: Source, free: list[int]) -> tuple[int, bool]:
    """The column, and whether it has no rival."""
    if not free:
        raise ValueError("X has no column left for the time. Name one with time_col.")
    if source.names is None:
        return free[0], False
    _check_header(source, free[0])
    profiles = {j: profile(source.names[j], source.fetch(j)) for j in free}
    time, rivals = choose_time(profiles, source.n_rows, time_first=True)
    if time is not None:
        return time, not rivals and profiles[time].meaning is not Meaning.UNKNOWN
    rivals = rivals or [j for j in free if profiles[j].possible]
    if len(free) == 1 or not rivals:
        return free[0], False  # reading it says what is wrong with it
    raise ValueError(
        f"Nothing settles which column of X holds the time: it may be "
        f"{some(rivals, 10, source.name)}. Name it, as in "
        f"time_col={_as_argument(source, rivals[0])}."
    )


def _find_node(source: Source, free: list[int], time: int) -> int | None:
    """The first column left, past ids that precede the time; none if it is a measurement."""
    if source.names is None:
        return free[0]
    for j in free:
        values = source.fetch(j)[:N_PROFILED]
        column = profile(source.names[j], values)
        if j < time and column.serial and j != free[-1]:
            continue
        is_measured = column.meaning is Meaning.MEASUREMENT and values.dtype.kind == "f"
        if is_measured and not column.whole and len(pd.unique(source.fetch(j))) > _MOST_BINS:
            return None
        return j
    return None


def warn_unused(source: Source, roles: Roles, guessed: set[str], mark: int | None = None) -> Unused:
    """Return what the warning was of."""
    unused = [j for j in range(source.n_columns) if j not in (*roles, mark)]
    if not guessed:
        # Pooling separate recordings by accident is the one costly way to ignore a column.
        unused = [
            j for j in unused if roles.sequence is None and _is_like_sequence(source, roles, j)
        ]
    if unused and roles.node is None and "node" in guessed:
        names = source.names or ()
        warn_of_data(
            f"X has no column of nodes, so all events are on one node, and column(s) "
            f"{some(unused, 10, source.name)} are unused. To fit one node, pass only "
            f"X[{[names[j] for j in (*roles, mark) if j is not None]}], with any column of sizes "
            "that you name as mark_col. To fit a network, add a column of labels called 'node'."
        )
    elif unused:
        used = [f"column {source.name(j)} as the {r}" for r, j in _assigned(roles)]
        advice = (
            "Set time_col, node_col and, for separate recordings, sequence_col, or drop the other "
            "columns."
            if guessed
            else "If it tells separate recordings apart, set "
            f"sequence_col={_as_argument(source, unused[0])}; if not, drop it."
        )
        warn_of_data(
            f"Column(s) {some(unused, 10, source.name)} of X are unused: reading "
            f"{' and '.join(used)}. {advice}"
        )
    return Unused(bool(unused), bool(unused) and not guessed)


def _is_like_sequence(source: Source, roles: Roles, position: int) -> bool:
    """By its name; or by its labels, if they repeat, and change wherever time runs back."""
    name = plain(source.names[position]) if source.names else ""
    if _LIKE_SEQUENCE.fullmatch(name):
        return True
    times, restarts = source.fetch(roles.time), np.zeros(0, dtype=int)
    if times.dtype.kind in "iufMm":
        restarts = np.flatnonzero(times[1:] < times[:-1])
    named = bool(_LIKE_ENTITY.fullmatch(name))
    if not (named or 2 <= len(restarts) <= len(times) / 3):
        return False
    try:
        codes, labels = pd.factorize(source.fetch(position))
    except TypeError:
        return False
    if not 1 < len(labels) <= len(codes) / 2:
        return False
    if roles.node is not None:
        nodes, node_labels = pd.factorize(source.fetch(roles.node))
        if len(pd.unique(nodes * (len(labels) + 1) + codes)) <= len(node_labels):
            return False  # it describes the node
    changes = np.flatnonzero(np.diff(codes))
    return named or (len(changes) <= 2 * len(restarts) and np.isin(restarts, changes).mean() > 0.9)


def _as_argument(source: Source, position: int) -> str:
    """A name that is a number would be taken for a position."""
    is_text = source.names is not None and isinstance(source.names[position], str)
    return source.name(position) if is_text else str(position)


def _assigned(roles: Roles) -> list[tuple[str, int]]:
    return [(role, j) for role, j in zip(NAMES, roles, strict=True) if j is not None]


def locate(source: Source, parameter: str, wanted: Any) -> int:
    if isinstance(wanted, Integral) and not isinstance(wanted, bool):
        if not -source.n_columns <= int(wanted) < source.n_columns:
            raise ValueError(f"{parameter}={wanted}, but X has only {source.n_columns} column(s).")
        return int(wanted) % source.n_columns
    if not isinstance(wanted, str | tuple):
        raise ValueError(f"{parameter} must be a column name or position; got {wanted!r}.")
    if source.names is None:
        raise ValueError(
            f"{parameter}={wanted!r}, but X has no column names. Pass a data frame or a position."
        )
    matches = [j for j, name in enumerate(source.names) if name == wanted]
    matches = matches or [j for j, name in enumerate(source.names) if plain(name) == plain(wanted)]
    if len(matches) != 1:
        raise ValueError(
            f"{parameter}={wanted!r} matches {len(matches) or 'none'} of the columns of X: "
            f"{some(source.names, 25)}."
        )
    return matches[0]


def _is_debris(source: Source, position: int) -> bool:
    """Whether a column is a saved row index, or comes from a stray separator."""
    if source.names is None or not _UNNAMED.fullmatch(plain(source.names[position])):
        return False
    values = source.fetch(position)
    values = values[~is_blank(values)]
    if not len(values):
        return True
    if source.n_columns == 1 or values.dtype.kind not in "iuf" or (values != values.round()).any():
        return False
    # Beside a single other column, whole numbers with gaps may well be the times.
    counts_rows = values[0] in (0, 1) and bool((np.diff(values) == 1).all())
    return counts_rows or (position == 0 and source.n_columns > 2)


def _check_separator(source: Source, given: tuple[Any, Any, Any]) -> None:
    """Refuse a frame that a file reader failed to split into columns."""
    if source.names is None:
        return
    header = str(source.names[0])
    if header.startswith(("ÿþ", "þÿ")) or "\0" in header:
        raise ValueError("X looks like a UTF-16 file. Read it with encoding='utf-16'.")
    if header.lower().startswith("sep="):
        raise ValueError(
            f"The file opens with the line {header!r}. Read it with skiprows=1 and that separator."
        )
    if source.n_columns > 1 or header in given or source.fetch(0).dtype.kind in "iufMm":
        return
    for separator in ";\t|,":
        if separator in header and separator in str(source.fetch(0)[0]):
            raise ValueError(
                f"X has the single column {header!r}, so the file was not split at its separator. "
                f"Read it with sep={separator!r}"
                + (", and decimal=',' if it has decimal commas." if separator == ";" else ".")
            )


def _check_header(source: Source, time: int) -> None:
    names = source.names
    if names is None:
        return
    if "spike_times" in names and np.ndim(source.fetch(names.index("spike_times"))[0]):
        raise ValueError(f"X is a table of units, not of events. {USE_TO_EVENTS}")
    numbered = names == tuple(map(str, range(len(names))))
    if isinstance(names[time], str) and _LIKE_TIME.fullmatch(plain(names[time])) and not numbered:
        raise ValueError(
            f"The column names of X ({some(names)}) look like an event, so the file has no header. "
            "Read it with header=None, or set time_col."
        )


def _check_index(source: Source, found: dict[str, int]) -> None:
    """The index is never read, which must not pass unnoticed when it holds a role."""
    index = source.index
    if index is None or (isinstance(index, pd.RangeIndex) and index.name is None):
        return
    held = {role for role in NAMES for name in index.names if plain(name) in NAMES[role]}
    if index.dtype.kind in "Mm" and "time" not in found and source.fetch(0).dtype.kind not in "Mm":
        held.add("time")
    for role in NAMES:
        if role in held and role not in found:
            raise ValueError(
                f"The {role} seems to be in the index of X, and only columns are read. Pass "
                "X.reset_index(), or X.reset_index(drop=True) to ignore the index."
            )
    # pandas.read_csv turns "12,5" under the one header "time" into the index 12 and the time 5.
    time = found.get("time", 0)
    if (
        index.names == [None]
        and index.dtype.kind == "i"
        and index.is_monotonic_increasing
        and not index.is_unique
        and source.fetch(time).dtype.kind == "i"
        and (np.diff(source.fetch(time)) < 0).any()
    ):
        warn_of_data(
            "X has whole times out of order under a rising index with repeats, as when "
            "pandas.read_csv splits times at a decimal comma. If so, read the file with sep=';' "
            "and decimal=','; if not, pass X.reset_index(drop=True)."
        )
