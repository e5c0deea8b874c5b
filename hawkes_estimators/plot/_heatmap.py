"""The network as a matrix."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from ._edges import significant
from ._style import (
    ORANGE,
    get_axes,
    name_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def heatmap(
    model: HawkesMLE, edges: pd.DataFrame | None = None, *, ax: "Axes | None" = None
) -> Bunch:
    """Show `coef_` as an image, with a dot on each significant edge.

    Parameters
    ----------
    model, edges, ax
        As in :func:`network`.

    Returns
    -------
    Bunch
        ``ax``, ``image``, ``colorbar`` and ``marks``.
    """
    sources, targets, _ = significant(model, edges)
    ax = get_axes(ax, (6.5, 5.5))
    image = ax.imshow(model.coef_, cmap="Blues", vmin=0, vmax=model.coef_.max() or 1)
    size = np.clip(150 / len(model.nodes_), 2, 9) ** 2
    marks = ax.scatter(sources, targets, s=size, color=ORANGE, edgecolor="white", linewidth=0.5)
    names = [str(label) for label in model.nodes_]
    name_ticks(ax.xaxis, names, rotation=90 if sum(map(len, names)) > 30 else 0)
    name_ticks(ax.yaxis, names)
    ax.set(xlabel="source", ylabel="target")
    colorbar = ax.figure.colorbar(image, ax=ax, label="coefficient (dot: significant)")
    return Bunch(ax=ax, image=image, colorbar=colorbar, marks=marks)
