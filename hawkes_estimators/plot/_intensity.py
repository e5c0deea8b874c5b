"""Events under their intensity."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch

from .._events.grid import end_of_step
from .._mle import HawkesMLE
from .._model import evaluate
from .._model.history import single_history
from .._support.typing import EventTable, Labels, Time
from ._style import (
    BLUE,
    get_axes,
    name_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def intensity(
    model: HawkesMLE,
    X: EventTable | None = None,
    *,
    start_time: Time | None = None,
    end_time: Time | None = None,
    nodes: Labels | None = None,
    sequence: Hashable | None = None,
    ax: "Axes | None" = None,
) -> Bunch:
    """Draw each node's events under its intensity, one lane a node, all on one scale.

    Parameters
    ----------
    model : HawkesMLE
        Fitted.
    X, sequence
        The events, as in :meth:`HawkesMLE.intensity`.
    start_time, end_time : time, optional
        By default the stretch that holds the last 200 events.
    nodes : list of labels, optional
        By default all.
    ax : Axes, optional

    Returns
    -------
    Bunch
        ``ax``, and the lists ``curves`` and ``events``.
    """
    fitted = model._checked()
    codes = fitted.schema.node_codes(nodes, "nodes")
    history, end = single_history(fitted, X, sequence)
    end = end if end_time is None else fitted.instant(end_time, "end_time")
    recent = history.times[history.times <= end][-200:]
    start = (
        recent.min(initial=end) if start_time is None else fitted.instant(start_time, "start_time")
    )
    if not end > start:
        raise ValueError("There is no time to draw: give a start_time before end_time.")
    shown = history.take((history.times >= start) & (history.times <= end))
    times = np.unique(
        np.r_[np.linspace(start, end, 2000), shown.times, np.nextafter(shown.times, np.inf)]
    )
    step = fitted.recording.step
    at = end_of_step(times, step)
    values = evaluate.intensities(fitted.network, history, np.zeros(len(times), np.int32), at)
    peak = values[:, codes].max() or 1.0

    ax = get_axes(ax, (8, 2 + 0.22 * len(codes)))
    clock, events = fitted.schema.clock.restore, []
    curves: list[Any] = []
    for lane, code in enumerate(codes):
        curves += ax.plot(clock(times), lane - 0.75 * values[:, code] / peak, color=BLUE, lw=0.8)
        own = clock(shown.times[shown.nodes == code] - step)
        events.append(ax.vlines(own, lane + 0.04, lane + 0.2, color="black", linewidth=0.8))
    name_ticks(ax.yaxis, [str(label) for label in model.nodes_[codes]])
    ax.margins(x=0)
    ax.set(
        ylim=(len(codes) - 0.7, -0.85), xlabel="time", ylabel=f"intensity by node (0 to {peak:.3g})"
    )
    return Bunch(ax=ax, curves=curves, events=events)
