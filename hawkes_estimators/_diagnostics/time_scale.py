"""Kernels that do not suit the time scales in the data, or that the data do not settle."""

import numpy as np

from .._fit.decay import decay_range
from .._fit.nodes import RangeEnd
from .._lags.profiles import Profile
from .._model.build import Remarks
from .._model.state import Fitted
from .._support.typing import Floats
from ..kernels import Exponential, Gamma, Gaussian, PowerLaw
from .arguments import is_one_exponential, rounded, rounded_up
from .findings import Finding

_LAGS_A_RECORDING = 3  # fewer lengths of the kernel than this cannot tell it from a drift
# Of the window: the lag by which half of the effect inside it has passed. It is a half for a flat
# kernel, and 0.415 for an exponential whose median is the window.
_FLAT = 0.4
_FEW_IN_REACH = 0.002  # of the gaps: the quantile at which the search for a decay stops too


def longest_sequence(fitted: Fitted) -> float:
    return float(fitted.recording.sequence_exposures().max())


def give_a_cutoff(fitted: Fitted) -> str:
    return (
        "Give the power law a cutoff, such as the length of the recording: "
        f"cutoff={rounded_up(longest_sequence(fitted))}."
    )


def has_endless_power_law(fitted: Fitted) -> bool:
    return any(isinstance(k, PowerLaw) and k.cutoff is None for k in fitted.design.user_kernels)


def search_at_edge(fitted: Fitted, ends: tuple[RangeEnd, ...]) -> Finding | None:
    if not ends or fitted.search is None:
        return None
    if not fitted.search.is_one_decay:
        heavy = RangeEnd("exponent", upper=False) in ends and has_endless_power_law(fitted)
        return Finding(
            f'The "auto" {" and ".join(end.name for end in ends)} ended at the edge of the range '
            "searched, so the data do not pin it down.",
            give_a_cutoff(fitted) if heavy else "Give it a value.",
        )
    fast = ends[0].upper
    if fast and fitted.recording.step:
        return None  # the whole effect falls in the next step, as it does for any faster decay
    low, high = decay_range(fitted.recording, fitted.design.positive)
    return Finding(
        f'decay="auto" ended at the {"fast" if fast else "slow"} edge of its range, {low:.3g} to '
        f"{high:.3g}, so the data do not pin the decay down. "
        + ("Near-simultaneous events pull it up." if fast else "Rates that drift pull it down."),
        "Set decay from what you know of the system.",
    )


def wrong_time_scale(fitted: Fitted, gaps: Floats, remarks: Remarks) -> Finding | None:
    if remarks.kernel_searched:
        return None
    recording, profiles = fitted.recording, fitted.design.edge_profiles
    window = min(longest_sequence(fitted), recording.exposure / _LAGS_A_RECORDING)
    # Twice the lag by which all but 0.25% has passed; on a grid, the next step is always in reach.
    reach = 2 * max(profile.cut_lags[-1] for profile in profiles) + 1.5 * recording.step
    gaps = gaps[gaps > 0]
    if all(_hardly_fades(profile, window) for profile in profiles):
        problem = "slow: it hardly fades within the window"
    elif np.count_nonzero(gaps < reach) < _FEW_IN_REACH * len(gaps):
        problem = "fast: almost no event follows another within its reach"
    else:
        return None
    low, high = decay_range(recording)
    show = fitted.schema.clock.show_duration
    return Finding(
        f"The kernel is far too {problem}. These data can inform a decay in the range {low:.3g} "
        f"to {high:.3g}, that is, lags from {show(float(rounded(1 / high)))} to "
        f"{show(float(rounded(1 / low)))}.",
        f"Check the unit{_or_search(fitted, remarks)}.",
    )


def _hardly_fades(profile: Profile, window: float) -> bool:
    """A heavy tail has its median far away too, but falls steeply at first."""
    early, whole = 1 - profile.distribution.sf(np.array([_FLAT, 1.0]) * window)
    return bool(profile.median > window and early <= whole / 2)


def _or_search(fitted: Fitted, remarks: Remarks) -> str:
    if remarks.decay_given:
        return ', or use decay="auto"'
    kernel, *others = fitted.design.user_kernels
    if others or not isinstance(kernel, Exponential | Gamma | Gaussian | PowerLaw):
        return ""
    free = '"auto"' if isinstance(kernel, Exponential) else '"auto", "auto"'
    return f", or use kernel={type(kernel).__name__}({free})"


def unshared_kernel(fitted: Fitted, nodes: tuple[int, ...]) -> Finding | None:
    """`nodes` fit clearly better under another kernel than the one chosen for all."""
    if not nodes or fitted.search is None:
        return None
    if is_one_exponential(fitted):
        marks = f", mark_effect={fitted.design.mark_effect or 0:.3g}" * fitted.search.marks
        what, remedy = "decay", f'Use decay="per-node"{marks}.'
    else:
        what = "kernel"
        remedy = "Fit those targets apart from the rest, each time with a mask over the other rows."
    return Finding(
        f"No one {what} suits all nodes: node(s) {fitted.schema.name_nodes(list(nodes))} call for "
        "another, so any node's bounds may not hold.",
        remedy,
    )


def unidentified(
    fitted: Fitted, plausible: dict[int, tuple[float, float]], *, at_lags: bool
) -> Finding | None:
    """`plausible` has the range of median lags, for each node for which that is wide."""
    if not plausible or fitted.search is None:
        return None
    show, ends = fitted.schema.clock.show_duration, list(plausible.values())
    shortest, longest = (show(float(rounded(lag))) for lag in (np.min(ends), np.max(ends)))
    if np.max(ends) > np.nanmax(fitted.windows.end - fitted.windows.start):
        longest = "longer than the recording"
    whose = f" of node(s) {fitted.schema.name_nodes(list(plausible))}" * fitted.search.by_node
    problem = (
        f"The time scale{whose} is not identified: the data cannot rule out kernels with median "
        f"lags from {shortest} to {longest}. The intervals allow for those, so they are wide, but "
        "not for every effect slower than the recording."
    )
    remedy = "If you know the time scale, give the decay or the kernel's parameters."
    if at_lags and any(kernel._automatic[1:] for kernel in fitted.search.kernels):
        remedy += (
            "\nWith the shape free too, only a sample of those kernels is tried. A sharp one at "
            "just these lags could be missed, so bounds at chosen lags may not hold. Give the "
            "shape, or use a Histogram."
        )
    return Finding(problem, remedy)
