"""Looking bytes up in 256-entry tables, 32 at a time, with the byte shuffles of AVX2 or NEON.

This is the only code that is written for a CPU. LLVM vectorises arithmetic by itself, but never a look-up.
"""

import os
import platform
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

LANES = 32

_BYTE = ir.IntType(8)
_HALF, _WHOLE = ir.VectorType(_BYTE, 16), ir.VectorType(_BYTE, LANES)
_SHORTS, _SHARES = (ir.VectorType(ir.IntType(16), count) for count in (16, LANES))
_WORDS = ir.VectorType(ir.IntType(32), LANES)
_NIGHT, _TOO_WIDE = -1, -2  # in place of the start of a vector's range
_MASK = ir.IntType(LANES)
_number = cgutils.intp_t


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _lanes(builder: Any, first: Any, second: Any, chosen: Sequence[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(chosen))(list(chosen)))


def _at(builder: Any, data: Any, offset: Any, vector: Any) -> Any:
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _load(builder: Any, data: Any, offset: Any, vector: Any) -> Any:
    return builder.load(_at(builder, data, offset, vector), align=1)


class _Avx2:
    """A table look-up on AVX2.

    A shuffle reads one row of 16, and gives 0 for a negative index. So with 16 taken off the index for each
    row, the rows up to the pixel's own answer, and their differences add up to its entry.

    That spans 128 levels, and neighbours mostly lie within the same dark, middle or bright 128. At night,
    most need only the first two rows.
    """

    def __init__(self, builder: Any, tables: list[Any]) -> None:
        self._builder, self._tables = builder, tables
        self._differences = [cgutils.alloca_once(builder, _BYTE, 256) for _ in tables]
        for table, differences in zip(tables, self._differences, strict=True):
            for start in (16, *range(LANES, 256, LANES)):
                rows, before = (_load(builder, table, _number(each), _WHOLE) for each in (start, start - 16))
                builder.store(
                    builder.xor(rows, before), _at(builder, differences, _number(start), _WHOLE), align=1
                )

    def range_of(self, pixels: Any) -> Any:
        """The level at which their range starts, or `_NIGHT` or `_TOO_WIDE`."""
        builder = self._builder
        found = _number(_TOO_WIDE)
        # It is hard to predict, so it is computed and not branched on.
        for start, size, answer in ((64, 128, 64), (128, 128, 128), (0, 128, 0), (0, 32, _NIGHT)):
            outside = builder.icmp_unsigned(">=", builder.sub(pixels, _WHOLE(start)), _WHOLE(size))
            fits = builder.icmp_unsigned("==", builder.bitcast(outside, _MASK), _MASK(0))
            found = builder.select(fits, _number(answer), found)
        return found

    def look_up(self, pixels: Any, start: Any, use: Callable[[list[Any]], None]) -> None:
        builder = self._builder
        with builder.if_else(builder.icmp_signed("==", start, _number(_NIGHT))) as (night, day):
            with night:
                use(self._from(_number(0), pixels, rows=2))
            with (
                day,
                builder.if_else(builder.icmp_signed("!=", start, _number(_TOO_WIDE))) as (
                    one_range,
                    two_ranges,
                ),
            ):
                with one_range:
                    first = builder.insert_element(_WHOLE(None), builder.trunc(start, _BYTE), _number(0))
                    use(self._from(start, builder.sub(pixels, _lanes(builder, first, first, [0] * LANES))))
                with two_ranges:
                    places, is_high = (
                        builder.and_(pixels, _WHOLE(127)),
                        builder.icmp_signed("<", pixels, _WHOLE(0)),
                    )
                    both = zip(self._from(_number(128), places), self._from(_number(0), places), strict=True)
                    use([builder.select(is_high, high, low) for high, low in both])

    def _from(self, start: Any, places: Any, rows: int = 8) -> list[Any]:
        """The entries that lie `places` after `start`."""
        builder, found = self._builder, [_WHOLE(0) for _ in self._tables]
        # An empty instruction hides `start`, or LLVM would load all rows before the loop and then spill them.
        start = builder.asm(ir.FunctionType(_number, [_number]), "", "=r,0", [start], side_effect=True)
        for row in range(rows):
            index = builder.sub(places, _WHOLE(16 * row))
            for number, table in enumerate(self._differences if row else self._tables):
                entries = _load(builder, table, builder.add(start, _number(16 * row)), _HALF)
                twice = _lanes(builder, entries, entries, range(LANES))
                step = _call(builder, "llvm.x86.avx2.pshuf.b", _WHOLE, twice, index)
                found[number] = builder.xor(found[number], step)
        return found

    def between(self, first: Any, second: Any, shares: Any) -> Any:
        """The points between two vectors of bytes. `shares` are those of the second, in 32,768ths."""
        builder, blends = self._builder, []
        for start in (0, 8):
            # In this order, widening and packing stay within each half of the register, which is quicker.
            order = [*range(start, start + 8), *range(start + 16, start + 24)]
            with_zeros = [lane + more for lane in order for more in (0, LANES)]
            low, high = (
                builder.bitcast(_lanes(builder, each, _WHOLE(0), with_zeros), _SHORTS)
                for each in (first, second)
            )
            own = _lanes(builder, shares, shares, order)
            step = _call(builder, "llvm.x86.avx2.pmul.hr.sw", _SHORTS, builder.sub(high, low), own)
            blends.append(builder.add(low, step))
        return _call(builder, "llvm.x86.avx2.packuswb", _WHOLE, *blends)


class _Neon:
    """A table look-up on NEON.

    `tbx` reads four rows, and leaves a lane alone whose index is beyond them.
    """

    def __init__(self, builder: Any, tables: list[Any]) -> None:
        self._builder = builder
        self._tables = [
            [_load(builder, table, _number(start), _HALF) for start in range(0, 256, 16)] for table in tables
        ]

    def range_of(self, pixels: Any) -> Any:
        return _number(0)  # every table is read whole

    def look_up(self, pixels: Any, start: Any, use: Callable[[list[Any]], None]) -> None:
        low, high = (_lanes(self._builder, pixels, pixels, half) for half in (range(16), range(16, LANES)))
        found = ((self._in(table, low), self._in(table, high)) for table in self._tables)
        use([_lanes(self._builder, *halves, range(LANES)) for halves in found])

    def _in(self, table: list[Any], pixels: Any) -> Any:
        builder, found = self._builder, _HALF(0)
        for row in range(0, 16, 4):
            index = builder.xor(pixels, _HALF(16 * row))
            found = _call(builder, "llvm.aarch64.neon.tbx4.v16i8", _HALF, found, *table[row : row + 4], index)
        return found

    def between(self, first: Any, second: Any, shares: Any) -> Any:
        builder = self._builder
        span = builder.sub(builder.zext(second, _WORDS), builder.zext(first, _WORDS))
        step = builder.add(builder.mul(span, builder.sext(shares, _WORDS)), _WORDS(1 << 14))
        return builder.add(first, builder.trunc(builder.ashr(step, _WORDS(15)), _WHOLE))


def _chosen_path() -> str:
    if os.environ.get("STREAMER_KERNELS") == "portable":
        return "portable"
    if platform.machine() == "aarch64":
        return "neon"
    features = cpu_target.target_context.codegen().magic_tuple()[2]  # heeds NUMBA_CPU_FEATURES
    return "avx2" if "+avx2" in features.split(",") else "portable"


PATH = _chosen_path()
HAS_SHUFFLES = PATH != "portable"


def _arrays(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The array or the tuple of arrays that an intrinsic was given."""
    pairs = (
        zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        if isinstance(kind, types.BaseTuple)
        else [(kind, value)]
    )
    return [context.make_array(kind)(context, builder, value) for kind, value in pairs]


def _for_each_vector(use: Callable[..., None]) -> Callable[..., None]:
    """The code of an intrinsic whose arguments are tables, pixels, start, stop and then more arrays.

    `use` emits what is done with the entries of one vector of pixels.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if not HAS_SHUFFLES:  # callers ask first, but Numba compiles both of their branches
            return
        tables, [pixels], *more = (
            _arrays(context, builder, signature.args[place], values[place])
            for place in (0, 1, *range(4, len(values)))
        )
        shuffler = (_Avx2 if PATH == "avx2" else _Neon)(builder, [table.data for table in tables])
        data, last = (
            [array.data for arrays in more for array in arrays],
            builder.sub(pixels.nitems, _number(LANES)),
        )

        def vector_at(wanted: Any) -> tuple[Any, Any]:
            x = builder.select(builder.icmp_signed("<", wanted, last), wanted, last)
            return x, _load(builder, pixels.data, x, _WHOLE)

        # Each vector's range is found a turn early, or the look-up would have to wait for it.
        coming = cgutils.alloca_once_value(builder, shuffler.range_of(vector_at(values[2])[1]))
        with cgutils.for_range_slice(builder, values[2], values[3], _number(LANES)) as (wanted, _):
            (x, vector), start = vector_at(wanted), builder.load(coming)
            builder.store(shuffler.range_of(vector_at(builder.add(wanted, _number(LANES)))[1]), coming)
            shuffler.look_up(vector, start, partial(use, builder, shuffler, x, data))

    return emit


def _shuffle_through(context: Any, tables: Any, pixels: Any, start: Any, stop: Any, outs: Any) -> Any:
    """`out[x] = table[pixels[x]]` for each of a tuple of tables, from `start` to `stop`.

    Up to 31 more are written on either side. All arrays are uint8. Each out is as long as `pixels`, which
    holds at least `LANES`.
    """

    def store(builder: Any, shuffler: Any, x: Any, outs: list[Any], found: list[Any]) -> None:
        for out, entries in zip(outs, found, strict=True):
            builder.store(entries, _at(builder, out, x, _WHOLE), align=1)

    return types.void(tables, pixels, types.intp, types.intp, outs), _for_each_vector(store)


def _blend_through(
    context: Any, tables: Any, pixels: Any, start: Any, stop: Any, shares: Any, out: Any
) -> Any:
    """The same for two tables and one `out`, which gets the point between each pixel's two entries.

    `shares` are those of the second table at each pixel, as int16 in 32,768ths.
    """

    def store(builder: Any, shuffler: Any, x: Any, arrays: list[Any], found: list[Any]) -> None:
        shares, out = arrays
        blended = shuffler.between(*found, _load(builder, shares, x, _SHARES))
        builder.store(blended, _at(builder, out, x, _WHOLE), align=1)

    return types.void(tables, pixels, types.intp, types.intp, shares, out), _for_each_vector(store)


shuffle_through: Callable[..., None] = intrinsic(_shuffle_through)
blend_through: Callable[..., None] = intrinsic(_blend_through)
