"""A generated belt of washers under uneven, drifting light. It stops now and then, and some are faulty."""

import itertools
import math
from collections.abc import Iterator
from functools import lru_cache

import cv2
import numpy as np

from streamer.kernels.colour import amplify
from streamer.kernels.jit import Array
from streamer.media.convert import resample
from streamer.media.frame import Frame, grey_frame
from streamer.sources.source import Source, SourceInfo

WIDTH, HEIGHT = 640, 480
_BELT, _METAL, _NOISE = 55, 190, 3.0
_RADIUS, _BORE = 34, 13
_PITCH, _LANES = 150, (100, 240, 380)
_SPEED = 170.0  # pixels a second
_RUNS, _RESTS = 11.0, 1.0  # seconds
_FRACTION_BITS = 4


class Conveyor(Source):
    def __init__(self, width: int, height: int, rate: float) -> None:
        self._shape, self._rate = (height, width), rate
        self.info = SourceInfo("generated", rate, live=True, clocked=True)

    def frames(self) -> Iterator[tuple[Frame, float]]:
        random = np.random.default_rng(7)
        y, x = np.meshgrid(np.linspace(-1, 1, 32), np.linspace(-1, 1, WIDTH), indexing="ij")
        light = (0.85 - 0.15 * x - 0.12 * (x * x + y * y)).astype(np.float32)
        grain = np.rint(random.normal(0, _NOISE, (HEIGHT + 64, WIDTH + 64))).astype(np.int8).view(np.uint8)
        for index in itertools.count():
            time = index / self._rate
            cycles, within = divmod(time, _RUNS + _RESTS)
            scene = _belt(_SPEED * (cycles * _RUNS + min(within, _RUNS)))
            lit = amplify(scene, light * np.float32(1 + 0.12 * math.sin(time / 2)), 0, 255)
            top, left = random.integers(64, size=2)
            noisy = lit + grain[top : top + HEIGHT, left : left + WIDTH]  # too grey to wrap round
            yield grey_frame(resample(noisy, self._shape, "bilinear")), time


def _belt(travel: float) -> Array:
    scene = np.full((HEIGHT, WIDTH), _BELT, np.uint8)
    newest = int(travel // _PITCH)
    for row in range(max(newest - WIDTH // _PITCH - 2, 0), newest + 1):
        for across, y, kind in _washers(row):
            _draw_washer(scene, travel - row * _PITCH - 2 * _RADIUS + across, y, kind)
    return scene


@lru_cache(maxsize=16)
def _washers(row: int) -> list[tuple[float, float, int]]:
    random = np.random.default_rng(row)
    places = [(lane, *random.uniform(-18, 18, 2).tolist(), int(random.integers(16))) for lane in _LANES]
    return [(across, lane + down, kind) for lane, across, down, kind in places if kind < 10]


def _draw_washer(scene: Array, x: float, y: float, kind: int) -> None:
    """Draw one washer. Kind 0 is too small, 1 was not punched, and 2 is chipped."""
    discs = [(x, y, _RADIUS - 7 * (kind == 0), _METAL)]
    if kind != 1:
        discs.append((x, y, _BORE, _BELT))
    if kind == 2:
        discs.append((x + 27, y - 27, 19, _BELT))
    for *geometry, level in discs:
        across, down, radius = (round(each * 2**_FRACTION_BITS) for each in geometry)
        cv2.circle(scene, (across, down), radius, (level,), cv2.FILLED, cv2.LINE_AA, _FRACTION_BITS)
