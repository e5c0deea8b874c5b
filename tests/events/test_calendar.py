"""Counts by local day, week, month, quarter and year, from the table to the fit."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, to_events
from hawkes_estimators.exceptions import DataWarning

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-10-01", periods=60, tz="Europe/Paris"),
        pd.date_range("2021-03-01", periods=60, tz="Europe/Paris"),
        pd.date_range("2021-06-01", periods=30, freq="W", tz="America/New_York"),
        pd.date_range("2019-06-01", periods=31, freq="MS", tz="Europe/Paris"),
        pd.date_range("2019-01-01", periods=30, freq="ME"),
        *(pd.period_range("1990-01", periods=30, freq=frequency) for frequency in "MQY"),
    ],
    ids=lambda index: f"{index.freqstr} from {index[0]}",
)
def test_the_advised_resolution_fits_as_numbered_steps_do(index):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(4.0, (len(index), 2)), index, list("ab"))
    counts.iloc[20:, 1] += counts.iloc[19:-1, 0].to_numpy()
    counts = counts.astype(float)
    counts.iloc[-3, 0] = np.nan
    X, numbered = (to_events(each, counts=True) for each in (counts, counts.reset_index(drop=True)))
    with pytest.warns(DataWarning) as caught:
        HawkesMLE(1e-6).fit(X, **X.attrs["window"])
    step = float(re.search(r"resolution=(\d+)", " ".join(str(w.message) for w in caught))[1])
    model = HawkesMLE(1 / step, resolution=step).fit(X, **X.attrs["window"])
    expected = HawkesMLE(1.0, resolution=1).fit(numbered, **numbered.attrs["window"])
    assert expected.coef_.any()
    assert_allclose(model.coef_, expected.coef_, atol=1e-6)
    assert_allclose(step * model.intercept_, expected.intercept_, atol=1e-5)
    assert set(model.sample(X.attrs["window"]["end_time"], random_state=0).time) <= set(X.time)


def test_a_baseline_by_month_starts_in_january():
    months = pd.period_range("2001-05", periods=48, freq="M")
    X, step = to_events(pd.Series(months.month, months), counts=True), pd.Timedelta(days=30)
    baseline = PiecewiseBaseline(12, period=12 * step)
    model = HawkesMLE(1e-6, baseline=baseline, mask=[[0]], resolution=step)
    model.fit(X, **X.attrs["window"])
    assert_allclose(step.total_seconds() * model.intercept_[0], np.arange(1, 13), rtol=1e-4)
