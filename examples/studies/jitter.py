"""Measure the jitter test: false alarms under its null, and scores against known networks.

python -m examples.studies.jitter DATA [NEURONS]

DATA holds the public `synapses`, `alarms` and `alarms-24v`. NEURONS is the folder of
`neuron_experiment.py`.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import f1_score, matthews_corrcoef

from examples.studies import neuron_simulation, spiking
from examples.studies.confounded import poisson
from hawkes_estimators import HawkesMLE, jitter_edges, synapse_edges

NULLS = ("continuous", "grid", "coarse grid", "trials")


def false_alarms(kind: str, n_runs: int, width: float = 1.0) -> float:
    """The share of runs with any edge, when four nodes share a rate that jumps at whole times."""
    alarms = 0
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        X = poisson(np.outer([0.2, 1, 2, 5], rng.gamma(0.5, 2, 1000)), 1.0, rng)
        if "grid" in kind:
            per_bin = 50 if kind == "grid" else 5
            X["time"] = np.floor(X["time"] * per_bin) / per_bin
        if kind == "trials":
            X["trial"], X["time"] = np.divmod(X["time"], 5)
        alarms += jitter_edges(X, (0, 0.4), width).significant.any()
    return alarms / n_runs


def load(folder: Path) -> tuple[pd.DataFrame, pd.DataFrame]:
    return pd.read_csv(next(folder.glob("events.csv*"))), pd.read_csv(folder / "truth.csv")


def score(edges: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    pairs = truth.merge(edges, on=["source", "target"], how="left")
    found = np.sign(pairs["coef"].where(pairs["significant"].eq(True), 0)).astype(int)
    right = (found == pairs["sign"]) & (found != 0)
    return {
        "synapses": (pairs["sign"] != 0).sum(),
        "found": right.sum(),
        "false": (found != 0).sum() - right.sum(),
        "matthews": matthews_corrcoef(pairs["sign"], found),
    }


def grade(spikes: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    return score(jitter_edges(spikes, lags=(0.0005, 0.0085), width=0.01), truth)


def alarms(folder: Path) -> float:
    events, truth = load(folder)
    pairs = truth.merge(jitter_edges(events, lags=(0, 60), width=600, sequence_col="device"))
    return float(f1_score(pairs["sign"], pairs["significant"] & (pairs["coef"] > 0)))


def main(data: Path, neurons: Path | None = None) -> None:
    networks = {"synapses": load(data / "synapses")}
    networks |= {kind: spiking.simulate(kind, 30, 3600, seed=1) for kind in spiking.INPUTS}
    if neurons is not None:
        signs = np.sign(neuron_simulation.wiring()).astype(int)
        signs[:, neuron_simulation.N_EXCITATORY :] *= -1
        i, j = np.nonzero(~np.eye(len(signs), dtype=bool))
        truth = pd.DataFrame({"source": j, "target": i, "sign": signs[i, j]})
        networks |= {k: (pd.read_csv(neurons / f"{k}.csv"), truth) for k in ("short", "reference")}
    grades = {}
    for name, (spikes, truth) in networks.items():
        grades[name, "synapse_edges"] = score(synapse_edges(spikes, n_jobs=-1), truth)
        grades[name, "jitter_edges"] = grade(spikes, truth)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = HawkesMLE(n_jobs=-1).fit(spikes)
            grades[name, "edges()"] = score(model.edges(), truth)
            grades[name, "edges()"]["warned"] = any("confirm=" in str(w.message) for w in caught)
            grades[name, "confirm=True"] = score(model.edges(confirm=True), truth)
    print(pd.DataFrame(grades).T.to_string(float_format="{:.3g}".format))
    for name in ("alarms", "alarms-24v"):
        print(f"{name}: F1 {alarms(data / name):.3f}")
    print("Runs with any edge, of 500:", {kind: false_alarms(kind, 500) for kind in NULLS})


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
