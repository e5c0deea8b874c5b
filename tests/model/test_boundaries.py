"""Times that the user means as one are treated as one, however they were rounded."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLOCKS = {
    "datetime": lambda ticks, ms: pd.Timestamp("2024-03-01") + pd.to_timedelta(ticks * ms, "ms"),
    "timedelta": lambda ticks, ms: pd.to_timedelta(ticks * ms, "ms"),
    "seconds": lambda ticks, ms: ticks * ms / 1000,
    "unix": lambda ticks, ms: 1.7e9 + ticks * ms / 1000,
}
each_grid = given(
    seed=st.integers(0, 10**6),
    ms=st.sampled_from([1, 7, 50, 100, 300, 1100]),
    clock=st.sampled_from(list(CLOCKS)),
)


def on_ticks(seed):
    """Events, the start and the end, in whole steps."""
    rng = np.random.default_rng(seed)
    ticks = rng.integers(1, 60) + np.cumsum(rng.integers(1, 8, 60))
    return ticks, 0, ticks[-1] + rng.integers(1, 60)


def fit(ticks, start, end, time, step, **arguments):
    model = HawkesMLE(0.3 / step, resolution=step, **arguments)
    X = pd.DataFrame({"time": time(ticks), "node": 0})
    return model.fit(X, start_time=time(start), end_time=time(end))


@each_grid
def test_a_fit_on_any_grid_is_the_fit_in_whole_steps(seed, ms, clock):
    ticks, start, end = on_ticks(seed)
    places = np.array([start, ticks[20], ticks[40] + 1, end])

    def fit_on(time, step):
        covariate = pd.Series([1.0, 0.0, 2.0, 5.0], time(places))
        baseline = [PiecewiseBaseline(time(places[[0, 2, 3]])), CovariateBaseline(covariate)]
        observed = [[time(start), time(ticks[30] + 1)], [time(ticks[31]), time(end)]]
        return fit(
            ticks, start, end, time, step, baseline=baseline, observed=observed, max_gap=6 * step
        )

    ours, whole = fit_on(lambda k: CLOCKS[clock](k, ms), ms / 1000), fit_on(lambda k: k, 1)
    assert ours.intercept_.shape == whole.intercept_.shape == (1, 3)
    assert_allclose(ours.log_likelihood_, whole.log_likelihood_, rtol=1e-7)


@each_grid
def test_an_unobserved_event_in_the_first_step_is_not_excused_as_history(seed, ms, clock):
    ticks, _, end = on_ticks(seed)

    def time(ticks):
        return CLOCKS[clock](ticks, ms)

    with pytest.raises(ValueError, match="lies outside"):
        fit(ticks, ticks[9], end, time, ms / 1000, observed=[[time(ticks[9] + 1), time(end)]])


def test_rounding_does_not_matter_without_a_resolution():
    X, late = np.arange(4, 200)[:, None] * 0.1, 0.1 * 3
    assert late > 0.3
    terms = [CovariateBaseline(pd.Series([1.0, 0.0], [late, 5])), PiecewiseBaseline([late, 9])]
    assert HawkesMLE(1.0, baseline=terms).fit(X, start_time=0.3).intercept_.shape == (1, 3)
    holed, whole = (HawkesMLE(1.0, max_gap=gap).fit(X) for gap in (0.1, None))
    assert holed.log_likelihood_ == pytest.approx(whole.log_likelihood_)


@pytest.mark.parametrize("resolution", [None, 0.05])
def test_covariates_that_begin_a_little_late_are_refused(resolution):
    baseline = CovariateBaseline(pd.Series([1.0], [0.001]))
    with pytest.raises(ValueError, match="covariates begin"):
        HawkesMLE(1.0, baseline=baseline, resolution=resolution).fit([[1.0], [2.0]], start_time=0)
