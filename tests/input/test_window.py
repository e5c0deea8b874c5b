import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from hawkes_estimators._input import read_fit_table, read_window

TRIALS = pd.DataFrame({"time": [6.0, 1.0, 9.0, 4.0], "trial": ["c", "a", "c", "a"]})


def window(X, start=None, end=None):
    return read_window(*read_fit_table(X), start, end)


def test_one_sequence():
    _, starts, ends = window([[10], [12]], end=15)
    assert_array_equal(starts, np.array([np.nan]), strict=True)
    assert ends.tolist() == [5]
    assert window([[10], [12]], 11, 12)[1].tolist() == [1]
    assert window([[10]], 0)[1].tolist() == [-10]


@pytest.mark.parametrize(
    "end",
    [
        [10, 20],
        np.array([10.0, 20]),
        {"c": 20, "a": 10},
        pd.Series({"c": 20, "a": 10}),
        [20, 10, 20, 10],
        np.array([20, 10, 20, 10]),
    ],
)
def test_one_window_for_each_sequence(end):
    _, starts, ends = window(TRIALS, [0, 5], end)
    assert starts.tolist() == [-1, 4] and ends.tolist() == [9, 19]
    assert (ends - starts).sum() == 25


def test_an_empty_sequence_is_exposure():
    table, starts, ends = window(TRIALS, 0, {"a": 10, "c": 30, "b": 20})
    assert table.sequence_labels.tolist() == ["a", "b", "c"]
    assert table.sequences.tolist() == [2, 0, 2, 0] and table.sequences.dtype == np.int32
    assert (ends - starts).tolist() == [10, 20, 30]


def test_bounds_by_row_skip_the_empty_rows():
    X = pd.DataFrame({"time": [0, None, 3, 4], "trial": [7, None, 5, 7]})
    with pytest.warns(UserWarning, match="empty"):
        assert window(X, end=np.array([9, np.nan, 6, 9]))[2].tolist() == [6, 9]


def test_windows_by_date():
    times = pd.to_datetime(["2021-03-04 06:00", "2021-03-05 18:00"], utc=True)
    days = times.floor("D")
    X = pd.DataFrame({"time": times, "trial": days})
    _, starts, ends = window(X, pd.Series(days, index=days), days + pd.Timedelta(days=1))
    assert (starts / 3600).tolist() == [-6, 18] and (ends / 3600).tolist() == [18, 42]


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        (None, 5, "2 event.* after end_time, first at row 0: 6 is after 5 in sequence 'c'"),
        ([0, 10], 10, "got 10 and 10 in sequence 'c'"),
        ([0, 1, 2], None, "each of the 2 sequence"),
        (None, {"a": 10}, r"end_time has no entry for sequence\(s\) 'c'"),
        (None, pd.Series([10, 10]), "no entry .* Its labels are 0, 1"),
        (None, dict.fromkeys("abc", 10), "no events in sequence 'b'.* both"),
        (dict.fromkeys("ac", 0), dict.fromkeys("abc", 10), "start_time has no entry .* 'b'"),
        (None, {"a": 10, "c": None}, "end_time has a missing"),
        (None, [20, 10, 20, 11], "must agree; row 3"),
        (None, pd.Series([20, 10, 20, 10]), r"as long as X.*to_numpy"),
        (9, None, "no elapsed time"),
    ],
)
def test_bad_windows(start, end, message):
    with pytest.raises(ValueError, match=message):
        window(TRIALS, start, end)


def test_no_elapsed_time():
    with pytest.raises(ValueError, match="1 sample"):
        window([[3.0, 0]])
    with pytest.raises(ValueError, match=r"no elapsed time.* time column 'time'"):
        window(pd.DataFrame({"time": [1, 1, 2], "trial": [0, 0, 1]}))


def test_a_mapping_needs_sequences():
    with pytest.raises(ValueError, match="no sequence column"):
        window([[1], [2]], end={0: 5})


def test_a_late_row_is_counted_with_the_empty_ones():
    with pytest.warns(UserWarning, match="empty"), pytest.raises(ValueError, match="at row 2"):
        window(pd.DataFrame({"time": [1, None, 9]}), end=5)


def test_a_bound_in_seconds_meets_a_time_delta_exactly():
    for first in range(1, 900, 17):
        X = pd.DataFrame({"time": pd.to_timedelta([first, 2300], unit="ms")})
        table, starts, ends = window(X, first / 1000, 2.3)
        assert [starts[0], ends[0]] == table.times.tolist()
