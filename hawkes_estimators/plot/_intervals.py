"""A forest plot of intervals."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from .._support.checks import check_count
from .._support.typing import Labels
from ._style import (
    BLUE,
    GREY,
    ORANGE,
    get_axes,
    legend_above,
    name_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        As in :meth:`HawkesMLE.confidence_intervals`.
    max_edges : int, default=30
        Most pairs to show.
    ax : Axes, optional

    Returns
    -------
    Bunch
        ``ax``, ``estimates``, ``legend``, and the lines ``concentration`` and ``asymptotic``.
        An infinite bound runs off the axes.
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
    shown = np.r_[np.ravel(list(bounds.values())), coef[row, source], 0.0]
    low, high = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max() or 1.0
    low, high = low - 0.04 * (high - low), high + 0.04 * (high - low)

    ax = get_axes(ax, (6.5, 1.6 + 0.24 * len(order)))
    y = np.arange(len(order))
    ax.axvline(0, color=GREY, linewidth=0.7)
    lines = {
        method: ax.hlines(y + shift, *np.clip(ends, low, high).T, color=colour, lw=2, label=method)
        for (method, ends), shift, colour in zip(
            bounds.items(), (-0.15, 0.15), (BLUE, ORANGE), strict=True
        )
    }
    (estimates,) = ax.plot(coef[row, source], y, "o", color="black", markersize=3, label="estimate")
    name_ticks(
        ax.yaxis, [f"{names[j]} → {names[i]}" for i, j in zip(rows[row], source, strict=True)]
    )
    ax.set(xlim=(low, high), ylim=(len(y) - 0.4, -0.6), xlabel="coefficient")
    return Bunch(ax=ax, estimates=estimates, legend=legend_above(ax), **lines)
