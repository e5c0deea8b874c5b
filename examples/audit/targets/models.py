"""The fits that the studies share, and how their bounds are judged."""

from typing import Any

import numpy as np

from hawkes_estimators import HawkesMLE
from hawkes_estimators.kernels import Histogram

from ..lags import Floats, Ints
from .processes import Stream, Weekly, listed

METHODS = ("concentration", "asymptotic", "robust")
DECAYS = {"given decay": True, "default decay": False}
NEXT_WEEK = Histogram([0, 1])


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


def rows_held(bounds: Floats, truth: Floats) -> float:
    """The share of nodes whose bounds hold all their edges. NaN bounds hold nothing."""
    return float(((bounds[..., 0] <= truth) & (truth <= bounds[..., 1])).all(axis=1).mean())


def width_ratio(bounds: Floats, others: Floats, coef: Floats) -> float:
    """The median over the edges that exist. NaN bounds count as endlessly wide."""
    ratios = np.diff(bounds[coef > 0]) / np.diff(others[coef > 0])
    return float(np.median(np.where(np.isnan(ratios), np.inf, ratios)))
