"""Dates in any order that the column itself settles."""

import datetime as dt
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.text import parse_text

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTH_NAME = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?(Z?)")
_FIELD = rf"(?:\d{{1,4}}(?:st|nd|rd|th)?|{MONTH_NAME})"
_DATE = re.compile(
    r"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"({_FIELD}[-./, ]+{_FIELD}[-./, ]+\d{{1,4}})\.?(?:(?:,? +(?:at )?|T)(.*))?"
)
_CLOCK = re.compile(r"(?i)(\d\d?)([:.]\d\d(?:[:.]\d\d)?)([.,]\d+)? ?(?:([ap])\.?m\.?)? ?(.*)")
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}


def is_date(text: str) -> bool:
    return bool(_DATE.fullmatch(text))


def is_plain_iso(text: str) -> bool:
    return bool((match := _ISO.fullmatch(text)) and not match[4])


def read_dates(column: Column, dayfirst: bool | None, date_format: str | None) -> Any:
    """`column` holds trimmed text."""
    texts = column.values
    if date_format is not None:
        stamps = pd.to_datetime(texts, format=date_format, errors="coerce", utc="%z" in date_format)
        if stamps.hasnans:
            position = int(np.argmax(stamps.isna()))
            column.refuse(position, f"{texts[position]!r}, which does not match date_format")
        return stamps
    matches = list(map(_DATE.fullmatch, texts))
    if None in matches:
        position = matches.index(None)
        column.refuse(
            position, f"the unreadable time {texts[position]!r}", "Fix it, or set date_format=."
        )
    codes, days = pd.factorize(np.array([match[1] for match in matches if match], dtype=object))
    days = np.array(_settle(days.tolist(), dayfirst, column.title), dtype=object)[codes]
    codes, clocks = pd.factorize(
        np.array([match[2] or "" for match in matches if match], dtype=object)
    )
    texts = days + np.array(list(map(_as_iso_clock, clocks)), dtype=object)[codes]
    stamps = read_iso(pd.Series(texts))
    return parse_text(replace(column, values=texts)) if stamps is None else stamps


def read_iso(texts: pd.Series) -> pd.Series | None:
    """The quick way, for ISO times that are all in UTC or all without a zone; otherwise None."""
    if not (isinstance(texts.iloc[0], str) and (first := _ISO.fullmatch(texts.iloc[0]))):
        return None
    if not texts.str.fullmatch(rf"\d{{4}}-\d\d-\d\d[T \d:.]*{first[4]}").all():
        return None
    bare = texts.str.slice(0, -1) if first[4] else texts
    stamps = pd.to_datetime(bare, format="ISO8601", errors="coerce", cache=False)
    return None if stamps.hasnans else stamps.dt.tz_localize("UTC") if first[4] else stamps


def _as_iso_clock(text: str) -> str:
    if not (match := _CLOCK.fullmatch(text)):
        return f"T{text}" if text else ""
    digits, rest, fraction, half, zone = match.groups("")
    hour = int(digits) % 12 + 12 * (half.lower() == "p") if half else int(digits)
    zone = re.sub(r"^(UTC|GMT)(?=[-+])", "", zone)
    zone = "Z" if zone in ("UTC", "GMT") else zone
    return f"T{hour:02}{rest.replace('.', ':')}{fraction.replace(',', '.')}{zone}"


def _settle(days: list[str], dayfirst: bool | None, title: str) -> list[str]:
    """Each as an ISO date, under the one order that makes a date of them all."""
    fields = [re.findall(rf"(?i)\d+|{MONTH_NAME}", day) for day in days]
    readings = {
        name: [_as_iso_date(each, order) for each in fields] for name, order in _ORDERS.items()
    }
    valid = {name: dates for name, dates in readings.items() if all(dates)}
    if "year first" in valid and len(valid) > 1:
        # With two-digit years, the year is whichever end changes less.
        firsts, lasts = ({each[place] for each in fields} for place in (0, 2))
        is_year = len(firsts) < len(lasts) and dayfirst is None
        valid = {name: dates for name, dates in valid.items() if (name == "year first") == is_year}
    if (
        dayfirst is not None
        and fields[0][0].isdigit()
        and fields[0][1].isdigit()
        and len(fields[0][0]) < 4
    ):
        wanted = "day first" if dayfirst else "month first"
        readings = {wanted: readings[wanted]}
        valid = {name: dates for name, dates in readings.items() if all(dates)}
    if not valid:
        name, dates = max(readings.items(), key=lambda item: sum(map(bool, item[1])))
        raise ValueError(
            f"{title} has {days[dates.index('')]!r}, which is no date with the {name}. Fix it, or "
            "set dayfirst= or date_format=."
        )
    first, *others = valid.values()
    if differing := [
        day for other in others for day, a, b in zip(days, first, other, strict=True) if a != b
    ]:
        raise ValueError(
            f"{title} has ambiguous dates such as {differing[0]!r}: no row settles whether the day "
            "or the month comes first. Set dayfirst=True or dayfirst=False."
        )
    return first


def _as_iso_date(fields: list[str], order: tuple[int, int, int]) -> str:
    """Empty if it is no date in this order."""
    year, month, day = (fields[place] for place in order)
    try:
        if len(year) not in (2, 4) or len(day) > 2:
            return ""
        full_year = int(year) if len(year) == 4 else 1969 + (int(year) + 31) % 100
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
        return dt.date(full_year, number, int(day)).isoformat()
    except ValueError:
        return ""
