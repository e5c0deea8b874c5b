"""Which bets to play for each target.

The choice may look at all the data, since every bet has its share of the error rate in advance.
"""

from typing import NamedTuple

import numpy as np

from .._events.recording import Recording
from .._features.design import Design, Row
from .._fit.nodes import fit_complete_history
from .._support.typing import Floats, Ints
from .lanes import Report, Table
from .normals import Ratios, compress
from .own_bets import OwnBets, choose_own_bets
from .stakes import MIXTURE_SHARE, Stakes, lane_numbers, side_shares
from .tangents import find_tangents


class Choice(NamedTuple):
    """One target's bets, in the order of its constraints."""

    constant_bets: Floats
    lanes: Ints  # shared ones, by their `lane_numbers`
    own: OwnBets
    tangents: Ratios
    tangent_wealth: Floats
    shares: Floats  # of them all
    side_shares: tuple[float, float]
    free: Ints  # its columns
    n_events: int
    estimate: Floats | None  # if that of the fit does not maximise the time that is bet on


def choose_bets(
    design: Design,
    table: Table,
    eps: float,
    penalised: bool,
    estimates: dict[int, Floats],
    recording: Recording,
    report: Report,
) -> list[Choice]:
    """For the targets that have these `estimates`, with stakes suited to the error rate `eps`."""
    trusted, choices = design.trusted_time(recording, table.target).recording, []
    rows = table.design.rows(trusted, estimates, table.forecast.integrals)
    for (node, theta), row in zip(estimates.items(), rows, strict=True):
        if refit := penalised or trusted is not recording.of(node):
            theta = fit_complete_history(recording, node, design)[1]
        choice = _choose(design, table, trusted, node, row, theta, eps)
        choices.append(choice._replace(estimate=theta) if refit else choice)
        report(1 / len(estimates))
    return choices


def _choose(
    design: Design, table: Table, trusted: Recording, node: int, row: Row, theta: Floats, eps: float
) -> Choice:
    """`row` has all P columns."""
    forecast, n_bins, n_events = table.forecast, table.design.n_baseline, len(row.features)
    allowed = np.ones(design.n_nodes, bool) if design.mask is None else design.mask[node]
    free = design.free_columns(node) + n_bins - design.n_baseline
    seen, sides = free[row.integrals[free] > 0], side_shares(n_bins, allowed.sum())
    # Midway between the thresholds of one row and of the whole network; a rung costs about 1 more.
    eps /= np.sqrt(design.n_nodes)
    stakes = Stakes(forecast, n_bins, 1 - np.log(eps * sides[1]))
    constant_bets, constant_shares = stakes.constant(n_events)
    shared = stakes.shared(node, n_events)
    counted = trusted.counted_on(node)
    own, sources = choose_own_bets(forecast, stakes.threshold, node, row, counted, allowed)

    features = row.features if len(free) == len(row.columns) else row.features[:, free]
    own_row = Row(features, row.integrals[free], design.offset(node), design.free_columns(node))
    threshold = -np.log(eps * MIXTURE_SHARE)
    tangents = find_tangents(design, trusted, node, own_row, theta, sources, threshold)
    normals = np.zeros((len(tangents.aims), len(row.columns)))
    normals[:, free] = tangents.normals
    ratios = compress(normals, free[tangents.aims], row.integrals, n_bins, allowed)

    shares = np.r_[
        constant_shares,
        (shared.shares[:, seen] * np.where(seen < n_bins, *sides)).ravel(),
        own.shares * sides[1],
        np.full(len(normals), MIXTURE_SHARE),  # they all come from one bet
    ]
    bets = constant_bets, lane_numbers(shared.rungs[:, seen], seen, len(row.columns)), own, ratios
    return Choice(*bets, tangents.log_wealth, shares, sides, free, n_events, None)
