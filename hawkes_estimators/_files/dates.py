"""Dates in any order that the column itself settles."""

import re
from dataclasses import dataclass, field
from datetime import timedelta, timezone
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.text import check_zones, have_offsets
from .spellings import NAMED, PM, Fields, match_date, read_fields, refuse_unreadable

_ORDERS = {"day first": "cba", "month first": "cab", "year first": "abc"}  # year, month, day
_FEWEST_DAYS = 3  # that show a two-digit year to come first, which is the rarer habit
_ENDS_OF_MONTHS = {1, 28, 29, 30, 31}  # in monthly data the day changes even less than the year
_NANO = 10**9
_N_GLANCED = 5000  # rows that show whether a column repeats itself


@dataclass(frozen=True)
class _Distinct(Column):
    """The distinct values of a column, whose messages point into the whole of it."""

    whole: Column = field(kw_only=True)
    codes: np.ndarray = field(kw_only=True)

    def refuse(self, position: int, problem: str, advice: str = "") -> NoReturn:
        self.whole.refuse(int(np.argmax(self.codes == position)), problem, advice)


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
        letters = re.fullmatch(r"%([dmyY])[-/. ]?%[dm][-/. ]?%[dyY]", date_format)
        first = match_date(column.values[0].strip())
        if not (letters and first and first["hour"]):
            return read_formatted(column, date_format)
        order = {"d": "day first", "m": "month first"}.get(letters[1], "year first")
    fields = read_fields(column)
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


def _days(fields: Fields, order: str) -> np.ndarray:
    """NaT where a row is no date in this order."""
    year, month, day = (fields[place] for place in _ORDERS[order])
    year_width, month_width, day_width = (fields[f"{place} width"] for place in _ORDERS[order])
    valid = (year_width == year_width[0]) & (year_width[0] in (2, 4)) & (month_width <= 2)
    valid &= (day_width != NAMED) & (day_width <= 2) & (month >= 1) & (month <= 12) & (day >= 1)
    if not valid.any():
        return np.full(len(year), "NaT", "M8[D]")
    year = np.where(year_width == 2, 1969 + (year + 31) % 100, year)
    months = (year - 1970) * 12 + month - 1
    # Converting each month once is much quicker than converting each row.
    span = np.arange(months.min(), months.max() + 2).astype("M8[M]")
    firsts = span.astype("M8[D]").view(np.int64)
    months -= months.min()
    days = firsts[months] + day - 1
    valid &= days < firsts[months + 1]
    return np.where(valid, days.view("M8[D]"), np.datetime64("NaT", "D"))


def _settle(column: Column, fields: Fields, dayfirst: bool | None, order: str | None) -> np.ndarray:
    """The days, under the one order that makes a date of every row."""
    is_numeric = fields["a width"][0] in (1, 2) and fields["b width"][0] != NAMED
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
        if not is_numeric:
            return next(iter(valid.values()))  # beside a month's name, the year comes last
        valid = _place_the_year(fields, valid)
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
    steps = {name: np.diff(days.view(np.int64)) for name, days in valid.items()}
    ordered = {name for name, each in steps.items() if (each >= 0).all() or (each <= 0).all()}
    return valid if ordered and not ordered & set(kept) else kept


def _add_clocks(column: Column, days: np.ndarray, fields: Fields) -> pd.DatetimeIndex:
    hour, minute, second, half = (fields[name] for name in ("hour", "minute", "second", "half"))
    # Catalogues round 59.996 up to 60.00, and timetables end the day at 24:00.
    wrong = (minute > 59) | (second > 60) | (hour > np.where(half, 12, 23 + (minute + second == 0)))
    wrong |= (fields["hours"] > 23) | (fields["minutes"] > 59)
    if wrong.any():
        refuse_unreadable(column, int(np.argmax(wrong)))
    if half.any():
        hour = np.where(half, hour % 12 + 12 * (half == PM), hour)
    aware = check_zones(column, fields["sign"] != 0)
    offsets = fields["sign"] * (fields["hours"] * 3600 + fields["minutes"] * 60)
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
