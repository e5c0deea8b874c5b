"""A forest plot of intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch

from .._inference.intervals import error_rate
from .._mle import HawkesMLE
from .._support.checks import check_count
from .._support.typing import Floats, Labels
from ._edges import full_scale
from ._style import (
    BLUE,
    GREY,
    ORANGE,
    get_axes,
    legend_above,
    name_ticks,
    room_for_ticks,
    short_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL = 3  # times the median interval's reach; more would squeeze the others
_NOTE: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": 7}


def intervals(
    model: HawkesMLE,
    *,
    targets: Labels | None = None,
    max_edges: int = 30,
    level: float | None = None,
    simultaneous: str = "row",
    ax: "Axes | None" = None,
) -> Bunch:
    """Draw both kinds of interval for the largest coefficients, as a forest plot.

    Parameters
    ----------
    model : HawkesMLE
        Fitted.
    targets, level, simultaneous
        As in :meth:`.HawkesMLE.confidence_intervals`.
    max_edges : int, default=30
        Most pairs to show.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Bunch
        ``ax``, ``estimates``, ``legend``, and the lines ``concentration`` and ``asymptotic``.
        An interval that is infinite, or far wider than the rest, ends in an arrowhead.
    """
    rows = model._checked().schema.node_codes(targets, "targets")
    coef, names = model.coef_[rows], model.nodes_
    order = np.argsort(-np.abs(coef), axis=None, kind="stable")[
        : check_count("max_edges", max_edges)
    ]
    row, source = np.unravel_index(order, coef.shape)
    needed, place = np.unique(rows[row], return_inverse=True)
    options: dict[str, Any] = {"level": level, "simultaneous": simultaneous}
    bounds = {
        method: model.confidence_intervals(method, targets=names[needed], **options)[place, source]
        for method in ("concentration", "asymptotic")
    }
    low, high = _limits(np.vstack(list(bounds.values())), coef[row, source])

    short = short_names(names.tolist())
    pairs = [f"{short[j]} → {short[i]}" for i, j in zip(rows[row], source, strict=True)]
    ax = get_axes(ax, (5.8 + room_for_ticks(pairs), 1.6 + 0.24 * len(order)))
    y, lines = np.arange(len(order)), {}
    ax.axvline(0, color=GREY, linewidth=0.7)
    for (method, ends), at, colour in zip(
        bounds.items(), (y - 0.15, y + 0.15), (BLUE, ORANGE), strict=True
    ):
        lines[method] = ax.hlines(at, *np.clip(ends, low, high).T, color=colour, lw=2, label=method)
        for cut, edge, head in (ends[:, 0] < low, low, "<"), (ends[:, 1] > high, high, ">"):
            if cut.any():
                ax.plot([edge] * cut.sum(), at[cut], head, color=colour, ms=5, clip_on=False)
        for height in at[np.isnan(ends).any(axis=1)]:
            ax.text(high, height, f"no {method} interval ", color=colour, **_NOTE)
    (estimates,) = ax.plot(coef[row, source], y, "o", color="black", markersize=3, label="estimate")
    name_ticks(ax.yaxis, pairs)
    ax.set(xlim=(low, high), ylim=(len(y) - 0.4, -0.6))
    percent = 100 * (1 - error_rate(model._checked(), level))
    ax.set_xlabel(f"coefficient (events added by one event), with {percent:g}% intervals")
    return Bunch(ax=ax, estimates=estimates, legend=legend_above(ax), **lines)


def _limits(bounds: Floats, estimates: Floats) -> tuple[float, float]:
    """Room for the estimates, the usual interval and those that leave out 0; not for outliers."""
    extents = np.abs(bounds).max(axis=1)
    finite = np.isfinite(extents) & (extents > 0)
    reach = np.inf
    if finite.any():
        clear = finite & ((bounds[:, 0] > 0) | (bounds[:, 1] < 0))
        reach = max(_USUAL * np.median(extents[finite]), extents[clear].max(initial=0))
        reach = max(reach, full_scale(estimates) if estimates.any() else 0)
    shown = np.r_[bounds.ravel(), estimates, 0.0]
    shown = np.clip(shown[np.isfinite(shown)], -reach, reach)
    low, high = (shown.min(), shown.max()) if shown.any() else (0.0, 1.0)
    return low - 0.04 * (high - low), high + 0.04 * (high - low)
