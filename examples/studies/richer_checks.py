"""Measure a histogram's band, the power of `lags=`, and the coverage of forecasts.

python -m examples.studies.richer_checks
"""

import warnings
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed

from examples.studies.coverage import SCENARIOS
from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators.kernels import Exponential, Gaussian, Histogram

SMALL, MEDIUM = SCENARIOS["small"], SCENARIOS["medium"]


def histogram(seed: int) -> np.ndarray:
    """Whether each row's bins hold the masses of a smooth kernel with two peaks."""
    peaks, breaks = [Gaussian(0.5, 0.15), Gaussian(1.5, 0.15)], np.linspace(0, 2, 11)
    coef = np.multiply.outer(SMALL["coef"], [0.6, 0.4])
    masses = coef @ np.diff([peak.cdf(breaks) for peak in peaks])
    X = simulate_hawkes(SMALL["baseline"], coef, kernel=peaks, end_time=2000, random_state=seed)
    table = HawkesMLE(kernel=Histogram(breaks)).fit(X).summary()
    bins = table[table.term.str.startswith("coef_kernel")]
    held = (bins.lower <= masses.ravel()) & (masses.ravel() <= bins.upper)
    return held.to_numpy().reshape(3, -1).all(axis=1)


def fast_edges(seed: int) -> np.ndarray:
    """The true edges that the true kernel finds; those that five kernels find too, with and without
    `lags`. The window is so short that the true kernel misses some.
    """
    X = simulate_hawkes(**MEDIUM | {"decay": 100.0, "end_time": 250}, random_state=seed)
    found = HawkesMLE(100.0).fit(X).edges().significant & (np.ravel(MEDIUM["coef"]) > 0)
    model = HawkesMLE(kernel=[Exponential(10.0**k) for k in range(-2, 3)]).fit(X)
    others = [model.edges(lags=lags).significant & found for lags in ((0, 0.03), None)]
    return np.sum([found, *others], axis=1)


def forecasts(seed: int) -> np.ndarray:
    """Whether 90% forecasts after 200 events hold each node's count over as long again."""
    X = simulate_hawkes(**SMALL, random_state=seed)
    model, now = HawkesMLE(nodes=range(3)).fit(X[:200], start_time=0), X[199, 0]
    counts = np.bincount(X[200:][X[200:, 0] <= 2 * now, 1].astype(int), minlength=3)
    tables = [
        model.forecast(now, uncertainty=u, n_simulations=500, random_state=seed)
        for u in (False, True)
    ]
    return np.transpose([(t["5%"] <= counts) & (counts <= t["95%"]) for t in tables])


def repeat(study: Callable[[int], np.ndarray], n_runs: int) -> np.ndarray:
    def quietly(seed: int) -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return study(seed)

    return np.array(Parallel(-1)(delayed(quietly)(seed) for seed in range(n_runs)))


if __name__ == "__main__":
    print("Rows whose bins hold a smooth kernel's masses:", repeat(histogram, 100).mean())
    print("Edges found by the true kernel, with lags, without:", repeat(fast_edges, 20).sum(axis=0))
    print("Forecasts that hold, without and with uncertainty:", repeat(forecasts, 200).mean((0, 1)))
