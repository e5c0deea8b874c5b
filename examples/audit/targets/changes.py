"""`compare_edges`: how often it shows a change where there is none, and finds one that there is."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.random import Generator

from hawkes_estimators import HawkesMLE, compare_edges

from .figures import SHARE, Figure, share_from, share_up_to
from .models import DECAYS, METHODS, fit
from .processes import FOUR_SERIES, MEDIUM, PATIENTS, SMALL, Stream, Weekly
from .runs import Runs, Scores

NEW_EDGE = 0.25
ALARMS = {"alarms": "alarms/events.csv", "alarms-24v": "alarms-24v/events.csv.gz"}
# The process, whether its kernel is given, the methods that make a promise for it, and the runs.
UNCHANGED: dict[str, tuple[Stream | Weekly, bool, tuple[str, ...], int]] = {
    "`small`, default decay": (SMALL, False, METHODS, 200),
    "`medium`, given decay": (MEDIUM, True, METHODS, 200),
    "four noisy series": (FOUR_SERIES, True, METHODS, 200),
    "50 patients whose rates vary by 100%": (PATIENTS, False, ("robust",), 200),
}


def _shown(models: list[HawkesMLE], methods: tuple[str, ...]) -> Scores:
    before, after = models
    return {method: compare_edges(before, after, method).significant.any() for method in methods}


def false_changes(runs: Runs) -> Iterator[Figure]:
    for name, (process, decay_given, methods, n_runs) in UNCHANGED.items():
        found = runs.repeat(f"no change in {name}", n_runs, _twice, process, decay_given, methods)
        for method, shown in found.items():
            what = f"No change, {name}: runs that show one, {method}"
            yield Figure(what, share_up_to(0.05), shown.mean(), len(found))


def _twice(
    rng: Generator, process: Stream | Weekly, decay_given: bool, methods: tuple[str, ...]
) -> Scores:
    return _shown([fit(process, process.draw(rng), decay_given) for _ in range(2)], methods)


def alarms(runs: Runs) -> Iterator[Figure]:
    """The data are Huawei's, from the PCIC 2021 competition."""
    for name, file in ALARMS.items():
        found = runs.repeat(name, 100, _halves, runs.read(file))
        what = f"Random halves of the devices of `{name}`: splits that show a change, robust"
        beside = f"asymptotic {found.asymptotic.mean():{SHARE}}"
        yield Figure(what, share_up_to(0.1), found.robust.mean(), len(found), beside=beside)


def _halves(rng: Generator, events: pd.DataFrame) -> Scores:
    first = events.device.isin(rng.permutation(events.device.unique())[::2])
    models = [HawkesMLE(sequence_col="device").fit(events[half]) for half in (first, ~first)]
    return _shown(models, ("robust", "asymptotic"))


def new_edge(runs: Runs) -> Iterator[Figure]:
    for decay, given in DECAYS.items():
        found = runs.repeat("a new edge", 100 if given else 40, _add_edge, given)
        for method, shown in found.items():
            what = f"A new edge of {NEW_EDGE} on `medium`, {decay}: runs that find it, {method}"
            yield Figure(what, share_from(0.95), shown.mean(), len(found))


def _add_edge(rng: Generator, decay_given: bool) -> Scores:
    """Each run puts it on any pair that had none."""
    target, source = rng.choice(np.argwhere(MEDIUM.coef == 0)).tolist()
    coef = MEDIUM.network.coef.copy()
    coef[target, source] = NEW_EDGE
    processes = MEDIUM, MEDIUM.with_network(coef=coef)
    before, after = (fit(each, each.draw(rng), decay_given) for each in processes)
    # The row is as it would be in the whole table, with the correction for all pairs.
    tables = {method: compare_edges(before, after, method, targets=[target]) for method in METHODS}
    return {
        method: (table.significant & (table.source == source) & (table.coef > 0)).any()
        for method, table in tables.items()
    }
