"""The negative binomial model, against SciPy's law and a simulator of the tests' own."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats
from sklearn import clone

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes, to_events
from hawkes_estimators._features import steps
from hawkes_estimators.exceptions import ModelWarning
from hawkes_estimators.kernels import Exponential, Gamma, Histogram, PowerLaw
from tests.reference import COUNT_NETWORK, count_events, dispersed_counts, fit_counts

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")


def log_pmf(counts, means, dispersion):
    if dispersion < 1e-7:
        return stats.poisson.logpmf(counts, means)
    return stats.nbinom.logpmf(counts, 1 / dispersion, 1 / (1 + dispersion * means))


def lagged(counts, kernel, step=1.0):
    """(steps, D): the earlier counts, weighted by the kernel's mass on each lag."""
    masses = np.r_[0.0, np.diff(kernel.cdf(step * np.arange(len(counts))))]
    return signal.fftconvolve(counts, masses[:, None], axes=0)[: len(counts)].clip(0)


@settings(max_examples=25)
@given(
    st.integers(0, 1000),
    st.sampled_from([0.1, 1.0, 10.0, 100.0]),
    st.sampled_from([0.01, 0.3, 3.0]),
    st.sampled_from([1e-3, 1.0, 604800.0]),
    st.sampled_from(["exponential", "gamma", "power law"]),
    st.booleans(),
)
def test_the_fit_is_the_maximum_of_scipys_likelihood(
    seed, baseline, dispersion, step, name, fitted
):
    counts = dispersed_counts(
        seed, [baseline, baseline / 2], [[0.5, 0], [0.3, 0.2]], dispersion, 150
    )
    kernel = {
        "exponential": Exponential(1.5 / step),
        "gamma": Gamma(3, 2 / step),
        "power law": PowerLaw(2, step),
    }[name]
    X = count_events(counts) * [step, 1]
    model = HawkesMLE(
        kernel=kernel, resolution=step, dispersion="auto" if fitted else dispersion, nodes=[0, 1]
    ).fit(X, start_time=0, end_time=150 * step)
    features, total = np.column_stack([np.ones(150), lagged(counts, kernel, step)]), 0.0
    for node, own in enumerate(counts.T):

        def loss(x, own=own):
            return -log_pmf(own, features @ x[:3] + 1e-300, x[3] if fitted else dispersion).sum()

        ours = np.r_[model.intercept_[node] * step, model.coef_[node], model.dispersion_[node]]
        for start in ours + 1e-9, np.r_[baseline, 0.3, 0.3, dispersion]:
            best = optimize.minimize(loss, start, bounds=[(1e-12, None)] * 4, method="L-BFGS-B")
            assert loss(ours) <= best.fun + 1e-4
        total -= loss(ours)
    assert model.log_likelihood_ == pytest.approx(total, rel=1e-7)


def test_influenza_matches_the_reference(data_folder):
    counts = pd.read_csv(data_folder / "influenza" / "germany.csv", index_col=0)
    model = fit_counts(counts.to_numpy(), baseline=PiecewiseBaseline(13, period=52))
    bounds = model.confidence_intervals("asymptotic", simultaneous="none")
    assert model.coef_[:, 0] == pytest.approx([0.767, 0.0070], rel=0.005)
    assert np.diff(bounds)[:, 0, 0] / 3.92 == pytest.approx([0.054, 0.0015], rel=0.033)
    assert model.dispersion_[0] == pytest.approx(0.308, abs=0.001)
    means = model.intensity(np.arange(1, 312))[:, 0]
    own = log_pmf(counts.influenza[1:], means, model.dispersion_[0]).sum()
    assert own == pytest.approx(-1047.35, abs=0.01)


def test_scores_add_up_to_the_log_probability_with_holes_and_sequences():
    counts = [dispersed_counts(seed, *COUNT_NETWORK, 0.4, 60) + 1 for seed in (0, 1)]
    X = np.vstack([np.c_[count_events(c), np.full(c.sum(), k)] for k, c in enumerate(counts)])
    X, seen = X[(X[:, 0] < 20) | (X[:, 0] >= 30)], np.r_[:20, 30:60]
    model = HawkesMLE(
        2.0, sequence_col=2, resolution=1, dispersion=[0.4, 0, 2], observed=[[0, 20], [30, 60]]
    ).fit(X, start_time=0, end_time=60)
    expected = sum(
        log_pmf(own[seen, node], model.intensity(seen, sequence=k)[:, node], phi).sum()
        for k, own in enumerate(counts)
        for node, phi in enumerate(model.dispersion_)
    )
    assert model.log_likelihood_ == pytest.approx(expected, rel=1e-9)
    assert model.score_samples(X).sum() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("kernel", [Exponential(0.05), Gamma(9, 0.3), PowerLaw(1.5, 5.0)])
def test_pooled_empty_steps_agree_with_single_ones(kernel, monkeypatch):
    options = {"kernel": kernel, "resolution": 1}
    X = simulate_hawkes(0.002, 0.5, end_time=60_000, dispersion=30, random_state=0, **options)
    exact = HawkesMLE(dispersion="auto", **options).fit(X)
    monkeypatch.setattr(steps, "_FEW_STEPS", 0)
    pooled = HawkesMLE(dispersion="auto", **options).fit(X)
    assert pooled.log_likelihood_ != exact.log_likelihood_
    assert pooled.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=0.05)
    assert pooled.coef_ == pytest.approx(exact.coef_, rel=2e-3)
    assert pooled.dispersion_ == pytest.approx(exact.dispersion_, rel=1e-2)


def test_a_dispersion_of_zero_is_the_poisson_model():
    counts = dispersed_counts(0, *COUNT_NETWORK, 0.0, 200)
    zero, poisson = (fit_counts(counts, dispersion=each) for each in (0, None))
    assert zero.log_likelihood_ == pytest.approx(poisson.log_likelihood_, abs=1e-6)
    assert zero.aic_ == pytest.approx(poisson.aic_, abs=1e-6)
    for method in "concentration", "asymptotic", "robust":
        found = [model.confidence_intervals(method) for model in (zero, poisson)]
        assert_allclose(*found, atol=1e-4)
    assert poisson.dispersion_.tolist() == [0, 0, 0]
    assert fit_counts(counts).aic_ + 2 * fit_counts(counts).log_likelihood_ == pytest.approx(2 * 15)


@pytest.mark.parametrize(("baseline", "dispersion"), [(0.3, 2.0), (10, 0.3), (200, 0.02)])
def test_simulated_counts_are_negative_binomial_given_their_past(baseline, dispersion):
    kernel, coef, rates = Gamma(2, 1.5), np.array([[0.4, 0], [0.2, 0.3]]), [[1, 3], [1, 1]]
    X = simulate_hawkes(
        baseline * np.array(rates) * 2,
        coef,
        kernel=kernel,
        baseline_terms=PiecewiseBaseline(2, period=10),
        resolution=0.5,
        dispersion=[dispersion, 0],
        marks=[0, 1],
        mark_effect=0.5,
        end_time=750,
        random_state=0,
    )
    cells, counts, sizes = (
        (np.rint(2 * X[:, 0]).astype(int), X[:, 1].astype(int)),
        *np.zeros((2, 1500, 2)),
    )
    np.add.at(counts, cells, 1)
    np.add.at(sizes, cells, np.exp(0.5 * X[:, 2]))
    means = (
        baseline * np.transpose(rates)[np.arange(1500) // 10 % 2]
        + lagged(sizes, kernel, 0.5) @ coef.T
    )
    size = 1 / dispersion
    laws = stats.nbinom(size, size / (size + means[:, 0])), stats.poisson(means[:, 1])
    for law, own in zip(laws, counts.T, strict=True):
        ranks = law.cdf(own) - np.random.default_rng(0).random(1500) * law.pmf(own)
        assert stats.kstest(ranks, "uniform").pvalue > 0.001


def test_a_forecast_continues_the_history_with_the_dispersion():
    model = HawkesMLE.from_params(10, 0.7, kernel=Histogram([0, 1]), resolution=1, dispersion=0.3)
    history = np.zeros((200, 2))
    found = model.forecast(1, history, n_simulations=20_000, random_state=0).iloc[0]
    law = stats.nbinom(1 / 0.3, 1 / (1 + 0.3 * 150))
    assert found.tolist() == pytest.approx([150, *law.ppf([0.05, 0.5, 0.95])], rel=0.04)
    with pytest.raises(ValueError, match="max_events"):
        simulate_hawkes(10, 3.0, 5.0, resolution=1, dispersion=0.1, end_time=500, max_events=10_000)


def test_drawn_parameters_widen_a_forecast_by_their_own_errors():
    model = fit_counts(dispersed_counts(0, [10], [[0.0]], 1.0, 100), mask=[[False]])
    widths = [
        np.ptp(model.forecast(300, uncertainty=each, random_state=0).iloc[0, 1:])
        for each in (False, True)
    ]
    assert widths[1] / widths[0] == pytest.approx(np.sqrt(1 + 300 / 100), rel=0.15)


@pytest.mark.parametrize(("baseline", "dispersion"), [(0.2, 3.0), (5, 0.5), (40, 0.1)])
def test_residuals_are_exponential_only_with_the_right_dispersion(baseline, dispersion):
    X = count_events(dispersed_counts(0, [baseline], [[0.5]], dispersion, 2000))
    p_values = [
        HawkesMLE.from_params(
            baseline, 0.5, kernel=Histogram([0, 1]), resolution=1, dispersion=each
        )
        .goodness_of_fit(X)
        .p_value[0]
        for each in (dispersion, None)
    ]
    assert p_values[0] > 0.001 > p_values[1]


@pytest.mark.parametrize("dispersion", [None, "auto"])
def test_a_table_that_is_passed_has_a_residual_for_every_event(dispersion):
    counts = dispersed_counts(0, [5], [[0.5]], 0.2, 50)
    model = fit_counts(counts, dispersion=dispersion)
    assert_allclose(model.residuals(count_events(counts))[0], model.residuals()[0])


def test_intervals_hold_on_a_network_of_noisy_counts():
    coef, held, ratios = np.array(COUNT_NETWORK[1]), [], []
    for seed in range(20):
        model = fit_counts(dispersed_counts(seed, *COUNT_NETWORK, 0.3))
        bounds = [model.confidence_intervals(m) for m in ("concentration", "asymptotic", "robust")]
        held.append([((b[..., 0] <= coef) & (coef <= b[..., 1])).all(axis=1) for b in bounds])
        ratios.append((np.diff(bounds[0]) / np.diff(bounds[1]))[coef > 0])
    assert (np.mean(held, axis=(0, 2)) >= [0.95, 0.85, 0.85]).all()  # 60 rows: chance is 3 points
    assert np.median(ratios) < 2.2


def with_missing(counts, weeks, nodes=slice(None)):
    table = pd.DataFrame(counts, dtype=float)
    table.iloc[weeks, nodes] = np.nan
    model = HawkesMLE(kernel=Histogram([0, 1]), resolution=1, dispersion="auto")
    return model.fit(to_events(table, counts=True), start_time=1, end_time=len(counts))


def test_intervals_leave_out_the_week_after_a_missing_one():
    """They are those of the unbroken stretches, each with its first week as history."""
    counts, weeks = dispersed_counts(0, [10], [[0.74]], 0.29), np.array([50, 120, 200, 260])
    with pytest.warns(ModelWarning, match="biases their estimates.*each unbroken stretch"):
        model = with_missing(counts, weeks)
    X = count_events(counts)
    X = np.c_[X, np.searchsorted(weeks, X[:, 0])][~np.isin(X[:, 0], weeks)]
    apart = clone(model).set_params(sequence_col=2)
    apart.fit(X, start_time=[1, *weeks + 2], end_time=[*weeks, 312])
    assert model.coef_ < apart.coef_ - 0.03
    found, expected = (m.summary("asymptotic", shapes=True) for m in (model, apart))
    assert_allclose(found[["lower", "upper"]], expected[["lower", "upper"]], rtol=1e-3)


def test_a_forecast_simulates_a_last_week_that_is_missing():
    counts = dispersed_counts(0, [10, 10], [[0.74, 0], [0, 0.74]], 0.29)
    model = with_missing(counts, [-1])
    week = model.intercept_ + model.coef_ @ counts[-2]
    mean = model.forecast(1, random_state=0)["mean"]
    assert_allclose(mean, model.intercept_ + model.coef_ @ week, rtol=0.06)
    late = with_missing(counts, [-1], [1])
    with pytest.warns(ModelWarning, match=r"Node\(s\) 1 were not observed.*Pass X"):
        late.forecast(1, random_state=0)
    guessed = late.forecast(1, to_events(pd.DataFrame(counts), counts=True), random_state=0)["mean"]
    assert_allclose(guessed, late.intercept_ + late.coef_ @ counts[-1], rtol=0.06)


def test_auto_costs_poisson_counts_little_width():
    ratios = []
    for seed in range(8):
        counts = dispersed_counts(seed, *COUNT_NETWORK, 0.0)
        fits = fit_counts(counts), fit_counts(counts, dispersion=None)
        ratios.append(np.divide(*(np.diff(each.confidence_intervals()) for each in fits)))
    assert 1 < np.median(ratios) < 1.15


def test_the_interval_of_a_dispersion_is_where_scipys_profile_falls():
    counts = dispersed_counts(0, [10], [[0.7]], 0.3)
    model = fit_counts(counts)
    row = model.summary(shapes=True).iloc[-1]
    assert (row.target, row.term, row.estimate) == (0, "dispersion", model.dispersion_[0])
    for bound in row.lower, row.upper:
        best = optimize.minimize(
            lambda x, phi=bound: -log_pmf(counts[1:, 0], x[0] + x[1] * counts[:-1, 0], phi).sum(),
            [10, 0.7],
            method="Nelder-Mead",
        )
        assert model.log_likelihood_ + best.fun == pytest.approx(1.921, abs=0.005)
    poisson = fit_counts(np.full((100, 1), 5)).summary(shapes=True).iloc[-1]
    assert poisson.estimate == poisson.lower == 0 < poisson.upper < 0.1
    assert "dispersion" not in fit_counts(counts, dispersion=0.3).summary(shapes=True).term.tolist()


def test_dispersions_are_matched_by_label_and_stored():
    counts = pd.DataFrame(dispersed_counts(0, *COUNT_NETWORK, 0.3, 80), columns=list("abc"))
    given = pd.Series({"c": 0.5, "a": 0.3, "b": 0.4})
    model = HawkesMLE(3.0, resolution=1, dispersion=given).fit(to_events(counts, counts=True))
    copy = pickle.loads(pickle.dumps(model))
    assert copy.dispersion_.tolist() == model.dispersion_.tolist() == [0.3, 0.4, 0.5]
    assert_allclose(copy.confidence_intervals(), model.confidence_intervals(), rtol=0)


def test_a_silent_node_has_no_dispersion_and_finite_bounds():
    counts = np.c_[dispersed_counts(0, [10], [[0.5]], 0.3, 100), np.zeros(100, int)]
    model = fit_counts(counts)
    assert model.dispersion_[1] == 0
    assert 0 < model.confidence_intervals()[1, 0, 1] < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dispersion": "auto", "resolution": None}, "needs a resolution"),
        ({"dispersion": "fit"}, 'must be "auto"'),
        ({"dispersion": True}, 'must be "auto"'),
        ({"dispersion": -0.1}, "nonnegative"),
        ({"dispersion": np.nan}, "finite"),
        ({"dispersion": [0.1, 0.2]}, r"shape \(1,\)"),
    ],
)
def test_a_bad_dispersion_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        fit_counts(np.ones((20, 1), int), **options)


def test_known_parameters_cannot_leave_the_dispersion_to_be_fitted():
    with pytest.raises(ValueError, match="in numbers"):
        HawkesMLE.from_params(1.0, 0.5, 1.0, resolution=1, dispersion="auto")
