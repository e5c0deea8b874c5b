"""Correlograms as `synapse_edges` reads them."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from .._events.from_table import ARGUMENTS, read_recording
from .._jitter.axis import Axis
from .._parallel.workers import Workers
from .._support.checks import check_count
from .._support.typing import Duration, EventTable
from .._synapses.bars import EFFECTS_END, MS
from .._synapses.sources import Sources
from .._synapses.table import DELAYS, learn_habits, read_delays
from ._style import GREY, PLAIN, get_axes, legend_above, node_name, short_names, sign_colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FACTS = ("coef", ".2g"), ("score", ".0f")  # in the title of each panel
_COLUMNS, _PANEL = 4, (2.9, 1.9)  # inches


def synapse(
    X: EventTable,
    source: Hashable,
    target: Hashable,
    *,
    lags: tuple[Duration, Duration] = DELAYS,
    ax: "Axes | None" = None,
    **reading: Any,
) -> Bunch:
    """Draw one pair's correlogram, with the background and the effect that were fitted to it.

    The effect is the likeliest one, and is drawn faintly if it does not look like a synapse.

    Parameters
    ----------
    X, lags
        As in :func:`.synapse_edges`. Pass all the cells, since they help to explain each other.
    source, target : label
        The cell whose spikes set lag 0, and the cell whose rate is drawn.
    ax : Axes, optional
        By default those of a new figure.
    **reading
        The column, node and window arguments of :func:`.synapse_edges`.

    Returns
    -------
    Bunch
        ``ax``, ``legend``, the steps ``rates``, the line ``background`` and the area ``effect``.
        Lags are in milliseconds, and rates in spikes a second.
    """
    recorded = _Recorded(X, lags, reading, "synapse")
    (j,), (i,) = recorded.codes([source], "source"), recorded.codes([target], "target")
    if i == j:
        raise ValueError("source and target must differ. For one cell, use plot.correlogram.")
    ax = get_axes(ax, (6.5, 3.8))
    artists = recorded.draw(ax, j, i)
    ax.set_xlabel(f"lag after a spike of {node_name(recorded.labels, j)} (ms)", **PLAIN)
    ax.set_ylabel(f"rate of {node_name(recorded.labels, i)} (spikes/s)", **PLAIN)
    return Bunch(ax=ax, legend=legend_above(ax), **artists)


def synapse_sheet(
    X: EventTable,
    edges: pd.DataFrame,
    *,
    max_edges: int = 24,
    lags: tuple[Duration, Duration] = DELAYS,
    **reading: Any,
) -> Bunch:
    """Draw the correlogram of every edge that was found, to check them by eye.

    Parameters
    ----------
    X, lags, **reading
        As in :func:`synapse`.
    edges : DataFrame
        From :func:`.synapse_edges`, or some of its rows. The significant ones are drawn, the
        highest score first. Drop the column ``significant`` to draw them all.
    max_edges : int, default=24
        Of more edges than this, an even sample from the highest score to the lowest is drawn.

    Returns
    -------
    Bunch
        A new ``figure``, its ``axes``, and the rows of ``edges`` that they show.
    """
    if not (isinstance(edges, pd.DataFrame) and {"source", "target"} <= set(edges.columns)):
        raise ValueError("edges must be a table with the columns source and target.")
    rows = edges[edges["significant"]] if "significant" in edges else edges
    rows = rows[rows["source"] != rows["target"]]
    if "score" in rows:
        rows = rows.sort_values("score", ascending=False, kind="stable")
    count = min(check_count("max_edges", max_edges), len(rows))
    shown = rows.iloc[np.linspace(0, len(rows) - 1, count).round().astype(int)]
    recorded = _Recorded(X, lags, reading, "synapse_sheet")
    sources, targets = ([recorded.codes([x], k)[0] for x in shown[k]] for k in ("source", "target"))

    n_columns = int(np.clip(count, 1, _COLUMNS))
    n_rows = max(-(-count // n_columns), 1)
    figure = get_axes(None, (_PANEL[0] * n_columns + 0.4, _PANEL[1] * n_rows + 0.7)).figure
    figure.clear()
    axes, names = [], short_names(recorded.labels)
    for k, (j, i) in enumerate(zip(sources, targets, strict=True)):
        axes.append(ax := figure.add_subplot(n_rows, n_columns, k + 1))
        recorded.draw(ax, j, i)
        row = shown.iloc[k]
        facts = [f"{name} {row[name]:{form}}" for name, form in _FACTS if name in row]
        ax.set_title("\n".join([f"{names[j]} → {names[i]}", ", ".join(facts)]), size=9, **PLAIN)
        ax.tick_params(labelsize=8)
    if count:
        figure.supxlabel("lag after the source's spike (ms)", size=10)
        figure.supylabel("target's rate (spikes/s)", size=10)
    if count < len(rows) or not count:
        figure.suptitle(f"{count} of {len(rows)} edges" if count else "No edge to show", size=10)
    return Bunch(figure=figure, axes=axes, edges=shown)


class _Recorded:
    """The spikes, read and surveyed once for all the pairs that are drawn."""

    def __init__(self, X: EventTable, lags: Any, reading: dict[str, Any], caller: str) -> None:
        if unknown := set(reading) - set(ARGUMENTS):
            raise TypeError(f"{caller} got unexpected argument(s) {sorted(unknown)}.")
        read = read_recording(X, dict.fromkeys(ARGUMENTS) | reading)
        recording = read.recording()
        frame, self._delays = read_delays(read, recording, lags)
        self.codes, self.labels = read.schema.node_codes, read.schema.nodes.tolist()
        with Workers(recording, None, 0) as workers:
            self._habits = learn_habits(workers, frame, self._delays)
        self._axis = Axis(recording, frame)

    def draw(self, ax: Any, source: int, target: int) -> dict[str, Any]:
        sources = Sources(self._axis, target, self._delays, self._habits)
        model = next(model for each, model in sources.models(source) if each == source)
        bars, fit = sources.bars, model.fit
        per_second = 1 / (max(sources.n_spikes[source], 1) * bars.widths * MS)
        rates, background = sources.counts[source] * per_second, fit.background * per_second
        middle = len(background) // 2  # its bar is free, and so only repeats the noise
        background[middle] = (background[middle - 1] + background[middle + 1]) / 2
        total = background + fit.effect * per_second
        is_clear = self._habits.score(model.log_factor) >= 0
        artists = {
            "rates": ax.stairs(rates, bars.edges, fill=True, color="0.8", label="seen"),
            "background": ax.plot(bars.lags, background, color="0.2", lw=1, label="background")[0],
            "effect": ax.fill_between(
                bars.lags,
                background,
                total,
                color=sign_colour(fit.total),
                alpha=0.7 if is_clear else 0.2,
                linewidth=0,
                label="effect" if is_clear else "likeliest effect, unconvincing",
            ),
        }
        ax.axvline(0, color=GREY, linewidth=0.5, linestyle=":")
        reach = self._delays[1] + EFFECTS_END
        # Copies at lag 0 would dwarf all else.
        scaled = (np.abs(bars.lags) < reach) & (bars.lags != 0)
        top = 1.05 * max(rates[scaled].max(), total[scaled].max(), per_second.min())
        ax.set(xlim=(-reach, reach), ylim=(0, top))
        return artists
