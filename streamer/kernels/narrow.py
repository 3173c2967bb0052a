"""Integers that stay 16 or 32 bits wide inside a kernel.

Numba widens every step to 64 bits, which leaves a vector a quarter of its lanes. What `short`, `word` and
`lane` give is signed, keeps its width when it meets an ordinary integer, and wraps round. `int` ends that.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.datamodel import models
from numba.extending import intrinsic, lower_builtin, register_model, type_callable

from streamer.kernels.vectors import INTO_ALL_CACHES, WORD, address, prefetch


class _Narrow(types.Type):  # type: ignore[misc]
    signed = True

    def __init__(self, bitwidth: int) -> None:
        self.bitwidth = bitwidth
        super().__init__(f"narrow{bitwidth}")


register_model(_Narrow)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.IntType(kind.bitwidth)))


def _resized(builder: Any, value: Any, kind: Any, bits: int) -> Any:
    if kind.bitwidth >= bits:
        return builder.trunc(value, ir.IntType(bits))
    return (builder.sext if kind.signed else builder.zext)(value, ir.IntType(bits))


def _maker(bits: int) -> Callable[[Any], int]:
    def narrow(context: Any, value: Any) -> Any:
        return _Narrow(bits)(value), lambda _, builder, __, values: _resized(builder, values[0], value, bits)

    return intrinsic(narrow)


short, word = _maker(16), _maker(32)


def _lane(context: Any, array: Any, value: Any) -> Any:
    """`value`, as wide as an element of `array`."""
    bits = array.dtype.bitwidth
    return _Narrow(bits)(array, value), lambda _, builder, __, given: _resized(builder, given[1], value, bits)


lane: Callable[[Any, Any], int] = intrinsic(_lane)


def _four_bytes(context: Any, array: Any, start: Any) -> Any:
    """Four neighbours in a row of bytes, as one word. One load is quicker than four."""

    def emit(target: Any, builder: Any, _: Any, given: Any) -> Any:
        address = builder.gep(target.make_array(array)(target, builder, given[0]).data, [given[1]])
        return builder.load(builder.bitcast(address, ir.IntType(32).as_pointer()), align=1)

    return types.uint32(array, types.intp), emit


four_bytes: Callable[[Any, int], int] = intrinsic(_four_bytes)


RUN = 16


def _copy_pairs(context: Any, source: Any, start: Any, target: Any, place: Any, ahead: Any) -> Any:
    """Copy `RUN` elements as one vector, each followed by the next one of the source.

    What lies `ahead` is fetched into the cache.
    """

    def emit(machine: Any, builder: Any, _: Any, given: Any) -> None:
        origin, goal = (
            machine.make_array(kind)(machine, builder, array).data
            for kind, array in ((source, given[0]), (target, given[2]))
        )
        vector = ir.VectorType(ir.IntType(source.dtype.bitwidth), RUN)
        both = (
            builder.load(
                address(builder, origin, builder.add(given[1], given[1].type(step)), vector), align=1
            )
            for step in (0, 1)
        )
        prefetch(builder, origin, builder.add(given[1], given[4]), INTO_ALL_CACHES)
        order = [lane + more for lane in range(RUN) for more in (0, RUN)]
        pairs = builder.shuffle_vector(*both, ir.VectorType(WORD, 2 * RUN)(order))
        builder.store(pairs, address(builder, goal, given[3], pairs.type), align=1)

    return types.void(source, types.intp, target, types.intp, types.intp), emit


copy_pairs: Callable[[Any, int, Any, int, int], None] = intrinsic(_copy_pairs)


def _result_of(first: Any, second: Any) -> Any:
    if all(isinstance(each, _Narrow | types.Integer) for each in (first, second)):
        narrow = [each for each in (first, second) if isinstance(each, _Narrow)]
        return max(narrow, key=lambda each: each.bitwidth, default=None)
    return None


def _define(function: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, bits = zip(values, signature.args, strict=True), signature.return_type.bitwidth
        return emit(builder, *(_resized(builder, value, kind, bits) for value, kind in pairs))

    type_callable(function)(lambda context: _result_of)
    for kinds in ((_Narrow, _Narrow), (_Narrow, types.Integer), (types.Integer, _Narrow)):
        lower_builtin(function, *kinds)(lower)


_define(operator.add, ir.IRBuilder.add)
_define(operator.sub, ir.IRBuilder.sub)
_define(operator.mul, ir.IRBuilder.mul)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.lshift, ir.IRBuilder.shl)
_define(operator.rshift, ir.IRBuilder.ashr)
_define(min, lambda builder, a, b: builder.select(builder.icmp_signed("<", a, b), a, b))
_define(max, lambda builder, a, b: builder.select(builder.icmp_signed(">", a, b), a, b))

type_callable(int)(lambda context: lambda value: types.int64 if isinstance(value, _Narrow) else None)
lower_builtin(int, _Narrow)(lambda _, builder, __, values: builder.sext(values[0], ir.IntType(64)))
