"""The network as a matrix."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from .._online import OnlineHawkes
from ._edges import full_scale, read_graph
from ._style import (
    BLUE,
    ORANGE,
    font_size,
    get_axes,
    name_ticks,
    room_for_ticks,
    size_in_points,
    text_width,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROW_OF_LABELS = 240  # points; longer rows are turned on end
_SMALLEST_CELL = 5  # points; a dot hides a smaller cell, and so takes its colour
_INK = 8000  # square points, which such dots share


def heatmap(
    model: HawkesMLE | OnlineHawkes | pd.DataFrame,
    edges: pd.DataFrame | None = None,
    *,
    ax: "Axes | None" = None,
) -> Bunch:
    """Show the coefficients as an image, with a dot on each significant edge.

    The colours span the significant edges, since a rare source's noise can dwarf them all.
    A table from :func:`.compare_edges` shows the changes in the coefficients instead.

    Parameters
    ----------
    model, edges, ax
        As in :func:`network`.

    Returns
    -------
    Bunch
        ``ax``, ``image``, ``colorbar`` and ``marks``.
    """
    graph = read_graph(model, edges)
    names, matrix = graph.names, graph.matrix
    side = np.clip(2.4 + 0.15 * len(names), 3, 7) + room_for_ticks(names)
    upright = text_width(names, font_size(len(names))) * len(names) < _ROW_OF_LABELS
    ax = get_axes(ax, (side + 1.2, side - upright * room_for_ticks(names)))
    from matplotlib.colors import LinearSegmentedColormap

    top, signed = full_scale(graph.coef if len(graph.coef) else matrix), bool((matrix < 0).any())
    shades = LinearSegmentedColormap.from_list("effect", [ORANGE] * signed + ["white", BLUE])
    colours = shades.with_extremes(bad="0.9")
    image = ax.imshow(matrix, cmap=colours, vmin=-top * signed, vmax=top, aspect="auto")
    cell = size_in_points(ax).min() / len(names)
    dots: dict[str, Any] = {"s": min(0.45 * cell, 7) ** 2, "c": "black", "edgecolor": "white"}
    if cell < _SMALLEST_CELL:
        area = np.clip(_INK / max(len(graph.coef), 1), 8, 45)
        dots = {"s": area, "c": graph.coef, "cmap": colours, "norm": image.norm, "ec": "black"}
    marks = ax.scatter(graph.sources, graph.targets, linewidth=np.sqrt(dots["s"]) / 7, **dots)
    name_ticks(ax.xaxis, names, rotation=0 if upright else 90)
    name_ticks(ax.yaxis, names)
    ax.set(xlabel="source", ylabel="target")
    beyond = ["neither", "max", "min", "both"][(matrix > top).any() + 2 * (matrix < -top).any()]
    quantity = "change, after minus before\n" if graph.changes else "coefficient "
    label = f"{quantity}({'dot:' if len(graph.coef) else 'none is'} significant)"
    colorbar = ax.figure.colorbar(image, ax=ax, extend=beyond, label=label)
    return Bunch(ax=ax, image=image, colorbar=colorbar, marks=marks)
