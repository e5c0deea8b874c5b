"""How far out each count lies in its forecast."""

import numpy as np
from scipy import special

from .._events.recording import Events
from .._features.network import Network
from .._features.outlook import Outlook
from .._support.typing import Bools, Floats, Ints
from .allowance import Allowance, moderated
from .burstier import DISTANCES
from .cascades import N_CELLS
from .computed import Forecasts
from .periods import Periods, Stretches
from .simulated import judge_period

LEAST_TAIL = 1e-11  # smaller ones are lost to rounding
_BATCH_CELLS = 2**22  # periods at a time, times their cells and the features
_MATERIAL = 0.25  # standard deviations of a count; a forecast that lacks less still holds its level


def judge(
    allowance: Allowance, periods: Periods, eps: float, rng: np.random.Generator
) -> tuple[Floats, Floats, Bools]:
    """(periods, D): the expected counts, the smaller tail of each count, and which lack history."""
    expected, tails = np.zeros(periods.counts.shape), np.full(periods.counts.shape, np.nan)
    lacking, size = np.zeros(tails.shape, dtype=bool), allowance.network.design.n_columns
    n_tails = periods.n_tails
    bar = eps / n_tails
    for nodes, stretches in periods.groups:
        for rows, batch in stretches.batches(_BATCH_CELLS // N_CELLS // size):
            cells, leverage = np.ix_(rows, nodes), allowance.leverage(periods.events, batch, nodes)
            counts = _Counts(periods.events, batch, nodes, periods.counts[cells], leverage)
            wanted = np.ones(leverage.shape, dtype=bool)
            means, smaller = counts.tails(allowance.network, wanted, bar, rng)
            missing = batch.by_period(periods.blind.missing_input(batch.spans)[:, nodes])
            lacking[cells] = missing > _MATERIAL * np.sqrt(means + 1)

            doubts = [smaller]
            for path in allowance.burstier:
                wanted = ~lacking[cells] & (doubts[-1] < 1 / n_tails)
                doubts.append(counts.least_surprise(path, wanted, smaller, bar, rng))
            expected[cells], tails[cells] = means, np.max(doubts, axis=0)
    return expected, np.where(lacking, np.nan, tails), lacking


class _Counts:
    """(periods, nodes), of a batch of periods."""

    def __init__(
        self, events: Events, stretches: Stretches, nodes: Ints, counts: Ints, leverage: Floats
    ) -> None:
        self._events, self._stretches, self._nodes = events, stretches, nodes
        self._counts, self._leverage = counts, leverage

    def least_surprise(
        self,
        path: list[Network],
        wanted: Bools,
        tails: Floats,
        bar: float,
        rng: np.random.Generator,
    ) -> Floats:
        """The largest tail along a path: the deviances of a count and of a network add up."""
        best = tails
        for distance, network in zip(DISTANCES, path, strict=True):
            if not (wanted := wanted & (best < special.ndtr(-distance))).any():
                break
            left = np.sqrt(max(special.ndtri(bar) ** 2 - distance**2, 0.0))
            own = self.tails(network, wanted, float(special.ndtr(-left)), rng)[1]
            joint = special.ndtr(-np.hypot(distance, special.ndtri(own)))
            wanted &= (joint > best) | (own <= LEAST_TAIL)
            best = np.where(wanted, np.maximum(joint, best), best)
        return best

    def tails(
        self, network: Network, wanted: Bools, bar: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """The means and the smaller tails, where `wanted`. They must be sharp near the `bar`."""
        events, nodes, counts, leverage = self._events, self._nodes, self._counts, self._leverage
        (means, tails), stretches = np.zeros((2, *counts.shape)), self._stretches
        inhibits = bool((network.theta < 0).any())
        dispersed = network.dispersion is not None and bool(network.dispersion.any())
        lengths = stretches.by_period(stretches.spans.lengths)
        drawn = inhibits | (dispersed & (lengths > 1.5 * network.design.timeline.step))
        if not inhibits:
            periods, chosen = stretches.take(wanted[stretches.period].any(axis=1)).renumbered()
            forecasts = Forecasts(network, Outlook(network, events), chosen)
            means[periods] = forecasts.expected[:, nodes]
            own, computed = moderated(counts, means, leverage), wanted & ~drawn[:, None]
            for place in np.flatnonzero(computed.any(axis=0)):
                rows = np.flatnonzero(computed[:, place])
                found = forecasts.tails(nodes[place], periods.searchsorted(rows), own[rows, place])
                tails[rows, place] = np.minimum(*found)
        for k in np.flatnonzero(drawn & wanted.any(axis=1)):
            parts = stretches.take(slice(*stretches.period.searchsorted([k, k + 1])))
            at = k, wanted[k]
            mean, tails[at] = judge_period(
                network, events, parts, nodes[wanted[k]], counts[at], leverage[at], bar, rng
            )
            means[at] = mean if inhibits else means[at]
        return means, tails.clip(LEAST_TAIL, 0.5)
