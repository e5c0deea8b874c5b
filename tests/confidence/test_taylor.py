import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate

from examples.studies import neuron_experiment, theory_checks
from hawkes_estimators import HawkesMLE, simulate_hawkes, theory
from hawkes_estimators._confidence import quadrature, taylor
from hawkes_estimators._events.bins import Timeline
from hawkes_estimators._features.pieces import each_block, split_into_blocks
from hawkes_estimators.kernels import Exponential, Gamma, PowerLaw
from tests import reference
from tests.reference import SCENARIOS, SMALL, simulated


def path_of(model, target=0):
    return quadrature.Path(model._fitted.recording, model._fitted.design, target)


class Replay(taylor.FixedDirections):
    def __init__(self, recorded):
        self.current = iter(recorded).__next__


@pytest.mark.parametrize("information", ["stable", "paper"])
def test_the_gradient_matches_finite_differences_with_z_held_fixed(information):
    path, theta = path_of(HawkesMLE(1.0).fit(simulated())), np.array([0.5, 0.3, 0.1, 0.2])
    source, recorded = taylor.AdaptedDirections(path, 5.0, information), []
    current = source.current
    source.current = lambda: recorded.append(current()) or recorded[-1]
    gradients = taylor.statistics(path, 0.0, theta, source, gradients=True).gradients
    for j, step in enumerate(1e-6 * np.eye(4)):
        ahead, behind = (
            taylor.statistics(path, 0.0, theta + s, Replay(recorded)).values for s in (step, -step)
        )
        assert_allclose(gradients[:, j], (ahead - behind) / 2e-6, rtol=1e-5, atol=1e-4)


@pytest.mark.filterwarnings("ignore:Node 1 has no event")
@pytest.mark.parametrize("information", ["stable", "paper"])
def test_z_never_looks_ahead(information):
    X, seen = simulated(), []
    for events in (X, X[(X[:, 0] < 500) | (X[:, 1] == 0)]):
        path = path_of(HawkesMLE(1.0).fit(events, start_time=0, end_time=1000))
        source, used = taylor.AdaptedDirections(path, 5.0, information), []
        source.current = lambda s=source, u=used: (
            u.append((s._elapsed, type(s).current(s))) or u[-1][1]
        )
        taylor.statistics(path, 0.0, np.array([0.5, 0.3, 0.1, 0.2]), source)
        seen.append([z for elapsed, z in used if elapsed < 500.001])
    assert len(seen[0]) > 10
    assert_allclose(*seen, rtol=1e-9)


@pytest.mark.parametrize("information", ["stable", "paper"])
def test_the_adapted_statistics_match_brute_force(information):
    X, theta = simulated("short"), np.array([0.5, 0.3, 0.1, 0.2])
    model = HawkesMLE(1.0).fit(X, start_time=0, end_time=100)
    threshold, g, total, seen = np.log(8 / 0.05), np.zeros(8), np.zeros((4, 4)), np.zeros(4)

    def features(times):
        excitation = reference.excitation(X, 3, reference.exponential(1), times)
        return np.column_stack([np.ones(len(times)), excitation])

    recording = model._fitted.recording
    X = np.column_stack([recording.times, recording.nodes])  # on the blocks' own clock
    for block in each_block(*split_into_blocks(recording, Timeline())):
        start, end = block.start[0], block.end[-1]
        z, inverse = np.zeros((4, 4)), np.eye(4)
        used = np.flatnonzero(seen > [0, 4.5, 4.5, 4.5]) if information == "stable" else range(4)
        chosen = np.ix_(used, used)
        if len(used) and np.linalg.matrix_rank(total[chosen]) == len(used):
            inverse[chosen] = np.linalg.inv(total[chosen] / (start - recording.spans.start[0]))
        z[chosen] = (inverse * np.sqrt(2 * threshold / (100 * inverse.diagonal())))[chosen]
        z = np.hstack([z, -z])
        inside = X[(X[:, 0] > start) & (X[:, 0] <= end)]
        x = features(inside[inside[:, 1] == 0, 0])
        x /= (x @ theta)[:, None]
        g += (x @ z).sum(axis=0)
        if information == "paper":
            total += x.T @ x
        for left, right in pairwise(np.unique(np.r_[start, inside[:, 0], end])):
            times = np.linspace(left + 1e-12, right, 201)
            x = features(times)
            rate = (x @ theta)[:, None]
            g -= integrate.simpson(rate * np.expm1(x @ z / rate), x=times, axis=0)
            if information == "stable":
                total += integrate.simpson(x[:, None] * (x / rate)[..., None], x=times, axis=0)
                seen += integrate.simpson(x, x=times, axis=0)
    region = theory.adapted_set(model, 0, information=information)
    assert_allclose(region.statistics(theta), g, rtol=1e-4, atol=1e-4)


def test_the_polyhedron_is_tangent_to_the_set_of_corollary_1():
    model = HawkesMLE(1.0, baseline=SMALL["baseline"], polyhedron="taylor")
    model.fit(simulated(end_time=8000))  # the tangent is close to the set only on ample data
    tangent, curved = model.confidence_polyhedron_[1], theory.adapted_set(model, 1)
    assert curved.threshold == pytest.approx(np.log(2 * 3 / 0.05))
    excess = (tangent.A @ model.coef_[1] - tangent.b)[:6]
    assert_allclose(excess, curved.statistics(model.coef_[1]) - curved.threshold)
    assert_allclose(model.confidence_intervals()[1], curved.bounds(), atol=0.01)
    assert_array_equal(
        pickle.loads(pickle.dumps(model)).confidence_intervals(), model.confidence_intervals()
    )


@pytest.mark.parametrize(
    ("name", "kernel"),
    [
        ("small", Exponential(1.0)),
        ("small", Gamma(2.5, 3)),
        ("small", PowerLaw(1.2, 0.01)),
        ("weak", Exponential(1000.0)),
    ],
)
def test_the_quadrature_error_is_far_below_the_threshold(name, kernel, monkeypatch):
    X = simulate_hawkes(**SCENARIOS[name] | {"decay": None}, kernel=kernel, random_state=0)
    model = HawkesMLE(kernel=kernel).fit(X)
    path, theta, values = path_of(model), model._fitted.theta[0], []
    for n_points in (quadrature._N_POINTS, 12):
        monkeypatch.setattr(quadrature, "_N_POINTS", n_points)
        values.append(
            taylor.statistics(
                path, 0.0, theta, taylor.AdaptedDirections(path, 7.0, "stable")
            ).values
        )
    in_play = values[1] > -100  # the others are nowhere near the threshold
    assert np.abs(np.subtract(*values))[in_play].max() < 0.01
    assert_allclose(*np.array(values)[:, ~in_play], rtol=0.01)
    assert (values[0] != values[1]).any()


def test_the_quadrature_copes_with_a_pole(monkeypatch):
    kernel = Gamma(0.5, 1)
    X = simulate_hawkes(**SMALL | {"decay": None}, kernel=kernel, random_state=0)
    model = HawkesMLE(kernel=kernel).fit(X)
    path, theta = path_of(model), model._fitted.theta[0]
    # The information on a coefficient of 0 is infinite here, so its estimate, and z, depend on
    # the rule. Any z is valid: compare the integrals at the same one.
    source, recorded = taylor.AdaptedDirections(path, 7.0, "stable"), []
    current = source.current
    source.current = lambda: recorded.append(current()) or recorded[-1]
    coarse = taylor.statistics(path, 0.0, theta, source).values
    monkeypatch.setattr(quadrature, "_N_POINTS", 12)
    fine = taylor.statistics(path, 0.0, theta, Replay(recorded)).values
    assert (fine > -100).any()
    assert_allclose(np.maximum(coarse, -100), np.maximum(fine, -100), rtol=0, atol=1e-3)


def test_the_stable_estimate_covers_on_ample_data():
    runs = [theory_checks.taylor_rows("small", "taylor", seed) for seed in range(20)]
    rows, ratios, _ = (np.concatenate(column) for column in zip(*runs, strict=True))
    assert rows.mean() >= 0.95
    assert 1 < np.median(ratios) < 1.5


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("polyhedron", ["taylor", "taylor-paper"])
def test_overflow_and_silent_nodes_leave_a_valid_polyhedron(polyhedron):
    model = HawkesMLE(1e5, nodes=range(9), polyhedron=polyhedron).fit(simulated("weak"))
    assert all(np.isfinite(row.A).all() for row in model.confidence_polyhedron_)
    assert_array_equal(model.confidence_intervals(targets=[0])[0, 8], [0, np.inf])


@pytest.mark.filterwarnings("ignore:No nonnegative")
@pytest.mark.parametrize(
    "ask", [HawkesMLE.confidence_intervals, lambda model: model.confidence_polyhedron_[:]]
)
def test_a_failing_approximation_warns(ask):
    X = simulated("weak")
    with pytest.warns(UserWarning, match="Taylor approximation breaks down"):
        ask(HawkesMLE(1000.0, polyhedron="taylor").fit(X))
    ask(HawkesMLE(1000.0).fit(X))
    ask(HawkesMLE(1.0, polyhedron="taylor").fit(simulated()))


def test_the_analysis_of_the_neuron_experiment():
    coef = np.array(SMALL["coef"])
    reference = HawkesMLE.from_params(10.0, coef, neuron_experiment.DECAY)
    bounds = neuron_experiment.bound_all(reference, reference.sample(100, 0), 100)
    bounds["taylor"][0, 1] = 0.5, 0.6
    table = neuron_experiment.tabulate(bounds, coef)
    assert table.loc["exact", ["entries", "rows"]].tolist() == [1, 1]
    assert table.loc["taylor", ["entries", "rows"]].tolist() == [8 / 9, 2 / 3]
    assert table.loc["exact", "edges_found"] == 1
    X = reference.sample(100, 0)
    audit = neuron_experiment.audit_tangents(reference, X, 100)
    assert audit == {"rows_in_curved_set": 3, "false_tangents": 0, "of_which_steep": 0}
    figure = neuron_experiment.draw(reference, reference, bounds)
    assert [len(ax.patches) for ax in figure.axes] == [5, 5, 1, 5]
