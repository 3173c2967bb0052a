"""Measuring the objects of one frame against their ranges. It needs no other frame, so a worker does it."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from streamer.inspection.cleaning import Objects
from streamer.kernels.jit import Array

EDGE = "edge"
"""The reason given for a part that is not wholly in the frame."""


@dataclass(frozen=True)
class Rules:
    """The settings as they stood for one frame."""

    line: tuple[float, float, float, float] | None
    region: tuple[float, float, float, float]
    mm_per_pixel: float | None
    max_objects: int
    ranges: dict[str, tuple[float, float]]
    on_a_belt: bool  # all objects move as one
    blindness: str | None = None  # why nothing in this frame can be trusted


@dataclass(frozen=True)
class Shape:
    """`box` (left, top, right, bottom), `centroid` and `outline` are in pixels, whatever the scale."""

    box: tuple[int, int, int, int]
    centroid: tuple[float, float]
    pixels: int
    outline: Array
    measurements: dict[str, int | float]
    faults: dict[str, str]  # each reason to fail it, and its explanation


@dataclass(frozen=True)
class Sighting:
    rules: Rules
    size: tuple[int, int]  # width and height
    shapes: tuple[Shape, ...]
    blindness: str | None


def sight(objects: Objects, levels: Array, classes: Array, class_values: Array, rules: Rules) -> Sighting:
    """`levels` is the 8-bit picture, and `classes` the mask before it was cleaned."""
    height, width = levels.shape
    blindness = "too_many_objects" if objects.found > rules.max_objects else rules.blindness
    if blindness:
        return Sighting(rules, (width, height), (), blindness)
    shapes = []
    for label, left, top, wide, tall in objects.boxes.tolist():
        window = np.s_[top : top + tall, left : left + wide]
        inside = (objects.labels[window] == label).view(np.uint8)
        geometry, outline = _geometry(inside, left, top)
        x, y, pixels = geometry["x"], geometry["y"], int(geometry["area"])
        across, down = (x + 0.5) / width, (y + 0.5) / height
        if not (rules.region[0] <= across <= rules.region[2] and rules.region[1] <= down <= rules.region[3]):
            continue
        counts = cv2.calcHist([classes[window]], [0], inside, [256], [0, 256]).reshape(-1)
        measurements = {
            **_scaled(geometry, rules.mm_per_pixel),
            "level": cv2.mean(levels[window], inside)[0],
            **{f"share_{n}": float(counts[value]) / pixels for n, value in enumerate(class_values.tolist())},
        }
        # Rounded first, so that a verdict always agrees with the figure that is reported.
        measurements = {name: _rounded(value) for name, value in measurements.items()}
        faults = _faults(measurements, rules.ranges)
        if left == 0 or top == 0 or left + wide == width or top + tall == height:
            faults[EDGE] = "it is cut off by the edge of the frame"
        box = left, top, left + wide, top + tall
        shapes.append(Shape(box, (x, y), pixels, outline, measurements, faults))
    return Sighting(rules, (width, height), tuple(shapes), None)


def _geometry(inside: Array, left: int, top: int) -> tuple[dict[str, float], Array]:
    moments = cv2.moments(inside, binaryImage=True)
    area = round(moments["m00"])
    xx, xy, yy = (moments[name] / area for name in ("mu20", "mu11", "mu02"))
    middle, half_difference = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    padded = cv2.copyMakeBorder(inside, 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(0,))
    contours, _ = cv2.findContours(padded, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE, offset=(left - 1, top - 1))
    outline = max(contours, key=lambda contour: (*cv2.boundingRect(contour)[2:], cv2.contourArea(contour)))
    _, sides, tilt = cv2.minAreaRect(outline)
    # The outline joins pixel centres. A slanting edge passes closer to some of them than an upright one.
    margin = 1.0 if tilt % 90 == 0 else 0.5
    perimeter = _crofton_perimeter(padded)
    return {
        "area": area,
        "x": left + moments["m10"] / area,
        "y": top + moments["m01"] / area,
        "box_left": left,
        "box_top": top,
        "box_width": inside.shape[1],
        "box_height": inside.shape[0],
        "length": max(sides) + margin,
        "width": min(sides) + margin,
        "major_axis": 4 * math.sqrt(middle + half_difference),
        "minor_axis": 4 * math.sqrt(max(middle - half_difference, 0)),
        "angle": math.degrees(math.atan2(0.0 - 2 * xy, xx - yy) / 2),
        "perimeter": perimeter,
        "circularity": min(4 * math.pi * area / perimeter**2, 1.0),
        "holes": len(contours) - 1,
    }, outline


def _crofton_perimeter(padded: Array) -> float:
    """From how often lines in four directions cross the edge; counting steps would overrate a curve."""
    straight = np.count_nonzero(padded[1:] != padded[:-1]) + np.count_nonzero(padded[:, 1:] != padded[:, :-1])
    falling = np.count_nonzero(padded[1:, 1:] != padded[:-1, :-1])
    rising = np.count_nonzero(padded[1:, :-1] != padded[:-1, 1:])
    return math.pi / 8 * float(straight + (falling + rising) / math.sqrt(2))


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
