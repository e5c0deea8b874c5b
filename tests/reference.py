"""Slow, obvious versions of what the package computes, and shared test data."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy import optimize, stats

from hawkes_estimators import HawkesMLE, simulate_hawkes
from hawkes_estimators.kernels import Histogram

SCENARIOS = json.loads((Path(__file__).parents[1] / "examples" / "scenarios.json").read_text())
SMALL = SCENARIOS["small"]
COUNT_NETWORK = [10, 5, 3], [[0.5, 0, 0], [0.3, 0.4, 0], [0, 0.2, 0.3]]  # baselines, coefficients


@cache
def simulated(name="small", seed=0, end_time=None):
    scenario = SCENARIOS[name] | ({} if end_time is None else {"end_time": end_time})
    X = simulate_hawkes(**scenario, random_state=seed)
    X.flags.writeable = False
    return X


def repeated(X, seed):
    """With a Poisson number of copies just after each event."""
    rng = np.random.default_rng(seed)
    copies = np.repeat(X, rng.poisson(1, len(X)), axis=0)
    copies[:, 0] += rng.exponential(0.01, len(copies))
    return np.vstack([X, copies])


def dispersed_counts(seed, baseline, coef, dispersion, n_steps=312):
    """(steps, D) negative binomial counts, whose means follow the step before."""
    rng, counts = np.random.default_rng(seed), [np.ceil(baseline)]
    for _ in range(n_steps - 1):
        noise = rng.gamma(1 / dispersion, dispersion, len(baseline)) if dispersion else 1.0
        counts.append(rng.poisson((baseline + np.dot(coef, counts[-1])) * noise))
    return np.array(counts, dtype=int)


def count_events(counts):
    cells = np.repeat(np.arange(counts.size), counts.ravel())
    return np.column_stack(np.divmod(cells, counts.shape[1])).astype(float)


def fit_counts(counts, **options):
    """With the effect in the next step, and the first step as history."""
    usual = {"kernel": Histogram([0, 1]), "resolution": 1, "dispersion": "auto"}
    model = HawkesMLE(nodes=list(range(counts.shape[1])), **usual | options)
    return model.fit(count_events(counts), start_time=1, end_time=len(counts))


def exponential(decay):
    return stats.expon(scale=1 / decay)


def _by_source(X, n_nodes, lag_law, value):
    laws = lag_law if isinstance(lag_law, list) else [lag_law] * n_nodes
    return np.stack([value(laws[j], X[X[:, 1] == j, 0]) for j in range(n_nodes)], axis=-1)


def excitation(X, n_nodes, lag_law, times):
    """(len(times), D) sums over all strictly earlier events. `lag_law` may be one a source."""

    def total(law, events):
        lags = np.subtract.outer(times, events)
        effects = np.zeros(lags.shape)
        effects[lags > 0] = law.pdf(lags[lags > 0])
        return effects.sum(axis=1)

    return _by_source(X, n_nodes, lag_law, total)


def excitation_integral(X, n_nodes, lag_law, start, end):
    return _by_source(
        X, n_nodes, lag_law, lambda law, t: (law.cdf(end - t) - law.cdf(start - t)).sum()
    )


def problem(X, n_nodes, lag_law, target, start, end):
    """A target's features at its events and their integrals, with the baseline first."""
    times = np.sort(X[(X[:, 1] == target) & (X[:, 0] >= start), 0])
    features = np.column_stack([np.ones(len(times)), excitation(X, n_nodes, lag_law, times)])
    return features, np.r_[end - start, excitation_integral(X, n_nodes, lag_law, start, end)]


def log_likelihood(theta, features, integrals, offset=0.0):
    return np.log(offset + features @ theta).sum() - integrals @ theta


def maximise(features, integrals, offset=0.0):
    """L-BFGS-B to find the active bounds, then a root of the score on the other parameters."""

    def score(theta):
        return (features / (offset + features @ theta)[:, None]).sum(axis=0) - integrals

    unit = len(features) / np.maximum(integrals, 1e-9)
    theta = (
        unit
        * optimize.minimize(
            lambda x: (
                -log_likelihood(x * unit, features, integrals, offset),
                -score(x * unit) * unit,
            ),
            np.full(len(unit), 1 / len(unit)),
            jac=True,
            bounds=[(1e-12, None)] * len(unit),
            options={"ftol": 1e-15, "gtol": 1e-10, "maxiter": 5000},
        ).x
    )
    free = theta > 1e-9 * unit
    embed = np.eye(len(theta))[:, free]
    return embed @ optimize.root(lambda x: score(embed @ x)[free], theta[free]).x


def parameters(model):
    return np.column_stack([model.intercept_, model.kernel_coef_.reshape(len(model.coef_), -1)])
