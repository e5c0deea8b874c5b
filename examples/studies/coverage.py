"""Measure how often intervals hold a whole row of the true network, and how wide they are.

python -m examples.studies.coverage [--rows 500] [case ...]
"""

import argparse
import json
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from examples.studies import levels
from examples.studies.uneven import uneven_network
from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, Histogram, PowerLaw

SCENARIOS = json.loads((Path(__file__).parents[1] / "scenarios.json").read_text())
NETWORKS = ("small", "short", "medium", "weak", "neural", "neural_sparse")

# The network of `small` with other kernels, observed for longer.
_AMPLE = SCENARIOS["small"] | {"decay": None, "end_time": 4000.0}
EXTENSIONS: dict[str, dict[str, Any]] = {
    "gamma": _AMPLE | {"kernel": Gamma(2.5, 3.0)},
    "gaussian": _AMPLE | {"kernel": Gaussian(1.0, 0.25)},
    "power_law": _AMPLE | {"kernel": PowerLaw(2.0, 0.5)},
    "per_pair": _AMPLE | {"decay": [[1.0, 4.0, 0.5], [8.0, 2.0, 1.0], [0.5, 3.0, 2.0]]},
    "summed": _AMPLE
    | {
        "kernel": [Exponential(4.0), Gamma(4.0, 2.0)],
        "coef": np.multiply.outer(_AMPLE["coef"], [0.6, 0.4]),
    },
    "50_trials": _AMPLE | {"decay": 1.0, "end_time": 80.0, "n_sequences": 50},
}


_LONGER = SCENARIOS["small"] | {"end_time": 2000.0}
_WEATHER = pd.Series(np.random.default_rng(0).gamma(2, 0.5, 400), 5.0 * np.arange(400))
_TERMS = [PiecewiseBaseline(4, period=24), PiecewiseBaseline(3), CovariateBaseline(_WEATHER)]
_PEAKS = np.array([0, 0.1, 0.3, 0.1, 0, 0, 0.1, 0.25, 0.15, 0])
# `observed` censors the simulation, and `auto` is how the model leaves its parameters open.
RICHER: dict[str, dict[str, Any]] = {
    "holes": _LONGER | {"observed": 40.0 * np.arange(50)[:, None] + [0, 30]},
    "node_windows": _LONGER | {"observed": {0: [[0, 1500]], 1: [[300, 900], [1000, 2000]]}},
    "discrete": _LONGER | {"resolution": 1.0},
    "inhibited": SCENARIOS["inhibited"],
    "silenced": SCENARIOS["silenced"],
    "marks": _LONGER | {"marks": np.linspace(-2, 1, 100), "mark_effect": 0.8},
    "added_baselines": _LONGER
    | {
        "baseline_terms": _TERMS,
        "baseline": np.outer([1, 0.6, 0.8], [0, 2, 3, 1, 1, 2, 0, 2]) / 10,
    },
    "by_target": _LONGER
    | {"decay": np.repeat([[0.5], [2.0], [8.0]], 3, axis=1), "auto": {"decay": "per-node"}},
    "gamma_shape": _LONGER
    | {"decay": None, "kernel": Gamma(2.5, 3.0), "auto": {"kernel": Gamma("auto", "auto")}},
    "power_law_shape": _LONGER
    | {"decay": None, "kernel": PowerLaw(2.0, 0.3), "auto": {"kernel": PowerLaw("auto", "auto")}},
    "cutoff": _LONGER
    | {
        "decay": None,
        "kernel": PowerLaw(0.9, 0.1, 5),
        "auto": {"kernel": PowerLaw("auto", "auto", 5)},
    },
    "histogram": _LONGER
    | {
        "decay": None,
        "kernel": Histogram(np.linspace(0, 2, 11)),
        "coef": np.multiply.outer(_LONGER["coef"], _PEAKS),
    },
}
# These are drawn by a simulator that shares no code with the package.
_KEYS = ("baseline", "coef", "decay", "end_time")
_LATE = dict(zip(_KEYS, (1.0, [[0, 0], [0.5, 0]], 5.0, 1000.0), strict=True)) | {"lags": (0.6, 2)}
HARD: dict[str, dict[str, Any]] = {
    **{k: dict(zip(_KEYS, v, strict=True), positive=False) for k, v in levels.INHIBITED.items()},
    **{k: dict(zip(_KEYS, v, strict=True)) for k, v in levels.WEAK_AND_SLOW.items()},
    "late lags": _LATE,
    "late lags, gamma": _LATE | {"auto": {"kernel": Gamma("auto", "auto")}},
}
HARD_RUNS = 200
_PASSED_ON = ("kernel", "positive", "observed", "resolution", "mark_effect")


def network(case: str, seed: int) -> dict[str, Any]:
    if case == "uneven":
        return uneven_network(np.random.default_rng(seed))
    return (SCENARIOS | EXTENSIONS | RICHER | HARD)[case]


def draw(truth: dict[str, Any], seed: int) -> np.ndarray:
    if any(truth is each for each in HARD.values()):
        return levels.thinned(np.random.default_rng(seed), *(truth[key] for key in _KEYS))
    arguments = {name: value for name, value in truth.items() if name not in ("observed", "auto")}
    X, observed = simulate_hawkes(**arguments, random_state=seed), truth.get("observed", {})
    by_node = (
        observed
        if isinstance(observed, dict)
        else dict.fromkeys(range(len(truth["coef"])), observed)
    )
    for node, intervals in by_node.items():
        X = X[(X[:, 1] != node) | (np.searchsorted(np.ravel(intervals), X[:, 0]) % 2 == 1)]
    return X


def make_model(truth: dict[str, Any], auto: bool) -> HawkesMLE:
    arguments = {name: truth[name] for name in _PASSED_ON if name in truth}
    arguments["decay"] = "auto" if auto or truth["decay"] is None else truth["decay"]
    if auto:
        arguments |= {"mark_effect": "auto"} | truth.get("auto", {})
    return HawkesMLE(
        baseline=truth.get("baseline_terms"),
        nodes=range(len(truth["coef"])),
        sequence_col=2 if "n_sequences" in truth else None,
        mark_col=2 if "marks" in truth else None,
        **arguments,
    )


def replicate(case: str, seed: int, auto: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the width ratios of true edges, whether inhibitory ones are found, and (D, 3) flags:
    the row is covered by each method, and it is *cut*, with the truth inside its polyhedron but
    outside its bounds.
    """
    truth = network(case, seed)
    by_kernel, model = np.atleast_3d(truth["coef"]), make_model(truth, auto)
    coef = by_kernel.sum(axis=2)
    baseline = truth["baseline"] if np.ndim(truth["baseline"]) else [truth["baseline"]] * len(coef)
    theta, lags = np.column_stack([baseline, by_kernel.reshape(len(coef), -1)]), truth.get("lags")
    if lags:
        coef = coef * -np.diff(np.exp(-truth["decay"] * np.array(lags)))
    # The bins of a drifting baseline are parts of the window, so that must be the true one.
    window = {"start_time": 0, "end_time": truth["end_time"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a row with NaN bounds counts as a miss
        model.fit(draw(truth, seed), **({} if auto and "baseline_terms" not in truth else window))
        bounds = np.array(
            [model.confidence_intervals(m, lags=lags) for m in ("concentration", "asymptotic")]
        )
        lower, upper = np.moveaxis(bounds, -1, 0)
        covered = ((lower <= coef) & (coef <= upper)).all(axis=2)
        if case == "histogram":  # every bin must be held too
            for held, method in zip(covered, ("concentration", "asymptotic"), strict=True):
                ends = (
                    model.summary(method)[["lower", "upper"]].to_numpy().reshape(len(coef), -1, 2)
                )
                low, high = np.moveaxis(ends[:, : theta.shape[1]], -1, 0)
                held &= ((low <= theta) & (theta <= high)).all(axis=1)
        sets = model.confidence_polyhedron_
        cut = [
            not (held or lags) and sets[i].contains(theta[i]) for i, held in enumerate(covered[0])
        ]
        found = model.edges().upper[coef.ravel() < 0] < 0 if coef.min() < 0 else []
    widths = (upper - lower)[:, coef != 0]
    widths = widths[:, np.isfinite(widths[1])]
    return widths[0] / widths[1], np.array(found), np.column_stack([*covered, cut])


def study(case: str, n_rows: int, auto: bool = False, n_jobs: int = 1) -> dict[str, float]:
    """With `auto`, the decay and the window are taken from the data."""
    seeds: list[int] = []
    while n_rows > 0:
        n_rows -= len(network(case, len(seeds))["coef"])
        seeds.append(len(seeds))
    runs = Parallel(n_jobs)(delayed(replicate)(case, seed, auto) for seed in seeds)
    ratios, found, flags = (np.concatenate(column) for column in zip(*runs, strict=True))
    return {
        "rows": len(flags),
        "concentration": flags[:, 0].mean(),
        "asymptotic": flags[:, 1].mean(),
        "cut": flags[:, 2].sum(),
        "inhibition found": found.mean() if len(found) else np.nan,
        "width": float(np.nanmedian(ratios)),
    }


def settings(case: str, n_rows: int) -> dict[bool, int]:
    """The rows to draw with the kernel and window given, and with them taken from the data."""
    if case in HARD:
        n_rows = HARD_RUNS * len(HARD[case]["coef"])
        return {case not in levels.INHIBITED: n_rows}
    if case in NETWORKS or (case in RICHER and case != "histogram"):
        # Fitted shapes take ten times as long.
        return {False: n_rows, True: n_rows // (5 if "auto" in network(case, 0) else 2)}
    return {False: n_rows * (2 if case == "uneven" else 1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    every = [*NETWORKS, "uneven", *EXTENSIONS, *RICHER, *HARD]
    parser.add_argument("cases", nargs="*", default=every)
    parser.add_argument("--rows", type=int, default=1000, help="for most cases")
    arguments = parser.parse_args()
    print("| Case | Decay and window | Rows | Concentration | Asymptotic | Width ratio | Cut |")
    print("|---|---|---|---|---|---|---|")
    for case in arguments.cases:
        for auto, n_rows in settings(case, arguments.rows).items():
            result = study(case, n_rows, auto, n_jobs=-1)
            shares = [result["concentration"], result["asymptotic"]]
            cells = [f"{p:.3f} ± {np.sqrt(p * (1 - p) / result['rows']):.3f}" for p in shares]
            print(
                f"| `{case}` | {'from the data' if auto else 'given'} | {result['rows']} | "
                f"{' | '.join(cells)} | {result['width']:.2f} | {result['cut']} |",
                flush=True,
            )
            if not np.isnan(result["inhibition found"]):
                print(f"Inhibitory edges found: {result['inhibition found']:.3f}", file=sys.stderr)


if __name__ == "__main__":
    main()
