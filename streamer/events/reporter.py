"""A live stream's inspection: it has the parts judged, keeps the counts, and sends out the events."""

import itertools
import logging
import time
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from statistics import mode
from typing import Any

from msgspec.structs import replace

from streamer.events.codes import DIRECTIONS, REASONS, VERDICTS
from streamer.events.failures import FailureOutput, FailureStore, new_run, part_picture, picture_name
from streamer.events.kinds import report_kind
from streamer.events.queue import EventQueue
from streamer.events.settings import Report
from streamer.events.tally import Result, Tally
from streamer.inspection.gaps import GAP_REASONS, Event, gap
from streamer.inspection.inspector import Inspector
from streamer.inspection.judging import with_units
from streamer.inspection.measuring import InspectionRules
from streamer.logs import ThrottledLog
from streamer.net.zeromq import Curve
from streamer.stream.output_status import OutputStatus
from streamer.stream.published import PublishedFrame

log = logging.getLogger(__name__)

_LATEST_SHOT = 1.0  # seconds after its trigger
_WARNED_PARTS = 5
_RECENT_FAILURES = 12  # parts, which fill one row of the console


Sender = EventQueue | FailureOutput


@dataclass(frozen=True)
class _Target:
    queue: EventQueue
    made_from: object
    takes_frames: bool


class Reporter:
    def __init__(self, stream: str, tally: Tally) -> None:
        self.tally = tally
        self.recipes: Mapping[str, int] = {}  # their numbers
        self.rules: InspectionRules | None = None  # of the last frame, unless the frames have stopped
        self._warnings: deque[str | None] = deque(maxlen=_WARNED_PARTS)
        self.triggers: deque[float] = deque()  # when each that awaits its frame came
        self.saw_last_frame = False
        self.last_frame_at, self.frame_interval = 0.0, 0.0  # seconds, on the monotonic clock
        self._was_frozen = False
        self.faults: Counter[str] = Counter()
        self.failures: deque[tuple[Event, bytes | None]] = deque(maxlen=_RECENT_FAILURES)
        self._stream, self._run = stream, new_run()
        self._inspector, self._sequence = Inspector(), itertools.count(1)
        self._targets: dict[str, _Target] = {}
        self._failures_kept: tuple[str | None, float] | None = None
        self._failure_store: FailureOutput | None = None
        self._unseen, self._doubts = ThrottledLog(stream), ThrottledLog(stream)
        self._time: float | None = None
        self._state: tuple[str, Mapping[str, bool]] = "starting", {}

    @property
    def verdicts(self) -> dict[str, int]:
        return {verdict: self.tally[verdict] for verdict in VERDICTS}

    @property
    def shots(self) -> dict[str, int]:
        return {verdict: self.tally[f"shots {verdict}"] for verdict in VERDICTS}

    @property
    def gaps(self) -> dict[str, int]:
        return {reason: self.tally[reason] for reason in GAP_REASONS}

    @property
    def warning(self) -> str | None:
        """What is said of most of the last parts, so that it does not come and go."""
        return mode(self._warnings) if self._warnings else None

    @property
    def _queues(self) -> list[EventQueue]:
        return [target.queue for target in self._targets.values()]

    @property
    def outputs(self) -> list[Sender]:
        return [*self._queues, *([self._failure_store] if self._failure_store else [])]

    def configure(self, report: Report, curve: Curve) -> tuple[list[Sender], list[Sender]]:
        """Follow the settings, and give the outputs that are to be closed and then those to be started.

        A target that stays keeps its waiting events. A new one holds what comes until it is started.
        """
        before, old, self._targets = self.outputs, self._targets, {}
        for target in report.targets:
            kind = report_kind(target)
            # By what is shown, so that mending a password in the URL loses nothing.
            label, made_from = kind.shown(target), (target, kind.depends_on(report, curve))
            if kept := old.pop(label, None):
                queue, is_new = kept.queue, kept.made_from != made_from
                queue.reconfigure(
                    report.queue, kind.create(queue.status, target, report, curve) if is_new else None
                )
            else:
                status = OutputStatus(self._stream, label)
                queue = EventQueue(status, kind.create(status, target, report, curve), report.queue)
            while label in self._targets:  # two may differ only in a secret
                label += "'"
            self._targets[label] = _Target(queue, made_from, report.frames and kind.takes_frames)
        if self._failures_kept != (kept_as := (report.failures_dir, report.failures_megabytes)):
            self._failures_kept, self._failure_store = kept_as, None
            if report.failures_dir:
                folder = Path(report.failures_dir, self._stream)
                failure_store = FailureStore(folder, report.failures_megabytes)
                self._failure_store = FailureOutput(OutputStatus(self._stream, str(folder)), failure_store)
        self._pass_state_on()
        after = self.outputs
        return [each for each in before if each not in after], [each for each in after if each not in before]

    @property
    def takes_frames(self) -> bool:
        return any(target.takes_frames for target in self._targets.values())

    @property
    def has_delivered_all(self) -> bool:
        return all(queue.is_empty for queue in self._queues)

    def update(self, published: PublishedFrame, is_frozen: bool) -> PublishedFrame:
        """Judge a frame's parts and send its events. Gives the same frame, with its `inspection`."""
        self._follow(published.detections.rules if published.detections else None)
        is_asked = self._is_asked_for(published.decoded_at, is_frozen)
        self.frame_interval = 0.0 if self._time is None else published.time - self._time
        self._time, self.last_frame_at = published.time, published.decoded_at
        inspection = self._inspector.update(
            published.detections, published.index, published.time, published.clocked, is_asked
        )
        if published.detections:
            published = replace(published, inspection=inspection)
            if is_frozen and not self._was_frozen:
                self._report(gap("frozen", published.time, index=published.index), published)
        self._was_frozen, self.saw_last_frame = is_frozen, inspection.can_see and not is_frozen
        self.tally["frames"] += self.saw_last_frame
        if takers := [target.queue for target in self._targets.values() if target.takes_frames]:
            place = {"index": published.index, "time": published.time}
            self._send(self._stamped({"event": "frame", **place, **published.measurements}), takers)
        for event in inspection.events:
            self._report(event, published)
        return published

    def trigger(self, is_live: bool) -> None:
        """Have the next frame that comes from the camera judged."""
        self.triggers.append(time.monotonic())
        if not is_live:
            self._miss_a_shot("no_signal")

    def interrupt(self, reason: str | None) -> None:
        """Note that no frame follows from the last. With a `reason`, parts may go by unseen."""
        self.saw_last_frame, self.rules = False, None
        for event in self._inspector.finish():
            self._report(event, None)
        while self.triggers:
            self._miss_a_shot(reason or "no_signal")
        if reason:
            self._report(gap(reason, self._time), None)

    def _follow(self, rules: InspectionRules | None) -> None:
        if rules and not (
            self.rules and (self.rules.digest, self.rules.recipe) == (rules.digest, rules.recipe)
        ):
            recipe = f" of the recipe {rules.recipe}" if rules.recipe else ""
            ranges = "".join(f", {name} {low:g} to {high:g}" for name, (low, high) in rules.ranges.items())
            log.info(
                "%s: parts are judged by the settings %s%s%s", self._stream, rules.digest, recipe, ranges
            )
        self.rules = rules

    def _is_asked_for(self, decoded_at: float, is_frozen: bool) -> bool:
        """Whether a frame answers a trigger. One that comes long after it may show the next part."""
        while self.triggers and not (self.rules and self.rules.awaits_trigger and not is_frozen):
            self._miss_a_shot("frozen" if is_frozen else "retuned")
        while self.triggers and decoded_at - self.triggers[0] > _LATEST_SHOT + self.frame_interval:
            self._miss_a_shot("frames_missing")
        if not (self.triggers and self.triggers[0] <= decoded_at):
            return False
        self.triggers.popleft()
        return True

    def _miss_a_shot(self, reason: str) -> None:
        self.triggers.popleft()
        self._report(self._inspector.missed_shot(reason), None)

    def set_state(self, state: str, faults: Mapping[str, bool]) -> None:
        if (state, faults) != self._state:
            self._state = state, faults
            self._pass_state_on()

    def _pass_state_on(self) -> None:
        state, faults = self._state
        for queue in self._queues:
            queue.state = {
                "state": state,
                **{f"fault/{name}": "ON" if is_on else "OFF" for name, is_on in faults.items()},
            }

    def status(self) -> dict[str, Any]:
        return {
            "parts": self.verdicts,
            **({"shots": self.shots} if any(self.shots.values()) else {}),
            "gaps": {reason: count for reason, count in self.gaps.items() if count},
            "recent_failures": [
                {**event, "caption": with_units(event["explanation"], event.get("unit", ""))}
                for event, _ in reversed(self.failures)
            ],
            "warning": self.warning,
        }

    def _report(self, event: Event, published: PublishedFrame | None) -> None:
        event = {**self._stamped(event), "sequence": next(self._sequence)}
        if event["event"] == "gap":
            self._count_gap(event["reason"], event.get("explanation"))
        elif event["event"] == "shot":
            self.tally["last verdict"], self.tally["last count"] = VERDICTS[event["verdict"]], event["count"]
            self.tally[f"shots {event['verdict']}"] += 1
        else:
            self._count_part(event)
        if event.get("verdict") == "fail":
            jpeg = part_picture(published, event) if published else None
            self.failures.append((event, jpeg))
            if jpeg and self._failure_store:
                event["picture"] = picture_name(self._run, event["id"])
                self._failure_store.offer((event, jpeg))
        self._send(event, self._queues)

    def _count_part(self, part: Event) -> None:
        tally, verdict = self.tally, VERDICTS[part["verdict"]]
        tally.note(
            Result(
                place=tally.parts + 1,
                verdict=verdict,
                reason=REASONS[part["reasons"][0]] if part["reasons"] else 0,
                crossed_at=self.last_frame_at - (part["time"] - part["crossed"]),
                recipe=self.recipes.get(part["recipe"], 0),
                direction=DIRECTIONS[part["direction"]],
                shot=tally.shots + 1 if self.rules and self.rules.shot_count else 0,
                judged_at=time.monotonic(),
            )
        )
        tally["last verdict"] = verdict
        tally[part["verdict"]] += 1
        self.faults.update(part["reasons"])
        self._warnings.append(part.get("warning"))
        if self.warning:
            self._doubts.report("the picture is overexposed", self.warning)

    def _stamped(self, event: Event) -> Event:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        return {"event": event["event"], "stream": self._stream, "at": now, "run": self._run, **event}

    def _send(self, event: Event, queues: list[EventQueue]) -> None:
        for queue in queues:
            if queue.offer(event):
                self._count_gap("events_dropped")

    def _count_gap(self, reason: str, explanation: str | None = None) -> None:
        self.tally[reason] += 1
        self._unseen.report(
            f"there is a gap in the inspection ({reason})", explanation or "parts may have gone by unjudged"
        )
