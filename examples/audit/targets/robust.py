"""Robust intervals: whether they hold the long-run fit of a wrong model, and what they cost."""

import time
from collections.abc import Iterator
from dataclasses import replace

from numpy.random import Generator

from ..lags import Floats
from ..options import stream
from .figures import NEARLY_NOMINAL, RATIO, SHARE, Figure, ratio_up_to
from .models import DECAYS, fit, rows_held, width_ratio
from .processes import FOUR_SERIES, MEDIUM, SMALL, WRONG_MODELS, Stream, Weekly
from .runs import Runs, Scores

# Times as much data as one run has, so that the long-run fit errs by 7% of a run's standard error.
LONG_RUN = 200
RIGHT_MODELS: dict[str, tuple[Stream | Weekly, bool]] = {
    "`small`, given decay": (SMALL, True),
    "`small`, default decay": (SMALL, False),
    "`medium`, given decay": (MEDIUM, True),
    "`medium`, default decay": (MEDIUM, False),
    "50 sequences, default decay": (replace(SMALL, end=50.0, n_sequences=50), False),
    "four noisy series": (FOUR_SERIES, True),
}


def coverage(runs: Runs) -> Iterator[Figure]:
    for name, process in WRONG_MODELS.items():
        endless = replace(process, n_sequences=LONG_RUN * process.n_sequences)
        events = endless.draw(stream(0, f"the long run of {name}"))
        for decay, given in DECAYS.items():
            long_run = fit(endless, events, given).coef_
            found = runs.repeat(name, 300, _cover, process, given, long_run)
            what = f"Robust, {name}, {decay}: rows that hold the long-run fit"
            beside = f"asymptotic {found.asymptotic.mean():{SHARE}}; "
            beside += f"{found.width.median():{RATIO}} times as wide"
            yield Figure(what, NEARLY_NOMINAL, found.robust.mean(), len(found), beside=beside)


def _cover(rng: Generator, process: Stream, decay_given: bool, long_run: Floats) -> Scores:
    model = fit(process, process.draw(rng), decay_given)
    robust, asymptotic = map(model.confidence_intervals, ("robust", "asymptotic"))
    return {
        "robust": rows_held(robust, long_run),
        "asymptotic": rows_held(asymptotic, long_run),
        "width": width_ratio(robust, asymptotic, process.coef),
    }


def cost(runs: Runs) -> Iterator[Figure]:
    """Medians, which leave out the run that compiles."""
    for name, (process, decay_given) in RIGHT_MODELS.items():
        found = runs.repeat(name, 21, _cost, process, decay_given)
        for measure, ratios in found.items():
            what = f"Robust over asymptotic {measure}, {name}"
            yield Figure(what, ratio_up_to(3), ratios.median(), len(found), RATIO)


def _cost(rng: Generator, process: Stream | Weekly, decay_given: bool) -> Scores:
    data, bounds, seconds = process.draw(rng), {}, {}
    for method in rng.permutation(["robust", "asymptotic"]).tolist():
        # Each has a fit of its own, so that neither gains from what the other left behind.
        model = fit(process, data, decay_given)
        started = time.process_time()
        bounds[method] = model.confidence_intervals(method)
        seconds[method] = time.process_time() - started
    return {
        "processor time": seconds["robust"] / seconds["asymptotic"],
        "width": width_ratio(bounds["robust"], bounds["asymptotic"], process.coef),
    }
