"""Hawkes networks with a confidence interval on every edge."""

from . import kernels, plot, theory
from ._baseline import PiecewiseBaseline
from ._input import to_events
from ._mle import HawkesMLE
from ._polyhedron import Polyhedron
from ._simulation.known import simulate_hawkes

__version__ = "0.1.0"

__all__ = [
    "HawkesMLE",
    "PiecewiseBaseline",
    "Polyhedron",
    "kernels",
    "plot",
    "simulate_hawkes",
    "theory",
    "to_events",
]
