"""Following objects from frame to frame."""

import math
from collections.abc import Iterator

import numpy as np

from streamer.inspection.belt_speed import BeltSpeed
from streamer.inspection.belt_tracking import match_on_a_belt
from streamer.inspection.measuring import Detection, Detections
from streamer.inspection.road_tracking import join_pieces, match_freely, note_merges
from streamer.inspection.track import (
    MEMORY,
    SAME_SIZE,
    Motion,
    Sight,
    Track,
    boxes_of,
    expected_boxes,
    is_inside,
    share_within,
)

_MEMORY_WHILE_MERGED = 40  # frames; after more, its speed says little of where it is
_MEMORY_OF_DIRT = 1000  # frames; a slow part may cover it for long
_ASLANT, _CREEPING = 0.3, 2.0  # a share of the speed, and pixels a frame
_SURE_STRIDE = 0.25  # of the view's longer side: a belt that went further unseen may also have stopped


class Tracker:
    def __init__(self, ids: Iterator[int]) -> None:
        self.tracks: list[Track] = []
        self.clumps: list[Detection] = []  # the last frame's shapes that hold several parts
        self._ids = ids
        self.belt = BeltSpeed()
        self._has_watched = False  # whether the last frame was followed

    def follow(self, detections: Detections, frames: int) -> tuple[list[Track], list[Track]]:
        """Go on by `frames`. Gives the tracks that are seen in the frame, and those that have ended."""
        on_a_belt, shapes = detections.rules.on_a_belt, detections.shapes
        for track in self.tracks:
            track.travelled = track.travelled + track.speed * frames
            track.unseen += 1
        expected = {track: track.box for track in self.tracks if not on_a_belt}
        if on_a_belt:
            found, clumps = match_on_a_belt(self.tracks, detections, frames, self.belt)
        else:
            found, clumps = match_freely(self.tracks, detections, frames), set()
        self.clumps = [shapes[index] for index in sorted(clumps)]
        new = [index for index in range(len(shapes)) if index not in found and index not in clumps]
        are_apart = _are_apart([shapes[index] for index in new], self.tracks)
        for index, is_apart in zip(new, are_apart, strict=True):
            track = found[index] = Track(next(self._ids), shapes[index], self.belt.now * on_a_belt)
            join_pieces(track, expected)
            track.has_entered = not is_inside(track.position - track.speed * frames, detections.view)
            track.has_entered |= self._has_watched and is_apart and _is_upstream(track)
            track.has_appeared = self._has_watched and frames == 1 and is_apart and not track.has_entered
            track.has_come_off = not (is_apart or track.has_entered or any(track.shape.cut))
            self.tracks.append(track)
        self._has_watched = True
        note_merges(expected, found)
        hidden = [track.shape.box for track in self.tracks if track.motion is Motion.DIRT and track.unseen]
        for track in found.values():
            if any(share_within(box, track.shape.box) for box in hidden):
                track.sight = Sight.SOILED
            elif track.shape.is_whole:
                track.whole = track.shape
            elif track.whole and track.shape.pixels > SAME_SIZE * track.whole.pixels:
                track.whole = None  # that was only a piece of it
        ended = [track for track in self.tracks if _is_over(track, detections.view)]
        gone = set(ended)
        self.tracks = [track for track in self.tracks if track not in gone]
        return [found[index] for index in sorted(found)], ended

    def has_lost_track(self, frames: int, view: tuple[int, int, int, int]) -> bool:
        """Whether so many frames on, one part could be taken for another."""
        unseen_way = math.hypot(*self.belt.now) * (frames - 1)
        return frames > MEMORY or unseen_way > _SURE_STRIDE * max(view[2] - view[0], view[3] - view[1])

    def forget_parts(self) -> list[Track]:
        """End all tracks but those of dirt, and give them."""
        ended = [track for track in self.tracks if track.motion is not Motion.DIRT]
        self.tracks = [track for track in self.tracks if track.motion is Motion.DIRT]
        self._has_watched = False
        return ended


def _is_upstream(track: Track) -> bool:
    """Whether it is cut off by a side through which the belt may bring it."""
    inward, speed = np.concatenate((track.speed, -track.speed)), math.hypot(*track.speed)
    return bool((inward[list(track.shape.cut)] > _ASLANT * speed - _CREEPING).any())


def _are_apart(shapes: list[Detection], tracks: list[Track]) -> list[bool]:
    """Whether each lies clear of all that is known, and so has not come off any of it."""
    if not (shapes and tracks):
        return [True] * len(shapes)
    new, known = boxes_of(shapes), expected_boxes(tracks)
    own, theirs = new.edges[:, None], known.edges[known.nearest(new.centres)]
    overlaps = (own[..., :2] <= theirs[..., 2:]) & (theirs[..., :2] <= own[..., 2:])
    return [not each.any() for each in np.asarray(overlaps.all(axis=2))]


def _is_over(track: Track, view: tuple[int, int, int, int]) -> bool:
    memory = (
        _MEMORY_OF_DIRT
        if track.motion is Motion.DIRT
        else _MEMORY_WHILE_MERGED
        if track.sight is Sight.MERGED
        else MEMORY
    )
    return track.unseen > 0 and (track.unseen > memory or not is_inside(track.position, view))
