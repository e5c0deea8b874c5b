"""Read the places that a user gives for the nodes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.typing import Floats
from ._edges import Graph

_ACROSS = {"x", "lon", "long", "lng", "longitude", "easting"}
_UP = {"y", "lat", "latitude", "northing"}


def read_positions(positions: Any, graph: Graph) -> tuple[Floats, list[str]]:
    """(D, 2) in the order of the graph's nodes, and the names of the two axes."""
    titles = ["", ""]
    if hasattr(positions, "columns"):
        positions, titles = _from_frame(positions)
    if isinstance(positions, pd.Series):
        if positions.index.has_duplicates:
            twice = positions.index[positions.index.duplicated()].tolist()[0]
            raise ValueError(f"positions has more than one place for {twice!r}.")
        positions = positions.to_dict()
    if isinstance(positions, Mapping):
        if missing := [node for node in graph.nodes if node not in positions]:
            raise ValueError(
                f"positions has no place for {len(missing)} node(s), such as {missing[0]!r}. "
                "Its keys, or a frame's index, must be the node labels."
            )
        positions = [positions[node] for node in graph.nodes]
    elif not graph.ordered:
        raise ValueError(
            "This table of edges does not show the order of its nodes, so an array of positions "
            "cannot be matched to them. Give positions as a dict by node label."
        )
    wanted = f"positions must give two numbers, x and y, for each of the {len(graph.nodes)} nodes"
    try:
        places = np.array(positions, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{wanted}.") from error
    if places.shape != (len(graph.nodes), 2):
        raise ValueError(f"{wanted}; got shape {places.shape}.")
    if not (finite := np.isfinite(places).all(axis=1)).all():
        raise ValueError(f"The position of node {graph.nodes[finite.argmin()]!r} is not finite.")
    return places, titles


def _from_frame(frame: Any) -> tuple[pd.Series, list[str]]:
    """Names come before order, since a table of places often lists the latitude first."""
    if not isinstance(frame, pd.DataFrame):
        frame = pd.DataFrame({name: list(frame[name]) for name in frame.columns})
    frame = frame.set_index("node") if "node" in frame.columns else frame
    across, up = ([c for c in frame if str(c).lower() in names] for names in (_ACROSS, _UP))
    columns = across + up if len(across) == len(up) == 1 else list(frame.columns)
    if len(columns) != 2:
        raise ValueError(
            f"positions has the columns {columns}. Keep two, x and then y, and index them by node."
        )
    titles = [name if isinstance(name, str) else "" for name in columns]
    return pd.Series(frame[columns].to_numpy().tolist(), frame.index), titles
