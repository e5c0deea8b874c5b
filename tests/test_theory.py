from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from examples.studies import theory_checks
from hawkes_estimators import HawkesMLE, simulate_hawkes, theory
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, PowerLaw

from . import reference
from .reference import SMALL, simulated

NETWORK = SMALL["baseline"], SMALL["coef"], SMALL["decay"]
THETA = np.array([0.4, 0.2, 0.1, 0.3])


@pytest.fixture(scope="module")
def information():
    return theory_checks.true_information(0, n_events=100_000)


@pytest.fixture(scope="module")
def model():
    return HawkesMLE(1.0, tol=1e-12).fit(simulated("short"), start_time=0, end_time=100)


def test_score_and_information_are_the_derivatives_of_the_brute_force_likelihood(model):
    problem = reference.problem(simulated("short"), 3, reference.exponential(1), 1, 0, 100)
    slope = optimize.approx_fprime(THETA, reference.log_likelihood, 1e-7, *problem)
    assert_allclose(theory.score(model, 1, THETA), slope, atol=1e-4)
    hessian = optimize.approx_fprime(THETA, lambda theta: theory.score(model, 1, theta), 1e-7)
    assert_allclose(theory.observed_information(model, 1, THETA), -hessian, rtol=1e-5)
    assert (theory.score(model, 1) < 1e-5).all()


@pytest.mark.parametrize(
    ("kernel", "law"),
    [
        (Exponential(1.0), stats.expon()),
        (Exponential(30.0), stats.expon(scale=1 / 30)),
        (Gamma(2.5, 3), stats.gamma(2.5, scale=1 / 3)),
        (Gaussian(1, 0.1), stats.norm(1, 0.1)),
        (PowerLaw(2, 0.3), stats.lomax(1, scale=0.3)),
    ],
)
def test_intrinsic_variance_matches_a_fine_grid(kernel, law):
    X, z = simulated("short")[:40], np.array([0.1, 0.2, -0.2, 0.1])
    model = HawkesMLE(kernel=kernel).fit(X, start_time=0)
    total = 0.0
    for start, end in pairwise(np.r_[0, X[:, 0]]):
        times = np.linspace(start + 1e-12, end, 2001)
        x = np.column_stack([np.ones(len(times)), reference.excitation(X, 3, law, times)])
        u = x @ z / (x @ THETA)
        total += integrate.simpson(x @ THETA * (np.exp(u) - u - 1), x=times)
    assert theory.intrinsic_variance(model, 0, z, THETA) == pytest.approx(total, abs=1e-3)
    assert_allclose(theory.intrinsic_variance(model, 0, [z, 0 * z], THETA), [total, 0], atol=1e-3)


def test_trials_add_up():
    trials, z = [simulated("short", seed) for seed in range(3)], [0.1, 0.2, -0.2, 0.1]
    table = np.vstack([np.column_stack([X, np.full(len(X), k)]) for k, X in enumerate(trials)])
    pooled = HawkesMLE(1.0, sequence_col=2).fit(table, start_time=0, end_time=100)
    apart = [HawkesMLE(1.0).fit(X, start_time=0, end_time=100) for X in trials]
    for quantity in (
        lambda model: theory.score(model, 0, THETA),
        lambda model: theory.observed_information(model, 0, THETA),
        lambda model: theory.intrinsic_variance(model, 0, z, THETA),
    ):
        assert_allclose(quantity(pooled), sum(map(quantity, apart)), rtol=1e-6)


def test_the_nonlinear_sets_cover_even_at_a_level_where_they_miss(information):
    runs = [theory_checks.covers(information, 200, 0.5, seed) for seed in range(60)]
    assert (np.mean(runs, axis=0) >= 0.5).all()
    assert not np.all(runs, axis=0)[:2].any()


def test_the_width_of_proposition_1_is_reached(information):
    assert theory_checks.width_ratio(information, 10_000, 0) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("kind", ["fixed", "adapted"])
def test_bounds_are_where_membership_ends(kind):
    X = simulate_hawkes(1.0, [[0.4]], 1.0, end_time=400, random_state=0)
    model = HawkesMLE(1.0, baseline=1.0).fit(X)
    region = (
        theory.adapted_set(model, 0)
        if kind == "adapted"
        else theory.fixed_set(model, 0, [[0.1], [-0.1]])
    )
    ((lower, upper),) = region.bounds()
    inside = [
        region.contains([value])
        for value in (lower - 1e-3, lower + 1e-3, upper - 1e-3, upper + 1e-3)
    ]
    assert inside == [False, True, True, False]
    assert not region.contains([-0.1])


def test_planning_by_hand():
    # One Poisson rate of 4: the information is 1 / 4, and K = 2.
    width = 2 * np.sqrt(2 * np.log(2 / 0.05) * 4 / 100)
    assert_allclose(theory.interval_width([[0.25]], 100), width)
    assert_allclose(theory.required_duration([[0.25]], width), 100)
    assert_allclose(theory.optimal_directions([[0.25]], 100), [[width / 2], [-width / 2]])
    assert theory.fisher_information(4.0, [[0.0]], 1.0, node=0, n_events=100)[
        0, 0
    ] == pytest.approx(0.25)


def test_the_planned_duration_gives_about_the_planned_width():
    information = theory.fisher_information(*NETWORK, node=0, n_events=50_000, random_state=1)
    duration = theory.required_duration(information, 0.1)[1]
    X = simulate_hawkes(*NETWORK, end_time=duration, random_state=0)
    assert np.ptp(HawkesMLE(1.0).fit(X).confidence_intervals()[0, 0]) == pytest.approx(0.1, rel=0.1)


def test_w_matches_simulation_on_an_asymmetric_network():
    draws = [theory_checks.simulated_moment(40_000, seed) for seed in range(20)]
    error = np.mean(draws, axis=0) - theory.excitation_second_moment(*NETWORK)
    assert (np.abs(error) < 3.5 * stats.sem(draws)).all()
    assert 3.5 * stats.sem(draws)[1, 1] < 0.869 - 0.843  # tells it from the appendix's value
    assert_allclose(theory.stationary_rates(1.0, [[0, 0], [0.5, 0.5]]), [1, 3])


def test_the_bounds_on_the_information_and_the_score_hold(information):
    assert np.linalg.eigvalsh(theory.information_bound(*NETWORK, 0) - information).min() > 0
    z = np.array([1.0, -1.0, 0.5])
    fits = (theory_checks.fit(SMALL | {"end_time": 100}, seed) for seed in range(100))
    tails = [z @ theory.score(fit, 0, SMALL["coef"][0]) >= 2 * np.sqrt(100) for fit in fits]
    assert 0 < np.mean(tails) < theory.score_tail_bound(*NETWORK, 0, z, 2.0) < 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: theory.stationary_rates(1, [[1.0]]), "spectral radius"),
        (lambda _: theory.information_bound(*NETWORK, 3), "0 to 2"),
        (lambda _: theory.interval_width([[1, 2], [2, 1]], 10), "positive definite"),
        (lambda model: theory.score(model, 5), "nodes_"),
        (lambda model: theory.score(model, 0, [1, 1, 1]), r"shape \(4,\)"),
        (lambda model: theory.score(model, 0, np.zeros(4)), "zero intensity"),
        (lambda model: theory.fixed_set(model, 0, np.ones((2, 3))), r"\(K, 4\)"),
        (lambda model: theory.adapted_set(model, 0, information="dt"), "'stable', 'paper'"),
    ],
)
def test_bad_input_is_named(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)
