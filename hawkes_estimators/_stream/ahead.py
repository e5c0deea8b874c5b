"""The history from which a stream's intensities and forecasts start."""

from typing import Any

import numpy as np

from .._events.recording import Events, sort_events
from .._features.carried import Carried
from .._input import read_table
from .._model import evaluate
from .._simulation.forecast import Period
from .._support.typing import Floats
from .look import Look


def intensities(look: Look, times: Any, X: Any) -> Floats:
    at = look.stream.schema.instants(times, "times")
    network, (events, carried, _) = look.fitted.network, _history(look, X)
    values = evaluate.intensities(network, events, np.zeros(len(at), np.int32), at)
    if carried is None:
        return values
    _check_remembered(look, at.min(initial=np.inf), "times")
    return values + carried.intensities(network.kernel_coef, at)


def history_before(look: Look, X: Any, start_time: Any) -> tuple[Events, Period]:
    events, carried, known = _history(look, X)
    start = known if start_time is None else look.fitted.instant(start_time, "start_time")
    if carried is not None:
        _check_remembered(look, start, "start_time")
    # Nothing was seen after the stream's end, whereas a table is complete up to the start.
    known = min(known, start) if X is None else start
    return events.take(events.times <= start), Period(known, start, start, carried)


def _history(look: Look, X: Any) -> tuple[Events, Carried | None, float]:
    """The events, what is carried from before them, and the time up to which they are known.

    A table that starts at the stream's end or later continues it. Any other stands alone.
    """
    stream, backlog = look.stream, look.stream.backlog
    carried = backlog.carried if len(backlog.events.times) else None
    if X is None:
        return backlog.events, carried, stream.end if stream.end > -np.inf else 0.0
    table = read_table(X, stream.schema, in_stream=True)
    last = float(table.times.max())
    if table.times.min() >= stream.end:
        return backlog.extended(table.times, table.nodes).events, carried, last
    return sort_events(table.times, table.nodes, table.sequences)[0], None, last


def _check_remembered(look: Look, time: float, name: str) -> None:
    show, last = look.stream.schema.clock.show, look.stream.backlog.events.times[-1]
    if time < last:
        raise ValueError(
            f"A stream keeps no events, so {name} cannot lie before its last one, at {show(last)}; "
            f"got {show(time)}. Pass the events of that time as X."
        )
