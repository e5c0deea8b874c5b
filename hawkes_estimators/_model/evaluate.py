"""A fitted model's values on events: intensities, features, likelihoods and residuals."""

import numpy as np

from .._events.recording import Events, Recording
from .._features.network import Network
from .._support.typing import Floats, Ints
from .history import Placed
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


def row_scores(fitted: Fitted, placed: Placed) -> Floats:
    """Each row's log intensity, less the expected count since the event before it."""
    recording, network = placed.recording, fitted.network
    events, n_events = recording.events, len(recording.times)
    if not recording.counted.any():
        return np.zeros(len(placed.position))
    expected, sequence_of = np.zeros(n_events + 1), np.r_[events.sequences, -1]
    for pieces, _, values in network.compensators(events, recording.spans):
        before_a_row = sequence_of[pieces.known] == pieces.sequence
        np.add.at(expected, pieces.known, values.sum(axis=1) * before_a_row)
    tie = np.cumsum(events.opens_tie()) - 1
    scores = -(np.bincount(tie, expected[:-1]) / np.bincount(tie))[tie]

    counted = np.flatnonzero(recording.counted)
    times, nodes, sequences = events.take(counted)
    own = np.empty(len(counted))
    for rows, targets, values in network.intensities(events, sequences, times):
        mine = np.flatnonzero(np.isin(nodes[rows], targets))
        own[rows][mine] = values[mine, np.searchsorted(targets, nodes[rows][mine])]
    scores[counted] += np.log(np.maximum(own, _least_intensity(fitted, recording)[nodes]))
    return np.where(placed.position >= 0, (scores * recording.counted)[placed.position], 0.0)


def _least_intensity(fitted: Fitted, scored: Recording) -> Floats:
    """Half an event over the fitted window: a fit cannot tell lower rates from 0.

    At the optimum no fitted event has an intensity below twice this, so none is affected.
    """
    least = np.full(fitted.design.n_nodes, 0.5 / (fitted.recording.exposure or scored.exposure))
    if fitted.design.known_baseline is not None or not fitted.recording.exposure:
        given = fitted.network.baseline[:, 0]
        return np.where(given > 0, given, least)
    return least


def rescaled_gaps(network: Network, recording: Recording) -> Floats:
    """For each counted event, its node's expected count since its last one; NaN for the others.

    The count runs on across sequences and holes, so that no gap is censored but the last.
    """
    clock, at_event = np.zeros(recording.n_nodes), np.zeros(len(recording.times))
    for pieces, targets, values in network.compensators(recording.events, recording.spans):
        running = clock[targets] + np.cumsum(values, axis=0)
        events = np.arange(pieces.known[0], pieces.arrived[-1])
        events = events[np.isin(recording.nodes[events], targets)]
        piece = np.searchsorted(pieces.arrived, events, side="right")
        column = np.searchsorted(targets, recording.nodes[events])
        ahead_of_piece = pieces.known[piece] > events  # at the very start of a window
        at_event[events] = running[piece, column] - ahead_of_piece * values[piece, column]
        clock[targets] = running[-1]
    gaps = np.full(len(at_event), np.nan)
    for node in range(recording.n_nodes):
        own = recording.counted_on(node)
        gaps[own] = np.diff(np.maximum.accumulate(at_event[own]), prepend=0.0)
    return gaps
