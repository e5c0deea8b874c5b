"""SpikeInterface's sortings, known by their methods, so that the package is never imported."""

from functools import partial
from typing import Any

import numpy as np

from .._support.typing import Floats


def is_sorting(obj: Any) -> bool:
    """Whether this is a sorting, or a SortingAnalyzer, which holds one."""
    return hasattr(sorting_of(obj), "get_unit_spike_train")


def sorting_of(obj: Any) -> Any:
    return getattr(obj, "sorting", obj) if hasattr(obj, "get_num_segments") else obj


def read_segment(obj: Any, segment: int) -> tuple[list[Floats], tuple[float, float] | None]:
    """Each unit's times in seconds, and the start and end of the recording if they are known."""
    sorting = sorting_of(obj)
    rate = sorting.get_sampling_frequency()
    spikes = partial(sorting.get_unit_spike_train, segment_index=segment)
    if not hasattr(sorting, "has_recording"):  # then it has no clock but its samples
        return [
            np.asarray(spikes(unit), np.float64) / rate for unit in sorting.get_unit_ids()
        ], None
    # Its clock may have a time of start, or a time stamp for each sample.
    trains = [np.asarray(spikes(unit, return_times=True)) for unit in sorting.get_unit_ids()]
    # An analyzer remembers the length of a recording that it no longer has.
    has_length = obj is not sorting or sorting.has_recording()
    if not (has_length and hasattr(sorting, "sample_index_to_time")):  # which came with 0.103
        return trains, None
    ends = np.array([0, obj.get_num_samples(segment_index=segment) - 1])
    start, last = sorting.sample_index_to_time(ends, segment_index=segment)
    # Sorters report a few spikes past the last sample, and a fit refuses events after its end.
    end = max([last + 1 / rate, *(t.max() for t in trains if len(t))])
    return trains, (float(start), float(end))
