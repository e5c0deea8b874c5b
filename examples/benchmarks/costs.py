"""What each option costs, as a ratio to the same work without it.

python -m examples.benchmarks.costs
"""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from examples.benchmarks.timing import SCENARIOS, medians
from examples.studies.uneven import wide_network
from hawkes_estimators import HawkesMLE, read_events, simulate_hawkes


def compare(title: str, run: Callable[[], Any], plain: Callable[[], Any], repeats: int = 5) -> None:
    run(), plain()  # compiles
    times = medians({"run": run, "plain": plain}, repeats)
    print(f"| {title} | {times['run'] / times['plain']:.2f} |", flush=True)


def fit(X: np.ndarray, *decay: Any, **arguments: Any) -> Callable[[], HawkesMLE]:
    return lambda: HawkesMLE(*decay, n_jobs=2, **arguments).fit(X)


def bound(X: np.ndarray, *decay: Any, **arguments: Any) -> Callable[[], np.ndarray]:
    return lambda: fit(X, *decay, **arguments)().confidence_intervals()


def files() -> None:
    rng = np.random.default_rng(0)
    times, nodes = np.sort(rng.uniform(0, 1e7, 10**6)), rng.integers(30, size=10**6)
    stamps = pd.Timestamp("2021") + pd.to_timedelta(times.round(), "s")
    tables: dict[str, tuple[Any, Any, dict[str, Any]]] = {
        "numbers": (times, nodes, {}),
        "text labels": (times, np.char.add("unit ", nodes.astype(str)), {}),
        "ISO dates, which it parses too": (stamps, nodes, {"parse_dates": ["time"]}),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (time, node, options) in tables.items():
            pd.DataFrame({"time": time, "node": node}).to_csv(
                path := Path(folder, "x.csv"), index=False
            )
            title = f"`read_events` / `read_csv`, a million rows of {name}"
            compare(title, partial(read_events, path), partial(pd.read_csv, path, **options))


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Work | Ratio |\n|---|---|")
    X = simulate_hawkes(**SCENARIOS["medium"] | {"end_time": 20_000}, random_state=0)
    kept, spans = X[X[:, 0] % 2 < 1.6], 2.0 * np.arange(10_000)[:, None] + [0, 1.6]
    compare(
        "10,000 observed intervals / none, fit and intervals",
        bound(kept, 5.0, observed=spans),
        bound(kept, 5.0),
    )
    fine, coarse = (bound(X.round(k), 5.0, resolution=10.0**-k) for k in (3, 2))
    compare("20 million steps / 2 million, fit and intervals", fine, coarse)
    for name in ("inhibited", "silenced"):
        X = simulate_hawkes(**SCENARIOS[name], random_state=0)
        compare(
            f"`positive=False` / positive, fit of `{name}`",
            fit(X, 5.0, positive=False),
            fit(X, 5.0),
            15,
        )
    for name in ("medium", "neural", "long"):
        X, decay = simulate_hawkes(**SCENARIOS[name], random_state=0), SCENARIOS[name]["decay"]

        def edges(X: np.ndarray = X, decay: float = decay) -> None:
            fit(X, decay)().edges()

        def unchecked() -> None:
            skip = mock.Mock(return_value=None)
            with mock.patch.multiple(
                "hawkes_estimators._inference.edges", confounded=skip, shared_rates=skip
            ):
                edges()

        compare(
            f"Fit and `edges()` with / without the check for confounding, `{name}`",
            edges,
            unchecked,
            9,
        )
    X = simulate_hawkes(**wide_network(np.random.default_rng(0), 400), random_state=0)
    for count in (4000, 100_000):
        title = f"Fit of the first {count:,} / all {len(X):,} events of 400 nodes"
        compare(title, fit(X[:count], 5.0, nodes=range(400)), fit(X, 5.0), 1)
    files()


if __name__ == "__main__":
    main()
