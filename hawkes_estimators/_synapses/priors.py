"""What backgrounds and effects may look like, on the scale of `bars.Scale`."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._support.typing import Bools, Floats, Ints
from .bars import Bars

# Backgrounds are Gaussian processes. Heights are in the noise of a bar of 1 ms.
_HEIGHTS = (0.5, 1.5, 5.0, 16.0)
_SMOOTH_LENGTHS = (6.0, 15.0)
_HUMP_WIDTHS = (0.7, 1.5, 3.0, 6.0)  # of synchrony, which is centred on lag 0
_SPIKE_WIDTHS, _SPIKE_HEIGHT = (
    (0.1, 0.25),
    5.0,
)  # of artefacts and coupling: narrow, tall, unrippled
_PERIODS = (4.5, 6.5, 9.0, 13.0, 18.0, 26.0)  # from ripples to gamma; slower rhythms are smooth
_LOPSIDED = (0.1, 0.4)  # of a hump's height: one cell may answer a shared input before the other
_BEATS = 2.0, 6.0  # periods over which a rhythm fades, and over which its phase wanders
# The network that makes a background also leaves fine ripples on it, of this share of its height.
_ROUGHNESS, _RIPPLE = 0.15, 1.5
_SLOW, _SLOW_HEIGHT = 30.0, 0.3  # every background may bend this slowly
_FLAT_SHARE = 0.3  # of pairs have no more background than that
_NEVER = -100.0  # the log prior of what is ruled out; finite, so that sums stay so
FREE = 1e3  # the height of a part that the data alone decide

# Effects follow a gamma density from their onset. Each row has its order, its standard deviation,
# and its prior weight as an excitation and as an inhibition.
_FLAT = 0.0  # in place of an order: a plateau that ends abruptly, as a full suppression does
_FORMS = (
    (1.5, 0.2, 1.0, 0.0),
    (1.5, 0.5, 1.5, 0.2),
    (1.5, 1.0, 2.0, 1.0),
    (1.5, 2.0, 1.5, 2.0),
    (1.5, 4.0, 0.7, 2.0),
    (1.5, 8.0, 0.1, 1.0),
    (1.5, 14.0, 0.0, 0.3),
    (5.0, 0.6, 0.7, 0.1),
    (5.0, 1.2, 0.7, 0.3),
    (5.0, 2.2, 0.3, 0.3),
    (5.0, 4.0, 0.1, 0.2),
    (_FLAT, 0.7, 0.05, 0.1),
    (_FLAT, 1.4, 0.05, 0.2),
    (_FLAT, 2.4, 0.02, 0.2),
    (_FLAT, 4.0, 0.0, 0.1),
)
_SPACING, _LEAST_SPACING = 0.5, 0.25  # of onsets: in standard deviations, and in milliseconds
_EARLY = 3.0  # delays are about equally likely up to this, and ever less so beyond
_RISEN = 0.05  # of an effect has passed at its delay
_INHIBITORY = 0.35  # of synapses
# A shared input that reaches one cell sooner leaves a peak that is off centre, but that unlike a
# synapse's has begun before lag 0. Its shifts are shares of its width.
_SHIFTED_WIDTHS, _SHIFTS = (1.5, 3.0, 6.0, 12.0), (0.1, 0.2, 0.3, 0.45, 0.6, 0.8)
_SHIFTED = 0.02  # their weight beside a reverse edge: low, as a synapse on a hump looks alike
N_SHIFTED = 4 * len(_SHIFTED_WIDTHS) * len(_SHIFTS)  # round or pointed, and to either side
_LATE = 15.0  # past the longest delay, as far as rivals are looked for
_LEAST_LIKENESS = 0.05  # the squared correlation of shapes that resemble each other
_OVERSHOOT = (
    0.75  # past the longest delay: late shapes are coarsely spaced, and the last must count
)
_N_VARIANTS = 8, 4  # directions in which an effect, and a shifted peak, may depart from its shape


def delay_weights(delays: Floats) -> Floats:
    """The prior density of a synapse's delay, up to a factor."""
    return 1 / np.hypot(delays, _EARLY)


class Shapes(NamedTuple):
    """Those of an effect or of a rival."""

    heights: Floats  # (N, S), each of length 1
    log_priors: Floats  # (2, S): as an excitation, and as an inhibition
    reverse: Bools  # (S,)
    precisions: Floats  # (B, S): of a shape's size, under each background
    known_variants: dict[int, Floats]

    def variants(self, shape: int, *, shifted: bool = False) -> Floats:
        """(N, K): the main ways in which the shapes that resemble this one differ.

        A `shifted` peak gets few, and from its own kind, or it could mimic a synapse.
        """
        if shape not in self.known_variants:
            kind = self.heights[:, : N_SHIFTED if shifted else None]
            likeness = np.maximum(self.heights[:, shape] @ kind, 0.0) ** 2
            near = likeness > _LEAST_LIKENESS
            alike = kind[:, near] * np.sqrt(likeness[near] / likeness[near].sum())
            directions = np.linalg.eigh(alike.T @ alike)[1][:, -_N_VARIANTS[shifted] :]
            self.known_variants[shape] = alike @ directions
        return self.known_variants[shape]


class Priors(NamedTuple):
    bars: Bars
    precisions: Floats  # (B, N, N): of the heights, noise and all; the flattest comes first
    single_precisions: np.ndarray  # the same in 32 bits, for speed
    log_constants: Floats  # (B,): of the normal laws
    log_shares: Floats  # (B,): the prior
    effects: Shapes
    rivals: Shapes  # shifted peaks come first, and the mirror images of `effects` come last

    def among(self, backgrounds: Ints) -> "Priors":
        """With only these backgrounds, and the flattest."""
        kept = np.unique(np.r_[0, backgrounds])
        shapes = (each._replace(precisions=each.precisions[kept]) for each in self[5:])
        return Priors(self.bars, *(each[kept] for each in self[1:5]), *shapes)


@lru_cache(maxsize=2)
def priors_for(step: float, shortest: float, longest: float) -> Priors:
    bars = Bars.of(step, longest)
    lags, roots = bars.lags, np.sqrt(bars.widths)
    always = 1 + _SLOW_HEIGHT**2 * _correlation(lags, _SLOW)
    always = np.eye(len(lags)) + np.outer(roots, roots) * always + np.diag(FREE**2 * (lags == 0))
    kinds = [kind + _ROUGHNESS**2 * _correlation(lags, _RIPPLE) for kind in _backgrounds(lags)]
    kinds += [_SPIKE_HEIGHT**2 * _hump(lags, width, _LOPSIDED[0]) for width in _SPIKE_WIDTHS]
    parts = [h**2 * np.outer(roots, roots) * kind for kind in kinds for h in _HEIGHTS]
    covariances = always + np.array([0 * always, *parts])
    shares = np.r_[_FLAT_SHARE, np.full(len(parts), (1 - _FLAT_SHARE) / len(parts))]
    log_constants = -np.linalg.slogdet(covariances)[1] / 2
    precisions = np.linalg.inv(covariances)

    heights, weights, delays = _effects(bars, longest + _LATE)
    slack = max(bars.cell, _LEAST_SPACING) / 2
    inside = (delays > shortest - slack) & (delays <= longest + max(slack, _OVERSHOOT))
    if not inside.any():
        inside = np.abs(delays - shortest) == np.abs(delays - shortest).min()
    weights *= np.array([[1 - _INHIBITORY], [_INHIBITORY]]) / weights.sum(axis=1, keepdims=True)
    log_priors = np.log(weights / weights[:, inside].sum() + np.exp(_NEVER))

    def shapes(*parts: tuple[Floats, Floats, bool]) -> Shapes:
        chosen, logs = (np.hstack([part[k] for part in parts]) for k in (0, 1))
        reverse = np.concatenate([np.full(part[0].shape[1], part[2]) for part in parts])
        sizes = np.array([np.sum(chosen * (each @ chosen), axis=0) for each in precisions])
        return Shapes(chosen, logs, reverse, sizes, {})

    own, late = ((heights[:, kept], log_priors[:, kept]) for kept in (inside, ~inside))
    mirrored = ((each[0][::-1], each[1], True) for each in (late, own))
    rivals = shapes((*_shifted_peaks(bars), False), (*late, False), *mirrored)
    single = precisions.astype(np.float32)
    return Priors(
        bars, precisions, single, log_constants, np.log(shares), shapes((*own, False)), rivals
    )


def _shifted_peaks(bars: Bars) -> tuple[Floats, Floats]:
    """The heights, (N, S), and log priors, (2, S), of synchrony that one cell receives sooner."""
    peaks = []
    for width, shift, power in product(_SHIFTED_WIDTHS, _SHIFTS, (1, 2)):
        for centre in (shift * width, -shift * width):
            peaks.append(np.exp(-(np.abs((bars.lags - centre) / width) ** power)))
    heights = np.sqrt(bars.widths)[:, None] * np.array(peaks).T
    log_priors = np.full((2, len(peaks)), [[np.log(_SHIFTED / len(peaks))], [_NEVER]])
    return heights / np.linalg.norm(heights, axis=0), log_priors


def _backgrounds(lags: Floats) -> Iterator[Floats]:
    """The covariance of each kind."""
    for length in _SMOOTH_LENGTHS:
        yield _correlation(lags, length)
    for width, lopsided in product(_HUMP_WIDTHS, _LOPSIDED):
        yield _hump(lags, width, lopsided)
    for period in _PERIODS:
        fading = np.exp(-np.abs(lags) / (_BEATS[0] * period))
        waves = np.cos(2 * np.pi * np.subtract.outer(lags, lags) / period)
        rhythm = np.outer(fading, fading) * waves * _correlation(lags, _BEATS[1] * period)
        yield rhythm + _correlation(lags, _SLOW) / 4


def _hump(lags: Floats, width: float, lopsided: float) -> Floats:
    """Humps within humps, round or pointed, so that one kind fits a peak with long skirts."""
    scaled = lags[:, None] / (width * np.array([1.0, 2.5, 6.0]))
    round_ones, pointed = np.exp(-(scaled**2) / 2), np.exp(-np.abs(scaled))
    parts = np.hstack([round_ones, pointed / 2, lopsided * scaled * round_ones])
    return parts @ parts.T / 2


def _correlation(lags: Floats, length: float) -> Floats:
    """Matérn's, of order 5/2."""
    distance = np.sqrt(5) * np.abs(np.subtract.outer(lags, lags)) / length
    return (1 + distance + distance**2 / 3) * np.exp(-distance)


def _effects(bars: Bars, longest: float) -> tuple[Floats, Floats, Floats]:
    """The heights, (N, S), prior weights, (2, S), and delays of all shapes."""
    heights, weights, delays, edges = [], [], [], bars.edges
    centre = edges[len(edges) // 2]
    for order, deviation, *by_sign in _FORMS:
        law = (
            stats.uniform(scale=deviation * np.sqrt(12))
            if order == _FLAT
            else stats.gamma(order, scale=deviation / np.sqrt(order))
        )
        spacing = max(_SPACING * deviation, _LEAST_SPACING)
        own = [_LEAST_SPACING]
        while own[-1] < longest:  # early delays are the likeliest, so they are finely spaced
            bar = bars.widths[np.searchsorted(edges, own[-1]) - 1]
            gap = max(spacing, bar * (own[-1] > _EARLY * 2))
            own.append(own[-1] + min(gap, max(own[-1], 2 * _LEAST_SPACING)))
        onsets = np.array(own) - law.ppf(_RISEN)
        after = np.maximum(np.maximum(edges, centre)[:, None] - onsets, 0.0)
        masses = np.diff(law.cdf(after), axis=0)
        shown = masses.sum(axis=0) > 0.5  # on a coarse grid the rest would be ties
        density = (delay_weights(np.array(own)) * np.gradient(own))[shown]
        heights.append(masses[:, shown] / np.sqrt(bars.widths)[:, None])
        weights.append(np.outer(by_sign, density / density.sum()))
        delays.append(np.array(own)[shown])
    every = np.hstack(heights)
    return every / np.linalg.norm(every, axis=0), np.hstack(weights), np.concatenate(delays)
