"""Warn of times on a grid that the model takes as exact, and of counts that are not Poisson."""

from typing import Any

import numpy as np
from scipy import special

from .._events.grid import find_step
from .._events.observed import inside
from .._model.evaluate import intensities
from .._model.state import Fitted
from .._support.typing import Floats
from .._support.warn import warn_of_data, warn_of_model

_MOST_CELLS = 2_000_000  # steps times nodes, in the check of counts
_FALSE_ALARM = 1e-4
_MATERIAL = 0.05  # the excess over the Poisson variance that is worth a warning


def check_rounding(fitted: Fitted, gaps: Floats, *, doubted: bool) -> bool:
    """Return whether the times are too coarse for the kernel."""
    recording, clock = fitted.recording, fitted.schema.clock
    n_events, tied = len(recording.times), np.flatnonzero(gaps == 0)
    n_repeated = np.count_nonzero(recording.nodes[tied] == recording.nodes[tied + 1])
    ties = f"{100 * len(tied) / n_events:.3g}% of events tie with an earlier one"
    step = find_step(gaps, abs(clock.since_zero(1.0)) + np.abs(recording.times[[0, -1]]).max())
    if step is not None and n_events >= 20:
        # About this share of an effect is misplaced, which matters once it exceeds the noise.
        misplaced = step * max(profile.energy for profile in fitted.design.edge_profiles)
        crowded = n_repeated > 0.05 * n_events or (doubted and len(tied) > 0.02 * n_events)
        if misplaced > np.clip(3 / np.sqrt(n_events), 0.01, 0.2) or crowded:
            warn_of_data(
                f"{ties + ', and t' if len(tied) else 'T'}imes look rounded to "
                f"{clock.show_duration(step)}, which is coarse for this kernel or these rates. "
                "Taken as exact, they make false edges and mislead the choice of a decay. Fit "
                f"with resolution={step:.10g}."
            )
            return True
    if n_repeated:
        warn_of_data(
            f"{ties}, and {n_repeated} repeat both its time and its node. Each counts as an event. "
            "Drop them if they are duplicated rows; if times are rounded, set resolution."
        )
    elif len(tied) > 0.1 * n_events and step is None:
        warn_of_data(
            f"{ties}. Tied events do not excite each other, so any effect between them is lost."
        )
    return False


def check_dispersion(fitted: Fitted) -> None:
    """Given the past, the model's counts are independent and Poisson. Then for each event, the
    other events in its step number what the model expects of the whole step.
    """
    recording, n_nodes = fitted.recording, fitted.design.n_nodes
    events = recording.events.take(recording.counted)
    if not len(events.times):
        return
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
    counts = counts.reshape(means.shape).astype(float)
    totals = counts.sum(axis=0)
    seen, expected = counts.T @ counts - np.diag(totals), counts.T @ means
    variance = (counts**2).T @ means
    variance[np.diag_indices(n_nodes)] = (counts * means * (2 + means)).sum(axis=0)

    def is_excess(seen: Any, expected: Floats, variance: Floats, size: Floats) -> np.ndarray:
        unit = np.maximum(variance / np.maximum(expected, 1e-300), 1.0)
        chance = special.gammainc(seen / unit + 1e-300, expected / unit + 0.1)
        return (chance < _FALSE_ALARM / np.size(seen)) & (seen - expected > _MATERIAL * size)

    pairs = is_excess(seen, expected, variance, np.sqrt(np.outer(totals, totals)))
    problems = []
    if pairs.diagonal().any():
        problems.append(
            f"those of node(s) {fitted.schema.name_nodes(pairs.diagonal())} are overdispersed"
        )
    others = ~np.eye(n_nodes, dtype=bool)
    if (linked := (pairs & others).any(axis=1) | (pairs & others).any(axis=0)).any():
        problems.append(
            f"those of nodes {fitted.schema.name_nodes(linked)} depend on each other within a step"
        )
    if not problems and is_excess(seen.sum(), expected.sum(), 2 * variance.sum(), totals.sum()):
        problems.append("their total is overdispersed")
    if problems:
        warn_of_model(
            f"The counts are not independent Poisson counts: {'; '.join(problems)}. That voids "
            "the intervals, which are too narrow. Effects faster than a step do this, and need "
            "finer times; so does hidden input, which a richer baseline may absorb."
        )
