"""The quantities and results of Wang et al., NeurIPS 2020, as functions.

Those that depend on data take a fitted :class:`HawkesMLE` and a node label. Their ``theta`` is
that node's free parameters: its baseline when estimated, then its row of coefficients without the
masked ones, then any other terms.
"""

from ._moments import (
    excitation_second_moment,
    information_bound,
    score_tail_bound,
    stationary_rates,
)
from ._planning import fisher_information, interval_width, optimal_directions, required_duration
from ._sets import (
    ConfidenceSet,
    adapted_set,
    fixed_set,
    intrinsic_variance,
    observed_information,
    score,
)

__all__ = [
    "ConfidenceSet",
    "adapted_set",
    "excitation_second_moment",
    "fisher_information",
    "fixed_set",
    "information_bound",
    "interval_width",
    "intrinsic_variance",
    "observed_information",
    "optimal_directions",
    "required_duration",
    "score",
    "score_tail_bound",
    "stationary_rates",
]
