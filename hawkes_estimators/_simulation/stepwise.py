"""Negative binomial counts, drawn a step at a time.

Their variance grows with the square of the whole mean, so events are not independent children of
their parents, and no branching process gives them.
"""

import numpy as np

from .._events.grid import snap
from .._events.recording import Events
from .._features.network import Network
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .links import Links, check_room

_MOST_CELLS = 200_000_000  # steps times nodes, each of which is held in memory twice
_NEGLIGIBLE = 1e-16  # of a kernel's mass: its tail beyond that is dropped


def simulate_steps(
    network: Network,
    start: float,
    end: float,
    n_sequences: int,
    rng: np.random.Generator,
    max_events: int,
    history: Events | None,
) -> Events:
    """As `simulate`."""
    links, step, law = Links(network), network.design.timeline.step, network.mark_law
    n_steps, n_nodes = max(round((end - start) / step), 0), network.design.n_nodes
    if n_steps * n_nodes > _MOST_CELLS:
        raise ValueError(
            f"With a dispersion every step is drawn, and {n_steps:,} steps on {n_nodes:,} node(s) "
            f"are more than the {_MOST_CELLS:,} counts that allows. Shorten the window."
        )
    ends = snap(start + step * np.arange(1, n_steps + 1), step)
    masses = []
    for profile in links.profiles:
        reach = float(profile.distribution.isf(np.array(_NEGLIGIBLE))) / step
        lags = step * np.arange(int(np.fmin(np.ceil(reach), n_steps)) + 1)
        masses.append(np.maximum(-np.diff(profile.distribution.sf(lags)), 0.0))
    none = np.zeros(n_nodes, np.int64)
    values, first, stop = (np.zeros(0), none, none) if law is None else law
    drawn, room = _draw(
        _outside_means(network, history, ends),
        np.asarray(network.dispersion),
        (links.first, links.targets.copy(), links.weights, links.profile_of),
        (np.concatenate([np.zeros(0), *masses]), np.cumsum([0, *map(len, masses)])),
        (np.exp((network.design.mark_effect or 0.0) * values), first, stop),
        n_sequences,
        max_events,
        rng,
    )
    check_room(0, room, network, max_events)
    steps, nodes, sequences, marks = drawn.T
    return Events(ends[steps], nodes, sequences, None if law is None else values[marks])


def _outside_means(network: Network, history: Events | None, ends: Floats) -> Floats:
    """(D, steps): the expected counts from the baseline and the history."""
    if history is None:
        history = Events.none()
    means = np.empty((network.design.n_nodes, len(ends)))
    for rows, targets, rates in network.intensities(history, np.zeros(len(ends), np.int32), ends):
        means[targets, rows] = network.design.timeline.step * rates.T
    return means


@compiled
def _draw(
    outside: Floats,
    dispersion: Floats,
    links: tuple[Ints, Ints, Floats, Ints],
    kernels: tuple[Floats, Ints],
    marks: tuple[Floats, Ints, Ints],
    n_sequences: int,
    max_events: int,
    rng: np.random.Generator,
) -> tuple[Ints, int]:
    """(n, 4): each event's step, node, sequence and place among the marks. Also the room that
    is left under `max_events`; it stops if there is none.
    """
    (first_link, targets, weights, profile_of), (masses, first_mass) = links, kernels
    sizes, first_mark, stop_mark = marks
    drawn, n_events = np.empty((1024, 4), np.int64), 0
    for sequence in range(n_sequences):
        means = outside.copy()
        for step in range(means.shape[1]):
            for node in range(len(means)):
                mean, phi = means[node, step], dispersion[node]
                if phi > 0:
                    mean *= rng.gamma(1 / phi, phi)
                count = rng.poisson(min(mean, 2.0 * max_events + 100))
                if not count:
                    continue
                if n_events + count > max_events:
                    return drawn[:0], -1
                while n_events + count > len(drawn):
                    drawn = np.vstack((drawn, drawn))
                size = 0.0
                for event in range(n_events, n_events + count):
                    row, mark = drawn[event], first_mark[node]
                    if len(sizes):
                        mark += int(rng.random() * (stop_mark[node] - mark))
                    row[0], row[1], row[2], row[3] = step, node, sequence, mark
                    size += sizes[mark] if len(sizes) else 1.0
                n_events += count
                for link in range(first_link[node], first_link[node + 1]):
                    later, effect = means[targets[link], step + 1 :], size * weights[link]
                    kernel = masses[first_mass[profile_of[link]] : first_mass[profile_of[link] + 1]]
                    for lag in range(min(len(later), len(kernel))):
                        later[lag] += effect * kernel[lag]
    return drawn[:n_events], max_events - n_events
