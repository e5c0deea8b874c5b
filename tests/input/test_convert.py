import datetime as dt
import subprocess
import sys

import neo
import numpy as np
import pandas as pd
import pynapple as nap
import pynwb
import pytest
import quantities as pq

from hawkes_estimators._input import read_fit_table, read_window, to_events


def rows(X):
    return list(X.itertuples(index=False, name=None))


def exposure(X):
    _, starts, ends = read_window(*read_fit_table(X), **X.attrs["window"])
    return (ends - starts).tolist()


def assert_needs_conversion(obj):
    with pytest.raises(ValueError, match="to_events"):
        read_fit_table(obj)


@pytest.mark.parametrize(
    "obj",
    [
        [np.array([2.0, 0.5]), np.array([]), np.array([1.0])],
        ([0.5, 2], [], [1]),
        np.array([[0.5, 2], [], [1]], dtype=object),
        pd.Series([[0.5, 2], [], [1]]),
        {0: pd.Series([0.5, 2]), 1: (), 2: range(1, 2)},
        [[500, 2000] * pq.ms, [], [1 * pq.s]],
    ],
)
def test_one_array_per_node(obj):
    X = to_events(obj)
    assert list(X.columns) == ["time", "node"]
    assert rows(X) == [(0.5, 0), (1.0, 2), (2.0, 0)]
    assert X.attrs == {"nodes": [0, 1, 2], "window": {}}


def test_silent_nodes_reach_the_fit():
    X = to_events({"z": [1.0], "quiet": [], "a": [2.0]})
    assert read_fit_table(X.iloc[:1])[1].nodes.tolist() == ["z", "quiet", "a"]
    assert read_fit_table(X, nodes=["a", "z"])[1].nodes.tolist() == ["a", "z"]
    assert read_fit_table(X.assign(node=[5, 4]))[1].nodes.tolist() == [4, 5]
    assert to_events([[], []], nodes=["a", "b"]).attrs["nodes"] == ["a", "b"]


def test_trials():
    X = to_events([[[3.0], [1.0]], [[], []], [[2.0], []]])
    assert rows(X) == [(1.0, 1, 0), (3.0, 0, 0), (2.0, 0, 2)]
    X = to_events({"x": {"a": [1], "b": [2]}, "y": {"b": [3]}})
    assert rows(X) == [(1, "a", "x"), (2, "b", "x"), (3, "b", "y")]


def test_the_type_of_time_is_kept():
    assert to_events([[2**60 + 1], []])["time"].tolist() == [2**60 + 1]
    stamps = pd.to_datetime(["2021-01-02", "2021-01-01"]).tz_localize("Asia/Tokyo")
    X = to_events({"a": stamps[:1], "b": list(stamps[1:]), "c": []})
    assert rows(X) == [(stamps[1], "b"), (stamps[0], "a")]
    assert str(X["time"].dt.tz) == "Asia/Tokyo"


@pytest.mark.parametrize(
    ("obj", "message"),
    [
        ({"a": [1.0], "b": [2.0, np.nan]}, "Node 'b' has a missing"),
        ([[[1.0], [2.0]], [[1.0]]], "different numbers of arrays"),
        ([{"a": [1.0]}, [[1.0]]], "Some trials label"),
        ([[1.0], [[1.0]]], "mixed"),
        ([[1.0], np.array(["2021-01-01"], dtype="M8[D]")], "mix numbers"),
        ([[1.0] * pq.ms, [1.0]], "physical unit"),
        (np.zeros((5, 2)), "needs no conversion"),
        (pd.DataFrame({"time": [1.0], "node": [0]}), "needs no conversion"),
        ({"time": [1.0], "node": [0]}, "columns, not nodes"),
        ({}, "empty"),
    ],
)
def test_unclear_containers(obj, message):
    with pytest.raises(ValueError, match=message):
        to_events(obj)


def segment(a, b, start, stop, names=("a", "b")):
    result = neo.Segment()
    span = {"t_start": start * pq.s, "t_stop": stop * pq.s}
    result.spiketrains.append(neo.SpikeTrain(a, units="ms", name=names[0], **span))
    result.spiketrains.append(neo.SpikeTrain(b, units="s", name=names[1], **span))
    return result


def test_neo_trains():
    one = segment([1500, 9], [0.25], 0, 2)
    for obj in (one, one.spiketrains, list(one.spiketrains)):
        X = to_events(obj)
        assert rows(X) == [(0.009, "a"), (0.25, "b"), (1.5, "a")]
        assert X.attrs["window"] == {"start_time": 0, "end_time": 2}
        assert_needs_conversion(obj)
    assert rows(to_events(one.spiketrains[1])) == [(0.25, "b")]
    assert to_events(segment([1], [], 0, 2, names=(None, "b"))).attrs["nodes"] == [0, 1]
    with pytest.raises(ValueError, match="end_time carries a physical unit"):
        read_window(*read_fit_table(X), None, one.spiketrains[0].t_stop)


def test_neo_block_with_an_empty_trial():
    block = neo.Block()
    block.segments.extend(
        [segment([1000], [], 0, 2), segment([], [], 2, 5), segment([], [6], 5, 9)]
    )
    X = to_events(block)
    assert rows(X) == [(1.0, "a", 0), (6.0, "b", 2)]
    assert exposure(X) == [2, 3, 4]
    assert_needs_conversion(block)


def test_neo_names_that_change_between_trials():
    trials = [segment([1000], [], 0, 2), segment([], [1], 0, 2, names=("c", "d"))]
    with pytest.warns(UserWarning, match="No node label occurs in two trials"):
        to_events(trials)
    assert rows(to_events(trials, nodes=["x", "y"])) == [(1.0, "x", 0), (1.0, "y", 1)]


def test_neo_trains_with_different_spans():
    trains = [neo.SpikeTrain([1.0], units="s", t_stop=stop) for stop in (2, 5)]
    assert exposure(to_events(trains)) == [5]
    with pytest.warns(UserWarning, match="different spans in different trials"):
        assert "observed" not in to_events([trains, trains[::-1]]).attrs


def test_pynapple():
    def group(start, end):
        support = nap.IntervalSet(start, end)
        times = {4: [1000.0, 7000.0], 9: [], 2: [2000.0, 8000.0]}
        trains = {
            key: nap.Ts(np.array(t), time_units="ms", time_support=support)
            for key, t in times.items()
        }
        return nap.TsGroup(trains, time_support=support)

    X = to_events(group(0, 10))
    assert rows(X) == [(1, 4), (2, 2), (7, 4), (8, 2)]
    assert X.attrs == {"nodes": [2, 4, 9], "window": {"start_time": 0, "end_time": 10}}
    X = to_events(group([0, 4, 7], [3, 5, 9]))
    assert rows(X) == [(1, 4, 0), (2, 2, 0), (7, 4, 2), (8, 2, 2)]
    assert exposure(X) == [3, 1, 2]
    assert exposure(to_events([group(0, 3), group(6, 10)])) == [3, 4]
    assert rows(to_events(group(0, 10)[4])) == [(1, 0), (7, 0)]
    assert_needs_conversion(group(0, 10))
    with pytest.raises(ValueError, match="to_tsgroup"):
        to_events(group(0, 10).to_tsd())


def test_nwb(tmp_path):
    file = pynwb.NWBFile("spikes", "id", dt.datetime(2021, 1, 1, tzinfo=dt.UTC))
    for unit, times in {11: [0.5, 2.0], 5: [], 8: [1.0]}.items():
        file.add_unit(id=unit, spike_times=times, obs_intervals=[[0.0, 4.0]])

    def check(file):
        for obj in (file, file.units, file.units.to_dataframe()):
            X = to_events(obj)
            assert rows(X) == [(0.5, 11), (1.0, 8), (2.0, 11)]
            assert X.attrs == {"nodes": [11, 5, 8], "window": {"start_time": 0, "end_time": 4}}
            assert_needs_conversion(obj)

    check(file)
    with pynwb.NWBHDF5IO(tmp_path / "units.nwb", "w") as io:
        io.write(file)
    with pynwb.NWBHDF5IO(tmp_path / "units.nwb", "r") as io:
        check(io.read())


def test_nwb_gaps_are_kept():
    units = pynwb.misc.Units(name="units")
    units.add_unit(spike_times=[1.0], obs_intervals=[[0.0, 2.0], [5.0, 6.0]])
    assert exposure(to_events(units)) == [6]
    assert to_events(units).attrs["observed"] == [[0, 2], [5, 6]]


def test_trials_aligned_by_pynapple_keep_units_as_nodes():
    support = nap.IntervalSet(0, 40)
    times = {7: [9.5, 20.25], 8: [10.5, 30.75]}
    group = nap.TsGroup({k: nap.Ts(np.array(t)) for k, t in times.items()}, time_support=support)
    aligned = nap.compute_perievent(group, nap.Ts(np.array([10.0, 20, 30, 35])), (-1, 2))
    X = to_events(aligned)
    assert rows(X) == [(-0.5, 7, 0), (0.5, 8, 0), (0.25, 7, 1), (0.75, 8, 2)]
    assert exposure(X) == [3, 3, 3, 3]
    assert rows(to_events(list(aligned.values()), nodes=[7, 8])) == rows(X)
    assert rows(to_events(aligned[7])) == [(-0.5, 0, 0), (0.25, 0, 1)]
    with pytest.raises(ValueError, match="different events"):
        to_events({7: aligned[7], 8: aligned[8][[0, 1]]})
    group.set_info(events=[2, 2])  # a count of the user's own
    assert to_events(group).attrs["nodes"] == [7, 8]


def test_optional_libraries_are_not_imported():
    code = (
        "import sys, hawkes_estimators._input;"
        "optional = {'neo', 'quantities', 'pynapple', 'pynwb', 'polars', 'spikeinterface'};"
        "print(*optional & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == ""
