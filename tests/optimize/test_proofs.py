"""Bounds are the polyhedron's, however uneven the network and whatever the units."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from examples.studies.uneven import uneven_network
from hawkes_estimators import HawkesMLE, Polyhedron, simulate_hawkes
from hawkes_estimators._optimize import linear_programs as programs
from hawkes_estimators._optimize.simplex import INFEASIBLE, UNBOUNDED
from hawkes_estimators.kernels import Distribution, Exponential, Gamma, Gaussian, PowerLaw

pytestmark = pytest.mark.filterwarnings("ignore:(?!The linear programs):UserWarning")

KERNELS = [
    lambda lag: Exponential(1 / lag),
    lambda lag: Gamma(2.5, 2.5 / lag),
    lambda lag: Gaussian(lag, lag / 3),
    lambda lag: PowerLaw(2.5, lag),
    lambda lag: Distribution(stats.lognorm(0.5, scale=lag)),
]
FAR = Fraction(10) ** 3000  # beyond any vertex that a few floats can make


def solve(rows):
    """Gauss-Jordan elimination on fractions; None if the rows are dependent."""
    rows = list(rows)
    for j in range(len(rows)):
        pivot = next((i for i in range(j, len(rows)) if rows[i][j]), None)
        if pivot is None:
            return None
        rows[j], rows[pivot] = rows[pivot], rows[j]
        lead = [value / rows[j][j] for value in rows[j]]
        rows = [[a - row[j] * b for a, b in zip(row, lead, strict=True)] for row in rows]
        rows[j] = lead
    return [row[-1] for row in rows]


def bounds_by_enumeration(polyhedron):
    """Exact ranges, from every vertex of the set inside a vast box."""
    size = polyhedron.A.shape[1]
    rows = [list(map(Fraction, row)) for row in np.column_stack([polyhedron.A, polyhedron.b])]
    rows += [[*map(Fraction, axis), FAR] for axis in np.vstack([np.eye(size), -np.eye(size)])]
    vertices = [
        point
        for point in filter(None, map(solve, combinations(rows, size)))
        if all(sum(a * x for a, x in zip(row, point, strict=False)) <= row[-1] for row in rows)
    ]
    return [(min(values), max(values)) for values in zip(*vertices, strict=True)]


def assert_exact(polyhedron):
    found, exact = polyhedron.bounds(), bounds_by_enumeration(polyhedron)
    if not exact and not np.isnan(found).all():
        # Any bounds hold for an empty set, but only rounding may excuse them.
        A, b = polyhedron.A, polyhedron.b
        assert bounds_by_enumeration(Polyhedron(A, b + 1e-9 * np.abs(b)))
    for ours, (low, high) in zip(found.tolist(), exact, strict=False):
        assert ours[0] <= low <= high <= ours[1]  # compared without rounding
        ends = [float(v) if abs(v) < 1e308 else np.inf if v > 0 else -np.inf for v in (low, high)]
        scale = max((abs(end) for end in ends if np.isfinite(end)), default=0.0)
        assert_allclose(ours, ends, rtol=1e-6, atol=1e-6 * scale + 1e-300)


def random_model(seed, n_nodes, polyhedron):
    """Rates over four orders of magnitude, near-critical bursts, any kernel and unit of time."""
    rng = np.random.default_rng(seed)
    unit = 10.0 ** rng.choice([-9, -3, 0, 3, 9])
    kernel = KERNELS[seed % len(KERNELS)](unit * rng.choice([0.003, 0.3]))
    baseline = np.r_[1.0, 10 ** rng.uniform(-4, 0, n_nodes - 1)] / unit
    coef = np.diag(rng.choice([0, 0.3, 0.95], n_nodes))
    coef += np.triu(rng.random(coef.shape) < 0.2, 1) * 0.03
    end = unit * (100 if polyhedron == "exact" else 20)  # quadrature is slow
    X = simulate_hawkes(baseline, coef, kernel=kernel, end_time=end, random_state=seed)
    model = HawkesMLE(kernel=kernel, nodes=range(n_nodes), polyhedron=polyhedron)
    return model.fit(X, start_time=0, end_time=end), np.column_stack([baseline, coef])


def assert_holds_its_points(model, truth):
    intervals = model.confidence_intervals()
    for node, polyhedron in enumerate(model.confidence_polyhedron_):
        bounds = polyhedron.bounds()
        assert_allclose(bounds[1:], intervals[node], rtol=1e-6, atol=1e-7)
        assert not (bounds[:, 0] > bounds[:, 1]).any()
        for point in (truth[node], np.r_[model.intercept_[node], model.coef_[node]]):
            if (polyhedron.A @ point <= polyhedron.b).all():
                assert ((bounds[:, 0] <= point) & (point <= bounds[:, 1])).all()


@given(
    seed=st.integers(0, 10**6),
    n_nodes=st.integers(2, 10),
    polyhedron=st.sampled_from(["exact", "exact", "taylor"]),
)
def test_a_point_in_the_polyhedron_is_within_its_ordered_bounds(seed, n_nodes, polyhedron):
    assert_holds_its_points(*random_model(seed, n_nodes, polyhedron=polyhedron))


@pytest.mark.parametrize("seed", range(15))
def test_small_confidence_sets_match_exact_arithmetic(seed):
    model, _ = random_model(seed, 2, polyhedron="exact" if seed < 10 else "taylor")
    for polyhedron in model.confidence_polyhedron_:
        assert_exact(polyhedron)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 10**6),
    n_rows=st.integers(1, 7),
    size=st.integers(1, 3),
    faint=st.sampled_from([1, 0, 1e-8, 1e-17, 1e-90]),
    degenerate=st.booleans(),
)
def test_any_scaling_matches_exact_arithmetic(seed, n_rows, size, faint, degenerate):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(n_rows, size)), rng.normal(1, 1, n_rows)
    if degenerate:
        A, b = A.round(), b.round()
    A[rng.random(A.shape) < 0.3] *= faint
    rows, columns = (10.0 ** rng.integers(-12, 12, n) for n in A.shape)
    assert_exact(Polyhedron(A * columns * rows[:, None], b * rows))


@pytest.mark.parametrize("seed", [2, 17, 26, 49, 58])
def test_uneven_networks_have_finite_bounds_that_hold(seed):
    truth = uneven_network(np.random.default_rng(seed))
    X = simulate_hawkes(**truth, random_state=seed)
    model = HawkesMLE(truth["decay"], nodes=range(len(truth["coef"]))).fit(X)
    assert_holds_its_points(model, np.column_stack([truth["baseline"], truth["coef"]]))
    assert np.isfinite(model.confidence_intervals()[:, X[:-1, 1].astype(int)]).all()


@pytest.mark.parametrize(("cell", "decay"), [(2, "auto"), (3, 1.0), (3, 30.0)])
def test_earthquakes_get_sane_bounds(cell, decay, data_folder):
    table = pd.read_csv(data_folder / "earthquakes" / "comcat.csv.gz")
    cells = zip(table.latitude // cell, table.longitude // cell, strict=True)
    X = pd.DataFrame({"time": table.time, "node": list(cells)})
    edges = HawkesMLE(decay if decay == "auto" else decay / 86400).fit(X).edges()
    assert np.isfinite(edges[["lower", "upper"]]).all(axis=None)
    assert (edges.lower <= edges.upper).all()
    found = edges[edges.significant]
    assert len(found) > 5
    assert (found.coef > 0).all()
    assert found.lower.max() < 1.5


def lie(proposal, fault):
    if fault == "weights":
        return proposal._replace(weights=0.999 * proposal.weights)
    return proposal._replace(status=np.full_like(proposal.status, fault))


@pytest.mark.parametrize("fault", ["weights", INFEASIBLE, UNBOUNDED])
@pytest.mark.parametrize("liars", [["simplex"], ["simplex", "highs"]])
def test_no_solver_is_trusted(fault, liars, monkeypatch):
    for name in liars:
        solver = getattr(programs, name)
        monkeypatch.setattr(programs, name, lambda *a, solver=solver: lie(solver(*a), fault))
    assert_exact(Polyhedron([[1, 2], [-1, 0.3], [0.2, -1]], [2, -0.5, 1]))
    assert_exact(Polyhedron([[1, 1], [-1, 0]], [2, -0.5]))
    assert_exact(Polyhedron([[1], [-1]], [0, -1]))


def test_a_large_program_that_nothing_solves_is_widened_with_a_warning(monkeypatch):
    monkeypatch.setattr(programs, "EXACT_SIZE", 0)
    for name in ("simplex", "highs"):
        solver = getattr(programs, name)
        monkeypatch.setattr(
            programs, name, lambda A, b, c, i, solver=solver: solver(A, b, 0 * c, i)
        )
    with pytest.warns(UserWarning, match="The linear programs"):
        bounds = Polyhedron([[1, 2], [-1, 0.3], [0.2, -1]], [2, -0.5, 1]).bounds()
    assert_array_equal(bounds, [[-np.inf, np.inf]] * 2)


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6), shift=st.sampled_from([0.0, 0.3, 30.0]))
def test_the_sparse_simplex_matches_the_dense_one_without_help(seed, shift):
    rng, size = np.random.default_rng(seed), 60
    bets = np.vstack([-np.eye(size), np.eye(size)]) + rng.normal(0, 0.05, (2 * size, size))
    A = np.vstack([bets, np.ones(size), -np.eye(size)])
    b = np.r_[1 + bets @ (3 * (rng.random(size) < 0.1)), 40 - 2 * shift, np.zeros(size)]
    objectives = np.vstack([np.eye(size), -np.eye(size), rng.normal(size=(5, size))])
    ignored = np.zeros((len(objectives), len(b)), dtype=bool)
    ignored[size : 2 * size, -size:] = np.eye(size)
    ours, dense = (
        f(A, b, objectives, ignored) for f in (programs.sparse_simplex, programs.simplex)
    )
    assert_array_equal(ours.status, dense.status)
    if shift < 30:
        assert_allclose(ours.weights @ b, dense.weights @ b, atol=1e-8)
        assert_allclose((ours.points * objectives).sum(axis=1), ours.weights @ b, atol=1e-8)
    else:
        assert np.isnan(Polyhedron(A, b).bounds()).all()
