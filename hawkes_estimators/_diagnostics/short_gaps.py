"""Find isolated clusters among the short gaps between events of one node, without a model."""

from typing import NamedTuple

import numpy as np

from .._events.grid import find_step
from .._events.recording import Recording
from .._support.compile import compiled
from .._support.typing import Bools, Floats, Ints

CLEAR = 20.0  # in log-likelihood: chance reaches it once in some 1e9 tries
_FEWEST = 8  # gaps in a cluster; fewer could not bias a fit
_SHORT = 0.1  # of the node's mean gap; a cluster at longer gaps is a rhythm
_HEADROOM = 4  # times the longest such gap is counted, to have a background after every window
_BINS_AN_OCTAVE = 8
_OCTAVES = 40  # down to the last digits of the times
_AFTER = 13  # bins, up to three times a window's end, whose gaps give its background
# The widths of windows in bins, and how many times denser than its background each must be. Gaps
# that only fade like a power of the lag, as aftershocks' do, stay below these.
_WIDTHS = np.array([1, 2, 4, 8, 16, 32])
_DENSER = np.array([4, 4, 4, 10, 10, 10])
_SHARP = 2  # bins that a fixed lag can straddle
_IN_RUNS = 0.2  # of a cluster's events follow another of them, in bursts; repeats seldom do


class Clusters(NamedTuple):
    """Windows of gaps that stand out, on some node or on all together, the clearest first."""

    gaps: Floats  # of every event, since the last one on its node; infinite for the first
    step: float  # of the grid that the times lie on, or 0
    start: Floats
    end: Floats
    counts: Floats  # (windows, D); 0 for a node on which the window does not stand out

    def members(self, nodes: Ints, window: int) -> Bools:
        inside = (self.gaps >= self.start[window]) & (self.gaps < self.end[window])
        return inside & (self.counts[window] > 0)[nodes]

    def clearest(self, nodes: Ints) -> Ints:
        """The events of the first cluster. One that fills the widest window goes on below it."""
        widest = self._width == _WIDTHS[-1]
        whole = self._replace(start=np.full(1, np.finfo(float).tiny)) if widest else self
        return np.flatnonzero(whole.members(nodes, 0))

    def are_bursts(self, recording: Recording, events: Ints) -> bool:
        """Whether these events come in runs, at a lag that is not fixed."""
        among = own_gaps(*recording.events.take(events)[:3], recording.n_nodes)
        return bool(self._width > _SHARP and np.mean(among == self.gaps[events]) > _IN_RUNS)

    @property
    def _width(self) -> int:
        return round(np.log2(self.end[0] / self.start[0]) * _BINS_AN_OCTAVE)


def excess_log_ratio(seen: np.ndarray, expected: np.ndarray) -> Floats:
    """The Poisson log-likelihood ratio of an excess; 0 where there is none."""
    seen, expected = np.maximum(seen, expected) + 1e-300, expected + 1e-300
    return seen * np.log(seen / expected) - seen + expected


def find_clusters(recording: Recording, n_events: Ints, magnitude: float) -> Clusters | None:
    """`n_events` is by node, and `magnitude` the size of the times as the user wrote them."""
    gaps = own_gaps(recording.times, recording.nodes, recording.sequences, recording.n_nodes)
    limits = _SHORT * recording.exposure / np.maximum(n_events, _FEWEST)
    top = _HEADROOM * limits.max(where=n_events >= _FEWEST, initial=0.0)
    short = np.flatnonzero((gaps < top) & (gaps > 0) & recording.counted)
    if len(short) < _FEWEST:
        return None
    bins = np.floor(_BINS_AN_OCTAVE * np.log2(gaps[short] / top)).astype(np.int64)
    bins = bins.clip(-_BINS_AN_OCTAVE * _OCTAVES, -1)
    size = _WIDTHS[-1] - bins.min()
    edges = top * 2.0 ** (np.arange(-size, 1) / _BINS_AN_OCTAVE)
    cells = recording.nodes[short] * (size + 1) + (bins + size + 1)
    below = np.bincount(cells, minlength=len(limits) * (size + 1)).reshape(-1, size + 1).cumsum(1)

    last = np.arange(_WIDTHS[-1], size + 1 - _AFTER)
    first, usable = last - _WIDTHS[:, None], (edges[last] <= limits[:, None])[:, None]
    counts = (below[:, None, last] - below[:, first]) * usable  # (D, widths, ends)
    after = (below[:, None, last + _AFTER] - below[:, None, last]) * usable
    reach = edges[last + _AFTER] - edges[last]

    def significance(step: float) -> tuple[Floats, Bools]:
        """Of each window; and the nodes that take part in it."""
        share, denser = (edges[last] - edges[first] + step) / reach, _DENSER[:, None]
        seen, background = (np.vstack([x, x.sum(0, keepdims=True)]) for x in (counts, after))
        expected = (background + 1) * share
        isolated = (seen >= _FEWEST) & (seen > denser * expected)
        values = np.zeros(seen.shape)
        values[isolated] = excess_log_ratio(seen[isolated], expected[isolated])
        pooled = (values[-1] > CLEAR) & (counts > np.maximum(denser * after * share / 2, 1))
        return values.max(axis=0), (values[:-1] > CLEAR) | pooled

    step = recording.step
    values, involved = significance(step)
    if not step and involved.any():  # on a grid all gaps are clustered, at its multiples
        step = find_step(gaps[np.isfinite(gaps)], magnitude) or 0.0
        values, involved = significance(step) if step else (values, involved)
    width, end = np.nonzero(involved.any(axis=0))
    if not len(end):
        return None
    order = np.argsort(-values[width, end], kind="stable")
    width, end = width[order], end[order]
    found = (counts[:, width, end] * involved[:, width, end]).T
    return Clusters(gaps, step, edges[first[width, end]], edges[last[end]], found)


@compiled
def own_gaps(times: Floats, nodes: Ints, sequences: Ints, n_nodes: int) -> Floats:
    gaps, latest = np.empty(len(times)), np.full(n_nodes, -1)
    for event in range(len(times)):
        before = latest[nodes[event]]
        follows = before >= 0 and sequences[before] == sequences[event]
        gaps[event] = times[event] - times[before] if follows else np.inf
        latest[nodes[event]] = event
    return gaps
