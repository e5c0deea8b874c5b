"""The table that every test of edges returns."""

import numpy as np
import pandas as pd
from scipy import stats

from .typing import Floats, Ints

CORRECTIONS = ("fwer", "fdr", "none")


def edge_frame(
    labels: np.ndarray,
    targets: Ints,
    coef: Floats,
    lower: Floats,
    upper: Floats,
    p_values: Floats,
    eps: float,
) -> pd.DataFrame:
    """The arrays have a row for each of `targets`, and a column for each source."""
    return pd.DataFrame(
        {
            "source": np.tile(labels, len(targets)),
            "target": np.repeat(labels[targets], len(labels)),
            "coef": coef.ravel(),
            "lower": lower.ravel(),
            "upper": upper.ravel(),
            "p_value": p_values.ravel(),
            "significant": p_values.ravel() < eps,
        }
    )


def adjust_for_fdr(raw: Floats, *, e_values: bool) -> Floats:
    """Valid under any dependence: Benjamini-Hochberg for the reciprocals of e-values, and
    Benjamini-Yekutieli for other p-values.
    """
    adjusted = stats.false_discovery_control(
        np.nan_to_num(raw, nan=1.0).ravel(), method="bh" if e_values else "by"
    )
    return np.where(np.isnan(raw), np.nan, np.reshape(adjusted, raw.shape))
