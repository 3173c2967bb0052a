"""Giving each pixel its class."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from streamer.enhancement.levels import FULL_8_BITS, Levels
from streamer.kernels.jit import Array
from streamer.kernels.lookup import look_up
from streamer.kernels.mixture import Mixture, classify_planes
from streamer.media.convert import resample, rescale_luma
from streamer.media.frame import Frame


@dataclass(frozen=True)
class Labelling:
    """How the mask comes about: by level, by colour, or ready made."""

    values: Array  # the mask's value for each of 256 levels, or with `mixture` for each class
    mixture: Mixture | None = None
    moving: Array | None = None  # rows of packed bits, perhaps of a smaller picture
    moving_width: int = 0


@lru_cache(maxsize=8)
def class_values(classes: int) -> Array:
    """A mask's values, from 0 to 255."""
    return np.rint(np.linspace(0, 255, classes)).astype(np.uint8)


def mixture_planes(frame: Frame) -> tuple[Array, ...]:
    """The chroma on which a colour mixture works: 8-bit, and of the luma's size."""
    format = frame.format
    planes = (rescale_luma(plane, 0, format.top, FULL_8_BITS) for plane in frame.planes[1:])
    return tuple(resample(plane, format.shape, "bilinear") for plane in planes)


def classes_of(frame: Frame, levels: Levels, labelling: Labelling) -> Array:
    if labelling.moving is not None:
        moving = np.unpackbits(labelling.moving, axis=1, count=labelling.moving_width) * np.uint8(255)
        return resample(moving, frame.format.shape, "nearest")
    if labelling.mixture is not None:
        planes = (levels.as_8_bits(), *mixture_planes(frame))
        return classify_planes(planes, labelling.mixture, labelling.values)
    return labelled(levels.plane, labelling.values[_level_of_each_code(levels.black, levels.white)])


def labelled(plane: Array, table: Array) -> Array:
    """`table[plane]`. A table with only one step becomes a comparison, which is quicker."""
    steps = np.flatnonzero(table[1:] != table[:-1])
    if plane.dtype == np.uint8 and len(steps) == 1 and 0 in (table[0], table[-1]):
        side = cv2.THRESH_BINARY_INV if table[0] else cv2.THRESH_BINARY
        return cv2.threshold(plane, int(steps[0]), int(table[0] | table[-1]), side)[1]
    return look_up(plane, table)


@lru_cache(maxsize=8)
def _level_of_each_code(black: int, white: int) -> Array:
    return rescale_luma(np.arange(max(white + 1, 256), dtype=np.uint16), black, white, FULL_8_BITS)
