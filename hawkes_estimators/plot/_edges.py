"""The edges that a picture shows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._mle import HawkesMLE
from .._support.typing import Floats, Ints


class Graph(NamedTuple):
    labels: list[str]
    matrix: Floats  # every coefficient, by target and source; NaN where a table has none
    sources: Ints  # of the significant edges
    targets: Ints
    coef: Floats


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
    return Graph(list(map(str, labels)), matrix, sources[found], targets[found], coef[found])
