"""Plan one target's bets for the next block, from earlier blocks alone.

Any plan keeps the guarantee, so everything here is heuristic and affects only the width. Each
contrast `c` gets two bets, and each bet aims for a constraint whose normal is `c` or `-c`. The
formulas are in docs/contributing.md.
"""

from typing import Any, NamedTuple

import numpy as np

from .._features.design import Design, Row
from .._support.typing import Floats
from .calendar import Calendar, Date, Period
from .guess import PRIOR_EVENTS, Guesser, Past
from .settle import Ledger, Plan

_FIRST_BET = 3  # events of the target to wait for
_CORRECTION_CAP = 0.5  # relative to the bet that it corrects


class _Information(NamedTuple):
    """The other features are `means.T @ b` for baseline features `b`, plus noise."""

    weights: Floats  # of each pair of baseline features, against their plain integral
    means: Floats
    precision: Floats  # of the noise, per unit of time


class Strategy:
    """`sums` are the contrasts beyond the free parameters themselves, which come first."""

    def __init__(
        self,
        design: Design,
        target: int,
        row: Row,
        calendar: Calendar,
        guesser: Guesser,
        sums: Floats,
        thresholds: Floats,
    ) -> None:
        self._calendar, self._guesser, self._sums = calendar, guesser, sums
        self._n_columns, self._n_bins = design.n_columns, design.n_baseline
        self._masked = len(row.columns) < design.n_columns
        self._columns = row.columns if self._masked else slice(None)
        self._sizes = np.sqrt(2 * thresholds)
        energy = np.zeros(design.n_columns)
        for term in design.terms(target):
            energy[term.columns] = term.profile.energy
        self._energy = energy[row.columns[self._n_bins :]]
        self._waited: Period | None = None  # the time before the first bet, which `gram` lacks

    def plan(
        self,
        date: Date,
        n_events: int,
        integrals: Floats,
        sizes: tuple[float, float],
        ledger: Ledger,
    ) -> Plan | None:
        """All describe the time before this block; `sizes` are two moments of events' weights."""
        if n_events < _FIRST_BET or not date.elapsed.time or not len(self._sizes):
            return None
        self._waited = self._waited or date.elapsed
        columns = self._columns
        past = Past(date, n_events, integrals[columns], self._energy * sizes[1], sizes[0])
        theta, offset, gate, gate_offset = self._guesser.guess(past)
        information = self._information(ledger.gram[columns][:, columns], theta, past, self._waited)
        directions = self._directions(information, ledger.normals[columns], date)
        return Plan(
            self._unmask(directions), self._unmask(theta), offset, self._unmask(gate), gate_offset
        )

    def _unmask(self, values: Floats) -> Floats:
        if not self._masked:
            return values
        full = np.zeros((self._n_columns, *values.shape[1:]))
        full[self._columns] = values
        return full

    def _information(self, gram: Floats, guess: Floats, past: Past, waited: Period) -> _Information:
        """The past's information per unit of time. Independent Poisson sources fill its gaps."""
        n_bins, calendar, elapsed, rate = self._n_bins, self._calendar, past.date.elapsed, past.rate
        levels = past.integrals[n_bins:] / elapsed.time
        own, cross, one, pause = (
            gram[:n_bins, :n_bins],
            gram[:n_bins, n_bins:],
            calendar.one,
            1 / rate,
        )
        # Each bin is shrunk toward all bins by the time of one event.
        total = one @ own @ one + pause / rate
        common_weight = total / (elapsed.time - waited.time + pause)
        common_mean = (one @ cross + levels * (pause / rate)) / total
        prior = common_weight * pause * calendar.peaks**2
        pulled = cross + (prior * one)[:, None] * common_mean
        means: Any
        fitted: Any
        if calendar.disjoint:
            seen = own.diagonal()
            means, fitted = pulled / (seen + prior)[:, None], cross / (seen + 1e-9 * prior)[:, None]
            roots = np.sqrt((seen + prior) / ((elapsed.gram - waited.gram).diagonal() + pause))
            weights = roots * roots[:, None]
        else:
            means = np.linalg.solve(own + np.diag(prior), pulled)
            fitted = np.linalg.solve(own + np.diag(1e-6 * prior), cross)
            weights = np.full((n_bins, n_bins), common_weight)

        if n_bins:
            spread = gram[n_bins:, n_bins:] - cross.T @ fitted
        else:
            spread = gram + np.outer(levels * (waited.time / rate), levels)
        per_event = past.energy / (rate + np.maximum(guess[n_bins:], 0) * past.energy / past.size)
        variances = np.maximum(spread.diagonal(), 0.0)
        variances += per_event * (PRIOR_EVENTS + levels / past.size * waited.time)
        scale = variances**-0.5
        scale = scale * scale[:, None]
        spread *= scale
        np.fill_diagonal(spread, 1 + 1e-10)
        scale *= elapsed.time
        scale *= np.linalg.inv(spread)
        return _Information(weights, means, scale)

    def _directions(self, information: _Information, normals: Floats, date: Date) -> Floats:
        """The stakes of Proposition 1, corrected for the drift of each normal off its aim."""
        (weights, means, precision), n_bins, sums = information, self._n_bins, self._sums
        whole, soon, size = self._calendar.whole, date.soon, len(normals)
        toward = np.empty((size, size + len(sums)))
        np.divide(precision, whole.time, out=toward[n_bins:, n_bins:size])
        toward[:n_bins, n_bins:size] = mixed = -means @ toward[n_bins:, n_bins:size]
        toward[n_bins:, :n_bins] = mixed.T
        toward[:n_bins, :n_bins] = whole.inverse / weights - mixed @ means.T
        variance = toward.diagonal()
        if len(sums):
            toward[:, size:] = toward[:, :size] @ sums.T
            variance = np.r_[variance, np.einsum("qp,pq->q", sums, toward[:, size:])]
        variance = np.where(variance > 0, variance, np.inf)
        planned = toward * (self._sizes / np.sqrt(variance))

        # Axes are (parameter, lower or upper bet, contrast).
        drift: Floats = normals.reshape(size, 2, -1).copy()
        if n_bins > 1:  # the time left does not hold the bins in their overall proportions
            skew = date.elapsed.time / whole.time * whole.gram - date.elapsed.gram
            to_come = (weights * skew) @ (planned[:n_bins] + means @ planned[n_bins:])
            drift += np.vstack([to_come, means.T @ to_come])[:, None] * [[1], [-1]]
        along = np.einsum("psq,pq->sq", drift, toward) / variance
        drift[np.arange(size), :, np.arange(size)] -= along[:, :size].T
        if len(sums):
            drift[:, :, size:] -= sums.T[:, None] * along[:, size:]
        drift = drift.reshape(size, -1)
        in_bins, centred = drift[:n_bins], drift[n_bins:]
        in_bins[soon.inverse.diagonal() == 0] = 0.0  # out of reach
        centred -= means.T @ in_bins

        correction = np.empty_like(drift)
        np.matmul(precision, centred, out=correction[n_bins:])
        level = (soon.time * soon.inverse / weights) @ in_bins
        correction[:n_bins] = level - means @ correction[n_bins:]
        squared = whole.time * np.einsum("pk,pk->k", correction[n_bins:], centred)
        squared += np.einsum("pk,pk->k", level, (weights * whole.gram) @ level)
        allowed = _CORRECTION_CAP * self._sizes
        shrink = allowed / np.sqrt(np.maximum(squared.reshape(2, -1), (allowed * soon.time) ** 2))
        directions = correction.reshape(size, 2, -1)
        directions *= -shrink
        directions[:, 0] += planned
        directions[:, 1] -= planned
        return correction
