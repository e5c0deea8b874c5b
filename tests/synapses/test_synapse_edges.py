from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import signal, stats

from examples.sorter_folder import write_phy_folder
from examples.studies import jitter as study
from examples.studies import spiking
from examples.studies.recorded_spikes import one_synapse, poisson
from hawkes_estimators import jitter_edges, plot, synapse_edges, to_events
from hawkes_estimators._parallel import workers
from hawkes_estimators._synapses.bars import Bars
from hawkes_estimators._synapses.evidence import Posterior
from hawkes_estimators._synapses.priors import priors_for
from hawkes_estimators._synapses.windows import WIDTHS, Windows
from hawkes_estimators.exceptions import DataWarning

rng = np.random.default_rng


def found(edges):
    rows = edges[edges.significant]
    return sorted(zip(rows.source, rows.target, np.sign(rows.coef).astype(int), strict=True))


def excited(own, source, gain, delay, random, spread=0.0004):
    caused = source[random.random(len(source)) < gain]
    return np.sort(np.r_[own, caused + delay + random.exponential(spread, len(caused))])


def inhibited(own, source, delay, length):
    return own[
        np.searchsorted(source, own - delay) == np.searchsorted(source, own - delay - length)
    ]


@cache
def small_network():
    """0 excites 1, which excites 2. 3 inhibits 2. 4 is on its own."""
    random = rng(0)
    t = [poisson(random, rate, 600) for rate in (5, 5, 15, 10, 5)]
    t[1] = excited(t[1], t[0], 0.4, 0.002, random)
    t[2] = inhibited(excited(t[2], t[1], 0.4, 0.003, random), t[3], 0.001, 0.004)
    return to_events(t)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    delay=st.floats(np.log(0.0003), np.log(0.02)).map(np.exp),
    rate=st.sampled_from([1.0, 5.0, 50.0]),
    gain=st.sampled_from([0.1, 0.9]),
    step=st.sampled_from([1e-12, 1 / 30_000, 1 / 25_000, 1e-4]),
)
def test_an_excitation_is_found_and_measured_at_any_delay(seed, delay, rate, gain, step):
    source, own = (poisson(random, rate, 5000 / rate) for random in rng(seed).spawn(2))
    trains = source, excited(own, source, gain, delay, rng(seed))
    edges = synapse_edges(to_events([np.rint(t / step) * step for t in trains]), level=0.999)
    assert found(edges) == [(0, 1, 1)]
    assert edges.lower[2] < gain < edges.upper[2]
    assert edges.delay[2] == pytest.approx(delay + 0.0003, abs=0.00015)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    delay=st.floats(np.log(0.0005), np.log(0.019)).map(np.exp),
    length=st.floats(0.002, 0.015),
    rate=st.sampled_from([10.0, 100.0]),
    step=st.sampled_from([1e-12, 0.001]),
)
def test_a_full_suppression_keeps_its_sign_and_its_size(seed, delay, length, rate, step):
    source, own = (poisson(r, x, 1000) for r, x in zip(rng(seed).spawn(2), (10, rate), strict=True))
    target = inhibited(own, source, delay, length)
    X = to_events([np.rint(t / step) * step for t in (source, target)])
    edges = synapse_edges(X, level=0.999)
    assert found(edges) == [(0, 1, -1)]
    assert edges.lower[2] < (len(target) - len(own)) / len(source) < edges.upper[2]
    assert edges.delay[2] == pytest.approx(delay + length / 2, abs=0.001)


@pytest.mark.parametrize("share", [0.3, 1.0])
def test_a_source_that_was_counted_twice_keeps_its_synapse(share):
    source, target = one_synapse(rng(0), 0.002, 0.0005, gain=0.1, end_time=1000)
    doubled = np.sort(np.r_[source, source[rng(1).random(len(source)) < share] + 1e-4])
    edges = synapse_edges(to_events([doubled, target]))
    assert found(edges) == [(0, 1, 1)]
    assert edges.lower[2] < 0.1 / (1 + share) < edges.upper[2]


@pytest.mark.parametrize("gap", [0.005, 0.01])
def test_a_regular_burster_gets_no_edge_back(gap):
    random = rng(0)
    source = np.sort(np.add.outer(poisson(random, 1, 1800), gap * np.arange(4)).ravel())
    source = np.sort(random.normal(source, gap / 50))
    X = to_events([source, excited(poisson(random, 5, 1800), source, 0.3, 0.002, random)])
    for edges in synapse_edges(X), jitter_edges(X, (0.0005, 0.0085), 0.01):
        assert found(edges.query("source != target")) == [(0, 1, 1)]


@pytest.mark.parametrize("spread", [0.00015, 0.0003, 0.001])
@pytest.mark.parametrize("mains", [False, True])
def test_what_all_cells_pick_up_at_once_makes_no_edge(spread, mains):
    random = rng(0)
    shared = np.arange(0, 1000, 0.02) if mains else poisson(random, 1, 1000)
    picked = (shared[random.random(len(shared)) < (0.03 if mains else 0.5)] for _ in range(4))
    trains = [np.sort(np.r_[poisson(random, 5, 1000), random.normal(t, spread)]) for t in picked]
    assert found(synapse_edges(to_events(trains))) == []


def test_a_stimulus_that_reaches_the_cells_in_turn_is_named_until_it_is_left_out():
    random, onsets = rng(0), np.arange(1, 1200, 2.0)
    evoked = (random.normal(onsets[random.random(600) < 0.4] + 0.003 * k, 0.0005) for k in range(7))
    X = to_events([np.sort(np.r_[poisson(random, 3, 1200), each]) for each in evoked])
    with pytest.warns(DataWarning, match="in turn.*observed="):
        synapse_edges(X)
    between = np.column_stack([onsets + 0.1, onsets + 1.9])
    X = X[((X.time - 1.1) % 2 < 1.8) & (X.time > 1.1)]
    assert found(synapse_edges(X, observed=between)) == []


def test_times_that_lie_mostly_on_a_grid_are_named_until_they_are_rounded():
    X = small_network().assign(time=small_network().time.round(3))
    X.loc[100, "time"] += 0.00037
    with pytest.warns(DataWarning) as caught:
        synapse_edges(X)
    assert "grid of step 0.001," in str(caught[0].message)
    assert found(synapse_edges(X.assign(time=X.time.round(3)))) == [
        (0, 1, 1),
        (1, 2, 1),
        (3, 2, -1),
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_reciprocal_synapses_are_both_found(sign):
    random = rng(0)
    a, b = poisson(random, 10, 1000), poisson(random, 10, 1000)
    second = excited(b, a, 0.1, 0.002, random)
    first = excited(a, b, 0.1, 0.002, random) if sign > 0 else inhibited(a, second, 0.001, 0.004)
    assert found(synapse_edges(to_events([first, second]))) == [(0, 1, 1), (1, 0, sign)]


def test_chains_and_common_parents_make_no_edge():
    assert found(synapse_edges(small_network())) == [(0, 1, 1), (1, 2, 1), (3, 2, -1)]
    parent, *children = (poisson(rng(k), 5, 1000) for k in range(3))
    children = [
        excited(t, parent, 0.8, d, rng(9 + k))
        for k, (t, d) in enumerate(zip(children, (0.002, 0.006), strict=True))
    ]
    assert found(synapse_edges(to_events([parent, *children]))) == [(0, 1, 1), (0, 2, 1)]
    assert found(synapse_edges(to_events(children))) == [(0, 1, 1)]  # as the docs warn


def test_a_synapse_beyond_the_lags_is_not_an_inhibition():
    for delay, lags in [(0.011, (0.0003, 0.008)), (0.027, (0.0003, 0.02)), (0.002, (0.008, 0.02))]:
        X = to_events(one_synapse(rng(0), delay, 0.001, end_time=600))
        assert found(synapse_edges(X, lags=lags)) == []
        assert found(synapse_edges(X, lags=(0.0003, 0.04))) == [(0, 1, 1)]


@pytest.mark.parametrize(("memory", "period"), [(0.003, np.inf), (0.03, np.inf), (0.03, 0.012)])
def test_shared_input_faster_than_the_bins_makes_no_edge(memory, period):
    random, keep = rng(0), np.exp(-0.001 / memory + 0.002j * np.pi / period)
    drive = signal.lfilter([np.sqrt(1 - abs(keep) ** 2)], [1, -keep], random.normal(size=900_000))
    chances = 0.007 * np.exp(0.8 * drive.real)
    steps = [np.flatnonzero(random.random(len(chances)) < chances) for _ in range(10)]
    X = to_events([(each + random.random(len(each))) / 1000 for each in steps])
    first, second = (X.time[X.node == node].to_numpy() for node in (0, 1))
    near, far = (np.sum(np.abs(np.subtract.outer(first, second) - lag) < 0.002) for lag in (0, 0.2))
    assert near > 1.2 * far
    assert found(synapse_edges(X)) == []


@pytest.mark.parametrize("kind", spiking.INPUTS)
def test_simulated_networks_are_recovered_better_than_by_jitter_alone(kind):
    spikes, truth = spiking.simulate(kind, 15, 3600, seed=3)
    assert study.score(synapse_edges(spikes), truth)["matthews"] >= max(
        study.grade(spikes, truth)["matthews"] - 0.04, 0.5
    )


def test_the_public_network_is_recovered(data_folder):
    spikes, truth = study.load(data_folder / "synapses")
    assert study.score(synapse_edges(spikes), truth)["matthews"] >= 0.95


def test_the_table_extends_that_of_the_jitter_test_and_ranks_every_pair():
    X = small_network()
    edges, jittered = (
        synapse_edges(X, nodes=range(6)),
        jitter_edges(X, (0, 0.008), 0.02, nodes=range(6)),
    )
    assert edges.columns.tolist() == [*jittered.columns, "score"]
    assert_frame_equal(edges[["source", "target"]], jittered[["source", "target"]])
    assert_array_equal(edges.significant, (edges.lower > 0) | (edges.upper < 0))
    assert ((edges.lower <= edges.coef) & (edges.coef <= edges.upper)).all()
    assert np.isfinite(edges.score).all()
    assert (edges.p_value[edges.score < 0] == 1).all()
    assert edges.nlargest(3, "score").significant.all()
    assert edges.query("source != target and source < 5 and target < 5").score.is_unique
    assert edges.loc[5, ["coef", "lower", "upper", "p_value"]].tolist() == [0, -np.inf, np.inf, 1]


def test_corrections_are_ordered():
    X = to_events(
        [*one_synapse(rng(0), 0.002, 0.001, gain=0.04, end_time=400), poisson(rng(1), 5, 400)]
    )
    none, fdr, fwer = (synapse_edges(X, correction=c).p_value[3] for c in ("none", "fdr", "fwer"))
    assert 0 < none < fwer == pytest.approx(6 * none)
    assert none < fdr < 0.05


def test_results_depend_on_no_order_clock_target_or_worker(monkeypatch):
    X = small_network()
    before, expected = X.copy(), synapse_edges(X, start_time=0)
    assert_frame_equal(X, before)
    start = pd.Timestamp("2024-01-01", tz="UTC")
    dated = pd.DataFrame({"time": start + pd.to_timedelta(X.time, "s"), "node": X.node})[::-1]
    lags = pd.Timedelta("300us"), pd.Timedelta("20ms")
    assert_allclose(
        synapse_edges(dated, lags=lags, start_time=start).score, expected.score, atol=0.5, rtol=0.01
    )
    alone = synapse_edges(X, start_time=0, targets=[2])
    assert_frame_equal(alone, expected[10:15].reset_index(drop=True))
    monkeypatch.setattr(workers, "_WORTH_THREADS", 0)
    assert_frame_equal(synapse_edges(X, start_time=0, n_jobs=2), expected)


def test_sequences_never_pair_and_unobserved_time_does_not_count():
    X = to_events(one_synapse(rng(0), 0.002, 0.001, end_time=600))
    assert found(synapse_edges(X.assign(trial=X.node), sequence_col="trial")) == []
    half = X[(X.node == 0) | (X.time < 300)]
    assert synapse_edges(half, observed={1: [[0, 300]]}).coef[2] == pytest.approx(0.3, abs=0.04)


def test_from_a_sorters_folder(tmp_path):
    folder = write_phy_folder(tmp_path / "sorted", small_network(), noise=[3])
    assert found(synapse_edges(to_events(folder))) == [(0, 1, 1), (1, 2, 1)]


@pytest.mark.parametrize("trains", [[[0.1, 0.2]], [[0.1], [0.1023]], [[0.1, 0.25713], []]])
def test_a_few_spikes_give_no_edge(trains):
    assert found(synapse_edges(to_events(trains), nodes=range(len(trains)))) == []


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t, {"lags": (0.3, 20)}, "lags are in seconds"),
        (lambda t: t, {"lags": (0.02, 0.001)}, "shortest < longest"),
        (lambda t: t.round(2), {}, "grid of step 0.01.*jitter_edges"),
        (lambda t: t / 3600, {}, "no neuron fires"),
    ],
)
def test_what_is_not_spikes_in_seconds_is_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        synapse_edges(small_network().assign(time=change(small_network().time)), **options)


@given(step=st.sampled_from([0, 1 / 30, 0.04, 0.05, 0.1, 0.5, 1, 2.5]), longest=st.floats(0.5, 100))
def test_the_windows_share_out_the_level_exactly(step, longest):
    shares = Windows(Bars.of(step, longest), 0.3, longest).shares
    assert shares.sum() * sum(WIDTHS.values()) == pytest.approx(1)


def test_the_evidence_is_that_of_a_mixture_of_normal_laws():
    priors, random = priors_for(0.0, 0.3, 20.0).among([5, 30, 50]), rng(0)
    heights, *columns = random.normal(size=(4, len(priors.bars.lags)))
    columns = np.transpose(columns)
    logs = [
        stats.multivariate_normal.logpdf(heights, cov=np.linalg.inv(each) + columns @ columns.T)
        for each in priors.precisions
    ]
    expected = np.logaddexp.reduce(logs + priors.log_shares) + len(heights) * np.log(2 * np.pi) / 2
    assert Posterior(priors, heights, columns).log_evidence == pytest.approx(expected, abs=1e-4)


def test_the_picture_shows_the_pairs_own_rates_and_the_tables_effect():
    X = small_network()
    drawn, source = plot.synapse(X, 0, 1), X.time[X.node == 0].to_numpy()
    rates, edges, _ = drawn.rates.get_data()
    target = np.sort(X.time[X.node == 1])
    counts = np.diff([np.searchsorted(target, source + lag / 1000).sum() for lag in edges])
    assert_allclose(rates * np.diff(edges) / 1000 * len(source), counts, atol=1)
    assert np.median(drawn.background.get_ydata()) == pytest.approx(len(target) / 600, rel=0.1)
    x, y = drawn.effect.get_paths()[0].vertices.T
    area = abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 / 1000
    assert area == pytest.approx(synapse_edges(X).coef[5], rel=0.1)
    assert "unconvincing" in plot.synapse(X, 4, 1).effect.get_label()
    with pytest.raises(ValueError, match="must differ"):
        plot.synapse(X, 1, 1)


def test_the_sheet_shows_the_edges_found():
    X = small_network()
    edges = synapse_edges(X)
    sheet = plot.synapse_sheet(X, edges)
    titles = [ax.get_title().split("\n")[0] for ax in sheet.axes]
    assert titles == [
        f"{j} → {i}" for j, i in edges.nlargest(3, "score")[["source", "target"]].to_numpy()
    ]
    some = plot.synapse_sheet(X, edges.drop(columns="significant"), max_edges=5)
    assert (len(some.axes), some.figure.get_suptitle()) == (5, "5 of 20 edges")
    assert plot.synapse_sheet(X, edges[~edges.significant]).axes == []


def test_recorded_synapses_are_their_sharp_peaks_and_not_the_stimulus_behind(data_folder):
    """Each correlogram peaks at 1.9 to 3.8 ms, and most have a broad hump near 8 ms."""
    pairs = pd.read_csv(data_folder / "retina" / "events.csv.gz").groupby("pair")[["time", "node"]]
    edges = pd.DataFrame(synapse_edges(spikes).iloc[1] for _, spikes in pairs)
    assert edges.delay.between(0.0018, 0.004).sum() >= 17
