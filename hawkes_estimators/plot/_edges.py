"""The edges that a picture shows."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._mle import HawkesMLE
from .._support.typing import Floats, Ints
from ._style import short_names

_OUTLIER = 10  # times the median; an inhibition that no event follows is a million


class Graph(NamedTuple):
    nodes: list[Any]
    names: list[str]
    ordered: bool  # whether the nodes are known to be in the model's order
    matrix: Floats  # every coefficient, by target and source; NaN where a table has none
    sources: Ints  # of the significant edges
    targets: Ints
    coef: Floats

    @property
    def degrees(self) -> Ints:
        """Each node's significant edges to and from other nodes."""
        between = self.sources != self.targets
        ends = np.r_[self.sources[between], self.targets[between]]
        return np.bincount(ends, minlength=len(self.nodes))


def read_graph(model: HawkesMLE | pd.DataFrame, edges: pd.DataFrame | None) -> Graph:
    if isinstance(model, pd.DataFrame):
        if edges is not None:
            raise ValueError("Give a model with its edges, or a table of edges alone.")
        edges = model
    elif edges is None:
        edges = model.edges()
    if missing := {"source", "target", "coef", "significant"} - set(edges.columns):
        raise ValueError(f"A table of edges needs the column(s) {sorted(missing)}.")
    if isinstance(model, pd.DataFrame):
        labels = list(dict.fromkeys([*edges["source"].tolist(), *edges["target"].tolist()]))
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
    names = short_names(labels)
    return Graph(labels, names, ordered, matrix, sources[found], targets[found], coef[found])


def full_scale(coef: Floats) -> float:
    """The size that gets the deepest colour or the widest arrow: the largest, but for outliers.

    A coefficient up to 1 is never an outlier.
    """
    sizes = np.abs(coef[np.isfinite(coef) & (coef != 0)])
    if not len(sizes):
        return 1.0
    return float(sizes[sizes <= max(_OUTLIER * np.quantile(sizes, 0.5, method="lower"), 1)].max())
