"""The network as arrows between nodes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from ._edges import significant
from ._style import (
    BLUE,
    GREY,
    PLAIN,
    font_size,
    get_axes,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def network(
    model: HawkesMLE, edges: pd.DataFrame | None = None, *, ax: "Axes | None" = None
) -> Bunch:
    """Draw the nodes on a circle, with an arrow for each significant edge.

    Parameters
    ----------
    model : HawkesMLE
        Fitted.
    edges : DataFrame, optional
        From ``model.edges(...)``; by default with its defaults.
    ax : Axes, optional

    Returns
    -------
    Bunch
        ``ax``, ``nodes``, ``labels``, and ``arrows``, whose widths grow with the coefficients.
    """
    sources, targets, coef = significant(model, edges)
    ax = get_axes(ax, (5.5, 5.5))
    from matplotlib.patches import FancyArrowPatch

    n_nodes = len(model.nodes_)
    angles = np.pi / 2 - 2 * np.pi * np.arange(n_nodes) / n_nodes
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    radius = float(np.clip(150 / n_nodes, 2, 11))  # in points
    nodes = ax.scatter(
        places[:, 0], places[:, 1], s=(2 * radius) ** 2, color="white", edgecolor=GREY, zorder=3
    )
    loop, arrows = min(0.2, 3 / n_nodes), []
    for source, target, share in zip(sources, targets, coef / coef.max(initial=0), strict=True):
        width = (0.6 + 2.6 * share) * (1 if n_nodes < 12 else 0.7)
        style = {"color": BLUE, "linewidth": width, "mutation_scale": 7 + 3 * width}
        if source == target:
            arrow = FancyArrowPatch(path=_loop(angles[source], loop), arrowstyle="-|>", **style)
        else:
            arrow = FancyArrowPatch(
                places[source],
                places[target],
                arrowstyle="-|>",
                connectionstyle="arc3,rad=0.15",
                shrinkA=radius + 1,
                shrinkB=radius + 2,
                **style,
            )
        arrows.append(ax.add_patch(arrow))

    labels = []
    reach = 1.05 + (1.6 * loop if (sources == targets).any() else 0.6 * loop)
    for label, (x, y), angle in zip(model.nodes_, places, np.degrees(angles), strict=True):
        side = "center" if abs(x) < 0.1 else "left" if x > 0 else "right"
        layout: dict[str, Any] = {"ha": side}
        if n_nodes > 12:  # only spokes leave room for long labels
            layout = {"ha": "left" if x >= 0 else "right", "rotation": angle + 180 * (x < 0)}
        text = ax.text(
            reach * x, reach * y, str(label), va="center", rotation_mode="anchor", **layout
        )
        text.set(fontsize=font_size(n_nodes), **PLAIN)
        labels.append(text)
    limit = reach + 0.3
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    ax.set_axis_off()
    return Bunch(ax=ax, nodes=nodes, labels=labels, arrows=arrows)


def _loop(angle: float, size: float) -> Any:
    """A path out from the node at `angle` on the unit circle, and back to it."""
    from matplotlib.path import Path

    outline = 1 + size * np.array([0.3 - 0.3j, 1.6 - 1j, 1.6 + 1j, 0.3 + 0.3j])
    points = outline * np.exp(1j * angle)
    return Path(np.column_stack([points.real, points.imag]), [Path.MOVETO, *[Path.CURVE4] * 3])
