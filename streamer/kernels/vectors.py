"""Pieces of LLVM code that the hand-written vector loops share."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

BYTE, SHORT, WORD = ir.IntType(8), ir.IntType(16), ir.IntType(32)
UNALIGNED = WORD(1)
INTO_THE_SECOND_CACHE, INTO_ALL_CACHES = WORD(2), WORD(3)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's intrinsics."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def broadcast(builder: Any, value: Any, vector: Any) -> Any:
    """A vector with `value` in each lane."""
    first = builder.insert_element(vector(None), value, WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(WORD, vector.count)(None))


def address(builder: Any, data: Any, offset: Any, vector: Any) -> Any:
    """A pointer to the vector that starts `offset` elements into `data`."""
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def masked_load(builder: Any, data: Any, offset: Any, vector: Any, mask: Any) -> Any:
    """The lanes that `mask` chooses, and zeros in the others, whose memory is not touched."""
    name, start = (
        f"llvm.masked.load.v{vector.count}{vector.element}.p0",
        address(builder, data, offset, vector),
    )
    return call(builder, name, vector, start, UNALIGNED, mask, vector(0))


def prefetch(builder: Any, data: Any, offset: Any, into: Any) -> None:
    """Have a cache line fetched. It may lie beyond the array."""
    to_read, as_data = WORD(0), WORD(1)
    call(
        builder,
        "llvm.prefetch.p0",
        ir.VoidType(),
        address(builder, data, offset, BYTE),
        to_read,
        into,
        as_data,
    )
