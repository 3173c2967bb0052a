"""The sink of `process`: it writes every frame to its file, and shows the progress."""

import asyncio
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

from msgspec.structs import replace

from streamer.batch.files import PendingFrames, PendingImage, PendingReport, PendingVideo, is_numbered
from streamer.batch.progress import ProgressBar
from streamer.batch.tasks import Batch, Task
from streamer.errors import OutputError, cause_of
from streamer.events.failures import FailureStore, new_run, part_picture, picture_name
from streamer.events.settings import Report
from streamer.inspection.gaps import Event
from streamer.inspection.inspector import Inspector
from streamer.logs import warn_once
from streamer.pipeline.child import STOPPED, ChildContext
from streamer.pipeline.collector import Collector, Control, StreamEvent
from streamer.pipeline.ipc.messages import Closed, Failed, Opened
from streamer.sources.images import is_image
from streamer.sources.source import SourceInfo
from streamer.stream.published import PublishedFrame
from streamer.stream.views import View, view_of

log = logging.getLogger(__name__)

_STREAM_IN_REPORTS = "main"


class _Writing:
    """One task's files."""

    def __init__(self, task: Task, info: SourceInfo, owner: int) -> None:
        self.task = task
        self.frames = self.lead = 0  # the latter came before the cut, only for the enhancement to settle
        self.failed = False
        self.inspector, self.run = Inspector(), new_run()
        source = Path(task.source)
        like = task.footage if task.cut or (source.is_file() and not is_image(source)) else None
        if info.audio and like is None and task.output:
            log.warning("%s can be read only once, so its sound is not kept", source)
        paths: dict[View, Path | None] = {"enhanced": task.output, "mask": task.mask, "overlay": task.overlay}
        self._files = {
            view: (PendingFrames if task.is_numbered and is_numbered(path) else PendingImage)(path, owner)
            if is_image(path)
            else PendingVideo(path, owner, info.rate, like, view == "enhanced")
            for view, path in paths.items()
            if path is not None
        }

    def write(self, published: PublishedFrame) -> None:
        for view, file in self._files.items():
            file.write(view_of(published, view).copy(), published.time)  # an encoder's threads may keep it
        self.frames += 1

    def commit(self, overwrite: bool) -> None:
        for file in self._files.values():
            file.finish()
        for file in self._files.values():
            file.commit(overwrite)

    def discard(self) -> None:
        for file in self._files.values():
            file.discard()


class BatchSink:
    """The sink process of a batch. One bad file is reported, and the rest are done."""

    def __init__(
        self,
        context: ChildContext,
        batch: Batch,
        streams: Sequence[str],
        settings: Report,
        on_finished: Callable[[Task], None],
    ) -> None:
        self._on_finished = on_finished
        self._reports_frames = settings.frames
        self._failure_store = settings.failures_dir and FailureStore(
            Path(settings.failures_dir, _STREAM_IN_REPORTS), settings.failures_megabytes
        )
        self._verdicts: Counter[tuple[str, str]] = Counter()  # by the kind of event
        self._gaps: Counter[str] = Counter()
        self._has_inspected = False
        self._batch, self._owner = batch, context.supervisor
        self._collector = Collector(context, streams)
        self._writing: dict[str, _Writing] = {}
        self._report: PendingReport | None = None
        self._single = len(batch.tasks) == 1
        self._bar = ProgressBar(
            "frames" if self._single else "files", None if self._single else len(batch.tasks)
        )
        if self._single:
            self._collector.on_progress = self._bar.show_part
        self._failures = self._written = self._frames = 0

    def run(self) -> int:
        try:
            if self._batch.report:
                self._report = PendingReport(self._batch.report, self._owner)
            with self._bar:
                # The loop stays open, or a late SIGTERM would kill us before we have cleared up.
                if not asyncio.new_event_loop().run_until_complete(self._collector.run(self)):
                    return STOPPED
            if self._report and self._written:
                self._report.finish()
                self._report.commit(self._batch.overwrite)
        except OutputError as error:
            log.error("%s", error)
            return 1
        finally:
            for unfinished in (*self._writing.values(), self._report):
                if unfinished:
                    unfinished.discard()
        self._sum_up()
        return int(self._failures > 0)

    def _sum_up(self) -> None:
        tasks = self._batch.tasks
        first = next(iter(tasks[0].results), None)
        if first and not self._single:
            log.info("wrote %d of %d files to %s", self._written, len(tasks), first.parent)
        elif self._written:
            log.info(
                "wrote %s (%d frame%s)", first or self._batch.report, self._frames, "s" * (self._frames != 1)
            )
        if self._has_inspected:
            counts = [self._verdicts["part", "pass"], self._verdicts["part", "fail"], self._gaps.total()]
            log.info("parts passed: %d, failed: %d; gaps: %d", *counts)
            if self._gaps:
                log.warning("the gaps: %s", ", ".join(f"{count} {why}" for why, count in self._gaps.items()))
            if not any(counts):
                log.warning("no part was found; --overlay shows what is seen")
        if any(counts := [self._verdicts["shot", verdict] for verdict in ("pass", "fail")]):
            log.info("shots passed: %d, failed: %d", *counts)

    def on_event(self, stream: str, event: StreamEvent) -> None:
        if isinstance(event, Opened):
            self._writing[stream] = _Writing(self._batch.tasks[event.task], event.info, self._owner)
            if self._single:
                self._bar.expect(event.info.frame_count)
            return
        writing = self._writing.get(stream)
        if isinstance(event, Closed):
            self._close(self._writing.pop(stream, None), event.problem)
        elif writing and not writing.failed:
            if isinstance(event, Failed):
                self._fail(writing, f"{writing.task.source}: {event.reason}")
            elif isinstance(event, PublishedFrame) and event.time < 0 and writing.task.cut:
                writing.lead += 1
            elif isinstance(event, PublishedFrame):
                self._write(writing, event)

    def _write(self, writing: _Writing, published: PublishedFrame) -> None:
        if published.detections and published.detections.blind_reason == "wrong_calibration":
            self._fail(writing, f"{writing.task.source}: {published.detections.rules.explanation}")
            return
        index, time = published.index - writing.lead, published.time
        inspection = writing.inspector.update(published.detections, index, time, published.clocked)
        published = replace(published, inspection=inspection)
        try:
            writing.write(published)
        except OutputError as error:
            self._fail(writing, str(error))
            return
        self._frames += 1
        self._has_inspected |= published.detections is not None
        self._bar.advance(self._single)
        if self._reports_frames:
            self._record(writing, {"event": "frame", "index": index, "time": time, **published.measurements})
        for event in inspection.events:
            self._record(writing, event, published)

    def _record(self, writing: _Writing, event: Event, published: PublishedFrame | None = None) -> None:
        file = {"file": Path(writing.task.source).name} if self._batch.is_of_files else {}
        event = {"event": event["event"], "stream": _STREAM_IN_REPORTS, **file, **event}
        if event["event"] == "gap":
            self._gaps[event["reason"]] += 1
        elif "verdict" in event:
            self._verdicts[event["event"], event["verdict"]] += 1
        if "warning" in event:
            warn_once(f"the picture is overexposed: {event['warning']}")
        if self._failure_store and published and event.get("verdict") == "fail":
            event["picture"] = picture_name(writing.run, event["id"])
            try:
                self._failure_store.save(event, part_picture(published, event))
            except OSError as error:
                raise OutputError(
                    f"cannot write {error.filename or event['picture']}: {cause_of(error)}"
                ) from None
        if self._report:
            self._report.write(event)

    def _close(self, writing: _Writing | None, problem: str | None) -> None:
        self._bar.advance(not self._single)
        if self._single and not problem:
            self._bar.expect(self._frames)  # the count was a guess until now
        if writing and not (writing.frames or writing.failed or problem):
            problem = f"{writing.task.source} has no frame between those times"
        if problem:  # what could be read of a damaged file is still worth having
            log.log(logging.WARNING if writing and writing.frames else logging.ERROR, "%s", problem)
            self._failures += 1
        if writing and writing.frames and not writing.failed:
            for event in writing.inspector.finish():
                self._record(writing, event)
            try:
                writing.commit(self._batch.overwrite)
                self._written += 1
                if not problem:
                    self._on_finished(writing.task)
            except OutputError as error:
                self._fail(writing, str(error))

    def _fail(self, writing: _Writing, reason: str) -> None:
        writing.failed = True
        writing.discard()
        self._failures += 1
        if self._single:
            raise OutputError(reason)
        log.error("%s", reason)

    def on_control(self, message: Control) -> None:
        """Ignore the supervisor's messages, since a batch has no status to show."""

    def on_captures_told(self) -> None:
        """Ask nothing of them, since they give every frame by default."""
