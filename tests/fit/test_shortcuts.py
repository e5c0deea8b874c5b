"""Every shortcut for large networks gives what the long way does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from examples.studies.uneven import bursty_network, wide_network
from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators._confidence import bets, runs
from hawkes_estimators._features import design
from hawkes_estimators._fit import decay
from hawkes_estimators._inference import intervals, rows
from hawkes_estimators._optimize import newton
from hawkes_estimators.kernels import Exponential
from tests.reference import simulated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("rate", [300.0, 30_000.0])
def test_sparse_features_give_the_dense_fit(rate, monkeypatch):
    coef = (np.random.default_rng(0).random((70, 70)) < 0.03) * 0.1
    X = simulate_hawkes(3.0, coef, rate, end_time=60, n_sequences=2, random_state=0)
    X[:, 0] = X[:, 0].round(5)
    sparse = HawkesMLE(rate, sequence_col=2).fit(X)
    assert sparse._fitted.design.sparse_features(sparse._fitted.recording, 0) is not None
    monkeypatch.setattr(design, "_SPARSE_NODES", 1000)
    dense = HawkesMLE(rate, sequence_col=2).fit(X)
    assert sparse.log_likelihood_ == pytest.approx(dense.log_likelihood_, abs=1e-5)
    assert_allclose(sparse.coef_, dense.coef_, atol=1e-5)


@pytest.mark.parametrize("n_events", [300, 6000])
def test_a_working_set_reaches_the_optimum_with_few_events(n_events, monkeypatch):
    X = simulate_hawkes(**wide_network(np.random.default_rng(0), 60), random_state=0)[:n_events]
    quick = HawkesMLE(5.0, nodes=range(60)).fit(X)
    monkeypatch.setattr(newton, "_MANY_TERMS", 1000)
    assert quick.log_likelihood_ == pytest.approx(
        HawkesMLE(5.0, nodes=range(60)).fit(X).log_likelihood_, abs=1e-6
    )


@pytest.mark.parametrize("fast_share", [0.0, 0.2, 0.4, 1.0])
def test_the_screen_finds_the_higher_of_two_peaks(fast_share, monkeypatch):
    coef = np.multiply.outer(
        [[0.3, 0, 0], [0.4, 0, 0], [0, 0.3, 0.3]], [fast_share / 3, 1 - fast_share]
    )
    X = simulate_hawkes(
        0.3, coef, kernel=[Exponential(300), Exponential(0.5)], end_time=8000, random_state=0
    )
    scanned = HawkesMLE().fit(X)
    monkeypatch.setattr(decay, "_WORTH_SCREENING", 0)
    assert HawkesMLE().fit(X).log_likelihood_ == pytest.approx(scanned.log_likelihood_, abs=0.05)


def test_damped_bets_hold_the_truth_and_never_look_ahead(monkeypatch):
    truth = bursty_network(np.random.default_rng(0), 50)
    X, seen = simulate_hawkes(**truth, random_state=0), []
    lower, upper = np.moveaxis(
        HawkesMLE(10.0, nodes=range(50)).fit(X).confidence_intervals(), -1, 0
    )
    assert ((lower <= truth["coef"]) & (truth["coef"] <= upper)).all(axis=1).mean() >= 0.95

    damping = runs.Runs._damping
    monkeypatch.setattr(
        runs.Runs, "_damping", lambda *a: seen[-1].append(damping(*a)) or seen[-1][-1]
    )
    for events in (X, X[X[:, 0] < 700]):
        seen.append([])
        fitted = HawkesMLE(10.0, nodes=range(50)).fit(events, start_time=0, end_time=1500)._fitted
        bets.Game(fitted.recording, fitted.design, [0]).plug_in_bets(0.05)
    whole, early = map(np.concatenate, seen)
    assert early.min() < 0.5
    assert_array_equal(whole[: len(early)], early)


def test_a_second_call_reuses_the_bets_that_fit_the_budget(monkeypatch):
    built, original = [], rows.exact_constraints
    monkeypatch.setattr(
        rows, "exact_constraints", lambda *a, **k: built.extend(a[2]) or original(*a, **k)
    )
    monkeypatch.setattr(intervals, "MEMORY_BYTES", 2 * 24 * 4 * 4)
    model = HawkesMLE(1.0).fit(simulated())
    first = model.confidence_intervals()
    model.summary(level=0.9)
    assert built == [0, 1, 2, 2]
    assert_array_equal(model.confidence_intervals(), first)


@pytest.mark.parametrize("baseline", [None, PiecewiseBaseline(3, period=7)])
def test_crowded_targets_share_a_pass_without_touching_each_others_bets(baseline):
    coef = 0.85 * np.eye(50) + 0.1 * np.eye(50, k=1)  # each node bursts at its own times
    X = simulate_hawkes(0.05, coef, 5.0, end_time=60, n_sequences=3, random_state=0)
    fitted = (
        HawkesMLE(5.0, baseline=baseline, sequence_col=2).fit(X, start_time=0, end_time=60)._fitted
    )
    arguments, targets = (fitted.recording, fitted.design), [0, 7, 20, 33]
    limits = [set(bets._Schedule(*arguments, [target]).limits) for target in targets]
    assert set() < set.intersection(*limits) < set.union(*limits)
    for target, shared in zip(
        targets, bets.Game(*arguments, targets).plug_in_bets(0.05), strict=True
    ):
        (alone,) = bets.Game(*arguments, [target]).plug_in_bets(0.05)
        assert_array_equal(shared.A, alone.A)
        assert_array_equal(shared.log_wealth, alone.log_wealth)


def test_peaks_of_noise_in_the_screen_are_not_climbed(monkeypatch):
    X = simulate_hawkes(**wide_network(np.random.default_rng(0), 100), random_state=0)
    fits, original = [], decay.fit_network
    monkeypatch.setattr(decay, "fit_network", lambda *a: fits.append(a) or original(*a))
    screened = HawkesMLE().fit(X)
    assert len(fits) < 10
    monkeypatch.setattr(decay, "_WORTH_SCREENING", np.inf)
    assert screened.log_likelihood_ == pytest.approx(HawkesMLE().fit(X).log_likelihood_, abs=0.05)
