"""Pickled state that is plain and versioned, so that it outlives any library's internals."""

import datetime as dt
import inspect
from collections.abc import Callable, KeysView, Mapping, Sequence, ValuesView
from typing import Any, Self

import numpy as np
import pandas as pd

from .checks import check_choice
from .routing import requests_of, restore_requests

FORMAT_VERSION = 3
_TAG = "__stored_as__"
_MOST_SHOWN = 16  # numbers of one argument in a repr: a 4 by 4 matrix still fits on a line or two


def check_format(state: dict[str, Any], what: str) -> int:
    version = state.get("format_version", 1)  # in format 1 only models carried the number
    if version not in range(1, FORMAT_VERSION + 1):
        raise ValueError(
            f"This {what} was stored in format {version}, and this release of hawkes_estimators "
            f"reads formats up to {FORMAT_VERSION}. Upgrade the package."
        )
    return version


def default_arguments(kind: type) -> dict[str, Any]:
    """An object stored before an argument existed behaves as its default does."""
    parameters = inspect.signature(kind).parameters.values()
    return {p.name: p.default for p in parameters if p.default is not p.empty}


def freeze_estimator(estimator: Any, attributes: dict[str, Any], **learnt: Any) -> dict[str, Any]:
    """The state of an estimator: its `attributes` that are not results, and what it has learnt."""
    routing = attributes.get("_metadata_request")
    return freeze(
        {
            "format_version": FORMAT_VERSION,
            "attributes": {k: v for k, v in attributes.items() if k != "_metadata_request"},
            "requests": {} if routing is None else requests_of(estimator, routing),
            **learnt,
        }
    )


def thaw_estimator(estimator: Any, kind: type, state: dict[str, Any], what: str) -> dict[str, Any]:
    """Restore the attributes of an estimator of this `kind`. Return the state, for the rest."""
    check_format(state, what)
    state = thaw(state)
    vars(estimator).update(default_arguments(kind) | state["attributes"])
    restore_requests(estimator, state.get("requests", {}))
    return state


class Stored:
    """Pickles its attributes."""

    def __getstate__(self) -> dict[str, Any]:
        return {"format_version": FORMAT_VERSION, "attributes": freeze(vars(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = check_format(state, type(self).__name__)
        vars(self).update(default_arguments(type(self)))
        vars(self).update(state if version == 1 else thaw(state["attributes"]))


class Parameterised(Stored):
    """Holds its constructor's arguments, as `clone` and `set_params` expect."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments by name."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Self:
        """Replace the given arguments, and return this object."""
        for name in params:
            check_choice(f"A parameter of {type(self).__name__}", name, self.get_params())
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={brief(value)}" for name, value in self.get_params().items())
        return f"{type(self).__name__}({arguments})"


def brief(value: Any) -> str:
    """An argument on one line, with plain numbers, and only the shape of a table or large array."""
    if isinstance(value, list | tuple):
        items = [*map(brief, value[:_MOST_SHOWN]), *["..."] * (len(value) > _MOST_SHOWN)]
        return f"[{', '.join(items)}]"
    if type(value) is np.ndarray or isinstance(value, np.generic):
        if value.size > _MOST_SHOWN:
            return f"<array of shape {value.shape}>"
        return (
            repr(value.tolist()) if value.dtype.kind in "biufU" else " ".join(repr(value).split())
        )
    if getattr(value, "shape", ()):
        return f"<{type(value).__name__} of shape {value.shape}>"
    return repr(value)


def freeze(value: Any) -> Any:
    """Replace containers and times of other libraries, at any depth, by builtins and arrays.

    Those of pandas come back as they were. The others stay plain, since a fit reads them so.
    """
    if (parts := _take_apart(value)) is not None:
        return {_TAG: parts[0], "parts": freeze(parts[1:])}
    return _map(freeze, _plain(value))


def thaw(value: Any) -> Any:
    if type(value) is dict and _TAG in value:
        return _BUILDERS[value[_TAG]](*thaw(value["parts"]))
    return _map(thaw, value)


def _plain(value: Any) -> Any:
    library = type(value).__module__.partition(".")[0]
    if library == "numpy" or isinstance(value, str | bytes | range):
        return value
    if hasattr(value, "units") or hasattr(value, "unit"):
        return value  # a quantity must still be refused, not lose its unit
    if library == "pyarrow" and hasattr(value, "to_pylist") and not hasattr(value, "columns"):
        return value.to_pylist()
    if library == "polars" and hasattr(value, "to_list"):
        return value.to_list()
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, tuple):
        return tuple(value)
    if hasattr(value, "__array__"):
        return np.asarray(value)
    return list(value) if isinstance(value, Sequence | KeysView | ValuesView) else value


def _map(function: Callable[[Any], Any], value: Any) -> Any:
    if type(value) is dict:
        return {key: function(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    if type(value) is np.ndarray and value.dtype == object:
        return np.fromiter(map(function, value.flat), dtype=object).reshape(value.shape)
    return value


def _take_apart(value: Any) -> tuple[Any, ...] | None:
    """The name of a builder, then its arguments. Stored objects depend on both."""
    match value:
        case str() | int() | float() | np.ndarray() | None:
            return None
        case Mapping() if any(type(key) not in (str, int) for key in value):
            return "dict", list(value.items())
        case pd.DataFrame():
            return "frame", [_values(column) for _, column in value.items()], *value.axes
        case pd.Series():
            return "series", _values(value), value.index, value.name
        case pd.RangeIndex():
            return "range", value.start, value.stop, value.step, value.name
        case pd.MultiIndex():
            return "levels", value.tolist(), list(value.names)
        case pd.Index():
            return "index", _values(value), value.name
        case pd.Categorical():
            return "categorical", value.codes, value.categories, value.ordered
        case pd.arrays.DatetimeArray() if value.tz is not None:
            return "zoned", value.tz_convert(None).to_numpy(), _zone(value.tz, value.min())
        case pd.api.extensions.ExtensionArray():
            # Other types are inferred from the items.
            portable = value.dtype.kind in "iufb" or isinstance(value.dtype, pd.StringDtype)
            return "array", list(value), str(value.dtype).split("[")[0] if portable else None
        case pd.Timestamp() | dt.datetime() if value is not pd.NaT:
            stamp = pd.Timestamp(value)
            kind = "timestamp" if isinstance(value, pd.Timestamp) else "datetime"
            return kind, stamp.to_datetime64(), stamp.tz and _zone(stamp.tz, stamp)
        case pd.Timedelta():
            return "timedelta", value.to_timedelta64()
        case pd.Period():
            return "period", value.ordinal, value.freqstr
        case pd.Interval():
            return "interval", value.left, value.right, value.closed
    if value is pd.NA or value is pd.NaT:
        return "missing", value is pd.NaT
    return None


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _zone(zone: Any, example: pd.Timestamp) -> str | dt.timezone:
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return name or dt.timezone(dt.timedelta() if example is pd.NaT else example.utcoffset())


def _timestamp(value: np.datetime64, zone: Any) -> pd.Timestamp:
    return pd.Timestamp(value) if zone is None else pd.Timestamp(value, tz="UTC").tz_convert(zone)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "dict": dict,
    "list": list,  # format 2
    "frame": lambda columns, index, names: pd.DataFrame(dict(enumerate(columns)), index).set_axis(
        names, axis=1
    ),
    "series": lambda values, index, name: pd.Series(values, index, name=name),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": lambda rows, names: pd.MultiIndex.from_tuples(rows, names=names),
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "zoned": lambda values, zone: pd.DatetimeIndex(values, tz="UTC").tz_convert(zone).array,
    "array": pd.array,
    "timestamp": _timestamp,
    "datetime": lambda value, zone: _timestamp(value, zone).to_pydatetime(),
    "timedelta": pd.Timedelta,
    "period": lambda ordinal, frequency: pd.Period(ordinal=ordinal, freq=frequency),
    "interval": pd.Interval,
    "missing": lambda is_time: pd.NaT if is_time else pd.NA,
}
