"""A live stream's inspection: it has the parts judged, keeps the counts, and sends out the events."""

import itertools
from collections import Counter, deque
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from streamer.config.stream import StreamSettings
from streamer.events.failures import Gallery, LiveGallery, new_run, picture_name, portrait
from streamer.events.file import ReportFile
from streamer.events.queue import Courier, Destination
from streamer.events.zeromq import ZeroMqReport
from streamer.inspection.inspector import GAP_REASONS, Event, Inspector, gap
from streamer.logs import Trouble
from streamer.net.addresses import report_kind, shown_report
from streamer.stream.output_status import Health
from streamer.stream.published import Published

_RECENT_FAILURES = 12


class Reporter:
    def __init__(self, stream: str) -> None:
        self.verdicts = {"pass": 0, "fail": 0}
        self.faults: Counter[str] = Counter()
        self.gaps = dict.fromkeys(GAP_REASONS, 0)
        self.failures: deque[tuple[Event, bytes | None]] = deque(maxlen=_RECENT_FAILURES)
        self._stream, self._run = stream, new_run()
        self._inspector, self._sequence = Inspector(), itertools.count(1)
        self._couriers: dict[Courier, bool] = {}  # and whether each takes frames
        self._gallery: LiveGallery | None = None
        self._unseen = Trouble(stream)
        self._time: float | None = None

    @property
    def outputs(self) -> list[Courier | LiveGallery]:
        return [*self._couriers, *([self._gallery] if self._gallery else [])]

    def connect(self, settings: StreamSettings) -> None:
        """To new outputs, in place of any others. They hold what comes until they are started."""
        report, self._couriers, self._gallery = settings.report, {}, None
        for target in report.targets:
            health = Health(self._stream, shown_report(target))
            courier = Courier(health, _destination(health, target, settings), report.queue)
            self._couriers[courier] = report.frames and report_kind(target) == "file"
        if report.failures_dir:
            folder = Path(report.failures_dir, self._stream)
            gallery = Gallery(folder, report.failures_megabytes)
            self._gallery = LiveGallery(Health(self._stream, str(folder)), gallery)

    def look(self, published: Published) -> Published:
        """The same frame, with its findings."""
        self._time = published.time
        findings = self._inspector.look(
            published.sighting, published.index, published.time, published.clocked
        )
        if published.sighting:
            published = replace(published, findings=findings)
        if takers := [courier for courier, takes_frames in self._couriers.items() if takes_frames]:
            place = {"index": published.index, "time": published.time}
            self._send(self._stamped({"event": "frame", **place, **published.measurements}), takers)
        for event in findings.events:
            self._report(event, published)
        return published

    def interrupt(self, reason: str | None) -> None:
        """No frame follows from the last. With a `reason`, parts may go by unseen."""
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

    def _report(self, event: Event, published: Published | None) -> None:
        event = {**self._stamped(event), "sequence": next(self._sequence)}
        if event["event"] == "gap":
            self._count_gap(event["reason"])
        else:
            self.verdicts[event["verdict"]] += 1
            self.faults.update(event["reasons"])
        if event.get("verdict") == "fail":
            jpeg = portrait(published, event["id"]) if published else None
            self.failures.append((event, jpeg))
            if jpeg and self._gallery:
                event["picture"] = picture_name(self._run, event["id"])
                self._gallery.offer((event, jpeg))
        self._send(event, list(self._couriers))

    def _stamped(self, event: Event) -> Event:
        now = datetime.now(UTC).isoformat(timespec="milliseconds")
        return {"event": event["event"], "stream": self._stream, "at": now, "run": self._run, **event}

    def _send(self, event: Event, couriers: list[Courier]) -> None:
        for courier in couriers:
            if courier.offer(event):
                self._count_gap("events_dropped")

    def _count_gap(self, reason: str) -> None:
        self.gaps[reason] += 1
        self._unseen.report(f"there is a gap in the inspection ({reason})", "parts may have gone by unjudged")


def _destination(health: Health, target: str, settings: StreamSettings) -> Destination:
    kind = report_kind(target)
    if kind == "mqtt":
        from streamer.events.mqtt import MqttReport

        return MqttReport(health, target, settings.report)
    return ReportFile(target) if kind == "file" else ZeroMqReport(target, settings.curve)
