"""From the cells that make up the time to numbers or datetimes."""

import re
from dataclasses import replace
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.text import check_not_cut, parse_text
from .._support.warn import warn_of_data
from .dates import read_dates
from .join import change_each, check_present, join_parts
from .numbers import decimal_marks, read_numbers
from .spellings import advise_format, match_date
from .time_parts import TimeParts

_NO_YEAR = 1900  # where strptime puts a date without one
_LONG_NUMBER = 10**8  # shorter ones vary too much in length to show that one is cut


class TimeOptions(NamedTuple):
    time_col: str | int | None
    decimal: str | None
    dayfirst: bool | None
    date_format: str | None


def read_time(
    frame: pd.DataFrame, parts: TimeParts, blank: Column, options: TimeOptions, ends_midway: bool
) -> Any:
    """`blank` words the messages. `ends_midway` if the file stops in the time, with no line end."""
    values = frame[parts.main]
    are_numbers = parts.is_number and values.dtype.kind in "iuf"
    if are_numbers or (len(parts.columns) == 1 and values.dtype.kind in "Mm"):
        check_present(blank, values.isna().to_numpy())
        if are_numbers and ends_midway:
            _check_last_number(blank, values)
        return values
    if ends_midway and parts.clock and not parts.split_clock:
        _check_last_clock(blank, frame[parts.date[-1]], values)
    column, date_format = join_parts(frame, parts, blank, options.date_format)
    first = column.values[0].strip()
    if parts.is_number and (decimal_marks([first]) or not match_date(first)):
        texts = change_each(column.values, str)
        return _read_numbers(replace(column, values=texts), options.decimal)
    stamps = read_dates(column, options.dayfirst, date_format)
    check_not_cut(column, anywhere=ends_midway)
    if options.date_format and stamps[0].year == _NO_YEAR:
        _warn_of_new_year(blank, stamps)
    return stamps


def _check_last_number(column: Column, numbers: pd.Series) -> None:
    least, last = numbers.iloc[:-1].min(), numbers.iloc[-1]
    if least > _LONG_NUMBER and last <= numbers.iloc[-2] / 5:  # about a tenth, for a lost digit
        problem = f"the time {last:.15g}, which is cut short"
        column.refuse(len(numbers) - 1, problem, "Fix or remove it.")


def _check_last_clock(column: Column, dates: pd.Series, clocks: pd.Series) -> None:
    """Digits that are cut short would pass for a clock that has lost its leading zeros."""
    if len(clocks) < 2 or dates.iloc[-1] != dates.iloc[-2]:
        return
    last = str(clocks.iloc[-1])
    if last.isdigit() and len(last) < clocks.iloc[:-1].astype(str).str.len().min():
        column.refuse(len(clocks) - 1, f"the clock {last}, which is cut short", "Fix or remove it.")


def _warn_of_new_year(column: Column, stamps: pd.DatetimeIndex) -> None:
    if (np.abs(np.diff(stamps.month)) == 11).any():
        warn_of_data(
            f"{column.title} has no year, and goes between December and January. All its times are "
            f"placed in {_NO_YEAR}, with January first. If a new year began, add the year to the "
            "file."
        )


def _read_numbers(column: Column, decimal: str | None) -> Any:
    texts = column.values
    check_present(column, texts == "")
    if (numbers := read_numbers(texts, decimal, column.title)) is not None:
        return numbers
    if decimal_marks(texts[:1]):
        position = next((n for n, text in enumerate(texts) if not decimal_marks([text])), None)
        if position is None:
            raise ValueError(
                f"{column.title} mixes decimal points and commas, or does not match decimal=."
            )
        column.refuse(position, f"the unreadable time {texts[position][:80]!r}")
    if re.fullmatch(r"-?\d+ days?\b.*|-?P[\dT].*", texts[0]):
        return parse_text(column)
    _refuse_first(column)


def _refuse_first(column: Column) -> NoReturn:
    text = column.values[0][:80]
    if not (clock := re.fullmatch(r"\d+:\d\d(:\d\d)?(?:([.,])\d+)?( ?[AaPp][Mm])?", text)):
        advice = "Set sep= if it is several cells, choose another time_col=, or " + advise_format(
            text
        )
        column.refuse(0, f"the unreadable time {text!r}", advice)
    seconds, mark, half = clock.groups("")
    spelling = "%M:%S" if mark and not seconds else f"%{'I' if half else 'H'}:%M"
    spelling += ":%S" * bool(seconds) + f"{mark}%f" * bool(mark) + re.sub(r"\w+", "%p", half)
    column.refuse(
        0,
        f"{text!r}, a time of day without a date, or a duration",
        f"Add a column of dates or, if all lie within one day, set date_format={spelling!r}.",
    )
