"""Event tables from the containers that other packages keep spike trains in."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._support.typing import Labels
from .._support.warn import warn_of_data
from .columns import Column, from_pandas, libraries, some
from .labels import label_array, lookup
from .roles import plain
from .times import read_times

Span = tuple[float, float]


@dataclass(frozen=True)
class _Trial:
    trains: list[Any]
    labels: list[Any] | None = None  # None numbers the nodes by position
    window: Span | None = None


def to_events(obj: object, *, nodes: Labels | None = None) -> pd.DataFrame:
    """Convert event times that are grouped by node into an event table.

    Parameters
    ----------
    obj : object
        One of:

        - a list or dict with one array of times per node, or a single such array;
        - a ``neo`` SpikeTrain, list of them, SpikeTrainList or Segment;
        - a ``pynapple`` TsGroup or Ts. Several epochs in its time support become trials;
        - an NWB units table, its data frame, or the NWBFile that holds it;
        - trials: a list or dict of any of the above, or a ``neo`` Block.

    nodes : array-like, optional
        Labels for the arrays, by position. By default they are the dict keys, the unit ids,
        the ``neo`` names when those are distinct, or else 0, 1, ...

    Returns
    -------
    DataFrame
        Columns ``time``, ``node`` and, with trials, ``trial``; sorted by trial and time. Times
        with a physical unit are in seconds. ``attrs["nodes"]`` lists every node, silent ones
        included, and is the default ``nodes`` of a fit. ``attrs["window"]`` holds ``start_time``
        and ``end_time`` where `obj` records them, and is empty otherwise. A fit never reads it
        unasked: pass it as ``fit(X, **X.attrs["window"])``.

    Examples
    --------
    >>> X = to_events({"a": [0.5, 2.0], "b": [1.0], "c": []})
    >>> X["node"].tolist()
    ['a', 'b', 'a']
    >>> X.attrs["nodes"]
    ['a', 'b', 'c']
    """
    trial_labels, trials = _read_trials(obj)
    labels, codes = _match_nodes(trials, nodes)
    names = labels.tolist()
    trial_names = [None] if trial_labels is None else trial_labels.tolist()

    parts, owners = [], []
    for k, trial in enumerate(trials):
        for code, train in zip(codes[k], trial.trains, strict=True):
            if len(train):
                parts.append(train)
                owners.append((code, k))
    node, trial_code = np.repeat(
        np.array(owners, dtype=np.int32).reshape(-1, 2), [len(part) for part in parts], axis=0
    ).T
    times = _join(parts)
    if (
        invalid := np.isinf(times) | np.isnan(times) if times.dtype.kind == "f" else pd.isna(times)
    ).any():
        k = int(np.argmax(invalid))
        where = "" if trial_labels is None else f" in trial {trial_names[trial_code[k]]!r}"
        raise ValueError(
            f"Node {names[node[k]]!r}{where} has a missing (NaN) or infinite time. Remove any "
            "padding first."
        )
    keys = read_times(Column(times, "obj", in_table=False)).values if len(times) else times
    order = np.lexsort((keys, trial_code))
    events = pd.DataFrame({"time": times[order], "node": labels[node[order]]})
    if trial_labels is not None:
        events["trial"] = trial_labels[trial_code[order]]
    events.attrs = {"nodes": names, "window": _window(trials, trial_labels)}
    return events


def _read_trials(obj: Any) -> tuple[np.ndarray | None, list[_Trial]]:
    origin = libraries(obj)
    if "pynapple" in origin and hasattr(obj, "time_support"):
        epochs = _from_pynapple(obj)
        return (None if len(epochs) == 1 else np.arange(len(epochs))), epochs
    if "neo" in origin and hasattr(obj, "segments"):
        obj = list(obj.segments)
    elif (trial := _read_known(obj)) is not None:
        return None, [trial]
    elif _is_train(obj):
        return None, [_from_trains([obj], None)]

    labels, items = _members(obj)
    if not items:
        raise ValueError("obj is empty: it holds no nodes and no trials.")
    if all(map(_is_train, items)):
        return None, [_from_trains(items, labels)]
    trials = [_read_one_trial(item) for item in items]
    return label_array(labels or range(len(trials)), "The trials"), trials


def _read_one_trial(obj: Any) -> _Trial:
    if (trial := _read_known(obj)) is not None:
        return trial
    if "pynapple" in libraries(obj) and isinstance(obj, Mapping):
        if len(epochs := _from_pynapple(obj)) > 1:
            raise ValueError("A TsGroup that stands for one trial must have a single epoch.")
        return epochs[0]
    labels, items = _members(obj)
    if not all(map(_is_train, items)):
        raise ValueError(
            "obj must hold one array of times per node, or trials that each do; its levels are "
            "mixed or too deep."
        )
    return _from_trains(items, labels)


def _read_known(obj: Any) -> _Trial | None:
    """A neo Segment or a table of units."""
    origin = libraries(obj)
    if "neo" in origin and hasattr(obj, "spiketrains"):
        return _from_trains(list(obj.spiketrains), None)
    if isinstance(obj, pd.DataFrame) and "spike_times" in obj.columns:
        return _from_units(obj, obj.index.tolist(), obj.columns)
    if "pynwb" in origin and hasattr(obj, "session_start_time"):
        if obj.units is None:
            raise ValueError("The NWB file has no units table.")
        obj = obj.units
    if "hdmf" in origin:
        if "spike_times" not in getattr(obj, "colnames", ()):
            raise ValueError(f"The NWB {type(obj).__name__} has no spike_times column.")
        return _from_units(obj, list(obj.id[:]), obj.colnames)
    return None


def _members(obj: Any) -> tuple[list[Any] | None, list[Any]]:
    if isinstance(obj, Mapping | pd.Series):
        labels = list(obj.keys())
        if {"time", "node"} <= set(map(plain, labels)):
            raise ValueError("obj holds columns, not nodes. Use pandas.DataFrame(obj).")
        return labels, [item for _, item in obj.items()]
    if hasattr(obj, "columns") or (isinstance(obj, np.ndarray) and obj.dtype != object):
        raise ValueError(
            f"Expected one array of times per node; got a {type(obj).__name__} of shape "
            f"{obj.shape}. An event table needs no conversion. If each row is a node, pass a "
            "list of the rows."
        )
    if isinstance(obj, str | bytes | set) or not hasattr(obj, "__len__"):
        raise TypeError(f"Expected a list or dict of arrays of times; got {type(obj).__name__}.")
    return None, list(obj)


def _is_train(obj: Any) -> bool:
    """Whether an object is a flat run of times."""
    if "pynapple" in libraries(obj):
        return hasattr(obj, "t")
    if isinstance(obj, np.ndarray) and obj.dtype != object:
        return obj.ndim == 1
    if not isinstance(obj, list | tuple | range) and len(getattr(obj, "shape", ())) != 1:
        return False
    first = next(iter(obj), 0.0)
    return pd.api.types.is_scalar(first) or getattr(first, "ndim", None) == 0


def _from_trains(trains: list[Any], labels: list[Any] | None) -> _Trial:
    if any(len(train) and not _has_unit(train) for train in trains) and any(map(_has_unit, trains)):
        raise ValueError("Some arrays carry a physical unit and some do not. Give all of them one.")
    spikes = bool(trains) and all(hasattr(train, "t_stop") for train in trains)
    if spikes and labels is None:
        names = [train.name for train in trains]
        labels = names if all(names) and len(set(names)) == len(names) else None
    spans = [(float(_seconds(t.t_start)), float(_seconds(t.t_stop))) for t in trains if spikes]
    return _Trial([_times(train) for train in trains], labels, _cover(spans))


def _has_unit(train: Any) -> bool:
    first = train[0] if isinstance(train, list | tuple) and train else train
    return not isinstance(first, pd.Series) and hasattr(first, "units")


def _seconds(quantity: Any) -> np.ndarray:
    if not hasattr(quantity, "rescale"):
        raise TypeError(f"Cannot read the unit of a {type(quantity).__name__}; pass plain seconds.")
    factor = float(quantity.units.rescale("s").magnitude)
    values = np.asarray(quantity.magnitude, dtype=np.float64)  # widened before it is scaled
    # 0.001 is not a float, but 1000 is: dividing gives the nearest float to the true time.
    per_second = round(1 / factor)
    return values / per_second if abs(per_second * factor - 1) < 1e-12 else values * factor


def _times(train: Any) -> Any:
    if _has_unit(train):
        listed = isinstance(train, list | tuple)
        return np.array([_seconds(time) for time in train]) if listed else _seconds(train)
    if "pynapple" in libraries(train):
        if hasattr(train, "d"):
            raise ValueError(
                f"A {type(train).__name__} holds values as well as times. If they are unit ids, "
                "pass its to_tsgroup(); if not, pass its times, .t."
            )
        return train.t
    if np.ma.isMaskedArray(train):
        return train.compressed()
    if getattr(getattr(train, "dtype", None), "time_zone", None):  # polars would drop the zone
        train = train.to_list()
    values = from_pandas(train) if isinstance(train, pd.Series | pd.Index) else np.asarray(train)
    if values.dtype.kind in "iufMm" or not len(values):
        return values
    ticks = read_times(Column(values, "An array of times", in_table=False))
    if ticks.kind == "number":
        return ticks.values
    unit = {1: "s", 10**3: "ms", 10**6: "us", 10**9: "ns"}[ticks.per_second]
    stamps = ticks.values.view(f"{'m' if ticks.kind == 'timedelta' else 'M'}8[{unit}]")
    return pd.DatetimeIndex(stamps, tz="UTC").tz_convert(ticks.zone) if ticks.zone else stamps


def _join(parts: list[Any]) -> Any:
    kinds = {
        "zoned" if isinstance(part, pd.DatetimeIndex) else part.dtype.kind.strip("iuf")
        for part in parts
    }
    if len(kinds) > 1:
        raise ValueError(
            "The arrays mix numbers, time deltas, or datetimes with and without a time zone. Use "
            "one kind for all."
        )
    if kinds == {"zoned"}:
        utc = np.concatenate([part.tz_convert(None).to_numpy() for part in parts])
        return pd.DatetimeIndex(utc, tz="UTC").tz_convert(parts[0].tz)
    return np.concatenate(parts) if parts else np.zeros(0)


def _from_pynapple(obj: Any) -> list[_Trial]:
    """One trial for each epoch, since the time between epochs was not observed."""
    labels = list(obj.keys()) if isinstance(obj, Mapping) else None
    trains = [_times(obj)] if labels is None else [np.asarray(obj[key].t) for key in labels]
    spans = list(zip(obj.time_support.start.tolist(), obj.time_support.end.tolist(), strict=True))
    if len(spans) < 2:
        return [_Trial(trains, labels, spans[0] if spans else None)]
    cuts = [np.split(train, np.searchsorted(train, obj.time_support.start[1:])) for train in trains]
    return [_Trial([cut[k] for cut in cuts], labels, span) for k, span in enumerate(spans)]


def _from_units(table: Any, labels: list[Any], columns: Any) -> _Trial:
    def cells(name: str) -> list[np.ndarray]:
        column = table[name].tolist() if isinstance(table, pd.DataFrame) else table[name][:]
        return [np.asarray(cell, dtype=np.float64) for cell in column]

    trains = cells("spike_times")
    if any(train.ndim != 1 for train in trains):
        raise ValueError("spike_times must hold one array of times for each unit.")
    observed = (
        [c.reshape(-1, 2) for c in cells("obs_intervals")] if "obs_intervals" in columns else []
    )
    if any(len(intervals) > 1 for intervals in observed):
        warn_of_data(
            "Units have several obs_intervals, and the window covers the gaps between them too. "
            "Set max_gap, or add a trial column with a window for each interval."
        )
    spans = [(float(spans.min()), float(spans.max())) for spans in observed if spans.size]
    return _Trial(trains, labels, _cover(spans))


def _cover(spans: list[Span]) -> Span | None:
    if not spans:
        return None
    starts, ends = np.array(spans).T
    start, end = float(starts.min()), float(ends.max())
    if max(np.ptp(starts), np.ptp(ends)) > 1e-6 * (end - start):
        warn_of_data(
            f"The nodes were recorded over different spans. The window, {start:g} to {end:g} s, "
            "covers them all, so a node counts as silent where it was not recorded."
        )
    return start, end


def _match_nodes(trials: list[_Trial], nodes: Any) -> tuple[np.ndarray, list[Any]]:
    """All labels, and for each trial the code of each of its arrays."""
    filled = [trial for trial in trials if trial.trains]
    if not filled:
        raise ValueError("obj holds no arrays of times.")
    named = [trial.labels for trial in filled if trial.labels is not None]
    if nodes is None and len(named) == len(filled):
        every = [label for labels in named for label in labels]
        labels = label_array(list(dict.fromkeys(every)), "The nodes")
        if any(len(set(own)) < len(own) for own in named):
            raise ValueError(f"Node labels repeat ({some(every)}). Pass distinct ones as nodes.")
        if len(named) > 1 and len(labels) == len(every):
            warn_of_data(
                f"No node label occurs in two trials ({some(every)}), so every array is a node of "
                "its own. To match the arrays by position, pass their labels as nodes."
            )
        codes = lookup(np.fromiter(every, dtype=object), labels)
        return labels, np.split(codes, np.cumsum([len(trial.trains) for trial in trials])[:-1])

    if nodes is None and named:
        raise ValueError(
            "Some trials label their nodes and some do not. To match the arrays by position, "
            "pass their labels as nodes."
        )
    counts = sorted({len(trial.trains) for trial in filled})
    labels = label_array(range(counts[0]) if nodes is None else nodes, "nodes")
    if len(counts) > 1:
        raise ValueError(
            f"The trials hold different numbers of arrays ({some(counts)}), so they cannot be "
            "matched by position. Give a silent node an empty array, or use dicts."
        )
    if len(labels) != counts[0]:
        raise ValueError(f"nodes has {len(labels)} labels, but there are {counts[0]} arrays.")
    if any(own != named[0] and set(own) == set(named[0]) for own in named):
        raise ValueError("The trials order their nodes differently, so nodes cannot rename them.")
    return labels, [range(len(trial.trains)) for trial in trials]


def _window(trials: list[_Trial], labels: np.ndarray | None) -> dict[str, Any]:
    names = [None] if labels is None else labels.tolist()
    spans = {name: t.window for name, t in zip(names, trials, strict=True) if t.window is not None}
    # A trial without any array, such as an empty neo Segment, has no window to give.
    if len(spans) < sum(bool(trial.trains) for trial in trials):
        return {}
    if labels is None:
        return dict(zip(("start_time", "end_time"), spans[None], strict=True))
    return {
        "start_time": {name: span[0] for name, span in spans.items()},
        "end_time": {name: span[1] for name, span in spans.items()},
    }
