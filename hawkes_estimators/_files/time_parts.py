"""Columns that make up one time together: a date and a clock, each whole or in parts."""

import re
from itertools import pairwise, takewhile
from typing import NamedTuple

from .._input.headers import Meaning, plain, words
from .._input.text import MONTH_NAME
from .sample import Sample

_CLOCK = r"(?i)([01]?\d|2[0-4])([:h]\d\d|\.\d\d\.\d\d| ?[ap]m)(?![/-]\d+[/-]).{0,25}"
_DOTTED_CLOCK = r"([01]?\d|2[0-4])\.[0-5]\d"
_HALF_OF_DAY = r"(?i)[ap]\.?m\.?"
_CLOCK_SUFFIX = rf"{_HALF_OF_DAY}|[-+]\d\d:?[03]0|UTC|GMT|Z"
_TWELVE_HOURS = r"(.*[ T])?(0?[1-9]|1[0-2])(:\d\d(:[\d.]+)?)?"
_DAY_OF_YEAR = r"doy|[jy]day|day.?of.?year|julian.?day"
_FEWEST_CLOCKS = 10  # distinct numbers; fewer can all pass for clocks by chance
_PARTS = {  # what each may be called, and what it may hold
    "year": (r"i?year|yr|yy(yy)?|y|jahr|année|año|anno|jaar", r"(1[89]|20)\d\d"),
    "month": (r"i?month|mon?|mm|m|monat|mois|mes|mese|maand", r"0?[1-9]|1[0-2]"),
    "day": (
        r"i?day|dayofmonth|dom|dy|dd?|da|date|tag|jour|d[ií]a|giorno|dag",
        r"0?[1-9]|[12]\d|3[01]",
    ),
    "hour": (r"hour|hr|hh?|ho|stunde|heure|hora|ora|uur", r"[01]?\d|2[0-4]"),
    "minute": (r"minut[eo]|min?|mn|mm|m|minuut", r"[0-5]?\d"),
    "second": (r"second[seo]?|secs?|ss?|sc|se|sekunde|segundo", r"([0-5]?\d|60)?([.,]\d*)?"),
    "millisecond": (r"milliseconds?|msec|ms", r"\d{1,3}"),
}
_CALENDAR, _CLOCK_PARTS = list(_PARTS)[:3], list(_PARTS)[3:]


class TimeParts(NamedTuple):
    """Positions of columns."""

    date: tuple[int, ...]  # the whole time or the date; if split, the year, month and day
    clock: tuple[int, ...] = ()  # the clock, and any AM, zone or milliseconds; if split, its parts
    split_date: bool = False
    split_clock: bool = False
    is_number: bool = False
    half: tuple[int, ...] = ()  # AM or PM, where that does not follow the clock

    @property
    def columns(self) -> tuple[int, ...]:
        return self.date + self.clock + self.half

    @property
    def main(self) -> int:
        """The column whose place the time takes."""
        return self.clock[0] if self.clock else self.date[-1]


def find_joined_times(sample: Sample) -> list[TimeParts]:
    """Each clock with its date; or a date in parts, which needs no clock."""
    columns = range(len(sample.names))
    parts = _named_parts(sample) or _unnamed_parts(sample)
    calendar = tuple(parts[name] for name in _CALENDAR if name in parts)
    split_clock = tuple(parts[name] for name in _CLOCK_PARTS if name in parts)
    days = [j for j in columns if j not in calendar and sample.holds_days(j)]
    clocks = [
        j for j in columns if j not in parts.values() and _is_clock(sample, j, days, calendar)
    ]
    days = [j for j in days if j not in clocks]

    def with_date(clock: tuple[int, ...], *, split: bool = False) -> TimeParts:
        if days:
            return TimeParts((_nearest_date(sample, days, clock[0]),), clock, split_clock=split)
        date = calendar or _day_of_year(sample) or _unread_date(sample, clock[0])
        return TimeParts(date, clock, bool(calendar), split)

    found = [with_date((j, j + 1) if _ends_clock(sample, j + 1) else (j,)) for j in clocks]
    if not found and split_clock and (days or calendar or _day_of_year(sample)):
        found = [with_date(split_clock, split=True)]
    if not found and calendar and not days:
        found = [TimeParts(calendar, split_date=True)]
    return [each for each in found if each.date]


def _nearest_date(sample: Sample, days: list[int], clock: int) -> int:
    """By name, as "end_date" is to "end_time", and then by place."""
    own = set(words(sample.names[clock]))

    def distance(j: int) -> tuple[int, bool, bool, float]:
        return (
            -len(own & set(words(sample.names[j]))),
            sample.meanings[j] is Meaning.OTHER_TIME,
            plain(sample.names[j]) != "date",
            abs(j + 0.5 - clock),
        )

    return min(days, key=distance)


def _day_of_year(sample: Sample) -> tuple[int, ...]:
    """A year and the number of a day in it, for date_format to describe."""
    year = _find_part(sample, "year", None, set())
    days = [j for j, name in enumerate(sample.names) if re.fullmatch(_DAY_OF_YEAR, plain(name))]
    return (year, days[0]) if year is not None and days else ()


def _unread_date(sample: Sample, clock: int) -> tuple[int, ...]:
    """A date that is not understood is joined all the same, for date_format to describe."""
    named = [j for j, name in enumerate(sample.names) if plain(name) in ("month", "day", "date")]
    if not named:  # a log may have "Jun 14" in two cells before its clock
        part = rf"(?i)\d\d?,?|\d{{4}}|{MONTH_NAME}"
        run = list(takewhile(lambda j: sample.holds(j, part), range(clock - 1, -1, -1)))[:3]
        named = run[::-1] if any(sample.holds(j, f"(?i){MONTH_NAME}") for j in run) else []
    return () if clock in named or any(map(sample.holds_dates, named)) else tuple(named)


def _is_clock(sample: Sample, j: int, days: list[int], calendar: tuple[int, ...]) -> bool:
    named, has_header = sample.meanings[j], any(sample.names)
    if named in (Meaning.MEASUREMENT, Meaning.LABEL, Meaning.COUNT):
        return False
    is_called_time = named in (Meaning.TIME, Meaning.TIME_OF, Meaning.OTHER_TIME) or bool(
        re.search(r"clock|hh?mm|hrmn|hms", plain(sample.names[j]))
    )
    if j in days:  # 12.30.05 can be either, and is a clock if it follows a date
        is_unlike = is_called_time or not has_header or sample.holds(j - 1, r".*\d{4}.*")
        return j - 1 in days and is_unlike and named is not Meaning.DATE and sample.holds(j, _CLOCK)
    if sample.holds(j, _CLOCK):
        return not sample.holds_dates(j)
    if not (days or calendar):
        return False
    are_many = len(set(sample.cells[j])) >= _FEWEST_CLOCKS
    if sample.holds_only(j, _DOTTED_CLOCK):
        return is_called_time and are_many
    if not sample.holds_packed_clocks(j):
        return False
    is_padded = sample.holds_only(j, r"\d{4}") and any(cell[0] == "0" for cell in sample.cells[j])
    if is_padded or sample.holds_only(j, r"\d{6}(\.\d+)?"):
        follows = j - 1 in days and (are_many or sample.holds(j - 1, r"\d+"))
        return is_called_time or (follows and not _is_label(sample, j))
    return is_called_time and (are_many or any(sample.holds(day, r"\d+") for day in days))


def _is_label(sample: Sample, j: int) -> bool:
    """Postcodes beside a date can all pass for clocks. But they recur, and so they are few."""
    rows = sample.pairs(j - 1, j)
    if all(cell.endswith("00") for _, cell in rows):  # as whole hours and minutes do too
        return False
    n_distinct, first = len({cell for _, cell in rows}), rows[: sample.n_rows]
    in_order = all(a <= b for a, b in pairwise(first) if a[0] == b[0])
    return n_distinct <= (len(set(rows)) if in_order else len(rows)) / 2


def with_half_of_day(sample: Sample, parts: TimeParts) -> TimeParts:
    """A clock that never passes 12 takes its AM or PM from any column that holds them."""
    if parts.is_number or not sample.holds_only(parts.main, _TWELVE_HOURS):
        return parts
    if not parts.split_clock and (len(parts.clock) > 1 or not sample.holds(parts.main, ".*:.*")):
        return parts
    for j, name in enumerate(sample.names):
        is_called = re.search(r"am.?pm|meridi|half", plain(name))
        if sample.has_only(j, r"(?i)[ap]\.?m?\.?" if is_called else _HALF_OF_DAY):
            return parts._replace(half=(j,))
    return parts


def _ends_clock(sample: Sample, j: int) -> bool:
    if sample.holds_only(j, _CLOCK_SUFFIX):
        return True
    called, held = _PARTS["millisecond"]
    return sample.holds_only(j, held) and bool(
        re.fullmatch(called, plain(sample.names[j])) and sample.holds(j - 1, r"\d\d?:\d\d:\d\d")
    )


def _named_parts(sample: Sample) -> dict[str, int]:
    """By names such as "yr" or "origin_hour". Each part of a clock needs the larger ones."""
    found: dict[str, int] = {}
    for parts in (_CALENDAR, _CLOCK_PARTS):
        larger = found.get("day")
        for part in parts:
            larger = _find_part(sample, part, larger, set(found.values()))
            if larger is None:
                break
            found[part] = larger
        if "day" not in found and parts is _CALENDAR:
            found.clear()
    return found


def _find_part(sample: Sample, part: str, larger: int | None, taken: set[int]) -> int | None:
    short_number = rf"(?i)\d{{0,{4 if part == 'year' else 3}}}([.,]\d*)?(e[-+]?0?\d)?|{MONTH_NAME}"
    for j, name in enumerate(sample.names):
        own = [word for word in words(name) if word not in ("utc", "gmt", "local")]
        if j in taken or not own or sample.meanings[j] in (Meaning.OTHER_TIME, Meaning.MEASUREMENT):
            continue
        is_called = any(re.fullmatch(_PARTS[part][0], each) for each in (own[-1], "".join(own)))
        # One letter may stand for anything, unless it follows the larger part.
        is_clear = len(own[-1]) > 1 or part == "year" or larger == j - 1
        is_part = sample.holds(j, short_number) or sample.has_only(j, short_number)
        if is_called and is_clear and is_part:
            return j
    return None


def _unnamed_parts(sample: Sample) -> dict[str, int]:
    """Five or six columns in a row that can only be the year down to the minute or second."""
    patterns = [pattern for _, pattern in _PARTS.values()]
    for first in range(len(sample.names)):
        if all(sample.holds_only(first + k, patterns[k]) for k in range(5)):
            n_parts = 5 + sample.holds_only(first + 5, patterns[5])
            return dict(zip(_PARTS, range(first, first + n_parts), strict=False))
    return {}
