"""What forest plots share: a row for each pair of nodes, with intervals across it."""

from typing import Any

import numpy as np

from .._support.typing import Floats
from ._edges import full_scale
from ._style import GREY, PLAIN, font_size, get_axes, name_ticks, size_in_points, text_width

_USUAL = 3  # times the median interval's reach; more would squeeze the others
_ROW = 0.24  # inches
_MOST_ROWS = 300  # that a new figure grows for; a taller one could not be saved
_LEGIBLE_ROWS = 30  # more need no smaller font, if the axes grow with them
_NOTE: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": 7}


def forest_axes(ax: Any, pairs: list[str], limits: tuple[float, float], width: float) -> Any:
    """Row `k` lies at height `k`, from the top. `width` is in inches, without the pairs' names."""
    rows = pairs or [""]
    names_width = text_width(rows, _font_size(rows)) / 72
    ax = get_axes(ax, (width + names_width, 1.6 + _ROW * min(len(rows), _MOST_ROWS)))
    ax.axvline(0, color=GREY, linewidth=0.7)
    name_rows(ax, ax.yaxis, pairs)
    ax.set(xlim=limits, ylim=(len(rows) - 0.4, -0.6))
    return ax


def name_rows(ax: Any, axis: Any, names: list[str]) -> None:
    """Name every row, unless there is no room."""
    size = _font_size(names or [""])
    if size * len(names) <= size_in_points(ax)[1]:
        axis.set_ticks(range(len(names)), names, fontsize=size, **PLAIN)
    else:
        name_ticks(axis, names)


def _font_size(rows: list[str]) -> float:
    return font_size(min(len(rows), _LEGIBLE_ROWS))


def draw_intervals(
    ax: Any, heights: Floats, bounds: Floats, colour: str, label: str, missing: str
) -> Any:
    """One that leaves the axes ends in an arrowhead, and one with NaN is the note `missing`."""
    low, high = ax.get_xlim()
    lines = ax.hlines(heights, *np.clip(bounds, low, high).T, color=colour, lw=2, label=label)
    for cut, edge, head in (bounds[:, 0] < low, low, "<"), (bounds[:, 1] > high, high, ">"):
        if cut.any():
            ax.plot([edge] * cut.sum(), heights[cut], head, color=colour, ms=5, clip_on=False)
    for height in heights[np.isnan(bounds).any(axis=1)]:
        ax.text(high, height, f"{missing} ", color=colour, **_NOTE)
    return lines


def forest_limits(bounds: Floats, estimates: Floats, most: float = np.inf) -> tuple[float, float]:
    """Room for the estimates, the usual interval and those that leave out 0; not for outliers.

    Nothing further from 0 than `most` gets room.
    """
    extents = np.abs(bounds).max(axis=1)
    finite = np.isfinite(extents) & (extents > 0)
    reach = np.inf
    if finite.any():
        clear = finite & ((bounds[:, 0] > 0) | (bounds[:, 1] < 0))
        reach = max(_USUAL * np.median(extents[finite]), extents[clear].max(initial=0))
        reach = max(reach, full_scale(estimates) if estimates.any() else 0)
    reach = min(reach, most)
    shown = np.r_[bounds.ravel(), estimates, 0.0]
    shown = np.clip(shown[np.isfinite(shown)], -reach, reach)
    low, high = (shown.min(), shown.max()) if shown.any() else (0.0, 1.0)
    return low - 0.04 * (high - low), high + 0.04 * (high - low)
