"""Integrate-and-fire networks with known synapses of both signs, and hidden shared input."""

import numpy as np
import pandas as pd
from numba import njit
from scipy.signal import lfilter

STEP = 0.0005  # seconds
# The shared input's size and time constant, and the longest delay with which a cell receives it.
INPUTS = {
    "slow": (0.6, 0.05, 0.0),
    "synchronous": (1.4, 0.003, 0.0),
    "delayed": (0.9, 0.02, 0.03),
    "distant": (0.6, 0.05, 0.0),
    "rhythmic": (1.2, 0.05, 0.004),
}
LONGEST_DELAYS = {"distant": 0.019}  # of a synapse, where it is not 3.5 ms
PERIODS = {"rhythmic": 0.0125}  # of the shared input, where it oscillates


def simulate(
    kind: str, n_cells: int = 20, seconds: float = 1800, seed: int = 0
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the spikes, and the `sign` of every pair of different cells."""
    rng, (size, memory, spread) = np.random.default_rng(seed), INPUTS[kind]
    signs = (rng.random((n_cells, n_cells)) < 0.1) * np.where(np.arange(n_cells) % 5, 1, -1)
    np.fill_diagonal(signs, 0)
    weights = signs * rng.lognormal(-0.9, 0.5, signs.shape) * np.where(signs < 0, 2.0, 1.0)
    keep = np.exp(-STEP / memory)
    noise = size * np.sqrt(1 - keep**2) * rng.normal(size=int(seconds / STEP))
    if kind in PERIODS:
        turn = np.exp(2j * np.pi * STEP / PERIODS[kind])
        shared = np.sqrt(2) * lfilter([1], [1, -keep * turn], noise).real
    else:
        shared = lfilter([1], [1, -keep], noise)
    steps, cells = _integrate(
        weights,
        rng.integers(2, round(LONGEST_DELAYS.get(kind, 0.0035) / STEP) + 1, signs.shape),
        shared,
        (rng.random(n_cells) * spread / STEP).astype(int),
        rng.uniform(-2.2, -1.5, n_cells),
        rng,
    )
    targets, sources = np.nonzero(~np.eye(n_cells, dtype=bool))
    truth = pd.DataFrame({"source": sources, "target": targets, "sign": signs[targets, sources]})
    times = (np.array(steps) + rng.random(len(steps))) * STEP
    return pd.DataFrame({"time": times, "node": cells}), truth


@njit
def _integrate(
    weights: np.ndarray,
    delays: np.ndarray,
    shared: np.ndarray,
    latencies: np.ndarray,
    drives: np.ndarray,
    rng: np.random.Generator,
) -> tuple[list[int], list[int]]:
    """Membranes of 10 ms, synapses of 1.5 ms, a threshold of 1 and a reset to -3."""
    n_slots = delays.max() + 1
    voltage, current, arriving = drives.copy(), 0 * drives, np.zeros((n_slots, len(drives)))
    steps, cells = [], []
    for step in range(len(shared)):
        for cell in range(len(drives)):
            current[cell] = 0.7 * current[cell] + arriving[step % n_slots, cell]
            arriving[step % n_slots, cell] = 0.0
            rest = drives[cell] + shared[step - latencies[cell]]
            voltage[cell] += 0.05 * (rest - voltage[cell]) + 0.3 * (current[cell] + rng.normal())
            if voltage[cell] > 1:
                voltage[cell] = -3.0
                steps.append(step)
                cells.append(cell)
                for target in range(len(drives)):
                    arriving[(step + delays[target, cell]) % n_slots, target] += weights[
                        target, cell
                    ]
    return steps, cells
