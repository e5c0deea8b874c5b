"""The edges that a picture shows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._mle import HawkesMLE
from .._online import OnlineHawkes
from .._support.typing import Floats, Ints
from ._style import short_names

_OUTLIER = 10  # times the median; an inhibition that no event follows is a million
# Not "stronger" and "weaker": an inhibition grows stronger as its coefficient falls.
CHANGE_VERBS = ("rose", "fell")


class Graph(NamedTuple):
    nodes: list[Any]
    names: list[str]
    ordered: bool  # whether the nodes are known to be in the model's order
    matrix: Floats  # every coefficient, by target and source; NaN where a table has none
    sources: Ints  # of the significant edges
    targets: Ints
    coef: Floats
    changes: bool  # whether the coefficients are differences between two conditions

    @property
    def degrees(self) -> Ints:
        """Each node's significant edges to and from other nodes."""
        between = self.sources != self.targets
        ends = np.r_[self.sources[between], self.targets[between]]
        return np.bincount(ends, minlength=len(self.nodes))


def read_graph(model: HawkesMLE | OnlineHawkes | pd.DataFrame, edges: pd.DataFrame | None) -> Graph:
    if isinstance(model, pd.DataFrame):
        if edges is not None:
            raise ValueError("Give a model with its edges, or a table of edges alone.")
        edges = model
    elif edges is None:
        edges = model.edges()
    elif holds_changes(edges):
        raise ValueError(
            "This table holds changes between two models, which cannot be drawn over one model's "
            "coefficients. Pass the table alone, without the model."
        )
    require_columns(edges, ["source", "target", "coef", "significant"])
    if isinstance(model, pd.DataFrame):
        labels = node_labels(edges)
        matrix = np.full((len(labels),) * 2, np.nan)
        if not labels:
            raise ValueError("The table of edges is empty.")
    else:
        labels, matrix = model._checked().schema.nodes.tolist(), model.coef_.copy()
    nodes = pd.Index(labels, tupleize_cols=False)
    sources, targets = nodes.get_indexer(edges["source"]), nodes.get_indexer(edges["target"])
    if (sources < 0).any() or (targets < 0).any():
        raise ValueError("edges names nodes that are not in the model's nodes_.")
    found, coef = edges["significant"].to_numpy(dtype=bool), edges["coef"].to_numpy(dtype=float)
    matrix[targets, sources] = coef
    ordered = not isinstance(model, pd.DataFrame) or nodes.is_monotonic_increasing
    names, changes = short_names(labels), holds_changes(edges)
    significant = sources[found], targets[found], coef[found]
    return Graph(labels, names, ordered, matrix, *significant, changes)


def holds_changes(edges: pd.DataFrame) -> bool:
    """Whether the table is from `compare_edges`."""
    return {"before", "after"} <= set(edges.columns)


def require_columns(edges: pd.DataFrame, columns: list[str]) -> None:
    if missing := set(columns) - set(edges.columns):
        raise ValueError(f"A table of edges needs the column(s) {sorted(missing)}.")


def node_labels(edges: pd.DataFrame) -> list[Any]:
    return list(dict.fromkeys([*edges["source"].tolist(), *edges["target"].tolist()]))


def full_scale(coef: Floats) -> float:
    """The size that gets the deepest colour or the widest arrow: the largest, but for outliers.

    A coefficient up to 1 is never an outlier.
    """
    sizes = np.abs(coef[np.isfinite(coef) & (coef != 0)])
    if not len(sizes):
        return 1.0
    return float(sizes[sizes <= max(_OUTLIER * np.quantile(sizes, 0.5, method="lower"), 1)].max())
