"""Following parts on a belt, where all move as one."""

import math
from collections.abc import Iterable, Sequence
from statistics import median

import numpy as np

from streamer.inspection.matching import FULL_SAY
from streamer.inspection.measuring import Detection, Detections
from streamer.inspection.track import SAME_SIZE, TREMBLING, Motion, Track, matcher_of
from streamer.kernels.jit import Array

_SLACK = 1.0  # how far from its expected place a part may be, in its own half sizes


class BeltMotion:
    def __init__(self) -> None:
        self.speed = np.zeros(2)

    def match(self, known: list[Track], detections: Detections, frames: int) -> dict[int, Track]:
        """All move as one, but for dirt on the glass. So what has stayed in its place is set aside first."""
        shapes = detections.shapes
        still = _in_their_places([track for track in known if track.motion is not Motion.MOVING], shapes)
        rest = [shape for index, shape in enumerate(shapes) if index not in still]
        step = self.speed * frames
        still = {index: track for index, track in still.items() if not _has_gone_on(track, rest, step)}
        for index, track in still.items():
            track.speed = np.subtract(shapes[index].centroid, track.shape.centroid) / (
                frames + track.unseen - 1
            )
            track.see(shapes[index])
        tracks = [track for track in known if track.unseen and track.motion is not Motion.DIRT]
        others = [index for index in range(len(shapes)) if index not in still]
        for track in tracks:
            if track.motion is not Motion.MOVING:  # it may set off at the belt's speed
                track.speed, track.travelled = (
                    self.speed,
                    self.speed * frames * (track.unseen == 1),
                )
        moved = {}
        if tracks and others:
            matcher = matcher_of(tracks, [shapes[index] for index in others], detections.view)
            recent = np.flatnonzero([track.unseen == 1 for track in tracks])
            shift = matcher.common_shift(recent, self.speed * frames)
            for row, column in matcher.pairs(shift, _SLACK):
                track = moved[others[column]] = tracks[row]
                track.speed = track.speed + matcher.offsets[row, column] / (frames + track.unseen - 1)
                track.see(shapes[others[column]])
            for track in tracks:
                if track.unseen:
                    track.travelled, track.speed = track.travelled + shift, track.speed + shift / frames
        self._note_speeds(
            [track for track in moved.values() if track.motion is Motion.MOVING], still.values()
        )
        for track in known:
            if track.motion is Motion.DIRT:
                track.speed, track.travelled = np.zeros(2), np.zeros(2)
        return still | moved

    def _note_speeds(self, moving: list[Track], still: Iterable[Track]) -> None:
        if moving:
            speeds = zip(*(track.speed.tolist() for track in moving), strict=True)
            self.speed = np.array([median(axis) for axis in speeds])
        runs = bool(moving) and math.hypot(*self.speed) > 0
        for track in still:
            # By the time that the belt has gone so far, a part on it would have been seen to move.
            track.overtaken = track.overtaken + self.speed * runs
            is_left_behind = math.hypot(*track.overtaken) > 4 * TREMBLING
            if is_left_behind and track.motion is Motion.STANDING and track.times_seen > 2:
                track.motion = Motion.DIRT


def _in_their_places(tracks: list[Track], shapes: Sequence[Detection]) -> dict[int, Track]:
    """The track of each shape that lies just where one was, and is as large."""
    if not tracks or not shapes:
        return {}
    before, now = (
        np.array([(*shape.centroid, math.log(shape.pixels)) for shape in each])
        for each in ([track.shape for track in tracks], shapes)
    )
    differences = (np.abs(before[:, None] - now) / (TREMBLING, TREMBLING, math.log(SAME_SIZE))).max(axis=2)
    nearest = differences.argmin(axis=1).tolist()
    return {column: tracks[row] for row, column in enumerate(nearest) if differences[row, column] < 1}


def _has_gone_on(track: Track, rest: list[Detection], step: Array) -> bool:
    """Whether it may rather have moved on, and the next of an evenly spaced row has taken its place."""
    if track.motion is Motion.DIRT:
        return False
    ratios = [(shape, shape.pixels / track.shape.pixels) for shape in rest]
    if any(track.shape.cut) and track.times_seen == 1:  # neither its size nor its centre is known
        return any(ratio > 1 / SAME_SIZE for _, ratio in ratios)
    if any(ratio > 1 / FULL_SAY for _, ratio in ratios):  # beside those, it is a speck
        return False
    return any(
        math.hypot(*step) < TREMBLING
        or math.dist(shape.centroid, track.shape.centroid + step) < 2 * TREMBLING
        for shape, ratio in ratios
        if 1 / SAME_SIZE < ratio < SAME_SIZE
    )
