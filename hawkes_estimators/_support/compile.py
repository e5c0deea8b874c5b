"""The one way this package compiles a loop."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The flags that assume no infinities stay off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def compiled(function: _Function) -> _Function:
    """Compile on first call, release the GIL, and cache on disk where possible."""
    jit: Any = numba.njit
    try:
        return jit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the install folder nor the user's cache folder is writable.
        return jit(**_OPTIONS)(function)
