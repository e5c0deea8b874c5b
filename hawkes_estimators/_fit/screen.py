"""Guess where the likelihood peaks over the decay, from pairs of nodes and with no fit."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._events.recording import Recording
from .._parallel.workers import Workers
from .._support.compile import compiled
from .._support.typing import Floats, Ints

_RATIO = 3.5
_MINOR = 0.05  # a peak with less of the best one's gain is noise, or cannot win
_MOST_STRAGGLERS, _WORTH_A_FIT = 3, 8.0  # the work limit; and a gain that noise seldom reaches


class Screen(NamedTuple):
    """Rough gains in log-likelihood. A *position* is `log(decay / low)`."""

    positions: Floats
    by_target: Floats  # (positions, nodes): from each target's best source
    totals: Floats  # over all pairs


def screen_decays(workers: Workers, low: float, width: float, charge: float = 0.0) -> Screen:
    """A pair counts only what it gains beyond the `charge`."""
    grid = np.linspace(0, width, int(np.ceil(width / np.log(_RATIO))) + 1)
    jobs = [part.tolist() for part in np.array_split(low * np.exp(grid), workers.count)]
    gains = workers.map(partial(_gains, charge), jobs, "screen of decays", counted=False)
    return Screen(grid, *map(np.array, zip(*gains, strict=True)))


def stragglers(screen: Screen, position: float) -> list[tuple[int, float]]:
    """The targets that seem to gain most by leaving `position`, each with its own."""
    near = np.argsort(np.abs(screen.positions - position))[:2]
    excess = screen.by_target.max(axis=0) - screen.by_target[near].max(axis=0)
    nodes = np.argsort(-excess)[:_MOST_STRAGGLERS]
    own = screen.positions[screen.by_target.argmax(axis=0)]
    return [(node, own[node]) for node in nodes.tolist() if excess[node] > _WORTH_A_FIT]


def likely_positions(screen: Screen) -> list[float]:
    """Pairs' gains are summed in two ways that err on opposite sides: over all pairs, and over
    each target's best source.
    """
    grid = screen.positions
    peaks: list[float] = []
    for gains in (screen.by_target.sum(axis=1), screen.totals):
        logs = np.log(np.r_[0.0, gains, 0.0].clip(1e-9))
        tall = (logs[1:-1] > logs[:-2]) & (logs[1:-1] >= logs[2:]) & (gains > _MINOR * gains.max())
        for k in np.flatnonzero(tall):
            before, here, after = logs[k : k + 3]
            shift = (
                (after - before) / (2 * here - before - after) / 2 if 0 < k < len(grid) - 1 else 0
            )
            peak = float(grid[k] + shift * grid[1])
            if all(abs(peak - other) > 1 for other in peaks):
                peaks.append(peak)
    return peaks


def poisson_likelihood(recording: Recording, nodes: Ints) -> float:
    """In the logarithm, with a constant rate for each of `nodes`."""
    counts = np.bincount(recording.nodes, recording.counted, recording.n_nodes)[nodes]
    return float(np.sum(special.xlogy(counts, counts / recording.exposure) - counts))


def landmarks(recording: Recording, selecting: bool = False) -> tuple[float, float]:
    """The log-likelihood with no edges, and one that noise cannot reach: each absent edge gains
    about 1/4 by chance, unless a fit is `selecting` its edges.
    """
    n_nodes = recording.n_nodes
    poisson = poisson_likelihood(recording, np.arange(n_nodes))
    return poisson, poisson + (0 if selecting else 0.35 * n_nodes**2 + 10 * n_nodes) + 100


def _gains(charge: float, recording: Recording, decays: list[float]) -> list[tuple[Floats, float]]:
    counts = np.bincount(recording.nodes, minlength=recording.n_nodes)
    gaps, lengths, results = np.r_[np.nan, recording.events.gaps()], recording.spans.lengths, []
    for decay in decays:
        fades = np.exp(np.fmax(-decay * gaps, -100.0))  # NaN, where a sequence starts, gives way
        # A sum of exponential weights has half its mean as its variance, so twice it is a count.
        seen = 2 * _sum_over_pairs(recording.nodes, fades, recording.n_nodes)
        reach = np.sum(lengths * decay + np.expm1(-lengths * decay)) / (lengths.sum() * decay) ** 2
        expected = 2 * np.outer(counts, counts) * reach + 1e-9
        # A slow filter climbs from 0 in each sequence, which adds to its variance.
        climb = min(len(lengths) / (2 * decay * lengths.sum()), 0.1)
        dispersion = 1 + 2 * climb * counts / (decay * lengths.sum())
        # Noise alone gains up to about 1.
        gains = (special.kl_div(seen, expected) / dispersion - 1 - charge).clip(0) * (
            seen > expected
        )
        results.append((gains.max(axis=1), gains.sum()))
    return results


@compiled
def _sum_over_pairs(nodes: Ints, fades: Floats, n_nodes: int) -> Floats:
    """The excitations are `faded * levels`, so that an event need only read them."""
    sums, levels, faded, entered = np.zeros((n_nodes, n_nodes)), np.zeros(n_nodes), 1.0, 0
    for event in range(len(nodes)):
        if fades[event] < 1:  # tied events do not excite each other
            for earlier in range(entered, event):
                levels[nodes[earlier]] += 1 / faded
            faded, entered = faded * fades[event], event
            if faded < 1e-100:
                for source in range(n_nodes):
                    levels[source] = levels[source] * faded + 1e-100
                faded = 1.0
        target = nodes[event]
        for source in range(n_nodes):
            sums[target, source] += faded * levels[source]
    return sums
