import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.base import clone

from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators._events.recording import sort_events
from hawkes_estimators._features.filters import Filter
from hawkes_estimators._features.pair_kernels import PairKernels
from hawkes_estimators.kernels import Distribution, Exponential, Gamma, Gaussian, PowerLaw
from tests import reference

CASES = {
    "exponential": (Exponential(2.0), stats.expon(scale=0.5)),
    "gamma": (Gamma(3.5, 4.0), stats.gamma(3.5, scale=0.25)),
    "gamma with a pole": (Gamma(0.3, 1.0), stats.gamma(0.3)),
    "gaussian": (Gaussian(1.0, 0.6), stats.truncnorm(-1 / 0.6, np.inf, 1.0, 0.6)),
    "narrow gaussian": (Gaussian(2.0, 0.02), stats.norm(2.0, 0.02)),
    "power law": (PowerLaw(2.5, 0.5), stats.lomax(1.5, scale=0.5)),
    "omori": (PowerLaw(1.1, 0.01), stats.lomax(0.1, scale=0.01)),
    "steep power law": (PowerLaw(40.0, 20.0), stats.lomax(39.0, scale=20.0)),
    **{
        law.dist.name: (Distribution(law), law)
        for law in [
            stats.lognorm(1.5, scale=0.5),
            stats.pareto(0.7, scale=0.2),
            stats.uniform(0.3, 1.0),
            stats.triang(0.3, 0.0, 2.0),
            stats.weibull_min(0.5),
            stats.halfcauchy(scale=0.3),
            stats.beta(0.5, 2.0, loc=0.1),
        ]
    },
}
each_kernel = pytest.mark.parametrize(("kernel", "law"), CASES.values(), ids=CASES)
BASELINE, COEF = [0.4, 0.3], [[0.3, 0.1], [0.4, 0.0]]


def evaluate(curve, lags):
    one_event, _ = sort_events(np.zeros(1), np.zeros(1), np.zeros(1))
    out = np.empty((1, len(lags), 1))
    Filter(curve, one_event, np.zeros(1)).read(
        np.zeros(len(lags), np.int32), lags, np.zeros((1, len(lags))), True, out
    )
    return out.ravel()


@each_kernel
def test_the_approximation_error_is_as_documented(kernel, law):
    profile = PairKernels(kernel, 1).profile(0)
    rng = np.random.default_rng(0)
    wide = law.isf(0.3) * 10 ** rng.uniform(-12, 9, 5000)
    lags = np.sort(np.r_[wide, law.isf(rng.random(5000))])
    lags = lags[lags < 1e12 * getattr(kernel, "scale", law.isf(0.3))]  # the documented reach
    assert np.abs(evaluate(profile.survival, lags) - law.sf(lags)).max() < 1e-8
    lags = lags[lags > law.support()[0] * (1 + 1e-5)]  # a pole is only pinned down so far
    exact = law.pdf(lags)
    assert (np.abs(evaluate(profile.density, lags) - exact) <= 1e-6 * exact + 1e-8 / lags).all()


@each_kernel
def test_old_events_are_not_revisited(kernel, law):
    profile = PairKernels(kernel, 1).profile(0)
    assert max(profile.density.handover, profile.survival.handover) < 100 * law.isf(0.05)


@each_kernel
def test_the_fit_matches_brute_force(kernel, law):
    X = simulate_hawkes(BASELINE, COEF, kernel=kernel, end_time=400, random_state=0)
    model = HawkesMLE(kernel=kernel).fit(X, start_time=20, end_time=400)
    total = 0.0
    for target, theta in enumerate(reference.parameters(model)):
        features, integrals = reference.problem(X, 2, law, target, 20, 400)
        assert_allclose(theta, reference.maximise(features, integrals), atol=1e-6)
        total += reference.log_likelihood(theta, features, integrals)
    assert model.log_likelihood_ == pytest.approx(total, abs=1e-5)
    assert_allclose(model.transform(X), reference.excitation(X, 2, law, X[:, 0]), 1e-5, 1e-7)


@each_kernel
def test_simulated_lags_follow_the_kernel(kernel, law):
    # Many short, nearly empty sequences: one with a single parent shows its children's lags.
    end = 4 * law.isf(0.3)
    X = simulate_hawkes(
        [1 / end, 0],
        [[0, 0], [1, 0]],
        kernel=kernel,
        end_time=end,
        n_sequences=4000,
        random_state=0,
    )
    parents, children = X[X[:, 1] == 0], X[X[:, 1] == 1]
    born = np.full(4000, np.nan)
    born[parents[:, 2].astype(int)] = parents[:, 0]
    born[np.bincount(parents[:, 2].astype(int), minlength=4000) != 1] = np.nan
    birth = born[children[:, 2].astype(int)]
    uniform = (law.cdf(children[:, 0] - birth) / law.cdf(end - birth))[~np.isnan(birth)]
    assert len(uniform) > 300
    assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", ["exponential", "gamma", "gaussian", "power law"])
def test_kernels_integrate_to_one(name):
    kernel, law = CASES[name]
    assert integrate.quad(kernel.pdf, 0, np.inf)[0] == pytest.approx(1)
    assert kernel.cdf(0.7) == pytest.approx(law.cdf(0.7))
    assert kernel.pdf(-1.0) == 0


PAIRS = np.array([[1.0, 3.0], [6.0, 3.0]])


@pytest.mark.parametrize(
    ("arguments", "law"),
    [
        ({"decay": PAIRS}, reference.exponential),
        ({"kernel": Gamma(PAIRS, 4.0)}, lambda shape: stats.gamma(shape, scale=0.25)),
        (
            {"kernel": Distribution(stats.lognorm(0.4, scale=PAIRS))},
            lambda s: stats.lognorm(0.4, 0, s),
        ),
    ],
)
def test_each_pair_can_have_its_own_kernel(arguments, law):
    X = simulate_hawkes(BASELINE, COEF, **arguments, end_time=400, random_state=0)
    model = HawkesMLE(**arguments).fit(X, start_time=0, end_time=400)
    by_target = model.transform(X).reshape(-1, 2, 2)
    assert_allclose(model.predict(X), model.intercept_ + (by_target * model.coef_).sum(axis=2))
    assert model.get_feature_names_out()[1] == "excitation_1_on_0"
    for target, theta in enumerate(reference.parameters(model)):
        laws = [law(value) for value in PAIRS[target]]
        assert_allclose(
            theta, reference.maximise(*reference.problem(X, 2, laws, target, 0, 400)), atol=1e-6
        )


def test_a_list_of_kernels_adds_up():
    kernels, laws = zip(CASES["exponential"], CASES["narrow gaussian"], strict=True)
    coef = np.stack([COEF, [[0.0, 0.2], [0.1, 0.0]]], axis=-1)
    X = simulate_hawkes(BASELINE, coef, kernel=list(kernels), end_time=400, random_state=0)
    model = HawkesMLE(kernel=list(kernels)).fit(X, start_time=0, end_time=400)
    assert model.kernel_coef_.shape == (2, 2, 2)
    assert_allclose(model.coef_, model.kernel_coef_.sum(axis=2))
    assert model.decay_ is None
    for target, theta in enumerate(reference.parameters(model)):
        first, second = (reference.problem(X, 2, law, target, 0, 400) for law in laws)
        joined = [
            np.concatenate([a, b[..., 1:]], axis=-1) for a, b in zip(first, second, strict=True)
        ]
        assert_allclose(theta, reference.maximise(*joined)[[0, 1, 3, 2, 4]], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kernel": Gamma(-1, 1)}, "shape of Gamma must be.*positive"),
        ({"kernel": Gaussian(-1, 1)}, "delay of Gaussian must be.*nonnegative"),
        ({"kernel": PowerLaw(1.0, 1)}, "exponent of PowerLaw must be.*above 1"),
        ({"kernel": Exponential(np.ones((2, 2)))}, r"shape \(3, 3\)"),
        ({"kernel": Exponential(np.ones(3))}, r"shape \(3, 3\)"),
        ({"kernel": Distribution(stats.norm(5, 1))}, "negative lags"),
        ({"kernel": Distribution(stats.gamma(-1))}, "outside its domain"),
        ({"kernel": Distribution(stats.expon(loc="auto"))}, r"expon\(loc='auto'\).* be numbers"),
        ({"kernel": Distribution(stats.gamma("auto", scale=2))}, 'Gamma."auto", "auto"'),
        ({"kernel": Distribution(stats.expon(scale=None))}, "must be numbers"),
        ({"kernel": Distribution(stats.expon([0, 0], [1, 1, 1]))}, r"number or a \(D, D\) array"),
        ({"kernel": Distribution(stats.poisson(2))}, "frozen continuous"),
        ({"kernel": Distribution(stats.expon)}, "frozen continuous"),
        ({"kernel": stats.expon()}, "Distribution"),
        ({"kernel": "gamma"}, "Exponential, Gamma"),
        ({"kernel": []}, "empty list"),
        ({"kernel": Exponential(1), "decay": 1.0}, "not both"),
    ],
)
def test_a_wrong_kernel_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        HawkesMLE(**arguments).fit(reference.simulated("short"))


def test_kernel_parameters_are_nested_parameters_and_do_not_reach_a_finished_fit():
    X = reference.simulated("short")
    model = HawkesMLE(kernel=Gamma(2, 2)).fit(X)
    before = model.predict(X)
    assert clone(model.set_params(kernel__shape=5)).get_params()["kernel__shape"] == 5
    assert_allclose(pickle.loads(pickle.dumps(model)).predict(X), before)
    with pytest.raises(ValueError, match="'shape', 'decay'"):
        model.set_params(kernel__scale=1)


@pytest.mark.parametrize(
    ("kernel", "shown"),
    [
        (Gamma(np.float64(2.5), "auto"), "Gamma(shape=2.5, decay='auto')"),
        (Exponential(np.array(0.5)), "Exponential(decay=0.5)"),
        (Exponential(np.eye(2) + 1), "Exponential(decay=[[2.0, 1.0], [1.0, 2.0]])"),
        (Exponential([[np.float32(2)]]), "Exponential(decay=[[2.0]])"),
        (Exponential(np.ones((30, 30))), "Exponential(decay=<array of shape (30, 30)>)"),
        (Exponential(pd.DataFrame(np.eye(2))), "Exponential(decay=<DataFrame of shape (2, 2)>)"),
        (Distribution(stats.gamma(np.float64(2), scale=3)), "Distribution(gamma(2.0, scale=3))"),
    ],
)
def test_a_kernel_shows_plain_numbers_on_one_line(kernel, shown):
    assert repr(kernel) == shown
