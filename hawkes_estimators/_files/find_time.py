"""Choose the time of a file, among its columns and the times that several make up together."""

import re
from collections import defaultdict
from itertools import pairwise

from .._input.columns import some
from .._input.headers import Meaning, plain
from .._input.time_column import Profile, choose_time
from .._support.warn import warn_of_data
from .sample import Sample
from .time_parts import TimeParts, find_joined_times, with_half_of_day

_LONGEST_DAY = 86_400_000  # in milliseconds; larger numbers are no times of day


def find_time(sample: Sample, time_col: str | int | None) -> TimeParts:
    joined = {parts.main: parts for parts in find_joined_times(sample)}
    main = _locate(sample.names, time_col)
    if main is None:
        candidates, joined = _candidates(sample, joined)
        main = _choose(sample, candidates)
    if main in joined:
        return with_half_of_day(sample, joined[main])
    is_number = sample.date_format is None and not sample.holds_dates(main)
    if is_number and time_col is None:
        _warn_if_within_days(sample, main)
    return with_half_of_day(sample, TimeParts((main,), is_number=is_number))


def _warn_if_within_days(sample: Sample, time: int) -> None:
    """Numbers that start afresh with each date are only a part of the time."""
    for j in range(len(sample.names)):
        if j == time or not sample.holds_days(j):
            continue
        by_day = defaultdict(list)
        for day, cell in sample.pairs(j, time):
            if re.fullmatch(r"\d+(\.\d*)?", cell):
                by_day[day].append(float(cell))
        spans = sorted((min(each), max(each)) for each in by_day.values())
        overlaps = sum(earlier[1] > later[0] for earlier, later in pairwise(spans))
        if spans and spans[-1][1] <= _LONGEST_DAY and overlaps > (len(spans) - 1) / 2:
            name, date = sample.names[time] or time, sample.names[j] or j
            warn_of_data(
                f"The time column {name!r} starts afresh with each date in column {date!r}, but is "
                "no clock, so it was read as plain numbers. If those count from midnight, add them "
                "to the dates. If each date is a separate recording, name that column as the "
                f"model's sequence_col, and read with time_col={name!r}."
            )
            return


def _locate(names: list[str], time_col: str | int | None) -> int | None:
    if isinstance(time_col, int):
        found = [time_col % len(names)] if -len(names) <= time_col < len(names) else []
    else:
        found = [j for j, name in enumerate(names) if name == time_col]
        wanted = plain(time_col or "time")
        found = found or [j for j, name in enumerate(names) if plain(name) == wanted]
    if len(found) > 1:
        raise ValueError(
            f"Several columns are called {names[found[0]]!r}. Choose one by its position: "
            f"{' or '.join(f'time_col={j}' for j in found)}."
        )
    if found or time_col is None or (time_col == "time" and not any(names)):
        return found[0] if found else None
    columns = some(names, 25) if any(names) else f"without a header they are 0 to {len(names) - 1}"
    raise ValueError(f"time_col={time_col!r} is none of the columns: {columns}.")


def _candidates(
    sample: Sample, joined: dict[int, TimeParts]
) -> tuple[dict[int, Profile], dict[int, TimeParts]]:
    """A joined time stands for its parts, unless those were derived from a whole time."""
    names = sample.names
    profiles = {j: sample.profile(j) for j in range(len(names))}
    has_whole = any(
        (each.clock and each.meaning is not Meaning.OTHER_TIME)
        or (each.possible and each.meaning is Meaning.TIME and j not in joined)
        for j, each in profiles.items()
    )
    if has_whole:
        joined = {
            j: each for j, each in joined.items() if not (each.split_date or each.split_clock)
        }
    for main, parts in joined.items():
        for j in set(parts.columns) - set(joined):
            profiles.pop(j, None)
        is_other = any(sample.meanings[j] is Meaning.OTHER_TIME for j in parts.columns)
        named = Meaning.OTHER_TIME if is_other else Meaning.TIME_OF
        profiles[main] = Profile(named, True, dates=True, clock=bool(parts.clock))
    if not names[0] and any(names) and len(names) > 2 and 0 in profiles and profiles[0].serial:
        del profiles[0]  # a saved row index
    return profiles, joined


def _choose(sample: Sample, candidates: dict[int, Profile]) -> int:
    time, rivals = choose_time(candidates, sample.n_rows, time_first=False)

    def option(j: int) -> str:
        return f"time_col={sample.names[j] or j!r} (such as {sample.cells[j][0][:30]})"

    if time is not None:
        if rivals:
            warn_of_data(
                f"Several columns may hold the time, and the file was read with {option(time)}. "
                f"Set that, or another: {some(rivals, 8, option)}."
            )
        return time
    if len(sample.names) == 1:
        return 0
    if rivals:
        raise ValueError(
            f"Nothing settles which column holds the time. Choose it: {some(rivals, 8, option)}."
        )
    filled = [j for j in candidates if sample.cells[j]]
    filled.sort(key=lambda j: not candidates[j].possible)
    raise ValueError(
        "No column is named as a time or looks like one. If the file lists events, choose their "
        f"time: {some(filled, 8, option)}."
    )
