"""Find the separator, the header and the first event among a file's opening lines."""

import csv
import re
import statistics
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

from .._input.headers import Meaning, meaning, plain
from .._input.roles import NAMES
from .._input.text import DIGITS_ALIKE, MONTH_NAME
from .spellings import match_date

SPACES = r"\s+"
N_SAMPLED = 300
_REACH = 10_000  # bytes in which to look for a whole line
_LONGEST_CODE = 5  # digits of a number that may name a column, such as a postal code
_SEPARATORS = ("\t", ";", "|", ",", SPACES)
_LIKE_TIME = re.compile(
    rf"(?i)[=\"'\s\[]*([-+\u2212]?[.,]?\d.*|(\w+,? )?{MONTH_NAME}[-. /]+\d.*"
    r"|(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? \d.*)"
)
_ROLES = {name for names in NAMES.values() for name in names}


class Layout(NamedTuple):
    sep: str
    names: list[str] | None
    first: int  # the line of the first event, from 0
    rows: list[list[str]]  # the sampled events


def split(line: str, sep: str) -> list[str]:
    """A line's cells, trimmed, without the empty ones at its end."""
    if sep == SPACES:
        line, sep = re.sub(r"[ \t]+", " ", line.strip()), " "
    cells = line.split(sep)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=sep, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_like_time(cell: str) -> bool:
    return bool(_LIKE_TIME.fullmatch(cell))


def spread_rows(data: bytes, start: int, layout: Layout) -> list[list[str]]:
    """Whole rows from all over the table, which begins at `start`."""
    line, width = re.compile(rb"\n([^\n#]+)\n"), _usual_width(layout.rows)
    step = max((len(data) - start) // N_SAMPLED, 1)
    found = (line.search(data, place, place + _REACH) for place in range(start, len(data), step))
    rows = (split(text.decode(), layout.sep) for text in {match[1] for match in found if match})
    return [row for row in rows if len(row) == width]


def find_layout(lines: list[str], sep: str | None, time_col: object) -> Layout:
    if lines and (declared := re.fullmatch(r'(?i)"?sep=(.)"?[,;\t ]*', lines[0].strip(" "))):
        lines, sep = ["", *lines[1:]], sep or declared[1]
    known = _ROLES | ({plain(time_col)} if isinstance(time_col, str) else set())
    text, candidates = "".join(lines), [sep] if sep else _SEPARATORS
    # Separators that never occur all give the same single column, so one stands for them.
    alike = [each for each in candidates if each != SPACES and each not in text][1:]
    tried = (_try(lines, each, known) for each in candidates if each not in alike)
    layouts = [layout for layout in tried if layout]
    if not layouts:
        if any(line.strip() for line in lines[2:]) or any(re.search(r"\d", line) for line in lines):
            raise ValueError(
                f"No column of times was found in the first {len(lines)} lines. Set sep=, or "
                "skiprows= if the table starts later."
            )
        raise ValueError("The file has no events.")

    def merit(layout: Layout) -> tuple[bool, ...]:
        names, width = layout.names or [], _usual_width(layout.rows)
        return (
            len(names) > 1 and bool(known & set(map(plain, names))) and len(names) >= width - 1,
            len(names) == width == 1 and plain(names[0]) in known,
            len(names) == width > 1,
            width > 1 and (layout.sep != SPACES or not _is_one_date(" ".join(layout.rows[0]))),
        )

    return _align_header(max(layouts, key=merit))


def _is_one_date(line: str) -> bool:
    """Three plain numbers are three columns, though they could spell a date."""
    return bool(re.search(r"(?i)[a-z:]", line) and match_date(line))


def _align_header(layout: Layout) -> Layout:
    """Give the header a name for each cell of the rows."""
    names, rows = layout.names, layout.rows
    if names is None:
        return layout
    width = int(statistics.median(map(len, rows)))
    if width == len(names) + 1 and all(row[0] == str(n) for n, row in enumerate(rows, 1)):
        names = ["", *names]  # as R writes its row names
    elif width > len(names) and layout.sep == SPACES:
        # One name stands over a date and its clock, which a space has split.
        for j in range(width - 1):
            pair = " ".join(rows[-1][j : j + 2])
            if len(names) < width and re.search(r" \d\d?:", pair) and match_date(pair):
                names = [*names[:j], "", *names[j:]]
    if width > len(names):
        raise ValueError(
            f"The header has {len(names)} cell(s) and the rows have {width}, as when unquoted "
            "decimal commas meet commas between cells. Save the file with another separator, or "
            "set sep=."
        )
    return layout._replace(names=names)


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _is_faulty_event(cells: list[str], below: list[str], timed: list[int]) -> bool:
    """A header may have numbers for names, but not first, and not long ones like those below."""
    numbers = [j for j in timed if j < min(len(cells), len(below)) and is_like_time(cells[j])]
    if len(cells) <= timed[-1] or len(numbers) < len(timed) / 2:
        return False
    shapes = [[row[j].translate(DIGITS_ALIKE) for row in (cells, below)] for j in numbers]
    is_alike = any(own == other and len(own) > _LONGEST_CODE for own, other in shapes)
    return numbers[0] == timed[0] or is_alike


def _count_meanings(cells: list[str]) -> int:
    return sum(meaning(cell) is not Meaning.UNKNOWN for cell in cells if not is_like_time(cell))


def _best_header(above: list[list[str]], width: int) -> int:
    """The last line, unless it holds units or a fault, and the one before it says more."""
    last = len(above) - 1
    if last > 0 and len(above[-2]) == width and not any(map(is_like_time, above[-2])):
        is_faulty = any(map(is_like_time, above[-1])) and not _count_meanings(above[-1])
        return last - (is_faulty or _count_meanings(above[-2]) > _count_meanings(above[-1]))
    return last


def _may_be_header(cells: list[str], sep: str, last_timed: int, width: int) -> bool:
    """Whether the line above the first event names the columns, or is a title or a comment."""
    if sep == SPACES and cells[0] in ("#", "%"):
        return len(cells) == width + 1 and not any(map(is_like_time, cells))
    names_time = any(meaning(cell) is Meaning.TIME for cell in cells)
    return len(cells) >= width - 1 and (names_time or len(cells) > last_timed)


def _try(lines: list[str], sep: str, known: set[str]) -> Layout | None:
    rows = {n: cells for n, line in enumerate(lines) if (cells := split(line, sep))}
    events = [cells for cells in rows.values() if any(map(is_like_time, cells))]
    if not events:
        return None
    late = events[len(events) // 2 :]
    timed = [
        j
        for j in range(_usual_width(late))
        if sum(j < len(cells) and is_like_time(cells[j]) for cells in late) > 0.6 * len(late)
    ]
    if not timed:
        return None

    def is_event(cells: list[str]) -> bool:
        return len(cells) > timed[0] and all(
            is_like_time(cells[j]) for j in timed if j < len(cells) and cells[j]
        )

    numbers, table = list(rows), list(rows.values())
    flags = list(map(is_event, table))
    named = [
        place
        for place, cells in enumerate(table)
        if not flags[place] and known & set(map(plain, cells)) and len(cells) > timed[-1] - 1
    ]
    # A note can look like an event, but several in a row hardly can.
    start = next((k for k in range(len(flags)) if all(flags[k : k + 3]) and flags[k]), len(flags))
    if named := [place for place in named if place < start]:
        header = max(
            named,
            key=lambda place: (
                len(known & set(map(plain, table[place]))),
                len(table[place]) == _usual_width(late),
                place,
            ),
        )
    elif True not in flags:
        return None
    else:
        start = start if start < len(flags) and not any(flags[:start][-2:]) else flags.index(True)
        # A first event with a word for one of its numbers is no header.
        while start and _is_faulty_event(table[start - 1], table[start], timed):
            start -= 1
        header = _best_header(table[:start], _usual_width(late))
        if header < 0 or not _may_be_header(table[header], sep, timed[-1], _usual_width(late)):
            return Layout(sep, None, numbers[start], [rows[n] for n in numbers[start:]])
    names = table[header]
    if sep == SPACES and names[0] in ("#", "%") and len(names) != _usual_width(late):
        names = names[1:]
    below = [rows[n] for n in numbers[header + 1 :] if any(map(is_like_time, rows[n]))]
    return (
        Layout(sep, [names[0].removeprefix("#").strip(), *names[1:]], numbers[header] + 1, below)
        if below
        else None
    )
