"""The one way this package compiles a loop."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The flags that assume no infinities stay off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def compiled(function: _Function) -> _Function:
    """Compile on first call, release the GIL, and cache on disk where possible."""
    jit: Any = numba.njit
    try:
        # Numba's cache watches only the function's own file, though it holds the code of callees
        # and constants from others. Its files are named after the function, so rename that.
        function.__qualname__ += "_" + _fingerprint(Path(function.__code__.co_filename))
        return _despite_a_full_disk(jit(cache=True, **_OPTIONS)(function))
    except (OSError, RuntimeError):
        # There is no source to read, or no folder to write to.
        return jit(**_OPTIONS)(function)


def _despite_a_full_disk(dispatcher: Any) -> Any:
    """Numba keeps what it has compiled before it writes the cache, so a second try finds it."""

    def compile_or_find(signature: Any) -> Any:
        try:
            return compile_and_save(signature)
        except OSError:
            return compile_and_save(signature)

    if hasattr(dispatcher, "compile"):  # not under NUMBA_DISABLE_JIT
        compile_and_save, dispatcher.compile = dispatcher.compile, compile_or_find
    return dispatcher


@cache
def _fingerprint(module: Path) -> str:
    """A digest of a module, and of all those of this package that it imports at any remove."""
    text = module.read_text(encoding="utf-8")
    digest = hashlib.sha256(text.encode())
    for dots, name in re.findall(r"^from (\.+)([\w.]+) import", text, re.MULTILINE):
        path = module.parents[len(dots) - 1].joinpath(*name.split("."))
        source = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
        digest.update(_fingerprint(source).encode())
    return digest.hexdigest()[:12]
