"""Checks on arguments."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from .typing import Floats


def check_choice(name: str, value: Any, allowed: Collection[str]) -> str:
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}; got {value!r}.")
    return value


def check_level(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(
            f"{name} must be a number strictly between 0 and 1, such as 0.95; got {value!r}."
        )
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be an integer of at least {least}; got {value!r}.")
    return int(value)


def check_unitless(name: str, value: Any) -> None:
    """NumPy would silently drop the unit of a quantity from quantities, pint or astropy."""
    if isinstance(value, pd.Series | pd.DataFrame):
        value = value.to_numpy()
    if hasattr(value, "units") or (hasattr(value, "unit") and hasattr(value, "to_value")):
        raise ValueError(
            f"{name} carries a physical unit, and the events do not. Give plain numbers in the "
            "unit of the time column (seconds, after to_events)."
        )
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        for item in value.flat if isinstance(value, np.ndarray) else value:
            if type(item) not in (float, int, str):
                check_unitless(name, item)


def check_numbers(name: str, value: Any, *, above: float | None = None) -> Floats:
    """Copy `value` to finite floats greater than `above`, or nonnegative without it."""
    check_unitless(name, value)
    bound = "nonnegative" if above is None else "positive" if above == 0 else f"above {above:g}"
    problem = f"{name} must be numeric, finite and {bound}; got "
    if above == -np.inf:
        problem = f"{name} must be numeric and finite; got "
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(problem + "rows of unequal length.") from None
    if given.dtype.kind not in "iuf":
        raise ValueError(problem + f"{value!r}.")
    numbers = given.astype(np.float64)
    valid = np.isfinite(numbers) & (numbers >= 0 if above is None else numbers > above)
    if not valid.all():
        raise ValueError(problem + f"{numbers[~valid].flat[0]:g}.")
    return numbers


def check_number(name: str, value: Any, *, above: float | None = None) -> float:
    number = check_numbers(name, value, above=above)
    if number.ndim:
        raise ValueError(f"{name} must be a single number; got shape {number.shape}.")
    return float(number)


def check_quantiles(quantiles: Any) -> dict[str, float]:
    """By the name of each one's column."""
    levels = check_numbers("quantiles", quantiles).ravel()
    if (levels > 1).any():
        raise ValueError(f"quantiles must lie between 0 and 1; got {quantiles!r}.")
    named = {f"{100 * level:g}%": level for level in levels.tolist()}
    if len(named) < len(np.unique(levels)):  # six digits do not tell them apart
        return {f"{100 * level:.15g}%": level for level in levels.tolist()}
    return named


def check_per_node(name: str, value: Any, n_nodes: int) -> Floats:
    numbers = check_numbers(name, value)
    if numbers.shape not in ((), (n_nodes,)):
        raise ValueError(
            f"{name} must be a number or have shape ({n_nodes},), one value a node; "
            f"got shape {numbers.shape}."
        )
    return np.full(n_nodes, numbers)


def check_workers(n_jobs: Any, verbose: Any) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a nonzero integer; got {n_jobs!r}.")
    if not isinstance(verbose, bool):
        check_count("verbose", verbose, least=0)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)
