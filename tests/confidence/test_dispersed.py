"""The constraints of negative binomial bets: below the exact wealth, and never looking ahead."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import stats

from hawkes_estimators._confidence.bets import Game
from tests.reference import COUNT_NETWORK, dispersed_counts, fit_counts

pytestmark = pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")


def game_of(model):
    fitted = model._fitted
    game = Game(fitted.recording, fitted.design, [0])
    game.set_odds({0: fitted.theta[0]}, False, 0.05)
    return game


@given(
    st.sampled_from([0.1, 3.0, 100.0]),
    st.sampled_from([1e-3, 0.3, 3.0]),
    st.floats(-0.95, 5),
    st.floats(0.2, 5),
    st.floats(-1, 1),
)
def test_a_steps_wealth_has_a_mean_of_at_most_one(baseline, dispersion, change, pilot, place):
    """Summed over SciPy's law, at any true mean in the range and whatever the pilot guessed."""
    counts = dispersed_counts(0, [baseline], [[0.3]], dispersion, 100)
    odds = game_of(fit_counts(counts, dispersion=dispersion)).odds[0]
    features = np.array([[1.0, baseline]])
    fitted = (features @ odds.theta)[0]
    mean = fitted * (1 + (features * odds._rises).max() / fitted) ** place
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mean))
    bet = np.array([[change]]), np.array([dispersion * fitted * pilot]), features
    # The log-wealth is linear in the count.
    (price, payoff), (more, one) = (odds._settle(*bet, np.array([n]), np.ones(1)) for n in (0, 1))
    at_zero, slope = payoff[0] - price[0, 0] * mean, (one - payoff)[0] - (more - price)[0, 0] * mean
    counts = np.arange(200 * law.isf(1e-12) + 200)
    expected = np.exp(law.logpmf(counts) + at_zero + slope * counts).sum()
    assert expected <= 1 + 1e-7
    if change > 0 and abs(place) < 1e-9:  # a tangent loses nothing where it touches
        assert expected > 0.5


def test_no_plan_looks_ahead():
    counts = dispersed_counts(0, *COUNT_NETWORK, 0.3, 200)
    other = np.vstack([counts[:100], 3 * dispersed_counts(1, *COUNT_NETWORK, 0.3, 100)])
    seen = [], []
    for each, plans in zip((counts, other), seen, strict=True):

        def watch(pieces, now, plans=plans):
            if pieces.start[0] < 100 and now[0] is not None:
                plans.append(np.r_[now[0].directions.ravel(), now[0].pilot, now[0].pilot_offset])

        game_of(fit_counts(each, dispersion=0.3)).plug_in_bets(0.05, watch)
    assert len(seen[0]) > 8
    assert_array_equal(*seen)


@pytest.mark.parametrize("dispersion", [1.0, 3.0])
def test_a_rare_source_is_not_bounded_by_a_few_low_counts(dispersion):
    """It fires in three steps, after which a mean of 300 often brings only a handful."""
    held = []
    for seed in range(40):
        rng, source = np.random.default_rng(seed), np.isin(np.arange(200), [60, 120, 180])
        means = (5 + 300 * np.roll(source, 1)) * rng.gamma(1 / dispersion, dispersion, 200)
        model = fit_counts(np.c_[rng.poisson(means), source], dispersion=[dispersion, 0])
        lower, upper = model.confidence_intervals(targets=[0])[0, 1]
        held.append(lower <= 300 <= upper)
    assert np.mean(held) >= 0.95
