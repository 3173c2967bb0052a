"""The places of a picture that show nothing, and keeping them black."""

import zlib
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np
from msgspec.structs import replace

from streamer.kernels.jit import Array
from streamer.media.convert import resample
from streamer.media.frame import Format, Frame


@dataclass(frozen=True)
class Blanks:
    """A map of such places. It is packed, so that it can travel with each plan."""

    shape: tuple[int, int]
    packed: bytes

    @staticmethod
    def of(is_blank: Array) -> "Blanks | None":
        rows, columns = is_blank.shape
        return (
            Blanks((rows, columns), zlib.compress(np.packbits(is_blank).tobytes()))
            if is_blank.any()
            else None
        )

    def at(self, shape: tuple[int, ...]) -> Array:
        """At another size, a pixel is blank if any part of it is."""
        bits = np.unpackbits(np.frombuffer(zlib.decompress(self.packed), np.uint8), count=np.prod(self.shape))
        return resample(bits.reshape(self.shape) * np.uint8(255), shape, "area") > 0


def blackened(frame: Frame, blanks: Blanks) -> Frame:
    copy = frame.copy()
    for plane, black in zip(copy.planes, black_codes(frame.format), strict=True):
        box, is_blank = _boxed(blanks, plane.shape)
        np.copyto(plane[box], plane.dtype.type(black), where=is_blank)
    return replace(copy, damaged=frame.damaged, is_key=frame.is_key)


def black_frame(format: Format) -> Frame:
    pairs = zip(format.plane_shapes, black_codes(format), strict=True)
    return Frame(format, tuple(np.full(shape, black, format.dtype) for shape, black in pairs))


def black_codes(format: Format) -> tuple[int, ...]:
    """One for each plane."""
    others = format.black if format.matrix == "rgb" else format.neutral
    return (format.black, others, others)[: len(format.plane_shapes)]


@lru_cache(maxsize=128)
def _boxed(blanks: Blanks, shape: tuple[int, int]) -> tuple[tuple[slice, slice], Array]:
    is_blank = blanks.at(shape)
    left, top, width, height = cv2.boundingRect(is_blank.view(np.uint8))
    box = np.s_[top : top + height, left : left + width]
    return box, is_blank[box].copy()
