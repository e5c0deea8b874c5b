"""Run one case: simulate, fit, ask, and compare with the truth."""

import signal
import threading
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from threadpoolctl import ThreadpoolController

from hawkes_estimators import HawkesMLE

from . import exactness, excuses, package
from .case import Case, Events, Network
from .draw import draw_case
from .lags import Bools, Floats
from .simulate import TooManyEvents, record

FEWEST_EVENTS = 5  # with fewer the package may rightly refuse the table
SLOW_SECONDS = 60  # of processor time: over a hundred times a typical model
STALLED_SECONDS = 300  # then the model is abandoned; it leaves room to compile on first use
# A full audit has some 6,000 rows, so a right package misses one at this level once in 1,000 runs.
SURE_LEVEL = 1 - 1e-7
ROUNDING = 1e-9  # relative slack when a value is compared with a bound

_THREADS = ThreadpoolController()


@dataclass
class Outcome:
    seed: int
    tags: tuple[str, ...]
    level: float
    width_promised: bool
    n_events: int = 0
    skipped: str = ""
    seconds: float = 0.0
    # By row, the share that is so: 0 or 1, unless each entry is promised alone.
    missed: list[float] = field(default_factory=list)
    missed_unwarned: list[float] = field(default_factory=list)
    missed_asymptotic: list[float] = field(default_factory=list)
    warned: list[bool] = field(default_factory=list)
    # By name, scores from 0 to 1 whose mean the package promises to keep within `1 - level`.
    errors: dict[str, float] = field(default_factory=dict)
    width_ratio: float | None = None
    worst_miss: float = 0.0  # with no warning: how far the truth is outside, in widths
    worst_miss_details: str = ""
    faults: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def run_seed(seed: int) -> Outcome:
    case = draw_case(seed)
    outcome = run_case(case)
    if outcome.seconds > SLOW_SECONDS and "exception" not in outcome.faults:
        outcome = run_case(case)  # the first run may have been compiling
    if outcome.seconds > SLOW_SECONDS:
        outcome.faults["too slow"] = f"{outcome.seconds:.0f} s"
    return outcome


def run_case(case: Case) -> Outcome:
    width_promised = case.fitting.positive and not case.fitting.searches
    outcome = Outcome(case.seed, case.tags, case.query.level, width_promised)
    try:
        sequences = record(case)
    except TooManyEvents:
        outcome.skipped = "too many events"
        return outcome
    outcome.n_events = sum(len(events.times) for events in sequences)
    n_counted = sum(np.sum(events.times >= case.recording.start) for events in sequences)
    if n_counted < FEWEST_EVENTS + len(sequences) * (not case.recording.window_given):
        outcome.skipped = "too few events"
        return outcome

    started = time.process_time()
    with _THREADS.limit(limits=1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with _deadline(STALLED_SECONDS):
                _examine(case, sequences, outcome, caught)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}:{place.lineno}"
            outcome.faults["exception"] = f"{type(error).__name__} at {where}: {error}"
    outcome.seconds = time.process_time() - started
    for each in caught:
        if issubclass(each.category, RuntimeWarning):
            where = f"{Path(each.filename).name}:{each.lineno}"
            outcome.faults["leaked warning"] = f"{each.message} at {where}"
    return outcome


@contextmanager
def _deadline(seconds: int) -> Iterator[None]:
    """Compiled code is interrupted only once it returns to Python."""
    if not hasattr(signal, "SIGALRM") or threading.current_thread() is not threading.main_thread():
        yield
        return

    def give_up(*_: object) -> None:
        raise TimeoutError(f"unfinished after {seconds} s")

    previous = signal.signal(signal.SIGALRM, give_up)
    signal.alarm(seconds)
    try:
        yield
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, previous)


def _examine(
    case: Case, sequences: list[Events], outcome: Outcome, caught: list[warnings.WarningMessage]
) -> None:
    model = package.fit(case, sequences, package.View.plain(case.truth.n_nodes))
    fitted = package.fitted_network(case, sequences, model)
    answer = package.ask(case, model, fitted, "concentration")
    truth = package.true_answer(case, sequences)
    missed = _missed(case, answer, truth)
    if case.query.name == "polyhedron":
        missed = np.maximum(missed, ~package.polyhedra_contain_truth(case, sequences, model))
    # Only what a user would have seen by now can excuse this answer.
    outcome.warnings = _statements(caught)
    _judge_coverage(case, answer, truth, missed, outcome)
    if any(outcome.missed_unwarned):
        outcome.faults.update(_sure_misses(case, model, fitted, truth, caught))
    _compare_with_asymptotic(case, model, fitted, answer, truth, outcome)
    for check in exactness.check_intensity, exactness.check_likelihood, exactness.check_change:
        outcome.faults.update(check(case, sequences, model, fitted))


def _outside(answer: package.Answer, values: Floats) -> Bools:
    """NaN bounds hold nothing."""
    slack = ROUNDING * np.abs(values)
    return ~((answer.lower <= values + slack) & (values - slack <= answer.upper))


def _shares(case: Case, wrong: Bools) -> Floats:
    """By row: whether any entry is wrong, or the share of free ones if each is promised alone."""
    if package.SCOPES[case.query.name] != "none":
        return wrong.any(axis=1).astype(float)
    free = np.ones_like(wrong) if case.fitting.mask is None else case.fitting.mask[case.judged]
    return wrong.sum(axis=1) / np.maximum((free | wrong).sum(axis=1), 1)


def _missed(case: Case, answer: package.Answer, truth: Floats) -> Floats:
    return _shares(case, _outside(answer, truth))


def _judge_coverage(
    case: Case, answer: package.Answer, truth: Floats, missed: Floats, outcome: Outcome
) -> None:
    messages, nodes = outcome.warnings, case.judged
    rejected = excuses.concerned(filter(excuses.rejects, messages), nodes)
    disclaimed = excuses.concerned(filter(excuses.disclaims, messages), nodes)
    warned = rejected | disclaimed
    outcome.missed, outcome.warned = missed.tolist(), warned.tolist()
    outcome.missed_unwarned = (missed * ~warned).tolist()

    combine = np.max if package.SCOPES[case.query.name] == "network" else np.mean
    outcome.errors["misses with no warning"] = float(combine(missed * ~warned))
    # Without this, a bet that wins too much would be excused by the empty sets that it causes.
    outcome.errors["right models rejected"] = float(np.mean(rejected & ~disclaimed))
    if case.recording.active is None:  # likewise; but a brief source does not follow the model
        denied = any(map(excuses.denies_shared_kernel, messages))
        outcome.errors["shared kernel denied"] = float(denied)
    if answer.significant is not None:
        false = answer.significant & (truth == 0) & ~warned[:, None]
        share = combine(_shares(case, false))
        if case.query.name == "edges fdr":
            share = false.sum() / max(answer.significant.sum(), 1)
        outcome.errors["false edges"] = float(share)

    with np.errstate(all="ignore"):  # bounds may be infinite, or equal
        beyond = np.maximum(answer.lower - truth, truth - answer.upper)
        distance = np.nan_to_num(beyond / (answer.upper - answer.lower), posinf=1e9)
    distance *= _outside(answer, truth) & ~warned[:, None]
    if distance.max() > 0:
        outcome.worst_miss = float(distance.max())
        outcome.worst_miss_details = _describe(case, answer, distance, truth, "truth")
    outcome.faults.update(_contradictions(case, answer, warned, messages))


def _statements(caught: list[warnings.WarningMessage]) -> list[str]:
    """Each line of a warning is about nodes of its own."""
    return list(dict.fromkeys(line for each in caught for line in str(each.message).split("\n")))


def _sure_misses(
    case: Case,
    model: HawkesMLE,
    fitted: Network,
    truth: Floats,
    caught: list[warnings.WarningMessage],
) -> exactness.Faults:
    """A miss that no level mends cannot be chance, so one case shows it, however rare its kind."""
    sure = replace(case, query=replace(case.query, level=SURE_LEVEL))
    answer = package.ask(sure, model, fitted, "concentration")
    messages = _statements(caught)
    warned = excuses.concerned(filter(excuses.excuses_miss, messages), case.judged)
    if (missed := _outside(answer, truth) & ~warned[:, None]).any():
        yield "missed at any level", _describe(case, answer, missed, truth, "truth")


def _contradictions(
    case: Case, answer: package.Answer, warned: Bools, messages: list[str]
) -> exactness.Faults:
    undefined = np.isnan(answer.lower) | np.isnan(answer.upper)
    wrong = {
        "crossed bounds": answer.lower > answer.upper,
        "NaN with no warning": undefined & ~warned[:, None],
    }
    if not case.fitting.penalty:  # which is meant to pull estimates away from what the data say
        told = warned | excuses.concerned(filter(excuses.doubts_estimate, messages), case.judged)
        silent = ~told[:, None] & ~undefined
        wrong["estimate outside its interval"] = _outside(answer, answer.estimate) & silent
        if answer.significant is not None:
            wrong["significant at 0"] = answer.significant & (answer.estimate == 0) & silent
    for name, entries in wrong.items():
        if entries.any():
            yield name, _describe(case, answer, entries, answer.estimate, "estimate")


def _describe(
    case: Case, answer: package.Answer, badness: Floats | Bools, values: Floats, name: str
) -> str:
    at = np.unravel_index(np.argmax(badness), badness.shape)
    bounds = f"[{answer.lower[at]:.4g}, {answer.upper[at]:.4g}]"
    return f"node {case.judged[at[0]]}, entry {at[1]}: {name} {values[at]:.4g}, bounds {bounds}"


def _compare_with_asymptotic(
    case: Case,
    model: HawkesMLE,
    fitted: Network,
    answer: package.Answer,
    truth: Floats,
    outcome: Outcome,
) -> None:
    if case.fitting.penalty:  # under which asymptotic intervals are not valid
        return
    asymptotic = package.ask(case, model, fitted, "asymptotic")
    outcome.missed_asymptotic = _missed(case, asymptotic, truth).tolist()
    clear = (truth != 0) & ((asymptotic.lower > 0) | (asymptotic.upper < 0))
    clear &= np.isfinite(asymptotic.lower) & (asymptotic.lower < asymptotic.upper)
    clear &= np.isfinite(asymptotic.upper) & ~np.isnan(answer.lower)
    clear[:, : -fitted.n_nodes] = False
    if clear.any():
        widths = [each.upper[clear] - each.lower[clear] for each in (answer, asymptotic)]
        outcome.width_ratio = float(np.median(widths[0] / widths[1]))
