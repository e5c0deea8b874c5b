"""Measure how often edges that are not there pass the warning, or `confirm=True`.

python -m examples.studies.confounded [--runs 200] [case ...]
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from numpy.random import Generator
from scipy.signal import lfilter

from examples.studies.coverage import SCENARIOS
from hawkes_estimators import HawkesMLE, simulate_hawkes


def poisson(rates: Any, step: float, rng: Generator) -> pd.DataFrame:
    """A stream for each row of `rates`, whose entries each last `step`."""
    parts = []
    for node, rate in enumerate(rates):
        cells = np.repeat(np.arange(len(rate)), rng.poisson(rate * step))
        parts.append(pd.DataFrame({"time": (cells + rng.random(len(cells))) * step, "node": node}))
    return pd.concat(parts, ignore_index=True)


def wander(size: float, memory: int, rng: Generator) -> np.ndarray:
    keep = np.exp(-1 / memory)
    noise = rng.normal(size=3000 + 5 * memory)
    return np.exp(size * lfilter([np.sqrt(1 - keep**2)], [1, -keep], noise)[-3000:])


def office_hours(rng: Generator) -> pd.DataFrame:
    hours = np.arange(30 * 168)
    at_work = (hours % 168 < 120) & (hours % 24 >= 9) & (hours % 24 < 17)
    return poisson([np.where(at_work, 2.0, 0.1)] * 6, 1.0, rng)


def patients(rng: Generator) -> pd.DataFrame:
    tables = [
        poisson(np.full((3, 1), rng.gamma(2, 0.05)), 100.0, rng).assign(sequence=patient)
        for patient in range(200)
    ]
    return pd.concat(tables, ignore_index=True)


# Independent streams: how to draw them, the end of the window, and the decay to fit.
CASES: dict[str, tuple[Callable[[Generator], pd.DataFrame], float, Any]] = {
    "shared drift": (lambda rng: poisson([wander(0.5, 50, rng)] * 8, 1.0, rng), 3000, 5.0),
    "own drift": (
        lambda rng: poisson([wander(0.7, 300, rng) for _ in range(8)], 1.0, rng),
        3000,
        5.0,
    ),
    "office hours": (office_hours, 30 * 168, 30.0),
    "patients": (patients, 100, "auto"),
    "kept epochs": (lambda rng: poisson([np.tile([4.0, 0.0], 100)] * 3, 2.0, rng), 400, 10.0),
}
HAWKES = ("small", "medium", "weak", "neural")


def replicate(case: str, seed: int) -> dict[str, float]:
    if case in CASES:
        draw, end, decay = CASES[case]
        X, real = draw(np.random.default_rng(seed)), np.zeros(1, bool)
    else:
        truth = SCENARIOS[case]
        X, end, decay = (
            simulate_hawkes(**truth, random_state=seed),
            truth["end_time"],
            truth["decay"],
        )
        real = np.ravel(truth["coef"]) > 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = HawkesMLE(decay).fit(X, start_time=0, end_time=end)
        plain, confirmed = model.edges(), model.edges(confirm=True)
    warned = any("confirm=True" in str(each.message) for each in caught)
    false = (plain.source != plain.target) & ~real
    return {
        "false edge": (plain.significant & false).any(),
        "warned": warned,
        "false, unwarned": (plain.significant & false).any() and not warned,
        "false, confirmed": (confirmed.significant & false).any(),
        "true edges": (plain.significant & real).sum(),
        "true, confirmed": (confirmed.significant & real).sum(),
    }


def study(case: str, n_runs: int, n_jobs: int = 1) -> pd.Series:
    return pd.DataFrame(Parallel(n_jobs)(delayed(replicate)(case, s) for s in range(n_runs))).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*CASES, *HAWKES])
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    table = {case: study(case, arguments.runs, n_jobs=-1) for case in arguments.cases}
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    main()
