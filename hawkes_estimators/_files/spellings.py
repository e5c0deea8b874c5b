"""The ways to write a date and a clock, and their fields as numbers.

A column has few shapes, such as "00/00/0000 00:00", however many rows it has. So each shape is
matched once, and its digits are then read from all of its rows together.
"""

import re
from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._input.columns import Column
from .._input.text import DIGITS_ALIKE, MONTH_NAME, MONTHS

NAMED = 0  # the width of a field that is a month's name
AM, PM = 1, 2
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_FIELD = rf"\d{{1,4}}|{MONTH_NAME}"
_BETWEEN = r"(?:st|nd|rd|th)?[-./, ]+"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d+))?)?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
)
_PACKED_CLOCK = (  # "half" stays empty; every spelling has the same groups
    r"(?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d)(?:[.,]?(?P<fraction>\d+))?)?(?P<half>)"
)
_ZONE = r" ?(?P<zone>(?:Z|UTC|GMT)?(?:(?P<sign>[-+])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?)"
_DATE = rf"{_WEEKDAY}(?P<a>{_FIELD}){_BETWEEN}(?P<b>{_FIELD}){_BETWEEN}(?P<c>\d{{1,4}})\.?"
_PACKED_DATE = r"(?P<a>\d{4}|\d\d)(?P<b>\d\d)(?P<c>\d\d)"
_THEN = r"(?:,? +(?:at )?|[-TD_]|(?<! \d\d)(?<! \d):)"  # the 15 of "Jun 14 15:16:01" is no year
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
_NUMBERS = ("a", "b", "c", "hour", "minute", "second", "fraction", "hours", "minutes")
_N_DECIMALS = 9

Fields = dict[str, np.ndarray]


def match_date(text: str) -> re.Match[str] | None:
    return next(filter(None, (each.fullmatch(text) for each in _SPELLINGS)), None)


def read_fields(column: Column) -> Fields:
    """One array for each field, which is 0 where a row lacks it.

    The date is "a", "b" and "c" as written, each with a width such as "a width". The clock is
    "hour", "minute", "second", a "fraction" in nanoseconds, and the "half" of the day. The zone is
    "hours" and "minutes" from UTC, with a "sign" that is 0 if there is no zone.
    """
    digits, starts, shapes = _shapes(column.values)
    fields = {name: np.zeros(len(starts), np.int32) for name in _NUMBERS}
    for name in ("a width", "b width", "c width", "sign", "half"):
        fields[name] = np.zeros(len(starts), np.int8)
    for shape, rows in shapes:
        if not (match := match_date(shape.strip())):
            refuse_unreadable(column, int(np.arange(len(starts))[rows][0]))
        firsts = starts[rows] + (len(shape) - len(shape.lstrip()))
        for name in filter(match.group, _NUMBERS):
            if match[name].isalpha():
                fields[name][rows] = MONTHS.index(match[name][:3].lower()) + 1
                continue
            number, places = np.zeros(len(firsts), np.int32), range(*match.span(name))[:_N_DECIMALS]
            for place in places:
                number *= 10
                number += digits[place:][firsts]
            if name == "fraction":
                number *= 10 ** (_N_DECIMALS - len(places))
            elif name in ("a", "b", "c"):
                fields[f"{name} width"][rows] = len(places)
            fields[name][rows] = number
        fields["sign"][rows] = 0 if not match["zone"] else -1 if match["sign"] == "-" else 1
        fields["half"][rows] = {"a": AM, "p": PM}.get((match["half"] or "").lower(), 0)
    return fields


def advise_format(text: str) -> str:
    """The example is the commonest spelling that needs a format, so it can often be pasted."""
    if re.fullmatch(r"\d{4} \d{1,3} \d\d?:.*", text):
        return "set date_format='%Y %j' for a year and the number of a day in it."
    code, seconds = (":%S", ":05") if text.count(":") > 1 else ("", "")
    return f"give its spelling, as date_format='%b %d %H:%M{code}' does for 'Jun 9 14:30{seconds}'."


def refuse_unreadable(column: Column, position: int) -> NoReturn:
    text = column.values[position].strip()[:80]
    column.refuse(position, f"the unreadable time {text!r}", f"Fix it, or {advise_format(text)}")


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
