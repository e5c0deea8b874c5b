"""Intervals allow for every kernel that the data cannot rule out."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from examples.studies import coverage, levels
from hawkes_estimators import HawkesMLE, plot, simulate_hawkes
from hawkes_estimators._fit import decay as decay_search
from hawkes_estimators._inference import rows
from hawkes_estimators.exceptions import ModelWarning
from hawkes_estimators.kernels import Gamma, Gaussian
from tests.reference import simulated

loosely = pytest.mark.filterwarnings("ignore:The time scale", "ignore:.*edge of")


def weak_and_slow(seed=0):
    return levels.thinned(np.random.default_rng(seed), *levels.WEAK_AND_SLOW["slow"])


def one_edge(seed=0, end_time=1000):
    return levels.thinned(np.random.default_rng(seed), 1.0, [[0, 0], [0.5, 0]], 5.0, end_time)


@pytest.mark.parametrize(
    ("case", "n_rows"),
    [*((case, 20) for case in levels.WEAK_AND_SLOW), ("late lags", 40), ("late lags, gamma", 8)],
)
def test_hard_cases_are_covered(case, n_rows):
    assert coverage.study(case, n_rows, auto=True)["concentration"] >= 0.95


@pytest.mark.filterwarnings("ignore:.*edge of")
@pytest.mark.parametrize("decay", ["auto", "per-node"])
@pytest.mark.parametrize("method", ["concentration", "asymptotic"])
def test_a_time_scale_that_is_not_identified_is_named_and_the_advice_works(decay, method):
    with pytest.warns(ModelWarning, match="time scale.* is not identified.*give the decay"):
        wide = HawkesMLE(decay).fit(weak_and_slow()).edges(method)
    assert (HawkesMLE(0.1).fit(weak_and_slow()).edges(method).upper < wide.upper).all()


def test_the_allowance_is_that_of_the_profile_likelihood():
    """The full information, with the decay as a parameter, by differences of the likelihood."""
    X = one_edge()
    model = HawkesMLE().fit(X)
    best, sides = (
        HawkesMLE(model.decay_).fit(X),
        [HawkesMLE(model.decay_ * k).fit(X) for k in np.exp([-0.1, 0.1])],
    )
    error = 0.1 / np.sqrt(2 * best.log_likelihood_ - sum(each.log_likelihood_ for each in sides))
    shift = error * (sides[1].coef_ - sides[0].coef_)[1, 0] / 0.2
    known, fitted = (
        np.diff(each.confidence_intervals("asymptotic", simultaneous="none"))[1, 0, 0] / 3.92
        for each in (best, model)
    )
    assert fitted == pytest.approx(np.hypot(known, shift), rel=0.02)
    assert fitted > 1.1 * known


def test_ample_data_need_no_second_pass_and_little_width(monkeypatch):
    built, original = [], rows.exact_constraints
    monkeypatch.setattr(
        rows, "exact_constraints", lambda *a, **k: built.extend(a[2]) or original(*a, **k)
    )
    model = HawkesMLE().fit(simulated("medium"))
    ours = np.diff(model.confidence_intervals())
    model.confidence_intervals(lags=(0.2, 1))
    assert built == list(range(10))
    known = np.diff(HawkesMLE(model.decay_).fit(simulated("medium")).confidence_intervals())
    assert 1 <= (ours / known).min() <= np.median(ours / known) < 1.02


@pytest.mark.parametrize("kernel", [None, Gamma("auto", "auto")])
def test_the_band_holds_the_true_kernel_in_its_tail(kernel):
    for seed in range(4):
        drawn = plot.kernel(HawkesMLE(kernel=kernel).fit(one_edge(seed)), 0, 1, max_lag=1.5)
        high, edges, low = drawn.band.get_data()
        truth = -0.5 * np.diff(np.exp(-5 * edges)) / np.diff(edges)
        assert ((low <= truth) & (truth <= high)).all()


@loosely
def test_lags_beyond_the_fitted_kernel_are_bounded_by_its_rivals():
    X = simulate_hawkes(1.0, [[0.02]], 1000.0, end_time=100, random_state=0)
    model = HawkesMLE().fit(X)
    lower, upper = model.confidence_intervals(lags=(40 / model.decay_, 100))[0, 0]
    assert lower == 0 < upper


@loosely
@pytest.mark.parametrize("decay", ["auto", "per-node"])
def test_rivals_give_one_answer_by_every_route(decay):
    X = simulated("short")
    model = HawkesMLE(decay).fit(X)
    bounds = model.confidence_intervals()
    assert_array_equal(
        HawkesMLE(decay, n_jobs=2).fit(X).confidence_intervals(targets=[2]), bounds[2:]
    )
    assert_allclose(model.confidence_polyhedron_[1].bounds()[1:], bounds[1], rtol=1e-6, atol=1e-9)
    assert_array_equal(pickle.loads(pickle.dumps(model)).confidence_intervals(), bounds)
    surer = model.confidence_intervals(level=0.999)
    assert ((surer - bounds) * [-1, 1] >= 0).all()


@loosely
@pytest.mark.parametrize("seed", range(4))
def test_the_unit_of_time_changes_nothing(seed):
    X = weak_and_slow(seed)
    bounds = [HawkesMLE().fit(X * [k, 1]).confidence_intervals() for k in (1, 1 + 1e-9, 1e-6)]
    assert_allclose(bounds[1:], [bounds[0]] * 2, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("truth", "free"),
    [
        (lambda u: Gaussian(u, 0.01 * u), lambda u: Gaussian("auto", 0.01 * u)),
        (lambda u: Gaussian(10 * u, 0.05 * u), lambda u: Gaussian("auto", "auto")),
        (lambda u: Gamma(60, 100 / u), lambda u: Gamma("auto", 100 / u)),
        (lambda u: Gamma(400, 100 / u), lambda u: Gamma(400, "auto")),
    ],
)
def test_the_search_finds_a_sharp_peak_at_a_long_lag(truth, free, unit):
    coef, end = [[0, 0], [0.5, 0]], 400 * unit
    X = simulate_hawkes(1 / unit, coef, kernel=truth(unit), end_time=end, random_state=0)
    found, known = (HawkesMLE(kernel=each(unit)).fit(X) for each in (free, truth))
    assert found.log_likelihood_ >= known.log_likelihood_ - 1e-3


@pytest.mark.filterwarnings("ignore:.*edge of", "ignore:.*spectral radius")
def test_a_clear_effect_that_outlasts_every_trial_is_followed_past_the_range_searched():
    X = simulate_hawkes(1.0, [[0, 0], [10, 0]], 0.1, end_time=1, n_sequences=300, random_state=0)
    ends = dict.fromkeys(np.arange(300.0), 1.0)
    model = HawkesMLE(sequence_col=2).fit(X, start_time=0, end_time=ends)
    with pytest.warns(ModelWarning, match="not identified.*longer than"):
        lower, upper = model.confidence_intervals()[1, 0]
    assert 0 < lower < 10 < upper


def two_time_scales(other_decay, unit=1.0):
    """Node 2 drives node 1 at a decay of 5, and node 0 excites itself at another."""
    rng = np.random.default_rng(0)
    pair = levels.thinned(rng, 0.5, [[0, 0.5], [0, 0]], 5.0, 2000) + np.array([0, 1])
    return np.vstack([levels.thinned(rng, 1.0, [[0.7]], other_decay, 2000), pair]) * [unit, 1]


@loosely
@pytest.mark.parametrize(("other_decay", "unit"), [(0.5, 1e-4), (1.5, 1.0), (50.0, 1e4)])
@pytest.mark.parametrize("method", ["concentration", "asymptotic"])
def test_a_node_that_pulls_the_shared_decay_is_named_and_the_advice_works(
    other_decay, unit, method
):
    X, truth = two_time_scales(other_decay, unit), 0.5 * (np.exp(-3) - np.exp(-10))
    query = {"lags": (0.6 * unit, 2 * unit), "targets": [1]}
    with pytest.warns(ModelWarning) as caught:
        HawkesMLE().fit(X).confidence_intervals(method, **query)
    assert any("No one decay suits all nodes" in str(each.message) for each in caught)
    lower, upper = HawkesMLE("per-node").fit(X).confidence_intervals(**query)[0, 2]
    assert lower < truth < upper


def test_a_mask_keeps_a_node_from_pulling_a_shared_shape():
    X, model = two_time_scales(1.5), HawkesMLE(kernel=Gamma("auto", "auto"))
    with pytest.warns(ModelWarning, match="No one kernel suits all nodes.*mask"):
        model.fit(X).edges("asymptotic", targets=[1])
    model.set_params(mask=np.repeat([[False], [True], [True]], 3, axis=1)).fit(X)
    lower, upper = model.confidence_intervals(lags=(0.6, 2), targets=[1])[0, 2]
    assert lower < 0.5 * (np.exp(-3) - np.exp(-10)) < upper


@pytest.mark.parametrize("seed", range(6))
def test_nodes_that_share_a_decay_are_not_named_however_uneven(seed):
    rng = np.random.default_rng(seed)
    coef = np.diag(rng.uniform(0.3, 0.8, 6) * (np.arange(6) < 4))
    X = levels.thinned(rng, 10 ** rng.uniform(-1.5, 0.5, 6), coef, 10 ** rng.uniform(0, 2), 500)
    fitted = (model := HawkesMLE().fit(X))._fitted
    model.edges("asymptotic")
    assert [each.dissenters for each in fitted.allowances.values()] == [()]


@pytest.mark.filterwarnings("ignore:.*too few distinct times")
@pytest.mark.parametrize("ratio", [30, 1000, 1e5])
@pytest.mark.parametrize("search", ["scanned", "screened", "signed", "gamma"])
def test_a_node_whose_edges_the_shared_kernel_cannot_see_is_named(search, ratio, monkeypatch):
    if search == "screened":
        monkeypatch.setattr(decay_search, "_WORTH_SCREENING", 0)
    rng = np.random.default_rng(0)
    pair = levels.thinned(rng, [0.2, 0.1], [[0, 0], [0.6, 0]], 0.5, 2000)
    X = np.vstack([pair, levels.thinned(rng, 1.0, [[0.5]], 0.5 * ratio, 2000) + np.array([0, 2])])
    model = HawkesMLE(kernel=Gamma(1.0, "auto")) if search == "gamma" else HawkesMLE()
    with pytest.warns(ModelWarning, match=r"suits all nodes: node\(s\) 1\b"):
        model.set_params(positive=search != "signed").fit(X).edges("asymptotic")
    lower, upper = HawkesMLE("per-node").fit(X).confidence_intervals(targets=[1])[0, 0]
    assert 0 < lower < 0.6 < upper


@pytest.mark.filterwarnings("ignore:Asymptotic and Taylor", "ignore:The time scale")
@pytest.mark.parametrize("penalty", [30, 300, 1000])
def test_a_penalty_that_draws_the_decay_aside_is_not_blamed_on_nodes(penalty):
    for seed in range(5):
        X = levels.thinned(np.random.default_rng(seed), 1.0, np.diag([0.7, 0.4, 0.2]), 5.0, 1000)
        fitted = (model := HawkesMLE(l1_penalty=penalty).fit(X))._fitted
        model.edges("asymptotic")
        assert [each.dissenters for each in fitted.allowances.values()] == [()]
