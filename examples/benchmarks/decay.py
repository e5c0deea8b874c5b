"""Time the default fit, which chooses the decay, beside other packages that do so.

python -m examples.benchmarks.decay [--limit 30] [scenario ...]

Each peer runs in a process of its own, which is stopped at the limit in seconds.
"""

import argparse
import multiprocessing
import time
from collections.abc import Callable
from typing import Any

import hawkes_engine
import numpy as np
from hawkes import multivariate

from examples.benchmarks.timing import SCENARIOS, medians
from hawkes_estimators import HawkesMLE, simulate_hawkes


def ours(X: np.ndarray, end: float, decay: Any = "auto") -> float:
    return HawkesMLE(decay, n_jobs=2).fit(X, start_time=0, end_time=end).log_likelihood_


def hawkes_rs(X: np.ndarray, end: float) -> float:
    by_node = [np.ascontiguousarray(X[X[:, 1] == node, 0]) for node in np.unique(X[:, 1])]
    return -multivariate.fit(by_node, end).negative_log_likelihood


def engine(X: np.ndarray, end: float) -> float:
    """Its `shared_decay` is one decay for each target."""
    times, nodes = np.ascontiguousarray(X[:, 0]), X[:, 1].astype(np.int32)
    options: dict[str, Any] = {"shared_decay": True, "se_method": None, "ridge_report": False}
    return hawkes_engine.fit(times, nodes, T=end, M=int(nodes.max()) + 1, **options).loglik


def timed(fit: Callable[..., float], *arguments: Any) -> tuple[float, float]:
    started = time.perf_counter()
    value = fit(*arguments)
    return time.perf_counter() - started, value


def compare(name: str, limit: float) -> None:
    X, end = simulate_hawkes(**SCENARIOS[name], random_state=0), SCENARIOS[name]["end_time"]
    best, fixed = ours(X, end), SCENARIOS[name]["decay"]
    times = medians({"auto": lambda: ours(X, end), "fixed": lambda: ours(X, end, fixed)}, 9)
    ratio = times["auto"] / times["fixed"]
    print(f'| `{name}` | `"auto"`: {ratio:.1f} fixed fits | {times["auto"]:.2f} | 0 |')
    seconds, value = timed(ours, X, end, "per-node")
    print(f'| | `"per-node"` | {seconds:.2f} | {value - best:+.2f} |')
    for title, peer in {"hawkes-rs": hawkes_rs, "hawkes-engine, by target": engine}.items():
        with multiprocessing.get_context("fork").Pool(1) as pool:
            try:
                seconds, value = pool.apply_async(timed, (peer, X, end)).get(limit)
                print(f"| | {title} | {seconds:.2f} | {value - best:+.2f} |", flush=True)
            except multiprocessing.TimeoutError:
                print(f"| | {title} | over {limit:g} | |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=["medium", "long", "neural", "wide"])
    parser.add_argument("--limit", type=float, default=30)
    arguments = parser.parse_args()
    print('| Scenario | Fit | Seconds | Log-likelihood over `"auto"` |\n|---|---|---|---|')
    for name in arguments.scenarios:
        compare(name, arguments.limit)


if __name__ == "__main__":
    main()
