"""Counts against their forecasts, period by period."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from ._style import BLUE, ORANGE, get_axes, legend_above, name_ticks, room_for_ticks, short_names
from ._units import label_dates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = ("start", "node", "count", "expected", "p_value", "significant")
_DOUBLINGS = 3  # of the expected count, at which the colours are full
_ADJACENT = 1.8  # periods, between starts; a grid or a calendar makes some longer than others


def anomalies(
    table: pd.DataFrame, *, sequence: Hashable | None = None, ax: "Axes | None" = None
) -> Bunch:
    """Show each node's counts against their forecasts over time, with a mark on each anomaly.

    Colours give ``(count + 1) / (expected + 1)``. What was not judged, or is not in the table, is
    grey.

    Parameters
    ----------
    table : DataFrame
        From :func:`.find_anomalies`, or some of its rows.
    sequence : label, optional
        Which sequence, if the table holds several.
    ax : matplotlib Axes, optional
        By default, on a new figure.

    Returns
    -------
    Bunch
        ``ax``, ``mesh``, ``colorbar``, and the marks ``high`` and ``low``.
    """
    table = _one_sequence(table, sequence)
    node, labels = pd.factorize(table["node"])
    period, starts = pd.factorize(table["start"], sort=True)
    names = short_names(labels)
    ax = get_axes(ax, (7 + room_for_ticks(names), np.clip(1.6 + 0.2 * len(names), 2.6, 8)))
    from matplotlib.colors import LinearSegmentedColormap

    edges, columns = _edges(ax, starts, table.attrs.get("every"))
    ratios, period = np.full((len(names), len(edges) - 1), np.nan), columns[period]
    doublings = np.log2((table["count"] + 1) / (table["expected"] + 1))
    ratios[node, period] = doublings.where(table["p_value"].notna())
    shades = LinearSegmentedColormap.from_list("surplus", [BLUE, "white", ORANGE])
    mesh = ax.pcolormesh(
        edges,
        np.arange(len(names) + 1) - 0.5,
        ratios,
        cmap=shades.with_extremes(bad="0.85"),
        vmin=-_DOUBLINGS,
        vmax=_DOUBLINGS,
        rasterized=True,
    )
    marks, flagged = {}, table["significant"].to_numpy(bool)
    for name, sign, marker in (("high", 1, "^"), ("low", -1, "v")):
        chosen = flagged & (sign * doublings.to_numpy() > 0)
        middles = (edges[:-1] + edges[1:])[period[chosen]] / 2
        style = {"c": "black", "edgecolor": "white", "linewidth": 0.6, "clip_on": False}
        label = f"too {name} ({chosen.sum():,})"
        marks[name] = ax.scatter(middles, node[chosen], 40, marker=marker, label=label, **style)
    name_ticks(ax.yaxis, names)
    ax.set(ylabel="node", xlim=edges[[0, -1]], ylim=(len(names) - 0.5, -0.5))
    legend_above(ax)
    colorbar = ax.figure.colorbar(mesh, ax=ax, extend="both", label="count / expected")
    ticks = range(-_DOUBLINGS, _DOUBLINGS + 1)
    colorbar.set_ticks(ticks, labels=[f"{2**k}" if k >= 0 else f"1/{2**-k}" for k in ticks])
    return Bunch(ax=ax, mesh=mesh, colorbar=colorbar, **marks)


def _one_sequence(table: Any, sequence: Hashable | None) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame) or not set(_COLUMNS) <= set(table) or table.empty:
        raise ValueError("table must hold rows from find_anomalies, with all of their columns.")
    labels = table["sequence"].unique().tolist() if "sequence" in table else []
    if sequence is None and len(labels) <= 1:
        return table
    if not labels:
        raise ValueError(f"sequence={sequence!r} was given, but the table has no sequences.")
    if sequence not in labels:
        raise ValueError(
            f"The table holds {len(labels)} sequence(s), so sequence must name one of them, such "
            f"as {labels[0]!r}; got {sequence!r}."
        )
    return table[table["sequence"].isin([sequence])]


def _edges(ax: Any, starts: Any, every: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Of the periods and any gaps, as the axis counts time; and each period's place among them."""
    unit = 1.0
    if isinstance(starts, pd.DatetimeIndex):
        from matplotlib.dates import SEC_PER_DAY, date2num

        label_dates(ax, starts.tz)
        starts = date2num((starts if starts.tz is None else starts.tz_convert(None)).to_numpy())
        unit = SEC_PER_DAY
    elif isinstance(starts, pd.TimedeltaIndex):
        ax.set_xlabel("time (seconds)")
        starts = starts.total_seconds()
    else:
        ax.set_xlabel("time")
    starts = np.asarray(starts, dtype=float)
    gaps = np.diff(starts, append=np.inf)
    length = every / unit if every else gaps.min() if len(starts) > 1 else 1.0
    edges = np.sort(np.r_[starts, starts[gaps > _ADJACENT * length] + length])
    return edges, edges.searchsorted(starts)
