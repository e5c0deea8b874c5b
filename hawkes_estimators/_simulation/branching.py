"""Exact simulation as a branching process.

Events arrive at the baseline rate, and each has a Poisson number of children at lags drawn from
the kernels. That is the Hawkes process itself, with no time step and no kernel approximation.
"""

from collections.abc import Iterator

import numpy as np

from .._events.recording import Events
from .._features.carried import Carried
from .._features.network import Network
from .._support.typing import Floats, Ints
from .links import Links, after_lags, check_room
from .stepwise import simulate_steps
from .thinning import thin

_BATCH = 1_000_000  # expected children drawn at once, so that a refusal comes before the memory


def simulate(
    network: Network,
    start: float,
    end: float,
    n_sequences: int,
    rng: np.random.Generator,
    max_events: int,
    history: Events | None = None,
    carried: Carried | None = None,
) -> Events:
    """Draw independent continuations of `history` over `(start, end]`, in no order.

    What is `carried` from before it needs a model with neither inhibition nor dispersion.
    """
    if network.dispersion is not None and network.dispersion.any():
        return simulate_steps(network, start, end, n_sequences, rng, max_events, history)
    links, timeline = Links(network), network.design.timeline
    drawn: list[Events] = []
    room = float(max_events)

    def keep(events: Events) -> Events:
        nonlocal room
        events = events.take(events.times <= end)
        if network.mark_law is not None:
            events = events._replace(marks=network.mark_law.draw(events.nodes, rng))
        room -= len(events.times)
        check_room(0, room, network, max_events)
        drawn.append(events)
        return events

    def counts(means: Floats) -> Ints:
        check_room(means.sum() * n_sequences, room, network, max_events)
        return np.repeat(np.arange(means.size), rng.poisson(means.ravel() * n_sequences))

    def placed(times: Floats, nodes: Ints) -> Events:
        times = after_lags(start, times - start, timeline.step) if timeline.step or start else times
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
    if carried is not None:
        left = (network.kernel_coef * carried.until(start).left).sum(axis=1)
        nodes, kernels = np.divmod(counts(left), len(carried.decays))
        pending.append(placed(start + rng.exponential(1 / carried.decays[kernels]), nodes))
    if (network.theta < 0).any():
        events = thin(network, pending[0], history, (closes, rates), rng, max_events)
        check_room(0, max_events - len(events.times), network, max_events)
        return events

    # A huge coefficient is refused outright, even if a slow kernel would put most children late.
    most = network.offspring.sum(axis=0).max()
    check_room(most, max(max_events, _BATCH), network, max_events)
    batch = max(1, int(_BATCH / max(most, 1.0)))
    while pending:
        parents = pending.pop()
        if len(parents.times) > batch:
            pending.append(parents.take(slice(batch, None)))
        if len(parents.times):
            pending.append(keep(links.children(parents.take(slice(batch)), rng)))
    return Events.join(drawn)


def _effects_in_window(
    links: Links, history: Events, start: float, end: float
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
