"""Each error of the jitter test that names a remedy, followed as its own text gives it."""

import ast
import re
from functools import partial

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hawkes_estimators import HawkesMLE, jitter_edges, simulate_hawkes
from hawkes_estimators.kernels import Exponential

simulate = partial(simulate_hawkes, 0.1, [[0, 0], [0.6, 0]], 1.0, end_time=5000, random_state=0)
EVENTS, ON_GRID = simulate(), simulate(resolution=1)
DATED = pd.DataFrame({"time": pd.to_datetime(ON_GRID[:, 0], unit="s"), "node": ON_GRID[:, 1]})
SECOND = pd.Timedelta("1s")


def remedies(call, message):
    """The `name=value` pairs in the error that the call raises."""
    with pytest.raises(ValueError, match=message) as caught:
        call()
    pairs = re.findall(r"(\w+)=(\(.*?\)|True|[\d.e+-]*\d)", str(caught.value))
    return [(name, ast.literal_eval(value)) for name, value in pairs]


def edges_found(edges):
    found = edges.query("significant and source != target")
    return found[["source", "target"]].to_numpy().tolist()


@pytest.mark.parametrize(
    ("X", "lags", "width", "message"),
    [
        (EVENTS, (0, 2), 1, "width must exceed"),
        (EVENTS, (0, 2), 2, "width must exceed"),
        (ON_GRID, (0.9, 1.1), 0.1, "width must exceed"),
        (ON_GRID, (0.9, 1.1), 0.5, "width must exceed"),  # a bin would hold one grid point
        (DATED, (0 * SECOND, 2 * SECOND), SECOND, "width must exceed"),
        (ON_GRID, (0.1, 0.5), 9, "grid of step 1"),
        (ON_GRID, (0.1, 0.5), 0.6, "grid of step 1"),  # too narrow for longer lags
        (ON_GRID, (0.1, 0.5), 0.2, "grid of step 1"),  # and for these too
        (DATED, (0 * SECOND, SECOND / 2), SECOND, "grid of step 1"),
    ],
)
def test_the_advised_lags_and_width_find_the_edge(X, lags, width, message):
    call = partial(jitter_edges, X, lags=lags, width=width)
    assert edges_found(call(**dict(remedies(call, message)))) == [[0, 1]]


@given(step=st.floats(1e-9, 1e6), n_steps=st.sampled_from([0, 1, 7]))
def test_the_advice_for_a_grid_survives_being_printed(step, n_steps):
    lags = (n_steps + 0.1) * step, (n_steps + 0.5) * step
    call = partial(jitter_edges, ON_GRID[:200] * [step, 1], lags=lags, width=step)
    assert len(call(**dict(remedies(call, "grid of step")))) == 4


@pytest.mark.parametrize(
    ("X", "arguments", "width"),
    [
        (EVENTS, {"decay": 1.0}, 0.5),
        (EVENTS, {"kernel": [Exponential(1.0), Exponential(30.0)]}, 0.01),
        (DATED, {"decay": 1.0, "resolution": SECOND}, SECOND / 2),
    ],
)
def test_each_advised_confirmation_keeps_the_edge(X, arguments, width):
    model = HawkesMLE(**arguments).fit(X)
    advice = remedies(partial(model.edges, confirm=width), "confirm must be True")
    assert len(advice) == 2
    for name, value in advice:
        assert edges_found(model.edges(**{name: value})) == [[0, 1]]
