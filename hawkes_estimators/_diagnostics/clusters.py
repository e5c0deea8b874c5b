"""Robust intervals that rest on too few independent parts."""

from .._events.clusters import FEW_EFFECTIVE, FEWEST, Clusters
from .._model.state import Fitted
from .findings import Finding


def too_few_clusters(clusters: Clusters | None) -> Finding | None:
    if clusters is None or clusters.by_sequence:
        return None
    problems, remedy = [], "Record more sequences."
    if clusters.n_sequences > 1:
        problems.append(
            f"{clusters.n_sequences} sequences are too few clusters for robust intervals, which "
            f"need {FEWEST} of similar length, so blocks of time stand in. The bounds describe "
            "these sequences, and may not hold for others."
        )
    if clusters.n_long_blocks < FEWEST:
        problems.append(
            f"The recording has room for {int(clusters.n_long_blocks)} blocks that are long "
            "against the kernel. That is too few clusters for robust intervals, which need "
            f"{FEWEST}, so they may not hold."
        )
        remedy = 'Record for longer, give a faster kernel, or use method="concentration".'
    return Finding(" ".join(problems), remedy) if problems else None


def uneven_clusters(
    fitted: Fitted, clusters: Clusters | None, dof: dict[int, float]
) -> Finding | None:
    """`dof` holds the fewest degrees of freedom of each node's bounds."""
    nodes = [node for node, least in dof.items() if least + 1 < FEW_EFFECTIVE]
    if clusters is None or not nodes or clusters.size <= FEW_EFFECTIVE:
        return None
    kind = "sequences" if clusters.by_sequence else "blocks of time"
    return Finding(
        f"Some robust bounds of node(s) {fitted.schema.name_nodes(nodes)} are very wide or "
        f"infinite: their source, or their bin of the baseline, lies in too few of the {kind} to "
        "show how much those differ."
    )
