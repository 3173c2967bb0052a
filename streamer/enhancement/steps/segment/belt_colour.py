"""Which colour is the belt's, how the light falls on it, and whether it has holes."""

from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from streamer.enhancement.steps.segment.cells import CHROMA_WEIGHT, Cells
from streamer.kernels.components import labelled
from streamer.kernels.jit import Array

_POINTS, _CANDIDATES = 1200, 100  # cells that are asked, and whose colours are tried
_ALIKE, _ALIKE_BY_LEVEL = 12.0, 0.15  # levels, or a share: so near to a colour is the same surface
_FIRST_ROUNDS, _DEVIATIONS = 6, 4.0  # of the fit; and of the median distance from it
_STIFFNESS = 0.002  # so that a small patch of belt gives a flat light
_MAX_GAIN = 3.0  # either way
_FOLLOWED = 0.25  # of its level, by which the light may change from one frame to the next
_STILL_THERE, _OPEN = 0.1, 0.5  # of the view: while so much is as the belt was, it is the belt
_COVERED_SECONDS = 60.0  # after which what has covered it is taken for a new belt
# Holes are black, small, many, and set out evenly.
_HOLE_LEVEL, _HOLE_SIZE, _MANY_HOLES, _FEW_HOLES = 0.5, 1 / 300, 40, 5
_WHERE_DARKNESS_SAYS_NOTHING = 1.5
_SAME_PITCH, _EVEN = 0.15, 0.6  # a share of the pitch, and of the holes


@dataclass(frozen=True)
class BeltColour:
    colour: Array  # in the mean light
    slopes: Array  # by `_terms`: of that light's logarithm, and of the chroma, which cheap lenses shade
    spread: float  # the median distance from the colour, in levels
    hole_size: float = 0.0  # as a share of the frame, if it is perforated
    doubt: str | None = None  # why parts may not show against it

    @property
    def is_perforated(self) -> bool:
        return self.hole_size > 0

    @property
    def colour_sense(self) -> float:
        """How many times more a tint counts than it usually does."""
        return _WHERE_DARKNESS_SAYS_NOTHING if self.is_perforated else 1.0

    def light(self, shape: tuple[int, ...]) -> Array:
        return _light(self.slopes, _terms(shape))

    def casts(self, shape: tuple[int, ...]) -> Array:
        return _casts(self.slopes, _terms(shape))

    def light_in(self, cells: Cells) -> Array:
        """The light in a later frame, which may flicker."""
        light, thin = self.light(cells.inside.shape), np.s_[::4, ::4]
        ratios = (cells.values[0][thin] / light[thin] + _ALIKE)[cells.inside[thin]] / (
            self.colour[0] + _ALIKE
        )
        ratios = np.sort(ratios[np.abs(ratios - 1) < _FOLLOWED])
        level = (ratios[ratios.size // 2] if ratios.size else 1) * (self.colour[0] + _ALIKE) - _ALIKE
        return np.asarray(light * np.float32(max(level, 1) / max(self.colour[0], 1)))


class BeltFinder:
    """The belt is what fills most of the view and of its rim at first. Parts may cover it later."""

    def __init__(self) -> None:
        self._last: BeltColour | None = None
        self._share = self._covered = 0.0  # of the view in which it was last seen; and seconds since then

    def find(self, cells: Cells, moves: bool, interval: float) -> BeltColour:
        """Each shot is taken alone. Only a belt that `moves` has holes; a tray of parts looks the same."""
        step = max(round((cells.inside.size / _POINTS) ** 0.5), 1)
        inside = cells.inside[::step, ::step] | ~cells.inside[::step, ::step].any()
        values, terms = (
            each[:, ::step, ::step][:, inside] for each in (cells.values, _terms(cells.inside.shape))
        )
        last, rounds = self._last if moves else None, 2
        near = np.zeros(values.shape[1], bool)
        if last:
            distances = _distances(_evened(values, last.slopes, terms), last.colour)
            near = distances < max(_ALIKE, _FOLLOWED * last.colour[0])
            near &= distances <= _DEVIATIONS * np.median(distances[near]) if near.any() else False
        if near.mean() < _STILL_THERE:
            self._covered += interval
            if last and self._share < _OPEN and self._covered < _COVERED_SECONDS:  # or the light has leapt
                return replace(last, doubt="something covers the belt")
            near, rounds = _commonest(values, inside), _FIRST_ROUNDS
        for _ in range(rounds):
            found, near = _fitted(values, terms, near)
        if moves and (last is None or last.is_perforated):
            found = replace(found, hole_size=_hole_size(cells, found, had_them=bool(last)))
        self._last, self._share, self._covered = found, float(near.mean()), 0.0
        if last and last.is_perforated and not found.is_perforated:
            return replace(
                found, doubt="what was taken for the belt's holes is gone, so it may have been parts"
            )
        return found


@lru_cache(maxsize=8)
def _terms(shape: tuple[int, ...]) -> Array:
    y, x = np.meshgrid(np.linspace(-1, 1, shape[0]), np.linspace(-1, 1, shape[1]), indexing="ij")
    return np.array([x, y, x * x - 1 / 3, x * y, y * y - 1 / 3], np.float32)


def _light(slopes: Array, terms: Array) -> Array:
    logs = (slopes[0] @ terms.reshape(len(terms), -1)).reshape(terms.shape[1:])
    return np.asarray(np.exp(logs).clip(1 / _MAX_GAIN, _MAX_GAIN))


def _casts(slopes: Array, terms: Array) -> Array:
    return np.asarray(slopes[1:] @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])


def _evened(values: Array, slopes: Array, terms: Array) -> Array:
    even = values / _light(slopes, terms)
    even[1:] -= _casts(slopes, terms)
    return np.asarray(even)


def _distances(values: Array, colour: Array) -> Array:
    """`values` are rows of luma and perhaps chroma."""
    squares = (values - colour[..., None]) ** 2
    return np.asarray(np.sqrt(squares[..., 0, :] + CHROMA_WEIGHT**2 * squares[..., 1:, :].sum(axis=-2)))


def _commonest(values: Array, inside: Array) -> Array:
    """Which have the commonest colour. The rim has half as much say as the whole."""
    is_rim = cv2.erode(np.pad(inside, 1).view(np.uint8), np.ones((3, 3), np.uint8))[1:-1, 1:-1][inside] == 0
    says = 1 + is_rim * (is_rim.size / is_rim.sum() / 2)
    colours = values.T[:: max(is_rim.size // _CANDIDATES, 1) | 1]
    is_near = _distances(values, colours) < np.maximum(_ALIKE, _ALIKE_BY_LEVEL * colours[:, :1])
    return np.asarray(is_near[(is_near @ says).argmax()])


def _fitted(values: Array, terms: Array, near: Array) -> tuple[BeltColour, Array]:
    """The colour and the light that suit the points `near`, and the points that are near to those."""
    logs, own = np.log(values[0, near] + _ALIKE), terms[:, near]  # black says little of the light
    own = own - own.mean(axis=1, keepdims=True)
    weights = np.linalg.solve(own @ own.T + _STIFFNESS * logs.size * np.eye(len(own)), own).T
    level, slopes = float(values[0, near].mean()), np.zeros((len(values), len(terms)), np.float32)
    slopes[0] = logs @ weights * (level + _ALIKE) / max(level, _ALIKE)
    slopes[1:] = values[1:, near] / _light(slopes, terms[:, near]) @ weights
    even = _evened(values, slopes, terms)
    colour = even[:, near].mean(axis=1)
    distances = _distances(even, colour)
    spread = float(np.sort(distances[near])[logs.size // 2])
    return BeltColour(colour, slopes, spread), distances <= min(
        max(_DEVIATIONS * spread, _ALIKE / 2), max(_ALIKE, _ALIKE_BY_LEVEL * level, spread)
    )


def _hole_size(cells: Cells, belt: BeltColour, had_them: bool) -> float:
    is_black = (
        cells.values[0] < _HOLE_LEVEL * belt.colour[0] * belt.light(cells.inside.shape)
    ) & cells.inside
    boxes = labelled((is_black & (cells.tints(belt.colour) < _ALIKE)).view(np.uint8))[1][1:]
    boxes = boxes[boxes[:, 4] < _HOLE_SIZE * is_black.size][:1000]
    if len(boxes) < (_FEW_HOLES if had_them else _MANY_HOLES):
        return 0.0
    middles = (boxes[:, :2] + boxes[:, 2:4]) / 2
    pitches = np.partition(np.linalg.norm(middles - middles[:, None], axis=2), 1, axis=1)[:, 1]
    are_even = (np.abs(pitches / np.median(pitches) - 1) < _SAME_PITCH).mean() > _EVEN
    return float(np.median(boxes[:, 4])) / is_black.size if had_them or are_even else 0.0
