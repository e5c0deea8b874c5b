"""What reading a table gives: its events, and how to read the next table in the same way."""

import importlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._support.typing import Bools, Floats, Ints
from .calendar import Calendar
from .labels import label_array
from .roles import NAMES, Roles, Unused
from .times import Clock

_MOST_NAMED = 10  # nodes in a message, so that its advice stays in view


@dataclass(frozen=True, eq=False)
class Table:
    """Events in the caller's row order, in memory of their own."""

    times: Floats  # since Schema.origin
    nodes: Ints  # codes into Schema.nodes; -1 for a label unseen at fit
    sequences: Ints  # codes into sequence_labels; 0 without a sequence column
    sequence_labels: np.ndarray | None
    kept: Bools | None  # over the caller's rows, when empty ones were dropped
    marks: Floats | None = None
    unused: Unused = field(default_factory=Unused)


@dataclass(frozen=True, eq=False)
class Schema:
    """The labels, clock and columns of the fitted table."""

    nodes: np.ndarray
    clock: Clock = field(default_factory=Clock)
    n_columns: int | None = None
    column_names: tuple[Any, ...] | None = None
    library: str | None = None
    roles: Roles | None = None  # None when no table was seen; `requested` then applies
    requested: tuple[Any, Any, Any] = (None, None, None)
    mark: Any = None  # the position of the mark column; its name, when no table was seen

    @classmethod
    def unfitted(
        cls, nodes: Any, time_col: Any, node_col: Any, sequence_col: Any, mark_col: Any = None
    ) -> "Schema":
        requested = time_col, node_col, sequence_col
        return cls(label_array(nodes, "nodes"), requested=requested, mark=mark_col)

    @property
    def origin(self) -> int | float:
        """The earliest fitted time; in nanoseconds for datetimes (UTC) and time deltas."""
        return self.clock.origin

    def to_internal(self, values: Any, name: str) -> Floats:
        """The user's times as internal ones, in the same shape."""
        return self.clock.convert(values, name)

    def instants(self, values: Any, name: str) -> Floats:
        """One time or a list of them, as internal ones along one axis."""
        times = np.atleast_1d(self.to_internal(values, name))
        if times.ndim != 1:
            raise ValueError(f"{name} must be one-dimensional; got shape {times.shape}.")
        return times

    def column_attributes(self) -> dict[str, Any]:
        """What scikit-learn expects a fitted estimator to say of its columns."""
        found: dict[str, Any] = {}
        if self.n_columns is not None:
            found["n_features_in_"] = self.n_columns
        if self.column_names is not None and all(isinstance(n, str) for n in self.column_names):
            found["feature_names_in_"] = np.array(self.column_names, dtype=object)
        return found

    def duration(self, value: Any, name: str) -> float:
        """A length of time in internal units. Its sign is for the caller to check."""
        return self.clock.duration(value, name)

    def node_codes(self, labels: Any, name: str) -> Ints:
        """The positions of node labels; all nodes for None."""
        nodes = self.nodes.tolist()
        if labels is None:
            return np.arange(len(nodes))
        position = {label: code for code, label in enumerate(nodes)}
        single = isinstance(labels, str | bytes) or not isinstance(labels, Iterable)
        single = single or (isinstance(labels, tuple) and labels in position)
        labels = [labels] if single else list(labels)
        if unknown := [label for label in labels if label not in position]:
            raise ValueError(f"{name} must hold labels from nodes_; got {unknown[0]!r}.")
        if not labels or len(set(labels)) < len(labels):
            raise ValueError(f"{name} must name at least one node, and none twice.")
        return np.array([position[label] for label in labels])

    def name_nodes(self, codes: Any) -> str:
        labels = self.nodes[codes].tolist()
        more = f" and {len(labels) - _MOST_NAMED} more" if len(labels) > _MOST_NAMED else ""
        return ", ".join(map(repr, labels[:_MOST_NAMED])) + more

    def lag_range(self, lags: Any) -> tuple[float, float]:
        if isinstance(lags, str) or not hasattr(lags, "__len__") or len(lags) != 2:
            raise ValueError(f"lags must be a pair, the shortest and the longest; got {lags!r}.")
        shortest, longest = (self.duration(lag, "lags") for lag in lags)
        if not 0 <= shortest < longest:
            raise ValueError(f"lags must satisfy 0 <= shortest < longest; got {lags!r}.")
        return shortest, longest

    def phase(self, period: float) -> float:
        """How far into a period the origin lies, on the local wall clock for datetimes."""
        return self.clock.phase(period)

    def to_user_table(
        self, times: Floats, nodes: Ints, sequence_label: Any = 0, marks: Floats | None = None
    ) -> Any:
        """Events in the form of the fitted table, with its role columns only."""
        values = [
            self.clock.restore(np.asarray(times, dtype=np.float64)),
            self.nodes[np.asarray(nodes, dtype=np.intp)],
            np.repeat(label_array([sequence_label], "sequence_label"), len(times)),
            marks,
        ]
        library, layout = self._layout()
        columns = {name: values[role] for role, name in layout}
        if library == "numpy":
            return _stack(list(columns.values()))
        return _polars_frame(columns) if library == "polars" else pd.DataFrame(columns)

    def _layout(self) -> tuple[str | None, list[tuple[int, Any]]]:
        """The kind of table, and the role and name of each of its columns."""
        if self.roles is not None:
            placed = sorted(
                (j, role) for role, j in enumerate([*self.roles, self.mark]) if j is not None
            )
            names = self.column_names
            return self.library, [(role, names[j] if names else j) for j, role in placed]
        wanted = {
            k: v for k, v in enumerate([*self.requested, self.mark]) if k < 2 or v is not None
        }
        order = [role for role, name in wanted.items() if not isinstance(name, int)]
        numbered = [(j % len(wanted), role) for role, j in wanted.items() if isinstance(j, int)]
        for position, role in sorted(numbered):
            order.insert(position, role)
        named = {role: name for role, name in wanted.items() if isinstance(name, str)}
        library = "numpy" if self.nodes.dtype.kind in "iuf" and not named else "pandas"
        return library, [(role, named.get(role, [*NAMES, "mark"][role])) for role in order]

    def to_state(self) -> dict[str, Any]:
        """Builtins and arrays only. Stored models depend on these keys."""
        return {
            "nodes": self.nodes.copy(),
            "clock": asdict(self.clock),
            "n_columns": self.n_columns,
            "column_names": self.column_names,
            "library": self.library,
            "roles": None if self.roles is None else tuple(self.roles),
            "requested": self.requested,
            "mark": self.mark,
        }

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Schema":
        calendar = state["clock"].get("calendar")
        return cls(
            np.array(state["nodes"]),
            Clock(**state["clock"] | {"calendar": calendar and Calendar(*calendar)}),
            state["n_columns"],
            state["column_names"],
            state["library"],
            None if state["roles"] is None else Roles(*state["roles"]),
            state["requested"],
            state.get("mark"),
        )


def _stack(columns: list[Any]) -> np.ndarray:
    kinds = {column.dtype.kind for column in columns}
    fit_floats = kinds <= set("iuf") and all(
        column.dtype.kind == "f" or (np.abs(column) <= 2**53).all() for column in columns
    )
    alone = len(columns) == 1 and isinstance(columns[0], np.ndarray)
    if fit_floats or alone or kinds == {"i"}:
        return np.column_stack(columns)
    return np.column_stack([pd.Series(column).to_numpy(dtype=object) for column in columns])


def _polars_frame(columns: dict[str, Any]) -> Any:
    pl = importlib.import_module("polars")

    def series(values: Any) -> Any:
        if isinstance(values, pd.DatetimeIndex):
            utc = pl.Series(values.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
            zone = getattr(values.tz, "key", None) or getattr(values.tz, "zone", None)
            return utc.dt.convert_time_zone(zone or "UTC")
        return pl.Series(values.tolist() if values.dtype == object else values)

    return pl.DataFrame({name: series(values) for name, values in columns.items()})
