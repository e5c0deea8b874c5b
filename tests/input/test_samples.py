import datetime as dt
from fractions import Fraction

import neo
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pynapple as nap
import pynwb
import pytest
import quantities as pq
from hypothesis import given
from hypothesis import strategies as st

from hawkes_estimators import to_events
from hawkes_estimators.exceptions import DataWarning

SAMPLES, LABELS = np.array([50, 200, 100, 300], dtype=np.uint64), np.array([0, 0, 1, 1])
TABLE = pd.DataFrame({"time": SAMPLES, "node": LABELS})


def rows(X):
    return list(X.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    "obj",
    [
        [[50, 200], [100, 300]],
        {0: SAMPLES[:2], 1: SAMPLES[2:].astype(np.int16)},
        [SAMPLES[:2, None], pl.Series(SAMPLES[2:])],
        pd.DataFrame({0: [50, 200, None], 1: [100, 300, None]}),
        pd.DataFrame({"spike_times": [[50, 200], [100, 300]]}),
        pd.DataFrame({"unit": [0, 1], "times": [[50, 200], [100, 300]]}),
        TABLE,
        TABLE.astype(object),
        TABLE.set_index("node"),
        TABLE.set_axis(["Sample", "cluster_id"], axis=1),
        TABLE.set_axis(["a", "b"], axis=1),
        TABLE.to_numpy(),
        TABLE.to_numpy(dtype=object),
        TABLE.to_numpy()[:, ::-1],
        TABLE.to_numpy().tolist(),
        TABLE.to_records(index=False),
        pl.from_pandas(TABLE),
        pa.Table.from_pandas(TABLE),
        (SAMPLES, LABELS),
        [SAMPLES[:, None], LABELS[:, None]],
        {"spike_times": SAMPLES, "spike_clusters": LABELS},
        {"spike_times": SAMPLES[:, None], "spike_clusters": LABELS},
    ],
)
def test_any_container_of_samples(obj):
    X = to_events(obj, sampling_rate=100)
    assert rows(X[["time", "node"]]) == [(0.5, 0), (1.0, 1), (2.0, 0), (3.0, 1)]
    assert X.attrs == {"nodes": [0, 1], "window": {}}
    assert TABLE.time.tolist() == [50, 200, 100, 300]
    assert TABLE.attrs == {}


@given(
    st.lists(st.integers(0, 2**51), min_size=1),
    st.sampled_from([1, 1000, 30000, 30000.185, np.float32(24414.0625), np.uint16(40000)]),
)
def test_each_time_is_the_nearest_float(samples, rate):
    X = to_events(np.array(samples, dtype=np.uint64), sampling_rate=rate)
    assert X.time.tolist() == [float(n / Fraction(float(rate))) for n in sorted(samples)]
    assert X.time.nunique() == len(set(samples))


def test_trials_and_other_columns_are_kept():
    X = to_events([[[30], [10]], [[20], []]], sampling_rate=10)
    assert rows(X) == [(1, 1, 0), (3, 0, 0), (2, 0, 1)]
    X = to_events(TABLE.assign(trial=list("baba"), size=[1, 2, 3, 4]), sampling_rate=100)
    assert rows(X) == [(2, 0, "a", 2), (3, 1, "a", 4), (0.5, 0, "b", 1), (1, 1, "b", 3)]
    rivals = pd.DataFrame({"time": SAMPLES, "channel": LABELS, "unit": 1})
    assert to_events(rivals, sampling_rate=100).columns.equals(rivals.columns)


def test_windows_and_intervals_become_seconds_too():
    intervals = [[[0, 100], [200, 400]], [[0, 400]]]
    units = pd.DataFrame({"spike_times": [[50], [300]], "obs_intervals": intervals})
    in_samples = to_events(units)
    for obj in (units, in_samples):
        assert to_events(obj, sampling_rate=100).attrs == {
            "nodes": [0, 1],
            "window": {"start_time": 0, "end_time": 4},
            "observed": {0: [[0, 1], [2, 4]], 1: [[0, 4]]},
        }
    assert in_samples.attrs == to_events(units).attrs
    counts = pd.DataFrame({"a": [2, None, 1]}, index=[0, 50, 100])
    X = to_events(counts, counts=True, sampling_rate=100)
    assert X.time.tolist() == [0, 0, 1]
    assert X.attrs["window"] == {"start_time": 0, "end_time": 1.5}
    assert X.attrs["observed"] == {"a": [[0, 0.5], [1, 1.5]]}


def test_times_with_a_unit_refuse_a_rate():
    train = neo.SpikeTrain([1, 2], units="s", t_stop=3)
    group = nap.TsGroup({0: nap.Ts(np.array([1.0, 2.0]))}, time_support=nap.IntervalSet(0, 4))
    file = pynwb.NWBFile("spikes", "id", dt.datetime(2021, 1, 1, tzinfo=dt.UTC))
    file.add_unit(spike_times=[1.0, 2.0])
    days = pd.date_range("2021-01-01", periods=2)
    timed = [train, [[train]], [[1, 2] * pq.ms], group, group[0], [group[0]], file, file.units]
    timed += [group.restrict(nap.IntervalSet([0, 1.5], [1.25, 3])), {"a": days}, [days - days[0]]]
    timed += [nap.compute_perievent(group, nap.Ts(np.array([1.5, 3.5])), (-1, 1))]
    counted = [group.count(1), pd.DataFrame({"a": [1, 1]}, days)]
    for obj, counts in [*((obj, None) for obj in timed), *((obj, True) for obj in counted)]:
        with pytest.raises(ValueError, match=r"unit of their own.* Leave out sampling_rate"):
            to_events(obj, counts=counts, sampling_rate=100)
        assert len(to_events(obj, counts=counts)) == 2
    with pytest.raises(ValueError, match="unit of their own"):
        to_events(pd.DataFrame({"time": days, "node": 0}), sampling_rate=100)


@pytest.mark.parametrize("rate", [0, -1, np.nan, np.inf, True, "30000", [1, 2], 1j, 1 * pq.s])
def test_bad_rates(rate):
    with pytest.raises(ValueError, match="sampling_rate"):
        to_events([[1]], sampling_rate=rate)


def test_a_rate_with_a_unit():
    assert to_events([[15000]], sampling_rate=30 * pq.kHz).time.tolist() == [0.5]


def test_tables_that_are_unclear():
    matrix = np.array([[10, 15], [20, 25], [30, 35]])
    with pytest.raises(ValueError, match=r'"time" and "node".* a list of the columns'):
        to_events(matrix, sampling_rate=10)
    assert to_events(list(matrix.T), sampling_rate=10).node.tolist() == [0, 1] * 3
    X = to_events(pd.DataFrame(matrix, columns=["time", "node"]), sampling_rate=10)
    assert rows(X) == [(1, 15), (2, 25), (3, 35)]
    with pytest.raises(ValueError, match="names its own nodes"):
        to_events(TABLE, nodes=["a", "b"], sampling_rate=10)
    with pytest.raises(ValueError, match=r"missing value .* row 1"):
        to_events(TABLE.assign(time=[1, None, 2, 3]), sampling_rate=10)


def test_seconds_are_not_divided_again_in_silence():
    trains = {"a": np.arange(100) / 7}
    for obj in (trains, to_events(trains)):
        with pytest.warns(DataWarning, match="seconds already, pass sampling_rate=1"):
            to_events(obj, sampling_rate=30000)
        assert to_events(obj, sampling_rate=1).equals(to_events(trains))
    milliseconds = [[trains["a"] * 1000]] * 200
    assert to_events(milliseconds, sampling_rate=1000).time.max() == pytest.approx(99 / 7)


def test_times_and_labels_without_a_rate():
    pair = np.arange(60) / 7, np.arange(60) % 3
    with pytest.warns(DataWarning, match="sampling_rate, which is 1 for seconds.* as a dict"):
        to_events(pair)
    assert rows(to_events(pair, sampling_rate=1)) == list(zip(*pair, strict=True))
    assert len(to_events(dict(enumerate(pair)))) == len(to_events([pair[0], sorted(pair[1])]))


def test_lost_digits_are_named():
    samples = np.array([1, 2, 3]) + 2**26
    with pytest.warns(DataWarning, match="float32.* Load them as integers"):
        to_events(samples.astype(np.float32), sampling_rate=30000)
    assert to_events(samples, sampling_rate=30000).time.is_unique
    samples = samples.astype(np.uint64) + np.uint64(2**63)
    with pytest.warns(DataWarning, match="Subtract the first sample"):
        to_events(samples, sampling_rate=1e9)
    assert to_events(samples - samples[0], sampling_rate=1e9).time.tolist() == [0, 1e-9, 2e-9]


def test_samples_that_overflowed_are_refused_until_they_are_mended():
    samples = np.array([2**31 - 30_000, 2**31 + 30_000])
    wrapped = samples.astype(np.int32)
    with pytest.raises(ValueError, match="overflowed"):
        to_events([wrapped], sampling_rate=30_000)
    mended = wrapped + 2**32 * (wrapped < 0)
    assert to_events([mended], sampling_rate=30_000).time.tolist() == (samples / 30_000).tolist()
