"""Warn of data and fits that are valid but probably not what the user meant."""

import numpy as np

from .._events.recording import Recording
from .._events.workers import single_threaded_blas
from .._features.network import Network
from .._fit.decay import decay_range
from .._lags.profiles import Profile
from .._support.typing import Floats
from .._support.warn import warn_of_data, warn_of_model
from .silences import check_silences
from .state import Fitted


def review(fitted: Fitted, *, check_scale: bool, n_open_ends: int) -> None:
    recording, gaps = fitted.recording, fitted.recording.events.gaps()
    profiles = fitted.design.edge_profiles
    coarse = _check_ties(recording, gaps, min(profile.median for profile in profiles))
    if check_scale and not coarse:
        _check_scale(recording, gaps, profiles)
    check_silences(fitted, gaps)
    check_stability(fitted.network)
    # Each such window ends on an event, which is one more than chance would put there.
    if n_open_ends > 1 and n_open_ends**2 > np.count_nonzero(recording.counted):
        warn_of_data(
            f"{n_open_ends} sequences end at their last event, as end_time was not given. With so "
            "many short sequences that biases the rates by more than their standard error, and "
            "the intervals with them. Pass start_time and end_time."
        )


def check_stability(network: Network) -> None:
    with single_threaded_blas():  # idle BLAS threads would spin through the next fit
        radius = network.spectral_radius
    if radius >= 1:
        warn_of_model(
            f"The network has spectral radius {radius:.3g}, so it is not stationary and its "
            "simulations grow without bound. A drifting baseline or too slow a kernel can "
            "cause this."
        )


def _check_ties(recording: Recording, gaps: Floats, time_scale: float) -> bool:
    tied = np.flatnonzero(gaps == 0)
    if not len(tied):
        return False
    share = len(tied) / len(recording.times)
    step = gaps[gaps > 0].min(initial=np.inf)
    n_repeated = np.count_nonzero(recording.nodes[tied] == recording.nodes[tied + 1])
    ties = f"{100 * share:.3g}% of events tie with an earlier one"
    if step > time_scale / 2 or share > 0.1 > n_repeated / len(tied):
        warn_of_data(
            f"{ties}, and times look rounded to {step:.3g}, against a kernel with median lag "
            f"{time_scale:.3g}. Tied events do not excite each other, so faster effects are lost "
            "and the network is underestimated. Use finer times or a slower kernel."
        )
        return True
    if n_repeated:
        warn_of_data(
            f"{ties}, and {n_repeated} repeat both its time and its node. Each counts as an event. "
            "Drop them if they are duplicated rows; if times are rounded, faster effects are lost."
        )
    return False


def _check_scale(recording: Recording, gaps: Floats, profiles: list[Profile]) -> None:
    spans = recording.spans
    longest = np.bincount(spans.sequence, spans.end - spans.start).max()
    reach = 2 * max(profile.cut_lags[-1] for profile in profiles)
    if min(profile.median for profile in profiles) > min(longest, recording.exposure / 3):
        problem = "slow: it hardly fades within the window"
    elif np.count_nonzero((gaps > 0) & (gaps < reach)) < 0.002 * np.count_nonzero(gaps > 0):
        problem = "fast: almost no event follows another within its reach"
    else:
        return
    low, high = decay_range(recording)
    warn_of_model(
        f"The kernel is far too {problem}. These data can inform a decay in the range {low:.3g} "
        f'to {high:.3g} per unit of time. Check the unit, or use decay="auto".'
    )
