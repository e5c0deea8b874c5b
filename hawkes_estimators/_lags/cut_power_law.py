"""The power law with a cutoff: its distribution, and its form as a mixture of exponentials."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._support.typing import Floats
from .curves import TAIL_MASS, exponential_sum
from .profiles import Profile, mixture_step

_LUMPED_TERMS = 5  # follow all rates below `1 / cutoff` to a relative 1e-11
_FLAT = 1e-12  # a rate this far below both `1 / cutoff` and `1 / scale` is as good as 0
# The survival function is a difference of terms. If they exceed this, too few digits are left.
_LARGEST_TERMS = 1e5
_SHORT_OF_THE_END = 1 - 1e-11  # from here on the survival function is 0, and not rounding error


@dataclass(frozen=True)
class CutPowerLaw:
    """In `u = log(1 + t / scale)` it is an exponential law, of any sign, cut off at `reach`."""

    exponent: Any
    scale: Any
    cutoff: Any

    def support(self) -> tuple[float, float]:
        return 0.0, self.cutoff

    def pdf(self, lags: Any) -> Floats:
        inside = (np.asarray(lags) >= 0) & (lags <= self.cutoff)
        height = np.exp(-self.exponent * self._log(lags)) / self.scale
        return inside * height / self._mass(0.0, self._log(self.cutoff))

    def cdf(self, lags: Any) -> Floats:
        return self._mass(0.0, self._log(lags)) / self._mass(0.0, self._log(self.cutoff))

    def sf(self, lags: Any) -> Floats:
        reach = self._log(self.cutoff)
        return self._mass(self._log(lags), reach) / self._mass(0.0, reach)

    def isf(self, survivals: Floats) -> Floats:
        reach, rise = self._log(self.cutoff), 1 - self.exponent
        u = (1 - survivals) * reach
        if abs(rise * reach) > 1e-8:
            with np.errstate(divide="ignore"):
                u = np.logaddexp(np.log(survivals), np.log1p(-survivals) + rise * reach) / rise
        return np.clip(self.scale * np.expm1(u), 0.0, self.cutoff)

    def _log(self, lags: Any) -> Floats:
        return np.log1p(np.clip(lags, 0.0, self.cutoff) / self.scale)

    def _mass(self, start: Any, end: Floats) -> Floats:
        rise = 1 - self.exponent
        return np.exp(rise * start) * (end - start) * special.exprel(rise * (end - start))


class _MixtureProfile(Profile):
    def __init__(self, law: CutPowerLaw, rates: Floats, masses: Floats) -> None:
        """Each exponential holds its entry of `masses`, over all lags."""
        super().__init__(law)
        beyond = masses @ np.exp(-rates * law.cutoff)
        self.density = exponential_sum(rates, masses * rates, law.cutoff)
        self.survival = exponential_sum(
            np.r_[0.0, rates], np.r_[-beyond, masses], law.cutoff * _SHORT_OF_THE_END
        )


def cut_power_law_profile(law: CutPowerLaw) -> Profile:
    """A mixture, which costs the same for any cutoff; a table, if the law is all but flat."""
    reach = law.cutoff / law.scale
    rates, heights = _mixture(law.exponent, reach)
    within = heights * reach * special.exprel(-rates * reach)
    if not (heights < _LARGEST_TERMS * within.sum() * rates)[heights > 0].all():
        return Profile(law)
    kept = within > 0.01 * TAIL_MASS * within.sum()
    return _MixtureProfile(law, rates[kept] / law.scale, heights[kept] / rates[kept] / within.sum())


def _mixture(exponent: float, reach: float) -> tuple[Floats, Floats]:
    """Rates and heights of exponentials whose sum is proportional to `(1 + x) ** -exponent`.

    As in `PowerLawProfile`, but only up to `x = reach`, so a few terms stand for all slow rates.
    """
    step, boundary = mixture_step(max(exponent - 1, 0.0)), -np.log(reach)
    slowest = np.log(_FLAT) + min(boundary, 0.0)
    fastest = np.log(special.gammainccinv(max(exponent, 1.0), TAIL_MASS))
    # One rate stays at the boundary, so that the error moves smoothly during a search.
    places = np.arange(
        np.floor((slowest - boundary) / step), np.ceil((fastest - boundary) / step) + 1
    )
    log_rates = boundary + step * places
    rates = np.exp(log_rates)
    log_heights = exponent * log_rates - rates
    heights = np.exp(log_heights - log_heights.max())
    heights[0] /= -np.expm1(-exponent * step)  # with the geometric series of all slower rates
    slow = places <= 0
    few_rates, few_heights = _gauss_rule(rates[slow], heights[slow])
    return np.r_[few_rates, rates[~slow]], np.r_[few_heights, heights[~slow]]


def _gauss_rule(points: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A few points and weights with the same first moments as these, by Golub and Welsch."""
    powers = np.vander(points / points[-1], _LUMPED_TERMS, increasing=True)
    basis, _ = np.linalg.qr(np.sqrt(weights)[:, None] * powers)
    nodes, vectors = np.linalg.eigh(basis.T @ (points[:, None] * basis))
    return nodes, weights.sum() * vectors[0] ** 2
