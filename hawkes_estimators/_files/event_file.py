"""The public reader."""

import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import IO, Any, NoReturn

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.headers import Meaning, meaning, plain
from .._input.sorter_folder import find_sorter_folders
from .._support.checks import check_choice, check_count
from .decode import decode
from .delimited import Parser
from .find_time import find_time
from .layout import N_SAMPLED, SPACES, find_layout, split, spread_rows
from .records import is_json, read_json_lines, read_parquet
from .sample import Sample
from .time_parts import TimeParts
from .times import TimeOptions, read_time
from .unpack import is_parquet, load

_DOUBLE_COLONS = re.compile(r"([^,;|\s:]++(::[^,;|\s:]++)++\n*+)++")  # between cells, on every line


def read_events(
    path: str | os.PathLike[str] | IO[str] | IO[bytes],
    *,
    time_col: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    skiprows: int = 0,
    max_bytes: int = 2_000_000_000,
) -> pd.DataFrame:
    """Read an event table from a file, however it was saved.

    Whatever the file itself settles needs no option. What it leaves ambiguous raises a
    `ValueError` that names the option.

    Parameters
    ----------
    path : str, path-like or open file
        Delimited text, flat JSON Lines or Parquet, as it is or compressed with gzip, bzip2, xz or
        zip. A pipe will do. An open file is read from where it stands, and is left open.
    time_col : str or int, optional
        A name, or a position from 0. By default the column called ``time``, or else the one whose
        name or values show it to be the time. A clock is joined to its date.
    sep : str, optional
        One character, or ``" "`` for any run of spaces. By default a comma, semicolon, tab, bar
        or spaces, as the file shows. ``"::"`` is known too.
    decimal : {".", ","}, optional
        The decimal mark. The other one may group digits.
    encoding : str, optional
        UTF-8 and UTF-16 are recognised. A legacy code page is guessed, with a warning.
    dayfirst : bool, optional
        Whether ``03/04/2021`` is in April.
    date_format : str, optional
        For other spellings, as in :func:`pandas.to_datetime`. For a date and a clock in separate
        columns, it may describe either or both.
    skiprows : int, default=0
        Lines to pass over. Titles and notes within the first 300 are passed over anyway.
    max_bytes : int, default=2_000_000_000
        The most that a compressed file may unpack to, or that a pipe or an open file may hold.

    Returns
    -------
    DataFrame
        The file's columns, with times as numbers or datetimes. Columns that are parts of the time
        become one. Only an empty cell is missing, so ``NA`` is a label.
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if sep not in (None, SPACES, "::") and not (isinstance(sep, str) and len(sep) == 1):
        raise ValueError(f"sep must be a single character; got {sep!r}.")
    if not isinstance(time_col, str | Integral | None) or isinstance(time_col, bool):
        raise ValueError(f"time_col must be a column name or position; got {time_col!r}.")
    if not isinstance(date_format, str | None):
        raise ValueError(f"date_format must be text, such as '%d/%m/%Y'; got {date_format!r}.")
    if dayfirst not in (None, True, False):
        raise ValueError(f"dayfirst must be True or False; got {dayfirst!r}.")
    skiprows, max_bytes = check_count("skiprows", skiprows, 0), check_count("max_bytes", max_bytes)
    options = TimeOptions(
        int(time_col) if isinstance(time_col, Integral) else time_col,
        decimal,
        dayfirst,
        date_format,
    )

    if isinstance(path, str | os.PathLike) and find_sorter_folders(Path(name := os.fsdecode(path))):
        raise ValueError(f"{name} is a spike sorter's output. Read it with to_events({name!r}).")
    data, is_text = load(path, max_bytes)
    if is_parquet(data):
        return _from_records(read_parquet(data, max_bytes), None, options)
    data = decode(data, None if is_text else encoding)
    start = _line_start(data, 0, skiprows)
    if is_json(data[start : start + 1000]):
        return _from_records(*read_json_lines(data[start:], skiprows), options)
    return _from_delimited(data, start, SPACES if sep == " " else sep, options)


class _UntidyError(Exception):
    """Some row has no time, and it takes a second look at the lines to say which, or drop it."""


@dataclass(frozen=True)
class _Lines(Column):
    """A column whose messages give lines of the file."""

    lines: np.ndarray | None = None

    def refuse(self, position: int, problem: str, advice: str = "") -> NoReturn:
        if self.lines is None:
            raise _UntidyError
        place = f"first on line {self.lines[position]}"
        raise ValueError(f"{self.title} has {problem}, {place}. {advice}".rstrip())


def _line_start(data: bytes, place: int, n_lines: int) -> int:
    """Where the line begins that is `n_lines` below the one at `place`."""
    for _ in range(n_lines):
        place = data.find(b"\n", place) + 1
        if not place:
            return len(data)
    return place


def _from_records(
    frame: pd.DataFrame, lines: np.ndarray | None, options: TimeOptions
) -> pd.DataFrame:
    if frame.empty:
        raise ValueError("The file has no events.")
    names = list(map(str, frame.columns))
    frame = frame.set_axis(range(len(names)), axis=1)
    rows, later = (
        [list(map(str, row)) for row in part.astype(object).where(part.notna(), "").to_numpy()]
        for part in (frame.head(N_SAMPLED), frame.iloc[:: 1 + len(frame) // N_SAMPLED])
    )
    parts = find_time(Sample(names, rows, later, options.date_format), options.time_col)
    blank = Column if lines is None else partial(_Lines, lines=lines)
    return _with_time(frame, names, parts, blank, options)


def _from_delimited(data: bytes, start: int, sep: str | None, options: TimeOptions) -> pd.DataFrame:
    opening = data[start : _line_start(data, start, N_SAMPLED)].decode()
    if sep == "::" or (sep is None and _DOUBLE_COLONS.fullmatch(opening)):
        data, sep = data[:start] + data[start:].replace(b"::", b"\t"), "\t"
        opening = opening.replace("::", "\t")
    layout = find_layout(opening.split("\n")[:N_SAMPLED], sep, options.time_col)
    names = layout.names or [""] * max(map(len, layout.rows))
    start = _line_start(data, start, layout.first)
    sample = Sample(names, layout.rows, spread_rows(data, start, layout), options.date_format)
    parts = find_time(sample, options.time_col)
    names = layout.names or _invent_names(sample, parts)
    parser = Parser(layout, names, parts, options)
    last_line = data[data.rfind(b"\n") + 1 :].decode()
    ends_midway = len(split(last_line, layout.sep)) == max(parts.columns) + 1

    if (frame := parser.parse_if_tidy(data, start)) is not None:
        with suppress(_UntidyError):
            return _with_time(parser.tidy(frame), names, parts, _Lines, options, ends_midway)
    frame, lines = parser.parse(data, start)
    blank = partial(_Lines, lines=lines)
    return _with_time(parser.tidy(frame), names, parts, blank, options, ends_midway)


def _invent_names(sample: Sample, parts: TimeParts) -> list[str]:
    """Without a header, the node is the first column besides the time that is no id."""
    others = [j for j in range(len(sample.names)) if j not in parts.columns]
    labels = [j for j in others if j > parts.main or not sample.profile(j).serial] or others
    names = dict.fromkeys(parts.columns, "time") | dict.fromkeys(labels[:1], "node")
    unnamed = [j for j in others if j not in names]
    names |= {j: f"column_{n}" for n, j in enumerate(unnamed, 2)}
    return [names[j] for j in sorted(names)]


def _with_time(
    frame: pd.DataFrame,
    names: list[str],
    parts: TimeParts,
    make_column: Callable[..., Column],
    options: TimeOptions,
    ends_midway: bool = False,
) -> pd.DataFrame:
    """Put the time in the place of its parts, and name the columns."""
    title = "The time column " + " + ".join(dict.fromkeys(repr(names[j]) for j in parts.columns))
    times = read_time(frame, parts, make_column(None, title), options, ends_midway)
    for j in set(parts.columns) - {parts.main}:
        del frame[j]
    frame[parts.main] = times
    kept: dict[int, Any] = {j: names[j] for j in frame.columns}
    is_named = options.time_col is not None or meaning(kept[parts.main]) is Meaning.TIME
    if len(parts.columns) > 1 and not is_named and "time" not in map(plain, kept.values()):
        kept[parts.main] = "time"
    frame.columns = list(kept.values())
    return frame
