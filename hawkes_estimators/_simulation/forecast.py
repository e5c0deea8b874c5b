"""Counts to expect after a history."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from .._events.recording import Events
from .._features.carried import Carried
from .._features.network import Network
from .._support.typing import Floats, Ints
from .branching import simulate

_BATCH_EVENTS = 1_000_000


class Period(NamedTuple):
    """Events are known up to `known`, and counted in `(start, end]`."""

    known: float
    start: float
    end: float
    carried: Carried | None = None  # from before the events of the history


def simulate_counts(
    network: Network,
    history: Events,
    period: Period,
    n_simulations: int,
    rng: np.random.Generator,
    max_events: int,
) -> Ints:
    """(n_simulations, D) counts, drawn in batches of bounded size."""
    n_nodes = network.design.n_nodes
    batches: list[Ints] = []
    done, n_events, size = 0, 0, 1
    while done < n_simulations:
        drawn = simulate(
            network, period.known, period.end, size, rng, max_events, history, period.carried
        )
        cells = (drawn.sequences * n_nodes + drawn.nodes)[drawn.times > period.start]
        counts = np.bincount(cells, minlength=size * n_nodes)
        batches.append(counts.reshape(size, n_nodes))
        done, n_events = done + size, n_events + len(drawn.times)
        size = min(n_simulations - done, 30 * done, 1 + _BATCH_EVENTS * done // (n_events + 1))
    return np.concatenate(batches)


def exact_mean(network: Network, history: Events, period: Period) -> Floats | None:
    """The expected counts, where the model has a closed form; None elsewhere.

    With one exponential kernel the expected excitation `x` and count `n` obey the linear system
    `n' = mu + A x`, `x' = decay * (w n' - x)`, for mean weights `w`.
    """
    design, decay = network.design, network.closed_form_decay
    if decay is None:
        return None
    coef, sizes, n_nodes = network.kernel_coef[..., 0], network.mean_weights, design.n_nodes
    baseline = network.baseline[:, 0]
    reader = design.reader(history, 0)
    left = reader.to_come(np.zeros(1, dtype=np.int32), np.array([period.known]), inclusive=True)
    # The state is (x / decay, n, 1).
    system = np.zeros((2 * n_nodes + 1, 2 * n_nodes + 1))
    system[:-1, :n_nodes] = decay * np.vstack([sizes[:, None] * coef - np.eye(n_nodes), coef])
    system[:-1, -1] = np.r_[sizes * baseline, baseline]
    state = np.r_[left[0, 0, design.coef_columns], np.zeros(n_nodes), 1.0]
    if period.carried is not None:
        state[:n_nodes] += period.carried.until(period.known).left[:, 0]
    if period.start > period.known:
        state = expm(system * (period.start - period.known)) @ state
        state[n_nodes:-1] = 0.0
    return (expm(system * (period.end - period.start)) @ state)[n_nodes:-1]
