"""Gauging: a part's outline is found in the grey levels, and its sizes are taken from that."""

import math
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from streamer.inspection.calibration import Calibration
from streamer.inspection.measuring import Detection
from streamer.kernels.gauge import across, circle, deepest_notch, refine
from streamer.kernels.jit import Array
from streamer.media.convert import yuv_to_rgb

_LEAST_POINTS = 14  # of a contour; a shorter one is all corner, and its pixels are merely counted
_COLOURED, _FULL = 8.0, 252.0  # levels: by which red, green or blue lies above the luma; and its end
_CLIPPED = 0.012  # the skew of an edge that white has moved by about a twentieth of a pixel
_PIXEL = np.array([[-0.5, -0.5], [-0.5, 0.5], [0.5, 0.5], [0.5, -0.5]])


@dataclass(frozen=True)
class Loop:
    points: Array  # in the frame's pixels
    area: float  # within it, in pixels
    is_gauged: bool


class Gauged:
    """One object. Its `sizes` are in the `scale`'s unit, and its `places` in the frame's pixels."""

    def __init__(self, shape: Detection, scale: float | Calibration | None) -> None:
        self.shape, self._scale = shape, scale
        self.area, self._skew = float(shape.pixels), 0.0  # in pixels
        contours, family = cv2.findContours(shape.patch.inside, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
        are_holes = (family[0, :, 3] >= 0).tolist()
        loops = [self._loop(*each) for each in zip(contours, are_holes, strict=True)]
        outlines, holes = (
            sorted((loop for loop, hole in zip(loops, are_holes, strict=True) if hole == kind), key=_smaller)
            for kind in (False, True)
        )
        self.outline, self.holes = outlines[0], holes

    @property
    def is_overexposed(self) -> bool:
        """Whether the bright side of its edges is cut off, which moves them toward the dark."""
        levels, chroma = self.shape.patch.levels, self.shape.patch.chroma
        if self._skew > _CLIPPED:
            return True
        if not chroma:
            return False
        # Where only one colour is cut off, the others hide the skew.
        luma = cv2.resize(levels, chroma[0].shape[::-1], interpolation=cv2.INTER_NEAREST)
        is_bright = cv2.erode(cv2.threshold(luma, 0, 1, cv2.THRESH_OTSU)[1], np.ones((3, 3), np.uint8))
        level, u, v = np.array([cv2.mean(plane, is_bright)[0] for plane in (luma, *chroma)]) - (0, 128, 128)
        above = (yuv_to_rgb("601") @ (0, u, v)).max()
        return bool(is_bright.any() and above > _COLOURED and level + above > _FULL)

    def _loop(self, contour: Array, is_hole: bool) -> Loop:
        shape, patch, points = self.shape, self.shape.patch, contour[:, 0].astype(np.float64)
        sign = -1 if is_hole else 1
        pixels = cv2.contourArea(contour) + sign * len(points) / 2 + 1  # by Pick's theorem
        if len(points) < _LEAST_POINTS:
            return Loop(
                (points[:, None] + _PIXEL).reshape(-1, 2) + np.array(shape.box[:2]) - 1, pixels, False
            )
        points += np.subtract(shape.box[:2], patch.corner) - 1
        skew = refine(patch.levels, self._taken, points)
        area = cv2.contourArea(points.astype(np.float32))
        self.area += sign * (area - pixels)
        self._skew = self._skew if is_hole else skew
        return Loop(points + patch.corner, area, True)

    @cached_property
    def _taken(self) -> Array:
        return cv2.subtract(self.shape.patch.marked, 255 * self.shape.patch.own(self.shape.box))

    def on_plane(self, points: Array) -> Array:
        if isinstance(self._scale, Calibration):
            return np.ascontiguousarray(self._scale.on_plane(points))
        return points * (self._scale or 1.0)

    @cached_property
    def stretch(self) -> Array:
        """The matrix that takes a small step in the frame to the plane."""
        middle, *steps = self.on_plane(self.shape.centroid + np.array([[0.0, 0], [1, 0], [0, 1]]))
        return np.asarray((steps - middle).T)

    @cached_property
    def pixel(self) -> float:
        """The side of one there."""
        if isinstance(self._scale, Calibration):
            return math.sqrt(abs(np.linalg.det(self.stretch)))
        return self._scale or 1.0

    def sizes(self, counted_area: float) -> tuple[dict[str, float], Array]:
        """Given the area of its pixels. The point is the bottom of the deepest notch."""
        points = self.on_plane(self.outline.points)
        points -= points[0]
        corners = points.astype(np.float32)
        hull = np.sort(np.asarray(cv2.convexHull(corners, returnPoints=False), np.int32).ravel())
        angle = math.radians(cv2.minAreaRect(corners[hull])[2])
        sides = across(points, angle, self.pixel), across(points, angle + math.pi / 2, self.pixel)
        notch, bottom = deepest_notch(points, hull) if self.outline.is_gauged else (0.0, 0)
        area = counted_area * max(self.area, 1) / self.shape.pixels
        return {
            "area": area,
            "length": max(sides),
            "width": min(sides),
            "diameter": self._diameter(self.outline),
            "hole_diameter": self._diameter(self.holes[0]) if self.holes else 0.0,
            "solidity": min(area / max(cv2.contourArea(cv2.convexHull(corners[hull])), 1e-30), 1.0),
            "notch": notch,
        }, self.outline.points[bottom]

    def _diameter(self, loop: Loop) -> float:
        if loop.is_gauged:
            return circle(self.on_plane(loop.points))[2]
        return 2 * self.pixel * math.sqrt(max(loop.area, 1) / math.pi)


def _smaller(loop: Loop) -> float:
    return -loop.area
