"""Measure how often intervals hold a whole row of the true network, and how wide they are.

python examples/coverage.py [--rows 500] [case ...]
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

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


def replicate(case: str, seed: int, auto: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return (D, 2) flags of rows covered by each method, and the width ratios of true edges."""
    truth = (SCENARIOS | EXTENSIONS)[case]
    coef = np.atleast_3d(truth["coef"]).sum(axis=2)
    X = simulate_hawkes(**truth, random_state=seed)
    model = HawkesMLE(
        "auto" if auto or truth["decay"] is None else truth["decay"],
        kernel=truth.get("kernel"),
        nodes=range(len(coef)),
        sequence_col=2 if "n_sequences" in truth else None,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a row with NaN bounds counts as a miss
        model.fit(X, **({} if auto else {"start_time": 0, "end_time": truth["end_time"]}))
        bounds = np.array([model.confidence_intervals(m) for m in ("concentration", "asymptotic")])
    lower, upper = np.moveaxis(bounds, -1, 0)
    covered = ((lower <= coef) & (coef <= upper)).all(axis=2)
    widths = (upper - lower)[:, coef > 0]
    return covered.T, widths[0] / widths[1]


def study(case: str, n_rows: int, auto: bool = False, n_jobs: int = 1) -> dict[str, float]:
    """With `auto`, the decay and the window are taken from the data."""
    n_nodes = len((SCENARIOS | EXTENSIONS)[case]["baseline"])
    seeds = range(-(-n_rows // n_nodes))
    runs = Parallel(n_jobs)(delayed(replicate)(case, seed, auto) for seed in seeds)
    covered, ratios = (np.concatenate(column) for column in zip(*runs, strict=True))
    return {
        "rows": len(covered),
        "concentration": covered[:, 0].mean(),
        "asymptotic": covered[:, 1].mean(),
        "width": float(np.nanmedian(ratios)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=[*NETWORKS, *EXTENSIONS])
    parser.add_argument("--rows", type=int, default=1000)
    arguments = parser.parse_args()
    print("| Case | Decay and window | Rows | Concentration | Asymptotic | Width ratio |")
    print("|---|---|---|---|---|---|")
    for case in arguments.cases:
        for auto in (False, True) if case in NETWORKS else (False,):
            result = study(case, arguments.rows, auto, n_jobs=-1)
            shares = [result["concentration"], result["asymptotic"]]
            cells = [f"{p:.3f} ± {np.sqrt(p * (1 - p) / result['rows']):.3f}" for p in shares]
            print(
                f"| `{case}` | {'from the data' if auto else 'given'} | {result['rows']} | "
                f"{' | '.join(cells)} | {result['width']:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
