"""What can keep a belt's parts from being counted, though every frame is seen."""

import math
from collections import deque

import cv2

from streamer.inspection.line import CountingLine
from streamer.inspection.measuring import Detection
from streamer.inspection.track import Motion, Passage, Track

_MIN_TIMES_SEEN = 3  # frames; what vanishes sooner was a speck, and no lost part
_REMEMBERED, _ENOUGH = 15, 5  # parts, which show what a part is
_FAR_LARGER, _MOST_OF_THE_VIEW = 8.0, 0.6  # times the largest part; and a share
_SMALLER, _ALIKE = 0.4, 0.7  # of a small part: less is a crumb, and no loss; more may well be a part
_SPECK = 0.05
_SAME_SIZE = 0.2  # in the logarithm of an area
_SEVERAL, _NOTCHED = 1.6, 0.95  # times the largest part; and of the least solidity
_THROUGH = 0.5  # of the view's shorter side


class BlindSpots:
    def __init__(self) -> None:
        self._parts: deque[tuple[int, float]] = deque(maxlen=_REMEMBERED)  # areas and solidities

    def note_part(self, shape: Detection) -> bool:
        """Learn from one that is judged. Says whether it looks like several, which touch or overlap."""
        if any(shape.cut):
            return False
        solidity = cv2.contourArea(shape.outline) / max(cv2.contourArea(cv2.convexHull(shape.outline)), 1)
        is_several = len(self._parts) >= _ENOUGH and all(
            shape.pixels > _SEVERAL * area and solidity < _NOTCHED * theirs for area, theirs in self._parts
        )
        if not is_several:
            self._parts.append((shape.pixels, solidity))
        return is_several

    def is_a_crumb(self, track: Track) -> bool:
        """Whether it is far smaller than a part, and did not come into view as one does."""
        share = _SMALLER if track.has_come_off or not track.whole else _SPECK
        return not track.has_entered and self._is_small(track, share)

    def _is_small(self, track: Track, share: float) -> bool:
        areas = sorted(area for area, _ in self._parts)
        return bool(areas) and track.best_shape.pixels < share * areas[len(areas) // 4]

    def is_covered(self, tracks: list[Track], line: CountingLine, view: tuple[int, ...]) -> bool:
        """Whether something far larger than a part lies on the line."""
        largest = max(tracks, key=lambda track: track.shape.pixels, default=None)
        if largest is None or not line.runs_through(largest.shape.box):
            return False
        shape, area = largest.shape, (view[2] - view[0]) * (view[3] - view[1])
        if all(shape.cut[::2]) or all(shape.cut[1::2]) or shape.pixels > _MOST_OF_THE_VIEW * area:
            return True
        areas = [area for area, _ in self._parts]
        if largest.motion is not Motion.MOVING:
            areas += [each.shape.pixels for each in tracks if each.motion is Motion.MOVING]
        elif len(areas) < _ENOUGH:
            return False
        return bool(areas) and shape.pixels > _FAR_LARGER * max(areas)

    def why_uncounted(
        self, track: Track, line: CountingLine, view: tuple[int, ...], has_ended: bool
    ) -> str | None:
        """The reason for a gap, once it is plain that a part will not be judged."""
        if track.motion is not Motion.MOVING or track.times_seen < _MIN_TIMES_SEEN:
            return None
        if self._is_small(track, _ALIKE if track.has_appeared else _SMALLER if track.whole else 1):
            return None
        if track.passage is Passage.BESIDE:
            return "line_missed"
        if track.passage is not Passage.COMING:
            return None
        has_its_size = abs(math.log(track.shape.pixels / track.origin.pixels)) < _SAME_SIZE
        if track.has_appeared and has_its_size and line.is_left_by(track):
            return "part_lost"
        if has_ended and line.awaits(track) and not track.has_come_off:
            return "part_lost"
        way = math.dist(track.origin.centroid, track.position) / min(view[2] - view[0], view[3] - view[1])
        is_through = has_ended and track.has_entered and way > _THROUGH and not line.is_left_by(track)
        return "line_missed" if is_through else None
