"""Choose the exponential kernel's decay by profile likelihood."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from ._design import Design
from ._fitting import Estimate, Settings, fit_network
from ._pair_kernels import resolve_kernels
from ._parallel import Workers
from ._recording import Recording
from ._warn import warn

_GRID_RATIO = 5.0
_PRECISION = 0.005  # of the log of the decay


def decay_range(recording: Recording) -> tuple[float, float]:
    """From the longest sequence to the shortest gaps, so it scales with the unit of time."""
    spans, gaps = recording.spans, recording.events.gaps()
    slowest = 1 / np.bincount(spans.sequence, spans.end - spans.start).max()
    gaps = gaps[gaps > 0]
    fastest = 2 / np.quantile(gaps, 0.002) if len(gaps) else 0.0
    return float(slowest), float(max(fastest, 30 * slowest))


def fit_best_decay(workers: Workers, design: Design, settings: Settings) -> Estimate:
    """Scan a coarse grid, since the profile can have several peaks, and refine the best."""
    low, high = decay_range(workers.recording)
    width = np.log(high / low)
    rough = settings._replace(tol=max(settings.tol, 0.05))
    tried: dict[float, Estimate] = {}

    def fit(position: float, settings: Settings) -> Estimate:
        kernels = resolve_kernels(low * np.exp(position), None, design.n_nodes)
        nearest = min(tried, key=lambda other: abs(other - position), default=None)
        start = (
            None if nearest is None or abs(nearest - position) > 1 else tried[nearest].network.theta
        )
        return fit_network(workers, replace(design, kernels=kernels), settings, start)

    def loss(position: float) -> float:
        if position not in tried:
            tried[position] = fit(position, rough)
        estimate = tried[position]
        return settings.l1_penalty * estimate.network.kernel_coef.sum() - estimate.log_likelihood

    grid = np.linspace(0, width, int(np.ceil(width / np.log(_GRID_RATIO) - 1e-6)) + 1)
    losses = np.array([loss(position) for position in grid])
    best = int(np.argmin(losses))
    if np.ptp(losses) < 1e-6:
        return fit(width / 2, settings)  # no excitation at any decay, so any will do
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": _PRECISION})
    position = min(tried, key=loss)
    if min(position, width - position) < 0.05:
        side = "slow" if position < width / 2 else "fast"
        warn(
            f'decay="auto" ended at the {side} edge of its range, {low:.3g} to {high:.3g}, so the '
            "data do not pin the decay down. Drift in the rates pulls it down; rounded times pull "
            "it up. Set decay to a value in that range from what you know of the system."
        )
    # The last fit starts warm, so its steps alone would understate the work.
    final = fit(position, settings)
    return final._replace(n_iter=max(final.n_iter, *(each.n_iter for each in tried.values())))
