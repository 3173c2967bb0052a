"""The ordered half of inspection: one verdict for each part, and a gap for whatever was not seen."""

import itertools
from collections import deque
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeAlias

from streamer.inspection.line import CountingLine
from streamer.inspection.measuring import Detection, Detections, faults_of
from streamer.inspection.pieces import PieceFilter
from streamer.inspection.track import Motion, Passage, Sight, Track
from streamer.inspection.tracking import Tracker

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
    "wrong_calibration",
    "line_outside",
    "part_lost",
    "events_dropped",
)
_MIN_TIMES_SEEN = 3  # frames; what vanishes sooner was a speck, and no lost part
_RATE_FRAMES = 10  # over which a camera's usual interval is learnt
_STEADY_RATIO = 1.3  # of the longest interval to the shortest; a leap in a less steady camera means nothing
_UNLIT_SECONDS = 3.0  # of black frames from the start, after which a gap says that they may have no light
_EARLY_SHARE = 0.25  # of an interval, by which the frame after a missing one may come early

_counting_line = lru_cache(maxsize=64)(CountingLine)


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
    can_see: bool = False


def gap(reason: str, time: float | None, **details: Any) -> Event:
    return {"event": "gap", "time": time, "reason": reason, **details}


class Inspector:
    """Sees all of a stream's frames that there are, one after another."""

    def __init__(self) -> None:
        self._ids = itertools.count(1)
        self._tracker = Tracker(self._ids)
        self._pieces = PieceFilter()
        self._intervals: deque[float] = deque(maxlen=_RATE_FRAMES)
        self._last: Detections | None = None
        self._index: int | None = -1
        self._time = 0.0
        self._blind_frames = 0
        self._has_seen = False  # whether any frame has shown that the lamp is on
        self._unlit: tuple[int, float, int] | None = None  # the first index, its time and the last index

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
            why = {"explanation": detections.rules.explanation} if detections.rules.explanation else {}
            events.append(gap(detections.blind_reason, time, index=index, frames=1, **why))
            return Inspection([*events, *self._shot(detections)], [], detections.rules.line)
        events += self._doubt_the_light(detections, index, time)
        if self._last and (self._last.size, self._last.rules.line) != (
            detections.size,
            detections.rules.line,
        ):
            events += self._start_again(detections)
        frames, self._blind_frames, self._last = frames + self._blind_frames, 0, detections
        if detections.rules.line is None:
            annotations = [
                Annotation(shape, next(self._ids), _verdict(shape.faults)) for shape in detections.shapes
            ]
            events += [self._part(annotation.id, annotation.shape, None) for annotation in annotations]
            return Inspection([*events, *self._shot(detections)], annotations, None, self._has_seen)
        if detections.rules.on_a_belt and self._tracker.has_lost_track(frames, detections.view):
            # A gap covers what crossed meanwhile. A guess could judge a part twice.
            events += self._judge([each for each in self._tracker.forget_parts() if each.awaits_verdict])
            frames = 1
        tracks, ended = self._tracker.follow(detections, frames)
        line = _counting_line(detections.rules.line, detections.size, detections.view)
        events += self._ended_events(ended, line)
        watched = [*tracks, *(track for track in self._tracker.tracks if track.sight is Sight.MERGED)]
        for track in watched:
            line.watch(track, frames)
        # One that is still coming into view will soon be seen whole.
        due = [each for each in watched if each.awaits_verdict and (each.whole or not each.is_growing)]
        events += self._judge(sorted(due, key=lambda each: -abs(line.beyond(each.position))))
        annotations = [
            Annotation(track.shape, track.id, track.verdict)
            for track in tracks
            if track.motion is not Motion.DIRT
        ]
        return Inspection(events, annotations, detections.rules.line, self._has_seen)

    def finish(self) -> list[Event]:
        """End a run of frames: judge what has crossed, and forget the rest."""
        events = self._judge([track for track in self._tracker.tracks if track.awaits_verdict])
        events += self._unlit_gap()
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
            if track.passage is Passage.COMING:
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

    def _ended_events(self, ended: list[Track], line: CountingLine) -> list[Event]:
        assert self._last is not None
        events = []
        for track in (track for track in ended if not track.verdict):
            if track.awaits_verdict:
                events += self._judge([track])
            elif (
                self._last.rules.on_a_belt
                and track.motion is Motion.MOVING
                and track.times_seen >= _MIN_TIMES_SEEN
                and line.awaits(track)
            ):
                events.append(gap("part_lost", self._time, index=self._index, id=track.id))
        return events

    def _doubt_the_light(self, detections: Detections, index: int, time: float) -> list[Event]:
        """Frames that are black from the start show a black belt or a dead lamp, as time will tell."""
        if not self._has_seen and detections.rules.is_black and not detections.shapes:
            first, since, _ = self._unlit or (index, time, index)
            self._unlit = first, since, index
            return self._unlit_gap() if time - since >= _UNLIT_SECONDS else []
        self._has_seen = True
        if detections.rules.is_black:  # a part shows on it, so the belt is black
            self._unlit = None
        return self._unlit_gap()

    def _unlit_gap(self) -> list[Event]:
        unlit, self._unlit = self._unlit, None
        return [gap("too_dark", unlit[1], index=unlit[0], frames=unlit[2] - unlit[0] + 1)] if unlit else []

    def _shot(self, detections: Detections) -> list[Event]:
        """The verdict on a whole shot, if its parts are to be counted."""
        if detections.rules.count is None:
            return []
        count, failed = len(detections.shapes), sum(bool(shape.faults) for shape in detections.shapes)
        if detections.blind_reason:
            faults = {detections.blind_reason: "it could not be inspected"}
        else:
            faults = faults_of({"count": count}, {"count": detections.rules.count})
            faults |= {"parts": f"{failed} of its parts failed"} if failed else {}
        return [{"event": "shot", **self._verdict_on(next(self._ids), faults), "count": count}]

    def _judge(self, tracks: list[Track]) -> list[Event]:
        events = []
        for track in tracks:
            assert self._last is not None
            if self._last.rules.on_a_belt or self._pieces.is_an_object(track, self._tracker.tracks):
                track.passage, track.verdict = Passage.JUDGED, _verdict(track.best_shape.faults)
                events.append(
                    self._part(track.id, track.best_shape, "forward" if track.side < 0 else "backward")
                )
        return events

    def _verdict_on(self, id: int, faults: dict[str, str]) -> Event:
        return {
            "id": id,
            "index": self._index,
            "time": self._time,
            "verdict": _verdict(faults),
            "reasons": list(faults),
            "explanation": ", and ".join(faults.values()),
        }

    def _part(self, id: int, shape: Detection, direction: str | None) -> Event:
        assert self._last is not None
        return {
            "event": "part",
            **self._verdict_on(id, shape.faults),
            "direction": direction,
            "unit": "px" if self._last.rules.scale is None else "mm",
            **shape.measurements,
        }


def _verdict(faults: dict[str, str]) -> str:
    return "fail" if faults else "pass"
