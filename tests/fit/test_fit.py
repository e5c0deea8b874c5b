import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats
from sklearn.exceptions import ConvergenceWarning, NotFittedError

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators._fit.information import information
from tests import reference
from tests.reference import SCENARIOS, SMALL, exponential, simulated

quiet = pytest.mark.filterwarnings("ignore::UserWarning")


@quiet
@given(
    seed=st.integers(0, 10**6),
    decay=st.sampled_from([0.05, 1.0, 30.0]),
    digits=st.sampled_from([0, 1, 12]),
    start=st.sampled_from([0.0, 7.0]),
)
def test_likelihood_score_and_information_match_brute_force_with_ties(seed, decay, digits, start):
    rng = np.random.default_rng(seed)
    X = np.column_stack([rng.uniform(0, 30, 80).round(digits), rng.integers(3, size=80)])
    model = HawkesMLE(decay).fit(X, start_time=start, end_time=31)
    fitted, total = model._fitted, 0.0
    for target, theta in enumerate(reference.parameters(model)):
        features, integrals = reference.problem(X, 3, exponential(decay), target, start, 31)
        row, weighted = (
            fitted.design.row(fitted.recording, target),
            features / (features @ theta)[:, None],
        )
        assert_allclose(row.features, features, rtol=1e-10, atol=1e-90)
        assert_allclose(row.integrals, integrals, rtol=1e-10)
        assert_allclose(
            information(row, theta),
            weighted.T @ weighted,
            atol=1e-80,
        )
        score = weighted.sum(axis=0) - integrals
        assert (score < 1e-4).all()
        assert_allclose(score * theta, 0, atol=1e-4)
        total += reference.log_likelihood(theta, features, integrals)
    assert model.log_likelihood_ == pytest.approx(total)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["small", "medium"])
def test_the_optimum_is_ticks(name):
    hawkes = pytest.importorskip("tick.hawkes")
    X, scenario = simulated(name), SCENARIOS[name]
    n_nodes, end = len(scenario["coef"]), scenario["end_time"]
    peer = hawkes.ModelHawkesExpKernLogLik(scenario["decay"])
    peer.fit([X[X[:, 1] == node, 0] for node in range(n_nodes)], end)
    best = optimize.minimize(
        peer.loss,
        np.full(n_nodes + n_nodes**2, 0.1),
        jac=peer.grad,
        bounds=[(1e-9, None)] * n_nodes + [(0, None)] * n_nodes**2,
        options={"ftol": 1e-15, "gtol": 1e-10},
    )
    model = HawkesMLE(scenario["decay"]).fit(X, start_time=0, end_time=end)
    assert_allclose(np.r_[model.intercept_, model.coef_.ravel()], best.x, atol=1e-5)
    # tick's loss is per event, and relative to a unit-rate Poisson process.
    assert model.log_likelihood_ == pytest.approx(-best.fun * len(X) - n_nodes * end, abs=1e-6)


def test_a_known_baseline_is_kept_and_the_rest_matches_brute_force():
    X = simulated()
    model = HawkesMLE(1.0, baseline=SMALL["baseline"]).fit(X, start_time=0, end_time=1000)
    assert_array_equal(model.intercept_, SMALL["baseline"])
    for target, known in enumerate(SMALL["baseline"]):
        features, integrals = reference.problem(X, 3, exponential(1), target, 0, 1000)
        assert_allclose(
            model.coef_[target],
            reference.maximise(features[:, 1:], integrals[1:], known),
            atol=1e-6,
        )


def test_a_labelled_baseline_and_mask_are_matched_by_label():
    X, order = simulated("short"), [2, 0, 1]
    mask = pd.DataFrame(np.array(SMALL["coef"]) > 0)
    plain = HawkesMLE(1.0, baseline=SMALL["baseline"], mask=mask.to_numpy()).fit(X)
    baseline = pd.Series(SMALL["baseline"]).loc[order]
    assert_array_equal(
        HawkesMLE(1.0, baseline=baseline, mask=mask.loc[order, order]).fit(X).coef_, plain.coef_
    )
    with pytest.raises(ValueError, match="labels of baseline"):
        HawkesMLE(1.0, baseline=baseline.set_axis(list("abc"))).fit(X)


@pytest.mark.parametrize("decay", [1.0, "auto"])
@pytest.mark.parametrize(("shift", "unit"), [(1.5e9, 1.0), (-500.0, 1.0), (0.0, 1e6), (0.0, 1e-6)])
def test_results_do_not_depend_on_row_order_or_the_origin_and_unit_of_time(decay, shift, unit):
    X = simulated()
    moved = np.random.default_rng(0).permutation(X * [unit, 1] + [shift, 0])
    model = HawkesMLE(decay).fit(X)
    other = HawkesMLE(decay if decay == "auto" else decay / unit).fit(moved)
    tolerance = 1e-4 if shift > 1e9 else 1e-6  # Unix times keep only seven decimals
    assert other.decay_ * unit == pytest.approx(model.decay_, rel=10 * tolerance)
    assert_allclose(other.coef_, model.coef_, atol=tolerance)
    assert_allclose(other.intercept_ * unit, model.intercept_, atol=tolerance)
    for method in ("asymptotic", "concentration"):
        assert_allclose(
            other.confidence_intervals(method), model.confidence_intervals(method), atol=tolerance
        )


def test_by_default_the_first_event_is_history_and_the_last_ends_the_window():
    X = simulated("short")
    explicit = HawkesMLE(1.0).fit(X, start_time=X[0, 0] + 1e-12, end_time=X[-1, 0])
    assert HawkesMLE(1.0).fit(X).log_likelihood_ == pytest.approx(explicit.log_likelihood_)


@pytest.mark.parametrize("name", ["small", "medium", "weak"])
def test_auto_finds_the_peak_of_the_profile_likelihood(name):
    X, truth = simulated(name), SCENARIOS[name]["decay"]
    model = HawkesMLE().fit(X)
    assert model.decay_ == pytest.approx(truth, rel=0.3)
    others = [HawkesMLE(model.decay_ * f).fit(X).log_likelihood_ for f in (0.3, 0.97, 1.03, 3)]
    assert model.log_likelihood_ > max(others)
    assert_allclose(model.coef_, HawkesMLE(model.decay_).fit(X).coef_, atol=1e-6)


def test_poisson_log_likelihood_by_hand():
    model = HawkesMLE(1.0, baseline=0.3).fit([[1.0], [2.0], [3.0]], start_time=0, end_time=10)
    assert model.coef_ == 0
    assert model.log_likelihood_ == pytest.approx(-6.612, abs=5e-4)


def test_sequences_pool_their_likelihoods_and_do_not_excite_each_other():
    starts, ends = np.array([0.0, 5.0, 2.0, 0.0]), np.array([60.0, 70.0, 65.0, 60.0])
    X = simulate_hawkes(**SMALL | {"end_time": 60}, n_sequences=4, random_state=0)
    model = HawkesMLE(1.0, sequence_col=2).fit(X, start_time=starts, end_time=ends)
    for target, theta in enumerate(reference.parameters(model)):
        features, integrals = zip(
            *(
                reference.problem(X[X[:, 2] == s], 3, exponential(1), target, starts[s], ends[s])
                for s in range(4)
            ),
            strict=True,
        )
        assert_allclose(theta, reference.maximise(np.vstack(features), sum(integrals)), atol=1e-6)


def test_exposure_adds_over_sequences_and_empty_ones_count():
    X = pd.DataFrame({"time": [1.0, 4.0, 6.0, 9.0, 15.0], "node": 0, "trial": list("aabbb")})
    poisson = HawkesMLE(1.0, mask=[[False]])
    assert poisson.fit(X, start_time=[0, 5], end_time=[10, 20]).intercept_ == pytest.approx(5 / 25)
    poisson.fit(X, start_time={"a": 0, "b": 5, "c": 0}, end_time={"a": 10, "b": 20, "c": 25})
    assert poisson.intercept_ == pytest.approx(5 / 50)


def test_max_gap_treats_a_long_silence_as_unobserved():
    X = simulated()
    parts = X[X[:, 0] < 300], X[X[:, 0] > 700]
    holed = HawkesMLE(1.0, max_gap=50).fit(np.vstack(parts))
    trials = np.vstack(
        [np.column_stack([part, np.full(len(part), s)]) for s, part in enumerate(parts)]
    )
    separate = HawkesMLE(1.0, sequence_col=2).fit(trials)
    assert holed.log_likelihood_ == pytest.approx(separate.log_likelihood_)
    assert holed.score(np.vstack(parts)) == pytest.approx(separate.score(trials))
    assert_allclose(holed.confidence_intervals(), separate.confidence_intervals(), atol=1e-6)


@quiet
def test_a_silent_node_has_no_influence_and_an_unbounded_interval():
    X = np.vstack([simulated("short"), [[50.0, 4]]])
    model = HawkesMLE(1.0, nodes=range(5)).fit(X)
    assert_array_equal(model.coef_[:, 3], 0)
    assert_array_equal(model.coef_[3], 0)
    for method in ("asymptotic", "concentration"):
        bounds = model.confidence_intervals(method)
        assert_array_equal(bounds[:, 3], [[0, np.inf]] * 5)
        assert np.isfinite(bounds[:3, :3]).all()
    assert np.isfinite(bounds[3:, :3]).all()  # seeing no events bounds the effects on a node


def test_the_mask_fixes_edges_at_zero():
    X, mask = simulated(), np.array(SMALL["coef"]) > 0
    model = HawkesMLE(1.0, mask=mask).fit(X, start_time=0, end_time=1000)
    assert_array_equal(model.coef_[~mask], 0)
    for target, theta in enumerate(reference.parameters(model)):
        features, integrals = reference.problem(X, 3, exponential(1), target, 0, 1000)
        free = np.r_[True, mask[target]]
        assert_allclose(
            theta[free], reference.maximise(features[:, free], integrals[free]), atol=1e-6
        )


def test_the_l1_penalty_is_on_coefficients_only_and_stays_out_of_the_likelihood():
    X = simulated()
    model = HawkesMLE(1.0, l1_penalty=60).fit(X, start_time=0, end_time=1000)
    total = 0.0
    for target, theta in enumerate(reference.parameters(model)):
        features, integrals = reference.problem(X, 3, exponential(1), target, 0, 1000)
        assert_allclose(
            theta, reference.maximise(features, integrals + np.r_[0, [60] * 3]), atol=1e-6
        )
        total += reference.log_likelihood(theta, features, integrals)
    assert model.log_likelihood_ == pytest.approx(total)


def test_population_terms_match_brute_force():
    X = simulated()
    model = HawkesMLE(5.0, population_decay=[0.7]).fit(X, start_time=0, end_time=1000)
    assert (model.population_coef_ > 0).all()
    for target, theta in enumerate(
        np.hstack([reference.parameters(model), model.population_coef_])
    ):
        own = reference.problem(X, 3, exponential(5), target, 0, 1000)
        pooled = reference.problem(X, 3, exponential(0.7), target, 0, 1000)
        joined = [
            np.concatenate([a, b[..., 1:].sum(-1, keepdims=True)], -1)
            for a, b in zip(own, pooled, strict=True)
        ]
        assert_allclose(theta, reference.maximise(*joined), atol=1e-6)


@pytest.mark.parametrize(
    ("baseline", "bin_of"),
    [
        (PiecewiseBaseline(4), lambda t: (t - 1003) // 250),
        (PiecewiseBaseline([0, 1100, 1500, 5000]), lambda t: np.digitize(t, [1100, 1500])),
        (PiecewiseBaseline(3, period=30), lambda t: t % 30 // 10),
        (PiecewiseBaseline([0, 5, 24], period=24), lambda t: t % 24 > 5),
    ],
)
def test_a_piecewise_baseline_matches_brute_force(baseline, bin_of):
    X = simulated() + np.array([1003, 0])
    model = HawkesMLE(1.0, baseline=baseline).fit(X, start_time=1003, end_time=2003)
    exposure = np.bincount(bin_of(np.arange(1003.5, 2003)).astype(int))
    for target, theta in enumerate(reference.parameters(model)):
        features, integrals = reference.problem(X, 3, exponential(1), target, 1003, 2003)
        in_bin = np.eye(len(exposure))[bin_of(X[X[:, 1] == target, 0]).astype(int)]
        features = np.hstack([in_bin, features[:, 1:]])
        assert_allclose(
            theta, reference.maximise(features, np.r_[exposure, integrals[1:]]), atol=1e-6
        )
        assert_allclose(model.predict(X)[X[:, 1] == target, target], features @ theta)


def test_trials_share_a_stimulus_locked_baseline():
    rng = np.random.default_rng(0)
    times = np.r_[rng.uniform(-1, 2, 600), rng.uniform(0, 0.5, 900)]
    X = pd.DataFrame({"time": times, "node": 0, "trial": rng.integers(50, size=1500)})
    model = HawkesMLE(20.0, baseline=PiecewiseBaseline([0, 0.5]), mask=[[False]])
    counts = np.histogram(times, [-1, 0, 0.5, 2])[0]
    assert_allclose(model.fit(X, start_time=-1, end_time=2).intercept_[0], counts / [50, 25, 75])


def test_a_daily_period_starts_at_midnight_on_datetimes():
    hours = np.sort(np.random.default_rng(0).uniform(0, 24 * 20, 900))
    hours = hours[(hours % 24 > 12) | (np.arange(900) % 4 == 0)]
    start = pd.Timestamp("2021-03-01", tz="Asia/Tokyo")
    X = pd.DataFrame({"time": start + pd.to_timedelta(hours, unit="h"), "node": 0})
    model = HawkesMLE(
        1e-3, baseline=PiecewiseBaseline(2, period=pd.Timedelta(days=1)), mask=[[False]]
    )
    model.fit(X, start_time=start, end_time=start + pd.Timedelta(days=20))
    assert_allclose(model.intercept_[0] * 20 * 43200, np.bincount(hours % 24 > 12))


def test_running_out_of_iterations_warns():
    with pytest.warns(ConvergenceWarning, match="node.* 0, 1, 2 .*max_iter=1"):
        assert HawkesMLE(1.0, max_iter=1).fit(simulated()).n_iter_ == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"decay": -1}, '"auto", a positive number'),
        ({"decay": "Auto"}, '"auto", a positive number'),
        ({"decay": None}, '"auto", a positive number'),
        ({"decay": np.nan}, '"auto", a positive number'),
        ({"confidence_level": 95}, "between 0 and 1"),
        ({"polyhedron": "tailor"}, "'exact', 'taylor'"),
        ({"baseline": -1}, "baseline must be.*nonnegative"),
        ({"baseline": [1, 2]}, r"shape \(3,\)"),
        ({"baseline": 0}, "zero intensity"),
        ({"baseline": PiecewiseBaseline(0)}, "breaks must be"),
        ({"baseline": PiecewiseBaseline(2.5)}, "breaks must be"),
        ({"baseline": PiecewiseBaseline([5, 3])}, "increasing"),
        ({"baseline": PiecewiseBaseline([5, 30], period=24)}, "between 0 and 24"),
        ({"baseline": PiecewiseBaseline(2, period=-1)}, "period"),
        ({"baseline": PiecewiseBaseline(2, period=1e-9)}, "unit of the time column"),
        ({"mask": np.ones((2, 2), bool)}, r"shape \(3, 3\)"),
        ({"mask": np.full((3, 3), 0.5)}, "booleans"),
        ({"l1_penalty": -1}, "l1_penalty"),
        ({"population_decay": [2, 2]}, "distinct"),
        ({"population_decay": [0]}, "positive"),
        ({"population_decay": 1.0}, "kernel's own decay"),
        ({"max_gap": 0}, "max_gap"),
        ({"max_gap": 1e-9}, "No observed time"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 0}, "max_iter"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_a_bad_argument_is_named_and_leaves_no_half_fitted_model(arguments, message):
    X = simulated("short")
    model = HawkesMLE(1.0).set_params(**arguments)
    with pytest.raises(ValueError, match=message):
        model.fit(X, start_time=0)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_a_failed_refit_keeps_the_earlier_fit():
    X = simulated("short")
    model = HawkesMLE(1.0).fit(X)
    before = model.predict(X)
    with pytest.raises(ValueError, match="mask"):
        model.set_params(mask=[[True]]).fit(pd.DataFrame({"time": [1, 2, 3], "node": list("aba")}))
    assert_array_equal(model.predict(X), before)
    assert not hasattr(model, "feature_names_in_")


def test_asymptotic_intervals_follow_theorem_3_1():
    X = simulated()
    model = HawkesMLE(1.0).fit(X, start_time=0, end_time=1000)
    for simultaneous, n_entries in {"none": 1, "row": 3, "network": 9}.items():
        bounds = model.confidence_intervals("asymptotic", level=0.9, simultaneous=simultaneous)
        for target, theta in enumerate(reference.parameters(model)):
            features, _ = reference.problem(X, 3, exponential(1), target, 0, 1000)
            weighted = features / (features @ theta)[:, None]
            margin = (
                stats.norm.isf(0.05 / n_entries)
                * np.linalg.inv(weighted.T @ weighted).diagonal() ** 0.5
            )
            assert_allclose(
                bounds[target].T, np.maximum([theta - margin, theta + margin], 0)[:, 1:]
            )


@quiet
def test_sources_that_cannot_be_told_apart_get_infinite_asymptotic_bounds():
    X = simulated()
    twin = X[X[:, 1] == 0] + [0, 3]
    upper = HawkesMLE(1.0).fit(np.vstack([X, twin])).confidence_intervals("asymptotic")[..., 1]
    assert np.isinf(upper[:, [0, 3]]).all()
    assert np.isfinite(upper[:, [1, 2]]).all()
