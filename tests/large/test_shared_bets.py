"""As for any bets: they are predictable, their wealth is exact, and their shares sum to 1."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators._features.stretches import Exponentials
from hawkes_estimators._shared_bets import lanes, newcomers, normals, own_bets, stakes
from hawkes_estimators._shared_bets.choices import choose_bets
from hawkes_estimators._shared_bets.course import plain_design
from hawkes_estimators._shared_bets.forecast import forecast
from hawkes_estimators._shared_bets.play import new_tables, place_bets
from tests import reference

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.usefixtures("every_network_is_large"),
]

D, END, DECAY = 10, 200.0, 4.0
COEF = 0.45 * np.eye(D) + 0.3 * np.eye(D, k=-1)
COEF[2:, 0] += 0.25  # a hub, which makes a common mode
RAIN = CovariateBaseline(pd.Series(np.arange(100) % 7 / 3, np.arange(100) * 3.3))
MODELS = {
    "plain": {},
    "known baseline and mask": {"baseline": 0.2, "mask": np.tri(D, dtype=bool)},
    "added baselines": {"baseline": [PiecewiseBaseline(2, period=9), RAIN]},
    "marks": {"mark_col": 2, "mark_effect": 0.5},
    "holes": {"observed": [[0, 60], [70, 100], [101, END]]},
}


@pytest.fixture(autouse=True)
def newcomers_come_late_too(monkeypatch):
    monkeypatch.setattr(newcomers, "_RANKS", np.array([400, 100, 16, 4, 1]))
    monkeypatch.setattr(newcomers, "_MOST_SKIPPED", np.full(5, 3.0))


@cache
def events(seed=0):
    X = simulate_hawkes(0.2, COEF, DECAY, end_time=END, random_state=seed)
    return np.column_stack([X, np.sin(7 * X[:, 0])])


def fit(X, **arguments):
    seen = np.searchsorted(np.ravel(arguments.get("observed", [0, END])), X[:, 0]) % 2 == 1
    X = X[seen]
    X = X if "mark_col" in arguments else X[:, :2]
    return HawkesMLE(DECAY, nodes=range(D), **arguments).fit(X, start_time=0, end_time=END)


def quiet(share):
    pass


def played(fitted, own, monkeypatch):
    """Each piece's start and length, its bets, and what came of some lanes for target 1."""
    design, recording, pieces, log = plain_design(fitted.design), fitted.recording, [], []
    trusted = fitted.design.trusted_time(recording, 1).recording
    table = lanes.Table(design, 1, forecast(trusted, design, 1, quiet))
    estimates = {1: fitted.theta[1, fitted.design.free_columns(1)]}
    (choice,) = choose_bets(fitted.design, table, 0.05, False, estimates, recording, quiet)
    stretches, play_run = Exponentials.stretches, lanes.play_run

    def watch(run, weights, directions, pilots, skips, *sums):
        bets, unused = new_tables(1, len(weights))[0], new_tables(1, design.n_columns)[0]
        place_bets(
            run,
            weights,
            directions[0],
            None if pilots is None else pilots[0],
            skips[0],
            bets,
            unused,
        )
        log.append(
            (pieces[-1].start + fitted.schema.origin, pieces[-1].length, bets[run.steps.of_piece])
        )
        play_run(run, weights, directions, pilots, skips, *sums)

    with monkeypatch.context() as patch:
        patch.setattr(Exponentials, "stretches", lambda *a: pieces.append(a[1]) or stretches(*a))
        patch.setattr(lanes, "play_run", watch)
        if own:
            sources, sides, rungs = np.array([[0, 0, 1, 1], [0, 1, 0, 1], [0, 1, -1, 0]])
            bets = choice.own._replace(sources=sources, sides=sides, rungs=rungs)
            result = table.play_own([bets], fitted.design.mask, recording, quiet)
        else:
            aims = np.array([0, *design.n_baseline + np.arange(4)])
            numbers = stakes.lane_numbers(
                np.array([[2, 2, 3, 4, 9], [1, 0, 3, 4, 9]]), aims, design.n_columns
            )
            result = table.play_shared(numbers, np.array([1]), recording, quiet)
    start, length, bets = (np.concatenate(each) for each in zip(*log, strict=True))
    return start, length, bets[:, : len(result.integrals)], result, table.forecast


@pytest.mark.parametrize("own", [False, True], ids=["shared", "own"])
@pytest.mark.parametrize("arguments", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("cut", [31.4, 118.0, 196.3])
def test_neither_bets_nor_their_shares_look_ahead(arguments, cut, own, monkeypatch):
    rng, past, seen = np.random.default_rng(0), events()[events()[:, 0] <= cut], []
    burst = np.column_stack([cut + rng.uniform(1e-3, 2, 300), rng.integers(3, size=(300, 2))])
    for X in (events(), past, np.vstack([past, burst])):
        start, _, bets, _, found = played(fit(X, **arguments)._fitted, own, monkeypatch)
        ladders = stakes.Stakes(found, len(found.integrals) - D, 10.0)
        shares = np.r_[ladders.expected_coincidences(1), ladders.expected, ladders.variances]
        seen.append((start[start <= cut], bets[start <= cut], shares))
    assert (np.abs(seen[0][1]).max(axis=0) > 1e-3).all()
    for other in seen[1:]:
        assert_array_equal(other[0], seen[0][0])
        assert_allclose(other[1], seen[0][1], rtol=0, atol=1e-9)
        assert_allclose(other[2], seen[0][2], rtol=1e-12)


@pytest.mark.parametrize("own", [False, True], ids=["shared", "own"])
@pytest.mark.parametrize("n_listed", [3, D])
@pytest.mark.parametrize("ties", [False, True])
def test_wealth_is_that_of_brute_force(own, n_listed, ties, monkeypatch):
    monkeypatch.setattr(normals, "_LISTED", n_listed)
    X = events()[:, :2].copy()
    X[:, 0] = np.ceil(X[:, 0] * 20) / 20 if ties else X[:, 0]
    start, length, bets, result, _ = played(fit(X)._fitted, own, monkeypatch)
    law, ends = reference.exponential(DECAY), start + length
    mass = law.cdf(ends[:, None] - X[:, 0]) - law.cdf(start[:, None] - X[:, 0])
    normal = bets.T @ np.column_stack([length, mass @ np.eye(D)[X[:, 1].astype(int)]])
    ratios = normal / np.r_[END, reference.excitation_integral(X, D, law, 0, END)]
    hits = X[(X[:, 1] == 1) & (X[:, 0] > start[0] + 1e-9), 0]
    winnings = np.log1p(bets[np.searchsorted(ends, hits - 1e-9)]).sum(axis=0)

    assert bets.min() > -1
    assert_allclose(result.winnings.ravel(), winnings, rtol=1e-10)
    assert_allclose(result.integrals, normal[:, 0], rtol=1e-9)
    found = result.ratios
    operator = normals.Normals(
        found, *np.zeros((2, len(bets.T))), np.ones(D + 1), np.arange(D + 1), 1
    )
    compact, theta = -operator.toarray(), np.arange(D + 1.0)
    assert_allclose(operator @ theta, -compact @ theta, atol=1e-12)
    assert (compact >= ratios - 1e-9).all()
    assert (np.isclose(compact, ratios, atol=1e-9).sum(axis=1) >= min(n_listed + 2, D + 1)).all()


def test_the_shares_of_the_constant_bets_ignore_the_opening():
    """Those bets are already running then."""
    found = []
    for X in (events(), np.vstack([events(), [[t, 1, 0] for t in np.linspace(0.01, 0.2, 50)]])):
        fitted = fit(X)._fitted
        ladders = stakes.Stakes(forecast(fitted.recording, fitted.design, 1, quiet), 1, 10.0)
        found.append((ladders.expected[1], *ladders.constant(300)[1]))
    assert found[1][0] > 10 * found[0][0]
    assert found[1][1:] == found[0][1:]


def test_the_shares_of_all_bets_that_could_be_played_sum_to_1():
    rng = np.random.default_rng(0)
    for first in (0, 2):
        ladders = stakes.ladder_shares(rng.normal(5, 10, 50), 10 ** rng.uniform(-3, 3, 50), first)
        assert_allclose(ladders.sum(axis=1), 1)
    assert own_bets._RUNG_SHARES.sum() == pytest.approx(1)
    sides = 2 * np.dot(stakes.side_shares(7, 300), [7, 300])
    assert sides + stakes._CONSTANT_SHARE + stakes.MIXTURE_SHARE == pytest.approx(1)


@pytest.mark.parametrize("name", ["plain", "known baseline and mask"])
def test_the_wealth_of_all_bets_at_the_truth_has_a_mean_of_at_most_1(name):
    """Its mean rests on rare runs, so this also counts those past Markov's limits."""
    totals = []
    for seed in range(25):
        model = fit(events(seed), **MODELS[name])
        model.confidence_intervals()
        for (design, node), account in model._fitted.accounts.items():
            truth = np.r_[0.2, COEF[node]][1 - design.n_baseline :][design.free_columns(node)]
            row = account.constraints(truth)
            tangents = np.isinf(row.A.side_shares) & (row.A.ratios.aims >= 0)
            assert row.shares[~tangents].sum() <= 1 - stakes.MIXTURE_SHARE
            totals.append(np.exp(-row.slack(1.0)).sum())
    assert 0.01 < np.mean(totals) < 1
    assert np.mean(np.array(totals) > 2) < 0.05
