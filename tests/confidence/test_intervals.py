import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from examples.studies import coverage
from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators._inference import rows
from hawkes_estimators.kernels import Exponential, Gaussian
from tests.reference import SMALL, simulated

METHODS = ["concentration", "asymptotic"]


@pytest.fixture(scope="module")
def model():
    return HawkesMLE(1.0).fit(simulated())


@pytest.mark.parametrize(
    ("case", "n_rows", "widest"),
    [
        ("small", 90, 1.50),
        ("short", 150, 1.75),
        ("medium", 40, 1.33),
        ("weak", 120, 1.90),
        ("neural", 32, 1.27),
        ("neural_sparse", 64, 1.36),
        *((case, 30, 1.5) for case in coverage.EXTENSIONS),
    ],
)
def test_coverage_and_width(case, n_rows, widest):
    result = coverage.study(case, n_rows)
    assert result["concentration"] >= 0.95
    assert result["width"] <= widest


@pytest.mark.parametrize("case", coverage.RICHER)
def test_coverage_of_richer_models(case):
    result = coverage.study(case, 20, auto=case != "histogram")
    assert result["concentration"] >= 0.95
    assert result["width"] <= (2.3 if case == "silenced" else 2)  # a proof costs a quarter at most


def test_coverage_with_the_decay_and_window_taken_from_the_data():
    assert coverage.study("short", 90, auto=True)["concentration"] >= 0.95


@pytest.mark.filterwarnings("ignore:No nonnegative parameters")
def test_entries_bounded_alone_hold_a_low_level_and_are_narrower():
    # At 50% misses are common enough to count.
    missed, narrower = [], []
    for seed in range(60):
        model = HawkesMLE(1.0, confidence_level=0.5).fit(
            simulated(seed=seed, end_time=300), start_time=0, end_time=300
        )
        alone, row = (model.confidence_intervals(simultaneous=s) for s in ("none", "row"))
        missed.append(~((alone[..., 0] <= SMALL["coef"]) & (SMALL["coef"] <= alone[..., 1])))
        narrower.append(np.diff(alone) < np.diff(row))
    assert 0 < np.mean(missed, axis=0).max() <= 0.5
    assert np.mean(narrower) > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_intervals_are_nested_by_level_and_scope(model, method):
    ladder = [
        model.confidence_intervals(method, level=level, simultaneous=scope)
        for level, scope in [
            (0.8, "none"),
            (0.95, "none"),
            (None, "row"),
            (0.95, "network"),
            (0.999, "network"),
        ]
    ]
    assert ladder[0].shape == (3, 3, 2)
    lower, upper = np.moveaxis(np.diff(ladder, axis=0), -1, 0)
    assert (lower <= 0).all()
    assert (upper > 0).all()
    assert_allclose(ladder[3], model.confidence_intervals(method, level=1 - 0.05 / 3))


@pytest.mark.parametrize("method", METHODS)
def test_chosen_targets_are_rows_of_the_full_result(model, method):
    whole = model.confidence_intervals(method, simultaneous="network")
    assert_array_equal(
        model.confidence_intervals(method, simultaneous="network", targets=[2, 0]), whole[[2, 0]]
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "asymtotic"}, "'concentration', 'asymptotic'"),
        ({"level": 95}, "between 0 and 1"),
        ({"simultaneous": True}, "'row', 'network', 'none'"),
        ({"component": 1}, "0 to 0"),
        ({"targets": [7]}, "labels from nodes_"),
        ({"targets": []}, "at least one"),
    ],
)
def test_bad_arguments_list_what_is_allowed(model, arguments, message):
    with pytest.raises(ValueError, match=message):
        model.confidence_intervals(**arguments)


def test_polyhedra_are_built_on_first_use_and_only_those_asked_for_are_kept(monkeypatch):
    built, original = [], rows.exact_constraints
    monkeypatch.setattr(
        rows, "exact_constraints", lambda *a, **k: built.extend(a[2]) or original(*a, **k)
    )
    model = HawkesMLE(1.0).fit(simulated())
    model.score(simulated())
    assert len(model.confidence_polyhedron_) == 3
    assert built == []
    assert model.confidence_polyhedron_[-1] is model.confidence_polyhedron_[2]
    model.confidence_intervals()
    assert built == [2, 0, 1]
    assert list(model._fitted.built) == [2]


def test_polyhedra_reflect_the_last_fit_whatever_happened_since(model):
    X = simulated().copy()
    other = HawkesMLE(1.0).fit(X)
    X[:] = 0
    other.set_params(decay=9.0, confidence_level=0.5, baseline=1.0).coef_[:] = 0
    for ours, theirs in zip(
        other.confidence_polyhedron_, model.confidence_polyhedron_, strict=True
    ):
        assert_array_equal(ours.A, theirs.A)
        assert_array_equal(ours.b, theirs.b)


def test_the_order_of_theta():
    X, truth = simulated(), np.column_stack([SMALL["baseline"], SMALL["coef"]])
    estimated = HawkesMLE(1.0, population_decay=0.1).fit(X).confidence_polyhedron_[1]
    assert estimated.names == ["baseline", "coef[0]", "coef[1]", "coef[2]", "population_0.1"]
    assert estimated.contains([*truth[1], 0])
    assert not estimated.contains([*truth[0], 0])
    known = HawkesMLE(1.0, baseline=truth[:, 0]).fit(X).confidence_polyhedron_[1]
    assert known.names == ["coef[0]", "coef[1]", "coef[2]"]
    assert known.contains(truth[1, 1:])


@pytest.mark.parametrize("method", METHODS)
def test_a_mask_pins_its_edges_and_narrows_the_others(model, method):
    mask = np.array(SMALL["coef"]) > 0
    masked = HawkesMLE(1.0, mask=mask).fit(simulated())
    bounds = masked.confidence_intervals(method, simultaneous="network")
    assert_array_equal(bounds[~mask], 0)
    assert (np.diff(bounds) < np.diff(model.confidence_intervals(method, simultaneous="network")))[
        mask
    ].all()
    assert_allclose(
        masked.confidence_polyhedron_[2].bounds()[1:], masked.confidence_intervals()[2], atol=1e-12
    )


def test_a_row_with_nothing_to_estimate():
    model = HawkesMLE(1.0, baseline=0.7, mask=np.tri(3, k=-1, dtype=bool)).fit(simulated("short"))
    assert_array_equal(model.confidence_intervals()[0], 0)
    assert_array_equal(model.confidence_polyhedron_[0].bounds(), 0)


def test_a_penalty_leaves_the_exact_set_alone_and_voids_the_asymptotic_one(model):
    penalised = HawkesMLE(1.0, l1_penalty=200).fit(simulated())
    assert penalised.coef_.sum() < 0.7 * model.coef_.sum()
    assert_array_equal(penalised.confidence_intervals(), model.confidence_intervals())
    for table in (penalised.confidence_intervals, penalised.edges, penalised.summary):
        with pytest.warns(UserWarning, match="not valid with l1_penalty"):
            table("asymptotic")


@pytest.mark.parametrize("method", METHODS)
def test_components_and_their_sum(method):
    kernel, coef = [Exponential(3.0), Gaussian(1.0, 0.2)], np.zeros((2, 2, 2))
    coef[1, 0], coef[0, 1] = [0.2, 0.3], [0.3, 0.0]
    X = simulate_hawkes(0.5, coef, kernel=kernel, end_time=3000, random_state=0)
    model = HawkesMLE(kernel=kernel).fit(X)
    parts = [model.confidence_intervals(method, component=m) for m in range(2)]
    total = model.confidence_intervals(method)
    for bounds, truth in zip(
        [*parts, total], [coef[..., 0], coef[..., 1], coef.sum(2)], strict=True
    ):
        assert ((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])).all()
    assert np.diff(total)[1, 0] < 0.8 * np.diff(sum(parts))[1, 0]
    assert model.edges(method, component=1).query("significant").target.tolist() == [1]


def refractory_pair():
    rng = np.random.default_rng(0)
    regular = np.cumsum(0.5 + rng.exponential(0.5, 3000))
    poisson = rng.uniform(0, regular[-1], 3000)
    return np.column_stack([np.r_[regular, poisson], np.repeat([7, 8], 3000)])


@pytest.mark.parametrize("simultaneous", ["row", "none"])
def test_refractoriness_drops_the_sign_constraints_with_one_warning(simultaneous):
    model = HawkesMLE(2.0, nodes=[7, 8, 9]).fit(refractory_pair())
    with pytest.warns(UserWarning, match=r"node\(s\) 7: .*inhibition") as caught:
        bounds = model.confidence_intervals(simultaneous=simultaneous)
    assert len(caught) == 1
    assert bounds[0, 0, 1] < 0
    assert (bounds[1, :, 0] >= 0).all()
    assert_array_equal(bounds[0, 2], [0, np.inf])
    with pytest.warns(UserWarning, match="inhibition"):
        assert model.confidence_polyhedron_[0].bounds()[1, 1] < 0


@pytest.mark.filterwarnings("ignore:No node has an event")
def test_a_rejected_model_gives_nan_and_no_edge():
    model = HawkesMLE(1.0, baseline=[0.5, 0.3, 4.0]).fit(simulated())
    with pytest.warns(UserWarning, match=r"reject the model for node\(s\) 2:"):
        edges = model.edges()
    assert_array_equal(edges[["lower", "upper", "p_value"]].isna().all(axis=1), edges.target == 2)
    assert not edges.query("target == 2").significant.any()
    with pytest.warns(UserWarning, match="reject the model"):
        assert np.isnan(model.confidence_polyhedron_[2].bounds()).all()
