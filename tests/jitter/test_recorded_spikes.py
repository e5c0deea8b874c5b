"""Both tests for spikes, on trains with the faults of real recordings."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from examples.studies import recorded_spikes as recorded
from examples.studies import spike_levels as study
from examples.studies.recorded_spikes import poisson
from hawkes_estimators import HawkesMLE, jitter_edges, synapse_edges, to_events
from hawkes_estimators.exceptions import DataWarning

rng = np.random.default_rng
TESTS = study.TESTS
both = pytest.mark.parametrize("test", [TESTS["synapse_edges"], TESTS["narrow"]], ids=["s", "j"])


def outcomes(test, make, n_runs, has_synapse=False):
    return np.array([study.run(test, make(rng(s)), has_synapse) for s in range(n_runs)]).T


def is_rare(events):
    return stats.binomtest(int(events.sum()), len(events), 0.05, "greater").pvalue > 0.01


@pytest.mark.parametrize("name", ["synapse_edges", "narrow", "wide"])
@pytest.mark.parametrize("kind", ["bursts", "doubles", "pacemakers"])
def test_independent_cells_with_patterns_of_their_own_are_not_connected(kind, name):
    false, warned, _ = outcomes(TESTS[name], study.UNCONNECTED[kind], 20)
    assert is_rare(false)
    assert is_rare(warned)


@both
def test_dead_time_amid_synchrony_is_allowed_for(test):
    assert is_rare(outcomes(test, partial(recorded.dead_time, n=3, end_time=900), 10)[0])


@pytest.mark.parametrize("name", ["synapse_edges", "narrow", "medium"])
@pytest.mark.parametrize("kind", study.ONE_SYNAPSE)
def test_a_synapse_makes_no_edge_back_and_keeps_its_sign(kind, name):
    false, warned, found = outcomes(TESTS[name], study.ONE_SYNAPSE[kind], 8, has_synapse=True)
    assert is_rare(false)
    assert not warned.any()
    assert found.all() or (kind == "long delay" and name != "synapse_edges")


def test_an_effect_that_outlasts_the_lags_casts_no_shadow():
    make = partial(recorded.one_synapse, delay=0, spread=0.01, gain=0.6, end_time=600)
    false, _, found = outcomes(partial(jitter_edges, lags=(0, 0.01), width=0.04), make, 10, True)
    assert is_rare(false)
    assert found.all()


@settings(max_examples=20)
@given(
    seed=st.integers(0, 10**6),
    gap=st.floats(-3.3, -1.5).map(lambda x: 10**x),
    going_on=st.floats(0.3, 0.95),
    width=st.sampled_from([0.01, 0.1, 1.0]),
)
def test_bursts_of_any_tempo_give_no_small_p_value(seed, gap, going_on, width):
    X = to_events(recorded.bursty(rng(seed), n=3, going_on=going_on, gap=gap))
    edges = jitter_edges(X, (0, width / 4), width, level=0.999).query("source != target")
    assert not edges.significant.any()


@both
def test_pacemakers_that_keep_their_phase_are_named(test):
    with pytest.warns(DataWarning) as caught:
        test(to_events(recorded.regular(rng(0), n=3, variation=0.002)))
    assert any("pacemakers" in str(each.message) for each in caught)


@both
def test_a_synapse_across_a_dead_time_is_found_and_named(test):
    trains = recorded.one_synapse(rng(0), 0.002, 0.0005, end_time=1000)
    X = to_events(trains).sort_values("time")
    with pytest.warns(DataWarning, match=r"0 -> 1 \(within 0.001\d?\).*dead time"):
        edges = test(X[~(X.time.diff() < 0.001)])
    assert edges.significant.tolist()[1:3] == [False, True]


def with_copies(lag, rate):
    source, own = poisson(rng(0), 5, 600), poisson(rng(1), 5, 600)
    trains = [source, np.sort(np.r_[own, source[::10] + lag])]
    return to_events([np.rint(train * rate) / rate for train in trains])


@both
@pytest.mark.parametrize("rate", [30_000, 1e12])
@pytest.mark.parametrize("lag", [0, 0.0006, 0.0007, 0.001])
def test_copies_are_named_with_their_lag_until_a_unit_is_dropped(test, lag, rate):
    X = with_copies(lag, rate)
    with pytest.warns(DataWarning, match="duplicates") as caught:
        edges = test(X)
    named = float(re.search(r"lag ([\d.e-]+)\)", str(caught[0].message))[1])
    assert named == pytest.approx(lag, abs=1e-5)
    assert edges.significant.tolist()[1:3] == [False, lag > 0]
    if lag:
        assert edges.delay[2] == pytest.approx(lag, abs=2e-5)
        assert edges.lower[2] < 0.1 < edges.upper[2]
    test(to_events([X.time[X.node == 0]]))


@pytest.mark.filterwarnings("ignore::hawkes_estimators.exceptions.ModelWarning")
def test_a_confirmed_copy_is_named():
    model = HawkesMLE(1000.0).fit(with_copies(0.0006, 1e12))
    with pytest.warns(DataWarning, match="duplicates"):
        model.edges(confirm=True)


def test_doubles_are_not_confirmed():
    """Every spike of two independent cells is counted five times."""
    p_values = []
    for seed in range(20):
        trains = [
            np.add.outer(poisson(rng(2 * seed + k), 2, 200), np.arange(5) / 1e4) for k in (0, 1)
        ]
        with pytest.warns(UserWarning):
            model = HawkesMLE(50.0).fit(to_events([train.ravel() for train in trains]))
            p_values += model.edges(confirm=True, correction="none").p_jitter[1:3].tolist()
    assert is_rare(np.array(p_values) < 0.05)


@both
def test_bounds_hold_a_broad_peak(test):
    rows = []
    for seed in range(20):
        source = poisson(random := rng(seed), 5, 2000)
        caused = source[random.random(len(source)) < 0.3]
        target = np.r_[poisson(random, 5, 2000), random.normal(caused + 0.0045, 0.0015)]
        rows.append(test(to_events([source, np.sort(target)])).iloc[2])
    edges = pd.DataFrame(rows)
    assert ((edges.lower < 0.3) & (edges.upper > 0.3)).mean() >= 0.9
    assert edges.coef.mean() == pytest.approx(0.3, rel=0.03)
    assert edges.delay.mean() == pytest.approx(0.0045, abs=1e-4)


@both
@pytest.mark.parametrize(("rate", "whole"), [(1000, False), (30_000, False), (30_000, True)])
def test_other_units_of_time_are_named_and_the_remedy_works(test, rate, whole):
    X = to_events(recorded.one_synapse(rng(0), 0.002, 0.001, end_time=300))
    X = pd.DataFrame({"time": np.rint(X.time * rate) if whole else X.time * rate, "node": X.node})
    said = pytest.raises if whole else pytest.warns
    with said(ValueError if whole else DataWarning, match="milliseconds or samples.*sampling_rate"):
        test(X)
    assert test(to_events(X, sampling_rate=rate)).significant[2]


@both
def test_recorded_cells(test, data_folder):
    found, back = study.retina(test, data_folder)
    assert found >= 17
    assert back <= 1
    spikes = pd.read_csv(data_folder / "hippocampus" / "events.csv")
    assert is_rare(outcomes(test, partial(study.shifted, spikes), 8)[0])


def test_a_cell_that_was_split_in_two_is_named(data_folder):
    """These units share a tetrode, and never fire within 2 ms of each other."""
    with pytest.warns(DataWarning) as caught:
        synapse_edges(pd.read_csv(data_folder / "hippocampus" / "events.csv"))
    copies, split = (str(each.message) for each in caught)
    assert "duplicates" in copies
    assert "'tt01_u17' -> 'tt01_u20'" in split
