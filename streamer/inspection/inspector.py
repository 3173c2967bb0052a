"""The ordered half of inspection: one verdict for each part, and a gap for whatever was not seen."""

import itertools
from collections import deque
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from streamer.inspection.measuring import EDGE, Shape, Sighting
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
_SURE_SIGHTINGS = 3
_BEAT_FRAMES = 10


@dataclass(frozen=True)
class Mark:
    """An object as the overlay shows it."""

    shape: Shape
    id: int
    verdict: str | None


@dataclass(frozen=True)
class Findings:
    """What one frame brought."""

    events: list[Event] = field(default_factory=list)
    marks: list[Mark] = field(default_factory=list)
    line: tuple[float, float, float, float] | None = None


def gap(reason: str, time: float | None, **details: Any) -> Event:
    return {"event": "gap", "time": time, "reason": reason, **details}


class Inspector:
    """Sees all of a stream's frames that there are, one after another."""

    def __init__(self) -> None:
        self._ids = itertools.count(1)
        self._tracker = Tracker(self._ids)
        self._intervals: deque[float] = deque(maxlen=_BEAT_FRAMES)
        self._last: Sighting | None = None
        self._index: int | None = -1
        self._time = 0.0
        self._blind_frames = 0

    def look(self, sighting: Sighting | None, index: int, time: float, clocked: bool = False) -> Findings:
        """`index` counts dropped frames too. With `clocked`, `time` is the camera's, and a leap is a loss."""
        if sighting is None:
            return Findings(self.finish() if self._index is not None else [])
        events, frames = self._account(index, time, clocked and sighting.rules.line is not None)
        if sighting.blindness:
            self._blind_frames += frames
            self._last = self._last or sighting
            blind = gap(sighting.blindness, time, index=index, frames=1)
            return Findings([*events, blind], [], sighting.rules.line)
        if self._last and (self._last.size, self._last.rules.line) != (sighting.size, sighting.rules.line):
            events += self._start_again(sighting)
        frames, self._blind_frames, self._last = frames + self._blind_frames, 0, sighting
        if sighting.rules.line is None:
            marks = [Mark(shape, next(self._ids), _verdict(shape)) for shape in sighting.shapes]
            return Findings([*events, *(self._part(mark.id, mark.shape, None) for mark in marks)], marks)
        tracks, ended = self._tracker.follow(sighting, frames)
        line = _Line(sighting.rules.line, sighting.size)
        events += self._last_words(ended, line)
        for track in tracks:
            line.watch(track, frames)
        # One that is still coming into view will soon be seen whole.
        due = [
            each for each in tracks if each.crossed and not each.verdict and (each.whole or not each.growing)
        ]
        events += [
            self._judge(track) for track in sorted(due, key=lambda each: -abs(line.beyond(each.position)))
        ]
        marks = [Mark(track.shape, track.id, track.verdict) for track in tracks]
        return Findings(events, marks, sighting.rules.line)

    def finish(self) -> list[Event]:
        """No frame follows from the last: judge what has crossed, and forget the rest."""
        events = [self._judge(track) for track in self._tracker.tracks if track.crossed and not track.verdict]
        self._tracker, self._index, self._blind_frames = Tracker(self._ids), None, 0
        self._intervals.clear()
        return events

    def _start_again(self, sighting: Sighting) -> list[Event]:
        """When the line is moved, what has been judged stays so."""
        assert self._last is not None
        if self._last.size != sighting.size or sighting.rules.line is None:
            index = self._index
            events, self._index = self.finish(), index
            return events
        for track in self._tracker.tracks:
            if not track.crossed:
                track.side = 0
        return []

    def _account(self, index: int, time: float, clocked: bool) -> tuple[list[Event], int]:
        """Gaps since the last frame, and by how many frames this one is later."""
        before, interval = self._index, time - self._time
        self._index, self._time = index, time
        if before is None:
            return [], 1
        if (dropped := index - before - 1) > 0:
            return [gap("frames_dropped", time, index=before + 1, frames=dropped)], dropped + 1
        known = sorted(self._intervals)
        if clocked and len(known) == _BEAT_FRAMES and known[-2] < 1.3 * known[1]:
            missing = int(interval / known[_BEAT_FRAMES // 2] + 0.25) - 1
        else:
            missing = 0
        self._intervals.append(interval)
        if missing > 0:
            return [gap("frames_missing", time, index=index, frames=missing)], missing + 1
        return [], 1

    def _last_words(self, ended: list[Track], line: "_Line") -> list[Event]:
        assert self._last is not None
        events = []
        for track in (track for track in ended if not track.verdict):
            if track.crossed:
                events.append(self._judge(track))
            elif self._last.rules.on_a_belt and track.sightings >= _SURE_SIGHTINGS and line.awaits(track):
                events.append(gap("part_lost", self._time, index=self._index, id=track.id))
        return events

    def _judge(self, track: Track) -> Event:
        shape = track.whole if track.whole and EDGE in track.shape.faults else track.shape
        track.verdict = _verdict(shape)
        return self._part(track.id, shape, "forward" if track.side < 0 else "backward")

    def _part(self, id: int, shape: Shape, direction: str | None) -> Event:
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


def _verdict(shape: Shape) -> str:
    return "fail" if shape.faults else "pass"


class _Line:
    """Its positive side is the right of a line drawn downward, and so above one drawn to the right."""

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
        if track.sightings == 1 and not ((before >= 0) & (before < self._size)).all():
            track.side = int(np.sign(self.beyond(before)))  # it may have crossed as it came into view
        distance = self.beyond(track.position)
        if distance * track.side < 0 and self._meets(track.position, track.speed):
            track.crossed = True
        elif abs(distance) > _CLEAR_OF_THE_LINE:
            track.side = 1 if distance > 0 else -1

    def awaits(self, track: Track) -> bool:
        """Whether it was on its way to cross."""
        approach = -track.side * float(track.speed @ self._across)
        return approach > 0.5 and self._meets(track.position, track.speed)

    def _meets(self, point: Array, speed: Array) -> bool:
        closing = float(speed @ self._across)
        on_it = point - speed * self.beyond(point) / closing if abs(closing) > 0.5 else point
        return 0 <= float((on_it - self._start) @ self._along) <= self._length
