"""The small picture on which the light map, the veil map and the colour cast are measured."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from streamer.enhancement.sample import Sample
from streamer.kernels.cells import cell_levels
from streamer.kernels.histogram import subsample
from streamer.kernels.jit import Array
from streamer.media.convert import resample
from streamer.media.frame import Frame

_CELLS = 8000  # about 7 on each side of a tile, which keeps a lamp apart from its surroundings
_SHARES = (np.arange(100) + 0.5) / 100
_NO_COLOUR = 1.2 / 255  # the most chroma in the picture of an infrared camera
_POINTS_IN_A_CELL = 3  # on each side
_STRAY_COLOUR = 0.005  # the share of its cells that may have more, as a coloured clock or logo does
_MASK_BLACK = 3 / 255  # a codec leaves a mask a little off black
_DIM, _DIM_RIM = 8 / 255, 0.2  # a level, and the share of a mask's rim that may be under it
_AROUND = np.ones((3, 3), np.uint8)


@dataclass(frozen=True)
class Thumbnail:
    """Maps of cells, as float32. Levels are in 0…1, and chroma in −0.5…0.5."""

    levels: Array
    darkest: Array  # of the points in a cell
    brightest: Array
    chroma: Array  # two maps
    weights: Array  # 1 for a cell that is measured, and 0 for one that is left out
    is_infrared: bool  # a colour camera that sends no colour

    def mean(self, values: Array) -> float:
        return float(self._measured(values).sum()) / self._count

    def ranked(self, values: Array) -> Array:
        """A hundred values that stand for the map: one from each equal share of it, from the least."""
        return self._ranked_levels if values is self.levels else self._ranked(values)

    def blurred(self, values: Array, width: float) -> Array:
        """A Gaussian blur of the measured cells alone. `width` is σ, as a share of the picture's size."""
        sigma = max(width * math.sqrt(values.size), 0.1)
        if self._count == values.size:
            return cv2.GaussianBlur(values, (0, 0), sigma)
        sums, weights = (
            cv2.GaussianBlur(each, (0, 0), sigma) for each in (values * self.weights, self.weights)
        )
        return np.asarray(sums / np.maximum(weights, 1e-6))

    @cached_property
    def _count(self) -> int:
        return int(self.weights.sum())

    @cached_property
    def _ranked_levels(self) -> Array:
        return self._ranked(self.levels)

    def _measured(self, values: Array) -> Array:
        return values if self._count == values.size else values[self.weights > 0]

    def _ranked(self, values: Array) -> Array:
        ordered = np.sort(self._measured(values), axis=None)
        return np.asarray(ordered[(_SHARES * ordered.size).astype(np.intp)], np.float64)


def take_thumbnail(frame: Frame, sample: Sample, code_levels: Array) -> Thumbnail:
    """Shrink a frame to its cells. `code_levels` says what level each code of the luma stands for."""
    format = frame.format
    step = max(math.isqrt(sample.luma.size // (_CELLS * _POINTS_IN_A_CELL**2)), 1)
    points = subsample(sample.luma, step)
    side = min(max(round(math.sqrt(points.size / _CELLS)), 2), *points.shape)
    levels, darkest, brightest = cell_levels(points, code_levels, side)
    shape, weights = levels.shape, np.ones_like(levels)
    if sample.counted.size:
        _, wholly_counted, _ = cell_levels(subsample(sample.counted, step), np.arange(2), side)
        weights = wholly_counted if wholly_counted.any() else weights
    if sample.skips_masks and (shown := weights * ~_masked(levels, brightest)).any():
        weights = shown
    chroma = np.zeros((2, *shape), np.float32)
    if has_chroma := not format.is_grey and format.matrix != "yxy":
        for index, plane in enumerate(frame.planes[1:]):
            some = resample(plane, (2 * shape[0], 2 * shape[1]), "nearest").astype(np.float32)
            chroma[index] = (resample(some, shape, "area") - format.neutral) / format.chroma_span
    is_infrared = has_chroma and bool((np.abs(chroma) * weights > _NO_COLOUR).mean() < _STRAY_COLOUR)
    return Thumbnail(levels, darkest, brightest, chroma, weights, is_infrared)


def _masked(levels: Array, brightest: Array) -> Array:
    """The cells of what is black and yet no shadow: a fisheye's surround, a privacy box or a bar.

    A shadow fades into black. A mask ends at once, so little of its rim is nearly black.
    """
    black = cv2.morphologyEx((brightest <= _MASK_BLACK).astype(np.uint8), cv2.MORPH_OPEN, _AROUND)
    if not black.any():
        return black > 0
    covered = cv2.dilate(black, _AROUND)  # with the cells that its edge runs through
    count, patches = cv2.connectedComponents(reach := cv2.dilate(covered, _AROUND))
    rim = reach > covered
    lengths, dark = (np.bincount(patches[each], minlength=count) for each in (rim, rim & (levels < _DIM)))
    return np.asarray(np.take(dark < _DIM_RIM * lengths, patches.astype(np.intp)) & (covered > 0))
