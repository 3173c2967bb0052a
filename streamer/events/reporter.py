"""A live stream's inspection: it has the parts judged, keeps the counts, and sends out the events."""

import itertools
from collections import Counter, deque
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from streamer.events.failures import FailureOutput, FailureStore, new_run, part_picture, picture_name
from streamer.events.kinds import report_kind
from streamer.events.queue import EventQueue
from streamer.events.settings import Report
from streamer.inspection.inspector import GAP_REASONS, Event, Inspector, gap
from streamer.logs import ThrottledLog
from streamer.net.zeromq import Curve
from streamer.stream.output_status import OutputStatus
from streamer.stream.published import PublishedFrame

_RECENT_FAILURES = 12  # parts, which fill one row of the console


class Reporter:
    def __init__(self, stream: str) -> None:
        self.verdicts = {"pass": 0, "fail": 0}
        self.faults: Counter[str] = Counter()
        self.gaps = dict.fromkeys(GAP_REASONS, 0)
        self.failures: deque[tuple[Event, bytes | None]] = deque(maxlen=_RECENT_FAILURES)
        self._stream, self._run = stream, new_run()
        self._inspector, self._sequence = Inspector(), itertools.count(1)
        self._queues: dict[EventQueue, bool] = {}  # and whether each takes frames
        self._failure_store: FailureOutput | None = None
        self._unseen = ThrottledLog(stream)
        self._time: float | None = None

    @property
    def outputs(self) -> list[EventQueue | FailureOutput]:
        return [*self._queues, *([self._failure_store] if self._failure_store else [])]

    def connect(self, report: Report, curve: Curve) -> None:
        """Make new outputs, in place of any others. They hold what comes until they are started."""
        self._queues, self._failure_store = {}, None
        for target in report.targets:
            kind = report_kind(target)
            status = OutputStatus(self._stream, kind.shown(target))
            queue = EventQueue(status, kind.create(status, target, report, curve), report.queue)
            self._queues[queue] = report.frames and kind.takes_frames
        if report.failures_dir:
            folder = Path(report.failures_dir, self._stream)
            failure_store = FailureStore(folder, report.failures_megabytes)
            self._failure_store = FailureOutput(OutputStatus(self._stream, str(folder)), failure_store)

    def update(self, published: PublishedFrame) -> PublishedFrame:
        """Judge a frame's parts and send its events. Gives the same frame, with its `inspection`."""
        self._time = published.time
        inspection = self._inspector.update(
            published.detections, published.index, published.time, published.clocked
        )
        if published.detections:
            published = replace(published, inspection=inspection)
        if takers := [queue for queue, takes_frames in self._queues.items() if takes_frames]:
            place = {"index": published.index, "time": published.time}
            self._send(self._stamped({"event": "frame", **place, **published.measurements}), takers)
        for event in inspection.events:
            self._report(event, published)
        return published

    def interrupt(self, reason: str | None) -> None:
        """Note that no frame follows from the last. With a `reason`, parts may go by unseen."""
        for event in self._inspector.finish():
            self._report(event, None)
        if reason:
            self._report(gap(reason, self._time), None)

    def status(self) -> dict[str, Any]:
        return {
            "parts": self.verdicts,
            "gaps": {reason: count for reason, count in self.gaps.items() if count},
            "recent_failures": [event for event, _ in reversed(self.failures)],
        }

    def _report(self, event: Event, published: PublishedFrame | None) -> None:
        event = {**self._stamped(event), "sequence": next(self._sequence)}
        if event["event"] == "gap":
            self._count_gap(event["reason"])
        else:
            self.verdicts[event["verdict"]] += 1
            self.faults.update(event["reasons"])
        if event.get("verdict") == "fail":
            jpeg = part_picture(published, event["id"]) if published else None
            self.failures.append((event, jpeg))
            if jpeg and self._failure_store:
                event["picture"] = picture_name(self._run, event["id"])
                self._failure_store.offer((event, jpeg))
        self._send(event, list(self._queues))

    def _stamped(self, event: Event) -> Event:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        return {"event": event["event"], "stream": self._stream, "at": now, "run": self._run, **event}

    def _send(self, event: Event, queues: list[EventQueue]) -> None:
        for queue in queues:
            if queue.offer(event):
                self._count_gap("events_dropped")

    def _count_gap(self, reason: str) -> None:
        self.gaps[reason] += 1
        self._unseen.report(f"there is a gap in the inspection ({reason})", "parts may have gone by unjudged")
