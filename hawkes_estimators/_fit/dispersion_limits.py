"""The dispersions that a node's counts cannot rule out."""

import numpy as np
from scipy import linalg, special

from .._events.clusters import Clusters
from .._support.typing import Floats
from .negative_binomial import MOST_DISPERSION, Counts, first_root

# Bets use the upper limit at this error rate. A dispersion that is too low by a standard error
# narrows the bounds by far less than their slack, and a higher limit would cost Poisson counts.
_LIMIT_EPS = 0.1
# A handful of events is compatible with any dispersion, so that limit stops at twice the estimate
# and this much more, which is the dispersion of a geometric law.
_HEADROOM = 1.0


def highest_dispersion(counts: Counts, theta: Floats) -> float:
    """The given dispersion, or else an upper limit for the fitted one.

    The fit takes up part of the scatter, as in a regression. The likelihood is adjusted for that
    by each step's leverage (Cox and Reid 1987).
    """
    if counts.given is not None:
        return counts.given
    (filled, means), used = counts.means(theta), counts.in_use(theta)
    best, at_counts = counts.best_dispersion(filled, means), counts.at_counts[:, used]
    scores = at_counts * np.sqrt(counts.counts / (1 + best * filled))[:, None] / filled[:, None]
    leverages = np.zeros(len(filled))
    if scores.size:
        leverages = (linalg.orth(scores / np.abs(scores).max(axis=0).clip(1e-300)) ** 2).sum(axis=1)

    def adjusted(phi: float) -> float:
        taken_up = float(leverages @ np.log1p(phi * filled)) / 2
        return counts.log_likelihood(filled, means, phi) + taken_up

    most, least = 2 * best + _HEADROOM, best + 1e-3 / (1 + filled.max(initial=0.0))
    grid = np.r_[best, np.geomspace(least, most, 12)]
    peak = grid[np.argmax([adjusted(phi) for phi in grid])]
    floor = adjusted(peak) - special.ndtri(_LIMIT_EPS) ** 2 / 2
    start = np.log(max(peak, least))
    return float(
        np.exp(first_root(lambda x: adjusted(np.exp(x)) - floor, start, start, np.log(most)))
    )


def dispersion_inflation(counts: Counts, theta: Floats, clusters: Clusters) -> float:
    """The jackknife's variance of the dispersion over the likelihood's own, and at least 1."""
    best = counts.dispersion_at(theta)
    change = 1e-4 * (best + 1 / (1 + counts.counts.max(initial=0.0)))
    scores, higher = (
        counts.dispersion_scores(theta, phi, clusters) for phi in (best, best + change)
    )
    if (information := (scores - higher).sum() / change) <= 0:
        return 1.0
    return max(float(np.sum((scores - scores.mean()) ** 2)) / information, 1.0)


def dispersion_interval(counts: Counts, theta: Floats, drop: float) -> tuple[float, float]:
    """Where the profile log-likelihood, with `theta` fitted again, is within `drop` of its peak."""
    best, live, warm = counts.dispersion_at(theta), counts.integrals > 0, theta

    def profile(phi: float) -> float:
        nonlocal warm
        warm, value, *_ = counts.given_dispersion(phi).maximise(0 * theta, live, 1e-7, 100, warm)
        return value

    floor, tiny = profile(best) - drop, 1e-6 / (1 + counts.counts.max(initial=0.0))
    start, most = np.log(max(best, tiny)), np.log(MOST_DISPERSION)
    upper = first_root(lambda x: profile(np.exp(x)) - floor, start, start, most, 1e-5)
    lower, warm = -np.inf, theta
    if best and profile(0.0) < floor:
        warm = theta
        lower = first_root(lambda x: floor - profile(np.exp(x)), start, np.log(tiny), start, 1e-5)
    return float(np.exp(lower)), float(np.exp(upper)) if upper < most else np.inf
