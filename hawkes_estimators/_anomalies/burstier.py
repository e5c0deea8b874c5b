"""Networks with larger bursts than the fitted one, which its events do not rule out.

Far tails depend steeply on feedback. So a share `t` of each node's events is put down to the node
itself, and its edges shrink by `1 - t`, which keeps the network stable. There are two such paths.
If the baseline shrinks too, all mean rates stay, and silences grow likelier. If it stays, the rates
rise, which is the more plausible where cascades are large and far apart.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from .._features.design import Row
from .._features.network import Network
from .._fit.negative_binomial import MOST_DISPERSION, Counts, each_counts, first_root
from .._model.state import Fitted
from .._support.typing import Floats

# Roots of the deviance from the fit, so standard errors. They reach as far as a flag can need.
DISTANCES = (1.0, 2.0, 3.0, 4.0, 5.5)
_LEAST_MARGIN = 0.005  # of the spectral radius below 1; cascades nearer to it are too slow to sum
_ANY_KERNEL = 0.1  # of self-excitation, spread over all kernels beside what was fitted


def burstier_rows(network: Network, node: int, row: Row, theta: Floats) -> Floats:
    """(paths, distances, P): of one node. `theta` is its estimate over the columns of `row`."""
    design, start = network.design, network.theta[node]
    margin, n_kernels = 1 - network.spectral_radius, len(design.kernels)
    own = design.coef_columns.start + node * n_kernels + np.arange(n_kernels)
    if margin <= _LEAST_MARGIN or own[0] not in row.columns:
        return np.tile(start, (2, len(DISTANCES), 1))
    goal = np.zeros(len(start))
    goal[own] = start[own].clip(min=0) + _ANY_KERNEL / n_kernels
    goal /= goal.sum() * network.mean_weights[node]
    busier = np.r_[start[: design.n_baseline], goal[design.n_baseline :]]
    most = 1 - _LEAST_MARGIN / margin
    return np.array(
        [
            start + np.outer(_shares(row, theta, end, most, design.positive), end - start)
            for end in (goal, busier)
        ]
    )


def _shares(row: Row, theta: Floats, end: Floats, most: float, positive: bool) -> list[float]:
    """Of the way to `end`, at which the deviance reaches each distance."""
    change, rates = end[row.columns] - theta, row.offset + row.features @ theta
    gains, weights = row.features @ change / rates, 1 / (1 + row.dispersion * rates)
    if not len(gains):  # as for its baseline, a silent node is given half an event
        gains, weights = np.array([-1.0]), np.array([0.5])
    # The likelihood has a slope at a bound of 0. That of a clipped intensity is left out.
    slope = max(float(row.integrals @ change - weights @ gains), 0.0) if positive else 0.0

    def excess(share: float, distance: float) -> float:
        steps = share * gains
        return 2 * float(weights @ (steps - np.log1p(steps)) + share * slope) - distance**2

    return [
        optimize.brentq(excess, 0, most, (each,), xtol=1e-7) if excess(most, each) > 0 else most
        for each in DISTANCES
    ]


def burstier_paths(fitted: Fitted, thetas: Floats) -> list[list[Network]]:
    """With these (paths, distances, D, P) parameters, and each fitted dispersion raised as far."""
    dispersions = _dispersions(fitted)
    return [
        [
            replace(fitted.network, theta=theta, dispersion=dispersion)
            for theta, dispersion in zip(path, dispersions, strict=True)
        ]
        for path in thetas
    ]


def _dispersions(fitted: Fitted) -> list[Floats | None]:
    design = fitted.design
    if design.dispersion is None or fitted.network.dispersion is None:
        return [None] * len(DISTANCES)
    dispersions = np.tile(fitted.network.dispersion, (len(DISTANCES), 1))
    nodes = np.flatnonzero(np.isnan(design.dispersion)).tolist()
    for node, counts in zip(nodes, each_counts(design, fitted.recording, nodes), strict=True):
        if len(counts.counts):
            theta = fitted.theta[node, design.free_columns(node)]
            dispersions[:, node] = _higher_dispersions(counts, theta, dispersions[0, node])
    return list(dispersions)


def _higher_dispersions(counts: Counts, theta: Floats, best: float) -> Floats:
    means = counts.means(theta)
    peak, start = counts.log_likelihood(*means, best), np.log(best + 1e-6 / counts.counts.max())

    def limit(distance: float) -> float:
        def room(log_dispersion: float) -> float:
            return counts.log_likelihood(*means, np.exp(log_dispersion)) - peak + distance**2 / 2

        return first_root(room, start, start, np.log(MOST_DISPERSION), 1e-4)

    return np.exp([limit(each) for each in DISTANCES])
