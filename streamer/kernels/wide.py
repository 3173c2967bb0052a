"""512 bits as one value inside a kernel, for work that LLVM would not vectorise by itself.

They are eight 64-bit lanes, with `&`, `^`, `+`, and shifts by an ordinary integer. They suit AVX-512.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core.datamodel import models
from numba.extending import intrinsic, lower_builtin, register_model, type_callable

from streamer.kernels import vectors
from streamer.kernels.vectors import BYTE, broadcast, call

Wide: TypeAlias = Any
SIZE = 64  # bytes

_LANE = ir.IntType(64)
_LANES, _BYTES = ir.VectorType(_LANE, 8), ir.VectorType(BYTE, SIZE)


class _WideType(types.Type):  # type: ignore[misc]
    pass


_WIDE = _WideType("wide")
register_model(_WideType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES))


def _data(context: Any, builder: Any, array: Any, given: Any) -> Any:
    return context.make_array(array)(context, builder, given).data


def _repeated(context: Any, value: Any) -> Any:
    """`value` in each lane."""
    return _WIDE(types.int64), lambda _, builder, __, given: broadcast(builder, given[0], _LANES)


def _load(context: Any, array: Any, start: Any, count: Any) -> Any:
    """`count` bytes of an array, which may be from 0 to 64, and then zeros. Nothing beyond them is read."""

    def emit(target: Any, builder: Any, _: Any, given: Any) -> Any:
        counts = broadcast(builder, builder.trunc(given[2], BYTE), _BYTES)
        mask = builder.icmp_unsigned("<", _BYTES(list(range(SIZE))), counts)
        data = _data(target, builder, array, given[0])
        return builder.bitcast(vectors.masked_load(builder, data, given[1], _BYTES, mask), _LANES)

    return _WIDE(array, types.int64, types.int64), emit


def _prefetch(context: Any, array: Any, start: Any) -> Any:
    """Have a cache line fetched. It may lie beyond the array."""

    def emit(target: Any, builder: Any, _: Any, given: Any) -> None:
        data = _data(target, builder, array, given[0])
        vectors.prefetch(builder, data, given[1], vectors.INTO_THE_SECOND_CACHE)

    return types.void(array, types.int64), emit


def _store(context: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(target: Any, builder: Any, _: Any, given: Any) -> None:
        data = _data(target, builder, array, given[0])
        builder.store(given[2], vectors.address(builder, data, given[1], _LANES), align=1)

    return types.void(array, types.int64, _WIDE), emit


def _ones(context: Any, value: Any) -> Any:
    """How many bits are set in each lane."""
    return _WIDE(_WIDE), lambda _, builder, __, given: call(builder, "llvm.ctpop.v8i64", _LANES, *given)


def _total(context: Any, value: Any) -> Any:
    name = "llvm.vector.reduce.add.v8i64"
    return types.int64(_WIDE), lambda _, builder, __, given: call(builder, name, _LANE, *given)


def _has_ones(context: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        lanes = builder.icmp_unsigned("!=", given[0], _LANES(0))
        return call(builder, "llvm.vector.reduce.or.v8i1", ir.IntType(1), lanes)

    return types.boolean(_WIDE), emit


repeated: Callable[[int], Wide] = intrinsic(_repeated)
load: Callable[[Any, int, int], Wide] = intrinsic(_load)
prefetch: Callable[[Any, int], None] = intrinsic(_prefetch)
store: Callable[[Any, int, Wide], None] = intrinsic(_store)
ones: Callable[[Wide], Wide] = intrinsic(_ones)
total: Callable[[Wide], int] = intrinsic(_total)
has_ones: Callable[[Wide], bool] = intrinsic(_has_ones)


def _define(function: Any, emit: Callable[[Any, Any, Any], Any], second: Any) -> None:
    def lower(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        return emit(builder, given[0], given[1] if second is _WIDE else broadcast(builder, given[1], _LANES))

    type_callable(function)(lambda context: lambda left, right: _WIDE if left == _WIDE else None)
    lower_builtin(function, _WideType, _WideType if second is _WIDE else second)(lower)


_define(operator.and_, ir.IRBuilder.and_, _WIDE)
_define(operator.xor, ir.IRBuilder.xor, _WIDE)
_define(operator.add, ir.IRBuilder.add, _WIDE)
_define(operator.lshift, ir.IRBuilder.shl, types.Integer)
_define(operator.rshift, ir.IRBuilder.lshr, types.Integer)
