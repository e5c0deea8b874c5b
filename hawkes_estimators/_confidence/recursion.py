"""Settle bets at O(K) a piece and term, where every term is an exponential.

Between events a term's excitations fade together, so `directions @ x` follows the recursion that
`x` does, and the integrals follow it backwards.
"""

from typing import NamedTuple

import numpy as np

from .._features.filters import NEGLIGIBLE
from .._features.stretches import Stretches
from .._support.compile import compiled
from .._support.lanes import WIDTH, divide, load, muladd, new_table, smaller, store
from .._support.typing import Floats, Ints
from .settle import SQUASH, Ledger, Plan, collect_wins, pack, unpack

_FADE, _PUSH, _JUMP, _AVERAGE, _MASS, _LENGTH = range(6)


class _Steps(NamedTuple):
    """A run laid out for loops with no branch: in each step one event enters, and one piece passes.

    Where there is none, the event has no size, or the piece no length.
    """

    first: Ints  # (spans + 1,)
    of_piece: Ints  # the step in which each piece passes
    columns: Ints  # (terms, steps), of the event
    values: Floats  # (terms, steps, 6); a push is what the event adds to the bets


class ExponentialRun:
    """`damping` scales what each event adds to the bets, and not to their settlement."""

    def __init__(self, stretches: Stretches, damping: Floats | None = None) -> None:
        self._run = stretches
        # A pooled term has one channel, whichever the source.
        pooled = np.diff(stretches.first_channel) == 1
        self._channels = stretches.first_channel[:-1] + np.outer(stretches.sources, ~pooled)
        damping = np.ones(len(stretches.sources)) if damping is None else damping
        self._steps = _lay_out(stretches, self._channels, damping)

    def settle(self, plan: Plan, hits: Ints, ledger: Ledger) -> None:
        sums = ledger.normals, ledger.stakes, ledger.wins, ledger.gram
        _settle(self._run, self._channels, self._steps, plan, hits, *sums)


@compiled
def _lay_out(run: Stretches, channels: Ints, damping: Floats) -> _Steps:
    (n_stretches, n_terms), n_steps = run.carry.shape, len(run.lengths)
    for k in range(n_stretches):
        n_steps += max(run.first_event[k + 1] - run.first_event[k] - 1, 0)
    first, of_piece = np.zeros(len(run.steady) + 1, np.uint64), np.empty(len(run.lengths), np.int64)
    columns, values = np.empty((n_terms, n_steps), np.uint64), np.zeros((n_terms, n_steps, 6))
    for term in range(n_terms):
        step, spare = 0, 0
        for k in range(n_stretches):
            event, stop = run.first_event[k], run.first_event[k + 1]
            opening, fade = run.first_piece[k], run.carry[k, term]
            for place in range(opening - max(stop - event - 1, 0), run.first_piece[k + 1]):
                row = values[term, step]
                # Steps with no event take the columns in turn, so that none waits for the last.
                spare = spare + 1 if spare + 1 < len(run.initial) else 0
                row[_FADE], columns[term, step], fade = fade, spare, 1.0
                if event < stop:
                    columns[term, step] = run.columns[channels[event, term]]
                    row[_JUMP] = run.jumps[event, term]
                    row[_PUSH], event = row[_JUMP] * damping[event], event + 1
                if place >= opening:
                    row[_AVERAGE], row[_MASS] = run.averages[place, term], run.masses[place, term]
                    row[_LENGTH], of_piece[place] = run.lengths[place], step
                step += 1
            first[run.span[k] + 1] = step
    for span in range(len(run.steady)):
        first[span + 1] = max(first[span + 1], first[span])
    return _Steps(first, of_piece, columns, values)


@compiled
def _settle(
    run: Stretches,
    channels: Ints,
    steps: _Steps,
    plan: Plan,
    hits: Ints,
    normals: Floats,
    stakes: Floats,
    wins: Floats,
    gram: Floats,
) -> None:
    """One call, since threads queue for the interpreter after each."""
    guessed, gated = _follow(run, steps, plan.guess, plan.guess_offset), False
    for value in plan.gate:
        gated |= value != 0
    if gated:
        for step, room in enumerate(_follow(run, steps, plan.gate, plan.gate_offset)):
            guessed[step] = guessed[step] if room > 0 else np.inf
    aims, sums = new_table(len(normals)), new_table(len(normals) + 2)
    bets = new_table(len(guessed))
    for first in range(0, len(wins), WIDTH):
        pack(plan.directions, first, aims, sums)
        _place_bets(run, steps, aims, guessed, bets, sums)
        collect_wins(bets, steps.of_piece, hits, sums)
        _credit_sources(run, steps, bets, sums)
        unpack(sums, first, normals, stakes, wins)
    _gather_information(run, channels, steps, guessed, gram)


@compiled
def _follow(run: Stretches, steps: _Steps, theta: Floats, offset: float) -> Floats:
    """`offset + theta @ x` in each step."""
    totals = np.empty(steps.columns.shape[1])
    for term in range(len(steps.columns)):
        columns, values, excited = steps.columns[term], steps.values[term], 0.0
        for channel in range(run.first_channel[term], run.first_channel[term + 1]):
            excited += theta[run.columns[channel]] * run.initial[channel]
        for span in range(len(run.steady)):
            steady = offset
            for entry in range(run.steady.shape[1]):
                steady += theta[run.steady_columns[span, entry]] * run.steady[span, entry]
            for step in range(steps.first[span], steps.first[span + 1]):
                push = theta[columns[step]] * values[step, _JUMP] + NEGLIGIBLE**2
                excited = excited * values[step, _FADE] + push
                totals[step] = (totals[step] if term else steady) + excited * values[step, _AVERAGE]
    return totals


@compiled
def _place_bets(
    run: Stretches, steps: _Steps, aims: Floats, guessed: Floats, bets: Floats, sums: Floats
) -> None:
    """Forwards, a term at a time. Until the last, `bets` holds the pull of those before."""
    n_terms, zero = len(steps.columns), muladd(0.0, 0.0, 0.0)
    for term in range(n_terms):
        columns, values, pull = steps.columns[term], steps.values[term], zero
        for channel in range(run.first_channel[term], run.first_channel[term + 1]):
            pull = muladd(load(aims, run.columns[channel]), run.initial[channel], pull)
        for span in range(len(run.steady)):
            steady, staked = zero, zero
            for entry in range(run.steady.shape[1]):
                aim = load(aims, run.steady_columns[span, entry])
                steady = muladd(aim, run.steady[span, entry], steady)
            for step in range(steps.first[span], steps.first[span + 1]):
                push = muladd(load(aims, columns[step]), values[step, _PUSH], NEGLIGIBLE**2)
                pull = muladd(pull, values[step, _FADE], push)
                h = muladd(pull, values[step, _AVERAGE], load(bets, step) if term else steady)
                if term + 1 == n_terms:
                    h = divide(h, muladd(smaller(h, 0.0), SQUASH, guessed[step]))
                    staked = muladd(h, values[step, _LENGTH], staked)
                store(bets, step, h)
            for entry in range(run.steady.shape[1]):
                column = run.steady_columns[span, entry]
                store(sums, column, muladd(staked, run.steady[span, entry], load(sums, column)))
            store(sums, len(aims), muladd(staked, 1.0, load(sums, len(aims))))


@compiled
def _credit_sources(run: Stretches, steps: _Steps, bets: Floats, sums: Floats) -> None:
    """Backwards: `future` is what a unit of excitation at each step goes on to gather."""
    for term in range(len(steps.columns)):
        columns, values = steps.columns[term], steps.values[term]
        future, fade = muladd(0.0, 0.0, 0.0), 0.0
        for back in range(len(bets)):
            step = np.uint64(len(bets) - 1 - back)  # unsigned, so not checked for being negative
            gathered = muladd(load(bets, step), values[step, _MASS], NEGLIGIBLE**2)
            future = muladd(future, fade, gathered)
            fade, column = values[step, _FADE], columns[step]
            store(sums, column, muladd(future, values[step, _JUMP], load(sums, column)))
        for channel in range(run.first_channel[term], run.first_channel[term + 1]):
            column = run.columns[channel]
            store(sums, column, muladd(future, run.initial[channel], load(sums, column)))


@compiled
def _sum_backwards(steps: _Steps, guessed: Floats) -> tuple[Floats, Floats, Floats]:
    """Sums with the weights `length / guessed`: of 1 over each span; and from each step on, of a
    unit's averages within its span, and of their products.
    """
    n_terms, n_steps = steps.columns.shape
    steady, weights = np.zeros(len(steps.first) - 1), np.empty(n_steps)
    linear, square = np.empty((n_terms, n_steps)), np.empty((n_terms, n_terms, n_steps))
    for step in range(n_steps):
        weights[step] = steps.values[0, step, _LENGTH] / guessed[step]
    for a in range(n_terms):
        for b in range(a + 1):
            left, right, twice = steps.values[a], steps.values[b], 0.0
            for span in range(len(steady) - 1, -1, -1):
                once, plain, stop = 0.0, 0.0, steps.first[span + 1]
                for back in range(np.uint64(1), np.uint64(1) + stop - steps.first[span]):
                    step = stop - back
                    weighted = weights[step] * left[step, _AVERAGE]
                    once, twice = once + weighted, twice + weighted * right[step, _AVERAGE]
                    linear[a, step], square[a, b, step], square[b, a, step] = once, twice, twice
                    once, plain = once * left[step, _FADE], plain + weights[step]
                    twice *= left[step, _FADE] * right[step, _FADE]
                steady[span] = plain
    return steady, linear, square


@compiled
def _gather_information(
    run: Stretches, channels: Ints, steps: _Steps, guessed: Floats, gram: Floats
) -> None:
    """Each jump changes `x x'` in one row and column. Gather the rows, then add the transpose."""
    (n_stretches, n_terms), size, edges = run.carry.shape, len(run.initial), run.first_channel
    steady, linear, square = _sum_backwards(steps, guessed)
    half, x = np.zeros((size, size)), run.initial.copy()
    cross, faded = np.zeros((len(gram) - size, size)), np.ones(n_terms)
    for a in range(n_terms):
        for b in range(n_terms):
            for i in range(edges[a], edges[a + 1]):
                for j in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
                    half[i, j] = square[a, b, 0] * x[i] * x[j] / 2
    for k in range(n_stretches):
        span, opens = run.span[k], k == 0 or run.span[k] != run.span[k - 1]
        step = steps.of_piece[run.first_piece[k]]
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
                    weight = square[a, b, step] * jump * faded[b]
                    for j in range(np.uint64(edges[b]), np.uint64(edges[b + 1])):
                        half[i, j] += weight * x[j]
                half[i, i] += square[a, a, step] * jump * jump / 2
                x[i] += jump / faded[a]
                for entry in range(0 if opens else run.steady.shape[1]):
                    cross[run.steady_columns[span, entry], i] += (
                        run.steady[span, entry] * linear[a, step] * jump
                    )
        for entry in range(run.steady.shape[1] if opens else 0):
            for a in range(n_terms):
                column, weight = (
                    run.steady_columns[span, entry],
                    run.steady[span, entry] * linear[a, step],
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
