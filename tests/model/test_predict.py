import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.kernels import Gamma
from tests.reference import SMALL, excitation, excitation_integral, exponential, simulated

X = simulated(end_time=300)
TRAIN, TAIL = X[:400], X[400:]
LAW = exponential(1.0)


@pytest.fixture(scope="module")
def model():
    return HawkesMLE(1.0).fit(TRAIN)


def brute_force_scores(model, history, rows):
    intensity = model.intercept_ + excitation(history, 3, LAW, rows[:, 0]) @ model.coef_.T
    scores = np.zeros(len(rows))
    for n in range(1, len(rows)):
        start, end = rows[n - 1 : n + 1, 0]
        expected = model.intercept_ * (end - start) + model.coef_ @ excitation_integral(
            history, 3, LAW, start, end
        )
        scores[n] = np.log(intensity[n, int(rows[n, 1])]) - expected.sum()
    return intensity, scores


@pytest.mark.parametrize(
    ("rows", "history"),
    [(TRAIN, TRAIN), (TAIL, X), (X[350:450], X[350:450]), (simulated("short", 1),) * 2],
    ids=["fitted", "continued", "straddling", "separate"],
)
def test_each_history_rule_matches_brute_force(model, rows, history):
    intensity, scores = brute_force_scores(model, history, rows)
    order = np.random.default_rng(0).permutation(len(rows))
    assert_allclose(
        model.transform(rows[order]), excitation(history, 3, LAW, rows[order, 0]), atol=1e-12
    )
    assert_allclose(model.predict(rows[order]), intensity[order])
    assert_allclose(model.score_samples(rows[order]), scores[order])
    assert model.score(rows) == pytest.approx(scores[1:].mean())  # the first opens the span


@given(st.lists(st.integers(0, 399), min_size=1, max_size=30))
def test_a_fitted_event_has_one_value_whichever_rows_come_with_it(model, rows):
    for method in (model.predict, model.transform, model.score_samples):
        assert_allclose(method(TRAIN[rows]), method(TRAIN)[rows], atol=1e-12)


@pytest.mark.filterwarnings("ignore:.*tie with")
@pytest.mark.parametrize(
    "arguments",
    [
        {"decay": 1.0},
        {"decay": np.arange(1, 10).reshape(3, 3) / 3, "baseline": 0.3},
        {
            "kernel": Gamma(2, 2),
            "baseline": PiecewiseBaseline(3, period=7.01),
            "population_decay": 0.3,
        },
    ],
)
def test_scores_of_the_fitted_rows_add_up_to_the_log_likelihood(arguments):
    trials = simulate_hawkes(**SMALL | {"end_time": 100}, n_sequences=4, random_state=0).round(1)
    model = HawkesMLE(**arguments, sequence_col=2).fit(trials, start_time=3.0)
    assert model.score_samples(trials).sum() == pytest.approx(model.log_likelihood_)


def test_no_row_sees_itself_a_tie_or_a_later_event(model):
    rows = np.array([[900.0, 0], [901.0, 1], [901.0, 2], [902.0, 0]])
    assert_allclose(
        model.transform(rows)[:3], [[0, 0, 0], [np.exp(-1), 0, 0], [np.exp(-1), 0, 0]], atol=1e-12
    )


def test_the_rules_apply_to_each_sequence():
    def trial(rows, label):
        return pd.DataFrame({"time": rows[:, 0], "node": rows[:, 1], "trial": label})

    model = HawkesMLE(1.0).fit(pd.concat([trial(TRAIN, "b"), trial(TRAIN, "c")]))
    features = model.transform(
        pd.concat([trial(TAIL, "a"), trial(TAIL, "b"), trial(TRAIN[::7], "c")])
    )
    expected = [
        excitation(history, 3, LAW, rows[:, 0])
        for history, rows in [(TAIL, TAIL), (X, TAIL), (TRAIN, TRAIN[::7])]
    ]
    assert_allclose(features, np.vstack(expected), atol=1e-12)


def test_a_node_unseen_at_fit_warns_and_excites_nothing(model):
    rows = np.vstack([TAIL, [TAIL[20, 0] + 1e-3, 9]])
    with pytest.warns(UserWarning, match="9"):
        assert_allclose(model.predict(rows)[:-1], model.predict(TAIL))
    with pytest.warns(UserWarning, match="9"):
        assert model.score(rows[-1:]) == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("history", [X, TAIL - [1000, 0]], ids=["continued", "separate"])
def test_unseen_rows_score_at_the_floor_and_extend_the_span(model, history):
    known = history[-len(TAIL) :]
    times = known[[0, 0, 20, -1], 0] + [-2e-3, -1e-3, 1e-3, 50]
    rows = np.vstack([known, np.column_stack([times, [9, 8, 9, 9]])])
    rows = rows[np.argsort(rows[:, 0])]
    unseen = rows[:, 1] > 2
    intensity, scores = brute_force_scores(
        model, history, np.where(unseen[:, None], rows * [1, 0], rows)
    )
    scores[unseen] += np.log(0.5 / np.ptp(TRAIN[:, 0]) / intensity[unseen, 0])
    assert_allclose(model.score_samples(rows), np.r_[0, scores[1:]])
    assert model.score(rows) == pytest.approx(scores[1:].mean())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "arguments",
    [{}, {"max_gap": 2.0}, {"resolution": 2.0**-10}, {"observed": [[0, 250], [260, 400]]}],
)
def test_an_unseen_node_scores_like_one_that_was_listed_but_silent(arguments):
    rows = np.column_stack([np.round(X[:, 0] * 1024) / 1024, X[:, 1]])
    train, test = rows[:400][rows[:400, 1] == 0], rows[400:]
    train = train[(train[:, 0] < 250)]
    unseen, listed = (HawkesMLE(1.0, **arguments, nodes=n).fit(train) for n in (None, range(3)))
    assert_allclose(unseen.score_samples(test), listed.score_samples(test))
    assert unseen.score(test) < HawkesMLE(1.0, **arguments).fit(rows[rows[:, 0] < 150]).score(test)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_unseen_rows_among_the_fitted_ones_are_scored_from_the_first_on():
    own = TRAIN[5:-5][TRAIN[5:-5, 1] == 0]
    model = HawkesMLE(1.0).fit(own)
    rows = TRAIN[(TRAIN[:, 1] > 0) | np.isin(TRAIN[:, 0], own[:, 0])]
    unseen = rows[:, 1] > 0
    rates = model.intercept_ + excitation(own, 1, LAW, rows[:, 0]) @ model.coef_[0]
    rates[unseen] = 0.5 / np.ptp(own[:, 0])
    expected = model.intercept_ * np.ptp(rows[:, 0])
    expected += model.coef_[0] @ excitation_integral(own, 1, LAW, *rows[[0, -1], 0])
    total = np.log(rates[1:]).sum() - expected[0]
    assert model.score(rows) == pytest.approx(total / (len(rows) - 1))


def test_rows_that_open_short_sequences_do_not_dilute_the_score():
    poisson = HawkesMLE.from_params([2.0], [[0.0]], 1.0, sequence_col=2)
    pairs = np.array([[time, 0, trial] for trial in range(50) for time in (0.0, 1.5)])
    assert poisson.score(pairs) == pytest.approx(np.log(2) - 2 * 1.5)


def test_an_event_on_a_node_that_was_silent_scores_finitely():
    model = HawkesMLE(1.0, nodes=range(4)).fit(TRAIN)
    assert -10 < model.score_samples(np.vstack([TAIL, [TAIL[20, 0] + 1e-3, 3]]))[-1] < -5


def test_outputs_keep_a_place_for_empty_rows():
    frame = pd.DataFrame(TRAIN, columns=["time", "node"])
    model = HawkesMLE(1.0).fit(frame).set_output(transform="pandas")
    with pytest.warns(UserWarning, match="empty"):
        features = model.transform(frame.reindex([5, -1, 6]))
    assert_array_equal(features.isna().all(axis=1), [False, True, False])
    assert_allclose(features.loc[[5, 6]], model.transform(frame).loc[[5, 6]])


def test_intensity_at_any_times(model):
    times = np.random.default_rng(0).uniform(-5, 320, 50)
    for rows, history in [(None, TRAIN), (TAIL, X), (TRAIN[50:99], TRAIN[:99])]:
        expected = model.intercept_ + excitation(history, 3, LAW, times) @ model.coef_.T
        assert_allclose(model.intensity(times, rows), expected)


def test_intensity_needs_to_know_which_sequence():
    trials = np.vstack(
        [np.column_stack([rows, np.full(len(rows), s)]) for s, rows in enumerate([TAIL, TRAIN])]
    )
    model = HawkesMLE(1.0, sequence_col=2).fit(trials)
    assert_allclose(model.intensity(TRAIN[:, 0], sequence=1), model.predict(trials)[len(TAIL) :])
    with pytest.raises(ValueError, match="sequence must name one"):
        model.intensity([1.0])
