"""Where a lens put each point of the corrected picture.

Points are in pixels from the middle of that picture. A fisheye is taken to be equidistant, with its rim 90°
from its axis.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from streamer.enhancement.view.circle import Circle
from streamer.enhancement.view.settings import Geometry
from streamer.environment import MAX_SIDE
from streamer.kernels.jit import Array

_RIM = math.pi / 2
_CORNER_ANGLE = 1.3  # radians from the axis, at `straighten = 1`: a lens of 150° from corner to corner
_PANORAMA_FLOOR = math.radians(25)  # what is nearer to the axis would be stretched beyond use
_PANORAMA_RADIUS = 2 / 3  # of the circle's: the ring that keeps its own number of pixels
_PERSPECTIVE_SHAPE = 9 / 16


@dataclass(frozen=True)
class Lens:
    width: int
    height: int
    in_frame: Callable[[Array, Array], tuple[Array, Array]]
    """From the camera's top left corner, or NaN where it sees nothing."""


def lens_for(settings: Geometry, width: int, height: int, circle: Circle) -> Lens:
    if settings.fisheye == "panorama":
        return _panorama(circle, math.radians(settings.pan), math.radians(settings.fov or 360))
    if settings.fisheye == "perspective":
        return _perspective(circle, *map(math.radians, (settings.pan, settings.tilt, settings.fov or 90)))
    if settings.straighten:
        return _straightened(width, height, settings.straighten)
    return Lens(width, height, lambda x, y: (x + width / 2, y + height / 2))


def _straightened(width: int, height: int, amount: float) -> Lens:
    """It shows as much as leaves no black at the edges."""
    focal = math.hypot(width, height) / 2 / (_CORNER_ANGLE * math.sqrt(amount))
    nearest_edge = min(width, height) / 2
    zoom = math.tan(nearest_edge / focal) / nearest_edge

    def in_frame(x: Array, y: Array) -> tuple[Array, Array]:
        radius = np.hypot(x, y) + 1e-6
        scale = focal * np.arctan(zoom * radius) / radius
        return x * scale + width / 2, y * scale + height / 2

    return Lens(width, height, in_frame)


def _panorama(circle: Circle, pan: float, fov: float) -> Lens:
    """Mercator's projection, in which people keep their shape. The rim is at the top."""
    per_radian = min(_PANORAMA_RADIUS * circle.radius, MAX_SIDE / fov)
    width, height = _even(per_radian * fov), _even(-per_radian * math.log(math.tan(_PANORAMA_FLOOR / 2)))

    def in_frame(x: Array, y: Array) -> tuple[Array, Array]:
        return _in_circle(
            circle, 2 * np.arctan(np.exp(-(y + height / 2) / per_radian)), pan + x * (fov / width)
        )

    return Lens(width, height, in_frame)


def _perspective(circle: Circle, pan: float, tilt: float, fov: float) -> Lens:
    width = _even(min(2 * circle.radius, MAX_SIDE))
    focal = width / 2 / math.tan(fov / 2)

    def in_frame(x: Array, y: Array) -> tuple[Array, Array]:
        outward = focal * math.sin(tilt) - y * math.cos(tilt)
        along = focal * math.cos(tilt) + y * math.sin(tilt)
        return _in_circle(circle, np.arctan2(np.hypot(x, outward), along), pan + np.arctan2(x, outward))

    return Lens(width, _even(width * _PERSPECTIVE_SHAPE), in_frame)


def _in_circle(circle: Circle, from_axis: Array, clockwise: Array) -> tuple[Array, Array]:
    radius = np.where(from_axis <= _RIM, from_axis * (circle.radius / _RIM), np.nan)
    return circle.x + radius * np.sin(clockwise), circle.y - radius * np.cos(clockwise)


def _even(pixels: float) -> int:
    return max(2 * round(pixels / 2), 2)
