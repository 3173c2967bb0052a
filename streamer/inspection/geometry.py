"""An object's place, moments and perimeter: in pixels, at one scale, or on a calibrated plane."""

import math
from collections.abc import Sequence

import cv2
import numpy as np

from streamer.inspection.calibration import Calibration
from streamer.kernels.jit import Array
from streamer.kernels.regions import crofton_perimeter

Geometry = dict[str, float]


def in_pixels(inside: Array, left: int, top: int, sums: Sequence[int], holes: int) -> Geometry:
    """`inside` and `sums` are what `cut_out` gives."""
    box = left, top, inside.shape[1] - 2, inside.shape[0] - 2
    return _geometry(sums, (left, top), box, crofton_perimeter(inside), holes)


def scaled(geometry: Geometry, scale: float) -> Geometry:
    factors = {"area": scale**2, "angle": 1, "circularity": 1, "holes": 1}
    return {name: value * factors.get(name, scale) for name, value in geometry.items()}


def on_plane(pixels: Geometry, inside: Array, calibration: Calibration) -> Geometry:
    """The geometry in millimetres, given that in `pixels`.

    The borders between the object's pixels and the rest are mapped, and Green's theorem gives its moments.
    """
    corner = pixels["box_left"] - 1, pixels["box_top"] - 1
    starts, ends = (calibration.on_plane(points + corner) for points in _borders(inside))
    middles, origin = (starts + ends) / 2, starts.mean(axis=0)
    (x0, y0), (x1, y1) = (starts - origin).T, (ends - origin).T
    cross = x0 * y1 - x1 * y0
    terms = (
        np.full_like(x0, 1 / 2),
        (x0 + x1) / 6,
        (y0 + y1) / 6,
        (x0 * x0 + x0 * x1 + x1 * x1) / 12,
        (2 * x0 * y0 + x0 * y1 + x1 * y0 + 2 * x1 * y1) / 24,
        (y0 * y0 + y0 * y1 + y1 * y1) / 12,
    )
    sums = (np.array(terms) @ cross * np.sign(cross.sum())).tolist()
    low, high = middles.min(axis=0), middles.max(axis=0)
    perimeter = pixels["perimeter"] * _stretch_of_outline(inside, corner, calibration)
    box = (*low.tolist(), *(high - low).tolist())
    return _geometry(sums, origin.tolist(), box, perimeter, int(pixels["holes"]))


def _borders(inside: Array) -> tuple[Array, Array]:
    """The start and end of each pixel's side that faces outward, all going the same way round."""
    signed, starts, ends = inside.view(np.int8), [], []
    for axis, across, along in ((1, (0.5, 0.0), (0.0, -0.5)), (0, (0.0, 0.5), (0.5, 0.0))):
        steps = np.diff(signed, axis=axis)
        rows, columns = np.nonzero(steps)
        middles, half = (
            np.column_stack((columns, rows)) + across,
            steps[rows, columns, None] * np.array(along),
        )
        starts.append(middles - half)
        ends.append(middles + half)
    return np.concatenate(starts), np.concatenate(ends)


def _stretch_of_outline(inside: Array, corner: tuple[float, float], calibration: Calibration) -> float:
    """Millimetres for each pixel along the object's outlines."""
    contours = [
        each[:, 0] + corner for each in cv2.findContours(inside, cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    ]
    contours = [each for each in contours if len(each) > 1] or [np.eye(2) + corner]
    in_mm, in_px = (
        sum(cv2.arcLength((points - points[0]).astype(np.float32), True) for points in outlines)
        for outlines in (map(calibration.on_plane, contours), contours)
    )
    return in_mm / in_px


def _geometry(
    sums: Sequence[float],
    origin: Sequence[float],
    box: Sequence[float],
    perimeter: float,
    holes: int,
) -> Geometry:
    """`sums` are those of 1, x, y, x², xy and y², from `origin`."""
    area, x, y, xx_sum, xy_sum, yy_sum = sums
    xx, xy, yy = (
        (area * both - one * other) / area**2
        for both, one, other in ((xx_sum, x, x), (xy_sum, x, y), (yy_sum, y, y))
    )
    middle, half_difference = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    return {
        "area": area,
        "x": origin[0] + x / area,
        "y": origin[1] + y / area,
        **dict(zip(("box_left", "box_top", "box_width", "box_height"), box, strict=True)),
        "major_axis": 4 * math.sqrt(middle + half_difference),
        "minor_axis": 4 * math.sqrt(max(middle - half_difference, 0)),
        "angle": math.degrees(math.atan2(0.0 - 2 * xy, xx - yy) / 2),
        "perimeter": perimeter,
        "circularity": min(4 * math.pi * area / perimeter**2, 1.0),
        "holes": holes,
    }
