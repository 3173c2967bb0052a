"""Following objects from frame to frame. Speeds are in pixels a frame."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from streamer.inspection.matching import Boxes, Matcher
from streamer.inspection.measuring import EDGE, Detection, Detections
from streamer.kernels.jit import Array

_MEMORY = 8  # frames for which an object that is not seen is still expected
# how far from its expected place an object may be, in its own half sizes
_SLACK_ON_A_BELT, _SLACK_OFF_IT = 1.0, 1.6


@dataclass
class Track:
    id: int
    shape: Detection  # as it was last seen
    speed: Array
    travelled: Array = field(default_factory=lambda: np.zeros(2))  # by reckoning, since then
    unseen: int = 0  # frames
    times_seen: int = 1
    growing: bool = True
    whole: Detection | None = None  # as it was last seen clear of the frame's edges
    side: int = 0  # of the line, from which it comes
    crossed: bool = False
    verdict: str | None = None

    @property
    def position(self) -> Array:
        return np.asarray(self.shape.centroid + self.travelled)

    def see(self, shape: Detection) -> None:
        self.growing = shape.pixels > self.shape.pixels
        self.shape, self.travelled, self.unseen = shape, np.zeros(2), 0
        self.times_seen += 1
        self.whole = self.whole if EDGE in shape.faults else shape


class Tracker:
    def __init__(self, ids: Iterator[int]) -> None:
        self.tracks: list[Track] = []
        self._ids = ids
        self._belt_speed = np.zeros(2)

    def follow(self, detections: Detections, frames: int) -> tuple[list[Track], list[Track]]:
        """Go on by `frames`. Gives the track of each of the sighting's shapes, and those that have ended."""
        on_a_belt, shapes = detections.rules.on_a_belt, detections.shapes
        for track in self.tracks:
            track.travelled = track.travelled + track.speed * frames
            track.unseen += 1
        found = self._match(detections, frames) if self.tracks and shapes else {}
        if on_a_belt and found:
            self._belt_speed = np.array(
                [
                    median(axis)
                    for axis in zip(*(track.speed.tolist() for track in found.values()), strict=True)
                ]
            )
        for index, shape in enumerate(shapes):
            if index not in found:
                whole = None if EDGE in shape.faults else shape
                found[index] = Track(next(self._ids), shape, self._belt_speed * on_a_belt, whole=whole)
                self.tracks.append(found[index])
        ended = [track for track in self.tracks if _is_over(track, detections.size)]
        self.tracks = [track for track in self.tracks if not _is_over(track, detections.size)]
        return [found[index] for index in range(len(shapes))], ended

    def _match(self, detections: Detections, frames: int) -> dict[int, Track]:
        on_a_belt, size = detections.rules.on_a_belt, detections.size
        travelled = np.array([track.travelled for track in self.tracks])
        known = _boxes([track.shape for track in self.tracks], size, np.tile(travelled, 2))
        matcher, shift = Matcher(known, _boxes(list(detections.shapes), size, 0), size), np.zeros(2)
        if on_a_belt:
            recent = np.flatnonzero([track.unseen == 1 for track in self.tracks])
            shift = matcher.common_shift(recent, self._belt_speed * frames)
        found = {}
        for row, column in matcher.pairs(shift, _SLACK_ON_A_BELT if on_a_belt else _SLACK_OFF_IT):
            track = found[column] = self.tracks[row]
            # Off a belt, outlines are ragged, so one frame says little of the speed.
            trust = 1 if on_a_belt else 1 / min(track.times_seen, 4)
            track.speed = track.speed + trust * matcher.offsets[row, column] / (frames + track.unseen - 1)
            track.see(detections.shapes[column])
        for track in self.tracks:
            if track.unseen:
                track.travelled, track.speed = track.travelled + shift, track.speed + shift / frames
        return found


def _boxes(shapes: list[Detection], size: tuple[int, int], moved: Array | int) -> Boxes:
    edges = np.array([shape.box for shape in shapes], np.float32)
    areas = np.array([shape.pixels for shape in shapes], np.float32)
    return Boxes((edges + moved).astype(np.float32), edges == (0, 0, *size), areas)


def _is_over(track: Track, size: tuple[int, int]) -> bool:
    if not track.unseen:
        return False
    x, y = track.position
    return track.unseen > _MEMORY or not (0 <= x < size[0] and 0 <= y < size[1])
