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
from ._style import GREY, LIGHT_BLUE, ORANGE, PLAIN, get_axes, legend_above, node_name
from ._units import Unit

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
        As in :func:`.jitter_edges`. By default `lags` reach a twentieth of the target's mean gap,
        and `width` is twice the longest. The picture reaches twice that lag, on both sides.
    source, target : label
        The node whose events set lag 0, and the node whose events are counted.
    level : float, default=0.95
        The chance, under the null, that all bars stay in the band; an approximation.
    n_bars : int, default=60
        Fewer are drawn if the times lie on a coarser grid.
    ax : Axes, optional
        By default those of a new figure.
    **reading
        The column, node and window arguments of :func:`.jitter_edges`.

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
        least = gaps[gaps > 0].min() if (gaps > 0).any() else recording.step
        lags = 0.0, max(usual / 20, 5 * least)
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
    tested = (frame.lags(np.array(setting.lags)) + 0.5 * bool(frame.step)) * frame.unit
    artists = {
        "lags": ax.axvspan(*tested, color=GREY, alpha=0.12, lw=0, label="lags tested"),
        "band": ax.stairs(high, edges, baseline=low, fill=True, color=ORANGE, alpha=0.15),
        "counts": ax.stairs(counts.hits, edges, fill=True, color=LIGHT_BLUE, label="seen"),
        "expected": ax.stairs(counts.mean, edges, baseline=None, color=ORANGE, lw=1.5),
    }
    artists["expected"].set_label(f"expected, with {100 * level:g}% band")
    for limit in low, high:  # over the bars, which would hide the band
        ax.stairs(limit, edges, baseline=None, color=ORANGE, linewidth=0.6, alpha=0.7)
    ax.set(xlim=(edges[0], edges[-1]), ylim=(0, 1.05 * max(counts.hits.max(), high.max(), 1)))
    ax.locator_params(axis="y", integer=True)
    ax.locator_params(axis="x", nbins=7)
    unit, labels = Unit.for_length(schema.clock, edges[-1]), schema.nodes.tolist()
    unit.mark_times(ax.xaxis)
    ax.set_xlabel(f"lag after an event on {node_name(labels, j)}{unit.of_time}", **PLAIN)
    ax.set_ylabel(f"events on {node_name(labels, i)}", **PLAIN)
    return Bunch(ax=ax, legend=legend_above(ax), **artists)
