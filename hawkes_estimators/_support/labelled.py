"""Match pandas objects to nodes by label, never by position."""

from collections.abc import Iterable
from typing import Any

import pandas as pd


def by_label(value: Any, name: str, nodes: list[Any], *, lenient: bool = False) -> Any:
    """A plain array in the order of `nodes`. Anything without labels passes through.

    With `lenient`, the numbering that pandas gives by default need not be the nodes.
    """
    if not isinstance(value, pd.Series | pd.DataFrame):
        return value
    places = [{label: k for k, label in enumerate(axis.tolist())} for axis in value.axes]
    if set(value.shape) == {len(nodes)} and all(p.keys() == set(nodes) for p in places):
        order = tuple([place[node] for node in nodes] for place in places)
        return value.iloc[order if value.ndim == 2 else order[0]].to_numpy()
    if lenient and _is_unlabelled(value):
        return value.to_numpy()
    raise ValueError(
        f"The labels of {name} are not the nodes. Label it by node, or pass a plain array in "
        "the order of nodes_."
    )


def implied_nodes(values: Iterable[Any], n_nodes: int) -> list[Any]:
    """Where no nodes are named: the rows of the first labelled value, unless they are numbers."""
    numbers = list(range(n_nodes))
    for value in values:
        if isinstance(value, pd.Series | pd.DataFrame) and not _is_unlabelled(value):
            labels = value.index.tolist()
            return numbers if set(labels) == set(numbers) else labels
    return numbers


def _is_unlabelled(value: pd.Series | pd.DataFrame) -> bool:
    return all(axis.equals(pd.RangeIndex(len(axis))) for axis in value.axes)
