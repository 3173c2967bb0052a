"""Making whole objects of a mask of what moves, so that they can be counted.

A model of the background has three faults for that. It learns an object that stops. It shows a ghost where
an object stood that it had learnt. And it sees a grey car as two windows.
"""

import itertools
import math

import cv2
import numpy as np

from streamer.kernels.components import labelled
from streamer.kernels.jit import Array
from streamer.media.convert import resample

_PIXELS = 40_000  # about so many are looked at
_SMALLEST = 1 / 4000  # of the frame; a smaller blob is a leaf or a speck, and is learnt as usual
_FIRST_FRAMES, _AN_OBJECT = 10, 1 / 800  # the latter of the frame
_MOST_BLOBS = 48  # the largest, which are looked at
_GHOST_EDGES = (
    0.6  # a blob's outline is a ghost's if the frame has less than this share of the ground's edges
)
_GROUND_RATE = 0.2  # for each frame
_MOVED = 0.1  # of the blobs' area: if less changes in a frame, the belt or the traffic stands
_PATIENCE = 3  # times `memory_seconds`, for which an object is kept from the model while others move
_IN_LINE = 0.6  # of the narrower of two pieces, by which they must overlap across their way
_FARTHEST = 1.2  # of that overlap: the longest gap between two pieces of one object
_FAINT_LEVELS, _FAINT_SHARE = 6.0, 0.06  # a change that shows, though it is too faint for the mask
_FILLED = 0.5  # of a gap must have changed so
_BRUSH = np.ones((3, 3), np.uint8)

_Box = tuple[int, int, int, int]


class MovingBlobs:
    def __init__(self, memory_seconds: float) -> None:
        self._ground: Array | None = None  # the scene without what moves
        self._ages = np.zeros((0, 0), np.float32)  # seconds for which each pixel has been in a blob
        self._released: Array | None = None
        self._memory, self.unsure_seconds = memory_seconds, 0.0
        self._frames, self._entered = 0, np.zeros((0, 0), bool)

    def held(self, shape: tuple[int, int]) -> Array:
        """Where the model must learn nothing new: everywhere but in ghosts, specks and what has parked."""
        return (
            np.ones(shape, np.uint8)
            if self._released is None
            else resample(1 - self._released, shape, "nearest")
        )

    def mended(
        self, mask: Array, luma: Array, scale: float, interval: float, line: tuple[float, ...] | None
    ) -> Array:
        """The mask without ghosts, and with the gaps filled between the pieces of one object."""
        shrink = math.ceil(math.sqrt(mask.size / _PIXELS))
        shape = -(-mask.shape[0] // shrink), -(-mask.shape[1] // shrink)
        picture = resample(luma, shape, "area").astype(np.float32) * np.float32(scale)
        marked = (resample(mask, shape, "area") > 0).view(np.uint8)
        if self._ground is None:
            self._ground, self._ages, self._entered = picture, np.zeros(shape, np.float32), marked > 0
        boxes, objects, ghosts = _blobs(marked, picture, self._ground)
        self._age(objects, interval)
        self._frames, self.unsure_seconds = self._frames + 1, self.unsure_seconds - interval
        if self._frames <= _FIRST_FRAMES and self._was_there_at_first(objects | ghosts):
            self.unsure_seconds = self._memory
        self._released = marked & ~(objects & (self._ages < _PATIENCE * self._memory))
        if ghosts.any():
            mask[resample(ghosts, mask.shape, "nearest") > 0] = 0
        if line:
            # Objects move across the line.
            along = int(abs(line[2] - line[0]) * shape[1] > abs(line[3] - line[1]) * shape[0])
            for left, top, right, bottom in _gaps_within_objects(boxes, along, picture, self._ground):
                mask[top * shrink : bottom * shrink, left * shrink : right * shrink] = 255
        cv2.accumulateWeighted(picture, self._ground, _GROUND_RATE, 1 - _hulls(objects, marked))
        return mask

    def _was_there_at_first(self, blobs: Array) -> bool:
        """Whether an object's worth of them has not come in over the frame's edge."""
        labels = labelled(blobs)[0]
        self._entered[[0, -1]] = self._entered[:, [0, -1]] = True
        entered = blobs * np.isin(labels, labels[self._entered])
        self._entered |= _hulls(entered, entered) > 0  # where they may be in the next frame
        return bool((blobs - entered).sum() > _AN_OBJECT * blobs.size)

    def _age(self, objects: Array, interval: float) -> None:
        """Time passes only while something moves, so a belt may stand for as long as it likes."""
        arrived = np.count_nonzero(objects & (self._ages == 0))
        has_moved = arrived > _MOVED * np.count_nonzero(objects) / 2
        self._ages = (self._ages + (interval if has_moved else 1e-6)) * objects


def _blobs(marked: Array, picture: Array, ground: Array) -> tuple[list[_Box], Array, Array]:
    """The objects' boxes, and masks of the objects and of the ghosts."""
    count, found, stats, _ = cv2.connectedComponentsWithStats(marked, connectivity=8)
    labels = np.asarray(found, np.int32)
    outline = cv2.morphologyEx(marked, cv2.MORPH_ERODE, _BRUSH) != marked
    now, before = (
        np.bincount(labels[outline], cv2.morphologyEx(each, cv2.MORPH_GRADIENT, _BRUSH)[outline], count)
        for each in (picture, ground)
    )
    is_large, is_ghost = stats[:, 4] >= max(_SMALLEST * marked.size, 2), now < _GHOST_EDGES * before
    is_large[0] = False
    is_object = is_large & ~is_ghost
    largest = sorted(stats[is_object].tolist(), key=lambda row: -row[4])[:_MOST_BLOBS]
    boxes = [(left, top, left + width, top + height) for left, top, width, height, _ in largest]
    return boxes, is_object.view(np.uint8)[labels], (is_large & is_ghost).view(np.uint8)[labels]


def _hulls(objects: Array, marked: Array) -> Array:
    """What is marked, with each object's box: the faint parts of a car are no ground either."""
    covered = marked.copy()
    for contour in cv2.findContours(objects, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]:
        left, top, width, height = cv2.boundingRect(contour)
        reach = max(width, height) // 2
        covered[max(top - reach, 0) : top + height + reach, max(left - reach, 0) : left + width + reach] = 1
    return covered


def _gaps_within_objects(boxes: list[_Box], along: int, picture: Array, ground: Array) -> list[_Box]:
    """The gaps between pieces that follow one another, where something faint covers the ground.

    `along` is the axis on which they move: 0 for across the frame, and 1 for down it.
    """
    gaps, side = [], 1 - along
    for one, other in itertools.combinations(boxes, 2):
        low, high = max(one[side], other[side]), min(one[side + 2], other[side + 2])
        start, end = min(one[along + 2], other[along + 2]), max(one[along], other[along])
        narrower = min(box[side + 2] - box[side] for box in (one, other))
        if high - low < _IN_LINE * narrower or end - start > _FARTHEST * (high - low):
            continue
        start, end = max(min(start, end) - 1, 0), max(start, end) + 1
        gap = (low, start, high, end) if along else (start, low, end, high)
        now, before = (each[gap[1] : gap[3], gap[0] : gap[2]] for each in (picture, ground))
        if np.mean(np.abs(now - before) > np.maximum(_FAINT_LEVELS, _FAINT_SHARE * before)) > _FILLED:
            gaps.append(gap)
    return gaps
