"""Networks whose activity would grow without bound, and fits that consist mostly of noise."""

import numpy as np

from .._features.network import Network
from .._fit.selection import LOOSE_SELECTION
from .._model.state import Fitted
from .._optimize.perron import perron_root
from .._parallel.workers import single_threaded_blas
from .._support.typing import Floats
from .arguments import rounded
from .findings import Finding
from .noise import clear_effects, node_counts, score_errors
from .time_scale import give_a_cutoff, has_endless_power_law, longest_sequence

_PENALTY_ERRORS = 2.0  # standard errors of the score: sets about 98% of absent edges to 0
# Of all events. Noise gains more under faster kernels, and beyond this share it made the decay two
# to fifteen times too fast in sparse networks of 30 to 120 nodes.
_MOSTLY_NOISE = 0.8
_MANY_NODES = 30  # fewer reach that share only with a handful of events, which is plain to see


def unstable(network: Network, fitted: Fitted | None = None) -> Finding | None:
    with single_threaded_blas():  # idle BLAS threads would spin through the next fit
        radius = network.spectral_radius
    if radius < 1:
        return None
    state = "is not stationary" if network.design.positive else "may not be stationary"
    return Finding(
        f"The network has spectral radius {radius:.3g}, so it {state}: long simulations and "
        "forecasts can grow without bound.",
        _remedy(fitted) if fitted else "",
    )


def overfitted_kernel(fitted: Fitted) -> Finding | None:
    """Estimates cannot be negative, so their noise adds up."""
    if fitted.search is None or fitted.design.n_nodes < _MANY_NODES or not fitted.design.positive:
        return None
    if (error := fitted.search.selection_error) is not None:  # then that noise had no say
        return _left_out_edges(error) if error > LOOSE_SELECTION else None
    counts = node_counts(fitted)[0]
    noise = fitted.network.offspring - clear_effects(fitted)
    if (share := noise.sum(axis=0) @ counts / max(counts.sum(), 1)) < _MOSTLY_NOISE:
        return None
    return Finding(
        f"There are too few events for {fitted.design.n_nodes:,} nodes: the fit puts {share:.0%} "
        "of them down to edges that are within their noise. Such noise draws the search to a "
        "kernel that is too fast, under which real edges look too weak.",
        "Give the decay or the kernel's parameters, from what you know or from a fit to a few of "
        "the nodes.",
    )


def _left_out_edges(error: float) -> Finding:
    return Finding(
        "Many edges are too weak to stand out from the noise, as in dense communities, so the "
        f"decay is known only to within a factor of about {np.exp(2 * error):.1f}, and tends to be "
        "too slow. The intervals allow for that, so they are wider and take longer.",
        "Give the decay, from what you know or from a fit to one group of the nodes.",
    )


def _remedy(fitted: Fitted) -> str:
    design, network = fitted.design, fitted.network
    if has_endless_power_law(fitted) and _radius(_within(fitted, longest_sequence(fitted))) < 1:
        return f"Much of the effect comes at lags beyond the recording. {give_a_cutoff(fitted)}"
    if _radius(clear_effects(fitted)) < 1 and not network.population_coef.any():
        penalty = rounded(_PENALTY_ERRORS * max(np.median(score_errors(fitted)), 1.0))
        options = "Rule out edges with a mask"
        if design.positive and fitted.search is None:
            options = f"To simulate or forecast, fit with l1_penalty={penalty} or a mask"
        elif design.positive:
            options = f"To simulate or forecast, keep this kernel and fit with l1_penalty={penalty}"
        return (
            "That is the sum of small estimates that are within their noise; the intervals still "
            f"hold. {options}."
        )
    bins = "fit baseline=PiecewiseBaseline(20)" if design.timeline.constant else "use more bins"
    return f"If the rates drift, {bins}. If the growth is real, the intervals still hold."


def _within(fitted: Fitted, lag: float) -> Floats:
    """(D, D): the expected direct children that come by this lag."""
    network, children = fitted.network, fitted.network.offspring
    for route, kernel in enumerate(fitted.design.kernels):
        late = np.array([kernel.profile(k).distribution.sf(lag) for k in np.unique(kernel.index)])
        lost = network.kernel_coef[:, :, route] * late[kernel.index] * network.mean_weights
        children = children - lost
    return children


def _radius(children: Floats) -> float:
    with single_threaded_blas():
        return perron_root(children.clip(0))
