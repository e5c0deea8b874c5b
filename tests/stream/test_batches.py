import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from hawkes_estimators import CovariateBaseline, OnlineHawkes, PiecewiseBaseline
from hawkes_estimators._stream.targets import Target
from hawkes_estimators.exceptions import DataWarning
from hawkes_estimators.kernels import Gamma
from tests.reference import simulated
from tests.stream.feeding import changing, feed, results, small_stream

X = simulated(end_time=120)


@settings(max_examples=12)
@given(st.lists(st.integers(0, len(X)), max_size=12), st.sampled_from([0, 1, 9]), st.booleans())
def test_cuts_and_looks_change_nothing(cuts, digits, has_start):
    """Cuts fall between any two rows, tied or not."""
    events = np.column_stack([X[:, 0].round(digits), X[:, 1]])
    whole, cut = (
        OnlineHawkes([1.0, 5.0], nodes=range(3), baseline=PiecewiseBaseline(2, period=9))
        for _ in range(2)
    )
    start = {"start_time": -1} if has_start else {}
    whole.fit(events, end_time=125, **start)
    cut.fit([], **start or {"end_time": -3})
    for batch in np.split(events, sorted(cuts)):
        cut.partial_fit(batch[::-1]).coef_  # noqa: B018
    assert_array_equal(results(cut.partial_fit([], end_time=125)), results(whole))


def test_single_events_give_the_same_changes():
    events = changing([(400, {}), (150, {(2, 1): 1.5})], seed=0)
    whole, single = small_stream().partial_fit(events), small_stream()
    for event in events:
        single.partial_fit([event])
    assert len(whole.changes())
    assert_frame_equal(single.changes(), whole.changes())
    assert_array_equal(results(single), results(whole))


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_datetimes_are_seconds(library):
    start = pd.Timestamp("2031-03-01")
    times = (start + pd.to_timedelta(X[:, 0].round(3), "s").round("ms")).to_numpy()
    names, labels = np.array(["a", "b", "c"]), X[:, 1].astype(int)
    stream = OnlineHawkes(1.0, nodes=names).fit(pd.DataFrame(), start_time=start)
    for rows in np.array_split(np.arange(len(X)), 5):
        stream.partial_fit(library({"node": names[labels[rows]], "time": times[rows]}))
    plain = small_stream().partial_fit(np.column_stack([X[:, 0].round(3), labels]))
    assert_allclose(results(stream), results(plain), atol=1e-6)
    assert (stream.diagnose().since == start).all()
    assert stream.changes().time.dtype.kind == "M"


def test_a_time_keeps_its_zone_and_no_noise_when_the_clocks_go_back():
    start = pd.Timestamp("2031-10-26 00:30:00.001", tz="UTC").tz_convert("Europe/Paris")
    stream = OnlineHawkes(1.0, nodes=["a"]).fit([], start_time=start, end_time=start)
    assert stream.diagnose().since.tolist() == [start]
    assert stream.changes().time.dt.tz == start.tz


def test_silence_counts():
    short, long = (small_stream().partial_fit(X, end_time=end) for end in (120, 130))
    assert long.intercept_.sum() < short.intercept_.sum()


def test_a_stream_with_no_events_bounds_its_baselines():
    stream = small_stream().partial_fit([], end_time=1e9)
    assert not stream.coef_.any() and not stream.edges().significant.any()
    assert np.isinf(stream.confidence_intervals()[..., 1]).all()
    assert 0 < stream.confidence_polyhedron_[0].bounds()[0, 1] < 2e-8


def test_a_hole_is_not_a_silence():
    stream, events = small_stream(), simulated(end_time=3000)
    for start in range(0, 3000, 100):
        batch = events[(events[:, 0] > start) & (events[:, 0] <= start + 50)]
        stream.partial_fit(batch, start_time=start, end_time=start + 50)
    whole = small_stream().partial_fit(events)
    assert_allclose(stream.intercept_, whole.intercept_, atol=0.12)
    assert stream.changes().empty


def test_holes_that_leave_no_time_are_named_once_and_cost_no_memory():
    stream, sizes = small_stream(), []
    with pytest.warns(DataWarning, match="holes have cost") as caught:
        for start in range(0, 120, 3):
            batch = X[(X[:, 0] > start) & (X[:, 0] <= start + 2)]
            stream.partial_fit(batch, start_time=start, end_time=start + 2)
            sizes.append(len(stream._look.stream.backlog.events.times))
    assert len(caught) == 1
    assert max(sizes[10:]) <= 2


def test_rounding_makes_no_hole_and_no_overlap():
    stream = small_stream()
    for k in range(100):
        stream.partial_fit([], start_time=k * 0.1, end_time=k * 0.1 + 0.1)
    assert stream._look.stream.n_holes == 0


@pytest.mark.parametrize(
    ("batch", "window", "message"),
    [
        ([[121, 0], [119.5, 2]], {}, "1 event(s) are late: the stream has reached 120, and X has "
         "node 2 at 119.5 (row 1)"),
        ([[121, 7], [122, 0]], {}, "labels that are not in nodes (7"),
        ([[121, 0]], {"start_time": 119}, "start_time is 119, but the stream has reached 120"),
        ([], {"end_time": 119}, "end_time is 119"),
        ([], {"start_time": 125, "end_time": 124}, "start_time must come before end_time"),
        ([[125, 0]], {"end_time": 124}, "come after end_time, 124: node 0 at 125"),
        ([[np.nan, 0]], {}, "missing value"),
        ([], {"end_time": np.inf}, "infinite"),
        ([], {"end_time": [121, 122]}, "must be a single time"),
        ([], {"end_time": pd.Timestamp("2030")}, "Use the same kind"),
        ([[121, 0, 0]], {}, "OnlineHawkes is expecting 2"),
        ([[121, 0]], {"y": 120.5}, "by name"),
    ],
)  # fmt: skip
def test_a_bad_batch_is_named_and_changes_nothing(batch, window, message):
    stream = small_stream().partial_fit(X, end_time=120)
    before = pickle.dumps(stream)
    with pytest.raises(ValueError, match=re.escape(message)):
        stream.partial_fit(batch, **window)
    assert pickle.dumps(stream) == before


def test_an_interruption_changes_nothing(monkeypatch):
    stream, settle = feed(small_stream(), X, [40]), Target.settle
    before = pickle.dumps(stream)

    def interrupted(self, layout, played, target):
        settle(self, layout, played, target)
        if played.end > 80:
            raise KeyboardInterrupt

    monkeypatch.setattr(Target, "settle", interrupted)
    with pytest.raises(KeyboardInterrupt):
        stream.partial_fit(X[X[:, 0] > 40])
    assert pickle.dumps(stream) == before


def test_only_the_table_of_fit_may_come_twice():
    stream = OnlineHawkes(1.0).fit(X)
    before = results(stream)
    with pytest.warns(DataWarning, match="not taken again"):
        assert_array_equal(results(stream.partial_fit(X)), before)
    for other in OnlineHawkes(1.0).partial_fit(X), OnlineHawkes(1.0).fit(X, end_time=120):
        with pytest.raises(ValueError, match="late"):
            other.partial_fit(X)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"decay": d}, "decay must") for d in ("auto", [], [1, 1], np.ones((3, 3)), Gamma(2, 1))),
        ({"baseline": 0.5}, "one PiecewiseBaseline with a period"),
        ({"baseline": PiecewiseBaseline(3)}, "with a period"),
        ({"baseline": CovariateBaseline(pd.Series([1.0]))}, "covariates"),
        ({"baseline": [PiecewiseBaseline(2, period=p) for p in (2, 3)]}, "several terms"),
        ({"mask": np.ones((2, 2))}, "mask must have shape"),
        ({"confidence_level": 1}, "confidence_level"),
        ({"nodes": range(500)}, "GB"),
    ],
)
def test_other_models_are_refused(options, message):
    stream = OnlineHawkes(**{"decay": 1.0} | options)
    with pytest.raises(ValueError, match=message):
        stream.fit(X)
    assert not hasattr(stream, "coef_")


def test_other_tables_are_refused():
    frame = pd.DataFrame(X, columns=["time", "node"])
    with pytest.raises(ValueError, match="one recording"):
        OnlineHawkes(1.0).fit(frame.assign(trial=frame.time // 60))
    frame.attrs["observed"] = [(0, 50)]
    with pytest.raises(ValueError, match="not observed"):
        OnlineHawkes(1.0).fit(frame)
    with pytest.raises(ValueError, match="List them in nodes"):
        OnlineHawkes(1.0).partial_fit([], end_time=1)


@pytest.mark.parametrize(
    "change",
    [
        {"decay": 2.0},
        {"nodes": [2, 1, 0]},
        {"mask": np.eye(3)},
        {"baseline": PiecewiseBaseline(2, period=5)},
        {"confidence_level": 0.9},
    ],
)
def test_arguments_cannot_change_in_a_running_stream(change):
    stream = small_stream().set_params(**change)
    with pytest.raises(ValueError, match=f"{next(iter(change))} has changed"):
        stream.partial_fit(X)
    assert stream.fit(X).coef_.shape == (3, 3)
