"""Table look-ups on x86, with AVX2 or with AVX-512 VBMI."""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from streamer.kernels import vectors
from streamer.kernels.shuffles.shuffler import Shuffler, Use, number
from streamer.kernels.vectors import BYTE, SHORT, call

_ROW, _YMM, _ZMM = (ir.VectorType(BYTE, count) for count in (16, 32, 64))
_NIGHT, _TOO_WIDE = -1, -2  # in place of the start of a vector's range
_PAGE = 4096  # bytes


class _X86(Shuffler):
    """Both blend with the same instructions, at their own width."""

    rounded_product: str
    pack: str

    def between(self, first: Any, second: Any, shares: Any) -> Any:
        builder, shorts, blends = self.builder, ir.VectorType(SHORT, self.lanes // 2), []
        for start in (0, 8):
            # In this order, widening and packing stay within each 16 bytes of the register, which is quicker.
            order = [row + lane for row in range(start, self.lanes, 16) for lane in range(8)]
            with_zeros = [lane + more for lane in order for more in (0, self.lanes)]
            low, high = (
                builder.bitcast(self.pick(each, each.type(0), with_zeros), shorts) for each in (first, second)
            )
            step = call(
                builder,
                self.rounded_product,
                shorts,
                builder.sub(high, low),
                self.pick(shares, shares, order),
            )
            blends.append(builder.add(low, step))
        return call(builder, self.pack, first.type, *blends)


class Avx2(_X86):
    """A shuffle reads one row of 16 entries, and gives 0 for a negative index.

    So with 16 taken off the index for each row, the rows up to the pixel's own answer, and their differences
    add up to its entry. That spans 128 levels, and neighbours mostly lie within the same dark, middle or
    bright 128. At night, most need only the first two rows.
    """

    rounded_product, pack = "llvm.x86.avx2.pmul.hr.sw", "llvm.x86.avx2.packuswb"

    def __init__(self, builder: Any, tables: list[Any]) -> None:
        super().__init__(builder, tables)
        self._differences = [cgutils.alloca_once(builder, BYTE, 256) for _ in tables]
        for table, differences in zip(tables, self._differences, strict=True):
            for start in (16, *range(32, 256, 32)):
                rows, before = (self.read(table, number(each), _YMM) for each in (start, start - 16))
                self.store(builder.xor(rows, before), differences, number(start))

    def look_up(self, pixels: Any, start: Any, stop: Any, use: Use) -> None:
        builder = self.builder

        def range_at(x: Any) -> Any:
            return self._range_of(self.load(pixels.data, self.within(pixels, x), BYTE))

        # Each vector's range is found a turn early, or the look-up would have to wait for it.
        coming = cgutils.alloca_once_value(builder, range_at(start))
        with self.each_vector(start, stop) as wanted:
            x, own_range = self.within(pixels, wanted), builder.load(coming)
            builder.store(range_at(builder.add(wanted, number(self.lanes))), coming)
            self._in_range(self.load(pixels.data, x, BYTE), own_range, partial(use, x))

    def _range_of(self, pixels: Any) -> Any:
        """The level at which their range starts, or `_NIGHT` or `_TOO_WIDE`."""
        builder, bits = self.builder, ir.IntType(self.lanes)
        found = number(_TOO_WIDE)
        # It is hard to predict, so it is computed and not branched on.
        for start, size, answer in ((64, 128, 64), (128, 128, 128), (0, 128, 0), (0, 32, _NIGHT)):
            outside = builder.icmp_unsigned(">=", builder.sub(pixels, _YMM(start)), _YMM(size))
            fits = builder.icmp_unsigned("==", builder.bitcast(outside, bits), bits(0))
            found = builder.select(fits, number(answer), found)
        return found

    def _in_range(self, pixels: Any, start: Any, use: Callable[[list[Any]], None]) -> None:
        builder = self.builder
        with builder.if_else(builder.icmp_signed("==", start, number(_NIGHT))) as (night, day):
            with night:
                use(self._from(number(0), pixels, rows=2))
            with day, builder.if_else(builder.icmp_signed("!=", start, number(_TOO_WIDE))) as (one, two):
                with one:
                    starts = vectors.broadcast(builder, builder.trunc(start, BYTE), _YMM)
                    use(self._from(start, builder.sub(pixels, starts)))
                with two:
                    places = builder.and_(pixels, _YMM(127))
                    is_high = builder.icmp_signed("<", pixels, _YMM(0))
                    both = zip(self._from(number(128), places), self._from(number(0), places), strict=True)
                    use([builder.select(is_high, high, low) for high, low in both])

    def _from(self, start: Any, places: Any, rows: int = 8) -> list[Any]:
        """The entries that lie `places` after `start`."""
        builder, found = self.builder, [_YMM(0) for _ in self.tables]
        # An empty instruction hides `start`, or LLVM would load all rows before the loop and then spill them.
        start = builder.asm(ir.FunctionType(number, [number]), "", "=r,0", [start], side_effect=True)
        for row in range(rows):
            index = builder.sub(places, _YMM(16 * row))
            for which, table in enumerate(self._differences if row else self.tables):
                entries = self.read(table, builder.add(start, number(16 * row)), _ROW)
                step = call(
                    builder, "llvm.x86.avx2.pshuf.b", _YMM, self.pick(entries, entries, range(32)), index
                )
                found[which] = builder.xor(found[which], step)
        return found


class Avx512(_X86):
    """`vpermi2b` reads half of a table, and a pixel's top bit chooses between the halves.

    Loads and stores are masked, so that nothing beyond `stop` is touched and a row may be of any length.
    """

    lanes = 64
    rounded_product, pack = "llvm.x86.avx512.pmul.hr.sw.512", "llvm.x86.avx512.packuswb.512"

    def look_up(self, pixels: Any, start: Any, stop: Any, use: Use) -> None:
        builder, bits = self.builder, ir.IntType(self.lanes)
        tables = [[self.read(each, number(at), _ZMM) for at in range(0, 256, 64)] for each in self.tables]
        with self.each_vector(start, stop) as x:
            beyond = call(builder, "llvm.usub.sat.i64", number, number(self.lanes), builder.sub(stop, x))
            self._mask = builder.bitcast(builder.lshr(bits(-1), beyond), ir.VectorType(ir.IntType(1), 64))
            vector = self.load(pixels.data, x, BYTE)
            self._prefetch(pixels.data, x)
            is_high = builder.icmp_signed("<", vector, _ZMM(0))
            halves = ((self._in(rows[2:], vector), self._in(rows[:2], vector)) for rows in tables)
            use(x, [builder.select(is_high, high, low) for high, low in halves])

    def _in(self, half: list[Any], pixels: Any) -> Any:
        return call(self.builder, "llvm.x86.avx512.vpermi2var.qi.512", _ZMM, half[0], pixels, half[1])

    def _prefetch(self, data: Any, x: Any) -> None:
        """The loop is quicker than memory, and a CPU's own prefetching stops at the end of each page."""
        vectors.prefetch(self.builder, data, self.builder.add(x, number(_PAGE)), vectors.INTO_ALL_CACHES)

    def load(self, data: Any, x: Any, element: Any) -> Any:
        return vectors.masked_load(self.builder, data, x, ir.VectorType(element, self.lanes), self._mask)

    def store(self, vector: Any, data: Any, x: Any) -> None:
        arguments = vector, vectors.address(self.builder, data, x, vector.type), vectors.UNALIGNED, self._mask
        self._prefetch(data, x)
        call(self.builder, "llvm.masked.store.v64i8.p0", ir.VoidType(), *arguments)
