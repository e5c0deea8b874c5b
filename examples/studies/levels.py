"""Data on which it is hard to keep a level, or a useful width. Nothing here uses the package."""

from typing import Any

import numpy as np


def thinned(
    rng: np.random.Generator, baseline: Any, coef: Any, decay: float, end_time: float
) -> np.ndarray:
    """Ogata's thinning for one exponential kernel. Coefficients may be negative."""
    coef = np.asarray(coef, float)
    baseline, drive, time = np.broadcast_to(baseline, len(coef)), np.zeros(len(coef)), 0.0
    rows: list[tuple[float, Any]] = []
    while True:
        ceiling = (baseline + np.maximum(drive, 0)).sum()
        wait = rng.exponential(1 / ceiling)
        if (time := time + wait) > end_time:
            return np.array(rows)
        drive *= np.exp(-decay * wait)
        node = np.searchsorted(np.maximum(baseline + drive, 0).cumsum(), rng.uniform(0, ceiling))
        if node < len(coef):
            rows.append((time, node))
            drive += decay * coef[:, node]


# Each is (baseline, coef, decay, end_time). The edge in question is the last row's first.
INHIBITED: dict[str, tuple[Any, Any, float, float]] = {
    "refractory": (20, [[-5]], 200, 60),
    "strong cross": ([0.2, 1], [[0, 0], [-10, 0]], 2, 500),
    "fast cross": (5, [[0, 0], [-3, 0]], 100, 200),
    "rare inhibitor": ([0.02, 1], [[0, 0], [-30, 0]], 1, 1000),
}
WEAK_AND_SLOW: dict[str, tuple[Any, Any, float, float]] = {
    "slow": (1, [[0.3]], 0.1, 500),
    "brief": (1, [[0.3]], 0.5, 300),
    "dense": (10, [[0.4]], 1, 60),
}


def active_for_a_while(rng: np.random.Generator, start: float, end: float) -> np.ndarray:
    """Node 0 fires only from `start` to `end`, and gives node 1 an edge of 0.4 at a decay of 5.

    Observe it on [0, 1000].
    """
    source = rng.uniform(start, end, rng.poisson(300))
    caused = np.repeat(source, rng.poisson(0.4, len(source)))
    target = np.r_[
        rng.uniform(0, 1000, rng.poisson(500)), caused + rng.exponential(0.2, len(caused))
    ]
    rows = np.r_[np.c_[source, 0 * source], np.c_[target, 0 * target + 1]]
    return rows[rows[:, 0] < 1000]
