"""From delimited text with a known layout to a data frame."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import some
from .._input.headers import plain
from .._input.roles import NAMES
from .._input.text import DIGITS_ALIKE
from .._support.warn import warn_of_data
from .layout import SPACES, Layout, is_like_time, split
from .numbers import decimal_marks, read_numbers
from .time_parts import TimeParts
from .times import TimeOptions

_LABELS = {*NAMES["node"], *NAMES["sequence"]}
_NO_TIME = re.compile(r"(?i)n/?a|nan|nat|null|none|now|today|yesterday|#.*")
_BYTES_ALIKE = bytes.maketrans(b"123456789", b"0" * 9)
_MOST_NOTES = 5  # lines below the last event


class Parser:
    def __init__(
        self, layout: Layout, names: list[str], time: TimeParts, options: TimeOptions
    ) -> None:
        decimal = options.decimal
        self._layout, self._time, self._names, self._decimal = layout, time, names, decimal
        marks = decimal_marks([row[time.main] for row in layout.rows if len(row) > time.main])
        # Labels are read as text, so that 1.1 and 1.10 stay apart.
        labels = {j for j, name in enumerate(names) if plain(name) in _LABELS or len(names) == 2}
        self._labels = labels - set(time.columns)
        self._whole = {
            j
            for j in self._labels
            if all(row[j:] and re.fullmatch(r"0|[1-9]\d*", row[j]) for row in layout.rows)
        }
        # A column that starts with words stays text, and is read faster when not told so.
        self._worded = self._labels & {
            j for j, cell in enumerate(layout.rows[0]) if re.search(r"[:_]|[^\W\deE]", cell)
        }
        self._time_types = {} if time.is_number and marks else dict.fromkeys(time.columns, object)
        self._iso_shape = None if options.date_format else _iso_shape(layout.rows, time)
        self._options = {"sep": layout.sep, "decimal": decimal or ("," if marks == [","] else ".")}

    def parse_if_tidy(self, data: bytes, start: int) -> pd.DataFrame | None:
        """The quick way. None if some line is plainly no event."""
        texts = self._labels - self._whole - self._worded
        try:
            frame = self._read_iso(data, start, texts)
            frame = self._read(data, start, texts) if frame is None else frame
        except (ValueError, pd.errors.ParserWarning, pd.errors.DtypeWarning):
            return None
        as_expected = all(frame[j].dtype.kind in "iu" for j in self._whole) and all(
            frame[j].dtype.kind == "O" for j in self._worded
        )
        return frame if as_expected and len(frame) else None

    def parse(self, data: bytes, start: int) -> tuple[pd.DataFrame, np.ndarray]:
        """The events among the lines, and the line of each."""
        events = self._events_only(data, start)
        try:
            body = "\n".join(events.values()).encode()
            frame = self._read(body, 0, self._labels, low_memory=False)
        except (ValueError, pd.errors.ParserWarning):
            frame = pd.DataFrame()
        if len(frame) != len(events):
            odd = (number for number, line in events.items() if line.count('"') % 2)
            raise ValueError(
                f"Line {next(odd, min(events))} opens a quotation that it does not close."
            )
        return frame, np.array(list(events))

    def tidy(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Trim the other columns, and read those that hold numbers in a local spelling."""
        for j in frame.columns.drop(list(self._time.columns)):
            if frame[j].dtype.kind not in "iufb":
                frame[j] = _tidy_column(frame[j], self._decimal)
        return frame

    def _read_iso(self, data: bytes, start: int, texts: set[int]) -> pd.DataFrame | None:
        """pandas is quickest at ISO times, but it also reads "now", and completes "2016-1"."""
        if (shape := self._iso_shape) is None:
            return None
        time = self._time.main
        n_whole = data.translate(_BYTES_ALIKE).count(shape.encode(), start)
        per_row = "\n".join(self._layout.rows[0]).translate(DIGITS_ALIKE).count(shape)
        options = {"dtype": dict.fromkeys(texts, str), "date_format": "ISO8601"}
        frame = self._read(data, start, texts, parse_dates=[time], **options)
        is_whole = frame[time].dtype.kind == "M" and n_whole == per_row * len(frame)
        return frame if is_whole and (frame[time].dt.tz is not None) == ("Z" in shape) else None

    def _read(self, data: bytes, start: int, texts: set[int], **options: Any) -> pd.DataFrame:
        (file := io.BytesIO(data)).seek(start)
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)  # it would drop cells
            warnings.simplefilter("error", pd.errors.DtypeWarning)
            warnings.simplefilter("ignore", FutureWarning)  # of mixed zones, refused later
            return pd.read_csv(
                file,
                header=None,
                names=range(len(self._names)),
                index_col=False,
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                **self._options | {"dtype": dict.fromkeys(texts, str) | self._time_types} | options,
            )

    def _events_only(self, data: bytes, start: int) -> dict[int, str]:
        """The lines by number, without blank ones, comments, repeated headers and notes."""
        sep, width = self._layout.sep, len(self._names)
        time = self._time.date[0] if self._time.split_date else self._time.main
        header = [plain(name) for name in self._layout.names or () if name]
        nodes = {(j, row[j]) for row in self._layout.rows for j in self._labels if row[j:]}
        kept, notes = {}, {}
        for number, line in _records(data, start, sep):
            cells = split(line, sep)
            cell = cells[time] if time < len(cells) else ""
            if is_like_time(cell):
                if len(cells) > width:
                    raise ValueError(
                        f"Line {number} has {len(cells)} cells, and the table has {width} columns."
                    )
                kept[number] = line.rstrip(f"{sep} " if sep != SPACES else None)
            elif cells and not re.match(r"#(?![A-Z/0]+[!?]|N/A)|%|[-=]{3}", cells[0]):
                if [plain(name) for name in cells if name] == header:
                    continue
                notes[number] = line
                is_blank = not cell and cells[1:] and (kept or re.search(r"\w", line))
                if is_blank or _NO_TIME.fullmatch(cell):
                    raise ValueError(f"Line {number} has no time: {line[:60]!r}. Fix or remove it.")
                has_node = any(each in nodes and not each[1].isdigit() for each in enumerate(cells))
                if has_node or len(notes) > _MOST_NOTES:
                    raise _unreadable(*((number, line) if has_node else min(notes.items())))
        if not kept:
            raise ValueError("The file has no events.")
        # Only a line of units under the header, or a few notes under the table, may be passed over.
        for number, line in notes.items():
            if min(kept) < number < max(kept):
                raise _unreadable(number, line)
        if notes:
            warn_of_data(
                f"Line(s) {some(list(notes))} hold no time and were left out, such as "
                f"{next(iter(notes.values()))[:60]!r}."
            )
        return kept


def _iso_shape(rows: list[list[str]], time: TimeParts) -> str | None:
    """What all times start with, digits aside, if they are ISO times in UTC or without a zone."""
    if len(time.columns) > 1:
        return None
    shapes = {"".join(row[time.main : time.main + 1]).translate(DIGITS_ALIKE) for row in rows}
    if len(shapes) > 1:
        shapes = {re.sub(r"\.0+$", "", shape) for shape in shapes}
    shape = shapes.pop()
    is_iso = re.fullmatch(r"0000-00-00[T ]00:00(:00(\.0+)?)?Z?", shape)
    return shape if is_iso and not shapes else None


def _unreadable(number: int, line: str) -> ValueError:
    return ValueError(f"Line {number} has no readable time: {line[:60]!r}. Fix or remove it.")


def _records(data: bytes, start: int, sep: str) -> Iterator[tuple[int, str]]:
    """Each line that is not empty, with its number. A quoted cell may go on over several lines."""
    between = rb" \t" if sep == SPACES else re.escape(sep.encode())
    quoted = rb'(?<![^\n %s])"(?:[^"]++|"")*+"(?=[ \t]*(?:[\n%s]|\Z))' % (between, between)
    number, place = 1, 0
    for record in re.compile(rb'#[^\n]*|(?:[^"\n]++|%s|")++' % quoted).finditer(data, start):
        number += data.count(b"\n", place, record.start())
        place = record.start()
        yield number, record[0].decode().replace("\n", " ")


def _tidy_column(values: pd.Series, decimal: str | None) -> Any:
    distinct = values.dropna().unique().tolist()
    texts = [str(text).strip() for text in distinct]
    numbers = None
    if texts and decimal_marks(texts[:1]) and not any("_" in text for text in texts):
        # What is ambiguous stays text, since the column may never be used.
        with suppress(ValueError):
            numbers = read_numbers(texts, decimal, "")
    if numbers is not None and len(set(numbers)) == len(set(texts)):
        return pd.api.extensions.take(numbers, pd.factorize(values)[0], allow_fill=True)
    if texts == distinct:
        return values
    return pd.Series(texts).array.take(pd.factorize(values)[0], allow_fill=True)
