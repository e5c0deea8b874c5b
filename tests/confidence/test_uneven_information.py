"""The mixture bet and the grid of stakes, which serve where information comes unevenly."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from examples.studies import levels
from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators._confidence import stake_grid
from hawkes_estimators._confidence.bets import Game
from hawkes_estimators._confidence.mixture import MixtureBet
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def mixture_bet(model):
    fitted = model._fitted
    row = fitted.design.row(fitted.recording, 0)
    return MixtureBet(fitted.design, fitted.recording, 0, row, fitted.theta[0], refit=False)


@given(
    seed=st.integers(0, 999),
    n_events=st.sampled_from([10, 60, 400]),
    coef=st.sampled_from([0, 0.3, 0.8]),
    lag=st.sampled_from([0.01, 1, 10]),
    unit=st.sampled_from([1e-5, 1, 1e5]),
)
def test_the_evidence_is_bounded_from_below_and_closely(seed, n_events, coef, lag, unit):
    end, decay = n_events * unit, 1 / (lag * unit)
    X = simulate_hawkes(1 / unit, [[coef]], decay, end_time=end, random_state=seed)
    features, integrals = reference.problem(X, 1, reference.exponential(decay), 0, 0, end)
    # The prior on a grid, with the coefficient's mass at 0 first; a baseline of 0 explains nothing.
    log_counts, coefs = np.linspace(-3, 9, 601), np.linspace(0, 3, 301)
    by_count = 0.95 * np.diff(stats.logistic(np.log(300), 1.5).cdf(log_counts))
    by_coef = np.r_[0.05, 0.95 * np.diff(stats.halfcauchy(scale=0.7).cdf(coefs))]
    rates = np.exp(log_counts[1:] - 0.01) / end
    values = [
        np.log(rates[:, None] + c * features[:, 1]).sum(axis=1) - rates * end - c * integrals[1]
        for c in np.r_[0, coefs[1:] - 0.005]
    ]
    evidence = special.logsumexp(values, b=np.outer(by_coef, by_count))
    bound = mixture_bet(HawkesMLE(decay).fit(X, start_time=0, end_time=end)).evidence.log_bound
    assert evidence - 4 < bound < evidence + 0.01


def test_the_priors_over_patterns_and_stakes_sum_to_one():
    bet = mixture_bet(HawkesMLE(1.0).fit(reference.simulated("short")))
    patterns = np.array(list(np.ndindex(2, 2, 2, 2)), dtype=bool)
    assert np.exp(
        [bet.evidence._log_prior_of_pattern(each) for each in patterns]
    ).sum() == pytest.approx(1)
    assert stake_grid._step_share(np.arange(-1e6, 1e6)).sum() == pytest.approx(1, abs=1e-5)


def test_tangents_never_exceed_the_wealth_by_brute_force():
    X = levels.active_for_a_while(np.random.default_rng(0), 0, 50) * [1, -1] + [0, 1]
    model = HawkesMLE(5.0).fit(X, start_time=0, end_time=1000)
    model.confidence_polyhedron_[0]
    built, evidence = model._fitted.built[0], mixture_bet(model).evidence.log_bound
    tangents = built.shares == built.shares[-1]
    problem = reference.problem(X, 2, reference.exponential(5), 0, 0, 1000)
    gaps = [
        evidence
        - reference.log_likelihood(theta, *problem)
        - (built.A @ theta + built.log_wealth)[tangents].max()
        for theta in np.random.default_rng(0).uniform([0.4, 0, 0.1], [0.7, 0.03, 0.8], (2000, 3))
    ]
    assert -1e-6 < min(gaps) < 0.5


def test_the_grid_of_stakes_never_looks_ahead():
    X, seen = levels.active_for_a_while(np.random.default_rng(0), 0, 200), []
    contrasts = np.array([[0, 1.0, 0], [0, -1, 0]])
    bets = stake_grid.GridBets(
        contrasts, np.full(2, 0.2), np.array([True, False]), np.full(2, 0.01)
    )
    for events in (X, X[X[:, 0] < 120]):
        fitted, plans = HawkesMLE(5.0).fit(events, start_time=0, end_time=1000)._fitted, []

        def watch(pieces, by_target, plans=plans):
            if by_target[1] is not None and pieces.start[0] + fitted.schema.origin < 120:  # noqa: B023
                plans.append(np.r_[by_target[1].directions.ravel(), by_target[1].pilot])

        Game(fitted.recording, fitted.design, [1]).play_grids({1: bets}, watch)
        seen.append(plans)
    assert len(seen[0]) > 4
    np.testing.assert_allclose(*seen, atol=1e-10)


def ratios(models, pick, truth):
    found = []
    for model in models:
        ours, wald = (pick(model, method) for method in ("concentration", "asymptotic"))
        assert ours[0] <= truth <= ours[1]
        found.append(np.diff(ours) / np.diff(wald))
    return np.median(found)


def edge(target, source):
    return lambda model, method: model.confidence_intervals(method, targets=[target])[0, source]


@pytest.mark.parametrize("period", [(0, 50), (0, 200), (950, 1000)])
@pytest.mark.parametrize("decay", [5.0, "auto"])
def test_a_source_that_is_active_for_a_while(period, decay):
    tables = [levels.active_for_a_while(np.random.default_rng(k), *period) for k in range(7)]
    models = [HawkesMLE(decay).fit(X, start_time=0, end_time=1000) for X in tables]
    assert ratios(models, edge(1, 0), 0.4) <= 2.3


def test_the_grid_of_stakes_serves_a_model_with_many_parameters():
    tables = [levels.active_for_a_while(np.random.default_rng(k), 0, 50) for k in range(3)]
    model = HawkesMLE(5.0, baseline=PiecewiseBaseline(24, period=24))
    assert ratios((model.fit(X, start_time=0, end_time=1000) for X in tables), edge(1, 0), 0.4) < 3


def test_growth():
    tables = [simulate_hawkes(1.0, [[1.2]], 1.0, end_time=22, random_state=k) for k in range(9)]
    models = [HawkesMLE(1.0).fit(X, start_time=0, end_time=22) for X in tables]
    assert ratios(models, edge(0, 0), 1.2) <= 2.5


def test_a_covariate_that_is_zero_until_late():
    terms = [PiecewiseBaseline(1), CovariateBaseline(pd.Series([0, 1.0], [0, 950]))]
    truth = {"baseline": [[0.5, 5]], "coef": [[0.3]], "decay": 5.0, "baseline_terms": terms}
    tables = [simulate_hawkes(**truth, end_time=1000, random_state=k) for k in range(5)]
    models = [HawkesMLE(5.0, baseline=terms).fit(X, start_time=0, end_time=1000) for X in tables]
    assert ratios(models, lambda m, how: m.summary(how).iloc[1, -2:].to_numpy(float), 5) <= 2.5


def test_aftershocks(data_folder):
    model = HawkesMLE().fit(pd.read_csv(data_folder / "aftershocks" / "events.csv")[["time"]])
    assert ratios([model], edge(0, 0), model.coef_[0, 0]) <= 2.5
