from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

from examples.studies import jitter as study
from examples.studies import spiking
from hawkes_estimators import jitter_edges, simulate_hawkes
from hawkes_estimators._events.grid import find_step
from hawkes_estimators._jitter.axis import Binned
from hawkes_estimators._jitter.self_pairs import self_tally
from hawkes_estimators._jitter.tails import tail, tail_bound
from hawkes_estimators._parallel import workers
from hawkes_estimators.kernels import Gaussian


def table(*trains):
    return np.vstack([np.column_stack([t, np.full(len(t), k)]) for k, t in enumerate(trains)])


@given(seed=st.integers(0, 10**6), n=st.integers(1, 10), power=st.sampled_from([0.2, 1, 8]))
def test_tails_match_enumeration_and_their_bound_is_one(seed, n, power):
    chances = np.random.default_rng(seed).uniform(0.05, 0.999, n) ** power
    outcomes = np.array(list(product([0, 1], repeat=n)))
    masses = np.where(outcomes, chances, 1 - chances).prod(axis=1)
    for hits, sign in product(range(n + 1), (1, -1)):
        exact = masses[sign * outcomes.sum(axis=1) >= sign * hits].sum()
        assert tail(chances, hits, sign) == pytest.approx(exact, rel=1e-9, abs=1e-29)
        bound = tail_bound(np.array([hits]), chances.sum(keepdims=True), np.array([n]), sign)
        assert bound[0] >= exact * (1 - 1e-9)


@pytest.mark.parametrize("step", [1, 0.001, 250])
def test_a_p_value_on_a_grid_matches_all_ways_to_jitter(step):
    source, target = np.array([0, 1, 7, 13, 17, 20]), np.array([1, 2, 8, 14, 18])
    # The first two events share a bin, and turn together.
    turns = np.array(list(product(range(6), repeat=4)))[:, target // 6]
    hits = np.isin(6 * (target // 6) + (target + turns) % 6 - 1, source).sum(axis=1)
    edges = jitter_edges(
        table(source * step, target * step),
        (0, step),
        6 * step,
        correction="none",
        start_time=0,
        end_time=24 * step,
    )
    # No count of hits is as extreme on the low side.
    assert edges.p_value[2] == pytest.approx(np.mean(hits == 5))


@pytest.mark.parametrize("on_grid", [False, True])
def test_a_self_pairs_wealth_has_mean_one(on_grid):
    rng, wealth = np.random.default_rng(0), []
    low = np.repeat([0.0, 8.0, 24.0], [3, 5, 2])
    for _ in range(3000):
        offsets = 8 * rng.random(10)
        times = np.sort(low + (np.ceil(offsets) if on_grid else offsets))
        counts = self_tally(times, Binned(times, low, low + 8), np.array([[1.0, 3.0]]), on_grid)
        wealth.append([counts.hits - counts.mean, 1.2**counts.hits * np.exp(-0.2 * counts.mean)])
    (drift, mean), errors = np.mean(wealth, axis=0), stats.sem(wealth)
    assert abs(drift) < 3 * errors[0] < 0.15
    assert 0.95 < mean < 1 + 3 * errors[1]


@pytest.mark.parametrize("kind", study.NULLS)
def test_hidden_rates_that_are_constant_in_bins_make_no_edge(kind):
    n_alarms = round(100 * study.false_alarms(kind, 100))
    assert stats.binomtest(n_alarms, 100, 0.05, "greater").pvalue > 0.05
    assert study.false_alarms(kind, 2, width=8.0) == 1  # so the check above can fail


@given(
    seed=st.integers(0, 10**6),
    step=st.sampled_from([1e-9, 1 / 30_000, 0.1, 1, 86_400]),
    spacing=st.sampled_from([2, 30, 3000]),
)
def test_a_grid_is_found_at_any_scale_and_only_where_there_is_one(seed, step, spacing):
    times = np.cumsum(np.random.default_rng(seed).exponential(spacing, 500))
    assert find_step(np.diff(times * step), times[-1] * step) is None
    gridded = np.floor(times) * step
    assert find_step(np.diff(gridded), gridded[-1]) == pytest.approx(step, rel=1e-9)


def test_a_grid_is_found_after_it_was_written_to_six_decimals():
    ticks = np.cumsum(np.random.default_rng(0).geometric(0.01, 5000))
    assert find_step(np.diff((ticks / 30_000).round(6)), 20) == pytest.approx(1 / 30_000)


def delayed_pair(seed, coef=0.3):
    kernel = Gaussian(0.004, 0.0008)
    return simulate_hawkes(3.0, [[0, 0], [coef, 0]], kernel=kernel, end_time=300, random_state=seed)


def test_the_effect_its_bounds_and_its_delay_are_the_true_ones():
    edges = pd.concat(jitter_edges(delayed_pair(s), (0.0005, 0.0085), 0.01) for s in range(20))
    real = edges.loc[2]
    assert real.significant.all()
    assert real.coef.mean() == pytest.approx(0.3, rel=0.1)
    assert ((real.lower < 0.3) & (real.upper > 0.3)).mean() >= 0.95
    assert_allclose(real.delay, 0.004, atol=3e-4)
    assert edges.loc[[0, 1]].significant.sum() <= 2  # the reverse is not read as inhibition
    assert_array_equal(edges.significant, (edges.lower > 0) | (edges.upper < 0))


def test_inhibition_and_refractoriness_are_negative():
    rng = np.random.default_rng(0)
    source = np.cumsum(0.006 + rng.exponential(0.05, 20_000))
    target = np.sort(rng.uniform(source[0], source[-1], 20_000))
    lag = target - source[np.searchsorted(source, target) - 1]
    kept = (lag < 0.002) | (lag > 0.006)
    edges = jitter_edges(table(source, target[kept]), (0.0005, 0.0085), 0.01)
    assert edges.significant.tolist() == [True, False, True, False]
    assert edges.upper[0] < 0
    assert edges.lower[2] < -np.sum(~kept) / len(source) < edges.upper[2] < 0


def test_the_ends_of_a_chain_are_not_linked():
    coef = [[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0]]
    X = simulate_hawkes(2.0, coef, kernel=Gaussian(0.002, 0.0005), end_time=1000, random_state=0)
    edges = jitter_edges(X, (0.0005, 0.0085), 0.01).query("significant and source != target")
    assert edges[["source", "target"]].to_numpy().tolist() == [[0, 1], [1, 2]]


def test_results_depend_on_no_unit_order_batch_or_worker(monkeypatch):
    X = delayed_pair(0)
    expected = jitter_edges(X, (0, 0.008), 0.02, start_time=0)
    start = pd.Timestamp("2024-01-01", tz="UTC")
    dated = pd.DataFrame({"time": start + pd.to_timedelta(X[:, 0], "s"), "node": X[:, 1]})[::-1]
    lags = pd.Timedelta(0), pd.Timedelta("8ms")
    assert_frame_equal(
        jitter_edges(dated, lags, pd.Timedelta("20ms"), start_time=start), expected, rtol=1e-3
    )
    monkeypatch.setattr(workers, "_WORTH_THREADS", 0)
    assert_frame_equal(jitter_edges(X, (0, 0.008), 0.02, start_time=0, n_jobs=2), expected)
    alone = jitter_edges(X, (0, 0.008), 0.02, start_time=0, targets=[1])
    assert_frame_equal(alone, expected[2:].reset_index(drop=True))


def test_events_of_different_sequences_never_pair():
    X = delayed_pair(0)
    apart = np.column_stack([X, X[:, 1]])
    assert not jitter_edges(apart, (0, 0.008), 0.02, sequence_col=2).significant.any()


def test_corrections_are_ordered_and_a_silent_node_is_unknown():
    X = delayed_pair(0, 0.02)
    none, fdr, fwer = (
        jitter_edges(X, (0, 0.008), 0.02, nodes=range(3), correction=c)
        for c in ("none", "fdr", "fwer")
    )
    assert none.p_value[3] < fwer.p_value[3] == pytest.approx(9 * none.p_value[3])
    assert (fdr.p_value >= none.p_value).all()
    assert fwer.loc[2, ["coef", "lower", "upper", "p_value"]].tolist() == [0, -np.inf, np.inf, 1]


@pytest.mark.parametrize(
    ("lags", "width", "message"),
    [
        (0.5, 1, "a pair"),
        ((2, 1), 9, "shortest < longest"),
        ((0, 2), 1, "width must exceed"),
        ((0.1, 0.5), 9, "grid of step 1"),
    ],
)
def test_bad_lags_and_widths_are_explained(lags, width, message):
    with pytest.raises(ValueError, match=message):
        jitter_edges(np.floor(delayed_pair(0)), lags, width)


def test_synapses_of_both_signs_are_found_under_hidden_input():
    grades = study.grade(*spiking.simulate("delayed", 15, 1800, seed=1))
    assert grades["matthews"] >= 0.7


def test_the_public_networks_are_recovered(data_folder):
    assert study.grade(*study.load(data_folder / "synapses"))["matthews"] >= 0.9
    assert study.alarms(data_folder / "alarms") == pytest.approx(0.574, abs=0.005)  # as in the docs
