"""Weekly influenza in Germany (Robert Koch Institute, by way of the R package surveillance)."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from hawkes_estimators import HawkesMLE, PiecewiseBaseline

from ..lags import Floats, Ints
from ..options import stream
from .figures import Figure, Target, rounds_to, share_from
from .models import fit_counts
from .processes import listed
from .runs import Runs, Scores

YEAR, N_BINS = 52, 13
SEASONS = PiecewiseBaseline(N_BINS, period=YEAR)
EPIDEMIC = 20  # cases in a week


def _read(runs: Runs) -> Ints:
    return runs.read("influenza/germany.csv")[["influenza", "meningococcus"]].to_numpy()


def reference(runs: Runs) -> Iterator[Figure]:
    """The reference is a negative binomial regression on last week's counts and the season."""
    counts = _read(runs)
    alone, both = fit_counts(counts[:, :1], baseline=SEASONS), fit_counts(counts, baseline=SEASONS)
    own, cross = _standard_error(alone, counts, 0), _standard_error(both, counts, 1)
    for what, digits, value, beside in [
        ("effect on itself", "0.767", alone.coef_[0, 0], ""),
        ("standard error of that", "0.054", *own),
        ("dispersion", "0.308", alone.dispersion_[0], ""),
        ("log-likelihood", "-1047.35", alone.log_likelihood_, ""),
        ("effect on meningococcus", "0.0070", both.coef_[1, 0], ""),
        ("standard error of that", "0.0015", *cross),
    ]:
        form = f".{len(digits.partition('.')[2]) + 1}f"
        yield Figure(f"Influenza: {what}", rounds_to(digits), value, 1, form, beside)

    means, phi = _regression(alone, counts, 0)[1], alone.dispersion_[0]
    exact = stats.nbinom.logpmf(counts[1:, 0], 1 / phi, 1 / (1 + phi * means)).sum()
    what, gap = "Influenza: log-likelihood's distance from SciPy's", alone.log_likelihood_ - exact
    yield Figure(what, Target("At most 1e-06", high=1e-6), abs(gap), 1, ".0e")


def _regression(model: HawkesMLE, counts: Ints, node: int) -> tuple[Floats, Floats]:
    """The features and the fitted mean of each week but the first."""
    bins = np.arange(1, len(counts)) % YEAR * N_BINS // YEAR
    features = np.c_[counts[:-1, : len(model.coef_)], np.eye(N_BINS)[bins]]
    return features, features @ np.r_[model.coef_[node], model.intercept_[node]]


def _standard_error(model: HawkesMLE, counts: Ints, node: int) -> tuple[float, str]:
    """Of influenza's effect: the package's, and beside it the one that a regression would give."""
    upper = model.confidence_intervals("asymptotic", simultaneous="none")[node, 0, 1]
    features, means = _regression(model, counts, node)
    information = features.T / (means + model.dispersion_[node] * means**2) @ features
    beside = f"{np.linalg.inv(information)[0, 0] ** 0.5:.3g} by the expected information"
    return float((upper - model.coef_[node, 0]) / stats.norm.ppf(0.975)), beside


def forecasts(runs: Runs) -> Iterator[Figure]:
    counts = _read(runs)
    for name, first, model in [
        ("one fit to all weeks", 1, fit_seasons(counts)),
        ("each from a fit to its past", 2 * YEAR, None),
    ]:
        weeks = stream(0, name).permutation(np.arange(first, len(counts)))[: runs.n_runs]
        found = runs.each(weeks.tolist(), forecast, counts, model)
        yield from _held(f"90% forecasts of influenza, {name}", found)


def _held(name: str, found: pd.DataFrame) -> Iterator[Figure]:
    for which, weeks, least in [
        ("weeks held", found, 0.85),
        (f"weeks of {EPIDEMIC} cases or more held", found[found.cases >= EPIDEMIC], 0.8),
    ]:
        if len(weeks):
            held = weeks.cases.between(weeks.lower, weeks.upper).mean()
            yield Figure(f"{name}: {which}", share_from(least), held, len(weeks))


def fit_seasons(counts: Ints) -> HawkesMLE:
    model = HawkesMLE(resolution=1, dispersion="auto", baseline=SEASONS)
    return model.fit(listed(counts), start_time=0, end_time=len(counts))


def forecast(week: int, counts: Ints, model: HawkesMLE | None) -> Scores:
    if model is None:
        table = fit_seasons(counts[:week]).forecast(1, random_state=week)
    else:
        table = model.forecast(1, start_time=week, random_state=week)
    return {"cases": counts[week, 0], "lower": table["5%"].iloc[0], "upper": table["95%"].iloc[0]}
