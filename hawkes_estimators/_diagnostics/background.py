"""A background rate that changes with time or between sequences, where the model has it constant.

This is the score test for a baseline of its own in each cell, a bin of time or a sequence. An event
is background with the chance `baseline / intensity`. Those chances add up in each cell to the
baseline times its exposure, however the events cluster, and their squares give the variance.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from .._model.state import Fitted
from .._support.typing import Floats, Ints
from .findings import Finding

_FALSE_ALARM = 1e-6
_MATERIAL = 1.0  # excess variance between cells, over that of chance; less hardly moves an edge
_N_BINS = (10, 40, 160)  # each splits the one before it, and more would make the intervals slow
_MOST_EVENTS = 100_000  # of more, an even sample shows a change of a few percent as well
_EMPTY = 0.02  # of its due: a bin with less background than this was probably not recorded
_EFFECT = "The fit puts that down to edges, so any of them may be false or too strong."


class _Scores(NamedTuple):
    """Background events in each cell, and how far that is from its due, in standard errors."""

    seen: Floats
    due: Floats
    z: Floats

    def chi_squared(self, scale: float) -> tuple[float, int]:
        """With its degrees of freedom."""
        return float(self.z @ self.z) / scale, int(np.count_nonzero(self.due)) - 1

    def local_variance(self) -> float:
        """From neighbours' differences, which a wrong kernel inflates and a drift does not."""
        steps = np.diff(self.z[self.due > 0])
        return float(np.median(steps**2) / 2 / stats.chi2.median(1)) if len(steps) else 1.0


def uneven_background(fitted: Fitted) -> Finding | None:
    recording, design = fitted.recording, fitted.design
    if not (design.timeline.constant and design.positive and recording.uniform):
        return None
    counted = np.flatnonzero(recording.counted)
    events = recording.events.take(counted[:: 1 + len(counted) // _MOST_EVENTS])
    rates = fitted.network.own_intensities(recording.events, events)
    chances = fitted.network.baseline[events.nodes, 0] / np.where(rates > 0, rates, np.inf)
    if not chances.any():
        return None
    squares = chances**2
    if (dispersion := fitted.network.dispersion) is not None:
        clumps = 1 + dispersion[events.nodes] * rates * recording.step
        squares = squares * (1 + (clumps - 1) * len(chances) / len(counted))
    spans = recording.spans
    edges = np.linspace(spans.start.min(), spans.end.max(), _N_BINS[-1] + 1)
    passed = np.array([np.clip(edge - spans.start, 0, spans.lengths).sum() for edge in edges])
    finest = np.searchsorted(edges[1:-1], events.times)
    in_time = {
        n: _scores(chances, squares, finest // (k := _N_BINS[-1] // n), np.diff(passed[::k]))
        for n in _N_BINS
    }
    watched = recording.sequence_exposures(len(fitted.windows.start))
    by_sequence = _scores(chances, squares, events.sequences, watched)
    scale = max(1.0, *(in_time[n].local_variance() for n in _N_BINS[1:]))

    tests = [each.chi_squared(scale) for each in in_time.values()]
    drift = max(_excess(*each) for each in tests)
    if _excess(*by_sequence.chi_squared(scale)) > drift:
        return _between_sequences(fitted, by_sequence)
    if not drift:
        return None
    # The most bins that show more than the next fewer do.
    gains = [_excess(*each) for each in np.diff(tests, axis=0, prepend=0)]
    n_bins = max((n for n, gain in zip(_N_BINS, gains, strict=True) if gain), default=_N_BINS[1])
    remedy = f"To allow for that, fit baseline=PiecewiseBaseline({n_bins})."
    seen, due, _ = in_time[n_bins]
    if (empty := (seen < _EMPTY * due) & (due > -np.log(_FALSE_ALARM))).any():
        start = edges[np.argmax(empty) * _N_BINS[-1] // n_bins]
        since = fitted.schema.clock.show(start, brief=True)
        remedy += f" If nothing was recorded around {since}, leave that time out with observed=."
    when = "during the sequences" if np.count_nonzero(watched) > 1 else "with time"
    problem = f"The background rate changes {when}, as with a drift or a stimulus."
    return Finding(f"{problem} {_EFFECT}", remedy)


def _between_sequences(fitted: Fitted, scores: _Scores) -> Finding:
    assert fitted.sequence_labels is not None
    quiet, busy = fitted.sequence_labels[[scores.z.argmin(), scores.z.argmax()]].tolist()
    return Finding(
        f"Rates differ between sequences: {busy!r} is far busier than {quiet!r}, for example. "
        + _EFFECT,
        "It helps to fit alike ones together, or to use jitter_edges.",
    )


def _scores(chances: Floats, squares: Floats, cells: Ints, exposures: Floats) -> _Scores:
    """Of the seen and the expected variance it takes the larger, for cells with few events."""
    shares = exposures / exposures.sum()
    seen, variance = (np.bincount(cells, each, len(shares)) for each in (chances, squares))
    due, errors = shares * seen.sum(), np.sqrt(np.maximum(variance, shares * variance.sum()))
    return _Scores(seen.astype(float), due, (seen - due) / np.where(due > 0, errors, np.inf))


def _excess(statistic: float, degrees: float) -> float:
    """For each degree of freedom; 0 unless it is both clear and material."""
    if degrees < 1 or stats.chi2.sf(statistic, degrees) > _FALSE_ALARM:
        return 0.0
    return excess if (excess := statistic / degrees - 1) > _MATERIAL else 0.0
