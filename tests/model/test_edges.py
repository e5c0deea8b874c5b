import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from examples.studies import error_rates
from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.kernels import Gamma
from tests.reference import SMALL, simulated

each_method = pytest.mark.parametrize("method", ["concentration", "asymptotic"])


@pytest.fixture(scope="module")
def marginal():
    """So little data that many edges are near the threshold."""
    return HawkesMLE(5.0).fit(simulated("medium", end_time=200))


@each_method
@pytest.mark.parametrize(("correction", "scope"), [("fwer", "network"), ("none", "none")])
@pytest.mark.parametrize("level", [0.5, 0.95])
def test_decisions_p_values_and_intervals_agree(marginal, method, correction, scope, level):
    edges = marginal.edges(method, level=level, correction=correction)
    assert 0 < edges.significant.sum() < 50
    assert edges.p_value.between(0, 1).all()
    assert_array_equal(edges.significant, edges.lower > 0)
    assert_array_equal(edges.significant, edges.p_value <= 1 - level)
    bounds = marginal.confidence_intervals(method, level=level, simultaneous=scope)
    assert_array_equal(edges[["lower", "upper"]], bounds.reshape(-1, 2))


def test_a_p_value_is_near_the_level_at_which_the_set_leaves_zero(marginal):
    p_values = marginal.edges().p_value.to_numpy().reshape(10, 10)
    chosen = np.argwhere((p_values > 1e-4) & (p_values < 0.9))
    assert (p_values[tuple(chosen.T)] > 0.05).any()
    for target, source in chosen:
        # The most by which every bet's threshold can rise, with that coefficient still not 0.
        polyhedron = marginal.confidence_polyhedron_[target]
        is_bet = np.count_nonzero(polyhedron.A, axis=1) > 1
        limits = [(0, 0) if j == source + 1 else (None, None) for j in range(12)]
        rise = optimize.linprog(
            np.eye(12)[-1],
            np.column_stack([polyhedron.A, -1.0 * is_bet]),
            polyhedron.b,
            bounds=limits,
        ).fun
        exact = 10 * 0.05 * np.exp(-rise)
        assert exact * (1 - 1e-6) <= p_values[target, source] <= 1.5 * exact


@each_method
def test_fdr_is_a_step_up_on_the_single_p_values(marginal, method):
    raw = np.sort(marginal.edges(method, correction="none").p_value)
    factor = 1 if method == "concentration" else (1 / np.arange(1, 101)).sum()
    n_found = np.flatnonzero(raw <= 0.05 * np.arange(1, 101) / 100 / factor).max() + 1
    assert marginal.edges(method, correction="fdr").significant.sum() == n_found


def test_the_table_carries_labels_into_networkx():
    X = pd.DataFrame(
        {"time": simulated()[:, 0], "node": np.array(list("cab"))[simulated()[:, 1].astype(int)]}
    )
    model = HawkesMLE(1.0, nodes=list("cab")).fit(X)
    edges = model.edges()
    assert list(edges) == ["source", "target", "coef", "lower", "upper", "p_value", "significant"]
    graph = nx.from_pandas_edgelist(edges, edge_attr=True, create_using=nx.DiGraph)
    assert graph.edges["a", "b"]["coef"] == model.coef_[2, 1]
    assert graph.edges["a", "b"]["significant"]
    assert not graph.edges["b", "a"]["significant"]
    with pytest.raises(ValueError, match="'fwer', 'fdr', 'none'"):
        model.edges(correction="bonferroni")


def test_a_mask_lowers_the_multiplicity():
    model = HawkesMLE(1.0, mask=np.array(SMALL["coef"]) > 0).fit(simulated("short"))
    alone, jointly = (model.edges("asymptotic", correction=c).p_value for c in ("none", "fwer"))
    assert_allclose(jointly, np.minimum(5 * alone, 1))


@each_method
def test_the_summary_adds_the_other_parameters(method):
    model = HawkesMLE(1.0, baseline=PiecewiseBaseline(2), population_decay=0.1).fit(simulated())
    table = model.summary(method).query("target == 1")
    assert table.term.tolist() == [
        "baseline_0",
        "baseline_1",
        "coef",
        "coef",
        "coef",
        "population_0.1",
    ]
    assert table.source.tolist() == [None, None, 0, 1, 2, None]
    assert_allclose(
        table.estimate, np.r_[model.intercept_[1], model.coef_[1], model.population_coef_[1]]
    )
    truth = np.array([0.3, 0.3, *SMALL["coef"][1], 0])
    assert ((table.lower <= truth) & (truth <= table.upper) & np.isfinite(table.upper)).all()
    assert (table.lower[truth > 0.1][2:] > 0).all()
    known = HawkesMLE(1.0, baseline=0.4).fit(simulated()).summary(method)
    assert_array_equal(known.query("term == 'baseline'")[["estimate", "lower", "upper"]], 0.4)


def test_error_rates_hold_and_edges_are_found():
    empty = error_rates.study("no edges", 30).loc["fwer"]
    assert empty.loc["concentration", "any_false"] <= 0.05
    sparse = error_rates.study("sparse", 15).loc["fdr"]
    assert (sparse.false_share <= 0.05).all()
    assert (sparse.power > 0.3).all()


def test_a_shared_rhythm_fakes_edges_unless_the_baseline_is_periodic():
    assert (error_rates.study("rhythm, constant baseline", 4).loc["fwer"].any_false == 1).all()
    periodic = error_rates.study("rhythm, periodic baseline", 20).loc["fwer"]
    assert periodic.loc["concentration", "any_false"] <= 0.05


def test_residuals_match_brute_force():
    X = simulate_hawkes(**SMALL | {"end_time": 40}, n_sequences=2, random_state=0)
    model = HawkesMLE(1.0, sequence_col=2).fit(X, start_time=0, end_time=40)

    def expected(trial, node, time):
        events = X[X[:, 2] == trial]
        return (
            model.intercept_[node] * time
            + stats.expon.cdf(time - events[:, 0]) @ model.coef_[node, events[:, 1].astype(int)]
        )

    for node, gaps in model.residuals().items():
        clock = [expected(s, node, t) + s * expected(0, node, 40) for t, _, s in X[X[:, 1] == node]]
        assert_allclose(gaps, np.diff(clock, prepend=0), atol=1e-9)
    assert_allclose(model.residuals(X)[1], model.residuals()[1])


def test_the_residual_test_holds_its_level_and_rejects_a_wrong_kernel():
    kernel, p_values = Gamma(6, 6), {"known": [], "right": [], "wrong": []}
    coef = [[0.6, 0.0], [0.2, 0.5]]
    for seed in range(40):
        X = simulate_hawkes(0.2, coef, kernel=kernel, end_time=3000, random_state=seed)
        p_values["known"] += (
            HawkesMLE.from_params(0.2, coef, kernel=kernel).goodness_of_fit(X).p_value.tolist()
        )
        p_values["right"] += HawkesMLE(kernel=kernel).fit(X).goodness_of_fit().p_value.tolist()
        p_values["wrong"] += HawkesMLE(1.0).fit(X).goodness_of_fit().p_value.tolist()
    assert stats.kstest(p_values["known"], "uniform").pvalue > 0.01
    assert np.mean(np.less(p_values["right"], 0.05)) <= 0.05
    assert np.mean(np.less(p_values["wrong"], 0.05)) > 0.9
