"""Dates in any order that the column itself settles.

A column has few shapes, such as "00/00/0000 00:00", however many rows it has. So each shape is
matched once, and its digits are then read from all of its rows together.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import timedelta, timezone
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.text import DIGITS_ALIKE, MONTH_NAME, MONTHS, check_zones, have_offsets

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_FIELD = rf"\d{{1,4}}|{MONTH_NAME}"
_BETWEEN = r"(?:st|nd|rd|th)?[-./, ]+"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
)
_PACKED_CLOCK = (
    r"(?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d)(?:[.,]?(?P<fraction>\d+))?)?(?P<half>)"
)
_ZONE = r" ?(?P<zone>(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?)"
_DATE = rf"{_WEEKDAY}(?P<a>{_FIELD}){_BETWEEN}(?P<b>{_FIELD}){_BETWEEN}(?P<c>\d{{1,4}})\.?"
_PACKED_DATE = r"(?P<a>\d{4}|\d\d)(?P<b>\d\d)(?P<c>\d\d)"
_THEN = r"(?:,? +(?:at )?|[-TD:_])"
_SPELLINGS = [
    re.compile(rf"\[?{pattern}\]?", re.IGNORECASE | re.ASCII)
    for pattern in (
        rf"{_DATE}(?:{_THEN}(?!\d$){_CLOCK}{_ZONE})?",
        rf"{_DATE}{_THEN}{_PACKED_CLOCK}{_ZONE}",
        rf"{_PACKED_DATE}(?:{_THEN}(?=\d\d?:){_CLOCK}{_ZONE})?",
        rf"{_PACKED_DATE}[-T_ ]?{_PACKED_CLOCK}{_ZONE}",
        rf"(?P<a>\d\d?)(?P<b>{MONTH_NAME})(?P<c>\d\d|\d{{4}})(?:{_THEN}{_CLOCK}{_ZONE})?",
        rf"{_WEEKDAY}(?P<a>{MONTH_NAME}) +(?P<b>\d\d?) {_CLOCK}{_ZONE} (?P<c>\d{{4}})",
        rf"(?=\d\d?:){_CLOCK}{_ZONE},? +{_DATE}",
    )
]
_NUMBERS = ("a", "b", "c", "hour", "minute", "second", "hours", "minutes")
SET_FORMAT = "give its spelling, as date_format='%b %d %H:%M' does for 'Jun 9 14:30'."
_NAMED = 0  # the width of a field that is a month's name
_ORDERS = {"day first": "cba", "month first": "cab", "year first": "abc"}  # year, month, day
_FEWEST_DAYS = 3  # that show a two-digit year to come first, which is the rarer habit
_ENDS_OF_MONTHS = {1, 28, 29, 30, 31}
_NANO = 10**9
_N_GLANCED = 5000  # rows that show whether a column repeats itself

Fields = dict[str, np.ndarray]


@dataclass(frozen=True)
class _Distinct(Column):
    """The distinct values of a column, whose messages point into the whole of it."""

    whole: Column = field(kw_only=True)
    codes: np.ndarray = field(kw_only=True)

    def refuse(self, position: int, problem: str, advice: str = "") -> NoReturn:
        self.whole.refuse(int(np.argmax(self.codes == position)), problem, advice)


def match_date(text: str) -> re.Match[str] | None:
    return next(filter(None, (each.fullmatch(text) for each in _SPELLINGS)), None)


def read_dates(column: Column, dayfirst: bool | None, date_format: str | None) -> Any:
    """`column` holds text, with none missing."""
    glance = column.values[:_N_GLANCED]
    if len(set(glance)) > _N_GLANCED / 2:
        return _read_distinct(column, dayfirst, date_format)
    codes, distinct = pd.factorize(column.values)
    stamps = _read_distinct(
        _Distinct(distinct, column.title, whole=column, codes=codes), dayfirst, date_format
    )
    return stamps.take(codes)


def _read_distinct(column: Column, dayfirst: bool | None, date_format: str | None) -> Any:
    order = None
    if date_format is not None:
        # A format of the date alone gives the order, and leaves the clock to be read as it is.
        letters = re.fullmatch(r"%([dmyY])[-/. ]?%([dm])[-/. ]?%([dyY])", date_format)
        first = match_date(column.values[0].strip())
        if (
            letters
            and first
            and first["hour"]
            and not (date_format[2] == "%" and letters[3] == "Y")
        ):
            order = {"d": "day first", "m": "month first"}.get(letters[1], "year first")
        else:
            return read_formatted(column, date_format)
    fields = _read_fields(column)
    days = _settle(column, fields, dayfirst, order)
    return _add_clocks(column, days, fields)


def read_formatted(column: Column, date_format: str) -> pd.DatetimeIndex:
    texts = [text.strip() for text in column.values]
    if re.fullmatch(r"(%[dmyYHMS])+", date_format):  # a spreadsheet drops a leading zero
        width = len(date_format) + 2 * date_format.count("Y")
        is_clock = date_format.startswith("%H")
        texts = [t.zfill(width) if is_clock or len(t) == width - 1 else t for t in texts]
        texts = [text if len(text) == width else "" for text in texts]
    aware = bool(re.search("%[zZ]", date_format))
    if "%" not in date_format:  # "ISO8601" or "mixed"
        aware = check_zones(column, have_offsets(texts))
    try:
        stamps = pd.to_datetime(texts, format=date_format, errors="coerce", utc=aware)
    except (ValueError, re.error) as error:
        raise ValueError(f"date_format={date_format!r} cannot be used: {error}") from None
    # Whatever the format, pandas reads "now" and "today" from the wall clock.
    unread = stamps.isna() | np.array([text.isalpha() for text in texts])
    if date_format == "ISO8601":
        unread |= np.array([not match_date(text) for text in texts])
    if unread.any():
        position = int(np.argmax(unread))
        column.refuse(
            position, f"{column.values[position][:80]!r}, which does not match date_format"
        )
    return stamps


def _shapes(texts: np.ndarray) -> tuple[np.ndarray, np.ndarray, Iterator[tuple[str, Any]]]:
    """The digits of all texts in a row, where each text starts, and each shape with its rows."""
    joined = "\n".join(texts.tolist()) + "\n"
    if joined.count("\n") > len(texts):
        joined = "\n".join(text.replace("\n", " ") for text in texts) + "\n"
    if not joined.isascii():
        joined = re.sub("[\xa0\u2009\u202f]", " ", joined).encode("ascii", "replace").decode()
    characters = np.frombuffer(joined.encode(), np.uint8)
    starts = np.append(0, np.flatnonzero(characters == ord("\n"))[:-1] + 1)
    shapes = joined.translate(DIGITS_ALIKE)
    first = shapes[: shapes.index("\n") + 1]
    if len(shapes) == len(first) * len(texts) and shapes == first * len(texts):
        return characters - ord("0"), starts, iter([(first[:-1], slice(None))])
    codes, distinct = pd.factorize(np.array(shapes.split("\n")[:-1], dtype=object))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return characters - ord("0"), starts, zip(distinct, groups, strict=True)


def _read_fields(column: Column) -> Fields:
    """The date's fields a, b and c as written, their widths, and the fields of the clock."""
    digits, starts, shapes = _shapes(column.values)
    fields = {name: np.zeros(len(starts), np.int32) for name in (*_NUMBERS, "fraction")}
    fields |= {
        name: np.zeros(len(starts), np.int8)
        for name in ("a width", "b width", "c width", "aware", "half")
    }
    for shape, rows in shapes:
        if not (match := match_date(shape.strip())):
            position = int(np.arange(len(starts))[rows][0])
            _refuse_unreadable(column, position)
        firsts = starts[rows] + (len(shape) - len(shape.lstrip()))
        for name in (*_NUMBERS, "fraction"):
            if not (text := match[name]):
                continue
            if text.isalpha():
                fields[name][rows] = MONTHS.index(text[:3].lower()) + 1
                continue
            number = np.zeros(len(firsts), np.int32)
            for place in range(*match.span(name))[:9]:
                number *= 10
                number += digits[place:][firsts]
            fields[name][rows] = (
                number * 10 ** max(9 - len(text), 0) if name == "fraction" else number
            )
            if name in "abc":
                fields[f"{name} width"][rows] = len(text)
        fields["aware"][rows] = 0 if not match["zone"] else -1 if match["sign"] == "-" else 1
        fields["half"][rows] = {"a": 1, "p": 2}.get((match["half"] or "").lower(), 0)
    return fields


def _refuse_unreadable(column: Column, position: int) -> NoReturn:
    text = column.values[position].strip()[:80]
    column.refuse(position, f"the unreadable time {text!r}", f"Fix it, or {SET_FORMAT}")


def _days(fields: Fields, order: str) -> np.ndarray:
    """NaT where a row is no date in this order."""
    year, month, day = (fields[place] for place in _ORDERS[order])
    year_width, month_width, day_width = (fields[f"{place} width"] for place in _ORDERS[order])
    valid = (year_width == year_width[0]) & (year_width[0] in (2, 4)) & (month_width <= 2)
    valid &= (day_width != _NAMED) & (day_width <= 2) & (month >= 1) & (month <= 12) & (day >= 1)
    if not valid.any():
        return np.full(len(year), "NaT", "M8[D]")
    year = np.where(year_width == 2, 1969 + (year + 31) % 100, year)
    months = (year - 1970) * 12 + month - 1
    # Converting each month once is much quicker than converting each row.
    firsts = (
        np.arange(months.min(), months.max() + 2).astype("M8[M]").astype("M8[D]").view(np.int64)
    )
    months -= months.min()
    days = firsts[months] + day - 1
    return np.where(
        valid & (days < firsts[months + 1]), days.view("M8[D]"), np.datetime64("NaT", "D")
    )


def _settle(column: Column, fields: Fields, dayfirst: bool | None, order: str | None) -> np.ndarray:
    """The days, under the one order that makes a date of every row."""
    is_numeric = fields["a width"][0] in (1, 2) and fields["b width"][0] != _NAMED
    if order is None and dayfirst is not None and is_numeric:
        order = "day first" if dayfirst else "month first"
    readings = {name: _days(fields, name) for name in ([order] if order else _ORDERS)}
    valid = {name: days for name, days in readings.items() if not np.isnat(days).any()}
    if not valid:
        name, days = min(readings.items(), key=lambda item: np.isnat(item[1]).sum())
        position = int(np.argmax(np.isnat(days)))
        column.refuse(
            position,
            f"{column.values[position].strip()!r}, which is no date with the {name}",
            "Fix it, or set dayfirst= or date_format=.",
        )
    if "year first" in valid and len(valid) > 1:
        valid = _place_the_year(fields, valid) if is_numeric else {"": next(iter(valid.values()))}
    first, *others = valid.values()
    if differing := [int(np.argmax(first != other)) for other in others if (first != other).any()]:
        text = column.values[differing[0]].strip()
        match = match_date(text)
        mark = text[match.end("a") : match.start("b")] if match else "/"
        options = {
            "day first": "dayfirst=True",
            "month first": "dayfirst=False",
            "year first": f"date_format='%y{mark}%m{mark}%d'",
        }
        parts = [f"the {name.split()[0]}" for name in valid]
        raise ValueError(
            f"{column.title} has ambiguous dates such as {text!r}: no row settles whether "
            f"{' or '.join(parts)} comes first. Set {' or '.join(map(options.__getitem__, valid))}."
        )
    return first


def _place_the_year(fields: Fields, valid: Fields) -> Fields:
    """A two-digit year is at the end that changes less, unless the order of the rows disagrees."""
    firsts, lasts = (set(np.unique(fields[place]).tolist()) for place in "ac")
    if len(lasts) < len(firsts):
        kept = {name: days for name, days in valid.items() if name != "year first"}
    elif len(firsts) < len(lasts) >= _FEWEST_DAYS and not firsts <= _ENDS_OF_MONTHS:
        kept = {"year first": valid["year first"]}
    else:
        return valid
    ordered = {
        name
        for name, days in valid.items()
        if len({*np.sign(np.diff(days.view(np.int64)))} - {0}) < 2
    }
    return valid if ordered and not ordered & set(kept) else kept


def _add_clocks(column: Column, days: np.ndarray, fields: Fields) -> pd.DatetimeIndex:
    hour, minute, second, half = (fields[name] for name in ("hour", "minute", "second", "half"))
    # Catalogues round 59.996 up to 60.00, and timetables end the day at 24:00.
    wrong = (minute > 59) | (second > 60) | (hour > np.where(half, 12, 23 + (minute + second == 0)))
    wrong |= (fields["hours"] > 23) | (fields["minutes"] > 59)
    if wrong.any():
        _refuse_unreadable(column, int(np.argmax(wrong)))
    if half.any():
        hour = np.where(half, hour % 12 + 12 * (half == 2), hour)
    aware = check_zones(column, fields["aware"] != 0)
    offsets = fields["aware"] * (fields["hours"] * 3600 + fields["minutes"] * 60)
    seconds = days.view(np.int64) * 86400 + (hour * 3600 + minute * 60 + second - offsets)
    # The unit is the one that this version of pandas would give, if the times fit in it.
    is_fine = (fields["fraction"] % 1000).any() or pd.to_datetime(["2000-01-01 00:00"]).unit == "ns"
    unit, per_second = (
        ("ns", _NANO) if is_fine and np.abs(seconds).max() < 2**63 // _NANO else ("us", 10**6)
    )
    ticks = seconds * per_second + fields["fraction"] // (_NANO // per_second)
    stamps = pd.DatetimeIndex(ticks.view(f"M8[{unit}]"))
    if not aware:
        return stamps
    # Offsets may change with the season; the earliest one stands for the zone.
    zone = timezone(timedelta(seconds=int(offsets[ticks.argmin()])))
    return stamps.tz_localize("UTC").tz_convert(zone)
