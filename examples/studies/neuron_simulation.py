"""Simulate the spiking network of Section 4 with PyNN and NEURON (the `neuron` extra).

    python -m examples.studies.neuron_simulation SECONDS SEED spikes.csv

The wiring is always the same; the seed sets the external drive.
"""

import sys

import numpy as np
import pandas as pd

N_EXCITATORY, N_INHIBITORY = 26, 6
LINK_PROBABILITY = 0.1
# Conductances in microsiemens. At rest the excitatory ones depolarise a cell by about 6 to 24 mV,
# of the 20 it needs: the inhibitory cells have no drive, and would never fire on weaker input.
EXCITATORY_WEIGHTS, INHIBITORY_WEIGHT = (0.01, 0.04), 0.05
DRIVE_HZ, DRIVE_WEIGHT = 200.0, 0.006  # below threshold on average, so firing is irregular
DELAY_MS, STEP_MS = 0.5, 0.1


def wiring() -> np.ndarray:
    """Conductances by target and source."""
    rng, size = np.random.default_rng(0), N_EXCITATORY + N_INHIBITORY
    linked = (rng.random((size, size)) < LINK_PROBABILITY) & ~np.eye(size, dtype=bool)
    weights = rng.uniform(*EXCITATORY_WEIGHTS, (size, size))
    weights[:, N_EXCITATORY:] = INHIBITORY_WEIGHT
    return weights * linked


def simulate(seconds: float, seed: int) -> pd.DataFrame:
    import pyNN.neuron as sim

    sim.setup(timestep=STEP_MS, min_delay=DELAY_MS)
    weights, rng = wiring(), np.random.default_rng(seed)
    cells = sim.Population(len(weights), sim.EIF_cond_exp_isfa_ista())
    trains = [
        np.sort(rng.uniform(1, 1000 * seconds, rng.poisson(DRIVE_HZ * seconds)))
        for _ in range(N_EXCITATORY)
    ]
    drive = sim.Population(N_EXCITATORY, sim.SpikeSourceArray(spike_times=trains))
    feeds = [(cell, cell, DRIVE_WEIGHT, DELAY_MS) for cell in range(N_EXCITATORY)]
    links = [(j, i, weights[i, j], DELAY_MS) for i, j in np.argwhere(weights)]
    projections = [  # NEURON drops a synapse that nothing refers to
        sim.Projection(source, cells, sim.FromListConnector(chosen), receptor_type=receptor)
        for source, chosen, receptor in [
            (drive, feeds, "excitatory"),
            (cells, [link for link in links if link[0] < N_EXCITATORY], "excitatory"),
            (cells, [link for link in links if link[0] >= N_EXCITATORY], "inhibitory"),
        ]
    ]
    cells.record("spikes")
    sim.run(1000 * seconds)
    spikes = pd.concat(
        pd.DataFrame({"time": train.magnitude / 1000, "node": train.annotations["source_index"]})
        for train in cells.get_data().segments[0].spiketrains
    )
    sim.end()
    del projections
    spikes["time"] = spikes["time"].round(6)
    return spikes[spikes["time"] <= seconds].sort_values(["time", "node"])


if __name__ == "__main__":
    simulate(float(sys.argv[1]), int(sys.argv[2])).to_csv(sys.argv[3], index=False)
