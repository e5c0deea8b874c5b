"""Event tables from times that are grouped by node or count samples, or from counts."""

import math
import os
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._support.typing import Labels
from .._support.warn import warn_of_data
from .columns import Column, libraries, some
from .containers import Trial, cover, read_trials
from .counts import from_counts
from .intervals import intersect, join
from .labels import label_array, lookup
from .sample_tables import as_event_table, warn_if_pair
from .samples import check_sampling_rate, in_seconds, refuse_sampling_rate, warn_if_seconds
from .sorter_folder import from_sorter_folder
from .times import read_times


def to_events(
    obj: object,
    *,
    nodes: Labels | None = None,
    counts: Hashable | bool | None = None,
    sampling_rate: float | None = None,
) -> pd.DataFrame:
    """Convert spike trains, a sorter's output or counts into an event table.

    Parameters
    ----------
    obj : object
        One of:

        - a list or dict with one array of times per node, or a single such array, from NumPy,
          pandas, polars or Arrow;
        - a data frame with a column of times for each node, padded with missing values, or with
          a list of times in each row;
        - a ``neo`` SpikeTrain, list of them, SpikeTrainList or Segment;
        - a ``pynapple`` TsGroup or Ts, where several epochs become trials, or the result of
          ``compute_perievent``;
        - an NWB units table, its data frame, or the NWBFile that holds it;
        - a SpikeInterface sorting or SortingAnalyzer, where several segments become trials;
        - trials: a list or dict of any of the above, or a ``neo`` Block;
        - the path of a Kilosort or phy folder, whose clusters labelled noise are left out;
        - with `sampling_rate`, an event table, or a pair of arrays of samples and labels;
        - with `counts`, a data frame of counts, or the result of ``pynapple``'s ``count``.

    nodes : array-like, optional
        Labels for the arrays, by position. By default they are the dict keys, the unit ids,
        the ``neo`` names when those are distinct, or else 0, 1, ...
    counts : str or True, optional
        The name of a long table's column of counts, whose rows are repeated that often. Or True
        for a wide table, with times as its index and a column a node, where NaN is unobserved.
        Fit the result with a ``resolution`` of one step. For months, that is any length from 28
        to 31 days.
    sampling_rate : float, optional
        Samples per second, if the times count samples. They then become seconds. For a folder it
        replaces the rate in ``params.py``, which is parsed and never run. It is refused for times
        that carry a unit, and for a sorting that has another rate.

    Returns
    -------
    DataFrame
        Columns ``time``, ``node`` and, with trials, ``trial``; sorted by trial and time. Times
        with a physical unit are in seconds. ``attrs["nodes"]`` lists every node, silent ones
        included, and is the default ``nodes`` of a fit. ``attrs["window"]`` holds ``start_time``
        and ``end_time`` where `obj` records them, and is empty otherwise. A fit never reads it
        unasked: pass it as ``fit(X, **X.attrs["window"])``. Where nodes were recorded with holes
        or over different spans, ``attrs["observed"]`` holds the intervals, and a fit does read it.

    Examples
    --------
    >>> X = to_events({"a": [0.5, 2.0], "b": [1.0], "c": []})
    >>> X["node"].tolist()
    ['a', 'b', 'a']
    >>> X.attrs["nodes"]
    ['a', 'b', 'c']
    >>> to_events({"a": [15000, 60000]}, sampling_rate=30000)["time"].tolist()
    [0.5, 2.0]
    """
    rate = check_sampling_rate(sampling_rate)
    if counts is not None and counts is not False:
        if rate and "pynapple" in libraries(obj):
            raise refuse_sampling_rate()
        events = from_counts(obj, counts, nodes)
        return in_seconds(events, rate) if rate else events
    if isinstance(obj, str | os.PathLike):
        return from_sorter_folder(obj, nodes, rate)
    if rate is None:
        warn_if_pair(obj)
        return _from_trials(*read_trials(obj), nodes)
    if (events := as_event_table(obj, nodes)) is None:
        trial_labels, trials = read_trials(obj)
        events = _from_trials(trial_labels, trials, nodes)
        if _have_rate(trials, rate):
            return events
    warn_if_seconds(events, rate)
    return in_seconds(events, rate)


def _have_rate(trials: list[Trial], rate: float) -> bool:
    """Whether the trials are sortings at this rate. Others in seconds already are refused."""
    rates = [trial.sampling_rate for trial in trials if trial.sampling_rate]
    if other := [own for own in rates if not math.isclose(own, rate)]:
        raise ValueError(
            f"The sorting has {other[0]!r} samples per second, not {rate!r}. Leave out "
            "sampling_rate."
        )
    if len(rates) < len(trials) and any(trial.has_unit for trial in trials):
        raise refuse_sampling_rate()
    return bool(rates)


def _from_trials(trial_labels: np.ndarray | None, trials: list[Trial], nodes: Any) -> pd.DataFrame:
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
    if (observed := _observed(trials, codes, names)) is not None:
        events.attrs["observed"] = observed
    return events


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


def _observed(trials: list[Trial], codes: list[Any], names: list[Any]) -> Any:
    """One list of intervals, or one by label; None if the windows say it all."""
    if not all(trial.observed for trial in trials if trial.trains):
        return None
    filled = [(trial, own) for trial, own in zip(trials, codes, strict=True) if trial.trains]
    windows = np.array([t.window or cover(t.observed or []) or (0.0, 0.0) for t, _ in filled])
    bounded = all(trial.window for trial, _ in filled)
    by_trial = []
    for (trial, own), window in zip(filled, windows[:, None], strict=True):
        row = [window] * len(names)  # a node that a trial lacks was silent in it
        for code, intervals in zip(own, trial.observed or [], strict=True):
            slack = 1e-6 * np.ptp(window) * bounded
            whole = len(intervals) == 1 and np.abs(intervals - window).max() <= slack
            row[code] = window if whole else intervals
        by_trial.append(row)
    by_node = [join(np.vstack(column)) for column in zip(*by_trial, strict=True)]
    alike = all(np.array_equal(each, by_node[0]) for each in by_node)
    # The intervals serve every trial, which they cannot if trials overlap and disagree.
    for row, window in zip(by_trial, windows[:, None], strict=True):
        if not all(
            np.array_equal(intersect(a, window), b) for a, b in zip(by_node, row, strict=True)
        ):
            warn_of_data(
                "The nodes were recorded over different spans in different trials, so a node "
                "counts as silent where it was not recorded. Put the trials on one clock."
            )
            return None
    if alike:
        is_window = len(by_node[0]) == 1 and tuple(by_node[0][0]) == cover([windows])
        return None if is_window and bounded else by_node[0].tolist()
    return {name: each.tolist() for name, each in zip(names, by_node, strict=True)}


def _match_nodes(trials: list[Trial], nodes: Any) -> tuple[np.ndarray, list[Any]]:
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


def _window(trials: list[Trial], labels: np.ndarray | None) -> dict[str, Any]:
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
