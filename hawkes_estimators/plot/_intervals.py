"""A forest plot of intervals."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils import Bunch

from .._inference.intervals import METHODS, error_rate
from .._mle import HawkesMLE
from .._online import OnlineHawkes
from .._support.checks import check_choice, check_count
from .._support.typing import Labels
from ._forest import draw_intervals, forest_axes, forest_limits
from ._style import BLUE, GREEN, ORANGE, legend_above, short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_METHODS = ("concentration", "asymptotic")
_COLOURS = {"concentration": BLUE, "asymptotic": ORANGE, "robust": GREEN}
_OFFSETS = {1: [0.0], 2: [-0.15, 0.15], 3: [-0.2, 0.0, 0.2]}  # in a row, by the number of methods


def intervals(
    model: HawkesMLE | OnlineHawkes,
    *,
    methods: str | Sequence[str] = _USUAL_METHODS,
    targets: Labels | None = None,
    max_edges: int = 30,
    level: float | None = None,
    simultaneous: str = "row",
    ax: "Axes | None" = None,
) -> Bunch:
    """Draw each method's intervals for the largest coefficients, as a forest plot.

    Parameters
    ----------
    model : HawkesMLE or OnlineHawkes
        Fitted.
    methods : str or list of str, default=("concentration", "asymptotic")
        Any of those two and "robust", from the top of each row down. A stream has only the
        first.
    targets, level, simultaneous
        As in :meth:`.HawkesMLE.confidence_intervals`.
    max_edges : int, default=30
        Most pairs to show.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Bunch
        ``ax``, ``estimates``, ``legend``, and the lines of each method, under its name.
        An interval that is infinite, or far wider than the rest, ends in an arrowhead.
    """
    if isinstance(model, OnlineHawkes) and methods is _USUAL_METHODS:
        methods = "concentration"
    given: Any = list(methods) if np.iterable(methods) and not isinstance(methods, str) else []
    methods = [check_choice("methods", method, METHODS) for method in given or [methods]]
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
        for method in dict.fromkeys(methods)
    }
    limits = forest_limits(np.vstack(list(bounds.values())), coef[row, source])

    short = short_names(names.tolist())
    pairs = [f"{short[j]} → {short[i]}" for i, j in zip(rows[row], source, strict=True)]
    ax = forest_axes(ax, pairs, limits, width=5.8)
    y, lines = np.arange(len(order), dtype=float), {}
    for (method, ends), offset in zip(bounds.items(), _OFFSETS[len(bounds)], strict=True):
        missing = f"no {method} interval"
        lines[method] = draw_intervals(ax, y + offset, ends, _COLOURS[method], method, missing)
    (estimates,) = ax.plot(coef[row, source], y, "o", color="black", markersize=3, label="estimate")
    percent = 100 * (1 - error_rate(model._checked(), level))
    ax.set_xlabel(f"coefficient (events added by one event), with {percent:g}% intervals")
    return Bunch(ax=ax, estimates=estimates, legend=legend_above(ax), **lines)
