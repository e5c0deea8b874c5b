"""Maximise one node's log-likelihood, which is concave in `theta`:

    sum_n log(offset + features[n] @ theta) - costs @ theta,    theta >= 0.

`costs` holds the features' integrals, plus any l1 penalty. Each Newton step solves the
bound-constrained quadratic model, and a line search keeps every intensity positive. The whole
iteration is compiled, so threads do not queue for the interpreter; its loops take the features
transposed, one contiguous row a parameter.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints
from .quadratic import newton_step

_EM_STEPS = 3
_THINNING = 16  # a long problem starts from the solution on every so many events...
_AMPLE = 100  # ...if that leaves this many a parameter
_MANY_TERMS = 48
_ROUGH_STEPS = 25  # the most to spend on a sparse curvature
_SCARCE = 4  # events a term
_STALE = 0.05  # the curvature is kept until some intensity has changed by this share
_BLOCK = 256  # events whose features stay in cache


class SparseRows(NamedTuple):
    """Features that are mostly negligible. A row may list a column twice, and the values add."""

    first: Ints  # (n + 1,): of each row's entries
    faint: Ints  # the same for those too small to matter to the curvature, which lie apart
    columns: Ints
    values: Floats


class UnexplainedEventError(ValueError):
    """The likelihood is 0 for every `theta`."""

    def __str__(self) -> str:
        return (
            "An event has zero intensity whatever the coefficients: its node's baseline is 0 "
            "there, and no allowed source precedes it within the kernel's reach. Give a positive "
            "baseline, or estimate it."
        )


class Solution(NamedTuple):
    theta: Floats
    log_intensities: float  # their sum over the events
    n_iter: int
    promised: float  # the gain that the last step aimed at, which exceeds what is left to gain


def maximise(
    features: Floats | SparseRows,
    costs: Floats,
    offset: float,
    *,
    tol: float,
    max_iter: int,
    start: Floats | None = None,
) -> Solution:
    """Stop once a Newton step promises at most `tol` in log-likelihood, which has no unit."""
    rows, terms = None, np.zeros((0, 0))
    if isinstance(features, SparseRows):
        rows, n_events, max_iter = features, len(features.first) - 1, min(max_iter, _ROUGH_STEPS)
        if start is None and rows.faint[-1] > rows.faint[0]:  # first without the faint entries
            clear = rows._replace(faint=np.zeros_like(rows.faint))
            start = maximise(clear, costs, offset, tol=2.0, max_iter=5).theta
    else:
        terms, n_events = np.ascontiguousarray(features.T), len(features)
        if start is None and n_events > _THINNING * _AMPLE * len(costs) > 0:
            start = maximise(
                features[::_THINNING], costs / _THINNING, offset, tol=0.5, max_iter=4
            ).theta
    # An equal share of the events for every term, and a trace of it in a warm start.
    even = n_events / max(len(costs), 1) / np.where(costs > 0, costs, np.inf)
    most = len(costs)
    if most > _MANY_TERMS and 0 < terms.shape[1] < _SCARCE * most:
        # More moving terms than events make the curvature singular, and its steps slow. Start with
        # few that explain every event, and let more in a few at a time.
        most, even = n_events // _SCARCE + 4, even * _few_that_explain(terms, even)
    theta = (
        even
        if start is None
        else start * (costs > 0) + 1e-6 * even * (rows is None or np.arange(len(even)) == 0)
    )
    intensity = np.empty(n_events)
    n_iter, promised = _iterate(
        terms,
        rows,
        costs,
        offset,
        theta,
        intensity,
        _EM_STEPS if start is None else int(rows is None),
        most,
        tol,
        max_iter,
    )
    if not n_iter:
        raise UnexplainedEventError
    return Solution(theta, float(np.log(intensity, out=intensity).sum()), n_iter, promised)


def _few_that_explain(terms: Floats, even: Floats) -> Bools:
    present, chosen = terms * even[:, None], np.zeros(len(even), dtype=bool)
    widest = np.argmax(np.count_nonzero(present > 1e-3 * present.max(axis=0), axis=1))
    chosen[widest] = True
    chosen[present[:, present[widest] <= 1e-3 * present.max(axis=0)].argmax(axis=0)] = True
    return chosen


@compiled
def _iterate(
    terms: Floats,
    rows: SparseRows | None,  # without them, their code is not compiled
    costs: Floats,
    offset: float,
    theta: Floats,
    intensity: Floats,
    em_steps: int,
    most_entering: int,
    tol: float,
    max_iter: int,
) -> tuple[int, float]:
    size, n_events = len(theta), len(intensity)
    pull, trial, proposal = np.empty(size), np.empty(n_events), np.empty(size)
    _evaluate(terms, rows, offset, theta, intensity, pull)
    for event in range(n_events):
        if intensity[event] <= 0:
            return 0, np.inf
    # EM fixes the scale of every parameter far sooner than Newton steps do. Every event owes at
    # least 1 / size to some term, so dropping terms that explain much less leaves none at zero.
    for _ in range(em_steps):
        for j in range(size):
            explained = theta[j] * pull[j]
            theta[j] = explained / costs[j] if explained * size > 0.01 else 0.0
        _evaluate(terms, rows, offset, theta, intensity, pull)

    moving, place = np.empty(size, np.int64), np.empty(size, np.int64)
    curvature, slope, floor = np.empty((size + 3, size + 3)), np.empty(size), np.empty(size)
    step, n_moving, drift, promised = np.empty(size), 0, np.inf, np.inf
    for n_iter in range(1, max_iter + 1):
        for j in range(size):
            if drift <= _STALE and place[j] < 0 and pull[j] > costs[j] > 0:
                drift = np.inf
        if drift > _STALE:
            n_moving, drift, bar = 0, 0.0, _entry_bar(theta, pull, costs, most_entering)
            for j in range(size):
                place[j] = -1
                if theta[j] > 0 or pull[j] > bar * costs[j] > 0:
                    moving[n_moving], place[j] = j, n_moving
                    n_moving += 1
            if rows is None:
                _curvature(terms, intensity, moving[:n_moving], curvature)
            elif rows.faint[-1]:
                _sparse_curvature(rows, intensity, place, pull, curvature)
            else:
                _independent_curvature(rows, intensity, moving[:n_moving], pull, curvature)
        for a in range(n_moving):
            slope[a], floor[a] = pull[moving[a]] - costs[moving[a]], -theta[moving[a]]
        solved = newton_step(curvature, slope[:n_moving], floor, step)

        rise, cost = 0.0, 0.0
        for j in range(size):
            change = step[place[j]] if place[j] >= 0 else 0.0
            proposal[j] = theta[j] + change
            rise += (pull[j] - costs[j]) * change
            cost += costs[j] * change
        _evaluate(terms, rows, offset, proposal, trial, pull)
        length, largest_change = _step_length(intensity, trial, cost, rise)
        for j in range(size):
            theta[j] = (
                proposal[j] if length == 1 else (1 - length) * theta[j] + length * proposal[j]
            )
        if length < 1:
            _evaluate(terms, rows, offset, theta, trial, pull)
        for event in range(n_events):
            intensity[event] = trial[event]
        drift += largest_change
        promised = rise / 2 if solved else np.inf
        if promised <= tol:
            return n_iter, promised
    return max_iter, promised


@compiled
def _entry_bar(theta: Floats, pull: Floats, costs: Floats, most: int) -> float:
    """A ratio of pull to cost that about `most` of the terms at 0 exceed; at least 1."""
    low, high = 1.0, 1e12
    for halvings in range(40 if most < len(theta) else 0):
        bar, count = math.sqrt(low * high) if halvings else 1.0, 0
        for j in range(len(theta)):
            count += theta[j] == 0 and pull[j] > bar * costs[j] > 0
        if count <= most and not halvings:
            break
        low, high = (bar, high) if count >= most else (low, bar)
    return low


@compiled
def _step_length(intensity: Floats, trial: Floats, cost: float, rise: float) -> tuple[float, float]:
    """Return the share of the step to take, and a bound on the relative change of intensities."""
    n_falls, n_large, n_small = 0, 0, 0
    for event in range(len(trial)):
        now, change = intensity[event], trial[event] - intensity[event]
        n_falls += change < -0.4 * now
        n_large += abs(change) > 0.7 * _STALE * now
        n_small += abs(change) > 0.1 * _STALE * now
    if not n_falls:
        # Then log(1 + u) >= u - 0.7 u ** 2 at every event, so the full step gains.
        return 1.0, np.inf if n_large else 0.7 * _STALE if n_small else 0.1 * _STALE
    # Newton's method climbs back slowly from an intensity near zero, so stop short of that.
    length = 1.0
    for event in range(len(trial)):
        fall = 1 - trial[event] / intensity[event]
        if length * fall > 0.9:
            length = 0.9 / fall
    while length > 1e-12:
        gain = -length * cost
        for event in range(len(trial)):
            u = length * (trial[event] / intensity[event] - 1)
            gain += u - 0.54 * u * u if abs(u) < 0.1 else math.log1p(u)  # a lower bound
        if gain >= 1e-4 * length * rise:
            break
        length /= 2
    return length, np.inf


@compiled
def _evaluate(
    terms: Floats,
    rows: SparseRows | None,
    offset: float,
    theta: Floats,
    intensity: Floats,
    pull: Floats,
) -> None:
    """Fill in the intensity at each event, and `pull`, the sum of `x / intensity`."""
    weights = np.empty(_BLOCK)
    for j in range(len(theta)):
        pull[j] = 0.0
    if rows is not None:
        _evaluate_sparse(rows, offset, theta, intensity, pull)
        return
    for first in range(0, len(intensity), _BLOCK):
        total = intensity[first : first + _BLOCK]
        for n in range(len(total)):
            total[n] = offset
        for j in range(len(theta)):
            x, value = terms[j, first:], theta[j]
            if value > 0:
                for n in range(len(total)):
                    total[n] += value * x[n]
        for n in range(len(total)):
            weights[n] = 1 / total[n]
        for j in range(len(theta)):
            x, value = terms[j, first:], 0.0
            for n in range(len(total)):
                value += x[n] * weights[n]
            pull[j] += value


@compiled
def _evaluate_sparse(
    rows: SparseRows, offset: float, theta: Floats, intensity: Floats, pull: Floats
) -> None:
    n_sparse, columns, values = len(rows.first) - 1, rows.columns, rows.values
    for first in range(0, n_sparse, _BLOCK):
        block = range(first, min(first + _BLOCK, n_sparse))
        for n in block:
            intensity[n] = offset
        for edges in (rows.first, rows.faint):
            for n in block:
                value = 0.0
                for entry in range(edges[n], edges[n + 1]):
                    value += theta[columns[entry]] * values[entry]
                intensity[n] += value
        for edges in (rows.first, rows.faint):
            for n in block:
                weight = 1 / intensity[n]
                for entry in range(edges[n], edges[n + 1]):
                    pull[columns[entry]] += values[entry] * weight


@compiled
def _curvature(terms: Floats, intensity: Floats, chosen: Ints, out: Floats) -> None:
    """Fill the lower triangle of `out` with `sum x x' / intensity ** 2` for the chosen terms.

    This is a symmetric rank-k update in 3 x 3 tiles, for which `out` has spare rows and columns.
    """
    size = len(chosen)
    block, weights = np.zeros((size + 3, _BLOCK)), np.empty(_BLOCK)
    for a in range(size + 3):
        for b in range(size + 3):
            out[a, b] = 0.0
    for first in range(0, len(intensity), _BLOCK):
        total = intensity[first : first + _BLOCK]
        for n in range(len(total)):
            weights[n] = 1 / total[n]
        for a in range(size):
            x, row = terms[chosen[a], first:], block[a]
            for n in range(len(total)):
                row[n] = x[n] * weights[n]
        for a in range(0, size, 3):
            a0, a1, a2 = block[a], block[a + 1], block[a + 2]
            for b in range(0, a + 1, 3):
                b0, b1, b2 = block[b], block[b + 1], block[b + 2]
                s00 = s01 = s02 = s10 = s11 = s12 = s20 = s21 = s22 = 0.0
                for n in range(len(total)):
                    s00, s01, s02 = s00 + a0[n] * b0[n], s01 + a0[n] * b1[n], s02 + a0[n] * b2[n]
                    s10, s11, s12 = s10 + a1[n] * b0[n], s11 + a1[n] * b1[n], s12 + a1[n] * b2[n]
                    s20, s21, s22 = s20 + a2[n] * b0[n], s21 + a2[n] * b1[n], s22 + a2[n] * b2[n]
                tile = (s00, s01, s02, s10, s11, s12, s20, s21, s22)
                for k in range(9):
                    out[a + k // 3, b + k % 3] += tile[k]


@compiled
def _sparse_curvature(
    rows: SparseRows, intensity: Floats, place: Ints, pull: Floats, out: Floats
) -> None:
    """As `_curvature`, without the faint entries. That slows convergence a little, and no more."""
    size = 0
    for j in range(len(place)):
        size += place[j] >= 0
    products = np.zeros((size, size))
    chosen, scores = np.empty(len(rows.values) + 1, np.uint16), np.empty(len(rows.values) + 1)
    for n in range(len(intensity)):
        count, weight = 0, 1 / intensity[n]
        for entry in range(rows.first[n], rows.first[n + 1]):
            chosen[count], scores[count] = place[rows.columns[entry]], rows.values[entry] * weight
            count += place[rows.columns[entry]] >= 0
        for a in range(np.uint64(count)):
            products[chosen[a], chosen[a]] += scores[a] * scores[a] / 2
            for b in range(a):
                products[chosen[a], chosen[b]] += scores[a] * scores[b]
    for a in range(size):
        for b in range(a + 1):
            out[a, b] = products[a, b] + products[b, a]
    for j in range(len(place)):  # by Cauchy-Schwarz, even a term that is always faint has this much
        if place[j] >= 0:
            out[place[j], place[j]] = max(out[place[j], place[j]], pull[j] ** 2 / len(intensity))


@compiled
def _independent_curvature(
    rows: SparseRows, intensity: Floats, chosen: Ints, pull: Floats, out: Floats
) -> None:
    """As if the terms were independent, which is near enough for a start."""
    squares = np.zeros(len(pull))
    for n in range(len(intensity)):
        weight = 1 / intensity[n] ** 2
        for entry in range(rows.first[n], rows.first[n + 1]):
            squares[rows.columns[entry]] += rows.values[entry] ** 2 * weight
    for a, j in enumerate(chosen):
        for b in range(a + 1):
            out[a, b] = pull[j] * pull[chosen[b]] / len(intensity)
        out[a, a] = max(squares[j], 1.001 * out[a, a])
