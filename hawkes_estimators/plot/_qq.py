"""Residuals against exponential quantiles."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from .._model.scores import residuals_by_node
from .._online import OnlineHawkes
from .._support.typing import EventTable, Floats, Labels
from ._style import (
    get_axes,
    plain_legend,
    short_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TALLEST = 3  # times the longest expected gap; a taller axis would flatten the diagonal
_TICKS = (0, 0.1, 0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 40)


def qq(
    model: HawkesMLE | OnlineHawkes,
    X: EventTable | None = None,
    *,
    nodes: Labels | None = None,
    ax: "Axes | None" = None,
) -> Bunch:
    """Plot each node's residuals against exponential quantiles. A right model is the diagonal.

    A curve that bends upward has longer silences than the model expects. The last few points of
    each curve are single gaps, and stray from the diagonal by chance. The axes are on a
    square-root scale, which gives room to the short gaps, where most events are.

    With a `dispersion`, large counts lie near the diagonal even if their mean is poorly predicted,
    so look at :func:`intensity` too.

    Parameters
    ----------
    model : HawkesMLE or OnlineHawkes
        Fitted.
    X : array-like or data frame, optional
        As in :meth:`.HawkesMLE.residuals`. A stream keeps no events, so it needs them.
    nodes : list of labels, optional
        By default all. Beyond ten, only the five that fit worst are coloured and named.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Bunch
        ``ax``, ``diagonal``, ``legend``, and ``curves`` by node label.
    """
    residuals = residuals_by_node(model._checked(), X)
    labels = model.nodes_[model._checked().schema.node_codes(nodes, "nodes")].tolist()
    labels = [label for label in labels if len(residuals[label])]
    named = labels
    if len(labels) > 10:
        misfit = {
            k: stats.kstest(residuals[k], "expon").statistic * len(residuals[k]) ** 0.5
            for k in labels
        }
        named = sorted(labels, key=misfit.__getitem__, reverse=True)[:5]
    ax, curves = get_axes(ax, (5.5, 5)), {}
    from matplotlib.ticker import FixedLocator

    names = dict(zip(labels, short_names(labels), strict=True))
    for label in labels:
        gaps = np.sort(residuals[label])
        expected = -np.log1p(-(np.arange(len(gaps)) + 0.5) / len(gaps))
        style = {"color": "0.8", "zorder": 1}
        if label in named:
            style = {"label": f"node {names[label]}", "marker": "." if len(gaps) < 2 else ""}
        (curves[label],) = ax.plot(expected, gaps, linewidth=1.2, **style)
    diagonal = ax.axline((0, 0), (1, 1), color="black", ls="--", lw=0.8, label="a right model")
    ax.set(xlabel="expected gap (exponential quantile)", ylabel="rescaled gap", xlim=0, ylim=0)
    longest = max((residuals[label].max() for label in labels), default=0.0)
    if longest > (top := _TALLEST * ax.get_xlim()[1]):
        ax.set(
            ylim=(0, top), ylabel=f"rescaled gap (the longest, {longest:,.0f}, is off the scale)"
        )
    for axis, set_scale in (ax.xaxis, ax.set_xscale), (ax.yaxis, ax.set_yscale):
        set_scale("function", functions=(_signed_root, lambda root: root * np.abs(root)))
        axis.set_major_locator(FixedLocator(_TICKS))
        axis.set_major_formatter("{x:g}")
    title = f"the worst {len(named)} of {len(labels):,}" if len(named) < len(labels) else None
    legend = plain_legend(ax, loc="upper left", title=title) if labels else None
    return Bunch(ax=ax, curves=curves, diagonal=diagonal, legend=legend)


def _signed_root(values: Floats) -> Floats:
    return np.sign(values) * np.sqrt(np.abs(values))
