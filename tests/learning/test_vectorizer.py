"""Run this module to store the vectorizer of a new format. Never regenerate a released one."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

from hawkes_estimators import HawkesMLE, HawkesVectorizer, simulate_hawkes, split_sequences
from hawkes_estimators._support.storage import FORMAT_VERSION
from hawkes_estimators.exceptions import DataWarning
from tests.learning.models import CASES, COEF
from tests.model.test_persistence import FIXTURES, modules_named_by
from tests.reference import exponential, problem

WINDOW = {"start_time": 0, "end_time": 60}


def trials(coef, n, seed, end_time=60):
    X = simulate_hawkes(0.5, coef, 2.0, end_time=end_time, n_sequences=n, random_state=seed)
    return [X[X[:, 2] == k, :2] for k in range(n)]


def named(table):
    return pd.DataFrame(
        {"time": table[:, 0], "node": np.array(["a", "b"])[table[:, 1].astype(int)]}
    )


@cache
def fitted():
    return HawkesVectorizer(HawkesMLE(2.0), **WINDOW).fit(trials(COEF, 60, 0))


def test_features_are_scores_over_their_standard_errors():
    vectorizer, new = fitted(), trials(COEF.T, 3, 1)
    model, expected = vectorizer.estimator_, []

    def parts(X, node):
        features, integrals = problem(X, 2, exponential(2.0), node, 0, 60)
        jumps = features / (features @ np.r_[model.intercept_[node], model.coef_[node]])[:, None]
        return np.array([jumps.sum(0) - integrals, (jumps**2).sum(0), integrals])

    for node in (0, 1):
        _, information, exposure = sum(parts(X, node) for X in trials(COEF, 60, 0))
        scores, _, own = np.stack([parts(X, node) for X in new], axis=1)
        expected.append(scores / np.sqrt(information * own / exposure))
    assert_allclose(vectorizer.transform(new), np.hstack(expected), atol=1e-4)
    assert vectorizer.get_feature_names_out().tolist()[3:] == [
        "baseline_on_1",
        "coef_0_on_1",
        "coef_1_on_1",
    ]


@pytest.mark.parametrize("length", [20, 200, 2000])
def test_lengths_compare(length):
    training = trials(COEF, 10, 0, 10_000)
    vectorizer = HawkesVectorizer(HawkesMLE(2.0), start_time=0, end_time=10_000).fit(training)
    features = vectorizer.set_params(end_time=length).transform(trials(COEF, 150, 1, length))
    assert np.abs(features.mean(axis=0)).max() < 0.5
    assert_allclose(features.std(axis=0), 1, atol=0.2)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")
def test_every_model_gives_standard_features(name):
    case = CASES[name]
    tables = [case.events(90.0, seed) for seed in range(40)]
    vectorizer = HawkesVectorizer(case.estimator(), start_time=0, end_time=93)
    features = vectorizer.fit(tables).transform(tables)
    assert features.shape == (40, len(set(vectorizer.get_feature_names_out())))
    assert 0.6 < np.median(features.std(axis=0)) < 1.3
    assert_allclose(vectorizer.transform(tables[5:6])[0], features[5], atol=1e-8)


@pytest.mark.parametrize(("rate", "decay"), [(0.2, 300), (0.02, 3), (2, 3e4)])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_coincidence_that_training_never_saw_is_no_outlier(rate, decay):
    ring = 0.3 * np.roll(np.eye(10), 1, axis=0)
    tables = [simulate_hawkes(rate, ring, decay, end_time=50, random_state=k) for k in range(150)]
    vectorizer = HawkesVectorizer(HawkesMLE(decay), start_time=0, end_time=50).fit(tables[:50])
    features = vectorizer.transform(tables[50:])
    assert np.abs(features).max() < 7 and features.std() < 1.1


def test_a_window_that_is_not_used_is_named():
    X = simulate_hawkes(1.0, COEF, 2.0, end_time=50, n_sequences=4, random_state=0)
    tables = split_sequences(X, 2, start_time=0, end_time=50)
    HawkesVectorizer(HawkesMLE(2.0), start_time=0, end_time=50).fit(tables)
    with pytest.warns(UserWarning, match="start_time=25 is not used"):
        HawkesVectorizer(HawkesMLE(2.0), start_time=25).fit(tables)
    with pytest.raises(ValueError, match="got a generator"):
        HawkesVectorizer().fit_transform(table for table in tables)


@pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")
def test_classifies_by_edges_where_counts_cannot():
    one = np.array([[0, 0.3], [0.3, 0]])
    tables, y = trials(one, 80, 0) + trials(one[::-1], 80, 1), np.repeat([0, 1], 80)
    pipeline = make_pipeline(HawkesVectorizer(HawkesMLE(), **WINDOW), LogisticRegression())
    search = GridSearchCV(pipeline, {"hawkesvectorizer__estimator__decay": [0.01, 2.0]}, cv=3)
    search.fit(tables, y)
    assert search.best_estimator_[0].estimator_.decay_ == 2.0 and search.best_score_ > 0.9
    counts = [np.bincount(table[:, 1].astype(int)) for table in tables]
    assert cross_val_score(LogisticRegression(), counts, y).mean() < 0.6


def test_a_long_table_keeps_its_labels_windows_and_silent_sequences():
    tables = trials(COEF, 60, 0)
    long = pd.concat([named(X).assign(patient=f"p{k:02}") for k, X in enumerate(tables)])
    ends, before = {f"p{k:02}": 60 for k in range(60)} | {"quiet": 30}, long.copy()
    split = split_sequences(
        long.sample(frac=1, random_state=0), "patient", start_time=0, end_time=ends
    )
    vectorizer = HawkesVectorizer(HawkesMLE(2.0)).set_output(transform="pandas").fit(split[:60])
    features = vectorizer.transform(split)
    assert features.index.tolist() == list(ends) and features.columns[2] == "coef_b_on_a"
    assert_allclose(features[:60], fitted().transform(tables), atol=1e-6)
    assert features.baseline_on_a["quiet"] < -3 and features.coef_b_on_a["quiet"] == 0
    assert_allclose(vectorizer.transform(split[60:]), features[60:])
    assert np.isfinite(
        cross_val_score(
            make_pipeline(vectorizer, LogisticRegression()), split[:60], np.arange(60) % 2
        )
    ).all()
    assert long.equals(before) and not long.attrs


def test_every_form_of_table_gives_the_same_features():
    tables, expected = trials(COEF, 60, 0), fitted().transform(trials(COEF, 60, 0))
    stacked = np.vstack([np.c_[np.full(len(X), k), X] for k, X in enumerate(tables)])
    for other in (
        [X.tolist() for X in tables],
        [named(X).assign(trial=7)[["trial", "node", "time"]] for X in tables],
        [pl.from_dict(named(X).to_dict("list")) for X in tables],
        split_sequences(stacked, 0),
    ):
        assert_allclose(clone(fitted()).fit_transform(other), expected, atol=1e-6)


def test_bad_input_is_named_and_leaves_no_fit():
    tables, vectorizer = trials(COEF, 3, 0), HawkesVectorizer(HawkesMLE(2.0))
    own = named(tables[0])
    own.attrs["end_time"] = 60
    for X, message in [
        (named(tables[0]), "split_sequences"),
        ([], "empty list"),
        ([tables[0], tables[1][:, 0]], "Table 1 of the list"),
        ([tables[0], named(tables[1])], "same ones"),
        ([named(tables[0]).assign(trial=lambda X: X.index % 2)], "several sequences"),
        ([own, named(tables[1])], "though others do"),
    ]:
        with pytest.raises(ValueError, match=message):
            vectorizer.fit(X)
    with pytest.raises(NotFittedError):
        vectorizer.transform(tables)
    with pytest.raises(ValueError, match="no entry for sequence"):
        split_sequences(own.assign(trial=lambda X: X.index % 2), end_time={0: 60})
    with pytest.warns(DataWarning, match="no whole window"):
        features = vectorizer.fit(tables).transform([[], tables[0], tables[0][:1]])
    assert features.any(axis=1).tolist() == [False, True, False]


def example():
    tables = [named(X) for X in trials(COEF, 5, 0)]
    vectorizer = clone(fitted()).set_output(transform="pandas").fit(tables)
    return vectorizer, [X.to_dict("list") for X in tables], vectorizer.transform(tables).to_numpy()


def test_the_state_is_plain():
    assert modules_named_by(example()) == {"numpy", "Exponential", "HawkesMLE", "HawkesVectorizer"}


@pytest.mark.parametrize("version", range(3, FORMAT_VERSION + 1))
def test_every_released_format_opens(version):
    stored, tables, expected = pickle.loads((FIXTURES / f"vectorizer{version}.pickle").read_bytes())
    features = stored.transform([pd.DataFrame(X) for X in tables])
    assert_allclose(features, expected, atol=1e-8)
    assert_array_equal(features.columns, stored.get_feature_names_out())


if __name__ == "__main__":
    with (FIXTURES / f"vectorizer{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump(example(), file, protocol=5)
