"""Edges that look like one input reaching the cells in turn."""

import numpy as np
from scipy import sparse

from .._support.typing import Bools, Ints
from .._support.warn import warn_of_data

# Of the paths a -> b -> c, the share with an edge a -> c. Synapses give about their own density.
_CLOSED, _FEWEST_PATHS = 0.6, 10


def warn_of_wave(targets: Ints, excites: Bools) -> None:
    """`excites` has a row for each of `targets`, and a column for each source."""
    rows, sources = np.nonzero(excites)
    edges = sparse.csr_array((np.ones(len(rows)), (targets[rows], sources)), excites.shape[1:] * 2)
    paths = edges @ edges
    n_paths = paths.sum() - paths.trace()
    if n_paths >= _FEWEST_PATHS and (paths * edges).sum() > _CLOSED * n_paths:
        warn_of_data(
            "The excitatory edges mostly run from early cells to late ones, with a shortcut beside "
            "each chain. That is how a stimulus or a wave looks that reaches the cells in turn, so "
            "many may be false. If you can, use only the spikes between stimuli, with observed=."
        )
