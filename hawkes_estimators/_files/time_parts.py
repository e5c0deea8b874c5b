"""Which columns of a file make up the time: one, or a date and a clock, whole or in parts."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .._input.columns import Column, some
from .._input.headers import Meaning, meaning, plain, words
from .._input.text import MONTH_NAME
from .._input.time_column import Profile, choose_time, profile
from .._support.warn import warn_of_data
from .dates import match_date, read_formatted
from .numbers import decimal_marks, read_numbers

_CLOCK = (
    r"(?i)([01]?\d|2[0-4])(:\d\d(:\d\d([.,:]\d+)?)?|h\d\d|\.\d\d\.\d\d([.,]\d+)?| ?[ap]m).{0,10}"
)
_DOTTED_CLOCK = r"([01]?\d|2[0-4])\.[0-5]\d"
_CLOCK_SUFFIX = r"(?i)[ap]\.?m\.?|[-+]\d\d:?[03]0|UTC|GMT|Z"
_MONTH_AND_DAY = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
_PACKED_DATE = rf"(19|20)\d\d{_MONTH_AND_DAY}"
_PACKED_TIME = rf"{_PACKED_DATE}(([01]\d|2[0-3])[0-5]\d([0-5]\d(\.\d+)?)?)?"
_PACKED_CLOCK = r"([01]\d|2[0-4])[0-5]\d(([0-5]\d|60)(\d{3}|\.\d+)?)?"
_FEWEST_CLOCKS = 10  # distinct numbers; fewer can all pass for clocks by chance
_PARTS = {  # what each may be called, and what it may hold
    "year": (r"i?year|yr|yy(yy)?|y", r"(1[89]|20)\d\d"),
    "month": (r"i?month|mon?|mm|m", rf"(?i)0?[1-9]|1[0-2]|{MONTH_NAME}"),
    "day": (r"i?day|dy|dd?|da|date", r"0?[1-9]|[12]\d|3[01]"),
    "hour": (r"hour|hr|hh?|ho", r"[01]?\d|2[0-4]"),
    "minute": (r"minute|min?|mn|mm|m", r"[0-5]?\d"),
    "second": (r"seconds?|secs?|ss?|sc|se", r"([0-5]?\d|60)?([.,]\d*)?"),
    "millisecond": (r"milliseconds?|msec|ms", r"\d{1,3}"),
}


class TimeParts(NamedTuple):
    """Positions of columns."""

    date: tuple[int, ...]  # the whole time or the date; or the year, the month and the day
    clock: tuple[int, ...] = ()  # a clock, with AM or a zone after it; or its parts from the hour
    split_date: bool = False
    split_clock: bool = False
    is_number: bool = False

    @property
    def columns(self) -> tuple[int, ...]:
        return self.date + self.clock

    @property
    def main(self) -> int:
        """The column whose place the time takes."""
        return self.clock[0] if self.clock else self.date[-1]


class Sample:
    """The first cells of each column, as text. A file without a header has empty names."""

    def __init__(
        self, names: list[str], rows: Sequence[Sequence[str]], date_format: str | None
    ) -> None:
        self.names, self.n_rows, self.date_format = names, len(rows), date_format
        self.cells = [
            [row[j] for row in rows if j < len(row) and row[j]] for j in range(len(names))
        ]
        self.meanings = list(map(meaning, names))

    def holds(self, j: int, pattern: str) -> bool:
        """Whether a column's cells match, but for a few, which reading them will point out."""
        cells = self.cells[j] if 0 <= j < len(self.cells) else []
        return sum(map(bool, map(re.compile(pattern).fullmatch, cells))) > 0.6 * self.n_rows

    def holds_only(self, j: int, pattern: str) -> bool:
        """For digits, where one that does not match shows the column to be something else."""
        return self.holds(j, pattern) and all(
            re.fullmatch(pattern, c) for c in self.cells[j] if c[0].isdigit()
        )

    def holds_dates(self, j: int) -> bool:
        if self.meanings[j] is Meaning.DATE and self.holds_only(j, r"\d{6}|\d{5}(?<=[0-3]\d\d\d)"):
            return (
                self.holds(j, r"\d{6}") or self.date_format is not None or self._has_clock_beside(j)
            )
        if self.meanings[j] is not Meaning.LABEL and self.holds_only(j, _PACKED_TIME):
            return True
        if decimal_marks(self.cells[j][-1:]):
            return False
        return sum(map(bool, map(match_date, self.cells[j]))) > 0.6 * self.n_rows

    def _has_clock_beside(self, j: int) -> bool:
        return self.holds(j + 1, r"\d{5,6}") and self.holds_packed_clocks(j + 1)

    def holds_packed_clocks(self, j: int) -> bool:
        cells = [cell for cell in self.cells[j] if cell[0].isdigit()]
        return bool(cells) and all(re.fullmatch(_PACKED_CLOCK, cell) for cell in pad_clocks(cells))

    def fits_format(self, j: int) -> bool:
        if self.date_format is not None and self.cells[j]:
            with suppress(ValueError):
                read_formatted(Column(self.cells[j][:20], ""), self.date_format)
                return True
        return False

    def profile(self, j: int) -> Profile:
        cells = self.cells[j]
        if self.holds_dates(j) or self.fits_format(j):
            has_clock = any((match := match_date(cell)) and match["hour"] for cell in cells)
            return Profile(self.meanings[j], True, dates=True, clock=has_clock)
        marks = decimal_marks(cells)
        numbers = read_numbers(cells, marks[0], "") if cells and marks else None
        return profile(self.names[j], np.array(cells, dtype=object) if numbers is None else numbers)


def pad_clocks(cells: Sequence[str]) -> list[str]:
    """Clocks written as digits, with the leading zeros that they lost as numbers."""
    longest = max(len(cell.partition(".")[0]) for cell in cells)
    width = {3: 4, 5: 6, 8: 9}.get(longest, longest)
    return ["0" * (width - len(cell.partition(".")[0])) + cell for cell in cells]


def find_time(sample: Sample, time_col: str | int | None) -> TimeParts:
    names = sample.names
    joined = {parts.main: parts for parts in _joined_times(sample)}
    main = _locate(names, time_col)
    if main is None:
        main = _choose(sample, joined)
    elif (
        time_col is not None
        and main in joined
        and joined[main].split_date
        and not joined[main].clock
    ):
        del joined[main]  # the day of the month alone was asked for
    if main in joined:
        return joined[main]
    return TimeParts((main,), is_number=sample.date_format is None and not sample.holds_dates(main))


def _locate(names: list[str], time_col: str | int | None) -> int | None:
    if isinstance(time_col, int):
        found = [time_col % len(names)] if -len(names) <= time_col < len(names) else []
    else:
        found = [j for j, name in enumerate(names) if name == time_col]
        found = found or [
            j for j, name in enumerate(names) if plain(name) == plain(time_col or "time")
        ]
    if len(found) > 1:
        raise ValueError(
            f"Several columns are called {names[found[0]]!r}. Choose one by its position: "
            f"{' or '.join(f'time_col={j}' for j in found)}."
        )
    if not found and time_col is not None and (any(names) or time_col != "time"):
        columns = (
            some(names, 25)
            if any(names)
            else f"they have no names, and count from 0 to {len(names) - 1}"
        )
        raise ValueError(f"time_col={time_col!r} is none of the columns: {columns}.")
    return found[0] if found else None


def _choose(sample: Sample, joined: dict[int, TimeParts]) -> int:
    names = sample.names
    profiles = {j: sample.profile(j) for j in range(len(names))}
    has_whole = any(
        each.clock or (each.possible and each.meaning is Meaning.TIME and j not in joined)
        for j, each in profiles.items()
    )
    for main, parts in list(joined.items()):
        if has_whole and (parts.split_date or parts.split_clock):
            del joined[main]  # they were derived from the whole time
            continue
        is_other = any(sample.meanings[j] is Meaning.OTHER_TIME for j in parts.columns)
        profiles = {
            j: each
            for j, each in profiles.items()
            if j == main or j not in parts.columns or j in joined
        }
        profiles[main] = Profile(
            Meaning.OTHER_TIME if is_other else Meaning.TIME_OF, True, True, bool(parts.clock)
        )
    profiles = {
        j: each
        for j, each in profiles.items()
        if names[j] or not any(names) or not each.serial or len(names) == 2
    }
    time, rivals = choose_time(profiles, sample.n_rows, time_first=False)

    def option(j: int) -> str:
        return f"time_col={names[j] or j!r} (such as {sample.cells[j][-1][:30]})"

    if time is None and not rivals:
        if len(names) == 1:
            return 0
        numeric = [j for j, each in profiles.items() if each.possible]
        raise ValueError(
            f"No column of the file is named as a time or looks like one: it has {some(names, 10)}. "
            + (
                f"If it lists events, choose their time: {some(numeric, 5, option)}."
                if numeric
                else "Set time_col=, and date_format= for its spelling."
            )
        )
    if time is None:
        raise ValueError(
            f"Nothing settles which column holds the time. Choose it: {some(rivals, 8, option)}."
        )
    if rivals:
        warn_of_data(
            f"Several columns may hold the time, and the file was read with {option(time)}. "
            f"Set that, or another: {some(rivals, 8, option)}."
        )
    return time


def _joined_times(sample: Sample) -> list[TimeParts]:
    """Each clock with its date; and a date in parts, even without a clock."""
    columns, meanings = range(len(sample.names)), sample.meanings
    parts = _named_parts(sample) or _unnamed_parts(sample)
    calendar = tuple(parts[name] for name in ("year", "month", "day") if name in parts)
    split_clock = tuple(parts[name] for name in list(_PARTS)[3:] if name in parts)
    dates = [j for j in columns if _holds_days(sample, j) and j not in calendar]
    clocks = [
        j
        for j in columns
        if j not in split_clock and _holds_clocks(sample, j, dates, len(calendar) == 3)
    ]
    dates = [j for j in dates if j not in clocks]

    def date_of(clock: int) -> TimeParts | None:
        if dates:
            shared = set(words(sample.names[clock]))
            return TimeParts(
                (
                    min(
                        dates,
                        key=lambda j: (
                            -len(shared & set(words(sample.names[j]))),
                            meanings[j] is Meaning.OTHER_TIME,
                            plain(sample.names[j]) != "date",
                            abs(j + 0.5 - clock),
                        ),
                    ),
                )
            )
        if len(calendar) == 3:
            return TimeParts(calendar, split_date=True)
        # A date that is not understood is joined all the same, for date_format to describe.
        named = [
            j for j in columns if plain(sample.names[j]) in ("month", "day", "date") and j != clock
        ]
        is_whole = any(sample.holds_dates(j) for j in named)
        return TimeParts(tuple(named)) if named and not is_whole else None

    found = [
        date._replace(clock=(j, j + 1) if sample.holds_only(j + 1, _CLOCK_SUFFIX) else (j,))
        for j in clocks
        if (date := date_of(j))
    ]
    if (
        not found
        and split_clock
        and (dates or len(calendar) == 3)
        and (date := date_of(split_clock[0]))
    ):
        found.append(date._replace(clock=split_clock, split_clock=True))
    if not found and len(calendar) == 3 and not dates:
        found.append(TimeParts(calendar, split_date=True))
    return found


def _holds_days(sample: Sample, j: int) -> bool:
    """Dates with no time of day, or with the midnight that a spreadsheet adds."""
    if not any(sample.names) and sample.holds_only(j, rf"\d\d{_MONTH_AND_DAY}"):
        return sample.holds_only(j + 1, r"\d{6}") and sample.holds_packed_clocks(j + 1)
    if not sample.holds_dates(j):
        return False
    matches = filter(None, map(match_date, sample.cells[j]))
    return not any(
        (re.search("[1-9]", f"{m['hour']}{m['minute']}{m['second']}") and not m["half"]) or m["zone"]
        for m in matches
    ) and not sample.holds(j, r"(?i).* (?!12:00(:00)? ?am)\d+:.*[ap]m")


def _holds_clocks(sample: Sample, j: int, dates: list[int], has_calendar: bool) -> bool:
    named = sample.meanings[j]
    if named in (Meaning.MEASUREMENT, Meaning.LABEL, Meaning.COUNT):
        return False
    is_called_time = named in (Meaning.TIME, Meaning.TIME_OF, Meaning.OTHER_TIME) or bool(
        re.search(r"clock|hh?mm|hrmn|hms", plain(sample.names[j]))
    )
    if sample.holds(j, _CLOCK):
        return j not in dates or (j - 1 in dates and (is_called_time or not any(sample.names)))
    if not (has_calendar or set(dates) - {j}) or (j in dates and any(sample.names)):
        return False
    if is_called_time and sample.holds_only(j, _DOTTED_CLOCK):
        return len(set(sample.cells[j])) >= _FEWEST_CLOCKS
    if not sample.holds_packed_clocks(j):
        return False
    if sample.holds_only(j, r"\d{6}(\.\d+)?") and (is_called_time or j - 1 in dates):
        return True
    is_packed_date = any(sample.holds(k, r"\d+") for k in dates)
    is_padded = sample.holds_only(j, r"\d{4}") and any(cell[0] == "0" for cell in sample.cells[j])
    return is_called_time and (
        is_packed_date or is_padded or len(set(sample.cells[j])) >= _FEWEST_CLOCKS
    )


def _named_parts(sample: Sample) -> dict[str, int]:
    """By names such as "yr" or "origin_hour". A part of a clock needs the larger ones."""
    found: dict[str, int] = {}
    for part, (name, _) in _PARTS.items():
        larger = list(_PARTS)[list(_PARTS).index(part) - 1]
        if part not in ("year", "hour") and larger not in found:
            continue
        for j, header in enumerate(sample.names):
            called = [word for word in words(header) if word not in ("utc", "gmt", "local")]
            is_free = j not in found.values() and sample.meanings[j] is not Meaning.OTHER_TIME
            fits = rf"(?i)\d{{0,{4 if part == 'year' else 3}}}([.,]\d*)?|{MONTH_NAME}"
            if not (
                is_free and called and re.fullmatch(name, called[-1]) and sample.holds(j, fits)
            ):
                continue
            # One letter, or "ms", may be anything, unless it stands next to the larger part.
            if (
                (len(called[-1]) > 1
                and called[-1] != "ms")
                or part == "year"
                or found.get(larger) == j - 1
            ):
                found[part] = j
                break
    if "day" not in found:
        found = {part: j for part, j in found.items() if part not in ("year", "month")}
    return found


def _unnamed_parts(sample: Sample) -> dict[str, int]:
    """Five or six columns in a row that can only be the year down to the minute or second."""
    patterns = [pattern for _, pattern in _PARTS.values()]
    for first in range(len(sample.names)):
        if all(sample.holds_only(first + k, patterns[k]) for k in range(5)):
            n_parts = 5 + sample.holds_only(first + 5, patterns[5])
            return dict(zip(_PARTS, range(first, first + n_parts), strict=False))
    return {}
