"""Exact simulation as a branching process.

Events arrive at the baseline rate, and each has a Poisson number of children at lags drawn from
the kernels. That is the Hawkes process itself, with no time step and no kernel approximation.
"""

from collections.abc import Iterator

import numpy as np

from .._events.grid import snap
from .._events.recording import Events
from .._features.network import Network
from .._lags.profiles import Profile
from .._support.compile import compiled
from .._support.typing import Floats, Ints
from .thinning import thin

_BATCH = 1_000_000  # expected children drawn at once, so that a refusal comes before the memory


class _Links:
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
        times = _after(parents.times, lags, self.design.timeline.step)
        return Events(times, self.targets[links], parents.sequences)


def _after(times: Floats | float, lags: Floats, step: float) -> Floats:
    """A short lag must not turn into a tie, which excites nothing."""
    if step:
        return snap(times + np.maximum(np.ceil(lags / step), 1) * step, step)
    return np.maximum(times + lags, np.nextafter(times, np.inf))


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
    links, timeline = _Links(network), network.design.timeline
    drawn: list[Events] = []
    room = float(max_events)

    def keep(events: Events) -> Events:
        nonlocal room
        events = events.take(events.times <= end)
        if network.mark_law is not None:
            events = events._replace(marks=network.mark_law.draw(events.nodes, rng))
        room -= len(events.times)
        _check_room(0, room, network, max_events)
        drawn.append(events)
        return events

    def counts(means: Floats) -> Ints:
        _check_room(means.sum() * n_sequences, room, network, max_events)
        return np.repeat(np.arange(means.size), rng.poisson(means.ravel() * n_sequences))

    def placed(times: Floats, nodes: Ints) -> Events:
        times = _after(start, times - start, timeline.step) if timeline.step or start else times
        return keep(Events(times, nodes, rng.integers(n_sequences, size=len(times))))

    _, opens, closes = timeline.split(np.array([start]), np.array([end]))
    rates = timeline.during(opens, closes).times(network.baseline)
    nodes, span = np.divmod(counts(rates * (closes - opens)), len(opens))
    pending = [placed(closes[span] - rng.random(len(span)) * (closes - opens)[span], nodes)]
    if history is not None:
        for link, past, upper, lower in _effects_in_window(links, history, start, end):
            sizes = 1.0 if past.marks is None else past.marks
            chosen = counts(links.weights[link] * sizes * (upper - lower))
            survivals = upper[chosen] - rng.random(len(chosen)) * (upper - lower)[chosen]
            lags = links.profiles[links.profile_of[link]].distribution.isf(survivals)
            times = np.clip(past.times[chosen] + lags, start, end)
            pending.append(placed(times, np.full(len(times), links.targets[link])))
        pending = [Events.join(pending)]
    if (network.theta < 0).any():
        events = thin(network, pending[0], history, (closes, rates), rng, max_events)
        _check_room(0, max_events - len(events.times), network, max_events)
        return events

    # A huge coefficient is refused outright, even if a slow kernel would put most children late.
    most = network.offspring.sum(axis=0).max()
    _check_room(most, max(max_events, _BATCH), network, max_events)
    batch = max(1, int(_BATCH / max(most, 1.0)))
    while pending:
        parents = pending.pop()
        if len(parents.times) > batch:
            pending.append(parents.take(slice(batch, None)))
        if len(parents.times):
            pending.append(keep(links.children(parents.take(slice(batch)), rng)))
    return Events.join(drawn)


def _effects_in_window(
    links: _Links, history: Events, start: float, end: float
) -> Iterator[tuple[int, Events, Floats, Floats]]:
    """For each link: past events, and the share of their effect left at `start` and at `end`."""
    for source in np.unique(links.sources):
        past = links.design.weighted(history.take(history.nodes == source))
        parents = past.times
        own = np.arange(links.first[source], links.first[source + 1])
        for profile in np.unique(links.profile_of[own]):
            survival = links.profiles[profile].distribution.sf
            upper = survival(start - parents)
            alive = upper > 1e-16
            lower = np.minimum(survival(end - parents[alive]), upper[alive])
            for link in own[links.profile_of[own] == profile]:
                yield link, past.take(alive), upper[alive], lower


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
