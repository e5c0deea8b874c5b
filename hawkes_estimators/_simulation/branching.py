"""Exact simulation as a branching process.

Events arrive at the baseline rate, and each has a Poisson number of children at lags drawn from
the kernels. That is the Hawkes process itself, with no time step and no kernel approximation.
"""

from collections.abc import Iterator

import numpy as np

from .._events.recording import Events
from .._features.network import Network
from .._lags.profiles import Profile
from .._support.compile import compiled
from .._support.typing import Floats, Ints

_BATCH = 1_000_000  # expected children drawn at once, so that a refusal comes before the memory


class _Links:
    """Every route with a positive weight from a source to a target, ordered by source."""

    def __init__(self, network: Network) -> None:
        design, n_nodes = network.design, network.design.n_nodes
        pooled = np.repeat(network.population_coef[:, None], n_nodes, axis=1)
        weights = np.concatenate([network.kernel_coef, pooled], axis=2).transpose(1, 0, 2)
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
        parents = parents.take(
            np.repeat(np.arange(len(parents.times)), rng.poisson(self.totals[parents.nodes]))
        )
        links = np.empty(len(parents.times), dtype=np.int64)
        _choose_links(parents.nodes, rng.random(len(links)), self.first, self.cumulative, links)
        lags = 1 - rng.random(len(links))
        profile_of = self.profile_of[links]
        order = np.argsort(profile_of, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(profile_of[order])) + 1):
            if len(group):
                lags[group] = self.profiles[profile_of[group[0]]].distribution.isf(lags[group])
        # A lag below the clock's resolution must not turn into a tie, which excites nothing.
        times = np.maximum(parents.times + lags, np.nextafter(parents.times, np.inf))
        return Events(times, self.targets[links], parents.sequences)


def simulate(
    network: Network,
    start: float,
    end: float,
    n_sequences: int,
    rng: np.random.Generator,
    max_events: int,
    history: Events | None = None,
) -> Events:
    """Draw independent continuations of `history` over `(start, end]`, in no order."""
    links = _Links(network)
    drawn: list[Events] = []
    room = float(max_events)

    def keep(events: Events) -> Events:
        nonlocal room
        events = events.take(events.times <= end)
        room -= len(events.times)
        _check_room(0, room, network, max_events)
        drawn.append(events)
        return events

    def counts(means: Floats) -> Ints:
        _check_room(means.sum() * n_sequences, room, network, max_events)
        return np.repeat(np.arange(means.size), rng.poisson(means.ravel() * n_sequences))

    _, opens, closes, bins = network.design.bins.split(np.array([start]), np.array([end]))
    nodes, span = np.divmod(counts(network.baseline[:, bins] * (closes - opens)), len(bins))
    times = closes[span] - rng.random(len(span)) * (closes - opens)[span]
    pending = [keep(Events(times, nodes, rng.integers(n_sequences, size=len(times))))]
    if history is not None:
        for link, origins, upper, lower in _effects_in_window(links, history, start, end):
            chosen = counts(links.weights[link] * (upper - lower))
            survivals = upper[chosen] - rng.random(len(chosen)) * (upper - lower)[chosen]
            lags = links.profiles[links.profile_of[link]].distribution.isf(survivals)
            times = np.clip(origins[chosen] + lags, start, end)
            nodes = np.full(len(times), links.targets[link])
            pending.append(keep(Events(times, nodes, rng.integers(n_sequences, size=len(times)))))
        pending = [Events.join(pending)]

    # A huge coefficient is refused outright, even if a slow kernel would put most children late.
    _check_room(links.totals.max(initial=0.0), max(max_events, _BATCH), network, max_events)
    batch = max(1, int(_BATCH / max(links.totals.max(initial=0.0), 1.0)))
    while pending:
        parents = pending.pop()
        if len(parents.times) > batch:
            pending.append(parents.take(slice(batch, None)))
        if len(parents.times):
            pending.append(keep(links.children(parents.take(slice(batch)), rng)))
    return Events.join(drawn)


def _effects_in_window(
    links: _Links, history: Events, start: float, end: float
) -> Iterator[tuple[int, Floats, Floats, Floats]]:
    """For each link: past events, and the share of their effect left at `start` and at `end`."""
    for source in np.unique(links.sources):
        parents = history.times[history.nodes == source]
        own = np.arange(links.first[source], links.first[source + 1])
        for profile in np.unique(links.profile_of[own]):
            survival = links.profiles[profile].distribution.sf
            upper = survival(start - parents)
            alive = upper > 1e-16
            lower = np.minimum(survival(end - parents[alive]), upper[alive])
            for link in own[links.profile_of[own] == profile]:
                yield link, parents[alive], upper[alive], lower


def _check_room(expected: float, room: float, network: Network, max_events: int) -> None:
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
