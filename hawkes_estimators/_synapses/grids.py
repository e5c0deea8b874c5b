"""Times that lie mostly on a grid, which turns every correlogram into a comb."""

import numpy as np

from .._events.recording import Recording
from .._support.warn import warn_of_data

_STEPS = 0.00015, 0.005  # seconds: a finer grid is lost in a bar, and a cell can keep a slower beat
_TICK, _N_TICKS = 2e-5, 2**16  # a histogram of gaps that resolves those steps, out to 1.3 s
_SHORTEST_GAP, _USUAL_GAP = 0.03, 0.2  # past synapses, whose fixed lags are no grid
_ALIGNED, _CLEAR = 0.05, 6.0  # the share of gaps that agree on a phase, and in standard errors
_MOST_EVENTS = 200_000


def warn_of_partial_grid(recording: Recording, step: float | None) -> None:
    """`step` is that of the grid on which all times lie, if there is one."""
    nodes, times = recording.nodes[:_MOST_EVENTS], recording.times[:_MOST_EVENTS]
    # Only lags between two nodes make a comb.
    apart = int(_USUAL_GAP * len(recording.times) / recording.exposure) + 1
    gaps = (times[apart:] - times[:-apart])[nodes[apart:] != nodes[:-apart]]
    gaps = gaps[(gaps > _SHORTEST_GAP) & (gaps < _TICK * (_N_TICKS - 1))]
    counts = np.bincount(np.rint(gaps / _TICK).astype(np.int64), minlength=_N_TICKS)
    # Cells that keep one gap agree on every phase, whereas a grid shows at many different gaps.
    sums, frequencies = (
        np.abs(np.fft.rfft(counts, 4 * _N_TICKS)),
        np.fft.rfftfreq(4 * _N_TICKS, _TICK),
    )
    shortest = max(_STEPS[0], 1.5 * (step or 0.0))
    sums = sums[tried := (frequencies > 0.99 / _STEPS[1]) & (frequencies < 1 / shortest)]
    if not len(sums):
        return
    usual = max(np.quantile(sums, 0.9), np.sqrt(len(gaps)))
    if sums.max() > max(_ALIGNED * len(gaps), _CLEAR * usual):
        period = 1 / frequencies[tried][np.argmax(sums > 0.7 * sums.max())]
        warn_of_data(
            f"The times favour a grid of step {period:.2g}, but do not all lie on it, as when they "
            "were rounded twice or come from several clocks. That hides synapses, and can make "
            "false ones. Use the times as they were sampled, or round them all to that step."
        )
