"""Networks with larger bursts than the fitted one, which its events do not rule out.

Far tails depend steeply on feedback. So a share `t` of each node's events is put down to the node
itself, and its edges shrink by `1 - t`, which keeps the network stable. There are two such paths.
If the baseline shrinks too, all mean rates stay, and silences grow likelier. If it stays, the rates
rise, which is the more plausible where cascades are large and far apart. The node's edges to others
then shrink too, or doubt about any rare node would excuse a storm on all that it touches.
"""

from dataclasses import replace

import numpy as np
from scipy import optimize

from .._features.design import Design, Row
from .._features.network import Network
from .._fit.negative_binomial import MOST_DISPERSION, Counts, each_counts, first_root
from .._model.state import Fitted
from .._support.typing import Floats, Ints

# Roots of the deviance from the fit, so standard errors. They reach as far as a flag can need.
DISTANCES = (1.0, 2.0, 3.0, 4.0, 5.5)
_LEAST_MARGIN = 0.005  # of the spectral radius below 1; cascades nearer to it are too slow to sum
_ANY_KERNEL = 0.1  # of self-excitation, spread over all kernels beside what was fitted


def burstier_shares(network: Network, node: int, row: Row, theta: Floats) -> Floats:
    """(paths, distances): a node's `t`. `theta` is its estimate over the columns of `row`."""
    design, margin = network.design, 1 - network.spectral_radius
    if margin <= _LEAST_MARGIN or _own_columns(design, node)[0] not in row.columns:
        return np.zeros((2, len(DISTANCES)))
    most = 1 - _LEAST_MARGIN / margin
    return np.array(
        [_shares(row, theta, end, most, design.positive) for end in _ends(network, node)]
    )


def burstier_paths(fitted: Fitted, network: Network, shares: Floats) -> list[list[Network]]:
    """For (D, paths, distances) shares, with each fitted dispersion raised as far."""
    design, shares = network.design, shares.transpose(1, 2, 0)
    ends = np.stack([_ends(network, node) for node in range(design.n_nodes)], axis=1)
    thetas = network.theta + shares[..., None] * (ends - network.theta)[:, None]
    kept = np.where(np.eye(design.n_nodes, dtype=bool), 1.0, 1 - shares[1][:, None])
    thetas[1][..., design.coef_columns] *= kept.repeat(len(design.kernels), axis=2)
    dispersions = _dispersions(fitted)
    return [
        [
            replace(network, theta=theta, dispersion=dispersion)
            for theta, dispersion in zip(path, dispersions, strict=True)
        ]
        for path in thetas
    ]


def _own_columns(design: Design, node: int) -> Ints:
    return design.coef_columns.start + node * len(design.kernels) + np.arange(len(design.kernels))


def _ends(network: Network, node: int) -> Floats:
    """(paths, P): the node's parameters at `t = 1`."""
    start, own = network.theta[node], _own_columns(network.design, node)
    ends, effects = np.zeros((2, len(start))), start[own].clip(min=0) + _ANY_KERNEL / len(own)
    ends[:, own] = effects / (effects.sum() * network.mean_weights[node])
    ends[1, : network.design.n_baseline] = start[: network.design.n_baseline]
    return ends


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
