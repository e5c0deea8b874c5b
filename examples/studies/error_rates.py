"""Measure the false edges and the power of `edges()` on simulated networks.

python -m examples.studies.error_rates [--networks 500] [case ...]
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from hawkes_estimators import HawkesMLE, PiecewiseBaseline, simulate_hawkes

MEDIUM = json.loads((Path(__file__).parents[1] / "scenarios.json").read_text())["medium"]
CASES = ("no edges", "sparse", "rhythm, constant baseline", "rhythm, periodic baseline")
HOURS = 24 * 60


def daily_rhythm(n_nodes: int, seed: int) -> np.ndarray:
    """Independent nodes whose rates follow one sine, from 0.2 to 1.8 events an hour."""
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, HOURS, rng.poisson(1.8 * HOURS * n_nodes))
    times = times[1.8 * rng.random(len(times)) < 1 + 0.8 * np.sin(2 * np.pi * times / 24)]
    return np.column_stack([times, rng.integers(n_nodes, size=len(times))])


def replicate(case: str, seed: int) -> list[tuple[str, str, bool, float, float]]:
    if case.startswith("rhythm"):
        coef, X, end = np.zeros((5, 5)), daily_rhythm(5, seed), HOURS
        periodic = PiecewiseBaseline(24, period=24) if "periodic" in case else None
        model = HawkesMLE(1.0, baseline=periodic)
    else:
        # A tenth of the usual window, so that power falls short of 1.
        coef, end = np.multiply(MEDIUM["coef"], case == "sparse"), 200
        X = simulate_hawkes(**MEDIUM | {"coef": coef, "end_time": end}, random_state=seed)
        model = HawkesMLE(MEDIUM["decay"])
    real, rows = coef.ravel() > 0, []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model.fit(X, start_time=0, end_time=end)
        list(model.confidence_polyhedron_)  # kept, so both corrections reuse them
        for correction in ("fwer", "fdr"):
            for method in ("concentration", "asymptotic"):
                found = model.edges(method, correction=correction).significant.to_numpy()
                n_false = (found & ~real).sum()
                power = found[real].mean() if real.any() else np.nan
                rows.append((correction, method, n_false > 0, n_false / max(found.sum(), 1), power))
    return rows


def study(case: str, n_networks: int, n_jobs: int = 1) -> pd.DataFrame:
    runs = Parallel(n_jobs)(delayed(replicate)(case, seed) for seed in range(n_networks))
    columns = ["correction", "method", "any_false", "false_share", "power"]
    table = pd.DataFrame([row for run in runs for row in run], columns=columns)
    return table.groupby(["correction", "method"], sort=False).mean().sort_index()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--networks", type=int, default=500)
    arguments = parser.parse_args()
    for case in arguments.cases:
        print(f"\n{case}\n{study(case, arguments.networks, n_jobs=-1).round(3)}", flush=True)


if __name__ == "__main__":
    main()
