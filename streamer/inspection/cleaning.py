"""Tidying a mask, and telling its objects apart. Pixels that meet at a corner are one object."""

from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from streamer.inspection.settings import Clean
from streamer.inspection.splitting import split_objects
from streamer.kernels.components import labelled
from streamer.kernels.jit import Array
from streamer.kernels.regions import boxes_and_areas

_SMALLEST_PART = 20  # pixels
_MOST_TO_SPLIT = 5000  # objects, which is the most that can be inspected


@dataclass(frozen=True)
class Cleaning:
    open: int = 0
    close: int = 0
    fill_holes: bool = False
    min_area: int = 0
    split: bool = False


@dataclass(frozen=True)
class Objects:
    mask: Array
    labels: Array
    boxes: Array  # a row for each that is large enough: label, left, top, right, bottom
    found: int  # however small


@lru_cache(maxsize=64)
def plan_cleaning(settings: Clean, shape: tuple[int, int], inspecting: bool, moving: bool) -> Cleaning:
    """What moves comes in rags, wherever it is as bright as the ground behind it."""
    usual = Cleaning(min_area=_SMALLEST_PART if inspecting else 0)
    if inspecting and moving:
        usual = Cleaning(3, min(min(shape) // 32, 99), min_area=shape[0] * shape[1] // 800)
    return Cleaning(**vars(usual) | settings.model_dump(exclude_none=True))


def reshaped(mask: Array, how: Cleaning, first_class: int) -> Array:
    """Opened, closed and filled. Pixels keep their class, and new ones get the value `first_class`."""
    if max(how.open, how.close) < 2 and not how.fill_holes:
        return mask
    solid: Array = cv2.threshold(mask, 0, 255, cv2.THRESH_BINARY)[1]
    for operation, size in ((cv2.MORPH_OPEN, how.open), (cv2.MORPH_CLOSE, how.close)):
        if size > 1:  # an even brush has no middle, and would shift the mask
            solid = cv2.morphologyEx(solid, operation, np.ones((size | 1, size | 1), np.uint8))
    if how.fill_holes:
        holes = np.pad(~solid, 1, constant_values=255)
        cv2.floodFill(holes, None, (0, 0), (0,))
        solid |= holes[1:-1, 1:-1]
    return np.asarray(np.maximum(mask, first_class) & solid)


def find_objects(mask: Array, how: Cleaning) -> Objects:
    labels, found = labelled(mask)
    count, boxes = len(found), _large_enough(found, how.min_area)
    if len(boxes) < count - 1:
        kept = np.zeros(count, bool)
        kept[boxes[:, 0]] = True
        mask = mask * kept[labels]
    if (
        how.split
        and count <= _MOST_TO_SPLIT
        and (after := split_objects(labels, boxes, how.min_area)) > count
    ):
        count, mask = after, _with_seams(mask, labels)
        boxes = _large_enough(boxes_and_areas(labels, count), how.min_area)
    return Objects(mask, labels, boxes, count - 1)


def _large_enough(boxes: Array, min_area: int) -> Array:
    numbers = np.flatnonzero(boxes[1:, 4] >= min_area) + 1
    return np.column_stack((numbers, boxes[numbers, :4]))


def _with_seams(mask: Array, labels: Array) -> Array:
    """The mask with a line between parts that touch. Their measurements lose nothing by it."""
    numbers = labels.astype(np.uint16)
    return np.asarray(mask * (cv2.dilate(numbers, np.ones((3, 3), np.uint8)) == numbers))
