"""The routes by which events act on each other, as the simulators need them."""

import numpy as np

from .._events.grid import snap
from .._events.recording import Events
from .._features.network import Network
from .._lags.profiles import Profile
from .._support.compile import compiled
from .._support.typing import Floats, Ints


class Links:
    """Every route with a positive weight from a source to a target, ordered by source."""

    def __init__(self, network: Network) -> None:
        design, n_nodes = network.design, network.design.n_nodes
        self.design = design
        weights = np.maximum(network.route_coef.transpose(1, 0, 2), 0.0)
        self.sources, self.targets, routes = np.nonzero(weights)
        self.weights = weights[self.sources, self.targets, routes]
        self.totals = weights.sum(axis=(1, 2))
        self.first = np.searchsorted(self.sources, np.arange(n_nodes + 1))
        self.cumulative = np.r_[0.0, np.cumsum(self.weights)]

        self.profiles: list[Profile] = list(design.population_profiles)
        self.profile_of = routes - len(design.kernels)
        for route, kernel in enumerate(design.kernels):
            on_route = routes == route
            used, place = np.unique(
                kernel.index[self.targets[on_route], self.sources[on_route]], return_inverse=True
            )
            self.profile_of[on_route] = len(self.profiles) + place
            self.profiles += [kernel.profile(index) for index in used.tolist()]

    def children(self, parents: Events, rng: np.random.Generator) -> Events:
        means, sizes = self.totals[parents.nodes], self.design.weighted(parents).marks
        counts = rng.poisson(means if sizes is None else means * sizes)
        parents = parents.take(np.repeat(np.arange(len(parents.times)), counts))
        links = np.empty(len(parents.times), dtype=np.int64)
        _choose_links(parents.nodes, rng.random(len(links)), self.first, self.cumulative, links)
        lags = 1 - rng.random(len(links))
        profile_of = self.profile_of[links]
        order = np.argsort(profile_of, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(profile_of[order])) + 1):
            if len(group):
                lags[group] = self.profiles[profile_of[group[0]]].distribution.isf(lags[group])
        times = after_lags(parents.times, lags, self.design.timeline.step)
        return Events(times, self.targets[links], parents.sequences)


def after_lags(times: Floats | float, lags: Floats, step: float) -> Floats:
    """A short lag must not turn into a tie, which excites nothing."""
    if step:
        return snap(times + np.maximum(np.ceil(lags / step), 1) * step, step)
    return np.maximum(times + lags, np.nextafter(times, np.inf))


def check_room(expected: float, room: float, network: Network, max_events: int) -> None:
    if expected - 10 * np.sqrt(expected) > room or room < 0:
        radius = network.spectral_radius
        cause = "the network is explosive" if radius >= 1 else "the window is too long for it"
        raise ValueError(
            f"The simulation needs more than max_events={max_events:,} events: {cause} "
            f"(spectral radius {radius:.3g}). Shorten the window, or raise max_events."
        )


@compiled
def _choose_links(
    sources: Ints, uniforms: Floats, first: Ints, cumulative: Floats, links: Ints
) -> None:
    for child in range(len(sources)):
        low, high = first[sources[child]], first[sources[child] + 1]
        point = cumulative[low] + uniforms[child] * (cumulative[high] - cumulative[low])
        while high - low > 1:
            middle = (low + high) // 2
            if cumulative[middle] <= point:
                low = middle
            else:
                high = middle
        links[child] = low
