"""Hawkes networks with a confidence interval on every edge."""

from . import exceptions, kernels, plot, theory
from ._anomalies.table import find_anomalies
from ._baseline import CovariateBaseline, PiecewiseBaseline
from ._compare import compare_edges
from ._files.event_file import read_events
from ._input import to_events
from ._jitter.table import jitter_edges
from ._mle import HawkesMLE
from ._online import OnlineHawkes
from ._polyhedron import Polyhedron
from ._sequences.tables import split_sequences
from ._simulation.known import simulate_hawkes
from ._synapses.table import synapse_edges
from ._vectorizer import HawkesVectorizer

__version__ = "0.3.0"

__all__ = [
    "CovariateBaseline",
    "HawkesMLE",
    "HawkesVectorizer",
    "OnlineHawkes",
    "PiecewiseBaseline",
    "Polyhedron",
    "compare_edges",
    "exceptions",
    "find_anomalies",
    "jitter_edges",
    "kernels",
    "plot",
    "read_events",
    "simulate_hawkes",
    "split_sequences",
    "synapse_edges",
    "theory",
    "to_events",
]
