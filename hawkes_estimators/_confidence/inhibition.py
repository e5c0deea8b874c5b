"""Turn a signed model's bets into constraints that hold although its intensity is clipped.

The compensator is first computed from `u = offset + theta @ x`, but the intensity is `max(u, 0)`.
Where `u` may be negative, it is replaced by a line that can only understate the wealth:

    h < 0:   max(u, 0) >= s u                  for any slope `s` from 0 to 1
    h > 0:   max(u, 0) <= s (u - lowest)       with s = highest / (highest - lowest)

`lowest` and `highest` bound `u` over a region that holds the truth. The mixture bet gives a
first region, with no assumption. Each region's constraints give a smaller one.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._events.recording import Events
from .._features.design import Design, Row
from .._features.pieces import Pieces
from .._support.typing import Floats, Ints
from .bets import CONSTANT_BET
from .concentration import distances, ensure_slack, ranges
from .constraints import Constraints, Region
from .mixture import Ellipsoid, MixtureBet
from .wealth import Plan, place_bets

LEAST_EPS = 1e-20  # of the first region; no level that a float can hold needs less
_MAX_ROUNDS = 6  # the work limit; the constraints hold after any round
# The region holds down to `eps / (_EPS_MARGIN * nodes)`. That is low enough for a node's part of
# the network's error rate, and for the common bets of an entry that is bounded alone.
_EPS_MARGIN = 10
_LEAST_TANGENT_GAIN = 1.15  # the gain in width that repays their fits, which clipping makes slow
_CONVERGED = 0.05  # a round that narrows no parameter by this share is the last
# Shares of the model's range. An effect that alone brings a hundred times the events that there are
# is possible only where an inhibition as deep hides it, so such a bound follows the range's end.
_NEAR_LOWEST, _NEAR_HIGHEST = 0.5, 1e-4
_NEGLIGIBLE = 1e-7  # nats: a term that never exceeds this in the region is folded into the limit


class Played(NamedTuple):
    """A run of pieces, and the plan of the bets from `first_row` on."""

    sequence: Ints
    start: Floats
    length: Floats
    reach: Floats
    plan: Plan
    first_row: int

    @classmethod
    def of(cls, pieces: Pieces, plan: Plan, first_row: int) -> "Played":
        return cls(pieces.sequence, pieces.start, pieces.length, pieces.reach, plan, first_row)


class Clipping:
    """Keeps a box that holds the truth, and the pieces that may be clipped somewhere in it."""

    def __init__(
        self,
        design: Design,
        events: Events,
        target: int,
        row: Row,
        bet: MixtureBet,
        played: list[Played],
        check: Callable[[], None],
    ) -> None:
        self._design, self._events, self._target, self._row = design, events, target, row
        self._bet, self._maybe_clipped, self._check = bet, played, check
        self._low, self._high = bet.likelihood.lowest, bet.likelihood.highest

    def allow_for(self, linear: Constraints, eps: float, quickly: bool) -> Constraints:
        """`linear` was computed as if nothing were clipped. `eps` is the error rate of the fit."""
        bet, contrasts = self._bet, linear.contrasts
        linear = bet.cap_deep(self._with_true_constant_bet(linear), eps)
        fallback = self._shrink(linear, LEAST_EPS, 1)
        least_eps = eps / (_EPS_MARGIN * self._design.n_nodes)
        found = self._shrink(linear, least_eps, _MAX_ROUNDS) if self._maybe_clipped else fallback
        if not quickly:
            widths = distances(found, eps, contrasts) / _LEAST_TANGENT_GAIN
            if len(directions := bet.loose_directions(contrasts, widths, eps)):
                found = self._shrink(bet.tighten(linear, directions, eps), least_eps, _MAX_ROUNDS)
        return found if found is fallback else found._replace(fallback=fallback)

    def _with_true_constant_bet(self, linear: Constraints) -> Constraints:
        """It is negative, so it may count only the time that the estimate leaves unclipped."""
        best, row = self._bet.best, 2 * len(linear.contrasts)
        A, log_wealth = linear.A.copy(), linear.log_wealth.copy()
        known = self._bet.likelihood.compensator(best.theta) - best.costs @ best.theta
        A[row] = -CONSTANT_BET * best.costs
        log_wealth[row] = len(best.intensity) * np.log1p(CONSTANT_BET) - CONSTANT_BET * known
        return linear._replace(A=A, log_wealth=log_wealth)

    def _shrink(self, linear: Constraints, eps: float, n_rounds: int) -> Constraints:
        """In turn, correct the constraints over the box, and shrink the box to their ranges."""
        ellipsoid, theta = self._bet.ellipsoid(eps), self._bet.best.theta
        radii = np.linalg.norm(ellipsoid.axes, axis=1)
        self._low = np.maximum(self._low, theta - radii)
        self._high = np.minimum(self._high, theta + radii)
        found = linear
        for count in range(n_rounds):
            found = self._correct_compensator(linear, ellipsoid, eps)
            if count + 1 == n_rounds or not self._maybe_clipped:
                break
            before = self._high - self._low
            low, high = ranges(ensure_slack(found, eps), eps)
            self._low, self._high = np.fmax(self._low, low), np.fmin(self._high, high)
            if (self._high - self._low > (1 - _CONVERGED) * before).all():
                break
        return found

    def _region(self, eps: float) -> Region:
        """The box; and for each source, the event that best shows `u` to be positive after it."""
        best, features, size = self._bet.best, self._row.features, len(self._low)
        scores = features / best.intensity[:, None]
        events = np.unique(scores.argmax(axis=0)) if len(scores) else np.zeros(0, dtype=int)
        A, extra = self._pruned(-scores[events])
        likelihood = self._bet.likelihood
        ends = np.array([-likelihood.lowest * _NEAR_LOWEST, likelihood.highest * _NEAR_HIGHEST])
        return Region(
            np.vstack([A, np.eye(size), -np.eye(size)]),
            np.r_[self._row.offset / best.intensity[events] + extra, self._high, -self._low],
            eps,
            np.where((ends > 0) & (np.array([-self._low, self._high]) > ends), ends, np.inf),
        )

    def _pruned(self, A: Floats) -> tuple[Floats, Floats]:
        """`A` without faint entries, which upset the linear programs; and the most they add."""
        sizes = np.abs(A) * np.maximum(-self._low, self._high)
        faint = sizes < _NEGLIGIBLE
        return np.where(faint, 0.0, A), (sizes * faint).sum(axis=1)

    def _correct_compensator(
        self, linear: Constraints, ellipsoid: Ellipsoid, eps: float
    ) -> Constraints:
        """On pieces that may be clipped, swap the integral of `u` for a bound on the true one.

        With `U` that integral and the bound `s U + intercept`, a bet `h` gains `h ((1 - s) U -
        intercept)` in log-wealth. `bets` is (pieces, K), and `masses`, the features' integrals,
        (pieces, P). Regions only shrink, so a piece that cannot be clipped is dropped for good.
        """
        A, log_wealth, remaining = linear.A.copy(), linear.log_wealth.copy(), []
        (_, _, offset, columns, *_), theta, readers = self._row, self._bet.best.theta, {}
        upper_bets = len(linear.contrasts) + np.arange(len(theta))
        for played in self._maybe_clipped:
            self._check()
            pieces, plan, first_row = played[:4], played.plan, played.first_row
            if first_row not in readers:  # each pass starts again from the beginning
                readers[first_row] = self._design.reader(self._events, self._target)
            masses, averages, hull = readers[first_row].outline(*pieces)
            lowest, highest = self._limits(hull[..., columns], ellipsoid)
            bets = place_bets(averages[unsafe := np.flatnonzero(lowest < 0)], plan)[0]
            placed = bets.any(axis=1)
            if not len(unsafe := unsafe[placed]):
                continue
            remaining.append(Played._make([*(x[unsafe] for x in pieces), plan, first_row]))
            bets, masses, lengths = bets[placed], masses[unsafe][:, columns], played.length[unsafe]
            expected = masses @ theta + offset * lengths
            slopes, intercepts = self._majorant(lowest[unsafe], highest[unsafe], masses, lengths)

            # Any slope serves a negative bet; 1 is best where `u` is positive near its bound.
            unit_slope = np.repeat(expected[:, None] > 0, bets.shape[1], axis=1)
            if not first_row:
                lift = np.maximum(np.minimum(self._high, 0.0) - theta, 0.0)
                unit_slope[:, upper_bets] = expected[:, None] + masses * lift > 0
            adjustment = bets * (1 - np.where(bets > 0, slopes[:, None], unit_slope))
            rows = slice(first_row, first_row + bets.shape[1])
            A[rows] += adjustment.T @ masses
            log_wealth[rows] += offset * lengths @ adjustment - intercepts @ np.maximum(bets, 0.0)
        self._maybe_clipped = remaining
        A, extra = self._pruned(A)
        return linear._replace(A=A, log_wealth=log_wealth - extra, region=self._region(eps))

    def _limits(self, hull: Floats, ellipsoid: Ellipsoid) -> tuple[Floats, Floats]:
        """Of `u` on each piece, over both the box and the ellipsoid.

        `hull`, (3, pieces, P), holds the corners of a triangle around each piece's features.
        """
        lowest, highest = (hull @ self._low).min(axis=0), (hull @ self._high).max(axis=0)
        unsafe = lowest < -self._row.offset
        corners = hull[:, unsafe].reshape(-1, hull.shape[2])
        moves, centres = corners @ ellipsoid.axes, (corners @ ellipsoid.centre).reshape(3, -1)
        spreads = np.sqrt(np.einsum("np,np->n", moves, moves)).reshape(3, -1)
        lowest[unsafe] = np.maximum(lowest[unsafe], (centres - spreads).min(axis=0))
        highest[unsafe] = np.minimum(highest[unsafe], (centres + spreads).max(axis=0))
        return lowest + self._row.offset, highest + self._row.offset

    def _majorant(
        self, lowest: Floats, highest: Floats, masses: Floats, lengths: Floats
    ) -> tuple[Floats, Floats]:
        """Each piece's expected count is at most `slope * integral of u + intercept`.

        Beside the chord, two lines need only integrals, and so serve a kernel with a pole.
        """
        offset, highest = self._row.offset * lengths, np.maximum(highest, 0.0)
        chord = highest / (highest - lowest)
        slopes = np.array([chord, np.zeros(len(chord)), np.ones(len(chord))])
        intercepts = np.array(
            [
                -chord * lowest * lengths,
                masses @ np.maximum(self._high, 0.0) + offset,
                masses @ np.maximum(-self._low, 0.0),
            ]
        )
        tightest = np.argmin(slopes * (masses @ self._bet.best.theta + offset) + intercepts, axis=0)
        chosen = tightest, np.arange(len(chord))
        return slopes[chosen], intercepts[chosen]
