"""The network as arrows between nodes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from .._online import OnlineHawkes
from .._support.typing import Bools, Columnar, Floats
from ._edges import CHANGE_VERBS, Graph, full_scale, read_graph
from ._nodes import ON_A_CIRCLE, Nodes, at_places, by_edges, loop_size, on_circle
from ._positions import read_positions
from ._style import GREY, PLAIN, get_axes, plain_legend, room_for_ticks, sign_colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MANY_ARROWS = 300  # more are drawn fainter, so that they do not merge


def network(
    model: HawkesMLE | OnlineHawkes | pd.DataFrame,
    edges: pd.DataFrame | None = None,
    *,
    positions: Mapping[Any, ArrayLike] | Columnar | ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> Bunch:
    """Draw an arrow for each significant edge: blue if it excites, orange if it inhibits.

    Up to 40 nodes lie on a circle. In a larger network linked nodes lie near each other, and the
    unlinked ones are small, in a strip below. There, and with `positions`, a node's effect on
    itself is the colour of its rim, and a label that would cover another is hidden.

    With a table from :func:`.compare_edges`, an arrow is a significant change instead: blue if the
    coefficient rose, and orange if it fell.

    Parameters
    ----------
    model : HawkesMLE, OnlineHawkes or DataFrame
        A fitted model, or a table of edges alone, as from :func:`.jitter_edges` or
        :func:`.compare_edges`.
    edges : DataFrame, optional
        From ``model.edges(...)``; by default with its defaults.
    positions : dict, data frame or array-like of shape (D, 2), optional
        Where to draw each node, as on a map or an electrode array. A dict gives ``(x, y)`` by node
        label. A frame has the labels as its index or in a column ``node``, and either two columns,
        or columns named ``x`` and ``y`` or ``longitude`` and ``latitude``. Both may hold other
        places too. An array follows the order of `nodes_`.
    ax : Axes, optional
        By default those of a new figure. With `positions`, they may already hold a map.

    Returns
    -------
    Bunch
        ``ax``, ``nodes``, ``labels``, ``legend``, and ``arrows``, whose widths grow with the
        coefficients.
    """
    graph = read_graph(model, edges)
    n_nodes, circle = len(graph.nodes), positions is None and len(graph.nodes) <= ON_A_CIRCLE
    side = float(np.clip(0.9 * np.sqrt(np.count_nonzero(graph.degrees)), 6.5, 16))
    if circle:
        width = 5 + 2 * room_for_ticks(graph.names)
        ax = get_axes(ax, (width, 2.6 if n_nodes < 3 else 5.5 if n_nodes <= 12 else width + 0.4))
        nodes = on_circle(ax, graph)
    elif positions is None:
        nodes = by_edges(ax := get_axes(ax, (side, side + 0.6)), graph)
    else:
        places, titles = read_positions(positions, graph)
        nodes = at_places(ax := get_axes(ax, (side, side)), graph, places)
        for axis, title in zip((ax.xaxis, ax.yaxis), titles, strict=True):
            axis.set_label_text(axis.get_label_text() or title, **PLAIN)

    drawn = circle | (graph.sources != graph.targets)
    largest = full_scale(graph.coef[drawn])
    thickest = 3.2 if n_nodes < 12 else float(np.clip(nodes.radii.max() / 2, 1.8, 2.4))
    alpha = float(np.clip(_MANY_ARROWS / max(drawn.sum(), 1), 0.45, 1))
    arrows = [
        ax.add_patch(_arrow(nodes, source, target, coef, _width(coef, largest, thickest), alpha))
        for source, target, coef in zip(
            graph.sources[drawn], graph.targets[drawn], graph.coef[drawn], strict=True
        )
    ]
    # Given positions keep their axes, whose labels take the room below.
    where = ("upper center", (0.5, 0)) if positions is None else ("lower center", (0.5, 1))
    options = {"loc": where[0], "bbox_to_anchor": where[1], "fontsize": 9, "columnspacing": 1.2}
    legend, n_unlinked = None, np.count_nonzero(graph.degrees == 0)
    if positions is None and not circle and 0 < n_unlinked < n_nodes:
        apart = "with no changed link to another" if graph.changes else "linked to no other"
        options["title"] = f"bottom rows: {n_unlinked:,} of {n_nodes:,} nodes, {apart}"
        options["title_fontsize"] = 9
    if handles := _key(graph, drawn, largest, thickest):
        legend = plain_legend(ax, handles=handles, ncols=4 if len(handles) < 5 else 3, **options)
    else:
        subject = "change" if graph.changes else "edge"
        ax.set_title(f"no {subject} is significant", color=GREY, fontsize=10)
    return Bunch(ax=ax, nodes=nodes.discs, labels=nodes.labels, arrows=arrows, legend=legend)


def _arrow(nodes: Nodes, source: int, target: int, coef: float, width: float, alpha: float) -> Any:
    from matplotlib.patches import FancyArrowPatch

    places, radii = nodes.places, nodes.radii
    style: dict[str, Any] = {"color": sign_colour(coef), "linewidth": width, "alpha": alpha}
    style |= {"arrowstyle": "-|>", "mutation_scale": min(radii[target] + 2, 7) + 3 * width}
    if source == target:
        return FancyArrowPatch(path=_loop(places[source], loop_size(len(places))), **style)
    style |= {"connectionstyle": "arc3,rad=0.15", "shrinkA": radii[source] + 1}
    return FancyArrowPatch(places[source], places[target], shrinkB=radii[target] + 1.5, **style)


def _key(graph: Graph, drawn: Bools, largest: float, thickest: float) -> list[Any]:
    from matplotlib.lines import Line2D

    handles = []
    rim: dict[str, Any] = {"linestyle": "", "marker": "o", "mfc": "white", "mew": 2}
    verbs, other, itself, name = ("excites", "inhibits"), "{}", "{} itself", "coef "
    if graph.changes:
        verbs, other, itself, name = CHANGE_VERBS, "effect {}", "effect on itself {}", "change "
    for chosen, phrase, style in (drawn, other, {}), (~drawn, itself, rim):
        handles += [
            Line2D([], [], color=sign_colour(sign), label=phrase.format(verb), **style)
            for sign, verb in zip((1, -1), verbs, strict=True)
            if (np.sign(graph.coef[chosen]) == sign).any()
        ]
    name += "±" if (graph.coef[drawn] < 0).any() else ""
    for size in (float(f"{largest / 5:.1g}"), float(f"{largest:.2g}")) if drawn.any() else ():
        width = _width(size, largest, thickest)
        handles.append(Line2D([], [], color=GREY, linewidth=width, label=f"{name}{size:g}"))
    if (np.abs(graph.coef[drawn]) > largest).any():
        handles[-1].set_label(f"{handles[-1].get_label()} or more")
    return handles


def _width(coef: float, largest: float, thickest: float) -> float:
    return thickest * (0.25 + 0.75 * np.fmin(abs(coef) / largest, 1.0))


def _loop(place: Floats, size: float) -> Any:
    """A path out from a node on the unit circle, and back to it."""
    from matplotlib.path import Path

    points = complex(*place) * (1 + size * np.array([0.3 - 0.3j, 1.6 - 1j, 1.6 + 1j, 0.3 + 0.3j]))
    return Path(np.column_stack([points.real, points.imag]), [Path.MOVETO, *[Path.CURVE4] * 3])
