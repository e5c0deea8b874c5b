"""The shortcuts for large matrices, against the plain methods."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hawkes_estimators._confidence import asymptotic
from hawkes_estimators._confidence.standard_errors import ParameterErrors, standard_errors
from hawkes_estimators._features.design import Row
from hawkes_estimators._optimize.perron import perron_root
from tests.large.test_large_networks import fit


@given(
    st.integers(0, 1000),
    st.sampled_from([0, 1, 5, 20, 29, 30, 31, 200]),
    st.sampled_from([0.0, 0.5, 0.95]),
    st.sampled_from(["", "twin", "silent", "lone event"]),
)
def test_errors_are_those_from_eigenvalues(seed, n_events, on_boundary, oddity):
    rng, size = np.random.default_rng(seed), 30
    features, units = rng.exponential(size=(n_events, size)), 10 ** rng.uniform(-8, 8, size)
    features[:, 1] = {"twin": features[:, 2], "silent": 0}.get(oddity, features[:, 1])
    if oddity == "lone event":
        features[:1, 1:] = 0
    boundary = (rng.random(size) < on_boundary) * units * 10 ** rng.uniform(-5, 1, size)
    row, theta = Row(features * units, units, 0.0, np.arange(size)), 1 / units
    expected = standard_errors(row, theta, np.eye(size), boundary)
    assert_allclose(ParameterErrors(row, theta)(boundary), expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_asymptotic_intervals_are_those_of_a_small_network(monkeypatch):
    model = fit()
    quick = model.confidence_intervals("asymptotic", targets=range(30), lags=(0, 0.2))
    monkeypatch.setattr(asymptotic, "LARGE_NETWORK", 1000)
    plain = model.confidence_intervals("asymptotic", targets=range(30), lags=(0, 0.2))
    assert np.isclose(quick, plain, rtol=1e-5).mean() > 0.999  # some are singular but for rounding


@pytest.mark.parametrize("kind", ["sparse", "dense", "chain", "cycle", "two parts", "empty"])
def test_the_spectral_radius_is_the_largest_eigenvalue(kind):
    rng, size = np.random.default_rng(0), 400
    random = rng.random((size, size))
    matrix, radius = {
        "sparse": (random * (rng.random((size, size)) < 3 / size), None),
        "dense": (random * 10 ** rng.uniform(-6, 0, size), None),
        "chain": (np.triu(random, 1) + 0.3 * np.eye(size), 0.3),
        "cycle": (np.roll(np.diag(np.resize([0.4, 0.9], size)), 1, axis=0), 0.6),
        "two parts": (random * (np.add.outer(*[np.arange(size)] * 2) % 2), None),
        "empty": (np.zeros((size, size)), 0.0),
    }[kind]
    radius = np.abs(np.linalg.eigvals(matrix)).max() if radius is None else radius
    assert perron_root(matrix) == pytest.approx(radius, rel=1e-8)
