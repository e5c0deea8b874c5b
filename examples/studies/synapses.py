"""Score the recovered graph against known synapses.

    python -m examples.studies.synapses folder

The folder holds `events.csv` (time, node) and `truth.csv` (source, target, sign).
"""

import sys
import warnings
from pathlib import Path

import pandas as pd
from sklearn.metrics import average_precision_score, matthews_corrcoef
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from hawkes_estimators import HawkesMLE
from hawkes_estimators.kernels import Gamma

# Both were chosen after looking at the answers for the data set in docs/edges.md.
KERNEL = Gamma(shape=4, decay=1000)
POPULATION = [300, 100, 30, 10]


def grade(model: HawkesMLE, truth: pd.DataFrame, method: str = "concentration") -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No nonnegative parameters")  # neurons are refractory
        pairs = truth.merge(model.edges(method), on=["source", "target"])
    real, found = pairs["sign"] != 0, pairs["significant"]
    return {
        "true": (real & found).sum(),
        "false": (~real & found).sum(),
        "matthews": matthews_corrcoef(real, found),
        "precision_by_p": average_precision_score(real, -pairs["p_value"].fillna(1)),
        "precision_by_lower": average_precision_score(real, pairs["lower"].fillna(0)),
    }


def by_held_out_likelihood(events: pd.DataFrame, population: list[list[int] | None]) -> HawkesMLE:
    """Choose among gamma kernels with mean lags of 1 to 32 ms, without seeing the truth."""
    kernels = [Gamma(k, k * 1000 / ms) for k in (1, 2, 4, 8, 16) for ms in (1, 2, 4, 8, 16, 32)]
    grid = {"kernel": kernels, "population_decay": population}
    search = GridSearchCV(HawkesMLE(n_jobs=-1), grid, cv=TimeSeriesSplit(2))
    return search.fit(events).best_estimator_


def main(folder: Path) -> None:
    events, truth = pd.read_csv(folder / "events.csv"), pd.read_csv(folder / "truth.csv")
    models = {
        "informed": HawkesMLE(kernel=KERNEL, population_decay=POPULATION, n_jobs=-1).fit(events),
        "no pooled terms": HawkesMLE(kernel=KERNEL, n_jobs=-1).fit(events),
        "held-out": by_held_out_likelihood(events, [None, POPULATION]),
    }
    print("Held-out likelihood chose", models["held-out"])
    grades = {
        (name, method): grade(model, truth, method)
        for name, model in models.items()
        for method in ("concentration", "asymptotic")
    }
    print(pd.DataFrame(grades).T.round(3).to_string())


if __name__ == "__main__":
    main(Path(sys.argv[1]))
