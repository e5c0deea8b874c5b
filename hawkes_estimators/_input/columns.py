"""One view of arrays, pandas frames and polars frames: columns, fetched when needed."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import sparse

from .._support.typing import Bools

_SPIKE_LIBRARIES = {"neo", "quantities", "pynapple", "pynwb", "hdmf", "spikeinterface"}
SHEET_ERROR = r"#(DIV/0!|REF!|VALUE!|NUM!|NULL!|NAME\?|N/A)"
USE_TO_EVENTS = "Convert it with hawkes_estimators.to_events(X)."


@dataclass(frozen=True)
class Column:
    """Values, and what a message needs to point at one of them."""

    values: Any  # 1-D ndarray, Categorical or zoned DatetimeIndex; may be the caller's memory
    title: str
    kept: Bools | None = None
    in_table: bool = True

    def refuse(self, position: int, problem: str, advice: str = "") -> NoReturn:
        if self.in_table:
            place = f", first at row {caller_row(position, self.kept)}"
        else:
            place = f", first at position {position}" if len(self.values) > 1 else ""
        raise ValueError(f"{self.title} has {problem}{place}. {advice}".rstrip())


@dataclass(frozen=True)
class Source:
    """The caller's table."""

    library: str  # "numpy", "pandas" or "polars"
    n_rows: int
    n_columns: int
    names: tuple[Any, ...] | None
    fetch: Callable[[int], Any]
    index: pd.Index | None = None
    kept: Bools | None = None

    def name(self, position: int) -> str:
        return str(position) if self.names is None else repr(self.names[position])

    def column(self, position: int, role: str) -> Column:
        values = self.fetch(position)
        if self.kept is not None:
            values = values[self.kept]
        return Column(values, f"The {role} column {self.name(position)}", self.kept)

    def without_empty_rows(self, time: int) -> "Source":
        """Drop the rows of a data frame in which every cell is empty."""
        if self.names is None or not (empty := is_blank(self.fetch(time))).any():
            return self
        for position in range(self.n_columns):
            empty[empty] = is_blank(self.fetch(position)[empty])
        if empty.all():
            raise ValueError(f"X has no events: all of its {self.n_rows} rows are empty.")
        return replace(self, kept=~empty, n_rows=int((~empty).sum())) if empty.any() else self


def caller_row(position: int, kept: Bools | None) -> int:
    return int(position if kept is None else np.flatnonzero(kept)[position])


def some(items: Sequence[Any], limit: int = 5, show: Callable[[Any], str] = repr) -> str:
    """The first few items, for a message."""
    more = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(map(show, items[:limit])) + more


def is_blank(values: Any) -> Bools:
    """Which cells are missing, or hold only spaces."""
    blank = np.array(pd.isna(values))
    if isinstance(values, pd.Categorical):
        blank |= np.append(is_blank(np.asarray(values.categories)), True)[values.codes]
    elif values.dtype.kind in "OU":
        blank |= np.fromiter((isinstance(v, str) and not v.strip() for v in values), bool)
    return blank


def libraries(obj: Any) -> set[str]:
    """The packages that define an object's class and its bases; none gets imported."""
    return {cls.__module__.partition(".")[0] for cls in type(obj).__mro__}


def from_pandas(series: pd.Series | pd.Index) -> Any:
    dtype = series.dtype
    if isinstance(dtype, np.dtype):
        return series.to_numpy()
    if isinstance(dtype, pd.CategoricalDtype):
        return series.array
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(series).to_timestamp().to_numpy()
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(series.array)
    if isinstance(dtype, pd.StringDtype):
        return pd.Categorical.from_codes(*pd.factorize(series.array))
    if dtype.kind in "iufb" and hasattr(dtype, "numpy_dtype") and not series.hasnans:
        return series.to_numpy(dtype=dtype.numpy_dtype)
    return series.to_numpy(dtype=object)  # keeps large integers whole beside a missing value


def from_polars(series: Any) -> Any:
    pl, dtype = sys.modules["polars"], series.dtype
    if dtype in (pl.String, pl.Categorical, pl.Enum):
        ordered = dtype == pl.Enum
        if not ordered:
            text = series.cast(pl.String)
            series = text.cast(pl.Enum(text.drop_nulls().unique()))
        codes = series.to_physical().cast(pl.Int32).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, series.dtype.categories.to_list(), ordered=ordered)
    if dtype == pl.Datetime and dtype.time_zone is not None:
        return pd.DatetimeIndex(series.to_numpy(), tz="UTC").tz_convert(dtype.time_zone)
    if dtype.is_nested() or (dtype.is_integer() and series.null_count()):
        return np.fromiter(series.to_list(), dtype=object)
    return series.to_numpy()


def open_table(X: Any, *, allow_empty: bool = False) -> Source:
    if allow_empty and isinstance(X, list | tuple | np.ndarray) and not len(X):
        X = np.zeros((0, 0))
    source = _open(X)
    if allow_empty and not source.n_rows:
        return source
    shape = (source.n_rows, source.n_columns)
    for count, what in zip(shape, ("sample", "feature"), strict=True):
        if count == 0:
            raise ValueError(
                f"X has no events: found 0 {what}(s) (shape={shape}) while a minimum of 1 is "
                "required."
            )
    return source


def _open(X: Any) -> Source:
    if isinstance(X, pd.DataFrame):
        fetched: dict[int, Any] = {}

        def fetch(position: int) -> Any:
            if position not in fetched:
                fetched[position] = from_pandas(X.iloc[:, position])
            return fetched[position]

        return Source("pandas", len(X), X.shape[1], tuple(X.columns.tolist()), fetch, X.index)
    origin = libraries(X)
    if "polars" in origin and hasattr(X, "collect"):
        raise TypeError("X is a polars LazyFrame. Call X.collect() first.")
    if "polars" in origin and hasattr(X, "columns"):
        return Source(
            "polars", X.height, X.width, tuple(X.columns), lambda j: from_polars(X.to_series(j))
        )
    if sparse.issparse(X):
        raise TypeError("Sparse input is not supported: X is a dense table with one row an event.")
    if origin & _SPIKE_LIBRARIES:
        raise ValueError(f"X is a {type(X).__name__}, not an event table. {USE_TO_EVENTS}")
    if isinstance(X, Mapping):
        raise ValueError(
            f"X is a dict, not an event table. Does it hold one array per node? {USE_TO_EVENTS} "
            "If it holds columns, pass pandas.DataFrame(X)."
        )
    if isinstance(X, str) or hasattr(X, "__fspath__"):
        raise TypeError(
            f"X must be a table, not the path {str(X)!r}. Use read_events(X) for a file of events, "
            "or to_events(X) for a Kilosort or phy folder."
        )
    if hasattr(X, "column_names") and hasattr(X, "to_pandas"):  # an Arrow table
        return _open(X.to_pandas(integer_object_nulls=True))

    array = _as_array(X)
    if array.ndim == 1 and (fields := array.dtype.names):
        return Source("pandas", len(array), len(fields), fields, lambda j: array[fields[j]])
    if array.ndim > 2 or (array.ndim == 1 and array.size and np.ndim(array[0])):
        raise ValueError(f"X holds arrays of times, not one row an event. {USE_TO_EVENTS}")
    if array.ndim < 2:
        raise ValueError(
            f"Expected a 2D table with one row an event, got a {array.ndim}D {type(X).__name__}. "
            "Reshape your data with array.reshape(-1, 1) if it holds the times of a single node, "
            "or convert it with hawkes_estimators.to_events(X)."
        )
    if array.dtype.kind == "c":
        raise ValueError("Complex data not supported: X holds times and labels.")
    return Source("numpy", len(array), array.shape[1], None, lambda j: array[:, j])


def _as_array(X: Any) -> np.ndarray:
    if np.ma.isMaskedArray(X) and np.ma.is_masked(X):
        return np.where(np.ma.getmaskarray(X), np.array(None), X.data.astype(object))
    if not isinstance(X, list | tuple):
        return np.asarray(X)
    if X and (libraries(X[0]) & _SPIKE_LIBRARIES or isinstance(X[0], Mapping)):
        raise ValueError(
            f"X is a list of {type(X[0]).__name__} objects, not an event table. {USE_TO_EVENTS}"
            + (" If each is one row, pass pandas.DataFrame(X)." if isinstance(X[0], dict) else "")
        )
    try:
        array = np.asarray(X)
    except ValueError:
        raise ValueError(
            f"The rows of X differ in length. Is it one array per node? {USE_TO_EVENTS}"
        ) from None
    # NumPy gives all columns one type, which turns numbers into text or rounds long integers.
    kind = array.dtype.kind
    if kind in "USm" or (kind == "f" and (np.abs(array) >= 2.0**53).any()):
        return np.array(X, dtype=object)
    return array
