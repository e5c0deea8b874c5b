"""Plan one target's bets for the next block, from earlier blocks alone.

Any plan keeps the guarantee, so everything here is heuristic and affects only the width. Each
contrast `c` gets two bets, and each bet aims for a constraint whose normal is `c` or `-c`.
"""

from typing import NamedTuple

import numpy as np

from .._events.recording import Spans
from .._features.design import Design, Row
from .._optimize.newton import maximise
from .._support.typing import Floats
from .settle import Ledger, Plan

_FIRST_BET = 3  # events of the target to wait for
_REFIT_GROWTH = 1.3
_PRIOR_EVENTS = 3.0  # the weight of what is assumed of a source or a bin before it is seen
_DOUBT_PER_PARAMETER = 2.0  # in events, against the fit so far
_DOUBT_EXCITED = 0.8  # doubt assumes this share of events is triggered, which damps early stakes
_CORRECTION_HORIZON = 0.3  # the share of the window within which drift is to be undone
_CORRECTION_CAP = 0.5  # relative to the bet that it corrects


class Calendar(NamedTuple):
    """Observed time in each baseline bin, as seen from the start of a block."""

    elapsed: Floats
    soon: Floats
    whole: Floats

    @classmethod
    def at(cls, spans: Spans, n_bins: int, elapsed: Floats) -> "Calendar":
        lengths = spans.end - spans.start
        horizon = elapsed.sum() + _CORRECTION_HORIZON * lengths.sum()
        by_horizon = np.clip(horizon - (np.cumsum(lengths) - lengths), 0.0, lengths)
        whole = np.maximum(np.bincount(spans.bin, lengths, n_bins), 1e-9 * lengths.sum())
        soon = np.bincount(spans.bin, by_horizon, n_bins) - elapsed
        return cls(elapsed, np.maximum(soon, 1e-9 * whole), whole)


class _Information:
    """The information that a stretch of time is expected to bring, given its time in each bin.

    A bin has its own weight and its own mean of the other features, whose spread is common.
    """

    def __init__(self, weights: Floats, means: Floats, spread: Floats) -> None:
        self._weights, self._spread = weights, spread
        self._in_bin = np.vstack([np.eye(len(weights)), means.T])
        centred = np.vstack([-means, np.eye(len(spread))])
        scale = 1 / np.sqrt(spread.diagonal())
        correlation = spread * scale * scale[:, None] + 1e-10 * np.eye(len(spread))
        self._precision = (centred * scale) @ np.linalg.inv(correlation) @ (centred * scale).T

    def over(self, times: Floats) -> Floats:
        n_bins = len(self._weights)
        matrix = (self._in_bin * (self._weights * times[:n_bins])) @ self._in_bin.T
        matrix[n_bins:, n_bins:] += self._spread * times.sum()
        return matrix

    def inverse_over(self, times: Floats) -> Floats:
        bins = np.arange(len(self._weights))
        matrix = self._precision / times.sum()
        matrix[bins, bins] += 1 / (self._weights * times[bins])
        return matrix


class Strategy:
    def __init__(
        self, design: Design, target: int, row: Row, contrasts: Floats, thresholds: Floats
    ) -> None:
        self._row = row
        self._n_columns = design.n_columns
        self._n_bins = design.n_baseline
        self._aims = np.hstack([contrasts.T, -contrasts.T])
        self._sizes = np.sqrt(2 * thresholds)
        energy = np.zeros(design.n_columns)
        for term in design.terms(target):
            energy[term.columns] = term.profile.energy
        self._energy = energy[row.columns[self._n_bins :]]
        self._theta: Floats | None = None
        self._fitted_on = 0
        self._waited = np.zeros(len(design.bins))  # time before the first bet, which `gram` lacks

    def plan(
        self, n_events: int, integrals: Floats, calendar: Calendar, ledger: Ledger
    ) -> Plan | None:
        """`n_events` and `integrals` describe the time before this block."""
        columns, elapsed = self._row.columns, calendar.elapsed
        if n_events < _FIRST_BET or not elapsed.any() or not len(columns):
            return None
        if self._theta is None:
            self._waited = elapsed
        integrals = integrals[columns]
        directions, guess = np.zeros_like(ledger.normals), np.zeros(self._n_columns)
        guess[columns], offset = self._guess(n_events, integrals, elapsed)
        information = self._information(
            ledger.gram[columns][:, columns], guess[columns], n_events, integrals, elapsed
        )
        directions[columns] = self._directions(information, ledger.normals[columns], calendar)
        return Plan(directions, guess, offset)

    def _guess(self, n_events: int, integrals: Floats, elapsed: Floats) -> tuple[Floats, float]:
        """A rough fit to the past, mixed with an even spread of effects while events are few."""
        row, n_bins, rate = self._row, self._n_bins, n_events / elapsed.sum()
        if self._theta is None or n_events > _REFIT_GROWTH * self._fitted_on:
            self._theta = maximise(
                row.features[:n_events],
                integrals,
                row.offset or (0.0 if n_bins else 1e-6 * rate),
                tol=1.0,
                max_iter=1,
                start=self._theta,
            ).theta
            self._fitted_on = n_events
        theta = self._theta.copy()
        if n_bins > 1:
            usual, prior_time = theta[:n_bins] @ elapsed / elapsed.sum(), _PRIOR_EVENTS / rate
            theta[:n_bins] = (theta[:n_bins] * elapsed + usual * prior_time) / (
                elapsed + prior_time
            )
        doubt = 1 / (1 + n_events / (_DOUBT_PER_PARAMETER * len(theta)))
        theta *= 1 - doubt
        theta[n_bins:] += doubt * _DOUBT_EXCITED * n_events / (integrals[n_bins:].sum() + 1)
        return theta, (1 - doubt) * row.offset + doubt * (1 - _DOUBT_EXCITED) * rate

    def _information(
        self, gram: Floats, guess: Floats, n_events: int, integrals: Floats, elapsed: Floats
    ) -> _Information:
        """The past's information per unit of time. Independent Poisson sources fill its gaps."""
        n_bins, time = self._n_bins, elapsed.sum()
        rate, source_rates = n_events / time, integrals[n_bins:] / time
        spread = gram[n_bins:, n_bins:].copy()
        own, cross = gram.diagonal()[:n_bins], gram[:n_bins, n_bins:]
        if n_bins:
            spread -= cross.T @ (cross / np.where(own > 0, own, 1.0)[:, None])
        else:
            spread += np.outer(source_rates, source_rates) * self._waited.sum() / rate
        per_event = self._energy / (rate + guess[n_bins:] * self._energy)
        prior = per_event * (_PRIOR_EVENTS + source_rates * self._waited.sum())
        np.fill_diagonal(spread, np.maximum(spread.diagonal(), 0.0) + prior)

        # Each bin is shrunk toward all bins by the time of one event.
        seen, pause = (elapsed - self._waited)[:n_bins], 1 / rate
        common_weight = (own.sum() + pause / rate) / (seen.sum() + pause)
        common_mean = (cross.sum(axis=0) + source_rates * pause / rate) / (own.sum() + pause / rate)
        shrunk = own + common_weight * pause
        means = (cross + common_weight * pause * common_mean) / shrunk[:, None]
        return _Information(shrunk / (seen + pause), means, spread / time)

    def _directions(self, information: _Information, normals: Floats, calendar: Calendar) -> Floats:
        """The stakes of Proposition 1, corrected for the drift of each normal off its aim."""
        aims, (elapsed, soon, window) = self._aims, calendar
        left = np.maximum(window - elapsed, 1e-9 * window)
        toward = information.inverse_over(window) @ aims
        variance = (toward * aims).sum(axis=0)
        directions = toward * (self._sizes / np.sqrt(variance))

        drift = normals + information.over(left) @ directions
        drift -= aims * ((toward * drift).sum(axis=0) / variance)
        drift[: self._n_bins][(soon <= 1e-6 * window)[: self._n_bins]] = 0.0  # out of reach
        correction = -information.inverse_over(soon) @ drift
        squared = (correction * (information.over(window) @ correction)).sum(axis=0)
        allowed = _CORRECTION_CAP * self._sizes
        return directions + correction * (allowed / np.sqrt(np.maximum(squared, allowed**2)))
