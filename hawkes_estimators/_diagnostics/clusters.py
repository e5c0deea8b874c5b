"""Robust intervals that rest on too few independent parts."""

import numpy as np

from .._events.clusters import FEW_EFFECTIVE, FEWEST, Clusters, effective_size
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


def uneven_clusters(fitted: Fitted, clusters: Clusters | None, least_dof: float) -> Finding | None:
    """`least_dof` is that of all the bounds."""
    if clusters is None or least_dof + 1 >= FEW_EFFECTIVE or clusters.size <= FEW_EFFECTIVE:
        return None
    times, nodes, sequences, _ = fitted.recording.events.take(fitted.recording.counted)
    counts = np.zeros((clusters.size, fitted.design.n_nodes))
    np.add.at(counts, (clusters.at(sequences, times), nodes), 1.0)
    what = "a source, or a term of the baseline, is"
    if (bunched := effective_size(counts) < FEW_EFFECTIVE).any():
        what = f"source(s) {fitted.schema.name_nodes(bunched)} are"
    kind = "sequences" if clusters.by_sequence else "blocks of time"
    return Finding(
        f"Some robust bounds are very wide or infinite: {what} active in too few of the {kind} to "
        "show how much those differ. The other bounds are not affected."
    )
