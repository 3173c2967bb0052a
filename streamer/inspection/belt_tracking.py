"""Following parts on a belt, where all move as one, but for dirt on the glass."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from statistics import median

import cv2
import numpy as np

from streamer.inspection.belt_speed import BeltSpeed
from streamer.inspection.matching import Boxes, Pair, close_pairs, like_pairs, one_to_one
from streamer.inspection.measuring import Detection, Detections
from streamer.inspection.track import SAME_SIZE, TREMBLING, Motion, Sight, Track, boxes_of, expected_boxes
from streamer.kernels.jit import Array

_SLACK = 1.0  # how far from its expected place a part may be, in its own half sizes
# Costs of a pair, on that scale.
_EXACT = 0.06
_RATHER_MOVED = 0.2  # is added for staying, since in a row the next part may have taken the place
_STALE = 0.3  # and for a track that the last frame did not show
_OWN_WAY = 0.5  # of a part's departure from the belt goes into its speed, as perspective asks
_ESTABLISHED, _PART_SIZE = 4, 0.5  # frames for which it was seen, and a share of the usual area
_CLUMP = 1.4  # times the area of each part in it


def match_on_a_belt(
    known: list[Track], detections: Detections, frames: int, speed: BeltSpeed
) -> tuple[dict[int, Track], set[int]]:
    """The track of each shape that has one, by the shape's index, and the shapes that hold several."""
    speed.begin_frame()
    shapes, clumps = detections.shapes, set()
    dirt = [track for track in known if track.motion is Motion.DIRT]
    found = {pair.seen: dirt[pair.known] for pair in one_to_one(_in_place(dirt, shapes))}
    tracks = [track for track in known if track.motion is not Motion.DIRT]
    others = [index for index in range(len(shapes)) if index not in found]
    for track in tracks:
        if track.motion is Motion.STANDING:  # it may set off at the belt's speed
            track.speed, track.travelled = speed.now, speed.now * frames * track.unseen
    if tracks and others:
        moved, joined = _follow(tracks, [shapes[index] for index in others], frames, detections.view, speed)
        found |= {others[column]: track for column, track in moved.items()}
        clumps = {others[column] for column in joined}
    for index, track in found.items():
        track.see(shapes[index])
    if moving := [track.speed for track in found.values() if track.motion is Motion.MOVING]:
        speed.measure(_median(moving))
        _find_dirt(found.values(), speed.now)
    return found, clumps


def _follow(
    tracks: list[Track], shapes: list[Detection], frames: int, view: tuple[int, ...], speed: BeltSpeed
) -> tuple[dict[int, Track], Iterable[int]]:
    known, seen, staying = expected_boxes(tracks), boxes_of(shapes), _staying(tracks, shapes)
    recent = [row for row, track in enumerate(tracks) if track.unseen == 1 or track.sight is Sight.MERGED]
    pairs = close_pairs(known, seen, np.zeros(2), _SLACK)
    exact = _slight_shift(tracks, known, pairs) if speed.is_steady else None
    shift = np.zeros(2) if exact is None else exact
    are_leaving = seen.is_cut.all() and all(tracks[row].verdict for row in recent)  # slivers say nothing
    if exact is None and recent and not are_leaving:
        may_stay = (
            np.isin(recent, [pair.known for pair in staying if not tracks[pair.known].is_newly_there]),
            np.isin(range(len(shapes)), [pair.seen for pair in staying]),
        )
        shift = speed.likeliest_shift(Boxes(known.table[recent]), seen, may_stay, frames, view)
        speed.has_leapt &= any(track.times_seen > 1 for track in tracks)
        pairs = close_pairs(known, seen, shift, _SLACK)
    speed.change(shift, frames, exact is not None)
    for track in tracks:
        track.speed, track.travelled = track.speed + shift / frames, track.travelled + shift
    clumps, stale = _clumps(tracks, shapes, seen), set(range(len(tracks))) - set(recent)
    merged = {track for members in clumps.values() for track in members}
    for track in tracks:
        track.sight = Sight.MERGED if track in merged else Sight.CLEAR
    free = (pair for pair in pairs + staying if pair.seen not in clumps and tracks[pair.known] not in merged)
    moved = {}
    for pair in one_to_one(
        [pair._replace(cost=pair.cost + _STALE) if pair.known in stale else pair for pair in free]
    ):
        track = moved[pair.seen] = tracks[pair.known]
        if not (known.is_cut[pair.known] or seen.is_cut[pair.seen]):
            track.speed = track.speed + _OWN_WAY * (pair.offset - shift) / (frames + track.unseen - 1)
    return moved, clumps


def _median(vectors: Iterable[Array]) -> Array:
    return np.array([median(axis) for axis in zip(*(each.tolist() for each in vectors), strict=True)])


def _in_place(tracks: list[Track], shapes: Sequence[Detection]) -> list[Pair]:
    """The shapes that lie just where these were last seen, and are as large."""
    if not tracks:
        return []
    return like_pairs(boxes_of([track.shape for track in tracks]), boxes_of(shapes), TREMBLING, SAME_SIZE)


def _staying(tracks: list[Track], shapes: list[Detection]) -> list[Pair]:
    """Those pairs, for the tracks that have never moved."""
    rows = [row for row, track in enumerate(tracks) if track.motion is Motion.STANDING]
    return [
        Pair(cost / TREMBLING + _RATHER_MOVED, rows[own], column, offset - tracks[rows[own]].travelled)
        for cost, own, column, offset in _in_place([tracks[row] for row in rows], shapes)
    ]


def _slight_shift(tracks: list[Track], known: Boxes, pairs: list[Pair]) -> Array | None:
    """Mostly all parts are just where they were expected, and there is nothing to search for."""
    rows = {row for row, track in enumerate(tracks) if track.motion is Motion.MOVING and track.unseen == 1}
    rows -= set(np.flatnonzero(known.is_cut).tolist())
    offsets = {pair.known: pair.offset for pair in pairs if pair.cost < _EXACT and pair.known in rows}
    return _median(offsets.values()) if rows and len(offsets) == len(rows) else None


def _clumps(tracks: list[Track], shapes: list[Detection], seen: Boxes) -> dict[int, list[Track]]:
    """The shapes in which several known parts lie, which have touched or were not split this time."""
    known = [
        each
        for each in tracks
        if each.motion is Motion.MOVING and each.whole and each.times_seen >= _ESTABLISHED
    ]
    least = _PART_SIZE * median(each.shape.pixels for each in known) if known else 0
    known = [each for each in known if least < each.shape.pixels < seen.areas.max() / _CLUMP]
    if len(known) < 2:
        return {}
    members, points = defaultdict(list), np.array([each.position for each in known])
    for track, point, near in zip(known, points.tolist(), seen.nearest(points).tolist(), strict=True):
        for column in near:
            shape = shapes[column]
            if (
                shape.pixels > _CLUMP * track.shape.pixels
                and cv2.pointPolygonTest(shape.outline, point, False) > 0
            ):
                members[column].append(track)
    return {column: some for column, some in members.items() if len(some) > 1}


def _find_dirt(tracks: Iterable[Track], speed: Array) -> None:
    for track in (each for each in tracks if each.motion is Motion.STANDING):
        # By the time that the belt has gone so far, a part on it would have been seen to move.
        track.overtaken = track.overtaken + speed
        if math.hypot(*track.overtaken) > 4 * TREMBLING and track.times_seen > 2:
            track.motion, track.speed = Motion.DIRT, np.zeros(2)
