"""Measuring the objects of one frame against their ranges. It needs no other frame, so a worker does it."""

from dataclasses import dataclass

import numpy as np

from streamer.inspection.area import Area, AreaPixels
from streamer.inspection.calibration import Calibration
from streamer.inspection.cleaning import Objects
from streamer.inspection.geometry import in_pixels, on_plane, scaled
from streamer.kernels.jit import Array
from streamer.kernels.regions import cut_out

EDGE = "edge"
"""The reason given for a part that is not wholly in view."""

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


@dataclass(frozen=True)
class Detection:
    """One measured object.

    `box` (left, top, right, bottom), `centroid` and `outline` are in pixels, whatever the scale.
    """

    box: tuple[int, int, int, int]
    cut: _Sides  # which sides of the box are the end of the view, and not of the object
    centroid: tuple[float, float]
    pixels: int
    outline: Array
    measurements: dict[str, int | float]
    faults: dict[str, str]  # each reason to fail it, and its explanation


@dataclass(frozen=True)
class Detections:
    """All the objects of one frame, or the reason why it could not be inspected."""

    rules: InspectionRules
    size: tuple[int, int]  # width and height
    view: tuple[int, int, int, int]  # the box round what is inspected
    shapes: tuple[Detection, ...]
    blind_reason: str | None


def measure_objects(
    objects: Objects,
    levels: Array,
    classes: Array,
    class_values: Array,
    light: Array | None,
    rules: InspectionRules,
) -> Detections:
    """Measure each object, and check it against its ranges.

    `levels` is the 8-bit picture, and `classes` the mask before it was cleaned. If that picture is
    unevenly lit, `light` is a coarse map of how.
    """
    height, width = levels.shape
    area = rules.area and rules.area.at(levels.shape)
    view = area.box if area else (0, 0, width, height)
    too_many = "too_many_objects" if objects.found > rules.max_objects else None
    if blind_reason := rules.blind_reason or too_many:
        return Detections(rules, (width, height), view, (), blind_reason)
    shapes, at_rim = [], _rim_points(objects.labels, area) if area else {}
    for label, left, top, right, bottom in objects.boxes.tolist():
        inside, counts = np.zeros((bottom - top + 2, right - left + 2), np.uint8), np.zeros(256, np.int64)
        *sums, level_sum = cut_out(objects.labels, label, left, top, levels, classes, inside, counts)
        geometry, outline = in_pixels(inside, left, top, sums)
        box, centroid, pixels = (left, top, right, bottom), (geometry["x"], geometry["y"]), sums[0]
        if isinstance(rules.scale, Calibration):
            geometry = on_plane(geometry, inside, rules.scale)
        elif rules.scale:
            geometry = scaled(geometry, rules.scale)
        measurements = {
            **geometry,
            "level": min(level_sum / pixels / _light_at(light, centroid, levels.shape), 255.0),
            **{f"share_{n}": float(counts[value]) / pixels for n, value in enumerate(class_values.tolist())},
        }
        # Rounded first, so that a verdict always agrees with the figure that is reported.
        measurements = {
            name: value if type(value) is int else float(f"{value:.6g}")
            for name, value in measurements.items()
        }
        faults = faults_of(measurements, rules.ranges)
        cut = _same_sides(box, at_rim.get(label, view))
        if any(cut) or label in at_rim:
            faults[EDGE] = f"it is cut off by the edge of the {'inspected area' if area else 'frame'}"
        shapes.append(Detection(box, cut, centroid, pixels, outline, measurements, faults))
    return Detections(rules, (width, height), view, tuple(shapes), None)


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


def faults_of(measurements: dict[str, float], ranges: dict[str, tuple[float, float]]) -> dict[str, str]:
    faults = {}
    for name, (low, high) in ranges.items():
        value = measurements.get(name, 0)  # a class that the mask does not have has no share
        if not low <= value <= high:
            faults[name] = f"{name} {value:g} is " + (f"below {low:g}" if value < low else f"above {high:g}")
    return faults
