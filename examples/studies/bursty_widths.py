"""Compare the two kinds of interval on bursty recordings.

python -m examples.studies.bursty_widths comcat.csv.gz spikes.csv
"""

import sys
import warnings

import numpy as np
import pandas as pd
from earthquakes import DAY, to_cells

from hawkes_estimators import HawkesMLE


def report(name: str, events: pd.DataFrame, decay: float) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = HawkesMLE(decay, n_jobs=-1).fit(events)
        exact, wald = (model.summary(method) for method in ("concentration", "asymptotic"))
        edges = [model.confidence_intervals(method) for method in ("concentration", "asymptotic")]
    by_edge = (np.diff(edges[0]) / np.diff(edges[1]))[edges[1][..., 0] > 0]
    by_parameter = ((exact.upper - exact.lower) / (wald.upper - wald.lower))[wald.lower > 0]
    n_rejected = np.isnan(edges[0]).any(axis=(1, 2)).sum()
    print(f"| {name} | {np.nanmedian(by_edge):.2f} | {by_parameter.median():.2f} | {n_rejected} |")


def main(quakes: pd.DataFrame, spikes: pd.DataFrame) -> None:
    print("| Data | Median over edges | With baselines | Nodes rejected |\n|---|---|---|---|")
    for degrees, per_day in [(2, 10), (3, 3), (1.5, 30)]:
        name = f"Earthquakes, {degrees}° cells, decay {per_day} a day"
        report(name, to_cells(quakes, degrees), per_day / DAY)
    for decay in (50, 10, 200):
        report(f"Spikes, decay {decay}", spikes, decay)


if __name__ == "__main__":
    main(pd.read_csv(sys.argv[1]), pd.read_csv(sys.argv[2]))
