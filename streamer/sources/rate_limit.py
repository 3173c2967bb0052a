"""Choosing which frames to keep, for `max_fps`."""

import math

_EARLY_SHARE = 0.1  # of an interval, by which a frame may come early, or jitter would halve the rate


class RateLimit:
    def __init__(self, max_fps: float | None) -> None:
        self.has_skipped = False
        self._interval, self._due = 1 / max_fps if max_fps else 0.0, -math.inf

    def start_over(self) -> None:
        self._due = -math.inf

    def skips(self, time: float) -> bool:
        if time < self._due - _EARLY_SHARE * self._interval:
            self.has_skipped = True
            return True
        self._due = (self._due if time < self._due + self._interval else time) + self._interval
        return False


def limited_rate(rate: float | None, max_fps: float | None) -> float | None:
    return min(rate, max_fps) if rate and max_fps else rate
