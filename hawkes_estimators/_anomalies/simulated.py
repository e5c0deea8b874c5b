"""Forecasts of periods by simulation, with tails that are continued past the last draw."""

import numpy as np
from scipy import stats

from .._events.recording import Events
from .._features.network import Network
from .._simulation.forecast import Period, simulate_counts
from .._simulation.known import MAX_EVENTS
from .._support.typing import Floats, Ints
from .allowance import moderated
from .periods import Stretches

_FIRST_DRAWS, _AMPLE_DRAWS, _MOST_DRAWS = 200, 2000, 200_000
_MOST_WORK = 2e6  # events or steps for one period, once there are ample draws
_RESOLVED = 20  # draws beyond a count; with fewer, the tail is continued
_TAIL_DRAWS = 50  # the largest, which set the slope of the upper tail
# More draws are not needed for a p-value this far above the bar, or this far below it.
_FAR_ABOVE, _FAR_BELOW = 100.0, 1e-3


def judge_period(
    network: Network,
    events: Events,
    stretches: Stretches,
    nodes: Ints,
    counts: Ints,
    leverage: Floats,
    bar: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """The mean and the smaller tail on each node. Draws are added where that is near the `bar`."""
    step, heavy = network.design.timeline.step, network.dispersion is not None
    steps = stretches.spans.lengths.sum() / step * network.design.n_nodes if heavy else 0.0
    draws, size = np.zeros((0, network.design.n_nodes)), _FIRST_DRAWS
    while True:
        draws = np.vstack([draws, _draw(network, events, stretches, size - len(draws), rng)])
        means = draws[:, nodes].mean(axis=0)
        tails = np.array(
            [
                min(_at_most(draws[:, node], count), _at_least(draws[:, node], count, heavy))
                for node, count in zip(nodes, moderated(counts, means, leverage), strict=True)
            ]
        )
        doubtful = tails < min(_RESOLVED / size, _FAR_ABOVE * bar)
        if size >= _AMPLE_DRAWS:
            affordable = 10 * (draws.sum() + size * steps) <= _MOST_WORK and size < _MOST_DRAWS
            doubtful &= (tails > _FAR_BELOW * bar) & affordable
        if not doubtful.any():
            return means, tails
        size *= 10


def _draw(
    network: Network, events: Events, stretches: Stretches, size: int, rng: np.random.Generator
) -> Ints:
    spans, reach = stretches.spans, network.design.reach
    first = events.locate(spans.sequence, stretches.known - reach, after=False)
    stop = events.locate(spans.sequence, stretches.known, after=True)
    total = np.zeros((size, network.design.n_nodes), dtype=np.int64)
    for own, start, end in zip(map(slice, first, stop), spans.start, spans.end, strict=True):
        history = events.take(own)
        history = history._replace(sequences=np.zeros_like(history.sequences))
        total += simulate_counts(network, history, Period(start, start, end), size, rng, MAX_EVENTS)
    return total


def _at_most(draws: Floats, count: int) -> float:
    """Continued as a negative binomial law, which has more small counts than cascades do."""
    seen, mean, excess = np.mean(draws <= count), draws.mean(), draws.var() - draws.mean()
    if seen * len(draws) >= _RESOLVED:
        return float(seen)
    if excess <= 1e-6 * mean:
        return float(max(seen, stats.poisson.cdf(count, mean)))
    return float(max(seen, stats.nbinom.cdf(count, mean**2 / excess, mean / (mean + excess))))


def _at_least(draws: Floats, count: int, heavy: bool) -> float:
    """Continued as an exponential; or as a power, if random factors multiply from step to step."""
    seen = np.mean(draws >= count)
    if seen * len(draws) >= _RESOLVED:
        return float(seen)
    foot = np.partition(draws, -_TAIL_DRAWS)[-_TAIL_DRAWS]
    places = np.r_[foot - 0.5, count - 0.5, draws[draws >= foot]]
    start, end, *beyond = np.log(places + 1.5) if heavy else places
    slope = 1 / (np.mean(beyond) - start)
    return float(max(seen, len(beyond) / len(draws) * np.exp(-slope * (end - start))))
