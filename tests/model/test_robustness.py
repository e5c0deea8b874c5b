"""Odd little data sets under every mix of options: no crash, and results that hang together."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hawkes_estimators import HawkesMLE, PiecewiseBaseline
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, PowerLaw

KERNELS = [
    None,
    Exponential(1e-3),
    Exponential(1e4),
    Exponential(np.arange(1.0, 10).reshape(3, 3)),
    Gamma(0.4, 2),
    Gaussian(30, 0.1),
    PowerLaw(1.3, 0.1),
    [Exponential(1), Exponential(1)],
    [Exponential(3), Gamma(3, 2)],
]
BASELINES = [None, 0.2, PiecewiseBaseline(3), PiecewiseBaseline(2, period=3.3)]


@pytest.mark.filterwarnings("ignore::UserWarning", "error::sklearn.exceptions.ConvergenceWarning")
@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    n_events=st.sampled_from([1, 2, 5, 30, 200]),
    n_sequences=st.sampled_from([1, 4]),
    digits=st.sampled_from([0, 9]),
    burstiness=st.sampled_from([1, 8]),
    kernel=st.sampled_from(KERNELS),
    baseline=st.sampled_from(BASELINES),
    masked=st.booleans(),
    population_decay=st.sampled_from([None, [0.5, 7.0]]),
    max_gap=st.sampled_from([None, 6.0]),
    start_time=st.sampled_from([0.0, 2.0]),
)
def test_any_small_table(
    seed, n_events, n_sequences, digits, burstiness, masked, start_time, **options
):
    rng = np.random.default_rng(seed)
    times = (20 * rng.random(n_events) ** burstiness).round(digits)
    nodes = rng.choice(3, n_events, p=[0.8, 0.17, 0.03])
    X = np.column_stack([times, nodes, rng.integers(n_sequences, size=n_events)])
    mask = rng.random((3, 3)) < 0.5 if masked else None
    model = HawkesMLE(nodes=range(3), sequence_col=2, mask=mask, **options)
    try:
        model.fit(X, start_time=start_time, end_time=20)
    except ValueError as error:
        assert "every silence is longer than max_gap" in str(error)
        return

    assert np.isfinite(model.log_likelihood_)
    assert (model.coef_ >= 0).all()
    for rows in (X, X + np.array([20, 0, 0]), X + np.array([0.5, 0, 1])):
        assert np.isfinite(model.score_samples(rows)).all()
        assert (model.predict(rows) >= 0).all()
    for method in ("concentration", "asymptotic"):
        edges = model.edges(method, correction=rng.choice(["fwer", "none"]))
        assert_array_equal(edges.significant, edges.lower > 0)
        assert not (edges.lower > edges.upper + 1e-9).any()
    for gaps in model.residuals().values():
        assert (gaps >= 0).all()
    stored = pickle.loads(pickle.dumps(model))
    sources = [
        [
            name.startswith("coef") and name.endswith(f"[{j}]")
            for name in stored.confidence_polyhedron_[0].names
        ]
        for j in range(3)
    ]
    by_polyhedron = stored.confidence_polyhedron_[0].bounds(sources)
    intervals = model.confidence_intervals(targets=[0])[0]
    free = np.ones(3, bool) if mask is None else mask[0]
    assert_allclose(by_polyhedron[free], intervals[free], rtol=1e-5, atol=1e-7)
