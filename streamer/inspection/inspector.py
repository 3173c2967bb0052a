"""The ordered half of inspection: one verdict for each part, and a gap for whatever was not seen."""

import itertools
from dataclasses import dataclass, field, replace
from functools import lru_cache

from streamer.inspection.blind_spots import BlindSpots
from streamer.inspection.gaps import BlackStart, Event, FrameClock, gap
from streamer.inspection.judging import OVEREXPOSED, faults_of, judged
from streamer.inspection.line import CountingLine, move_line
from streamer.inspection.measuring import Detection, Detections, InspectionRules, Judgement
from streamer.inspection.pieces import PieceFilter
from streamer.inspection.track import Motion, Passage, Sight, Track
from streamer.inspection.tracking import Tracker

_UNREADY_SECONDS = 2.0  # after a gap that has no frame of its own, so that a slow PLC sees it too
_OBSCURED_FOR = 25  # frames; glare does not show in each of them, since parts cover it
_UNREADY_AFTER = {"line_missed", "retuned", "obscured"}

_SEVERAL = "this part looks like several that touch or overlap; try clean.split"

_counting_line = lru_cache(maxsize=64)(CountingLine)


@dataclass(frozen=True)
class Annotation:
    """An object as the overlay shows it."""

    shape: Detection
    id: int | None  # a clump has none
    verdict: str | None


@dataclass(frozen=True)
class JudgedPart:
    shape: Detection  # as it was when it was measured
    rules: InspectionRules
    judgement: Judgement


@dataclass(frozen=True)
class Inspection:
    """What one frame brought."""

    events: list[Event] = field(default_factory=list)
    annotations: list[Annotation] = field(default_factory=list)
    line: tuple[float, float, float, float] | None = None
    can_see: bool = False
    doubt: str | None = None  # why this frame has a gap
    parts: dict[int, JudgedPart] = field(default_factory=dict)  # those that have an event, by their ids


class Inspector:
    """Sees all of a stream's frames that there are, one after another."""

    def __init__(self) -> None:
        self._ids = itertools.count(1)
        self._tracker = Tracker(self._ids)
        self._pieces, self._blind_spots = PieceFilter(), BlindSpots()
        self._clock, self._light = FrameClock(), BlackStart()
        self._last: Detections | None = None
        self._blind_frames = self._obscured_frames = 0
        self._unready_since: float | None = None
        self._judged: dict[int, JudgedPart] = {}

    def update(
        self,
        detections: Detections | None,
        index: int,
        time: float,
        clocked: bool = False,
        is_asked: bool = True,
    ) -> Inspection:
        """Take in the next frame's objects, and give its events and what the overlay shows.

        `index` counts dropped frames too. With `clocked`, `time` is the camera's, and a leap is a loss.
        `is_asked` says whether a trigger has asked for it.
        """
        self._judged = {}
        if detections and detections.rules.awaits_trigger:
            events = self._retuned(detections)
            self._clock.stop()  # only the frames that are asked for can be missed
            if not is_asked:
                return self._look_only(detections, index, time, events)
            inspection = self._update(detections, index, time, clocked)
            return replace(inspection, events=events + inspection.events, parts=self._judged)
        return replace(self._update(detections, index, time, clocked), parts=self._judged)

    def missed_shot(self, reason: str) -> Event:
        """The answer to a trigger for which no frame has come."""
        faults = {reason: "it could not be inspected"}
        return {"event": "shot", **self._verdict_on(next(self._ids), faults), "count": 0}

    def _look_only(self, detections: Detections, index: int, time: float, events: list[Event]) -> Inspection:
        self._last, doubt = detections, detections.blind_reason
        self._light.update(detections, index, time)
        annotations = [Annotation(shape, None, None) for shape in detections.shapes]
        return Inspection(events, annotations, None, self._light.is_lit and not doubt, doubt)

    def _update(self, detections: Detections | None, index: int, time: float, clocked: bool) -> Inspection:
        if detections is None:
            return Inspection([*self._retuned(None), *self.finish()] if self._clock.index is not None else [])
        line = detections.rules.line
        events, frames = self._clock.advance(index, time, clocked and line is not None)
        if detections.blind_reason:
            self._blind_frames += frames
            self._obscured_frames = _OBSCURED_FOR * (detections.blind_reason == "obscured")
            self._last = self._last if self._last and line else detections
            why = {"explanation": detections.rules.explanation} if detections.rules.explanation else {}
            events.append(self._gap(detections.blind_reason, frames=1, **why))
            return Inspection([*events, *self._shot(detections)], [], line, doubt=detections.blind_reason)
        events += self._light.update(detections, index, time) + self._retuned(detections)
        frames, self._blind_frames, self._last = frames + self._blind_frames, 0, detections
        if line is None:
            parts = [self._part(next(self._ids), shape, None, time) for shape in detections.shapes]
            annotations = [
                Annotation(shape, part["id"], part["verdict"])
                for shape, part in zip(detections.shapes, parts, strict=True)
            ]
            return Inspection(
                [*events, *parts, *self._shot(detections)], annotations, None, self._light.is_lit
            )
        followed, tracks, doubt = self._follow(detections, _counting_line(line, detections.size), frames)
        events += followed
        self._obscured_frames = _OBSCURED_FOR if doubt == "obscured" else max(self._obscured_frames - 1, 0)
        doubt = "obscured" if self._obscured_frames else doubt
        if any(event.get("reason") in _UNREADY_AFTER for event in events):
            self._unready_since = time
        elif self._unready_since is not None and not 0 <= time - self._unready_since < _UNREADY_SECONDS:
            self._unready_since = None
        events += [self._gap(doubt, frames=1)] if doubt else []
        annotations = [
            Annotation(track.shown_shape, track.id, track.verdict)
            for track in tracks
            if track.motion is not Motion.DIRT
        ]
        annotations += [Annotation(shape, None, None) for shape in self._tracker.clumps]
        can_see = self._light.is_lit and not doubt and self._unready_since is None
        return Inspection(events, annotations, line, can_see, doubt)

    def finish(self) -> list[Event]:
        """End a run of frames: judge what has crossed, and forget the rest."""
        events = self._forget_parts() + self._light.finish()
        self._tracker, self._blind_frames = Tracker(self._ids), 0
        self._clock.stop()
        return events

    def _follow(
        self, detections: Detections, line: CountingLine, frames: int
    ) -> tuple[list[Event], list[Track], str | None]:
        """The events, the tracks that are in view, and why the count cannot be trusted in this frame."""
        events, tracker, on_a_belt = [], self._tracker, detections.rules.on_a_belt
        if on_a_belt and tracker.has_lost_track(frames, detections.view):
            events, frames = self._forget_parts(), 1  # a gap covers what crossed meanwhile
        tracks, ended = tracker.follow(detections, frames)
        doubt = "uncertain_motion" if tracker.belt.is_in_doubt or tracker.belt.has_leapt else None
        if tracker.belt.has_leapt:  # a guess could judge a part twice
            events += self._forget_parts()
            tracks, _ = tracker.follow(detections, 0)
        watched = [*tracks, *(track for track in tracker.tracks if track.sight is Sight.MERGED)]
        for track in watched:
            line.watch(track, frames, self._clock.time, self._clock.interval)
        # One that is still coming into view will soon be seen whole.
        due = [each for each in watched if each.awaits_verdict and (each.whole or not each.is_growing)]
        due += [each for each in ended if each.awaits_verdict]
        events += self._judge(sorted(due, key=lambda each: -abs(line.beyond(each.position))))
        if not on_a_belt:
            return events, watched, "uncertain_motion" if detections.rules.is_unsure else None
        for has_ended, some in ((False, tracks), (True, ended)):
            for track in some:
                if reason := self._blind_spots.why_uncounted(track, line, detections.view, has_ended):
                    track.passage = Passage.MISSED
                    events.append(self._gap(reason, id=track.id))
        return (
            events,
            watched,
            "obscured" if self._blind_spots.is_covered(tracks, line, detections.view) else doubt,
        )

    def _forget_parts(self) -> list[Event]:
        return self._judge([each for each in self._tracker.forget_parts() if each.awaits_verdict])

    def _retuned(self, detections: Detections | None) -> list[Event]:
        """Follow a change of settings or of the frame's size. What has been judged stays so."""
        last = self._last
        if last is None or last.rules.line is None:
            return []
        if (
            detections
            and detections.rules.line
            and (last.size, last.rules.seeing) == (detections.size, detections.rules.seeing)
        ):
            if last.rules.line == detections.rules.line:
                return []
            lines = (_counting_line(line, last.size) for line in (last.rules.line, detections.rules.line))
            return [] if move_line(self._tracker.tracks, *lines) else [self._gap("retuned")]
        has_parts = any(track.motion is not Motion.DIRT for track in self._tracker.tracks)
        events = self._forget_parts()
        if not detections or (last.size, last.rules.seeing[0]) != (
            detections.size,
            detections.rules.seeing[0],
        ):
            self._tracker = Tracker(self._ids)  # neither the dirt nor the speed is the same
        self._blind_spots = BlindSpots()
        return [*events, self._gap("retuned")] if has_parts or (detections and detections.shapes) else events

    def _gap(self, reason: str, **details: object) -> Event:
        return gap(reason, self._clock.time, index=self._clock.index, **details)

    def _shot(self, detections: Detections) -> list[Event]:
        """The verdict on a whole shot, if its parts are to be counted."""
        if (wanted := detections.rules.shot_count) is None:
            return []
        count = len(detections.shapes)
        failed = sum(bool(part.judgement.faults) for part in self._judged.values())
        if detections.blind_reason:
            faults = {detections.blind_reason: "it could not be inspected"}
        else:
            faults = faults_of({"count": count}, {"count": wanted})
            faults |= {"parts": f"{failed} of its parts failed"} if failed else {}
        return [{"event": "shot", **self._verdict_on(next(self._ids), faults), "count": count}]

    def _judge(self, tracks: list[Track]) -> list[Event]:
        events = []
        for track in tracks:
            assert self._last is not None
            if self._last.rules.on_a_belt and self._blind_spots.is_a_crumb(track):
                track.passage = Passage.PIECE
            elif self._last.rules.on_a_belt or self._pieces.is_an_object(track, self._tracker.tracks):
                direction = "forward" if track.side < 0 else "backward"
                events.append(self._part(track.id, track.best_shape, direction, track.crossed))
                track.passage, track.verdict = Passage.JUDGED, events[-1]["verdict"]
                if self._last.rules.on_a_belt and self._blind_spots.note_part(track.best_shape):
                    events.append(self._gap("obscured", id=track.id, explanation=_SEVERAL))
        return events

    def _verdict_on(self, id: int, faults: dict[str, str]) -> Event:
        rules = self._last and self._last.rules
        return {
            "id": id,
            "index": self._clock.index,
            "time": self._clock.time,
            "verdict": "fail" if faults else "pass",
            "reasons": list(faults),
            "explanation": ", and ".join(faults.values()),
            "recipe": rules and rules.recipe,
            "settings": rules and rules.digest,
        }

    def _part(self, id: int, shape: Detection, direction: str | None, crossed: float) -> Event:
        assert self._last is not None
        rules = self._last.rules
        judgement = judged(shape, rules)
        self._judged[id] = JudgedPart(shape, rules, judgement)
        return {
            "event": "part",
            **self._verdict_on(id, judgement.faults),
            "direction": direction,
            "crossed": round(crossed, 6),
            "unit": rules.unit,
            **judgement.measurements,
            **({"warning": OVEREXPOSED} if judgement.is_overexposed else {}),
        }
