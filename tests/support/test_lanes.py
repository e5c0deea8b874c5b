import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from numpy.testing import assert_allclose

from hawkes_estimators._support.lanes import (
    divide,
    if_below,
    larger,
    load,
    muladd,
    new_table,
    smaller,
    store,
)


def mix(table, scale):
    total = muladd(0.0, 0.0, scale)
    for row in range(1, len(table)):
        value = load(table, row)
        total = muladd(divide(value, muladd(smaller(value, 0.0), -1.0, scale)), scale, total)
        store(table, row, if_below(value, scale, larger(value, -scale)))
    store(table, 0, total)


compiled_mix = njit(mix)


@given(seed=st.integers(0, 10**6), n_rows=st.integers(1, 9), power=st.integers(-100, 100))
def test_compiled_lanes_do_what_numpy_does(seed, n_rows, power):
    table, scale = new_table(n_rows), 10.0**power
    assert table.ctypes.data % 64 == 0
    table[:] = scale * np.random.default_rng(seed).normal(size=table.shape)
    expected = table.copy()
    mix(expected, scale)
    compiled_mix(table, scale)
    assert_allclose(table, expected, rtol=1e-13, atol=1e-14 * scale)
