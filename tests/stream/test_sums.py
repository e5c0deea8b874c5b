"""A stream's sums against brute force, and its estimate against a fit."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hawkes_estimators import HawkesMLE, OnlineHawkes, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators._confidence.wealth import WealthSums, add_fractions
from hawkes_estimators._features.pieces import Cutter
from hawkes_estimators._stream.excitations import unit_normals
from hawkes_estimators._stream.rounds import Dealer
from hawkes_estimators._stream.watch import round_share
from hawkes_estimators.kernels import Exponential
from tests import reference
from tests.reference import SMALL, simulated
from tests.stream.feeding import feed, small_stream

DECAYS = [0.8, 9.0]


@pytest.fixture
def dealt(monkeypatch):
    """A stream with ties, a hole and a period; its events; and its rounds with their pieces."""
    X, pieces, rounds = simulated(end_time=150).copy(), [], []
    X[:, 0] = X[:, 0].round(1)
    X = X[(X[:, 0] <= 60) | (X[:, 0] > 70)]
    cut, deal = Cutter.cut, Dealer.deal

    def keep_pieces(self, *arguments):
        pieces.append(*cut(self, *arguments))
        return pieces[-1:]

    def keep_round(self, *arguments):
        played, backlog = deal(self, *arguments)
        rounds.extend([played] * (played is not None))
        return played, backlog

    monkeypatch.setattr(Cutter, "cut", keep_pieces)
    monkeypatch.setattr(Dealer, "deal", keep_round)
    stream = OnlineHawkes(DECAYS, baseline=PiecewiseBaseline([4.05], period=10.01))
    stream.fit(X[X[:, 0] <= 60], start_time=0, end_time=60)
    stream.partial_fit(X[X[:, 0] > 60], start_time=70, end_time=150).coef_  # noqa: B018
    return stream, X, list(zip(rounds, pieces, strict=True))


def masses(X, start, length, middle):
    """The integrals of the features from `start` on, had no more events come."""
    past = X[X[:, 0] <= start]
    by_kernel = [
        reference.excitation_integral(past, 3, reference.exponential(d), start, start + length)
        for d in DECAYS
    ]
    late = middle % 10.01 > 4.05
    return np.r_[length * (not late), length * late, np.transpose(by_kernel).ravel()]


def test_rounds_hold_each_counted_event_once(dealt):
    stream, X, rounds = dealt
    resumed = 70 + np.log(100) / min(DECAYS)
    counted = X[(X[:, 0] > 0) & ((X[:, 0] <= 60) | (X[:, 0] > resumed))]
    for node in range(3):
        times = counted[counted[:, 1] == node, 0]
        exact = np.dstack(
            [reference.excitation(X, 3, reference.exponential(d), times) for d in DECAYS]
        )
        features = np.vstack([played.features[played.rows_of(node)] for played, _ in rounds])
        assert_allclose(features[:, 2:], exact.reshape(len(times), -1), atol=1e-11)
        assert_allclose(features[:, 1], times % 10.01 > 4.05)
    integrals = sum(played.integrals for played, _ in rounds)
    for kernel, decay in enumerate(DECAYS):
        law = reference.exponential(decay)
        exact = sum(reference.excitation_integral(X, 3, law, *s) for s in [(0, 60), (resumed, 150)])
        assert_allclose(integrals[2 + kernel :: 2], exact)
    assert integrals[:2].sum() == pytest.approx(210 - resumed)
    assert stream.diagnose().n_events.sum() == len(counted)


def test_normals_and_payoffs_are_those_of_brute_force(dealt):
    stream, X, rounds = dealt
    plan = stream._look.regimes[0].ladder.plan
    around_the_hole = next(pair for pair in rounds if pair[0].end > 70)
    played, pieces = around_the_hole
    each = list(zip(pieces.start, pieces.length, pieces.reach, strict=True))
    whole = np.array([masses(X, t, length, t + length / 2) for t, length, _ in each])
    means = np.array([masses(X, t, reach, t + length / 2) / reach for t, length, reach in each])
    units = means / (means @ plan.pilot)[:, None]
    found = unit_normals(played.run.stretches, played.excitations, plan.pilot)
    assert_allclose(found, units.T @ whole, rtol=1e-7)

    raw = units @ plan.directions
    bets, wealth = raw / (1 - np.minimum(raw, 0)), WealthSums.empty(8, raw.shape[1])
    played.run.accumulate(plan, np.zeros(0, np.int64), wealth)
    assert_allclose(wealth.normals, whole.T @ bets, atol=1e-6)
    ends = pieces.start + pieces.length
    hits = [
        np.isclose(ends, t, 0, 1e-12).argmax()
        for t in X[X[:, 1] == 0, 0]
        if np.isclose(ends, t, 0, 1e-12).any()
    ]
    assert_allclose(played.averages[played.rows_of(0)], means[hits], atol=1e-8)


@given(st.integers(0, 200), st.integers(-12, 12), st.integers(0, 2**16))
def test_fractions_of_bets_neither_overflow_nor_lose_digits(n_events, exponent, seed):
    rng = np.random.default_rng(seed)
    raw = rng.normal(size=(n_events, 5)) * 10.0**exponent
    bets, fractions = (
        raw / (1 - 1.000001 * np.minimum(raw, 0)),
        np.array([[1.0] * 5, rng.random(5)]),
    )
    total = np.zeros((2, 5))
    add_fractions(bets, fractions, total)
    assert_allclose(total, np.log1p(fractions[:, None] * bets).sum(axis=1), atol=1e-7)


def test_the_shares_of_all_rounds_sum_to_one():
    head = sum(map(round_share, range(1000)))
    assert head + np.log(50) / np.log(1050) == pytest.approx(1)  # the tail telescopes


def test_no_bet_looks_ahead():
    """The events after a time change nothing that was settled or planned by then."""
    X = simulated(end_time=300)
    other = np.vstack([X[X[:, 0] <= 200], simulated(seed=1, end_time=100) + np.array([200, 0])])
    plans = []
    for events in X, other:
        seen, stream = [], small_stream()
        deal = Dealer.deal
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Dealer, "deal", lambda *a, s=seen, d=deal: s.append(d(*a)) or s[-1])
            stream.partial_fit(events, end_time=300)
        plans.append([played for played, _ in seen if played.end <= 200])
    for ours, theirs in zip(*plans, strict=True):
        assert np.array_equal(ours.averages, theirs.averages)
        assert np.array_equal(ours.run.steps.values, theirs.run.steps.values)


def test_the_wealth_at_the_truth_has_mean_one():
    truth, wealth = np.column_stack([SMALL["baseline"], SMALL["coef"]]), []
    for seed in range(40):
        look = small_stream().partial_fit(simulated(seed=seed, end_time=12), end_time=12)._look
        for node, regime in enumerate(look.regimes):
            normals = regime.ladder._all_normals(look.stream.settings.layouts[node])
            wealth.append(np.exp(regime.ladder.log_payoffs - normals @ truth[node])[1])
    error = np.std(np.mean(wealth, axis=1)) / np.sqrt(len(wealth))
    assert np.mean(wealth) == pytest.approx(1, abs=3 * error)
    assert error < 0.05


def test_a_short_stream_has_the_estimate_of_a_fit():
    X, mask = simulated(end_time=120), np.array(SMALL["coef"]) < 0.25
    options = {"mask": mask, "baseline": PiecewiseBaseline(2, period=7)}
    stream = OnlineHawkes(DECAYS, **options).fit(X, start_time=0, end_time=120)
    model = HawkesMLE(kernel=[Exponential(d) for d in DECAYS], **options)
    model.fit(X, start_time=0, end_time=120)
    assert_allclose(stream.kernel_coef_, model.kernel_coef_, atol=1e-3)
    assert_allclose(stream.intercept_, model.intercept_, atol=1e-3)
    assert not stream.confidence_intervals()[~mask].any()


@pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")
@settings(max_examples=6)
@example(0, 3, 1, 0)  # a sharp edge, whose events say far less than those of no edge
@given(st.integers(-6, 6), st.integers(-1, 3), st.integers(0, 2), st.integers(0, 2**16))
def test_a_long_stream_stays_near_a_fit_and_holds_the_truth(unit, sharpness, rarity, seed):
    unit, coef = 10.0**unit, np.array([[0.3, 0.0], [0.4, 0.1]])
    decay, end = 10.0**sharpness / unit, 1200 * unit
    X = simulate_hawkes(
        [10.0**-rarity / unit, 1 / unit], coef, decay, end_time=end, random_state=seed
    )
    stream = feed(OnlineHawkes(decay, nodes=[0, 1], confidence_level=0.99), X, [end / 2, end])
    model = HawkesMLE(decay, nodes=[0, 1]).fit(X, end_time=end)
    (lower, upper), fit = stream.confidence_intervals().T, model.confidence_intervals(level=0.99)
    assert ((coef >= lower.T) & (coef <= upper.T)).all()
    assert (np.abs(stream.coef_ - model.coef_) < 0.1 * np.diff(fit)[..., 0]).all()
    assert (2 * np.diff(fit)[..., 0] > (upper - lower).T).all()
    assert stream.changes().empty
