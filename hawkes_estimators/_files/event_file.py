"""The public reader."""

import io
import os
import re
import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._input.columns import Column, some
from .._input.roles import NAMES, plain
from .._input.text import parse_text
from .._support.checks import check_choice, check_count
from .._support.warn import warn_of_data
from .dates import is_date, is_plain_iso, read_dates, read_iso
from .decode import TextFile
from .layout import N_SAMPLED, SPACES, Layout, find_layout, is_like_time, split
from .numbers import decimal_marks, read_numbers

_LABELS = {*NAMES["node"], *NAMES["sequence"]}
_NO_TIME = re.compile(r"(?i)|n/?a|nan|nat|null|none|#.*")
_MOST_NOTES = 5  # lines below the last event


def read_events(
    path: str | os.PathLike[str],
    *,
    time_col: str | int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    skiprows: int = 0,
) -> pd.DataFrame:
    """Read an event table from a delimited text file, however it was saved.

    Whatever the file itself settles needs no option. What it leaves ambiguous raises a
    `ValueError` that names the option.

    Parameters
    ----------
    path : str or path-like
        Plain text, or compressed with gzip, bzip2, xz or zip. A line holds at most a million bytes.
    time_col : str or int, optional
        By default the column called ``time``, or else the first that holds times.
    sep : str, optional
        One character, or ``" "`` for any run of spaces. By default a comma, semicolon, tab, bar
        or spaces, as the file shows.
    decimal : {".", ","}, optional
        The decimal mark. The other one may group digits.
    encoding : str, optional
        UTF-8 and UTF-16 are recognised. A legacy code page is guessed, with a warning.
    dayfirst : bool, optional
        Whether ``03/04/2021`` is in April.
    date_format : str, optional
        For other spellings, as in :func:`pandas.to_datetime`.
    skiprows : int, default=0
        Lines to pass over. Titles and notes within the first 300 are passed over anyway.

    Returns
    -------
    DataFrame
        All of the file's columns, with times as numbers or datetimes. Only an empty cell is
        missing, so ``NA`` is a label.
    """
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if sep is not None and sep != SPACES and not (isinstance(sep, str) and len(sep) == 1):
        raise ValueError(f"sep must be a single character; got {sep!r}.")
    text = TextFile(os.fspath(path), encoding)
    opening = _skip(text.opening, check_count("skiprows", skiprows, least=0))
    lines = [line.decode() for line in opening.split(b"\n", N_SAMPLED)[:N_SAMPLED]]
    layout = find_layout(lines, SPACES if sep == " " else sep, time_col)
    names, time = _name_columns(layout, time_col)
    parser, skipped = (
        _Parser(layout, names, time, decimal, date_format is None),
        skiprows + layout.first,
    )

    @cache
    def events() -> tuple[bytes, np.ndarray]:
        return _events_only(_skip(text.data, skipped), layout, len(names), time, skipped)

    # pandas reads a path faster than bytes, but counts the lines to skip in its own way.
    direct = text.plain and skipped <= 1
    frame = parser.parse_if_tidy(
        text.path if direct else _skip(text.data, skipped), skipped * direct
    )
    if frame is None:
        frame = parser.parse(*events())
    for j in frame.columns.drop(time):
        frame[j] = _tidy_column(frame[j], decimal, f"The column {names[j]!r}")
    date = next((j for j, name in enumerate(names) if plain(name) == "date" and j != time), None)
    if date is not None and re.match(r"\d\d?:\d\d", str(frame[time].iloc[0])):
        frame[time] = frame.pop(date).astype(str) + " " + frame[time].astype(str)
    if date_format is None and (stamps := read_iso(frame[time])) is not None:
        frame[time] = stamps
    elif frame[time].dtype.kind not in "iufM" or date_format is not None:
        title = f"The time column {names[time]!r}"
        column = _Lines(_trimmed(frame[time].astype(object)), title, lines=lambda: events()[1])
        frame[time] = _read_times(column, decimal, dayfirst, date_format)
    return frame.set_axis([names[j] for j in frame.columns], axis=1)


@dataclass(frozen=True)
class _Lines(Column):
    """A column whose messages give lines of the file."""

    lines: Any = None

    def refuse(self, position: int, problem: str, advice: str = "") -> NoReturn:
        place = f"first on line {self.lines()[position]}"
        raise ValueError(f"{self.title} has {problem}, {place}. {advice}".rstrip())


def _skip(data: bytes, n_lines: int) -> bytes:
    place = 0
    for _ in range(n_lines):
        place = data.find(b"\n", place) + 1
        if not place:
            return b""
    return data[place:]


def _name_columns(layout: Layout, time_col: str | int | None) -> tuple[list[str], int]:
    rows, names = layout.rows, layout.names
    width = int(np.median(list(map(len, rows)))) if names else max(map(len, rows))
    if names and width == len(names) + 1 and all(row[0] == str(n) for n, row in enumerate(rows, 1)):
        names = ["", *names]  # as R writes its row names
    if names and width > len(names):
        raise ValueError(
            f"The header has {len(names)} cell(s) and the rows have {width}, as when unquoted "
            "decimal commas meet commas between cells. Save the file with another separator, or "
            "set sep=."
        )
    width = len(names) if names else width
    cells = [[row[j] for row in rows if j < len(row)] for j in range(width)]
    timed = [j for j, each in enumerate(cells) if sum(map(is_like_time, each)) > 0.6 * len(rows)]
    if names is None:
        time = (
            time_col
            if isinstance(time_col, int)
            else max(timed or [0], key=lambda j: len(set(cells[j])))
        )
        others = iter(["node", *(f"column_{j}" for j in range(2, width + 1))])
        return ["time" if j == time % width else next(others) for j in range(width)], time % width
    if isinstance(time_col, int) and -width <= time_col < width:
        return names, time_col % width
    if plain(wanted := time_col or "time") in (headers := list(map(plain, names))):
        return names, headers.index(plain(wanted))
    if time_col is not None:
        raise ValueError(f"time_col={time_col!r} is none of the columns: {some(names, 25)}.")
    return names, next((j for j in timed if headers[j] not in {"", *_LABELS}), 0)


class _Parser:
    def __init__(
        self, layout: Layout, names: list[str], time: int, decimal: str | None, iso: bool
    ) -> None:
        self._time, self._width = time, len(names)
        times = [row[time] for row in layout.rows if len(row) > time]
        self._iso = iso and is_plain_iso(times[0]) and ":" in times[0]
        self._numeric = bool(marks := decimal_marks(times))
        # Labels are read as text, so that 1.1 and 1.10 stay apart.
        labels = [j for j, name in enumerate(names) if plain(name) in _LABELS or len(names) == 2]
        self._whole = [
            j
            for j in labels
            if all(row[j:] and re.fullmatch(r"0|[1-9]\d*", row[j]) for row in layout.rows)
        ]
        # A column that starts with words stays text, and is read faster when not told so.
        self._worded = {
            j for j, cell in enumerate(layout.rows[0]) if re.search(r"[:_]|[^\W\deE]", cell)
        }
        self._texts = [j for j in labels if j != time] + [time] * (not marks)
        self._options = {"sep": layout.sep, "decimal": decimal or ("," if marks == [","] else ".")}

    def parse_if_tidy(self, source: str | bytes, skiprows: int) -> pd.DataFrame | None:
        """None unless every line is an event."""
        options = {"parse_dates": [self._time], "date_format": "ISO8601"} if self._iso else {}
        try:
            frame = self._read(
                source,
                set(self._texts) - {*self._whole, *self._worded},
                skiprows=skiprows,
                **options,
            )
        except (ValueError, pd.errors.ParserWarning, pd.errors.DtypeWarning):
            return None
        times = frame[self._time]
        if times.hasnans or any(frame[j].dtype.kind not in "iu" for j in self._whole):
            return None
        if any(frame[j].dtype.kind not in "OM" for j in self._worded & set(self._texts)):
            return None
        if self._iso:
            return frame if times.dtype.kind == "M" and times.dt.tz is None else None
        tidy = (
            times.dtype.kind in "iuf"
            if self._numeric
            else times.str.slice(0, 1).str.isdigit().all()
        )
        return frame if tidy else None

    def parse(self, body: bytes, numbers: np.ndarray) -> pd.DataFrame:
        try:
            frame = self._read(body, set(self._texts), low_memory=False)
        except (ValueError, pd.errors.ParserWarning):
            frame = pd.DataFrame()
        if len(frame) != len(numbers):
            lines = body.decode().split("\n")
            odd = (n for n, line in zip(numbers, lines, strict=True) if line.count('"') % 2)
            raise ValueError(
                f"Line {next(odd, numbers[0])} opens a quotation that it does not close."
            )
        return frame

    def _read(self, source: str | bytes, texts: set[int], **options: Any) -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)  # it would drop cells
            warnings.simplefilter("error", pd.errors.DtypeWarning)
            warnings.simplefilter(
                "ignore", FutureWarning
            )  # of mixed zones, which are refused later
            return pd.read_csv(
                io.BytesIO(source) if isinstance(source, bytes) else os.path.abspath(source),
                compression=None,
                dtype=dict.fromkeys(texts, str),
                header=None,
                names=range(self._width),
                index_col=False,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                **self._options | options,
            )


def _events_only(
    body: bytes, layout: Layout, width: int, time: int, skipped: int
) -> tuple[bytes, np.ndarray]:
    """Drop blank lines, comments, repeated headers and notes; return the rest and their numbers."""
    kept, notes, record = {}, {}, ""
    for number, line in enumerate(body.decode().split("\n"), skipped + 1):
        record = f"{record} {line}" if record else line
        if record.count('"') % 2 and re.search(r'(^|[,;|\t])"[^"]*("")*[^"]*$', record[-2000:]):
            continue  # a quoted cell goes on in the next line
        line, record, cells = record, "", split(record, layout.sep)
        is_event = len(cells) > time and is_like_time(cells[time])
        if is_event and len(cells) > width:
            raise ValueError(
                f"Line {number} has {len(cells)} cells, and the table has {width} columns."
            )
        if is_event:
            kept[number] = line.rstrip(f"{layout.sep} " if layout.sep != SPACES else None)
        elif cells and cells != layout.names and not re.match(r"#(?![A-Z/0]+[!?]|N/A)", cells[0]):
            notes[number] = line
            if (
                (kept or re.search(r"\w", line))
                and cells[1:]
                and _NO_TIME.fullmatch(cells[time] if time < len(cells) else "")
            ):
                raise ValueError(f"Line {number} has no time: {line[:60]!r}. Fix or remove it.")
    if record or not kept:
        raise ValueError(
            "The file opens a quotation that it does not close."
            if record
            else "The file has no events."
        )
    for number, line in notes.items():
        # Only a line of units under the header, or a few notes under the table, may be passed over.
        if min(kept) < number < max(kept) or len(notes) > _MOST_NOTES:
            raise ValueError(
                f"Line {number} has no readable time: {line[:60]!r}. Fix or remove it."
            )
    if notes:
        warn_of_data(
            f"Line(s) {some(list(notes))} hold no time and were left out, such as "
            f"{next(iter(notes.values()))[:60]!r}."
        )
    return "\n".join(kept.values()).encode(), np.array(list(kept))


def _trimmed(values: pd.Series) -> np.ndarray:
    return np.array(
        [str(text).strip() for text in values.to_numpy(object, na_value="")], dtype=object
    )


def _tidy_column(values: pd.Series, decimal: str | None, title: str) -> Any:
    if values.dtype.kind in "iufb":
        return values
    codes, distinct = pd.factorize(values)
    texts = [str(text).strip() for text in distinct]
    try:
        numbers = (
            read_numbers(texts, decimal, title) if is_like_time(texts[0] if texts else "") else None
        )
    except ValueError:
        numbers = None  # the column may never be used, so it stays text
    if numbers is None or len(set(numbers)) < len(set(texts)):
        return (
            values
            if texts == list(distinct)
            else pd.Series(texts).array.take(codes, allow_fill=True)
        )
    return pd.api.extensions.take(numbers, np.asarray(codes), allow_fill=True)


def _read_times(
    column: Column, decimal: str | None, dayfirst: bool | None, date_format: str | None
) -> Any:
    texts = column.values
    if date_format is not None or is_date(texts[0]):
        return read_dates(column, dayfirst, date_format)
    if (numbers := read_numbers(texts, decimal, column.title)) is not None:
        return numbers
    if decimal_marks(texts[:1]):
        position = next((n for n, text in enumerate(texts) if not decimal_marks([text])), None)
        if position is None:
            raise ValueError(
                f"{column.title} mixes decimal points and commas, or does not match decimal=."
            )
        column.refuse(position, f"the unreadable time {texts[position]!r}")
    return parse_text(column)
