"""A forest plot of the changes between two conditions."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._support.checks import check_count
from .._support.typing import Bools, Floats, Ints
from ._edges import CHANGE_VERBS, full_scale, holds_changes, node_labels, require_columns
from ._forest import draw_intervals, forest_axes, forest_limits, name_rows
from ._style import BLUE, GREY, ORANGE, legend_above, short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NUMBERS = ["coef", "lower", "upper", "before", "after"]
_BEYOND = 3  # times the largest significant change; a wider axis would make them all look like 0
_WIDEST = 10  # times the largest change, or 1 if that is more, where none is significant
_FAINT = "0.55"


def differences(changes: pd.DataFrame, *, max_edges: int = 30, ax: "Axes | None" = None) -> Bunch:
    """Draw how much each edge changed, with its interval, and its estimates before and after.

    The significant changes come first: blue if the coefficient rose, and orange if it fell. The
    others are grey. Within each group, those that are largest for the width of their interval
    come first.

    Parameters
    ----------
    changes : DataFrame
        From :func:`.compare_edges`, or some of its rows.
    max_edges : int, default=30
        Most pairs to show.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Bunch
        ``ax``, ``legend``, the rows of `changes` that are ``shown``, from the top, their
        ``estimates``, the axis ``beside`` that gives before and after, and the lines ``rose``,
        ``fell`` and ``not_significant``. An interval that is infinite, or far wider than the
        rest, ends in an arrowhead.
    """
    _check(changes)
    numbers = changes[_NUMBERS].to_numpy(dtype=float, na_value=np.nan)
    significant = changes["significant"].to_numpy(dtype=bool, na_value=False)
    order = _surest_first(numbers, significant)[: check_count("max_edges", max_edges)]
    shown, found, numbers = changes.iloc[order], significant[order], numbers[order]
    change, bounds = numbers[:, 0], numbers[:, 1:3]

    labels = node_labels(changes)
    name = dict(zip(labels, short_names(labels), strict=True))
    pairs = [f"{name[j]} → {name[i]}" for j, i in zip(shown.source, shown.target, strict=True)]
    ax = forest_axes(ax, pairs, forest_limits(bounds, change, _reach(change, found)), width=6.4)
    y, lines, fell = np.arange(len(shown), dtype=float), {}, change < 0
    groups = {
        "rose": (found & ~fell, BLUE, CHANGE_VERBS[0]),
        "fell": (found & fell, ORANGE, CHANGE_VERBS[1]),
        "not_significant": (~found, _FAINT, "not significant"),
    }
    for key, (rows, colour, label) in groups.items():
        lines[key] = draw_intervals(ax, y[rows], bounds[rows], colour, label, "no interval")
    colours = np.where(found, np.where(fell, ORANGE, BLUE), _FAINT).tolist()
    faces = np.where(found, colours, "white").tolist()
    estimates = ax.scatter(change, y, s=28, facecolors=faces, edgecolors=colours, zorder=3)

    beside = ax.secondary_yaxis("right")
    name_rows(ax, beside.yaxis, [f"{_short(a)} → {_short(b)}" for a, b in numbers[:, 3:]])
    beside.tick_params(right=False)
    for axis in ax.yaxis, beside.yaxis:
        for row, text in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True):
            text.set(**{"weight": "bold"} if found[int(row)] else {"color": GREY})
    ax.annotate("before → after", (1, 1), (7, 3), "axes fraction", "offset points", fontsize=9)
    ax.set_xlabel("change in the coefficient (after minus before)")
    handles = [lines[key] for key, (rows, *_) in groups.items() if rows.any()]
    legend = legend_above(ax, handles=handles, title=_tally(significant, len(shown)))
    return Bunch(ax=ax, shown=shown, estimates=estimates, beside=beside, legend=legend, **lines)


def _check(changes: pd.DataFrame) -> None:
    if not isinstance(changes, pd.DataFrame):
        raise TypeError(
            "changes must be the pandas table from compare_edges(before, after); "
            f"got {type(changes).__name__}."
        )
    if not holds_changes(changes):
        raise ValueError(
            "This table lacks the column before or after, so it holds no changes. Pass the table "
            "from compare_edges(before, after). For one model's edges, use plot.intervals(model)."
        )
    require_columns(changes, ["source", "target", "significant", *_NUMBERS])


def _surest_first(numbers: Floats, significant: Bools) -> Ints:
    """Size alone would put the noise of rare sources first, and most p-beside tie at 1."""
    change, lower, upper = numbers[:, :3].T
    with np.errstate(divide="ignore", invalid="ignore"):
        margin = np.abs(change - np.where(change > 0, lower, upper))
        sureness = np.nan_to_num(np.abs(change) / margin)
    return np.lexsort((-np.abs(change), -sureness, ~significant))


def _reach(change: Floats, significant: Bools) -> float:
    """How far from 0 the axis may go, however wide the intervals are."""
    if significant.any():
        return max(_BEYOND * full_scale(change[significant]), full_scale(change))
    return max(_WIDEST * full_scale(change), 1)


def _short(value: float) -> str:
    """Two digits, or as many as the whole part has."""
    text = f"{value:.0f}" if 10 <= abs(value) < 1e4 else f"{value + 0.0:.2g}"
    return text.replace("-", "\N{MINUS SIGN}")


def _tally(significant: Bools, n_shown: int) -> str:
    if not len(significant):
        return "the table is empty"
    tally = f"significant changes: {significant.sum():,} of {len(significant):,}"
    return tally + f" (the first {n_shown:,} are shown)" * (n_shown < len(significant))
