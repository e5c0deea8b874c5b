"""The network as a matrix."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from ._edges import read_graph
from ._style import (
    BLUE,
    ORANGE,
    get_axes,
    name_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def heatmap(
    model: HawkesMLE | pd.DataFrame, edges: pd.DataFrame | None = None, *, ax: "Axes | None" = None
) -> Bunch:
    """Show the coefficients as an image, with a dot on each significant edge.

    The colours span the significant edges, since a rare source's noise can dwarf them all.

    Parameters
    ----------
    model, edges, ax
        As in :func:`network`.

    Returns
    -------
    Bunch
        ``ax``, ``image``, ``colorbar`` and ``marks``.
    """
    names, matrix, sources, targets, coef = read_graph(model, edges)
    ax = get_axes(ax, (6.5, 5.5))
    from matplotlib.colors import LinearSegmentedColormap

    scale = coef if len(coef) else np.nan_to_num(matrix)
    top, signed = np.abs(scale).max() or 1.0, bool((matrix < 0).any())
    colours = LinearSegmentedColormap.from_list("effect", [ORANGE] * signed + ["white", BLUE])
    image = ax.imshow(matrix, cmap=colours.with_extremes(bad="0.9"), vmin=-top * signed, vmax=top)
    size = np.clip(110 / len(names), 1, 7) ** 2
    marks = ax.scatter(sources, targets, s=size, color="black", linewidth=0)
    name_ticks(ax.xaxis, names, rotation=90 if sum(map(len, names)) > 30 else 0)
    name_ticks(ax.yaxis, names)
    ax.set(xlabel="source", ylabel="target")
    beyond = ["neither", "max", "min", "both"][(matrix > top).any() + 2 * (matrix < -top).any()]
    colorbar = ax.figure.colorbar(
        image, ax=ax, extend=beyond, label="coefficient (dot: significant)"
    )
    return Bunch(ax=ax, image=image, colorbar=colorbar, marks=marks)
