"""Time the tests for spikes beside `jitter_edges` of release 0.2.0, on 400 units for an hour.

python -m examples.benchmarks.spikes
"""

import tempfile
from pathlib import Path

import numpy as np

from examples.benchmarks.allowances import RELEASE
from examples.benchmarks.release import PEAK, ROOT, Version, beside, load, spiking

REPEATS = 3
JITTER = "e = jitter_edges({}, (0.0005, 0.0085), 0.01, n_jobs=2)"
SYNAPSES = "e = synapse_edges({}, n_jobs=2)"
FOUND = "; result = (e.significant & (e.source != e.target)).sum()"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        # Each call has a process of its own, so that its peak of memory is its own.
        versions = [*beside(RELEASE, Path(name)), Version(ROOT)]
        load(versions, spiking(np.random.default_rng(0)), Path(name) / "X.npy")
        calls = list(zip(versions, (JITTER, JITTER, SYNAPSES), strict=True))
        for version, call in calls:
            version.run(call.format("X[:200_000]"))  # compiles
        rounds = [[v.run(call.format("X") + FOUND) for v, call in calls] for _ in range(REPEATS)]
        medians = np.median(rounds, axis=0)
        print("| Call | Seconds | Time / 0.2.0 | Peak GB | Edges |\n|---|---|---|---|---|")
        labels = "`jitter_edges` of 0.2.0", "`jitter_edges`", "`synapse_edges`"
        for label, version, (seconds, n_edges) in zip(labels, versions, medians, strict=True):
            ratio, peak = seconds / medians[0, 0], version.run(PEAK)[1]
            print(f"| {label} | {seconds:.0f} | {ratio:.2f} | {peak:.2f} | {n_edges:.0f} |")
            version.close()


if __name__ == "__main__":
    main()
