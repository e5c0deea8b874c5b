import warnings

import numpy as np
import pandas as pd
import pytest

from hawkes_estimators import OnlineHawkes, simulate_hawkes
from hawkes_estimators.exceptions import ModelWarning
from tests.reference import SMALL, simulated
from tests.stream.feeding import changing, feed, rows, small_stream

EDGE_ON, EDGE_OFF = {(2, 1): 0.6}, {(2, 2): 0.0}  # from node 0, and from node 1


def test_a_steady_stream_holds_the_truth_throughout_and_reports_nothing():
    X, stream, truth = simulated(end_time=4000), small_stream(), np.array(SMALL["coef"])
    times = np.geomspace(1, 4000, 20)
    for end, batch in zip(times, np.split(X, X[:, 0].searchsorted(times)), strict=False):
        bounds = stream.partial_fit(batch, end_time=end).confidence_intervals()
        assert ((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])).all()
    assert np.diff(bounds).max() < 0.25
    assert list(stream.changes().columns) == ["time", "source", "target", "direction"]
    assert stream.changes().empty
    assert (stream.diagnose().confidence_set == "fits").all()


@pytest.mark.parametrize(
    ("entries", "duration", "expected"),
    [
        (EDGE_ON, 500, [(0, 2, "up")]),
        (EDGE_OFF, 2500, [(1, 2, "down")]),
        ({(0, 0): 1.5}, 500, [(None, 0, "up")]),
        ({(0, 0): 15.0}, 100, [(None, 0, "up")]),
        ({(0, 0): 0.05}, 1000, [(None, 0, "down")]),
        (EDGE_ON | EDGE_OFF, 4000, [(0, 2, "up"), (1, 2, "down")]),
    ],
)
def test_a_change_is_named_and_the_intervals_recover(entries, duration, expected):
    X = changing([(4000, {}), (duration, entries)], seed=0)
    stream = small_stream().partial_fit(X, end_time=4000 + duration)
    changes, truth = stream.changes(), np.column_stack([SMALL["baseline"], SMALL["coef"]])
    assert rows(changes) == expected
    assert (changes.time > 4000).all()
    for place, value in entries.items():
        truth[place] = value
    assert all(map(lambda p, row: p.contains(row), stream.confidence_polyhedron_, truth))
    since = np.where(np.arange(3) == changes.target[0], changes.time[0], 0)
    assert stream.diagnose().since.tolist() == since.tolist()


def test_a_change_too_small_for_the_watch_is_found_by_a_split(monkeypatch):
    monkeypatch.setattr("hawkes_estimators._stream.detector.Detector.sudden", lambda *_: None)
    X = changing([(2000, {}), (3000, {(2, 1): 0.35})], seed=0)
    assert rows(small_stream().partial_fit(X).changes()) == [(0, 2, "up")]


def test_an_outage_is_found_with_no_events_and_so_is_its_end():
    stream = small_stream().partial_fit(simulated(end_time=2000)).partial_fit([], end_time=3000)
    assert sorted(rows(stream.changes()), key=str) == [(None, k, "down") for k in range(3)]
    stream.partial_fit(simulated(seed=1, end_time=4000) + np.array([3000, 0]))
    assert sorted(rows(stream.changes()[3:]), key=str) == [(None, k, "up") for k in range(3)]


def test_a_step_under_a_slow_kernel_is_not_left_as_a_self_edge():
    rng = np.random.default_rng(0)
    times = np.r_[rng.uniform(0, 8000, 8000), rng.uniform(5000, 8000, 3000)]
    assert rows(OnlineHawkes(0.1).fit(times[:, None]).changes()) == [(None, 0, "up")]


def test_a_rare_source_with_a_large_effect_does_not_strain_a_true_model():
    X = simulate_hawkes([0.004, 1], [[0, 0], [100, 0]], 1.0, end_time=3000, random_state=0)
    stream = OnlineHawkes(1.0, nodes=[0, 1])
    for end in range(300, 3001, 300):
        stream.partial_fit(X[(X[:, 0] > end - 300) & (X[:, 0] <= end)], end_time=end)
        assert (stream.diagnose().confidence_set == "fits").all()


def test_true_changes_go_on_being_reported():
    X = changing([(1500, {}), (1500, {(2, 1): 0.8})] * 3, seed=0)
    directions = ["up", "down", "up", "down", "up"]
    assert rows(small_stream().partial_fit(X).changes()) == [(0, 2, each) for each in directions]


def wandering(seed):
    """Node 0 has a rate that jumps about. Node 1 is Poisson."""
    rng = np.random.default_rng(seed)
    counts = np.column_stack([rng.poisson(rng.lognormal(3, 1.5, 100)), rng.poisson(30, 100)])
    period, node = np.divmod(np.repeat(np.arange(200), counts.ravel()), 2)
    X = np.column_stack([30 * (period + rng.random(len(node))), node])
    return X[np.argsort(X[:, 0])]


def refractory(seed):
    return simulate_hawkes(
        1.0, [[-3, 0], [0, 0]], 20.0, end_time=3000, positive=False, random_state=seed
    )


def storms(seed):
    """Both are Poisson, but for nine short storms on node 0."""
    rng = np.random.default_rng(seed)
    starts = np.repeat(np.arange(300, 3000, 300), 60)
    times = np.r_[rng.uniform(0, 3000, 15_000), starts + rng.random(len(starts)) / 2]
    X = np.column_stack([times, np.arange(len(times)) < 3000])
    return X[np.argsort(times)]


@pytest.mark.parametrize(("record", "most"), [(wandering, 3), (refractory, 0), (storms, 6)])
def test_a_rejected_node_is_named_once_and_goes_on(record, most):
    X, stream = record(0), OnlineHawkes(20.0, nodes=[0, 1])
    with pytest.warns(ModelWarning, match=r"reject the model for node\(s\) 0:") as caught:
        feed(stream, X, np.linspace(100, 3000, 30))
    assert len(caught) == 1
    assert stream.diagnose().confidence_set.tolist() == ["rejected", "fits"]
    assert len(stream.changes()) <= most
    edges = stream.edges()
    assert ((edges.lower <= edges.coef) & (edges.coef <= edges.upper) & (edges.upper < 2)).all()


@pytest.mark.parametrize(("name", "decay"), [("alarms", 1 / 30), ("earthquakes", 1 / 3600)])
def test_real_streams_are_not_flooded(data_folder, name, decay):
    if name == "alarms":
        events = pd.read_csv(data_folder / name / "events.csv", usecols=["time", "node"])
        events = events[events.node.isin(events.node.value_counts().index[:5])]
    else:
        times = pd.read_csv(data_folder / name / "comcat.csv.gz").time
        events = pd.DataFrame({"time": pd.to_datetime(times, format="ISO8601"), "node": 0})
    events, nodes = events.sort_values("time"), np.unique(events.node)
    stream = OnlineHawkes(decay, nodes=nodes)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for part in np.array_split(np.arange(len(events)), 30):
            stream.partial_fit(events.iloc[part])
    assert 0 < len(caught) <= stream.diagnose().confidence_set.eq("rejected").sum()
    assert len(stream.changes()) <= 4 * len(nodes)
    assert np.isfinite(stream.confidence_intervals()).all()
    assert stream.coef_.max() < 10
