import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from hawkes_estimators._optimize import newton
from hawkes_estimators._optimize.quadratic import newton_step


def assert_optimal(theta, features, costs, offset):
    score = (features / (offset + features @ theta)[:, None]).sum(axis=0) - costs
    assert (theta >= 0).all()
    assert (score <= 1e-5 * costs).all()
    assert np.abs(score * theta).max() < 1e-4


@given(
    seed=st.integers(0, 10**6),
    n_events=st.integers(0, 60),
    n_columns=st.integers(1, 15),
    sparsity=st.sampled_from([0.0, 0.5, 0.95]),
    offset=st.sampled_from([0.0, 0.5]),
    repeat_a_column=st.booleans(),
)
def test_kkt_conditions_hold_on_badly_scaled_and_singular_problems(
    seed, n_events, n_columns, sparsity, offset, repeat_a_column
):
    rng = np.random.default_rng(seed)
    features = rng.lognormal(0, 2, (n_events, n_columns))
    features *= rng.random(features.shape) >= sparsity
    features[:, 0] = 1
    costs = rng.uniform(1, 50, n_columns)
    if repeat_a_column:
        features[:, -1], costs[-1] = features[:, n_columns // 2], costs[n_columns // 2]
    units = 10.0 ** rng.integers(-8, 8, n_columns)
    solution = newton.maximise(features * units, costs * units, offset, tol=1e-10, max_iter=100)
    assert solution.promised <= 1e-10
    assert_optimal(solution.theta * units, features, costs, offset)


def test_a_long_problem_keeps_a_column_that_thinning_misses():
    rng = np.random.default_rng(0)
    features = np.column_stack([np.ones(20_000), rng.exponential(size=20_000), np.zeros(20_000)])
    features[[3, 5, 7], 2] = 1000.0
    costs = np.array([10_000.0, 9_000.0, 20.0])
    theta = newton.maximise(features, costs, 0.0, tol=1e-10, max_iter=100).theta
    assert theta[2] > 0.1
    assert_optimal(theta, features, costs, 0.0)


@settings(max_examples=300)
@given(seed=st.integers(0, 10**6), size=st.integers(1, 12), rank=st.integers(1, 14))
def test_the_newton_step_matches_nonnegative_least_squares(seed, size, rank):
    # Low rank makes block pivoting cycle, so this reaches the active-set method too.
    rng = np.random.default_rng(seed)
    root, target = rng.normal(size=(rank, size)), 3 * rng.normal(size=rank)
    floor, step = -rng.random(size) * (rng.random(size) < 0.7), np.empty(size)
    assert newton_step(root.T @ root, root.T @ target, floor, step)
    assert (step >= floor).all()
    least = np.linalg.norm(
        optimize.lsq_linear(root, target, (floor, np.inf), method="bvls", tol=1e-14).fun
    )
    assert np.linalg.norm(root @ step - target) == pytest.approx(least, abs=1e-5)


def test_an_event_that_nothing_can_explain_is_refused():
    with pytest.raises(ValueError, match="zero intensity"):
        newton.maximise(np.array([[0.0], [1.0]]), np.ones(1), 0.0, tol=1e-8, max_iter=10)
