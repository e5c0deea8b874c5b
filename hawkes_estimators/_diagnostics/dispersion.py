"""Counts on a grid that vary more than the model allows, or that vary together."""

from typing import Any

import numpy as np
from scipy import special

from .._events.observed import inside
from .._features.steps import is_sparse
from .._fit.negative_binomial import each_counts
from .._model.evaluate import intensities
from .._model.state import Fitted
from .._support.typing import Bools, Floats
from .findings import Finding

_MOST_CELLS = 2_000_000  # steps times nodes; of more, an even sample of the steps is checked
_FALSE_ALARM = 1e-4
_MATERIAL = 0.05  # the excess over the Poisson variance that is worth a warning
_PADDING = 0.1  # pairs, added to those expected, so that one pair where none is due proves little
_MISSED = "An effect within one step is missed, or is put on other edges."
_FINER = (
    "If you have finer times, or know what else drives the counts, use those times or add it to "
    "the baseline."
)


def overdispersion(fitted: Fitted) -> Finding | None:
    if not (fitted.recording.step and fitted.recording.counted.any()):
        return None
    return _not_poisson(fitted) if fitted.design.dispersion is None else _too_little(fitted)


def _not_poisson(fitted: Fitted) -> Finding | None:
    """Given the past, the model's counts are independent and Poisson. Then for each event, the
    other events in its step number what the model expects of the whole step.
    """
    counts, means = _counts_and_means(fitted)
    totals, name = counts.sum(axis=0), fitted.schema.name_nodes
    # (D, D): pairs of events that share a step.
    seen, expected = counts.T @ counts - np.diag(totals), counts.T @ means
    variance = (counts**2).T @ means
    np.fill_diagonal(variance, (counts * means * (2 + means)).sum(axis=0))

    pairs = _is_excess(seen, expected, variance, np.sqrt(np.outer(totals, totals)))
    own, between = pairs.diagonal(), pairs & ~np.eye(len(pairs), dtype=bool)
    linked, problems = between.any(axis=1) | between.any(axis=0), []
    if own.any():
        problems.append(f"those of node(s) {name(own)} are overdispersed")
    if linked.any():
        problems.append(f"those of nodes {name(linked)} depend on each other within a step")
    if not problems and _is_excess(seen.sum(), expected.sum(), 2 * variance.sum(), totals.sum()):
        problems.append("their total is overdispersed")
    if not problems:
        return None
    remedy = f'Fit with dispersion="auto", or keep this fit, and use method="robust". {_FINER}'
    if is_sparse(fitted.recording.events, fitted.recording.spans, fitted.recording.step):
        remedy = f'Use method="robust", since dispersion="auto" is slow on so fine a grid. {_FINER}'
    if linked.any() and not own.any():
        remedy = f'{_FINER} Failing that, use method="robust".'
    return Finding(
        f"The counts are not independent Poisson counts: {'; '.join(problems)}. That voids the "
        "intervals, which are too narrow." + f" {_MISSED}" * bool(linked.any()),
        remedy,
        nodes=frozenset(np.flatnonzero(own | linked).tolist()),
    )


def _too_little(fitted: Fitted) -> Finding | None:
    """A likelihood-ratio test of each dispersion that was given, against a higher one."""
    design, short = fitted.design, []
    given = np.flatnonzero(~np.isnan(np.asarray(design.dispersion))).tolist()
    least_gain = special.ndtri(_FALSE_ALARM / max(len(given), 1)) ** 2 / 2
    for node, counts in zip(given, each_counts(design, fitted.recording, given), strict=True):
        filled, means = counts.means(fitted.theta[node, design.free_columns(node)])
        ours, best = counts.given or 0.0, counts.best_dispersion(filled, means)
        gain = np.diff([counts.log_likelihood(filled, means, phi) for phi in (ours, best)])[0]
        excess = counts.counts @ ((best - ours) * filled / (1 + ours * filled))
        if gain > least_gain and excess > _MATERIAL * counts.counts.sum():
            short.append(node)
    if not short:
        return None
    return Finding(
        f"The counts of node(s) {fitted.schema.name_nodes(short)} are overdispersed even for the "
        "dispersion that was given. That voids the intervals, which are too narrow.",
        'Fit with dispersion="auto".',
        nodes=frozenset(short),
    )


def shared_steps(fitted: Fitted) -> Finding | None:
    """As `_not_poisson` tests pairs of nodes, with each count weighted by its own precision."""
    dispersion = fitted.network.dispersion
    if dispersion is None or fitted.design.n_nodes == 1 or not fitted.recording.counted.any():
        return None
    counts, means = _counts_and_means(fitted)
    counts, means = counts / (1 + dispersion * means), means / (1 + dispersion * means)
    seen, expected, variance = counts.T @ counts, counts.T @ means, (counts**2).T @ means
    totals = counts.sum(axis=0)
    # A negative binomial count is up to twice as skewed as a Poisson one of the same variance.
    pairs = _is_excess(seen, expected, 2 * variance, np.sqrt(np.outer(totals, totals)))
    if not (linked := (pairs & pairs.T & ~np.eye(len(pairs), dtype=bool)).any(axis=1)).any():
        return None
    return Finding(
        f"The counts of nodes {fitted.schema.name_nodes(linked)} depend on each other within a "
        f"step. {_MISSED} The intervals are for what earlier steps predict, and forecasts draw the "
        "nodes independently.",
        _FINER,
    )


def _counts_and_means(fitted: Fitted) -> tuple[Floats, Floats]:
    """Each is (steps, D), over the steps that hold an event."""
    recording, n_nodes = fitted.recording, fitted.design.n_nodes
    events = recording.events.take(recording.counted)
    opens = events.opens_tie()
    stride, cell = 1 + opens.sum() * n_nodes // _MOST_CELLS, np.cumsum(opens) - 1
    steps, kept = events.take(np.flatnonzero(opens)[::stride]), cell % stride == 0
    means = recording.step * intensities(
        fitted.network, recording.events, steps.sequences, steps.times
    )
    for node in range(n_nodes):
        if recording.observed is not None:
            means[:, node] *= inside(recording.observed.of(node), steps.times, recording.step)
    counts = np.bincount(cell[kept] // stride * n_nodes + events.nodes[kept], minlength=means.size)
    return counts.reshape(means.shape).astype(float), means


def _is_excess(seen: Any, expected: Floats, variance: Floats, n_events: Floats) -> Bools:
    """By the tail of a Poisson count, scaled to have this mean and variance."""
    unit = np.maximum(variance / np.maximum(expected, 1e-300), 1.0)
    chance = special.gammainc(seen / unit + 1e-300, expected / unit + _PADDING)
    return (chance < _FALSE_ALARM / np.size(seen)) & (seen - expected > _MATERIAL * n_events)
