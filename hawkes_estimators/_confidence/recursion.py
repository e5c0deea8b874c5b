"""Settle bets at O(K) a piece and term, where every term is an exponential.

Between events a term's excitations fade together, so `directions @ x` follows the recursion that
`x` does, and the integrals follow it backwards.
"""

import numpy as np

from .._features.filters import NEGLIGIBLE
from .._features.stretches import Stretches
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .settle import BANKED_EVERY, Ledger, Plan, bank, squashed

_TILE = 270  # bets settled together, so that their columns stay in cache


class ExponentialRun:
    """`damping` scales what each event adds to the bets, and not to their settlement."""

    def __init__(self, stretches: Stretches, damping: Floats | None = None) -> None:
        self._run = stretches
        self._jumps = stretches.jumps if damping is None else stretches.jumps * damping[:, None]
        # A pooled term has one channel, whichever the source.
        pooled = np.diff(stretches.first_channel) == 1
        self._channels = stretches.first_channel[:-1] + np.outer(stretches.sources, ~pooled)

    def settle(self, plan: Plan, hits: Ints, ledger: Ledger) -> None:
        sums = ledger.normals, ledger.stakes, ledger.wins, ledger.gram
        _settle(self._run, self._channels, self._jumps, plan, hits, *sums)


@compiled
def _settle(
    run: Stretches,
    channels: Ints,
    jumps: Floats,
    plan: Plan,
    hits: Ints,
    normals: Floats,
    stakes: Floats,
    wins: Floats,
    gram: Floats,
) -> None:
    """One call, since threads queue for the interpreter after each."""
    guessed, gated = _follow(run, channels, plan.guess, plan.guess_offset), False
    for value in plan.gate:
        gated |= value != 0
    if gated:
        for piece, room in enumerate(_follow(run, channels, plan.gate, plan.gate_offset)):
            guessed[piece] = guessed[piece] if room > 0 else np.inf
    size = -(-len(wins) // -(-len(wins) // _TILE))
    for first in range(0, len(wins), size):
        gathered = np.empty((len(run.span), channels.shape[1], min(size, len(wins) - first)))
        _place_bets(
            run,
            channels,
            jumps,
            plan.directions,
            first,
            guessed,
            hits,
            gathered,
            normals,
            stakes,
            wins,
        )
        _credit_sources(run, channels, gathered, first, normals)
    _gather_information(run, channels, guessed, gram)


@compiled
def _follow(run: Stretches, channels: Ints, theta: Floats, offset: float) -> Floats:
    """`offset + theta @ x` on each piece."""
    values = np.empty(len(run.lengths))
    for term in range(channels.shape[1]):
        excited, steady = 0.0, 0.0
        for channel in range(run.first_channel[term], run.first_channel[term + 1]):
            excited += theta[run.columns[channel]] * run.initial[channel]
        for k in range(len(run.span)):
            span = run.span[k]
            if term == 0 and (k == 0 or span != run.span[k - 1]):
                steady = offset
                for entry in range(run.steady.shape[1]):
                    steady += theta[run.steady_columns[span, entry]] * run.steady[span, entry]
            excited = excited * run.carry[k, term] if abs(excited) > NEGLIGIBLE**2 else 0.0
            for event in range(run.first_event[k], run.first_event[k + 1]):
                excited += theta[run.columns[channels[event, term]]] * run.jumps[event, term]
            for piece in range(run.first_piece[k], run.first_piece[k + 1]):
                values[piece] = (values[piece] if term else steady) + excited * run.averages[
                    piece, term
                ]
    return values


@compiled
def _place_bets(
    run: Stretches,
    channels: Ints,
    jumps: Floats,
    directions: Floats,
    first: int,
    guessed: Floats,
    hits: Ints,
    gathered: Floats,
    normals: Floats,
    stakes: Floats,
    wins: Floats,
) -> None:
    """Forwards, for the bets from `first` on. `gathered` gets each stretch's `sum h * mass`."""
    n_stretches, n_terms, n_bets = gathered.shape
    steady, staked, h = np.zeros(n_bets), np.zeros(n_bets), np.empty(n_bets)
    pull, factors, hit, skip = np.zeros((n_terms, n_bets)), np.ones(n_bets), 0, np.uint64(first)
    bets = range(np.uint64(n_bets))  # unsigned, to skip the check for a negative index
    for term in range(n_terms):
        for channel in range(run.first_channel[term], run.first_channel[term + 1]):
            column, level = run.columns[channel], run.initial[channel]
            for bet in bets if level else range(np.uint64(0)):
                pull[term, bet] += directions[column, skip + bet] * level

    for k in range(n_stretches):
        span = run.span[k]
        if k == 0 or span != run.span[k - 1]:
            for bet in bets:
                steady[bet] = 0.0
            for entry in range(run.steady.shape[1]):
                column, level = run.steady_columns[span, entry], run.steady[span, entry]
                for bet in bets:
                    steady[bet] += directions[column, skip + bet] * level
        for term in range(n_terms):
            kept = run.carry[k, term]
            for event in range(run.first_event[k], run.first_event[k + 1]):
                column, jump = run.columns[channels[event, term]], jumps[event, term]
                for bet in bets:
                    pull[term, bet] = pull[term, bet] * kept + directions[column, skip + bet] * jump
                kept = 1.0
            if kept != 1:
                for bet in bets:
                    pull[term, bet] = pull[term, bet] * kept + NEGLIGIBLE**2
        start, stop = run.first_piece[k], run.first_piece[k + 1]
        plain = n_terms == 1 and not (hit < len(hits) and hits[hit] < stop)
        # Starting a loop over bets costs more than a piece does, so most take three at a time.
        for p in range(start, stop if plain else start, 3):
            g1, a1, m1, t1 = guessed[p], run.averages[p, 0], run.masses[p, 0], run.lengths[p]
            if p + 1 == stop:
                for bet in bets:
                    h1 = squashed(steady[bet] + pull[0, bet] * a1, g1)
                    gathered[k, 0, bet] = h1 * m1 + (0.0 if p == start else gathered[k, 0, bet])
                    staked[bet] += h1 * t1
                continue
            q, r, third = p + 1, min(p + 2, stop - 1), 1.0 if p + 2 < stop else 0.0
            g2, a2, m2, t2 = guessed[q], run.averages[q, 0], run.masses[q, 0], run.lengths[q]
            g3, a3 = guessed[r], run.averages[r, 0]
            m3, t3 = run.masses[r, 0] * third, run.lengths[r] * third
            for bet in bets:
                level, fading = steady[bet], pull[0, bet]
                h1, h2 = squashed(level + fading * a1, g1), squashed(level + fading * a2, g2)
                h3, before = squashed(level + fading * a3, g3), gathered[k, 0, bet]
                gathered[k, 0, bet] = h1 * m1 + h2 * m2 + h3 * m3 + (0.0 if p == start else before)
                staked[bet] += h1 * t1 + h2 * t2 + h3 * t3
        for piece in range(stop if plain else start, stop):
            intensity, length = guessed[piece], run.lengths[piece]
            average, opens = run.averages[piece, 0], piece == start
            for bet in bets:
                h[bet] = steady[bet] + pull[0, bet] * average
            for term in range(1, n_terms):
                average = run.averages[piece, term]
                for bet in bets:
                    h[bet] += pull[term, bet] * average
            for bet in bets:
                h[bet] = squashed(h[bet], intensity)
                staked[bet] += h[bet] * length
            for term in range(n_terms):
                mass = run.masses[piece, term]
                for bet in bets:
                    gathered[k, term, bet] = h[bet] * mass + (
                        0.0 if opens else gathered[k, term, bet]
                    )
            while hit < len(hits) and hits[hit] == piece:
                for bet in bets:
                    factors[bet] *= 1 + h[bet]
                hit += 1
                if hit % BANKED_EVERY == 0 or hit == len(hits):
                    bank(factors, wins[first:])
        if k + 1 == n_stretches or span != run.span[k + 1]:
            for entry in range(run.steady.shape[1]):
                column, level = run.steady_columns[span, entry], run.steady[span, entry]
                for bet in bets:
                    normals[column, skip + bet] += staked[bet] * level
            for bet in bets:
                stakes[skip + bet] += staked[bet]
                staked[bet] = 0.0


@compiled
def _credit_sources(
    run: Stretches, channels: Ints, gathered: Floats, first: int, normals: Floats
) -> None:
    """Backwards: what a unit of excitation at the start of each stretch goes on to gather."""
    n_stretches, n_terms, n_bets = gathered.shape
    bets, skip = range(np.uint64(n_bets)), np.uint64(first)
    # An array, since a range that counts down keeps the inner loops from being vectorised.
    backwards = np.empty(n_stretches, np.int64)
    for k in range(n_stretches):
        backwards[k] = n_stretches - 1 - k
    for term in range(n_terms):
        future = np.zeros(n_bets)
        for place in range(n_stretches):
            k = backwards[place]
            kept = run.carry[k + 1, term] if k + 1 < n_stretches else 0.0
            event, stop = run.first_event[k], run.first_event[k + 1]
            column = run.columns[channels[event, term] if event < stop else 0]
            jump = run.jumps[event, term] if event < stop else 0.0
            for bet in bets:
                total = gathered[k, term, bet] + kept * future[bet]
                future[bet] = total
                normals[column, skip + bet] += jump * total
            for other in range(event + 1, stop):
                column, jump = run.columns[channels[other, term]], run.jumps[other, term]
                for bet in bets:
                    normals[column, skip + bet] += jump * future[bet]
        for channel in range(run.first_channel[term], run.first_channel[term + 1]):
            column, level = run.columns[channel], run.initial[channel]
            for bet in bets if level else range(np.uint64(0)):
                normals[column, skip + bet] += level * future[bet]


@compiled
def _gather_information(run: Stretches, channels: Ints, guessed: Floats, gram: Floats) -> None:
    """Each jump changes `x x'` in one row and column. Gather the rows, then add the transpose."""
    (n_stretches, n_terms), size, edges = run.carry.shape, len(run.initial), run.first_channel
    weights = np.empty(len(guessed))
    for piece in range(len(guessed)):
        weights[piece] = run.lengths[piece] / guessed[piece]
    # From each stretch on: the weighted sums of the averages within its span, and of their
    # products.
    linear, square = (
        np.zeros((n_stretches + 1, n_terms)),
        np.zeros((n_stretches + 1, n_terms, n_terms)),
    )
    for a in range(n_terms):
        for b in range(n_terms):
            for k in range(n_stretches - 1, -1, -1):
                once, twice = 0.0, 0.0
                if k + 1 < n_stretches:
                    once = run.carry[k + 1, a] * linear[k + 1, a] * (run.span[k] == run.span[k + 1])
                    twice = run.carry[k + 1, a] * run.carry[k + 1, b] * square[k + 1, a, b]
                for piece in range(run.first_piece[k], run.first_piece[k + 1]):
                    weighted = weights[piece] * run.averages[piece, a]
                    once, twice = once + weighted, twice + weighted * run.averages[piece, b]
                linear[k, a], square[k, a, b] = once, twice

    half, x, steady = np.zeros((size, size)), run.initial.copy(), np.zeros(len(run.steady))
    cross, faded = np.zeros((len(gram) - size, size)), np.ones(n_terms)
    for a in range(n_terms):
        for b in range(n_terms):
            for i in range(edges[a], edges[a + 1]):
                for j in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
                    half[i, j] = square[0, a, b] * x[i] * x[j] / 2
    for k in range(n_stretches):
        span, opens = run.span[k], k == 0 or run.span[k] != run.span[k - 1]
        for piece in range(run.first_piece[k], run.first_piece[k + 1]):
            steady[span] += weights[piece]
        # The excitations are `faded * x`, so that most stretches need not touch them all.
        for a in range(n_terms):
            faded[a] *= run.carry[k, a]
            if faded[a] < 1e-30:
                for j in range(np.uint64(edges[a]), np.uint64(edges[a + 1])):
                    x[j] = x[j] * faded[a] if x[j] * faded[a] > NEGLIGIBLE else 0.0
                faded[a] = 1.0
        for event in range(run.first_event[k], run.first_event[k + 1]):
            for a in range(n_terms):
                i, jump = channels[event, a], run.jumps[event, a]
                for b in range(n_terms):
                    weight = square[k, a, b] * jump * faded[b]
                    for j in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
                        half[i, j] += weight * x[j]
                half[i, i] += square[k, a, a] * jump * jump / 2
                x[i] += jump / faded[a]
                for entry in range(0 if opens else run.steady.shape[1]):
                    cross[run.steady_columns[span, entry], i] += (
                        run.steady[span, entry] * linear[k, a] * jump
                    )
        for entry in range(run.steady.shape[1] if opens else 0):
            for a in range(n_terms):
                column, weight = (
                    run.steady_columns[span, entry],
                    run.steady[span, entry] * linear[k, a],
                )
                for j in range(edges[a], edges[a + 1]):
                    cross[column, j] += weight * faded[a] * x[j]

    for i in range(size):
        column = run.columns[i]
        for j in range(size):
            gram[column, run.columns[j]] += half[i, j] + half[j, i]
        for b in range(len(cross)):
            gram[b, column] += cross[b, i]
            gram[column, b] += cross[b, i]
    for span in range(len(steady)):
        for a in range(run.steady.shape[1]):
            for b in range(run.steady.shape[1]):
                product = steady[span] * run.steady[span, a] * run.steady[span, b]
                gram[run.steady_columns[span, a], run.steady_columns[span, b]] += product
