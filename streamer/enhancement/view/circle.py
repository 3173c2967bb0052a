"""Finding the circle in which a fisheye's picture lies."""

from typing import NamedTuple

import cv2
import numpy as np

from streamer.media.convert import brightness, resample
from streamer.media.frame import Frame

_SIDE = 360  # pixels, at about which it is looked for
_LIT = 0.25  # of the way from the surround's level to the picture's
_SPECK = np.ones((7, 7), np.uint8)  # a clock's letters in the surround are thinner
_NEAR = 0.012  # of the radius: a point so near to a circle lies on it
_ENOUGH = 0.4  # of the circle, or of as much of it as the frame holds, must be seen
_TRIALS = 200


class Circle(NamedTuple):
    x: float
    y: float
    radius: float


def largest_circle(width: int, height: int) -> Circle:
    return Circle(width / 2, height / 2, min(width, height) / 2)


def find_circle(frame: Frame) -> Circle | None:
    """None if too little of its rim can be told from the surround, as at night."""
    scale = max(min(frame.format.shape) // _SIDE, 1)
    height, width = (side // scale for side in frame.format.shape)
    luma = brightness(frame)[: height * scale, : width * scale]
    small = resample(luma, (height, width), "area")
    surround, picture = np.percentile(small, (2, 70))
    lit = cv2.morphologyEx(
        (small > surround + _LIT * (picture - surround)).view(np.uint8), cv2.MORPH_OPEN, _SPECK
    )
    outlines = cv2.findContours(lit, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0]
    if not outlines:
        return None
    points = max(outlines, key=cv2.contourArea)[:, 0] + 0.5
    points = points[
        ((points > 1) & (points < (width - 1, height - 1))).all(axis=1)
    ]  # not the frame's own edge
    if len(points) < 3:
        return None
    # Dark things and privacy masks bite into the rim, so the circle that most points agree on is taken.
    random = np.random.default_rng(0)
    trials = (_fitted(random.choice(points, 3)) for _ in range(_TRIALS))
    rim = max((_on(each, points) for each in trials if _could_be(each, width, height)), key=len, default=())
    if len(rim) < 3:
        return None
    circle = _fitted(np.asarray(rim))
    angles = np.linspace(0, 2 * np.pi, 360)
    x, y = circle.x + circle.radius * np.cos(angles), circle.y + circle.radius * np.sin(angles)
    in_frame = np.mean((x > 0) & (x < width) & (y > 0) & (y < height)) * 2 * np.pi * circle.radius
    return Circle(*(scale * each for each in circle)) if len(rim) > _ENOUGH * in_frame else None


def _fitted(points: np.ndarray) -> Circle:
    """By least squares, in which x² + y² is linear in x and y (Kåsa, 1976)."""
    terms = np.column_stack([2 * points, np.ones(len(points))])
    x, y, rest = np.linalg.lstsq(terms, (points**2).sum(axis=1), rcond=None)[0].tolist()
    return Circle(x, y, max(rest + x * x + y * y, 0.0) ** 0.5)


def _could_be(circle: Circle, width: int, height: int) -> bool:
    """It lies about the middle, and is no lamp or round table."""
    is_central = np.hypot(circle.x - width / 2, circle.y - height / 2) < circle.radius / 3
    return bool(is_central and 0.35 * min(width, height) < circle.radius < np.hypot(width, height) / 2)


def _on(circle: Circle, points: np.ndarray) -> np.ndarray:
    distances = np.hypot(*(points - circle[:2]).T)
    return np.asarray(points[np.abs(distances - circle.radius) < _NEAR * circle.radius])
