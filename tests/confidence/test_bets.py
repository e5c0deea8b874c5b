"""The guarantee rests on three facts: bets are predictable, and wealth is exact and of mean 1."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators._confidence import bets as bets_module
from hawkes_estimators._confidence import runs, strategy
from hawkes_estimators._confidence import wealth as wealth_module
from hawkes_estimators._confidence.bets import Game
from hawkes_estimators._confidence.constraints import GRID_SHARE, MIXTURE_SHARE
from hawkes_estimators._confidence.wealth import DenseRun
from hawkes_estimators._features import design as design_module
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, PowerLaw
from tests import reference
from tests.reference import SCENARIOS, SMALL, simulated

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

RAIN = CovariateBaseline(pd.Series(np.arange(100) % 7 / 3, np.arange(100) * 3.3))
MODELS = {
    "signed": {"decay": 1.0, "positive": False},
    "added baselines": {"decay": 1.0, "baseline": [PiecewiseBaseline(2, period=9), RAIN]},
    "exponential": {"decay": 1.0},
    "known baseline": {"decay": 1.0, "baseline": 0.4},
    "gamma": {"kernel": Gamma(3, 3)},
    "power law": {"kernel": PowerLaw(2, 1)},
    "per pair": {"decay": np.arange(1, 10).reshape(3, 3) / 3},
    "everything": {
        "kernel": [Exponential(2), Gaussian(1, 0.2)],
        "baseline": PiecewiseBaseline(3, period=17),
        "population_decay": [0.2],
        "mask": np.tri(3, dtype=bool),
        "l1_penalty": 3.0,
    },
}


@pytest.fixture(autouse=True)
def use_the_recursion_on_small_data_too(monkeypatch):
    monkeypatch.setattr(runs, "_LEAST_FOR_RECURSION", 0)


def played(model, target):
    """Every piece's sequence, start, length and bets, and the constraints they led to."""
    fitted, log = model._fitted, []
    reader = fitted.design.reader(fitted.recording, target)

    def watch(pieces, plans):
        if plans[target] is None:
            return
        bets, _ = DenseRun(pieces, reader).bets(plans[target])
        log.append((pieces.sequence, pieces.start + fitted.schema.origin, pieces.length, bets))

    (constraints,) = Game(fitted.recording, fitted.design, [target]).plug_in_bets(0.05, watch)
    return *(np.concatenate(column) for column in zip(*log, strict=True)), constraints


@pytest.mark.parametrize("arguments", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("cut", [31.4, 118.0, 190.3])
def test_bets_never_look_ahead(arguments, cut):
    X = simulated(end_time=200)
    rng = np.random.default_rng(0)
    burst = np.column_stack([cut + rng.uniform(1e-3, 2, 300), rng.integers(3, size=300)])
    past = X[X[:, 0] <= cut]
    seen = []
    for events in (X, past, np.vstack([past, burst])):
        _, start, _, bets, _ = played(
            HawkesMLE(**arguments).fit(events, start_time=0, end_time=200), 1
        )
        seen.append((start[start <= cut], bets[start <= cut]))
    assert np.abs(seen[0][1]).max() > 0.05
    for start, bets in seen[1:]:
        assert_array_equal(start, seen[0][0])
        assert_allclose(bets, seen[0][1], rtol=0, atol=1e-10)  # BLAS may round by block size


def test_bets_do_not_look_into_later_sequences():
    X = simulate_hawkes(**SMALL | {"end_time": 20}, n_sequences=10, random_state=0)
    seen = []
    for events in (X, X[(X[:, 2] < 6) | (X[:, 1] == 0)]):
        model = HawkesMLE(1.0, sequence_col=2).fit(events, start_time=0, end_time=20)
        sequence, _, _, bets, _ = played(model, 0)
        seen.append(bets[sequence < 6])
    assert_allclose(*seen, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "law"),
    [
        (MODELS["exponential"], stats.expon()),
        (MODELS["known baseline"], stats.expon()),
        ({"decay": 300.0}, stats.expon(scale=1 / 300)),
        (MODELS["gamma"], stats.gamma(3, scale=1 / 3)),
        (MODELS["power law"], stats.lomax(1)),
    ],
)
@pytest.mark.parametrize("chunk_cells", [2**8, 2**18])
def test_constraints_are_the_log_wealth_by_brute_force(arguments, law, chunk_cells, monkeypatch):
    monkeypatch.setattr(design_module, "_CHUNK_CELLS", chunk_cells)
    X = simulate_hawkes(**SMALL | {"end_time": 64}, n_sequences=3, random_state=1)
    X[:, 0] = np.ceil(X[:, 0] * 16) / 16  # ties, on a grid where the arithmetic is exact
    model = HawkesMLE(**arguments, sequence_col=2).fit(X, start_time=4.01, end_time=64)
    sequence, start, length, bets, constraints = played(model, 0)
    assert bets.min() > -1

    theta, baseline = np.array([0.4, 0.1, 0.2, 0.3]), arguments.get("baseline")
    log_wealth = np.zeros(bets.shape[1])
    for trial in range(3):
        events, here = X[X[:, 2] == trial], sequence == trial
        opens, closes = start[here, None], (start + length)[here, None]
        expected = 0.4 * length[here]
        expected += (law.cdf(closes - events[:, 0]) - law.cdf(opens - events[:, 0])) @ theta[
            1 + events[:, 1].astype(int)
        ]
        own = events[events[:, 1] == 0, 0]
        n_hits = ((own > opens + 1e-9) & (own <= closes + 1e-9)).sum(axis=1)
        log_wealth += n_hits @ np.log1p(bets[here]) - expected @ bets[here]
    free = theta if baseline is None else theta[1:]
    assert_allclose((constraints.A @ free + constraints.log_wealth)[:-1], log_wealth, atol=1e-6)


@pytest.mark.parametrize("name", ["short", "weak"])
@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"baseline": 0.4},
        {"baseline": PiecewiseBaseline(3, period=17), "population_decay": [0.2]},
        {"baseline": [PiecewiseBaseline(2), RAIN], "observed": [[0, 30], [40, 300]]},
        {
            "decay": "auto",
            "kernel": [Exponential(50.0), Exponential(1.0)],
            "mark_col": 2,
            "mark_effect": 1,
        },
        {"positive": False},
    ],
)
@pytest.mark.parametrize("sparse", [0, 2])
def test_the_exponential_recursion_equals_written_out_features(
    name, arguments, sparse, monkeypatch
):
    monkeypatch.setattr(wealth_module, "_SPARSE", sparse)
    X = simulated(name)
    X = np.column_stack([X, np.sin(X[:, 0])])[np.abs(X[:, 0] - 35) > 5]
    fitted = HawkesMLE(**{"decay": SCENARIOS[name]["decay"]} | arguments).fit(X)._fitted
    quick = Game(fitted.recording, fitted.design, [0, 2]).plug_in_bets(0.05)
    monkeypatch.setattr(runs, "_LEAST_FOR_RECURSION", np.inf)
    for ours, theirs in zip(
        quick,
        Game(fitted.recording, fitted.design, [0, 2]).plug_in_bets(0.05),
        strict=True,
    ):
        assert_allclose(ours.A, theirs.A, atol=1e-7)
        assert_allclose(ours.log_wealth, theirs.log_wealth, atol=1e-7)


@pytest.mark.parametrize("kernel", [Exponential(1.0), Gaussian(1.0, 0.2)])
def test_each_bets_wealth_has_mean_one_at_the_truth(kernel, monkeypatch):
    # At full stakes the mean is carried by rare paths, which no small simulation sees.
    directions = strategy._directions
    monkeypatch.setattr(strategy, "_directions", lambda *a: 0.05 * directions(*a))
    monkeypatch.setattr(bets_module, "CONSTANT_BET", -0.05)
    truth = np.r_[SMALL["baseline"][0], SMALL["coef"][0]]
    wealth = {1.0: [], 1.25: []}
    for seed in range(400):
        X = simulate_hawkes(
            SMALL["baseline"], SMALL["coef"], kernel=kernel, end_time=60, random_state=seed
        )
        fitted = HawkesMLE(kernel=kernel, nodes=range(3)).fit(X, start_time=0, end_time=60)._fitted
        (row,) = Game(fitted.recording, fitted.design, [0]).plug_in_bets(0.05)
        for factor, draws in wealth.items():
            draws.append(np.exp(row.A @ (factor * truth) + row.log_wealth))
    at_truth, off_truth = (np.abs(np.mean(w, 0) - 1) / stats.sem(w) for w in wealth.values())
    assert at_truth.max() < 3.5
    assert stats.sem(wealth[1.0]).max() < 0.04
    assert off_truth.max() > 7  # so the check above can fail


def test_the_error_rate_is_spent_exactly():
    for arguments in MODELS.values():
        fitted = HawkesMLE(**arguments).fit(reference.simulated("short"))._fitted
        for target in range(3):
            first = bets_module.contrasts_and_shares(fitted.design, target)[1].sum()
            assert first + MIXTURE_SHARE + GRID_SHARE == pytest.approx(1)
