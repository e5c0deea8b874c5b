"""Checks on arguments, and the base of objects whose arguments a grid search can reach."""

import inspect
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from .typing import Floats


class Parameterised:
    """Stores its constructor's arguments, as `clone` and `set_params` expect."""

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
        arguments = ", ".join(f"{name}={value!r}" for name, value in self.get_params().items())
        return f"{type(self).__name__}({arguments})"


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


def check_numbers(name: str, value: Any, *, above: float | None = None) -> Floats:
    """Copy `value` to finite floats greater than `above`, or nonnegative without it."""
    bound = "nonnegative" if above is None else "positive" if above == 0 else f"above {above:g}"
    problem = f"{name} must be numeric, finite and {bound}; got "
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


def check_per_node(name: str, value: Any, n_nodes: int) -> Floats:
    numbers = check_numbers(name, value)
    if numbers.shape not in ((), (n_nodes,)):
        raise ValueError(
            f"{name} must be a number or have shape ({n_nodes},), one value a node; "
            f"got shape {numbers.shape}."
        )
    return np.full(n_nodes, numbers)
