"""The nodes that suffer from sources that were not observed."""

import numpy as np

from .._events.missing import unseen_time
from .._model.state import Fitted


def short_of_history(fitted: Fitted) -> list[int]:
    """Those whose intervals must use times with an incomplete history.

    The estimates have no say: a source never observed along with its target gets an effect of 0.
    """
    recording, design = fitted.recording, fitted.design
    alike = design.target_groups(recording)
    if design.mask is not None:
        alike = list(np.arange(design.n_nodes)[:, None])
    unsafe = [nodes for nodes in alike if not design.trusted_time(recording, nodes[0]).complete]
    return sorted(node for nodes in unsafe for node in nodes.tolist())


def short_of_input(fitted: Fitted) -> list[int]:
    """Those whose fit lacks enough input to be biased."""
    if fitted.recording.observed is None:
        return []
    recording, design = fitted.recording, fitted.design
    counts = np.bincount(recording.nodes, recording.counted, design.n_nodes)
    exposures = np.array([recording.of(node).exposure for node in range(design.n_nodes)])
    rates = counts / np.where(exposures > 0, exposures, np.inf)
    profiles = design.edge_profiles
    lag, short = float(np.median([profile.median for profile in profiles])) * 1.5, []
    for targets in design.target_groups(recording):
        # Only effects that stand out of the noise say how much input was missed.
        effects = np.abs(fitted.network.offspring[targets])
        effects *= effects * counts > 3 * np.sqrt(1 + counts * rates[targets, None] * lag)
        missed = effects @ (rates * unseen_time(recording, targets[0], lag))
        short += targets[missed > np.sqrt(counts[targets] + 1)].tolist()
    return sorted(short)
