"""What the numerical code needs to know of one pair's kernel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._support.typing import Floats
from .curves import DEGREE, LONGEST_LAG, TAIL_MASS, Curve, approximate, exponential_sum

# Bets change this many time scales after an event; other kernels use the same quantiles.
_CUT_SURVIVALS = np.exp(-np.array([0.45, 1.0, 1.8, 3.1, 6.0]))
_ONSET_SURVIVALS = np.array([0.995, 0.91])
_NEVER = 1e100  # a lag beyond any window in any unit, whose square is still finite


@dataclass(frozen=True)
class _FiniteLags:
    """A distribution whose quantiles stop at `_NEVER`, where those of a heavy tail overflow."""

    law: Any

    def support(self) -> tuple[float, float]:
        return self.law.support()

    def pdf(self, lags: Any) -> Floats:
        return self.law.pdf(lags)

    def sf(self, lags: Any) -> Floats:
        return self.law.sf(lags)

    def isf(self, survivals: Any) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):
            return np.minimum(self.law.isf(survivals), _NEVER)


class Profile:
    """A distribution of lags, with its density and survival function as curves.

    `distribution` needs SciPy's `pdf`, `sf`, `isf` and `support`.
    """

    def __init__(self, distribution: Any) -> None:
        self.distribution = _FiniteLags(distribution)

    @cached_property
    def density(self) -> Curve:
        return approximate(
            self.distribution.pdf,
            lambda lags, values: 1e-9 * values + TAIL_MASS / lags,
            0.0,
            *self._landmarks,
        )

    @cached_property
    def survival(self) -> Curve:
        return approximate(
            self.distribution.sf,
            lambda lags, values: np.full_like(values, 1e-11),
            1.0,
            *self._landmarks,
        )

    @cached_property
    def median(self) -> float:
        return float(self.distribution.isf(0.5))

    @cached_property
    def delayed(self) -> bool:
        """Whether the effect builds up after the event, and does not just fade."""
        early, typical = self.distribution.pdf(np.array([0.01, 1.0]) * self.median)
        return bool(early < typical)

    @cached_property
    def cut_lags(self) -> Floats:
        return self.lags_at(
            np.r_[_ONSET_SURVIVALS, _CUT_SURVIVALS] if self.delayed else _CUT_SURVIVALS
        )

    @cached_property
    def jump_lags(self) -> Floats:
        """The ends of its support, where the density may jump."""
        ends = np.array(self.distribution.support(), dtype=float)
        return ends[(ends > 0) & np.isfinite(ends)]

    def lags_at(self, survivals: Floats) -> Floats:
        lags = np.unique(self.distribution.isf(survivals))
        return lags[lags > 0]

    @cached_property
    def core(self) -> Floats:
        """The window of lags in which counting events best detects this effect."""
        survivals = np.array([1.0, 0.98, 0.9, 0.8, 0.6, 0.4, 0.3, 0.2, 0.1, 0.02])
        lags = np.maximum(self.distribution.isf(survivals), 0.0)
        first, last = np.triu_indices(len(lags), 4)
        widths = np.where(lags[last] > lags[first], lags[last] - lags[first], np.inf)
        power = (survivals[first] - survivals[last]) ** 2 / widths
        return lags[[first[power.argmax()], last[power.argmax()]]]

    @cached_property
    def energy(self) -> float:
        """Roughly the integral of the squared density, and finite even where that is not."""
        lags = np.r_[0.0, self.cut_lags]
        return float(np.sum(np.diff(self.distribution.sf(lags)) ** 2 / np.diff(lags)))

    @cached_property
    def _landmarks(self) -> tuple[Floats, Floats]:
        """The first knots of the tables, and the lags at which a heavy tail may be handed over."""
        first, last = self.distribution.support()
        first = max(first, 0.0)
        tails = 10.0 ** -np.arange(1, 13)
        quantiles = self.distribution.isf(np.r_[1 - tails[:6], 0.7, 0.5, 0.3, tails])
        end = min(last, LONGEST_LAG * float(self.distribution.isf(0.3)))
        if quantiles[-1] < last / 2:  # it dies out well before its support ends
            end = min(end, quantiles[-1])
        inside = quantiles[(quantiles > first + 1e-30 * end) & (quantiles < end * (1 - 1e-6))]
        handovers = self.distribution.isf(np.array([0.3, 0.1, 1e-2, 1e-3, 1e-4]))
        # Fitted exponentials never end, so they cannot follow a kernel that does.
        usable = (handovers < end / 30) & np.isinf(last)
        return np.unique(np.r_[first, inside, end]), handovers[usable]


@dataclass(frozen=True)
class _ExponentialLags:
    """Stands in for a frozen SciPy distribution, which takes longer to make than a small fit."""

    decay: float

    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def pdf(self, lags: Floats) -> Floats:
        return np.where(lags < 0, 0.0, self.decay * self.sf(lags))

    def sf(self, lags: Floats) -> Floats:
        return np.exp(-self.decay * np.maximum(lags, 0.0))

    def isf(self, survivals: Floats) -> Floats:
        return -np.log(survivals) / self.decay


class ExponentialProfile(Profile):
    def __init__(self, decay: float) -> None:
        super().__init__(_ExponentialLags(decay))
        self.decay = decay
        self.density = exponential_sum(np.array([decay]), np.array([decay]))
        self.survival = exponential_sum(np.array([decay]), np.ones(1))


def mixture_step(tail: float) -> float:
    """The spacing in the log of the rate at which a power law's mixture is right to 1e-9."""
    return float(1 / np.sqrt(6 + 1.6 * tail))


class PowerLawProfile(Profile):
    """`(1 + t / scale) ** -tail` is a mixture of exponentials whose rates are gamma distributed.

    The trapezoid rule in the log of the rate converges geometrically on that mixture.
    """

    def __init__(self, distribution: Any, tail: float, scale: float) -> None:
        super().__init__(distribution)
        step = mixture_step(tail)
        slowest = max(
            special.gammaincinv(tail, TAIL_MASS),
            special.gammaincinv(tail + 1, 1e-9) / LONGEST_LAG,
        )
        fastest = special.gammainccinv(tail + 1, TAIL_MASS)
        log_rates = np.arange(np.log(slowest), np.log(fastest) + step, step)
        weights = step * np.exp(tail * log_rates - np.exp(log_rates) - special.gammaln(tail))
        rates = np.exp(log_rates) / scale
        self.density = exponential_sum(rates, weights * rates)
        # The mass of the rates left out is still to come at any lag that matters.
        self.survival = exponential_sum(np.r_[0.0, rates], np.r_[1 - weights.sum(), weights])


class BoxProfile(Profile):
    """Flat on `(start, end]`."""

    def __init__(self, distribution: Any, start: float, end: float) -> None:
        super().__init__(distribution)
        knots, none = np.array([np.nextafter(start, end), end]), np.zeros(0)
        flat, falling = np.zeros((2, 1, DEGREE + 1))
        flat[0, -1], falling[0, -2:] = 1 / (end - start), (-0.5, 0.5)
        self.density = Curve(0.0, knots, flat, end, none, none)
        self.survival = Curve(1.0, knots, falling, end, none, none)
        self.core, self.energy, self.delayed = np.array([start, end]), 1 / (end - start), True
        self.cut_lags = self.core[self.core > 0]
