"""A fitted model's values on events: intensities, features, likelihoods and residuals."""

from dataclasses import replace

import numpy as np
from scipy import special

from .._events.recording import Events, Recording, Spans, window_marks
from .._features.network import Network
from .._features.pair_kernels import resolve_kernels
from .._features.steps import log1p_ratio
from .._input import Table
from .._support.typing import Bools, Floats, Ints
from ..kernels import Exponential
from .history import Placed
from .state import Fitted


def intensities(network: Network, events: Events, sequences: Ints, times: Floats) -> Floats:
    """(n, D), at times in any order."""
    order = np.lexsort((times, sequences))
    out = np.empty((len(times), network.design.n_nodes))
    for rows, targets, values in network.intensities(events, sequences[order], times[order]):
        out[order[rows, None], targets] = values
    return out


def own_intensities(network: Network, events: Events, chosen: Events) -> Floats:
    """The intensity of each chosen event's node, just before it."""
    own, nodes = np.empty(len(chosen.times)), chosen.nodes
    for rows, targets, values in network.intensities(events, chosen.sequences, chosen.times):
        mine = np.flatnonzero(np.isin(nodes[rows], targets))
        own[rows][mine] = values[mine, np.searchsorted(targets, nodes[rows][mine])]
    return own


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


def row_scores(fitted: Fitted, placed: Placed) -> tuple[Floats, Bools]:
    """Each row's log intensity, less the expected count since the event before it.

    Also which rows are scored; the others get 0. `placed` keeps the rows on unseen nodes.
    """
    whole, network = placed.recording, fitted.network
    if not whole.counted.any():
        return np.zeros(len(placed.position)), whole.counted[placed.position]
    seen = whole.nodes < fitted.design.n_nodes
    recording = whole if seen.all() else _without_unseen(whole, seen)
    expected, sequence_of = np.zeros(len(seen) + 1), np.r_[whole.sequences, -1]
    for pieces, _, values in network.compensators(recording):
        row = whole.events.locate(pieces.sequence, pieces.start, after=True)
        np.add.at(expected, row, values.sum(axis=1) * (sequence_of[row] == pieces.sequence))
    tie = np.cumsum(whole.events.opens_tie()) - 1
    scores = -(np.bincount(tie, expected[:-1]) / np.bincount(tie))[tie]

    counted, rates = whole.counted & seen, _least_intensity(fitted, whole)[whole.nodes]
    own = own_intensities(network, recording.events, whole.events.take(counted))
    rates[counted] = np.maximum(own, rates[counted])
    scores += np.log(rates)
    if whole.step:
        scores[counted] += count_terms(recording)
        scores[~seen] += np.log(whole.step)
    if network.dispersion is not None:
        scores[counted] += _dispersion_terms(network.dispersion, recording, rates[counted])
    return np.where(whole.counted, scores, 0.0)[placed.position], whole.counted[placed.position]


def _without_unseen(whole: Recording, seen: Bools) -> Recording:
    """The fitted nodes alone, with the spans cut at the other rows so that each has its charge."""
    span, marks = window_marks(whole.events.take(~seen), *whole.spans)
    opens = np.flatnonzero((np.diff(span) == 0) & (np.diff(marks) > 0))
    spans = Spans(whole.spans.sequence[span[opens]], marks[opens], marks[opens + 1])
    observed = whole.observed and whole.observed._replace(
        group_of=whole.observed.group_of[:-1], intervals=whole.observed.intervals[:-1]
    )
    events, counted = whole.events.take(seen), whole.counted[seen]
    return Recording(*events, whole.n_nodes - 1, spans, counted, whole.step, observed)


def count_terms(recording: Recording) -> Floats:
    """What turns each counted event's log intensity into its share of a Poisson log-probability."""
    cell, _ = recording.events.take(recording.counted).cells()
    counts = np.bincount(cell)
    return np.log(recording.step) - (special.gammaln(counts + 1) / counts)[cell]


def _dispersion_terms(dispersion: Floats, recording: Recording, rates: Floats) -> Floats:
    """What a negative binomial law adds to those, for events with these intensities."""
    events = recording.events.take(recording.counted)
    (cell, rank), phi = events.cells(), dispersion[events.nodes]
    shares = np.bincount(cell, np.log1p(phi * rank)) / np.bincount(cell)
    return shares[cell] - np.log1p(phi * rates * recording.step)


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


def _least_intensity(fitted: Fitted, scored: Recording) -> Floats:
    """Half an event over the fitted window: a fit cannot tell lower rates from 0.

    At the optimum no fitted event has an intensity below twice this, so none is affected. The
    last entry is for nodes unseen at fit.
    """
    least = np.full(fitted.design.n_nodes + 1, 0.5 / (fitted.recording.exposure or scored.exposure))
    if fitted.design.known_baseline is not None or not fitted.recording.exposure:
        given = np.r_[fitted.network.baseline.min(axis=1) * fitted.design.positive, 0.0]
        return np.where(given > 0, given, least)
    return least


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
    means = recording.step * own_intensities(network, events, events)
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
