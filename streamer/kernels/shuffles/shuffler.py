"""What the look-ups of all instruction sets have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils

from streamer.kernels.vectors import WORD, address

number = cgutils.intp_t

Use: TypeAlias = Callable[[Any, list[Any]], None]
"""Emits what is done with a vector of pixels, given its place and its entries in each table."""


class Shuffler(ABC):
    """Emits the LLVM code that looks a vector of pixels up in each of some tables."""

    lanes = 32

    def __init__(self, builder: Any, tables: list[Any]) -> None:
        self.builder, self.tables = builder, tables

    @abstractmethod
    def look_up(self, pixels: Any, start: Any, stop: Any, use: Use) -> None:
        """Loop over the array `pixels`, from `start` to `stop`."""

    @abstractmethod
    def between(self, first: Any, second: Any, shares: Any) -> Any:
        """The points between two vectors of bytes. `shares` are those of the second, in 32,768ths."""

    def load(self, data: Any, x: Any, element: Any) -> Any:
        """The vector that goes with the pixels at `x`."""
        return self.read(data, x, ir.VectorType(element, self.lanes))

    def store(self, vector: Any, data: Any, x: Any) -> None:
        self.builder.store(vector, address(self.builder, data, x, vector.type), align=1)

    @contextmanager
    def each_vector(self, start: Any, stop: Any) -> Iterator[Any]:
        with cgutils.for_range_slice(self.builder, start, stop, number(self.lanes)) as (x, _):
            yield x

    def within(self, pixels: Any, x: Any) -> Any:
        """`x`, or an earlier place if a vector from there would pass the end of the array."""
        last = self.builder.sub(pixels.nitems, number(self.lanes))
        return self.builder.select(self.builder.icmp_signed("<", x, last), x, last)

    def read(self, data: Any, offset: Any, vector: Any) -> Any:
        return self.builder.load(address(self.builder, data, offset, vector), align=1)

    def pick(self, first: Any, second: Any, lanes: Sequence[int]) -> Any:
        """The chosen lanes of two vectors, which are numbered as if they were one."""
        return self.builder.shuffle_vector(first, second, ir.VectorType(WORD, len(lanes))(list(lanes)))
