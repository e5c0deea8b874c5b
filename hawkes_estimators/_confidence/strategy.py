"""Plan one target's bets for the next block, from earlier blocks alone.

Any plan keeps the guarantee, so everything here is heuristic and affects only the width. Each
contrast `c` gets two bets, and each bet aims for a constraint whose normal is `c` or `-c`. The
formulas are in docs/contributing.md.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._features.design import Design, Row
from .._support.typing import Floats
from .calendar import Calendar, Date, Period
from .guess import PRIOR_EVENTS, Guess, Guesser, Past
from .runs import is_crowded
from .settle import Ledger, Plan

_SMALL = 128  # parameters
_TOGETHER = 50_000  # entries of the small information matrices that are planned at once
FIRST_BET = 3  # events of the target to wait for
_CORRECTION_CAP = 0.5  # relative to the bet that it corrects
_CROWDED_CAP = 0.3  # where each source is seen too seldom for a correction to be foreseeable
_AIMED_CAP = 0.1  # at chosen lags, where most drift is along kernels that hardly count


class History(NamedTuple):
    """Of the time before a block."""

    n_events: int  # of the target
    integrals: Floats
    moments: tuple[float, float]  # of events' weights


class Player:
    """One target's ledger, and what it knows of the past."""

    def __init__(
        self, design: Design, target: int, row: Row, guesser: Guesser, n_bets: int
    ) -> None:
        self.guesser, self.ledger = guesser, Ledger.empty(design.n_columns, n_bets)
        self.n_baseline = design.n_baseline
        self.masked = len(row.columns) < design.n_columns
        self.columns = row.columns if self.masked else slice(None)
        self.waited: Period | None = None  # the time before the first bet, which `gram` lacks
        self.units = np.ones(len(row.columns))  # a usual size of each parameter, at the first bet
        self.last: tuple[Past, Guess] | None = None
        energy = np.zeros(design.n_columns)
        for term in design.terms(target):
            energy[term.columns] = term.profile.energy
        self._energy = energy[row.columns[design.n_baseline :]]
        self._first_rate = 0.0

    def look_back(self, calendar: Calendar, date: Date, history: History) -> tuple[Past, Guess]:
        count, integrals, (mean, square) = history
        past = Past(date, count, integrals[self.columns], self._energy * square, mean)
        if self.waited is None:
            self.waited, self._first_rate = date.elapsed, past.rate
            self.units = np.r_[past.rate / calendar.peaks, np.full(len(self._energy), 1 / mean)]
        self.last = past, self.guesser.guess(past)
        return self.last

    def information(self) -> Floats:
        """The integral of `x x' / guess` so far, with a few events assumed of every source."""
        gram = self.ledger.gram[self.columns][:, self.columns].copy()
        if self.last is not None and self.waited is not None:
            (past, guess), n_bins = self.last, self.n_baseline
            effects = np.maximum(guess.theta[n_bins:], 0) * past.energy / past.size
            gram[:n_bins, :n_bins] += self.waited.gram / self._first_rate
            np.einsum("pp->p", gram)[n_bins:] += PRIOR_EVENTS * past.energy / (past.rate + effects)
        return gram

    def to_plan(self, directions: Floats, guess: Guess) -> Plan:
        theta, offset, gate, room = guess
        # In one layout, since Numba 0.60 can run the code that it compiled for another.
        directions = np.ascontiguousarray(directions)
        return Plan(self._unmask(directions), self._unmask(theta), offset, self._unmask(gate), room)

    def _unmask(self, values: Floats) -> Floats:
        if not self.masked:
            return values
        full = np.zeros((len(self.ledger.gram), *values.shape[1:]))
        full[self.columns] = values
        return full


class Strategy(Player):
    """`sums` are the target's contrasts beyond its free parameters."""

    def __init__(
        self,
        design: Design,
        target: int,
        row: Row,
        guesser: Guesser,
        sums: Floats,
        thresholds: Floats,
        aimed: bool,
    ) -> None:
        super().__init__(design, target, row, guesser, 2 * len(thresholds))
        self.sums, self.sizes = sums, np.sqrt(2 * thresholds)
        self.cap = _CROWDED_CAP if is_crowded(design, target) else _CORRECTION_CAP
        self.cap = _AIMED_CAP if aimed else self.cap


def make_plans(
    strategies: list[Strategy], calendar: Calendar, date: Date, histories: list[History]
) -> list[Plan | None]:
    """Small problems of one shape are planned together, along a first axis, to spare the
    interpreter.
    """
    plans: list[Plan | None] = [None] * len(strategies)
    ready = [
        k
        for k, each in enumerate(strategies)
        if histories[k].n_events >= FIRST_BET and len(each.sizes)
    ]
    n_columns = len(histories[0].integrals)
    alone = n_columns > _SMALL or any(each.masked for each in strategies)
    size = 1 if alone else 1 + _TOGETHER // (n_columns**2 + 1)
    for first in range(0, len(ready) if date.elapsed.time else 0, size):
        chosen = ready[first : first + size]
        group = [strategies[k] for k in chosen]
        pasts, guesses = zip(
            *(strategies[k].look_back(calendar, date, histories[k]) for k in chosen), strict=True
        )
        gram = np.array([each.ledger.gram[each.columns][:, each.columns] for each in group])
        waits = [each.waited or date.elapsed for each in group]
        information = _information(
            calendar, gram, np.array([g.theta for g in guesses]), list(pasts), waits
        )
        directions = _directions(calendar, date, information, group)
        for k, own, guess in zip(chosen, directions, guesses, strict=True):
            plans[k] = strategies[k].to_plan(own, guess)
    return plans


class _Information(NamedTuple):
    """The other features are `means.T @ b` for baseline features `b`, plus noise."""

    weights: Floats  # of each pair of baseline features, against their plain integral
    means: Floats
    precision: Floats  # of the noise, per unit of time


def _information(
    calendar: Calendar, gram: Floats, guess: Floats, pasts: list[Past], waits: list[Period]
) -> _Information:
    """The past's information per unit of time. Independent Poisson sources fill its gaps."""
    past, one, n_bins = pasts[0], calendar.one, len(calendar.one)
    elapsed, energy = past.date.elapsed, np.array([each.energy for each in pasts])
    rate, waited = (
        np.array([[each.rate] for each in pasts]),
        np.array([[each.time] for each in waits]),
    )
    levels, pause = np.array([p.integrals[n_bins:] for p in pasts]) / elapsed.time, 1 / rate
    own, cross = gram[:, :n_bins, :n_bins], gram[:, :n_bins, n_bins:]
    # Each bin is shrunk toward all bins by the time of one event.
    total = (own * one * one[:, None]).sum(axis=2).sum(axis=1, keepdims=True) + pause / rate
    common_weight = total / (elapsed.time - waited + pause)
    common_mean = ((one[:, None] * cross).sum(axis=1) + levels * (pause / rate)) / total
    prior = (common_weight * pause * calendar.peaks**2)[..., None]
    pulled = cross + prior * one[:, None] * common_mean[:, None]
    means: Any
    fitted: Any
    if calendar.disjoint:
        seen = _diagonal(own)[..., None]
        means, fitted = pulled / (seen + prior), cross / (seen + 1e-9 * prior)
        times = elapsed.gram.diagonal() - np.array([each.gram.diagonal() for each in waits])
        roots = np.sqrt((seen + prior) / (times + pause)[..., None])
        weights = roots * roots.mT
    else:
        means = np.linalg.solve(own + prior * np.eye(n_bins), pulled)
        fitted = np.linalg.solve(own + 1e-6 * prior * np.eye(n_bins), cross)
        weights = common_weight[..., None]

    if n_bins:
        spread = gram[:, n_bins:, n_bins:] - _thin_product(cross.mT, fitted)
    else:
        spread = gram + levels[:, :, None] * levels[:, None] * (waited / rate)[..., None]
    per_event = energy / (rate + np.maximum(guess[:, n_bins:], 0) * energy / past.size)
    variances = np.maximum(_diagonal(spread), 0.0) + per_event * (
        PRIOR_EVENTS + levels / past.size * waited
    )
    roots = variances[..., None] ** -0.5
    scale = roots * roots.mT
    spread *= scale
    _diagonal(spread)[:] = 1 + 1e-10
    scale *= elapsed.time
    scale *= _invert(spread)
    return _Information(weights, means, scale)


def _directions(
    calendar: Calendar, date: Date, information: _Information, group: list[Strategy]
) -> Floats:
    """The stakes of Proposition 1, corrected for the drift of each normal off its aim."""
    (weights, means, precision), whole, soon = information, calendar.whole, date.soon
    sums, sizes = np.array([each.sums for each in group]), np.array([each.sizes for each in group])
    (count, n_sums, size), n_bins = sums.shape, len(calendar.one)
    toward = np.empty((count, size, size + n_sums))
    np.divide(precision, whole.time, out=toward[:, n_bins:, n_bins:size])
    toward[:, :n_bins, n_bins:size] = mixed = -means @ toward[:, n_bins:, n_bins:size]
    toward[:, n_bins:, :n_bins] = mixed.mT
    toward[:, :n_bins, :n_bins] = whole.inverse / weights - mixed @ means.mT
    variance = _diagonal(toward[..., :size])
    if n_sums:
        toward[..., size:] = toward[..., :size] @ sums.mT
        variance = np.hstack([variance, (sums * toward[..., size:].mT).sum(axis=2)])
    variance = np.where(variance > 0, variance, np.inf)
    planned = toward * (sizes / np.sqrt(variance))[:, None]

    # Axes are (target, parameter, lower or upper bet, contrast).
    drift: Floats = np.array([each.ledger.normals[each.columns] for each in group]).reshape(
        count, size, 2, -1
    )
    if n_bins > 1:  # the time left does not hold the bins in their overall proportions
        skew = date.elapsed.time / whole.time * whole.gram - date.elapsed.gram
        to_come = (weights * skew) @ (planned[:, :n_bins] + means @ planned[:, n_bins:])
        drift += np.hstack([to_come, means.mT @ to_come])[:, :, None] * [[1], [-1]]
    along = np.einsum("tpsq,tpq->tsq", drift, toward) / variance[:, None]
    np.einsum("tpsp->tsp", drift[..., :size])[:] -= along[..., :size]
    drift[..., size:] -= sums.mT[:, :, None] * along[:, None, :, size:]
    drift = drift.reshape(count, size, -1)
    in_bins, centred = drift[:, :n_bins], drift[:, n_bins:]
    in_bins[:, soon.inverse.diagonal() == 0] = 0.0  # out of reach
    centred -= _thin_product(means.mT, in_bins)

    correction = np.empty_like(drift)
    np.matmul(precision, centred, out=correction[:, n_bins:])
    level = (soon.time * soon.inverse / weights) @ in_bins
    correction[:, :n_bins] = level - means @ correction[:, n_bins:]
    squared = whole.time * np.einsum("tpk,tpk->tk", correction[:, n_bins:], centred)
    squared += (level * ((weights * whole.gram) @ level)).sum(axis=1)
    allowed = group[0].cap * sizes[:, None]
    shrink = allowed / np.sqrt(
        np.maximum(squared.reshape(count, 2, -1), (allowed * soon.time) ** 2)
    )
    directions = correction.reshape(count, size, 2, -1)
    directions *= -shrink[:, None]
    directions[:, :, 0] += planned
    directions[:, :, 1] -= planned
    return correction


def _diagonal(matrices: Floats) -> Floats:
    """A view that can be written to."""
    return np.einsum("tpp->tp", matrices)


def _thin_product(left: Floats, right: Floats) -> Floats:
    """NumPy's matrix product is slow where it is an outer one."""
    return left * right if left.shape[-1] == 1 else left @ right


def _invert(matrices: Floats) -> Floats:
    """Large ones by Cholesky factors, in a third of the time, unless rounding spoils them."""
    if matrices.shape[1] > _SMALL:
        factor, failed = lapack.dpotrf(matrices[0].T)
        if not failed:
            upper = lapack.dpotri(factor, overwrite_c=True)[0]
            inverse = upper + upper.T
            np.fill_diagonal(inverse, upper.diagonal())
            return inverse[None]
    return np.asarray(np.linalg.inv(matrices), dtype=float)
