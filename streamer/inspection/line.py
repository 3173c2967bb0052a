"""The counting line, and whether an object has crossed it."""

import cv2
import numpy as np

from streamer.inspection.track import Motion, Passage, Track
from streamer.kernels.jit import Array

_CLEAR_OF_THE_LINE = 2.0  # pixels; what only trembles on it comes from neither side
_MIN_SPEED = 0.5  # pixels a frame; a slower object has no direction to go by
_UNCOUNTED = Passage.COMING, Passage.BESIDE, Passage.MISSED


class CountingLine:
    """The counting line.

    Its positive side is the right of a line drawn downward, and so above one drawn to the right.
    """

    def __init__(self, ends: tuple[float, float, float, float], size: tuple[int, int]) -> None:
        self._start, end = np.reshape(ends, (2, 2)) * size - 0.5
        self._length = float(np.hypot(*(end - self._start)))
        self._along = (end - self._start) / self._length
        self._across = np.array([self._along[1], -self._along[0]])
        self._offset = float(self._start @ self._across)

    def beyond(self, point: Array) -> float:
        return float(point @ self._across) - self._offset

    def watch(self, track: Track, frames: int, time: float, interval: float) -> None:
        """Note on which side it is, and whether it has crossed. `interval` is the time between two frames."""
        if track.passage not in _UNCOUNTED or track.motion is Motion.DIRT:
            return
        if track.times_seen == 1 and track.has_entered:  # it may have crossed as it came into view
            track.side = int(np.sign(self.beyond(track.position - track.speed * frames)))
        distance = self.beyond(track.position)
        if distance * track.side < 0 and distance * self._closing(track) < 0:
            return  # its outline has changed, and it has not gone that way
        if distance * track.side < 0 and (track.motion is Motion.MOVING or track.times_seen == 1):
            if self._meets(track.position, track.speed):
                since = abs(distance) / max(abs(self._closing(track)), _MIN_SPEED)  # in frames
                track.passage, track.crossed = Passage.CROSSED, time - since * interval
            elif abs(distance) > _CLEAR_OF_THE_LINE:
                track.passage, track.side = Passage.BESIDE, -track.side
        elif abs(distance) > _CLEAR_OF_THE_LINE and (track.motion is Motion.MOVING or not track.side):
            track.side = 1 if distance > 0 else -1

    def awaits(self, track: Track) -> bool:
        """Whether it was on its way to cross."""
        return -track.side * self._closing(track) > _MIN_SPEED and self._meets(track.position, track.speed)

    def is_left_by(self, track: Track) -> bool:
        """Whether it is going straight away from the line."""
        is_across = abs(self._closing(track)) > max(abs(float(track.speed @ self._along)), _MIN_SPEED)
        return is_across and self.beyond(track.position) * self._closing(track) > 0

    def runs_through(self, box: tuple[int, int, int, int]) -> bool:
        start, end = (
            np.rint(self._start + share * self._length * self._along).astype(int).tolist() for share in (0, 1)
        )
        return cv2.clipLine((*box[:2], box[2] - box[0], box[3] - box[1]), start, end)[0]

    def _closing(self, track: Track) -> float:
        return float(track.speed @ self._across)

    def _meets(self, point: Array, speed: Array) -> bool:
        closing = float(speed @ self._across)
        on_it = point - speed * self.beyond(point) / closing if abs(closing) > _MIN_SPEED else point
        return 0 <= float((on_it - self._start) @ self._along) <= self._length


def move_line(tracks: list[Track], old: CountingLine, new: CountingLine) -> bool:
    """Have the new line count what the old one was waiting for. Says whether no part can have been lost."""
    is_sure = True
    for track in (each for each in tracks if each.passage is Passage.COMING):
        is_awaited, track.side = old.awaits(track), 1 if new.beyond(track.position) > 0 else -1
        if is_awaited and new.is_left_by(track):
            track.side = -track.side  # so it has just crossed
        elif track.motion is not Motion.DIRT and not (new.awaits(track) or old.is_left_by(track)):
            is_sure = False
    return is_sure
