"""Rows of `WIDTH` numbers that compiled code keeps in vector registers.

Numba vectorises only an innermost loop over memory, and that traffic costs a bet several times what
its arithmetic does. Each function here is plain NumPy, followed by the same for the compiler.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from .compile import compiled
from .typing import Floats

Lanes = Any  # such a row, or one number for all of it

WIDTH = 24  # enough to hide the latency of a step, and few enough to waste little on the last bets
_PART = ir.VectorType(ir.DoubleType(), 8)  # the compiler splits it for narrower processors
_WHOLE = ir.ArrayType(_PART, WIDTH // _PART.count)
_FLAGS = ("contract", "nsz")


class _LanesType(types.Type):
    pass


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Any) -> None:
        super().__init__(manager, lanes, _WHOLE)


_LANES = _LanesType(name="hawkes_estimators.Lanes")


def load(table: Floats, row: Any) -> Lanes:
    """`table` must come from `new_table`."""
    return table[row].copy()


def store(table: Floats, row: Any, value: Lanes) -> None:
    table[row] = value


def muladd(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    return a * b + c


def smaller(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a < b, a, b)


def larger(a: Lanes, b: Lanes) -> Lanes:
    return np.where(a > b, a, b)


def if_below(a: Lanes, b: Lanes, value: Lanes) -> Lanes:
    """Elsewhere 0."""
    return np.where(a < b, value, 0.0)


def divide(a: Lanes, b: Lanes) -> Lanes:
    return a / b


@compiled
def new_table(n_rows: int) -> Floats:
    """Uninitialised rows that start on cache lines."""
    room = np.empty(n_rows * WIDTH + 8)
    skip = -np.int64(room.ctypes.data) % 64 // 8
    return room[skip : skip + n_rows * WIDTH].reshape(n_rows, WIDTH)


def _parts(builder: Any, value: Any) -> list[Any]:
    if value.type == _WHOLE:
        return [builder.extract_value(value, k) for k in range(_WHOLE.count)]
    first = builder.insert_element(_PART(None), value, ir.IntType(32)(0))
    everywhere = ir.VectorType(ir.IntType(32), _PART.count)(None)
    return [builder.shuffle_vector(first, first, everywhere)] * _WHOLE.count


def _join(builder: Any, parts: list[Any]) -> Any:
    whole = _WHOLE(None)
    for k, part in enumerate(parts):
        whole = builder.insert_value(whole, part, k)
    return whole


def _addresses(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    table = context.make_array(signature.args[0])(context, builder, arguments[0])
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    start = builder.mul(row, row.type(WIDTH))
    offsets = [builder.add(start, row.type(k)) for k in range(0, WIDTH, _PART.count)]
    return [builder.bitcast(builder.gep(table.data, [k]), _PART.as_pointer()) for k in offsets]


def _by_part(step: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = zip(*(_parts(builder, each) for each in arguments), strict=True)
        return _join(builder, [step(builder, *each) for each in parts])

    return lower


def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    addresses = _addresses(context, builder, signature, arguments)
    return _join(builder, [builder.load(address, align=8) for address in addresses])


def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    addresses = _addresses(context, builder, signature, arguments)
    for address, part in zip(addresses, _parts(builder, arguments[2]), strict=True):
        builder.store(part, address, align=8)
    return context.get_dummy_value()


def _muladd(builder: Any, a: Any, b: Any, c: Any) -> Any:
    return builder.fadd(builder.fmul(a, b, flags=_FLAGS), c, flags=_FLAGS)


def _smaller(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _if_below(builder: Any, a: Any, b: Any, value: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), value, _PART(None))


def _declare(function: Callable[..., Any], typer: Callable[..., Any], lower: Any) -> None:
    type_callable(function)(lambda context: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)


_declare(load, lambda table, row: _LANES, _load)
_declare(store, lambda table, row, value: types.none, _store)
_declare(muladd, lambda a, b, c: _LANES, _by_part(_muladd))
_declare(smaller, lambda a, b: _LANES, _by_part(_smaller))
_declare(larger, lambda a, b: _LANES, _by_part(_larger))
_declare(if_below, lambda a, b, value: _LANES, _by_part(_if_below))
_declare(divide, lambda a, b: _LANES, _by_part(lambda builder, a, b: builder.fdiv(a, b)))
