import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from hawkes_estimators import HawkesMLE, find_anomalies, plot, simulate_hawkes
from hawkes_estimators._anomalies.allowance import Allowance, moderated
from hawkes_estimators._anomalies.periods import read_periods
from hawkes_estimators.exceptions import DataWarning
from hawkes_estimators.kernels import Histogram
from tests.learning.models import CASES, COEF
from tests.reference import count_events

COLUMNS = ["start", "node", "count", "expected", "p_value", "significant"]
ROUNDING = 2e-11


def smaller_tail(model, count, length, history=None, start=0.0, node=0):
    """Of one count, by undoing the adjustment. A half stands for any larger tail."""
    n_nodes = len(model.nodes_)
    rows = np.zeros((count, model._fitted.schema.n_columns or (3 if model.mark_col else 2)))
    rows[:, 0], rows[:, 1] = start, node
    X = rows if history is None else np.vstack([history, rows])
    table = find_anomalies(
        model, X, length, start_time=start, end_time=start + length, random_state=0
    )
    assert table["count"][node] == count
    return table.p_value[node] / (2 * n_nodes), table.expected[node]


@given(mean=st.floats(-3, 5).map(lambda x: 10**x), z=st.floats(-7, 7))
def test_without_edges_the_tails_are_poisson(mean, z):
    count = round(max(np.sqrt(mean) + z / 2, 0) ** 2)
    tail, expected = smaller_tail(HawkesMLE.from_params(mean, [[0.0]], 1.0), count, 1.0)
    law = stats.poisson(mean)
    assert_allclose(expected, mean)
    assert_allclose(tail, min(law.cdf(count), law.sf(count - 1), 0.5), 1e-5, ROUNDING)


@settings(max_examples=25)
@given(
    seeds=st.floats(-2, 3).map(lambda x: 10**x),
    edge=st.floats(0.05, 0.95),
    depth=st.floats(-10, 10),
)
def test_with_a_short_kernel_the_tails_are_borel_sums(seeds, edge, depth):
    n = np.arange(100_000)
    logs = np.log(seeds) + (n - 1) * np.log(seeds + edge * n) - seeds - edge * n
    chances = np.exp(logs - special.gammaln(n + 1))
    at_most, at_least = chances.cumsum(), chances[::-1].cumsum()[::-1]
    count = int(np.argmax(at_least < 10**-depth if depth > 0 else at_most > 10**depth / 2))
    tail, expected = smaller_tail(HawkesMLE.from_params(seeds, [[edge]], 1e10), count, 1.0)
    assert_allclose(expected, seeds / (1 - edge), 1e-6)
    assert_allclose(tail, min(at_most[count], at_least[count], 0.5), 1e-4, ROUNDING)


@given(decay=st.floats(-2, 4).map(lambda x: 10**x), strength=st.floats(0.1, 1.8))
def test_expected_counts_match_the_closed_form(decay, strength):
    model, history = (
        HawkesMLE.from_params([1, 0.2], strength * COEF, decay),
        np.array([[-0.1, 1]] * 3),
    )
    table = find_anomalies(model, history, 1.0, start_time=0, end_time=1)
    exact = model.forecast(1.0, history, start_time=0, n_simulations=1)["mean"]
    assert_allclose(table.expected, exact, rtol=0.01)


@pytest.mark.parametrize("name", CASES)
def test_tails_match_simulated_futures(name):
    case, model = CASES[name], CASES[name].model()
    history = case.events(30.0)
    history = history[history[:, 0] < 30]
    levels = [0.002, 0.998]
    draws = model.forecast(
        15.0, history, start_time=30, quantiles=levels, n_simulations=20_000, random_state=1
    )
    simulated = "inhibition" in name or name == "dispersion"
    for node in (0, 1):
        count = int(draws["99.8%"][node])
        (inside, expected), (beyond, _) = (
            smaller_tail(model, n, 15.0, history, 30.0, node) for n in (count, count + 1)
        )
        slack = 4.0 if simulated else 1.6
        assert beyond < 0.002 * slack and inside > 0.002 / slack
        assert_allclose(expected, draws["mean"][node], rtol=0.2 if simulated else 0.02)
        assert (
            smaller_tail(model, int(draws["0.2%"][node]), 15.0, history, 30.0, node)[0]
            > 0.002 / slack
        )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_fitted_model_finds_a_storm(name):
    X = CASES[name].events(480.0)
    model = CASES[name].estimator().fit(X[X[:, 0] < 420], start_time=0, end_time=420)
    storm = np.zeros((1500, X.shape[1]))
    storm[:, 0] = 462 + 3 * (np.arange(1500) % 6)
    table = find_anomalies(
        model, np.vstack([X, storm]), 20, start_time=420, end_time=480, random_state=0
    )
    assert table.p_value.notna().all() and table.significant[4]
    assert table.p_value[:4].min() > 1e-3


def test_single_dispersed_steps_are_negative_binomial():
    options = {"kernel": Histogram([0, 1]), "resolution": 1, "dispersion": 0.5}
    counts = np.array([[4], [900], [0], [3]])
    model = HawkesMLE.from_params(2.0, [[0.5]], **options)
    table = find_anomalies(model, count_events(counts), 1, start_time=1, end_time=4)
    means = 2 + 0.5 * counts[:-1, 0]
    law, seen = stats.nbinom(2, 2 / (2 + means)), counts[1:, 0]
    assert_allclose(table.expected, means)
    assert_allclose(
        table.p_value, (6 * np.minimum(law.cdf(seen), law.sf(seen - 1))).clip(0, 1), atol=1e-10
    )
    assert table.significant.tolist() == [True, True, False]


def test_a_storm_does_not_explain_itself_and_silence_is_seen():
    X = simulate_hawkes([0.4, 0.2], COEF, 2.0, end_time=6000, random_state=0)
    model = HawkesMLE(2.0).fit(X[X[:, 0] < 3000], start_time=0, end_time=3000)
    storm = simulate_hawkes([1.6, 0.8], COEF, 2.0, end_time=50, random_state=1) + np.array(
        [4000, 0]
    )
    later = np.vstack([X[(X[:, 0] >= 3000) & ((X[:, 1] == 0) | (X[:, 0] < 5950))], storm])
    before = later.copy()
    table = find_anomalies(model, later, 50, start_time=3000, end_time=6000)
    assert list(table) == COLUMNS
    assert table[table.significant][["start", "node"]].to_numpy().tolist() == [
        [4000, 0],
        [4000, 1],
        [5950, 1],
    ]
    assert_array_equal(table.start, np.arange(3000, 6000, 50).repeat(2))
    assert_array_equal(
        table["count"], np.histogram2d(*later.T, [np.arange(3000, 6001, 50), 2])[0].ravel()
    )
    assert_array_equal(later, before)

    picture = plot.anomalies(table)
    assert picture.high.get_offsets().tolist() == [[4025, 0], [4025, 1]]
    assert picture.low.get_offsets().tolist() == [[5975, 1]]
    picture = plot.anomalies(table[table.significant])
    assert picture.mesh.get_coordinates()[0, :, 0].tolist() == [4000, 4050, 5950, 6000]
    assert picture.low.get_offsets().tolist() == [[5975, 1]]
    assert find_anomalies(model, [], 100, start_time=3000, end_time=3200).significant.all()


def test_the_error_of_a_short_fit_is_no_anomaly():
    flagged = 0
    for seed in range(60):
        X = simulate_hawkes(5.0, [[0.3]], 2.0, end_time=1030, random_state=seed)
        model = HawkesMLE(2.0).fit(X[X[:, 0] < 30], start_time=0, end_time=30)
        flagged += find_anomalies(model, X, 200, start_time=30, end_time=1030).significant.any()
    assert flagged <= 7  # taking the fit as known flags about half


def test_a_node_that_was_silent_at_fit_may_have_an_event():
    X = simulate_hawkes(1.0, [[0.3]], 2.0, end_time=400, random_state=0)
    model = HawkesMLE(2.0, nodes=[0, 1]).fit(X[X[:, 0] < 200], start_time=0, end_time=200)
    later = np.vstack([X, [[210, 1]], [[300 + k / 5, 1] for k in range(90)]])
    table = find_anomalies(model, later, 20, start_time=200, end_time=400)
    assert table[table.significant][["start", "node"]].to_numpy().tolist() == [[300, 1]]


@pytest.mark.parametrize(
    ("baseline", "coef", "fitted", "every"),
    [
        ([1, 0.004, 0.004, 0.004], np.eye(4) / 2, 1000, 100),  # 8 bursty events a node
        ([0.2], [[0.8]], 100, 25),
        ([1, 0.002, 0.002], np.zeros((3, 3)), 500, 2000),  # often no event at all
    ],
)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_bursts_that_a_short_fit_underrates_are_no_anomaly(baseline, coef, fitted, every):
    flagged, end = 0, fitted + 20 * every
    for seed in range(25):
        X = simulate_hawkes(baseline, coef, 5.0, end_time=end, random_state=seed)
        model = HawkesMLE(5.0, nodes=range(len(coef)))
        model.fit(X[X[:, 0] < fitted], start_time=0, end_time=fitted)
        table = find_anomalies(model, X, every, start_time=fitted, end_time=end)
        flagged += table.significant.any()
    assert flagged <= 3  # 5% of runs gives more in 3% of tries


@given(
    mean=st.floats(-2, 5).map(lambda x: 10**x),
    ratio=st.floats(0, 20),
    leverage=st.floats(-4, 2).map(lambda x: 10**x),
)
def test_a_moderated_count_keeps_the_deviance_of_two_samples(mean, ratio, leverage):
    counts = np.array([round(ratio * mean), mean / leverage])
    pooled = counts.sum() * np.array([leverage, 1]) / (1 + leverage)
    (found,) = moderated(counts[:1].astype(int), np.array([mean]), np.array([leverage]))
    assert min(counts[0], mean) - 0.5 <= found <= max(counts[0], mean) + 0.5
    ends = max(found - 0.51, 0), found + 0.51
    deviances = special.kl_div([*ends, np.clip(mean, *ends)], mean)
    assert deviances.min() <= special.kl_div(counts, pooled).sum() + 1e-9 <= deviances.max() + 2e-9


@pytest.mark.parametrize("name", ["exponential", "marks", "inhibition", "peak within inhibition"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_fit_adds_variance_by_the_period_over_its_own_length(name):
    X = CASES[name].events(3000.0)
    fitted = CASES[name].estimator().fit(X, start_time=0, end_time=3000)._fitted
    periods = read_periods(fitted, X, 300, 0, 3000)
    leverage = Allowance(fitted).leverage(periods.events, periods.groups[0][1], np.arange(2))
    assert_allclose(leverage, 0.1, rtol=0.1)


def test_a_kernel_that_was_fitted_on_few_periods_is_named():
    X, window = simulate_hawkes(1.0, [[0.5]], 5.0, end_time=300, random_state=0), {"end_time": 300}
    model = HawkesMLE().fit(X, start_time=0, **window)
    find_anomalies(model, X, 30, start_time=0, **window)
    with pytest.warns(UserWarning, match="as much time as 5 period"):
        find_anomalies(model, X, 60, start_time=0, **window)


def test_a_fitted_dispersion_is_allowed_its_error():
    counts = np.random.default_rng(0).negative_binomial(4, 4 / 54, (30, 1))
    X, options = count_events(np.r_[counts, [[250]]]), {"resolution": 1, "mask": [[False]]}
    window, past = {"start_time": 0, "end_time": 30}, count_events(counts)
    fitted = HawkesMLE(1.0, dispersion="auto", **options).fit(past, **window)
    given = HawkesMLE(1.0, dispersion=fitted.dispersion_, **options).fit(past, **window)
    unsure, sure = (
        find_anomalies(model, X, 1, start_time=30, end_time=31).p_value.item()
        for model in (fitted, given)
    )
    assert 3 * sure < unsure < 0.05


@pytest.mark.parametrize("unit", [1e-3, 1, 1e4])
@pytest.mark.parametrize("resolution", [None, 5])
def test_a_forecast_that_lacks_its_history_judges_nothing(unit, resolution):
    def judged(decay, **options):
        step = resolution and resolution * unit
        model = HawkesMLE.from_params(1 / unit, [[0.8]], decay / unit, resolution=step)
        X = model.sample(2000 * unit, random_state=0)
        past, later = X[X[:, 0] < 999.9 * unit], X[X[:, 0] >= 1500 * unit]
        window = {"start_time": 1500 * unit, "end_time": 2000 * unit}
        model = HawkesMLE(decay / unit, resolution=step, **options)
        if options:
            model.fit(X := np.vstack([past, later]), start_time=0, end_time=2000 * unit)
        else:
            model.fit(past, start_time=0, end_time=1000 * unit)
        return find_anomalies(model, X if options else later, 50 * unit, **window)

    for options in {}, {"observed": unit * np.array([[0, 1000], [1500, 2000]])}:
        with pytest.warns(UserWarning) as caught:
            table = judged(0.05, **options)
        assert "are not judged" in str(caught[-1].message)
        assert table.p_value.isna()[0] and table.p_value[3:].notna().all()
        assert not table.significant.any()
    if not resolution:
        assert judged(5.0).p_value.notna().all()


@given(decay=st.floats(-3, 2).map(lambda x: 10**x), hole=st.floats(-2, 1).map(lambda x: 10**x))
def test_the_missing_input_matches_its_closed_form(decay, hole):
    observed = {0: [(0, 20), (20 + hole, 99)]}
    fitted = HawkesMLE.from_params([3, 0], [[0, 0], [0.5, 0]], decay, observed=observed)._fitted
    periods = read_periods(fitted, [[0.0, 1]], 10, 20 + hole, 30 + hole)
    found = periods.blind.missing_input(periods.groups[0][1].spans)
    exact = 1.5 * np.expm1(-decay * hole) * np.expm1(-decay * 10) / decay
    assert_allclose(found, [[0, exact]], rtol=0.1, atol=0.05 * 1.5 * min(hole, 1 / decay))


def test_a_silence_that_max_gap_hides_is_named():
    X = simulate_hawkes(1.0, [[0.3]], 5.0, end_time=800, random_state=0)
    model = HawkesMLE(5.0, max_gap=20).fit(X[X[:, 0] < 500], start_time=0, end_time=500)
    with pytest.warns(DataWarning, match="longer than max_gap"):
        assert (
            find_anomalies(model, X, 100, start_time=500, end_time=1000).p_value.isna().sum() == 2
        )


@given(digits=st.integers(1, 4), tenths=st.integers(1, 9), first=st.integers(0, 10**6))
def test_an_event_on_a_decimal_edge_opens_its_period(digits, tenths, first):
    times = np.round((first + tenths * np.arange(51)) / 10**digits, digits)
    model, X = HawkesMLE.from_params(1.0, [[0.0]], 1.0), np.c_[times, np.zeros(51)][:-1]
    table = find_anomalies(model, X, tenths / 10**digits, start_time=times[0], end_time=times[-1])
    assert table["count"].tolist() == [1] * 50


def test_only_observed_time_is_judged():
    observed = {1: [(0, 12), (13, 13.01), (30, 100)]}
    model = HawkesMLE.from_params([2.0, 3.0], np.zeros((2, 2)), 1.0, observed=observed)
    table = find_anomalies(
        model, [[10.0, 0], [30.0, 1], [35.0, 1], [99, 0]], 10, start_time=0, end_time=35
    )
    assert_allclose(table.expected, [20, 30, 20, 6.03, 20, 0, 10, 15])
    assert table["count"].tolist() == [0, 0, 1, 0, 0, 0, 0, 2]
    assert table.p_value.isna().tolist() == [False] * 5 + [True, False, False]
    assert_allclose(table.p_value[3], 14 * np.exp(-6.03), 1e-6)


def test_dates_labels_and_sequences_come_back():
    X = simulate_hawkes([0.4, 0.2], COEF, 2.0, end_time=200, n_sequences=2, random_state=0)
    zero = pd.Timestamp("2024-10-27", tz="Europe/Paris")
    frame = pd.DataFrame(
        {
            "time": zero + pd.to_timedelta(X[:, 0], "D"),
            "node": np.array(["a", "b"])[X[:, 1].astype(int)],
            "trial": np.array(["x", "y"])[X[:, 2].astype(int)],
        }
    )
    window, every = (
        {"start_time": zero, "end_time": zero + pd.Timedelta("200D")},
        pd.Timedelta("50D"),
    )
    model = HawkesMLE(2 / 86400).fit(frame, **window)
    table = find_anomalies(model, frame, every, **window)
    plain = HawkesMLE(2.0, sequence_col=2).fit(X, start_time=0, end_time=200)
    same = find_anomalies(plain, X, 50, start_time=0, end_time=200)
    assert list(table) == [*COLUMNS, "sequence"]
    assert table.start[:8:2].tolist() == [zero + k * every for k in range(4)]
    assert table.sequence.tolist() == ["x"] * 8 + ["y"] * 8
    assert_allclose(table[COLUMNS[2:5]], same[COLUMNS[2:5]], 1e-4)
    assert plot.anomalies(table, sequence="y").ax.get_xlabel() == "time (Europe/Paris)"
    with pytest.raises(ValueError, match="must name one of them"):
        plot.anomalies(table)


def test_bad_input_is_named():
    model, X = HawkesMLE.from_params(1.0, [[0.5]], 1.0), [[0.0, 0], [100.0, 0]]
    for arguments, message in [
        ((model, X, 0), "every must be"),
        ((model, X, 1e-9), "unit of the time column"),
        ((model, [], 1), "needs both"),
        ((HawkesMLE(), X, 1), "not fitted"),
        (
            (HawkesMLE.from_params(1.0, [[0.5]], 1.0, resolution=1), X, 0.5),
            "at least the resolution",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            find_anomalies(*arguments)
    with pytest.raises(TypeError, match="must be a HawkesMLE"):
        find_anomalies(X, model, 1)
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="explosive"):
        find_anomalies(HawkesMLE.from_params(1.0, [[1.5]], 100.0), X, 100)
    with pytest.warns(DataWarning, match="unseen"):
        assert find_anomalies(model, [*X, [50.0, 7]], 100)["count"].tolist() == [1]
