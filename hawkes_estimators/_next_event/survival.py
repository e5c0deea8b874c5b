"""The law of the next event under any model, by integrating its survival function.

Until the next event the intensities are known, so the chance of none within a wait `u` is
`S(u) = exp(-H(u))`, for the cumulative hazard `H`. The mean wait is the integral of `S`, and a
node's chance is that of `S` times its intensity. All rows march through `u` at once, each in cells
of its own length. Cumulative intensities are read exactly, so no narrow peak passes unseen.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import special

from .._events.grid import snap
from .._events.recording import Events
from .._features.network import Network
from .._features.outlook import Outlook
from .._features.steps import log1p_ratio
from .._support.typing import Floats, Ints
from .breaks import Breaks
from .rules import MOST_DOUBLINGS, ORDER, cell_rules

_TOLERANCE = 1e-6  # for the error estimate of a cell, which overstates the error of a smooth one
_NEGLIGIBLE = 1e-8  # chance of still waiting, or share of the mean that is yet to come
_NONE_LEFT = 100.0  # a cumulative hazard at which no wait, however long, adds to the mean
_STEEPEST = 12.0  # hazard per cell; the nodes would not follow a faster fall of the survival
_MOST_GROWTH, _MOST_SHRINKAGE = 4.0, 0.1
_SHORTEST = 1e-12  # of the wait so far: a shorter cell is lost to rounding
_NEAREST_POLE = 1e-30  # of the first cell
_NOISE = 1e-13  # of the effect that is left, from which cumulative intensities are differences
_LOWEST_LEVEL = 1e-3  # quantiles below it get no more care than it does
_BISECTIONS = 45
_MOST_ROWS, _CHUNK_CELLS = 4096, 2**16


class Law(NamedTuple):
    mean: Floats  # (n,)
    quantiles: Floats  # (n, levels)
    chances: Floats  # (n, D)


class _Cells(NamedTuple):
    """One cell a row, given that the wait reaches it."""

    hazard: Floats  # (m, ORDER + 1): the coefficients of the cumulative hazard within it
    total: Floats  # of the hazard
    steepest: Floats
    waiting: Floats  # the expected share of the cell that is spent waiting
    chances: Floats  # (m, D)
    error: Floats


def integrate(
    network: Network, events: Events, sequences: Ints, times: Floats, hazards: Floats
) -> Law:
    """After sorted times. A quantile is the wait at which `H` reaches one of the `hazards`."""
    outlook, breaks, parts = Outlook(network, events), Breaks(network, events), []
    size = int(np.clip(_CHUNK_CELLS // network.design.n_columns, 64, _MOST_ROWS))
    for rows in (slice(first, first + size) for first in range(0, len(times), size)):
        outlook.advance(sequences[rows], times[rows])
        parts.append(_March(network, outlook, breaks, sequences[rows], times[rows], hazards).run())
    return Law._make(map(np.concatenate, zip(*parts, strict=True)))


class _March:
    def __init__(
        self,
        network: Network,
        outlook: Outlook,
        breaks: Breaks,
        sequences: Ints,
        times: Floats,
        hazards: Floats,
    ) -> None:
        design, size = network.design, len(times)
        self._network, self._outlook, self._breaks = network, outlook, breaks
        self._sequences, self._times, self._wanted = sequences, times, hazards
        self._step, self._rules = design.timeline.step, cell_rules()
        profiles = design.edge_profiles + design.population_profiles
        self._first_length = max(min(each.median for each in profiles), ORDER * self._step)
        self._length = np.full(size, self._first_length)
        self._waited, self._hazard, self._mean = np.zeros((3, size))
        self._chances = np.zeros((size, design.n_nodes))
        # For each quantile, the cell that holds it: its start, length, delta and hazard.
        self._holders = np.zeros((size, len(hazards), 3 + ORDER + 1))
        self._holders[..., 0] = np.inf
        # The end of the period that is being measured; the hazard, mean and chances at its start.
        self._lap_end, self._at_lap = np.full(size, np.inf), np.zeros((size, 2 + design.n_nodes))
        self._endless = np.full(size, np.inf)
        if breaks.last < np.inf:
            self._endless = np.maximum(breaks.last - times, design.reach) + self._step

    def run(self) -> Law:
        rows = np.arange(len(self._times))
        while len(rows):
            rows = rows[self._try_cells(rows)]
        # Once the baseline has ended, there is a chance that nothing ever comes.
        mean = np.where(self._endless < np.inf, np.inf, self._mean)
        lost = np.where(self._endless < np.inf, np.exp(-self._hazard), 0.0)
        found = self._chances.sum(axis=1)
        scale = np.divide(1 - lost, found, out=np.zeros(len(found)), where=found > 0)
        return Law(mean, self._quantiles(), self._chances * scale[:, None])

    def _try_cells(self, rows: Ints) -> np.ndarray:
        """Take each row one cell on, or shorten its cell. Return which rows are unfinished."""
        sequences, times, waited = self._sequences[rows], self._times[rows], self._waited[rows]
        room = self._breaks.after(sequences, times, waited)
        room = np.minimum(room, snap(self._lap_end[rows] - waited, self._step))
        kind, length = self._fit_in(np.minimum(self._length[rows], room))
        covered = np.minimum(length, room)
        lags = np.minimum(self._rules.points[kind] * length[:, None], covered[:, None])
        left = self._outlook.left(sequences, times, waited + lags.T.copy()).transpose(1, 0, 2)
        start = times + waited
        entries = self._network.design.timeline.during(start, start + covered)
        baseline = entries.times(self._network.baseline).T
        cells = self._cells(kind, left[:, :1] - left + lags[..., None] * baseline[:, None])

        before, mean = self._hazard[rows], self._mean[rows]
        alive, after = np.exp(-before), before + cells.total
        holds = (before[:, None] < self._wanted) & (self._wanted <= after[:, None])
        # An error matters by the chance of reaching the cell, its share of the mean, or a quantile.
        stake = np.maximum(alive, alive * length / (mean + alive * length))
        care = holds / np.clip(self._wanted, _LOWEST_LEVEL, 1.0)
        stake = np.maximum(stake, care.max(axis=1, initial=0.0))
        noise = _NOISE * np.abs(left[:, 0]).sum(axis=1)
        excess = np.maximum(stake * (cells.error - noise) / _TOLERANCE, 1e-30)
        least = np.maximum(_SHORTEST * waited, _NEAREST_POLE * self._first_length)
        taken = ((excess <= 1) & (cells.steepest <= _STEEPEST)) | (length <= least) | (kind == 0)
        self._resize(rows, length, taken, excess, cells.steepest, least)

        row, level = np.nonzero(holds & taken[:, None])
        holders = np.column_stack([waited, length, self._rules.delta[kind], cells.hazard])[row]
        holders[:, 3] -= self._wanted[level] - before[row]
        self._holders[rows[row], level] = holders
        # The steps that pad a cell to its least size are not waited through.
        spent = length * cells.waiting - (length - covered) * np.exp(-cells.total)
        done = rows[taken]
        self._mean[done] += (alive * spent)[taken]
        self._chances[done] += (alive[:, None] * cells.chances)[taken]
        self._hazard[done] = after[taken]
        self._waited[done] = snap(waited + covered, self._step)[taken]
        if self._breaks.period < np.inf:
            self._skip_periods(done, np.abs(left[taken, -1]).sum(axis=1) < _NEGLIGIBLE)

        hazard, so_far = self._hazard[rows], baseline.sum(axis=1) * self._mean[rows]
        settled = np.exp(-hazard) < _NEGLIGIBLE * np.minimum(so_far, 1.0)
        settled &= hazard >= self._wanted.max(initial=0.0)
        return ~settled & (hazard < _NONE_LEFT) & (self._waited[rows] < self._endless[rows])

    def _skip_periods(self, rows: Ints, faded: np.ndarray) -> None:
        """Once the history has faded all periods are alike, so their sum is a geometric series."""
        period, measuring = self._breaks.period, self._lap_end[rows] < np.inf
        closes = self._waited[rows] >= (1 - _SHORTEST) * self._lap_end[rows]
        ended, hazard = rows[closes], self._hazard[rows[closes]]
        gains = self._totals(ended) - self._at_lap[ended]
        each = np.maximum(gains[:, 0], _NOISE)
        # Stop short of the period that holds the next quantile.
        ahead = np.where(self._wanted > hazard[:, None], self._wanted, np.inf)
        goal = np.minimum(ahead.min(axis=1, initial=np.inf), _NONE_LEFT + 2 * each)
        laps = np.maximum(np.ceil((goal - hazard) / each) - 1, 0)
        series = np.exp(-each) * np.expm1(-laps * each) / np.expm1(-each)
        self._hazard[ended] += laps * each
        self._mean[ended] += series * gains[:, 1]
        self._chances[ended] += series[:, None] * gains[:, 2:]
        self._waited[ended] = snap(self._waited[ended] + laps * period, self._step)
        opened = rows[closes | (faded & ~measuring)]
        self._lap_end[opened] = self._waited[opened] + period
        self._at_lap[opened] = self._totals(opened)

    def _totals(self, rows: Ints) -> Floats:
        return np.column_stack([self._hazard[rows], self._mean[rows], self._chances[rows]])

    def _fit_in(self, room: Floats) -> tuple[Ints, Floats]:
        """The kind and the length of the longest cell that fits, or of the shortest of all."""
        if not self._step:
            return np.full(len(room), -1), room
        shortest = ORDER * self._step
        doublings = np.maximum(np.floor(np.log2(room / shortest) + 1e-12), 0)
        return np.minimum(doublings, MOST_DOUBLINGS).astype(int), shortest * 2**doublings

    def _resize(
        self,
        rows: Ints,
        length: Floats,
        taken: np.ndarray,
        excess: Floats,
        steepest: Floats,
        least: Floats,
    ) -> None:
        """A smooth error grows with a high power of the length; at a kink, with a low one."""
        factor = np.where(
            taken, 0.85 * excess ** (-1 / (ORDER - 1)), np.minimum(0.8 * excess ** (-1 / 3), 0.5)
        )
        factor = np.clip(factor, _MOST_SHRINKAGE, _MOST_GROWTH)
        factor = np.minimum(factor, 0.8 * _STEEPEST / np.maximum(steepest, 1e-30))
        planned = self._length[rows]
        # A cell that a break cut short says nothing against the plan.
        grown = np.where(2 * length > planned, planned * factor, planned)
        least = np.maximum(least, ORDER * self._step)
        self._length[rows] = np.maximum(np.where(taken, grown, length * factor), least)

    def _cells(self, kind: Ints, cumulative: Floats) -> _Cells:
        """`cumulative` is (m, ORDER + 1, D), and not clipped. Rates are per cell."""
        rules, dispersion = self._rules, self._network.dispersion
        own = kind if self._step else kind[:1]
        rates, weights, delta = (
            rules.to_rates[own] @ cumulative,
            rules.weights[own],
            rules.delta[own],
        )
        error = np.abs(rules.to_ripples[own] @ cumulative).sum(axis=(1, 2))
        if not self._network.design.positive:
            # What the nodes may miss of the corner where an intensity is clipped.
            above, below = (np.maximum(each.max(axis=1), 0.0) for each in (rates, -rates))
            error += (np.minimum(above, below) ** 2 / (2 * (above + below) + 1e-300)).sum(axis=1)
        steepest = np.maximum(rates, 0.0, out=rates).sum(axis=2).max(axis=1)
        rates = rates[:, :ORDER]
        if dispersion is None:
            hazards = rates.sum(axis=2)
        else:
            means = rates * delta[:, None, None]
            hazards = (rates * log1p_ratio(means * dispersion)).sum(axis=2)
            rates = _first_in_step(means, dispersion)
            rates *= (hazards / np.maximum(rates.sum(axis=2), 1e-300))[..., None]
        total = (weights * hazards).sum(axis=1)
        running = (rules.accumulate[own] @ hazards[..., None])[..., 0]
        alive = weights * np.exp(-np.maximum(running, 0.0))
        ending = alive * special.exprel(-hazards * delta[:, None]) if self._step else alive
        chances = (ending[:, None] @ rates)[:, 0]
        error += np.abs(chances.sum(axis=1) + np.expm1(-total))
        coef = (rules.to_hazard[own] @ hazards[..., None])[..., 0]
        return _Cells(coef, total, steepest, alive.sum(axis=1), chances, error)

    def _quantiles(self) -> Floats:
        start, length, delta, *coef = self._holders.transpose(2, 0, 1)
        polynomial, low, width = np.array(coef), np.zeros(start.shape), 1.0

        def on_steps(places: Floats) -> Floats:
            if not self._step:
                return places
            return np.where(delta > 0, np.ceil(places / np.maximum(delta, 1e-300)) * delta, places)

        for _ in range(_BISECTIONS):
            width /= 2
            short = chebyshev.chebval(2 * on_steps(low + width) - 1, polynomial, tensor=False) < 0
            low += width * short
        return snap(start + length * on_steps(low + width), self._step)


def _first_in_step(means: Floats, dispersion: Floats) -> Floats:
    """The chance that each node has the first event of a step, if they fall at random in it.

    A negative binomial count is then a Polya process. After a share `s` of the step without an
    event, its intensity is `m / (1 + phi m s)`. That changes fastest early, so go by `log(s)`.
    """
    pace = np.maximum((means * (1 + dispersion)).sum(axis=-1, keepdims=True), 1e-100)
    reach, chances = np.log1p(pace), np.zeros(means.shape)
    nodes, weights = legendre.leggauss(3 + int(5 * reach.max()))
    for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        grown = np.expm1(reach * node)
        passed = means * grown / pace
        silent = np.exp(-(passed * log1p_ratio(passed * dispersion)).sum(axis=-1, keepdims=True))
        chances += weight * reach * (1 + grown) / pace * silent * means / (1 + dispersion * passed)
    return chances
