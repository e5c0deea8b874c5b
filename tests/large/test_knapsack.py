import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linprog

from hawkes_estimators._shared_bets.knapsack import prove
from hawkes_estimators._shared_bets.normals import Normals, Ratios, compress, constant_ratios


def random_set(seed, size, noise):
    """Two bets a parameter about a sparse point, and their limits. Units span twelve orders."""
    rng = np.random.default_rng(seed)
    integrals = 10 ** rng.uniform(-6, 6, size)
    events = (rng.random(size) < 0.3) * 10 ** rng.uniform(0, 4, size)
    aims, sides = np.tile(np.arange(size), 2), np.repeat([0, 1], size)
    ratios = np.clip(rng.normal(0, noise, (2 * size, size)), -0.9, None)
    ratios[np.arange(2 * size), aims] = rng.uniform(0.05, 0.9, 2 * size) * (1 - 2 * sides)
    listed = compress(ratios * integrals, aims, integrals, 1, None)
    joined = Ratios.join([constant_ratios(np.array([0.1, -0.1]), listed.columns.shape[1]), listed])
    free = np.flatnonzero((rng.random(size) < 0.8) | (events > 0) | (np.arange(size) == 0))
    kept = np.r_[0, 1, 2 + np.flatnonzero(np.isin(aims, free))]
    integrals *= np.isin(np.arange(size), free)
    normals = Normals(
        joined.take(kept), np.r_[0, 1, sides][kept], np.ones(len(kept)), integrals, free, 1
    )
    return normals, -(normals @ (events[free] / integrals[free])) - rng.uniform(1, 30, len(kept))


def by_linear_programs(normals, least):
    """In events."""
    A = normals.toarray() / normals.integrals[normals.free]
    return np.array(
        [[s * linprog(s * c, A, -least).fun for c in np.eye(A.shape[1])] for s in (1, -1)]
    )


@given(st.integers(0, 10**6), st.sampled_from([2, 6, 40]), st.sampled_from([1e-5, 1e-2, 0.3]))
def test_bounds_hold_the_set_at_every_error_rate(seed, size, noise):
    normals, least = random_set(seed, size, noise)
    proofs, units = prove(normals, least), normals.integrals[normals.free]
    for nats in (0, -0.9, 20):
        lower, upper = (proofs.ends + nats * proofs.slopes * [[-1], [1]]) * units
        lowest, highest = by_linear_programs(normals, least - nats)
        assert (lower <= lowest + 1e-6 * (1 + lowest)).all()
        assert (upper >= highest - 1e-6 * (1 + highest)).all()


def test_bounds_are_those_of_the_linear_programs_where_normals_are_straight():
    normals, least = random_set(0, 40, 1e-4)
    ends = prove(normals, least).ends * normals.integrals[normals.free]
    assert_allclose(ends.clip(0), by_linear_programs(normals, least), rtol=0.01, atol=0.5)
