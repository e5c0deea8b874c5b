import re

import numpy as np
import pytest

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes
from tests.reference import SMALL, simulated


def test_floored_times_with_a_fast_decay_warn_with_the_share_of_ties():
    X = np.floor(simulated("medium", end_time=100))
    share = 100 * (1 - len(np.unique(X[:, 0])) / len(X))
    with pytest.warns(
        UserWarning, match=f"{share:.3g}% of events tie.*rounded to 1 unit.*resolution=1"
    ) as caught:
        HawkesMLE(5.0).fit(X)
    assert caught[0].filename == __file__


def test_duplicated_rows_warn():
    X = simulated()
    with pytest.warns(UserWarning, match="tie.* 20 repeat both"):
        HawkesMLE(1.0).fit(np.vstack([X, X[:20]]))


def test_a_few_ties_at_a_fine_resolution_do_not_warn():
    X = simulated().copy()
    X[100] = X[99, 0], (X[99, 1] + 1) % 3
    assert HawkesMLE(1.0).fit(X).spectral_radius_ < 1


@pytest.mark.parametrize("window", ["hole", "early start", "late end"])
def test_an_implausible_silence_warns(window):
    X = simulated()
    X = X[np.abs(X[:, 0] - 500) > 100] if window == "hole" else X
    edges = {"early start": {"start_time": -200}, "late end": {"end_time": 1200}}.get(window, {})
    with pytest.warns(UserWarning, match="max_gap.*TimeSeriesSplit"):
        HawkesMLE(1.0).fit(X, **edges)
    assert HawkesMLE(1.0, max_gap=30).fit(X, **edges).spectral_radius_ < 0.6


def test_a_silence_from_time_0_is_named_without_a_sign():
    X = simulated()
    X = np.column_stack([np.floor(X[:, 0]) + 200, X[:, 1]])
    with pytest.warns(UserWarning) as caught:
        HawkesMLE(1.0, resolution=1).fit(X, start_time=0)
    (text,) = (str(each.message) for each in caught if "max_gap" in str(each.message))
    assert re.search(r"from 0\b", text)


@pytest.mark.filterwarnings("ignore:.*spectral radius")
@pytest.mark.parametrize("decay", ["auto", 1.0])
def test_nights_warn_although_the_fit_bends_to_explain_them(decay):
    X = simulated()
    X = X[X[:, 0] % 200 < 60]
    with pytest.warns(UserWarning, match=r"or more, 4 time\(s\).*max_gap.*TimeSeriesSplit"):
        assert HawkesMLE(decay).fit(X).spectral_radius_ > 0.9
    assert HawkesMLE(decay, max_gap=30).fit(X).spectral_radius_ < 0.7
    assert HawkesMLE(1.0, baseline=PiecewiseBaseline(10, period=200)).fit(X).spectral_radius_ < 0.7


@pytest.mark.parametrize("seed", range(10))
def test_waits_between_true_bursts_do_not_warn(seed):
    X = simulate_hawkes(0.01, [[0.95]], 100.0, end_time=4000, random_state=seed)
    assert np.diff(X[:, 0]).max() > 20 * 4000 / len(X)
    assert HawkesMLE(100.0).fit(X).spectral_radius_ < 1


@pytest.mark.filterwarnings("ignore:.*spectral radius")
@pytest.mark.parametrize(("decay", "problem"), [(1e6, "fast"), (1e-4, "slow")])
def test_a_decay_far_from_the_data_suggests_a_range(decay, problem):
    with pytest.warns(UserWarning, match=rf"far too {problem}.*range 0\.001 to"):
        HawkesMLE(decay).fit(simulated())


@pytest.mark.filterwarnings("ignore:.*spectral radius")
def test_auto_at_the_edge_of_its_range_warns():
    rising = 200 * np.log(np.linspace(1, 20, 3000))  # as if no effect ever faded
    with pytest.warns(UserWarning, match="slow edge of its range"):
        HawkesMLE().fit(rising[:, None])


def test_an_unstable_fit_warns_and_is_not_rescaled():
    X = simulate_hawkes(1.0, [[1.3]], 1.0, end_time=22, random_state=0)
    with pytest.warns(UserWarning, match="spectral radius"):
        model = HawkesMLE(1.0).fit(X)
    assert model.spectral_radius_ == model.coef_.item() == pytest.approx(1.3, abs=0.1)


def test_many_short_sequences_without_a_window_warn():
    X = simulate_hawkes(**SMALL | {"end_time": 5}, n_sequences=300, random_state=0)
    with pytest.warns(UserWarning, match="end at their last event"):
        HawkesMLE(1.0, sequence_col=2).fit(X)
    assert HawkesMLE(1.0, sequence_col=2).fit(X, start_time=0, end_time=5).spectral_radius_ < 1
