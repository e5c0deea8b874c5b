"""Robust intervals, against a jackknife that refits and against known long-run fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.exceptions import ModelWarning
from hawkes_estimators.kernels import Exponential, Gamma
from tests.reference import repeated, simulated

QUIET = pytest.mark.filterwarnings("ignore::UserWarning")
N_SEQUENCES = 16


def unequal_sequences(length, **options):
    """Each has its own edges, so that the model's errors are far too small."""
    rng, parts = np.random.default_rng(0), []
    for k in range(N_SEQUENCES):
        coef = np.array([[0.3, 0.2], [0.4, 0.2]]) * rng.uniform(0.2, 1.5, (2, 2))
        coef[0, 1] *= 1 if options.get("positive", True) else -3
        X = simulate_hawkes(1.0, coef, end_time=length, random_state=k, **options)
        parts.append(np.insert(X, 2, k, axis=1))
    return np.vstack(parts)


@QUIET
@pytest.mark.parametrize(
    ("truth", "options", "ask"),
    [
        ({"decay": 4.0}, {"decay": 4.0}, {}),
        ({"kernel": Gamma(2, 8)}, {}, {}),
        ({"kernel": Gamma(2, 8)}, {}, {"lags": (0.0, 0.3)}),
        ({"kernel": Gamma(2, 8)}, {"decay": "per-node"}, {}),
        ({"decay": 4.0}, {"kernel": [Exponential(8.0), Exponential(2.0)]}, {}),
        ({"decay": 4.0}, {"decay": 4.0, "baseline": PiecewiseBaseline(3)}, {}),
        ({"decay": 4.0, "positive": False}, {"decay": 4.0, "positive": False}, {}),
        ({"decay": 4.0, "positive": False}, {"kernel": Gamma(1.5, 6), "positive": False}, {}),
        (
            {"decay": 1.0, "resolution": 0.5, "dispersion": 0.2},
            {"decay": 1.0, "resolution": 0.5, "dispersion": "auto"},
            {},
        ),
    ],
)
def test_errors_are_those_of_leaving_each_sequence_out(truth, options, ask):
    length = 150 if "kernel" in options and "positive" in options else 600
    X = unequal_sequences(length, **truth)

    def effects(X):
        model = HawkesMLE(sequence_col=2, **options).fit(X, start_time=0, end_time=length)
        share = 1 - np.exp(-model.decay_ * ask["lags"][1]) if ask else 1.0
        return model, (model.coef_ * share)[1]

    model, estimate = effects(X)
    moves = [effects(X[X[:, 2] != k])[1] - estimate for k in range(N_SEQUENCES)]
    upper = [
        model.confidence_intervals(method, simultaneous="none", **ask)[1, :, 1]
        for method in ("robust", "asymptotic")
    ]
    expected = stats.t.ppf(0.975, N_SEQUENCES - 1) * np.linalg.norm(moves, axis=0)
    assert_allclose(upper[0] - estimate, np.maximum(expected, upper[1] - estimate), rtol=0.12)
    assert ((upper[0] - estimate) / (upper[1] - estimate)).max() > 1.3


@QUIET
def test_an_inhibition_that_one_event_holds_back_has_the_jackknifes_error():
    X = unequal_sequences(600, decay=4.0, positive=False)
    fits = [
        HawkesMLE(4.0, sequence_col=2, positive=False).fit(
            X[X[:, 2] != k], start_time=0, end_time=600
        )
        for k in range(-1, N_SEQUENCES)
    ]
    errors = np.linalg.norm([each.coef_[0, 1] - fits[0].coef_[0, 1] for each in fits])
    width = np.diff(fits[0].confidence_intervals("robust", simultaneous="none"))[0, 1, 0]
    assert width / 2 == pytest.approx(stats.t.ppf(0.975, N_SEQUENCES - 1) * errors, rel=0.3)


@QUIET
def test_blocks_of_time_allow_for_repeats():
    """A Poisson stream with each event four times over has four times the model's variance."""
    held = []
    for seed in range(150):
        times = np.repeat(np.random.default_rng(seed).uniform(0, 500, 2000), 4)
        X = np.c_[times, 0 * times][times < 250]
        model = HawkesMLE(5.0, mask=[[False]]).fit(X, start_time=0, end_time=250)
        rows = [model.summary(method).iloc[0] for method in ("robust", "asymptotic")]
        held.append([row.lower < 16 < row.upper for row in rows])
    robust, asymptotic = np.mean(held, axis=0)
    assert robust >= 0.95 > 0.9 > asymptotic


@QUIET
@pytest.mark.parametrize("factor", [1e-4, 1 + 1e-9, 1e5])
def test_the_unit_of_time_changes_nothing(factor):
    X = repeated(simulated(), 0)
    found = [HawkesMLE(1 / k).fit(X * [k, 1]).confidence_intervals("robust") for k in (1.0, factor)]
    assert_allclose(*found, atol=1e-6)


def test_a_right_model_pays_little_and_is_never_narrower():
    model = HawkesMLE(1.0).fit(simulated())
    ratios = np.diff(model.confidence_intervals("robust")) / np.diff(
        model.confidence_intervals("asymptotic")
    )
    assert 1 <= ratios.min() <= np.median(ratios) < 1.4
    whole, part = model.edges("robust"), model.edges("robust", targets=[1])
    assert_allclose(part[["lower", "upper", "p_value"]], whole[["lower", "upper", "p_value"]][3:6])
    assert (whole.significant == (whole.lower > 0)).all()


def test_a_source_that_nothing_follows_has_a_small_bound():
    X = simulate_hawkes(0.2, np.zeros((2, 2)), 1.0, end_time=2000, random_state=0)
    last = np.maximum.accumulate(np.where(X[:, 1] == 0, X[:, 0], -np.inf))
    model = HawkesMLE(50.0).fit(X[(X[:, 1] == 0) | (X[:, 0] > last + 0.3)])
    assert model.confidence_intervals("robust")[1, 0, 1] < 0.03


@QUIET
def test_shapes_are_widened_as_the_jackknife_says():
    X = unequal_sequences(300, decay=4.0)
    X[X[:, 2] % 2 == 0, 0] *= 3
    X = X[X[:, 0] < 300]
    fits = [
        HawkesMLE(sequence_col=2).fit(X[X[:, 2] != k], start_time=0, end_time=300)
        for k in range(-1, N_SEQUENCES)
    ]
    error = np.linalg.norm([np.log(each.decay_ / fits[0].decay_) for each in fits])
    rows = [fits[0].summary(m, shapes=True).iloc[-1] for m in ("robust", "asymptotic")]
    robust, plain = (np.log(row.upper / row.lower) / 2 for row in rows)
    assert robust == pytest.approx(stats.t.ppf(0.975, 11) * error, rel=0.25)
    assert robust > 1.5 * plain


def test_too_few_clusters_are_warned_of_or_refused():
    X = simulate_hawkes(1.0, 0.3, 5.0, end_time=100, n_sequences=10, random_state=0)
    window = {"start_time": 0, "end_time": 100}
    HawkesMLE(5.0, sequence_col=2).fit(X, **window).edges("robust")
    with pytest.warns(ModelWarning, match="3 sequences are too few clusters"):
        HawkesMLE(5.0, sequence_col=2).fit(X[X[:, 2] < 3], **window).edges("robust")
    one = X[X[:, 2] == 0, :2]
    with pytest.warns(ModelWarning, match="room for 6 blocks"):
        HawkesMLE(0.5).fit(one, **window).confidence_intervals("robust")
    HawkesMLE(5.0).fit(one, **window).confidence_intervals("robust")
    ends = dict.fromkeys(range(10), 100)
    model = HawkesMLE(5.0, sequence_col=2).fit(X[:5], start_time=0, end_time=ends)
    with pytest.raises(ValueError, match="too few: all events lie in one sequence"):
        model.edges("robust")


def test_one_long_sequence_among_short_ones_is_cut_into_blocks():
    X = simulate_hawkes(1.0, 0.3, 5.0, end_time=2000, n_sequences=12, random_state=0)
    ends = [2000] + [10] * 11
    X = X[X[:, 0] < np.take(ends, X[:, 2].astype(int))]
    model = HawkesMLE(5.0, sequence_col=2).fit(X, start_time=0, end_time=ends)
    with pytest.warns(ModelWarning, match="of similar length"):
        lower, upper = model.confidence_intervals("robust")[0, 0]
    assert 0.2 < lower < 0.3 < upper < 0.4


def test_a_source_in_one_sequence_has_no_bound():
    X = simulate_hawkes(1.0, [[0, 0], [0.4, 0]], 5.0, end_time=100, n_sequences=12, random_state=0)
    model = HawkesMLE(5.0, sequence_col=2).fit(X[(X[:, 1] == 1) | (X[:, 2] == 0)])
    with pytest.warns(ModelWarning, match=r"very wide or infinite: source\(s\) 0 are"):
        edges = model.edges("robust")
    assert edges.loc[2, ["lower", "upper", "p_value"]].tolist() == [0, np.inf, 1]
    assert np.isfinite(edges.upper[3])
