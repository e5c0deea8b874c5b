"""The sampling rate in the params.py of a sorter's folder."""

import ast
import math
import re
import warnings
from contextlib import suppress
from pathlib import Path

_RATE = "sample_rate"
_NOT_PARSED = SyntaxError, ValueError, ArithmeticError, RecursionError, MemoryError
_NUMBER_TYPE = re.compile(r"((np|numpy)\.)?(float\d*|double|array)")
_INTEGER_TYPE = re.compile(r"((np|numpy)\.)?u?int\d*")


def read_ascii(path: Path) -> str:
    """Only a file's ASCII matters here, and this finds it in UTF-8, UTF-16 or any code page."""
    return path.read_bytes().replace(b"\0", b"").decode("ascii", "ignore").replace("\x1a", "")


def read_sampling_rate(params: Path) -> float:
    """The file is Python, but it is only parsed: a downloaded folder must not run code."""
    remedy = "Pass the samples per second yourself, as in sampling_rate=30000."
    if not params.is_file():
        raise ValueError(f"{params.parent} has no params.py to give the sampling rate. {remedy}")
    text = read_ascii(params)
    lines = [line for line in text.splitlines() if re.match(rf"(?i)\s*{_RATE}\b", line)]
    if _RATE not in text.lower():
        raise ValueError(f"{params} has no {_RATE}. {remedy}")
    with suppress(*_NOT_PARSED), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of the backslashes in a Windows path
        try:
            module = ast.parse(text)
        except SyntaxError:  # such a path may also be no valid Python at all
            module = ast.parse("\n".join(lines).lstrip())
        if 0 < (rate := _assigned_rate(module)) < math.inf:
            return rate
    shown = f" ({lines[-1].strip()[:80]!r})" if lines else ""
    raise ValueError(
        f"{params} does not give {_RATE} as a plain positive number{shown}, and it is never run. "
        f"{remedy}"
    )


def _assigned_rate(module: ast.Module) -> float:
    """Follow plain assignments. A name that anything else sets becomes unknown, or NaN."""
    known: dict[str, float] = {}
    for statement in module.body:
        value = math.nan
        match statement:
            case ast.Assign(targets, given) if all(isinstance(t, ast.Name) for t in targets):
                value = _number(given, known)
            case ast.AnnAssign(value=ast.expr() as given):
                value = _number(given, known)
        for node in ast.walk(statement):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                known[node.id] = value
    return next((known[name] for name in (_RATE, _RATE.upper()) if name in known), math.nan)


def _number(node: ast.expr, known: dict[str, float]) -> float:
    with suppress(ValueError, ArithmeticError):
        match node:
            case ast.Constant(int() | float() | str() as value) if not isinstance(value, bool):
                return float(value)
            case ast.Name(name):
                return known.get(name, math.nan)
            case ast.BinOp(left, ast.Mult(), right):
                return _number(left, known) * _number(right, known)
            case ast.BinOp(left, ast.Div(), right):
                return _number(left, known) / _number(right, known)
            case ast.Call(function, [inner], []) if _NUMBER_TYPE.fullmatch(ast.unparse(function)):
                return _number(inner, known)
            case ast.Call(function, [inner], []) if _INTEGER_TYPE.fullmatch(ast.unparse(function)):
                return float(int(_number(inner, known)))
    return math.nan
