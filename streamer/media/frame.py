"""A picture as a decoder delivers it: planes of 8 to 16 bits, with the tags that say what they mean."""

import itertools
from functools import lru_cache
from typing import Any, Literal

import numpy as np
from msgspec import Struct

from streamer.kernels.jit import Array

Chroma = Literal["none", "420", "422", "444"]
Matrix = Literal["601", "709", "2020", "rgb", "yxy"]
Transfer = Literal["sdr", "pq", "hlg"]


class Format(Struct, frozen=True, array_like=True):
    """The size and coding of a frame.

    `matrix` says what the three planes hold: YUV by that standard, or R, G, B, or 16-bit CIE Y, x, y.
    """

    width: int
    height: int
    depth: int = 8
    chroma: Chroma = "none"
    full_range: bool = True
    matrix: Matrix = "601"
    transfer: Transfer = "sdr"

    @property
    def is_grey(self) -> bool:
        return self.chroma == "none"

    @property
    def dtype(self) -> np.dtype[np.uint8 | np.uint16]:
        return np.dtype(np.uint8 if self.depth == 8 else np.uint16)

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        if self.is_grey:
            return (self.shape,)
        height = (self.height + 1) // 2 if self.chroma == "420" else self.height
        width = self.width if self.chroma == "444" else (self.width + 1) // 2
        return self.shape, (height, width), (height, width)

    @property
    def nbytes(self) -> int:
        return sum(height * width for height, width in self.plane_shapes) * self.dtype.itemsize

    @property
    def top(self) -> int:
        """The greatest code."""
        return (1 << self.depth) - 1

    @property
    def black(self) -> int:
        return 0 if self.full_range else 16 << self.depth - 8

    @property
    def white(self) -> int:
        return self.top if self.full_range else 235 << self.depth - 8

    @property
    def span(self) -> int:
        return self.white - self.black

    @property
    def neutral(self) -> int:
        """The chroma code of grey."""
        return 1 << self.depth - 1

    @property
    def chroma_span(self) -> int:
        return self.top if self.full_range else 224 << self.depth - 8


class Frame(Struct, frozen=True):
    """A picture: C-contiguous planes, which nobody changes once they are in a frame."""

    format: Format
    planes: tuple[Array, ...]
    damaged: bool = False  # the decoder had to make part of it up
    is_key: bool = True  # its camera coded it without the frames before it, and so afresh
    whole: Array | None = None  # the bytes of all planes, if they lie one after another

    @property
    def luma(self) -> Array:
        return self.planes[0]

    @staticmethod
    def within(buffer: memoryview, format: Format) -> "Frame":
        """The frame whose planes lie one after another at the start of `buffer`; nothing is copied."""
        size, dtype, places = plane_layout(format)
        whole = np.frombuffer(buffer, np.uint8, size)
        return Frame(
            format, tuple([np.ndarray(shape, dtype, whole, at) for shape, at in places]), whole=whole
        )

    def copy_into(self, buffer: memoryview) -> None:
        for target, plane in zip(Frame.within(buffer, self.format).planes, self.planes, strict=True):
            np.copyto(target, plane)

    def copy(self) -> "Frame":
        """A copy whose planes lie one after another in one array, which an encoder can take as it is."""
        whole = np.empty(self.format.nbytes, np.uint8)
        self.copy_into(whole.data)
        return Frame.within(whole.data, self.format)

    def detached(self) -> "Frame":
        """The same frame, with a copy of each plane that lies in another's memory."""
        planes = tuple(np.require(plane, requirements="O") for plane in self.planes)
        return Frame(self.format, planes, self.damaged, self.is_key)


@lru_cache(maxsize=64)
def plane_layout(format: Format) -> tuple[int, np.dtype[Any], list[tuple[tuple[int, int], int]]]:
    """The bytes that a frame takes, the type of its samples, and each plane's shape and first byte."""
    sizes = (height * width * format.dtype.itemsize for height, width in format.plane_shapes)
    starts = itertools.accumulate(sizes, initial=0)
    return format.nbytes, format.dtype, list(zip(format.plane_shapes, starts, strict=False))


def grey_frame(plane: Array) -> Frame:
    return Frame(_grey_format(plane.shape, plane.itemsize), (plane,))


@lru_cache(maxsize=16)
def _grey_format(shape: tuple[int, int], itemsize: int) -> Format:
    return Format(shape[1], shape[0], 8 * itemsize)
