"""What a user sees of a network that is large enough to share its bets."""

import pickle
from functools import cache
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from examples.studies.uneven import message_network
from hawkes_estimators import HawkesMLE, PiecewiseBaseline, compare_edges, simulate_hawkes
from hawkes_estimators._inference import large_networks, rows
from hawkes_estimators._shared_bets import ledger
from hawkes_estimators.exceptions import ModelWarning
from tests.model.test_persistence import modules_named_by
from tests.parallel.test_parallel import cluster  # noqa: F401  (a fixture)
from tests.reference import simulated

pytestmark = pytest.mark.filterwarnings("ignore:The network has spectral radius")

D, END = 200, 300.0
COEF = (np.random.default_rng(0).random((D, D)) < 1.5 / D) * 0.3
RATES = 10 ** np.random.default_rng(1).uniform(-1.5, 0.2, D)
TRUTH = np.column_stack([RATES, COEF])
FIXTURE = Path(__file__).parents[1] / "fixtures" / "shared_bets3.pickle"


@cache
def events(seed=0):
    return simulate_hawkes(RATES, COEF, 10.0, end_time=END, random_state=seed)


def fit(X=None, decay=10.0, end=END, **arguments):
    X = events() if X is None else X
    return HawkesMLE(decay, nodes=range(D), **arguments).fit(X, start_time=0, end_time=end)


@pytest.fixture(scope="module")
def model():
    return fit()


def holds(bounds, truth):
    return ((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])).all(axis=-1)


def test_the_size_of_the_network_chooses_the_method(model, monkeypatch):
    monkeypatch.setattr(rows, "exact_constraints", None)
    assert np.isfinite(model.confidence_intervals(targets=[0])).any()
    X = events()[events()[:, 1] < D - 1]
    with pytest.raises(TypeError, match="not callable"):
        HawkesMLE(10.0).fit(X).confidence_intervals(targets=[0])


def test_intervals_hold_and_are_as_good_as_each_targets_own(model, monkeypatch):
    bounds = model.summary()[["lower", "upper"]].to_numpy().reshape(D, D + 1, 2)
    assert holds(bounds, TRUTH).mean() >= 0.95
    table = model.edges()
    assert not table.significant[COEF.ravel() == 0].any()
    assert_array_equal(table.significant, table.lower > 0)
    assert set(model.diagnose().confidence_set) == {"fits"}

    monkeypatch.setattr(ledger, "LARGE_NETWORK", D + 1)
    alone, shared = fit().edges(targets=range(12)), table[: 12 * D]
    ratios = (shared.upper - shared.lower) / (alone.upper - alone.lower)
    assert alone.significant.sum() > 5
    assert shared.significant[alone.significant].mean() >= 0.9
    assert ratios[alone.significant].median() <= 1.1
    assert ratios[~alone.significant].median() <= 1.2


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_results_depend_neither_on_jobs_nor_on_targets(model, backend, monkeypatch):
    expected = model.confidence_intervals()
    assert_array_equal(fit().confidence_intervals(targets=[150, 3]), expected[[150, 3]])
    monkeypatch.setattr(ledger, "_TASK_BYTES", 1e6)
    with joblib.parallel_config(backend=backend):
        assert_array_equal(fit(n_jobs=2).confidence_intervals(), expected)


def count_shared_work():
    """In a worker: from now on, log each forecast and each lane that is played."""
    from hawkes_estimators._shared_bets import lanes, ledger

    log = ledger.log = []
    forecast, lane_parts = ledger.forecast, lanes.lane_parts
    ledger.forecast = lambda *a: log.append(-1) or forecast(*a)
    lanes.lane_parts = lambda numbers, n: log.extend(numbers.tolist()) or lane_parts(numbers, n)


def test_a_cluster_does_the_shared_work_once(model, cluster):  # noqa: F811
    cluster.run(count_shared_work)
    with joblib.parallel_config(backend="dask"):
        assert_array_equal(fit().confidence_intervals(), model.confidence_intervals())
    logs = list(cluster.run(lambda: ledger.log).values())
    done = np.concatenate(logs)
    assert min(map(len, logs)) > D / 2
    assert -1 in done
    assert len(np.unique(done)) == len(done) > 2 * D


def test_a_second_call_reuses_the_bets_if_they_fit_the_budget(monkeypatch):
    calls, forecast = [], ledger.forecast
    monkeypatch.setattr(ledger, "forecast", lambda *a: calls.append(0) or forecast(*a))
    model = fit()
    with monkeypatch.context() as patch:
        patch.setattr(large_networks, "MEMORY_BYTES", 1000)
        first = model.confidence_intervals(targets=[1])
    model.edges(targets=[1], level=0.9)
    assert_array_equal(model.confidence_intervals(targets=[1]), first)
    assert len(calls) == 2


@pytest.mark.parametrize("known", [False, True])
def test_a_polyhedron_holds_the_truth_and_lies_within_the_intervals(known):
    mask = (COEF > 0) | (np.arange(D) % 3 == 0) if known else None
    model = fit(baseline=RATES if known else None, mask=mask)
    nodes = np.argsort(-COEF.sum(axis=1))[[0, 50]]
    table = model.summary(targets=nodes)
    for node, bounds in zip(
        nodes, table[["lower", "upper"]].to_numpy().reshape(2, -1, 2), strict=True
    ):
        polyhedron = model.confidence_polyhedron_[node]
        assert polyhedron.contains(TRUTH[node, int(known) :])
        assert polyhedron.contains(np.r_[model.intercept_[node], model.coef_[node]][int(known) :])
        ranges, bounds = polyhedron.bounds(), bounds[int(known) :]
        assert (np.diff(np.abs(ranges)) >= 0).all()
        assert ((ranges - bounds) * [1, -1] >= -1e-9).all()
        assert np.median((np.diff(ranges) / np.diff(bounds).clip(1e-9))[bounds[:, 1] > 0]) > 0.9


def test_a_p_value_is_the_level_at_which_the_bound_reaches_0(model):
    table = model.edges(correction="none")
    some = table[table.p_value.between(1e-8, 0.01)][:10]
    assert len(some) == 10
    for _, source, target, p_value in some[["source", "target", "p_value"]].itertuples():
        bounds = model.confidence_intervals(
            level=1 - 1.5 * p_value, simultaneous="none", targets=[target]
        )
        assert bounds[0, source, 0] > 0
    fdr = model.edges(correction="fdr").significant
    assert fdr.sum() > model.edges().significant.sum()
    assert (COEF.ravel()[fdr] == 0).mean() <= 0.05


def test_effects_at_chosen_lags_are_a_share_of_the_whole(model):
    whole, early = (model.confidence_intervals(targets=[4], lags=x) for x in (None, (0, 0.1)))
    assert_allclose(early, whole * -np.expm1(-1.0))


@pytest.mark.filterwarnings("ignore:.*changes may be false")  # robust errors need far more events
def test_a_changed_edge_is_found_and_no_other(model):
    source, coef = RATES.argmax(), COEF.copy()
    target = np.argmin(np.where(COEF.any(axis=0), np.inf, RATES + COEF.sum(axis=1)))
    coef[target, source] = 0.6
    after = fit(simulate_hawkes(RATES, coef, 10.0, end_time=END, random_state=1))
    table, change = compare_edges(model, after), (coef - COEF).ravel()
    assert table[table.significant][["source", "target"]].values.tolist() == [[source, target]]
    assert ((table.lower <= change) & (change <= table.upper)).all()


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_neither_the_unit_of_time_nor_the_order_of_the_labels_matters(model, unit):
    X = events() * [unit, -1] + [0, D - 1]
    other = fit(X, 10 / unit, END * unit).confidence_intervals(targets=[D - 1, D - 8])
    assert_allclose(
        other[:, ::-1], model.confidence_intervals(targets=[0, 7]), rtol=1e-4, atol=1e-6
    )


def test_sources_with_an_event_or_two_drown_no_edge():
    busy = np.arange(D) < 6
    coef = np.pad(0.35 * np.roll(np.eye(6), 1, axis=1), (0, D - 6))
    X = simulate_hawkes(np.where(busy, 4, 0.001), coef, 10.0, end_time=1500, random_state=0)
    with_rare, without = (fit(x, end=1500).edges(targets=range(6)) for x in (X, X[X[:, 1] < 6]))
    assert_array_equal(with_rare.significant, coef[:6].ravel() > 0)
    widths = [(each.upper - each.lower)[each.significant].median() for each in (with_rare, without)]
    assert widths[0] < 1.6 * widths[1]


def test_bursts_among_rare_sources_are_shown_by_the_likelihood():
    truth = message_network(np.random.default_rng(0), 600)
    X = simulate_hawkes(**truth, random_state=0)
    busiest = np.argsort(-np.bincount(X[:, 1].astype(int)))[:20]
    table = HawkesMLE(10.0, nodes=range(600)).fit(X).edges(targets=busiest)
    coef = truth["coef"][busiest].ravel()
    assert ((table.lower <= coef) & (coef <= table.upper)).all()
    assert table.significant[table.source == table.target].mean() >= 0.8


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "arguments",
    [
        {"observed": [[0, 100], [130, END]]},
        {"observed": {3: [[0, 200]], 4: [[END + 1, END + 2]]}, "mask": np.eye(D, k=-1) + COEF > 0},
        {"l1_penalty": 50},
        {"baseline": PiecewiseBaseline(30)},
        {"mask": np.zeros((D, D), bool), "baseline": RATES},
        {"decay": np.tile(np.linspace(9.9, 10.1, D), (D, 1)).T},
    ],
    ids=["holes", "by node", "penalty", "bins", "nothing free", "decay by target"],
)
def test_other_options_hold_the_truth_too(arguments):
    X, observed = events(), arguments.get("observed", {})
    by_node = observed if isinstance(observed, dict) else dict.fromkeys(range(D), observed)
    for node, intervals in by_node.items():
        X = X[(X[:, 1] != node) | (np.searchsorted(np.ravel(intervals), X[:, 0]) % 2 == 1)]
    bounds = fit(X, **arguments).confidence_intervals(targets=range(6))
    assert holds(bounds, COEF[:6] * arguments.get("mask", np.ones((D, D)))[:6]).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("rows", [slice(3), slice(-3, None), slice(0, None, 300)])
def test_hardly_any_events_give_wide_bounds_and_no_edge(rows):
    X = events()[rows]
    table = fit(X).edges()
    assert (table.lower == 0).all()
    assert_array_equal(np.isfinite(table.upper), np.isin(table.source, X[:, 1]))


def test_a_refractory_node_is_named_and_only_its_own_effect_goes_negative():
    regular = np.cumsum(0.15 + np.random.default_rng(0).exponential(0.1, 1100))
    X = np.vstack([events()[events()[:, 1] != 5], np.column_stack([regular, np.full(1100, 5)])])
    with pytest.warns(UserWarning):
        model = fit(X[X[:, 0] < 260], end=260.0)
        model.edges(targets=[5])
    with pytest.warns(ModelWarning, match=r"No nonnegative parameters fit node\(s\) 5"):
        (bounds,) = model.confidence_intervals(targets=[5])
        box = model.confidence_polyhedron_[5].bounds()[1:]
    assert np.flatnonzero(bounds[:, 0] < 0).tolist() == [5]
    assert bounds[5, 0] < bounds[5, 1] < 0
    assert_allclose(box, bounds, atol=1e-9)


def test_a_known_baseline_that_is_far_too_high_is_rejected():
    with pytest.warns(UserWarning):
        model = fit(baseline=RATES + 5 * (np.arange(D) == 2))
        bounds = model.confidence_intervals(targets=[1, 2])
    assert np.isnan(bounds).all(axis=(1, 2)).tolist() == [False, True]
    with pytest.warns(ModelWarning, match="reject the model"):
        assert np.isnan(model.confidence_polyhedron_[2].bounds()).all()
    with pytest.warns(ModelWarning, match="widened"):
        assert not np.isnan(model.confidence_intervals(targets=[2], misfit="widen")).any()


def stored_example():
    model = HawkesMLE(1.0).fit(simulated("short"))
    return model, model.confidence_polyhedron_[0].b, model.confidence_intervals()[0]


@pytest.mark.usefixtures("every_network_is_large")
def test_a_stored_polyhedron_opens_whole():
    fresh = stored_example()
    assert modules_named_by(fresh[0]) <= {"HawkesMLE", "Exponential", "numpy", "builtins"}
    for model, b, bounds in map(pickle.loads, (pickle.dumps(fresh), FIXTURE.read_bytes())):
        assert_allclose(model.confidence_polyhedron_[0].b, b, rtol=1e-9)
        assert_allclose(model.confidence_intervals()[0], bounds, rtol=1e-9)
        assert not any(node == 0 for _, node in model._fitted.accounts)
