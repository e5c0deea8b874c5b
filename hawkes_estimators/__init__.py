"""Hawkes networks with a confidence interval on every edge."""

from . import exceptions, kernels, plot, theory
from ._baseline import CovariateBaseline, PiecewiseBaseline
from ._compare import compare_edges
from ._files.event_file import read_events
from ._input import to_events
from ._jitter.table import jitter_edges
from ._mle import HawkesMLE
from ._polyhedron import Polyhedron
from ._simulation.known import simulate_hawkes
from ._synapses.table import synapse_edges

__version__ = "0.3.0"

__all__ = [
    "CovariateBaseline",
    "HawkesMLE",
    "PiecewiseBaseline",
    "Polyhedron",
    "compare_edges",
    "exceptions",
    "jitter_edges",
    "kernels",
    "plot",
    "read_events",
    "simulate_hawkes",
    "synapse_edges",
    "theory",
    "to_events",
]
