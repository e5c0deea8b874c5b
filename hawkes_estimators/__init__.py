"""Hawkes networks with a confidence interval on every edge."""

from . import kernels
from ._baseline import PiecewiseBaseline
from ._input import to_events
from ._mle import HawkesMLE
from ._polyhedron import Polyhedron
from ._simulate import simulate_hawkes

__version__ = "0.1.0"

__all__ = [
    "HawkesMLE",
    "PiecewiseBaseline",
    "Polyhedron",
    "kernels",
    "simulate_hawkes",
    "to_events",
]
