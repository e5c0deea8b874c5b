"""Sum a curve over past events, in one pass through time."""

import copy
import math
from typing import Any

import numpy as np

from .._events.recording import Events
from .._lags.curves import Curve
from .._optimize.newton import SparseRows
from .._support.compile import compiled
from .._support.typing import Floats, Ints

# Smaller shares of an event's effect become 0, since products of them would be slow denormals.
NEGLIGIBLE = 1e-100
_FORGOTTEN = -math.log(NEGLIGIBLE)
# In decay times: a sparse fit drops the last 1e-9 of an effect, and its curvature what is below a
# few percent of the intensity.
DROPPED, _FAINT = 20.7, 3.0
_LEAP = 256  # events passed at once, on the way to a distant time
# A sum is made afresh once the events taken out of it outweigh those left by this factor, since
# their rounding errors stay behind. So it is exactly 0 when no event is left.
_WORN = 1e3
_HELD, _EXPIRED = 0, 1  # the rows of a tally of weights


class Filter:
    """Sums of `curve(t - event time)`, one a channel, read at times that never go back.

    `events.nodes` holds each event's channel, and `columns` each channel's place in the output.
    `events.marks`, if there are any, hold each event's weight.
    """

    def __init__(self, curve: Curve, events: Events, columns: Ints) -> None:
        self._curve = curve
        self._events = events
        self._columns = np.ascontiguousarray(columns, dtype=np.int64)
        self._state = np.zeros((len(curve.rates), len(columns)))
        self._tally = np.zeros((2, len(columns)))  # only for exponentials that end
        self.rewind()

    def rewind(self) -> None:
        self._cursor = np.array([-1, 0, 0])  # sequence, events handed over, events seen
        self._clock = np.zeros(1)

    def fork(self) -> "Filter":
        """One that goes on from here, and leaves this one where it is."""
        other = copy.copy(self)
        other._state, other._tally = self._state.copy(), self._tally.copy()
        other._cursor, other._clock = self._cursor.copy(), self._clock.copy()
        return other

    def read(
        self, sequences: Ints, times: Floats, ahead: Floats, inclusive: bool, out: Floats
    ) -> None:
        """Set `out[a, q]` to the sums at `times[q] + ahead[a, q]`, over events before `times[q]`.

        With `inclusive`, events at `times[q]` count too.
        """
        ends = self._curve.end < np.inf
        sweep: Any = _sweep_window if ends else _sweep
        sweep(
            *self._events,
            self._columns,
            self._curve,
            (self._state, self._tally) if ends else self._state,
            self._cursor,
            self._clock,
            sequences,
            times,
            ahead,
            inclusive,
            out,
        )


class ExponentialAtEvents:
    """One exponential's excitations just before chosen events, with no `exp` for each target."""

    def __init__(self, events: Events, decay: float) -> None:
        self._events, self._decay = events, decay
        self._fades = events.gaps()
        self._fades *= -decay
        # Where a sequence ends the gap is NaN, which `fmax` turns into a negligible fade.
        np.exp(np.fmax(self._fades, -_FORGOTTEN - 1, out=self._fades), out=self._fades)

    def read(self, chosen: Ints, first_column: int, out: Floats) -> None:
        """Fill the column-major `out`; its columns before `first_column` become 0."""
        _look_back(*self._events, self._fades, self._decay, chosen, first_column, out.T)

    def read_sparse(self, chosen: Ints, most: float, rate: float) -> SparseRows | None:
        """The same by row, after a constant; None if that takes over `most` entries a row."""
        faint = min(_FAINT + math.log1p(0.1 * self._decay / rate), DROPPED)
        lags = np.array([0.0, faint, DROPPED]) / self._decay
        stop, clear, first = _count_back(self._events.times, self._events.sequences, chosen, lags)
        edges = np.cumsum(np.r_[0, stop - clear + 1, clear - first]).astype(np.uint64)
        if not 0 < edges[-1] <= most * len(chosen):
            return None
        entries = np.empty(edges[-1], np.uint16), np.empty(edges[-1])
        rows = SparseRows(edges[: len(chosen) + 1], edges[len(chosen) :], *entries)
        _list_recent(self._events.nodes, self._fades, self._decay, stop, rows)
        return rows


@compiled
def _count_back(times: Floats, sequences: Ints, chosen: Ints, lags: Floats) -> Ints:
    """For each rising lag and chosen event, the first event of its sequence within that lag."""
    found = np.empty((len(lags), len(chosen)), np.int64)
    for n, event in enumerate(chosen):
        first = event
        for k, lag in enumerate(lags):
            for stride in (32, 4, 1):
                while (
                    first >= stride
                    and times[first - stride] >= times[event] - lag
                    and sequences[first - stride] == sequences[event]
                ):
                    first -= stride
            found[k, n] = first
    return found


@compiled
def _list_recent(nodes: Ints, fades: Floats, decay: float, stop: Ints, rows: SparseRows) -> None:
    one = np.uint64(1)
    for n in range(len(stop)):
        first, event, value = rows.first[n], np.uint64(stop[n]), decay
        rows.columns[first], rows.values[first] = 0, 1.0
        for start, end in ((first + one, rows.first[n + 1]), (rows.faint[n], rows.faint[n + 1])):
            for entry in range(start, end):
                event -= one
                value *= fades[event]
                rows.columns[entry], rows.values[entry] = 1 + nodes[event], value


@compiled
def _look_back(
    times: Floats,
    nodes: Ints,
    sequences: Ints,
    weights: Floats | None,
    fades: Floats,
    decay: float,
    chosen: Ints,
    first_column: int,
    out: Floats,
) -> None:
    level, fresh = np.zeros(len(out)), np.zeros(len(out))
    least, done = decay * NEGLIGIBLE, 0
    for place in range(len(chosen)):
        stop = chosen[place]
        time, sequence = times[stop], sequences[stop]
        while stop > done and times[stop - 1] == time and sequences[stop - 1] == sequence:
            stop -= 1
        fade = 1.0
        for back in range(stop - done):
            event = np.uint64(stop - 1 - back)  # unsigned, to skip the check for a negative index
            fade *= fades[event]
            if fade < NEGLIGIBLE:
                fade = 0.0
                break
            size = fade if weights is None else fade * weights[event]
            fresh[np.uint64(first_column + nodes[event])] += size
        done = stop
        for column in range(len(level)):
            value = level[column] * fade + decay * fresh[column]
            level[column], fresh[column] = value if value > least else 0.0, 0.0
        for column in range(len(level)):
            out[column, place] = level[column]


@compiled
def _sweep(
    times: Floats,
    channels: Ints,
    sequences: Ints,
    weights: Floats | None,
    columns: Ints,
    curve: Curve,
    state: Floats,
    cursor: Ints,
    clock: Floats,
    at_sequences: Ints,
    at_times: Floats,
    ahead: Floats,
    inclusive: bool,
    out: Floats,
) -> None:
    before, knots, polynomials, handover, rates, amplitudes, _ = curve
    sequence, old, seen, now = cursor[0], cursor[1], cursor[2], clock[0]
    n_channels = len(columns)
    sums = np.empty(n_channels)
    for query in range(len(at_times)):
        elapsed = at_times[query] - now
        now = at_times[query]
        if at_sequences[query] != sequence:
            sequence = at_sequences[query]
            while seen < len(times) and sequences[seen] < sequence:
                seen += 1
            old, elapsed = seen, np.inf
        while (
            seen + _LEAP < len(times)
            and sequences[seen + _LEAP] == sequence
            and times[seen + _LEAP] < now
        ):
            seen += _LEAP
        while (
            seen < len(times)
            and sequences[seen] == sequence
            and (times[seen] < now or (inclusive and times[seen] == now))
        ):
            seen += 1
        recent = old if handover > 0 else seen
        while recent < seen and now - times[recent] > handover:
            recent += 1

        for term in range(len(rates)):
            rate, level = rates[term], state[term]
            fade = math.exp(-rate * elapsed) if rate * elapsed < _FORGOTTEN else 0.0
            for channel in range(n_channels):
                faded = level[channel] * fade
                level[channel] = faded if faded > NEGLIGIBLE else 0.0
            for event in range(recent - 1, old - 1, -1):
                age = rate * (now - times[event] - handover)
                if age >= _FORGOTTEN:
                    break
                size = 1.0 if weights is None else weights[event]
                level[channels[event]] += math.exp(-age) * size
        old = recent

        for step in range(len(ahead)):
            later = ahead[step, query]
            for channel in range(n_channels):
                sums[channel] = 0.0
            for term in range(len(rates)):
                weight, level = amplitudes[term], state[term]
                if later > 0:
                    age = rates[term] * later
                    weight *= math.exp(-age) if age < _FORGOTTEN else 0.0
                for channel in range(n_channels):
                    sums[channel] += weight * level[channel]
            cell = len(knots) - 2
            for event in range(old, seen):
                lag, size = (now - times[event]) + later, 1.0 if weights is None else weights[event]
                if lag <= 0 or lag < knots[0]:
                    sums[channels[event]] += before * size
                elif lag <= knots[-1]:
                    # Lags only shrink along this loop, so the search resumes where it stopped.
                    if lag < knots[cell]:
                        low = 0
                        while cell - low > 1:
                            middle = (low + cell) // 2
                            if knots[middle] <= lag:
                                low = middle
                            else:
                                cell = middle
                        cell = low
                    x = 2 * (lag - knots[cell]) / (knots[cell + 1] - knots[cell]) - 1
                    value = 0.0
                    for power in range(polynomials.shape[1]):
                        value = value * x + polynomials[cell, power]
                    sums[channels[event]] += value * size
            row = out[step, query]
            for channel in range(n_channels):
                row[columns[channel]] = sums[channel] if sums[channel] > 0 else 0.0
    cursor[0], cursor[1], cursor[2], clock[0] = sequence, old, seen, now


@compiled
def _sweep_window(
    times: Floats,
    channels: Ints,
    sequences: Ints,
    weights: Floats | None,
    columns: Ints,
    curve: Curve,
    window: tuple[Floats, Floats],
    cursor: Ints,
    clock: Floats,
    at_sequences: Ints,
    at_times: Floats,
    ahead: Floats,
    inclusive: bool,
    out: Floats,
) -> None:
    """As `_sweep`, for exponentials that end. `window` holds the events from `first` to `seen`."""
    rates, amplitudes, end = curve.rates, curve.amplitudes, curve.end
    sequence, first, seen, now = cursor[0], cursor[1], cursor[2], clock[0]
    state, tally = window
    spare_state, spare_tally, sums = state.copy(), tally.copy(), np.empty(len(columns))
    for query in range(len(at_times)):
        elapsed = at_times[query] - now
        now = at_times[query]
        if at_sequences[query] != sequence:
            sequence = at_sequences[query]
            while seen < len(times) and sequences[seen] < sequence:
                seen += 1
            first, elapsed = seen, 0.0  # an empty window, which `_expire` clears
        for term in range(len(rates)):
            fade = math.exp(-rates[term] * elapsed) if rates[term] * elapsed < _FORGOTTEN else 0.0
            for channel in range(len(columns)):
                faded = state[term, channel] * fade
                state[term, channel] = faded if faded > NEGLIGIBLE else 0.0
        first = _expire(times, channels, weights, rates, end, now, 0.0, first, seen, state, tally)
        while (
            seen < len(times)
            and sequences[seen] == sequence
            and (times[seen] < now or (inclusive and times[seen] == now))
        ):
            if now - times[seen] > end:
                first = seen + 1
            else:
                size = 1.0 if weights is None else weights[seen]
                _enter(rates, now - times[seen], size, channels[seen], state, tally)
            seen += 1

        for step in range(len(ahead)):
            later, levels = ahead[step, query], state
            if first < seen and (now - times[first]) + later > end:
                levels = spare_state
                for channel in range(len(columns)):
                    for term in range(len(rates)):
                        levels[term, channel] = state[term, channel]
                    for kind in range(len(tally)):
                        spare_tally[kind, channel] = tally[kind, channel]
                _expire(
                    times,
                    channels,
                    weights,
                    rates,
                    end,
                    now,
                    later,
                    first,
                    seen,
                    levels,
                    spare_tally,
                )
            sums.fill(0.0)
            for term in range(len(rates)):
                weight = amplitudes[term]
                if later > 0:
                    age = rates[term] * later
                    weight *= math.exp(-age) if age < _FORGOTTEN else 0.0
                for channel in range(len(columns)):
                    sums[channel] += weight * levels[term, channel]
            for channel in range(len(columns)):
                out[step, query, columns[channel]] = sums[channel] if sums[channel] > 0 else 0.0
    cursor[0], cursor[1], cursor[2], clock[0] = sequence, first, seen, now


@compiled
def _enter(
    rates: Floats, lag: float, size: float, channel: int, state: Floats, tally: Floats
) -> None:
    """Add an event to the sums; with a negative `size`, take it out."""
    tally[_HELD, channel] += size
    tally[_EXPIRED, channel] += max(-size, 0.0)
    for term in range(len(rates)):
        if rates[term] * lag >= _FORGOTTEN:
            break
        state[term, channel] += size * math.exp(-rates[term] * lag)


@compiled
def _expire(
    times: Floats,
    channels: Ints,
    weights: Floats | None,
    rates: Floats,
    end: float,
    now: float,
    later: float,
    first: int,
    seen: int,
    state: Floats,
    tally: Floats,
) -> int:
    """Take out the events whose effect has ended at `now + later`; return the first one left."""
    left = first
    while left < seen and (now - times[left]) + later > end:
        left += 1
    if left == seen:
        state.fill(0.0)
        tally.fill(0.0)
        return left
    for event in range(first, left):
        size = 1.0 if weights is None else weights[event]
        _enter(rates, now - times[event], -size, channels[event], state, tally)
    for event in range(first, left):
        channel = channels[event]
        if tally[_EXPIRED, channel] > _WORN * abs(tally[_HELD, channel]):
            tally[_HELD, channel] = tally[_EXPIRED, channel] = 0.0
            for term in range(len(rates)):
                state[term, channel] = 0.0
            for kept in range(left, seen):
                if channels[kept] == channel:
                    size = 1.0 if weights is None else weights[kept]
                    _enter(rates, now - times[kept], size, channel, state, tally)
    return left
