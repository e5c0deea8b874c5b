"""Counts keep their exposure: on calendars, and across holes."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pynapple as nap
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hawkes_estimators import HawkesMLE, to_events
from hawkes_estimators._input import Schema, read_fit_table, read_window
from hawkes_estimators.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")

DAYS = {"D": 1, "W": 7, "W-MON": 7, "MS": 30, "ME": 31, "QS": 91, "QE": 90, "YS": 365, "YE": 365.25}
ZONES = [None, "UTC", "Europe/Paris", "America/New_York", "Australia/Lord_Howe"]


def ones(index):
    return pd.DataFrame({"a": 1}, index)


def in_steps(X, step):
    """The events, the start and the end, as a fit with this resolution counts them."""
    table, schema = read_fit_table(X, resolution=step)
    _, start, end = read_window(table, schema, **X.attrs["window"])
    return np.r_[start, table.times, end] / step.total_seconds(), schema


@given(
    st.dates(pd.Timestamp("1997-01-01").date(), pd.Timestamp("2015-01-01").date()),
    st.sampled_from([0, 9]),
    st.sampled_from(list(DAYS)),
    st.sampled_from(ZONES),
    st.integers(4, 20),
)
def test_the_steps_of_a_calendar_are_equal(day, hour, frequency, zone, n):
    start, n = pd.Timestamp(day) + pd.Timedelta(hours=hour), n * (20 if frequency == "D" else 1)
    edges = pd.date_range(start, periods=n + 1, freq=frequency).tz_localize(zone)
    X = to_events(ones(edges[:-1]), counts=True)
    assert X.attrs["window"] == {"start_time": edges[0], "end_time": edges[-1]}
    step = pd.Timedelta(days=DAYS[frequency])
    steps, schema = in_steps(X, step)
    assert_allclose(steps, [0, *range(n + 1)])
    clock = Schema.from_state(schema.to_state()).clock
    assert list(pd.Index(clock.restore(np.arange(n + 1) * step.total_seconds()))) == list(edges)


@pytest.mark.parametrize(
    ("start", "n", "zone"),
    [
        ("2021-10-01", 60, "Europe/Paris"),
        ("2021-10-01", 31, "Europe/Paris"),  # the long day is the last
        ("2021-03-01", 28, "Europe/Paris"),  # and so is the short one
        ("2021-03-01", 60, "Europe/Paris"),
        ("2017-10-01", 200, "America/Sao_Paulo"),  # where one midnight is missing
    ],
)
def test_days_across_a_change_of_clocks(start, n, zone):
    days = pd.date_range(start, periods=n).tz_localize(zone, nonexistent="shift_forward")
    long = pd.DataFrame({"time": days.astype(str), "node": "a", "n": 1})
    for X in (
        to_events(ones(days), counts=True),
        to_events(ones(days.tz_convert("UTC")), counts=True),
        to_events(long, counts="n"),
    ):
        assert_allclose(in_steps(X, pd.Timedelta(days=1))[0], [0, *range(n + 1)])


def test_times_keep_their_real_gaps_on_any_other_grid():
    X = to_events(ones(pd.date_range("2021-10-01", periods=3, freq="MS", tz="CET")), counts=True)
    hours = [0, 0, 31 * 24 + 1, 61 * 24 + 1, 92 * 24 + 1]
    assert_allclose(in_steps(X, pd.Timedelta(hours=1))[0], hours)
    assert_allclose(in_steps(X, pd.Timedelta(days=1))[0], [0, 0, 31, 61, 92])


@pytest.mark.parametrize("n", [1, 2, 12])
@pytest.mark.parametrize("frequency", ["h", "D", "W", "M", "2M", "Q", "Q-JAN", "Y"])
def test_periods_are_whole(frequency, n):
    periods = pd.period_range("2020-01", periods=n + 1, freq=frequency)
    wide = ones(periods[:-1]).rename_axis(index="time", columns="node")
    window = {"start_time": periods[0].start_time, "end_time": periods[-1].start_time}
    assert to_events(wide, counts=True).attrs["window"] == window
    assert to_events(wide.stack().reset_index(name="n"), counts="n").attrs["window"] == window


def test_a_missing_month_is_unobserved_from_its_first_day_to_its_last():
    counts = ones(pd.period_range("2021-01", periods=12, freq="M")).astype(float)
    counts.iloc[2] = np.nan
    X = to_events(counts, counts=True)
    model = HawkesMLE(1e-6, mask=[[0]], resolution=86400).fit(X, **X.attrs["window"])
    assert 86400 * model.intercept_ == pytest.approx([11 / (365 - 31)])


def rates(X, step):
    model = HawkesMLE(1.0, mask=np.zeros([len(X.attrs["nodes"])] * 2), resolution=step)
    return model.fit(X, **X.attrs["window"]).intercept_


@pytest.fixture(scope="module")
def group():
    rng = np.random.default_rng(0)
    trains = {unit: nap.Ts(np.sort(rng.uniform(0, 100, 900))) for unit in (3, 5)}
    return nap.TsGroup(trains, time_support=nap.IntervalSet(0, 100))


@pytest.mark.parametrize("step", [0.01, 1 / 30, 2.0])
@pytest.mark.parametrize("later", [60.0, 60.013, 20.001])
def test_the_gap_between_pynapples_epochs_is_unobserved(group, later, step):
    epochs = nap.IntervalSet([0, later], [20, later + 30])
    counts = group.count(step, epochs)
    X, expected = to_events(counts, counts=True), counts.values.sum(axis=0) / 50
    assert X.attrs["nodes"] == [3, 5]
    assert X.attrs["window"]["start_time"] == pytest.approx(0, abs=1e-8)
    assert_allclose(rates(X, step), expected, rtol=1e-6)
    one = to_events(group[3].count(step, epochs), counts=True)
    assert_allclose(rates(one, step), expected[0], rtol=1e-6)


def test_the_advice_on_pynapples_counts_works(group):
    epochs = nap.IntervalSet([0, 60], [20, 90])
    with pytest.raises(ValueError, match="bin_size"):
        to_events(group.count(ep=epochs), counts=True)
    with pytest.raises(ValueError, match="counts=True"):
        to_events(group.count(1.0, epochs))


@pytest.mark.filterwarnings("ignore:No node has an event")  # as is right, for the false zeros
@pytest.mark.parametrize("step", [0.125, 2.0])
def test_skipped_steps_are_unobserved_unless_only_empty_rows_are_left_out(group, step):
    counts = group.count(step, nap.IntervalSet([0, 60], [20, 90])).as_dataframe()
    with pytest.warns(DataWarning, match=f"skip {40 / step:.0f} steps.*reindex"):
        X = to_events(counts, counts=True)
    assert_allclose(rates(X, step), counts.sum() / 50, rtol=1e-6)
    every = np.arange(step / 2, 90, step)
    for filler, exposure in ((np.nan, 50), (0, 90)):
        X = to_events(counts.reindex(every, fill_value=filler), counts=True)
        assert_allclose(rates(X, step), counts.sum() / exposure, rtol=1e-6)


def test_rows_that_were_left_out_for_being_empty_count_as_zeros():
    X = to_events(ones([0, 1, 5, 99]), counts=True)
    assert rates(X, 1) == pytest.approx([4 / 100])


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, pa.table])
def test_counts_in_any_frame(frame):
    wide = to_events(frame({"time": [4, 5], "a": [2, 0], "b": [0, 1]}), counts=True)
    long = to_events(frame({"time": [4, 5], "node": ["a", "b"], "n": [2, 1]}), counts="n")
    for X in (wide, long):
        assert X.to_numpy().tolist() == [[4, "a"], [4, "a"], [5, "b"]]
        assert X.attrs == {"nodes": ["a", "b"], "window": {"start_time": 4, "end_time": 6}}


@pytest.mark.parametrize(
    "first",
    [
        {"week": np.arange(1, 31)},
        {"k": 10 * np.arange(30)},
        {"Unnamed: 0": np.arange(30)},
        {"Unnamed: 0": np.arange(30), "week": np.arange(1, 31)},
        {"when": pd.date_range("2021-01-01", periods=30)},
    ],
)
def test_a_column_of_times_is_no_node(first):
    X = to_events(pd.DataFrame(first | {"a": 4, "b": 2}), counts=True)
    assert X.node.value_counts().to_dict() == {"a": 120, "b": 60}
    assert X.time.nunique() == 30


def test_an_epoch_half_a_bin_off_the_grid_stays_whole():
    epochs = nap.IntervalSet([0, 20.5], [10, 30.5])
    counts = nap.TsGroup({0: nap.Ts([1.0, 25.0])}, time_support=epochs).count(1.0)
    assert to_events(counts, counts=True).attrs["observed"] == {0: [[0, 10], [21, 31]]}
