"""512 bits as one value inside a kernel, for work that LLVM would not vectorise by itself.

They are eight 64-bit lanes, with `&`, `^`, `+`, and shifts by an ordinary integer. They suit AVX-512.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.extending import intrinsic, lower_builtin, register_model, type_callable

Wide: TypeAlias = Any
SIZE = 64  # bytes

_LANE = ir.IntType(64)
_LANES, _BYTES = ir.VectorType(_LANE, 8), ir.VectorType(ir.IntType(8), SIZE)


class _WideType(types.Type):  # type: ignore[misc]
    pass


_WIDE = _WideType("wide")
register_model(_WideType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _LANES))


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _in_each_lane(builder: Any, value: Any, vector: Any = _LANES) -> Any:
    first = builder.insert_element(vector(None), value, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _address(context: Any, builder: Any, array: Any, given: Any, vector: Any) -> Any:
    data = context.make_array(array)(context, builder, given[0]).data
    return builder.bitcast(builder.gep(data, [given[1]]), vector.as_pointer())


def _repeated(context: Any, value: Any) -> Any:
    """`value` in each lane."""
    return _WIDE(types.int64), lambda _, builder, __, given: _in_each_lane(builder, given[0])


def _load(context: Any, array: Any, start: Any, count: Any) -> Any:
    """`count` bytes of an array, which may be from 0 to 64, and then zeros. Nothing beyond them is read."""

    def emit(target: Any, builder: Any, _: Any, given: Any) -> Any:
        counts = _in_each_lane(builder, builder.trunc(given[2], _BYTES.element), _BYTES)
        mask = builder.icmp_unsigned("<", _BYTES(list(range(SIZE))), counts)
        arguments = _address(target, builder, array, given, _BYTES), ir.IntType(32)(1), mask, _BYTES(0)
        return builder.bitcast(_call(builder, "llvm.masked.load.v64i8.p0", _BYTES, *arguments), _LANES)

    return _WIDE(array, types.int64, types.int64), emit


def _prefetch(context: Any, array: Any, start: Any) -> Any:
    """Have a cache line fetched. It may lie beyond the array."""

    def emit(target: Any, builder: Any, _: Any, given: Any) -> None:
        to_read, into_the_second_cache, as_data = map(ir.IntType(32), (0, 2, 1))
        address = _address(target, builder, array, given, _BYTES)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), address, to_read, into_the_second_cache, as_data)

    return types.void(array, types.int64), emit


def _store(context: Any, array: Any, start: Any, value: Any) -> Any:
    def emit(target: Any, builder: Any, _: Any, given: Any) -> None:
        builder.store(given[2], _address(target, builder, array, given, _LANES), align=1)

    return types.void(array, types.int64, _WIDE), emit


def _ones(context: Any, value: Any) -> Any:
    """How many bits are set in each lane."""
    return _WIDE(_WIDE), lambda _, builder, __, given: _call(builder, "llvm.ctpop.v8i64", _LANES, *given)


def _total(context: Any, value: Any) -> Any:
    name = "llvm.vector.reduce.add.v8i64"
    return types.int64(_WIDE), lambda _, builder, __, given: _call(builder, name, _LANE, *given)


def _has_ones(context: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, __: Any, given: Any) -> Any:
        lanes = builder.icmp_unsigned("!=", given[0], _LANES(0))
        return _call(builder, "llvm.vector.reduce.or.v8i1", ir.IntType(1), lanes)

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
        return emit(builder, given[0], given[1] if second is _WIDE else _in_each_lane(builder, given[1]))

    type_callable(function)(lambda context: lambda left, right: _WIDE if left == _WIDE else None)
    lower_builtin(function, _WideType, _WideType if second is _WIDE else second)(lower)


_define(operator.and_, ir.IRBuilder.and_, _WIDE)
_define(operator.xor, ir.IRBuilder.xor, _WIDE)
_define(operator.add, ir.IRBuilder.add, _WIDE)
_define(operator.lshift, ir.IRBuilder.shl, types.Integer)
_define(operator.rshift, ir.IRBuilder.lshr, types.Integer)
