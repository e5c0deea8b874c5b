"""The size of an effect that was found, whatever its shape within the lags.

The lags are cut into cells. A cell's *excess* adds up, over the target's events, the source's
events that far before, less the mean of that count over the bin. An extra event in one cell also
lowers the excess of its neighbours, by amounts that probes measure. Undoing that is least squares
with a free rate for each bin.
"""

from typing import NamedTuple

import numpy as np

from .._support.compile import compiled
from .._support.typing import Floats
from .pairs import Target

_N_PROBES = 2**15
_PROBE_ERROR = 0.005  # of an estimate, which so many probes leave
_PRICE = 3.0  # in chi-square, of one more cell: the effect takes in those that clearly hold some
_RCOND = 1e-3  # of the response; bins that leave less of some shape than this cannot show it


class Size(NamedTuple):
    coef: float
    error: float
    lags: Floats  # that hold it
    whole: float  # over all the lags...
    whole_error: float  # ...and its error


def size_of(target: Target, source: int, cells: Floats, sign: int, n_events: float) -> Size | None:
    """None if no run of cells has an effect of this `sign`."""
    terms = _terms(target.axis.events_on(source), *target.binned, cells)
    by_bin = np.add.reduceat(terms, np.flatnonzero(np.diff(target.binned.low, prepend=-np.inf)))
    excess, covariance = terms.sum(axis=0), by_bin.T @ by_bin + np.eye(len(cells) - 1)
    response = n_events * _response(target, source, cells)
    if not np.linalg.cond(response) * _RCOND < 1:
        return None

    def total(run: slice) -> tuple[float, float]:
        weights = np.linalg.solve(response[run, run].T, np.ones(run.stop - run.start))
        coef = float(weights @ excess[run])
        spread = np.sqrt(weights @ covariance[run, run] @ weights)
        return coef, float(np.hypot(spread, _PROBE_ERROR * coef))

    undo = np.linalg.inv(response)
    effects, spread, n_cells = undo @ excess, undo @ covariance @ undo.T, len(excess)

    def cost(run: slice) -> float:
        rest = np.r_[: run.start, run.stop : n_cells]
        left = effects[rest] @ np.linalg.solve(spread[rest][:, rest], effects[rest])
        return float(left + _PRICE * (run.stop - run.start))

    ends = np.flatnonzero(sign * effects > 0).tolist()
    runs = [slice(first, last + 1) for first in ends for last in ends if first <= last]
    for run in sorted(runs, key=cost):
        if sign * (size := total(run))[0] > 0:
            return Size(*size, cells[[run.start, run.stop]], *total(slice(0, n_cells)))
    return None


def _response(target: Target, source: int, cells: Floats) -> Floats:
    """(C, C): the excess in each cell, for an extra event in each."""
    axis, n_cells = target.axis, len(cells) - 1
    key = "response", source, axis.recording.group_of(target.node), target.width
    if (response := axis.recording.scratch.get(key)) is not None:
        return response
    events, numbers = axis.events_on(source), np.arange(_N_PROBES)
    width = target.width * axis.frame.unit
    _, parents = axis.bin(events, target.node, width)
    if not len(parents):
        return np.zeros((n_cells, n_cells))
    cell, within = numbers % n_cells, 1 - numbers * (np.sqrt(5) - 1) / 2 % 1
    lags = cells[cell] + within * np.diff(cells)[cell]
    probes = events[parents[numbers * len(parents) // _N_PROBES]]
    probes += lags if axis.frame.step is None else np.ceil(lags)
    binned, kept = axis.bin(probes, target.node, width)
    chosen = np.eye(n_cells)[cell[kept]]
    response = _terms(events, *binned, cells).T @ chosen / np.bincount(cell)
    return axis.recording.scratch.setdefault(key, response)


@compiled
def _terms(sources: Floats, times: Floats, low: Floats, high: Floats, cells: Floats) -> Floats:
    """(len(times), C): each time's part of the excess. The times must be nearly in order."""
    terms, first = np.zeros((len(times), len(cells) - 1)), 0
    for n in range(len(times)):
        while first > 0 and sources[first - 1] + cells[-1] > low[n]:
            first -= 1
        while first < len(sources) and sources[first] + cells[-1] <= low[n]:
            first += 1
        for each in range(first, len(sources)):
            origin = sources[each]
            if origin + cells[0] >= high[n]:
                break
            for c in range(len(cells) - 1):
                covered = min(high[n] - origin, cells[c + 1]) - max(low[n] - origin, cells[c])
                is_hit = cells[c] < times[n] - origin <= cells[c + 1]
                terms[n, c] += is_hit - max(covered, 0.0) / (high[n] - low[n])
    return terms
