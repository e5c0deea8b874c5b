"""A few cells of each column of a file, as text, and what they look like."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from .._input.columns import Column
from .._input.headers import Meaning, meaning
from .._input.time_column import Profile, profile
from .dates import read_formatted
from .numbers import decimal_marks, read_numbers
from .spellings import match_date

MOST = 0.6  # of a column's cells; the others may be notes, or faults that reading will point out
_FAULTY = 0.02  # of clocks may be faults, such as 9999 for unknown, which reading will point out
YEAR_LAST = r"[0-3]?\d[0-3]\d(19|20)\d\d"
_MONTH_AND_DAY = r"(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
SHORT_DATE = rf"\d\d?{_MONTH_AND_DAY}|([0-2]?\d|3[01])(0[1-9]|[12]\d|3[01])\d\d"
SHORT_DATE += r"|(19|20)\d\d(0[1-9]|1[0-2])"  # or a year and a month
_PACKED_TIME = rf"(19|20)\d\d{_MONTH_AND_DAY}(([01]\d|2[0-3])([0-5]\d([0-5]\d(\.\d+)?)?)?)?"
HOURLY = rf"(19|20)\d\d{_MONTH_AND_DAY}([01]\d|2[0-3])"
_PACKED_CLOCK = re.compile(r"([01]\d|2[0-4])[0-5]\d(([0-5]\d|60)(\d{3}|\.\d+)?)?")
_N_TRIED = 20  # cells, against date_format

Rows = Sequence[Sequence[str]]


def pad_clocks(cells: Sequence[str]) -> list[str]:
    """Clocks written as digits, with the leading zeros that they lost as numbers."""
    wholes = [cell.partition(".")[0] for cell in cells]
    numbers = [whole for whole in wholes if whole.isdecimal()]
    longest = max(map(len, numbers), default=0)
    n_large = sum(int(whole) > 2400 for whole in numbers)
    has_seconds = longest > 4 or wholes != list(cells) or n_large > _FAULTY * len(numbers)
    width = 9 if longest > 6 else 6 if has_seconds else 4
    return ["0" * (width - len(whole)) + cell for whole, cell in zip(wholes, cells, strict=True)]


class Sample:
    """`rows` open the table, and `later` ones are spread over the rest of it.

    A file without a header has empty names.
    """

    def __init__(self, names: list[str], rows: Rows, later: Rows, date_format: str | None) -> None:
        self.names, self.n_rows, self.date_format = names, len(rows), date_format
        self.meanings, self._rows = list(map(meaning, names)), [*rows, *later]
        self.cells, self._later = (
            [[row[j] for row in part if j < len(row) and row[j]] for j in range(len(names))]
            for part in (rows, later)
        )

    def holds(self, j: int, pattern: str) -> bool:
        cells = self.cells[j] if j < len(self.cells) else []
        return sum(map(bool, map(re.compile(pattern).fullmatch, cells))) > MOST * self.n_rows

    def holds_only(self, j: int, pattern: str) -> bool:
        """For digits, where one number that does not match shows the column to be plain numbers."""
        return self.holds(j, pattern) and all(map(re.compile(pattern).fullmatch, self._numbers(j)))

    def _numbers(self, j: int) -> list[str]:
        return [cell for cell in self.cells[j] + self._later[j] if cell[0].isdigit()]

    def holds_packed_clocks(self, j: int) -> bool:
        if not self.holds(j, r"\d{1,9}(\.\d+)?"):
            return False
        clocks = pad_clocks(self._numbers(j))
        return sum(not _PACKED_CLOCK.fullmatch(each) for each in clocks) <= _FAULTY * len(clocks)

    def pairs(self, j: int, k: int) -> list[tuple[str, str]]:
        """The cells of two columns, in the rows that have both."""
        return [
            (row[j], row[k]) for row in self._rows if max(j, k) < len(row) and row[j] and row[k]
        ]

    def has_only(self, j: int, pattern: str) -> bool:
        """However many cells are blank, as long as some are not."""
        cells = self.cells[j] + self._later[j]
        return bool(cells) and all(map(re.compile(pattern).fullmatch, cells))

    def holds_dates(self, j: int) -> bool:
        """With or without a time of day."""
        is_called = self.meanings[j] is Meaning.DATE
        if is_called and self.holds_only(j, SHORT_DATE):
            # Five digits are a spreadsheet's count of days, unless a clock of digits follows.
            return self.holds(j, r"\d{6}") or self.holds_packed_clocks(j + 1)
        if is_called and self.holds_only(j, YEAR_LAST):
            return True
        if not any(self.names) and self._precedes_clock(j):
            return True
        if not any(self.names) and self.holds_only(j, rf"\d\d{_MONTH_AND_DAY}"):
            return self._holds_six_digit_clocks(j + 1)
        if self.holds_only(j, _PACKED_TIME):
            return self.meanings[j] is not Meaning.LABEL
        dates = [cell for cell in self.cells[j] if match_date(cell) and not decimal_marks([cell])]
        return len(dates) > MOST * self.n_rows

    def _precedes_clock(self, j: int) -> bool:
        """Digits that could be a date, beside what could hardly be anything but its clock."""
        if self.holds(j + 1, r"\d\d?:\d\d.*"):
            return self.holds_only(j, f"{YEAR_LAST}|(?=\\d{{6}})({SHORT_DATE})")
        return self._holds_six_digit_clocks(j + 1) and self.holds_only(j, YEAR_LAST)

    def _holds_six_digit_clocks(self, j: int) -> bool:
        return self.holds_only(j, r"\d{6}") and self.holds_packed_clocks(j)

    def holds_days(self, j: int) -> bool:
        """Dates with no time of day, or with the midnight that a spreadsheet adds."""
        return self.holds_dates(j) and not any(map(_has_time_of_day, self.cells[j]))

    def profile(self, j: int) -> Profile:
        if self.holds_dates(j) or self._fits_format(j):
            is_constant = self.n_rows > 1 and len({*self.cells[j], *self._later[j]}) == 1
            has_clock = not self.holds_days(j)
            return Profile(
                self.meanings[j], True, dates=True, clock=has_clock, constant=is_constant
            )
        cells = self.cells[j]
        marks = decimal_marks(cells)
        numbers = read_numbers(cells, marks[0], "") if cells and marks else None
        return profile(self.names[j], np.array(cells, dtype=object) if numbers is None else numbers)

    def _fits_format(self, j: int) -> bool:
        if self.date_format is not None and self.cells[j]:
            with suppress(ValueError):
                read_formatted(Column(self.cells[j][:_N_TRIED], ""), self.date_format)
                return True
        return False


def _has_time_of_day(cell: str) -> bool:
    if re.fullmatch(HOURLY, cell):
        return True
    if not (match := match_date(cell)) or not match["hour"]:
        return False
    midnight = 12 if (match["half"] or "").lower() == "a" else 0
    later = any(int(match[field] or 0) for field in ("minute", "second"))
    return later or int(match["hour"]) != midnight or bool(match["zone"])
