"""Kernels as plain formulas, which share no code with the package."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

# Beyond this quantile a light tail is at rounding error, so sums over past events may stop.
LAST_QUANTILE = 1 - 1e-15


class Family(NamedTuple):
    """Each formula takes positive lags, or probabilities, and then the parameters."""

    time_powers: dict[str, int]  # by parameter: 1 for a duration, -1 for a rate, 0 for a shape
    density: Callable[..., Any]
    mass: Callable[..., Any]
    quantile: Callable[..., Any]


def _omori_area(lag: Any, exponent: Any, scale: Any) -> Any:
    """The integral of `(1 + t / scale) ** -exponent` up to `lag`, in units of `scale`."""
    return special.boxcox1p(lag / scale, 1 - exponent)


def _bell(z: Any) -> Any:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


_FLAT = Family(
    {"start": 1, "width": 1},
    lambda t, start, width: ((t > start) & (t <= start + width)) / width,
    lambda t, start, width: np.clip((t - start) / width, 0, 1),
    lambda q, start, width: start + q * width,
)
FAMILIES = {
    "exponential": Family(
        {"decay": -1},
        lambda t, decay: decay * np.exp(-decay * t),
        lambda t, decay: -np.expm1(-decay * t),
        lambda q, decay: -np.log1p(-q) / decay,
    ),
    "gamma": Family(
        {"shape": 0, "decay": -1},
        lambda t, a, b: b * np.exp((a - 1) * np.log(b * t) - b * t - special.gammaln(a)),
        lambda t, a, b: special.gammainc(a, b * t),
        lambda q, a, b: special.gammaincinv(a, q) / b,
    ),
    "gaussian": Family(
        {"delay": 1, "width": 1},
        lambda t, d, w: _bell((t - d) / w) / (w * special.ndtr(d / w)),
        lambda t, d, w: 1 - special.ndtr((d - t) / w) / special.ndtr(d / w),
        lambda q, d, w: d - w * special.ndtri((1 - q) * special.ndtr(d / w)),
    ),
    "power law": Family(
        {"exponent": 0, "scale": 1},
        lambda t, p, c: (p - 1) / c * np.exp(-p * np.log1p(t / c)),
        lambda t, p, c: -np.expm1((1 - p) * np.log1p(t / c)),
        lambda q, p, c: c * np.expm1(np.log1p(-q) / (1 - p)),
    ),
    "cut power law": Family(
        {"exponent": 0, "scale": 1, "cutoff": 1},
        lambda t, p, c, end: (t <= end) * np.exp(-p * np.log1p(t / c)) / c / _omori_area(end, p, c),
        lambda t, p, c, end: _omori_area(np.minimum(t, end), p, c) / _omori_area(end, p, c),
        lambda q, p, c, end: np.fmin(
            c * special.inv_boxcox1p(q * _omori_area(end, p, c), 1 - p), end
        ),
    ),
    "bin": _FLAT,
    "uniform": _FLAT,
    "lognormal": Family(
        {"spread": 0, "scale": 1},
        lambda t, spread, scale: _bell(np.log(t / scale) / spread) / (spread * t),
        lambda t, spread, scale: special.ndtr(np.log(t / scale) / spread),
        lambda q, spread, scale: scale * np.exp(spread * special.ndtri(q)),
    ),
    "weibull": Family(
        {"shape": 0, "scale": 1},
        lambda t, k, scale: k / t * (t / scale) ** k * np.exp(-((t / scale) ** k)),
        lambda t, k, scale: -np.expm1(-((t / scale) ** k)),
        lambda q, k, scale: scale * (-np.log1p(-q)) ** (1 / k),
    ),
    "ramp": Family(
        {"power": 0, "end": 1},
        lambda t, power, end: (t <= end) * power / end * np.minimum(t / end, 1) ** (power - 1),
        lambda t, power, end: np.minimum(t / end, 1) ** power,
        lambda q, power, end: end * q ** (1 / power),
    ),
}


@dataclass(frozen=True)
class Kernel:
    family: str
    values: tuple[Any, ...]  # each a number, or an array by target and source

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(zip(FAMILIES[self.family].time_powers, self.values, strict=True))

    @property
    def reach(self) -> float:
        return float(np.max(self.quantile(LAST_QUANTILE)))

    def between(self, targets: Any, sources: Any) -> Self:
        values = tuple(v[targets, sources] if np.ndim(v) else v for v in self.values)
        return replace(self, values=values)

    def stretched(self, factor: float) -> Self:
        powers = FAMILIES[self.family].time_powers.values()
        values = tuple(v * factor**power for v, power in zip(self.values, powers, strict=True))
        return replace(self, values=values)

    def density(self, lags: Any) -> Floats:
        return self._after_zero(FAMILIES[self.family].density, lags)

    def mass(self, lags: Any) -> Floats:
        return self._after_zero(FAMILIES[self.family].mass, lags)

    def quantile(self, probabilities: Any) -> Floats:
        with np.errstate(over="ignore", divide="ignore"):  # far quantiles may rightly be infinite
            return FAMILIES[self.family].quantile(probabilities, *self.values)

    def _after_zero(self, formula: Callable[..., Any], lags: Any) -> Floats:
        with np.errstate(all="ignore"):  # the formulas mean nothing at the lags that are dropped
            return np.where(lags > 0, formula(np.abs(lags), *self.values), 0.0)
