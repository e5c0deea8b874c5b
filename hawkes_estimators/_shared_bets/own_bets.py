"""Bets of a pair's own, which divide by a pilot estimate of the target's intensity.

Shared bets lose most where a few sources move the intensity far, as when the target comes in
bursts. Every pair has its own bets and their shares in advance. They are played only where the
data make them promising, and no bet depends on which others are.

A stake is the half-width that the bet is tuned to. It is forecast for each block from the past,
and multiplied by a power of 2, the bet's *rung*.
"""

from typing import NamedTuple

import numpy as np

from .._confidence.pilot import PRIOR_EVENTS
from .._features.design import Row
from .._support.typing import Bools, Floats, Ints
from .forecast import Forecast, Outlook
from .pilot import Pilot, PilotFitter
from .stakes import SHARED_SHARE

_MOST_PAIRS = 24  # of a target, that get bets of their own
_PROMISING = 4.5  # in log-likelihood: three standard errors
_LEAST_GAIN = 1.05  # in width, over the shared bets
_BURSTY_GAIN = 1.5  # with more, the errors are rough, so a smaller stake is played too
_FEW_EVENTS = 9.0  # that an edge explains; fewer can neither lift a lower bound nor tune a stake
_WIDEST = 0.5  # of a lower bet's stake, in events for each of the source's; few effects are larger
_RUNG_SHARES = np.array([0.005, 0.015, 0.04, 0.12, 0.7, 0.08, 0.025, 0.01, 0.005])
_MIDDLE = len(_RUNG_SHARES) // 2


class OwnBets(NamedTuple):
    """One target's."""

    target: int
    sources: Ints
    sides: Ints
    rungs: Ints
    threshold: float  # that the stakes suit
    pilots: list[Pilot | None]  # by block

    @property
    def shares(self) -> Floats:
        """Of all bets on that side of the pair."""
        return (1 - SHARED_SHARE) * _RUNG_SHARES[_MIDDLE + self.rungs]


def choose_own_bets(
    forecast: Forecast, threshold: float, target: int, row: Row, own: Ints, allowed: Bools
) -> tuple[OwnBets, Ints]:
    """The bets, and the sources that seem to have an effect.

    `row` has all P columns, and `own` holds the positions of its events.
    """
    n_bins = len(row.columns) - len(allowed)
    features, integrals = row.features[:, n_bins:].T, forecast.integrals[n_bins:]
    fitter = PilotFitter(features, allowed, target)
    pilots = [
        fitter.update(count, each.levels * each.elapsed, each.elapsed, each.mean_weight)
        for each, count in zip(forecast.outlooks, own.searchsorted(forecast.opening), strict=True)
    ]
    if not any(pilots):
        none = np.zeros(0, np.int64)
        return OwnBets(target, none, none, none, threshold, pilots), none

    last = forecast.outlooks[-1]
    pilot = fitter.refit(len(own), integrals, forecast.exposure, last.mean_weight)
    gains = fitter.screen(pilot, len(own), integrals)
    gains[pilot.sources] = np.inf
    sources = np.argsort(-gains, kind="stable")[:_MOST_PAIRS]
    sources = sources[gains[sources] > _PROMISING]

    x, weights = features[sources], fitter.intensity(pilot, len(own)) ** -2
    errors = ((x - (x @ weights / weights.sum())[:, None]) ** 2 @ weights).clip(1e-300) ** -0.5
    centred = x - (integrals[sources] / forecast.exposure)[:, None]
    shared_errors = np.linalg.norm(centred, axis=1) / forecast.information[sources]
    shared_errors *= last.past_weight
    useful = shared_errors > _LEAST_GAIN * errors
    effects = (sources[:, None] == pilot.sources) @ pilot.effects
    few = (effects > 0) & (effects * integrals[sources] < _FEW_EVENTS)
    bursty = (shared_errors > _BURSTY_GAIN * errors) & ~few
    sources, errors, few, bursty = (each[useful] for each in (sources, errors, few, bursty))

    # The stakes that were forecast, by how much each block tells of the source.
    blocks = [(each, p) for each, p in zip(forecast.outlooks, pilots, strict=True) if p][::3]
    staked = np.array([_half_widths(each, p, sources, threshold)[0] for each, p in blocks])
    counts = np.array([each.counts[sources] for each, _ in blocks] + [last.counts[sources] + 1])
    usual = np.average(np.log2(staked), axis=0, weights=np.diff(counts, axis=0))
    off = np.log2(np.sqrt(2 * threshold) * errors) - usual
    rungs = np.clip(np.trunc(off + 0.25 * np.sign(off)), -_MIDDLE, _MIDDLE).astype(np.int64)
    sides = np.repeat([0, 1, 0, 1], len(sources))
    played = np.r_[~few, np.ones(len(sources), bool), np.tile(bursty, 2)]
    rungs = np.r_[rungs, rungs, rungs - 1, rungs - 1]
    played &= rungs >= -_MIDDLE
    lanes = np.tile(sources, 4)[played], sides[played], rungs[played]
    return OwnBets(target, *lanes, threshold, pilots), pilot.sources


def plan_own_bets(
    bets: OwnBets, block: int, outlook: Outlook, pilots: Floats
) -> tuple[Floats, Floats]:
    """Fill `pilots`, (K, P); return the stakes and the saturation, as `settings` takes them.

    A bet does best when it divides by the intensity at its bound. Squashing sees to that for an
    upper bound; a lower one takes the pair's effect to be less than its estimate.
    """
    if (pilot := bets.pilots[block]) is None:
        pilots[:] = 1.0
        return np.zeros(len(pilots)), np.zeros(len(pilots))
    n_bins, peak = len(outlook.means), outlook.pool.peak
    widths, effects = _half_widths(outlook, pilot, bets.sources, bets.threshold)
    # Where few events are expected, an upper bound is a count of them.
    counts = (outlook.counts[bets.sources] + PRIOR_EVENTS) * (1 + outlook.left / outlook.elapsed)
    above = widths + bets.threshold / counts / outlook.mean_weight
    below = np.minimum(widths, _WIDEST / outlook.mean_weight)
    widths = np.where(bets.sides, above, below) * 2.0**bets.rungs
    effects = np.where(bets.sides, effects, np.maximum(effects - widths, widths / 2))
    pilots[:, 0], pilots[:, n_bins:] = pilot.baseline, pilot.pooled
    pilots[:, n_bins + pilot.sources] += pilot.effects
    pilots[np.arange(len(pilots)), n_bins + bets.sources] = pilot.pooled + effects
    # So that its reciprocal is the size of the weights behind the outlook.
    usual = pilot.usual * outlook.past_weight
    pilots /= usual
    return widths * (1 - 2 * bets.sides) * peak / usual, effects * peak / usual


def _half_widths(
    outlook: Outlook, pilot: Pilot, sources: Ints, threshold: float
) -> tuple[Floats, Floats]:
    """Those that the whole time should give these sources' effects, and the pilot's effects."""
    effects = (sources[:, None] == pilot.sources) @ pilot.effects
    rise = np.maximum(effects * outlook.pool.peak / pilot.usual, 1e-4)
    # Of a lone event's information, once its own effect is in the intensity.
    left = 2 * (rise - np.log1p(rise)) / rise**2
    information = outlook.variances[sources] * (outlook.elapsed + outlook.left) * left
    information /= pilot.usual * outlook.past_weight
    return np.sqrt(2 * threshold / information), effects
