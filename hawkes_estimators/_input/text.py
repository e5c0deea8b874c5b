"""Times written as text. Only spellings with a single meaning are read."""

import re
from contextlib import suppress
from datetime import timezone
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._support.typing import Bools
from .columns import SHEET_ERROR, Column

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTH_NAME = rf"(?:{'|'.join(MONTHS)})[a-z]*"
DIGITS_ALIKE = str.maketrans("123456789", "0" * 9)  # what is left of a text is its shape
_N_COMPARED = 300  # rows above the last, which show how a whole time is written
_LONGEST_SHOWN = 80  # characters of a cell
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf(inity)?|nan)", re.IGNORECASE)
# A clock that ends in one digit has been cut short, though pandas would read it.
_DATE = re.compile(r"\d{4}([-/.])\d\d?\1\d\d?([T ](?!(\d\d:)*\d$)\d.*)?|\d{8}T\d.*")
_OFFSET = re.compile(r".*\d[T ]\d.*(Z|[-+]\d\d(:?\d\d)?)")
_DURATION = re.compile(r"-?\d+ days?,?( \+?\d+:\d\d:\d\d(\.\d+)?)?|-?P(\d+D)?T[\d.HMS]+")

_CAUSES = [
    (
        r"\d\d?[-/.]\d\d?[-/.]\d{2,4}\b.*",
        "Such dates are ambiguous: the day or the month may come first. Convert the column with "
        "pandas.to_datetime(column, format=...).",
    ),
    (
        r"[-+]?[\d.]*\d(,\d+)+(\.\d+)?([eE][-+]?\d+)?",
        "Its comma is ambiguous: a decimal comma or a thousands separator. Read the file with "
        "decimal=',' or thousands=','.",
    ),
    (
        r"[-+]?\d{1,3}([ '\u2019\xa0\u202f.]\d{3})+([.,]\d+)?",
        "Its digits are grouped. Read the file with thousands=... and decimal=...",
    ),
    (
        r"\d+:\d\d(:\d\d)?([.,]\d+)?( ?[AaPp][Mm])?",
        "It is ambiguous: a time of day without a date, or a duration. Add the date, or convert "
        "the column with pandas.to_timedelta.",
    ),
    (
        r"(?is)(.*\W)?(time|node|trial|sequence)(\W.*)?",
        "It looks like a header. Skip any title lines above the header with skiprows=..., and "
        "drop repeated headers.",
    ),
    (r"(?s).*[;\t|].*", "It holds a separator. Read the file with sep=..."),
    (SHEET_ERROR, "It is a spreadsheet error. Fix or drop those rows."),
    (
        rf"(?i)(.*[^a-z])?{MONTH_NAME}[-. /]+\d.*",
        "Month names are not read. Convert the column with pandas.to_datetime(column, format=...).",
    ),
    (r"#.*", "It looks like a comment. Read the file with comment='#'."),
    (
        r"\S*\d +\S+( +\S+)?",
        r"Remove any unit; if spaces separate the columns, read the file with sep=r'\s+'. Convert "
        "other dates with pandas.to_datetime(column, format=...).",
    ),
]


def parse_text(column: Column) -> Any:
    """Numbers, datetimes or time deltas from text that has no missing values."""
    text = [value.strip() for value in column.values.tolist()]
    if _NUMBER.fullmatch(text[0]):
        _require(column, _matches(_NUMBER, text))
        with suppress(ValueError, OverflowError):
            return np.array(text, dtype=object).astype(np.int64)
        return np.array(text, dtype=object).astype(np.float64)
    if _DURATION.fullmatch(text[0]):
        _require(column, _matches(_DURATION, text))
        deltas = pd.to_timedelta(text, errors="coerce")
        _require(column, ~deltas.isna())
        return deltas.to_numpy()

    text = [value.removesuffix(" UTC") + "Z" if value.endswith(" UTC") else value for value in text]
    _require(column, _matches(_DATE, text))
    check_not_cut(column)
    aware = check_zones(column, have_offsets(text))
    stamps = pd.to_datetime(text, format="ISO8601", utc=aware, errors="coerce")
    _require(column, ~stamps.isna())
    if not aware:
        return stamps.to_numpy()
    # Offsets may change with the season; the earliest one stands for the zone.
    return stamps.tz_convert(timezone(pd.Timestamp(text[stamps.argmin()]).utcoffset()))


def check_zones(column: Column, aware: Bools) -> bool:
    """Whether the times carry a zone, which all or none must."""
    if (aware != aware[0]).any():
        column.refuse(
            int(np.argmax(aware != aware[0])),
            "times both with and without a time zone",
            "Give all of them a zone, or none.",
        )
    return bool(aware[0])


def have_offsets(text: list[str]) -> Bools:
    return _matches(_OFFSET, text)


def check_not_cut(column: Column, *, anywhere: bool = False) -> None:
    """Refuse a last time that stops inside a field, or `anywhere`, when those above it go on."""
    *above, last = (str(value).strip() for value in column.values[-_N_COMPARED:])
    shape = last.translate(DIGITS_ALIKE)
    shapes = {text.translate(DIGITS_ALIKE) for text in above}
    if not above or not all(each.startswith(shape) for each in shapes):
        return
    rests = {each.removeprefix(shape) for each in shapes}
    if re.search(r":00[.,]0+$", shape) or any(re.fullmatch(r"|[.,]0+", rest) for rest in rests):
        return  # fractions of a second vary in length
    # A day of one digit is whole in "2021-3-4", but not where other fields are padded.
    is_padded = any(re.search(r"\D0\d", text) for text in above)
    if anywhere or (is_padded and all(rest[0] == "0" for rest in rests)):
        column.refuse(
            len(column.values) - 1, f"the time {last!r}, which is cut short", "Fix or remove it."
        )


def _matches(pattern: re.Pattern[str], text: list[str]) -> Bools:
    return np.fromiter(map(bool, map(pattern.fullmatch, text)), bool, len(text))


def _require(column: Column, readable: Bools) -> None:
    if not readable.all():
        _explain(column, int(np.argmin(readable)))


def _explain(column: Column, position: int) -> NoReturn:
    value = str(column.values[position]).strip()[:_LONGEST_SHOWN]
    advice = (
        "Times are numbers, datetimes, time deltas or ISO 8601 text such as 2021-03-04T12:00:00, "
        "all of one kind."
    )
    if column.in_table:
        advice += (
            " Convert other dates with pandas.to_datetime(column, format=...), remove title and "
            "footer lines, or choose another column with time_col if the columns are swapped."
        )
    # A title pushes the real header a few rows down, where it explains more than the title does.
    nearby = [
        str(other).strip()[:_LONGEST_SHOWN] for other in column.values[position : position + 5]
    ]
    for candidate in nearby if position == 0 else [value]:
        causes = [cause for pattern, cause in _CAUSES if re.fullmatch(pattern, candidate)]
        if causes and (candidate == value or "header" in causes[0]):
            advice = causes[0].replace("It looks", f"{candidate!r} looks")
            if "header" in advice:
                break
    column.refuse(position, f"the unreadable time {value!r}", advice)
