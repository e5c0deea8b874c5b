from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from hawkes_estimators import HawkesMLE, PiecewiseBaseline
from hawkes_estimators.exceptions import DataWarning
from hawkes_estimators.kernels import Exponential, Gamma, Histogram, PowerLaw
from tests.learning.models import CASES, CONTINUOUS, ON_A_GRID
from tests.reference import count_events, simulated

LEVELS = np.array([0.05, 0.5, 0.95])
WAITS = ["mean", "5%", "50%", "95%"]
powers = st.floats(-4, 4).map(lambda x: 10.0**x)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_matches_a_fine_sum(name):
    case = CASES[name]
    X = case.events(60.0)[:7]
    table, chances = case.model().predict_next(X), case.model().predict_next_proba(X)
    for row in (0, 6):
        waits = np.unique(np.r_[np.geomspace(1e-12, 0.1, 2000), 0:4:2e-4, 4:80:1e-2])
        breaks = np.r_[0:90:1.0, 0:90:1.7] - X[row, 0]
        waits = np.unique(np.r_[waits, breaks[breaks > 0]])
        masses = np.maximum(case.cumulative(X[: row + 1], X[row, 0] + waits), 0)
        hazards = np.maximum(masses.sum(axis=1), 1e-300)
        running = np.r_[0, hazards.cumsum()]
        ending = np.exp(-running[:-1]) * -np.expm1(-hazards) / hazards
        quantiles = np.interp(-np.log1p(-LEVELS), running, waits)
        assert_allclose(table[WAITS].iloc[row], [ending @ np.diff(waits), *quantiles], rtol=1e-4)
        assert_allclose(chances[row], ending @ masses, atol=2e-5)
    assert_array_equal(table.node, chances.argmax(axis=1))


@pytest.mark.parametrize("name", ON_A_GRID)
def test_matches_a_sum_over_steps(name):
    case = CASES[name]
    X, step = case.events(60.0)[:8], case.options["resolution"]
    table, chances = case.model().predict_next(X), case.model().predict_next_proba(X)
    for row in (0, 7):
        known = X[X[:, 0] <= X[row, 0]] + [step, 0]
        means = case.cumulative(known, X[row, 0] + step * np.arange(1, 80 / step))
        if (phi := case.options.get("dispersion")) is None:
            silent = np.exp(-means.sum(axis=1))
            first = means * ((1 - silent) / means.sum(axis=1).clip(1e-300))[:, None]
        else:
            n, size = np.arange(150), 1 / np.array(phi)
            laws = stats.nbinom.pmf(n[:, None, None], size, size / (size + means))
            share = n[:, None] / np.add.outer(n, n).clip(1)
            one, other = laws.transpose(2, 0, 1)
            first = np.column_stack([(one * (each @ other)).sum(0) for each in (share, share.T)])
            silent = one[0] * other[0]
        alive = np.r_[1, silent.cumprod()]
        quantiles = step * np.searchsorted(1 - alive, LEVELS)
        assert_allclose(table[WAITS].iloc[row], [step * alive.sum(), *quantiles], rtol=1e-5)
        assert_allclose(chances[row], alive[:-1] @ first, atol=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_what_comes_next_in_a_simulation(name):
    case = CASES[name]
    X = case.events(3000.0, seed=1)
    opens = np.flatnonzero(np.diff(X[:, 0], prepend=-1) > 0)
    table = case.model().predict_next(X).iloc[opens[:-1]]
    chances = case.model().predict_next_proba(X)[opens[:-1]]
    waits = np.diff(X[opens, 0])
    on_node_1 = (np.add.reduceat(X[:, 1], opens) / np.diff(opens, append=len(X)))[1:]
    for errors in (waits - table["mean"], on_node_1 - chances[:, 1]):
        assert abs(errors.sum()) < 4 * np.sqrt((errors**2).sum())
    slack = 1e-6 * case.options.get("resolution", 0)
    for level, column in zip(LEVELS, WAITS[1:], strict=True):
        noise = 4 * np.sqrt(level * (1 - level) / len(waits))
        assert np.mean(waits < table[column] - slack) < level + noise
        assert np.mean(waits <= table[column] + slack) > level - noise


@given(rate=powers, decay=powers, size=st.floats(-3, 4))
def test_one_exponential_has_one_answer_by_three_routes(rate, decay, size):
    X, coef, effect = (
        np.array([[0.0, 0, size * np.log(10)]]),
        np.array([[0.3, 0], [0.2, 0]]),
        10**size / 2,
    )
    options = {"marks": [0.0], "mark_effect": 1.0, "mark_col": 2}
    closed, marched = (
        HawkesMLE.from_params([rate, 0], coef, kernel=kernel, **options)
        for kernel in (Exponential(decay), Exponential([[decay, 1], [decay, 2]]))
    )
    ends = np.r_[0, np.geomspace(1e-2 / (rate + decay * effect), 50 / rate, 40)]
    mean = sum(
        integrate.fixed_quad(
            lambda u: np.exp(effect * np.expm1(-decay * u) - rate * u), a, b, n=20
        )[0]
        for a, b in pairwise(ends)
    )
    for model in (closed, marched):
        found, *waits = model.predict_next(X)[WAITS].iloc[0]
        hazards = rate * np.array(waits) - effect * np.expm1(-decay * np.array(waits))
        assert_allclose([found, *hazards], [mean, *-np.log1p(-LEVELS)], rtol=2e-5)
        assert_allclose(model.predict_next_proba(X)[0, 1], 0.4 * (1 - rate * mean), atol=1e-5)


@pytest.mark.parametrize("kernel", [Exponential(2.0), Gamma(2.0, 1.0), PowerLaw(2.5, 0.1)])
def test_without_a_baseline_nothing_may_come(kernel):
    model = HawkesMLE.from_params(0.0, [[0.2, 0], [0.6, 0]], kernel=kernel)
    X = np.array([[0.0, 1], [1.0, 0]])
    table = model.predict_next(X, quantiles=[0, 0.5, 0.6, 1])
    assert_allclose(model.predict_next_proba(X), [[0, 0], -np.expm1(-0.8) * np.array([0.25, 0.75])])
    assert table.node.tolist() == [None, 1]
    assert np.isfinite(table.iloc[:, :5]).to_numpy().tolist() == [[0, 1, 0, 0, 0], [0, 1, 1, 0, 0]]


def test_a_baseline_that_starts_late_and_ends():
    terms = PiecewiseBaseline([1000.0, 1001.0])
    model = HawkesMLE.from_params([[0, 2.0, 0]], [[0.0]], 5.0, baseline_terms=terms)
    assert_allclose(
        model.predict_next([[0.0]])[WAITS].iloc[0],
        [np.inf, *(1000 - np.log1p(-LEVELS[:2]) / 2), np.inf],
    )
    assert_allclose(model.predict_next_proba([[0.0]]), [[-np.expm1(-2)]])


def test_large_dispersed_counts_share_their_step():
    means, phi, rng = np.array([3000.0, 40.0]), np.array([2.0, 0.1]), np.random.default_rng(0)
    model = HawkesMLE.from_params(means, np.zeros((2, 2)), 1.0, resolution=1, dispersion=phi)
    counts = rng.negative_binomial(1 / phi, 1 / (1 + phi * means), (400_000, 2))
    expected = (counts / counts.sum(axis=1, keepdims=True)).mean(axis=0)
    assert_allclose(model.predict_next_proba([[0.0, 0]])[0], expected, atol=1.5e-3)


def test_pooled_terms_act_like_kernels():
    X = simulated(end_time=300)
    model = HawkesMLE(5.0, population_decay=0.5).fit(X)
    pooled = np.repeat(model.population_coef_, len(model.coef_), axis=1)
    assert pooled.any()
    coef, kernels = np.dstack([model.coef_, pooled]), [Exponential(5.0), Exponential(0.5)]
    twin = HawkesMLE.from_params(model.intercept_, coef, kernel=kernels)
    assert_allclose(model.predict_next_proba(X), twin.predict_next_proba(X), atol=1e-6)


@pytest.mark.parametrize("name", ["exponential", "gamma", "cut power law", "histogram"])
def test_rows_see_neither_later_rows_nor_other_sequences(name):
    case = CASES[name]
    X, other = case.events(100.0), case.events(100.0, seed=1)
    model = HawkesMLE.from_params(case.baseline, case.coef, kernel=case.kernel, sequence_col=2)
    both = np.vstack([np.c_[other, 0 * other[:, 0]], np.c_[X, 1 + 0 * X[:, 0]]])
    order = np.random.default_rng(0).permutation(len(both))
    found = model.predict_next_proba(both[order])[np.argsort(order)][len(other) :]
    assert_allclose(found[:20], case.model().predict_next_proba(X[:20]), atol=1e-6)


def test_tables_keep_labels_and_rows():
    X = simulated(end_time=300)
    times = pd.Timestamp("2024-01-01") + pd.to_timedelta(X[:, 0], "s")
    frame = pd.DataFrame({"time": times, "node": [f"n{j:g}" for j in X[:, 1]]})
    model, later = HawkesMLE(5.0).fit(frame[:400]), frame[400:410].copy()
    whole = HawkesMLE(5.0).fit(X[:400]).predict_next(X[:410])[400:]
    later.iloc[-1] = None
    with pytest.warns(DataWarning, match="empty"):
        table = model.predict_next(later)
    assert list(table) == [*WAITS, "node"] and table.index.equals(later.index)
    assert_allclose(table[WAITS][:-1], whole[WAITS][:-1], rtol=1e-5)
    assert table.node[:-1].tolist() == [f"n{j:g}" for j in whole.node[:-1]]
    assert table.iloc[-1].isna().all()
    with pytest.raises(ValueError, match="between 0 and 1"):
        model.predict_next(frame, quantiles=[5, 95])


def test_close_quantiles_keep_their_columns():
    model, levels = HawkesMLE.from_params(1.0, [[0.0]], 1.0), np.array([0.9999991, 0.9999992])
    table = model.predict_next([[0.0, 0]], levels)
    assert_allclose(table[["99.99991%", "99.99992%"]].iloc[0], -np.log1p(-levels))


def test_other_counts_in_the_same_steps_are_not_the_fitted_ones():
    rng = np.random.default_rng(0)
    counts = np.ones((200, 1), dtype=int)
    for step in range(1, 200):
        counts[step] = rng.poisson(8 + 0.6 * counts[step - 1])
    options = {"kernel": Histogram([0, 1]), "resolution": 1}
    model = HawkesMLE(**options).fit(count_events(counts), start_time=1, end_time=200)
    rates = model.predict(count_events(np.array([[90], [1]])))
    assert_allclose(rates[-1], model.intercept_ + 90 * model.coef_[0])


@pytest.mark.parametrize("rate", [1.0, 1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("resolution", [None, 0.25])
def test_a_wait_of_many_periods_matches_its_geometric_series(rate, resolution):
    """The first half of each period has all the events, in a ratio of 1 to 3."""
    model = HawkesMLE.from_params(
        rate * np.array([[0.25, 0], [0.75, 0]]),
        [[0, 0.5], [0, 0]],
        1e3,
        baseline_terms=PiecewiseBaseline(2, period=2.0),
        resolution=resolution,
    )
    step, levels = resolution or 0.0, np.array([0.5, 0.6, 0.999])
    mean = 1 + (step / np.expm1(rate * step) if step else 1 / rate) + 1 / np.expm1(rate)
    assert model.predict_next([[1.0, 0]])["mean"].item() == pytest.approx(mean, rel=1e-6)

    X, childless = [[1.0, 1]], np.exp(-0.5)
    laps, rest = np.divmod(-np.log1p(-levels) - 0.5, rate)
    waits = 1 + 2 * laps + (step * (rest / rate // step) if step else rest / rate)
    assert_allclose(model.predict_next(X, levels).iloc[0, 1:4].astype(float), waits, rtol=1e-5)
    chances = [[1 - 0.75 * childless, 0.75 * childless]]
    assert_allclose(model.predict_next_proba(X), chances, atol=1e-6)
