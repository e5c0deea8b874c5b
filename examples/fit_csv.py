"""Fit a CSV file with columns `time` and `node`, and print both intervals for every pair.

python examples/fit_csv.py events.csv [--decay 50]
"""

import argparse
import re
import sys
import warnings

import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE, read_events

FOR_READER: dict[str, type] = dict.fromkeys(
    ["time_col", "sep", "decimal", "encoding", "date_format"], str
)
FOR_READER["skiprows"] = int
FOR_MODEL: dict[str, type] = dict.fromkeys(["time_col", "node_col", "sequence_col"], str)
FOR_MODEL |= {"decay": float, "resolution": float}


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
    for name, kind in (FOR_READER | FOR_MODEL).items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind)
    parser.add_argument("--dayfirst", action=argparse.BooleanOptionalAction)
    given = {name: value for name, value in vars(parser.parse_args()).items() if value is not None}
    warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
    try:
        events = read_events(
            **{k: given[k] for k in ("path", "dayfirst", *FOR_READER) if k in given}
        )
        report(HawkesMLE(n_jobs=-1, **{k: given[k] for k in FOR_MODEL if k in given}).fit(events))
    except (OSError, TypeError, ValueError) as error:
        sys.exit(f"Error: {as_flags(' '.join(str(error).split()))}")


def as_flags(message: str) -> str:
    message = message.replace("dayfirst=True", "--dayfirst").replace(
        "dayfirst=False", "--no-dayfirst"
    )
    names = "|".join([*FOR_READER, *FOR_MODEL])
    return re.sub(rf"\b({names})=", lambda found: f"--{found[1].replace('_', '-')}=", message)


def report(model: HawkesMLE) -> None:
    table = all_pairs(model)
    print(table.to_string(float_format="%.4g", sparsify=False))
    print(
        f"\ndecay {model.decay_:.4g}, {model.n_iter_} Newton steps at most, spectral radius "
        f"{model.spectral_radius_:.3f}; {np.isfinite(table).all(axis=1).sum()} of {len(table)} "
        "pairs have finite intervals of both kinds"
    )


if __name__ == "__main__":
    main()
