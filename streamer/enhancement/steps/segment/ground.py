"""The ground: what the view would show with no part in it.

Light changes gently, and things begin at an edge. So the ground is what has the belt's colour, and whatever
shadow or sheen runs gently into that. Elsewhere it is filled in from the sides.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from streamer.enhancement.steps.segment.belt_colour import BeltColour
from streamer.enhancement.steps.segment.cells import CHROMA_WEIGHT, SQUARE, Cells, within
from streamer.kernels.components import labelled
from streamer.kernels.difference import contrasts, filled_in, second_differences
from streamer.kernels.jit import Array

# In levels, or times the belt's own lower quartile: a greater second difference is an edge,
_BEND, _TINT, _BY_USUAL = 7.0, 18.0, 6.0  # and a greater tint is no light
_STRIPE, _BULGE = 1 / 3, 1 / 5  # of the view's side
_STEEP, _STEEP_SHARE = 16, 0.3  # over two cells: levels, or a share of the whole blob's contrast
_TOLERANCE, _TOLERANCE_BY_SPREAD = 0.6, 3.0  # of the least contrast, or times the belt's spread
_SLACK = 4  # levels by which neighbouring cells may differ through noise alone
_EDGE = 5  # cells over which an edge shows
_OPEN_BELT = 0.01  # of the view; a smaller patch of the belt's colour may be a hole, or lie on a part
_ALONG_A_SIDE, _SHALLOW = 0.4, 3.0  # a rail runs along so much of a side, and is so much longer than deep
_FRINGE = 0.05  # of the view; what reaches further in may be a row of parts
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))


@dataclass(frozen=True)
class Ground:
    side: int
    planes: Array  # of cells
    light: Array
    is_belt: Array  # where that itself is seen, in whatever light
    is_gentle: Array  # where there is no edge
    is_by_a_rail: Array

    def luma_at(self, shape: tuple[int, ...]) -> Array:
        whole = cv2.resize(cv2.convertScaleAbs(self.planes[0]), None, fx=self.side, fy=self.side)
        below, beside = shape[0] - len(whole), shape[1] - whole.shape[1]
        return np.asarray(cv2.copyMakeBorder(whole, 0, below, 0, beside, cv2.BORDER_REPLICATE))

    def bounds(self) -> Array:
        """The least and the greatest luma near each cell, and its chroma."""
        bounds, luma = np.zeros((4, *self.is_belt.shape), np.float32), self.planes[0]
        bounds[2 : 1 + len(self.planes)] = self.planes[1:]
        for plane, extreme in ((bounds[0], cv2.erode), (bounds[1], cv2.dilate)):
            plane[:] = extreme(luma, SQUARE, iterations=2)
            if self.is_by_a_rail.any():  # its edge may lie anywhere in between
                np.copyto(plane, extreme(luma, SQUARE, iterations=_EDGE), where=self.is_by_a_rail)
        bounds[0], bounds[1] = np.minimum(bounds[0] + _SLACK, luma), np.maximum(bounds[1] - _SLACK, luma)
        return bounds

    def is_a_fringe(self, left: int, top: int, right: int, bottom: int) -> bool:
        """Whether a box is no more than a strip of the view's edge or of a rail's, or a line right across."""
        (rows, columns), side = self.is_belt.shape, self.side
        ends = (left, right, columns * side), (top, bottom, rows * side)
        for (first, last, end), (start, stop, length) in (ends, ends[::-1]):
            is_along, depth = first == 0 or last >= end, last - first
            if is_along and stop - start > _ALONG_A_SIDE * length and depth <= _FRINGE * end:
                return True
            if depth <= 2 * side and (is_along or stop - start >= length):
                return True
        cells = np.s_[top // side : -(-bottom // side), left // side : -(-right // side)]
        return bool(self.is_by_a_rail[cells].all())


def ground_of(cells: Cells, belt: BeltColour, min_contrast: float, window: int | None) -> Ground:
    """No part is as wide and as high as `window`."""
    light, closest = belt.light_in(cells), max(_TOLERANCE * min_contrast, 1)
    even, casts = replace(cells, values=cells.values / light), belt.casts(light.shape)
    even.values[1:] -= casts
    levels, tolerance = even.values[0], max(closest, _TOLERANCE_BY_SPREAD * belt.spread)
    bends, tints = (
        second_differences(even.values, cells.inside, CHROMA_WEIGHT),
        even.tints(belt.colour) * belt.colour_sense,
    )
    is_like = (np.abs(levels - belt.colour[0]) + tints < tolerance) & cells.inside
    is_gentle = (bends < max(_BEND, _BY_USUAL * _usual(bends, is_like))) & cells.inside
    is_plain = is_gentle & (tints < max(_TINT, _BY_USUAL * _usual(tints, is_like)))
    is_gentle &= ~_flanks(levels - belt.colour[0], tints, is_plain, tolerance, closest)
    is_plain &= is_gentle

    is_belt = _open_stretches(is_plain & is_like)
    is_wide = cv2.morphologyEx(is_plain.view(np.uint8), cv2.MORPH_OPEN, SQUARE).view(bool)
    is_belt |= _light_beside(is_belt, is_wide & ~is_belt)
    patches, boxes = labelled((is_gentle & ~is_belt).view(np.uint8))
    if window:
        is_belt |= is_wide & ((boxes[:, 2:4] - boxes[:, :2]).min(axis=1) * cells.side > window).take(patches)
    guess = filled_in(even.values[:1], is_belt, belt.colour)[0]
    is_belt |= is_plain & (np.abs(levels - guess) < closest)  # what parts and holes have cut off

    is_rail = _are_rails(boxes, cv2.boundingRect(cells.inside.view(np.uint8))).take(patches) & ~is_belt
    if is_rail.any():  # a part that lies against one may run gently into it
        is_rail = _long_lines(is_rail.view(np.uint8), _BULGE).view(bool)
    planes = filled_in(even.values, is_belt, belt.colour)
    planes[1:] += casts
    planes = np.where(is_rail, cells.values, light * planes)
    return Ground(cells.side, planes, light, is_belt, is_gentle, within(_EDGE - 1, is_rail))


def _open_stretches(is_like: Array) -> Array:
    stretches, boxes = labelled(is_like.view(np.uint8))
    return np.asarray(
        (boxes[:, 4] >= max(min(_OPEN_BELT * is_like.size, boxes[:, 4].max()), 1)).take(stretches)
    )


def _usual(values: Array, where: Array) -> float:
    some = values[::3, ::3][where[::3, ::3]]
    return float(np.partition(some, some.size // 4)[some.size // 4]) if some.size else 0.0


def _flanks(off: Array, tints: Array, is_plain: Array, tolerance: float, least: float) -> Array:
    """The sides of things that are faint or out of focus, given how far each cell's level is `off`.

    A sheen is flatter, or else a long stripe. A shadow is faint beside what casts it.
    """
    above, below = (_over_stripes(each, is_plain & (each > -tolerance)) for each in (off, -off))
    blobs, boxes = labelled(((np.maximum(above, below) > least) | ~is_plain).view(np.uint8))
    distances = cv2.convertScaleAbs(np.maximum(np.abs(off), tints))
    heights = contrasts(blobs, boxes, distances, distances)[:, 0].astype(np.uint8)
    nearby = cv2.dilate(heights.take(blobs), SQUARE)
    rises, falls = (cv2.morphologyEx(each, cv2.MORPH_GRADIENT, _CROSS) for each in (above, below))
    return np.asarray(
        (rises > _STEEP)
        | ((np.maximum(rises, falls) > nearby * np.float32(_STEEP_SHARE)) & (nearby > 1.5 * least))
    )


def _over_stripes(off: Array, is_seen: Array) -> Array:
    """By how much each cell rises above the highest long line that fits under it, across or down."""
    levels = cv2.convertScaleAbs(np.maximum(off, 0))
    return cv2.subtract(levels, _long_lines(np.where(is_seen, levels, np.uint8(255)), _STRIPE))


def _long_lines(cells: Array, share: float) -> Array:
    """The highest line under each cell, across or down, that is as long as this share of the view's side."""
    length = round(share * math.sqrt(cells.size)) | 1
    across, down = (
        cv2.morphologyEx(cells, cv2.MORPH_OPEN, np.ones(each, np.uint8))
        for each in ((1, length), (length, 1))
    )
    return np.asarray(np.maximum(across, down))


def _light_beside(is_belt: Array, is_other: Array) -> Array:
    """Those patches that run gently into the belt, and do not mostly face it across an edge."""
    patches, boxes = labelled(is_other.view(np.uint8))
    meets = within(1, is_belt) & is_other
    faces = within(_EDGE, is_belt) & within(1, ~is_other) & is_other & ~within(_EDGE, meets)
    gentle, steep = (np.bincount(patches[each], minlength=len(boxes)) for each in (meets, faces))
    return np.asarray((gentle > steep).take(patches))


def _are_rails(boxes: Array, view: Sequence[int]) -> Array:
    """Whether each patch is a strip along a side of the view, as a rail, a black bar or the table is."""
    corner, size = np.array(view[:2]), np.array(view[2:])
    sides = boxes[:, 2:4] - boxes[:, :2]
    touches = (boxes[:, :2] <= corner) | (boxes[:, 2:4] >= corner + size)
    is_strip = (sides > _ALONG_A_SIDE * size) & (sides > _SHALLOW * sides[:, ::-1])
    return np.asarray((is_strip & touches[:, ::-1]).any(axis=1))
