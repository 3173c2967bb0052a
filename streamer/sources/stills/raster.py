"""A still's samples as its file holds them, and the frame that a good viewer would make of them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from streamer.kernels.jit import Array
from streamer.logs import warn_once
from streamer.media.arrays import frame_from_image
from streamer.media.frame import Frame
from streamer.media.orientation import UPRIGHT, Orientation, oriented
from streamer.sources.stills.profiles import Space, in_srgb

Extent = tuple[float, float]  # the values of black and white
_FILLER = 3e38  # a float beyond this stands for no data, whether or not a tag says so


@dataclass(frozen=True)
class Raster:
    samples: Array  # H×W×C
    space: Space
    profile: bytes | None = None
    orientation: Orientation = UPRIGHT
    no_data: Array | None = None  # true for the samples that a tag declares void
    damaged: bool = False

    @property
    def has_levels(self) -> bool:
        """Whether the type of its samples says what black and white are."""
        return self.samples.dtype in (np.uint8, np.uint16)

    def valid(self) -> Array:
        valid = (np.float64(-_FILLER) < self.samples) & (self.samples < np.float64(_FILLER))
        return valid if self.no_data is None else valid & ~self.no_data


def extent_of(rasters: Iterable[Raster]) -> Extent:
    """One scale for all, so that what grows warmer grows brighter. Values from 0 to 1 keep their meaning."""
    low, high = math.inf, -math.inf
    for raster in rasters:
        if not raster.has_levels and (values := raster.samples[raster.valid()]).size:
            low, high = min(low, float(values.min())), max(high, float(values.max()))
    return (0.0, 1.0) if low >= 0 and high <= 1 else (low, high)


def frame_of(raster: Raster, name: str, extent: Callable[[], Extent]) -> Frame:
    """Upright and in sRGB, with black where there is no data."""
    levels = raster.samples
    if not raster.has_levels:
        warn_once(f"{name}: its {levels.dtype} values are scaled to 16 bits")
        low, high = extent()
        shares = (np.where(raster.valid(), levels.astype(np.float64), low) - low) / (high - low or 1)
        levels = np.rint(shares.clip(0, 1) * 65535).astype(np.uint16)
    image = in_srgb(levels, raster.space, raster.profile, name)
    if raster.no_data is not None:  # in a colour, one sample may have that value by chance
        image = image * ~raster.no_data.all(axis=2, keepdims=True)
    frame = frame_from_image(np.ascontiguousarray(image[..., 0] if image.shape[2] == 1 else image))
    return replace(oriented(frame, raster.orientation), damaged=raster.damaged)
