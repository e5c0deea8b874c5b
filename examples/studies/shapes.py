"""Measure how often the 95% interval of each fitted shape holds its true value.

python -m examples.studies.shapes
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators.kernels import Exponential, PowerLaw


class Case(NamedTuple):
    """Two nodes with baselines of 0.5. The first acts on both, by `effect`."""

    effect: float
    kernel: Any
    fitted: tuple[str, ...]
    n_runs: int
    end_time: float = 1000.0
    mark_effect: float | None = None


OMORI, CUT = PowerLaw(1.3, 0.01), PowerLaw(0.7, 0.05, 2.0)
CASES = {
    "strong": Case(0.4, Exponential(5.0), ("decay",), 400),
    "weak": Case(0.05, Exponential(5.0), ("decay",), 400),
    "none": Case(0.0, Exponential(5.0), ("decay",), 200),
    "Omori, strong": Case(0.25, OMORI, ("exponent", "scale"), 60, mark_effect=1.0),
    "Omori, weak": Case(0.02, OMORI, ("exponent",), 40, mark_effect=1.0),
    "cut off": Case(0.4, CUT, ("cutoff",), 60),
}


def run(case: Case, seed: int) -> pd.DataFrame:
    """For each shape, whether its interval held, and whether the data bounded it from above."""
    marks: dict[str, Any] = {}
    mark_col = None
    if case.mark_effect is not None:
        magnitudes = np.random.default_rng(0).exponential(1 / np.log(10), 1000)
        marks, mark_col = {"marks": magnitudes, "mark_effect": case.mark_effect}, 2
    coef = [[case.effect, 0], [case.effect, 0]]
    X = simulate_hawkes(
        0.5, coef, kernel=case.kernel, end_time=case.end_time, random_state=seed, **marks
    )
    given = case.kernel.get_params()
    kernel = type(case.kernel)(**given | dict.fromkeys(case.fitted, "auto"))
    with warnings.catch_warnings(action="ignore"):
        model = HawkesMLE(kernel=kernel, mark_col=mark_col)
        model.fit(X, start_time=0, end_time=case.end_time)
        table = model.summary("asymptotic", simultaneous="none", shapes=True)
    rows = table[table.target.isna()]
    truth = rows.term.map(given | {"mark_effect": case.mark_effect}).astype(float)
    held = (rows.lower <= truth) & (truth <= rows.upper)
    return rows[["term"]].assign(held=held, bounded=np.isfinite(rows.upper))


if __name__ == "__main__":
    for name, case in CASES.items():
        runs = Parallel(-1)(delayed(run)(case, seed) for seed in range(case.n_runs))
        print(f"{name}, {case.n_runs} runs", pd.concat(runs).groupby("term").mean(), sep="\n")
