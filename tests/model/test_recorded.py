"""Holes and grids: unobserved time is no evidence, and rounded times are counts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.model_selection import TimeSeriesSplit, cross_val_score

from examples.studies.confounded import poisson
from hawkes_estimators import HawkesMLE, PiecewiseBaseline, jitter_edges, simulate_hawkes
from hawkes_estimators._confidence.bets import Game
from hawkes_estimators.exceptions import DataWarning, ModelWarning
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, PowerLaw
from tests import reference
from tests.reference import SMALL, simulated

LAWS = [
    (Exponential(1.0), stats.expon()),
    (Exponential(40.0), stats.expon(scale=1 / 40)),
    (Gamma(3, 2), stats.gamma(3, scale=0.5)),
    (PowerLaw(2, 1), stats.lomax(1)),
]
HOLES = [[0, 40], [55, 120.5], [130, 200]]
quietly = pytest.mark.filterwarnings("ignore::UserWarning")


def censor(X, observed):
    kept = np.ones(len(X), dtype=bool)
    for node in np.unique(X[:, 1]):
        own = observed.get(node, [[-1, 1e9]]) if isinstance(observed, dict) else observed
        inside = np.any([(X[:, 0] >= a) & (X[:, 0] < b) for a, b in own], axis=0)
        kept &= inside | (X[:, 1] != node)
    return X[kept]


@quietly
@pytest.mark.parametrize(("kernel", "law"), LAWS[::2])
@pytest.mark.parametrize("observed", [HOLES, {0: HOLES, 2: [[20, 90], [80, 150]]}])
def test_the_likelihood_and_its_maximum_match_brute_force(kernel, law, observed):
    X = censor(simulated(end_time=200), observed)
    model = HawkesMLE(kernel=kernel, observed=observed).fit(X, start_time=0, end_time=200)
    spans = [HOLES] * 3 if observed is HOLES else [HOLES, [[0, 200]], [[20, 150]]]
    total = 0.0
    for node, own in enumerate(spans):
        features, _ = reference.problem(X, 3, law, node, 0, 200)
        integrals = sum(reference.problem(X, 3, law, node, a, b)[1] for a, b in own)
        theta = reference.maximise(features, integrals)
        assert_allclose(reference.parameters(model)[node], theta, atol=1e-5)
        total += reference.log_likelihood(theta, features, integrals)
        # At the optimum the expected count is the count; only the last wait is left out.
        assert model.residuals()[node].sum() == pytest.approx(len(features), abs=5)
    assert model.log_likelihood_ == pytest.approx(total, abs=1e-6)
    ended = HawkesMLE(kernel=kernel, observed=observed).fit(X, start_time=0)
    assert ended.score_samples(X).sum() == pytest.approx(ended.log_likelihood_, abs=1e-6)


def test_holes_make_no_edge_in_any_test_or_fold():
    X = poisson([np.tile([4.0, 0.0], 100)] * 3, 2.0, np.random.default_rng(0)).sort_values("time")
    epochs = np.arange(100)[:, None] * 4 + [0, 2]
    model = HawkesMLE(10.0, observed=epochs).fit(X)
    for method in ("concentration", "asymptotic"):
        assert not model.edges(method).significant.any()
    assert model.goodness_of_fit().p_value.min() > 0.01
    with pytest.warns(DataWarning, match="repeat regularly"):  # as the epochs do
        assert jitter_edges(X, (0, 0.5), 3.0).significant.any()
    assert not jitter_edges(X, (0, 0.5), 3.0, observed=epochs).significant.any()
    scores = cross_val_score(model, X, cv=TimeSeriesSplit(3))
    assert_allclose(scores, np.log(4) - 1, atol=0.1)
    X.attrs["observed"] = epochs.tolist()
    assert_array_equal(cross_val_score(HawkesMLE(10.0), X, cv=TimeSeriesSplit(3)), scores)


def half_recorded(node):
    X = simulate_hawkes(1.0, [[0, 0], [0.4, 0]], 5.0, end_time=4000, random_state=0)
    return censor(X, {node: [[0, 2000]]}), {node: [[0, 2000]]}


def test_a_target_that_leaves_is_noticed_and_then_fitted_right():
    X, observed = half_recorded(1)
    with pytest.warns(DataWarning, match="Node 1 has no event for 200.* from 199.*observed="):
        HawkesMLE(5.0).fit(X)
    model = HawkesMLE(5.0, observed=observed).fit(X)
    lower, upper = model.confidence_intervals()[1, 0]
    assert 0.3 < lower < 0.4 < upper < 0.5
    assert jitter_edges(X, (0, 1), 5, observed=observed).coef[2] == pytest.approx(0.4, abs=0.1)


def test_bets_sit_out_the_time_in_which_a_source_was_not_recorded():
    X, observed = half_recorded(0)
    with pytest.warns(ModelWarning, match="still hold"):
        model = HawkesMLE(5.0, observed=observed).fit(X, start_time=0, end_time=4000)
    early = HawkesMLE(5.0).fit(X[X[:, 0] < 2000], start_time=0, end_time=2000)
    assert_allclose(model.confidence_intervals(), early.confidence_intervals(), atol=1e-9)
    assert_allclose(*(m.confidence_intervals("asymptotic")[1] for m in (model, early)), atol=1e-5)
    observed = {0: [[0, 1000]]}
    with pytest.warns(ModelWarning, match="lose their guarantee"):
        HawkesMLE(5.0, observed=observed).fit(censor(X, observed))


@pytest.mark.parametrize("decay", [5.0, "auto"])
@pytest.mark.parametrize("seed", range(4))
def test_a_driver_never_observed_with_its_targets_voids_their_guarantee(seed, decay):
    coef = [[0, 0, 0], [0.6, 0, 0], [0.6, 0, 0]]
    observed = {0: [[0, 1000]], 1: [[1000, 2000]], 2: [[1000, 2000]]}
    X = censor(simulate_hawkes(1.0, coef, 5.0, end_time=2000, random_state=seed), observed)
    with pytest.warns(ModelWarning, match=r"node\(s\) 0, 1, 2 too little.*lose their guarantee"):
        HawkesMLE(decay, observed=observed).fit(X)
    HawkesMLE(decay, observed=observed, mask=[[1, 0, 0], [0, 1, 1], [0, 1, 1]]).fit(X)


@pytest.mark.parametrize(
    ("observed", "message"),
    [
        ({1: [[0, 50]]}, r"event at 5\d\.\d+ on node 1 \(row \d+\) lies outside"),
        ([0, 100], r"pairs.*shape \(2,\)"),
        ([[100, 0]], "ends before it starts"),
        ({7: [[0, 100]]}, "keys of observed"),
    ],
)
def test_bad_intervals_are_named(observed, message):
    with pytest.raises(ValueError, match=message):
        HawkesMLE(1.0, observed=observed).fit(simulated("short"))


def test_a_node_that_was_never_observed_has_no_bounds():
    with pytest.warns(ModelWarning, match="0, 1, 2 too little time"):  # it may drive the others
        model = HawkesMLE(1.0, nodes=range(4), observed={3: []}).fit(simulated("short"))
    bounds = model.confidence_intervals()
    assert_array_equal(bounds[3], [[0, np.inf]] * 4)
    assert np.isfinite(bounds[:3, :3]).all()
    assert model.edges(confirm=True).p_value[12:].tolist() == [1] * 4


def test_intervals_on_a_frame_that_was_shifted_since_are_ignored_aloud():
    X = pd.DataFrame(simulated("short"), columns=["time", "node"])
    X.attrs["observed"] = [[500, 600]]
    with pytest.warns(DataWarning, match="no longer match"):
        assert_array_equal(HawkesMLE(1.0).fit(X).coef_, HawkesMLE(1.0).fit(X.to_numpy()).coef_)


def regression(X, law, step, n_steps):
    """Counts by step and node, and the design of an identity-link Poisson regression."""
    counts = np.zeros((n_steps, 3))
    np.add.at(counts, (np.rint(X[:, 0] / step).astype(int), X[:, 1].astype(int)), 1)
    masses = np.r_[0, np.diff(law.cdf(step * np.arange(n_steps)))]
    lagged = [np.convolve(column, masses)[:n_steps] for column in counts.T]
    return counts, np.column_stack([np.full(n_steps, step), *lagged])


@quietly
@pytest.mark.parametrize(("kernel", "law"), LAWS)
@pytest.mark.parametrize("step", [0.1, 1.0])
def test_the_discrete_model_is_a_poisson_regression(kernel, law, step):
    truth = SMALL | {"decay": None, "kernel": kernel, "end_time": 400 * step}
    X = simulate_hawkes(**truth, resolution=step, random_state=0)
    model = HawkesMLE(kernel=kernel, resolution=step).fit(X, start_time=0, end_time=400 * step)
    counts, design = regression(X, law, step, 400)
    for node, theta in enumerate(reference.parameters(model)):
        best = reference.maximise(np.repeat(design, counts[:, node].astype(int), 0), design.sum(0))
        assert_allclose(theta, best, atol=1e-4)
    means = design @ reference.parameters(model).T
    assert model.log_likelihood_ == pytest.approx(
        stats.poisson.logpmf(counts, means).sum(), abs=1e-6
    )
    assert_allclose(model.predict(X) * step, means[np.rint(X[:, 0] / step).astype(int)], atol=1e-8)
    assert_allclose(model.intensity(step * (np.arange(399) + 0.5)) * step, means[:399], atol=1e-8)
    ended = HawkesMLE(kernel=kernel, resolution=step).fit(X, start_time=0)
    assert ended.score_samples(X).sum() == pytest.approx(ended.log_likelihood_, abs=1e-6)


@quietly
@pytest.mark.parametrize("kernel", [Exponential(1.0), Gaussian(1.0, 0.3)])
def test_discrete_bets_change_only_on_the_grid(kernel):
    X = simulate_hawkes(**SMALL, resolution=0.1, random_state=0)
    baseline, edges = PiecewiseBaseline([0, 0.333], period=7.77), []
    fitted = HawkesMLE(kernel=kernel, baseline=baseline, resolution=0.1).fit(X)._fitted

    def watch(pieces, _):
        edges.extend([pieces.start, pieces.start + pieces.length])

    Game(fitted.recording, fitted.design, [0]).plug_in_bets(0.05, watch)
    steps = np.concatenate(edges) / 0.1
    assert_allclose(steps, np.rint(steps), atol=1e-8)


def test_discrete_simulation_residuals_and_forecasts_follow_the_model():
    X = simulate_hawkes(**SMALL | {"end_time": 5000}, resolution=1, random_state=0)
    model = HawkesMLE(resolution=1).fit(X, start_time=0, end_time=5000)
    assert model.decay_ == pytest.approx(1, abs=0.2)
    assert_allclose(model.coef_, SMALL["coef"], atol=0.06)
    assert model.goodness_of_fit().p_value.min() > 0.01
    forecast = model.forecast(1, n_simulations=20_000, random_state=0)
    assert_allclose(forecast["mean"], model.intensity(5000)[0], atol=0.03)
    assert set(model.sample(3, 0, X=X[X[:, 0] < 1])[:, 0]) <= {1, 2}


@pytest.mark.parametrize(
    ("times", "end", "message"),
    [([0, 1, 2.4], None, "2.4 on node 0 .* whole number of steps"), ([0, 1, 2], 2, "one step on")],
)
def test_times_off_the_grid_or_at_its_end_are_refused(times, end, message):
    with pytest.raises(ValueError, match=message):
        HawkesMLE(1.0, resolution=1).fit(np.array(times)[:, None], end_time=end)


def test_a_grid_without_ties_is_noticed_and_resolution_removes_its_false_edge():
    days = np.flatnonzero(np.random.default_rng(0).random(5000) < 0.1)[:, None]
    with pytest.warns(DataWarning, match="rounded to 1 unit.*resolution=1"):
        HawkesMLE(kernel=Gaussian(1, 0.2)).fit(days)
    assert not HawkesMLE(kernel=Gaussian(1, 0.2), resolution=1).fit(days).edges().significant.any()


@pytest.mark.filterwarnings("ignore:.*spectral radius")
def test_floored_times_get_one_true_message_and_then_a_warning_of_dependence():
    X = np.floor(simulate_hawkes(0.5, [[0.5, 0], [0.4, 0]], 2.0, end_time=3000, random_state=0))
    with pytest.warns(DataWarning, match="resolution=1"):
        HawkesMLE().fit(X)
    with pytest.warns(ModelWarning, match=r"0.* are overdispersed.*depend on each other"):
        HawkesMLE(resolution=1).fit(X)


def test_a_silence_is_given_on_the_users_clock():
    days = np.r_[np.arange(0, 30, 0.01), np.arange(49, 60, 0.01)]
    days = days + 0.005 * np.random.default_rng(0).random(len(days))
    X = pd.DataFrame({"time": pd.Timestamp("2001-11-03 06:00") + pd.to_timedelta(days, "D")})
    with pytest.warns(DataWarning, match=r"19(\.\d+)? days from 2001-12-03"):
        HawkesMLE(1.0 / 60).fit(X)


def test_seeded_cascades_are_noticed_and_the_advice_works():
    seed, model = np.zeros((1, 2)), HawkesMLE.from_params(0.0, [[0.7]], 1.0)
    parts = [np.vstack([seed, model.sample(30, k, X=seed)]) for k in range(400)]
    X = np.vstack([np.column_stack([part, np.full(len(part), k)]) for k, part in enumerate(parts)])
    with pytest.warns(DataWarning, match="400 of 400 sequences.*leave out start_time"):
        HawkesMLE(1.0, sequence_col=2).fit(X, start_time=0, end_time=30)
    fitted = HawkesMLE(1.0, sequence_col=2).fit(X, end_time=30)
    assert fitted.coef_.item() == pytest.approx(0.7, abs=0.06)


def test_a_continuation_has_the_forecasts_mean_and_the_tables_form():
    X = pd.DataFrame(simulated("short"), columns=["time", "node"]).assign(trial="t")
    model, now = HawkesMLE(1.0).fit(X), X.time.max()
    futures = [model.sample(now + 2, seed, X=X) for seed in range(300)]
    future = pd.concat(futures)
    assert future.time.between(now, now + 2).all()
    assert set(future.trial) == {"t"}
    assert len(future) / 300 == pytest.approx(model.forecast(2)["mean"].sum(), rel=0.1)


@pytest.mark.parametrize("name", ["patient_id", "ward"])
def test_an_unused_column_of_sequences_is_noticed(name):
    rows = simulate_hawkes(**SMALL | {"end_time": 50}, n_sequences=5, random_state=0)
    X = pd.DataFrame(rows, columns=["time", "node", name])
    with pytest.warns(DataWarning, match=f"'{name}'.*sequence_col"):
        HawkesMLE(1.0).fit(X)
    assert HawkesMLE(1.0).fit(X.assign(**{name: X.node * 2})).n_features_in_ == 3


def test_labels_given_as_y_are_noticed():
    X = simulated("short")
    with pytest.warns(DataWarning, match="y is ignored"):
        HawkesMLE(1.0).fit(X[:, :1], X[:, 1])
