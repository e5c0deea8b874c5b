"""Results as data frames, in the user's labels."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from .._diagnostics.verdicts import warn_of_shrinkage
from .._model.contrasts import Contrasts, edge_contrasts
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._support.typing import Floats, Ints
from .intervals import Request, bound
from .shape_rows import Record, dispersion_records, require_search, shape_records


def summary_table(
    workers: Workers, fitted: Fitted, nodes: Ints, request: Request, shapes: bool
) -> pd.DataFrame:
    if shapes:
        require_search(fitted)
    table = _linear_table(workers, fitted, nodes, request)
    kinds = (shape_records, dispersion_records) if shapes else ()
    records = [each for kind in kinds for each in kind(workers, fitted, nodes, request)]
    return _with_records(table, records)


def _with_records(table: pd.DataFrame, records: list[Record]) -> pd.DataFrame:
    if not records:
        return table
    rows = table.to_dict("records") + [each._asdict() | {"source": None} for each in records]
    types = table.dtypes.to_dict()
    if any(each.target is None for each in records):
        types["target"] = object  # or pandas would make floats of integer labels
    return pd.DataFrame(
        {name: pd.Series([row[name] for row in rows], dtype=kind) for name, kind in types.items()}
    )


def _linear_table(workers: Workers, fitted: Fitted, nodes: Ints, request: Request) -> pd.DataFrame:
    design, labels = fitted.design, fitted.schema.nodes
    terms, wanted = _terms(fitted), sparse.eye_array(design.n_columns, format="csr")
    if len(design.kernels) > 1:
        terms += [("coef", label) for label in labels.tolist()]
        wanted = sparse.vstack([wanted, edge_contrasts(fitted).matrix], format="csr")
    contrasts = Contrasts.alike(wanted)
    lower, upper, *_ = bound(workers, fitted, contrasts, nodes, request)
    values = {"estimate": contrasts.estimates(fitted.theta, nodes), "lower": lower, "upper": upper}
    warn_of_shrinkage(fitted, nodes, *values.values())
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
