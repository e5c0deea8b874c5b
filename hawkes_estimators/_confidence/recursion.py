"""Settle bets at O(K) a piece, where all excitation fades exponentially.

Between events all excitations fade together, so `directions @ x` follows the recursion that `x`
does, and the integrals follow it backwards. A *stretch* is the pieces between two events.
"""

import math
from typing import NamedTuple

import numpy as np

from .._events.recording import Events
from .._features.design import Reader
from .._features.filters import NEGLIGIBLE
from .._features.pieces import Pieces
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .settle import Ledger, Plan, squashed


class _Stretches(NamedTuple):
    initial: Floats  # the excitations at the start of the first
    first_piece: Ints
    carry: Floats  # the share of excitation that is left from the start of the one before
    first_event: Ints
    sources: Ints
    jumps: Floats
    lengths: Floats  # from here on by piece, for a unit of excitation at its stretch's start
    averages: Floats
    masses: Floats


class ExponentialRun:
    """Pieces under one shared exponential and at most one baseline."""

    def __init__(self, pieces: Pieces, reader: Reader, events: Events, decay: float) -> None:
        new = (np.diff(pieces.known, prepend=-1) > 0) | (np.diff(pieces.sequence, prepend=-1) > 0)
        first = np.flatnonzero(new)
        opens, sequence, known = pieces.start[first], pieces.sequence[first], pieces.known[first]

        def fade(lags: Floats, connected: Floats | bool = True) -> Floats:
            ages = np.where(connected, decay * lags, np.inf)
            return np.exp(-ages, out=np.zeros_like(ages), where=ages < -math.log(NEGLIGIBLE))

        faded = fade(pieces.start - opens[np.cumsum(new) - 1])
        entering = events.take(slice(known[0], known[-1]))
        entered_at = np.repeat(np.arange(1, len(first)), np.diff(known))
        jumps = fade(opens[entered_at] - entering.times, sequence[entered_at] == entering.sequences)
        self._stretches = _Stretches(
            decay * reader.to_come(sequence[:1], opens[:1], inclusive=True)[0, 0],
            np.r_[first, len(new)],
            np.r_[1.0, fade(np.diff(opens), np.diff(sequence) == 0)],
            np.r_[0, known - known[0]],
            entering.nodes,
            decay * jumps,
            pieces.length,
            faded * -np.expm1(-decay * pieces.reach) / (decay * pieces.reach),
            faded * -np.expm1(-decay * pieces.length) / decay,
        )
        self._n_nodes = reader.n_nodes

    def settle(self, plan: Plan, hits: Ints, ledger: Ledger) -> None:
        run, n_bets = self._stretches, len(ledger.wins)
        n_baseline = len(plan.guess) - self._n_nodes
        at_hits, gathered = np.empty((len(hits), n_bets)), np.empty((len(run.carry), n_bets))
        staked, weights = _place_bets(run, n_baseline, plan, hits, gathered, at_hits)
        _credit_sources(run, n_baseline, gathered, ledger.normals)
        _gather_information(run, n_baseline, weights, ledger.gram)
        ledger.stakes += staked
        ledger.normals[:n_baseline] += staked
        ledger.wins += np.log1p(at_hits, out=at_hits).sum(axis=0)


@compiled
def _place_bets(
    run: _Stretches, n_baseline: int, plan: Plan, hits: Ints, gathered: Floats, at_hits: Floats
) -> tuple[Floats, Floats]:
    """Forwards. Return the integral of each bet, and each piece's length over its guess."""
    initial, first_piece, carry, first_event, sources, jumps, lengths, averages, masses = run
    directions, guess, guess_offset = plan
    weights = np.empty(len(lengths))
    n_columns, n_bets = directions.shape
    n_stretches = len(carry)
    steady, pull, staked = np.zeros(n_bets), np.zeros(n_bets), np.zeros(n_bets)
    excited = 0.0
    if n_baseline:
        guess_offset += guess[0]
        for bet in range(n_bets):
            steady[bet] = directions[0, bet]
    for column in range(n_baseline, n_columns):
        excited += guess[column] * initial[column]
        for bet in range(n_bets):
            pull[bet] += directions[column, bet] * initial[column]

    hit = 0
    for stretch in range(n_stretches):
        kept, total = carry[stretch], gathered[stretch]
        excited *= kept
        for bet in range(n_bets):
            pull[bet] *= kept
            total[bet] = 0.0
        for event in range(first_event[stretch], first_event[stretch + 1]):
            column, jump = n_baseline + sources[event], jumps[event]
            direction = directions[column]
            excited += guess[column] * jump
            for bet in range(n_bets):
                pull[bet] += direction[bet] * jump
        for piece in range(first_piece[stretch], first_piece[stretch + 1]):
            average, mass, length = averages[piece], masses[piece], lengths[piece]
            guessed = guess_offset + excited * average
            for bet in range(n_bets):
                h = squashed(steady[bet] + pull[bet] * average, guessed)
                total[bet] += h * mass
                staked[bet] += h * length
            weights[piece] = length / guessed
            while hit < len(hits) and hits[hit] == piece:
                for bet in range(n_bets):
                    at_hits[hit, bet] = squashed(steady[bet] + pull[bet] * average, guessed)
                hit += 1

    return staked, weights


@compiled
def _credit_sources(run: _Stretches, n_baseline: int, gathered: Floats, normals: Floats) -> None:
    """Backwards: what a unit of excitation at the start of each stretch goes on to gather."""
    n_stretches, n_bets = gathered.shape
    future = np.zeros(n_bets)
    for stretch in range(n_stretches - 1, -1, -1):
        total = gathered[stretch]
        kept = run.carry[stretch + 1] if stretch + 1 < n_stretches else 0.0
        for bet in range(n_bets):
            future[bet] = total[bet] + kept * future[bet]
        for event in range(run.first_event[stretch], run.first_event[stretch + 1]):
            normal, jump = normals[n_baseline + run.sources[event]], run.jumps[event]
            for bet in range(n_bets):
                normal[bet] += jump * future[bet]
    for column in range(len(normals)):
        for bet in range(n_bets):
            normals[column, bet] += run.initial[column] * future[bet]


@compiled
def _gather_information(run: _Stretches, n_baseline: int, weights: Floats, gram: Floats) -> None:
    initial, first_piece, carry, first_event, sources, jumps, _, averages, _ = run
    n_columns, n_stretches, constant = len(gram), len(carry), 0.0
    # From each stretch on, the weighted sums of average ** n for n = 1 and 2.
    linear, square = np.zeros(n_stretches), np.zeros(n_stretches)
    for stretch in range(n_stretches - 1, -1, -1):
        for piece in range(first_piece[stretch], first_piece[stretch + 1]):
            constant += weights[piece]
            linear[stretch] += weights[piece] * averages[piece]
            square[stretch] += weights[piece] * averages[piece] ** 2
        if stretch + 1 < n_stretches:
            linear[stretch] += carry[stretch + 1] * linear[stretch + 1]
            square[stretch] += carry[stretch + 1] ** 2 * square[stretch + 1]

    # Each jump changes `x x'` in one row and column. Gather the rows, then add the transpose.
    half, x = np.zeros((n_columns, n_columns)), initial.copy()
    for column in range(n_columns):
        for other in range(n_columns):
            half[column, other] = square[0] * x[column] * x[other] / 2
        if n_baseline:
            half[column, 0] += linear[0] * x[column] if column else constant / 2
    for stretch in range(1, n_stretches):
        kept = carry[stretch]
        for column in range(n_columns):
            faded = x[column] * kept
            x[column] = faded if faded > NEGLIGIBLE else 0.0
        for event in range(first_event[stretch], first_event[stretch + 1]):
            column, jump = n_baseline + sources[event], jumps[event]
            row, weight = half[column], square[stretch] * jump
            for other in range(n_columns):
                row[other] += weight * x[other]
            row[column] += weight * jump / 2
            x[column] += jump
            if n_baseline:
                row[0] += linear[stretch] * jump
    for column in range(n_columns):
        for other in range(n_columns):
            gram[column, other] += half[column, other] + half[other, column]
