"""Intervals for fitted shapes, against profiles of likelihoods that are written out in full."""

import pickle
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import optimize, stats

from examples.studies import shapes as study
from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators._fit.ascent import Point, ascend
from hawkes_estimators._fit.limits import find_limits
from hawkes_estimators._fit.nodes import fit_network
from hawkes_estimators._fit.profile import Profile
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, Histogram, PowerLaw
from tests import reference

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")

END, COEF = 400, [[0.3, 0], [0.5, 0]]
DROP = stats.chi2.isf(0.05, 1) / 2
BOUNDS = ["lower", "upper"]


@cache
def events():
    return simulate_hawkes(0.5, COEF, 5.0, end_time=END, random_state=0)


def fit(X=None, **params):
    return HawkesMLE(**params).fit(events() if X is None else X, start_time=0, end_time=END)


def shapes(model, simultaneous="none", **options):
    table = model.summary("asymptotic", simultaneous=simultaneous, shapes=True, **options)
    return table[table.source.isna() & ~table.term.str.startswith("baseline")].set_index("term")


def likelihood_at(decay, targets=(0, 1)):
    problems = [
        reference.problem(events(), 2, reference.exponential(decay), i, 0, END) for i in targets
    ]
    return sum(reference.log_likelihood(reference.maximise(*each), *each) for each in problems)


def assert_on_the_contour(drops, wanted=DROP):
    """The allowance for noise adds a percent or two."""
    assert_allclose(drops, 1.015 * wanted, rtol=0.025)


def test_a_decay_s_bounds_are_where_the_profile_has_fallen_by_wilks_s_amount():
    model = fit()
    top = likelihood_at(model.decay_)
    for level in (0.8, 0.99):
        row = shapes(model, level=level).loc["decay"]
        assert row.estimate == model.decay_
        drops = [top - likelihood_at(bound) for bound in row[BOUNDS]]
        assert_on_the_contour(drops, stats.chi2.ppf(level, 1) / 2)


def test_each_target_s_decay_has_its_own_row():
    model = fit(decay="per-node")
    rows = shapes(model, "row")
    assert rows.target.tolist() == [0, 1]
    assert rows.target.dtype == model.summary("asymptotic").target.dtype
    assert rows.estimate.tolist() == model.decay_[:, 0].tolist()
    row = rows.iloc[1]
    assert_on_the_contour(
        [likelihood_at(row.estimate, [1]) - likelihood_at(bound, [1]) for bound in row[BOUNDS]]
    )
    joint = shapes(model, "network", targets=[1])
    assert_allclose(joint[BOUNDS], shapes(model, level=0.975)[BOUNDS][1:])


def test_the_etas_bounds_match_a_profile_of_the_published_likelihood(data_folder):
    quakes = pd.read_csv(data_folder / "aftershocks" / "events.csv")
    quakes = quakes.query("magnitude >= 2.5 and time <= 18.68").eval("magnitude = magnitude - 6.2")
    times, marks = quakes.time.to_numpy(), quakes.magnitude.to_numpy()
    lags = np.subtract.outer(times[times >= 0.01], times)
    later, earlier = np.nonzero(lags > 0)

    def likelihood(p, c, alpha):
        weights = np.exp(alpha * marks)
        rates = np.bincount(later, weights[earlier] * (lags[later, earlier] + c) ** -p, len(lags))
        ends = (np.maximum([0.01 - times, 18.68 - times], 0) + c) ** (1 - p) / (1 - p)
        densities = rates / (weights @ (ends[1] - ends[0]))
        best = optimize.minimize_scalar(  # over the background's share of the events
            lambda share: -np.log(len(lags) * (share / 18.67 + (1 - share) * densities)).sum(),
            bounds=(0, 1),
        )
        return -best.fun - len(lags)

    def drop(place, value, start=(1.05, 0.05, 2.8), ranges=((1.005, 3), (1e-3, 1), (0, 9))):
        found = optimize.minimize(
            lambda x: -likelihood(*np.insert(x, place, value)),
            np.delete(start, place),
            bounds=np.delete(ranges, place, axis=0),
        )
        return 1806.3088 + found.fun

    model = HawkesMLE(kernel=PowerLaw("auto", "auto"), mark_col="magnitude")
    rows = shapes(model.fit(quakes, start_time=0.01, end_time=18.68))
    assert rows.index.tolist() == ["exponent", "scale", "mark_effect"]
    (floor, *bounds), places = rows[BOUNDS].to_numpy().ravel(), [0, 1, 1, 2, 2]
    assert floor == 1
    assert drop(0, 1.0001) < DROP
    assert_allclose(list(map(drop, places, bounds)), DROP, rtol=0.02)


def test_rows_come_last_and_leave_the_others_and_their_labels_alone():
    for labels in ([2**60 + 1, 2**60 + 2], ["a", "b"]):
        X = pd.DataFrame({"time": events()[:, 0], "node": np.take(labels, events()[:, 1] > 0)})
        model = fit(X)
        plain, table = model.summary(), model.summary(shapes=True)
        assert table.target.tolist() == [*plain.target, None]
        assert table.source.tolist() == [*plain.source, None]
        assert_frame_equal(table[:-1].drop(columns="target"), plain.drop(columns="target"))
    assert_frame_equal(pickle.loads(pickle.dumps(model)).summary(shapes=True), table)
    assert_frame_equal(shapes(model, targets="b"), shapes(model))
    given = fit(decay=5.0)
    assert_frame_equal(given.summary(shapes=True), given.summary())
    with pytest.raises(ValueError, match="shapes"):
        given.summary(shapes="yes")


@pytest.mark.parametrize(
    ("kernel", "powers"), [(Exponential("auto"), [-1]), (Gamma("auto", "auto"), [0, -1])]
)
def test_bounds_follow_the_unit_of_time(kernel, powers):
    first, second = (
        shapes(HawkesMLE(kernel=kernel).fit(events() * [unit, 1]))[BOUNDS] for unit in (1, 1000)
    )
    assert_allclose(second, first * 1000.0 ** np.c_[powers], rtol=0.005)


def test_shared_shapes_divide_the_error_rate_as_a_row():
    model = fit(kernel=Gamma("auto", "auto"))
    for scope in ("row", "network"):
        assert_allclose(shapes(model, scope)[BOUNDS], shapes(model, level=0.975)[BOUNDS])


def test_inflation_multiplies_the_drop_of_its_own_knob():
    model = fit(kernel=Gamma("auto", "auto"))
    fitted = model._fitted
    with model._workers() as workers:
        refit, nodes = partial(fit_network, workers, counted=False), np.arange(2)
        profile = Profile(
            fitted.recording, fitted.design, fitted.search, nodes, refit, fitted.theta, False
        )
        inflated = find_limits(profile, refit, 0.05, [1, 3])
        alike = [find_limits(profile, refit, stats.chi2.sf(2 * k * DROP, 1)) for k in (1, 3)]
    assert_allclose(inflated, [alike[0][0], alike[1][1]], atol=0.005)


def test_a_bound_that_the_data_do_not_set_is_the_parameter_s_own_limit():
    noise = simulate_hawkes(0.5, np.zeros((2, 2)), 1.0, end_time=END, random_state=0)
    marked = np.column_stack([noise, np.random.default_rng(0).normal(size=len(noise))])
    assert shapes(fit(marked, mark_col=2))[BOUNDS].to_numpy().tolist() == [
        [0, np.inf],
        [-np.inf, np.inf],
    ]
    # An exponential is the limit of power laws whose exponent and scale grow together.
    rows = shapes(fit(kernel=PowerLaw("auto", "auto")))
    assert (rows.upper == np.inf).all()
    assert (rows.lower > [1, 0]).all()
    assert shapes(fit(kernel=Gaussian("auto", 0.25))).lower.item() == 0


def test_on_a_grid_an_effect_in_the_next_step_has_no_fastest_decay():
    X = HawkesMLE.from_params(0.5, COEF, 100.0, resolution=1).sample(END, random_state=0)
    row = shapes(fit(X, resolution=1)).loc["decay"]
    assert 0.5 < row.lower < row.upper == np.inf


def test_an_interval_spans_two_peaks_that_fit_alike():
    """Each event has echoes at lags of 1 and 30. The first fits worse by 2.6 in log-likelihood."""
    rng = np.random.default_rng(0)
    first = np.sort(rng.uniform(0, END - 31, 60))
    jitter = rng.normal(0, 0.05, 60)
    X = np.column_stack(
        [np.r_[first, first + 1 + jitter, first + 30 + jitter], np.arange(180) > 59]
    )
    model = fit(X, kernel=Gaussian("auto", 0.05), mask=[[0, 0], [1, 0]])
    row = shapes(model, level=0.99).loc["delay"]
    assert 0.9 < row.lower < 1
    assert 30 < row.upper < 30.1


def test_a_kernel_of_a_list_has_bounds_only_if_the_others_cannot_stand_in_for_it():
    pair = [Exponential("auto"), Exponential("auto")]
    assert (shapes(fit(kernel=pair))[BOUNDS] == [0, np.inf]).all(axis=None)
    truth = [Exponential(100.0), Exponential(1.0)]
    X = simulate_hawkes(0.5, np.dstack([COEF] * 2), kernel=truth, end_time=END, random_state=0)
    rows = shapes(fit(X, kernel=[Histogram([20, 21, 22]), *pair]))
    assert rows.index.tolist() == ["decay_kernel2", "decay_kernel3"]
    slow, fast = np.sort(rows[BOUNDS], axis=0)
    assert 0.3 < slow[0] < 1 < slow[1] < fast[0] < 100 < fast[1] < 200


@pytest.mark.filterwarnings("ignore:.*not valid with l1_penalty")
def test_a_penalty_moves_the_estimate_but_the_interval_is_the_likelihood_s():
    plain = shapes(fit()).loc["decay"]
    for penalty in (20, 1e5):
        row = shapes(fit(l1_penalty=penalty)).loc["decay"]
        wanted = min(plain.lower, row.estimate), max(plain.upper, row.estimate)
        assert_allclose(row[BOUNDS].tolist(), wanted, rtol=0.005)


def test_with_inhibition_the_bounds_match_fits_at_those_decays():
    X = simulate_hawkes(2.0, [[-0.8]], 3.0, positive=False, end_time=END, random_state=0)
    model = fit(X, positive=False)
    refits = [fit(X, decay=bound, positive=False) for bound in shapes(model).loc["decay", BOUNDS]]
    assert_on_the_contour([model.log_likelihood_ - each.log_likelihood_ for each in refits])


def test_a_cutoff_s_interval_takes_in_the_teeth_of_its_profile():
    X = simulate_hawkes(0.5, COEF, kernel=PowerLaw(0.3, 0.05, 1.0), end_time=END, random_state=0)
    row = shapes(fit(X, kernel=PowerLaw(0.3, 0.05, "auto"))).loc["cutoff"]
    cutoffs = np.linspace(0.8, 1.2, 41)
    values = np.array([fit(X, kernel=PowerLaw(0.3, 0.05, c)).log_likelihood_ for c in cutoffs])
    plausible = cutoffs[values > values.max() - 3]
    assert 0.7 < row.lower <= plausible.min() <= plausible.max() <= row.upper < 1.4


@pytest.mark.parametrize("name", ["strong", "weak", "none"])
def test_intervals_for_the_decay_cover(name):
    assert pd.concat(study.run(study.CASES[name], seed) for seed in range(10)).held.sum() >= 8


@pytest.mark.parametrize("version", [1, 2])
def test_a_model_that_does_not_record_its_search_is_refused_with_two_ways_on(version):
    stored = pickle.loads(
        (Path(__file__).parents[1] / f"fixtures/format{version}.pickle").read_bytes()
    )
    model = stored["plain"][0]
    with pytest.raises(ValueError, match="Fit it again, or use shapes=False"):
        model.summary(shapes=True)
    assert "decay" not in model.summary("asymptotic", shapes=False).term.tolist()
    assert shapes(model.fit(events())).index.tolist() == ["decay"]
    assert shapes(stored["known baseline"][0]).empty


@pytest.mark.parametrize("seed", [4, 10])
def test_a_gamma_s_search_does_not_stall_on_its_ridge(seed):
    """These stopped at shapes under 5, about 4 short in log-likelihood."""
    truth, coef = Gamma(30, 10), [[0.2, 0], [0.3, 0]]
    X = simulate_hawkes(0.5, coef, kernel=truth, end_time=500, random_state=seed)
    model = HawkesMLE(kernel=Gamma("auto", "auto")).fit(X)
    assert model.log_likelihood_ > HawkesMLE(kernel=truth).fit(X).log_likelihood_


@given(st.floats(0, np.pi), st.floats(0, 6), st.floats(-3, 3), st.floats(-3, 3))
def test_a_climb_finds_the_top_of_any_ridge_within_its_range(angle, narrowness, x, y):
    axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    roots, top = axes * np.c_[[2, 2 * np.exp(narrowness)]], np.array([x, y])

    def value_at(position):
        return -np.sum((roots @ (position - top)) ** 2) / 2

    first, high = np.clip(top + 0.01 * axes[1] + axes[0], -2, 2), np.full(2, 2.0)
    start = Point(first, value_at(first), 1e4 * np.eye(2))
    best = optimize.lsq_linear(roots, roots @ top, (-high, high), "bvls")
    assert ascend(value_at, start, np.arange(2), -high, high).value > -best.cost - 0.01
