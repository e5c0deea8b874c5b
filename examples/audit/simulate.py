"""A plain simulator, which shares no code with the package."""

import heapq

import numpy as np
from numpy.random import Generator

from .case import Case, Events, Marks, Network
from .lags import Floats, Ints

# Cascades near or above a radius of 1 have no typical size, and brute force is quadratic in it.
MOST_EVENTS = 12_000


class TooManyEvents(Exception):
    pass


def record(case: Case) -> list[Events]:
    """Simulate each sequence, and lose the events that nobody observed."""
    rng, recording, sequences = np.random.default_rng(case.seed), case.recording, []
    for end in recording.ends:
        events = simulate(rng, case.truth, end, recording.marks, recording.active)
        middles = events.times + case.truth.step / 2
        seen = np.ones(len(middles), bool)
        for node, intervals in recording.observed.items():
            inside = np.searchsorted(intervals.ravel(), middles) % 2 == 1
            seen &= inside | (events.nodes != node)
        sequences.append(events.where(seen))
    if sum(len(events.times) for events in sequences) > MOST_EVENTS:
        raise TooManyEvents
    return sequences


def simulate(
    rng: Generator,
    network: Network,
    end: float,
    marks: Marks | None = None,
    active: tuple[float, float] | None = None,
    most: int = MOST_EVENTS,
) -> Events:
    if network.dispersion is not None:
        return _by_step(rng, network, _step_baselines(network, end, active), marks, most)
    times, nodes = _background(rng, network, end)
    if active:
        times[nodes == 0] = _on_grid(network, rng.uniform(*active, np.sum(nodes == 0)))
    grow = _thinned if (network.coef < 0).any() else _by_generation
    events = grow(rng, network, end, marks, _marked(rng, marks, times, nodes), most)
    return events.where(np.argsort(events.times, kind="stable"))


def _on_grid(network: Network, times: Floats) -> Floats:
    return np.floor(times / network.step) * network.step if network.step else times


def _marked(rng: Generator, marks: Marks | None, times: Floats, nodes: Ints) -> Events:
    if marks is None:
        return Events(times, nodes, np.zeros(len(times)))
    return Events(times, nodes, marks.offset + rng.exponential(marks.spread, len(times)))


def _poisson_cells(rng: Generator, means: Floats) -> tuple[Ints, ...]:
    """The row and column of each event, given a table of expected counts."""
    cells = np.repeat(np.arange(means.size), rng.poisson(means).ravel())
    return np.divmod(cells, means.shape[1])


def _background(rng: Generator, network: Network, end: float) -> tuple[Floats, Ints]:
    edges, rates = network.baseline_pieces(end)
    pieces, nodes = _poisson_cells(rng, rates * np.diff(edges)[:, None])
    return _on_grid(network, rng.uniform(edges[pieces], edges[pieces + 1])), nodes


def _children(
    rng: Generator, network: Network, end: float, marks: Marks | None, parents: Events
) -> Events:
    """The direct offspring through the positive coefficients."""
    weights, step = np.exp(network.mark_effect * parents.marks), network.step
    all_times, all_nodes = [], []
    for kernel, coef in network.routes:
        targets, which = _poisson_cells(rng, coef[:, parents.nodes].clip(0) * weights)
        lags = kernel.between(targets, parents.nodes[which]).quantile(rng.random(len(which)))
        lags = np.minimum(lags, 2 * end)
        times = parents.times[which] + lags
        if step:
            times = (np.round(parents.times[which] / step) + np.floor(lags / step) + 1) * step
        inside = times < end - step / 2
        all_times.append(times[inside])
        all_nodes.append(targets[inside])
    return _marked(rng, marks, np.concatenate(all_times), np.concatenate(all_nodes))


def _by_generation(
    rng: Generator, network: Network, end: float, marks: Marks | None, first: Events, most: int
) -> Events:
    generations, total = [first], 0
    while len(generations[-1].times):
        if (total := total + len(generations[-1].times)) > most:
            raise TooManyEvents
        generations.append(_children(rng, network, end, marks, generations[-1]))
    return Events(*map(np.concatenate, zip(*generations, strict=True)))


def _thinned(
    rng: Generator, network: Network, end: float, marks: Marks | None, first: Events, most: int
) -> Events:
    """Propose events as if nothing inhibited, and keep the share that inhibition leaves.

    Unlike thinning under a constant ceiling, this is exact for kernels with a pole too.
    """
    proposals = sorted(zip(*first, strict=True))
    kept = Events(np.empty(most), np.empty(most, np.intp), np.empty(most))
    count, routes = 0, network.routes
    while proposals:
        time, node, mark = heapq.heappop(proposals)
        past = kept.where(slice(count))
        effects = np.exp(network.mark_effect * past.marks) * [
            coef[node, past.nodes] * kernel.between(node, past.nodes).density(time - past.times)
            for kernel, coef in routes
        ]
        excited = network.baseline(np.array([time]))[0, node] + effects[effects > 0].sum()
        if rng.random() * excited < -effects[effects < 0].sum():
            continue
        if count == most:
            raise TooManyEvents
        kept.times[count], kept.nodes[count], kept.marks[count] = time, node, mark
        count += 1
        children = _children(rng, network, end, marks, kept.where(slice(count - 1, count)))
        for child in zip(*children, strict=True):
            heapq.heappush(proposals, child)
    return kept.where(slice(count))


def _step_baselines(network: Network, end: float, active: tuple[float, float] | None) -> Floats:
    """The expected background count, by step and node."""
    edges = network.step * np.arange(round(end / network.step) + 1, dtype=np.float64)
    means = network.baseline(edges[:-1]) * network.step
    if active:
        means[:, 0] = means[:, 0].sum() * np.diff(edges.clip(*active)) / (active[1] - active[0])
    return means


def _by_step(
    rng: Generator, network: Network, baselines: Floats, marks: Marks | None, most: int
) -> Events:
    """Negative binomial counts: Poisson ones whose means are scaled by gamma noise of mean 1.

    The noise is shared by all causes of a step's events, so families cannot be drawn one by one.
    """
    means, step, dispersion = baselines.copy(), network.step, np.asarray(network.dispersion)
    noise, noisy = np.ones_like(means), dispersion > 0
    noise[:, noisy] = rng.gamma(1 / dispersion[noisy], dispersion[noisy], noise[:, noisy].shape)
    lags = np.arange(len(means))[:, None, None] * step
    # By the number of steps in between, target and source.
    effects = np.sum([coef * np.diff(each.mass(lags), axis=0) for each, coef in network.routes], 0)
    effects = effects.clip(0)  # far in a tail, rounding can make a mass fall
    found, total = [_marked(rng, marks, np.empty(0), np.empty(0, np.intp))], 0
    for k in range(len(means)):
        if not (counts := rng.poisson(means[k] * noise[k])).any():
            continue
        if (total := total + counts.sum()) > most:
            raise TooManyEvents
        nodes = np.repeat(np.arange(network.n_nodes), counts)
        found.append(_marked(rng, marks, np.full(len(nodes), k * step), nodes))
        weights = np.bincount(nodes, np.exp(network.mark_effect * found[-1].marks), len(counts))
        means[k + 1 :] += np.tensordot(effects[: len(means) - k - 1], weights, 1)
    return Events(*map(np.concatenate, zip(*found, strict=True)))
