"""The table of edges, and the table of how far each node's can be trusted."""

from typing import Any

import numpy as np
import pandas as pd

from .._confidence.concentration import RowBounds, Verdict
from .._diagnostics.confounding import (
    all_linked,
    confounded,
    has_changing_rates,
    looks_confounded,
    shared_rates,
)
from .._diagnostics.verdicts import warn_of_shrinkage
from .._jitter.cautions import Caution, warn_of_edges
from .._model.confirmation import jitter_p_values, read_width
from .._model.contrasts import Contrasts, edge_contrasts
from .._model.state import Fitted
from .._parallel.workers import Workers
from .._support.edge_table import adjust_for_fdr, edge_frame
from .._support.typing import Floats, Ints
from .intervals import Bounds, Request, bound_quietly, warn_of_bounds


def edge_table(
    workers: Workers,
    fitted: Fitted,
    nodes: Ints,
    wanted: Contrasts,
    request: Request,
    correction: str,
    confirm: Any,
) -> pd.DataFrame:
    request = request.for_tests(correction)
    eps, width = request.eps, None if confirm is None else read_width(fitted, confirm)
    bounds = bound_quietly(workers, fitted, wanted, nodes, request)
    free, estimates = wanted.free(fitted.design), wanted.estimates(fitted.theta, nodes)
    warn_of_shrinkage(fitted, nodes, estimates, bounds.lower, bounds.upper)
    removed = (estimates == 0) & (bounds.lower > 0)  # by a penalty, or by missing input
    bounds.lower[removed], bounds.p_values[removed] = 0.0, 1.0
    p_model, tested = bounds.p_values.copy(), free[nodes]
    if correction == "fdr" and tested.any():
        e_values = request.method == "concentration" and fitted.polyhedron == "exact"
        p_model[tested] = adjust_for_fdr(p_model[tested], e_values=e_values)
    columns = (
        fitted.schema.nodes,
        nodes,
        estimates,
        bounds.lower,
        bounds.upper,
    )
    if width is None and not confirm:
        false_edges = confounded(fitted, nodes, found := p_model < eps) or shared_rates(
            fitted, nodes, found, bounds.lower, bounds.rows
        )
        warn_of_bounds(fitted, wanted, bounds, false_edges)
        return edge_frame(*columns, p_model, eps)

    n_tests = free.sum() if correction == "fwer" else 1
    p_jitter, cautions = _jitter(workers, fitted, nodes, bounds, width, eps, n_tests)
    p_jitter[~tested] = 1.0
    p_values = np.maximum(p_model, p_jitter)
    if correction == "fdr" and tested.any():
        # Which of its two nulls holds may differ by pair, so the larger raw p-value is adjusted.
        raw = np.maximum(bounds.p_values, p_jitter)[tested]
        p_values[tested] = adjust_for_fdr(raw, e_values=False)
        p_model[tested] = adjust_for_fdr(bounds.p_values[tested], e_values=False)
        p_jitter[tested] = adjust_for_fdr(p_jitter[tested], e_values=False)
    false_edges = None
    if width is None and np.sum(p_values < eps) > np.sum(p_model < eps) / 2:
        false_edges = shared_rates(fitted, nodes, p_values < eps, bounds.lower, bounds.rows)
    warn_of_bounds(fitted, wanted, bounds, false_edges)
    if not false_edges:  # a shared rhythm, say, would be named twice
        warn_of_edges(fitted.schema, nodes, p_values < eps, cautions)
    return edge_frame(*columns, p_values, eps).assign(
        p_model=p_model.ravel(), p_jitter=p_jitter.ravel()
    )


def diagnosis_table(
    workers: Workers, fitted: Fitted, nodes: Ints, residual_tests: pd.DataFrame
) -> pd.DataFrame:
    wanted, eps = edge_contrasts(fitted), 1 - fitted.level
    bounds = bound_quietly(workers, fitted, wanted, nodes, Request("concentration", eps, "network"))
    found, n_tests = bounds.p_values < eps, wanted.free(fitted.design).sum()
    confirmed = found & (_jitter(workers, fitted, nodes, bounds, None, eps, n_tests)[0] < eps)
    tests = residual_tests.iloc[nodes].reset_index(drop=True)
    linked = all_linked(fitted, bounds.lower, bounds.rows) or has_changing_rates(fitted)
    return pd.DataFrame(
        {
            "node": fitted.schema.nodes[nodes],
            "n_events": tests["n_events"],
            "confidence_set": [_state(bounds.rows.get(node)) for node in nodes.tolist()],
            "residual_p_value": tests["p_value"],
            "n_edges": found.sum(axis=1),
            "n_confirmed": confirmed.sum(axis=1),
            "confounded": [
                looks_confounded(fitted, nodes[[k]], found[[k]]) or bool(linked and found[k].any())
                for k in range(len(nodes))
            ],
        }
    )


def _jitter(
    workers: Workers,
    fitted: Fitted,
    nodes: Ints,
    bounds: Bounds,
    width: float | None,
    eps: float,
    n_tests: int,
) -> tuple[Floats, list[Caution]]:
    found, n_tests, signs = bounds.p_values < eps, max(n_tests, 1), np.ones(bounds.lower.shape, int)
    if not fitted.design.positive:  # the data choose the sign, so both count
        signs[(bounds.upper < 0) | (~found & (fitted.network.offspring[nodes] < 0))] = -1
        n_tests *= 2
    suspect = found & (width is None and looks_confounded(fitted, nodes, found))
    raw, cautions = jitter_p_values(workers, fitted, nodes, signs, suspect, width, eps / n_tests)
    return np.minimum(raw * n_tests, 1.0), cautions


def _state(row: RowBounds | None) -> str:
    return (Verdict.FITS if row is None else row.verdict).name.lower()
