"""Each warning that names a remedy: it comes alone, and its remedy runs and ends it."""

import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from examples.studies import confounded, jitter, spiking, uneven
from hawkes_estimators import (
    CovariateBaseline,
    HawkesMLE,
    PiecewiseBaseline,
    jitter_edges,
    simulate_hawkes,
    synapse_edges,  # noqa: F401  (for pasted advice)
)
from hawkes_estimators._diagnostics.background import uneven_background
from hawkes_estimators.exceptions import ModelWarning
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, Histogram, PowerLaw
from tests.diagnostics.advice import call, pasted
from tests.reference import SMALL, simulated

simulate = partial(simulate_hawkes, random_state=0)
rng = partial(np.random.default_rng, 0)


def follow(first, pattern, remedy, *, n_warnings=1):
    """`remedy` is the arguments to paste from the message, or makes the next call from it."""
    _, messages = first.run()
    assert len(messages) == n_warnings, messages
    assert re.search(pattern, messages[0]), messages
    second = (
        remedy(messages[0]) if callable(remedy) else first.pasting(messages[0], *remedy.split())
    )
    result, messages = second.run()
    assert messages == []
    return result


def floored(step=1.0, offset=0.0):
    X = simulate([0.5, 0.3], [[0, 0], [0.5, 0]], 0.5, end_time=2000, resolution=1)
    return X * [step, 1] + [offset, 0]


def dated(X, unit="s", zone=None):
    times = pd.Timestamp("2021-10-30", tz=zone) + pd.to_timedelta(X[:, 0], unit=unit)
    return pd.DataFrame({"time": times} | dict(zip(["node", "sequence"], X.T[1:], strict=False)))


@pytest.mark.parametrize(
    ("first", "names"),
    [
        (call(floored()), "resolution"),
        (call(floored(1e-4, 516.4882)), "resolution"),
        (call(floored(1 / 30000, 4397)), "resolution"),
        (call(dated(floored(), "D")), "resolution"),
        (call(floored(), decay=0.5, positive=False), "resolution positive"),
        (call(floored(), decay=0.5, polyhedron="taylor"), "resolution polyhedron"),
    ],
)
def test_rounded_times(first, names):
    lower, upper = follow(first, "look rounded", names).confidence_intervals()[1, 0]
    assert 0 < lower < 0.5 < upper


@pytest.mark.parametrize("which", ["one node", "all but a few", "each with its offset"])
def test_times_that_are_only_partly_rounded(which):
    X = simulate(0.05, [[0, 0], [0.5, 0]], 0.2, end_time=20_000)
    coarse = X[:, 1] == 1 if which == "one node" else np.arange(len(X)) % 100 > 0
    X[coarse, 0] = X[coarse, 0] // 5 * 5 + 1.3 * X[coarse, 1] * ("offset" in which)
    _, (message,) = call(X).run()
    assert "rounded to 5 units" in message
    assert ("node(s)" in message) == (which != "all but a few")
    edges, messages = call(X // [5, 1] * [5, 1], "edges").pasting(message, "resolution").run()
    assert not any("rounded" in each for each in messages)
    assert edges.significant.tolist() == [False, False, True, False]


def test_a_node_on_a_grid_without_ties_may_be_a_stimulus():
    X = simulate(0.05, [[0, 0], [0.5, 0]], 0.2, end_time=20_000)
    X[X[:, 1] == 1, 0] = X[X[:, 1] == 1, 0] // 5 * 5
    first = call(np.unique(X, axis=0))
    rounded = first.given(first.X // [5, 1] * [5, 1])
    (message,) = first.run()[1]
    assert re.search(r"node\(s\) 1 .*stimulus", message)
    edges, messages = call(rounded.X, "edges").pasting(message, "resolution").run()
    assert not any("grid" in each for each in messages)
    assert edges.significant.tolist() == [False, False, True, False]
    holed = first.given(first.X[np.abs(first.X[:, 0] - 9000) > 2000], decay=0.2)
    assert "No node has an event" in holed.run()[1][1]


def test_a_heartbeat_and_chance_ties_are_no_rounding():
    X = np.vstack([simulated(), np.column_stack([np.arange(0, 1000, 5.0), np.full(200, 3)])])
    assert not any("rounded" in each for each in call(X).run()[1])
    X = np.floor(simulate(0.002, [[0.5]], 0.005, end_time=1e6))
    assert len(np.unique(X)) < len(X)
    assert call(X).run()[1] == []
    assert "repeat both" in call(np.vstack([X, X[::40]])).run()[1][0]


def test_a_step_is_given_in_few_digits():
    assert "resolution=0.0001." in call(floored(1e-4, 516.4882)).run()[1][0]


def test_rounded_times_that_need_more_than_a_resolution():
    X = floored()
    first = call(X, end_time=X[:, 0].max())
    follow(
        first,
        "move end_time one step on",
        lambda message: first.pasting(message, "resolution").given(end_time=X[:, 0].max() + 1),
    )
    # Each trial has a grid of its own.
    trials = np.column_stack([X[:, 0] % 500 + X[:, 0] // 500 * 0.23, X[:, 1], X[:, 0] // 500])
    first = call(trials, sequence_col=2)
    follow(
        first,
        "Round all times",
        lambda message: first.pasting(message, "resolution").given(np.floor(trials)),
    )


@given(
    shape=st.floats(0.2, 5),
    unit=st.floats(-6, 6),
    n_events=st.sampled_from([100, 1000]),
    seed=st.integers(0, 1000),
)
def test_gaps_passed_as_times(shape, unit, n_events, seed):
    draws = np.random.default_rng(seed)
    gaps = 10**unit * draws.gamma(shape, size=n_events)
    X = np.column_stack([gaps, draws.integers(2, size=n_events)])
    options = {"decay": 10**-unit}
    # Of a hundred nearly regular gaps, the largest need not stand out.
    if shape <= 1 or n_events > 100:
        (message,) = call(X, **options).run()[1]
        assert "look like gaps" in message
    times = np.column_stack([np.cumsum(gaps), X[:, 1]])
    for mended in (times, draws.permutation(times), X[np.argsort(gaps)]):
        assert not any("look like gaps" in each for each in call(mended, **options).run()[1])


def test_gaps_in_sequences_and_as_time_deltas():
    X = pd.DataFrame(trials(50, 20.0), columns=["time", "node", "sequence"])
    gaps = X.assign(time=X.groupby("sequence").time.diff().fillna(X.time))
    summed = gaps.assign(time=gaps.groupby("sequence").time.cumsum())
    first = call(gaps, decay=1.0)
    follow(first, "cumulative sum within each", lambda _: first.given(summed, end_time=20))
    (message,) = first.given(gaps.assign(time=pd.to_timedelta(gaps.time, unit="s"))).run()[1]
    assert "look like gaps" in message


def test_nodes_passed_as_y():
    times, y = simulated().T
    with pytest.warns(UserWarning, match="y is ignored") as caught:
        HawkesMLE(1.0).fit(times[:, None], y)
    table = eval(
        re.search(r"fit (pandas.*)\.$", str(caught[0].message))[1], {"pandas": pd}, locals()
    )
    assert len(HawkesMLE(1.0).fit(table).nodes_) == 3


def test_duplicated_rows():
    X = np.vstack([simulated(), simulated()[:20]])
    follow(call(X), "keep one row", lambda _: call(np.unique(X, axis=0)))


@pytest.mark.parametrize("options", [{}, {"decay": 1.0}, {"decay": "per-node"}])
def test_repeats(options):
    X = simulated()
    X = np.vstack([X, X[::20] + np.array([1e-4, 0])])
    first = call(X[np.argsort(X[:, 0])], **options)

    def drop(message):
        within = float(re.search(r"within (\S+) unit", message)[1])
        return first.given(
            first.X[~(pd.Series(first.X[:, 0]).groupby(first.X[:, 1]).diff() < within)]
        )

    follow(first, "look like repeats", drop)
    follow(first, "look like repeats", "kernel decay" if options else "kernel")


def trials(n_sequences=300, end_time=5.0):
    return simulate(**SMALL | {"end_time": end_time}, n_sequences=n_sequences)


@pytest.mark.parametrize(
    ("X", "options"),
    [
        (trials(), {"decay": 1.0}),
        (trials() * [1e-7, 1, 1], {"decay": 1e7}),
        (trials() + np.array([1.6e9, 0, 0]), {"decay": 1.0}),
        (dated(trials(), "h", "Europe/Paris"), {"decay": 1 / 3600}),
        (dated(trials(), "ms"), {"decay": 1e3}),
        (dated(trials()).assign(time=pd.to_timedelta(trials()[:, 0], unit="s")), {"decay": 1.0}),
        (np.floor(trials() * [100, 1, 1]), {"decay": 0.01, "resolution": 1}),
    ],
)
def test_sequences_that_end_at_their_last_event(X, options):
    first = call(X, sequence_col=2, **options)
    model = follow(first, "end at their last event", "end_time")
    assert model.coef_ == pytest.approx(np.array(SMALL["coef"]), abs=0.12)


def test_sequences_that_follow_each_other_get_no_common_end():
    X = trials()
    first = call(X + np.outer(100 * X[:, 2], [1, 0, 0]), decay=1.0, sequence_col=2)
    ends = {k: 100 * k + 5 for k in np.unique(X[:, 2])}
    follow(first, "^(?!.*end_time=).*dict of each", lambda _: first.given(end_time=ends))


def test_sequences_that_start_with_an_event_get_advice_that_agrees():
    seeds = np.column_stack([np.zeros(300), np.zeros(300), np.arange(300)])
    first = call(np.vstack([seeds, trials()]), decay=1.0, sequence_col=2)
    follow(first, "^(?!.*start_time).*end at their last", "end_time")
    both = first.given(start_time=0, end_time=5)
    follow(both, "leave out start_time", lambda _: both.given(start_time=None))


def test_trials_without_events():
    X = simulate(0.2, [[0.3]], 5.0, end_time=4, n_sequences=1000)
    first = call(X, decay=5.0, sequence_col=2, start_time=0, end_time=4)
    assert first.run()[0].intercept_[0] > 0.3
    for mended in ({"end_time": dict.fromkeys(range(1000), 4)}, {"start_time": None}):
        model = follow(first, "to be empty", lambda _, mended=mended: first.given(**mended))
        assert model.intercept_[0] == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize("decay", ["auto", 1.0])
@pytest.mark.parametrize(
    "recorded",
    [[[0, 400], [600, 1000]], [[k, k + 60] for k in range(0, 1000, 200)], [[0, 30], [70, 1000]]],
)
def test_holes(recorded, decay):
    X = simulated()
    first = call(X[np.searchsorted(np.ravel(recorded), X[:, 0]) % 2 == 1], decay=decay)
    for remedy in ("max_gap", lambda _: first.given(observed=recorded)):
        assert follow(first, "No node has an event", remedy).spectral_radius_ < 0.7


def test_a_window_that_is_too_long():
    first = call(simulated(), decay=1.0, start_time=-200, end_time=1200)
    follow(first, "No node has an event", "max_gap")
    follow(first, "start_time and end_time", lambda _: first.given(start_time=0, end_time=1000))


def test_a_burst_that_stops_short_is_no_hole():
    X = np.sort(np.r_[rng().uniform(0, 1e4, 300), 5000 + rng().uniform(0, 20, 3000)])
    X = X[(X < 5020) | (X > 5080)]
    assert not any("No node" in each for each in call(X[:, None], decay=0.05).run()[1])


def test_a_node_that_was_lost():
    X = simulate(1.0, [[0, 0], [0.4, 0]], 5.0, end_time=2000)
    first = call(X[(X[:, 1] == 0) | (X[:, 0] < 1000)], decay=5.0)
    follow(
        first,
        r"observed=\{1(\.0)?: ",
        lambda message: first.given(
            observed={1: [[0, float(re.search(r"from ([\d.]+)", message)[1])]]}
        ),
    )
    X = simulate(1.0, [[0, 0], [0.4, 0]], 5.0, end_time=100, n_sequences=8)
    first = call(X[(X[:, 1] == 0) | (X[:, 2] < 5)], decay=5.0, sequence_col=2)
    for kept in (X[:, 1] == 0, X[:, 2] < 5):
        follow(first, "the sequences that lack it", lambda _, kept=kept: first.given(X[kept]))


def test_nodes_that_were_never_recorded_together():
    X = simulate(1.0, [[0, 0, 0], [0, 0, 0], [0, 0.4, 0]], 5.0, end_time=1000)
    X = X[(X[:, 1] == 0) == (X[:, 0] < 500)]
    first = call(X, decay=5.0, observed={0: [[0, 500]], 1: [[500, 1000]], 2: [[500, 1000]]})
    together = np.equal.outer([0, 1, 1], [0, 1, 1])
    follow(first, "rule such sources out with mask", lambda _: first.given(mask=together))
    follow(first, "recorded together", lambda _: call(X[X[:, 1] > 0], decay=5.0))


def test_overdispersed_counts():
    weather = pd.Series(rng().gamma(1, 3, 600))
    counts = np.random.default_rng(1).poisson(weather)
    first = call(np.repeat(np.arange(600.0), counts)[:, None], decay=1.0, resolution=1)
    follow(
        first, "add it to the baseline", lambda _: first.given(baseline=CovariateBaseline(weather))
    )
    X = simulate(1.0, [[0.6]], 20.0, end_time=1000)
    first = call(np.floor(X), decay=1.0, resolution=1)
    follow(first, "finer times", lambda _: call(X, decay=20.0))


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"decay": 1e6}, "decay"),
        ({"decay": 1e-4}, "decay"),
        ({"kernel": Exponential(1e6)}, "kernel"),
        ({"kernel": Gamma(2, 1e-4)}, "kernel"),
        ({"kernel": Gaussian(1e-6, 1e-7)}, "kernel"),
    ],
)
def test_a_kernel_in_the_wrong_unit(options, name):
    follow(call(simulated("short", end_time=300), **options), "far too", name)


@pytest.mark.parametrize("exponent", [1.005, 1.02, 1.05])
def test_a_heavy_tail_is_not_far_too_slow(exponent):
    X = simulate(0.2, [[0.6]], kernel=PowerLaw(exponent, 0.01, 500), end_time=500)
    first = call(X, kernel=PowerLaw(exponent, 0.01))
    model = follow(
        first,
        "spectral radius.*cutoff",
        lambda message: first.given(kernel=PowerLaw(exponent, 0.01, pasted(message, "cutoff"))),
    )
    assert model.spectral_radius_ < 1


def test_searches_that_end_at_an_edge():
    X = simulate(0.2, [[0.7]], kernel=PowerLaw(0.7, 0.01, 30), end_time=600)
    first = call(X, kernel=PowerLaw("auto", 0.01))
    follow(
        first,
        "exponent ended at the edge",
        lambda message: first.given(kernel=PowerLaw("auto", 0.01, pasted(message, "cutoff"))),
    )
    first = call(simulated(), kernel=PowerLaw("auto", 1000))
    follow(first, "Give it a value", lambda _: first.given(kernel=PowerLaw(1000, 1000)))
    first = call(200 * np.log(np.linspace(1, 20, 3000))[:, None])
    follow(first, "slow edge.*Set decay", lambda _: first.given(decay=1.0))


def test_an_effect_within_one_step_needs_no_decay():
    X = simulate(1.0, [[0.5]], 50.0, end_time=3000, resolution=1)
    model, messages = call(X, "edges", resolution=1).run()
    assert messages == []
    assert model.lower[0] < 0.5 < model.upper[0]


def test_drift_that_looks_like_growth():
    X = confounded.poisson([np.geomspace(0.2, 20, 100)], 5.0, rng())
    assert follow(call(X, decay=0.1), "spectral radius.*drift", "baseline").spectral_radius_ < 0.9


def wide(end_time):
    return simulate(**uneven.wide_network(rng(), 60) | {"end_time": end_time})


def test_noise_that_lifts_the_spectral_radius():
    model = follow(call(wide(20), decay=5.0), "within their noise", "l1_penalty")
    assert model.spectral_radius_ < 0.5
    first = call(wide(20), decay=5.0)
    follow(first, "or a mask", lambda _: first.given(mask=np.eye(60, dtype=bool)))


def test_noise_that_steers_the_search():
    first = call(wide(60))
    assert first.run()[0].decay_ > 2 * 5
    follow(first, "too few events for 60 nodes", lambda _: first.given(decay=15.0))


def test_too_few_steps():
    first = call(simulated(), decay=1.0, max_iter=1)
    for mended in ({"max_iter": 100}, {"tol": 1e3}):
        follow(first, "Raise max_iter or tol", lambda _, mended=mended: first.given(**mended))


def confounded_call(case):
    draw, end, decay = confounded.CASES[case]
    return call(draw(rng()), "edges", decay=decay, start_time=0, end_time=end)


def test_edges_from_a_rhythm_or_a_drift():
    first = confounded_call("office hours")
    assert not follow(first, r"most clearly for \d -> \d", "baseline").significant.any()
    X = confounded.poisson([confounded.wander(0.5, 300, rng())] * 3, 1.0, rng())
    first = call(X, "edges", decay=5.0)
    for remedy in ("confirm", lambda _: first.given(baseline=PiecewiseBaseline(40))):
        assert not follow(first, "bins shorter than the drift", remedy).significant.any()


@pytest.mark.parametrize("confirm", [False, True])
def test_a_rhythm_that_the_searched_kernel_follows(confirm):
    rates = 1 + 0.8 * np.sin(2 * np.pi * np.arange(60 * 24) / 24)
    X = dated(confounded.poisson([rates] * 3, 1.0, rng()).to_numpy(), "h")
    first = call(X, "edges", confirm=confirm)
    edges, (message,) = first.run()
    assert edges.significant.any()
    assert "repeat every 1 day" in message
    edges, messages = first.pasting(message, "baseline").run()
    assert not edges.significant.any()
    assert all("not identified" in each for each in messages)  # as no effect is left


@pytest.mark.parametrize(
    "options",
    [
        {"observed": [[k, k + 6] for k in range(0, 3000, 10)]},
        {"resolution": 0.05},
        {"kernel": Gaussian(5.0, 0.05)},
    ],
)
def test_regular_holes_grids_and_echoes_are_no_rhythm(options):
    options = {"kernel": Exponential(5.0)} | options
    process = {name: value for name, value in options.items() if name != "observed"}
    X = simulate(2.0, [[0.8]], end_time=3000, **process)
    X = X[X[:, 0] % 10 < 6] if "observed" in options else X
    edges, messages = call(X, "edges", **options).run()
    assert edges.significant.all()
    assert not any("repeat every" in each for each in messages)


def test_quiet_nights_do_not_hide_the_rhythm():
    X = confounded.poisson([np.tile([4.0, 0.0], 100)] * 3, 8.0, rng())
    of_fit, of_edges = call(X, "edges", decay=10.0).run()[1]
    assert "No node has an event" in of_fit
    assert "period=16)" in of_edges


def test_a_stimulus_that_the_searched_kernel_follows():
    stimulus = PiecewiseBaseline([5.0, 7.0])
    X = simulate(
        [[0.05, 0.5, 0.05]] * 2,
        [[0, 0], [0.5, 0]],
        1.0,
        baseline_terms=stimulus,
        end_time=20,
        n_sequences=200,
    )
    first = call(X, "edges", sequence_col=2, start_time=0, end_time=20)
    assert first.run()[0].significant.sum() > 1
    edges = follow(first, "changes during the sequences", "baseline")
    assert edges.significant.tolist() == [False, False, True, False]
    assert edges.lower[2] < 0.5 < edges.upper[2]


def test_a_hole_in_every_trial():
    X = simulate(0.03, [[0, 0], [0.5, 0]], 1.0, end_time=600, n_sequences=60)
    first = call(
        X[np.abs(X[:, 0] - 300) > 100], "edges", sequence_col=2, start_time=0, end_time=600
    )
    follow(first, r"around 2\d\d", lambda _: first.given(observed=[[0, 200], [400, 600]]))


@pytest.mark.parametrize("ask", ["edges", "summary"])
def test_devices_that_differ_are_not_blamed_on_the_decay(ask):
    coef = [[0, 0, 0], [0.5, 0, 0], [0, 0.3, 0.2]]
    X = pd.concat(
        pd.DataFrame(simulate(0.02 * 10 ** (k % 2), coef, 1.0, end_time=500, random_state=k))
        .set_axis(["time", "node"], axis=1)
        .assign(trial=k)
        for k in range(20)
    )
    first = call(X, ask, start_time=0, end_time=500)
    follow(
        first,
        r"differ between sequences(: \d*[13579] is|, so)",
        lambda _: first.given(X[X.trial % 2 == 1]),
    )


@given(
    radius=st.floats(0, 0.95),
    rate=st.floats(-2, 1),
    n_sequences=st.sampled_from([1, 5, 300]),
    window=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_a_steady_background_is_never_called_uneven(radius, rate, n_sequences, window, seed):
    end = 400 / 10**rate / n_sequences
    coef = [[radius, 0], [0.5, 0.2]]
    X = simulate_hawkes(
        10**rate, coef, 3.0, end_time=end, n_sequences=n_sequences, random_state=seed
    )
    options = {"start_time": 0, "end_time": end} if window else {}
    model, _ = call(X, decay=3.0, sequence_col=2 if X.shape[1] > 2 else None, **options).run()
    assert uneven_background(model._fitted) is None or "too short" in model._fitted.misfit_cause


def test_edges_from_sequences_that_differ():
    rates = np.tile([0.1, 1.0], 20)
    X = pd.concat(
        confounded.poisson(np.full((2, 1), rate), 100.0, np.random.default_rng(k)).assign(
            sequence=k
        )
        for k, rate in enumerate(rates)
    )
    first = call(X, "edges", decay=1.0, start_time=0, end_time=100)
    edges = follow(first, "fit alike ones", lambda _: first.given(X[X.sequence % 2 == 1]))
    assert not edges.significant.any()


@pytest.mark.parametrize("step", [None, 1])
def test_a_rhythm_is_advised_only_where_a_baseline_can_follow_it(step):
    """Events come on a fast clock, as polled alarms do, and their rate drifts."""
    X = confounded.poisson([confounded.wander(0.7, 100, rng())] * 2, 1.0, rng())
    X["time"] = 3 * np.floor(X.time * 50) + (0 if step else rng().uniform(0, 1, len(X)))
    messages = call(X, "edges", decay=0.01, resolution=step).run()[1]
    assert "drift" in messages[-1]
    assert "repeat every" not in messages[-1]


def test_shared_input():
    X = confounded.poisson([8 * rng().gamma(3, 1 / 3, 3000)] * 6, 0.1, rng())
    first = call(X, "edges", decay=20.0)
    assert follow(first, "shared input", "population_decay decay").significant.mean() < 0.05


def test_spikes_are_sent_to_synapse_edges():
    spikes, truth = spiking.simulate("delayed", 12, 1800, seed=1)
    message = call(spikes, "edges").run()[1][-1]
    edges = eval(
        re.search(r"use (synapse_edges.*\)) instead", message)[1], globals(), {"X": spikes}
    )
    assert jitter.score(edges, truth)["matthews"] > 0.5


def two_time_scales(**marks):
    decays = np.array([[5.0, 5.0], [0.3, 0.3]])
    return simulate(0.5, np.diag([0.5, 0.5]), decays, end_time=2000, **marks)


@pytest.mark.parametrize("options", [{}, {"kernel": Exponential("auto")}])
def test_nodes_with_different_decays(options):
    follow(call(two_time_scales(), "edges", **options), "No one decay", "decay")


def test_marked_nodes_with_different_decays():
    X = two_time_scales(marks=[-0.5, 0.5], mark_effect=0.5)
    follow(call(X, "edges", mark_col=2), "No one decay", "decay mark_effect")


def test_a_time_scale_that_is_not_identified():
    first = call(simulate(1.0, [[0.05]], 1.0, end_time=100), "edges")
    follow(first, "not identified", lambda _: first.given(decay=1.0))


def refractory():
    return simulate(3.0, [[-0.3]], 5.0, positive=False, end_time=1000)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({}, "positive"),
        ({"l1_penalty": 1.0}, "positive l1_penalty"),
    ],
)
def test_inhibition(options, names):
    edges = follow(call(refractory(), "edges", decay=5.0, **options), "No nonnegative", names)
    assert edges.lower[0] < -0.3 < edges.upper[0]


def test_allowing_for_a_dead_time_keeps_the_edges():
    X, kept, last = simulate(1.0, [[0, 0], [0.8, 0]], 1.0, end_time=2000), [], {0: -1, 1: -1}
    for time, node in X:
        kept.append(time - last[node] > 0.3)
        last[node] = time if kept[-1] else last[node]
    first = call(X[kept], "summary", mask=[[False, False], [True, True]])
    message = first.run()[1][-1]
    assert first.pasting(message, "positive", "decay").given(mask=None).run()[0].lower[4] > 0


def test_a_failing_taylor_approximation_comes_before_the_misfit():
    first = call(refractory(), "edges", decay=5.0, polyhedron="taylor")
    (message,) = first.run()[1]
    assert message.startswith("The Taylor approximation")
    follow(first.pasting(message, "polyhedron"), "^No nonnegative", "positive")


@pytest.mark.parametrize(
    "first",
    [
        call(np.floor(refractory() * 100) / 100, "edges", decay=5.0, resolution=0.01),
        call(refractory(), "edges", kernel=Histogram([0, 0.1, 0.3])),
    ],
)
def test_inhibition_is_not_advised_where_it_is_refused(first):
    (message,) = first.run()[1]
    assert message.startswith("No nonnegative")
    assert "positive=" not in message
    assert message.endswith("use jitter_edges.")
    assert jitter_edges(first.X, lags=(0, 0.2), width=2).upper[0] < 0


def test_a_rejected_model():
    first = call(simulated(), "summary", decay=1.0, baseline=[0.5, 0.3, 4.0])
    with pytest.warns(UserWarning, match="No node has an event"):
        model = HawkesMLE(1.0, baseline=[0.5, 0.3, 4.0]).fit(simulated())
    with pytest.warns(ModelWarning, match="Leave out baseline") as caught:
        model.summary()
    assert first.given(baseline=None).run()[1] == []
    with pytest.warns(ModelWarning, match="were widened"):
        bounds = model.summary(misfit=pasted(str(caught[0].message), "misfit"))
    assert np.isfinite(bounds.upper).all()
    first = call(confounded.poisson([np.repeat([1.0, 8], 50)], 5.0, rng()), "summary", decay=20.0)
    follow(first, "varies in time", lambda _: first.given(baseline=PiecewiseBaseline(2)))


def test_rough_approximations():
    X = np.column_stack([np.r_[np.arange(99.0) ** 1.1, 0.9, 3.1], np.repeat([0, 1, 2], [99, 1, 1])])
    first = call(X, "edges", decay=1.0, method="asymptotic")
    _, (message,) = first.run()
    assert "too few distinct times" in message
    for mended in (first.pasting(message, "method"), first.given(mask=np.zeros((3, 3), bool))):
        assert not any("too few" in each for each in mended.run()[1])


def test_a_penalty():
    first = call(simulated(), "edges", decay=1.0, l1_penalty=1.0, method="asymptotic")
    follow(first, "not valid with l1_penalty", "method")
    follow(first.given(polyhedron="taylor"), "not valid with l1_penalty", "method polyhedron")
    first = call(simulated(), "edges", decay=1.0, l1_penalty=1000)
    follow(first, "Lower the penalty", lambda _: first.given(l1_penalty=1))


def test_intervals_repeat_the_cause_that_the_fit_named_even_after_storage():
    X = np.floor(simulated("medium", end_time=300))
    model, (cause,) = call(X).run()
    with pytest.warns(ModelWarning) as caught:
        pickle.loads(pickle.dumps(model)).edges()
    (message,) = (str(each.message) for each in caught)
    assert message.split("\n")[0].endswith("the times are rounded. Fit with resolution=1.")
    assert cause.endswith("resolution=1.")
    assert "positive=False" not in message
