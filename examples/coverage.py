"""Measure how often intervals hold a whole row of the true network, and how wide they are.

python -m examples.coverage [--rows 500] [case ...]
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

from examples.uneven import uneven_network
from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, Histogram, PowerLaw

SCENARIOS = json.loads(Path(__file__).with_name("scenarios.json").read_text())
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
_PASSED_ON = ("kernel", "positive", "observed", "resolution", "mark_effect")


def network(case: str, seed: int) -> dict[str, Any]:
    if case == "uneven":
        return uneven_network(np.random.default_rng(seed))
    return (SCENARIOS | EXTENSIONS | RICHER)[case]


def draw(truth: dict[str, Any], seed: int) -> np.ndarray:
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
    theta = np.column_stack([truth["baseline"], by_kernel.reshape(len(coef), -1)])
    # The bins of a drifting baseline are parts of the window, so that must be the true one.
    window = {"start_time": 0, "end_time": truth["end_time"]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a row with NaN bounds counts as a miss
        model.fit(draw(truth, seed), **({} if auto and "baseline_terms" not in truth else window))
        bounds = np.array([model.confidence_intervals(m) for m in ("concentration", "asymptotic")])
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
        cut = [not held and sets[i].contains(theta[i]) for i, held in enumerate(covered[0])]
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*NETWORKS, "uneven", *EXTENSIONS, *RICHER])
    parser.add_argument("--rows", type=int, default=1000, help="twice as many for uneven")
    arguments = parser.parse_args()
    print("| Case | Decay and window | Rows | Concentration | Asymptotic | Width ratio | Cut |")
    print("|---|---|---|---|---|---|---|")
    for case in arguments.cases:
        for auto in (
            (False, True)
            if case in NETWORKS or (case in RICHER and case != "histogram")
            else (False,)
        ):
            n_rows = arguments.rows * (2 if case == "uneven" else 1)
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
