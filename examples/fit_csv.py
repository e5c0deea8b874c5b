"""Fit a file of events, and print both intervals for every pair.

python examples/fit_csv.py events.csv [--decay 50]

The file is any that `read_events` reads, or - for standard input.
"""

import argparse
import re
import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd

from hawkes_estimators import HawkesMLE, read_events

FOR_READER: dict[str, type] = dict.fromkeys(
    ["time_col", "sep", "decimal", "encoding", "date_format"], str
)
FOR_READER |= {"skiprows": int, "max_bytes": int}
FOR_MODEL: dict[str, type] = dict.fromkeys(
    ["time_col", "node_col", "sequence_col", "mark_col"], str
)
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
    warnings.showwarning = lambda message, *_, **__: print(
        f"Warning: {as_flags(str(message))}", file=sys.stderr
    )
    try:
        events = read(given)
        report(HawkesMLE(n_jobs=-1, **for_model(given, events)).fit(events))
    except (ImportError, OSError, TypeError, ValueError) as error:
        sys.exit(f"Error: {as_flags(' '.join(str(error).split()))}")


def read(given: dict[str, Any]) -> pd.DataFrame:
    options = {name: given[name] for name in ("dayfirst", *FOR_READER) if name in given}
    if re.fullmatch(r"-?\d+", options.get("time_col", "")):
        options["time_col"] = int(options["time_col"])
    return read_events(sys.stdin.buffer if given["path"] == "-" else given["path"], **options)


def for_model(given: dict[str, Any], events: pd.DataFrame) -> dict[str, Any]:
    """A position counts in the file, where a date and its clock are still two columns."""
    options = {name: given[name] for name in FOR_MODEL if name in given}
    for name, value in options.items():
        if name.endswith("_col") and value not in events and re.fullmatch(r"-?\d+", value):
            options[name] = int(value)
    if isinstance(options.get("time_col"), int):
        dated = events.select_dtypes(["datetime", "datetimetz"]).columns
        options["time_col"] = next(iter(dated), options["time_col"])
    return options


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
