"""Time this tree beside release 0.1.0, on the same events, with two jobs. Needs git.

python -m examples.benchmarks.release [--repeats 3] [--rows 8] [case ...]

The two run in turn, in processes of their own. `--rows` limits the slow cases to that many
targets, which cost alike; 0 takes them all, and hours.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from examples.benchmarks.timing import SCENARIOS
from examples.studies.uneven import bursty_network, wide_network
from hawkes_estimators import simulate_hawkes

RELEASE, ROOT = "eac3f50", Path(__file__).parents[2]
NEURAL = SCENARIOS["neural"]


def spiking(rng: np.random.Generator) -> dict[str, Any]:
    """400 units at about 5 Hz for an hour."""
    coef = (rng.random((400, 400)) < 0.01) * 0.05
    return {"baseline": 4.0, "coef": coef, "decay": 300.0, "end_time": 3600.0}


# The network; the model's arguments, as code that both versions run; and if it is slow, the fewest
# targets to time.
CASES: dict[str, tuple[dict[str, Any], str, int]] = {
    "neural": (NEURAL, "1000.0", 0),
    "gamma": (NEURAL, "kernel=kernels.Gamma(2, 2000)", 0),
    "three": (NEURAL, "kernel=[kernels.Exponential(d) for d in (1000, 100, 10)]", 0),
    "pooled": (NEURAL, "1000.0, population_decay=30, baseline=PiecewiseBaseline(10, period=1)", 0),
    "wide": (SCENARIOS["wide"], "5.0", 0),
    "wide100": (wide_network(np.random.default_rng(0), 100), "5.0", 24),
    "bursty": (bursty_network(np.random.default_rng(0)), "10.0", 56),
}

WORKER = """
import pickle, sys, time, warnings
import numpy as np
from hawkes_estimators import *
warnings.simplefilter("ignore")
for line in sys.stdin:
    started = time.perf_counter()
    result = None
    exec(line)
    print(time.perf_counter() - started, result, flush=True)
"""
PEAK = "result = int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1e6"


class Version:
    def __init__(self, source: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", WORKER],
            cwd=source,
            env=os.environ | {"PYTHONPATH": str(source)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
        )

    def run(self, code: str) -> tuple[float, float]:
        """The seconds that a line of code takes, and the `result` that it sets."""
        assert self._process.stdin
        assert self._process.stdout
        print(code, file=self._process.stdin, flush=True)
        seconds, result = self._process.stdout.readline().split()
        return float(seconds), np.nan if result == "None" else float(result)

    def close(self) -> None:
        self._process.communicate()


def beside(commit: str, folder: Path) -> list[Version]:
    """That commit, unpacked in `folder`, and this tree."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return [Version(folder), Version(ROOT)]


def load(versions: list[Version], truth: dict[str, Any], path: Path) -> None:
    np.save(path, simulate_hawkes(**truth, random_state=0))
    for version in versions:
        version.run(f"X = np.load({str(path)!r}); D, T = {len(truth['coef'])}, {truth['end_time']}")


def intervals(old: Version, new: Version, case: str, repeats: int, rows: int) -> None:
    """Print a row of ratios."""
    truth, arguments, slow = CASES[case]
    count = min(max(rows, slow), len(truth["coef"])) if slow and rows else len(truth["coef"])
    for version in (old, new):
        version.run(
            f"model = HawkesMLE({arguments}, nodes=range(D), n_jobs=2).fit(X, start_time=0, "
            "end_time=T)"
        )
        version.run("stored = pickle.dumps(model); model.edges(targets=[D - 1])")  # compiles
    edges = f"e = model.edges(targets=range({count})); result = (e.upper - e.lower).median()"
    rounds = []
    for _ in range(repeats):
        for version, n_jobs in [(old, 2), (new, 1), (new, 2)]:
            version.run(f"model = pickle.loads(stored).set_params(n_jobs={n_jobs})")
            rounds.append(version.run(edges))
    (before, wide), (alone, _), (now, width) = np.median(np.reshape(rounds, (-1, 3, 2)), axis=0)
    again = new.run(f"model.edges(level=0.99, targets=range({count}))")[0]
    print(
        f"| `{case}` | {count} | {now:.2f} | {before / now:.1f} | {alone / now:.2f} | "
        f"{width / wide:.3f} | {again / now:.2f} |",
        flush=True,
    )


def spikes(old: Version, new: Version) -> None:
    for version in (old, new):
        version.run("HawkesMLE(300.0, max_iter=1).fit(X[X[:, 1] < 70][:500_000])")
    fit = "result = HawkesMLE(300.0, n_jobs=2).fit(X).log_likelihood_"
    (before, best), (now, reached) = old.run(fit), new.run(fit)
    print(f"400 spiking units: the fit takes {now:.0f} s, {before / now:.1f} times faster, and its")
    print(f"log-likelihood differs by {reached - best:.1g}.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["spikes", *CASES])
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--rows", type=int, default=8)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        old, new = versions = beside(RELEASE, folder)
        if "spikes" in arguments.cases:
            load(versions, spiking(np.random.default_rng(0)), folder / "X.npy")
            spikes(old, new)
        print("| Case | Targets | Seconds | Times faster | One job / two | Width | Second call |")
        print("|---|---|---|---|---|---|---|")
        for case in (case for case in arguments.cases if case != "spikes"):
            load(versions, CASES[case][0], folder / "X.npy")
            intervals(old, new, case, arguments.repeats, arguments.rows)
        for version in versions:
            version.close()


if __name__ == "__main__":
    main()
