from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from hawkes_estimators import HawkesMLE, find_anomalies, simulate_hawkes
from hawkes_estimators.exceptions import DataWarning
from tests.learning.models import CASES, COEF
from tests.reference import exponential, log_likelihood, problem

BASELINE = [0.4, 0.2]
EVENTS = simulate_hawkes(BASELINE, COEF, 2.0, end_time=600, random_state=0)
COUNTS = simulate_hawkes(BASELINE, COEF, 2.0, end_time=600, resolution=1, random_state=0)
TRAINING = EVENTS[EVENTS[:, 0] < 300]
WITH_A_HOLE = EVENTS[abs(EVENTS[:, 0] - 150) > 40]
SEEN = {0: [(0, 110), (190, 600)], 1: [(0, 110), (190, 700)]}
FITS = {
    "window": ({}, {"start_time": 0, "end_time": 300}, EVENTS),
    "no window": ({}, {}, EVENTS),
    "max_gap": ({"max_gap": 30}, {"start_time": 0, "end_time": 300}, WITH_A_HOLE),
    "observed": ({"observed": SEEN}, {"start_time": 0, "end_time": 300}, WITH_A_HOLE),
    "grid": ({"resolution": 1}, {"start_time": 0, "end_time": 300}, COUNTS),
}


@cache
def fit(name):
    options, window, X = FITS[name]
    return HawkesMLE(2.0, **options).fit(X[X[:, 0] < 300], **window), X


def batches(model, X, cuts, side="left"):
    """Each with all earlier rows; on the "right" side, with any at its end too."""
    tables = [X[: np.searchsorted(X[:, 0], end, side)] for end in cuts[1:]]
    windows = [{"start_time": start, "end_time": end} for start, end in pairwise(cuts)]
    totals = [model.score(table, **window) for table, window in zip(tables, windows, strict=True)]
    for table, window, total in zip(tables, windows, totals, strict=True):
        if len(table):
            assert_allclose(model.score_samples(table, **window).sum(), total, 1e-9, 1e-9)
    return totals


def by_hand(model, X, start, end):
    return sum(
        log_likelihood(
            np.r_[model.intercept_[i], model.coef_[i]],
            *problem(X, 2, exponential(2.0), i, start, end),
        )
        for i in range(2)
    )


@pytest.mark.parametrize("name", CASES)
def test_batches_add_up_under_every_model(name):
    X, model = CASES[name].events(40.0), CASES[name].model()
    X = np.vstack(
        [X[X[:, 0] < 40], np.r_[40.2 if "resolution" not in CASES[name].options else 42, X[0, 1:]]]
    )
    step = CASES[name].options.get("resolution", 0)
    cuts = np.unique([-3, -1, X[3, 0], X[4, 0], X[4, 0] + (step or 1e-6), 21, 33.3, 45, 48])
    whole = model.score(X, start_time=-3, end_time=48)
    for side in ("left", "right"):
        assert_allclose(sum(batches(model, X, cuts, side)), whole, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:No time in the window")
@pytest.mark.parametrize("name", FITS)
@settings(max_examples=8)
@given(places=st.lists(st.floats(0.01, 0.99), max_size=5), on_events=st.booleans())
def test_batches_add_up_across_the_fitted_end(name, places, on_events):
    model, X = fit(name)
    inner = X[(len(X) * np.array(places)).astype(int), 0] if on_events else 600 * np.array(places)
    cuts = np.unique([0, *inner, X[X[:, 0] < 300][-1, 0], 300, 600])
    assert_allclose(
        sum(batches(model, X, cuts, "right")), model.score(X, start_time=0, end_time=600), 1e-9
    )


@pytest.mark.parametrize("name", ["window", "max_gap", "observed", "grid"])
def test_the_fitted_window_scores_the_likelihood(name):
    model, X = fit(name)
    assert_allclose(
        model.score(X[X[:, 0] < 300], start_time=0, end_time=300), model.log_likelihood_
    )


def test_the_event_that_closed_the_fit_is_scored_once():
    model, last = fit("no window")[0], TRAINING[-1, 0]
    assert_allclose(model.score(TRAINING, end_time=last), model.log_likelihood_)
    expected = by_hand(model, EVENTS, np.nextafter(last, 600), 600)
    for X in (EVENTS, EVENTS[len(TRAINING) - 1 :], EVENTS[len(TRAINING) :]):
        assert_allclose(model.score(X, start_time=last, end_time=600), expected)


def test_one_event_and_silence_are_scored_with_the_fitted_history():
    model, n = fit("window")[0], len(TRAINING)
    one, end = EVENTS[n : n + 1], EVENTS[n + 1, 0]
    assert_allclose(
        model.score(one, start_time=300, end_time=end), by_hand(model, EVENTS[: n + 1], 300, end)
    )
    assert_allclose(
        model.score(one, start_time=300), by_hand(model, EVENTS[: n + 1], 300, one[0, 0])
    )
    for nothing in (one[:0], [], pd.DataFrame(), pl.DataFrame({"time": [], "node": []})):
        window = {"start_time": 300, "end_time": 350}
        assert_allclose(model.score(nothing, **window), by_hand(model, TRAINING, 300, 350))
        assert model.score_samples(nothing, **window).shape == (0,)


def test_the_table_is_complete_in_its_window():
    model, without = fit("window")[0], TRAINING[(TRAINING[:, 1] == 0) | (TRAINING[:, 0] < 100)]
    found = model.score(without[without[:, 0] > 100], start_time=100, end_time=300)
    assert_allclose(found, by_hand(model, without, 100, 300))


def test_another_recording_takes_no_history():
    model, other = (
        fit("window")[0],
        simulate_hawkes(BASELINE, COEF, 2.0, end_time=200, random_state=1),
    )
    assert_allclose(model.score(other, start_time=50, end_time=200), by_hand(model, other, 50, 200))
    assert_allclose(model.score([], start_time=50, end_time=60), -10 * model.intercept_.sum())


def test_rows_on_unseen_nodes_add_up_too():
    model, X = fit("window")[0], EVENTS.copy()
    X[-20::7, 1] = 9
    with pytest.warns(DataWarning, match="unseen"):
        parts, whole = batches(model, X, [300, X[-20, 0], 600]), batches(model, X, [300, 600])
    assert_allclose(sum(parts), whole)


def test_what_would_mislead_is_refused_or_named():
    model = fit("window")[0]
    with pytest.raises(ValueError, match="no events"):
        model.score(EVENTS[:0])
    with pytest.raises(ValueError, match="needs both"):
        model.score(EVENTS[:0], end_time=400)
    with pytest.raises(ValueError, match="after end_time"):
        model.score(EVENTS, start_time=0, end_time=400)
    with pytest.warns(DataWarning, match="covers fitted events"):
        model.score(EVENTS[len(TRAINING) :], start_time=0, end_time=600)
    with pytest.warns(DataWarning, match="longer than max_gap"):
        assert fit("max_gap")[0].score([], start_time=300, end_time=400) < -30
    with pytest.warns(DataWarning, match="No time in the window"):
        assert fit("observed")[0].score([], start_time=800, end_time=900) == 0


@cache
def trials():
    X = simulate_hawkes(BASELINE, COEF, 2.0, end_time=40, n_sequences=12, random_state=0)
    return pd.DataFrame(X, columns=["time", "node", "trial"]).astype({"trial": int})


def test_a_named_sequence_without_rows_is_charged():
    model = HawkesMLE(2.0).fit(trials(), start_time=0, end_time=40)
    new, silence = trials().query("trial == 0").assign(trial=20), -7 * model.intercept_.sum()
    alone = model.score(new, start_time=0, end_time=40)
    assert_allclose(model.score(new, start_time=0, end_time={20: 40, 21: 7}), alone + silence)
    assert_allclose(model.score(new[:0], start_time=0, end_time={21: 7}), silence)
    with pytest.raises(ValueError, match="which sequences were silent"):
        model.score(new[:0], start_time=0, end_time=7)
    with pytest.warns(DataWarning, match="one value a row"):
        model.score(new, start_time=0, end_time={20: 40, 3: 40})


def test_a_fitted_sequence_that_falls_silent_is_named():
    X, window = trials(), {"start_time": 30, "end_time": 40}
    model = HawkesMLE(2.0).fit(X[X.time < 30], start_time=0, end_time=30)
    alive = X[X.trial != 3]
    for call in model.score, lambda *given, **edges: find_anomalies(model, *given, 5, **edges):
        with pytest.warns(DataWarning, match=r"sequence\(s\) 3 have no rows"):
            call(alive, **window)
        call(X, **window)
        call(alive, start_time=30, end_time=dict.fromkeys(alive.trial, 40))


def test_windows_are_routed_through_searches_and_pipelines():
    X, splits = trials(), list(GroupKFold(3).split(trials(), groups=trials().trial))
    ends = 40.0 + X.trial.to_numpy()
    expected = [
        HawkesMLE(2.0)
        .fit(X.iloc[train], start_time=0, end_time=ends[train])
        .score(X.iloc[test], start_time=0, end_time=ends[test])
        for train, test in splits
    ]
    with config_context(enable_metadata_routing=True):
        window = {"start_time": 0, "end_time": ends}
        model = HawkesMLE(2.0).set_fit_request(start_time=True, end_time=True)
        assert (cross_val_score(model, X, cv=splits, params=window) > -3).all()  # per event
        pipeline = make_pipeline(
            FunctionTransformer(), model.set_score_request(start_time=True, end_time=True)
        )
        search = GridSearchCV(pipeline, {"hawkesmle__decay": [2.0]}, cv=splits).fit(X, **window)
        assert_allclose(search.best_score_, np.mean(expected))
        assert_allclose(search.score(X, **window), search.best_estimator_[-1].log_likelihood_)
