"""One pair's lags, as the jitter test sees them."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats
from sklearn.utils import Bunch

from .._events.from_table import ARGUMENTS, read_recording
from .._jitter.axis import Axis
from .._jitter.counts import Tally, tally
from .._jitter.self_pairs import self_tally
from .._jitter.table import read_setting
from .._support.checks import check_count, check_level
from .._support.typing import Duration, EventTable
from ._style import BLUE, GREY, ORANGE, PLAIN, get_axes, legend_above

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def correlogram(
    X: EventTable,
    source: Hashable,
    target: Hashable,
    lags: tuple[Duration, Duration] | None = None,
    width: Duration | None = None,
    *,
    level: float = 0.95,
    n_bars: int = 60,
    ax: "Axes | None" = None,
    **reading: Any,
) -> Bunch:
    """Count the target's events by their lag after the source's, beside what jitter expects.

    Parameters
    ----------
    X, lags, width
        As in :func:`jitter_edges`. By default `lags` reach a twentieth of the target's mean gap,
        and `width` is twice the longest. The picture reaches twice that lag, on both sides.
    source, target : label
    level : float, default=0.95
        The chance, under the null, that all bars stay in the band; an approximation.
    n_bars : int, default=60
        Fewer are drawn if the times lie on a coarser grid.
    ax : Axes, optional
    **reading
        The column, node and window arguments of :func:`jitter_edges`.

    Returns
    -------
    Bunch
        ``ax``, ``legend``, ``lags``, and the steps ``counts``, ``expected`` and ``band``.
    """
    if unknown := set(reading) - set(ARGUMENTS):
        raise TypeError(f"correlogram got unexpected argument(s) {sorted(unknown)}.")
    tail = (1 - check_level("level", level)) / 2 / check_count("n_bars", n_bars)
    read = read_recording(X, dict.fromkeys(ARGUMENTS) | reading)
    recording, schema = read.recording(), read.schema
    (j,), (i,) = schema.node_codes([source], "source"), schema.node_codes([target], "target")
    if lags is None:
        gaps = recording.events.gaps()
        usual = recording.exposure / max(len(recording.counted_on(i)), 1)
        lags = 0.0, max(usual / 20, 5 * np.min(gaps, where=gaps > 0, initial=usual))
    reach = 2 * schema.lag_range(lags)[1]
    setting = read_setting(read, recording, lags, reach if width is None else width)
    axis, frame = Axis(recording, setting.frame), setting.frame

    size = 2 * reach / n_bars / frame.unit
    size = size if frame.step is None else np.ceil(size)
    count = max(round(reach / frame.unit / size), 1)
    edges = size * np.arange(0 if i == j else -count, count + 1)
    windows, binned = np.column_stack([edges[:-1], edges[1:]]), axis.tested(i, setting.width)
    if i == j:
        counts = self_tally(axis.events_on(i), binned, windows, frame.step is not None)
    else:
        counts = Tally(*(column[j] for column in tally(axis, binned, windows)))
    # The Poisson law's skew, at the variance that the test has.
    mean = counts.mean + 1e-9
    spread = stats.poisson.ppf([[tail], [1 - tail]], mean) - mean
    low, high = mean + spread * np.sqrt(counts.variance / mean)

    ax, edges = get_axes(ax, (6.5, 3.8)), (edges + 0.5 * bool(frame.step)) * frame.unit
    artists = {
        "lags": ax.axvspan(*setting.lags, color=GREY, alpha=0.12, lw=0, label="lags tested"),
        "counts": ax.stairs(counts.hits, edges, fill=True, color=BLUE, alpha=0.7, label="seen"),
        "band": ax.stairs(high, edges, baseline=low, fill=True, color=ORANGE, alpha=0.3),
        "expected": ax.stairs(counts.mean, edges, baseline=None, color=ORANGE, lw=1.5),
    }
    artists["expected"].set_label(f"expected, with {100 * level:g}% band")
    ax.set(xlim=(edges[0], edges[-1]), ylim=0)
    ax.set_xlabel(f"lag after an event on {source}", **PLAIN)
    ax.set_ylabel(f"events on {target}", **PLAIN)
    return Bunch(ax=ax, legend=legend_above(ax), **artists)
