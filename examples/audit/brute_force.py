"""The intensity and likelihood as sums over pairs of events, with no code of the package's."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from .case import Events, Network, Recording
from .lags import Floats, Kernel

Curve = Callable[[Kernel, Floats], Floats]

CHUNK = 128  # times at once, so that a table of lags stays in the cache
PROBES = 12  # lags after each event at which the sign of the intensity is looked at
BISECTIONS = 24  # the error in the integral is quadratic in that of a crossing
# A dispersion times a mean, below which SciPy's rounding exceeds the difference from Poisson.
NEARLY_POISSON = 1e-8


class Stretch(NamedTuple):
    """What one sequence says about one node."""

    events: Events
    node: int
    spans: Floats  # the observed intervals
    times: Floats  # of the node's events that are not mere history


def stretches(recording: Recording, sequences: list[Events], network: Network) -> Iterator[Stretch]:
    step = network.step
    for events, (start, end) in zip(sequences, windows(recording, sequences, step), strict=True):
        for node in range(network.n_nodes if end > start else 0):
            spans = recording.observed.get(node, np.array([[start, end]])).clip(start, end)
            counted = (events.nodes == node) & (events.times + step / 2 > start)
            yield Stretch(events, node, spans, events.times[counted])


def windows(recording: Recording, sequences: list[Events], step: float) -> Floats:
    if recording.window_given:
        return np.array([(recording.start, end) for end in recording.ends])
    ends = [each.times[[0, -1]] + step if len(each.times) else [np.nan] * 2 for each in sequences]
    return np.array(ends)


def summed(
    network: Network,
    events: Events,
    node: int,
    times: Floats,
    curve: Curve,
    *,
    fades: bool = False,
    gross: bool = False,
) -> Floats:
    """Sum a curve of the lag over earlier events, times their coefficients or their sizes."""
    total, order = np.zeros(len(times)), np.argsort(times)
    for kernel, coef in network.routes:
        sources = events.where(coef[node, events.nodes] != 0)
        weights = coef[node, sources.nodes] * np.exp(network.mark_effect * sources.marks)
        weights = np.abs(weights) if gross else weights
        reach = 2 * (kernel.reach + network.step) if fades else np.inf
        for first in range(0, len(times), CHUNK):
            rows = order[first : first + CHUNK]
            near = slice(*np.searchsorted(sources.times, [times[rows[0]] - reach, times[rows[-1]]]))
            lags = times[rows, None] - sources.times[near]
            if network.step:
                lags = np.round(lags / network.step) * network.step
            total[rows] += curve(kernel.between(node, sources.nodes[near]), lags) @ weights[near]
    return total


def drive(network: Network, events: Events, node: int, times: Floats) -> Floats:
    """The intensity just before each time, before it is clipped at 0."""

    def step_average(kernel: Kernel, lags: Floats) -> Floats:
        return (kernel.mass(lags) - kernel.mass(lags - network.step)) / network.step

    curve = step_average if network.step else Kernel.density
    return network.baseline(times)[:, node] + summed(
        network, events, node, times, curve, fades=True
    )


def expected_counts(
    network: Network, events: Events, node: int, times: Floats, probes: int = PROBES
) -> Floats:
    """The integral of the clipped intensity from 0 to each time."""
    if not any((coef[node] < 0).any() for _, coef in network.routes):
        return _integral(network, events, node, times)
    edges = np.unique(np.r_[0.0, times, _crossings(network, events, node, times.max(), probes)])
    # Between crossings the sign is constant, so clipping the integral clips the intensity.
    parts = np.diff(_integral(network, events, node, edges)).clip(0)
    return np.r_[0.0, parts.cumsum()][np.searchsorted(edges, times)]


def log_likelihood(
    network: Network, recording: Recording, sequences: list[Events], probes: int = PROBES
) -> float:
    if network.dispersion is not None:
        return sum(_by_step(network, each) for each in stretches(recording, sequences, network))
    total = 0.0
    for events, node, spans, times in stretches(recording, sequences, network):
        means = drive(network, events, node, times).clip(0) * (network.step or 1.0)
        with np.errstate(divide="ignore"):
            total += np.log(means).sum()
        counts = expected_counts(network, events, node, spans.ravel(), probes)
        total -= counts[1::2].sum() - counts[::2].sum()
        if network.step:
            total -= special.gammaln(np.unique(times, return_counts=True)[1] + 1).sum()
    return float(total)


def _by_step(network: Network, stretch: Stretch) -> float:
    """The negative binomial log-probability of each observed step's count, empty or not."""
    events, node, spans, times = stretch
    step, dispersion = network.step, np.asarray(network.dispersion)[node]
    steps = np.concatenate([np.arange(*span) for span in np.round(spans / step).astype(int)])
    counts = np.bincount(np.round(times / step).astype(int), minlength=steps.max(initial=0) + 1)
    means = step * drive(network, events, node, steps * step).clip(0)
    if dispersion * means.max(initial=0.0) < NEARLY_POISSON:
        return float(stats.poisson.logpmf(counts[steps], means).sum())
    law = stats.nbinom(1 / dispersion, 1 / (1 + dispersion * means))
    return float(law.logpmf(counts[steps]).sum())


def _integral(network: Network, events: Events, node: int, times: Floats) -> Floats:
    edges, rates = network.baseline_pieces(times.max())
    background = np.interp(times, edges, np.r_[0.0, (rates[:, node] * np.diff(edges)).cumsum()])
    return background + summed(network, events, node, times - network.step, Kernel.mass)


def _crossings(network: Network, events: Events, node: int, end: float, probes: int) -> Floats:
    """The times at which the drive changes sign."""
    nudge = 8 * np.spacing(end)
    jumps = np.r_[events.times, network.baseline_pieces(end)[0]]
    points = [jumps, jumps - nudge, jumps + nudge]
    # Even steps in the log odds reach both tails, where strong inhibition begins and ends.
    quantiles = np.r_[special.expit(np.linspace(-6, 10, probes)), 1 - 1e-12][:, None]
    for kernel, coef in network.routes:
        sources = events.where(coef[node, events.nodes] != 0)
        after = sources.times + kernel.between(node, sources.nodes).quantile(quantiles)
        # A kernel may jump where it begins and where it ends.
        ends = sources.times + kernel.between(node, sources.nodes).quantile(
            np.array([[0.0], [1.0]])
        )
        points += [after.ravel(), ends.ravel() - nudge, ends.ravel() + nudge]
    grid = np.unique(np.concatenate(points).clip(0, end))
    positive = drive(network, events, node, grid) > 0
    changes = np.flatnonzero(positive[:-1] != positive[1:])
    low, high = grid[changes], grid[changes + 1]
    for _ in range(BISECTIONS):
        wide = np.flatnonzero(high - low > 2 * nudge)
        middle = (low[wide] + high[wide]) / 2
        as_before = (drive(network, events, node, middle) > 0) == positive[changes[wide]]
        low[wide[as_before]], high[wide[~as_before]] = middle[as_before], middle[~as_before]
    return low
