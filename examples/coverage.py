"""Measure how often intervals hold a whole row of the true network, and how wide they are.

python -m examples.coverage [--rows 500] [case ...]
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from examples.uneven import uneven_network
from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators.kernels import Exponential, Gamma, Gaussian, PowerLaw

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


def network(case: str, seed: int) -> dict[str, Any]:
    if case == "uneven":
        return uneven_network(np.random.default_rng(seed))
    return (SCENARIOS | EXTENSIONS)[case]


def replicate(case: str, seed: int, auto: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the width ratios of true edges, and (D, 3) flags: the row is covered by each method,
    and it is *cut*, with the truth inside its polyhedron but outside its bounds.
    """
    truth = network(case, seed)
    coef = np.atleast_3d(truth["coef"]).sum(axis=2)
    X = simulate_hawkes(**truth, random_state=seed)
    model = HawkesMLE(
        "auto" if auto or truth["decay"] is None else truth["decay"],
        kernel=truth.get("kernel"),
        nodes=range(len(coef)),
        sequence_col=2 if "n_sequences" in truth else None,
    )
    theta = np.column_stack([truth["baseline"], np.reshape(truth["coef"], (len(coef), -1))])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a row with NaN bounds counts as a miss
        model.fit(X, **({} if auto else {"start_time": 0, "end_time": truth["end_time"]}))
        bounds = np.array([model.confidence_intervals(m) for m in ("concentration", "asymptotic")])
        lower, upper = np.moveaxis(bounds, -1, 0)
        covered = ((lower <= coef) & (coef <= upper)).all(axis=2)
        sets = model.confidence_polyhedron_
        cut = [not held and sets[i].contains(theta[i]) for i, held in enumerate(covered[0])]
    widths = (upper - lower)[:, coef > 0]
    widths = widths[:, np.isfinite(widths[1])]
    return widths[0] / widths[1], np.column_stack([*covered, cut])


def study(case: str, n_rows: int, auto: bool = False, n_jobs: int = 1) -> dict[str, float]:
    """With `auto`, the decay and the window are taken from the data."""
    seeds: list[int] = []
    while n_rows > 0:
        n_rows -= len(network(case, len(seeds))["coef"])
        seeds.append(len(seeds))
    runs = Parallel(n_jobs)(delayed(replicate)(case, seed, auto) for seed in seeds)
    ratios, flags = (np.concatenate(column) for column in zip(*runs, strict=True))
    return {
        "rows": len(flags),
        "concentration": flags[:, 0].mean(),
        "asymptotic": flags[:, 1].mean(),
        "cut": flags[:, 2].sum(),
        "width": float(np.nanmedian(ratios)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*NETWORKS, "uneven", *EXTENSIONS])
    parser.add_argument("--rows", type=int, default=1000, help="twice as many for uneven")
    arguments = parser.parse_args()
    print("| Case | Decay and window | Rows | Concentration | Asymptotic | Width ratio | Cut |")
    print("|---|---|---|---|---|---|---|")
    for case in arguments.cases:
        for auto in (False, True) if case in NETWORKS else (False,):
            n_rows = arguments.rows * (2 if case == "uneven" else 1)
            result = study(case, n_rows, auto, n_jobs=-1)
            shares = [result["concentration"], result["asymptotic"]]
            cells = [f"{p:.3f} ± {np.sqrt(p * (1 - p) / result['rows']):.3f}" for p in shares]
            print(
                f"| `{case}` | {'from the data' if auto else 'given'} | {result['rows']} | "
                f"{' | '.join(cells)} | {result['width']:.2f} | {result['cut']} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
