"""No program stalls, and a bound that ran out of work still holds."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

from hawkes_estimators import HawkesMLE, Polyhedron, to_events
from hawkes_estimators._optimize import linear_programs as programs
from hawkes_estimators._optimize import rational, simplex, sparse_simplex
from tests.optimize.test_proofs import bounds_by_enumeration

pytestmark = pytest.mark.filterwarnings("ignore:(?!The linear programs):UserWarning")


@pytest.fixture
def no_last_resort(monkeypatch):
    for name in ("highs", "solve_exactly"):
        monkeypatch.setattr(programs, name, lambda *_, name=name: pytest.fail(f"{name} was needed"))


@pytest.mark.usefixtures("no_last_resort")
@pytest.mark.parametrize(("size", "boxed"), [(8, 0), (30, 0), (60, 0), (60, 3)])
def test_an_unbounded_set_is_recognised_at_once(size, boxed):
    rng = np.random.default_rng(size)
    A = rng.normal(size=(2 * size, size))
    A[:, -1] = np.abs(A[:, -1])  # so the set is unbounded, along no other axis
    A = np.vstack([A, np.eye(boxed, size), -np.eye(boxed, size)])
    b, units = np.ones(len(A)), 10.0 ** rng.integers(-6, 6, size)
    bounds = Polyhedron(A / units, b).bounds(np.eye(size)[:-1] / units)
    for j in (0, 1, size - 2):
        for sign, ours in zip((1, -1), bounds[j], strict=True):
            theirs = optimize.linprog(sign * np.eye(size)[j], A, b, bounds=(None, None))
            assert_allclose(sign * ours, theirs.fun if theirs.success else -np.inf, rtol=1e-6)


@pytest.mark.usefixtures("no_last_resort")
def test_districts_that_reject_the_model_take_no_last_resort(data_folder):
    X = to_events(pd.read_csv(data_folder / "influenza/districts.csv", index_col=0), counts=True)
    model = HawkesMLE(8.0, resolution=1).fit(X, **X.attrs["window"])
    assert len(model.edges(targets=["9162", "9574"])) == 280


@pytest.mark.filterwarnings("ignore:The linear programs")
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), work=st.floats(2, 5).map(lambda x: 10**x))
def test_bounds_hold_wherever_the_work_ends(seed, work):
    rng = np.random.default_rng(seed)
    polyhedron = Polyhedron(
        rng.normal(size=(6, 3)) * 10.0 ** rng.integers(-60, 60, (6, 3)), [1] * 6
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rational, "EXACT_WORK", work)
        found = polyhedron.bounds()
    for ours, (low, high) in zip(found.tolist(), bounds_by_enumeration(polyhedron), strict=True):
        assert ours[0] <= low <= high <= ours[1]


def test_exact_arithmetic_gives_up_on_a_wildly_scaled_set_and_says_so(monkeypatch):
    monkeypatch.setattr(rational, "EXACT_WORK", 1e7)
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 10)) * 10.0 ** rng.integers(-100, 100, (30, 10))
    with pytest.warns(UserWarning, match="limit on their work"):
        first, second = (Polyhedron(A, np.ones(30)).bounds() for _ in range(2))
    assert_array_equal(first, second)
    assert (first * [-1, 1] >= 0).all()  # the origin is in the set


def test_highs_stops_when_its_work_is_spent(monkeypatch):
    rng = np.random.default_rng(0)
    A, objectives = rng.normal(size=(60, 15)), rng.normal(size=(40, 15))
    problem = A, np.ones(60), objectives, np.zeros((40, 60), bool)
    monkeypatch.setattr(simplex, "HIGHS_WORK", 10 * simplex.HIGHS_CALL)
    assert 0 < np.count_nonzero(simplex.highs(*problem).status == simplex.SOLVED) <= 10
    monkeypatch.setattr(simplex, "HIGHS_ITERATIONS", 0)
    assert (simplex.highs(*problem).status == simplex.STALLED).all()


@pytest.mark.parametrize("solver", [simplex.simplex, sparse_simplex.sparse_simplex])
def test_hard_objectives_share_their_steps_and_leave_easy_ones_theirs(solver):
    """On Klee and Minty's cube the method visits all of the 2 ** size vertices."""
    size = 8
    powers = 2.0 ** np.arange(size)
    cube = np.tril(2 * np.outer(powers, 1 / powers), -1) + np.eye(size)
    A, b = np.vstack([cube, -np.eye(size)]), np.r_[5.0 ** np.arange(1, size + 1), np.zeros(size)]
    objectives = np.vstack([np.tile(powers[::-1], (50, 1)), np.eye(size)[0]])
    status, weights, _ = solver(A, b, objectives, np.zeros((51, len(b)), bool))
    assert_allclose(weights[[0, -1]] @ b, [5.0**size, 5.0])
    assert (status[10:50] == simplex.STALLED).all()
