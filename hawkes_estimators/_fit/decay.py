"""Choose the exponential kernel's decay by profile likelihood."""

from dataclasses import replace

import numpy as np

from .._events.recording import Recording
from .._events.workers import Workers
from .._features.design import Design
from .._features.pair_kernels import resolve_kernels
from .._support.typing import Floats
from .._support.warn import warn_of_model
from .nodes import Estimate, Settings, fit_network, fit_networks

_GRID_RATIO = 7.0
_CLOSE = 0.05  # as a tolerance it leaves a far smaller error, since convergence is quadratic
_MAX_CLIMBS = 30
# In the log of the decay: the step at which to stop, and the reach of a trustworthy parabola.
_PRECISION = 0.02
_LOCAL = 0.4


def decay_range(recording: Recording) -> tuple[float, float]:
    """From the longest sequence to the shortest gaps, so it scales with the unit of time."""
    spans, gaps = recording.spans, recording.events.gaps()
    slowest = 1 / np.bincount(spans.sequence, spans.end - spans.start).max()
    gaps = gaps[gaps > 0]
    fastest = 2 / np.quantile(gaps, 0.002) if len(gaps) else 0.0
    return float(slowest), float(max(fastest, 30 * slowest))


def fit_best_decay(workers: Workers, design: Design, settings: Settings) -> Estimate:
    """Scan a coarse grid, since the profile can have several peaks, and climb the best."""
    low, high = decay_range(workers.recording)
    width = np.log(high / low)
    tried: dict[float, Estimate] = {}  # by log(decay / low)

    def design_at(position: float) -> Design:
        kernels = resolve_kernels(low * np.exp(position), None, design.n_nodes)
        return replace(design, kernels=kernels)

    def fit(position: float, settings: Settings) -> Estimate:
        nearest = min(tried, key=lambda other: abs(other - position), default=np.inf)
        start = tried[nearest].network.theta if abs(nearest - position) < 1 else None
        return fit_network(workers, design_at(position), settings, start)

    def value(position: float) -> float:
        estimate = tried[position]
        return estimate.log_likelihood - settings.l1_penalty * estimate.network.kernel_coef.sum()

    # One Newton step rules out most of the grid; whatever could still win is fitted properly.
    close = settings._replace(tol=max(settings.tol, _CLOSE), searching=True)
    grid = np.linspace(0, width, int(np.ceil(width / np.log(_GRID_RATIO) - 1e-6)) + 1)
    scan = fit_networks(workers, [design_at(p) for p in grid], close._replace(max_iter=1))
    tried.update(zip(grid.tolist(), scan, strict=True))
    for position in sorted(tried, key=value, reverse=True):
        promised = tried[position].promised
        if promised.max() > close.tol and value(position) + promised.sum() > max(map(value, tried)):
            tried[position] = fit(position, close)
    if max(map(value, tried)) <= min(map(value, tried)) + 1e-6:
        return fit(width / 2, settings)  # no excitation at any decay, so any will do

    for _ in range(_MAX_CLIMBS):
        positions = np.array(sorted(tried))
        position, arrived = _next_position(positions, np.array([value(p) for p in positions]))
        if arrived:
            break
        tried[position] = fit(position, close)
    if min(position, width - position) < 0.05:
        side = "slow" if position < width / 2 else "fast"
        warn_of_model(
            f'decay="auto" ended at the {side} edge of its range, {low:.3g} to {high:.3g}, so the '
            "data do not pin the decay down. Drift in the rates pulls it down; rounded times pull "
            "it up. Set decay to a value in that range from what you know of the system."
        )
    # The last fit starts warm, so its steps alone would understate the work.
    final = fit(position, settings)
    return final._replace(n_iter=max(final.n_iter, *(each.n_iter for each in tried.values())))


def _next_position(positions: Floats, values: Floats) -> tuple[float, bool]:
    """Where a parabola through the best point and its nearest two peaks, and whether to stop.

    SciPy's scalar minimisers cannot use the points already known, and take twice the fits.
    """
    best = int(np.argmax(values))
    here = positions[best]
    below, above = positions[max(best - 1, 0)], positions[min(best + 1, len(positions) - 1)]
    three = np.argsort(np.abs(positions - here))[:3]
    rises = np.maximum(values[three] - values[best], -1e100)
    offsets = positions[three] - here
    bend, slope, _ = np.linalg.solve(np.vander(offsets), rises)
    peak = here - slope / (2 * bend) if bend < 0 else np.nan
    local = np.abs(offsets).max() < _LOCAL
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
    side = above - here if above - here > here - below else below - here
    return float(here + np.clip(0.38 * side, -_LOCAL / 2, _LOCAL / 2)), False
