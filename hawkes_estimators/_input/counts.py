"""Event tables from counts on a grid of times."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._support.typing import Bools, Floats, Ints
from .._support.warn import warn_of_data
from .columns import Column, from_pandas, libraries, open_table, some
from .frames import unwrap, without_row_numbers
from .headers import Meaning, meaning
from .labels import encode, label_array
from .roles import NAMES, find_roles, locate, plain
from .times import Clock, read_times

_MOST_EVENTS = 500_000_000
_OF_TIME = Meaning.TIME, Meaning.TIME_OF, Meaning.DATE, Meaning.UNIT
_FEWEST_EVEN = 10  # rows; real counts never rise by equal steps for so long
_MANY_SKIPPED = 10  # steps; fewer hardly change the rates, whether empty or unobserved
_FEW_EVENTS = 2  # in a row; a table that leaves out its empty rows has such rows too


class _Steps(NamedTuple):
    """The distinct steps of a table, in order, on the user's clock."""

    rows: Ints  # the first of each
    starts: pd.Index
    ends: pd.Index
    skipped: Floats  # how many steps lie between each and the next

    @property
    def window(self) -> dict[str, Any]:
        return {"start_time": self.starts[:1].item(), "end_time": self.ends[-1:].item()}

    def intervals(self, seen: Bools, holes: Bools) -> list[list[Any]]:
        """The runs of steps that were `seen`, where a run also ends at each of the `holes`."""
        joined = seen[:-1] & seen[1:] & ~holes
        starts, ends = (
            self.starts[seen & ~np.r_[False, joined]],
            self.ends[seen & ~np.r_[joined, False]],
        )
        return [list(pair) for pair in zip(starts.tolist(), ends.tolist(), strict=True)]


def from_counts(obj: Any, counts: Any, nodes: Any) -> pd.DataFrame:
    if "pynapple" in libraries(obj) and counts is True and getattr(obj, "ndim", 0) in (1, 2):
        return _from_binned(obj, nodes)
    frame = unwrap(obj)
    frame = frame.to_frame() if isinstance(obj, pd.Series) and counts is True else frame
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise TypeError("With counts, obj must be a data frame that has rows.")
    if counts is not True:
        return _from_long(frame, counts, nodes)
    if isinstance(frame.index, pd.RangeIndex):
        frame = _indexed_by_time(without_row_numbers(frame))
    return _from_wide(frame, nodes)


def _indexed_by_time(frame: pd.DataFrame) -> pd.DataFrame:
    """A table fresh from a file has its times in a column: by name, or first and in order."""
    if named := [name for name in frame if plain(name) in NAMES["time"]]:
        return frame.set_index(named[0])
    name, first = frame.columns[0], frame.iloc[:, 0]
    if frame.shape[1] == 1 or first.dtype.kind == "b":
        return frame
    if first.dtype.kind not in "iuf":
        return frame.set_index(name)
    in_order = first.is_monotonic_increasing or first.is_monotonic_decreasing
    is_even = len(first) > _FEWEST_EVEN and first.diff().nunique() == 1
    is_time = in_order and first.nunique() > 1 and (is_even or meaning(name) in _OF_TIME)
    return frame.set_index(name) if is_time else frame


def _from_long(frame: pd.DataFrame, name: Any, nodes: Any) -> pd.DataFrame:
    if nodes is not None:
        raise ValueError("A long table names its own nodes. Pass nodes to the model instead.")
    source = open_table(frame)
    place = locate(source, "counts", name)
    roles, _ = find_roles(source, (None, None, None), place)
    counts = _read_counts(frame.iloc[:, [place]], allow_missing=False)[:, 0].astype(int)
    kept = [j for j in range(frame.shape[1]) if j != place]
    events = frame.iloc[np.repeat(np.arange(len(frame)), counts), kept].reset_index(drop=True)
    events.attrs = {"window": {}}
    if roles.node is not None:
        events.attrs["nodes"] = encode(
            source.column(roles.node, "node"), keep_order=True
        ).labels.tolist()
    time = source.column(roles.time, "time")
    if roles.sequence is None and (steps := _find_steps(time, frame.iloc[:, roles.time])):
        events.attrs["window"] = steps.window
    return events


def _from_binned(binned: Any, nodes: Any) -> pd.DataFrame:
    """pynapple gives the middle of each bin, and starts the bins afresh in each epoch."""
    middles = np.asarray(binned.t)
    epochs = np.searchsorted(binned.time_support.start, middles, side="right")
    widths = np.diff(middles)[np.diff(epochs) == 0]
    if not len(widths) or np.ptp(widths) > 0.01 * widths.mean():
        raise ValueError("The counts are not in bins of one width. Give count() a bin_size.")
    width = float(widths.mean())
    # A fit has one grid, so later epochs move onto it: by under half a bin, unless they would meet.
    order = np.arange(len(middles))
    nearest = np.floor((middles - middles[0]) / width + 0.5 + 1e-6)  # halves all go one way
    places = np.maximum.accumulate(nearest - order) + order
    starts = np.round(middles[0] + (places - 0.5) * width, 9)  # pynapple's own precision
    frame = pd.DataFrame(np.asarray(binned.values), starts, getattr(binned, "columns", None))
    return _from_wide(frame, nodes, skips_unobserved=True)


def _from_wide(frame: pd.DataFrame, nodes: Any, *, skips_unobserved: bool = False) -> pd.DataFrame:
    labels = label_array(frame.columns if nodes is None else nodes, "The columns")
    if len(labels) != frame.shape[1]:
        raise ValueError(f"nodes has {len(labels)} labels, but there are {frame.shape[1]} columns.")
    if frame.index.has_duplicates:
        raise ValueError(
            f"The index repeats times: {some(frame.index[frame.index.duplicated()].tolist())}."
        )
    frame = frame.sort_index()
    counts, times = _read_counts(frame, allow_missing=True), from_pandas(frame.index)
    row, node = np.nonzero(counts > 0)
    row, node = np.repeat([row, node], counts[row, node].astype(int), axis=1)
    events = pd.DataFrame({"time": times[row], "node": labels[node]})
    events.attrs = {"nodes": labels.tolist(), "window": {}}
    if steps := _find_steps(Column(times, "The index", in_table=False), frame.index):
        events.attrs["window"] = steps.window
        seen = ~np.isnan(counts[steps.rows])
        holes = (steps.skipped > 0) & (skips_unobserved or _skips_holes(counts, steps))
        observed = {
            label: steps.intervals(own, holes)
            for label, own in zip(labels.tolist(), seen.T, strict=True)
            if holes.any() or not own.all()
        }
        events.attrs |= {"observed": observed} if observed else {}
    return events


def _skips_holes(counts: Floats, steps: _Steps) -> bool:
    """Whether the steps that a table skips were unobserved, and not left out for being empty."""
    n_skipped, fewest = int(steps.skipped.sum()), np.nansum(counts, axis=1)
    fewest = fewest[~np.isnan(counts).all(axis=1)].min(initial=np.inf)
    if n_skipped < _MANY_SKIPPED or 0 < fewest <= _FEW_EVENTS:
        return False
    first = steps.ends[np.argmax(steps.skipped > 0)]
    warn_of_data(
        f"The counts skip {n_skipped:,} steps, first at {first}. They are taken as unobserved, "
        "since the table does not seem to leave out rows for being empty. Add them with reindex: "
        "as 0 if they were empty, or else as NaN. Pass counts from pynapple as they are, not as a "
        "data frame."
    )
    return True


def _read_counts(frame: pd.DataFrame, *, allow_missing: bool) -> np.ndarray:
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            raise ValueError(f"The column {name!r} holds values of type {dtype}, not counts.")
    counts = frame.to_numpy(float, na_value=np.nan)
    valid = np.isfinite(counts) & (counts >= 0) & (counts == np.rint(counts))
    if len(wrong := np.argwhere(~valid & ~(np.isnan(counts) & allow_missing))):
        row, column = wrong[0]
        raise ValueError(
            f"Counts must be whole numbers of 0 or more, but the column {frame.columns[column]!r} "
            f"has {counts[row, column]:g} at {frame.index[row]}."
        )
    if np.nansum(counts) > _MOST_EVENTS:
        raise ValueError(f"The counts add up to {np.nansum(counts):.3g} events, too many to list.")
    return counts


def _find_steps(column: Column, given: pd.Series | pd.Index) -> _Steps | None:
    """A step is one period, or else the shortest gap between times; None if there is neither."""
    ticks = read_times(column)
    clock = Clock.starting_at(ticks)
    times = clock.elapsed(ticks, column.title)
    if isinstance(given.dtype, pd.PeriodDtype):
        rows = np.unique(times, return_index=True)[1]
        periods = pd.PeriodIndex(given)[rows]
        skipped = np.diff(periods.asi8) // periods.freq.n - 1
        return _Steps(rows, periods.to_timestamp(), (periods + 1).to_timestamp(), skipped)
    if dated := clock.by_calendar(times):
        clock = dated[0]
        times = clock.elapsed(ticks, column.title)
    times, rows = np.unique(times, return_index=True)
    if len(times) < 2:
        return None
    step = np.diff(times).min()
    starts, ends = (pd.Index(clock.restore(times + k * step)) for k in (0, 1))
    return _Steps(rows, starts, ends, np.rint(np.diff(times) / step) - 1)
