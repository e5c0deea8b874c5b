"""A signed model's constraints must hold although its intensity is clipped."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from examples.studies import coverage, levels
from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators._confidence.mixture import MixtureBet
from hawkes_estimators._fit.likelihood import Likelihood
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, PowerLaw
from tests import reference
from tests.confidence.test_bets import played

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAWS = {
    "exponential": (Exponential(2.0), stats.expon(scale=0.5)),
    "delayed": (Gaussian(0.6, 0.2), stats.truncnorm(-3, np.inf, 0.6, 0.2)),
    "pole": (Gamma(0.7, 1.5), stats.gamma(0.7, scale=1 / 1.5)),
    "heavy": (PowerLaw(1.05, 0.01), stats.lomax(0.05, scale=0.01)),
    "cut": (PowerLaw(1.5, 0.3, 1.2), stats.truncpareto(0.5, 5, -0.3, 0.3)),
}


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("depth", [0.3, 3, 30])
def test_no_constraint_exceeds_the_true_log_wealth_within_its_region(name, depth):
    kernel, law = LAWS[name]
    truth = {"baseline": [3.0, 0.3], "coef": [[0.1, -depth], [0, 0]], "kernel": kernel}
    X = simulate_hawkes(**truth, positive=False, end_time=60, random_state=0)
    model = HawkesMLE(kernel=kernel, positive=False).fit(X, start_time=0, end_time=60)
    _, start, length, bets, linear = played(model, 0)
    model.confidence_polyhedron_[0]
    built, rows = model._fitted.built[0], slice(bets.shape[1])

    points, weights = np.polynomial.legendre.leggauss(12)
    points, weights = ((1 + points) / 2) ** 3, 1.5 * weights * ((1 + points) / 2) ** 2  # for a pole
    times = (start[:, None] + np.outer(length, points)).ravel()
    features = np.column_stack([np.ones(len(times)), reference.excitation(X, 2, law, times)])
    own = X[X[:, 1] == 0, 0]
    hits = ((own > start[:, None] + 1e-9) & (own <= (start + length)[:, None] + 1e-9)).sum(axis=1)
    high, low = built.region.b[-6:-3], -built.region.b[-3:]
    ellipsoid = MixtureBet(*arguments(model), refit=False).ellipsoid(built.region.least_eps)
    draws = np.random.default_rng(0).uniform(np.maximum(low, -100 * depth), high, (3000, 3))
    inside = np.linalg.norm(np.linalg.solve(ellipsoid.axes, (draws - ellipsoid.centre).T), axis=0)
    excess = []
    for theta in draws[inside <= 1][:200]:
        expected = length * (np.maximum(features @ theta, 0).reshape(len(length), -1) @ weights)
        wealth = hits @ np.log1p(bets) - expected @ bets
        excess.append(
            [((c.A @ theta + c.log_wealth)[rows] - wealth).max() for c in (built, linear)]
        )
    proven, assumed = np.max(excess, axis=0)
    assert proven < 0.01  # the error of the quadrature
    assert assumed > 0.1  # so the check can fail


def arguments(model):
    fitted = model._fitted
    return (
        fitted.design,
        fitted.recording,
        0,
        fitted.design.row(fitted.recording, 0),
        fitted.theta[0],
    )


@settings(max_examples=15)
@given(
    seed=st.integers(0, 999),
    depth=st.sampled_from([0.03, 1, 30, 1000]),
    end_time=st.sampled_from([10, 100, 500]),
)
def test_the_first_region_holds_all_that_the_mixture_bet_leaves(seed, depth, end_time):
    rng = np.random.default_rng(seed)
    X = levels.thinned(rng, [2, 0.3], [[0, -depth], [0, 0]], 3.0, end_time)
    model = HawkesMLE(3.0, positive=False, nodes=[0, 1]).fit(X, start_time=0, end_time=end_time)
    bet = MixtureBet(*arguments(model), refit=False)
    centre, axes = bet.ellipsoid(0.05)
    directions = rng.normal(size=(60, 3))
    for theta in centre + directions / np.linalg.norm(directions, axis=1)[:, None] @ axes.T:
        in_range = ((bet.likelihood.lowest <= theta) & (theta <= bet.likelihood.highest)).all()
        if in_range and (arguments(model)[3].features @ theta > 0).all():
            assert bet.evidence.log_bound - bet.likelihood.at(theta).value > -np.log(0.05)


@pytest.mark.parametrize("case", levels.INHIBITED)
def test_strong_inhibition_is_covered_and_found(case):
    result = coverage.study(case, 12 * len(levels.INHIBITED[case][1]))
    assert result["concentration"] >= 0.95
    assert result["inhibition found"] >= 0.9


def test_the_search_reaches_the_decay_of_a_refractory_node():
    X = levels.thinned(np.random.default_rng(0), *levels.INHIBITED["refractory"])
    assert HawkesMLE(positive=False).fit(X).decay_ == pytest.approx(200, rel=0.25)


def test_levels_and_p_values_beyond_the_regions_own():
    X = levels.thinned(np.random.default_rng(0), *levels.INHIBITED["refractory"])
    model = HawkesMLE(200.0, positive=False).fit(X)
    bounds = [model.confidence_intervals(level=1 - eps)[0, 0] for eps in (0.05, 1e-2, 1e-4, 1e-12)]
    assert (np.diff(bounds, axis=0) * [-1, 1] >= 0).all()
    assert 1e-20 <= model.edges().p_value[0] < 1e-10


def test_an_inhibition_that_no_event_follows_has_only_an_upper_bound():
    X = levels.thinned(np.random.default_rng(0), [0.2, 5], [[0, 0], [-1e7, 0]], 50.0, 500)
    bounds = HawkesMLE(50.0, positive=False).fit(X).confidence_intervals()[1]
    assert bounds[0, 0] < -1e7 < bounds[0, 1] < -1
    assert -0.1 < bounds[1, 0] < 0 < bounds[1, 1] < 0.1


@pytest.mark.filterwarnings("error::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(8))
def test_nodes_that_silence_each_other_are_fitted_at_least_as_well_as_by_the_truth(seed):
    coef = 4.5 * np.eye(4) - 4
    X = levels.thinned(np.random.default_rng(seed), 3.0, coef, 3.0, 50)
    model = HawkesMLE(3.0, positive=False, nodes=range(4)).fit(X, start_time=0, end_time=50)
    fitted = model._fitted
    for node, row in enumerate(fitted.design.rows(fitted.recording, range(4))):
        likelihood = Likelihood(fitted.design, fitted.recording, node, row)
        assert likelihood.at(fitted.theta[node]).value >= likelihood.at(np.r_[3, coef[node]]).value
