"""The log-likelihood of new events, and each row's share of it."""

from typing import Any

import numpy as np
from scipy import special

from .._events.recording import Recording
from .._support.typing import Bools, Floats
from .evaluate import rescaled_gaps
from .history import Placed, place
from .state import Fitted

# Of the largest baseline: the least intensity, where no fitted window gives one.
_LEAST_SHARE = 1e-6


def row_scores(fitted: Fitted, placed: Placed) -> tuple[Floats, Bools]:
    """Each row's log intensity, less the expected count since the event before it.

    Also which rows are scored; the others get 0. `placed` keeps the rows on unseen nodes.
    """
    whole = placed.recording
    scores = np.zeros(len(whole.times))
    if whole.counted.any():
        least = least_intensity(fitted, whole.exposure)
        scores[whole.counted] = _event_scores(fitted, whole, least)[0][whole.counted]
    return scores[placed.position], whole.counted[placed.position]


def window_scores(fitted: Fitted, placed: Placed) -> tuple[Floats, float]:
    """As `row_scores`, but no silence is free; and their total, with sequences that have no row."""
    table, whole, position = placed
    scores, closing = _event_scores(fitted, whole, least_intensity(fitted))
    by_row, order = scores[position], np.argsort(position, kind="stable")
    last = order[np.diff(table.sequences[order], append=-1) != 0]
    by_row[last] -= np.bincount(whole.spans.sequence, closing, 1 + table.sequences.max(initial=0))[
        table.sequences[last]
    ]
    return by_row, float(scores.sum() - closing.sum())


def _event_scores(fitted: Fitted, whole: Recording, least: Floats) -> tuple[Floats, Floats]:
    """Each event's score, and the expected count that follows the last event, by span."""
    network, seen = fitted.network, whole.nodes < fitted.design.n_nodes
    recording = whole if seen.all() else _without_unseen(whole, seen)
    expected, closing = np.zeros(len(seen) + 1), np.zeros(len(whole.spans.start))
    sequence_of = np.r_[whole.sequences, -1]
    for pieces, _, values in network.compensators(recording):
        row, totals = whole.events.locate(pieces.sequence, pieces.start, after=True), values.sum(1)
        followed = sequence_of[row] == pieces.sequence
        np.add.at(expected, row, totals * followed)
        np.add.at(closing, whole.spans.sequence.searchsorted(pieces.sequence), totals * ~followed)
    tie = np.cumsum(whole.events.opens_tie()) - 1
    scores = -(np.bincount(tie, expected[:-1]) / np.bincount(tie))[tie]

    counted, rates = whole.counted & seen, least[whole.nodes]
    own = network.own_intensities(recording.events, whole.events.take(counted))
    rates[counted] = np.maximum(own, rates[counted])
    scores += whole.counted * np.log(rates)
    if whole.step:
        scores[counted] += count_terms(recording)
        scores[whole.counted & ~seen] += np.log(whole.step)
    if network.dispersion is not None:
        scores[counted] += _dispersion_terms(network.dispersion, recording, rates[counted])
    return scores, closing


def least_intensity(fitted: Fitted, exposure: float = 0.0) -> Floats:
    """Half an event over the fitted window: a fit cannot tell lower rates from 0.

    At the optimum no fitted event has an intensity below twice this, so none is affected. The
    last entry is for nodes unseen at fit. Without a fitted window, `exposure` stands in for one;
    but batches only add up with a floor that is the same for all.
    """
    design, baseline = fitted.design, fitted.network.baseline
    if exposure := fitted.recording.exposure or exposure:
        floor = 0.5 / exposure
    else:
        floor = _LEAST_SHARE * (baseline.max() or 1 / design.edge_profiles[0].median)
    least = np.full(design.n_nodes + 1, floor)
    if design.known_baseline is not None or not fitted.recording.exposure:
        given = np.r_[baseline.min(axis=1) * design.positive, 0.0]
        return np.where(given > 0, given, least)
    return least


def _without_unseen(whole: Recording, seen: Bools) -> Recording:
    """The fitted nodes alone, with the spans cut at the other rows so that each has its charge."""
    spans = whole.spans.cut_at(whole.events.take(~seen))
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


def residuals_by_node(fitted: Fitted, X: Any) -> dict[Any, Floats]:
    if X is None:
        fitted.require_events("residuals without X")
        recording, chosen = fitted.recording, fitted.recording.counted
    else:
        _, recording, position = place(fitted, X, scored=True)
        cell, _ = recording.events.cells()  # rows that are alike all have one position
        chosen = recording.counted & np.isin(cell, cell[position[position >= 0]])
    gaps, nodes = rescaled_gaps(fitted.network, recording)[chosen], recording.nodes[chosen]
    return {label: gaps[nodes == code] for code, label in enumerate(fitted.schema.nodes.tolist())}
