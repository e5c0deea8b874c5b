import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.kernels import Distribution, Exponential, Gamma, Gaussian, PowerLaw
from tests.reference import SMALL, excitation_integral, exponential, simulated

BASELINE, COEF = np.array(SMALL["baseline"]), np.array(SMALL["coef"])


def test_rates_and_count_covariance_match_their_closed_forms():
    X = simulate_hawkes(BASELINE, COEF, 10.0, end_time=100, n_sequences=3000, random_state=0)
    counts = np.bincount((3 * X[:, 2] + X[:, 1]).astype(int)).reshape(-1, 3)
    spread = np.linalg.inv(np.eye(3) - COEF)
    assert_allclose(counts.mean(axis=0) / 100, spread @ BASELINE, rtol=0.015)
    assert_allclose(
        np.cov(counts.T) / 100, spread @ np.diag(spread @ BASELINE) @ spread.T, atol=0.15
    )


def test_rescaled_time_is_poisson():
    X = simulated()
    clock = [
        BASELINE.sum() * t + COEF.sum(0) @ excitation_integral(X, 3, exponential(1), 0, t)
        for t in X[:600, 0]
    ]
    assert stats.kstest(np.diff(clock), "expon").pvalue > 0.01


@pytest.mark.parametrize("source", [int, np.random.default_rng, np.random.RandomState])
def test_a_seed_fixes_the_draw(source):
    first, again, other = (simulate_hawkes(**SMALL, random_state=source(s)) for s in (1, 1, 2))
    assert_array_equal(first, again)
    assert first[0, 0] != other[0, 0]
    assert (np.diff(first[:, 0], prepend=0, append=1000) > 0).all()


@pytest.mark.parametrize(("baseline", "coef"), [(1.0, 1.5), (1.0, 1e15), (1e15, 0.0)])
def test_an_explosion_is_refused(baseline, coef):
    with pytest.raises(ValueError, match="max_events=100,000"):
        simulate_hawkes(baseline, [[coef]], 1.0, end_time=1000, max_events=100_000)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"coef": -COEF}, "coef must be.*nonnegative"),
        ({"coef": COEF[:2]}, r"shape \(D, D\)"),
        ({"coef": np.zeros((3, 3, 2))}, "1 kernel"),
        ({"baseline": [1, 2]}, r"shape \(3,\)"),
        ({"decay": None}, "decay or a kernel"),
        ({"decay": 0}, "positive"),
        ({"end_time": np.inf}, "end_time"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        simulate_hawkes(**SMALL | change)


def test_no_baseline_gives_no_events():
    assert simulate_hawkes(**SMALL | {"baseline": 0}).shape == (0, 2)


def test_a_forecast_after_a_burst_by_hand():
    mu, alpha, beta = 0.5, 0.6, 2.0
    history = np.array([[9.7], [9.8], [9.9]])
    now = mu + alpha * beta * np.exp(-beta * (10 - history)).sum()
    settled, relaxation = mu / (1 - alpha), beta * (1 - alpha)
    expected = settled + (now - settled) * -np.expm1(-relaxation) / relaxation
    forecast = HawkesMLE.from_params(mu, [[alpha]], beta).forecast(
        1.0, history, start_time=10, random_state=0
    )
    assert list(forecast) == ["mean", "5%", "50%", "95%"]
    assert forecast["mean"].item() == pytest.approx(expected)


@pytest.mark.parametrize(
    "kernel",
    [
        Exponential(1.0),
        Exponential(np.arange(1, 10).reshape(3, 3) / 3),
        Gamma(3, 2),
        Gaussian(1.5, 0.3),
        PowerLaw(1.5, 0.5),
        Distribution(stats.lognorm(0.7)),
    ],
)
def test_forecast_means_solve_the_renewal_equation(kernel):
    history = np.column_stack([np.linspace(8, 10, 12), np.arange(12) % 3])
    grid = np.linspace(0, 3, 601)
    shape = np.broadcast_to(kernel.pdf(grid[:, None, None]), (601, 3, 3)) * COEF
    drive = BASELINE + sum(
        (kernel.pdf(grid[:, None, None] + 10 - t) * COEF)[:, :, int(j)] for t, j in history
    )
    rate = np.zeros((601, 3))
    for n in range(601):
        echo = np.einsum("kij,kj->i", shape[n:0:-1], rate[:n]) - shape[n] @ rate[0] / 2
        rate[n] = np.linalg.solve(np.eye(3) - (n > 0) * shape[0] / 400, drive[n] + echo / 200)
    model = HawkesMLE.from_params(BASELINE, COEF, kernel=kernel)
    forecast = model.forecast(3.0, history, n_simulations=20_000, random_state=0)
    exact = isinstance(kernel, Exponential) and np.ndim(kernel.decay) == 0
    assert_allclose(
        forecast["mean"], integrate.trapezoid(rate, grid, axis=0), rtol=1e-4 if exact else 0.02
    )


def test_predictive_intervals_cover():
    model, covered = HawkesMLE(1.0).fit(simulated(seed=1)), []
    future = simulated(seed=2, end_time=6000) + np.array([1000, 0])
    for now in np.arange(1020, 7000, 20):
        recent = future[(future[:, 0] > now - 20) & (future[:, 0] <= now)]
        forecast = model.forecast(15, recent, start_time=now, n_simulations=400, random_state=now)
        counts = np.bincount(
            future[(future[:, 0] > now) & (future[:, 0] <= now + 15), 1].astype(int), minlength=3
        )
        covered.append((forecast["5%"] <= counts) & (counts <= forecast["95%"]))
    assert 0.88 <= np.mean(covered) <= 0.97


def test_a_forecast_never_uses_events_after_its_start():
    X = simulated()
    model = HawkesMLE(1.0).fit(X, end_time=1000)
    known = HawkesMLE.from_params(model.intercept_, model.coef_, 1.0)
    expected = known.forecast(2, X[:300])["mean"]
    assert_allclose(model.forecast(2, X[250:300])["mean"], expected)
    assert_allclose(model.forecast(2, start_time=X[299, 0])["mean"], expected)
    assert_allclose(model.forecast(2)["mean"], known.forecast(2, X, start_time=1000)["mean"])


def test_samples_and_forecasts_keep_nuisance_terms():
    rng = np.random.default_rng(0)
    day = np.column_stack(
        [rng.integers(100, size=1500) * 10 + rng.uniform(0, 5, 1500), rng.integers(3, size=1500)]
    )
    model = HawkesMLE(8.0, baseline=PiecewiseBaseline(2, period=10), population_decay=0.8)
    model.fit(np.vstack([simulated(), day]))
    sample = model.sample(30_000, random_state=0)
    refit = HawkesMLE(**model.get_params(deep=False)).fit(sample)
    assert_allclose(refit.intercept_, model.intercept_, atol=0.05)
    assert_allclose(refit.population_coef_, model.population_coef_, atol=0.02)
    busy, calm = (
        model.forecast(5, start_time=t, random_state=0)["mean"].sum() for t in (2000, 2005)
    )
    assert busy > 1.3 * calm


def test_a_sample_comes_in_the_form_of_the_fitted_table():
    start = pd.Timestamp("2020-01-01", tz="UTC")
    X = pd.DataFrame({"who": np.array(list("abc"))[simulated()[:, 1].astype(int)]})
    X["when"] = start + pd.to_timedelta(simulated()[:, 0], unit="s")
    model = HawkesMLE(1.0, time_col="when", node_col="who").fit(X)
    sample = model.sample(start + pd.Timedelta(minutes=10), random_state=0)
    assert set(sample.who) == set("abc")
    assert sample.when.between(start, start + pd.Timedelta(minutes=10)).all()
    assert model.score(sample) == pytest.approx(model.score(X), abs=0.1)
    assert_allclose(model.forecast(pd.Timedelta(minutes=1))["mean"], model.forecast(60)["mean"])


def test_a_model_from_parameters():
    model = HawkesMLE.from_params(BASELINE, COEF, 1.0)
    assert_array_equal(model.coef_, COEF)
    assert_allclose(model.sample(1000, random_state=0), simulated())
    assert_allclose(model.intensity([3.0]), [BASELINE])
    assert model.score(simulated()) == pytest.approx(
        HawkesMLE(1.0).fit(simulated()).score(simulated()), abs=0.01
    )
    with pytest.raises(ValueError, match="from_params"):
        model.confidence_intervals()
    labelled = HawkesMLE.from_params(BASELINE, COEF, 1.0, nodes=list("xyz"))
    assert labelled.score(labelled.sample(1000, random_state=0)) == pytest.approx(
        model.score(simulated())
    )
    with pytest.warns(UserWarning, match="spectral radius 1.2"):
        HawkesMLE.from_params(1.0, 1.2, 1.0)
