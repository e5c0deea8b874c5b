"""Arguments mean what their labels and units say."""

import numpy as np
import pandas as pd
import pytest
import quantities as pq
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hawkes_estimators import HawkesMLE, simulate_hawkes, theory
from hawkes_estimators.exceptions import DataWarning, ModelWarning
from hawkes_estimators.kernels import Distribution, Exponential, Gamma, Gaussian
from tests.reference import simulated

COEF, DECAY = np.array([[0.1, 0.0], [0.5, 0.2]]), np.array([[1.0, 2.0], [8.0, 4.0]])


def shuffled(values):
    if np.ndim(values) == 1:
        return pd.Series(values, list("ab")).loc[["b", "a"]]
    return pd.DataFrame(values, list("ab"), list("ab")).loc[["b", "a"], ["b", "a"]]


@pytest.mark.parametrize(
    "make", [Exponential, lambda d: Gamma(2, d), lambda d: Distribution(stats.expon(scale=1 / d))]
)
def test_a_kernels_frame_is_matched_by_label(make):
    X = simulate_hawkes(0.5, COEF, DECAY, end_time=300, random_state=0)
    X = pd.DataFrame({"time": X[:, 0], "node": np.array(["a", "b"])[X[:, 1].astype(int)]})
    labelled, plain = (HawkesMLE(kernel=make(d)).fit(X) for d in (shuffled(DECAY), DECAY))
    assert_array_equal(labelled.coef_, plain.coef_)
    with pytest.raises(ValueError, match=r"labels of .* are not the nodes"):
        HawkesMLE(kernel=make(shuffled(DECAY).rename({"a": "z"}))).fit(X)


def test_known_parameters_are_matched_by_label():
    model = HawkesMLE.from_params(*map(shuffled, ([1.0, 2.0], COEF, DECAY)), nodes=["a", "b"])
    assert_array_equal(model.intercept_, [1, 2])
    assert_array_equal(model.coef_, COEF)
    assert_array_equal(model.decay_, DECAY)
    labelled = shuffled([1.0, 2.0]), shuffled(COEF).sort_index()  # only the rows are in order
    assert_array_equal(
        simulate_hawkes(*labelled, shuffled(DECAY), end_time=20, random_state=0),
        simulate_hawkes([1, 2], COEF, DECAY, end_time=20, random_state=0),
    )
    assert_allclose(theory.stationary_rates(*labelled), theory.stationary_rates([1, 2], COEF))


@pytest.mark.parametrize(
    "arguments",
    [
        {"kernel": Gaussian(5 * pq.ms, 2 * pq.ms)},
        {"kernel": Distribution(stats.expon(scale=5 * pq.ms))},
        {"decay": 1 / (20 * pq.ms)},
        {"baseline": 2 * pq.Hz},
        {"baseline": [2 * pq.Hz] * 3},
        {"population_decay": [1.0, 2 * pq.Hz]},
        {"max_gap": 2 * pq.s},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_a_physical_unit_is_refused(arguments):
    with pytest.raises(ValueError, match="physical unit"):
        HawkesMLE(**arguments).fit(simulated("short"))


def test_a_support_that_starts_a_rounding_error_below_zero_is_accepted():
    law = stats.truncnorm(-0.7 / 0.3, np.inf, loc=0.7, scale=0.3)
    assert law.support()[0] < 0
    ours, same = (
        HawkesMLE(kernel=k).fit(simulated("short")) for k in (Distribution(law), Gaussian(0.7, 0.3))
    )
    assert_allclose(ours.coef_, same.coef_, atol=1e-7)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_search_passes_over_decays_that_leave_an_event_unexplained():
    X = [[0], [0.001], [1]]
    model = HawkesMLE(baseline=0).fit(X, end_time=5)
    grid = [HawkesMLE(d, baseline=0).fit(X, end_time=5) for d in np.geomspace(0.2, 100, 40)]
    assert model.log_likelihood_ > max(each.log_likelihood_ for each in grid) - 0.01


def test_a_forecast_does_not_read_an_unobserved_gap_as_silence():
    X = simulate_hawkes(0.2, [[0.9]], 0.5, end_time=1000, random_state=3)
    model = HawkesMLE(0.5).fit(X, start_time=0, end_time=1000)
    forecast = model.forecast(
        5, start_time=1010, quantiles=np.arange(0.005, 1, 0.01), random_state=0
    )
    assert forecast["mean"].item() == pytest.approx(9.97, abs=0.01)
    assert forecast.iloc[0, 1:].mean() == pytest.approx(9.97, rel=0.1)


def test_warnings_say_whether_the_data_or_the_model_is_at_fault():
    X = simulated()
    with pytest.warns(DataWarning, match="repeat both"):
        HawkesMLE(1.0).fit(np.vstack([X, X[:20]]))
    with pytest.warns(ModelWarning, match="far too fast"):
        HawkesMLE(1e6).fit(X)
