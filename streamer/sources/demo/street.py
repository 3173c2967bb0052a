"""A generated street at dusk in fog: dim, hazy, a little noisy, and moving."""

import itertools
from collections.abc import Iterator
from functools import cache

import cv2
import numpy as np
from msgspec.structs import replace

from streamer.kernels.jit import Array
from streamer.media.arrays import frame_from_image
from streamer.media.convert import convert, resize
from streamer.media.frame import Frame
from streamer.sources.source import Source, SourceInfo

Bgr = tuple[int, int, int]

WIDTH, HEIGHT = 960, 540
_FOG = np.array([74, 68, 64])  # BGR, as are all colours here
_KERB = 400
_ROAD_TOP = 388  # nothing above this row moves, so it is converted only once
_NOISE = 1.0
_CARS = (  # colour, lane, pixels a second, head start
    ((40, 40, 220), 452, -150, 300),
    ((40, 200, 240), 452, -150, 950),
    ((210, 120, 30), 515, 210, 200),
    ((235, 235, 235), 515, 210, 800),
)
_BODY = np.array([(0, -12), (0, -34), (28, -38), (44, -60), (102, -60), (122, -38), (150, -33), (150, -12)])
_GLASS = np.array([(38, -39), (48, -55), (99, -55), (113, -39)])


class Street(Source):
    def __init__(self, width: int, height: int, rate: float) -> None:
        self._size, self._rate = (width, height), rate
        self.info = SourceInfo("generated", rate, live=True)

    def frames(self) -> Iterator[tuple[Frame, float]]:
        random = np.random.default_rng(7)
        street, (width, height) = _street(random), self._size
        grain = np.rint(random.normal(0, _NOISE, (height + 256, width + 256))).astype(np.int8).view(np.uint8)
        houses = _as_video(street[:_ROAD_TOP])
        for index in itertools.count():
            road, time = street[_ROAD_TOP:].copy(), index / self._rate
            for colour, lane, speed, start in _CARS:
                _draw_car(road, round(start + speed * time) % (WIDTH + 340) - 170, lane - _ROAD_TOP, colour)
            planes = tuple(map(np.vstack, zip(houses.planes, _as_video(road).planes, strict=True)))
            frame = resize(Frame(replace(houses.format, height=HEIGHT), planes), width, height, "bilinear")
            top, left = random.integers(256, size=2)
            noisy = frame.luma + grain[top : top + height, left : left + width]  # too grey to wrap round
            yield Frame(frame.format, (noisy, *frame.planes[1:])), time


def _as_video(image: Array) -> Frame:
    return convert(frame_from_image(image), matrix="601", chroma="420")


@cache
def _fogged(colour: Bgr, clearness: float) -> list[int]:
    return [round(level) for level in _FOG + clearness * (0.5 * np.array(colour) - _FOG)]


def _street(random: np.random.Generator) -> Array:
    image = np.full((HEIGHT, WIDTH, 3), _fogged((255, 215, 185), 0.2), np.uint8)
    ridge = 210 - 60 * np.sin(np.arange(WIDTH) / 130) - 25 * np.sin(np.arange(WIDTH) / 47)
    image[np.arange(HEIGHT)[:, None] > ridge] = _fogged((110, 150, 90), 0.12)
    for clearness, tallest in ((0.2, 270), (0.36, 190)):
        left = -20
        while left < WIDTH:
            width, top = (
                22 * int(random.integers(3, 7)) + 10,
                _KERB - int(random.integers(tallest // 2, tallest)),
            )
            _draw_house(image, random, left, top, width, clearness)
            left += width + int(random.integers(6, 50))
    cv2.rectangle(image, (0, _KERB - 12), (WIDTH, _KERB), _fogged((170, 170, 170), 0.4), cv2.FILLED)
    cv2.rectangle(image, (0, _KERB), (WIDTH, HEIGHT), _fogged((45, 45, 45), 0.45), cv2.FILLED)
    for left in range(20, WIDTH, 110):
        cv2.rectangle(image, (left, 466), (left + 60, 471), _fogged((240, 240, 240), 0.45), cv2.FILLED)
    cv2.rectangle(image, (735, 330), (741, _KERB), _fogged((20, 20, 20), 0.4), cv2.FILLED)
    cv2.rectangle(image, (655, 285), (820, 335), _fogged((60, 130, 20), 0.3), cv2.FILLED)
    cv2.putText(image, "GATE 4", (676, 321), cv2.FONT_HERSHEY_DUPLEX, 1.1, _fogged((190, 200, 190), 0.3), 2)
    return image


def _draw_house(
    image: Array, random: np.random.Generator, left: int, top: int, width: int, clearness: float
) -> None:
    wall = tuple(random.integers((30, 50, 70), (120, 130, 200)))
    cv2.rectangle(image, (left, top), (left + width, _KERB), _fogged(wall, clearness), cv2.FILLED)
    for y, x in itertools.product(range(top + 12, _KERB - 34, 28), range(left + 10, left + width - 14, 22)):
        glass = (120, 235, 255) if random.random() < 0.35 else (25, 20, 15)
        cv2.rectangle(image, (x, y), (x + 12, y + 16), _fogged(glass, clearness), cv2.FILLED)


def _draw_car(image: Array, x: int, road: int, colour: Bgr) -> None:
    for outline, paint in ((_BODY, colour), (_GLASS, (200, 170, 130))):
        cv2.fillPoly(image, [outline], _fogged(paint, 0.45), cv2.LINE_AA, offset=(x, road))
    for wheel, (radius, paint) in itertools.product((32, 118), ((13, (0, 0, 0)), (6, (180, 180, 180)))):
        cv2.circle(image, (x + wheel, road - 12), radius, _fogged(paint, 0.5), cv2.FILLED, cv2.LINE_AA)
