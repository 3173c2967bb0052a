"""The counting line, and whether an object has crossed it."""

import numpy as np

from streamer.inspection.track import Motion, Passage, Track
from streamer.kernels.jit import Array

_CLEAR_OF_THE_LINE = 2.0  # pixels; what only trembles on it comes from neither side
_MIN_SPEED = 0.5  # pixels a frame; a slower object has no direction to go by


class CountingLine:
    """The counting line.

    Its positive side is the right of a line drawn downward, and so above one drawn to the right.
    """

    def __init__(
        self, ends: tuple[float, float, float, float], size: tuple[int, int], view: tuple[int, ...]
    ) -> None:
        self._view = view
        self._start, end = np.reshape(ends, (2, 2)) * size - 0.5
        self._length = float(np.hypot(*(end - self._start)))
        self._along = (end - self._start) / self._length
        self._across = np.array([self._along[1], -self._along[0]])
        self._offset = float(self._start @ self._across)

    def beyond(self, point: Array) -> float:
        return float(point @ self._across) - self._offset

    def watch(self, track: Track, frames: int) -> None:
        """Note on which side it is, and whether it has crossed."""
        if track.passage is not Passage.COMING or track.motion is Motion.DIRT:
            return
        if track.times_seen == 1:
            before = track.position - track.speed * frames
            if not ((before >= self._view[:2]) & (before < self._view[2:])).all():
                track.side = int(np.sign(self.beyond(before)))  # it may have crossed as it came into view
        distance = self.beyond(track.position)
        if distance * track.side < 0 and self._meets(track.position, track.speed):
            if track.motion is Motion.MOVING or track.times_seen == 1:  # or it is a speck that shakes
                track.passage = Passage.CROSSED
        elif abs(distance) > _CLEAR_OF_THE_LINE:
            track.side = 1 if distance > 0 else -1

    def awaits(self, track: Track) -> bool:
        """Whether it was on its way to cross."""
        approach = -track.side * float(track.speed @ self._across)
        return approach > _MIN_SPEED and self._meets(track.position, track.speed)

    def _meets(self, point: Array, speed: Array) -> bool:
        closing = float(speed @ self._across)
        on_it = point - speed * self.beyond(point) / closing if abs(closing) > _MIN_SPEED else point
        return 0 <= float((on_it - self._start) @ self._along) <= self._length
