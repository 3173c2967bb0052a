"""Gaps, which say that parts may have gone by unjudged, and those of them that come of time and light."""

from collections import deque
from typing import Any, TypeAlias

from streamer.inspection.measuring import Detections

Event: TypeAlias = dict[str, Any]

GAP_REASONS = (
    "frames_dropped",
    "frames_missing",
    "no_signal",
    "restart",
    "damaged_frame",
    "too_noisy",
    "too_many_objects",
    "too_dark",
    "too_bright",
    "frozen",
    "obscured",
    "uncertain_motion",
    "wrong_calibration",
    "not_taught",
    "line_outside",
    "line_missed",
    "part_lost",
    "retuned",
    "events_dropped",
)
_RATE_FRAMES = 10  # over which a camera's usual interval is learnt
_STEADY_RATIO = 1.3  # of the longest interval to the shortest; a leap in a less steady camera means nothing
_EARLY_SHARE = 0.25  # of an interval, by which the frame after a missing one may come early
_UNLIT_SECONDS = 3.0  # of black frames from the start, after which a gap says that they may have no light


def gap(reason: str, time: float | None, **details: Any) -> Event:
    return {"event": "gap", "time": time, "reason": reason, **details}


class FrameClock:
    """Notices the frames that never came."""

    def __init__(self) -> None:
        self.index: int | None = -1  # None between two runs of frames
        self.time = self.interval = 0.0  # the latter between two frames
        self._intervals: deque[float] = deque(maxlen=_RATE_FRAMES)

    def advance(self, index: int, time: float, clocked: bool) -> tuple[list[Event], int]:
        """Gaps since the last frame, and by how many frames this one is later."""
        before, interval = self.index, time - self.time
        self.index, self.time = index, time
        if before is None:
            return [], 1
        self.interval = interval / max(index - before, 1)
        if (dropped := index - before - 1) > 0:
            return [gap("frames_dropped", time, index=before + 1, frames=dropped)], dropped + 1
        known = sorted(self._intervals)
        if clocked and len(known) == _RATE_FRAMES and known[-2] < _STEADY_RATIO * known[1]:
            missing = int(interval / known[_RATE_FRAMES // 2] + _EARLY_SHARE) - 1
        else:
            missing = 0
        self._intervals.append(interval)
        if missing > 0:
            self.interval /= missing + 1
            return [gap("frames_missing", time, index=index, frames=missing)], missing + 1
        return [], 1

    def stop(self) -> None:
        self.index = None
        self._intervals.clear()


class BlackStart:
    """Frames that are black from the start show a black belt or a dead lamp, as time will tell."""

    def __init__(self) -> None:
        self.is_lit = False  # whether any frame has shown that the lamp is on
        self._unlit: tuple[int, float, int] | None = None  # the first index, its time and the last index

    def update(self, detections: Detections, index: int, time: float) -> list[Event]:
        if not self.is_lit and detections.rules.is_black and not detections.shapes:
            first, since, _ = self._unlit or (index, time, index)
            self._unlit = first, since, index
            return self.finish() if time - since >= _UNLIT_SECONDS else []
        self.is_lit = True
        if detections.rules.is_black:  # a part shows on it, so the belt is black
            self._unlit = None
        return self.finish()

    def finish(self) -> list[Event]:
        unlit, self._unlit = self._unlit, None
        return [gap("too_dark", unlit[1], index=unlit[0], frames=unlit[2] - unlit[0] + 1)] if unlit else []
