"""Table look-ups on 64-bit ARM."""

from typing import Any

from llvmlite import ir

from streamer.kernels.shuffles.shuffler import Shuffler, Use
from streamer.kernels.vectors import BYTE, WORD, call

_ROW, _BYTES, _WORDS = ir.VectorType(BYTE, 16), ir.VectorType(BYTE, 32), ir.VectorType(WORD, 32)


class Neon(Shuffler):
    """`tbx` reads four rows of 16 entries, and leaves a lane alone whose index is beyond them."""

    def look_up(self, start: Any, stop: Any, use: Use) -> None:
        with self.each_line() as line:
            tables = self.parts_of_tables(line, _ROW)
            with self.each_vector(start, stop) as wanted:
                x = self.within(wanted)
                vector = self.load(self.line_of(self.pixels, line), x, BYTE)
                low, high = (self.pick(vector, vector, half) for half in (range(16), range(16, 32)))
                found = [self.pick(self._in(rows, low), self._in(rows, high), range(32)) for rows in tables]
                use(line, x, found)

    def _in(self, rows: list[Any], pixels: Any) -> Any:
        found = _ROW(0)
        for row in range(0, 16, 4):
            index = self.builder.xor(pixels, _ROW(16 * row))
            found = call(
                self.builder, "llvm.aarch64.neon.tbx4.v16i8", _ROW, found, *rows[row : row + 4], index
            )
        return found

    def between(self, first: Any, second: Any, shares: Any) -> Any:
        builder = self.builder
        span = builder.sub(builder.zext(second, _WORDS), builder.zext(first, _WORDS))
        step = builder.add(builder.mul(span, builder.sext(shares, _WORDS)), _WORDS(1 << 14))
        return builder.add(first, builder.trunc(builder.ashr(step, _WORDS(15)), _BYTES))
