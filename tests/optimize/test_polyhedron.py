import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from hawkes_estimators import HawkesMLE, Polyhedron
from tests.reference import SCENARIOS, simulated


def bounds_by_highs(A, b):
    options = {"presolve": False, "dual_feasibility_tolerance": 1e-10}

    def extreme(objective):
        result = optimize.linprog(objective, A, b, bounds=(None, None), options=options)
        if result.status == 4:
            reject()  # HiGHS itself gives up on a few degenerate programs
        return {0: result.fun, 2: np.nan, 3: -np.inf}[result.status]

    return np.array([[extreme(axis), -extreme(-axis)] for axis in np.eye(A.shape[1])])


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    n_rows=st.integers(1, 14),
    size=st.integers(1, 4),
    degenerate=st.booleans(),
)
def test_bounds_match_highs_on_bounded_unbounded_and_empty_sets(seed, n_rows, size, degenerate):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(n_rows, size)), rng.normal(1, 1, n_rows)
    if degenerate:
        A, b = A.round(), b.round()
    units = 10.0 ** rng.integers(-6, 6, size)
    assert_allclose(
        Polyhedron(A * units, b).bounds() * units[:, None], bounds_by_highs(A, b), 1e-6, 1e-7
    )


@pytest.mark.parametrize("name", ["short", "medium", "weak"])
def test_intervals_are_the_linear_programs_of_the_public_polyhedron(name):
    model = HawkesMLE(SCENARIOS[name]["decay"]).fit(simulated(name))
    intervals = model.confidence_intervals()
    for target in (0, 2):
        polyhedron = model.confidence_polyhedron_[target]
        assert_allclose(
            intervals[target], bounds_by_highs(polyhedron.A, polyhedron.b)[1:], atol=1e-8
        )


def test_one_huge_constraint_does_not_drown_the_others():
    A, b = np.array([[1, 1e-14], [-1, 0.1], [0.1, 1], [0, -1]]), np.array([1.0, 0, 1, 0])
    size = np.array([1e14, 1, 1, 1])
    assert_allclose(Polyhedron(A * size[:, None], b * size).bounds(), [[0, 1], [0, 1 / 1.01]])


def test_a_barely_empty_set_has_no_bounds():
    assert np.isnan(Polyhedron([[1.0], [-1.0]], [1e-12, -2e-12]).bounds()).all()


def test_a_triangle():
    triangle = Polyhedron([[1, 2], [-1, 0], [0, -1]], [2, 0, 0], ["x", "y"])
    assert_allclose(triangle.bounds(), [[0, 2], [0, 1]])
    assert_allclose(triangle.bounds([1, -1]), [[-1, 2]])
    assert triangle.contains([2, 0]) is True
    assert_array_equal(triangle.contains([[1, 0.4], [1, 0.6], [-0.1, 0]]), [True, False, False])
    with pytest.raises(ValueError, match="2 entries"):
        triangle.contains([1])
    with pytest.raises(ValueError, match="shape"):
        Polyhedron([[1, 2]], [1, 2])
    assert_array_equal(Polyhedron(np.zeros((0, 1)), []).bounds(), [[-np.inf, np.inf]])
