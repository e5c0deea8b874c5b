"""Random Hawkes networks whose rates span orders of magnitude, as those of real recordings do.

Each function returns the arguments of `simulate_hawkes`.
"""

from typing import Any

import numpy as np


def uneven_network(rng: np.random.Generator) -> dict[str, Any]:
    """5 to 24 nodes, from nearly silent to nearly critical."""
    n = int(rng.integers(5, 25))
    baseline = 10 ** rng.uniform(-3.5, 0, n)
    coef = np.diag(rng.uniform(0, 0.9, n))
    coef += (rng.random((n, n)) < 0.05) * rng.uniform(0, 0.1, (n, n))
    coef *= min(1, 0.92 / np.abs(np.linalg.eigvals(coef)).max())
    decay = 10 ** rng.uniform(0, 2.5)
    return {"baseline": baseline, "coef": coef, "decay": decay, "end_time": 1500.0}


def bursty_network(rng: np.random.Generator, n: int = 150) -> dict[str, Any]:
    """Many nodes with few events each, mostly in bursts, like e-mail."""
    baseline = 10 ** rng.uniform(-2.7, -1.1, n)
    coef = np.diag(rng.uniform(0.5, 0.85, n))
    coef += (rng.random((n, n)) < 1 / n) * 0.05
    return {"baseline": baseline, "coef": coef, "decay": 10.0, "end_time": 1500.0}


def wide_network(rng: np.random.Generator, n: int) -> dict[str, Any]:
    """About three edges a node."""
    coef = (rng.random((n, n)) < 3 / n) * 0.15
    return {"baseline": np.ones(n), "coef": coef, "decay": 5.0, "end_time": 600.0}


def message_network(rng: np.random.Generator, n: int = 1350) -> dict[str, Any]:
    """A thousand or more senders, most with a handful of events."""
    baseline = 10 ** rng.uniform(-3.5, -1.3, n)
    coef = np.diag(rng.uniform(0.4, 0.7, n))
    coef += (rng.random((n, n)) < 1 / n) * 0.15
    return {"baseline": baseline, "coef": coef, "decay": 10.0, "end_time": 1500.0}
