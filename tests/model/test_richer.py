"""Inhibition, fitted kernels, marks and added baselines, each against something independent."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.utils.estimator_checks import check_estimator

from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, plot, simulate_hawkes
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, Histogram, PowerLaw
from tests import reference
from tests.reference import SCENARIOS, SMALL, simulated

quietly = pytest.mark.filterwarnings("ignore::UserWarning")
SIGNED = np.array([[-0.4, 0.3], [0.5, -0.8]])


def clipped_log_likelihood(X, theta, law, start, end):
    """Simpson's rule on a fine grid between each event and the next."""
    edges = np.unique(np.r_[start, X[X[:, 0] > start, 0], end])
    total = 0.0
    for a, b in pairwise(edges):
        grid = np.linspace(a + 1e-12, b, 4001)
        rates = theta[:, 0] + reference.excitation(X[X[:, 0] <= a], 2, law, grid) @ theta[:, 1:].T
        total -= integrate.simpson(np.maximum(rates, 0).sum(axis=1), x=grid)
    for node in range(2):
        total += np.log(reference.problem(X, 2, law, node, start, end)[0] @ theta[node]).sum()
    return total


@pytest.mark.parametrize(
    ("kernel", "law"),
    [(Exponential(3.0), stats.expon(scale=1 / 3)), (Gamma(3, 6), stats.gamma(3, scale=1 / 6))],
)
def test_the_clipped_likelihood_and_its_maximum_match_brute_force(kernel, law):
    X = simulate_hawkes(1.0, SIGNED, kernel=kernel, positive=False, end_time=40, random_state=0)
    model = HawkesMLE(kernel=kernel, positive=False).fit(X, start_time=0)
    theta, end = reference.parameters(model), X[-1, 0]
    best = clipped_log_likelihood(X, theta, law, 0, end)
    assert model.coef_.min() < -0.3
    assert model.log_likelihood_ == pytest.approx(best, abs=2e-5)
    assert model.score_samples(X).sum() == pytest.approx(best, abs=2e-5)
    for nudge in np.random.default_rng(0).normal(0, 0.003, (3, 2, 3)):
        assert clipped_log_likelihood(X, theta + nudge, law, 0, end) < best
    assert model.intensity(np.linspace(0, 40, 500)).min() == 0


@pytest.mark.parametrize("kernel", [Exponential(3.0), Gamma(3, 6), PowerLaw(4, 1)])
def test_simulation_with_inhibition_has_the_models_residuals(kernel):
    model = HawkesMLE.from_params(1.0, SIGNED, kernel=kernel, positive=False)
    X = model.sample(1500, random_state=0)
    assert model.goodness_of_fit(X).p_value.min() > 0.01
    weaker = HawkesMLE.from_params(1.0, SIGNED * 0.5, kernel=kernel, positive=False)
    assert weaker.goodness_of_fit(X).p_value.min() < 0.001


def test_a_signed_forecast_feels_its_history():
    model = HawkesMLE.from_params(1.0, [[-2.0]], 1.0, positive=False)
    silent = model.forecast(np.log(2), [[0.0, 0]], random_state=0)
    assert silent["mean"].item() == 0
    assert model.forecast(np.log(2), random_state=0)["mean"].item() == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize("method", ["concentration", "asymptotic"])
def test_edges_of_both_signs_are_found_and_confirmed(method):
    truth = SCENARIOS["silenced"]
    model = HawkesMLE(positive=False).fit(simulate_hawkes(**truth, random_state=0))
    assert model.decay_ == pytest.approx(5, rel=0.1)
    for confirm in (False, True):
        edges = model.edges(method, confirm=confirm)
        assert_array_equal(np.sign(edges.coef) * edges.significant, np.sign(truth["coef"]).ravel())
    assert_array_equal(edges.p_model < 0.05, (edges.lower > 0) | (edges.upper < 0))


@quietly
def test_the_signed_model_passes_check_estimator():
    check_estimator(HawkesMLE(positive=False), on_skip=None)


@pytest.mark.parametrize(
    "arguments",
    [
        {"positive": False, "resolution": 1e-12},
        {"positive": False, "l1_penalty": 1},
        {"positive": False, "polyhedron": "taylor"},
        {"positive": False, "kernel": Histogram([0, 1])},
        {"decay": "per-node", "kernel": Gamma(2, 2)},
        {"mark_effect": 1.0},
    ],
)
def test_what_cannot_be_combined_is_refused(arguments):
    with pytest.raises(ValueError, match=r"cannot be combined|need"):
        HawkesMLE(**arguments).fit(simulated("short").round(12))


@pytest.mark.parametrize(
    ("truth", "free"),
    [
        (Gamma(3, 6), Gamma("auto", "auto")),
        (Gaussian(2, 0.3), Gaussian("auto", "auto")),
        (PowerLaw(2.5, 0.1), PowerLaw("auto", "auto")),
        (PowerLaw(0.8, 0.05, 3), PowerLaw("auto", 0.05, 3)),
        ([Exponential(30), Exponential(0.5)], [Exponential("auto"), Exponential("auto")]),
    ],
    ids=str,
)
def test_auto_finds_a_kernel_at_least_as_likely_as_the_true_one(truth, free):
    coef = np.array([[0.3, 0], [0.4, 0.1]])
    coef = np.dstack([coef / 2] * 2) if isinstance(truth, list) else coef
    X = simulate_hawkes(0.3, coef, kernel=truth, end_time=2000, random_state=0)
    model, known = HawkesMLE(kernel=free).fit(X), HawkesMLE(kernel=truth).fit(X)
    assert 0 <= model.log_likelihood_ - known.log_likelihood_ < 6
    fixed = HawkesMLE(kernel=model.kernel_).fit(X)
    assert fixed.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-6)
    for method in ("concentration", "asymptotic"):  # the kernel's error widens them
        ours, plugged = (np.diff(m.confidence_intervals(method))[1, 0] for m in (model, fixed))
        assert plugged < ours < 2 * plugged
    assert "auto" in repr(model.kernel)


def test_each_target_gets_its_own_decay():
    decay = np.repeat([[1.0], [20.0]], 2, axis=1)
    X = simulate_hawkes(0.5, [[0.3, 0.2], [0.4, 0]], decay, end_time=3000, random_state=0)
    model = HawkesMLE("per-node").fit(X)
    assert_allclose(model.decay_, decay, rtol=0.2)
    for factor in (1, 0.9, [[1.1], [1]], [[1], [1.1]]):
        other = HawkesMLE(model.decay_ * factor).fit(X)
        assert other.log_likelihood_ <= model.log_likelihood_ + 1e-6


@pytest.mark.parametrize("exponent", [0.3, 1.0, 2.5])
def test_a_power_law_with_a_cutoff_is_the_scaled_power_law(exponent):
    kernel, lags = PowerLaw(exponent, 0.2, cutoff=5), np.array([0.1, 1, 4.9, 5.1])
    mass = integrate.quad(lambda t: (1 + t / 0.2) ** -exponent, 0, 5)[0]
    assert_allclose(kernel.pdf(lags), (1 + lags / 0.2) ** -exponent / mass * (lags < 5))
    assert kernel.cdf(1.0) == pytest.approx(integrate.quad(kernel.pdf, 0, 1)[0])
    X = simulate_hawkes(0.5, [[0.5]], kernel=kernel, end_time=600, random_state=0)
    model = HawkesMLE(kernel=kernel).fit(X, start_time=0, end_time=600)
    problem = reference.problem(X, 1, kernel, 0, 0, 600)
    exact = reference.log_likelihood(reference.parameters(model)[0], *problem)
    assert model.log_likelihood_ == pytest.approx(exact, abs=1e-6)
    assert model.goodness_of_fit().p_value.min() > 0.01


def test_a_histogram_is_a_sum_of_boxes_and_its_picture_shows_their_bounds():
    X, breaks = simulated(end_time=300), [0, 0.5, 1, 3]
    model = HawkesMLE(kernel=Histogram(breaks)).fit(X, start_time=0, end_time=300)
    total = 0.0
    for node in range(3):
        parts = [
            reference.problem(X, 3, stats.uniform(a, b - a), node, 0, 300)
            for a, b in [(0, 0.5), (0.5, 1), (1, 3)]
        ]
        features, integrals = (np.stack(each, axis=-1) for each in zip(*parts, strict=True))
        rates = model.intercept_[node] + (features[:, 1:] * model.kernel_coef_[node]).sum((1, 2))
        total += np.log(rates).sum() - 300 * model.intercept_[node]
        total -= (integrals[1:] * model.kernel_coef_[node]).sum()
    assert model.log_likelihood_ == pytest.approx(total, abs=1e-6)
    bounds = np.array([model.confidence_intervals(component=m)[1, 0] for m in range(3)])
    assert_allclose(model.confidence_intervals(lags=(0.5, 1))[1, 0], bounds[1])
    upper, edges, lower = plot.kernel(model, 0, 1).band.get_data()
    assert_allclose(np.column_stack([lower, upper]) * np.diff(edges)[:, None], bounds, atol=1e-9)


@pytest.mark.parametrize("method", ["concentration", "asymptotic"])
@quietly
def test_lags_bound_the_fast_part_of_an_effect_beside_slow_kernels(method):
    X = simulate_hawkes(1.0, [[0, 0], [0.3, 0]], 100.0, end_time=1000, random_state=0)
    model = HawkesMLE(kernel=[Exponential(10.0**k) for k in range(-2, 3)]).fit(X)
    fast = model.edges(method, lags=(0, 0.03))
    assert fast.significant.tolist() == [False, False, True, False]
    assert 0.2 < fast.lower[2] < 0.3 * (1 - np.exp(-3)) < fast.upper[2] < 0.4
    assert np.diff(model.confidence_intervals(method))[1, 0] > 2 * (fast.upper - fast.lower)[2]


def test_lags_follow_kernels_that_differ_by_pair():
    decay = np.arange(1, 10).reshape(3, 3) / 3
    model = HawkesMLE(decay).fit(simulated())
    shares = np.exp(-0.2 * decay) - np.exp(-decay)
    assert_allclose(
        model.confidence_intervals(lags=(0.2, 1)),
        model.confidence_intervals() * shares[..., None],
        atol=1e-9,
    )


MARKED = SMALL | {"marks": np.linspace(-2, 1, 50), "mark_effect": 0.8}


@pytest.mark.parametrize(
    ("kernel", "law"), [(Exponential(1.0), stats.expon()), (Gamma(2, 2), stats.gamma(2, scale=0.5))]
)
def test_the_marked_likelihood_matches_brute_force(kernel, law):
    X = simulate_hawkes(**MARKED | {"end_time": 200}, random_state=0)
    model = HawkesMLE(kernel=kernel, mark_col=2).fit(X, start_time=0, end_time=200)
    times, nodes = X[:, 0], X[:, 1].astype(int)
    effects = model.coef_[:, nodes] * np.exp(model.mark_effect_ * X[:, 2])
    lags = np.subtract.outer(times, times)
    parts = effects[nodes] * law.pdf(lags) * (lags > 0)
    rates = model.intercept_[nodes] + parts.sum(axis=1)
    exact = (
        np.log(rates).sum() - 200 * model.intercept_.sum() - (effects @ law.cdf(200 - times)).sum()
    )
    assert model.log_likelihood_ == pytest.approx(exact, abs=1e-6)
    shares = np.column_stack([model.intercept_[nodes], parts @ np.eye(3)[nodes]]) / rates[:, None]
    assert_allclose(model.attribution(X[::-1]), shares[::-1], atol=1e-8)


def test_marks_are_simulated_fitted_and_forecast():
    X = simulate_hawkes(**MARKED | {"end_time": 6000}, random_state=0)
    X = pd.DataFrame(X, columns=["time", "node", "size"])[["size", "time", "node"]]
    model = HawkesMLE(mark_col="size").fit(X)
    assert (model.mark_effect_, model.decay_) == pytest.approx((0.8, 1), abs=0.12)
    assert model.sample(10, 0).columns.tolist() == ["size", "time", "node"]
    exact = model.forecast(
        3, quantiles=np.arange(0.01, 1, 0.02), n_simulations=20_000, random_state=0
    )
    assert_allclose(exact.iloc[:, 1:].mean(axis=1), exact["mean"], rtol=0.04)
    shifted = HawkesMLE(mark_col="size").fit(X.assign(size=1000 * X["size"] + 5000))
    assert shifted.log_likelihood_ == pytest.approx(model.log_likelihood_, abs=1e-3)
    with pytest.raises(ValueError, match=r"mark column 'size'.*row 3"):
        HawkesMLE(mark_col="size").fit(X.assign(size=X["size"].mask(X.index == 3)))


def test_the_published_etas_fit_is_reached(data_folder):
    quakes = pd.read_csv(data_folder / "aftershocks" / "events.csv")
    quakes = quakes.query("magnitude >= 2.5 and time <= 18.68").eval("magnitude = magnitude - 6.2")
    model = HawkesMLE(kernel=PowerLaw("auto", "auto"), mark_col="magnitude")
    with pytest.warns(UserWarning, match="spectral radius"):
        model.fit(quakes, start_time=0.01, end_time=18.68)
    p, c = model.kernel_.exponent, model.kernel_.scale
    ours = [
        model.intercept_[0],
        model.coef_.item() * (p - 1) * c ** (p - 1),
        c,
        model.mark_effect_,
        p,
    ]
    assert model.log_likelihood_ == pytest.approx(1806.3088, abs=0.01)
    assert_allclose(ours, [1.18032, 68.4162, 0.0490276, 2.81960, 1.051735], rtol=0.01)


def test_added_baselines_match_brute_force_and_the_truth():
    weather = pd.DataFrame(np.random.default_rng(0).gamma(1, 1, (300, 2)), np.arange(300) * 5.0)
    terms = [PiecewiseBaseline(2, period=8), CovariateBaseline(weather), PiecewiseBaseline(3)]
    rates = np.array([[0.1, 0.5, 0.4, 0, 0, 0.2, 0.4]])
    X = simulate_hawkes(rates, [[0.3]], 2.0, baseline_terms=terms, end_time=1500, random_state=0)
    model = HawkesMLE(2.0, baseline=terms).fit(X, start_time=0, end_time=1500)

    def steady(t):
        bins = np.eye(2)[(t % 8 // 4).astype(int)], np.eye(3)[(t // 500).astype(int)]
        return np.hstack([bins[0], weather.to_numpy()[(t // 5).astype(int)], bins[1]])

    features, integrals = reference.problem(X, 1, stats.expon(scale=0.5), 0, 0, 1500)
    features = np.hstack([steady(X[:, 0]), features[:, 1:]])
    integrals = np.r_[steady(np.arange(1500) + 0.5).sum(axis=0), integrals[1:]]
    theta = reference.parameters(model)[0]
    assert model.log_likelihood_ == pytest.approx(
        reference.log_likelihood(theta, features, integrals), abs=1e-6
    )
    assert_allclose(model.predict(X)[:, 0], features @ theta)
    for method in ("concentration", "asymptotic"):
        table = model.summary(method).iloc[[2, 3, 7]]
        assert ((table.lower <= [0.4, 0, 0.3]) & (table.upper >= [0.4, 0, 0.3])).all()
        assert (table.upper - table.lower).max() < 0.6


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.Series([1, -1], [0, 5], name="heat"), "'heat'.*nonnegative"),
        (pd.Series([1, 2], [50, 60]), "begin at 50"),
        (pd.Series([1, 2], [0, 0]), "two rows"),
        (np.ones((3, 1)), "data frame"),
    ],
)
def test_bad_covariates_are_named(frame, message):
    with pytest.raises(ValueError, match=message):
        HawkesMLE(1.0, baseline=CovariateBaseline(frame)).fit(simulated("short"))


def test_attribution_splits_pooled_terms_by_source_and_refuses_inhibition():
    X = simulated()
    model = HawkesMLE(3.0, population_decay=0.5).fit(X)
    shares, nodes = model.attribution(X), X[:, 1].astype(int)
    assert model.population_coef_.min() > 0
    assert_allclose(
        shares[:, 0], model.intercept_[nodes] / model.predict(X)[np.arange(len(X)), nodes]
    )
    with pytest.raises(ValueError, match="inhibition"):
        HawkesMLE.from_params(1.0, SIGNED, 1.0, positive=False).attribution([[0.0, 0]])


def test_uncertainty_adds_the_variance_of_the_estimated_rate():
    X = simulate_hawkes(1.0, [[0.0]], 1.0, end_time=200, random_state=0)
    model = HawkesMLE(1.0, mask=[[False]]).fit(X, start_time=0, end_time=200)
    known, drawn = (
        model.forecast(600, quantiles=[0.16, 0.84], uncertainty=u, random_state=0).iloc[0]
        for u in (False, True)
    )
    assert (drawn["84%"] - drawn["16%"]) / (known["84%"] - known["16%"]) == pytest.approx(
        2, rel=0.2
    )


@quietly
def test_a_grid_search_reaches_the_new_arguments():
    X = simulate_hawkes(
        1.0,
        SIGNED,
        3.0,
        positive=False,
        marks=[0, 1],
        mark_effect=0.5,
        end_time=800,
        random_state=0,
    )
    grid = {"positive": [True, False], "mark_effect": [0.5, -2]}
    search = GridSearchCV(HawkesMLE(3.0, mark_col=2), grid, cv=TimeSeriesSplit(2)).fit(X)
    assert search.best_params_ == {"positive": False, "mark_effect": 0.5}
