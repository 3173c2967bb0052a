"""Following objects from frame to frame. Speeds are in pixels a frame."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from streamer.inspection.matching import FULL_SAY, Boxes, Matcher
from streamer.inspection.measuring import EDGE, Detection, Detections
from streamer.kernels.jit import Array

_MEMORY = 8  # frames for which an object that is not seen is still expected
_MEMORY_WHILE_MERGED = 40  # frames; after more, its speed says little of where it is
_ESTABLISHED = 5  # frames for which an object has been seen, so that its speed is known
_MEMORY_OF_DIRT = 1000  # frames; a slow part may cover it for long
# how far from its expected place an object may be, in its own half sizes
_SLACK_ON_A_BELT, _SLACK_OFF_IT = 1.0, 1.6
_TREMBLING = 8.0  # pixels; what stays within so many has not moved, since cameras shake
_SAME_SIZE = 2.0  # a ratio of areas; a faint speck's changes that much with the noise
_STRIDE = 0.4  # of the view's longer side: the most that an object moves in a frame
_SURE_STRIDE = 0.25  # of it too: a belt that may have gone further unseen may also have stopped
_WITHIN = 0.6  # of a new object's box: if so much lies where another was expected, it is a piece of that
_PIECE_GAP = 0.5  # of the larger piece's size; pieces that have come further apart are two objects


@dataclass(eq=False)
class Track:
    id: int
    shape: Detection  # as it was last seen
    speed: Array
    travelled: Array = field(default_factory=lambda: np.zeros(2))  # by reckoning, since then
    overtaken: Array = field(default_factory=lambda: np.zeros(2))  # by the belt, while it stayed in its place
    unseen: int = 0  # frames
    times_seen: int = 1
    growing: bool = True
    whole: Detection | None = None  # as it was last seen clear of the view's edges, and of dirt
    is_soiled: bool = False  # it now touches dirt on the glass
    has_moved: bool = False
    is_dirt: bool = False  # it has stood while the belt moved
    is_piece: bool = False  # it crossed as a piece of another object
    is_merged: bool = False  # it is not seen, because it is one object with another beside it
    side: int = 0  # of the line, from which it comes
    crossed: bool = False
    verdict: str | None = None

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
    def best_shape(self) -> Detection:
        return self.whole if self.whole and (self.is_soiled or EDGE in self.shape.faults) else self.shape

    def see(self, shape: Detection) -> None:
        self.growing = shape.pixels > self.shape.pixels
        self.shape, self.travelled, self.unseen = shape, np.zeros(2), 0
        self.times_seen, self.is_merged = self.times_seen + 1, False
        self.has_moved |= math.dist(shape.centroid, self.origin.centroid) > _TREMBLING
        self.is_dirt &= not self.has_moved

    def is_close_to(self, other: "Track") -> bool:
        """Whether their boxes overlap on one axis, and are not far apart on the other."""
        boxes = self.box, other.box
        gaps = np.maximum(boxes[0][:2], boxes[1][:2]) - np.minimum(boxes[0][2:], boxes[1][2:])
        size = max(np.sqrt(np.prod(box[2:] - box[:2])) for box in boxes)
        return bool(gaps.min() < 0 and gaps.max() < _PIECE_GAP * size)


class Tracker:
    def __init__(self, ids: Iterator[int]) -> None:
        self.tracks: list[Track] = []
        self._ids = ids
        self._belt_speed = np.zeros(2)

    def follow(self, detections: Detections, frames: int) -> tuple[list[Track], list[Track]]:
        """Go on by `frames`. Gives the track of each of the frame's shapes, and those that have ended."""
        on_a_belt, shapes = detections.rules.on_a_belt, detections.shapes
        for track in self.tracks:
            track.travelled = track.travelled + track.speed * frames
            track.unseen += 1
        expected = {track: track.box for track in self.tracks if not on_a_belt}
        found = (
            self._match_on_a_belt(detections, frames) if on_a_belt else self._match_off_it(detections, frames)
        )
        for index, shape in enumerate(shapes):
            if index not in found:
                track = found[index] = Track(next(self._ids), shape, self._belt_speed * on_a_belt)
                self.tracks.append(track)
                _join_pieces(track, expected)
        _note_merges(expected, found)
        hidden = [track.shape.box for track in self.tracks if track.is_dirt and track.unseen]
        for track in found.values():
            track.is_soiled = any(_share_within(box, track.shape.box) for box in hidden)
            track.whole = track.whole if track.is_soiled or EDGE in track.shape.faults else track.shape
        ended = [track for track in self.tracks if _is_over(track, detections.view)]
        self.tracks = [track for track in self.tracks if track not in ended]
        return [found[index] for index in range(len(shapes))], ended

    def has_lost_track(self, frames: int, view: tuple[int, int, int, int]) -> bool:
        """Whether so many frames on, one part could be taken for another."""
        unseen_way = math.hypot(*self._belt_speed) * (frames - 1)
        return frames > _MEMORY or unseen_way > _SURE_STRIDE * max(view[2] - view[0], view[3] - view[1])

    def forget_parts(self) -> list[Track]:
        """End all tracks but those of dirt, and give them."""
        ended = [track for track in self.tracks if not track.is_dirt]
        self.tracks = [track for track in self.tracks if track.is_dirt]
        return ended

    def _match_on_a_belt(self, detections: Detections, frames: int) -> dict[int, Track]:
        """All move as one, but for dirt on the glass. So what has stayed in its place is set aside first."""
        shapes = detections.shapes
        still = _in_their_places([track for track in self.tracks if not track.has_moved], shapes)
        rest = [shape for index, shape in enumerate(shapes) if index not in still]
        step = self._belt_speed * frames
        still = {index: track for index, track in still.items() if not _has_gone_on(track, rest, step)}
        for index, track in still.items():
            track.speed = np.subtract(shapes[index].centroid, track.shape.centroid) / (
                frames + track.unseen - 1
            )
            track.see(shapes[index])
        tracks = [track for track in self.tracks if track.unseen and not track.is_dirt]
        others = [index for index in range(len(shapes)) if index not in still]
        for track in tracks:
            if not track.has_moved:  # it may set off at the belt's speed
                track.speed, track.travelled = (
                    self._belt_speed,
                    self._belt_speed * frames * (track.unseen == 1),
                )
        moved = {}
        if tracks and others:
            matcher = _matcher(tracks, [shapes[index] for index in others], detections.view)
            recent = np.flatnonzero([track.unseen == 1 for track in tracks])
            shift = matcher.common_shift(recent, self._belt_speed * frames)
            for row, column in matcher.pairs(shift, _SLACK_ON_A_BELT):
                track = moved[others[column]] = tracks[row]
                track.speed = track.speed + matcher.offsets[row, column] / (frames + track.unseen - 1)
                track.see(shapes[others[column]])
            for track in tracks:
                if track.unseen:
                    track.travelled, track.speed = track.travelled + shift, track.speed + shift / frames
        self._note_speeds([track for track in moved.values() if track.has_moved], still.values())
        return still | moved

    def _note_speeds(self, moving: list[Track], still: Iterable[Track]) -> None:
        if moving:
            speeds = zip(*(track.speed.tolist() for track in moving), strict=True)
            self._belt_speed = np.array([median(axis) for axis in speeds])
        runs = bool(moving) and math.hypot(*self._belt_speed) > 0
        for track in still:
            # By the time that the belt has gone so far, a part on it would have been seen to move.
            track.overtaken = track.overtaken + self._belt_speed * runs
            is_left_behind = math.hypot(*track.overtaken) > 4 * _TREMBLING
            track.is_dirt |= is_left_behind and not track.has_moved and track.times_seen > 2
        for track in self.tracks:
            if track.is_dirt:
                track.speed, track.travelled = np.zeros(2), np.zeros(2)

    def _match_off_it(self, detections: Detections, frames: int) -> dict[int, Track]:
        if not self.tracks or not detections.shapes:
            return {}
        matcher, found = _matcher(self.tracks, detections.shapes, detections.view), {}
        pairs = matcher.pairs(np.zeros(2), _SLACK_OFF_IT)
        for row, column in pairs:
            track = found[column] = self.tracks[row]
            # Outlines are ragged, so one frame says little of the speed.
            trust = 1 / min(track.times_seen, 4)
            track.speed = track.speed + trust * matcher.offsets[row, column] / (frames + track.unseen - 1)
            track.see(detections.shapes[column])
        # One that is new, or has just stopped or started, may be far from where it was expected.
        farthest = _STRIDE * max(np.subtract(detections.view[2:], detections.view[:2]))
        for row, column in matcher.likes(farthest):
            track, shape = self.tracks[row], detections.shapes[column]
            if track.unseen == 1 and column not in found and _is_inside(track.position, detections.view):
                track.speed = track.speed + matcher.offsets[row, column] / frames
                track.see(shape)
                found[column] = track
        return found


def _in_their_places(tracks: list[Track], shapes: Sequence[Detection]) -> dict[int, Track]:
    """The track of each shape that lies just where one was, and is as large."""
    if not tracks or not shapes:
        return {}
    before, now = (
        np.array([(*shape.centroid, math.log(shape.pixels)) for shape in each])
        for each in ([track.shape for track in tracks], shapes)
    )
    differences = (np.abs(before[:, None] - now) / (_TREMBLING, _TREMBLING, math.log(_SAME_SIZE))).max(axis=2)
    nearest = differences.argmin(axis=1).tolist()
    return {column: tracks[row] for row, column in enumerate(nearest) if differences[row, column] < 1}


def _has_gone_on(track: Track, rest: list[Detection], step: Array) -> bool:
    """Whether it may rather have moved on, and the next of an evenly spaced row has taken its place."""
    if track.is_dirt:
        return False
    ratios = [(shape, shape.pixels / track.shape.pixels) for shape in rest]
    if any(track.shape.cut) and track.times_seen == 1:  # neither its size nor its centre is known
        return any(ratio > 1 / _SAME_SIZE for _, ratio in ratios)
    if any(ratio > 1 / FULL_SAY for _, ratio in ratios):  # beside those, it is a speck
        return False
    return any(
        math.hypot(*step) < _TREMBLING
        or math.dist(shape.centroid, track.shape.centroid + step) < 2 * _TREMBLING
        for shape, ratio in ratios
        if 1 / _SAME_SIZE < ratio < _SAME_SIZE
    )


def _matcher(tracks: list[Track], shapes: Sequence[Detection], view: tuple[int, int, int, int]) -> Matcher:
    travelled = np.array([2 * track.travelled.tolist() for track in tracks])
    return Matcher(_boxes([track.shape for track in tracks], travelled), _boxes(shapes, 0), view)


def _boxes(shapes: Sequence[Detection], moved: Array | int) -> Boxes:
    edges = np.array([shape.box for shape in shapes], np.float32)
    areas = np.array([shape.pixels for shape in shapes], np.float32)
    return Boxes((edges + moved).astype(np.float32), np.array([shape.cut for shape in shapes]), areas)


def _join_pieces(new: Track, expected: dict[Track, Array]) -> None:
    for track, box in expected.items():
        if _share_within(new.shape.box, box) > _WITHIN:
            new.pieces, new.speed, new.side = track.pieces, track.speed, track.side
            new.pieces[:] = [*(each for each in new.pieces if each.unseen <= _MEMORY), new]
            return


def _note_merges(expected: dict[Track, Array], found: dict[int, Track]) -> None:
    """Two cars side by side become one object when a shadow joins them. Pieces of one lie in line."""
    for track in (each for each in expected if each.unseen and each.times_seen >= _ESTABLISHED):
        hosts = [each for each in found.values() if _share_within(track.box, each.box) > _WITHIN]
        track.is_merged = any(
            track.is_merged
            or (track.unseen == 1 and host in expected and _are_abreast(track, expected[host], host))
            for host in hosts
        )


def _are_abreast(track: Track, box: Array, other: Track) -> bool:
    side = int(abs(track.speed[0]) > abs(track.speed[1]))  # the axis across its way
    widths = [each[side + 2] - each[side] for each in (track.box, box)]
    overlap = min(track.box[side + 2], box[side + 2]) - max(track.box[side], box[side])
    is_apart = overlap < (1 - _WITHIN) * min(widths) or track.speed @ other.speed < 0
    return bool(other not in track.pieces and min(widths) > max(widths) / _SAME_SIZE and is_apart)


def _share_within(box: Sequence[float] | Array, other: Sequence[float] | Array) -> float:
    across, down = (min(box[axis + 2], other[axis + 2]) - max(box[axis], other[axis]) for axis in (0, 1))
    return float(max(across, 0) * max(down, 0) / ((box[2] - box[0]) * (box[3] - box[1])))


def _is_inside(point: Array, view: tuple[int, int, int, int]) -> bool:
    return bool(view[0] <= point[0] < view[2] and view[1] <= point[1] < view[3])


def _is_over(track: Track, view: tuple[int, int, int, int]) -> bool:
    memory = _MEMORY_OF_DIRT if track.is_dirt else _MEMORY_WHILE_MERGED if track.is_merged else _MEMORY
    return track.unseen > 0 and (track.unseen > memory or not _is_inside(track.position, view))
