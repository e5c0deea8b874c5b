"""Name what the recording did to some pairs, where the test cannot allow for it."""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .._events.recording import Recording
from .._input import Schema
from .._support.typing import Bools, Floats, Ints
from .._support.warn import warn_of_data
from .artefacts import copy_lag, dead_time
from .axis import Axis
from .correlogram import Correlogram
from .counts import Region, trials
from .pairs import Target

_MOST_NAMED = 5
# A sorter's copy lies within one waveform of the spike. For other events, or other units of time,
# a share of the longest lag stands in.
_SPIKE_LAGS, _WAVEFORM, _WAVEFORM_SHARE = (0.002, 0.2), 0.0017, 0.2
_EXACT = 1 / 20  # of a waveform: three samples, which is sharper than a synapse
_COARSEST = 1.2  # times that: on a coarser grid any sharp effect falls on one step
_SAFE_Z = 3.0  # an edge that keeps this z-score under the worst variance is not a pacemakers' beat
# Longest lags in a node's mean gap. Spikes at up to 100 Hz, in milliseconds, exceed it.
_FAR_APART = 500


class Cause(Enum):
    COPIES = auto()
    DEAD_TIME = auto()
    PACEMAKERS = auto()


class Caution(NamedTuple):
    cause: Cause
    source: int
    target: int
    lag: float = 0.0  # of the copies, or the half-width of the gap; in the user's unit


_MESSAGES = {
    Cause.COPIES: (
        "Some nodes look like duplicates, as one repeats the other's events after an almost exact "
        "lag: {}. A sorter does that when it counts one cell in two units. If so, merge them or "
        "drop one, since each also takes on the other's edges."
    ),
    Cause.DEAD_TIME: (
        "Edges were found between nodes that hardly ever fire together: {}. That is the dead time "
        "of a shared electrode, or one cell split into two units. Synchrony with its middle cut "
        "out looks like an edge, so trust one only if its correlogram is clearly one-sided."
    ),
    Cause.PACEMAKERS: (
        "Edges were found between pacemakers, or other nodes that repeat regularly: {}. Their "
        "phases stay aligned for so long that the level does not hold. Trust such an edge only if "
        "its peak is higher than those a period before and after it."
    ),
}


def cautions_of(
    target: Target, source: int, pair: Correlogram, lags: Floats, longest: float
) -> list[Caution]:
    """For a pair that shows an excess at `lags`, when those up to `longest` are tested."""
    axis, nodes = target.axis, (source, target.node)
    if may_be_a_beat(target, source, lags):  # which leaves peaks and gaps of any kind
        return [Caution(Cause.PACEMAKERS, *nodes)]
    cautions = copies_of(axis, *nodes, pair, longest)
    if gap := dead_time(pair, longest, axis.frame.step is not None):
        cautions.append(Caution(Cause.DEAD_TIME, *nodes, gap * axis.frame.unit))
    return cautions


def copies_of(
    axis: Axis, source: int, target: int, pair: Correlogram, longest: float
) -> list[Caution]:
    on_grid, unit = axis.frame.step is not None, axis.frame.unit
    is_for_spikes = _SPIKE_LAGS[0] < longest * unit < _SPIKE_LAGS[1]
    waveform = _WAVEFORM / unit if is_for_spikes else _WAVEFORM_SHARE * longest
    if on_grid > _COARSEST * (tolerance := _EXACT * waveform):
        return []
    n_events = min(len(axis.events_on(node)) for node in (source, target))
    if (lag := copy_lag(pair, waveform, tolerance, n_events)) is None:
        return []
    lag = (lag + on_grid / 2) * unit
    return [Caution(Cause.COPIES, source, target, lag * (abs(lag) > pair.step * unit / 2))]


def may_be_a_beat(target: Target, source: int, lags: Floats) -> bool:
    """Whether the excess at these lags could come from two rhythms that keep their phase."""
    factor, _, worst = target.memory.inflation(source, target.node, lags[1] - lags[0])
    if worst == factor:
        return False
    chances, hits = trials(target.binned, Region.after(target.axis.events_on(source), lags))
    return bool((hits - chances.sum()) ** 2 < _SAFE_Z**2 * worst * (chances @ (1 - chances)))


def warn_of_edges(
    schema: Schema, targets: Ints, significant: Bools, cautions: list[Caution], of_units: str = ""
) -> None:
    """Copies are always named, and other causes only where they concern a significant edge.

    `significant` has a row for each of `targets`. `of_units` is said if it has no edge.
    """
    rows, sources = np.nonzero(significant)
    found = {
        (j, i) for j, i in zip(sources.tolist(), targets[rows].tolist(), strict=True) if j != i
    }
    if of_units and not found:
        warn_of_data(f"No edge was found. {of_units}")
    for cause, message in _MESSAGES.items():
        pairs: dict[frozenset[int], Caution] = {}
        for each in cautions:
            if each.cause is cause and (cause is Cause.COPIES or each[1:3] in found):
                pairs.setdefault(frozenset(each[1:3]), each)
        named = [_name(schema, each) for each in list(pairs.values())[:_MOST_NAMED]]
        if named:
            more = len(pairs) - len(named)
            warn_of_data(message.format(", ".join(named) + f" and {more} more" * bool(more)))


def _name(schema: Schema, caution: Caution) -> str:
    cause, source, target, lag = caution
    source, target = (target, source) if lag < 0 else (source, target)
    pair = f"{schema.name_nodes([source])} -> {schema.name_nodes([target])}"
    shown = f"{abs(lag):.2g}" + " s" * (schema.clock.kind != "number")
    details = {Cause.COPIES: f" (lag {shown})", Cause.DEAD_TIME: f" (within {shown})"}
    return pair + details.get(cause, "")


def unit_advice(schema: Schema, recording: Recording, longest: float) -> str:
    """A sentence on the unit of time, if the events lie far further apart than the lags."""
    n_active = np.count_nonzero(np.bincount(recording.nodes))
    gap = recording.exposure * n_active / max(len(recording.times), 1)
    if schema.clock.kind != "number" or gap < _FAR_APART * longest:
        return ""
    return (
        f"A node's events are {gap:.3g} apart on average, and the longest lag is {longest:g}, so "
        "the two may differ in their unit. If the lags are in seconds and the times in "
        "milliseconds or samples, convert the times: to_events(X, sampling_rate=1000) for "
        "milliseconds, or with the recording's rate for samples."
    )
