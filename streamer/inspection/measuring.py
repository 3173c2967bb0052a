"""Cutting the objects out of one frame, with all that it takes to follow and to judge them."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from streamer.inspection.area import Area, AreaPixels
from streamer.inspection.calibration import Calibration
from streamer.inspection.cleaning import Objects
from streamer.inspection.taught import Taught
from streamer.kernels.gauge import REACH
from streamer.kernels.jit import Array
from streamer.kernels.regions import cut_out

EDGE = "edge"
"""The reason given for a part that is not wholly in view."""

_MARGIN, _ALIGNED = REACH + 2, 4  # pixels round an object's box; and to which chroma's are rounded
_MOST_PIXELS = 64_000_000  # in all the boxes of a frame, which overlap where objects are long and slanting

_Box = tuple[int, int, int, int]
_Sides = tuple[bool, bool, bool, bool]


@dataclass(frozen=True)
class InspectionRules:
    """The settings as they stood for one frame."""

    line: tuple[float, float, float, float] | None
    area: Area | None
    scale: float | Calibration | None  # a number is millimetres for each pixel
    max_objects: int
    ranges: dict[str, tuple[float, float]]
    count: tuple[float, float] | None
    on_a_belt: bool  # all objects move as one
    seeing: tuple[int, int] = (0, 0)  # hashes of the settings that make the view, and the objects in it
    blind_reason: str | None = None  # why nothing in this frame can be trusted
    explanation: str | None = None  # of that reason
    is_black: bool = False  # the belt is, so that it would look the same with no light
    is_unsure: bool = False  # the mask is, of what moves and what is background
    taught: Taught | None = None
    recipe: str | None = None
    digest: str = ""  # of all the settings that bear on a verdict
    awaits_trigger: bool = False

    @property
    def shot_count(self) -> tuple[float, float] | None:
        """The parts that a shot must have, if shots get verdicts of their own."""
        return self.count or ((1, math.inf) if self.awaits_trigger else None)

    @property
    def unit(self) -> str:
        return "px" if self.scale is None else "mm"


@dataclass(frozen=True)
class Patch:
    """The pixels of an object, and those round it."""

    corner: tuple[int, int]  # the left and the top of `levels`, `chroma` and `marked`
    levels: Array
    chroma: tuple[Array, ...]  # none in a grey frame, and perhaps coarser than the levels
    marked: Array  # not 0 for any object, and for what is not inspected
    inside: Array  # 1 for this object, in its box with a margin of one

    def own(self, box: _Box) -> Array:
        """`inside`, as large as the rest."""
        own, (left, top) = np.zeros_like(self.levels), np.subtract(box[:2], self.corner)
        own[top : top + box[3] - box[1], left : left + box[2] - box[0]] = self.inside[1:-1, 1:-1]
        return own


@dataclass(frozen=True)
class Judgement:
    measurements: dict[str, int | float]
    faults: dict[str, str]  # each reason to fail it, and its explanation
    places: tuple[Array, ...]  # outlines round what has failed, from the part's centroid
    is_overexposed: bool


@dataclass(frozen=True)
class Detection:
    """One object, in pixels whatever the scale."""

    box: _Box  # left, top, right and bottom
    cut: _Sides  # which sides of the box are the end of the view, and not of the object
    is_whole: bool  # it nowhere reaches that end
    centroid: tuple[float, float]
    pixels: int
    outline: Array
    sums: tuple[int, ...]  # of 1, x, y, x², xy and y², from the box's corner
    level: float
    light: float  # on it, over the mean
    shares: tuple[float, ...]  # of each class
    patch: Patch
    judgement: Judgement | None = None  # of a shot's part; one that is followed is judged as it crosses


@dataclass(frozen=True)
class Detections:
    """All the objects of one frame, or the reason why it could not be inspected."""

    rules: InspectionRules
    size: tuple[int, int]  # width and height
    view: tuple[int, int, int, int]  # the box round what is inspected
    shapes: tuple[Detection, ...]
    blind_reason: str | None


def cut_out_objects(
    objects: Objects,
    planes: tuple[Array, ...],
    classes: Array,
    class_values: Array,
    light: Array | None,
    rules: InspectionRules,
) -> Detections:
    """`planes` are the picture's, in 8 bits, and `classes` is the mask before it was cleaned.

    If the picture is unevenly lit, `light` is a coarse map of how.
    """
    levels, (height, width), boxes = planes[0], planes[0].shape, objects.boxes
    area = rules.area and rules.area.at(levels.shape)
    view = area.box if area else (0, 0, width, height)
    covered = (boxes[:, 3:] - boxes[:, 1:3]).prod(axis=1).sum()
    is_crowded = objects.found > rules.max_objects or covered > max(_MOST_PIXELS, 2 * levels.size)
    if blind_reason := rules.blind_reason or ("too_many_objects" if is_crowded else None):
        return Detections(rules, (width, height), view, (), blind_reason)
    shapes, at_rim = [], _rim_points(objects.labels, area) if area else {}
    marked = objects.mask | ~area.inside if area else objects.mask
    for label, left, top, right, bottom in boxes.tolist():
        inside, counts = np.zeros((bottom - top + 2, right - left + 2), np.uint8), np.zeros(256, np.int64)
        *sums, level_sum = cut_out(objects.labels, label, left, top, levels, classes, inside, counts)
        box, pixels = (left, top, right, bottom), sums[0]
        centroid, cut = (
            (left + sums[1] / pixels, top + sums[2] / pixels),
            _same_sides(box, at_rim.get(label, view)),
        )
        contours, _ = cv2.findContours(
            inside, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE, offset=(left - 1, top - 1)
        )
        shapes.append(
            Detection(
                box,
                cut,
                not (any(cut) or label in at_rim),
                centroid,
                pixels,
                max(contours, key=cv2.contourArea),
                tuple(sums),
                level_sum / pixels,
                _light_at(light, centroid, levels.shape),
                tuple(count / pixels for count in counts[class_values].tolist()),
                _patch(box, planes, marked, inside),
            )
        )
    return Detections(rules, (width, height), view, tuple(shapes), None)


def _patch(box: _Box, planes: tuple[Array, ...], marked: Array, inside: Array) -> Patch:
    left, top = (max(edge - _MARGIN, 0) // _ALIGNED * _ALIGNED for edge in box[:2])
    right, bottom = ((edge + _MARGIN + _ALIGNED) // _ALIGNED * _ALIGNED for edge in box[2:])

    def part_of(plane: Array) -> Array:
        down, across = round(len(marked) / len(plane)), round(marked.shape[1] / plane.shape[1])
        return plane[top // down : bottom // down, left // across : right // across].copy()

    return Patch((left, top), part_of(planes[0]), tuple(map(part_of, planes[1:])), part_of(marked), inside)


def _light_at(light: Array | None, point: tuple[float, float], shape: tuple[int, ...]) -> float:
    if light is None:
        return 1.0
    return float(light[int(point[1] * len(light) / shape[0]), int(point[0] * light.shape[1] / shape[1])])


def _rim_points(labels: Array, area: AreaPixels) -> dict[int, tuple[int, ...]]:
    """For each object that reaches the area's rim, the box round the pixels with which it does."""
    (rows, columns), found = area.rim, labels[area.rim]
    boxes: dict[int, tuple[int, ...]] = {}
    for label in np.unique(found[found > 0]).tolist():
        x, y = columns[found == label], rows[found == label]
        boxes[label] = int(x.min()), int(y.min()), int(x.max()) + 1, int(y.max()) + 1
    return boxes


def _same_sides(one: tuple[int, ...], other: tuple[int, ...]) -> _Sides:
    return one[0] == other[0], one[1] == other[1], one[2] == other[2], one[3] == other[3]
