"""What the look-ups of all instruction sets have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils

from streamer.kernels.vectors import WORD, address

number = cgutils.intp_t

Use: TypeAlias = Callable[[Any, Any, list[Any]], None]
"""Emits what is done with a vector of pixels, given its line, its place, and its entries in each table."""


class Shuffler(ABC):
    """Emits the LLVM code that looks a band of pixels up in each of some tables, a vector at a time."""

    lanes = 32

    def __init__(self, builder: Any, tables: list[Any], pixels: Any) -> None:
        self.builder, self.tables, self.pixels = builder, tables, pixels
        self.lines, self.width = [number(1), *cgutils.unpack_tuple(builder, pixels.shape)][-2:]

    @abstractmethod
    def look_up(self, start: Any, stop: Any, use: Use) -> None:
        """Loop over each line of the pixels, from `start` to `stop`."""

    @abstractmethod
    def between(self, first: Any, second: Any, shares: Any) -> Any:
        """The points between two vectors of bytes. `shares` are those of the second, in 32,768ths."""

    def load(self, data: Any, x: Any, element: Any) -> Any:
        """The vector that goes with the pixels at `x`."""
        return self.read(data, x, ir.VectorType(element, self.lanes))

    def store(self, vector: Any, data: Any, x: Any) -> None:
        self.builder.store(vector, address(self.builder, data, x, vector.type), align=1)

    def line_of(self, array: Any, line: Any) -> Any:
        """Where a line of bytes starts. An array of one dimension is the same for all lines."""
        stride = [number(0), *cgutils.unpack_tuple(self.builder, array.strides)][-2]
        return self.builder.gep(array.data, [self.builder.mul(line, stride)])

    @contextmanager
    def each_line(self) -> Iterator[Any]:
        with cgutils.for_range(self.builder, self.lines) as loop:
            yield loop.index

    @contextmanager
    def each_vector(self, start: Any, stop: Any) -> Iterator[Any]:
        with cgutils.for_range_slice(self.builder, start, stop, number(self.lanes)) as (x, _):
            yield x

    def within(self, x: Any) -> Any:
        """`x`, or an earlier place if a vector from there would pass the end of the line."""
        last = self.builder.sub(self.width, number(self.lanes))
        return self.builder.select(self.builder.icmp_signed("<", x, last), x, last)

    def parts_of_tables(self, line: Any, vector: Any) -> list[list[Any]]:
        """Each of a line's tables, as vectors."""
        starts = (self.line_of(table, line) for table in self.tables)
        return [
            [self.read(each, number(at), vector) for at in range(0, 256, vector.count)] for each in starts
        ]

    def read(self, data: Any, offset: Any, vector: Any) -> Any:
        return self.builder.load(address(self.builder, data, offset, vector), align=1)

    def pick(self, first: Any, second: Any, lanes: Sequence[int]) -> Any:
        """The chosen lanes of two vectors, which are numbered as if they were one."""
        return self.builder.shuffle_vector(first, second, ir.VectorType(WORD, len(lanes))(list(lanes)))
