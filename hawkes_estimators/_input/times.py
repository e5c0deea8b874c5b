"""Times of any type, and the clock that turns them into floats without losing digits."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.checks import check_unitless
from .._support.typing import Floats
from .._support.warn import warn_of_data
from .calendar import CLOCK_CHANGES, Calendar, find_calendar
from .columns import USE_TO_EVENTS, Column, from_pandas, from_polars, is_blank
from .text import check_zones, parse_text

NANO = 10**9
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": NANO}
_UNITS = [("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1)]
_KINDS = {
    "number": "plain numbers",
    "naive": "datetimes without a time zone",
    "aware": "datetimes with a time zone",
    "timedelta": "time deltas",
}


class Ticks(NamedTuple):
    """Finite times as the user counts them. `values` may be the caller's memory."""

    kind: str  # a key of _KINDS
    values: np.ndarray
    per_second: int = 1
    zone: dt.tzinfo | None = None


@dataclass(frozen=True)
class Clock:
    """Internal time is the user's time minus `origin`; in seconds unless that is a number."""

    kind: str | None = None  # None takes each input as it comes
    origin: int | float = 0  # nanoseconds, for datetimes and time deltas
    zone: str | None = None  # IANA name, where there is one
    utc_offset: int = 0  # seconds, at the origin
    calendar: Calendar | None = None  # for dates that are fitted in steps of days or months

    @classmethod
    def starting_at(cls, ticks: Ticks) -> "Clock":
        first = ticks.values.min()
        if ticks.kind == "number":
            return cls("number", float(first) if first.dtype.kind == "f" else int(first))
        origin = int(first) * (NANO // ticks.per_second)
        if ticks.zone is None:
            return cls(ticks.kind, origin)
        local = pd.Timestamp(np.datetime64(origin // NANO, "s"), tz="UTC").tz_convert(ticks.zone)
        name = getattr(ticks.zone, "key", None) or getattr(ticks.zone, "zone", None)
        return cls("aware", origin, name, int(local.utcoffset().total_seconds()))

    @classmethod
    def at(cls, time: Any, name: str) -> "Clock":
        return cls.starting_at(read_times(Column(_flatten(time, name)[0], name, in_table=False)))

    def by_calendar(self, times: Floats, step: float | None = None) -> tuple["Clock", float] | None:
        """If these times are whole days or months apart: a clock on which such steps are equal.

        The length of a step comes with it, and is found unless it is given.
        """
        if self.kind not in ("naive", "aware") or self.calendar:
            return None
        found = find_calendar(times, self._local_origin, self.kind == "aware", step)
        return found and (replace(self, calendar=found[0]), found[1])

    @property
    def _local_origin(self) -> np.datetime64:
        return np.datetime64(int(self.origin) // NANO + self.utc_offset, "s")

    def elapsed(self, ticks: Ticks, title: str) -> Floats:
        if self.kind not in (None, ticks.kind):
            raise ValueError(
                f"{title} holds {_KINDS[ticks.kind]}, but the times of the events are "
                f"{_KINDS[str(self.kind)]}, such as {self.show(0.0)}. Use the same kind for both."
            )
        if ticks.kind == "number":
            return _subtract(ticks.values, self.origin)
        # Seconds and nanoseconds apart: an instant gets the same float at every resolution.
        seconds, rest = np.divmod(ticks.values, ticks.per_second)
        origin_seconds, origin_rest = divmod(int(self.origin), NANO)
        rest *= NANO // ticks.per_second
        rest -= origin_rest
        seconds -= origin_seconds
        seconds -= rest < 0
        rest %= NANO
        times = rest / NANO
        times += seconds
        return self.calendar.even(times) if self.calendar else times

    def convert(self, values: Any, name: str) -> Floats:
        flat, shape = _flatten(values, name)
        if not len(flat):
            return np.zeros(shape)
        ticks = read_times(Column(flat, name, in_table=False))
        if self.kind == "timedelta" and ticks.kind == "number":
            # By way of nanoseconds, so that a bound equal to an event gets the event's float.
            nanoseconds = np.rint(ticks.values.astype(np.float64) * NANO)
            if np.abs(nanoseconds).max() >= 2.0**63:
                raise ValueError(f"{name} is too large for a number of seconds; give a time delta.")
            ticks = Ticks("timedelta", nanoseconds.astype(np.int64), NANO)
        return self.elapsed(ticks, name).reshape(shape)

    def duration(self, value: Any, name: str) -> float:
        check_unitless(name, value)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if isinstance(value, dt.timedelta | np.timedelta64):
            if self.kind == "number":
                raise ValueError(
                    f"{name} is a time delta, but the times of the events are plain numbers of "
                    "unknown unit. Give a number in that unit."
                )
            return float(Clock().convert(value, name))
        if isinstance(value, bool) or not isinstance(value, Real) or np.isnan(float(value)):
            also = "" if self.kind == "number" else " or a time delta"
            raise ValueError(f"{name} must be a number{also}; got {value!r}.")
        return float(value)

    def phase(self, period: float) -> float:
        origin = Fraction(self.origin)
        if self.calendar and self.calendar.month:
            months = int(self._local_origin.astype("M8[M]").astype(np.int64))
            origin = months * Fraction(self.calendar.month)
        elif self.kind not in (None, "number"):
            origin = origin / NANO + self.utc_offset
        return float(origin % Fraction(period)) % period  # rounding may reach the period itself

    def since_zero(self, period: float) -> float:
        """The origin, as far as it tells how exact times are and where in a period they fall."""
        is_float = self.kind == "number" and isinstance(self.origin, float)
        return float(self.origin) if is_float else self.phase(period)

    def restore(self, times: Floats) -> Any:
        """Internal times as the user's: an ndarray, or a DatetimeIndex when they have a zone."""
        if self.kind in (None, "number"):
            if isinstance(self.origin, int) and 2**53 <= abs(self.origin) < 2**63:
                return np.rint(times).astype(np.int64) + self.origin  # finer than a float
            return times + float(self.origin)
        times = self.calendar.uneven(times) if self.calendar else times
        # Fitted times are not rounded to their resolution, which would create ties.
        reach = abs(self.origin) / NANO + np.abs(times).max(initial=0.0)
        unit = next((u for u in ("ns", "us", "ms") if reach * _PER_SECOND[u] < 9.2e18), "s")
        per_second, whole = _PER_SECOND[unit], np.floor(times)
        ticks = whole.astype(np.int64) * per_second + int(self.origin) // (NANO // per_second)
        ticks += np.rint((times - whole) * per_second).astype(np.int64)
        stamps = ticks.view(f"{'m' if self.kind == 'timedelta' else 'M'}8[{unit}]")
        if self.kind != "aware":
            return stamps
        zone = self.zone or dt.timezone(dt.timedelta(seconds=self.utc_offset))
        zoned = pd.DatetimeIndex(stamps, tz="UTC").tz_convert(zone)
        if not self.calendar:
            return zoned
        # Days start at the origin's time of day, also after the clocks have changed.
        change = (zoned.tz_localize(None) - stamps).total_seconds().to_numpy() - self.utc_offset
        change = np.where(np.isin(np.abs(change), CLOCK_CHANGES), change, 0).astype("m8[s]")
        moved = zoned - change
        return moved.where(moved.tz_localize(None) == zoned.tz_localize(None) - change, zoned)

    def show_duration(self, length: float) -> str:
        if self.kind in (None, "number"):
            return f"{length:.4g} unit{'s' * bool(length != 1)} of time"
        name, size = next((unit for unit in _UNITS if length >= unit[1]), _UNITS[-1])
        count = f"{length / size:.4g}"
        return f"{count} {name}{'s' * (count != '1')}"

    def show(self, time: float, *, brief: bool = False) -> str:
        value = pd.Index(self.restore(np.array([time])))[0]
        if isinstance(value, pd.Timestamp):
            return (re.sub(r"\.\d+", "", str(value)) if brief else str(value)).removesuffix(
                " 00:00:00"
            )
        if isinstance(value, float):
            if brief and abs(value) > 1e-2:
                return f"{round(value, 6) + 0.0:.10g}"
            # Adding the origin back leaves noise in the last digits of the larger of the two.
            size = max(abs(time), abs(self.origin), abs(value))
            decimals = 14 - int(np.floor(np.log10(size))) if 0 < size < np.inf else 0
            return f"{round(float(value), decimals) + 0.0:.15g}"
        return str(value)


def read_times(column: Column) -> Ticks:
    values = column.values
    if isinstance(values, pd.Categorical):
        _check_present(column, values.codes < 0)
        values = from_pandas(values.categories)[values.codes]
        values = np.asarray(values, dtype=object) if isinstance(values, pd.Categorical) else values
    if values.dtype.kind in "OUST":
        values = values.astype(str) if values.dtype.kind == "S" else values
        values = _from_objects(replace(column, values=values.astype(object, copy=False)))

    kind = values.dtype.kind
    if kind in "Mm":
        _check_present(column, pd.isna(values))
        if isinstance(values, pd.DatetimeIndex):
            utc = values.tz_convert(None).to_numpy()
            return Ticks("aware", *_count(utc, column.title), values.tz)
        return Ticks("naive" if kind == "M" else "timedelta", *_count(values, column.title))
    if kind == "c":
        raise ValueError(f"Complex data not supported. {column.title} must hold times.")
    if kind not in "iuf":
        raise ValueError(f"{column.title} holds values of type {values.dtype}, not times.")
    values = np.ascontiguousarray(values)  # each later pass is then several times faster
    if kind == "f" and not (finite := np.isfinite(values)).all():
        first = int(np.argmin(finite))
        _check_present(column, np.isnan(values[: first + 1]))
        column.refuse(first, f"an infinite value ({values[first]})", "Times must be finite.")
    return Ticks("number", values)


def warn_if_misleading(ticks: Ticks, title: str, n_sequences: int) -> None:
    """Numbers that are valid times, but probably not the ones the user means."""
    values = ticks.values
    if ticks.kind != "number" or len(values) < 2:
        return
    if values.dtype.kind == "f" and values.dtype.itemsize < 8:
        low, high = values.min(), values.max()
        step = float(np.spacing(max(abs(low), abs(high))))
        gap = (float(high) - float(low)) * n_sequences / len(values)
        if step > 0.05 * gap:
            warn_of_data(
                f"{title} is {values.dtype}, which near {float(high):.6g} only resolves steps of "
                f"{step:.3g}, while events are {gap:.3g} apart on average. Load the times as "
                "float64 or integers; converting them now does not bring the digits back."
            )
    for scale in (1, 10**2, 10**4, 10**6):
        if 19000101 * scale <= float(values[0]) < 21000101 * scale and len(values) >= 20:
            month, day = np.divmod(values[:1000].astype(np.int64) // scale % 10**4, 100)
            if 1 <= month.min() < month.max() <= 12 and 1 <= day.min() <= day.max() <= 31:
                warn_of_data(
                    f"{title} looks like dates written as digits ({int(values[0])}), but is read "
                    "as plain numbers. Convert it with pandas.to_datetime(column, format=...)."
                )


def _check_present(column: Column, missing: np.ndarray) -> None:
    if missing.any():
        advice = "Drop or fill those rows." if column.in_table else ""
        column.refuse(int(np.argmax(missing)), "a missing value (NaN)", advice)


def _count(values: np.ndarray, title: str) -> tuple[np.ndarray, int]:
    """Datetimes or time deltas as integers, and how many of those make a second."""
    kind, unit = values.dtype.kind, np.datetime_data(values.dtype)[0]
    if unit in ("ps", "fs", "as", "generic") or (kind == "m" and unit in "YM"):
        raise ValueError(f"{title} has type {values.dtype}; use a unit from weeks to nanoseconds.")
    unit = unit if unit in _PER_SECOND else "s"
    return values.astype(f"{kind}8[{unit}]", copy=False).view(np.int64), _PER_SECOND[unit]


def _subtract(values: np.ndarray, origin: int | float) -> Floats:
    whole = int(origin)
    if values.dtype.kind != "f" and abs(whole) < 2**64:
        low, high = int(values.min()) - whole, int(values.max()) - whole
        if low >= -(2**63) and high < 2**63:
            # Unsigned arithmetic wraps, so the difference is right for every integer type.
            exact = np.subtract(values, np.uint64(whole % 2**64), dtype=np.uint64, casting="unsafe")
            times = exact.view(np.int64).astype(np.float64)
            times -= origin - whole
            return times
    times = np.subtract(values, float(origin), dtype=np.float64, casting="same_kind")
    if isinstance(origin, int) and (lost := origin - int(float(origin))):
        times -= lost
    return times


def _from_objects(column: Column) -> Any:
    values = column.values
    _check_present(column, is_blank(values))
    types = set(map(type, values))

    def all_are(*allowed: type) -> bool:
        return all(issubclass(found, allowed) for found in types)

    if all_are(dt.timedelta, np.timedelta64):  # first: NumPy's time deltas count as integers
        if all_are(np.timedelta64):
            return np.array(values.tolist())
        return pd.to_timedelta(values).to_numpy()
    if all_are(dt.date, np.datetime64):
        aware = np.array([getattr(value, "tzinfo", None) is not None for value in values])
        if check_zones(column, aware):
            stamps = pd.to_datetime(values, utc=True)
            return stamps.tz_convert(values[stamps.argmin()].tzinfo)
        return pd.to_datetime(values).to_numpy()
    if not types & {bool, np.timedelta64}:
        if all_are(int, np.integer) and -(2**63) <= values.min() <= values.max() < 2**63:
            return values.astype(np.int64)
        if all_are(Real, Decimal):
            return values.astype(np.float64)

    known = (str, Real, Decimal, dt.date, dt.time, dt.timedelta, np.datetime64)
    for position, value in enumerate(values):
        if isinstance(value, list | np.ndarray):
            column.refuse(position, "a whole array in one cell", USE_TO_EVENTS)
        if not isinstance(value, known):
            raise TypeError(
                f"{column.title} holds a {type(value).__name__} at position {position}, but the "
                "argument must be a string, a real number, a datetime or a time delta."
            )
    # Mixed types, as from a spreadsheet, must at least agree once they are written down.
    return parse_text(replace(column, values=np.fromiter(map(str, values), dtype=object)))


def _flatten(values: Any, name: str) -> tuple[Any, tuple[int, ...]]:
    if isinstance(values, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return from_pandas(pd.Series(values)), (len(values),)
    if getattr(getattr(values, "dtype", None), "time_zone", None):  # NumPy would drop polars' zone
        return from_polars(values), (len(values),)
    check_unitless(name, values)
    listed = isinstance(values, list | tuple)
    # Lists keep each item's type, which NumPy would merge.
    array = np.array(values, dtype=object) if listed and _scalars(values) else np.asarray(values)
    return array.ravel(), array.shape


def _scalars(values: Any) -> bool:
    return not any(issubclass(found, list | tuple | np.ndarray) for found in set(map(type, values)))
