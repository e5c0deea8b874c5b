"""Pictures of a fitted model. They need matplotlib, which the ``plot`` extra installs.

Each function draws on `ax`, or on a new figure, and returns a :class:`sklearn.utils.Bunch` of
`ax` and the artists it made.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.utils import Bunch

from . import _evaluate
from ._history import single_history
from ._mle import HawkesMLE
from ._parameters import check_count

__all__ = ["heatmap", "intensity", "intervals", "network", "polyhedron", "qq"]

_BLUE, _ORANGE, _GREY = "#0072B2", "#D55E00", "#666666"
_PLAIN = {"parse_math": False, "usetex": False}  # a label is the user's text, never a formula


def network(model: HawkesMLE, edges: pd.DataFrame | None = None, *, ax: Any = None) -> Bunch:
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
    sources, targets, coef = _significant(model, edges)
    ax = _axes(ax, (5.5, 5.5))
    from matplotlib.patches import FancyArrowPatch

    n_nodes = len(model.nodes_)
    angles = np.pi / 2 - 2 * np.pi * np.arange(n_nodes) / n_nodes
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    radius = float(np.clip(150 / n_nodes, 2, 11))  # in points
    nodes = ax.scatter(*places.T, s=(2 * radius) ** 2, color="white", edgecolor=_GREY, zorder=3)
    loop, arrows = min(0.2, 3 / n_nodes), []
    for source, target, share in zip(sources, targets, coef / coef.max(initial=0), strict=True):
        width = (0.6 + 2.6 * share) * (1 if n_nodes < 12 else 0.7)
        style = {"color": _BLUE, "linewidth": width, "mutation_scale": 7 + 3 * width}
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
        text.set(fontsize=_font_size(n_nodes), **_PLAIN)
        labels.append(text)
    limit = reach + 0.3
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal")
    ax.set_axis_off()
    return Bunch(ax=ax, nodes=nodes, labels=labels, arrows=arrows)


def heatmap(model: HawkesMLE, edges: pd.DataFrame | None = None, *, ax: Any = None) -> Bunch:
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
    sources, targets, _ = _significant(model, edges)
    ax = _axes(ax, (6.5, 5.5))
    image = ax.imshow(model.coef_, cmap="Blues", vmin=0, vmax=model.coef_.max() or 1)
    size = np.clip(150 / len(model.nodes_), 2, 9) ** 2
    marks = ax.scatter(sources, targets, s=size, color=_ORANGE, edgecolor="white", linewidth=0.5)
    names = [str(label) for label in model.nodes_]
    _name_ticks(ax.xaxis, names, rotation=90 if sum(map(len, names)) > 30 else 0)
    _name_ticks(ax.yaxis, names)
    ax.set(xlabel="source", ylabel="target")
    colorbar = ax.figure.colorbar(image, ax=ax, label="coefficient (dot: significant)")
    return Bunch(ax=ax, image=image, colorbar=colorbar, marks=marks)


def intervals(
    model: HawkesMLE,
    *,
    targets: Any = None,
    max_edges: int = 30,
    level: float | None = None,
    simultaneous: str = "row",
    ax: Any = None,
) -> Bunch:
    """Draw both kinds of interval for the largest coefficients, as a forest plot.

    Parameters
    ----------
    model : HawkesMLE
        Fitted.
    targets, level, simultaneous
        As in :meth:`HawkesMLE.confidence_intervals`.
    max_edges : int, default=30
        Most pairs to show.
    ax : Axes, optional

    Returns
    -------
    Bunch
        ``ax``, ``estimates``, ``legend``, and the lines ``concentration`` and ``asymptotic``.
        An infinite bound runs off the axes.
    """
    rows = model._checked().node_codes(targets, "targets")
    coef, names = model.coef_[rows], model.nodes_
    order = np.argsort(-coef, axis=None, kind="stable")[: check_count("max_edges", max_edges)]
    row, source = np.unravel_index(order, coef.shape)
    needed, place = np.unique(rows[row], return_inverse=True)
    options: dict[str, Any] = {"level": level, "simultaneous": simultaneous}
    bounds = {
        method: model.confidence_intervals(method, targets=names[needed], **options)[place, source]
        for method in ("concentration", "asymptotic")
    }
    shown = np.r_[np.ravel(list(bounds.values())), coef[row, source], 0.0]
    low, high = shown[np.isfinite(shown)].min(), shown[np.isfinite(shown)].max() or 1.0
    low, high = low - 0.04 * (high - low), high + 0.04 * (high - low)

    ax = _axes(ax, (6.5, 1.6 + 0.24 * len(order)))
    y = np.arange(len(order))
    ax.axvline(0, color=_GREY, linewidth=0.7)
    lines = {
        method: ax.hlines(y + shift, *np.clip(ends, low, high).T, color=colour, lw=2, label=method)
        for (method, ends), shift, colour in zip(
            bounds.items(), (-0.15, 0.15), (_BLUE, _ORANGE), strict=True
        )
    }
    (estimates,) = ax.plot(coef[row, source], y, "o", color="black", markersize=3, label="estimate")
    _name_ticks(
        ax.yaxis, [f"{names[j]} → {names[i]}" for i, j in zip(rows[row], source, strict=True)]
    )
    ax.set(xlim=(low, high), ylim=(len(y) - 0.4, -0.6), xlabel="coefficient")
    return Bunch(ax=ax, estimates=estimates, legend=_legend_above(ax), **lines)


def polyhedron(
    model: HawkesMLE,
    target: Any,
    parameters: tuple[int | str, int | str] = (0, 1),
    *,
    ax: Any = None,
) -> Bunch:
    """Project one node's confidence set onto two of its parameters.

    Parameters
    ----------
    model : HawkesMLE
        Fitted.
    target : label
        The node.
    parameters : pair of int or str, default=(0, 1)
        Positions in, or entries of, the polyhedron's `names`.
    ax : Axes, optional

    Returns
    -------
    Bunch
        ``ax``, ``region``, ``estimate`` and ``legend``.
    """
    fitted = model._checked()
    (node,) = fitted.node_codes([target], "target")
    region = model.confidence_polyhedron_[node]
    position = {key: p for p, name in enumerate(region.names) for key in (p, name)}
    pair = [position[key] for key in parameters if key in position]
    if len(parameters) != 2 or len(set(pair)) != 2:
        raise ValueError(f"parameters must be two of {region.names}, or their positions.")
    plane = np.eye(len(region.names))[pair]
    widths = np.diff(region.bounds(plane)).ravel()
    if not (np.isfinite(widths) & (widths > 0)).all():
        raise ValueError("The set is empty, flat or unbounded in these two parameters.")

    # The outline is where each tangent meets the next.
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) / widths
    tangents = np.column_stack([normals, -region.bounds(normals @ plane)[:, 1]])
    corners = np.cross(tangents, np.roll(tangents, -1, axis=0))
    ax = _axes(ax, (5.5, 5))
    label = f"{100 * fitted.level:g}% set of node {target}"
    (patch,) = ax.fill(*(corners[:, :2] / corners[:, 2:]).T, fc=f"{_BLUE}40", ec=_BLUE, label=label)
    (estimate,) = ax.plot(*fitted.theta[node, pair], "o", color="black", label="estimate")
    ax.set_xlabel(region.names[pair[0]], **_PLAIN)
    ax.set_ylabel(region.names[pair[1]], **_PLAIN)
    return Bunch(ax=ax, region=patch, estimate=estimate, legend=_legend_above(ax))


def intensity(
    model: HawkesMLE,
    X: Any = None,
    *,
    start_time: Any = None,
    end_time: Any = None,
    nodes: Any = None,
    sequence: Any = None,
    ax: Any = None,
) -> Bunch:
    """Draw each node's events under its intensity, one lane a node, all on one scale.

    Parameters
    ----------
    model : HawkesMLE
        Fitted.
    X, sequence
        The events, as in :meth:`HawkesMLE.intensity`.
    start_time, end_time : time, optional
        By default the stretch that holds the last 200 events.
    nodes : list of labels, optional
        By default all.
    ax : Axes, optional

    Returns
    -------
    Bunch
        ``ax``, and the lists ``curves`` and ``events``.
    """
    fitted = model._checked()
    codes = fitted.node_codes(nodes, "nodes")
    history, end = single_history(fitted, X, sequence)
    end = end if end_time is None else fitted.instant(end_time, "end_time")
    recent = history.times[history.times <= end][-200:]
    start = (
        recent.min(initial=end) if start_time is None else fitted.instant(start_time, "start_time")
    )
    if not end > start:
        raise ValueError("There is no time to draw: give a start_time before end_time.")
    shown = history.take((history.times >= start) & (history.times <= end))
    times = np.unique(
        np.r_[np.linspace(start, end, 2000), shown.times, np.nextafter(shown.times, np.inf)]
    )
    values = _evaluate.intensities(fitted.network, history, np.zeros(len(times), np.int32), times)
    peak = values[:, codes].max() or 1.0

    ax = _axes(ax, (8, 2 + 0.22 * len(codes)))
    clock, curves, events = fitted.schema.clock.restore, [], []
    for lane, code in enumerate(codes):
        curves += ax.plot(clock(times), lane - 0.75 * values[:, code] / peak, color=_BLUE, lw=0.8)
        own = clock(shown.times[shown.nodes == code])
        events.append(ax.vlines(own, lane + 0.04, lane + 0.2, color="black", linewidth=0.8))
    _name_ticks(ax.yaxis, [str(label) for label in model.nodes_[codes]])
    ax.margins(x=0)
    ax.set(
        ylim=(len(codes) - 0.7, -0.85), xlabel="time", ylabel=f"intensity by node (0 to {peak:.3g})"
    )
    return Bunch(ax=ax, curves=curves, events=events)


def qq(model: HawkesMLE, X: Any = None, *, nodes: Any = None, ax: Any = None) -> Bunch:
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
    labels = model.nodes_[model._checked().node_codes(nodes, "nodes")].tolist()
    labels = [label for label in labels if len(residuals[label])]
    named = labels
    if len(labels) > 10:
        misfit = {
            k: stats.kstest(residuals[k], "expon").statistic * len(residuals[k]) ** 0.5
            for k in labels
        }
        named = sorted(labels, key=misfit.__getitem__, reverse=True)[:5]
    ax, curves = _axes(ax, (5.5, 5)), {}
    for label in labels:
        gaps = np.sort(residuals[label])
        expected = -np.log1p(-(np.arange(len(gaps)) + 0.5) / len(gaps))
        style = {"label": f"node {label}"} if label in named else {"color": "0.8", "zorder": 1}
        (curves[label],) = ax.plot(expected, gaps, linewidth=1.2, **style)
    diagonal = ax.axline((0, 0), slope=1, color="black", linestyle="--", linewidth=0.8)
    ax.set(xlabel="exponential quantile", ylabel="rescaled gap", xlim=0, ylim=0)
    legend = _plain_legend(ax, loc="upper left") if labels else None
    return Bunch(ax=ax, curves=curves, diagonal=diagonal, legend=legend)


def _axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is not None:
        return ax
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError(
            "hawkes_estimators.plot needs matplotlib: install it, or this package's plot extra."
        ) from error
    return plt.subplots(figsize=size, layout="constrained")[1]


def _significant(model: HawkesMLE, edges: pd.DataFrame | None) -> tuple[Any, Any, Any]:
    """The sources, targets and coefficients of the significant edges."""
    model._checked()
    edges = model.edges() if edges is None else edges
    found, nodes = edges[edges["significant"]], pd.Index(model.nodes_)
    sources, targets = nodes.get_indexer(found["source"]), nodes.get_indexer(found["target"])
    if (sources < 0).any() or (targets < 0).any():
        raise ValueError("edges names nodes that are not in the model's nodes_.")
    return sources, targets, found["coef"].to_numpy()


def _loop(angle: float, size: float) -> Any:
    """A path out from the node at `angle` on the unit circle, and back to it."""
    from matplotlib.path import Path

    outline = 1 + size * np.array([0.3 - 0.3j, 1.6 - 1j, 1.6 + 1j, 0.3 + 0.3j])
    points = outline * np.exp(1j * angle)
    return Path(np.column_stack([points.real, points.imag]), [Path.MOVETO, *[Path.CURVE4] * 3])


def _font_size(n_labels: int) -> float:
    return float(np.clip(280 / n_labels, 5, 10))


def _name_ticks(axis: Any, names: list[str], **style: Any) -> None:
    step = 1 + len(names) // 64
    size = _font_size(len(names[::step]))
    axis.set_ticks(range(0, len(names), step), names[::step], fontsize=size, **style, **_PLAIN)


def _plain_legend(ax: Any, **options: Any) -> Any:
    legend = ax.legend(frameon=False, **options)
    for text in legend.get_texts():
        text.set(**_PLAIN)
    return legend


def _legend_above(ax: Any) -> Any:
    return _plain_legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
