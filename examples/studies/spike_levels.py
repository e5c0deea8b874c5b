"""How often the tests for spikes show a false edge, on trains as they are recorded.

python -m examples.studies.spike_levels DATA [RUNS]

DATA holds the public `hippocampus` and `retina`.
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

from examples.studies import recorded_spikes as recorded
from examples.studies.recorded_spikes import Random, Trains
from hawkes_estimators import jitter_edges, synapse_edges, to_events

Test = Callable[[pd.DataFrame], pd.DataFrame]
TESTS: dict[str, Test] = {
    "synapse_edges": synapse_edges,
    "narrow": partial(jitter_edges, lags=(0.0005, 0.0085), width=0.01),
    "medium": partial(jitter_edges, lags=(0.0005, 0.0085), width=0.025),
    "wide": partial(jitter_edges, lags=(0, 0.025), width=0.1),
}
UNCONNECTED: dict[str, Callable[[Random], Trains]] = {
    "bursts": recorded.bursty,
    "doubles": recorded.doubled,
    "pacemakers": recorded.regular,
    "exact pacemakers": partial(recorded.regular, variation=0.02),
    "dead time": recorded.dead_time,
}
ONE_SYNAPSE: dict[str, Callable[[Random], Trains]] = {
    "doublets": recorded.doublets,
    "long tail": partial(recorded.one_synapse, delay=0.001, spread=0.004),
    "long delay": partial(recorded.one_synapse, delay=0.011, spread=0.001),
}


def run(test: Test, trains: Trains, has_synapse: bool = False) -> tuple[bool, bool, bool]:
    """Whether there was a false edge, a warning, and the excitation from cell 0 to cell 1."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        edges = test(to_events(trains)).query("significant and source != target")
    is_true = (edges.source == 0) & (edges.target == 1) & (edges.coef > 0) & has_synapse
    return bool((~is_true).any()), bool(caught), bool(is_true.any())


def shifted(spikes: pd.DataFrame, rng: Random) -> Trains:
    """Each cell's train, turned round the recording by an amount of its own."""
    length = np.ptp(spikes["time"])
    trains = spikes.groupby("node")["time"]
    return [np.sort((times.to_numpy() + rng.uniform(0, length)) % length) for _, times in trains]


def retina(test: Test, data: Path) -> tuple[int, int]:
    """The edges found from the retina, and those back."""
    pairs = pd.read_csv(data / "retina" / "events.csv.gz").groupby("pair")[["time", "node"]]
    edges = pd.concat(test(spikes) for _, spikes in pairs).query("significant and source != target")
    return len(edges.query("source == 'retina' and coef > 0")), len(edges.query("source == 'lgn'"))


def main(data: Path, n_runs: int) -> None:
    hippocampus = partial(shifted, pd.read_csv(data / "hippocampus" / "events.csv"))
    print("Shares of runs: with a false edge / with one and no warning / with a warning")
    print("| Trains |", " | ".join(TESTS), "|")
    for name, make in (UNCONNECTED | {"hippocampus": hippocampus} | ONE_SYNAPSE).items():
        cells = []
        for test in TESTS.values():
            calls = (
                joblib.delayed(run)(test, make(np.random.default_rng(seed)), name in ONE_SYNAPSE)
                for seed in range(n_runs)
            )
            false, warned, _ = np.array(joblib.Parallel(-1)(calls)).T
            cells.append(" / ".join(f"{x.mean():.1%}" for x in (false, false & ~warned, warned)))
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
    print("Retina, found and back:", {name: retina(test, data) for name, test in TESTS.items()})


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 200)
