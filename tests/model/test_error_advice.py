"""Each error of the model that names a remedy, and the same call with that remedy."""

import numpy as np
import pandas as pd
import pytest

from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.kernels import Exponential, Gaussian, Histogram
from tests.diagnostics.advice import call, pasted
from tests.reference import simulated

X = simulated(end_time=300)
COUNTS = simulate_hawkes(1.0, [[0.4]], 1.0, end_time=300, resolution=1, random_state=0)
LAST = COUNTS[:, 0].max()
MARKED = np.column_stack([X, 1000 + np.random.default_rng(0).normal(size=len(X))])
RAIN = pd.Series([1.0, 1.1], index=[5.0, 150.0])
GRID, ONE = call(COUNTS, decay=1.0, resolution=1), call(X, decay=1.0)

FITS = [
    (GRID.given(end_time=LAST), "move that one step on", {"end_time": LAST + 1}),
    (GRID.given(COUNTS * [0.5, 1]), "Set resolution to the step", {"resolution": 0.5}),
    (GRID.given(COUNTS * [0.5, 1]), "round the times down", {"X": np.floor(COUNTS * [0.5, 1])}),
    (ONE.given(observed=[[0, 200]]), "Drop such events", {"X": X[X[:, 0] < 200]}),
    (ONE.given(observed=[[0, 200]]), "correct the intervals", {"observed": [[0, 300]]}),
    (ONE.given(baseline=CovariateBaseline(RAIN)), "move start_time", {"start_time": 5}),
    (
        ONE.given(baseline=CovariateBaseline(RAIN)),
        "add a row",
        {"baseline": CovariateBaseline(pd.concat([pd.Series({0.0: 1.0}), RAIN]))},
    ),
    (
        ONE.given(baseline=PiecewiseBaseline(24, period=1e-4)),
        "period in the unit",
        {"baseline": PiecewiseBaseline(24, period=100)},
    ),
    (
        call(X, kernel=Histogram([0, 1, 2]), positive=False),
        "use a list of Gaussians",
        {"kernel": [Gaussian(0.5, 0.5), Gaussian(1.5, 0.5)]},
    ),
    (
        ONE.given(MARKED, mark_col=2, mark_effect=1.0),
        "Subtract a typical value",
        {"X": MARKED - [0, 0, 1000]},
    ),
    (ONE.given(MARKED, mark_effect=0.0), "needs mark_col", {"mark_col": 2}),
    (ONE.given(kernel=Exponential(1.0)), "not both", {"decay": "auto"}),
    (ONE.given(population_decay=[1.0, 0.1]), "Leave that decay out", {"population_decay": [0.1]}),
    (ONE.given(positive=False, polyhedron="taylor"), 'polyhedron="exact"', {"polyhedron": "exact"}),
    (ONE.given(baseline=0.0, start_time=0), "positive baseline", {"baseline": [0.5, 0.3, 0.4]}),
    (ONE.given(baseline=0.0, start_time=0), "or estimate it", {"baseline": None}),
]


@pytest.mark.parametrize(("first", "advice", "remedy"), FITS)
def test_the_remedy_for_a_refused_fit(first, advice, remedy):
    with pytest.raises(ValueError, match=advice):
        first.run()
    model, _ = first.given(**remedy).run()
    assert np.isfinite(model.log_likelihood_)


def simulate(coef=0.5, **options):
    options = {"end_time": 100, "random_state": 0} | options
    return simulate_hawkes(options.pop("baseline", 1.0), [[coef]], 1.0, **options)


@pytest.mark.parametrize(
    ("options", "advice", "remedy"),
    [
        ({"coef": -0.5}, "pass positive=False", {"positive": False}),
        ({"max_events": 50}, "Shorten the window", {"end_time": 5}),
        ({"max_events": 50}, "raise max_events", {"max_events": 5000}),
        ({"marks": [0.0, 0.1]}, "and a mark_effect", {"mark_effect": 1.0}),
    ],
)
def test_the_remedy_for_a_refused_simulation(options, advice, remedy):
    with pytest.raises(ValueError, match=advice):
        simulate(**options)
    assert len(simulate(**options | remedy))


@pytest.mark.parametrize("term", [PiecewiseBaseline([5.0]), PiecewiseBaseline(2, period=10)])
def test_bins_for_a_model_without_a_window(term):
    with pytest.raises(ValueError, match="give the times of the breaks, or a period"):
        HawkesMLE.from_params([[1, 2]], [[0.5]], 1.0, baseline_terms=PiecewiseBaseline(2))
    model = HawkesMLE.from_params([[1, 2]], [[0.5]], 1.0, baseline_terms=term)
    assert model.intercept_.tolist() == [[1, 2]]


def test_the_sequence_that_a_forecast_is_told_to_name():
    trials = simulate(n_sequences=2)
    model = HawkesMLE(1.0, sequence_col=2).fit(trials)
    with pytest.raises(ValueError, match="sequence must name one") as caught:
        model.forecast(1.0)
    label = pasted(str(caught.value).replace("such as ", "sequence=").replace(";", ""), "sequence")
    assert model.forecast(1.0, sequence=label, random_state=0)["mean"].item() > 1


def test_intervals_on_a_frame_whose_nodes_were_renamed():
    table = pd.DataFrame(X, columns=["time", "node"])
    table.attrs = {"observed": {"a": [[0, 300]]}, "nodes": ["a", "b", "c"]}
    (message,) = ONE.given(table).run()[1]
    assert "Pass observed=" in message
    assert ONE.given(table, observed={0: [[0, 300]]}).run()[1] == []
