"""The clipped likelihood and its maximum, against sums over a fine grid."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from examples.studies import levels
from hawkes_estimators import HawkesMLE
from hawkes_estimators._features import crossings
from hawkes_estimators._fit.likelihood import Likelihood
from hawkes_estimators.kernels import Distribution, Exponential, Gamma, Gaussian, PowerLaw
from tests import reference

pytestmark = pytest.mark.filterwarnings(
    "ignore::UserWarning", "error::sklearn.exceptions.ConvergenceWarning"
)

END = 20.0
LAWS = {
    "exponential": [(Exponential(2.0), stats.expon(scale=0.5))],
    "delayed": [(Gaussian(0.6, 0.2), stats.truncnorm(-3, np.inf, 0.6, 0.2))],
    "flat": [(Distribution(stats.uniform(0.1, 0.7)), stats.uniform(0.1, 0.7))],
    "kinked": [(Distribution(stats.triang(0.3, 0, 1.5)), stats.triang(0.3, 0, 1.5))],
    "heavy": [(PowerLaw(1.005, 0.002), stats.lomax(0.005, scale=0.002))],
    "sum": [
        (PowerLaw(2.0, 0.3), stats.lomax(1.0, scale=0.3)),
        (Gamma(3.0, 4.0), stats.gamma(3.0, scale=0.25)),
    ],
}


def events(seed):
    return levels.thinned(np.random.default_rng(seed), [0.1, 0.7], [[0, 0.8], [-3, 0]], 2.0, END)


def fitted(name, X):
    model = HawkesMLE(kernel=[kernel for kernel, _ in LAWS[name]], positive=False, nodes=[0, 1])
    return model.fit(X, start_time=0, end_time=END)


def features(name, X, times):
    by_kernel = [reference.excitation(X, 2, law, times) for _, law in LAWS[name]]
    return np.column_stack([np.ones(len(times)), np.stack(by_kernel, -1).reshape(len(times), -1)])


def grid(X, n_cells):
    """Midpoints and lengths of cells in which no feature jumps."""
    jumps = np.add.outer(
        X[:, 0], np.r_[0, 0.1, 0.8, np.geomspace(1e-5, 0.1, n_cells // 100)]
    ).ravel()
    edges = np.unique(np.r_[np.linspace(0, END, n_cells), jumps[jumps < END]])
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


def likelihood(model):
    design, recording = model._fitted.design, model._fitted.recording
    return Likelihood(design, recording, 0, design.row(recording, 0))


@pytest.mark.parametrize("kept", [0, 2**22])
@pytest.mark.parametrize("name", LAWS)
def test_the_clipped_integral_matches_a_fine_grid(name, kept, monkeypatch):
    monkeypatch.setattr(crossings, "_KEPT_ENTRIES", kept)
    X, rng = events(0), np.random.default_rng(0)
    ours, (times, lengths) = likelihood(fitted(name, X)), grid(X, 200_000)
    x = features(name, X, times)
    for _ in range(25):
        theta = 10 ** rng.uniform(-3, 3, x.shape[1]) * rng.choice([-1, 1], x.shape[1])
        theta[0] = abs(theta[0])
        expected = lengths @ np.maximum(x @ theta, 0)
        assert ours.compensator(theta) == pytest.approx(expected, rel=1e-4, abs=1e-6)


decades = st.floats(-4, 1).map(lambda exponent: 10**exponent)
any_kernel = st.one_of(
    st.builds(Exponential, decades.map(lambda lag: 1 / lag)),
    st.builds(PowerLaw, st.sampled_from([1.01, 1.5, 20.0]), decades),
    st.builds(Gamma, st.sampled_from([0.4, 1.3, 50.0]), decades.map(lambda lag: 1 / lag)),
    st.builds(lambda lag, k: Gaussian(lag, k * lag), decades, st.sampled_from([0.02, 1.0])),
    st.builds(lambda lag, scale: Distribution(stats.lomax(0.7, lag, scale)), decades, decades),
)


@settings(max_examples=20)
@given(st.lists(any_kernel, min_size=1, max_size=3, unique_by=type), st.integers(0, 1000))
def test_many_more_cuts_do_not_change_the_clipped_integral_of_any_kernels(kernels, seed):
    rng = np.random.default_rng(seed)
    model = HawkesMLE(kernel=kernels, positive=False, tol=1e3).fit(events(0))
    theta = np.r_[1.0, 10 ** rng.uniform(-2, 4, 2 * len(kernels))]
    theta[1:] *= rng.choice([-1, -1, 1], len(theta) - 1)
    ours, usual = likelihood(model).compensator(theta), crossings.crossing_lags
    more = np.geomspace(1e-9, END, 300)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(crossings, "crossing_lags", lambda each: np.union1d(usual(each), more))
        assert ours == pytest.approx(likelihood(model).compensator(theta), rel=1e-4, abs=1e-3)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.sampled_from(list(LAWS)))
def test_no_other_solver_finds_a_higher_likelihood(seed, name):
    """Node 0 has few events, and often a baseline of 0. The peer smooths the clipping."""
    X = events(seed)
    model, (times, lengths) = fitted(name, X), grid(X, 2000)
    x, at_events = features(name, X, times), features(name, X, X[X[:, 1] == 0, 0])

    def loss(theta, blur):
        u, drive = at_events @ theta, x @ theta
        knee, root = np.maximum(u, 1e-4), np.hypot(drive, blur)
        value = np.sum(np.log(knee) + (u - knee) / knee) - lengths @ (drive + root) / 2
        return -value, (lengths * (1 + drive / root) / 2) @ x - (1 / knee) @ at_events

    theta = np.eye(x.shape[1])[0]
    bounds = [(0, None)] + [(-100, None)] * (len(theta) - 1)
    for blur in 10.0 ** -np.arange(1, 6):
        theta = optimize.minimize(loss, theta, (blur,), jac=True, bounds=bounds).x
    ours = likelihood(model)
    assert ours.at(model._fitted.theta[0]).value > ours.at(theta).value - 1e-3


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", LAWS)
def test_the_unit_of_time_does_not_move_the_bounds_of_a_node_with_no_baseline(name, seed):
    X = levels.thinned(np.random.default_rng(seed), [0, 1.5], [[-0.5, 0.8], [0, 0]], 2.0, END)
    before, after = (fitted(name, X * [k, 1]).confidence_intervals()[0] for k in (1, 1 - 1e-9))
    assert_allclose(after, before, rtol=0.01, atol=0.01)


def test_a_source_with_no_events_has_no_effect_and_no_bounds():
    model = HawkesMLE(2.0, positive=False, nodes=range(3)).fit(events(0))
    assert not model.coef_[:, 2].any()
    assert (model.confidence_intervals()[:, 2] == [-np.inf, np.inf]).all()


def test_a_kernel_with_little_mass_at_the_lags_does_not_void_their_bound():
    X = levels.thinned(np.random.default_rng(0), [1, 3], [[0, 0], [-0.5, 0]], 1.0, 2000)
    model = HawkesMLE(kernel=[Exponential(1.0), Exponential(20.0)], positive=False).fit(X)
    lower, upper = model.confidence_intervals(lags=(1, 3), targets=[1])[0, 0]
    assert -0.5 < lower < -0.5 * (np.exp(-1) - np.exp(-3)) < upper < 0
