"""Residuals against exponential quantiles."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import stats
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from .._support.typing import EventTable, Labels
from ._style import (
    get_axes,
    plain_legend,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def qq(
    model: HawkesMLE,
    X: EventTable | None = None,
    *,
    nodes: Labels | None = None,
    ax: "Axes | None" = None,
) -> Bunch:
    """Plot each node's residuals against exponential quantiles. A right model is the diagonal.

    Parameters
    ----------
    model : HawkesMLE
        Fitted.
    X : array-like or data frame, optional
        As in :meth:`HawkesMLE.residuals`.
    nodes : list of labels, optional
        By default all. Beyond ten, only the five that fit worst are coloured and named.
    ax : Axes, optional

    Returns
    -------
    Bunch
        ``ax``, ``diagonal``, ``legend``, and ``curves`` by node label.
    """
    residuals = model.residuals(X)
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
    for label in labels:
        gaps = np.sort(residuals[label])
        expected = -np.log1p(-(np.arange(len(gaps)) + 0.5) / len(gaps))
        style = {"label": f"node {label}"} if label in named else {"color": "0.8", "zorder": 1}
        (curves[label],) = ax.plot(expected, gaps, linewidth=1.2, **style)
    diagonal = ax.axline((0, 0), slope=1, color="black", linestyle="--", linewidth=0.8)
    ax.set(xlabel="exponential quantile", ylabel="rescaled gap", xlim=0, ylim=0)
    legend = plain_legend(ax, loc="upper left") if labels else None
    return Bunch(ax=ax, curves=curves, diagonal=diagonal, legend=legend)
