"""`python -m tests.stream.test_estimator` writes the fixture of a new format."""

import pickle
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

from hawkes_estimators import HawkesMLE, OnlineHawkes, PiecewiseBaseline, plot
from hawkes_estimators._support.storage import FORMAT_VERSION
from hawkes_estimators.kernels import Exponential
from tests.model.test_persistence import modules_named_by
from tests.reference import simulated
from tests.stream.feeding import changing, feed, results, small_stream

FIXTURES = Path(__file__).parents[1] / "fixtures"
X = simulated()


@pytest.fixture(scope="module")
def stream():
    return small_stream().partial_fit(X, end_time=1000)


@pytest.mark.filterwarnings("ignore::UserWarning")  # the checks' random tables are odd event data
def test_check_estimator():
    results = check_estimator(OnlineHawkes(1.0), on_skip=None)
    skipped = {result["check_name"] for result in results if result["status"] != "passed"}
    assert len(results) > 30
    assert skipped <= {"check_array_api_input"}


def test_in_a_pipeline_and_before_a_fit(stream):
    pipeline = make_pipeline(FunctionTransformer(), OnlineHawkes(1.0))
    with pytest.raises(NotFittedError):
        pipeline[-1].edges()
    pipeline.fit(X, onlinehawkes__start_time=0, onlinehawkes__end_time=1000)
    assert_array_equal(results(pipeline[-1]), results(stream))


def test_the_tables_agree_with_each_other_and_with_a_fit(stream):
    edges, model = stream.edges(), HawkesMLE(1.0).fit(X)
    assert edges.dtypes.equals(model.edges().dtypes)
    joint, row, alone = (
        stream.confidence_intervals(simultaneous=scope) for scope in ("network", "row", "none")
    )
    assert_allclose(edges[["lower", "upper"]], joint.reshape(-1, 2), atol=1e-9)
    assert (edges.significant == (edges.lower > 0)).all()
    assert edges.significant.any() and not (edges.significant > model.edges().significant).any()
    assert (np.diff(joint) > np.diff(row)).all() and (np.diff(row) > np.diff(alone)).all()
    assert (np.diff(stream.confidence_intervals(level=0.99)) > np.diff(row)).all()
    assert_allclose([each.bounds()[1:] for each in stream.confidence_polyhedron_], row, atol=1e-7)
    assert_allclose(stream.confidence_intervals(targets=[2], lags=(0, np.log(2))), row[2:] / 2)
    raw, fdr = (stream.edges(correction=each).p_value for each in ("none", "fdr"))
    assert (raw <= fdr).all() and (raw < fdr).any()
    with pytest.raises(ValueError, match="one look"):
        stream.edges("asymptotic")


@pytest.mark.parametrize("decays", [[0.05], [0.05, 3.0]])
def test_intensities_and_forecasts_remember_forgotten_events(decays):
    events = changing([(300, {}), (8, {(0, 0): 4.0})], seed=1, decay=0.05)
    stream = OnlineHawkes(decays, confidence_level=1 - 1e-12).fit(events, end_time=309)
    kernels, times = [Exponential(d) for d in decays], [309, 320, events[-1, 0]]
    known = HawkesMLE.from_params(stream.intercept_, stream.kernel_coef_, kernel=kernels)
    assert_allclose(stream.intensity(times), known.intensity(times, events))
    later = np.array([[310.0, 1]])
    assert_allclose(
        stream.intensity(times, later), known.intensity(times, np.vstack([events, later]))
    )
    assert_allclose(stream.intensity([50], events), known.intensity([50], events))
    options = {"random_state": 0, "n_simulations": 1000}
    expected = known.forecast(5, events, start_time=309, **options)
    forecast = stream.forecast(5, **options)
    assert_allclose(forecast["mean"], expected["mean"], rtol=0.08 if decays[1:] else 1e-9)
    assert_allclose(forecast, expected, atol=2)
    with pytest.raises(ValueError, match="keeps no events"):
        stream.intensity([100])
    with pytest.raises(ValueError, match="keeps no events"):
        stream.forecast(5, start_time=100)


def test_a_forecast_with_uncertainty_is_as_wide_as_a_fits():
    events, options = X[X[:, 0] < 200], {"random_state": 0, "n_simulations": 300}
    stream, model = OnlineHawkes(1.0).fit(events), HawkesMLE(1.0).fit(events)
    plain, ours, theirs = (
        np.ptp(each.forecast(600, uncertainty=flag, **options).iloc[:, 1:].to_numpy(), axis=1).sum()
        for each, flag in ((stream, False), (stream, True), (model, True))
    )
    assert ours > 1.4 * plain
    assert ours == pytest.approx(theirs, rel=0.2)


def test_the_plots_take_a_stream(stream):
    plot.network(stream), plot.heatmap(stream), plot.polyhedron(stream, 0)
    drawn = plot.intervals(stream)
    assert "concentration" in drawn and "asymptotic" not in drawn
    assert plot.kernel(stream, 0, 1).band is not None
    for draw in plot.intensity, plot.qq:
        assert len(draw(stream, X).curves) == 3
        with pytest.raises(ValueError, match="A stream keeps no events"):
            draw(stream)


def test_the_state_does_not_grow():
    events = simulated(end_time=5000)
    short, long = (len(pickle.dumps(feed(small_stream(), events, [end]))) for end in (500, 5000))
    assert long < 1.25 * short


def example():
    """With a change behind it, and the events that it has yet to take."""
    events = changing([(700, {}), (400, {(2, 1): 1.5})], seed=0)
    mask, baseline = ~np.eye(3, k=1, dtype=bool), PiecewiseBaseline(2, period=5)
    stream = OnlineHawkes([1.0, 4.0], mask=mask, baseline=baseline).fit(events[:-200])
    return stream, events[-200:]


def test_a_stored_stream_resumes_exactly(tmp_path):
    stream, rest = example()
    assert modules_named_by(stream) == {"numpy", "OnlineHawkes", "PiecewiseBaseline"}
    joblib.dump(stream, tmp_path / "stream")
    copies = pickle.loads(pickle.dumps(stream)), joblib.load(tmp_path / "stream", mmap_mode="r")
    stream.partial_fit(rest)
    for copy in copies:
        assert_array_equal(results(copy.partial_fit(rest)), results(stream))
        assert len(copy.changes()) and copy.changes().equals(stream.changes())


@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_every_released_format_opens(version):
    stored, rest, before, after = pickle.loads((FIXTURES / f"stream{version}.pickle").read_bytes())
    assert len(stored.changes())
    assert_allclose(results(stored), before, atol=1e-6)
    assert_allclose(results(stored.partial_fit(rest)), after, atol=1e-4)


if __name__ == "__main__":
    kept, remaining = example()
    resumed = pickle.loads(pickle.dumps(kept)).partial_fit(remaining)
    with (FIXTURES / f"stream{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump((kept, remaining, results(kept), results(resumed)), file, protocol=5)
