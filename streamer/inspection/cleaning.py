"""Tidying a mask, and telling its objects apart. Pixels that meet at a corner are one object."""

from dataclasses import dataclass

import cv2
import numpy as np

from streamer.inspection.settings import Clean
from streamer.kernels.jit import Array
from streamer.kernels.regions import boxes_and_areas

_SMALLEST_PART = 20  # pixels


@dataclass(frozen=True)
class Cleaning:
    open: int = 0
    close: int = 0
    fill_holes: bool = False
    min_area: int = 0


@dataclass(frozen=True)
class Objects:
    mask: Array
    labels: Array
    boxes: Array  # a row for each that is large enough: label, left, top, right, bottom
    found: int  # however small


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


def find_objects(mask: Array, min_area: int) -> Objects:
    count, found = cv2.connectedComponents(mask, connectivity=8)
    labels = np.asarray(found, np.int32)
    boxes = boxes_and_areas(labels, count)
    kept = boxes[:, 4] >= min_area
    if not kept[1:].all():
        mask = mask * kept[labels]
    numbers = np.flatnonzero(kept[1:]) + 1
    return Objects(mask, labels, np.column_stack((numbers, boxes[numbers, :4])), count - 1)
