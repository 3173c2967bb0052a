"""Laying a part over the usual one, and finding where they differ most.

Both are brought to one size, so that this says nothing of size; the ranges do.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, TypeAlias

import cv2
import numpy as np

from streamer.inspection.gauging import Gauged
from streamer.inspection.taught import COARSE, SIDE, SPOT_SIZES, Maps, Template
from streamer.kernels.jit import Array

Place: TypeAlias = tuple[Array, float]  # a point of the frame, and a radius

_MIDDLE = (SIDE - 1) / 2
_ANGLES, _RINGS = 256, 32
_OUTLINE_WEIGHT = 80.0  # levels of pattern, for as much as which the outline counts in finding the turn
_ROUNDS, _ON_IT = 4, 1.0  # of the fit; and cells, beyond which a point has ever less say in it
_POINTS = 400  # of an outline, which are enough to compare it
_TRUE_HOLE = 0.005  # of the area; a smaller one may be a highlight
_RIM = 2.0  # cells or pixels, whichever is more, within which the belt shows in a part's colour
_BULK = 15.0  # σ in cells, within which a limb that bends makes up for what it leaves
_FINER = 3  # times, at which an outline is drawn


class Look:
    """A part, wherever it lies. A pose is the 2×3 matrix that takes the frame's points to the square."""

    def __init__(self, gauged: Gauged) -> None:
        patch, self.pixel, self._stretch = gauged.shape.patch, gauged.pixel, gauged.stretch / gauged.pixel
        holes = [hole for hole in gauged.holes if hole.is_gauged and hole.area > _TRUE_HOLE * gauged.area]
        self.loops = [loop.points for loop in (gauged.outline, *holes)]
        self.points = np.concatenate(self.loops)
        self.points = self.points[:: len(self.points) // _POINTS + 1]
        self._middle, self._size = np.array(gauged.shape.centroid), math.sqrt(max(gauged.area, 1))
        self.reach = float(np.hypot(*self._stretch @ (self.points - self._middle).T).max()) / self._size

        # Made as coarse as the square, so that no speck falls between its cells.
        shrink = min(SIDE / (2 * self.reach * self._size), 1)
        size = [max(round(side * shrink), 1) for side in patch.levels.shape[::-1]]
        planes = [
            _resized(each, size) for each in (patch.levels, *patch.chroma, 255 * patch.own(gauged.shape.box))
        ]
        own = planes.pop()
        self._planes = np.zeros((3, *own.shape), np.float32)
        self._planes[: len(planes)] = planes
        self._planes[1 : len(planes)] -= 128
        self._planes /= np.float32(gauged.shape.light)
        self.colour = np.median(self._planes[:, own >= own.max()][:, ::3], axis=1)
        self._planes -= self.colour[:, None, None]
        steps = np.divide(patch.levels.shape[::-1], size)
        self._to_frame = np.vstack(
            (np.column_stack((np.diag(steps), patch.corner + (steps - 1) / 2)), (0, 0, 1))
        )

    def upright(self, reach: float) -> Array:
        """The pose that turns nothing."""
        matrix = self._stretch * SIDE / (2 * reach * self._size)
        return np.column_stack((matrix, _MIDDLE - matrix @ self._middle))

    def laid_on(self, template: Template) -> Array:
        """The pose, turned and perhaps turned over, in which it is most like the usual part."""
        pose = self.upright(template.reach)
        own, usual = (
            _spectrum(self.drawn(pose, 1) / np.float32(255), self._warped(pose)),
            _usual_spectrum(template),
        )
        fits = np.fft.irfft([(own.conj() * usual).sum(axis=0), (own * usual).sum(axis=0)])
        is_over, step = divmod(int(fits.argmax()), _ANGLES)
        angle, sign = 2 * math.pi * step / _ANGLES, 1 - 2 * is_over
        pose = _moved(
            pose,
            np.array([[math.cos(angle), -sign * math.sin(angle)], [math.sin(angle), sign * math.cos(angle)]]),
            0,
        )
        for _ in range(_ROUNDS):
            pose = self._closer(pose, template)
        return pose

    def _closer(self, pose: Array, template: Template) -> Array:
        """One step of Gauss and Newton. It is damped, since a round outline says nothing of the turn."""
        points = _through(pose, self.points)
        (off, dx, dy), (x, y) = _at(_slopes(template), points).T, (points - _MIDDLE).T / _MIDDLE
        terms, say = np.array([dx, dy, x * dy - y * dx, x * dx + y * dy]), 1 / (1 + (off / _ON_IT) ** 2)
        *shift, turn, growth = np.linalg.solve(
            (terms * say) @ terms.T + 0.01 * say.sum() * np.eye(4), terms @ (-say * off)
        )
        return _moved(pose, np.eye(2) + np.array([[growth, -turn], [turn, growth]]) / _MIDDLE, shift)

    def drawn(self, pose: Array, finer: int, loops: int | None = None) -> Array:
        loops_there = [((_through(pose, each) + 0.5) * finer - 0.5) * 16 for each in self.loops[:loops]]
        blank = np.zeros((finer * SIDE, finer * SIDE), np.uint8)
        return cv2.fillPoly(blank, [np.rint(each).astype(np.int32) for each in loops_there], (255,), shift=4)

    def _warped(self, pose: Array) -> Array:
        matrix = pose @ self._to_frame
        return np.array([cv2.warpAffine(plane, matrix, (SIDE, SIDE)) for plane in self._planes])

    def seen(self, pose: Array) -> "Seen":
        mask = self.drawn(pose, _FINER)
        outside, inside = (cv2.distanceTransform(each, cv2.DIST_L2, 5) for each in (~mask, mask))
        # Each is to the middle of the nearest pixel of the other kind, and drawing has added a rim.
        distances = (outside - np.maximum(inside - 1, 0))[1::_FINER, 1::_FINER].clip(
            -SIDE * _FINER, SIDE * _FINER
        ) / _FINER
        rim = round(_RIM * max(_scale(pose), 1))
        face = cv2.erode(
            self.drawn(pose, 1, loops=1), np.ones((3, 3), np.uint8), iterations=rim
        ) / np.float32(255)
        bulk = cv2.GaussianBlur(_resized(mask, [COARSE] * 2) / np.float32(255), (0, 0), _BULK * COARSE / SIDE)
        return Seen(pose, distances, face, self._warped(pose) * face, bulk)


class Seen(NamedTuple):
    """A part on the square."""

    pose: Array
    distances: Array
    face: Array  # 1 within its outline, and clear of the rim
    pattern: Array
    bulk: Array


@dataclass(frozen=True)
class Differences:
    outline: float  # the greatest distance, over the play there
    distance: float  # that itself, in the unit of the measurements
    outline_place: Place
    lack: float  # the most bulk that is missing, over the play there
    lack_place: Place
    spots: Array  # the strongest of each kind, over the variation there; the small ones first
    spot_places: list[Place]


def compared(look: Look, template: Template) -> Differences:
    return differences(look.seen(look.laid_on(template)), template.maps, look.pixel)


def differences(seen: Seen, usual: Maps, pixel: float) -> Differences:
    back, scale = cv2.invertAffineTransform(seen.pose), _scale(seen.pose)
    # The thickness of what is in only one of them. Unlike a distance, that does not leap when a slit closes.
    ways = np.abs(seen.distances - usual.distances) - np.maximum(
        np.abs(seen.distances + usual.distances) - 1, 0
    )
    _, outline, _, (x, y) = cv2.minMaxLoc(ways / usual.play)
    strengths, places = [], []
    for size, offs, variations in zip(
        SPOT_SIZES, spot_maps(seen, usual.pattern), usual.variation, strict=True
    ):
        for off, variation in zip(offs, variations, strict=True):
            least, greatest, *cells = cv2.minMaxLoc(off / cv2.resize(variation, off.shape))
            strengths += [-least, greatest]
            places += [
                (_through(back, (np.array(cell) + 0.5) * SIDE / len(off) - 0.5), (2 * size + 3) / scale)
                for cell in cells
            ]
    way = max(float(ways[y, x]), 0) / scale
    place = _through(back, np.array([x, y])), way / 2 + SIDE / 24 / scale
    lacks = (usual.bulk - seen.bulk) / usual.bulk_play
    missing = np.maximum(seen.distances, 0) * (usual.distances < 0) * cv2.resize(lacks, (SIDE, SIDE))
    lack = (
        max(float(lacks.max()), 0),
        (_through(back, np.array(cv2.minMaxLoc(missing)[3])), _BULK / 2 / scale),
    )
    return Differences(max(outline, 0), way * pixel, place, *lack, np.maximum(strengths, 0), places)


def spot_maps(seen: Seen, pattern: Array) -> list[Array]:
    """For each size of spot, by how many levels each plane differs from the `pattern`."""
    planes, maps, blurred = [*(seen.pattern - pattern * seen.face), seen.face], [], 0.0
    for size in SPOT_SIZES:
        if size > 2:  # half as many cells will do
            planes = [_resized(each, [len(each) // 2] * 2) for each in planes]
        sigma = math.sqrt(size**2 - blurred**2) * len(planes[0]) / SIDE
        planes, blurred = [cv2.GaussianBlur(each, (0, 0), sigma) for each in planes], size
        maps.append(np.array(planes[:3]) / np.maximum(planes[3], 0.7))
    return maps


def _resized(plane: Array, size: list[int]) -> Array:
    return cv2.resize(
        plane, size, interpolation=cv2.INTER_AREA if size[0] < plane.shape[1] else cv2.INTER_LINEAR
    )


def _through(pose: Array, points: Array) -> Array:
    return np.asarray(points @ pose[:, :2].T + pose[:, 2])


def _moved(pose: Array, matrix: Array, shift: list[float] | float) -> Array:
    """The `matrix` is applied about the square's middle."""
    return np.column_stack((matrix @ pose[:, :2], matrix @ (pose[:, 2] - _MIDDLE) + _MIDDLE + shift))


def _scale(pose: Array) -> float:
    """Cells for each pixel."""
    return math.sqrt(abs(pose[0, 0] * pose[1, 1] - pose[0, 1] * pose[1, 0]))


def _at(plane: Array, points: Array) -> Array:
    x, y = np.ascontiguousarray(points.T[:, None], np.float32)
    return np.asarray(cv2.remap(plane, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)[0])


def _spectrum(cover: Array, pattern: Array) -> Array:
    """Of each plane along each ring round the middle. A ring counts by its length."""
    planes = cv2.GaussianBlur(cv2.merge([_OUTLINE_WEIGHT * cover, *(pattern * cover)]), (5, 5), 0)
    rings = _at(planes, _POLAR).reshape(_RINGS, _ANGLES, -1) * np.sqrt(_RADII)[:, None, None]
    return np.fft.rfft(rings.transpose(0, 2, 1).reshape(-1, _ANGLES))


_RADII = (np.arange(_RINGS, dtype=np.float32) + 0.5) * _MIDDLE / _RINGS
_TURNS = np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False, dtype=np.float32)
_POLAR = _MIDDLE + np.kron(_RADII[:, None], np.column_stack((np.cos(_TURNS), np.sin(_TURNS))))


@lru_cache(maxsize=16)
def _usual_spectrum(template: Template) -> Array:
    return _spectrum((0.5 - template.maps.distances).clip(0, 1), template.maps.pattern)


@lru_cache(maxsize=16)
def _slopes(template: Template) -> Array:
    distances = template.maps.distances
    return cv2.merge([distances, *np.gradient(distances)[::-1]])
