"""Intervals with `dispersion="auto"`: their coverage, their width, and their cost if unneeded."""

from collections.abc import Iterator
from typing import Any

from numpy.random import Generator

from .figures import NEARLY_NOMINAL, RATIO, Figure, ratio_up_to, share_from
from .models import METHODS, NEXT_WEEK, fit_counts, rows_held, width_ratio
from .processes import FOUR_SERIES, ONE_SERIES, RARE_SERIES, Weekly
from .runs import Runs, Scores

COVERED = dict.fromkeys(METHODS, NEARLY_NOMINAL) | {"concentration": share_from(0.95)}
NOISY = {
    "One noisy series": (ONE_SERIES, NEXT_WEEK, 1000),
    "One noisy series, default decay": (ONE_SERIES, None, 100),
    "Four noisy series": (FOUR_SERIES, NEXT_WEEK, 400),
}
POISSON = {
    "One Poisson series": ONE_SERIES.poisson(),
    "Four Poisson series": FOUR_SERIES.poisson(),
    "Two sparse Poisson series": RARE_SERIES.poisson(),
}


def coverage(runs: Runs) -> Iterator[Figure]:
    for name, (process, kernel, n_runs) in NOISY.items():
        found = runs.repeat(name, n_runs, _cover, process, kernel)
        for method, target in COVERED.items():
            yield Figure(f"{name}: rows held, {method}", target, found[method].mean(), len(found))
        what = f"{name}: concentration over asymptotic width"
        yield Figure(what, ratio_up_to(2.2), found.width.median(), len(found), RATIO)


def _cover(rng: Generator, process: Weekly, kernel: Any) -> Scores:
    model = fit_counts(process.draw(rng), kernel=kernel)
    bounds = {method: model.confidence_intervals(method) for method in METHODS}
    width = width_ratio(bounds["concentration"], bounds["asymptotic"], process.coef)
    return {method: rows_held(bounds[method], process.coef) for method in METHODS} | {
        "width": width
    }


def widening(runs: Runs) -> Iterator[Figure]:
    for name, process in POISSON.items():
        found = runs.repeat(name, 100, _widen, process)
        for method, ratios in found.items():
            what = f'{name}: width with `"auto"` over that without, {method}'
            beside = f"nine runs in ten under {ratios.quantile(0.9):{RATIO}}"
            yield Figure(what, ratio_up_to(1.15), ratios.median(), len(found), RATIO, beside)


def _widen(rng: Generator, process: Weekly) -> Scores:
    counts = process.draw(rng)
    auto, plain = fit_counts(counts), fit_counts(counts, dispersion=None)
    return {
        method: width_ratio(
            auto.confidence_intervals(method), plain.confidence_intervals(method), process.coef
        )
        for method in METHODS
    }
