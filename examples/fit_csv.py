"""Fit a CSV file with columns `time` and `node`, and print both intervals for every pair.

python examples/fit_csv.py events.csv [--decay 50]
"""

import argparse

import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE


def all_pairs(model: HawkesMLE) -> pd.DataFrame:
    pairs = pd.MultiIndex.from_product([model.nodes_] * 2, names=["target", "source"])
    table = pd.DataFrame({"coef": model.coef_.ravel()}, index=pairs)
    for method in ("concentration", "asymptotic"):
        bounds = model.confidence_intervals(method).reshape(-1, 2)
        table[[f"{method}_lower", f"{method}_upper"]] = bounds
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    parser.add_argument("--decay", type=float)
    arguments = parser.parse_args()
    decay = "auto" if arguments.decay is None else arguments.decay
    model = HawkesMLE(decay, n_jobs=-1).fit(pd.read_csv(arguments.path))
    table = all_pairs(model)
    print(table.to_string(float_format="%.4g", sparsify=False))
    print(
        f"\ndecay {model.decay_:.4g}, {model.n_iter_} Newton steps at most, spectral radius "
        f"{model.spectral_radius_:.3f}; {np.isfinite(table).all(axis=1).sum()} of {len(table)} "
        "pairs have finite intervals of both kinds"
    )


if __name__ == "__main__":
    main()
