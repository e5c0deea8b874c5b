"""The edges that a picture shows."""

from typing import Any

import pandas as pd

from .._mle import HawkesMLE


def significant(model: HawkesMLE, edges: pd.DataFrame | None) -> tuple[Any, Any, Any]:
    """The sources, targets and coefficients of the significant edges."""
    model._checked()
    edges = model.edges() if edges is None else edges
    found, nodes = edges[edges["significant"]], pd.Index(model.nodes_)
    sources, targets = nodes.get_indexer(found["source"]), nodes.get_indexer(found["target"])
    if (sources < 0).any() or (targets < 0).any():
        raise ValueError("edges names nodes that are not in the model's nodes_.")
    return sources, targets, found["coef"].to_numpy()
