"""Type aliases shared by the package."""

import datetime as dt
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


class Columnar(Protocol):
    """A data frame of any library."""

    @property
    def columns(self) -> Any: ...


EventTable: TypeAlias = Columnar | ArrayLike
Time: TypeAlias = float | str | dt.date | dt.timedelta | np.datetime64 | np.timedelta64
Times: TypeAlias = Time | Iterable[Time] | ArrayLike
WindowEdge: TypeAlias = Times | Mapping[Any, Time] | pd.Series
Duration: TypeAlias = float | dt.timedelta | np.timedelta64
Labels: TypeAlias = Iterable[Hashable] | Hashable
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
ObservedTimes: TypeAlias = Iterable[Times] | Mapping[Any, Iterable[Times]] | ArrayLike
