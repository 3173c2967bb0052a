"""The one plane that tone functions and thresholds work on, and its histogram."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamer.kernels.histogram import histogram
from streamer.kernels.jit import Array
from streamer.kernels.lookup import look_up
from streamer.media.arrays import (
    as_dtype_of,
    as_integers,
    checked_image,
    frame_from_image,
    image_from_frame,
)
from streamer.media.convert import convert, convert_to, rescale_luma, with_luma
from streamer.media.frame import Format, Frame, grey_frame
from streamer.ops._arguments import choice


def brightness_of(image: Array, name: str = "image") -> Array:
    """A grey image itself, or a colour one's luma in the same dtype."""
    image = checked_image(image, name)
    if image.ndim == 2:
        return image
    return as_dtype_of(image, convert(frame_from_image(as_integers(image)), chroma="none", matrix="601").luma)


def on_brightness(image: Array, space: str, change: Callable[[Array], Array]) -> Array:
    """`change` applied to a grey image, or to a colour one's luma or CIE Y."""
    choice("space", space, "luma", "yxy")
    image = checked_image(image)
    if image.ndim == 2:
        return change(image)
    rgb = frame_from_image(as_integers(image))
    deep = convert(rgb, depth=16, matrix="yxy" if space == "yxy" else "601")
    before = rescale_luma(deep.luma, 0, 65535, rgb.format)
    after = as_integers(change(as_dtype_of(image, before)))
    # The rounding to the image's depth is not part of the change, so it is given back.
    step = _widened(after).astype(np.int32) - _widened(before)
    luma = np.clip(deep.luma + step, 0, 65535).astype(np.uint16)
    changed: Frame = convert_to(with_luma(deep, luma, deep.format), rgb.format)
    return as_dtype_of(image, image_from_frame(changed))


def _widened(plane: Array) -> Array:
    return rescale_luma(plane, 0, grey_frame(plane).format.top, Format(1, 1, depth=16))


@dataclass(frozen=True)
class Binned:
    """A plane as bin numbers: one bin a code, or for floats 256 from the least value to the greatest."""

    plane: Array
    bins: Array
    counts: Array
    low: float = 0.0
    width: float = 1.0

    @staticmethod
    def of(plane: Array) -> "Binned":
        if plane.dtype != np.float32:
            return Binned(plane, plane, histogram(plane))
        low, width = float(plane.min()), (float(plane.max()) - float(plane.min())) / 256
        bins = np.minimum((plane.astype(np.float64) - low) / (width or 1), 255).astype(np.uint8)
        return Binned(plane, bins, histogram(bins), low, width)

    @property
    def centres(self) -> Array:
        numbers = np.arange(len(self.counts), dtype=np.float64)
        return self.low + (numbers + 0.5) * self.width if self.plane.dtype == np.float32 else numbers

    def upper_edge(self, number: int) -> float:
        """The threshold that leaves this bin just below it."""
        return self.low + (number + 1) * self.width if self.plane.dtype == np.float32 else number

    def through(self, curve: Array) -> Array:
        """The plane after a curve from each bin to 0…1."""
        if self.plane.dtype == np.float32:
            return np.asarray(curve.astype(np.float32)[self.bins])
        return look_up(self.bins, np.rint(curve * (len(curve) - 1)).astype(self.plane.dtype))
