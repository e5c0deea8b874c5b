"""Warn of data and fits that are valid but probably not what the user meant."""

from typing import Any

import numpy as np
import pandas as pd

from .._events.recording import Recording
from .._features.network import Network
from .._fit.decay import decay_range
from .._input import Schema
from .._lags.profiles import Profile
from .._model.build import Remarks
from .._model.state import Fitted
from .._parallel.workers import single_threaded_blas
from .._support.typing import Floats
from .._support.warn import warn_of_data, warn_of_model
from ..kernels import PowerLaw
from .missed import short_of_history, short_of_input
from .repeats import check_repeats
from .rounding import check_dispersion, check_rounding
from .silences import check_silences


def review(fitted: Fitted, remarks: Remarks, y: Any) -> None:
    """`doubt` is what a search for the kernel has to say, unless rounding or repeats explain it."""
    recording, gaps = fitted.recording, fitted.recording.events.gaps()
    doubt, searched, n_open_ends = remarks
    check_unused_labels(fitted.schema, y, len(recording.times))
    if recording.step:
        check_dispersion(fitted)
    rounded = not recording.step and check_rounding(fitted, gaps, doubted=bool(doubt))
    if not rounded and not check_repeats(fitted, searched=searched):
        if doubt:
            warn_of_model(doubt)
        if not searched:
            _check_scale(recording, gaps, fitted.design.edge_profiles)
    check_silences(fitted, gaps)
    check_stability(fitted.network, fitted)
    _check_seeds(fitted)
    if recording.observed is not None:
        _check_missing_history(fitted)
    # Each such window ends on an event, which is one more than chance would put there.
    if n_open_ends > 1 and n_open_ends**2 > np.count_nonzero(recording.counted):
        warn_of_data(
            f"{n_open_ends} sequences end at their last event, as end_time was not given. With so "
            "many short sequences that biases the rates by more than their standard error, and "
            "the intervals with them. Pass start_time and end_time."
        )


def check_unused_labels(schema: Schema, y: Any, n_events: int) -> None:
    if y is None or schema.roles is None or schema.roles.node is not None:
        return
    labels = np.asarray(y)
    if labels.shape == (n_events,) and 1 < len(pd.unique(labels)) <= n_events / 2:
        warn_of_data(
            "y is ignored and X has no node column, so all events are on one node. If y holds "
            'the nodes, fit pandas.DataFrame({"time": times, "node": y}).'
        )


def check_stability(network: Network, fitted: Fitted | None = None) -> None:
    with single_threaded_blas():  # idle BLAS threads would spin through the next fit
        radius = network.spectral_radius
    if radius >= 1:
        remedy = _stability_remedy(fitted) if fitted else ""
        state = "is not stationary" if network.design.positive else "may not be stationary"
        warn_of_model(
            f"The network has spectral radius {radius:.3g}, so it {state}: long simulations and "
            f"forecasts can grow without bound. {remedy}".rstrip()
        )


def _stability_remedy(fitted: Fitted) -> str:
    design, recording = fitted.design, fitted.recording
    if any(isinstance(k, PowerLaw) and k.cutoff is None for k in design.user_kernels):
        return (
            "A power law puts much of its effect beyond any recording. Bound the lags that you "
            "observed with lags=, or give it a cutoff."
        )
    ample = np.bincount(recording.nodes, minlength=design.n_nodes) >= 10 + design.n_nodes
    if np.abs(np.linalg.eigvals(fitted.network.offspring.clip(0) * ample)).max() < 1:
        return "It rests on nodes with few events: merge or drop those, or set l1_penalty."
    if design.timeline.constant:
        return (
            "If the rates drift, fit baseline=PiecewiseBaseline(n_bins). If the growth is real, "
            "the intervals still hold."
        )
    return (
        "If the rates drift within the baseline's bins, use more. If the growth is real, the "
        "intervals still hold."
    )


def _check_seeds(fitted: Fitted) -> None:
    """An event at the very start of most sequences was put there, and is no background."""
    recording, windows = fitted.recording, fitted.windows
    if len(windows.start) < 3:
        return
    numbers, opening = np.arange(len(windows.start)), windows.start + recording.step
    first = np.minimum(
        recording.events.locate(numbers, opening, after=False), len(recording.times) - 1
    )
    at_start = np.abs(recording.times[first] - opening) <= recording.step / 2
    seeded = np.count_nonzero(
        at_start & (recording.sequences[first] == numbers) & recording.counted[first]
    )
    if seeded < max(3, len(numbers) / 2):
        return
    gaps = recording.events.gaps()
    step = np.min(gaps, where=gaps > 0, initial=np.inf)
    if seeded > 3 * len(numbers) * step * len(recording.times) / recording.exposure or np.isinf(
        step
    ):
        warn_of_data(
            f"{seeded:,} of {len(numbers):,} sequences have an event exactly at start_time, which "
            "counts as background and pulls the coefficients down. If those events seed their "
            "sequences, leave out start_time and keep end_time: they are then history only."
        )


def _check_missing_history(fitted: Fitted) -> None:
    short, unsafe, name = short_of_input(fitted), short_of_history(fitted), fitted.schema.name_nodes
    problems = []
    if short:
        problems.append(
            f"Node(s) {name(short)} were observed while, or just after, nodes that drive them were "
            "not. The missing input biases their estimates."
        )
    if unsafe:
        problems.append(
            f"For node(s) {name(unsafe)} too little time has a complete history, so the intervals "
            "lose their guarantee: a source that went unobserved can make false edges. Fit nodes "
            "that were recorded together, rule such sources out with mask, or use jitter_edges."
        )
    elif short:
        problems.append("Their intervals use only times whose history is complete, and still hold.")
    if problems:
        warn_of_model(" ".join(problems))


def _check_scale(recording: Recording, gaps: Floats, profiles: list[Profile]) -> None:
    spans = recording.spans
    longest = np.bincount(spans.sequence, spans.end - spans.start).max()
    reach = 2 * max(profile.cut_lags[-1] for profile in profiles)
    if min(profile.median for profile in profiles) > min(longest, recording.exposure / 3):
        problem = "slow: it hardly fades within the window"
    elif np.count_nonzero(
        (gaps > 0) & (gaps < reach + 1.5 * recording.step)
    ) < 0.002 * np.count_nonzero(gaps > 0):
        problem = "fast: almost no event follows another within its reach"
    else:
        return
    low, high = decay_range(recording)
    warn_of_model(
        f"The kernel is far too {problem}. These data can inform a decay in the range {low:.3g} "
        f'to {high:.3g} per unit of time. Check the unit, or use decay="auto".'
    )
