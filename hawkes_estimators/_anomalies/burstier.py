"""Networks with the fitted rates and larger bursts, which the fitted events do not rule out.

Far tails depend steeply on feedback. So a share `t` of each node's events is put down to the node
itself, and its other parameters shrink by `1 - t`. That keeps all mean rates, and stability.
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
    """(distances, P): a node's parameters. `theta` is the estimate over the columns of `row`."""
    design, start = network.design, network.theta[node]
    margin, n_kernels = 1 - network.spectral_radius, len(design.kernels)
    own = design.coef_columns.start + node * n_kernels + np.arange(n_kernels)
    if margin <= _LEAST_MARGIN or own[0] not in row.columns:
        return np.tile(start, (len(DISTANCES), 1))
    goal = np.zeros(len(start))
    goal[own] = start[own].clip(min=0) + _ANY_KERNEL / n_kernels
    goal /= goal.sum() * network.mean_weights[node]

    change, rates = goal[row.columns] - theta, row.offset + row.features @ theta
    gains, weights = row.features @ change / rates, 1 / (1 + row.dispersion * rates)
    if not len(gains):  # as for its baseline, a silent node is given half an event
        gains, weights = np.array([-1.0]), np.array([0.5])
    # The likelihood has a slope at a bound of 0. That of a clipped intensity is left out.
    slope = max(float(row.integrals @ change - weights @ gains), 0.0) if design.positive else 0.0

    def excess(share: float, distance: float) -> float:
        steps = share * gains
        return 2 * float(weights @ (steps - np.log1p(steps)) + share * slope) - distance**2

    most = 1 - _LEAST_MARGIN / margin
    shares = [
        optimize.brentq(excess, 0, most, (each,), xtol=1e-7) if excess(most, each) > 0 else most
        for each in DISTANCES
    ]
    return start + np.outer(shares, goal - start)


def burstier_networks(fitted: Fitted, thetas: Floats) -> list[Network]:
    """With these (distances, D, P) parameters, and each fitted dispersion raised as far."""
    networks, design = [replace(fitted.network, theta=each) for each in thetas], fitted.design
    if design.dispersion is None or fitted.network.dispersion is None:
        return networks
    dispersions = np.tile(fitted.network.dispersion, (len(DISTANCES), 1))
    nodes = np.flatnonzero(np.isnan(design.dispersion)).tolist()
    for node, counts in zip(nodes, each_counts(design, fitted.recording, nodes), strict=True):
        if len(counts.counts):
            theta = fitted.theta[node, design.free_columns(node)]
            dispersions[:, node] = _higher_dispersions(counts, theta, dispersions[0, node])
    return [replace(each, dispersion=phi) for each, phi in zip(networks, dispersions, strict=True)]


def _higher_dispersions(counts: Counts, theta: Floats, best: float) -> Floats:
    means = counts.means(theta)
    peak, start = counts.log_likelihood(*means, best), np.log(best + 1e-6 / counts.counts.max())

    def limit(distance: float) -> float:
        def room(log_dispersion: float) -> float:
            return counts.log_likelihood(*means, np.exp(log_dispersion)) - peak + distance**2 / 2

        return first_root(room, start, start, np.log(MOST_DISPERSION), 1e-4)

    return np.exp([limit(each) for each in DISTANCES])
