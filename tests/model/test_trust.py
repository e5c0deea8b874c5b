"""What the model says, and does, when it does not describe the data."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from examples.studies import confounded, spiking
from hawkes_estimators import HawkesMLE, PiecewiseBaseline
from hawkes_estimators.exceptions import ModelWarning
from tests.reference import simulated


def fitted(case, **arguments):
    draw, end, decay = confounded.CASES[case]
    X = draw(np.random.default_rng(0))
    return HawkesMLE(decay, **arguments).fit(X, start_time=0, end_time=end)


@pytest.mark.filterwarnings("ignore:(?!The edges look):UserWarning")
@pytest.mark.parametrize(
    ("case", "remedy"),
    [
        ("shared drift", "for drift"),
        ("own drift", "for drift"),
        ("office hours", "period=168"),
        ("patients", "differ between sequences"),
        ("kept epochs", r"period=4\).*observed="),
    ],
)
def test_false_edges_come_with_a_warning_and_are_not_confirmed(case, remedy):
    model = fitted(case)
    with pytest.warns(ModelWarning, match=f"confirm=True.*{remedy}"):
        assert model.edges().significant.any()
    assert not model.edges(confirm=True).significant.any()
    table = model.diagnose()
    assert table.n_edges.sum() > table.n_confirmed.sum() == 0
    assert table.confounded.any()


def test_the_suggested_baseline_removes_the_edges():
    model = fitted("office hours", baseline=PiecewiseBaseline(168, period=168))
    assert not model.edges().significant.any()


@pytest.mark.parametrize("correction", ["fwer", "fdr", "none"])
@pytest.mark.parametrize("confirm", [True, 2.0])
def test_true_edges_are_confirmed_with_no_warning(correction, confirm):
    model = HawkesMLE(5.0).fit(simulated("medium"))
    plain, both = (model.edges(correction=correction, confirm=c) for c in (False, confirm))
    assert both.columns.tolist() == [*plain.columns, "p_model", "p_jitter"]
    assert_array_equal(both.significant, plain.significant)
    assert (both.p_value >= both[["p_model", "p_jitter"]].max(axis=1)).all()
    if correction != "fdr":
        assert_array_equal(both.p_model, plain.p_value)
        assert_array_equal(both.p_value, np.maximum(both.p_model, both.p_jitter))


def test_a_right_model_has_a_clean_diagnosis():
    model = HawkesMLE(5.0).fit(simulated("medium"))
    table = model.diagnose([3, 0])
    assert table.drop(columns=["n_events", "residual_p_value"]).to_numpy().tolist() == [
        [3, "fits", 3, 3, False],
        [0, "fits", 2, 2, False],
    ]
    assert_array_equal(table.residual_p_value, model.goodness_of_fit().p_value[[3, 0]])
    with pytest.raises(ValueError, match="width of bins above"):
        model.edges(confirm=0.01)


@pytest.mark.filterwarnings("ignore:No node has an event")
def test_widening_bounds_a_rejected_row_and_leaves_the_others():
    model = HawkesMLE(1.0, baseline=[0.5, 0.3, 4.0]).fit(simulated())
    with pytest.warns(ModelWarning, match='misfit="widen"'):
        plain = model.confidence_intervals()
    with pytest.warns(ModelWarning, match=r"node\(s\) 2, so their bounds were widened"):
        wide = model.confidence_intervals(misfit="widen")
    assert_array_equal(wide[:2], plain[:2])
    assert (wide[2, :, 0] < wide[2, :, 1]).all()
    assert model.diagnose().confidence_set.tolist() == ["fits", "fits", "rejected"]
    for table in (model.edges, model.summary):
        with pytest.warns(ModelWarning) as caught:
            assert np.isfinite(table(misfit="widen")[["lower", "upper"]]).all(axis=None)
        assert "widened" in str(caught[0].message)


def test_input_shared_at_the_kernels_own_pace_is_named_and_the_advice_helps():
    rng = np.random.default_rng(0)
    X = confounded.poisson([8 * rng.gamma(3, 1 / 3, 6000)] * 8, 0.1, rng)
    model = HawkesMLE(20.0).fit(X)
    with pytest.warns(ModelWarning, match="shared input.*population_decay=20 "):
        assert model.edges().significant.mean() > 0.5
    with pytest.warns(ModelWarning, match="shared input"):
        assert model.edges(confirm=True).significant.any()
    assert model.diagnose().confounded.all()
    assert HawkesMLE(100.0, population_decay=20).fit(X).edges().significant.mean() < 0.05


def test_a_network_that_is_really_complete_gets_no_warning():
    assert HawkesMLE(1000.0).fit(simulated("weak")).edges().significant.any()


def test_shared_input_is_named_where_widened_rows_show_few_edges():
    spikes, _ = spiking.simulate("delayed", 30, 3600, seed=1)
    with pytest.warns(ModelWarning) as caught:
        assert HawkesMLE().fit(spikes).edges(targets=range(3)).significant.mean() < 0.5
    assert any("shared input" in str(each.message) for each in caught)
