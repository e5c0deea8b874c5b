"""Choose the exponential kernel's decay by profile likelihood."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._events.recording import Recording
from .._features.design import Design
from .._features.pair_kernels import resolve_kernels
from .._parallel.workers import Workers
from .._support.typing import Floats, Ints
from .nodes import (
    Estimate,
    NodeFit,
    RangeEnd,
    Selected,
    Settings,
    fit_alone,
    fit_network,
    fit_networks,
    gather,
)
from .screen import Screen, landmarks, likely_positions, screen_decays, stragglers
from .selection import (
    LENIENT,
    ROUGH,
    SELECTING_WORK,
    STRICT,
    Effort,
    Selection,
    edge_charge,
    pooled_share,
    select_alone,
    selects_edges,
)

FAR = 1.0  # in the log of a time scale; a kernel this far off has lost a fifth of a weak effect

_GRID_RATIO = 7.0
_LONGEST_SILENCE = 15.0  # in decay times, after the deepest inhibition
_CLOSE = 0.05  # as a tolerance it leaves a far smaller error, since convergence is quadratic
_WORTH_SCREENING = 1_000_000  # events times nodes; below it the scan is quick enough
_AT_EDGE = 0.05  # in the log of the decay: a little more than the search's precision
# In the log of the decay: the step at which to stop, and the reach of a trustworthy parabola.
_PRECISION = 0.02
_LOCAL = 0.4
_TIE = 1e-6  # even steps make ties, which rounding, and so the unit of time, must not settle
_CLEAR_LEAD, _CLOSER_LOOKS = 15.0, 2  # a rough fit that promises to come nearer is finished
_LAST_FITS, _FITS_AFTER_A_SCAN = 2, 7  # that are usually left, for the estimate of the time
_WORTH_REFITTING = 0.02  # in log-likelihood
# In the log of the decay: so short a move changes few of the selected edges. And the work limit.
_NEAR, _MOST_SELECTIONS = 0.08, 4
_BEYOND_FALSE_EDGES = 5.0  # in log-likelihood a node: what a lenient selection gains from noise
# Effects that only the pool takes up are too weak for any selection. Where all are, the decay can
# be half the truth, which is two errors of this size.
_POOLED_BIAS = np.log(2) / 2
_LEFT_OF_THE_BIAS = 2.0  # a lenient selection removes about half of a strict one's bias


def decay_range(recording: Recording, positive: bool = True) -> tuple[float, float]:
    """From the longest sequence to the shortest gaps, so it scales with the unit of time."""
    gaps = recording.events.gaps()
    slowest = 1 / recording.sequence_exposures().max()
    gaps = gaps[gaps > 0]
    fastest = 2 / np.quantile(gaps, 0.002) if len(gaps) else 0.0
    if not positive:  # the shortest gaps may be those that inhibition has lengthened
        fastest *= _LONGEST_SILENCE
    if recording.step:  # within a step no lag can be told from another
        fastest = max(fastest, 8 / recording.step)
    return float(slowest), float(max(fastest, 30 * slowest))


def fit_best_decay(workers: Workers, design: Design, settings: Settings) -> Estimate:
    recording, selecting = workers.recording, selects_edges(design) and not settings.l1_penalty
    low, high = decay_range(recording, design.positive)
    search = (_SelectingSearch if selecting else _NetworkSearch)(
        workers, design, settings, low, high
    )
    large = len(recording.times) * design.n_nodes > _WORTH_SCREENING
    screened = large and design.simple and recording.observed is None and not settings.l1_penalty
    charge = edge_charge(design) if selecting else 0.0
    screen = screen_decays(workers, low, search.width, charge) if screened else None
    starts = likely_positions(screen) if screen else []
    with workers.expecting("fit", design.n_nodes * search.expected_fits(starts)):
        position, final = search.run(starts, landmarks(recording, selecting))
        leads = np.array([search.lead(position, final)])
        peaks = search.node_peaks(screen, position)
        final = search.in_full(position, final)._replace(leads=leads, node_peaks=peaks)
    if min(position, search.width - position) >= _AT_EDGE:
        return final
    return final._replace(range_ends=(RangeEnd("decay", position >= search.width / 2),))


def fit_decay_by_node(workers: Workers, design: Design, settings: Settings) -> Estimate:
    task = partial(
        _search_nodes, design, settings, *decay_range(workers.recording, design.positive)
    )
    jobs = workers.split(list(range(design.n_nodes)))
    decays, leads, rows = zip(*workers.map(task, jobs, "decay by node"), strict=True)
    kernels = resolve_kernels(np.tile(decays, (design.n_nodes, 1)).T, None, design.n_nodes)
    return gather(replace(design, kernels=kernels), list(rows))._replace(leads=np.array(leads))


def _search_nodes(
    design: Design,
    settings: Settings,
    low: float,
    high: float,
    recording: Recording,
    nodes: list[int],
) -> list[tuple[float, float, NodeFit]]:
    results = []
    for node in nodes:
        search = _Search(design, settings, low, high, partial(fit_alone, recording, node))
        position, best = search.run()
        row = best.theta[0], best.log_likelihood, best.n_iter, best.promised[0]
        results.append((low * np.exp(position), search.lead(position, best), row))
    return results


class _Search:
    """Scan a coarse grid, since the profile can have several peaks, and climb the best.

    A *position* is `log(decay / low)`.
    """

    _most_climbs = 30  # the work limit
    _first_step = 0.9 * _LOCAL  # toward a bracket

    def __init__(
        self,
        design: Design,
        settings: Settings,
        low: float,
        high: float,
        fit: Callable[..., Estimate],
    ) -> None:
        self._design, self._settings, self._low, self._fit = design, settings, low, fit
        self._close = settings._replace(tol=max(settings.tol, _CLOSE), searching=True)
        self._tried: dict[float, Estimate] = {}
        self.width = float(np.log(high / low))

    def run(
        self, starts: Sequence[float] = (), levels: tuple[float, float] = (0.0, 0.0)
    ) -> tuple[float, Estimate]:
        """Likely `starts` stand in for the scan, if they pass the second of the `landmarks`."""
        tried, close, value, (poisson, clear) = self._tried, self._close, self._value, levels
        for position in starts:
            tried[position] = self._fit_at(position, close)
        for position in sorted(starts, key=value, reverse=True):
            # A start is near enough to its peak to show well over half of that one's gain.
            if value(position) - poisson >= (max(map(value, tried)) - poisson) / 2:
                self._bracket(position)
        if not tried or max(map(value, tried)) < clear:
            self._scan()
        if max(map(value, tried)) <= min(map(value, tried)) + 1e-6:
            # There is no excitation at any decay, so any will do.
            return self.width / 2, self._fit_at(self.width / 2, self._settings)

        for _ in range(self._most_climbs):
            positions = np.array(sorted(tried))
            position, arrived = _next_position(positions, np.array([value(p) for p in positions]))
            if arrived:
                break
            tried[position] = self._fit_at(position, close)
        position, final = self._finish(position)
        # The last fit starts warm, so its steps alone would understate the work.
        return position, final._replace(
            n_iter=max(each.n_iter for each in [final, *tried.values()])
        )

    def _finish(self, position: float) -> tuple[float, Estimate]:
        """Fit in full. That point sharpens the parabola, which may then promise one more gain."""
        final = self._fit_at(position, self._settings)
        others = np.array([p for p in self._tried if abs(p - position) > 1e-3])
        nearest = others[_nearest(others, position)[:2]]
        offsets = nearest - position
        if len(offsets) < 2 or np.abs(offsets).max() > _LOCAL - _TIE:
            return position, final
        value = final.objective(self._settings)
        rises = [self._value(p) - value for p in nearest]
        bend, slope = _parabola(np.r_[0.0, offsets], np.r_[0.0, rises])
        if bend < 0 and slope**2 > -4 * _WORTH_REFITTING * bend:
            there = float(np.clip(position - slope / (2 * bend), 0, self.width))
            if (again := self._fit_at(there, self._settings)).objective(self._settings) > value:
                return there, again
        return position, final

    def _scan(self) -> None:
        """One Newton step rules out most of the grid; what could still win is fitted properly."""
        tried, close, value = self._tried, self._close, self._value
        grid = np.linspace(0, self.width, int(np.ceil(self.width / np.log(_GRID_RATIO) - 1e-6)) + 1)
        designs, rough = [self._design_at(p) for p in grid], close._replace(max_iter=1)
        tried.update(zip(grid.tolist(), self._fit_many(designs, rough), strict=True))
        for position in sorted(tried, key=value, reverse=True):
            promised = tried[position].promised
            if promised.max() > close.tol and value(position) + promised.sum() > max(
                map(value, tried)
            ):
                tried[position] = self._fit_at(position, close)

    def _bracket(self, start: float) -> None:
        """Walk uphill, in growing steps, until a peak has a lower point on either side."""
        for sign in (1, -1):
            here, step = start, self._first_step
            while (there := float(np.clip(here + sign * step, 0, self.width))) != here:
                self._tried[there] = self._fit_at(there, self._close)
                if self._value(there) <= self._value(here):
                    break
                here, step = there, step if abs(there - start) < 1.2 else 2 * step
            if here != start:
                return

    def lead(self, position: float, best: Estimate) -> float:
        """Of its log-likelihood over the most that any far decay promised."""
        far, top = (
            [p for p in self._tried if abs(p - position) > FAR + _TIE],
            best.objective(self._settings),
        )

        def hope(position: float) -> float:
            return self._value(position) + self._tried[position].promised.sum()

        for other in sorted(far, key=hope, reverse=True)[:_CLOSER_LOOKS]:
            if top - hope(other) < _CLEAR_LEAD and hope(other) > self._value(other) + 1:
                self._tried[other] = self._fit_at(other, self._close)
        return top - max(map(hope, far), default=-np.inf)

    def _fit_many(self, designs: list[Design], settings: Settings) -> list[Estimate]:
        return [self._fit(design, settings) for design in designs]

    def _design_at(self, position: float) -> Design:
        kernels = resolve_kernels(self._low * np.exp(position), None, self._design.n_nodes)
        return replace(self._design, kernels=kernels)

    def _fit_at(self, position: float, settings: Settings) -> Estimate:
        nearest = min(
            self._tried, key=lambda other: round(abs(other - position) / _TIE), default=np.inf
        )
        start = self._tried[nearest].theta if abs(nearest - position) < 1 - _TIE else None
        return self._fit(self._design_at(position), settings, start)

    def _value(self, position: float) -> float:
        return self._tried[position].objective(self._settings)


class _NetworkSearch(_Search):
    """For one decay that all nodes share."""

    def __init__(
        self, workers: Workers, design: Design, settings: Settings, low: float, high: float
    ) -> None:
        super().__init__(design, settings, low, high, partial(fit_network, workers))
        self._workers = workers

    def expected_fits(self, starts: Sequence[float]) -> float:
        return 5 if starts else 16

    def in_full(self, position: float, final: Estimate) -> Estimate:
        return final

    def node_peaks(self, screen: Screen | None, position: float) -> Floats:
        """A `screen` stood in for the scan, so the nodes that it sets apart are fitted alone."""
        peaks = np.max([each.node_likelihoods for each in self._tried.values()], axis=0)
        for node, own in stragglers(screen, position) if screen else ():
            peaks[node] = max(peaks[node], self._alone(node, self._design_at(own)))
        return peaks

    def _alone(self, node: int, design: Design) -> float:
        return fit_alone(self._workers.recording, node, design, self._close).log_likelihood

    def _fit_at(self, position: float, settings: Settings) -> Estimate:
        self._expect(_LAST_FITS)
        return super()._fit_at(position, settings)

    def _expect(self, n_fits: float) -> None:
        self._workers.progress.expect_at_least(n_fits * self._design.n_nodes)

    def _fit_many(self, designs: list[Design], settings: Settings) -> list[Estimate]:
        self._expect(len(designs) + _FITS_AFTER_A_SCAN)
        return fit_networks(self._workers, designs, settings)


class _SelectingSearch(_NetworkSearch):
    """A large network's, by the likelihood of the edges that stand out.

    That jumps a little as edges come and go, so it only brackets the peak. The last steps keep the
    edges that are selected there. Weak edges that are left out make those seem slower, so a lenient
    selection measures how far the peak depends on them.
    """

    _most_climbs, _first_step = 1, 2 * _LOCAL
    _error, _lenient = 0.0, False

    def expected_fits(self, starts: Sequence[float]) -> float:
        return 1 + SELECTING_WORK * (len(starts) + 12 if starts else 21)

    def in_full(self, position: float, final: Estimate) -> Estimate:
        full = fit_network(self._workers, self._design_at(position), self._settings)
        return full._replace(selected=Selected(final.node_likelihoods, self._error, self._lenient))

    def _finish(self, position: float) -> tuple[float, Estimate]:
        position, best = self._climb(position, STRICT, self._tried)
        poisson, clear = landmarks(self._workers.recording, selecting=True)
        self._error = _POOLED_BIAS * pooled_share(self._workers.recording, best)
        if best.log_likelihood < clear:
            return position, best
        other = self._climb(position, LENIENT, {})[0]
        moved = abs(other - position)
        strong = best.log_likelihood - poisson > _BEYOND_FALSE_EDGES * self._design.n_nodes
        self._lenient = strong and moved > _NEAR / 2
        self._error = max(self._error, moved * (1 if self._lenient else _LEFT_OF_THE_BIAS))
        return other if self._lenient else position, best

    def _climb(
        self, position: float, effort: Effort, tried: dict[float, Estimate]
    ) -> tuple[float, Estimate]:
        """Newton steps, each with the edges that are selected at its start."""
        for _ in range(_MOST_SELECTIONS):
            self._expect(1 + 3 * SELECTING_WORK)
            selection = Selection(self._workers, self._design_at(position), effort, True)
            tried[position], offsets = selection.best, np.array([0, -_NEAR, _NEAR])
            near = (selection.fit(self._design_at(position + x), near=True) for x in offsets[1:])
            rises = [each.log_likelihood - selection.best.log_likelihood for each in near]
            bend, slope = _parabola(offsets, np.r_[0.0, rises])
            move = np.clip(-slope / (2 * bend) if bend < 0 else np.sign(slope), -FAR, FAR)
            position = float(np.clip(position + move, 0, self.width))
            if abs(move) < _NEAR:
                return position, selection.best
        position = max(tried, key=lambda each: tried[each].log_likelihood)
        return position, tried[position]

    def _fit_at(self, position: float, settings: Settings) -> Estimate:
        return self._fit_many([self._design_at(position)], settings)[0]

    def _fit_many(self, designs: list[Design], settings: Settings) -> list[Estimate]:
        self._expect(1 + SELECTING_WORK * (len(designs) + 3))
        return [Selection(self._workers, design, ROUGH, True).best for design in designs]

    def _alone(self, node: int, design: Design) -> float:
        return select_alone(self._workers.recording, node, design)


def _nearest(positions: Floats, position: float) -> Ints:
    return np.argsort(np.rint(np.abs(positions - position) / _TIE), kind="stable")


def _parabola(offsets: Floats, rises: Floats) -> tuple[float, float]:
    """The bend, and the slope at 0, through three points; a rise may be minus infinity."""
    bend, slope, _ = np.linalg.solve(np.vander(offsets), np.maximum(rises, -1e100))
    return bend, slope


def _next_position(positions: Floats, values: Floats) -> tuple[float, bool]:
    """Where a parabola through the best point and its nearest two peaks, and whether to stop.

    SciPy's scalar minimisers cannot use the points already known, and take twice the fits.
    """
    best = int(np.argmax(values > values.max() - _TIE))
    here = positions[best]
    below, above = positions[max(best - 1, 0)], positions[min(best + 1, len(positions) - 1)]
    three = _nearest(positions, here)[:3]
    offsets = positions[three] - here
    bend, slope = _parabola(offsets, values[three] - values[best])
    peak = here - slope / (2 * bend) if bend < 0 else np.nan
    local = np.abs(offsets).max() < _LOCAL - _TIE
    if (
        below < peak < above
        and local
        and (abs(peak - here) < _PRECISION or slope**2 < -0.04 * bend)
    ):
        return float(peak), True
    if below < peak < above and np.abs(positions - peak).min() > _PRECISION:
        return float(peak), False
    if above - below < 2 * _PRECISION:
        return float(here), True
    # The parabola is of no help: probe the wider side.
    side = above - here if above - here > here - below + _TIE else below - here
    return float(here + np.clip(0.38 * side, -_LOCAL / 2, _LOCAL / 2)), False
