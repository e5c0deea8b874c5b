"""A set that is barely non-empty is widened, and never passes for a fit."""

import warnings

import numpy as np
import pandas as pd
import pytest

from examples.studies import confounded
from hawkes_estimators import HawkesMLE, to_events
from hawkes_estimators.exceptions import ModelWarning
from tests.reference import simulated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_growing_misfit_never_pinches_an_interval_or_drops_its_estimate():
    """The rate steps up half way, by ever more, until the model is rejected."""
    states = set()
    for step in np.geomspace(1, 8, 25):
        rng = np.random.default_rng(0)
        X = confounded.poisson([np.repeat([1.0, step], 50)], 5.0, rng)
        model = HawkesMLE(20.0).fit(X, start_time=0, end_time=500)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ours = model.summary()
        states.add(state := model.diagnose().confidence_set[0])
        assert bool(caught) == (state != "fits")
        if state in ("fits", "strained"):
            wald = model.summary("asymptotic")
            assert ((ours.lower <= ours.estimate) & (ours.estimate <= ours.upper)).all()
            # The least room is 0.4 of the usual, which is 1.3 times the asymptotic or more.
            assert (ours.upper - ours.lower > 0.5 * (wald.upper - wald.lower)).all()
    assert states >= {"fits", "strained"}


def test_an_edge_that_the_penalty_removes_is_not_significant():
    model = HawkesMLE(1.0, l1_penalty=1000).fit(simulated())
    assert ((model.coef_ == 0) & (model.confidence_intervals()[..., 0] > 0)).any()
    for table in (model.summary, model.edges):
        with pytest.warns(UserWarning, match="l1_penalty pulls estimates"):
            edges = table()
    assert not edges.significant[edges.coef == 0].any()


def test_alarms_have_no_edge_at_zero_and_no_estimate_outside(data_folder):
    X = pd.read_csv(data_folder / "alarms-24v" / "events.csv.gz")
    model, targets = HawkesMLE(sequence_col="device").fit(X), [1, 2, 4, 9, 10, 12]
    with pytest.warns(ModelWarning, match="nearly reject"):
        edges = model.edges(targets=targets)
    assert not edges.significant[edges.coef == 0].any()
    assert edges.coef.between(edges.lower, edges.upper).all()


def influenza(data_folder, name):
    counts = pd.read_csv(data_folder / "influenza" / f"{name}.csv", index_col=0)
    X = to_events(counts, counts=True)
    return HawkesMLE(resolution=1).fit(X, **X.attrs["window"])


def test_overdispersed_counts_do_not_fit(data_folder):
    model = influenza(data_folder, "germany")
    assert model.diagnose().set_index("node").confidence_set["influenza"] == "strained"


def test_asymptotic_bounds_with_fewer_weeks_than_parameters(data_folder):
    model = influenza(data_folder, "districts")
    with pytest.warns(ModelWarning, match="too few distinct times"):
        edges = model.edges("asymptotic", targets=model.nodes_[:10])
    assert np.isfinite(edges.upper).mean() > 0.95


def test_a_source_that_no_event_follows_has_the_bound_of_a_count_of_zero():
    X = np.column_stack(
        [np.r_[np.arange(100.0), np.arange(20) + 0.5], np.repeat([0, 1], [100, 20])]
    )
    model = HawkesMLE(1000.0).fit(X, start_time=0, end_time=100)
    upper = model.confidence_intervals("asymptotic", simultaneous="none")[0, 1, 1]
    assert upper == pytest.approx(-np.log(0.025) / 20, rel=0.01)
