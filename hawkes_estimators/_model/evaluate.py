"""A fitted model's values on events: intensities, features, causes and residuals."""

from dataclasses import replace

import numpy as np

from .._events.recording import Events, Recording
from .._features.network import Network
from .._features.pair_kernels import resolve_kernels
from .._features.steps import log1p_ratio
from .._input import Table
from .._support.typing import Floats, Ints
from ..kernels import Exponential
from .state import Fitted


def intensities(network: Network, events: Events, sequences: Ints, times: Floats) -> Floats:
    """(n, D), at times in any order."""
    order = np.lexsort((times, sequences))
    out = np.empty((len(times), network.design.n_nodes))
    for rows, targets, values in network.intensities(events, sequences[order], times[order]):
        out[order[rows, None], targets] = values
    return out


def excitations(network: Network, events: Events, sequences: Ints, times: Floats) -> Floats:
    """The features that `coef_` multiplies: by target if they differ, then source, then kernel."""
    design, order = network.design, np.lexsort((times, sequences))
    groups = design.target_groups()
    out = np.empty((len(times), len(groups), design.n_nodes * len(design.kernels)))
    for group, targets in enumerate(groups):
        reader = design.reader(events, targets[0])
        for rows in design.chunks(len(times)):
            chosen = order[rows]
            out[chosen, group] = reader.at(sequences[chosen], times[chosen])[:, design.coef_columns]
    return out.reshape(len(times), -1)


def excitation_names(fitted: Fitted) -> list[str]:
    design, labels = fitted.design, fitted.schema.nodes.tolist()
    targets = [""] if design.shared else [f"_on_{label}" for label in labels]
    kernels = [f"_kernel{m}" for m in range(len(design.kernels))] if design.kernels[1:] else [""]
    return [f"excitation_{s}{t}{k}" for t in targets for s in labels for k in kernels]


def attributions(network: Network, events: Events, table: Table) -> Floats:
    """(n, D + 1): the shares of each row's intensity from the baseline, and from each source."""
    design, n_nodes = network.design, network.design.n_nodes
    if (network.theta < 0).any():
        raise ValueError(
            "With inhibition the intensity is no sum of causes, so it has no attribution."
        )
    # A pooled term is one more kernel, with the same coefficient for every source.
    pooled = [Exponential(decay) for decay in design.population_decay]
    kernels = design.kernels + (resolve_kernels(None, pooled, n_nodes) if pooled else ())
    design = replace(design, kernels=kernels, population_decay=())
    coef = network.route_coef
    order, out = (
        np.lexsort((table.times, table.sequences)),
        np.full((len(table.times), n_nodes + 1), np.nan),
    )
    for targets in design.target_groups():
        reader, own = design.reader(events, targets[0]), order[np.isin(table.nodes[order], targets)]
        for rows in (own[chunk] for chunk in design.chunks(len(own))):
            features, nodes = reader.at(table.sequences[rows], table.times[rows]), table.nodes[rows]
            steady = features[:, : design.n_baseline] if design.n_baseline else 1.0
            out[rows, 0] = (steady * network.baseline[nodes]).sum(axis=1)
            out[rows, 1:] = (
                features[:, design.coef_columns].reshape(len(rows), n_nodes, -1) * coef[nodes]
            ).sum(axis=2)
    out[out.sum(axis=1) == 0, 0] = 1.0  # nothing else could have caused it
    return out / out.sum(axis=1, keepdims=True)


def rescaled_gaps(network: Network, recording: Recording) -> Floats:
    """For each counted event, its node's expected count since its last one; NaN for the others.

    The count runs on across sequences and holes, so that no gap is censored but the last.
    """
    clock, at_event = np.zeros(recording.n_nodes), np.zeros(len(recording.times))
    for pieces, targets, values in network.compensators(recording):
        running = clock[targets] + np.cumsum(values, axis=0)
        events = np.arange(pieces.known[0], pieces.arrived[-1])
        events = events[np.isin(recording.nodes[events], targets)]
        piece = np.searchsorted(pieces.arrived, events, side="right")
        column = np.searchsorted(targets, recording.nodes[events])
        ahead_of_piece = pieces.known[piece] > events  # at the very start of a window
        at_event[events] = running[piece, column] - ahead_of_piece * values[piece, column]
        clock[targets] = running[-1]
    if recording.step:
        at_event += _within_steps(network, recording)
    gaps = np.full(len(at_event), np.nan)
    for node in range(recording.n_nodes):
        own = recording.counted_on(node)
        gaps[own] = np.diff(np.sort(at_event[own]).clip(0), prepend=0.0)
    return gaps


def _within_steps(network: Network, recording: Recording) -> Floats:
    """What placing each event at random in its step adds to its node's rescaled time.

    A Poisson count is then a Poisson process. A negative binomial one is a Polya process: after `n`
    events and a share `s` of the step, its intensity is `m (1 + phi n) / (1 + phi m s)`.
    """
    events = recording.events
    means = recording.step * network.own_intensities(events, events)
    left = np.random.default_rng(0).random(len(means))
    if network.dispersion is None:
        return -means * left
    (cell, rank), phi = events.cells(), network.dispersion[events.nodes]
    passed = means * (1 - left[np.lexsort((-left, cell))])
    shifts = passed * log1p_ratio(phi * passed) - means * log1p_ratio(phi * means)
    # Each event raises the intensity for the rest of its step, by this much in all.
    raised = np.log1p(phi * means) - np.log1p(phi * passed)
    for node in range(recording.n_nodes):
        own = recording.counted_on(node)
        shifts[own] += np.cumsum(raised[own]) - (rank[own] + 1) * raised[own]
    return shifts
