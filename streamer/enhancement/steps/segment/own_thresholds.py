"""Giving each object of a mask its own threshold, halfway between the belt's level and its own."""

import math

import cv2
import numpy as np

from streamer.enhancement.steps.segment.belt import Belt
from streamer.kernels.components import labelled
from streamer.kernels.jit import Array
from streamer.kernels.regions import upper_level

_REACH = 3  # pixels by which a faint object may grow
_BRUSH = np.ones((2 * _REACH + 1, 2 * _REACH + 1), np.uint8)
_NEIGHBOURS = np.ones((3, 3), np.uint8)
_SMALLEST, _MOST = 6, 5000  # pixels and objects; specks are left as they are
_CRUMB = 0.03  # of an object: a smaller piece that its threshold cuts off was dust beside it
_TOP, _OF_THE_TOP = 0.95, 0.75  # a quantile, and the least share of its contrast that an object is given
_WINDOW = 12  # half thicknesses
_ABOVE_THE_MEAN = 1.05  # the level of a chain's parts, which their rims lower
_SOFT = 0.9  # of an object's size: a wider edge is none
_MARK_SIZE, _MARK_CONTRAST = 1 / 600, 1.7  # of the frame, and of the belt's marks: what is under both is one


def with_own_thresholds(mask: Array, levels: Array, belt: Belt, uneven: bool) -> Array:
    """The mask with each outline found anew. `levels` are turned so that parts are bright.

    If the light is `uneven`, the threshold also follows the level along a chain of parts.
    """
    labels, boxes = labelled(mask)
    if not 1 < len(boxes) <= _MOST:
        return mask
    refined = np.zeros_like(mask)
    for label, (left, top, right, bottom, area) in enumerate(boxes[1:].tolist(), 1):
        box = np.s_[max(top - _REACH, 0) : bottom + _REACH, max(left - _REACH, 0) : right + _REACH]
        own, around = (labels[box] == label).view(np.uint8), levels[box]
        if area >= _SMALLEST:
            level = _level_of(around, own, belt.level)
            if _is_a_mark(around, own, level - belt.level, belt, area / mask.size):
                continue
            threshold = (belt.level + level) / 2
            near = own if threshold >= belt.threshold else cv2.dilate(own, _BRUSH) & ~mask[box] | own
            if uneven and (window := _window_along(own, area)):
                own = _above_nearby_half(around, own, belt.level, window) & near
            else:
                own = _without_crumbs(
                    cv2.threshold(around, int(threshold), 1, cv2.THRESH_BINARY)[1] & near, own
                )
        refined[box] |= own * np.uint8(255)
    return refined


def _window_along(own: Array, area: int) -> int | None:
    """The side of a square that holds a few of a chain's parts, or None if the object is no larger."""
    outline = area - cv2.countNonZero(cv2.erode(own, _NEIGHBOURS))
    window = round(_WINDOW * area / max(outline, 1))
    return window if min(own.shape) > window else None


def _above_nearby_half(levels: Array, own: Array, belt: float, window: int) -> Array:
    contrasts, inside = levels - np.float32(belt), own
    for _ in range(3):
        total, count = (
            cv2.blur(each, (window, window)) for each in (contrasts * inside, inside.astype(np.float32))
        )
        inside = (2 * contrasts * count > total * _ABOVE_THE_MEAN).view(np.uint8) & own
    return inside


def _level_of(levels: Array, own: Array, belt: float) -> float:
    """The object's level. In a clump of specks most pixels are blurred rim, so the brightest count too."""
    level, top = upper_level(np.ascontiguousarray(levels), own, belt, _TOP)
    return max(level, belt + _OF_THE_TOP * (top - belt))


def _is_a_mark(levels: Array, own: Array, contrast: float, belt: Belt, share: float) -> bool:
    """Whether it is faint, and either small or without an edge, as glare and a dark corner are."""
    if contrast < _MARK_CONTRAST * belt.marks and share < _MARK_SIZE:
        return True
    if contrast >= _MARK_CONTRAST * max(belt.marks, belt.threshold - belt.level):
        return False
    rise = (
        cv2.mean(
            cv2.morphologyEx(levels, cv2.MORPH_GRADIENT, _NEIGHBOURS), own - cv2.erode(own, _NEIGHBOURS)
        )[0]
        / 2
    )
    return contrast > _SOFT * rise * math.sqrt(cv2.countNonZero(own))


def _without_crumbs(inside: Array, own: Array) -> Array:
    count, pieces = cv2.connectedComponents(inside, connectivity=8)
    if count <= 2:
        return inside
    areas = np.bincount(pieces.ravel(), own.ravel())
    return np.asarray(inside & (areas >= _CRUMB * areas[1:].max())[np.asarray(pieces, np.int32)])
