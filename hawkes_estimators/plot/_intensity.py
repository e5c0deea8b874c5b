"""Events under their intensity."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch

from .._events.grid import end_of_step
from .._events.observed import inside
from .._events.recording import Events
from .._mle import HawkesMLE
from .._model import evaluate
from .._model.history import place, single_history
from .._model.state import Fitted
from .._online import OnlineHawkes
from .._support.typing import EventTable, Floats, Ints, Labels, Time
from ._style import (
    BLUE,
    font_size,
    get_axes,
    legend_above,
    name_ticks,
    room_for_ticks,
    short_names,
    size_in_points,
)
from ._units import Unit, label_time, on_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RECENT = 200  # times with events; about as many ticks as can be told apart
_MOST_LANES, _BUSIEST = 40, 20  # of more nodes than the first, only the second are drawn
_N_POINTS = 2000
_UNCUT = 0.995  # of the curve, under a kernel that is infinite at lag 0
_HEIGHT = 0.7  # of a lane's scale; the ticks hang in the rest
_TALL = 60  # points; a lower lane has room for its range, but not for ticks
_FEWEST = 10  # events that a full lane would hold; a finer scale would magnify a silent node
_DENSE = 1.0  # events expected in a step; with fewer, one count would dwarf the rate
_UNOBSERVED: dict[str, Any] = {"color": "0.88", "linewidth": 0, "label": "not observed"}


def intensity(
    model: HawkesMLE | OnlineHawkes,
    X: EventTable | None = None,
    *,
    start_time: Time | None = None,
    end_time: Time | None = None,
    nodes: Labels | None = None,
    sequence: Hashable | None = None,
    ax: "Axes | None" = None,
) -> Bunch:
    """Draw each node's intensity, the rate at which the model expects events, with its events.

    Each node has a lane, with its own scale on the right. Events are ticks under the curve, and
    tied events make a larger tick. Counts with a `resolution` are bars on the curve's scale, so
    that the two can be compared, unless the model expects under one event in every step.
    Time that was not observed is grey. A kernel that is infinite at lag 0 has its peaks
    cut off.

    Parameters
    ----------
    model : HawkesMLE or OnlineHawkes
        Fitted.
    X : array-like or data frame, optional
        The events, as in :meth:`.HawkesMLE.intensity`. By default the fitted ones. A stream
        keeps none, so it needs them, and takes them as the whole history.
    start_time, end_time : time, optional
        By default the stretch that holds the last 200 times with an event.
    nodes : list of labels, optional
        By default all; but of more than 40, the 20 with the most events.
    sequence : label, optional
        By default the one with the most events.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Bunch
        ``ax``, ``legend``, the axis ``scale``, and the lists ``nodes``, ``curves`` and ``events``,
        with an entry for each lane.
    """
    fitted = model._checked()
    codes, step = fitted.schema.node_codes(nodes, "nodes"), fitted.recording.step
    if X is None and fitted.is_stream:
        fitted.require_events("intensity to draw without X")
    if X is None and (start_time is None or end_time is None):
        fitted.require_events("intensity to draw without X, or a start_time and an end_time")
    notes = []
    if sequence is None and (sequence := _busiest_sequence(fitted, X)) is not None:
        notes.append(f"sequence {short_names([sequence])[0]}, which has the most events")
    history, end = single_history(fitted, X, sequence)
    end = end if end_time is None else fitted.instant(end_time, "end_time")
    start = -np.inf if start_time is None else fitted.instant(start_time, "start_time")
    # On a grid, an event sits at the end of its step.
    shown = history.take((history.times >= start + step / 2) & (history.times <= end))
    if nodes is None and len(codes) > _MOST_LANES:
        notes.append(f"the {_BUSIEST} busiest of {len(codes):,} nodes")
        totals = np.bincount(shown.nodes, minlength=len(codes))
        codes = np.sort(np.argsort(-totals, kind="stable")[:_BUSIEST])
    if start_time is None:
        start = _first_recent(shown, codes, end) - step
        shown = shown.take(shown.times >= start + step / 2)
    if not end > start:
        raise ValueError("There is no time to draw: give a start_time before end_time.")
    times, rates = _rates(fitted, history, codes, start, end)
    ties = [np.unique(shown.times[shown.nodes == code], return_counts=True) for code in codes]

    names = np.array(short_names(model.nodes_.tolist()))[codes].tolist()
    ax = get_axes(
        ax, (7.6 + room_for_ticks(names), max(2.4 + 0.25 * len(codes), min(2.4 + len(codes), 5.6)))
    )
    clock, peaks = fitted.schema.clock, rates.max(axis=0)
    if as_bars := peaks.max() * step >= _DENSE:
        peaks = np.maximum(peaks, [counts.max(initial=0) / step for _, counts in ties])
    peaks = np.maximum(peaks, np.clip(peaks.max(), 1 / (end - start), _FEWEST / (end - start)))
    # A rate is easiest to read per step of a coarse grid, or else per a tenth of the picture.
    unit = Unit.for_length(clock, 2 * step if as_bars else (end - start) / 10)
    scale, tops = _add_scale(ax, peaks, unit)
    curves, events, holes = [], [], []
    axis_times, observed = on_axis(clock, times), fitted.recording.observed
    silences = np.diff(np.r_[start, history.times, end])[np.searchsorted(history.times, times)]
    skipped = silences > (fitted.max_gap or np.inf)
    largest = max(counts.max(initial=1) for _, counts in ties)
    for lane, (at, counts) in enumerate(ties):
        heights = lane - _HEIGHT * rates[:, lane] / tops[lane]
        curves += ax.plot(axis_times, heights, color=BLUE, linewidth=1, zorder=3)
        ax.fill_between(axis_times, lane, heights, color=BLUE, alpha=0.12, linewidth=0)
        hole = skipped
        if observed is not None and (X is None or fitted.observed_given):
            hole = hole | ~inside(observed.of(codes[lane]), _read_at(times, step, end), step)
        if hole.any():
            holes = [ax.fill_between(axis_times, lane, lane - _HEIGHT, hole, **_UNOBSERVED)]
        if as_bars:
            at, ends = at - step / 2, (float(lane), lane - _HEIGHT * counts / step / tops[lane])
            width = np.clip(0.7 * size_in_points(ax)[0] * step / (end - start), 0.5, 12)
        else:
            sizes = _tick_size(counts, largest)
            at, ends, width = at - step, (lane + 0.03, lane + 0.13 + 0.12 * sizes), 0.8 + 2 * sizes
        colour = "0.65" if as_bars else "black"
        events.append(ax.vlines(on_axis(clock, at), *ends, color=colour, linewidth=width))
        ax.axhline(lane, color="0.85", linewidth=0.6, zorder=0)

    name_ticks(ax.yaxis, names)
    ax.set(xlim=on_axis(clock, np.array([start, end])), ylim=(len(codes) - 0.7, -_HEIGHT - 0.1))
    ax.set_ylabel("node")
    label_time(ax, clock, end - start)
    legend = legend_above(
        ax, handles=_key(largest, as_bars) + holes, title="; ".join(notes) or None
    )
    lanes = model.nodes_[codes].tolist()
    return Bunch(ax=ax, curves=curves, events=events, nodes=lanes, scale=scale, legend=legend)


def _busiest_sequence(fitted: Fitted, X: Any) -> Any:
    """None, unless there are several."""
    labels, sequences = fitted.sequence_labels, fitted.recording.sequences
    if X is not None:
        table = place(fitted, X).table
        labels, sequences = table.sequence_labels, table.sequences
    if labels is None or len(labels) < 2:
        return None
    return labels.tolist()[np.bincount(sequences).argmax()]


def _first_recent(events: Events, codes: Ints, end: float) -> float:
    """By the events of the nodes drawn; by all, if those are too few to span any time."""
    own = events.times[np.isin(events.nodes, codes)]
    return float(np.unique(own if (own < end).any() else events.times)[-_RECENT:].min(initial=end))


def _rates(
    fitted: Fitted, history: Events, codes: Ints, start: float, end: float
) -> tuple[Floats, Floats]:
    """Times that catch every jump, and the (times, nodes) intensities at them."""
    step, jumps = fitted.recording.step, np.unique(history.times)
    jumps = jumps[(jumps >= start) & (jumps <= end)]
    profiles = (each.profile(k) for each in fitted.design.kernels for k in np.unique(each.index))
    with np.errstate(divide="ignore"):
        at_zero = [each.distribution.pdf(np.zeros(1)) for each in profiles]
    has_pole = not step and np.isinf(at_zero).any()
    near = jumps + (end - start) / _N_POINTS if has_pole else [jumps, np.nextafter(jumps, np.inf)]
    times = np.union1d(np.linspace(start, end, _N_POINTS), np.minimum(near, end))
    at, sequences = _read_at(times, step, end), np.zeros(len(times), np.int32)
    rates = evaluate.intensities(fitted.network, history, sequences, at)[:, codes]
    if has_pole:  # the peaks are infinite, so any height would be arbitrary
        rates = np.minimum(rates, np.quantile(rates, _UNCUT, axis=0))
    return times, rates


def _read_at(times: Floats, step: float, end: float) -> Floats:
    """On a grid, the end of each time's step; the picture's last instant opens no new one."""
    return np.minimum(end_of_step(times, step), end)


def _add_scale(ax: Any, peaks: Floats, unit: Unit) -> tuple[Any, Floats]:
    """Return the axis of rates, and the rate at the top of each lane."""
    from matplotlib.ticker import MaxNLocator

    lane_height = size_in_points(ax)[1] / len(peaks)
    locator = MaxNLocator(4, steps=[1, 2, 5, 10])
    places, labels, tops = [], [], []
    for lane, peak in enumerate(peaks * unit.size):
        ticks = np.asarray(locator.tick_values(0, peak or 1.0))
        tops.append(top := ticks[-1])
        if lane_height > _TALL:
            places += list(lane - _HEIGHT * ticks / top)
            labels += [f"{tick:,g}" for tick in ticks]
        else:
            places.append(lane - _HEIGHT / 2)
            labels.append(f"0 to {top:,g}")
    scale = ax.secondary_yaxis("right")
    scale.set_ticks(places, labels, fontsize=min(font_size(len(peaks)), 8.5))
    scale.tick_params(right=bool(lane_height > _TALL))
    scale.set_ylabel(f"intensity ({unit.of_rate})")
    return scale, np.array(tops) / unit.size


def _tick_size(counts: Any, largest: int) -> Any:
    """From 0 for one event to 1, which takes a tie of at least ten."""
    return np.log(counts) / np.log(max(largest, 10))


def _key(largest: int, as_bars: bool) -> list[Any]:
    from matplotlib.lines import Line2D

    def tick(label: str, size: float, colour: str = "black") -> Any:
        style: dict[str, Any] = {"markersize": 6 + 7 * size, "markeredgewidth": 0.8 + 2 * size}
        return Line2D([], [], linestyle="", marker="|", color=colour, label=label, **style)

    curve = Line2D([], [], color=BLUE, linewidth=1, label="intensity")
    if as_bars:
        return [curve, tick("events seen, on the same scale", 1, "0.65")]
    tie = [tick(f"{largest:,} at once", _tick_size(largest, largest))] * bool(largest > 1)
    return [curve, tick("one event", 0), *tie]
