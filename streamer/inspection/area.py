"""The inspected area: what lies within both `inspect.region` and the polygons of `inspect.mask`.

What is blank, as under a privacy mask, is no part of it, and so is measured by nothing.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from streamer.inspection.settings import Inspect
from streamer.kernels.jit import Array
from streamer.media.blanks import Blanks

_WHOLE = (0.0, 0.0, 1.0, 1.0)
_POINTS_ON_A_LINE = 200


@dataclass(frozen=True)
class Area:
    """The area in fractions of the frame. It is small, so that it can travel with a plan."""

    region: tuple[float, float, float, float]
    polygons: tuple[tuple[tuple[float, float], ...], ...]
    blanks: Blanks | None = None

    def at(self, shape: tuple[int, ...]) -> "AreaPixels":
        return _pixels(self, shape)


def area_of(settings: Inspect, blanks: Blanks | None = None) -> Area | None:
    """The inspected area, or None if it is the whole frame."""
    region = settings.region if settings.is_on else _WHOLE
    return Area(region, settings.mask, blanks) if settings.mask or blanks or region != _WHOLE else None


class AreaPixels:
    """The area in a frame of one size."""

    def __init__(self, inside: Array) -> None:
        self.inside = inside  # 255 or 0
        left, top, width, height = cv2.boundingRect(inside)
        self.box = left, top, left + width, top + height
        self.is_empty = not width
        self._bands: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def rim(self) -> tuple[Array, ...]:
        """The rows and columns of its outermost pixels."""
        inner = cv2.erode(
            self.inside, np.ones((3, 3), np.uint8), borderType=cv2.BORDER_CONSTANT, borderValue=(0,)
        )
        return np.nonzero(self.inside != inner)

    @cached_property
    def core(self) -> tuple[slice, slice]:
        """A large box that lies wholly within it."""
        depths = cv2.distanceTransform(np.pad(self.inside, 1), cv2.DIST_C, 3)[1:-1, 1:-1]
        _, depth, _, (x, y) = cv2.minMaxLoc(depths)
        columns = slice(x - int(depth) + 1, x + int(depth))
        rows = _run_through(self.inside[:, columns].min(axis=1) > 0, y)
        return rows, _run_through(self.inside[rows].min(axis=0) > 0, x)

    def extended(self, plane: Array, reach: int) -> Array:
        """A copy in which the area's own pixels go on for `reach` pixels beyond it."""
        if self.is_empty:
            return plane
        if reach not in self._bands:
            distances, nearest = cv2.distanceTransformWithLabels(
                ~self.inside, cv2.DIST_C, 3, labelType=cv2.DIST_LABEL_PIXEL
            )
            band = np.flatnonzero((distances > 0) & (distances <= reach))
            self._bands[reach] = band, np.flatnonzero(self.inside)[nearest.reshape(-1)[band].astype(int) - 1]
        band, sources = self._bands[reach]
        copy = plane.copy()
        copy.reshape(-1)[band] = copy.reshape(-1)[sources]
        return copy


def meets(places: Array, line: tuple[float, float, float, float]) -> bool:
    """Whether a line, in fractions of the frame, passes through any place of a map that is not 0."""
    last = np.array(places.shape[::-1]) - 1
    x, y = np.rint(np.linspace(line[:2], line[2:], _POINTS_ON_A_LINE) * last).astype(int).T
    return bool(places[y, x].any())


def _run_through(allowed: Array, at: int) -> slice:
    ends = np.flatnonzero(~np.pad(allowed, 1)) - 1
    return slice(int(ends[ends < at].max()) + 1, int(ends[ends > at].min()))


@lru_cache(maxsize=32)
def _pixels(area: Area, shape: tuple[int, int]) -> AreaPixels:
    """A pixel is inside if its centre is."""
    down, across = ((np.arange(side) + 0.5) / side for side in shape)
    left, top, right, bottom = area.region
    inside = np.outer((top <= down) & (down <= bottom), (left <= across) & (across <= right))
    if area.polygons:
        inside &= np.logical_or.reduce([_within(polygon, down, across) for polygon in area.polygons])
    if area.blanks:
        inside &= ~area.blanks.at(shape)
    return AreaPixels(inside.astype(np.uint8) * np.uint8(255))


def _within(polygon: tuple[tuple[float, float], ...], down: Array, across: Array) -> Array:
    """By the even-odd rule. OpenCV's filling would take in the pixels that the outline only touches."""
    crossings = np.zeros((len(down), len(across) + 1), np.uint8)
    for (x0, y0), (x1, y1) in zip(polygon, (*polygon[1:], polygon[0]), strict=True):
        rows = np.flatnonzero((y0 <= down) != (y1 <= down))
        if rows.size:
            crossings[rows, np.searchsorted(across, x0 + (down[rows] - y0) * (x1 - x0) / (y1 - y0))] ^= 1
    return np.bitwise_xor.accumulate(crossings, axis=1)[:, :-1] > 0
