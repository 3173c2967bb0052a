"""One object that is being followed. Speeds are in pixels a frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto

import numpy as np

from streamer.inspection.matching import Boxes
from streamer.inspection.measuring import Detection
from streamer.kernels.jit import Array
from streamer.kernels.neighbours import AREA, COLUMNS

MEMORY = 8  # frames for which an object that is not seen is still expected
TREMBLING = 8.0  # pixels; what stays within so many has not moved, since cameras shake
SAME_SIZE = 2.0  # a ratio of areas; a faint speck's changes that much with the noise
_PIECE_GAP = 0.5  # of the larger piece's size; pieces that have come further apart are two objects


class Motion(Enum):
    STANDING = auto()  # it has not been seen to move
    MOVING = auto()
    DIRT = auto()  # it has stood while the belt moved, so it is on the glass


class Sight(Enum):
    CLEAR = auto()
    SOILED = auto()  # it touches dirt on the glass
    MERGED = auto()  # it is not seen, because it is one object with another beside it


class Passage(Enum):
    COMING = auto()
    CROSSED = auto()
    PIECE = auto()  # it has crossed, but as a piece of another object
    JUDGED = auto()
    BESIDE = auto()  # it has gone by beside the line
    MISSED = auto()  # and a gap has said that it is not counted


@dataclass(eq=False)
class Track:
    id: int
    shape: Detection  # as it was last seen
    speed: Array
    travelled: Array = field(default_factory=lambda: np.zeros(2))  # by reckoning, since then
    overtaken: Array = field(default_factory=lambda: np.zeros(2))  # by the belt, while it stayed in its place
    unseen: int = 0  # frames
    times_seen: int = 1
    pixels_before: int = 0  # when it was seen last but one
    whole: Detection | None = None  # as it was last seen clear of the view's edges, and of dirt
    motion: Motion = Motion.STANDING
    sight: Sight = Sight.CLEAR
    passage: Passage = Passage.COMING
    has_entered: bool = False  # it was seen to come into the view
    has_appeared: bool = False  # it was first seen in the open, where nothing had been
    has_come_off: bool = False  # it was first seen where another had been
    side: int = 0  # of the line, from which it comes
    crossed: float = 0.0  # when, on the stream's timeline
    verdict: str | None = None  # once it is judged

    def __post_init__(self) -> None:
        self.origin = self.shape
        self.pieces = [self]  # all that have broken off one object share this list

    @property
    def position(self) -> Array:
        return np.asarray(self.shape.centroid + self.travelled)

    @property
    def box(self) -> Array:
        return np.asarray(self.shape.box + np.tile(self.travelled, 2))

    @property
    def shown_shape(self) -> Detection:
        """As it was last seen, but where it is now."""
        if not self.unseen:
            return self.shape
        way = np.rint(self.travelled).astype(np.int32)
        return replace(
            self.shape,
            box=tuple((self.shape.box + np.tile(way, 2)).tolist()),
            centroid=tuple((self.shape.centroid + way).tolist()),
            outline=self.shape.outline + way,
        )

    @property
    def best_shape(self) -> Detection:
        return (
            self.whole
            if self.whole and (self.sight is Sight.SOILED or not self.shape.is_whole)
            else self.shape
        )

    @property
    def is_newly_there(self) -> bool:
        """It has come since the frame before, which dirt on the glass has not."""
        return self.has_appeared and self.times_seen == 1

    @property
    def is_growing(self) -> bool:
        return self.shape.pixels > self.pixels_before

    @property
    def awaits_verdict(self) -> bool:
        return self.passage in (Passage.CROSSED, Passage.PIECE)

    def see(self, shape: Detection) -> None:
        self.pixels_before = self.shape.pixels
        self.shape, self.travelled, self.unseen = shape, np.zeros(2), 0
        self.times_seen, self.sight = self.times_seen + 1, Sight.CLEAR
        if math.dist(shape.centroid, self.origin.centroid) > TREMBLING:
            self.motion = Motion.MOVING

    def is_close_to(self, other: "Track") -> bool:
        """Whether their boxes overlap on one axis, and are not far apart on the other."""
        boxes = self.box, other.box
        gaps = np.maximum(boxes[0][:2], boxes[1][:2]) - np.minimum(boxes[0][2:], boxes[1][2:])
        size = max(np.sqrt(np.prod(box[2:] - box[:2])) for box in boxes)
        return bool(gaps.min() < 0 and gaps.max() < _PIECE_GAP * size)


def boxes_of(shapes: Sequence[Detection], moved: Array | None = None) -> Boxes:
    rows = np.array([(*each.box, *each.centroid, each.pixels, *each.cut) for each in shapes], np.float64)
    rows = rows.reshape(-1, COLUMNS)
    if moved is not None:
        rows[:, 0:AREA:2] += moved[:, :1]
        rows[:, 1:AREA:2] += moved[:, 1:]
    return Boxes(rows)


def expected_boxes(tracks: list[Track]) -> Boxes:
    return boxes_of([track.shape for track in tracks], np.array([track.travelled for track in tracks]))


def share_within(box: Sequence[float] | Array, other: Sequence[float] | Array) -> float:
    across, down = (min(box[axis + 2], other[axis + 2]) - max(box[axis], other[axis]) for axis in (0, 1))
    return float(max(across, 0) * max(down, 0) / ((box[2] - box[0]) * (box[3] - box[1])))


def is_inside(point: Array, view: tuple[int, int, int, int]) -> bool:
    return bool(view[0] <= point[0] < view[2] and view[1] <= point[1] < view[3])
