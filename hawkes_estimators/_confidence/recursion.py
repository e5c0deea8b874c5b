"""The sums of `wealth`, at O(K) a piece and term, where every term is an exponential.

Between events a term's excitations decay together, so `directions @ x` follows the recursion that
`x` does, and the integrals follow it backwards. The loops over steps keep `WIDTH` bets in vector
registers, and must stay free of calls and nested loops.
"""

from typing import NamedTuple

import numpy as np

from .._features.filters import NEGLIGIBLE
from .._features.stretches import Stretches
from .._support.compile import compiled
from .._support.lanes import WIDTH, divide, load, muladd, new_table, smaller, store
from .._support.typing import Floats, Ints
from .wealth import SQUASH, Plan, WealthSums, add_log_payoffs, pack, unpack

# The values of a step: the factor by which excitation has decayed since the step before; what its
# event adds to the bets, and to the excitation; a unit excitation's average over the piece's reach,
# and its integral over the piece; and the piece's length.
DECAY, DAMPED_JUMP, JUMP, AVERAGE, MASS, LENGTH = range(6)
RESCALE = 1e-30  # a common factor this small is multiplied out, so that no jump over it overflows


class Steps(NamedTuple):
    """A run laid out for loops with no branch: in each step one event enters, and one piece passes.

    Where there is none, the event has no size, or the piece no length.
    """

    first: Ints  # (spans + 1,)
    of_piece: Ints  # the step in which each piece passes
    columns: Ints  # (terms, steps), of the event
    values: Floats  # (terms, steps, 6)


class ExponentialRun:
    """`damping` scales what each event adds to the bets, and not to the intensity."""

    def __init__(self, stretches: Stretches, damping: Floats | None = None) -> None:
        self.stretches = stretches
        # A pooled term has one channel, whichever the source.
        pooled = np.diff(stretches.first_channel) == 1
        self._channels = stretches.first_channel[:-1] + np.outer(stretches.sources, ~pooled)
        damping = np.ones(len(stretches.sources)) if damping is None else damping
        self.steps = _lay_out(stretches, self._channels, damping)

    def accumulate(self, plan: Plan, hits: Ints, wealth: WealthSums) -> None:
        sums = wealth.normals, wealth.integrals, wealth.log_payoffs, wealth.gram
        _accumulate(self.stretches, self._channels, self.steps, plan, hits, *sums)


@compiled
def _lay_out(run: Stretches, channels: Ints, damping: Floats) -> Steps:
    """A step for each piece, and one more for each further event that enters with it."""
    (n_stretches, n_terms), n_steps = run.carry.shape, len(run.lengths)
    for k in range(n_stretches):
        n_steps += max(run.first_event[k + 1] - run.first_event[k] - 1, 0)
    first = np.zeros(len(run.baseline) + 1, np.uint64)
    of_piece = np.empty(len(run.lengths), np.int64)
    columns, values = np.empty((n_terms, n_steps), np.uint64), np.zeros((n_terms, n_steps, 6))
    for term in range(n_terms):
        step, spare = 0, 0
        for k in range(n_stretches):
            event, stop = run.first_event[k], run.first_event[k + 1]
            opening, decay = run.first_piece[k], run.carry[k, term]
            for place in range(opening - max(stop - event - 1, 0), run.first_piece[k + 1]):
                row = values[term, step]
                # Steps with no event take the columns in turn, so that none waits for the last.
                spare = spare + 1 if spare + 1 < len(run.initial) else 0
                row[DECAY], columns[term, step], decay = decay, spare, 1.0
                if event < stop:
                    columns[term, step] = run.columns[channels[event, term]]
                    row[JUMP] = run.jumps[event, term]
                    row[DAMPED_JUMP], event = row[JUMP] * damping[event], event + 1
                if place >= opening:
                    row[AVERAGE], row[MASS] = run.averages[place, term], run.masses[place, term]
                    row[LENGTH], of_piece[place] = run.lengths[place], step
                step += 1
            first[run.span[k] + 1] = step
    for span in range(len(run.baseline)):
        first[span + 1] = max(first[span + 1], first[span])
    return Steps(first, of_piece, columns, values)


@compiled
def _accumulate(
    run: Stretches,
    channels: Ints,
    steps: Steps,
    plan: Plan,
    hits: Ints,
    normals: Floats,
    integrals: Floats,
    log_payoffs: Floats,
    gram: Floats,
) -> None:
    """One call, since threads queue for the interpreter after each."""
    pilot, gated = linear_predictor(run, steps, plan.pilot, plan.pilot_offset), False
    for value in plan.gate:
        gated |= value != 0
    if gated:
        for step, clearance in enumerate(linear_predictor(run, steps, plan.gate, plan.gate_offset)):
            pilot[step] = pilot[step] if clearance > 0 else np.inf
    packed, sums = new_table(len(normals)), new_table(len(normals) + 2)
    bets = new_table(len(pilot))
    for first in range(0, len(log_payoffs), WIDTH):
        pack(plan.directions, first, packed, sums)
        _place_bets(run, steps, packed, pilot, bets, sums)
        add_log_payoffs(bets, steps.of_piece, hits, sums)
        integrate_excitations(run, steps, bets, sums)
        unpack(sums, first, normals, integrals, log_payoffs)
    _gather_information(run, channels, steps, pilot, gram)


@compiled
def linear_predictor(run: Stretches, steps: Steps, theta: Floats, offset: float) -> Floats:
    """(steps,): `offset + theta @ x`. Adding `NEGLIGIBLE**2` keeps subnormal numbers out."""
    totals = np.empty(steps.columns.shape[1])
    for term in range(len(steps.columns)):
        columns, values, excited = steps.columns[term], steps.values[term], 0.0
        for channel in range(run.first_channel[term], run.first_channel[term + 1]):
            excited += theta[run.columns[channel]] * run.initial[channel]
        for span in range(len(run.baseline)):
            baseline = offset
            for entry in range(run.baseline.shape[1]):
                baseline += theta[run.baseline_columns[span, entry]] * run.baseline[span, entry]
            for step in range(steps.first[span], steps.first[span + 1]):
                jump = theta[columns[step]] * values[step, JUMP] + NEGLIGIBLE**2
                excited = excited * values[step, DECAY] + jump
                totals[step] = (totals[step] if term else baseline) + excited * values[
                    step, AVERAGE
                ]
    return totals


@compiled
def _place_bets(
    run: Stretches, steps: Steps, packed: Floats, pilot: Floats, bets: Floats, sums: Floats
) -> None:
    """Fill `bets`, (steps, WIDTH), and add the integrals of `h` and of `h` times the baseline to
    `sums`.

    Each term's part of `directions @ x` follows `projection = decay * projection + direction *
    jump`. Until the last term, `bets` holds the sum of those before.
    """
    n_terms, zero = len(steps.columns), muladd(0.0, 0.0, 0.0)
    for term in range(n_terms):
        columns, values, projection = steps.columns[term], steps.values[term], zero
        for channel in range(run.first_channel[term], run.first_channel[term + 1]):
            projection = muladd(
                load(packed, run.columns[channel]), run.initial[channel], projection
            )
        for span in range(len(run.baseline)):
            baseline, integral = zero, zero
            for entry in range(run.baseline.shape[1]):
                direction = load(packed, run.baseline_columns[span, entry])
                baseline = muladd(direction, run.baseline[span, entry], baseline)
            for step in range(steps.first[span], steps.first[span + 1]):
                jump = muladd(load(packed, columns[step]), values[step, DAMPED_JUMP], NEGLIGIBLE**2)
                projection = muladd(projection, values[step, DECAY], jump)
                h = muladd(
                    projection, values[step, AVERAGE], load(bets, step) if term else baseline
                )
                if term + 1 == n_terms:
                    h = divide(h, muladd(smaller(h, 0.0), SQUASH, pilot[step]))
                    integral = muladd(h, values[step, LENGTH], integral)
                store(bets, step, h)
            for entry in range(run.baseline.shape[1]):
                column = run.baseline_columns[span, entry]
                store(sums, column, muladd(integral, run.baseline[span, entry], load(sums, column)))
            store(sums, len(packed), muladd(integral, 1.0, load(sums, len(packed))))


@compiled
def integrate_excitations(run: Stretches, steps: Steps, bets: Floats, sums: Floats) -> None:
    """Add the integral of `h x` to `sums`, for the columns of excitation.

    `future = decay * future + h * mass` runs backwards. It is the integral of `h` times a unit
    excitation from that step on, so each event adds `future * jump` to its source's column.
    """
    for term in range(len(steps.columns)):
        columns, values = steps.columns[term], steps.values[term]
        future, decay = muladd(0.0, 0.0, 0.0), 0.0
        for back in range(len(bets)):
            step = np.uint64(len(bets) - 1 - back)  # unsigned, so not checked for being negative
            gathered = muladd(load(bets, step), values[step, MASS], NEGLIGIBLE**2)
            future = muladd(future, decay, gathered)
            decay, column = values[step, DECAY], columns[step]
            store(sums, column, muladd(future, values[step, JUMP], load(sums, column)))
        for channel in range(run.first_channel[term], run.first_channel[term + 1]):
            column = run.columns[channel]
            store(sums, column, muladd(future, run.initial[channel], load(sums, column)))


@compiled
def sum_backwards(steps: Steps, pilot: Floats) -> tuple[Floats, Floats, Floats]:
    """Sums with the weights `length / pilot`: of 1 over each span, (spans,); and from each step on,
    of a unit excitation's averages within its span, (terms, steps), and of their products, (terms,
    terms, steps).
    """
    n_terms, n_steps = steps.columns.shape
    by_span, weights = np.zeros(len(steps.first) - 1), np.empty(n_steps)
    linear, square = np.empty((n_terms, n_steps)), np.empty((n_terms, n_terms, n_steps))
    for step in range(n_steps):
        weights[step] = steps.values[0, step, LENGTH] / pilot[step]
    for a in range(n_terms):
        for b in range(a + 1):
            left, right, twice = steps.values[a], steps.values[b], 0.0
            for span in range(len(by_span) - 1, -1, -1):
                once, plain, stop = 0.0, 0.0, steps.first[span + 1]
                for back in range(np.uint64(1), np.uint64(1) + stop - steps.first[span]):
                    step = stop - back
                    weighted = weights[step] * left[step, AVERAGE]
                    once, twice = once + weighted, twice + weighted * right[step, AVERAGE]
                    linear[a, step], square[a, b, step], square[b, a, step] = once, twice, twice
                    once, plain = once * left[step, DECAY], plain + weights[step]
                    twice *= left[step, DECAY] * right[step, DECAY]
                by_span[span] = plain
    return by_span, linear, square


@compiled
def _gather_information(
    run: Stretches, channels: Ints, steps: Steps, pilot: Floats, gram: Floats
) -> None:
    """Add the integral of `x x' / pilot` to `gram`, (P, P).

    Each jump changes `x x'` in one row and column. `half` gathers the rows, and its transpose is
    added at the end. `cross` holds the products of the baseline's features with the excitations.
    """
    (n_stretches, n_terms), size, edges = run.carry.shape, len(run.initial), run.first_channel
    by_span, linear, square = sum_backwards(steps, pilot)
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
            if faded[a] < RESCALE:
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
                for entry in range(0 if opens else run.baseline.shape[1]):
                    cross[run.baseline_columns[span, entry], i] += (
                        run.baseline[span, entry] * linear[a, step] * jump
                    )
        for entry in range(run.baseline.shape[1] if opens else 0):
            for a in range(n_terms):
                column, weight = (
                    run.baseline_columns[span, entry],
                    run.baseline[span, entry] * linear[a, step],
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
    for span in range(len(by_span)):
        for a in range(run.baseline.shape[1]):
            for b in range(run.baseline.shape[1]):
                product = by_span[span] * run.baseline[span, a] * run.baseline[span, b]
                gram[run.baseline_columns[span, a], run.baseline_columns[span, b]] += product
