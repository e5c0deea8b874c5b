"""One model of each kind, with its intensity written out from SciPy's distributions."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats

from hawkes_estimators import CovariateBaseline, HawkesMLE, PiecewiseBaseline, simulate_hawkes
from hawkes_estimators.kernels import (
    Distribution,
    Exponential,
    Gamma,
    Gaussian,
    Histogram,
    PowerLaw,
)

COEF = np.array([[0.3, 0.1], [0.4, 0.2]])
SIGNED = np.array([[-0.8, 0.3], [0.5, -0.4]])
DECAYS = np.array([[1.0, 30.0], [0.2, 4.0]])
COVARIATE = pd.DataFrame({"drive": 1 + np.sin(np.arange(300))}, np.arange(300) * 1.7)


@dataclass
class Case:
    kernel: object
    laws: list  # of the lags through each kernel
    coef: np.ndarray = field(default_factory=COEF.copy)
    baseline: object = (0.4, 0.2)
    options: dict = field(default_factory=dict)
    rates: object = None  # (D, n) baselines at given times

    def model(self):
        marked = {"mark_col": 2} if "marks" in self.options else {}
        return HawkesMLE.from_params(
            self.baseline, self.coef, kernel=self.kernel, **self.options, **marked
        )

    def estimator(self):
        options = {k: v for k, v in self.options.items() if k not in ("marks", "baseline_terms")}
        marked = {"mark_col": -1} if "marks" in self.options else {}
        terms = self.options.get("baseline_terms")
        return HawkesMLE(kernel=self.kernel, baseline=terms, **options, **marked)

    def events(self, end_time, seed=0):
        return simulate_hawkes(
            self.baseline,
            self.coef,
            kernel=self.kernel,
            end_time=end_time,
            random_state=seed,
            **self.options,
        )

    def cumulative(self, X, times):
        """(n, D): the integral of each intensity, not clipped, between consecutive times."""
        middles = (times[1:] + times[:-1]) / 2
        rates = np.array(self.baseline)[:, None] if self.rates is None else self.rates(middles)
        total = rates * np.diff(times)
        coef = self.coef.reshape(2, 2, -1)
        for time, node, *mark in X:
            size = np.exp(self.options["mark_effect"] * mark[0]) if mark else 1.0
            for m, law in enumerate(self.laws):
                shares = law.cdf((times - time)[:, None, None])
                shares = np.broadcast_to(shares, (len(times), 2, 2))[:, :, int(node)]
                total = total + size * coef[:, int(node), m, None] * np.diff(shares.T)
        return total.T


class CutOff:
    def __init__(self, law, end):
        self.cdf = lambda lags: law.cdf(np.minimum(lags, end)) / law.cdf(end)


def _by_cycle(times):
    return np.array([[0.0, 0.9, 0.1], [0.0, 0.1, 0.3]])[:, (times % 3).astype(int)]


def _by_covariate(times):
    return np.outer([0.3, 0.1], COVARIATE.drive.to_numpy()[(times // 1.7).astype(int).clip(0, 299)])


_EXPON, _PEAK = stats.expon(scale=0.5), stats.truncnorm(-50, np.inf, 1.0, 0.02)
_BOXES = [stats.uniform(0, 0.5), stats.uniform(0.5, 1.5)]
_TWO = np.dstack([0.3 * COEF, 0.7 * COEF.T])
_MARKS = {"marks": [-2.0, -1.0, -1.0, 0.0, 1.5], "mark_effect": 0.8}

CONTINUOUS = {
    "exponential": Case(Exponential(2.0), [_EXPON]),
    "decays by pair": Case(Exponential(DECAYS), [stats.expon(scale=1 / DECAYS)]),
    "two exponentials": Case(
        [Exponential(2.0), Exponential(200.0)], [_EXPON, stats.expon(scale=0.005)], _TWO
    ),
    "gamma": Case(Gamma(3.0, 4.0), [stats.gamma(3, scale=0.25)]),
    "gamma with a pole": Case(Gamma(0.4, 1.0), [stats.gamma(0.4)]),
    "narrow gaussian": Case(Gaussian(1.0, 0.02), [_PEAK]),
    "power law": Case(PowerLaw(1.3, 0.05), [stats.lomax(0.3, scale=0.05)]),
    "cut power law": Case(PowerLaw(1.3, 0.05, 2.0), [CutOff(stats.lomax(0.3, scale=0.05), 2.0)]),
    "histogram": Case(Histogram([0, 0.5, 2]), _BOXES, _TWO),
    "triangle": Case(Distribution(stats.triang(0.3, 0.2, 1)), [stats.triang(0.3, 0.2, 1)]),
    "marks": Case(Exponential(2.0), [_EXPON], options=_MARKS),
    "marks and gamma": Case(Gamma(3.0, 4.0), [stats.gamma(3, scale=0.25)], options=_MARKS),
    "cycle": Case(
        Exponential(2.0),
        [_EXPON],
        baseline=_by_cycle(np.arange(3)),
        options={"baseline_terms": PiecewiseBaseline(3, period=3.0)},
        rates=_by_cycle,
    ),
    "covariate": Case(
        Exponential(2.0),
        [_EXPON],
        baseline=[[0.3], [0.1]],
        options={"baseline_terms": CovariateBaseline(COVARIATE)},
        rates=_by_covariate,
    ),
    "inhibition": Case(Exponential(2.0), [_EXPON], SIGNED, options={"positive": False}),
    "peak within inhibition": Case(
        [Exponential(0.5), Gaussian(1.0, 0.02)],
        [stats.expon(scale=2), _PEAK],
        np.dstack([-8 * COEF, 0.2 * COEF]),
        options={"positive": False},
    ),
}
ON_A_GRID = {
    "coarse grid": Case(Exponential(2.0), [_EXPON], options={"resolution": 1.0}),
    "fine grid": Case(Gamma(3.0, 4.0), [stats.gamma(3, scale=0.25)], options={"resolution": 0.002}),
    "grid and histogram": Case(Histogram([0, 0.5, 2]), _BOXES, _TWO, options={"resolution": 0.03}),
    "grid and cycle": Case(
        Exponential(2.0),
        [_EXPON],
        baseline=_by_cycle(np.arange(3)),
        options={"baseline_terms": PiecewiseBaseline(3, period=3.0), "resolution": 0.05},
        rates=_by_cycle,
    ),
    "dispersion": Case(
        Exponential(2.0), [_EXPON], options={"resolution": 1.0, "dispersion": [0.3, 2.0]}
    ),
}
CASES = CONTINUOUS | ON_A_GRID
