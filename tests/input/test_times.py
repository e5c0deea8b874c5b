import datetime as dt
from fractions import Fraction

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hawkes_estimators._input import read_fit_table, read_table

ISO = ["2021-03-04T12:00:01.500", "2021-03-04T12:00:00.000", "2021-03-05T12:00:00.250"]
SECONDS = [1.5, 0.0, 86400.25]
STAMPS = pd.to_datetime(ISO)
quick = settings(derandomize=True, max_examples=60, deadline=None, database=None)


def read(times):
    if isinstance(times, pl.Series):
        return read_fit_table(pl.DataFrame({"time": times}))
    return read_fit_table(pd.DataFrame({"time": times}))


@pytest.mark.parametrize(
    "times",
    [
        *(STAMPS.as_unit(unit) for unit in ("ms", "us", "ns")),
        STAMPS.tz_localize("Asia/Kolkata"),
        STAMPS - pd.Timestamp("2021-01-01"),
        STAMPS.to_period("ms"),
        pd.Categorical(STAMPS.tz_localize("UTC")),
        pd.Series(list(STAMPS.to_pydatetime()), dtype=object),
        pd.Series([dt.timedelta(seconds=s) for s in SECONDS], dtype=object),
        ISO,
        [f" {text}Z" for text in ISO],
        [text.replace("T", " ") + " UTC" for text in ISO],
        [text.replace("-", "/").replace("T", " ") for text in ISO],
        ["2021-03-04T13:00:01.5+01:00", "2021-03-04T12:00Z", "2021-03-05 07:00:00.25-0500"],
        ["0 days 00:00:01.500000", "0 days 00:00:00", "1 days 00:00:00.250000"],
        ["2.5", " 1", "8.640125e4"],
        pd.Series([2.5, "1", 86401.25], dtype=object),
        pl.Series(ISO),
        pl.Series(ISO).str.to_datetime(),
        pl.Series(ISO).str.to_datetime(time_zone="Europe/Paris"),
        pl.Series([dt.timedelta(seconds=s) for s in SECONDS]),
    ],
)
def test_times_become_seconds(times):
    table, schema = read(times)
    assert table.times.tolist() == SECONDS
    assert schema.to_internal(times, "times").tolist() == SECONDS


def test_dates_and_a_change_of_clocks():
    days = np.array([["1500-01-01"], ["1500-01-03"]], dtype="M8[D]")
    assert read_fit_table(days)[0].times.tolist() == [0, 2 * 86400]
    assert read([dt.date(2020, 2, 28), dt.date(2020, 3, 1)])[0].times.tolist() == [0, 2 * 86400]
    spring = pd.to_datetime(["2021-03-28 00:00", "2021-03-29 00:00"]).tz_localize("Europe/Paris")
    assert read(spring)[0].times.tolist() == [0, 23 * 3600]


@pytest.mark.parametrize("dtype", [np.int64, np.uint64, "Int64", object, str, "M8[ns]", "m8[ns]"])
def test_nanoseconds_are_not_lost(dtype):
    first = 1_700_000_000_000_000_001
    table, schema = read(pd.Series([first + 2, first, first + 1]).astype(dtype))
    assert table.times.tolist() == ([2e-9, 0, 1e-9] if "8[ns]" in str(dtype) else [2, 0, 1])
    assert schema.origin == first and type(schema.origin) is int


def test_long_integers_survive_a_list_of_rows_and_a_float_bound():
    first = 2**60 + 1
    table, schema = read_fit_table([[first, 1.0], [first + 1, 2.0]])
    assert table.times.tolist() == [0, 1]
    assert schema.to_internal(2.0**60, "start_time") == -1


@quick
@given(st.sampled_from(["i1", "u1", "i4", "u4", "i8", "u8"]), st.data())
def test_integer_differences_are_exact(dtype, data):
    limits = np.iinfo(dtype)
    low = data.draw(st.integers(limits.min, limits.max))
    values = data.draw(st.lists(st.integers(low, min(low + 2**62, limits.max)), min_size=1))
    table, _ = read_fit_table(np.array(values, dtype=dtype)[:, None])
    assert table.times.tolist() == [float(value - min(values)) for value in values]


@quick
@given(st.lists(st.integers(-(9 * 10**12), 9 * 10**12), min_size=1, max_size=8))
def test_an_instant_has_one_value_at_every_resolution(milliseconds):
    stamps = np.array(milliseconds, dtype="M8[ms]")[:, None]
    table, schema = read_fit_table(stamps)
    exact = [float(Fraction(value - min(milliseconds), 1000)) for value in milliseconds]
    np.testing.assert_allclose(table.times, exact, rtol=3e-16)
    assert read_table(stamps.astype("M8[ns]"), schema).times.tolist() == table.times.tolist()


def test_float32_is_widened_before_subtracting():
    times = np.float32([0.1, 1000.7])
    assert read(times)[0].times[1] == float(times[1]) - float(times[0])
    with pytest.warns(UserWarning, match="float32.* steps of 128"):
        read(np.float32(1.5e9 + np.arange(1000)))


def test_dates_written_as_digits_get_a_warning():
    with pytest.warns(UserWarning, match="dates written as digits"):
        read(pd.date_range("2021-01-20", periods=30).strftime("%Y%m%d").astype(int))
    read(20210100 + np.arange(300))


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1.0, np.inf, np.nan], r"infinite value \(inf\), first at row 1"),
        ([1.0, np.nan, np.inf], r"missing value \(NaN\), first at row 1"),
        (pd.array([1, 2, None]), "missing value.* row 2"),
        (pd.to_datetime([ISO[0], None, None]), "missing value.* row 1"),
        (["1", "2", " "], "missing value.* row 2"),
        (["03/04/2021"] * 3, "'03/04/2021', first at row 0.* day or the month"),
        ([ISO[0], "03.04.21 12:00", ISO[0]], "row 1.* day or the month"),
        (["1", "1,5", "2"], "'1,5', first at row 1.* decimal comma or a thousands"),
        (["12:30:00"] * 3, "time of day without a date, or a duration"),
        ([ISO[0], ISO[1] + "Z", ISO[2]], "with and without a time zone, first at row 1"),
        ([STAMPS[0], STAMPS[1], STAMPS[2].tz_localize("UTC")], "without a time zone.* row 2"),
        ([ISO[0], "2021-02-30", ISO[0]], "'2021-02-30', first at row 1"),
        ([ISO[0], "now", ISO[0]], "'now', first at row 1"),
        ([STAMPS[0], 5, 6], "'5', first at row 1"),
        (["a", "b", "a"], "swapped"),
        ([True, False, True], "bool"),
    ],
)
def test_bad_times_name_the_column_and_the_row(times, message):
    with pytest.raises(ValueError, match="time column 'time' .*" + message):
        read_fit_table(pd.DataFrame({"time": times, "node": 0}))


def test_to_internal_keeps_the_shape():
    _, schema = read([10, 12])
    assert schema.to_internal(10.5, "t").shape == ()
    assert schema.to_internal([[11, 9.5]], "t").tolist() == [[1, -0.5]]
    assert schema.to_internal([], "t").shape == (0,)
    _, schema = read(STAMPS)
    mixed = ["2021-03-04 12:00:02", np.datetime64("2021-03-04T12:01"), dt.date(2021, 3, 4)]
    assert schema.to_internal(mixed, "t").tolist() == [2, 60, -43200]
    _, schema = read(pd.to_timedelta([2, 3], unit="s"))
    assert schema.to_internal(0, "t") == schema.to_internal(dt.timedelta(0), "t") == -2


@pytest.mark.parametrize(
    ("times", "value", "message"),
    [
        (STAMPS, 5, "plain numbers, but .* datetimes without a time zone"),
        (STAMPS, "2021-03-04T12:00Z", "with a time zone, but .* without"),
        (STAMPS.tz_localize("UTC"), STAMPS[0], "without a time zone, but .* with"),
        (STAMPS, pd.NaT, "missing"),
        ([1, 2], STAMPS[0], "datetimes .* but .* plain numbers"),
        ([1, 2], dt.timedelta(1), "time deltas"),
        ([1, 2], np.nan, "NaN"),
        ([1, 2], [1, np.inf], "infinite"),
    ],
)
def test_times_must_fit_the_clock(times, value, message):
    with pytest.raises(ValueError, match="^end_time .*" + message):
        read(times)[1].to_internal(value, "end_time")


def test_durations():
    dated, plain = read(STAMPS)[1], read([1, 2])[1]
    for value in (90, dt.timedelta(seconds=90), pd.Timedelta("90s"), np.timedelta64(90000, "ms")):
        assert dated.duration(value, "max_gap") == 90.0
    assert plain.duration(np.float32(2.5), "max_gap") == 2.5
    for value in (np.timedelta64(1, "s"), "5", np.nan, True, [1]):
        with pytest.raises(ValueError, match="max_gap"):
            plain.duration(value, "max_gap")
    with pytest.raises(ValueError, match="max_gap"):
        dated.duration(np.timedelta64(1, "M"), "max_gap")


def test_phase():
    assert read([1_700_000_000_000_000_007])[1].phase(10.0) == 7
    assert read([-2.5])[1].phase(10.0) == 7.5
    for times in (STAMPS, STAMPS.tz_localize("Asia/Kolkata"), [t + "-08:00" for t in ISO]):
        assert read(times)[1].phase(86400.0) == 12 * 3600


@pytest.mark.parametrize("origin", [0.0, -5.3, 1234.5678, 1.7e9 + 0.1])
@pytest.mark.parametrize("time", [0.0001, 0.3, 12.75])
def test_messages_show_times_without_the_noise_of_the_origin(origin, time):
    _, schema = read_fit_table([[origin], [origin + 100]])
    assert schema.clock.show(float(schema.to_internal(time, "time"))) == str(time)
