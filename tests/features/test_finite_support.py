"""Kernels that end have no effect after their end, and tails of any weight stay finite."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from hawkes_estimators import HawkesMLE, plot, simulate_hawkes
from hawkes_estimators._events.recording import sort_events
from hawkes_estimators._features.filters import Filter
from hawkes_estimators._features.pair_kernels import PairKernels
from hawkes_estimators.exceptions import ModelWarning
from hawkes_estimators.kernels import Distribution, PowerLaw


def cut_power_law(exponent, scale, cutoff):
    """The density and the survival function, in closed form."""

    def mass(lags):
        logs = np.log1p(np.clip(lags, 0, cutoff) / scale)
        return scale * (logs if exponent == 1 else np.expm1((1 - exponent) * logs) / (1 - exponent))

    def density(lags):
        return (lags <= cutoff) * (1 + np.maximum(lags, 0) / scale) ** -exponent / mass(cutoff)

    return density, lambda lags: 1 - mass(lags) / mass(cutoff)


@pytest.mark.parametrize(
    "kernel",
    [
        PowerLaw(1.1, 0.01, 100.0),
        PowerLaw(0.5, 1e9, 100.0),
        Distribution(stats.truncpareto(0.1, 1e4, scale=0.01)),
        Distribution(stats.loguniform(1e-4, 100.0)),
        Distribution(stats.truncweibull_min(0.2, 0, 1e4, scale=0.01)),
    ],
)
def test_nothing_acts_past_the_end_of_its_support(kernel):
    model = HawkesMLE.from_params([0.0], [[0.5]], kernel=kernel)
    inside, *outside = model.intensity([99, 101, 200], [[0.0, 0]]).ravel()
    assert inside == pytest.approx(0.5 * kernel.pdf(99.0), rel=1e-6)
    assert outside == [0, 0]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    exponent=st.floats(np.log(0.05), np.log(100)).map(np.exp) | st.just(1.0),
    reach=st.floats(-2, 8).map(lambda x: 10**x),
    spread=st.sampled_from([0, 1, 15]),
)
@example(seed=0, exponent=0.05, reach=1e-2, spread=15)
@example(seed=0, exponent=0.05, reach=1e8, spread=1)
@example(seed=0, exponent=100.0, reach=1e-2, spread=1)
@example(seed=0, exponent=100.0, reach=1e8, spread=1)
def test_sums_of_a_cut_power_law_match_brute_force(seed, exponent, reach, spread):
    rng = np.random.default_rng(seed)
    cutoff = 10 ** rng.uniform(-6, 6)
    end, scale = cutoff * 10 ** rng.uniform(-0.5, 2), cutoff / reach
    weights = np.exp(spread * rng.normal(size=150)) if spread else None
    events, _ = sort_events(
        rng.uniform(0, end, 150), rng.choice(2, 150, p=[0.9, 0.1]), rng.choice(3, 150), weights
    )
    near = events.times + cutoff * reach ** -rng.uniform(0, 1.2, 150)
    at, _ = sort_events(near, events.nodes, events.sequences)
    ahead = cutoff * np.stack([np.zeros(150), 10 ** rng.uniform(-4, 0.3, 150)])
    before = np.subtract.outer(at.times, events.times)
    past = (before > 0) & (at.sequences[:, None] == events.sequences)
    lags = before + ahead[:, :, None]
    sizes = np.eye(2)[events.nodes] * (1.0 if weights is None else events.marks[:, None])

    profile = PairKernels(PowerLaw(exponent, scale, cutoff), 1).profile(0)
    assert profile.density.handover == 0  # so the work does not grow with the cutoff
    density, survival = cut_power_law(exponent, scale, cutoff)
    for curve, exact, allowed in [
        (profile.density, density(lags), 1e-6 * density(lags) + 1e-8 / np.abs(lags)),
        (profile.survival, survival(lags), 1e-8),
    ]:
        out, sums = np.empty((2, 150, 2)), Filter(curve, events, np.arange(2))
        for rows in (slice(70), slice(70, None)):
            part = np.empty_like(out[:, rows])
            sums.read(at.sequences[rows], at.times[rows], ahead[:, rows].copy(), False, part)
            out[:, rows] = part
        error = np.abs(out - (exact * past) @ sizes)
        assert (error <= (allowed * past * (lags <= cutoff)) @ sizes).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("step", [None, 0.25])
@pytest.mark.parametrize("exponent", [0.05, 1.0, 3.0])
def test_the_likelihood_of_a_cut_power_law_matches_brute_force(exponent, step):
    rng, kernel = np.random.default_rng(0), PowerLaw(exponent, 0.2, 3.0)
    X = simulate_hawkes(0.5, [[0.5]], kernel=kernel, end_time=60, n_sequences=3, random_state=0)
    times, trials, marks = X[:, 0] // step * step if step else X[:, 0], X[:, 2], rng.random(len(X))
    model = HawkesMLE(kernel=kernel, mark_col="mark", mark_effect=0.7, resolution=step)
    model.fit(
        pd.DataFrame({"time": times, "trial": trials, "mark": marks}), start_time=0, end_time=60
    )

    density, survival = cut_power_law(exponent, 0.2, 3.0)
    lags, sizes = np.subtract.outer(times, times), np.exp(0.7 * marks) * model.coef_[0, 0]
    effects = (survival(lags - step) - survival(lags)) / step if step else density(lags)
    rates = model.intercept_ + (effects * (lags > 0) * (trials[:, None] == trials)) @ sizes
    expected = 180 * model.intercept_[0] + sizes @ (1 - survival(60 - (step or 0) - times))
    total = np.log(rates * (step or 1)).sum() - expected
    if step:
        total -= np.log(pd.Series(0, [trials, times]).groupby(level=[0, 1]).cumcount() + 1).sum()
    assert model.coef_[0, 0] > 0.1
    assert model.log_likelihood_ == pytest.approx(total, abs=1e-6)


def test_a_cutoff_lets_aftershocks_have_an_exponent_below_one(data_folder):
    X = pd.read_csv(data_folder / "san-jacinto" / "events.csv.gz").head(4000)
    X["time"] = (pd.to_datetime(X.time) - pd.Timestamp("2008")) / pd.Timedelta(days=1)
    with pytest.warns(ModelWarning) as caught:
        uncut = HawkesMLE(kernel=PowerLaw("auto", "auto"), mark_col="magnitude").fit(X)
    assert all("cutoff" in str(each.message) for each in caught)
    cut = HawkesMLE(kernel=PowerLaw("auto", "auto", 100), mark_col="magnitude").fit(X)
    assert cut.kernel_.exponent < 1
    assert cut.log_likelihood_ > uncut.log_likelihood_


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "kernel",
    [PowerLaw(1.01, 0.01), PowerLaw(1.00001, 1e-9), Distribution(stats.lomax(0.002, scale=0.01))],
)
def test_the_heaviest_tails_do_not_overflow(kernel):
    """The suite turns a RuntimeWarning into an error."""
    coef = [[0.5, 0], [0.4, 0]]
    X = simulate_hawkes(1.0, coef, kernel=kernel, end_time=200, random_state=0)
    for resolution in (None, 0.01):
        known = HawkesMLE.from_params([1, 1], coef, kernel=kernel, resolution=resolution)
        counts = known.forecast(10, known.sample(50, random_state=0), random_state=0)
        assert_allclose(counts["mean"], 10, rtol=0.1)  # nearly all children come too late
    simulate_hawkes(
        1.0, [[0.5, 0], [-0.4, 0]], kernel=kernel, end_time=50, positive=False, random_state=0
    )
    model = HawkesMLE(kernel=kernel, observed={0: [[0, 200]]}).fit(X)
    assert np.isfinite(model.score(X))
    assert np.isfinite(model.edges(confirm=True).lower).all()
    model.diagnose()
    plot.kernel(model, source=0, target=1)
