"""`to_events` keeps what a container knows of when, and on which node, events were recorded."""

import datetime as dt

import neo
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pynapple as nap
import pynwb
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from hawkes_estimators import HawkesMLE, to_events
from hawkes_estimators._input import read_fit_table
from hawkes_estimators.exceptions import DataWarning

RNG = np.random.default_rng(0)


def test_invalid_times_in_an_nwb_file_make_no_edge():
    file = pynwb.NWBFile("", "id", dt.datetime(2020, 1, 1, tzinfo=dt.UTC))
    for start in np.arange(0.0, 1000, 5):
        file.add_invalid_time_interval(start_time=start, stop_time=start + 0.8)
    for _ in range(3):
        file.add_unit(spike_times=np.sort(RNG.uniform(0, 1000, 8000)))
    with pytest.warns(DataWarning, match="invalid_times"):
        X = to_events(file)
    assert (X.time % 5 >= 0.8 - 1e-9).all()
    assert not HawkesMLE(5.0).fit(X).edges().significant.any()


@pytest.mark.parametrize("recorded", [{}, {"obs_intervals": [[-5.0, 60.0]]}])
@pytest.mark.parametrize("invalid", [(10.0, 20.0), (50.0, 60.0), (-5.0, 5.0), (35.0, 45.0)])
def test_invalid_times_are_all_that_an_nwb_file_takes_from_the_window(invalid, recorded):
    file = pynwb.NWBFile("", "id", dt.datetime(2020, 1, 1, tzinfo=dt.UTC))
    file.add_invalid_time_interval(*invalid)
    file.add_unit(spike_times=[6.0, 8.0, 25.0, 30.0], **recorded)
    model = HawkesMLE(1.0, mask=[[0]]).fit(to_events(file), start_time=-5, end_time=60)
    assert model.intercept_ == pytest.approx([4 / 55])


def test_units_keep_their_own_intervals():
    spans = [[[0.0, 4.0], [6.0, 9.0]], [[2.0, 9.0]]]
    X = to_events(pd.DataFrame({"spike_times": [[1.0, 7.0], [3.0]], "obs_intervals": spans}))
    assert X.attrs["observed"] == dict(enumerate(spans))
    trains = [neo.SpikeTrain([1.0], units="s", t_stop=stop) for stop in (2, 9)]
    assert to_events(trains).attrs["observed"] == {0: [[0, 2]], 1: [[0, 9]]}
    assert "observed" not in to_events(trains[:1] * 2).attrs


def test_the_members_of_a_restricted_group_convert_as_the_group_does():
    group = nap.TsGroup({k: nap.Ts(np.sort(RNG.uniform(0, 100, 300))) for k in range(3)})
    group = group.restrict(nap.IntervalSet([5, 50], [20, 80]))
    apart, whole = to_events({k: group[k] for k in group}), to_events(group)
    assert_frame_equal(apart, whole)
    assert apart.attrs == whole.attrs
    assert whole.attrs["observed"] == [[5, 20], [50, 80]]


def test_unnamed_trains_are_matched_by_their_groups():
    block, units = neo.Block(), [neo.Group(), neo.Group()]
    block.groups.extend(units)
    for order in ([0, 1], [1, 0]):
        block.segments.append(segment := neo.Segment())
        for unit in order:
            segment.spiketrains.append(train := neo.SpikeTrain([1.0 + unit], units="s", t_stop=5))
            units[unit].add(train)
    X = to_events(block)
    assert_array_equal(X.node, X.time - 1)


def test_a_lazy_block_is_loaded(tmp_path):
    (path := tmp_path / "a.fake").touch()
    lazy, loaded = (
        to_events(neo.io.ExampleIO(str(path)).read_block(lazy=x)) for x in (True, False)
    )
    assert_frame_equal(lazy, loaded)


def test_nanoseconds_survive_polars_zones_and_arrow_nulls():
    ticks = 1_700_000_000_000_000_001 + np.arange(3)
    zoned = pl.Series(ticks).cast(pl.Datetime("ns", "Europe/Paris"))
    assert_array_equal(to_events({"a": zoned}).time.astype("int64"), ticks)
    _, schema = read_fit_table(pl.DataFrame({"time": zoned}))
    assert_array_equal(schema.to_internal(zoned, "times"), [0, 1e-9, 2e-9])
    with pytest.warns(DataWarning, match="empty row"):
        table, _ = read_fit_table(
            pa.table({"time": [*ticks.tolist(), None], "node": [1, 2, 1, None]})
        )
    assert_array_equal(table.times, [0, 1, 2])


def test_counts_become_events_with_their_window_and_holes():
    days = pd.date_range("2024-01-01", periods=4)
    wide = pd.DataFrame({"a": [2, 0, 1, 0], "b": [0, np.nan, 0, 1], "c": 0}, days)
    X = to_events(wide, counts=True)
    assert X.to_numpy().tolist() == [[days[0], "a"], [days[0], "a"], [days[2], "a"], [days[3], "b"]]
    end = pd.Timestamp("2024-01-05")
    assert X.attrs["observed"] == {"b": [[days[0], days[1]], [days[2], end]]}
    model = HawkesMLE(1e-5, mask=np.zeros((3, 3)), resolution=pd.Timedelta("1D"))
    assert 86400 * model.fit(X, **X.attrs["window"]).intercept_ == pytest.approx([3 / 4, 1 / 3, 0])
    long = wide.fillna(0).rename_axis(index="time", columns="node").stack().reset_index(name="n")
    same = to_events(long, counts="n")
    assert same.to_numpy().tolist() == X.to_numpy().tolist()
    assert same.attrs == {"nodes": list("abc"), "window": {"start_time": days[0], "end_time": end}}
    with pytest.raises(ValueError, match=r"whole numbers.*'a' has 0\.5"):
        to_events(wide / 4, counts=True)
