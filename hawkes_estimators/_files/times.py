"""From the cells that make up the time to numbers or datetimes."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.text import check_not_cut, parse_text
from .dates import SET_FORMAT, match_date, read_dates, read_formatted
from .numbers import decimal_marks, read_numbers
from .sample import pad_clocks
from .time_parts import TimeParts

_N_DIGITS_OF_UNIX = 9  # shorter numbers vary too much in length to show that one is cut


def read_time(
    frame: pd.DataFrame,
    parts: TimeParts,
    blank: Column,
    *,
    decimal: str | None,
    dayfirst: bool | None,
    date_format: str | None,
    ends_midway: bool,
) -> Any:
    """`blank` words the messages. `ends_midway` if the file stops in the time, with no line end."""
    values = frame[parts.main]
    is_typed = values.dtype.kind in "Mm" or (values.dtype.kind in "iuf" and parts.is_number)
    if len(parts.columns) == 1 and is_typed:
        _check_present(blank, values.isna().to_numpy())
        if (
            ends_midway
            and values.dtype.kind in "iuf"
            and (values.iloc[:-1] >= 10**_N_DIGITS_OF_UNIX).all()
        ):
            check_not_cut(replace(blank, values=values.to_numpy().astype(np.int64)), anywhere=True)
        return values
    if len(parts.columns) == 1:
        column = replace(blank, values=_texts(values, blank))
    else:
        column, date_format = _join(frame, parts, blank, date_format)
    first = column.values[0].strip()
    if parts.is_number and (decimal_marks([first]) or not match_date(first)):
        return _read_numbers(replace(column, values=_each(column.values, str.strip)), decimal)
    stamps = read_dates(column, dayfirst, date_format)
    check_not_cut(column, anywhere=ends_midway)
    return stamps


def _check_present(column: Column, missing: np.ndarray) -> None:
    if missing.any():
        column.refuse(int(np.argmax(missing)), "no time", "Fix or remove it.")


def _texts(values: pd.Series, blank: Column) -> np.ndarray:
    cells = np.asarray(values, dtype=object)
    if pd.api.types.infer_dtype(cells, skipna=False) == "string":
        return cells
    _check_present(blank, pd.isna(cells))
    if np.ndim(cells[0]):
        blank.refuse(
            0, "a list in one cell", "Load the table with pandas, and pass it to to_events."
        )
    return np.asarray(values.astype(str), dtype=object)


def _each(texts: np.ndarray, change: Callable[[str], str]) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    return np.array([change(text.strip()) for text in distinct], dtype=object)[codes]


def _whole(text: str) -> str:
    return re.sub(r"\.0*$", "", text)


def _seconds(text: str) -> str:
    whole, _, fraction = text.replace(",", ".").partition(".")
    return f"{whole:0>2}.{fraction}".rstrip(".")


def _day(text: str) -> str:
    """A date without the midnight that a spreadsheet adds, and with the zero that it drops."""
    if (match := match_date(text)) and match["hour"] and match.end("c") < match.start("hour"):
        return text[: match.end("c")]
    return text.zfill(6) if re.fullmatch(r"\d{5}", text) else text


def _join(
    frame: pd.DataFrame, parts: TimeParts, blank: Column, date_format: str | None
) -> tuple[Column, str | None]:
    """The date and the clock as one text, and the format that describes it."""
    date, clock = ([_texts(frame[j], blank) for j in each] for each in (parts.date, parts.clock))
    if parts.split_date:
        year, month, day = (_each(each, lambda text: _whole(text).zfill(2)) for each in date)
        texts = year + "-" + month + "-" + day
        date_format = "%y-%m-%d" if len(year[0]) == 2 else None
    else:
        texts = _each(date[0], _day)
        for more in date[1:]:
            texts = texts + " " + _each(more, str)
    if not clock:
        return replace(blank, values=texts), date_format

    if parts.split_clock:
        clocks = _each(clock[0], lambda text: _whole(text).zfill(2)) + ":"
        clocks += _each(clock[1], lambda text: _whole(text).zfill(2)) if clock[1:] else "00"
        if clock[3:]:
            clocks += ":" + _each(clock[2], lambda text: _whole(text).zfill(2))
            clocks += "." + _each(clock[3], lambda text: _whole(text).zfill(3))
        elif clock[2:]:
            clocks += ":" + _each(clock[2], _seconds)
    else:
        clocks = _each(clock[0], str)
        if re.fullmatch(r"\d+|\d{3,}\.\d+", clocks[0]) or re.fullmatch(
            r"\d{3,}\.\d+", max(clocks, key=len)
        ):
            clocks = np.array(pad_clocks(clocks), dtype=object)
        if clock[1:]:
            clocks += _each(clock[1], lambda text: f".{text:0>3}" if text.isdigit() else f" {text}")
    if date_format is not None and re.match("%[HI]", date_format):  # it describes the clock alone
        stamps = read_formatted(replace(blank, values=clocks), date_format)
        clocks, date_format = np.asarray(stamps.strftime("%H:%M:%S.%f"), dtype=object), None
    between = re.search(r"%[dmyYbBj]([^%]*)%[HI]", date_format or "")
    return replace(blank, values=texts + (between[1] if between else " ") + clocks), date_format


def _read_numbers(column: Column, decimal: str | None) -> Any:
    texts = column.values
    _check_present(column, texts == "")
    if (numbers := read_numbers(texts, decimal, column.title)) is not None:
        return numbers
    if decimal_marks(texts[:1]):
        position = next((n for n, text in enumerate(texts) if not decimal_marks([text])), None)
        if position is None:
            raise ValueError(
                f"{column.title} mixes decimal points and commas, or does not match decimal=."
            )
        column.refuse(position, f"the unreadable time {texts[position][:80]!r}")
    if clock := re.fullmatch(r"\d+:\d\d(:\d\d)?(?:([.,])\d+)?( ?[AaPp][Mm])?", texts[0]):
        spelling = f"%{'I' if clock[3] else 'H'}:%M" if clock[1] or not clock[2] else "%M"
        spelling += ":%S" * bool(clock[1] or clock[2]) + (f"{clock[2]}%f" if clock[2] else "")
        spelling += re.sub(r"\w+", "%p", clock[3] or "")
        column.refuse(
            0,
            f"{texts[0]!r}, a time of day without a date, or a duration",
            f"Add a column of dates or, if all lie within one day, set date_format={spelling!r}.",
        )
    if re.fullmatch(r"-?\d+ days?\b.*|-?P.*", texts[0]):
        return parse_text(column)
    column.refuse(
        0,
        f"the unreadable time {texts[0][:80]!r}",
        f"Choose another time_col=, or {SET_FORMAT}",
    )
