"""Generated pictures of parts whose sizes are known exactly, at any shift and angle."""

import math

import cv2
import numpy as np

from streamer import Enhancer

_SIDE, _FINER = 192, 3
_Y, _X = (np.mgrid[: _FINER * _SIDE, : _FINER * _SIDE].astype(np.float32) + 0.5) / _FINER - _SIDE / 2

GAUGES = {  # how far a point lies inside each, and its sizes
    "washer": (
        lambda u, v: 15 - abs(np.hypot(u, v) - 45),
        {"diameter": 120, "hole_diameter": 60, "length": 120, "width": 120},
    ),
    "bar": (lambda u, v: np.minimum(60 - abs(u), 20 - abs(v)), {"length": 120, "width": 40}),
    "capsule": (lambda u, v: 20 - np.hypot(np.maximum(abs(u) - 35, 0), v), {"length": 110, "width": 40}),
}


def shot(name, random, ground=200, level=20):
    """With a blur of a pixel, and noise of 2 levels. What is above 255 is cut off, as by a sensor."""
    angle, (dx, dy) = random.uniform(0, math.pi), random.uniform(-1, 1, 2).tolist()
    x, y, cos, sin = _X - dx, _Y - dy, math.cos(angle), math.sin(angle)
    inside = np.clip(_FINER * GAUGES[name][0](x * cos + y * sin, y * cos - x * sin) + 0.5, 0, 1)
    cover = cv2.GaussianBlur(cv2.resize(inside, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA), (0, 0), 1)
    return random.normal(ground + (level - ground) * cover, 2).round().clip(0, 255).astype(np.uint8)


def parts(name, random, count, settings=None, **look):
    enhancer = Enhancer("inspection", **settings or {})
    events = [event for _ in range(count) for event in enhancer.process(shot(name, random, **look)).events]
    assert [event["event"] for event in events] == ["part"] * count
    return events


def errors(name, random, count, settings=None, **look):
    events = parts(name, random, count, settings, **look)
    return {size: np.array([each[size] for each in events]) - true for size, true in GAUGES[name][1].items()}
