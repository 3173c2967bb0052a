"""A picture as a grid of small squares, on which the belt is found."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from streamer.kernels.jit import Array
from streamer.media.convert import resample

CHROMA_WEIGHT = 3.0  # levels for each step of chroma, which is about CIELAB with lightness weighed 0.6
SQUARE = np.ones((3, 3), np.uint8)
_CELLS, _LEAST_SIDE = 19_200, 3  # in a frame; and pixels


@dataclass(frozen=True)
class Cells:
    """What is left over at the right and the bottom is in none."""

    side: int
    values: Array  # the mean luma and perhaps chroma, the latter from 0
    inside: Array  # whether the whole cell is inspected

    def tints(self, colour: Array) -> Array:
        """How far each is from a colour in a way that no shadow or white sheen explains, in levels."""
        if len(self.values) == 1:
            return np.zeros(self.inside.shape, np.float32)
        shade = np.minimum(self.values[0] / max(colour[0], 1), 1)
        return np.asarray(CHROMA_WEIGHT * cv2.magnitude(*(self.values[1:] - shade * colour[1:, None, None])))


def cells_of(planes: tuple[Array, ...], inside: Array | None) -> Cells:
    """`planes` have 8 bits, and chroma may be smaller than luma."""
    shape = planes[0].shape
    side = min(max(round(math.sqrt(planes[0].size / _CELLS)), _LEAST_SIDE), *shape)
    grid = shape[0] // side, shape[1] // side

    def means(plane: Array) -> Array:
        down, across = (-(-grid[axis] * side * plane.shape[axis] // shape[axis]) for axis in (0, 1))
        return resample(plane[:down, :across], grid, "area")

    values = np.array([means(plane) for plane in planes], np.float32)
    values[1:] -= 128
    return Cells(side, values, np.ones(grid, bool) if inside is None else means(inside) == 255)


def within(reach: int, cells: Array) -> Array:
    """Which cells have one of these so near."""
    return cv2.dilate(cells.view(np.uint8), SQUARE, iterations=reach).view(bool)
