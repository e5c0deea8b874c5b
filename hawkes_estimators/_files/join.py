"""From the cells that make up the time to one text a row."""

import re
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.text import MONTHS
from .dates import read_formatted
from .sample import HOURLY, SHORT_DATE, YEAR_LAST, pad_clocks
from .spellings import match_date
from .time_parts import TimeParts

_DAY_ZERO = np.datetime64("1899-12-30")  # of spreadsheets


def join_parts(
    frame: pd.DataFrame, parts: TimeParts, blank: Column, date_format: str | None
) -> tuple[Column, str | None]:
    """The texts, and their format. `date_format` may describe the date, the clock or both."""
    date, clock = ([_texts(frame[j], blank) for j in own] for own in (parts.date, parts.clock))
    half: np.ndarray | str = ""
    for j in parts.half:
        half = change_each(_texts(frame[j], blank), lambda text: f" {text[:1]}M")
    if not clock and not parts.split_date:
        column = replace(blank, values=date[0] + half if parts.half else date[0])
        is_packed = not (parts.is_number or date_format) and date[0][0].strip().isdigit()
        return _unpack_dates(column) if is_packed else column, date_format

    date_part, clock_part = _split_format(date_format or "")
    if parts.split_date:
        year, month, day = map(change_each, date, (_padded, _month, _padded))
        if max(map(len, set(year))) > 2:  # beside longer years, 79 is the year 79
            year = change_each(year, lambda text: text.zfill(4))
        dates, date_part = year + "-" + month + "-" + day, "%y-%m-%d" * (len(year[0]) == 2)
    elif not date_part and _are_serials(date[0]):
        dates = change_each(date[0], lambda text: str(_DAY_ZERO + int(text)))
    else:
        dates = change_each(date[0], _day if date_part else lambda text: _unpacked(_day(text)))
        for part in date[1:]:
            dates = dates + " " + change_each(part, str)
    if date_part:
        dates = _respelt(replace(blank, values=dates), date_part, "%Y-%m-%d")
    if clock:
        clocks = _join_clock(clock, parts.split_clock) + half
        if clock_part:
            clocks = _respelt(replace(blank, values=clocks), clock_part, "%H:%M:%S.%f%z")
        dates = dates + " " + clocks
    return replace(blank, values=dates), None if date_part or clock_part else date_format


def _split_format(date_format: str) -> tuple[str, str]:
    date, *clock = re.split(r"[ T,:_-]*(?=%[HI])", date_format, maxsplit=1)
    return date if "%" in date else "", "".join(clock)


def _unpack_dates(column: Column) -> Column:
    if all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])", text.strip()) for text in column.values):
        raise ValueError(
            f"{column.title} has ambiguous dates such as {column.values[0]!r}, which may be a year "
            "and a month. Set date_format='%Y%m' or date_format='%y%m%d'."
        )
    return replace(column, values=change_each(column.values, lambda text: _unpacked(_day(text))))


def check_present(column: Column, missing: np.ndarray) -> None:
    if missing.any():
        column.refuse(int(np.argmax(missing)), "no time", "Fix or remove it.")


def change_each(texts: np.ndarray, change: Callable[[str], str]) -> np.ndarray:
    codes, distinct = pd.factorize(texts)
    return np.array([change(text.strip()) for text in distinct], dtype=object)[codes]


def _texts(values: pd.Series, blank: Column) -> np.ndarray:
    cells = np.asarray(values, dtype=object)
    if pd.api.types.infer_dtype(cells, skipna=False) == "string":
        return cells
    check_present(blank, pd.isna(cells))
    if np.ndim(cells[0]):
        blank.refuse(0, "a list in one cell", "Load it with pandas, and pass it to to_events.")
    return np.asarray(values.astype(str), dtype=object)


def _respelt(column: Column, given: str, wanted: str) -> np.ndarray:
    codes, stamps = pd.factorize(read_formatted(column, given))
    texts = stamps.strftime(wanted)
    if "%d" not in wanted and (stamps.day != 1).any():
        # A second of 60 or an offset has carried the clock past midnight, so it stays as written.
        return column.values
    return np.asarray(texts, dtype=object)[codes]


def _padded(text: str, width: int = 2) -> str:
    return re.sub(r"\.0*$", "", _without_exponent(text)).zfill(width)


def _without_exponent(text: str) -> str:
    text = text.replace(",", ".")
    return f"{Decimal(text):f}" if re.fullmatch(r"\d+(\.\d*)?[eE][-+]?\d\d?", text) else text


def _month(text: str) -> str:
    name = text[:3].lower()
    return _padded(str(MONTHS.index(name) + 1) if name in MONTHS else text)


def _are_serials(texts: np.ndarray) -> bool:
    """Whether dates are a spreadsheet's count of days, from 1954 to 2064."""
    distinct = [text.strip() for text in set(texts)]
    are_counts = all(re.fullmatch(r"[2-5]\d{4}", text) for text in distinct)
    return are_counts and not all(re.fullmatch(SHORT_DATE, text) for text in distinct)


def _seconds(text: str) -> str:
    whole, _, fraction = _without_exponent(text).partition(".")
    return f"{whole:0>2}.{fraction}".rstrip(".")


def _day(text: str) -> str:
    """A date without the midnight that a spreadsheet adds, and with the zero that it drops."""
    if text.isdigit():
        return text.zfill(len(text) + len(text) % 2)
    if (match := match_date(text)) and match["hour"] and match.end("c") < match.start("hour"):
        return text[: match.end("c")]
    return text


def _unpacked(text: str) -> str:
    """Eight digits are otherwise read with the year first, and ten as ending in minutes."""
    if re.fullmatch(HOURLY, text):
        return f"{text}00"
    return f"{text[:2]}/{text[2:4]}/{text[4:]}" if re.fullmatch(YEAR_LAST, text) else text


def _join_clock(parts: list[np.ndarray], is_split: bool) -> np.ndarray:
    if not is_split:
        clocks = change_each(parts[0], str)
        if re.fullmatch(r"\d+|\d{3,}\.\d+", max(clocks, key=len)):
            clocks = np.array(pad_clocks(clocks.tolist()), dtype=object)
        for end in parts[1:]:
            clocks += change_each(
                end, lambda text: f".{text:0>3}" if text.isdigit() else f" {text}"
            )
        return clocks
    clocks = change_each(parts[0], _padded) + ":"
    clocks += change_each(parts[1], _padded) if parts[1:] else "00"
    if parts[3:]:
        clocks += ":" + change_each(parts[2], _padded)
        clocks += "." + change_each(parts[3], lambda text: _padded(text, 3))
    elif parts[2:]:
        clocks += ":" + change_each(parts[2], _seconds)
    return clocks
