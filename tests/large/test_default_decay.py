import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators._fit.selection import rough_gains, selects_edges
from hawkes_estimators.exceptions import ModelWarning
from tests import reference
from tests.large.test_large_networks import COEF, END, RATES, D, events, fit, holds

pytestmark = pytest.mark.filterwarnings("ignore:The network has spectral radius")


def test_noise_does_not_steer_the_decay():
    """The full likelihood of these events peaks at several times the truth."""
    coef = (np.random.default_rng(0).random((D, D)) < 2 / D) * 0.25
    X = simulate_hawkes(0.5, coef, 5.0, end_time=END, random_state=0)
    model = pickle.loads(pickle.dumps(fit(X, "auto")))
    assert fit(X, 15.0).log_likelihood_ > model.log_likelihood_
    assert model.log_likelihood_ == pytest.approx(fit(X, model.decay_).log_likelihood_)
    row = model.summary(shapes=True, targets=[0]).iloc[-1]
    assert 4.2 < row.lower < 5 < row.upper < 5.8
    assert holds(model.confidence_intervals(), coef).mean() >= 0.95


def test_weak_edges_in_communities_widen_the_decays_interval_and_warn():
    """Their strongest edges alone put the decay at half the truth."""
    coef = np.kron(np.eye(10), np.full((20, 20), 0.04))
    X = simulate_hawkes(0.05, coef, 10.0, end_time=END, random_state=0)
    with pytest.warns(ModelWarning, match="too weak to stand out.*Give the decay"):
        model = fit(X, "auto")
    row = model.summary(shapes=True, targets=[0]).iloc[-1]
    assert 2.5 < row.lower < 10 < row.upper < 25
    assert HawkesMLE().fit(X[X[:, 1] < 20]).decay_ == pytest.approx(10, rel=0.2)


def test_with_no_edge_the_time_scale_is_not_identified():
    X = simulate_hawkes(0.1, np.zeros((D, D)), 5.0, end_time=END, random_state=0)
    with pytest.warns(ModelWarning, match="not identified"):
        assert not fit(X, "auto").edges(targets=[0]).significant.any()


def test_a_node_with_another_time_scale_is_named():
    source, rng = RATES.argmax(), np.random.default_rng(0)
    target = np.argmin(np.where(COEF.any(axis=0), np.inf, RATES + COEF.sum(axis=1)))
    causes = events()[events()[:, 1] == source, 0][::3]
    fast = np.column_stack(
        [causes + rng.exponential(1e-3, len(causes)), np.full(len(causes), target)]
    )
    with pytest.warns(ModelWarning, match=rf"node\(s\) {target} call for another"):
        fit(np.vstack([events(), fast[fast[:, 0] < END]]), "auto").edges(targets=[0])


def test_small_networks_and_sparse_masks_keep_the_full_likelihood():
    assert selects_edges(fit()._fitted.design)
    assert not selects_edges(fit(mask=COEF > 0)._fitted.design)
    assert not selects_edges(HawkesMLE(10.0).fit(events()[events()[:, 1] > 0])._fitted.design)


@given(st.integers(0, 1000), st.floats(-6, 6))
def test_a_rough_gain_is_near_the_exact_one(seed, log_unit):
    unit = 10**log_unit
    X = simulate_hawkes(2.0, [[0, 0], [0.15, 0]], 3.0, end_time=300, random_state=seed) * [unit, 1]
    features, integrals = reference.problem(X, 1, reference.exponential(3 / unit), 1, 0, 300 * unit)
    rate = len(features) / integrals[0]
    theta = reference.maximise(features, integrals)
    exact = reference.log_likelihood(theta, features, integrals) - len(features) * np.log(
        rate / np.e
    )
    rough = rough_gains(features.T[1:], np.full(len(features), rate), integrals[1:])
    assert rough == pytest.approx(exact, rel=0.25, abs=0.1)
