"""Giving each pixel its class."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamer.enhancement.levels import FULL_8_BITS, Levels
from streamer.enhancement.steps.bars import bar_slices
from streamer.inspection.area import Area
from streamer.kernels.jit import Array
from streamer.kernels.lookup import look_up, two_levels
from streamer.kernels.mixture import Mixture, classify_planes
from streamer.media.convert import convert, resample, rescale_luma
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


def chroma_of(frame: Frame) -> tuple[Array, ...]:
    """In 8 bits. A grey frame has none."""
    frame = convert(frame, matrix="601") if frame.format.matrix == "yxy" else frame
    return tuple(rescale_luma(plane, 0, frame.format.top, FULL_8_BITS) for plane in frame.planes[1:])


def mixture_planes(frame: Frame) -> tuple[Array, ...]:
    """The chroma on which a colour mixture works, of the luma's size."""
    return tuple(resample(plane, frame.format.shape, "bilinear") for plane in chroma_of(frame))


def confined(plane: Array, bars: tuple[int, int], area: Area | None) -> Array:
    """The plane, set to 0 in the bars and outside the inspected area."""
    for bar in bar_slices(plane.shape, *bars):
        plane[bar] = 0
    if area:
        plane &= area.at(plane.shape).inside
    return plane


def inspected_pixels(shape: tuple[int, ...], bars: tuple[int, int], area: Area | None) -> Array | None:
    """255 for each, or None if that is all of them."""
    return confined(np.full(shape, 255, np.uint8), bars, area) if area or any(bars) else None


def classes_of(frame: Frame, levels: Levels, labelling: Labelling) -> tuple[Array, int | None]:
    """The mask, and how many of its pixels are not 0 if that is found on the way."""
    if labelling.moving is not None:
        moving = np.unpackbits(labelling.moving, axis=1, count=labelling.moving_width) * np.uint8(255)
        return resample(moving, frame.format.shape, "nearest"), None
    if labelling.mixture is not None:
        planes = (levels.as_8_bits(), *mixture_planes(frame))
        return classify_planes(planes, labelling.mixture, labelling.values), None
    return labelled(levels.plane, _value_of_each_code(labelling.values.tobytes(), levels.black, levels.white))


def labelled(plane: Array, table: Array) -> tuple[Array, int | None]:
    """The same for `table[plane]`. A table with only one step becomes a comparison, which is quicker."""
    if plane.dtype != np.uint8 or (step := _only_step(table.tobytes())) is None:
        return look_up(plane, table), None
    threshold, below, above = step
    mask, count = two_levels(plane, threshold, below, above)
    return mask, bool(above) * count + bool(below) * (plane.size - count)


@lru_cache(maxsize=8)
def _only_step(table: bytes) -> tuple[int, int, int] | None:
    """The last level before a table's step and its two values, or None if it has not exactly one."""
    steps = np.flatnonzero(np.diff(np.frombuffer(table, np.uint8, 256)))
    return (int(steps[0]), table[0], table[255]) if len(steps) == 1 else None


@lru_cache(maxsize=8)
def _value_of_each_code(values: bytes, black: int, white: int) -> Array:
    levels = rescale_luma(np.arange(max(white + 1, 256), dtype=np.uint16), black, white, FULL_8_BITS)
    return np.frombuffer(values, np.uint8)[levels]
