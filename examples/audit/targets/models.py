"""The fits that the studies share, and how their bounds are judged."""

from typing import Any

import numpy as np

from hawkes_estimators import HawkesMLE
from hawkes_estimators.kernels import Histogram

from ..case import CONSTANT
from ..lags import Floats, Ints
from ..package import as_kernel, as_term
from .processes import Known, Stream, Weekly, listed

METHODS = ("concentration", "asymptotic", "robust")
DECAYS = {"given decay": True, "default decay": False}
NEXT_WEEK = Histogram([0, 1])
_N_MARKS = 100_000  # quantiles that stand for the law of the marks


def fit_counts(counts: Ints, **options: Any) -> HawkesMLE:
    """The first week is history only."""
    model = HawkesMLE(kernel=NEXT_WEEK, resolution=1, dispersion="auto")
    return model.set_params(**options).fit(listed(counts), start_time=1, end_time=len(counts))


def fit(process: Stream | Weekly, data: Any, decay_given: bool) -> HawkesMLE:
    """Fit what the process drew. Weekly counts have no decay."""
    if isinstance(process, Weekly):
        return fit_counts(data)
    model = HawkesMLE(decay=process.decay if decay_given else "auto", sequence_col="sequence")
    # A patient may have no event, so each is named.
    ends = dict.fromkeys(range(process.n_sequences), process.end)
    return model.fit(data, start_time=0, end_time=ends)


def true_model(process: Known) -> HawkesMLE:
    network, first, rates = process.network, process.network.kernels[0], process.network.rates
    kernel = (
        Histogram(first.values) if first.family == "bin" else [*map(as_kernel, network.kernels)]
    )
    options: dict[str, Any] = {"kernel": kernel, "positive": bool((network.coef >= 0).all())}
    if network.terms[0] is CONSTANT:
        rates = rates[:, 0]
    else:
        options["baseline_terms"] = as_term(network.terms[0], 1.0)
    if process.marks:
        offset, spread = process.marks
        marks = offset - spread * np.log1p(-(np.arange(_N_MARKS) + 0.5) / _N_MARKS)
        options |= {"marks": marks, "mark_col": 2, "mark_effect": network.mark_effect}
    if network.step:
        options |= {"resolution": network.step, "dispersion": network.dispersion}
    return HawkesMLE.from_params(rates, network.coef, **options)


def rows_held(bounds: Floats, truth: Floats) -> float:
    """The share of nodes whose bounds hold all their edges. NaN bounds hold nothing."""
    return float(((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])).all(axis=1).mean())


def width_ratio(bounds: Floats, others: Floats, coef: Floats) -> float:
    """The median over the edges that exist. NaN bounds count as endlessly wide."""
    ratios = np.diff(bounds[coef > 0]) / np.diff(others[coef > 0])
    return float(np.median(np.where(np.isnan(ratios), np.inf, ratios)))
