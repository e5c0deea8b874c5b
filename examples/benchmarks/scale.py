"""Measure growth with the number of events, peak memory and first use. Needs Linux.

python -m examples.benchmarks.scale [growth] [sequences] [tiny] [memory] [first_use]
"""

import copy
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from examples.benchmarks.timing import SCENARIOS, medians, seconds
from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators.kernels import Distribution, Exponential, Gamma, Gaussian, PowerLaw

MEDIUM = SCENARIOS["medium"]
KERNELS = {
    "Exponential": Exponential(5.0),
    "Gamma": Gamma(2.5, 10.0),
    "Gaussian": Gaussian(0.3, 0.1),
    "PowerLaw": PowerLaw(2.0, 0.2),
    "Distribution, log-normal": Distribution(stats.lognorm(1.5, scale=0.2)),
}


def bound_afresh(model: HawkesMLE) -> None:
    copy.deepcopy(model).confidence_intervals()  # a copy does not remember its bets


def growth() -> None:
    print("| Kernel | Events, from | Fit | Intervals |\n|---|---|---|---|")
    # The exponential is so quick that fixed costs hide its growth at the smaller size.
    for name, shorter in [("Exponential", 50_000), *((name, 5_000) for name in KERNELS)]:
        kernel, counts = KERNELS[name], []
        runs: dict[str, Any] = {}
        for size, end_time in {"small": shorter, "large": 10 * shorter}.items():
            X = simulate_hawkes(
                MEDIUM["baseline"], MEDIUM["coef"], kernel=kernel, end_time=end_time, random_state=0
            )
            counts.append(len(X))
            model = HawkesMLE(kernel=kernel, n_jobs=2).fit(X)
            runs |= {
                f"fit {size}": partial(model.fit, X),
                f"bound {size}": partial(bound_afresh, model),
            }
        times = medians(runs, 5)
        ratios = [times[f"{step} large"] / times[f"{step} small"] for step in ("fit", "bound")]
        print(f"| {name} | {counts[0]:,} | {ratios[0]:.1f} | {ratios[1]:.1f} |", flush=True)


def sequences() -> None:
    runs: dict[str, Any] = {}
    for count in (1, 10_000):
        end = 20_000 / count
        X = simulate_hawkes(**MEDIUM | {"end_time": end}, n_sequences=count, random_state=0)
        model = HawkesMLE(5.0, sequence_col=2, n_jobs=2)
        fit = partial(model.fit, X, start_time=0, end_time=end)
        runs |= {f"fit {count}": fit, f"intervals {count}": partial(bound_afresh, fit())}
    times = medians(runs, 7)
    for step in ("fit", "intervals"):
        print(f"10,000 sequences / one, {step}: {times[f'{step} 10000'] / times[f'{step} 1']:.2f}")


def tiny() -> None:
    X = simulate_hawkes(**SCENARIOS["short"], random_state=0)
    times = medians({str(n): partial(HawkesMLE(1.0, n_jobs=n).fit, X) for n in (1, 2)}, 201)
    print(f"Two jobs / one on {len(X)} events: {times['2'] / times['1']:.2f}")


def _python(code: str, **environment: str) -> str:
    command = [sys.executable, "-c", f"from hawkes_estimators import *\n{code}"]
    return subprocess.check_output(command, env=os.environ | environment, text=True).strip()


def memory() -> None:
    """Peak resident memory of a fresh process that loads the events and works on them."""
    rng = np.random.default_rng(0)
    for n_nodes, n_events, then in [(32, 1e7, ".confidence_intervals()"), (500, 1e6, "")]:
        coef = 0.15 * (rng.random((n_nodes, n_nodes)) < 3 / n_nodes)
        rate = np.linalg.solve(np.eye(n_nodes) - coef, np.full(n_nodes, 0.6)).sum()
        X = simulate_hawkes(0.6, coef, 5.0, end_time=n_events / rate, random_state=0)
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder, "events.npy"), X)
            peak = _python(
                f"import numpy; X = numpy.load({str(path)!r})\n"
                f"HawkesMLE(5.0, n_jobs=2).fit(X){then}\n"
                "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
            )
        print(
            f"{len(X):,} events, {n_nodes} nodes, fit{then}: {int(peak) * 1024 / 1e9:.2f} GB",
            flush=True,
        )


def first_use() -> None:
    job = (
        "X = simulate_hawkes(0.5, [[0.2, 0], [0.3, 0]], 1.0, end_time=500, random_state=0)\n"
        "HawkesMLE().fit(X).confidence_intervals()"
    )
    with tempfile.TemporaryDirectory() as cache:
        runs: dict[str, Any] = {
            "import": partial(_python, ""),
            "job": partial(_python, job, NUMBA_CACHE_DIR=cache),
        }
        cold, warm = seconds(runs["job"]), medians(runs, 5)
    print(f"Import {warm['import']:.1f} s; first job {cold:.1f} s; cached {warm['job']:.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, sequences, tiny, memory, first_use)}
    for name in sys.argv[1:] or parts:
        parts[name]()
