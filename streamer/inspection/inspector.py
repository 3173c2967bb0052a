"""The ordered half of inspection: one verdict for each part, and a gap for whatever was not seen."""

import itertools
from collections import deque
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from streamer.inspection.measuring import EDGE, Detection, Detections
from streamer.inspection.tracking import Track, Tracker
from streamer.kernels.jit import Array

Event: TypeAlias = dict[str, Any]

GAP_REASONS = (
    "frames_dropped",
    "frames_missing",
    "no_signal",
    "restart",
    "damaged_frame",
    "too_noisy",
    "too_many_objects",
    "part_lost",
    "events_dropped",
)
_CLEAR_OF_THE_LINE = 2.0  # pixels; what only trembles on it comes from neither side
_MIN_TIMES_SEEN = 3  # frames; what vanishes sooner was a speck, and no lost part
_RATE_FRAMES = 10  # over which a camera's usual interval is learnt
_STEADY_RATIO = 1.3  # of the longest interval to the shortest; a leap in a less steady camera means nothing
_EARLY_SHARE = 0.25  # of an interval, by which the frame after a missing one may come early
_MIN_SPEED = 0.5  # pixels a frame; a slower object has no direction to go by


@dataclass(frozen=True)
class Annotation:
    """An object as the overlay shows it."""

    shape: Detection
    id: int
    verdict: str | None


@dataclass(frozen=True)
class Inspection:
    """What one frame brought."""

    events: list[Event] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list)
    line: tuple[float, float, float, float] | None = None


def gap(reason: str, time: float | None, **details: Any) -> Event:
    return {"event": "gap", "time": time, "reason": reason, **details}


class Inspector:
    """Sees all of a stream's frames that there are, one after another."""

    def __init__(self) -> None:
        self._ids = itertools.count(1)
        self._tracker = Tracker(self._ids)
        self._intervals: deque[float] = deque(maxlen=_RATE_FRAMES)
        self._last: Detections | None = None
        self._index: int | None = -1
        self._time = 0.0
        self._blind_frames = 0

    def update(
        self, detections: Detections | None, index: int, time: float, clocked: bool = False
    ) -> Inspection:
        """Take in the next frame's objects, and give its events and what the overlay shows.

        `index` counts dropped frames too. With `clocked`, `time` is the camera's, and a leap is a loss.
        """
        if detections is None:
            return Inspection(self.finish() if self._index is not None else [])
        events, frames = self._find_gaps(index, time, clocked and detections.rules.line is not None)
        if detections.blind_reason:
            self._blind_frames += frames
            self._last = self._last or detections
            blind = gap(detections.blind_reason, time, index=index, frames=1)
            return Inspection([*events, blind], [], detections.rules.line)
        if self._last and (self._last.size, self._last.rules.line) != (
            detections.size,
            detections.rules.line,
        ):
            events += self._start_again(detections)
        frames, self._blind_frames, self._last = frames + self._blind_frames, 0, detections
        if detections.rules.line is None:
            annotations = [Annotation(shape, next(self._ids), _verdict(shape)) for shape in detections.shapes]
            return Inspection(
                [*events, *(self._part(annotation.id, annotation.shape, None) for annotation in annotations)],
                annotations,
            )
        tracks, ended = self._tracker.follow(detections, frames)
        line = _Line(detections.rules.line, detections.size)
        events += self._ended_events(ended, line)
        for track in tracks:
            line.watch(track, frames)
        # One that is still coming into view will soon be seen whole.
        due = [
            each for each in tracks if each.crossed and not each.verdict and (each.whole or not each.growing)
        ]
        events += [
            self._judge(track) for track in sorted(due, key=lambda each: -abs(line.beyond(each.position)))
        ]
        annotations = [Annotation(track.shape, track.id, track.verdict) for track in tracks]
        return Inspection(events, annotations, detections.rules.line)

    def finish(self) -> list[Event]:
        """End a run of frames: judge what has crossed, and forget the rest."""
        events = [self._judge(track) for track in self._tracker.tracks if track.crossed and not track.verdict]
        self._tracker, self._index, self._blind_frames = Tracker(self._ids), None, 0
        self._intervals.clear()
        return events

    def _start_again(self, detections: Detections) -> list[Event]:
        """Follow a new line or frame size. What has been judged stays so."""
        assert self._last is not None
        if self._last.size != detections.size or detections.rules.line is None:
            index = self._index
            events, self._index = self.finish(), index
            return events
        for track in self._tracker.tracks:
            if not track.crossed:
                track.side = 0
        return []

    def _find_gaps(self, index: int, time: float, clocked: bool) -> tuple[list[Event], int]:
        """Gaps since the last frame, and by how many frames this one is later."""
        before, interval = self._index, time - self._time
        self._index, self._time = index, time
        if before is None:
            return [], 1
        if (dropped := index - before - 1) > 0:
            return [gap("frames_dropped", time, index=before + 1, frames=dropped)], dropped + 1
        known = sorted(self._intervals)
        if clocked and len(known) == _RATE_FRAMES and known[-2] < _STEADY_RATIO * known[1]:
            missing = int(interval / known[_RATE_FRAMES // 2] + _EARLY_SHARE) - 1
        else:
            missing = 0
        self._intervals.append(interval)
        if missing > 0:
            return [gap("frames_missing", time, index=index, frames=missing)], missing + 1
        return [], 1

    def _ended_events(self, ended: list[Track], line: "_Line") -> list[Event]:
        assert self._last is not None
        events = []
        for track in (track for track in ended if not track.verdict):
            if track.crossed:
                events.append(self._judge(track))
            elif self._last.rules.on_a_belt and track.times_seen >= _MIN_TIMES_SEEN and line.awaits(track):
                events.append(gap("part_lost", self._time, index=self._index, id=track.id))
        return events

    def _judge(self, track: Track) -> Event:
        shape = track.whole if track.whole and EDGE in track.shape.faults else track.shape
        track.verdict = _verdict(shape)
        return self._part(track.id, shape, "forward" if track.side < 0 else "backward")

    def _part(self, id: int, shape: Detection, direction: str | None) -> Event:
        assert self._last is not None
        return {
            "event": "part",
            "id": id,
            "index": self._index,
            "time": self._time,
            "verdict": _verdict(shape),
            "reasons": list(shape.faults),
            "explanation": ", and ".join(shape.faults.values()),
            "direction": direction,
            "unit": "px" if self._last.rules.mm_per_pixel is None else "mm",
            **shape.measurements,
        }


def _verdict(shape: Detection) -> str:
    return "fail" if shape.faults else "pass"


class _Line:
    """The counting line.

    Its positive side is the right of a line drawn downward, and so above one drawn to the right.
    """

    def __init__(self, ends: tuple[float, float, float, float], size: tuple[int, int]) -> None:
        self._size = size
        self._start, end = np.reshape(ends, (2, 2)) * size - 0.5
        self._length = float(np.hypot(*(end - self._start)))
        self._along = (end - self._start) / self._length
        self._across = np.array([self._along[1], -self._along[0]])

    def beyond(self, point: Array) -> float:
        return float((point - self._start) @ self._across)

    def watch(self, track: Track, frames: int) -> None:
        """Note on which side it is, and whether it has crossed."""
        if track.crossed:
            return
        before = track.position - track.speed * frames
        if track.times_seen == 1 and not ((before >= 0) & (before < self._size)).all():
            track.side = int(np.sign(self.beyond(before)))  # it may have crossed as it came into view
        distance = self.beyond(track.position)
        if distance * track.side < 0 and self._meets(track.position, track.speed):
            track.crossed = True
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
