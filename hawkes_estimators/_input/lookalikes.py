"""Tables that would pass for event tables, and be misread."""

import numpy as np
import pandas as pd

from .._support.warn import warn_of_data
from .columns import Source, some
from .headers import Meaning, meaning, plain
from .time_column import N_PROFILED

_FEWEST_STEPS = 10  # fewer times can be evenly spaced by chance
_EVEN = 0.9  # of steps, so that a table of counts may lack a few rows
_STEP_TOLERANCE = 0.11  # February is this much shorter than January


def check_not_counts(source: Source, time: int, others: list[int]) -> None:
    """Refuse a table with a row for each step of time, and a column of counts for each node."""
    names = source.names
    if names is None or not isinstance(names[time], str) or source.n_rows <= _FEWEST_STEPS:
        return
    if len(others) < source.n_columns - 1 or meaning(names[others[0]]) is Meaning.LABEL:
        return
    is_calendar = meaning(names[time]) in (Meaning.UNIT, Meaning.DATE)
    if len(others) == 1 and not (is_calendar or meaning(names[others[0]]) is Meaning.COUNT):
        return
    if not all(_are_counts(source.fetch(j)) for j in others):
        return
    times = pd.Series(np.asarray(source.fetch(time)[:N_PROFILED]))
    is_text = times.dtype.kind not in "iufMm"
    if is_text:
        times = pd.to_datetime(times.astype(str), format="ISO8601", errors="coerce", utc=True)
    steps = times.sort_values().diff().iloc[1:]
    step = steps.median() if steps.notna().all() else None
    if (
        step
        and (steps / step).min() > 0
        and (abs(steps / step - 1) < _STEP_TOLERANCE).mean() > _EVEN
    ):
        raise ValueError(
            f"X looks like counts, not events: {source.name(time)} advances by even steps, and "
            f"column(s) {some(others, 3, source.name)} hold whole numbers. Convert it with "
            f"to_events(X.set_index({source.name(time)}), counts=True), and fit that with "
            f"resolution={step.total_seconds() if isinstance(step, pd.Timedelta) else step:.10g}. "
            f"If each row is one event, set node_col={source.name(others[0])}."
        )


def _are_counts(values: np.ndarray) -> bool:
    if values.dtype.kind not in "iuf":
        return False
    values = values[:N_PROFILED]
    return not ((values < 0) | (np.floor(values) < values)).any()


def check_not_in_parts(source: Source, time: int) -> None:
    """A year, or a clock written as digits, is only a part of the time."""
    headers = [plain(name) for name in source.names or ()]
    advice = (
        "Join them in one column with pandas.to_datetime, or read the file with read_events, "
        f"which does so. If the one column is meant, set time_col={source.name(time)}."
    )
    calendar = ("year", "month", "day")
    if set(calendar) <= set(headers) and headers[time] in calendar:
        raise ValueError(f"X has the year, the month and the day in separate columns. {advice}")
    if "date" in headers and headers[time] == "time" and source.fetch(time).dtype.kind in "iu":
        digits = source.fetch(time).astype(np.int64)
        is_clock = (digits % 100 < 60) & (digits // 100 % 100 < 60) & (digits < 240000)
        if digits.max() > 2400 and is_clock.all():
            warn_of_data(
                f"The time column {source.name(time)} looks like a clock written as digits "
                f"({digits.max()}) beside a column of dates, but is read as plain numbers. {advice}"
            )
