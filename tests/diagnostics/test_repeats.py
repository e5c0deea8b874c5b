"""Events recorded twice are named, and real fast effects are not."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators.exceptions import DataWarning
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, PowerLaw

EDGE = [[0, 0, 0], [0.1, 0, 0], [0, 0, 0]]
JITTERS = {
    "fixed": lambda rng, n: 1.0,
    "uniform": lambda rng, n: rng.uniform(0.5, 1.5, n),
    "exponential": lambda rng, n: rng.exponential(size=n),
}


def with_repeats(seed=0, decay=300.0, lag=1e-4, every=33, jitter="fixed", nodes=(0, 1, 2)):
    rng = np.random.default_rng(seed)
    X = simulate_hawkes(1.0, EDGE, decay, end_time=3000, random_state=rng)
    again = X[np.isin(X[:, 1], nodes)][::every].copy()
    again[:, 0] += lag * JITTERS[jitter](rng, len(again))
    return pd.DataFrame(np.vstack([X, again]), columns=["time", "node"]), len(again)


def said_of_repeats(model, X):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        model.fit(X)
    return [str(each.message) for each in caught if "like repeats" in str(each.message)]


@pytest.mark.parametrize("jitter", JITTERS)
def test_the_warning_names_the_repeats_and_both_remedies_work(jitter):
    X, count = with_repeats(jitter=jitter, nodes=(0, 2))
    with pytest.warns(DataWarning, match=r"node\(s\) 0, 2 look like repeats") as caught:
        HawkesMLE().fit(X)
    pattern = r"(\d+) events.*after about (\S+) .*within (\S+) .*Exponential\(([^)]+)\),"
    named, lag, within, fast = map(float, re.match(pattern, str(caught[0].message)).groups())
    assert named == pytest.approx(count, rel=0.1)
    assert lag == pytest.approx(1e-4, rel=0.4)

    X = X.sort_values("time")
    dropped = HawkesMLE().fit(X[~(X.groupby("node").time.diff() < within)])
    added = HawkesMLE(kernel=[Exponential(fast), Exponential("auto")]).fit(X)
    for model, decay in [(dropped, dropped.decay_), (added, added.kernel_[1].decay)]:
        assert decay == pytest.approx(300, rel=0.25)
        assert model.coef_[1, 0] == pytest.approx(0.1, abs=0.02)


@given(
    seed=st.integers(0, 10**6),
    decay=st.sampled_from([30.0, 300.0, 3000.0]),
    lag=st.floats(-3, -1.5).map(lambda x: 10**x),
    every=st.sampled_from([200, 33, 8, 2]),
    jitter=st.sampled_from(list(JITTERS)),
    search=st.sampled_from([None, "auto", "per-node"]),
)
def test_repeats_far_faster_than_the_effect_are_named_or_do_no_harm(
    seed, decay, lag, every, jitter, search
):
    X, _ = with_repeats(seed, decay, lag / decay, every, jitter)
    model = HawkesMLE(search or decay)
    if not said_of_repeats(model, X):
        assert search == "per-node"  # the other nodes' own kernels can take the repeats
        assert model.coef_[1, 0] == pytest.approx(0.1, abs=0.03)


def test_events_recorded_three_times_are_named():
    X = pd.concat([with_repeats(lag=lag)[0] for lag in (1e-4, 2e-4)]).drop_duplicates()
    assert said_of_repeats(HawkesMLE(), X)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("decay", ["auto", "per-node"])
def test_long_fast_bursts_are_no_repeats(seed, decay):
    coef = [[0.6, 0, 0], [0.1, 0.9, 0], [0, 0.8, 0.9]]
    X = simulate_hawkes(0.3, coef, 1e4, end_time=200, random_state=seed)
    assert not said_of_repeats(HawkesMLE(decay), X)


def test_repeats_are_found_on_a_fine_grid():
    X, _ = with_repeats()
    X["time"] = np.floor(X.time * 30000) / 30000
    assert said_of_repeats(HawkesMLE(300.0), X)
    assert said_of_repeats(HawkesMLE(300.0, resolution=1 / 30000), X)


KERNELS = [
    lambda lag: Exponential(1 / lag),
    lambda lag: Gamma(0.2, 0.2 / lag),
    lambda lag: Gaussian(lag, lag / 50),
    lambda lag: PowerLaw(2.5, lag),
]


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    lag=st.floats(-6, 0).map(lambda x: 10**x),
    kind=st.sampled_from([0, 0, 0, 1, 2, 3]),
    rounded=st.booleans(),
)
def test_data_from_the_fitted_model_get_no_warning(seed, lag, kind, rounded):
    rng, kernel = np.random.default_rng(seed), KERNELS[kind](lag)
    size = rng.integers(1, 5)
    coef = np.diag(rng.choice([0, 0.03, 0.3, 0.9], size))
    coef += np.tril(rng.choice([0, 0.1, 0.8], coef.shape), -1)
    X = simulate_hawkes(1.0, coef, kernel=kernel, end_time=300, random_state=rng)
    if rounded:
        X[:, 0] = np.round(X[:, 0] / lag * 1000) * lag / 1000
    assert not said_of_repeats(HawkesMLE(kernel=kernel if kind else None), X)
