"""`compare_edges`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from hawkes_estimators import HawkesMLE, compare_edges, read_events, simulate_hawkes
from hawkes_estimators.exceptions import DataWarning, ModelWarning
from hawkes_estimators.kernels import Exponential
from tests.reference import COUNT_NETWORK, dispersed_counts, fit_counts

METHODS = ["concentration", "asymptotic", "robust"]
each_method = pytest.mark.parametrize("method", METHODS)
BEFORE = np.array([[0.3, 0, 0], [0.4, 0, 0], [0, 0.3, 0]])
AFTER = np.array([[0.3, 0, 0], [0.1, 0, 0], [0.3, 0.3, 0]])


def events(coef, seed, end_time=2000, **options):
    return simulate_hawkes(0.5, coef, 5.0, end_time=end_time, random_state=seed, **options)


@pytest.fixture(scope="module")
def pair():
    return HawkesMLE(5.0).fit(events(BEFORE, 0)), HawkesMLE(5.0).fit(events(AFTER, 1, 3000))


@each_method
@pytest.mark.parametrize("correction", ["fwer", "fdr", "none"])
def test_the_table_shows_the_changes_and_is_the_same_backwards(pair, method, correction):
    table = compare_edges(*pair, method, correction=correction)
    assert list(table) == [*pair[0].edges(), "before", "after"]
    assert_allclose(table[["before", "after"]].T, [each.coef_.ravel() for each in pair])
    assert_allclose(table.coef, table.after - table.before)
    assert table.significant.tolist() == (AFTER != BEFORE).ravel().tolist()
    assert table.lower.le((AFTER - BEFORE).ravel()).all()
    assert table.upper.ge((AFTER - BEFORE).ravel()).all()
    back = compare_edges(*pair[::-1], method, correction=correction)
    assert_allclose(
        back[["lower", "upper", "p_value"]] * [-1, -1, 1], table[["upper", "lower", "p_value"]]
    )
    if correction != "fdr":
        part = compare_edges(*pair, method, correction=correction, targets=[2])
        pd.testing.assert_frame_equal(part, table[6:].reset_index(drop=True))


def test_an_asymptotic_difference_is_the_textbook_one(pair):
    errors = [
        np.diff(m.confidence_intervals("asymptotic", simultaneous="none"))[1, 0, 0] for m in pair
    ]
    error = np.hypot(*errors) / 2 / stats.norm.isf(0.025)
    row = compare_edges(*pair, "asymptotic").iloc[3]
    assert row.upper - row.coef == pytest.approx(stats.norm.isf(0.025 / 9) * error)
    assert row.p_value == pytest.approx(18 * stats.norm.cdf(row.coef / error))


@each_method
def test_a_p_value_is_the_level_at_which_the_bound_reaches_zero(pair, method):
    p_value = compare_edges(*pair, method).p_value[3]
    level = 1 - max(p_value, 1e-12)
    upper = compare_edges(*pair, method, level=level).upper[3]
    assert upper <= 1e-5
    assert p_value < 1e-12 or upper > -0.02


def test_concentration_bounds_hold_the_joint_set_and_beat_subtraction(pair):
    """One linear program over both models, with their own bets and the two products."""
    row, sets = compare_edges(*pair).iloc[3], []
    for model in pair:
        assert model.confidence_polyhedron_[1].names[1] == "coef[0]"
        sets.append(model._fitted.built[1])
    first, second = sets
    A = np.block([[first.A, np.zeros((len(first.A), 4))], [np.zeros((len(second.A), 4)), second.A]])
    b = np.concatenate([each.thresholds(0.05 * 0.2 / 3) - each.log_wealth for each in sets])
    for i, j in (1, 5), (5, 1):
        A = np.vstack([A, np.r_[first.A[i], second.A[j]]])
        b = np.r_[b, -np.log(0.05 * 0.6 / 18) - first.log_wealth[i] - second.log_wealth[j]]
    change = np.eye(8)[5] - np.eye(8)[1]
    lower, upper = (sign * optimize.linprog(sign * change, A, b).fun for sign in (1, -1))
    assert lower - 0.02 < row.lower <= lower + 1e-9
    assert upper - 1e-9 <= row.upper < upper + 0.02
    apart = [m.confidence_intervals(level=0.975, simultaneous="network")[1, 0] for m in pair]
    assert row.upper - row.lower < 0.85 * np.diff(apart).sum()


@pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")
@each_method
def test_no_change_is_seldom_shown(method):
    fits = [HawkesMLE(5.0).fit(events(BEFORE, seed, 100 + 400 * (seed % 2))) for seed in range(80)]
    shown = [compare_edges(*fits[k : k + 2], method).significant.any() for k in range(0, 80, 2)]
    assert sum(shown) <= 2


@pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")
@each_method
@pytest.mark.parametrize(
    ("options", "ask", "share"),
    [
        ({}, {}, 1.0),
        ({}, {"lags": (0, 0.2)}, 1 - np.exp(-1)),
        ({"decay": "per-node"}, {}, 1.0),
        ({"decay": 5.0, "positive": False}, {}, 1.0),
        ({"kernel": [Exponential(5.0), Exponential(0.5)]}, {"component": 0}, 1.0),
    ],
)
def test_other_models_are_compared_too(method, options, ask, share):
    fits = [
        HawkesMLE(**options).fit(events(coef, seed)) for seed, coef in enumerate([BEFORE, AFTER])
    ]
    table, truth = compare_edges(*fits, method, **ask), share * (AFTER - BEFORE).ravel()
    assert ((table.lower <= truth) & (truth <= table.upper)).all()
    assert table.significant[6]


@each_method
def test_noisy_counts_are_compared_too(method):
    baseline, coef = COUNT_NETWORK
    changed = np.add(coef, [[0, 0, 0], [0, 0, 0], [0.5, 0, 0]])
    fits = [
        fit_counts(dispersed_counts(k, baseline, c, 0.3, 1000))
        for k, c in enumerate([coef, changed])
    ]
    assert np.flatnonzero(compare_edges(*fits, method).significant).tolist() == [6]


@each_method
def test_nodes_are_matched_by_label_and_masks_fix_an_edge_at_zero(method):
    def frame(X):
        return pd.DataFrame({"time": X[:, 0], "node": np.array(list("abc"))[X[:, 1].astype(int)]})

    before = HawkesMLE(5.0, mask=BEFORE > 0).fit(frame(events(BEFORE, 0)))
    mask, tables = pd.DataFrame(AFTER > 0, list("abc"), list("abc")), []
    for nodes in "abc", "cab":
        after = HawkesMLE(5.0, mask=mask, nodes=list(nodes)).fit(frame(events(AFTER, 1)))
        tables.append(compare_edges(before, after, method))
    pd.testing.assert_frame_equal(*tables, atol=1e-4)
    assert np.flatnonzero(tables[0].significant).tolist() == [3, 6]
    assert tables[0].loc[1, ["lower", "upper", "p_value"]].tolist() == [0, 0, 1]


def test_a_node_in_one_model_is_left_out_until_both_name_it(pair):
    X = events(AFTER, 1)
    with pytest.warns(DataWarning, match=r"\(2 only before\).*nodes="):
        table = compare_edges(pair[0], HawkesMLE(5.0).fit(X[X[:, 1] < 2]))
    assert table.significant.tolist() == [False, False, True, False]
    named = HawkesMLE(5.0, nodes=[0, 1, 2]).fit(X[X[:, 1] < 2])
    assert np.flatnonzero(compare_edges(pair[0], named).significant).tolist() == [3, 7]


def test_shared_events_are_warned_of_but_shared_history_is_not():
    X = events(BEFORE, 0) + np.array([1e6, 0])
    early = HawkesMLE(5.0).fit(X[X[:, 0] < 1e6 + 1000])
    with pytest.warns(DataWarning, match="same events"):
        compare_edges(early, HawkesMLE(5.0).fit(X[X[:, 0] > 1e6 + 500]))
    assert not compare_edges(early, HawkesMLE(5.0).fit(X, start_time=1e6 + 1000)).significant.any()


def test_a_pooled_term_on_one_side_is_warned_of(pair):
    with pytest.warns(ModelWarning, match="Only one of the models has population_decay"):
        compare_edges(pair[0], HawkesMLE(5.0, population_decay=1.0).fit(events(BEFORE, 1)))


def test_changes_between_unlike_sequences_are_sent_to_robust():
    rng, fits = np.random.default_rng(1), []
    for _ in range(2):
        parts = [events([[0, 0], [rng.uniform(0, 3), 0]], rng, 1000) for _ in range(10)]
        X = np.vstack([np.c_[part, np.full(len(part), k)] for k, part in enumerate(parts)])
        fits.append(HawkesMLE(5.0, sequence_col=2).fit(X, start_time=0, end_time=1000))
    with pytest.warns(ModelWarning, match='may be false.*method="robust"'):
        assert compare_edges(*fits, "asymptotic").significant.any()
    assert not compare_edges(*fits, "robust").significant.any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_random_halves_of_the_devices_differ_only_to_the_model(data_folder):
    alarms, shown = read_events(data_folder / "alarms" / "events.csv"), []
    for seed in range(5):
        half = alarms.device.isin(
            np.random.default_rng(seed).permutation(alarms.device.unique())[:27]
        )
        fits = [HawkesMLE(0.02, sequence_col="device").fit(alarms[h]) for h in (half, ~half)]
        shown.append([compare_edges(*fits, method).significant.any() for method in METHODS[1:]])
    assert shown == [[True, False]] * 5


def test_what_cannot_be_compared_is_refused(pair):
    others = HawkesMLE(5.0).fit(events(AFTER, 1) + np.array([0, 10]))
    for arguments, options, error, message in [
        ((pair[0], pair[1].edges()), {}, TypeError, "after must be a fitted HawkesMLE"),
        ((HawkesMLE(), pair[1]), {}, ValueError, "not fitted"),
        ((HawkesMLE.from_params(1.0, BEFORE, 5.0), pair[1]), {}, ValueError, "seen no events"),
        ((pair[0], others), {}, ValueError, "no node in common"),
        (pair, {"method": "exact"}, ValueError, "method must be"),
        (pair, {"correction": "holm"}, ValueError, "correction must be"),
        (pair, {"level": 95}, ValueError, "level must be"),
        (pair, {"targets": [7]}, ValueError, "targets must"),
    ]:
        with pytest.raises(error, match=message):
            compare_edges(*arguments, **options)
