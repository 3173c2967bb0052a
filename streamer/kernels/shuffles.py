"""Looking bytes up in 256-entry tables, 32 at a time, with the byte shuffles of AVX2 or NEON.

This is the only code that is written for a CPU. LLVM vectorises arithmetic by itself, but never a look-up.
"""

import os
import platform
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

LANES = 32

_BYTE = ir.IntType(8)
_HALF, _WHOLE = ir.VectorType(_BYTE, 16), ir.VectorType(_BYTE, LANES)


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _lanes(builder: Any, first: Any, second: Any, chosen: range) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(chosen))(list(chosen)))


class _Avx2:
    """A table look-up on AVX2.

    A shuffle reads one row of 16, and gives 0 for a negative index.

    So with 16 taken off the index for each row, the rows up to the pixel's own answer, and their differences
    add up to its entry. That spans half of a table, and neighbours mostly need the same half. At night, most
    need only the first two rows.
    """

    def __init__(self, builder: Any, tables: list[list[Any]]) -> None:
        self._builder, self._tables = builder, []
        for halves in tables:
            rows = [_lanes(builder, row, row, range(LANES)) for row in halves]
            self._tables.append(
                [builder.xor(row, rows[n - 1]) if n % 8 else row for n, row in enumerate(rows)]
            )

    def look_up(self, pixels: Any, store: Callable[[list[Any]], None]) -> None:
        builder = self._builder
        is_bright = builder.icmp_signed("<", pixels, _WHOLE(0))
        brights = builder.bitcast(is_bright, ir.IntType(LANES))
        with builder.if_else(builder.icmp_signed("==", brights, brights.type(0))) as (all_dark, some_bright):
            with all_dark:
                lits = builder.bitcast(builder.icmp_signed(">", pixels, _WHOLE(31)), ir.IntType(LANES))
                with builder.if_else(builder.icmp_signed("==", lits, lits.type(0))) as (night, dusk):
                    with night:
                        store(self._in_half(pixels, 0, rows=2))
                    with dusk:
                        store(self._in_half(pixels, 0))
            with some_bright:
                found = self._in_half(pixels, 1)
                store(found)
                with builder.if_then(builder.icmp_signed("!=", brights, brights.type(-1))):
                    both = zip(found, self._in_half(pixels, 0), strict=True)
                    store([builder.select(is_bright, bright, dark) for bright, dark in both])

    def _in_half(self, pixels: Any, half: int, rows: int = 8) -> list[Any]:
        builder, found = self._builder, [_WHOLE(0) for _ in self._tables]
        for row in range(rows):
            index = builder.sub(builder.and_(pixels, _WHOLE(127)), _WHOLE(16 * row))
            for number, table in enumerate(self._tables):
                step = _call(builder, "llvm.x86.avx2.pshuf.b", _WHOLE, table[8 * half + row], index)
                found[number] = builder.xor(found[number], step)
        return found


class _Neon:
    """A table look-up on NEON.

    `tbx` reads four rows, and leaves a lane alone whose index is beyond them.
    """

    def __init__(self, builder: Any, tables: list[list[Any]]) -> None:
        self._builder, self._tables = builder, tables

    def look_up(self, pixels: Any, store: Callable[[list[Any]], None]) -> None:
        low, high = (_lanes(self._builder, pixels, pixels, range(first, first + 16)) for first in (0, 16))
        found = ((self._in(table, low), self._in(table, high)) for table in self._tables)
        store([_lanes(self._builder, *halves, range(LANES)) for halves in found])

    def _in(self, table: list[Any], pixels: Any) -> Any:
        builder, found = self._builder, _HALF(0)
        for row in range(0, 16, 4):
            index = builder.xor(pixels, _HALF(16 * row))
            found = _call(builder, "llvm.aarch64.neon.tbx4.v16i8", _HALF, found, *table[row : row + 4], index)
        return found


def _chosen_path() -> str:
    if os.environ.get("STREAMER_KERNELS") == "portable":
        return "portable"
    if platform.machine() == "aarch64":
        return "neon"
    features = cpu_target.target_context.codegen().magic_tuple()[2]  # heeds NUMBA_CPU_FEATURES
    return "avx2" if "+avx2" in features.split(",") else "portable"


PATH = _chosen_path()
HAS_SHUFFLES = PATH != "portable"


def _shuffle_through(context: Any, tables: Any, pixels: Any, start: Any, stop: Any, outs: Any) -> Any:
    """`out[x] = table[pixels[x]]` for each of a tuple of tables, from `start` to `stop`.

    Up to 31 more are written on either side. All arrays are uint8. Each out is as long as `pixels`, which
    holds at least `LANES`.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if not HAS_SHUFFLES:  # callers ask first, but Numba compiles both of their branches
            return

        def arrays(place: int) -> list[Any]:
            pairs = zip(signature.args[place], cgutils.unpack_tuple(builder, values[place]), strict=True)
            return [context.make_array(kind)(context, builder, value) for kind, value in pairs]

        def at(array: Any, offset: Any, vector: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [offset]), vector.as_pointer())

        def store(results: list[Any]) -> None:
            for out, result in zip(arrays(4), results, strict=True):
                builder.store(result, at(out, x, _WHOLE), align=1)

        source, number = context.make_array(pixels)(context, builder, values[1]), cgutils.intp_t
        rows = [
            [builder.load(at(table, number(16 * row), _HALF), align=1) for row in range(16)]
            for table in arrays(0)
        ]
        shuffler = (_Avx2 if PATH == "avx2" else _Neon)(builder, rows)
        last = builder.sub(source.nitems, number(LANES))
        with cgutils.for_range_slice(builder, values[2], values[3], number(LANES)) as (wanted, _):
            x = builder.select(builder.icmp_signed("<", wanted, last), wanted, last)
            shuffler.look_up(builder.load(at(source, x, _WHOLE), align=1), store)

    return types.void(tables, pixels, types.intp, types.intp, outs), emit


shuffle_through: Callable[..., None] = intrinsic(_shuffle_through)
