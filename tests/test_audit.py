import ast
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from examples.audit import brute_force, excuses, kinds, simulate
from examples.audit.__main__ import audit, find_seeds, main
from examples.audit.case import Events, Network, Recording
from examples.audit.draw import draw_case
from examples.audit.lags import FAMILIES, Kernel
from examples.audit.options import OPTIONS, choose, tags
from examples.audit.report import Report
from examples.audit.targets import __main__ as targets
from examples.audit.targets import (
    anomalies,
    changes,
    figures,
    influenza,
    models,
    next_event,
    processes,
    robust,
    sequences,
    streams,
)
from examples.audit.trial import Outcome
from hawkes_estimators import HawkesMLE, OnlineHawkes
from hawkes_estimators._confidence.wealth import DenseRun
from hawkes_estimators._lags.profiles import ExponentialProfile

PLAIN = "fit=given & inhibition=none & marks=none & edges=strong & events=300-1000 & nodes=2"
LAWS = [
    (Kernel("exponential", (3.0,)), stats.expon(scale=1 / 3)),
    (Kernel("gamma", (0.5, 2.0)), stats.gamma(0.5, scale=0.5)),
    (Kernel("gaussian", (1.0, 0.8)), stats.truncnorm(-1.25, np.inf, 1.0, 0.8)),
    (Kernel("power law", (1.3, 0.1)), stats.lomax(0.3, scale=0.1)),
    (Kernel("cut power law", (1.5, 0.1, 2.0)), stats.truncpareto(0.5, 21, -0.1, 0.1)),
    (Kernel("cut power law", (1.0, 0.1, 2.0)), stats.loguniform(0.1, 2.1, loc=-0.1)),
    (Kernel("bin", (0.5, 2.0)), stats.uniform(0.5, 2.0)),
    (Kernel("uniform", (0.0, 2.0)), stats.uniform(0, 2.0)),
    (Kernel("lognormal", (0.7, 2.0)), stats.lognorm(0.7, scale=2.0)),
    (Kernel("weibull", (0.7, 2.0)), stats.weibull_min(0.7, scale=2.0)),
    (Kernel("ramp", (2.5, 2.0)), stats.powerlaw(2.5, scale=2.0)),
]


def test_a_slice_of_the_audit_passes():
    report = audit(find_seeds(50))
    assert not report.problems, str(report)


def test_only_the_calls_to_the_package_import_it():
    folder = Path(simulate.__file__).parent
    for name in "lags", "case", "options", "draw", "simulate", "brute_force", "targets/processes":
        for node in ast.walk(ast.parse((folder / f"{name}.py").read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert "hawkes_estimators" not in ast.unparse(node)
                assert "package" not in ast.unparse(node)


def test_every_value_of_every_option_is_drawn():
    drawn = {tag for seed in range(2000) for tag in tags(choose(seed))}
    assert drawn == {f"{name}={value}" for name, values in OPTIONS.items() for value in values}
    assert {kernel.family for kernel, _ in LAWS} == set(FAMILIES)


@pytest.mark.parametrize(("kernel", "law"), LAWS, ids=[kernel.family for kernel, _ in LAWS])
def test_kernels_match_scipy(kernel, law):
    lags, quantiles = np.r_[-1, np.geomspace(1e-3, 30, 40)], np.linspace(0.01, 0.99, 9)
    np.testing.assert_allclose(kernel.density(lags), law.pdf(lags), atol=1e-12)
    np.testing.assert_allclose(kernel.mass(lags), law.cdf(lags), atol=1e-12)
    np.testing.assert_allclose(kernel.quantile(quantiles), law.ppf(quantiles))
    np.testing.assert_allclose(kernel.stretched(7).mass(7 * lags), law.cdf(lags), atol=1e-12)


def one_node(coef, kernel, times, **others):
    events = Events(np.array(times), np.zeros(len(times), int), np.zeros(len(times)))
    return Network(np.array([[2.0]]), [kernel], np.array([[[coef]]]), **others), events


def test_likelihoods_match_closed_forms():
    window, kernel = Recording(np.array([5.0])), Kernel("exponential", (3.0,))
    network, events = one_node(0.5, kernel, [1.0, 2.0])
    expected = np.log(2 * (2 + 1.5 * np.exp(-3))) - 10 - 0.5 * (2 - np.exp(-12) - np.exp(-9))
    assert brute_force.log_likelihood(network, window, [events]) == pytest.approx(expected)

    network, events = one_node(-4.0, kernel, [1.0])
    silence = np.log(6) / 3
    expected = np.log(2) - 2 * (5 - silence) + 4 * (1 / 6 - np.exp(-12))
    assert brute_force.log_likelihood(network, window, [events]) == pytest.approx(expected)

    network, events = one_node(0.5, Kernel("bin", (0.0, 2.0)), [1.0, 1.0, 3.0], step=1.0)
    expected = stats.poisson.logpmf([0, 2, 0, 1, 0], [2, 2, 2.5, 2.5, 2.25]).sum()
    assert brute_force.log_likelihood(network, window, [events]) == pytest.approx(expected)


def test_a_likelihood_with_a_dispersion_matches_a_closed_form():
    # A dispersion of 1 makes the counts geometric. The first step is history; the fourth, a hole.
    network, events = one_node(
        0.5, Kernel("bin", (0.0, 2.0)), [0.0, 1.0, 1.0], step=1.0, dispersion=np.ones(1)
    )
    window = Recording(np.array([5.0]), 1.0, observed={0: np.array([[0.0, 3.0], [4.0, 5.0]])})
    counts, means = np.array([2, 0, 0]), np.array([2.25, 2.75, 2])
    expected = np.log(means**counts / (1 + means) ** (counts + 1)).sum()
    assert brute_force.log_likelihood(network, window, [events]) == pytest.approx(expected)

    poisson = [replace(network, dispersion=each) for each in (np.zeros(1), None)]
    zero, none = (brute_force.log_likelihood(each, window, [events]) for each in poisson)
    assert zero == pytest.approx(none)


def test_a_clipped_integral_matches_quadrature():
    network, events = one_node(-3.0, Kernel("gamma", (3.0, 6.0)), [0.5, 0.6, 2.0, 3.5])
    times = np.linspace(0, 5, 50_001)
    area = integrate.trapezoid(brute_force.drive(network, events, 0, times).clip(0), times)
    assert brute_force.expected_counts(network, events, 0, times[-1:]) == pytest.approx(area)


@pytest.mark.parametrize(
    "kind",
    [
        "inhibition=none & kernel=list & pooled=yes",
        "inhibition=none & kernel=per pair & marks=uncentred",
        "inhibition=none & edges=growth & baseline=summed",
        "inhibition=none & kernel=cut flat power law & baseline=periodic",
        "inhibition=refractory & kernel=exponential",
        "inhibition=strong & kernel=gamma with a pole",
        "inhibition=mild & marks=centred",
    ],
)
def test_simulated_events_rescale_to_unit_exponential_gaps(kind):
    # Nodes and sequences are laid end to end, so that no unfinished gap is lost.
    points, elapsed = [], 0.0
    for seed in find_seeds(8, kind=f"{kind} & grid=no & events=80-300"):
        case = draw_case(seed)
        end, rng = case.recording.ends[0], np.random.default_rng(seed)
        events = simulate.simulate(rng, case.truth, end, case.recording.marks)
        for node in range(case.truth.n_nodes):
            times = np.r_[events.times[events.nodes == node], end]
            rescaled = elapsed + brute_force.expected_counts(case.truth, events, node, times)
            points.append(rescaled[:-1])
            elapsed = rescaled[-1]
    assert stats.kstest(np.diff(np.concatenate(points)), "expon").pvalue > 1e-3


def test_simulated_counts_on_a_grid_have_the_means_of_the_likelihood():
    network, _ = one_node(0.7, Kernel("gamma", (2.0, 4.0)), [], step=0.25)
    events = simulate.simulate(np.random.default_rng(0), network, 1000.0)
    steps = np.arange(4000) * 0.25
    means = 0.25 * brute_force.drive(network, events, 0, steps)
    counts = np.bincount(np.round(events.times / 0.25).astype(int), minlength=len(steps))
    for weights in np.ones(len(steps)), np.r_[0, counts[:-1]], np.r_[0, 0, counts[:-2]]:
        assert abs(weights @ (counts - means)) < 4 * np.sqrt(weights**2 @ means)


def counts_by_step(rng, phi, n_steps):
    network, _ = one_node(0.5, Kernel("bin", (0.0, 1.0)), [], step=1.0, dispersion=np.array([phi]))
    events = simulate.simulate(rng, network, n_steps, most=10 * n_steps)
    return np.bincount(events.times.astype(int), minlength=n_steps)


def counts_by_week(rng, phi, n_steps):
    weekly = processes.Weekly(np.array([2.0]), np.array([[0.5]]), np.array([phi]), n_steps)
    return weekly.draw(rng)[:, 0]


@pytest.mark.parametrize("phi", [0.0, 0.3])
@pytest.mark.parametrize("draw", [counts_by_step, counts_by_week])
def test_noisy_counts_have_their_stationary_moments(draw, phi):
    counts, mean = draw(np.random.default_rng(0), phi, 8000), 2 / (1 - 0.5)
    assert counts.mean() == pytest.approx(mean, rel=0.05)
    variance = (mean + phi * mean**2) / (1 - 0.5**2 * (1 + phi))
    assert counts.var() == pytest.approx(variance, rel=0.15)
    assert np.corrcoef(counts[1:], counts[:-1])[0, 1] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(
    "kind", ["kernel=per pair & marks=uncentred", "kernel=list & pooled=yes", "baseline=periodic"]
)
def test_noisy_counts_follow_the_law_of_the_likelihood(kind):
    # Kinds with a dispersion too are rare, so a case of any grid gets a new one.
    (seed,) = find_seeds(1, kind=f"{kind} & nodes=2 & edges=strong & events=300-1000")
    case, rng = draw_case(seed), np.random.default_rng(0)
    step, phi = case.recording.ends[0] / 500, np.array([0.2, 1.0])
    kernels = [each.stretched(2 * step / np.max(each.quantile(0.5))) for each in case.truth.kernels]
    network = replace(case.truth, kernels=kernels, step=step, dispersion=phi)
    events = simulate.simulate(rng, network, 500 * step, case.recording.marks)
    for node in range(2):
        steps = np.round(events.times[events.nodes == node] / step).astype(int)
        counts = np.bincount(steps, minlength=500)
        means = step * brute_force.drive(network, events, node, np.arange(500) * step)
        law = stats.nbinom(1 / phi[node], 1 / (1 + phi[node] * means))
        uniform = law.cdf(counts) - rng.random(500) * law.pmf(counts)
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("message", "excused"),
    [
        ("The time scale is not identified, so the estimates may not hold.", []),
        ("The network has spectral radius 1.2, so it is not stationary.", []),
        ("The kernel is far too slow: it hardly fades within the window.", []),
        ("Node(s) 1 lack input. Their intervals use only complete times, and still hold.", []),
        ("Node(s) 0, 2 lack input. For node(s) 2 the intervals lose their guarantee.", [2]),
        ("Node 0 has no event for 12 units of time. The same goes for 2.", [0, 2]),
        ("The counts are not Poisson. That voids the intervals.", [0, 1, 2]),
    ],
)
def test_a_warning_excuses_only_what_it_disclaims(message, excused):
    found = excuses.concerned(filter(excuses.disclaims, [message]), np.arange(3))
    assert np.flatnonzero(found).tolist() == excused


def invented(n_models, n_wrong, tag, n_rows=1, ratio=1.5):
    right = Outcome(0, (tag,), 0.95, True, missed=[0.0] * n_rows, width_ratio=ratio)
    return [
        replace(right, seed=seed, errors={"misses": float(seed < n_wrong)})
        for seed in range(n_models)
    ]


def test_one_bad_kind_fails_among_many_good_cases():
    report = Report(invented(1900, 10, "usual") + invented(100, 20, "rare"))
    assert [failure.kind.name for failure in report.failures] == ["rare"]
    report = Report(invented(1900, 10, "usual") + invented(30, 0, "rare", ratio=4.0))
    assert [(each.kind.name, each.what) for each in report.failures] == [("rare", "too wide")]


def test_rows_that_miss_together_count_as_one_trial():
    assert not Report(invented(20, 3, "wide", n_rows=50)).problems
    assert kinds.chance_of(3, 20, 0.05) == pytest.approx(stats.binom.sf(2, 20, 0.05))


def test_the_audit_finds_a_bet_that_wins_too_much(monkeypatch):
    seeds = find_seeds(20, kind=f"{PLAIN} & kernel=exponential & holes=none")
    wrong_levels, accumulate = (
        {"misses with no warning", "right models rejected"},
        DenseRun.accumulate,
    )

    def inflated(self, plan, hits, wealth):
        before = wealth.log_payoffs.copy()
        accumulate(self, plan, hits, wealth)
        wealth.log_payoffs += 0.5 * np.abs(wealth.log_payoffs - before)

    assert not audit(seeds).problems & wrong_levels
    monkeypatch.setattr(DenseRun, "accumulate", inflated)
    assert audit(seeds).problems & wrong_levels


def test_the_audit_finds_a_decay_that_is_off_by_a_tenth(monkeypatch):
    seeds, build = find_seeds(3, kind=f"{PLAIN} & kernel=exponential"), ExponentialProfile.__init__
    assert not audit(seeds).problems & {"intensity", "likelihood"}
    monkeypatch.setattr(ExponentialProfile, "__init__", lambda self, rate: build(self, 1.1 * rate))
    assert audit(seeds).problems >= {"intensity", "likelihood"}


def test_the_audit_finds_bounds_that_depend_on_the_unit(monkeypatch):
    seeds = find_seeds(3, kind=f"{PLAIN} & kernel=exponential & change=unit by 1e3")
    intervals = HawkesMLE.confidence_intervals

    def unit_dependent(self, *arguments, **options):
        return intervals(self, *arguments, **options) + 0.01 * np.log(self.decay_)

    assert "change of unit" not in audit(seeds).problems
    monkeypatch.setattr(HawkesMLE, "confidence_intervals", unit_dependent)
    assert "change of unit" in audit(seeds).problems


def test_the_audit_finds_a_dispersion_that_is_off_by_a_tenth(monkeypatch):
    seeds = find_seeds(
        2, kind="fit=given & nodes=1 & marks=none & counts=dense & dispersion=shared"
    )
    fit = HawkesMLE.fit

    def overstated(self, *arguments, **options):
        return fit(self.set_params(dispersion=1.1 * self.dispersion), *arguments, **options)

    assert not audit(seeds).problems
    monkeypatch.setattr(HawkesMLE, "fit", overstated)
    assert "likelihood" in audit(seeds).problems


def test_the_command_saves_outcomes_and_fails_on_an_exception(monkeypatch, tmp_path, capsys):
    saved = tmp_path / "audit.jsonl"
    command = ["--models", "2", "--jobs", "1", "--kind", PLAIN, "--save", str(saved)]
    monkeypatch.setattr(HawkesMLE, "fit", lambda *_, **__: 1 / 0)
    assert main(command) == 1
    seeds = [json.loads(line)["seed"] for line in saved.read_text().splitlines()]
    assert f"seed {seeds[1]}: ZeroDivisionError" in capsys.readouterr().out
    assert main(["--only", str(seeds[0])]) == 1
    with pytest.raises(SystemExit):
        main(["--kind", "kernel=unknown"])


def run_targets(capsys, *studies, n_runs=1):
    """The exit status, and each row's verdict."""
    status = targets.main(["--runs", str(n_runs), "--jobs", "1", "--only", *studies])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines() if line[:2] == "| "]
    return status, [(row[1].strip(), row[-2].strip()) for row in rows[1:]]


def missed(rows):
    return [what for what, verdict in rows if verdict == "**No**"]


@pytest.fixture
def few_cases(monkeypatch):
    name = "each event three times at once"
    monkeypatch.setattr(robust, "WRONG_MODELS", {name: processes.WRONG_MODELS[name]})
    monkeypatch.setattr(robust, "LONG_RUN", 20)
    monkeypatch.setattr(robust, "RIGHT_MODELS", {"small": (processes.SMALL, True)})
    monkeypatch.setattr(changes, "UNCHANGED", {"small": (processes.SMALL, True, models.METHODS, 1)})
    monkeypatch.setattr(changes, "DECAYS", {"given decay": True})


@pytest.mark.parametrize("study", ["counts", "poisson", "robust", "cost", "shapes"])
def test_a_target_is_missed_without_bounds(study, few_cases, monkeypatch, capsys):
    _, rows = run_targets(capsys, study)
    assert len(missed(rows)) < len(rows)
    summary = HawkesMLE.summary

    def undefined(self, *_, **__):
        return np.full((*self.coef_.shape, 2), np.nan)

    monkeypatch.setattr(HawkesMLE, "confidence_intervals", undefined)
    monkeypatch.setattr(HawkesMLE, "summary", lambda *a, **k: summary(*a, **k).assign(lower=np.nan))
    status, rows = run_targets(capsys, study)
    assert status == 1
    assert all(verdict == "**No**" for what, verdict in rows if "processor time" not in what)


@pytest.mark.parametrize(("study", "shown"), [("no-change", True), ("new-edge", False)])
def test_a_target_is_missed_by_a_fixed_answer(study, shown, few_cases, monkeypatch, capsys):
    assert run_targets(capsys, study)[0] == 0
    compare = changes.compare_edges
    monkeypatch.setattr(
        changes, "compare_edges", lambda *a, **k: compare(*a, **k).assign(significant=shown)
    )
    status, rows = run_targets(capsys, study)
    assert (status, len(missed(rows))) == (1, len(models.METHODS))


@pytest.mark.parametrize("study", ["looks", "stream-width", "false-alarms", "late-edge"])
def test_a_stream_with_fixed_answers_misses_its_targets(study, monkeypatch, capsys):
    monkeypatch.setattr(streams, "WATCHED", {"small": (processes.SMALL, 1)})
    monkeypatch.setattr(streams, "NEW_EDGES", {"small": (processes.SMALL, 0, 2, 0.6, 2000)})
    for name, value in {"N_LOOKS": 10, "LENGTHS": (200, 400), "EARLY_EDGES": {}}.items():
        monkeypatch.setattr(streams, name, value)
    assert run_targets(capsys, study)[0] == 0
    wrong = pd.DataFrame({"time": [0.0], "source": 0, "target": 0, "direction": "up"})
    monkeypatch.setattr(OnlineHawkes, "changes", lambda self: wrong)
    monkeypatch.setattr(
        OnlineHawkes, "confidence_intervals", lambda *a, **k: np.tile([1.0, 9.0], (3, 3, 1))
    )
    assert run_targets(capsys, study)[0] == 1


def test_waits_that_are_too_short_miss_their_target(monkeypatch, capsys):
    monkeypatch.setattr(next_event, "KNOWN", {"small": processes.KNOWN["one exponential"]})
    assert run_targets(capsys, "next-event", n_runs=3)[0] == 0
    predict = HawkesMLE.predict_next

    def hasty(self, X):
        return (table := predict(self, X)).assign(**{"95%": 0.7 * table["95%"]})

    monkeypatch.setattr(HawkesMLE, "predict_next", hasty)
    assert run_targets(capsys, "next-event", n_runs=3)[0] == 1


def test_features_that_say_nothing_miss_their_target(monkeypatch, capsys):
    monkeypatch.setattr(sequences, "CLASSES", dict([next(iter(processes.CLASSES.items()))]))
    monkeypatch.setattr(sequences, "N_TRAINING", 200)
    monkeypatch.setattr(sequences, "N_TEST", 200)
    assert run_targets(capsys, "classes")[1][0][1] == "Yes"
    monkeypatch.setattr(sequences.HawkesVectorizer, "transform", lambda _, X: np.ones((len(X), 1)))
    assert run_targets(capsys, "classes")[1][0][1] == "**No**"


@pytest.mark.parametrize(("flagged", "n_missed"), [(True, 1), (False, 2)])
def test_fixed_flags_miss_their_targets(flagged, n_missed, monkeypatch, capsys):
    monkeypatch.setattr(anomalies, "CASES", {"`small`": anomalies.CASES["`small`"]})
    assert run_targets(capsys, "anomalies")[0] == 0
    find = anomalies.find_anomalies
    monkeypatch.setattr(
        anomalies, "find_anomalies", lambda *a, **k: find(*a, **k).assign(significant=flagged)
    )
    assert len(missed(run_targets(capsys, "anomalies")[1])) == n_missed


def test_the_studies_of_public_data_run(data_folder, monkeypatch, capsys):
    monkeypatch.setenv("HAWKES_DATA", str(data_folder))
    verdicts = dict(run_targets(capsys, "reference", "forecasts", "alarms")[1])
    assert verdicts["Influenza: log-likelihood"] == "Yes"
    assert sum("weeks held" in what for what in verdicts) == 2
    assert sum("Random halves" in what for what in verdicts) == 2


def test_studies_without_their_data_are_skipped(monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("HAWKES_DATA", str(tmp_path))
    assert targets.main(["--only", "reference", "forecasts", "alarms"]) == 0
    printed = capsys.readouterr().out
    assert printed.count("HAWKES_DATA") == 3
    assert "PASSED" not in printed


@pytest.mark.parametrize("refitted", [False, True])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_forecast_does_not_see_its_own_week(refitted):
    counts = processes.ONE_SERIES.poisson().draw(np.random.default_rng(0))
    counts[200] = 500
    model = None if refitted else influenza.fit_seasons(counts)
    assert influenza.forecast(200, counts, model)["upper"] < 100


def test_a_target_is_judged_before_rounding():
    def met(target, value):
        return figures.Figure("", target, value, 1).met

    assert met(figures.share_from(0.91), 0.91) and not met(figures.share_from(0.91), 0.9099)
    assert met(figures.rounds_to("0.0070"), 0.00704) and not met(
        figures.rounds_to("0.0070"), 0.0071
    )
    assert not met(figures.ratio_up_to(3), np.nan)


def test_wrong_models_depart_as_they_say():
    rng, quiet = np.random.default_rng(0), processes.SMALL.with_network(coef=np.zeros((3, 3, 1)))
    thrice = replace(quiet, repeated=1.0, repeat_lags=(0.0, 0.0)).draw(rng)
    assert set(thrice.value_counts()) == {3}
    patients = replace(quiet, end=50.0, n_sequences=1000, rate_spread=0.5).draw(rng)
    totals, mean = patients.sequence.value_counts(), 50 * quiet.network.rates.sum()
    assert totals.var() == pytest.approx(mean + (0.5 * mean) ** 2, rel=0.2)
