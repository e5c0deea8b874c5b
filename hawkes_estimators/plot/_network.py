"""The network as arrows between nodes."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from .._support.typing import Floats
from ._edges import Graph, read_graph
from ._layout import spread
from ._style import BLUE, GREY, ORANGE, PLAIN, font_size, get_axes, plain_legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ON_A_CIRCLE = 40  # nodes at most


def network(
    model: HawkesMLE | pd.DataFrame, edges: pd.DataFrame | None = None, *, ax: "Axes | None" = None
) -> Bunch:
    """Draw an arrow for each significant edge: blue if it excites, orange if it inhibits.

    Up to 40 nodes lie on a circle. In a larger network linked nodes lie near each other, and a
    node's effect on itself is the colour of its rim.

    Parameters
    ----------
    model : HawkesMLE or DataFrame
        A fitted model, or a table of edges alone, as from :func:`jitter_edges`.
    edges : DataFrame, optional
        From ``model.edges(...)``; by default with its defaults.
    ax : Axes, optional

    Returns
    -------
    Bunch
        ``ax``, ``nodes``, ``labels``, ``legend``, and ``arrows``, whose widths grow with the
        coefficients.
    """
    graph = read_graph(model, edges)
    n_nodes, own = len(graph.labels), graph.sources == graph.targets
    large = n_nodes > _ON_A_CIRCLE
    side = min(0.9 * np.sqrt(n_nodes), 16) if large else 5.5
    ax = get_axes(ax, (side, side + 0.4))
    from matplotlib.patches import FancyArrowPatch

    places, radius, nodes, labels = (_spread_nodes if large else _ring_nodes)(ax, graph)
    shown = ~own if large else np.ones(len(own), dtype=bool)
    largest, thickest = np.abs(graph.coef[shown]).max(initial=0.0), 3.2 if n_nodes < 12 else 2.4
    arrows = []
    for source, target, coef in zip(*(column[shown] for column in graph[2:]), strict=True):
        width = _width(coef, largest, thickest)
        style: dict[str, Any] = {"color": _colour(coef), "linewidth": width, "arrowstyle": "-|>"}
        style["mutation_scale"] = 7 + 3 * width
        if source == target:
            arrow = FancyArrowPatch(path=_loop(places[source], _loop_size(n_nodes)), **style)
        else:
            style |= {"connectionstyle": "arc3,rad=0.15", "shrinkA": radius + 1}
            arrow = FancyArrowPatch(places[source], places[target], shrinkB=radius + 2, **style)
        arrows.append(ax.add_patch(arrow))
    ax.set_aspect("equal")
    ax.set_axis_off()
    legend = _legend(ax, graph.coef, largest, thickest) if len(graph.coef) else None
    return Bunch(ax=ax, nodes=nodes, labels=labels, arrows=arrows, legend=legend)


def _ring_nodes(ax: Any, graph: Graph) -> tuple[Floats, float, Any, list[Any]]:
    """Return the nodes' places, their radius in points, and their artists."""
    n_nodes = len(graph.labels)
    angles = np.pi / 2 - 2 * np.pi * np.arange(n_nodes) / n_nodes
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    radius = float(np.clip(150 / n_nodes, 2, 11))
    nodes = ax.scatter(*places.T, s=(2 * radius) ** 2, color="white", edgecolor=GREY, zorder=3)
    labels = []
    reach = 1.05 + _loop_size(n_nodes) * (1.6 if (graph.sources == graph.targets).any() else 0.6)
    for label, (x, y), angle in zip(graph.labels, places, np.degrees(angles), strict=True):
        layout: dict[str, Any] = {"ha": "center" if abs(x) < 0.1 else "left" if x > 0 else "right"}
        if n_nodes > 12:  # only spokes leave room for long labels
            layout = {"ha": "left" if x >= 0 else "right", "rotation": angle + 180 * (x < 0)}
        layout |= {"va": "center", "rotation_mode": "anchor", "fontsize": font_size(n_nodes)}
        labels.append(ax.text(reach * x, reach * y, label, **layout, **PLAIN))
    ax.set(xlim=(-reach - 0.3, reach + 0.3), ylim=(-reach - 0.3, reach + 0.3))
    return places, radius, nodes, labels


def _spread_nodes(ax: Any, graph: Graph) -> tuple[Floats, float, Any, list[Any]]:
    places = spread(len(graph.labels), graph.sources, graph.targets)
    low, high = places.min(axis=0) - 0.7, places.max(axis=0) + 0.7
    radius = min(0.24 * (ax.bbox.size * 72 / ax.figure.dpi / (high - low)).min(), 11)
    rims, own = [GREY] * len(places), graph.sources == graph.targets
    for node, coef in zip(graph.sources[own], graph.coef[own], strict=True):
        rims[node] = _colour(coef)
    nodes = ax.scatter(*places.T, s=(2 * radius) ** 2, color="white", edgecolor=rims, zorder=3)
    inside = max(map(len, graph.labels)) <= 3
    layout = {"ha": "center", "va": "center" if inside else "top", "fontsize": max(0.8 * radius, 4)}
    labels = [
        ax.text(x, y - 0.28 * (not inside), label, zorder=4, **layout, **PLAIN)
        for label, (x, y) in zip(graph.labels, places, strict=True)
    ]
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    return places, radius, nodes, labels


def _legend(ax: Any, coef: Floats, largest: float, thickest: float) -> Any:
    from matplotlib.lines import Line2D

    signs = [(1, "excites"), (-1, "inhibits")]
    handles = [
        Line2D([], [], color=_colour(sign), label=name)
        for sign, name in signs
        if (np.sign(coef) == sign).any()
    ]
    for size in [float(f"{largest / k:.1g}") for k in (5, 1) if largest]:
        width = _width(size, largest, thickest)
        handles.append(Line2D([], [], color=GREY, linewidth=width, label=f"|coef| {size:g}"))
    return plain_legend(
        ax, handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=4, fontsize=9
    )


def _width(coef: float, largest: float, thickest: float) -> float:
    return thickest * (0.2 + 0.8 * abs(coef) / (largest or 1.0))


def _colour(coef: float) -> str:
    return ORANGE if coef < 0 else BLUE


def _loop_size(n_nodes: int) -> float:
    return min(0.2, 3 / n_nodes)


def _loop(place: Floats, size: float) -> Any:
    """A path out from a node on the unit circle, and back to it."""
    from matplotlib.path import Path

    points = complex(*place) * (1 + size * np.array([0.3 - 0.3j, 1.6 - 1j, 1.6 + 1j, 0.3 + 0.3j]))
    return Path(np.column_stack([points.real, points.imag]), [Path.MOVETO, *[Path.CURVE4] * 3])
