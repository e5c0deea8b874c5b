"""A projection of one node's confidence set."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils import Bunch

from .._mle import HawkesMLE
from .._online import OnlineHawkes
from ._style import (
    BLUE,
    PLAIN,
    get_axes,
    legend_above,
    short_names,
)
from ._units import Unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_COUNT = 100  # a baseline's unit of time holds under about this many events


def polyhedron(
    model: HawkesMLE | OnlineHawkes,
    target: Hashable,
    parameters: tuple[int | str, int | str] = (0, 1),
    *,
    ax: "Axes | None" = None,
) -> Bunch:
    """Project one node's confidence set onto two of its parameters.

    Parameters
    ----------
    model : HawkesMLE or OnlineHawkes
        Fitted.
    target : label
        The node.
    parameters : pair of int or str, default=(0, 1)
        Positions in, or entries of, the polyhedron's `names`.
    ax : Axes, optional
        By default those of a new figure.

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
    if np.isnan(widths).any():
        raise ValueError(f"The set of node {target!r} is empty: the data reject the model there.")
    for index, width in zip(pair, widths, strict=True):
        if not 0 < width < np.inf:
            shape = "unbounded" if width > 0 else "flat"
            raise ValueError(
                f"The set is {shape} in {region.names[index]}, so it has no outline to draw."
            )

    # The outline is where each tangent meets the next.
    angles = np.linspace(0, 2 * np.pi, 360, endpoint=False)
    normals = np.column_stack([np.cos(angles), np.sin(angles)]) / widths
    tangents = np.column_stack([normals, -region.bounds(normals @ plane)[:, 1]])
    corners = np.cross(tangents, np.roll(tangents, -1, axis=0))
    ax = get_axes(ax, (5.5, 5))
    label = f"{100 * fitted.level:g}% set of node {short_names([target])[0]}"
    (patch,) = ax.fill(*(corners[:, :2] / corners[:, 2:]).T, fc=f"{BLUE}40", ec=BLUE, label=label)
    (estimate,) = ax.plot(*fitted.theta[node, pair], "o", color="black", label="estimate")
    ax.locator_params(nbins=6)
    names = short_names(region.names)
    for axis, index in zip((ax.xaxis, ax.yaxis), pair, strict=True):
        title = names[index]
        if title == "baseline":
            unit = Unit.for_length(fitted.schema.clock, _USUAL_COUNT / axis.get_view_interval()[1])
            unit.mark_rates(axis)
            title += f" ({unit.of_rate})"
        axis.set_label_text(title, **PLAIN)
    return Bunch(ax=ax, region=patch, estimate=estimate, legend=legend_above(ax))
