"""`compare_edges`: which edges differ between two fitted models."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._confidence.difference import OWN_SHARE, Side, concentration_difference, wald_difference
from ._diagnostics.comparison import (
    noisier_than_modelled,
    warn_of_other_meanings,
    warn_of_shared_events,
    warn_of_unmatched,
)
from ._diagnostics.findings import Finding
from ._inference.intervals import (
    METHODS,
    Bounds,
    Request,
    bound_quietly,
    error_rate,
    warn_of_bounds,
)
from ._inference.robust import clusters_of
from ._mle import HawkesMLE
from ._model.contrasts import Contrasts, edge_contrasts
from ._support.checks import check_choice
from ._support.edge_table import CORRECTIONS, adjust_for_fdr, edge_frame
from ._support.typing import Bools, Duration, Floats, Ints, Labels

_ROLES = ("before", "after")
# A robust error this many times the model's own is not chance, with ten clusters or more.
_NOISIER = 1.8


class _Model(NamedTuple):
    """One of the two, with the shared nodes as its own codes."""

    estimator: HawkesMLE
    wanted: Contrasts
    sources: Ints
    targets: Ints

    @property
    def free(self) -> Bools:
        """(shared nodes, shared nodes)."""
        return self.wanted.free(self.estimator._fitted.design)[np.ix_(self.sources, self.sources)]

    @property
    def estimates(self) -> Floats:
        return self.wanted.estimates(self.estimator._fitted.theta, self.targets)[:, self.sources]

    def bound(self, request: Request, rows: Any = slice(None)) -> tuple[Bounds, list[Side]]:
        fitted, targets = self.estimator._fitted, self.targets[rows]
        with self.estimator._workers() as workers:
            bounds = bound_quietly(workers, fitted, self.wanted, targets, request)
        free = self.wanted.free(fitted.design)
        places = np.where(free, np.cumsum(free, axis=1) - 1, -1)[:, self.sources]
        return bounds, [Side.of(bounds.rows.get(node), places[node]) for node in targets.tolist()]


def compare_edges(
    before: HawkesMLE,
    after: HawkesMLE,
    method: str = "concentration",
    *,
    level: float | None = None,
    correction: str = "fwer",
    component: int | None = None,
    targets: Labels | None = None,
    lags: tuple[Duration, Duration] | None = None,
    misfit: str = "nan",
) -> pd.DataFrame:
    """Test every edge for a change between two conditions.

    Parameters
    ----------
    before, after : HawkesMLE
        Fitted on separate events: two recordings, two sets of sequences, or two parts of one
        recording that were chosen in advance. Nodes are matched by label, and any that only one
        model has are left out, with a warning.
    method : {"concentration", "asymptotic", "robust"}, default="concentration"
        As in :meth:`HawkesMLE.confidence_intervals`. The first two assume that both models are
        right. Use "robust" where sequences differ from each other, as real ones do.
    level : float, optional
        By default the `confidence_level` of the fits, or the higher one if they differ.
    correction, component, targets, lags, misfit
        As in :meth:`HawkesMLE.edges`.

    Returns
    -------
    DataFrame
        The columns of :meth:`HawkesMLE.edges`, where ``coef`` is after minus before and
        ``significant`` says that the edge changed; then the estimates ``before`` and ``after``.

    Examples
    --------
    >>> from hawkes_estimators import simulate_hawkes
    >>> def fit(edge, seed):
    ...     X = simulate_hawkes(1.0, [[0, 0], [edge, 0]], 5.0, end_time=2000, random_state=seed)
    ...     return HawkesMLE(decay=5.0).fit(X)
    >>> changes = compare_edges(fit(0.2, seed=0), fit(0.6, seed=1))
    >>> changes.loc[changes.significant, ["source", "target"]].to_numpy()
    array([[0, 1]])
    """
    for role, model in zip(_ROLES, (before, after), strict=True):
        if not isinstance(model, HawkesMLE):
            raise TypeError(f"{role} must be a fitted HawkesMLE; got {type(model).__name__}.")
        model._checked().require_events("confidence intervals")
    check_choice("method", method, METHODS)
    check_choice("correction", correction, CORRECTIONS)
    eps = min(error_rate(model._fitted, level) for model in (before, after))
    labels, rows, models = _match(before, after, targets, component, lags)
    warn_of_other_meanings(before._fitted, after._fitted)
    warn_of_shared_events(before._fitted, after._fitted)

    free = models[0].free | models[1].free
    n_tests = max(int(free.sum()), 1) if correction == "fwer" else 1
    request = Request(method, eps / n_tests, "none", misfit, for_difference=True)
    if method == "concentration":
        scope = "network" if correction == "fwer" else "row"
        request = request._replace(eps=eps * OWN_SHARE, simultaneous=scope)
    bounds, sides = zip(*(model.bound(request) for model in models), strict=True)
    lower, upper, p_values = _differences(sides, method, eps, n_tests)

    estimates, tested = [model.estimates for model in models], free[rows]
    change = estimates[1] - estimates[0]
    lower, upper = np.minimum(lower, change), np.maximum(upper, change)
    lower[~tested] = upper[~tested] = 0.0
    # Rounding must not let a p-value and its interval disagree.
    shown = (lower > 0) | (upper < 0)
    p_values = np.where(
        shown, np.minimum(p_values, eps * (1 - 1e-12)), np.clip(p_values, eps * (1 + 1e-12), 1)
    )
    if correction == "fdr" and tested.any():
        exact = all(model.estimator._fitted.polyhedron == "exact" for model in models)
        e_values = method == "concentration" and exact
        p_values[tested] = adjust_for_fdr(p_values[tested], e_values=e_values)

    if method != "robust" and (doubt := _doubt(models, p_values < eps, eps, n_tests)):
        doubt.warn()
    for role, each, own in zip(_ROLES, models, bounds, strict=True):
        warn_of_bounds(each.estimator._fitted, each.wanted, own, whose=role)
    table = edge_frame(labels, rows, change, lower, upper, p_values, eps)
    return table.assign(before=estimates[0].ravel(), after=estimates[1].ravel())


def _match(
    before: HawkesMLE, after: HawkesMLE, targets: Any, component: Any, lags: Any
) -> tuple[np.ndarray, Ints, list[_Model]]:
    """The shared labels, in `before`'s order; the targets' places among them; and the models."""
    first, second = before._fitted.schema, after._fitted.schema
    known = set(second.nodes.tolist())
    shared = np.array([label in known for label in first.nodes.tolist()])
    if not shared.any():
        raise ValueError(
            f"The models have no node in common: before has {first.name_nodes(slice(None))}, and "
            f"after has {second.name_nodes(slice(None))}. Nodes are matched by label."
        )
    labels = first.nodes[shared]
    chosen = labels.tolist() if targets is None else targets
    models = [
        _Model(
            model,
            edge_contrasts(model._fitted, component, lags),
            model._fitted.schema.node_codes(labels.tolist(), "nodes"),
            model._fitted.schema.node_codes(chosen, "targets"),
        )
        for model in (before, after)
    ]
    warn_of_unmatched([(first, models[0].sources), (second, models[1].sources)])
    rows = np.searchsorted(models[0].sources, models[0].targets)
    return labels, rows, models


def _differences(sides: Any, method: str, eps: float, n_tests: int) -> Floats:
    """(3, targets, shared nodes): both bounds, and p-values that allow for `n_tests`."""
    if method == "concentration":
        threshold = -np.log(eps * (1 - 2 * OWN_SHARE) / (2 * n_tests))
        found = [
            concentration_difference(b, a, eps, threshold) for b, a in zip(*sides, strict=True)
        ]
        return np.stack(found, axis=1)
    found = [wald_difference(b, a, eps / n_tests) for b, a in zip(*sides, strict=True)]
    return np.stack(found, axis=1) * np.reshape([1, 1, n_tests], (3, 1, 1))


def _doubt(models: list[_Model], found: Bools, eps: float, n_tests: int) -> Finding | None:
    """Changes that vanish, once the errors are measured from how each recording's parts differ."""
    if not (rows := found.any(axis=1)).any():
        return None
    try:
        for model in models:
            clusters_of(model.estimator._fitted)
    except ValueError:
        return None
    request = Request("robust", eps / n_tests, "none", for_difference=True)
    sides = [model.bound(request, rows)[1] for model in models]
    noisier = np.max([[side.wald.inflation for side in each] for each in sides], axis=0) > _NOISIER
    vanish = found[rows] & noisier & (_differences(sides, "robust", eps, n_tests)[2] >= eps)
    return noisier_than_modelled(int(vanish.sum()), int(found.sum()))
