"""Draw the nodes of a network: on a circle, spread out by their edges, or at given places."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._support.typing import Bools, Floats
from ._edges import Graph
from ._layout import spread
from ._style import GREY, PLAIN, font_size, sign_colour, size_in_points, text_width

ON_A_CIRCLE = 40  # nodes at most
_SHORT = 3  # letters that fit inside a node, or upright beside it
_LARGEST = 11.0  # a node's radius, in points
_LEGIBLE = 4.0  # the smallest font, and the smallest radius that gets a label


class Nodes(NamedTuple):
    places: Floats
    radii: Floats  # in points
    discs: Any
    labels: list[Any]


def on_circle(ax: Any, graph: Graph) -> Nodes:
    n_nodes, size = len(graph.names), font_size(len(graph.names))
    angles = (np.pi if n_nodes == 2 else np.pi / 2) - 2 * np.pi * np.arange(n_nodes) / n_nodes
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    radii = np.full(n_nodes, np.clip(150 / n_nodes, 2, _LARGEST))
    discs = ax.scatter(*places.T, s=(2 * radii) ** 2, color="white", edgecolor=GREY, zorder=3)
    spokes = n_nodes > 12 and max(map(len, graph.names)) > _SHORT  # else long labels would collide
    reach = 1.05 + loop_size(n_nodes) * (1.6 if (graph.sources == graph.targets).any() else 0.6)
    labels = []
    for name, (x, y), angle in zip(graph.names, places, np.degrees(angles), strict=True):
        layout: dict[str, Any] = {"ha": "center" if abs(x) < 0.1 else "left" if x > 0 else "right"}
        if spokes:
            layout = {"ha": "left" if x >= 0 else "right", "rotation": angle + 180 * (x < 0)}
        layout |= {"va": "center", "rotation_mode": "anchor", "fontsize": size}
        labels.append(ax.text(reach * x, reach * y, name, **layout, **PLAIN))

    share = min(2 * text_width(graph.names, size) / size_in_points(ax)[0], 0.6)
    across = (reach + 0.05) / (1 - share)
    up = across if spokes else 0.5 if n_nodes < 3 else reach + 0.12
    middle = float(n_nodes == 1)
    ax.set(xlim=(-across, across), ylim=(middle - up, middle + up), aspect="equal")
    ax.set_axis_off()
    return Nodes(places, radii, discs, labels)


def loop_size(n_nodes: int) -> float:
    return min(0.2, 3 / n_nodes)


def by_edges(ax: Any, graph: Graph) -> Nodes:
    linked = graph.degrees > 0
    places, spacing = spread(linked, graph.sources, graph.targets)
    low, high = places.min(axis=0) - 0.6, places.max(axis=0) + 0.6
    overhang = np.array([_overhang(ax, graph) * (high[0] - low[0]), 0])
    low, high = low - overhang, high + overhang
    unit = (size_in_points(ax) / (high - low)).min()
    radii = np.minimum(0.24 * unit * np.where(linked, 1, spacing), _LARGEST)
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    ax.set_axis_off()
    return _draw(ax, graph, places, radii, linked | (spacing == 1), unit, 1.0)


def at_places(ax: Any, graph: Graph, places: Floats) -> Nodes:
    """Axes that already hold a map keep their limits, if those are fixed, and their aspect."""
    if not ax.has_data():
        ax.set_aspect("equal", adjustable="datalim")
        ax.margins(0.1 + _overhang(ax, graph), 0.1)
    distinct = np.unique(places, axis=0)
    unit, nearest = 1.0, np.inf
    if len(distinct) > 1:
        extent = np.ptp(places, axis=0) * (1 + 2 * np.array(ax.margins()))
        unit = 1 / (extent / size_in_points(ax)).max()
        nearest = np.median(KDTree(distinct).query(distinct, k=2)[0][:, 1])
    named = (graph.degrees > 0) | (len(places) <= ON_A_CIRCLE)
    radii = np.clip(0.24 * nearest * unit, 2.5, _LARGEST) * np.where(named, 1, 0.5)
    return _draw(ax, graph, places, radii, named, unit, nearest)


def _overhang(ax: Any, graph: Graph) -> float:
    """The share of the width by which a label may reach past its node."""
    return min(text_width(graph.names, 0.8 * _LARGEST) / size_in_points(ax)[0] / 2, 0.3)


def _draw(
    ax: Any, graph: Graph, places: Floats, radii: Floats, named: Bools, unit: float, gap: float
) -> Nodes:
    """A node's effect on itself colours its rim.

    One unit of `places` takes `unit` points, and neighbours lie about `gap` such units apart.
    """
    rims = [GREY if each else "0.75" for each in named]
    own, widths = graph.sources == graph.targets, np.minimum(radii / 3, 0.8)
    for node, coef in zip(graph.sources[own], graph.coef[own], strict=True):
        rims[node], widths[node] = sign_colour(coef), 2.5 * widths[node]
    discs = ax.scatter(*places.T, s=(2 * radii) ** 2, c="white", ec=rims, lw=widths, zorder=3)

    inside = max(map(len, graph.names)) <= _SHORT and radii.max() >= _LEGIBLE
    size = max(0.8 * radii.max(), _LEGIBLE)
    if not inside:
        size = np.clip(0.95 * gap * unit / text_width(graph.names, 1), _LEGIBLE + 1, size + 2)
    drops = np.zeros(len(radii)) if inside else radii + 0.8 * size
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": size, "zorder": 4, **PLAIN}
    if not inside:
        style["bbox"] = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
    labels = [
        ax.annotate(name, place, (0, -drop), textcoords="offset points", **style)
        for name, place, drop in zip(graph.names, places, drops, strict=True)
    ]
    for label, shown in zip(labels, _uncrowded(graph, places * unit, named, size), strict=True):
        label.set_visible(bool(shown))
    return Nodes(places, radii, discs, labels)


def _uncrowded(graph: Graph, points: Floats, named: Bools, size: float) -> Bools:
    """The labels to show. Of two that would overlap, the node with more edges keeps its own."""
    boxes = np.array([[text_width([name], size), size] for name in graph.names])
    shown = np.zeros(len(points), dtype=bool)
    for node in np.argsort(-graph.degrees, kind="stable"):
        overlaps = np.abs(points[shown] - points[node]) < (boxes[shown] + boxes[node]) / 2
        shown[node] = named[node] and not overlaps.all(axis=1).any()
    return shown
