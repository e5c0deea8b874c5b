"""Steps that are equal on a calendar but not in seconds: local days, and months."""

from typing import NamedTuple

import numpy as np

from .._support.typing import Floats, Ints

DAY = 86_400
MEAN_MONTH = 2_629_746  # seconds, over the 400 years in which the calendar repeats
CLOCK_CHANGES = (1800, 3600)  # seconds by which daylight saving moves a clock


class Calendar(NamedTuple):
    """Counts every day as 24 hours, and perhaps every month as equally long.

    Times are in seconds since an origin at which a step starts.
    """

    zoned: bool  # whether clocks can change
    first_month: int = 0  # since January 1970: the month whose length the origin's step has
    month: float = 0.0  # the seconds that a month counts as; 0 leaves months as they are

    def even(self, times: Floats) -> Floats:
        if self.zoned:
            # This needs no rules of the zone, which times with a bare UTC offset do not carry.
            days = np.rint(times / DAY) * DAY
            times = np.where(np.isin(np.abs(times - days), CLOCK_CHANGES), days, times)
        if not self.month:
            return times
        months = np.floor(times / MEAN_MONTH).astype(np.int64)  # at most one out
        months += times >= self._start(months + 1)
        months -= times < self._start(months)
        start, end = self._start(months), self._start(months + 1)
        return (months + (times - start) / (end - start)) * self.month

    def uneven(self, times: Floats) -> Floats:
        """Give the months their lengths back. Days are left at 24 hours."""
        if not self.month:
            return times
        exact = np.round(times / self.month, 10)  # so that a whole month stays whole
        months = np.floor(exact).astype(np.int64)
        start, end = self._start(months), self._start(months + 1)
        return start + (exact - months) * (end - start)

    def _start(self, months: Ints) -> Floats:
        first = np.datetime64(self.first_month, "M")
        return ((first + months).astype("M8[s]") - first.astype("M8[s]")).astype(np.float64)


def find_calendar(
    times: Floats, origin: np.datetime64, zoned: bool, step: float | None = None
) -> tuple[Calendar, float] | None:
    """The calendar on which all times are whole steps from the local `origin`, and that step.

    Without a `step` it is the longest that fits, where a month has its mean length.
    """
    by_day = Calendar(zoned)
    if (by_day.even(times[:100]) % DAY).any() or (by_day.even(times) % DAY).any():
        return None
    times = np.unique(times)
    # From one month's last day to the next's is as long as the later month.
    for day in (origin + np.timedelta64(1, "D"), origin):
        by_month = Calendar(zoned, int(day.astype("M8[M]").astype(np.int64)), 1.0)
        months = by_month.even(times)
        if (months % 1).any() or not months.any():
            continue
        longest = int(np.gcd.reduce(months.astype(np.int64)))
        length = step or longest * MEAN_MONTH
        count = round(length / MEAN_MONTH)
        if count and longest % count == 0 and 28 * DAY <= length / count <= 31 * DAY:
            return by_month._replace(month=length / count), length
    length = step or float(np.gcd.reduce(by_day.even(times).astype(np.int64)))
    return (by_day, length) if length and length % DAY == 0 else None
