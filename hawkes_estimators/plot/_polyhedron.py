"""A projection of one node's confidence set."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from ._style import (
    BLUE,
    PLAIN,
    get_axes,
    legend_above,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def polyhedron(
    model: HawkesMLE,
    target: Hashable,
    parameters: tuple[int | str, int | str] = (0, 1),
    *,
    ax: "Axes | None" = None,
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
    (node,) = fitted.schema.node_codes([target], "target")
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
    ax = get_axes(ax, (5.5, 5))
    label = f"{100 * fitted.level:g}% set of node {target}"
    (patch,) = ax.fill(*(corners[:, :2] / corners[:, 2:]).T, fc=f"{BLUE}40", ec=BLUE, label=label)
    (estimate,) = ax.plot(*fitted.theta[node, pair], "o", color="black", label="estimate")
    ax.set_xlabel(region.names[pair[0]], **PLAIN)
    ax.set_ylabel(region.names[pair[1]], **PLAIN)
    return Bunch(ax=ax, region=patch, estimate=estimate, legend=legend_above(ax))
