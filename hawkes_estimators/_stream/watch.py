"""Bet that one of a target's parameters has changed, by any amount and in any round.

Each bet is `h = change @ x / pilot @ x`, from some round on. No change takes a parameter of the
pilot below 0, so `h` stays above -1. The mean of their wealths, with weights that sum to 1 over all
rounds to come, is a wealth too (Shiryaev's statistic).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._confidence.constraints import errors_of
from .._confidence.pilot import PRIOR_EVENTS
from .._confidence.wealth import add_fractions
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .excitations import unit_normals
from .layout import BASELINE, Layout
from .regime import Regime
from .rounds import Round

_N_SIZES = 9  # of a change, in a geometric series
_LEAST_SIZE = 3.0  # standard errors; a smaller change is lost in the error of the past
_LEAST_RANGE = 4.0  # from the smallest size to the largest
# The largest rises, in multiples of the target's rate, and the largest fall, of a value.
_MOST_BASELINE_RISE, _MOST_EDGE_RISE, _MOST_FALL = 30.0, 2.0, 0.97
_EARLY_ROUNDS = 50  # are short, and so get little more weight than later ones
_NEGLIGIBLE_NATS = 12.0  # a wealth this far below another is left out of their sum


class Suspicion(NamedTuple):
    """The log-wealth at `theta` is at least `A @ theta + log_wealth`."""

    A: Floats
    log_wealth: float
    source: int  # of the likeliest change
    rises: bool
    odds: float  # its share of the wealth
    since: float  # about when it began


@dataclass
class Watch:
    """For R sizes and K = 2 W changes: the rises, then the falls."""

    A: Floats  # (R, K, P), as in `Suspicion`
    log_wealth: Floats  # (R, K)
    since: Floats  # (R, K)
    estimate: Floats  # (P,), at the last plan
    pilot: Floats  # over all the design's columns
    changes: Floats  # (K, those columns): the largest of each...
    fractions: Floats  # (R, K): ...and the sizes

    @classmethod
    def empty(cls, layout: Layout) -> "Watch":
        shape, size = (_N_SIZES, 2 * len(layout.watched)), len(layout.columns)
        return cls(
            np.zeros((*shape, size)),
            np.full(shape, -np.inf),
            np.zeros(shape),
            np.zeros(size),
            np.zeros(layout.n_columns),
            np.zeros((shape[1], layout.n_columns)),
            np.zeros(shape),
        )

    def replan(self, layout: Layout, regime: Regime, covariance: Floats) -> None:
        assert regime.ladder.plan is not None
        fit, pilot = regime.fit, regime.ladder.plan.pilot
        watched, rate = layout.watched, fit.rate(layout.n_bins)
        n_members = watched.sum(axis=1)
        least = _LEAST_SIZE * errors_of(watched, covariance)
        counts = watched @ fit.integrals / n_members + PRIOR_EVENTS  # of an edge's source
        usual = np.where(
            layout.watched_sources == BASELINE,
            _MOST_BASELINE_RISE * rate * n_members,
            _MOST_EDGE_RISE * np.maximum(fit.n_events / counts, 1.0),
        )
        rises, free = np.maximum(usual, _LEAST_RANGE * least), pilot[layout.columns]
        self.estimate = fit.theta
        changes = np.vstack([watched * (rises / n_members)[:, None], -_MOST_FALL * watched * free])
        self.pilot, self.changes, values = pilot, layout.spread(changes.T).T.copy(), watched @ free
        smallest = np.minimum(np.r_[least / rises, least / values], 1 / _LEAST_RANGE)
        self.fractions = smallest ** np.linspace(0, 1, _N_SIZES)[:, None]

    def play(self, played: Round, target: int, layout: Layout, start: float) -> float:
        """Add a round that began at `start`. Return the log-wealth at the estimate."""
        units = unit_normals(played.run.stretches, played.excitations, self.pilot)
        bets = (
            played.averages[played.rows_of(target)],
            units,
            self.pilot,
            self.changes,
            layout.columns,
        )
        normals, log_payoffs = _settle(*bets, self.fractions)
        log_weight = math.log(round_share(played.number) / log_payoffs.size)
        state = self.A, self.log_wealth, self.since, self.fractions
        return _add_round(*state, normals, log_payoffs, self.estimate, log_weight, start)

    def suspicion(self, layout: Layout, theta: Floats) -> Suspicion:
        """All bets as one, joined as the rungs of a ladder are, about `theta`."""
        at_estimate = self.log_wealth + self.A @ theta
        log_weights = at_estimate - logsumexp(at_estimate)
        weights, sources = np.exp(log_weights), layout.watched_sources
        by_change = weights.sum(axis=0).reshape(2, -1) @ (sources[:, None] == sources)
        side, best = np.unravel_index(by_change.argmax(), by_change.shape)
        return Suspicion(
            np.einsum("rk,rkp->p", weights, self.A),
            float(np.sum(weights * (self.log_wealth - log_weights))),
            int(sources[best]),
            bool(side == 0),
            float(by_change[side, best]),
            float(np.sum(weights * self.since)),
        )


def round_share(number: int) -> float:
    """They sum to 1, and fall little faster than `1 / number`."""
    place = number + _EARLY_ROUNDS
    return math.log(_EARLY_ROUNDS) * math.log1p(1 / place) / math.log(place) / math.log(place + 1)


@compiled
def _settle(
    averages: Floats,
    units: Floats,
    pilot: Floats,
    changes: Floats,
    columns: Ints,
    fractions: Floats,
) -> tuple[Floats, Floats]:
    """The normals of the largest changes, (K, P), and the log-payoffs of all, (R, K)."""
    normals, bets = np.zeros((len(changes), len(columns))), np.zeros((len(averages), len(changes)))
    inverse = 1 / (averages * pilot).sum(axis=1)
    for change in range(len(changes)):
        for column in columns:
            amount = changes[change, column]
            if amount != 0:
                for place in range(len(columns)):
                    normals[change, place] += amount * units[column, columns[place]]
                for event in range(len(averages)):
                    bets[event, change] += amount * averages[event, column] * inverse[event]
    log_payoffs = np.zeros(fractions.shape)
    add_fractions(bets, fractions, log_payoffs)
    return normals, log_payoffs


@compiled
def _add_round(
    A: Floats,
    log_wealth: Floats,
    since: Floats,
    fractions: Floats,
    normals: Floats,
    log_payoffs: Floats,
    theta: Floats,
    log_weight: float,
    start: float,
) -> float:
    """Join each bet with its like that begins now, as rungs are joined, and add the round."""
    wealth = np.empty(log_wealth.shape)
    for size in range(A.shape[0]):
        for change in range(A.shape[1]):
            row, normal, fraction = A[size, change], normals[change], fractions[size, change]
            moved, cost = 0.0, 0.0
            for column in range(len(theta)):
                moved += row[column] * theta[column]
                cost += normal[column] * theta[column]
            old = log_wealth[size, change] + moved
            gap = abs(old - log_weight)
            lesser = math.exp(-gap) if gap < _NEGLIGIBLE_NATS else 0.0
            kept = (1.0 if old > log_weight else lesser) / (1 + lesser)
            joined = max(old, log_weight) + math.log1p(lesser)
            for column in range(len(theta)):
                row[column] = kept * row[column] - fraction * normal[column]
            joined += log_payoffs[size, change]
            log_wealth[size, change] = joined - kept * moved
            since[size, change] = start + kept * (since[size, change] - start)
            wealth[size, change] = joined - fraction * cost
    best = wealth.max()
    return best + math.log(np.exp(np.maximum(wealth - best, -2 * _NEGLIGIBLE_NATS)).sum())
