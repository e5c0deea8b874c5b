"""Warn when the edges found look like shared or drifting rates, and suggest a remedy."""

from typing import Protocol

import numpy as np
from scipy import ndimage

from .._confidence.concentration import RowBounds, Verdict
from .._events.recording import Recording
from .._jitter.axis import Axis
from .._model.confirmation import frame_of, narrow_excess
from .._model.state import Fitted
from .._support.typing import Bools, Floats, Ints
from .._support.warn import warn_of_model

_MOST_EDGES = 24
_KEPT = 0.8  # of the predicted excess, which is rough
_N_CELLS = 2**16
_FEWEST_PAIRS, _NEARLY_ALL = 20, 0.92
_MOST = 0.8  # of estimates above 0, as when three pairs in five are edges and the rest are noise


class Bounds(Protocol):
    """What these checks read of a request's intervals."""

    @property
    def lower(self) -> Floats: ...
    @property
    def rows(self) -> dict[int, RowBounds]: ...


def looks_confounded(fitted: Fitted, nodes: Ints, found: Bools) -> bool:
    """Judged on a sample of the edges `found`, which has a row for each of `nodes`."""
    rows, sources = np.nonzero(found)
    edges = np.column_stack([sources, nodes[rows]])
    if not len(edges):
        return False
    edges = edges[np.unique(np.linspace(0, len(edges) - 1, _MOST_EDGES).astype(int))]
    axis = Axis.shared(fitted.recording, frame_of(fitted))
    tallies = np.array([narrow_excess(axis, fitted.network, *edge) for edge in edges.tolist()])
    return _falls_short(tallies)


def check_confounding(fitted: Fitted, nodes: Ints, found: Bools, bounds: Bounds) -> None:
    if looks_confounded(fitted, nodes, found):
        warn_of_model(
            "The edges look like shared or drifting rates, or a wrong kernel: the jitter test sees "
            "far less at short lags than the fit predicts. Do not trust them as they stand. "
            f"edges(confirm=True) keeps those that pass both tests. {_remedy(fitted)}"
        )
    else:
        check_shared_input(fitted, nodes, found, bounds)


def check_shared_input(fitted: Fitted, nodes: Ints, found: Bools, bounds: Bounds) -> None:
    if (found & (nodes[:, None] != np.arange(found.shape[1]))).any() and all_linked(fitted, bounds):
        rate = 1 / np.mean([p.lags_at(np.exp([-1.0])) for p in fitted.design.edge_profiles])
        warn_of_model(
            "Every node seems to excite most others, which is how shared input looks. Where "
            "that is as fast as the kernel, edges(confirm=True) cannot tell the two apart either. "
            f"Absorb most of it with population_decay={rate:.3g} and a faster kernel, or use "
            "jitter_edges at shorter lags."
        )


def all_linked(fitted: Fitted, bounds: Bounds) -> bool:
    """Most pairs are edges, or nearly all have positive estimates, as half do by chance.

    Unlike a network that is really complete, shared input also links each node to itself, unless
    refractoriness hides that, which the confidence sets then show.
    """
    design, pairs = fitted.design, ~np.eye(fitted.design.n_nodes, dtype=bool)
    coef = fitted.network.kernel_coef
    between = coef[pairs if design.mask is None else pairs & design.mask]
    if design.population_decay or len(between) < _FEWEST_PAIRS:
        return False
    shares = (between > 0).mean(axis=0)
    own, usual = (np.median(np.abs(each[:, shares.argmax()])) for each in (coef[~pairs], between))
    n_unfit = sum(row.verdict is not Verdict.FITS for row in bounds.rows.values())
    if 2 * n_unfit > len(bounds.rows):  # such rows are widened, so they show few of their edges
        return bool(shares.max() > _MOST or np.mean(bounds.lower > 0) > 0.5)
    dense = shares.max() > _NEARLY_ALL or np.mean(bounds.lower > 0) > 0.5
    return bool(dense and own > usual / 2)


def _falls_short(tallies: Floats) -> bool:
    """Whether the edges together, or any one alone, show clearly less than predicted."""
    seen, predicted, variance = tallies.T
    shortfall = (_KEPT * predicted - seen) / np.sqrt(variance)
    # Each edge counts by how well it could have shown, up to a limit, so that none drowns the rest.
    weights = np.minimum(predicted / np.sqrt(variance), 5.0)
    return bool(weights @ shortfall > 1.5 * np.linalg.norm(weights) or shortfall.max() > 4)


def _remedy(fitted: Fitted) -> str:
    recording, clock = fitted.recording, fitted.schema.clock
    if _sequences_differ(recording):
        return "Rates differ between sequences: fit alike ones together, or use jitter_edges."
    if fitted.design.timeline.constant and (period := _find_period(recording)):
        return (
            f"The rates repeat every {clock.show_duration(period)}: try "
            f"baseline=PiecewiseBaseline({_n_bins(recording, period)}, period={period:.6g}), or "
            "observed= if part of each period was not recorded."
        )
    return (
        "Try baseline=PiecewiseBaseline(n_bins) for drift, population_decay for shared input, or "
        "jitter_edges for spikes."
    )


def _sequences_differ(recording: Recording) -> bool:
    """Whether the first and second halves of the sequences agree on which are busy."""
    spans = recording.spans
    lengths = np.bincount(spans.sequence, spans.end - spans.start)
    if np.count_nonzero(lengths) < 10:
        return False
    middles = np.bincount(spans.sequence, (spans.end**2 - spans.start**2) / 2)
    times, _, sequences, _ = recording.events.take(recording.counted)
    late = times * lengths[sequences] > middles[sequences]
    halves = [np.bincount(sequences, side, len(lengths))[lengths > 0] for side in (late, ~late)]
    rates = np.array(halves) / lengths[lengths > 0]
    return bool(rates.std(axis=1).all() and np.min(np.corrcoef(rates)) > 0.5)


def _find_period(recording: Recording) -> float | None:
    """The longest period of which the tallest line in the spectrum is a harmonic."""
    times = recording.times[recording.counted]
    counts, edges = np.histogram(times, _N_CELLS)
    padding, length = 8, edges[-1] - edges[0]
    power = np.abs(np.fft.rfft(counts - counts.mean(), padding * _N_CELLS)) ** 2
    around = np.repeat(ndimage.median_filter(power[::padding], 41, mode="mirror"), padding)
    is_line = power > 40 * around[: len(power)]
    is_line[: 4 * padding] = False  # too few cycles to call a rhythm
    if not is_line.any():
        return None
    tallest = np.argmax(power * is_line)
    cycles = next(k for k in range(8, 0, -1) if is_line[round(tallest / k)])
    period = cycles * length * padding / tallest
    # Prefer the roundest number that the spectrum cannot tell from it.
    tolerance = period / tallest
    rounded = [round(period / 3600) * 3600.0]
    rounded += [float(f"{period:.{digits}g}") for digits in range(1, 8)]
    return next(each for each in rounded if abs(each - period) <= tolerance)


def _n_bins(recording: Recording, period: float) -> int:
    """Hours for a week, if the events can fill them."""
    is_week = period in (7.0, 168.0, 604800.0)
    return 168 if is_week and len(recording.times) > 1680 * recording.n_nodes else 24
