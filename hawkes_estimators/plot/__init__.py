"""Pictures of edges and models. They need matplotlib, which the ``plot`` extra installs.

Each function draws on `ax`, or on a new figure, and returns a :class:`sklearn.utils.Bunch` of
`ax` and the artists it made. `synapse_sheet` has many axes, and always makes its own figure.
"""

from ._anomalies import anomalies
from ._correlogram import correlogram
from ._differences import differences
from ._heatmap import heatmap
from ._intensity import intensity
from ._intervals import intervals
from ._kernel import kernel
from ._network import network
from ._polyhedron import polyhedron
from ._qq import qq
from ._synapse import synapse, synapse_sheet

__all__ = [
    "anomalies",
    "correlogram",
    "differences",
    "heatmap",
    "intensity",
    "intervals",
    "kernel",
    "network",
    "polyhedron",
    "qq",
    "synapse",
    "synapse_sheet",
]
