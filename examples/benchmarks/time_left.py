"""Set each first estimate of the time left beside the time that the call then took.

python -m examples.benchmarks.time_left [case ...]
"""

import io
import re
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr
from functools import partial
from typing import Any

import numpy as np

from examples.studies.uneven import bursty_network, message_network, wide_network
from hawkes_estimators import HawkesMLE, kernels, simulate_hawkes


def _wide(n: int, end_time: float = 600.0) -> Callable[[np.random.Generator], dict[str, Any]]:
    return lambda rng: wide_network(rng, n) | {"end_time": end_time}


# A network, and the model's arguments.
CASES: dict[str, tuple[Callable[[np.random.Generator], dict[str, Any]], dict[str, Any]]] = {
    "wide1000": (_wide(1000), {"decay": 5.0}),
    "wide400-auto": (_wide(400, 1500.0), {}),
    "message-auto": (message_network, {}),
    "wide180-auto": (_wide(180, 1500.0), {}),
    "bursty190": (partial(bursty_network, n=190), {"decay": 10.0}),
    "gamma100": (_wide(100), {"kernel": kernels.Gamma(1.5, 7.0)}),
    "per-node60": (_wide(60, 3000.0), {"decay": "per-node"}),
}


class _Listener(io.StringIO):
    """Keeps when each estimate came, and its seconds."""

    def __init__(self) -> None:
        super().__init__()
        self.estimates: list[tuple[float, float]] = []

    def write(self, text: str) -> int:
        if said := re.search(r"about (\d+) (second|minute)", text):
            seconds = int(said[1]) * (60 if said[2] == "minute" else 1)
            self.estimates.append((time.perf_counter(), seconds))
        return len(text)


def report(case: str, name: str, call: Callable[[], Any]) -> None:
    started = time.perf_counter()
    with redirect_stderr(_Listener()) as listener:
        call()
    ended, said = time.perf_counter(), "| | | "
    if listener.estimates:
        when, seconds = listener.estimates[0]
        ratio, n_more = seconds / (ended - when), len(listener.estimates) - 1
        said = f"| {when - started:.0f} | {ratio:.2f} | {n_more}"
    print(f"| `{case}` | {name} | {ended - started:.0f} {said} |", flush=True)


def main() -> None:
    warnings.simplefilter("ignore")
    print("| Case | Call | Seconds | Told after | Estimate / time left | Corrections |")
    print("|---|---|---|---|---|---|")
    for case in sys.argv[1:] or CASES:
        network, arguments = CASES[case]
        truth = network(np.random.default_rng(0))
        X = simulate_hawkes(**truth, random_state=0)
        model = HawkesMLE(**arguments, nodes=range(len(truth["coef"])), n_jobs=2)
        report(case, "fit", partial(model.fit, X, start_time=0, end_time=truth["end_time"]))
        report(case, "edges", model.edges)
        report(case, "asymptotic", partial(model.edges, "asymptotic"))


if __name__ == "__main__":
    main()
