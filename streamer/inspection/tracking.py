"""Following objects from frame to frame."""

import math
from collections.abc import Iterator

from streamer.inspection.belt_tracking import BeltMotion
from streamer.inspection.measuring import EDGE, Detections
from streamer.inspection.road_tracking import join_pieces, match_freely, note_merges
from streamer.inspection.track import MEMORY, Motion, Sight, Track, is_inside, share_within

_MEMORY_WHILE_MERGED = 40  # frames; after more, its speed says little of where it is
_MEMORY_OF_DIRT = 1000  # frames; a slow part may cover it for long
_SURE_STRIDE = 0.25  # of the view's longer side: a belt that went further unseen may also have stopped


class Tracker:
    def __init__(self, ids: Iterator[int]) -> None:
        self.tracks: list[Track] = []
        self._ids = ids
        self._belt = BeltMotion()

    def follow(self, detections: Detections, frames: int) -> tuple[list[Track], list[Track]]:
        """Go on by `frames`. Gives the track of each of the frame's shapes, and those that have ended."""
        on_a_belt, shapes = detections.rules.on_a_belt, detections.shapes
        for track in self.tracks:
            track.travelled = track.travelled + track.speed * frames
            track.unseen += 1
        expected = {track: track.box for track in self.tracks if not on_a_belt}
        found = (self._belt.match if on_a_belt else match_freely)(self.tracks, detections, frames)
        for index, shape in enumerate(shapes):
            if index not in found:
                track = found[index] = Track(next(self._ids), shape, self._belt.speed * on_a_belt)
                self.tracks.append(track)
                join_pieces(track, expected)
        note_merges(expected, found)
        hidden = [track.shape.box for track in self.tracks if track.motion is Motion.DIRT and track.unseen]
        for track in found.values():
            if any(share_within(box, track.shape.box) for box in hidden):
                track.sight = Sight.SOILED
            elif EDGE not in track.shape.faults:
                track.whole = track.shape
        ended = [track for track in self.tracks if _is_over(track, detections.view)]
        self.tracks = [track for track in self.tracks if track not in ended]
        return [found[index] for index in range(len(shapes))], ended

    def has_lost_track(self, frames: int, view: tuple[int, int, int, int]) -> bool:
        """Whether so many frames on, one part could be taken for another."""
        unseen_way = math.hypot(*self._belt.speed) * (frames - 1)
        return frames > MEMORY or unseen_way > _SURE_STRIDE * max(view[2] - view[0], view[3] - view[1])

    def forget_parts(self) -> list[Track]:
        """End all tracks but those of dirt, and give them."""
        ended = [track for track in self.tracks if track.motion is not Motion.DIRT]
        self.tracks = [track for track in self.tracks if track.motion is Motion.DIRT]
        return ended


def _is_over(track: Track, view: tuple[int, int, int, int]) -> bool:
    memory = (
        _MEMORY_OF_DIRT
        if track.motion is Motion.DIRT
        else _MEMORY_WHILE_MERGED
        if track.sight is Sight.MERGED
        else MEMORY
    )
    return track.unseen > 0 and (track.unseen > memory or not is_inside(track.position, view))
