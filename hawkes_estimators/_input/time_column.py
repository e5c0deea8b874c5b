"""The evidence that a column holds the times: its name, and the look of its first values."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .headers import Meaning, meaning
from .text import MONTH_NAME

N_PROFILED = 300  # rows
_UNIX_SECONDS = 3e8, 2.5e9  # 1979 to 2049
_IN_ORDER = 0.85  # of steps, since time runs back at each new trial or node
_FEWEST_FALLING = 10  # steps; fewer fall together by chance, and files seldom run backwards
_FEWEST_COUNTED = 20  # rows; in fewer, a toy table's times may well be 1, 2, 3
_LIKE_DATE = re.compile(
    rf"(?i)(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}([T ,-].*)?|\d{{8}}T\d.*"
    rf"|(\w+,? )?(\d\d?\w{{0,2}}[-/. ])?{MONTH_NAME}[-/., ]+\d.*)"
)
_NOT_TIMES = (Meaning.LABEL, Meaning.COUNT, Meaning.MEASUREMENT)


class Profile(NamedTuple):
    meaning: Meaning
    possible: bool = False  # numbers, dates, or other text that starts with a digit
    dates: bool = False
    clock: bool = False  # dates with a time of day
    constant: bool = False  # one date throughout, as of the recording
    unix: bool = False
    whole: bool = False
    ordered: bool = False
    varied: bool = False  # most values differ
    dense: bool = False  # whole numbers with no more room than rows, as labels have
    serial: bool = False  # whole numbers that always rise, as ids do
    counter: bool = False  # each is one more than the last

    @property
    def flows(self) -> bool:
        """Whether the numbers advance by irregular steps, as the times of events do."""
        return self.ordered and self.scattered

    @property
    def scattered(self) -> bool:
        """Whether the numbers could be times in no order."""
        return self.varied and not self.dense


class Choice(NamedTuple):
    column: int | None  # None if nothing settles it
    rivals: list[int]  # other columns that may be the time


def profile(name: Any, values: Any) -> Profile:
    named, cells = meaning(name), pd.Series(values[:N_PROFILED]).dropna()
    if cells.dtype.kind == "M":
        has_clock = bool((cells != cells.dt.normalize()).any())
        return Profile(named, True, dates=True, clock=has_clock, constant=_is_constant(values))
    if cells.dtype.kind == "m":
        cells = cells.dt.total_seconds()
    if cells.dtype.kind not in "iuf":
        texts = pd.Series([str(cell)[:100].strip() for cell in cells], dtype=object)
        if sum(map(bool, map(_LIKE_DATE.fullmatch, texts))) > len(texts) / 2:
            has_clock = any(":" in text for text in texts)
            return Profile(named, True, dates=True, clock=has_clock, constant=_is_constant(values))
        cells = pd.to_numeric(texts, errors="coerce").dropna()
        if len(cells) <= len(texts) / 2:
            return Profile(named, sum(text[:1].isdigit() for text in texts) > len(texts) / 2)
    numbers = cells.to_numpy(float)
    numbers = numbers[np.isfinite(numbers)]
    return _profile_numbers(named, numbers) if len(numbers) else Profile(named)


def _is_constant(values: Any) -> bool:
    return len(values) > 1 and len(set(map(str, values[:: 1 + len(values) // N_PROFILED]))) == 1


def _profile_numbers(named: Meaning, numbers: np.ndarray) -> Profile:
    steps, low, high = np.diff(numbers), numbers.min(), numbers.max()
    rises, falls = int((steps > 0).sum()), int((steps < 0).sum())
    ordered = max(rises, falls * (falls >= _FEWEST_FALLING)) > _IN_ORDER * (rises + falls)
    whole = bool((numbers == numbers.round()).all())
    n_distinct = len(np.unique(numbers))
    varied = n_distinct > len(numbers) / 2 and not (whole and n_distinct == 2 < len(numbers))
    counter = whole and len(steps) > 0 and bool((steps == 1).all())
    in_era = any(
        _UNIX_SECONDS[0] < low / scale and high / scale < _UNIX_SECONDS[1]
        for scale in (1, 1e3, 1e6, 1e9)
    )
    return Profile(
        named,
        True,
        unix=in_era and not counter and (ordered or n_distinct > len(numbers) / 2),
        whole=whole,
        ordered=ordered,
        varied=varied,
        dense=whole and bool(high - low < len(numbers)),
        serial=whole and rises == len(steps) > 0,
        counter=counter,
    )


def choose_time(profiles: dict[int, Profile], n_rows: int, *, time_first: bool) -> Choice:
    """Names and dates come before the look of numbers.

    With `time_first`, as in a table given to `fit`, the first place is itself evidence.
    """
    possible = {
        j: each
        for j, each in profiles.items()
        if each.possible and (each.dates or each.meaning not in _NOT_TIMES)
    }
    if possible and (choice := _by_name_or_dates(possible, time_first)):
        return choice
    first, lead = next(iter(profiles.items()))
    # A first column with a name such as "delay" is the time after all, if no other looks like it.
    is_label = lead.meaning is Meaning.LABEL and lead.whole
    has_rival = any(each.unix or each.flows for each in possible.values())
    is_like_time = lead.flows or (time_first and (lead.ordered or lead.varied))
    if is_like_time and not (is_label or has_rival):
        possible = {first: lead} | possible
    if not possible:
        return Choice(None, [])
    if time_first and first in possible:
        return _first_unless_an_id(possible, n_rows)
    is_alone = sum(each.possible for each in profiles.values()) == 1
    return _by_numbers(possible, is_pair=len(profiles) <= 2 and (is_alone or first in possible))


def _by_name_or_dates(columns: dict[int, Profile], time_first: bool) -> Choice | None:
    first, lead = next(iter(columns.items()))
    found = _contenders(columns)
    if not found:
        return None
    bare = [j for j in found if columns[j].meaning is Meaning.TIME]
    if len(bare) == 1 and (first in bare or first not in found):
        return Choice(bare[0], [])
    if first in found:
        # A year beside a week is only a part of the time.
        is_part = lead.meaning is Meaning.UNIT and lead.dense and len(found) > 1 and not time_first
        return Choice(None, found) if is_part else Choice(first, found[1:])
    best = [j for j in found if columns[j].dates] if len(found) > 1 else found
    if len(best) == 1:
        is_passed_over = lead.dates and not lead.constant and lead.meaning is not Meaning.OTHER_TIME
        # In a table for `fit`, fractions under an unknown first name may be times in no order.
        is_passed_over |= (
            time_first and lead.meaning is Meaning.UNKNOWN and lead.scattered and not lead.whole
        )
        return Choice(best[0], [first] if is_passed_over else [])
    return Choice(None, found)


def _contenders(columns: dict[int, Profile]) -> list[int]:
    """The columns whose names or dates give them the best claim, in order."""
    first, lead = next(iter(columns.items()))

    def having(*meanings: Meaning) -> list[int]:
        return [j for j, each in columns.items() if each.meaning in meanings and not each.constant]

    named = having(Meaning.TIME, Meaning.TIME_OF)
    dated = [j for j in having(Meaning.DATE, Meaning.UNIT, Meaning.UNKNOWN) if columns[j].dates]
    is_sure = any(columns[j].dates or columns[j].unix or columns[j].flows for j in named)
    if is_sure or having(Meaning.TIME):
        return sorted({*named, *(j for j in dated if columns[j].clock)})

    found = {*named, *dated, *having(Meaning.DATE)}
    if lead.meaning is Meaning.UNIT and not lead.dates:
        found |= {*having(Meaning.UNIT), *(j for j in having(Meaning.UNKNOWN) if columns[j].unix)}
    # Against such weak claims, numbers in order keep their first place, unless they may be ids.
    may_be_ids = lead.counter or (lead.whole and not lead.unix and bool(dated))
    if (lead.dates and not lead.constant) or (lead.ordered and not may_be_ids):
        return sorted(found | {first}) if found or lead.dates else []
    if found or (lead.scattered and not lead.counter):
        return sorted(found)
    # Last come the date of an update, or one that never changes.
    return [j for j, each in columns.items() if each.dates or each.meaning is Meaning.TIME_OF]


def _first_unless_an_id(columns: dict[int, Profile], n_rows: int) -> Choice:
    (first, lead), *others = columns.items()
    unix = [j for j, each in others if each.unix]
    if lead.counter and len(unix) == 1:
        return Choice(unix[0], [first])
    flowing = [j for j, each in others if each.flows and lead.counter and n_rows >= _FEWEST_COUNTED]
    if lead.whole and not lead.unix and (unix or flowing):
        return Choice(None, [first, *(unix or flowing)])
    return Choice(first, [j for j, _ in others])


def _by_numbers(columns: dict[int, Profile], *, is_pair: bool) -> Choice:
    """`is_pair` if the table is no more than a time and a node, which takes less evidence."""
    first, lead = next(iter(columns.items()))
    fair = [j for j, each in columns.items() if each.ordered or each.scattered]
    fair = [j for j in fair if j == first or is_pair or not columns[j].counter]
    if len(columns) == 1 and (is_pair or (fair and not lead.counter)):
        return Choice(first, [])
    strong = [j for j, each in columns.items() if each.unix or each.flows]
    # Whole numbers that rise may be ids, so they give way to what could hardly be one.
    unlike_ids = [j for j in strong if columns[j].unix or not columns[j].whole]
    if len(unlike_ids) == 1 and columns[unlike_ids[0]].ordered:
        strong = unlike_ids if columns[unlike_ids[0]].unix or unlike_ids == [first] else strong
    if len(strong) == 1:
        best = columns[strong[0]]
        # Ids rise too, so whole numbers must not pass over a column that could be unsorted times.
        unsorted = [j for j in fair if not columns[j].dense and j not in strong]
        if best.unix or not best.serial or not unsorted:
            return Choice(strong[0], [])
    # Sorted labels open many an edge list, which has other labels beside them.
    is_unlike_edges = lead.varied or len(columns) <= 2
    if not strong and fair == [first] and not lead.counter and is_unlike_edges:
        return Choice(first, [])
    return Choice(None, [*strong, *(j for j in fair if j not in strong)] or list(columns))
