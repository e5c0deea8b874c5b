"""Read the containers that other packages keep spike trains in."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._support.typing import Floats
from .._support.warn import warn_of_data
from .columns import Column, from_pandas, libraries
from .frames import is_table, regroup, unwrap
from .intervals import ALWAYS, complement, intersect, join
from .labels import label_array
from .roles import NAMES, plain
from .sortings import is_sorting, read_segment, sorting_of
from .times import read_times

Span = tuple[float, float]
_FAR = 1e12  # seconds: beyond any recording, for an open end, since times must be finite


@dataclass(frozen=True)
class Trial:
    trains: list[Any]
    labels: list[Any] | None = None  # None numbers the nodes by position
    window: Span | None = None
    observed: list[Floats] | None = None  # by train, where the container says
    has_unit: bool = False  # so the times have become seconds
    sampling_rate: float | None = None  # by which a sorting's samples became seconds


def read_trials(obj: Any) -> tuple[np.ndarray | None, list[Trial]]:
    if is_sorting(obj):
        segments = _from_sorting(obj)
        return (None if len(segments) == 1 else np.arange(len(segments))), segments
    obj = _opened(obj)
    origin = libraries(obj)
    if isinstance(obj, list | tuple | dict) and _lists_paths(obj):
        raise ValueError("obj holds paths. Convert one sorter's folder at a time.")
    if _aligned_to(obj) is not None:
        return _from_perievent([0], [obj])
    if "pynapple" in origin and hasattr(obj, "time_support"):
        return _from_pynapple(obj)
    if "neo" in origin and hasattr(obj, "segments") and len(obj.segments):
        return np.arange(len(obj.segments)), _from_block(obj)
    if "neo" in origin and hasattr(obj, "segments"):
        obj = []
    elif (trial := _read_known(obj)) is not None:
        return None, [trial]
    elif _is_train(obj):
        return None, [_from_trains([obj], None)]

    labels, items = _members(obj)
    if not items:
        raise ValueError("obj is empty: it holds no nodes and no trials.")
    if all(_aligned_to(item) is not None for item in items):
        return _from_perievent(labels, items)
    if all(map(_is_train, items)):
        if (support := _common_support(items)) is not None:
            return _split_by_epoch([_times(item) for item in items], labels, support)
        return None, [_from_trains(items, labels)]
    trials = [_read_one_trial(item) for item in items]
    return label_array(labels or range(len(trials)), "The trials"), trials


def _lists_paths(obj: Any) -> bool:
    first = next(iter(obj.values() if isinstance(obj, dict) else obj), None)
    return isinstance(first, os.PathLike) or (isinstance(first, str) and os.path.isdir(first))


def _opened(obj: Any) -> Any:
    """Tables as lists and dicts, except NWB's table of units, which has more to tell."""
    if isinstance(obj, pd.Series) and _names_trials(obj.index.names) and obj.index.nlevels > 1:
        obj = obj.to_frame("time")
    if _is_units(obj):
        return obj
    obj = unwrap(obj)
    return regroup(obj) if is_table(obj) else obj


def _is_units(obj: Any) -> bool:
    return (
        isinstance(obj, pd.DataFrame)
        and "spike_times" in obj.columns
        and not _names_trials([*obj.columns, *obj.index.names])
    )


def _names_trials(names: list[Any]) -> bool:
    return any(plain(name) in NAMES["sequence"] for name in names)


def _read_one_trial(obj: Any) -> Trial:
    if (trial := _read_known(obj)) is not None:
        return trial
    if "pynapple" in libraries(obj) and isinstance(obj, Mapping):
        if len(epochs := _from_pynapple(obj)[1]) > 1:
            raise ValueError("A TsGroup that stands for one trial must have a single epoch.")
        return epochs[0]
    if is_sorting(obj):
        if len(segments := _from_sorting(obj)) != 1:
            raise ValueError("A sorting that stands for one trial must have a single segment.")
        return segments[0]
    labels, items = _members(obj)
    if not all(map(_is_train, items)):
        raise ValueError(
            "obj must hold one array of times per node, or trials that each do; its levels are "
            "mixed or too deep."
        )
    return _from_trains(items, labels)


def _read_known(obj: Any) -> Trial | None:
    """A neo Segment or a table of units."""
    origin = libraries(obj)
    if "neo" in origin and hasattr(obj, "spiketrains"):
        return _from_trains(list(obj.spiketrains), None)
    if _is_units(obj):
        return _from_units(obj, obj.index.tolist(), obj.columns)
    if "pynwb" in origin and hasattr(obj, "session_start_time"):
        if obj.units is None:
            raise ValueError("The NWB file has no units table.")
        return _without_invalid_times(_read_known(obj.units), obj.invalid_times)
    if "hdmf" in origin:
        if "spike_times" not in getattr(obj, "colnames", ()):
            raise ValueError(f"The NWB {type(obj).__name__} has no spike_times column.")
        return replace(_from_units(obj, list(obj.id[:]), obj.colnames), has_unit=True)
    return None


def _members(obj: Any) -> tuple[list[Any] | None, list[Any]]:
    if isinstance(obj, Mapping | pd.Series):
        labels = list(obj.keys())
        if {"time", "node"} <= set(map(plain, labels)):
            raise ValueError("obj holds columns, not nodes. Use pandas.DataFrame(obj).")
        return labels, [_opened(_column_of(item)) for _, item in obj.items()]
    if isinstance(obj, str | bytes | set) or not hasattr(obj, "__len__"):
        raise TypeError(f"Expected a list or dict of arrays of times; got {type(obj).__name__}.")
    return None, [_opened(_column_of(item)) for item in obj]


def _column_of(item: Any) -> Any:
    """A node's times may be a frame's only column, such as one that is called time."""
    if isinstance(item, pd.DataFrame) and item.shape[1] == 1 and item.dtypes.iloc[0].kind != "O":
        return item.iloc[:, 0]
    return item


def _is_train(obj: Any) -> bool:
    """Whether an object is a flat run of times."""
    if "pynapple" in libraries(obj):
        return hasattr(obj, "t")
    if "neo" in libraries(obj) and hasattr(obj, "load"):
        return hasattr(obj, "t_stop")
    if isinstance(obj, np.ndarray) and obj.dtype != object:
        return obj.ndim == 1
    if not isinstance(obj, list | tuple | range) and len(getattr(obj, "shape", ())) != 1:
        return False
    first = next(iter(obj), 0.0)
    return pd.api.types.is_scalar(first) or getattr(first, "ndim", None) == 0


def _from_trains(trains: list[Any], labels: list[Any] | None) -> Trial:
    trains = [t.load() if "neo" in libraries(t) and hasattr(t, "load") else t for t in trains]
    if any(len(train) and not _has_unit(train) for train in trains) and any(map(_has_unit, trains)):
        raise ValueError("Some arrays carry a physical unit and some do not. Give all of them one.")
    spikes = bool(trains) and all(hasattr(train, "t_stop") for train in trains)
    if spikes and labels is None:
        names = [train.name for train in trains]
        labels = names if all(names) and len(set(names)) == len(names) else None
    observed = [np.array([[_seconds(t.t_start), _seconds(t.t_stop)]]) for t in trains if spikes]
    if trains and all(hasattr(train, "time_support") for train in trains):
        # A support that pynapple made up from the first and last times says nothing.
        given = [None if _is_default_support(t) else t.time_support.values for t in trains]
        if any(each is not None for each in given):
            whole = join(np.vstack([train.time_support.values for train in trains]))
            observed = [np.array([[whole.min(), whole.max()]]) if g is None else g for g in given]
    has_unit = any(_has_unit(train) or "pynapple" in libraries(train) for train in trains)
    return Trial(list(map(_times, trains)), labels, cover(observed), observed or None, has_unit)


def _from_sorting(obj: Any) -> list[Trial]:
    sorting = sorting_of(obj)
    units, rate = list(sorting.get_unit_ids()), float(sorting.get_sampling_frequency())
    segments = [read_segment(obj, k) for k in range(sorting.get_num_segments())]
    return [
        Trial(trains, units, window, has_unit=True, sampling_rate=rate)
        for trains, window in segments
    ]


def _from_block(block: Any) -> list[Trial]:
    """A group that has at most one train in each segment is one neuron."""
    segments = [list(segment.spiketrains) for segment in block.segments]
    segment_of = {id(train): k for k, trains in enumerate(segments) for train in trains}
    units = []
    for group in (each for top in block.groups for each in top.walk()):
        own = [id(train) for train in group.spiketrains if id(train) in segment_of]
        if own and len({segment_of[train] for train in own}) == len(own):
            units.append((group.name, own))
    unit_of = {train: k for k, (_, own) in enumerate(units) for train in own}
    trials = [_from_trains(trains, None) for trains in segments]
    named = all(trial.labels is not None for trial in trials if trial.trains)
    shared = named and len({label for t in trials for label in t.labels or ()}) <= len(units)
    if len(segments) < 2 or not units or shared:
        return trials
    if not len(unit_of) == len(segment_of) == sum(len(own) for _, own in units):
        if not named:
            warn_of_data(
                "Block.groups does not put each spike train in one unit, so trains are matched "
                "by position."
            )
        return trials
    names = [name for name, _ in units]
    names = names if all(names) and len(set(names)) == len(names) else list(range(len(names)))
    order = [
        sorted(range(len(trains)), key=lambda n: unit_of[id(trains[n])]) for trains in segments
    ]
    return [
        _from_trains([trains[n] for n in own], [names[unit_of[id(trains[n])]] for n in own])
        for trains, own in zip(segments, order, strict=True)
    ]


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
                "pass its to_tsgroup(); if they are counts, pass counts=True; if neither, pass "
                "its times, .t."
            )
        return train.t
    if np.ma.isMaskedArray(train):
        return train.compressed()
    values = from_pandas(train) if isinstance(train, pd.Series | pd.Index) else np.asarray(train)
    if values.dtype.kind in "iufMm" or not len(values):
        return values
    ticks = read_times(Column(values, "An array of times", in_table=False))
    if ticks.kind == "number":
        return ticks.values
    unit = {1: "s", 10**3: "ms", 10**6: "us", 10**9: "ns"}[ticks.per_second]
    stamps = ticks.values.view(f"{'m' if ticks.kind == 'timedelta' else 'M'}8[{unit}]")
    return pd.DatetimeIndex(stamps, tz="UTC").tz_convert(ticks.zone) if ticks.zone else stamps


def _from_pynapple(obj: Any) -> tuple[np.ndarray | None, list[Trial]]:
    labels = list(obj.keys()) if isinstance(obj, Mapping) else None
    trains = [_times(obj)] if labels is None else [np.asarray(obj[key].t) for key in labels]
    return _split_by_epoch(trains, labels, obj.time_support.values)


def _aligned_to(obj: Any) -> Floats | None:
    """The event of each trial, if this is one unit's result of pynapple's `compute_perievent`."""
    if "pynapple" not in libraries(obj) or not isinstance(obj, Mapping):
        return None
    group: Any = obj
    support = group.time_support.values
    for name in {"events", "ref_times"} & set(group.metadata_columns):  # the name has changed
        events = np.asarray(group.get_info(name))
        if events.dtype.kind == "f" and len(support) == 1 and support[0, 0] <= 0 <= support[0, 1]:
            return events
    return None


def _from_perievent(labels: list[Any] | None, units: list[Any]) -> tuple[np.ndarray, list[Trial]]:
    """Each unit is a group with a member for each trial, the reverse of other nestings."""
    events: list[Any] = [_aligned_to(unit) for unit in units]
    if not all(np.array_equal(own, events[0]) for own in events):
        raise ValueError(
            "The results of compute_perievent are aligned to different events, so they are not "
            "the same trials of several units. Restrict the units to the same epochs before you "
            "align them, or convert each result by itself."
        )
    spans = [unit.time_support.values for unit in units]
    by_unit = [[member.t for member in unit.values()] for unit in units]
    return label_array(list(units[0].keys()), "The trials"), [
        Trial(list(trains), labels, cover(spans), spans, has_unit=True)
        for trains in zip(*by_unit, strict=True)
    ]


def _split_by_epoch(
    trains: list[Any], labels: list[Any] | None, epochs: Floats
) -> tuple[np.ndarray | None, list[Trial]]:
    """One trial for each epoch, since the time between epochs was not observed."""
    if len(epochs) < 2:
        return None, [Trial(trains, labels, cover([epochs]), has_unit=True)]
    cuts = [np.split(train, np.searchsorted(train, epochs[1:, 0])) for train in trains]
    return np.arange(len(epochs)), [
        Trial([cut[k] for cut in cuts], labels, cover([epoch]), [epoch] * len(cuts), has_unit=True)
        for k, epoch in enumerate(epochs[:, None])
    ]


def _common_support(trains: list[Any]) -> Floats | None:
    """The time support of pynapple series that were taken from one group."""
    if not all(hasattr(train, "time_support") for train in trains):
        return None
    supports = [train.time_support.values for train in trains if len(train.time_support)]
    alike = supports and all(np.array_equal(each, supports[0]) for each in supports)
    return supports[0] if alike and not all(map(_is_default_support, trains)) else None


def _is_default_support(train: Any) -> bool:
    return len(train) == 0 or np.array_equal(train.time_support.values, [train.t[[0, -1]]])


def _from_units(table: Any, labels: list[Any], columns: Any) -> Trial:
    def cells(name: str) -> list[np.ndarray]:
        column = table[name].tolist() if isinstance(table, pd.DataFrame) else table[name][:]
        return [np.asarray(cell, dtype=np.float64) for cell in column]

    trains = cells("spike_times")
    if any(train.ndim != 1 for train in trains):
        raise ValueError("spike_times must hold one array of times for each unit.")
    observed = (
        [c.reshape(-1, 2) for c in cells("obs_intervals")] if "obs_intervals" in columns else []
    )
    window = cover(observed)
    # A unit that has spikes but lists no intervals was observed at some unstated times.
    observed = (
        [
            np.array([window]) if len(train) and not len(own) else join(own)
            for train, own in zip(trains, observed, strict=False)
        ]
        if window
        else []
    )
    return Trial(trains, labels, window, observed or None)


def _without_invalid_times(trial: Any, invalid: Any) -> Trial:
    if invalid is None or not len(invalid):
        return trial
    bad = join(np.column_stack([invalid["start_time"][:], invalid["stop_time"][:]]))
    # Without obs_intervals the file does not say when recording began or ended; the window will.
    recorded = trial.observed or [ALWAYS.clip(-_FAR, _FAR)] * len(trial.trains)
    observed = [intersect(own, complement(bad)) for own in recorded]
    trains = [
        train[np.searchsorted(bad.ravel(), train, "right") % 2 == 0] for train in trial.trains
    ]
    if dropped := sum(map(len, trial.trains)) - sum(map(len, trains)):
        warn_of_data(f"Left out {dropped:,} spike(s) that fall in the file's invalid_times.")
    return replace(trial, trains=trains, observed=observed)


def cover(observed: list[Floats]) -> Span | None:
    times = np.concatenate([np.zeros(0), *(each.ravel() for each in observed)])
    return (float(times.min()), float(times.max())) if len(times) else None
