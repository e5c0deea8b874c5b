"""One pair's effect against the lag."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch

from .._events.grid import end_of_step, round_up
from .._inference.intervals import Request, bound, error_rate
from .._mle import HawkesMLE
from .._model.contrasts import band_contrasts
from .._model.state import Fitted
from .._online import OnlineHawkes
from .._support.typing import Duration, Floats
from ..kernels import Histogram
from ._style import BLUE, GREY, PLAIN, get_axes, legend_above, node_name
from ._units import Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_CELLS = 120
_TAIL = 0.02  # the share of a kernel's effect that may lie beyond the picture
_PAST_PEAK = 1.25  # times the median lag, so that a sharp delay does not lie on the frame
_ONSET = 0.05  # a kernel sets in where its effect per decade of lags reaches this share of its peak
_LINEAR_RANGE = 300  # longest lag over onset; one exponential has about 200
_WIDEST_RANGE = 1e6  # the same, where no recording ends a heavy tail
_SHARP = 0.1  # of the longest lag: a kernel this narrow gets cells of its own
_FEWEST_STEPS = 5  # of a grid, so that an effect within one step is seen to end
_FAINTEST_CELL = 1e-4  # of the fullest; an effect that gets fainter has no heavy tail


def kernel(
    model: HawkesMLE | OnlineHawkes,
    source: Hashable,
    target: Hashable,
    *,
    level: float | None = None,
    max_lag: Duration | None = None,
    ax: "Axes | None" = None,
) -> Bunch:
    """Draw the rate that one event on `source` adds to `target`, with its confidence band.

    The band is read from the target's confidence set, so it holds at all lags together. It takes
    in every kernel that the data cannot rule out. A heavy tail is drawn on logarithmic axes, where
    a power law is a straight line. With a `resolution`, the lags are whole steps.

    Parameters
    ----------
    model : HawkesMLE or OnlineHawkes
        Fitted. One from :meth:`.HawkesMLE.from_params` has no band.
    source, target : label
        The node whose event has the effect, and the node that feels it.
    level : float, optional
        By default the `confidence_level` of the fit.
    max_lag : float or timedelta, optional
        By default a histogram's last break, or where 2% of the slowest kernel's effect is left,
        but no longer than the recording. Without a recording, a heavy tail gets six decades.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Bunch
        ``ax``, ``legend``, and the steps ``estimate`` and ``band``: means over cells of lags. For
        datetimes they hold seconds and rates per second, whatever unit the ticks show.
    """
    fitted = model._checked()
    schema, eps = fitted.schema, error_rate(fitted, level)
    (j,), nodes = schema.node_codes([source], "source"), schema.node_codes([target], "target")
    edges, logarithmic = _cells(fitted, j, nodes[0], max_lag)
    wanted = band_contrasts(fitted, j, nodes[0], edges)
    (heights,) = wanted.estimates(fitted.theta, nodes)
    bounds = np.full((2, len(heights)), np.nan)
    request = Request("concentration", eps, "row")
    if isinstance(model, OnlineHawkes):
        bounds = np.vstack(list(model._latest().bounds(wanted, nodes, request)[:2]))
    elif fitted.has_events:
        with model._workers() as workers:
            bounds = np.vstack(bound(workers, fitted, wanted, nodes, request)[:2])

    ax, masses = get_axes(ax, (6.5, 3.8)), heights * np.diff(edges)
    edges = edges + fitted.recording.step / 2  # centres each step on its lag
    estimate = ax.stairs(heights, edges, baseline=None, color=BLUE, linewidth=1.8, label="estimate")
    shown = np.r_[bounds.ravel(), heights]
    limit, band = 1.2 * np.abs(shown[np.isfinite(shown)]).max() or 1.0, None
    if not np.isnan(bounds).any():
        low, high = np.clip(bounds, -limit, limit)
        label = f"{100 * (1 - eps):g}% band" + ", unbounded" * bool(np.isinf(bounds).any())
        band = ax.stairs(high, edges, baseline=low, fill=True, color=BLUE, alpha=0.25, label=label)
    elif fitted.has_events:
        estimate.set_label("estimate (no band: the data reject the model)")

    ax.set(xscale="log" if logarithmic else "linear", xlim=(edges[0], edges[-1]))
    if logarithmic and masses.min() > _FAINTEST_CELL * masses.max() > 0:
        ax.set(yscale="log", ylim=(heights.min() / 5, limit))
    else:
        ax.axhline(0, color=GREY, linewidth=0.7)
        span = np.clip([np.nanmin(shown, initial=0), np.nanmax(shown, initial=0)], -limit, limit)
        margins = 0.05 * (np.ptp(span) or 1.0) * np.array([-1, 1])
        ax.set_ylim(np.clip(span + margins, -limit, limit))  # an infinite band runs off the axes
    unit, labels = Unit.for_length(schema.clock, edges[-1]), schema.nodes.tolist()
    unit.mark_times(ax.xaxis)
    unit.mark_rates(ax.yaxis)
    event = "an event" if fitted.design.mark_effect is None else "an event of mark 0"
    ax.set_xlabel(f"lag after {event} on {node_name(labels, j)}{unit.of_time}", **PLAIN)
    ax.set_ylabel(f"added rate on {node_name(labels, nodes[0])}\n({unit.of_rate})", **PLAIN)
    return Bunch(ax=ax, estimate=estimate, band=band, legend=legend_above(ax))


def _cells(fitted: Fitted, source: int, target: int, max_lag: Any) -> tuple[Floats, bool]:
    """The edges of the cells of lags, and whether they need a logarithmic axis."""
    design, step = fitted.design, fitted.recording.step
    laws = [each.profile(each.index[target, source]).distribution for each in design.kernels]
    breaks = [np.asarray(k.breaks, float) for k in design.user_kernels if isinstance(k, Histogram)]
    factors = [1, 1 if breaks else _PAST_PEAK]
    reaches = [float(np.max(law.isf(np.array([_TAIL, 0.5])) * factors)) for law in laws]
    if max_lag is not None:
        longest = fitted.schema.lag_range((0, max_lag))[1]
    else:
        if not fitted.has_events:
            reaches = [
                min(reach, _WIDEST_RANGE * _onset(law, reach))
                for law, reach in zip(laws, reaches, strict=True)
            ]
        longest = max(*reaches, *(each[-1] for each in breaks), _FEWEST_STEPS * step)
        longest = min(longest, _longest_recorded_lag(fitted))

    shortest = min(_onset(law, longest) for law in laws)
    logarithmic = not breaks and longest > _LINEAR_RANGE * max(shortest, step)
    parts = [*breaks, np.array([0.0] * (not logarithmic) + [longest])]
    if logarithmic:
        parts.append(np.geomspace(shortest, longest, _N_CELLS + 1))
    elif len(breaks) < len(design.user_kernels):
        parts.append(np.linspace(0, longest, _N_CELLS + 1))
    for law in laws:  # a sharp delay would fall into one cell, and look low and wide
        first, last = law.isf(np.array([1 - _TAIL / 10, _TAIL / 10]))
        if not breaks and first > last / 2 and last - first < _SHARP * longest:
            parts.append(np.linspace(first, last, _N_CELLS // 6))
    edges = np.concatenate(parts)
    edges = edges[edges <= longest]
    if step:
        edges = np.r_[end_of_step(edges.min(), step) - step, round_up(edges, step)]
        edges = np.rint(edges / step) * step
    return np.unique(edges), logarithmic


def _longest_recorded_lag(fitted: Fitted) -> float:
    """From the start of a sequence, or of its history, to its end."""
    if not fitted.has_events:
        return np.inf
    events, first = fitted.recording.events, fitted.windows.start.copy()
    np.fmin.at(first, events.sequences, events.times)
    return float(np.nanmax(fitted.windows.end - first))


def _onset(law: Any, longest: float) -> float:
    """Where a kernel's effect sets in. No quantile tells, as a heavy tail may hold most of it."""
    shortest = min(longest, 1.0) * 1e-20
    lags = np.geomspace(shortest, longest, int(20 * np.log10(longest / shortest)))
    masses = -np.diff(law.sf(lags))
    return float(lags[np.argmax(masses >= _ONSET * masses.max())] if masses.any() else longest)
