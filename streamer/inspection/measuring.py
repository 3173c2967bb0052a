"""Measuring the objects of one frame against their ranges. It needs no other frame, so a worker does it."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from streamer.inspection.cleaning import Objects
from streamer.kernels.jit import Array
from streamer.kernels.regions import crofton_perimeter, cut_out

EDGE = "edge"
"""The reason given for a part that is not wholly in the frame."""


@dataclass(frozen=True)
class InspectionRules:
    """The settings as they stood for one frame."""

    line: tuple[float, float, float, float] | None
    region: tuple[float, float, float, float]
    mm_per_pixel: float | None
    max_objects: int
    ranges: dict[str, tuple[float, float]]
    on_a_belt: bool  # all objects move as one
    blind_reason: str | None = None  # why nothing in this frame can be trusted


@dataclass(frozen=True)
class Detection:
    """One measured object.

    `box` (left, top, right, bottom), `centroid` and `outline` are in pixels, whatever the scale.
    """

    box: tuple[int, int, int, int]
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
    shapes: tuple[Detection, ...]
    blind_reason: str | None


def measure_objects(
    objects: Objects, levels: Array, classes: Array, class_values: Array, rules: InspectionRules
) -> Detections:
    """Measure each object, and check it against its ranges.

    `levels` is the 8-bit picture, and `classes` the mask before it was cleaned.
    """
    height, width = levels.shape
    blind_reason = "too_many_objects" if objects.found > rules.max_objects else rules.blind_reason
    if blind_reason:
        return Detections(rules, (width, height), (), blind_reason)
    shapes = []
    for label, left, top, right, bottom in objects.boxes.tolist():
        inside, counts = np.zeros((bottom - top + 2, right - left + 2), np.uint8), np.zeros(256, np.int64)
        *sums, level_sum = cut_out(objects.labels, label, left, top, levels, classes, inside, counts)
        geometry, outline = _geometry(inside, left, top, sums)
        x, y, pixels = geometry["x"], geometry["y"], int(geometry["area"])
        across, down = (x + 0.5) / width, (y + 0.5) / height
        if not (rules.region[0] <= across <= rules.region[2] and rules.region[1] <= down <= rules.region[3]):
            continue
        measurements = {
            **_scaled(geometry, rules.mm_per_pixel),
            "level": level_sum / pixels,
            **{f"share_{n}": float(counts[value]) / pixels for n, value in enumerate(class_values.tolist())},
        }
        # Rounded first, so that a verdict always agrees with the figure that is reported.
        measurements = {name: _rounded(value) for name, value in measurements.items()}
        faults = _faults(measurements, rules.ranges)
        if left == 0 or top == 0 or right == width or bottom == height:
            faults[EDGE] = "it is cut off by the edge of the frame"
        shapes.append(Detection((left, top, right, bottom), (x, y), pixels, outline, measurements, faults))
    return Detections(rules, (width, height), tuple(shapes), None)


def _geometry(inside: Array, left: int, top: int, sums: list[int]) -> tuple[dict[str, float], Array]:
    area, x, y, xx_sum, xy_sum, yy_sum = sums
    xx, xy, yy = (
        (area * both - one * other) / area**2
        for both, one, other in ((xx_sum, x, x), (xy_sum, x, y), (yy_sum, y, y))
    )
    middle, half_difference = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    contours, _ = cv2.findContours(inside, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE, offset=(left - 1, top - 1))
    outline = max(contours, key=lambda contour: (*cv2.boundingRect(contour)[2:], cv2.contourArea(contour)))
    _, sides, tilt = cv2.minAreaRect(outline)
    # The outline joins pixel centres. A slanting edge passes closer to some of them than an upright one.
    margin = 1.0 if tilt % 90 == 0 else 0.5
    perimeter = crofton_perimeter(inside)
    return {
        "area": area,
        "x": left + x / area,
        "y": top + y / area,
        "box_left": left,
        "box_top": top,
        "box_width": inside.shape[1] - 2,
        "box_height": inside.shape[0] - 2,
        "length": max(sides) + margin,
        "width": min(sides) + margin,
        "major_axis": 4 * math.sqrt(middle + half_difference),
        "minor_axis": 4 * math.sqrt(max(middle - half_difference, 0)),
        "angle": math.degrees(math.atan2(0.0 - 2 * xy, xx - yy) / 2),
        "perimeter": perimeter,
        "circularity": min(4 * math.pi * area / perimeter**2, 1.0),
        "holes": len(contours) - 1,
    }, outline


def _scaled(geometry: dict[str, float], scale: float | None) -> dict[str, float]:
    if scale is None:
        return geometry
    factors = {"area": scale**2, "angle": 1, "circularity": 1, "holes": 1}
    return {name: value * factors.get(name, scale) for name, value in geometry.items()}


def _rounded(value: float) -> float:
    return value if isinstance(value, int) else float(f"{value:.6g}")


def _faults(measurements: dict[str, float], ranges: dict[str, tuple[float, float]]) -> dict[str, str]:
    faults = {}
    for name, (low, high) in ranges.items():
        value = measurements.get(name, 0)  # a class that the mask does not have has no share
        if not low <= value <= high:
            faults[name] = f"{name} {value:g} is " + (f"below {low:g}" if value < low else f"above {high:g}")
    return faults
