"""Table look-ups on x86, with AVX2 or with AVX-512 VBMI."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from streamer.kernels import vectors
from streamer.kernels.shuffles.shuffler import Shuffler, Use, number
from streamer.kernels.vectors import BYTE, SHORT, call

_ROW, _YMM, _ZMM = (ir.VectorType(BYTE, count) for count in (16, 32, 64))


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

    def _pixels_at(self, line: Any, x: Any) -> Any:
        pixels = self.line_of(self.pixels, line)
        self._prefetch(pixels, x)
        return self.load(pixels, x, BYTE)

    def _prefetch(self, data: Any, x: Any) -> None:
        """Fetch the same place in the next band. The loop is quicker than a CPU's own prefetching."""
        ahead = self.builder.add(x, self.builder.mul(self.lines, self.width))
        vectors.prefetch(self.builder, data, ahead, vectors.INTO_ALL_CACHES)


class Avx2(_X86):
    """A shuffle reads one row of 16 entries, so a whole table would take 16 shuffles.

    But neighbours are alike, and only the rows from the darkest to the brightest are read, which in real
    footage are about four. All lines of a band share them, so that their number is seldom mispredicted.
    """

    rounded_product, pack = "llvm.x86.avx2.pmul.hr.sw", "llvm.x86.avx2.packuswb"

    def look_up(self, start: Any, stop: Any, use: Use) -> None:
        builder = self.builder
        # Each range is found a turn early, or the look-up would have to wait for it.
        coming = cgutils.alloca_once_value(builder, self._range_at(self.within(start)))
        with self.each_vector(start, stop) as wanted:
            x, (first, beyond) = self.within(wanted), cgutils.unpack_tuple(builder, builder.load(coming))
            builder.store(self._range_at(self.within(builder.add(wanted, number(self.lanes)))), coming)
            with self.each_line() as line:
                use(line, x, self._entries(line, x, first, beyond))

    def _range_at(self, x: Any) -> Any:
        """The start and stop of some whole rows of a table, which hold the vector at `x` of every line."""
        builder = self.builder
        ends = {
            name: cgutils.alloca_once_value(builder, _YMM(level))
            for name, level in (("umin", 255), ("umax", 0))
        }
        with self.each_line() as line:
            pixels = self.load(self.line_of(self.pixels, line), x, BYTE)
            for name, end in ends.items():
                builder.store(call(builder, f"llvm.{name}.v32i8", _YMM, builder.load(end), pixels), end)
        darkest, brightest = (
            builder.zext(call(builder, f"llvm.vector.reduce.{name}.v32i8", BYTE, builder.load(end)), number)
            for name, end in ends.items()
        )
        count = builder.add(builder.or_(builder.sub(brightest, darkest), number(15)), number(1))
        first = call(builder, "llvm.umin.i64", number, darkest, builder.sub(number(256), count))
        return cgutils.pack_array(builder, [first, builder.add(first, count)])

    def _entries(self, line: Any, x: Any, first: Any, beyond: Any) -> list[Any]:
        builder, tables = self.builder, [self.line_of(table, line) for table in self.tables]
        firsts = vectors.broadcast(builder, builder.trunc(first, BYTE), _YMM)
        places = cgutils.alloca_once_value(builder, builder.sub(self._pixels_at(line, x), firsts))
        found = [cgutils.alloca_once_value(builder, _YMM(0)) for _ in tables]
        builder.assume(builder.icmp_signed("<", first, beyond))
        with cgutils.for_range_slice(builder, first, beyond, number(16)) as (level, _):
            # A place outside this row gets its top bit set, for which a shuffle gives 0.
            index = call(builder, "llvm.uadd.sat.v32i8", _YMM, builder.load(places), _YMM(128 - 16))
            builder.store(builder.sub(builder.load(places), _YMM(16)), places)
            for table, entries in zip(tables, found, strict=True):
                row = self.read(table, level, _ROW)
                own = call(builder, "llvm.x86.avx2.pshuf.b", _YMM, self.pick(row, row, range(32)), index)
                builder.store(builder.or_(builder.load(entries), own), entries)
        return [builder.load(entries) for entries in found]

    def store(self, vector: Any, data: Any, x: Any) -> None:
        self._prefetch(data, x)
        super().store(vector, data, x)


class Avx512(_X86):
    """`vpermi2b` reads half of a table, and a pixel's top bit chooses between the halves.

    Loads and stores are masked, so that nothing beyond `stop` is touched and a row may be of any length.
    """

    lanes = 64
    rounded_product, pack = "llvm.x86.avx512.pmul.hr.sw.512", "llvm.x86.avx512.packuswb.512"

    def look_up(self, start: Any, stop: Any, use: Use) -> None:
        builder, bits = self.builder, ir.IntType(self.lanes)
        with self.each_line() as line:
            tables = self.parts_of_tables(line, _ZMM)
            with self.each_vector(start, stop) as x:
                beyond = call(builder, "llvm.usub.sat.i64", number, number(self.lanes), builder.sub(stop, x))
                self._mask = builder.bitcast(builder.lshr(bits(-1), beyond), ir.VectorType(ir.IntType(1), 64))
                vector = self._pixels_at(line, x)
                is_high = builder.icmp_signed("<", vector, _ZMM(0))
                halves = ((self._in(rows[2:], vector), self._in(rows[:2], vector)) for rows in tables)
                use(line, x, [builder.select(is_high, high, low) for high, low in halves])

    def _in(self, half: list[Any], pixels: Any) -> Any:
        return call(self.builder, "llvm.x86.avx512.vpermi2var.qi.512", _ZMM, half[0], pixels, half[1])

    def load(self, data: Any, x: Any, element: Any) -> Any:
        return vectors.masked_load(self.builder, data, x, ir.VectorType(element, self.lanes), self._mask)

    def store(self, vector: Any, data: Any, x: Any) -> None:
        arguments = vector, vectors.address(self.builder, data, x, vector.type), vectors.UNALIGNED, self._mask
        self._prefetch(data, x)
        call(self.builder, "llvm.masked.store.v64i8.p0", ir.VoidType(), *arguments)
