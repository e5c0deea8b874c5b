"""Results as data frames, in the user's labels."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._events.workers import Workers
from .._support.checks import check_choice
from .._support.typing import Floats, Ints
from .intervals import bound, edge_contrasts, free_contrasts
from .state import Fitted

CORRECTIONS = ("fwer", "fdr", "none")


def edge_table(
    workers: Workers,
    fitted: Fitted,
    nodes: Ints,
    component: Any,
    method: str,
    eps: float,
    correction: str,
) -> pd.DataFrame:
    scope = "network" if check_choice("correction", correction, CORRECTIONS) == "fwer" else "none"
    wanted = edge_contrasts(fitted.design, component)
    lower, upper, p_values = bound(workers, fitted, wanted, nodes, method, eps, scope, test=True)
    tested = free_contrasts(fitted.design, wanted)[nodes]
    if correction == "fdr" and tested.any():
        # The reciprocal of a concentration p-value is an e-value, for which Benjamini-Hochberg
        # holds under any dependence. Other p-values need Benjamini-Yekutieli's extra factor.
        e_values = method == "concentration" and fitted.polyhedron == "exact"
        raw = p_values[tested]
        adjusted = stats.false_discovery_control(
            np.nan_to_num(raw, nan=1.0), method="bh" if e_values else "by"
        )
        p_values[tested] = np.where(np.isnan(raw), np.nan, adjusted)
    labels = fitted.schema.nodes
    return pd.DataFrame(
        {
            "source": np.tile(labels, len(nodes)),
            "target": np.repeat(labels[nodes], len(labels)),
            "coef": (fitted.theta[nodes] @ wanted.T).ravel(),
            "lower": lower.ravel(),
            "upper": upper.ravel(),
            "p_value": p_values.ravel(),
            "significant": p_values.ravel() < eps,
        }
    )


def summary_table(
    workers: Workers, fitted: Fitted, nodes: Ints, method: str, eps: float, simultaneous: str
) -> pd.DataFrame:
    design, labels = fitted.design, fitted.schema.nodes
    terms, wanted = _terms(fitted), np.eye(design.n_columns)
    if len(design.kernels) > 1:
        terms += [("coef", label) for label in labels.tolist()]
        wanted = np.vstack([wanted, edge_contrasts(design, None)])
    lower, upper, _ = bound(workers, fitted, wanted, nodes, method, eps, simultaneous)
    values = {"estimate": fitted.theta[nodes] @ wanted.T, "lower": lower, "upper": upper}
    if design.known_baseline is not None:
        terms.insert(0, ("baseline", None))
        values = {k: np.column_stack([design.known_baseline[nodes], v]) for k, v in values.items()}
    names, sources = zip(*terms, strict=True)
    return pd.DataFrame(
        {
            "target": np.repeat(labels[nodes], len(terms)),
            "term": names * len(nodes),
            "source": pd.Series(sources * len(nodes), dtype=object),
            **{name: value.ravel() for name, value in values.items()},
        }
    )


def parameter_names(fitted: Fitted) -> list[str]:
    return [term if source is None else f"{term}[{source}]" for term, source in _terms(fitted)]


def _terms(fitted: Fitted) -> list[tuple[str, Any]]:
    """The name and the source of each entry of `theta`."""
    design = fitted.design
    bins = [f"baseline_{b}" for b in range(design.n_baseline)]
    kernels = [f"coef_kernel{m}" for m in range(len(design.kernels))]
    return [
        *((name, None) for name in (["baseline"] if len(bins) == 1 else bins)),
        *(
            (name, label)
            for label in fitted.schema.nodes.tolist()
            for name in (["coef"] if len(kernels) == 1 else kernels)
        ),
        *((f"population_{decay:g}", None) for decay in design.population_decay),
    ]


def residual_tests(residuals: dict[Any, Floats]) -> pd.DataFrame:
    rows = []
    for node, gaps in residuals.items():
        test = stats.kstest(gaps, "expon") if len(gaps) else (np.nan, np.nan)
        rows.append((node, len(gaps), *test))
    return pd.DataFrame(rows, columns=["node", "n_events", "statistic", "p_value"])


def forecast_table(fitted: Fitted, mean: Floats, counts: Ints, quantiles: Floats) -> pd.DataFrame:
    columns = {f"{100 * q:g}%": np.quantile(counts, q, 0, method="inverted_cdf") for q in quantiles}
    return pd.DataFrame({"mean": mean, **columns}, pd.Index(fitted.schema.nodes, name="node"))
