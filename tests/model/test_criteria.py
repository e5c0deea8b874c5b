"""AIC and BIC, against counts of parameters and observations made by hand."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.kernels import Exponential, Gamma, Histogram

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = simulate_hawkes(1.0, [[0.3, 0], [0.5, 0]], 5.0, end_time=100, random_state=0)
MARKED = np.column_stack([X, np.sin(X[:, 0])])
RAIN = CovariateBaseline(pd.Series([0, 2.0, 1], [0, 30, 70]))


def n_parameters(model):
    return pytest.approx(model.aic_ / 2 + model.log_likelihood_)


@pytest.mark.parametrize(
    ("params", "count"),
    [
        ({}, 2 + 4),
        ({"decay": "auto"}, 2 + 4 + 1),
        ({"decay": "per-node"}, 2 + 4 + 2),
        ({"baseline": 1.0}, 4),
        ({"mask": [[1, 0], [1, 1]], "population_decay": [0.1, 1]}, 2 + 3 + 4),
        ({"l1_penalty": 1e4}, 2 + 4),
        ({"decay": "auto", "kernel": [Gamma(2, "auto"), Histogram([1, 2, 3])]}, 2 + 12 + 1),
        ({"mark_col": 2}, 2 + 4 + 1),
        ({"mark_col": 2, "mark_effect": 0.1}, 2 + 4),
        ({"baseline": PiecewiseBaseline(3)}, 2 * 3 + 4),
        ({"baseline": [PiecewiseBaseline(1), RAIN]}, 2 * 2 + 4),
        ({"baseline": [PiecewiseBaseline(3), PiecewiseBaseline(4, period=7), RAIN]}, 2 * 7 + 4),
        ({"baseline": [PiecewiseBaseline(2), PiecewiseBaseline(4)]}, 2 * 4 + 4),
    ],
)
def test_every_free_parameter_counts_once(params, count):
    model = HawkesMLE(**{"decay": 5.0} | params)
    model.fit(MARKED if "mark_col" in params else X, start_time=10, end_time=100)
    assert n_parameters(model) == count
    n_events = np.count_nonzero(X[:, 0] >= 10)
    assert model.bic_ == pytest.approx(count * np.log(n_events) - 2 * model.log_likelihood_)
    copy = pickle.loads(pickle.dumps(model.set_params(decay="per-node")))
    assert (copy.aic_, copy.bic_) == (model.aic_, model.bic_)


@pytest.mark.parametrize(
    ("step", "observed", "size"), [(5, None, 2 * 20), (5, {0: [[0, 50]]}, 30), (0.01, None, len(X))]
)
def test_on_a_grid_the_sample_is_the_fewer_of_counts_and_events(step, observed, size):
    gridded = np.column_stack([np.floor(X[:, 0] / step) * step, X[:, 1]])
    gridded = gridded[(X[:, 0] < 50) | (X[:, 1] == 1)] if observed else gridded
    model = HawkesMLE(1.0, resolution=step, observed=observed)
    model.fit(gridded, start_time=0, end_time=100)
    assert model.bic_ - model.aic_ == pytest.approx(6 * (np.log(size) - 2))


def test_marks_that_never_vary_have_no_effect_to_count():
    assert n_parameters(HawkesMLE(mark_col=2).fit(np.column_stack([X, np.ones(len(X))]))) == 7


def test_a_model_that_was_not_fitted_has_no_criteria():
    model = HawkesMLE.from_params(1.0, [[0.5]], kernel=Exponential(1.0))
    assert np.isnan([model.aic_, model.bic_]).all()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_stored_models_have_them(version):
    path = Path(__file__).parents[1] / "fixtures" / f"format{version}.pickle"
    stored = pickle.loads(path.read_bytes())
    counts = {"plain": 3 + 9 + 1, "known baseline": 9, "rich": 6 + 10 + 3, "recorded": 6 + 18 + 1}
    for name in counts.keys() & stored.keys():
        for model in (stored[name][0], pickle.loads(pickle.dumps(stored[name][0]))):
            assert n_parameters(model) == counts[name]
