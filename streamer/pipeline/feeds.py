"""What a capture process reads: one source for as long as it runs, or a batch's files one after another."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from streamer.backoff import Backoff
from streamer.config.stream import StreamSettings
from streamer.errors import SourceError
from streamer.logs import ThrottledLog, one_line
from streamer.media.audio import AudioPacket
from streamer.media.frame import Frame
from streamer.sources.kinds import open_source, source_kind
from streamer.sources.source import Source, SourceInfo
from streamer.sources.timeline import Timeline

_STILL_INTERVAL = 0.5  # seconds between the showings of a still, so that tuning is seen soon
_MAX_LAG_SECONDS = 0.5  # seconds behind its own pace, after which a file stops trying to catch up


@dataclass(frozen=True)
class CapturedFrame:
    frame: Frame
    index: int
    time: float
    decoded_at: float
    still: bool  # it owes nothing to the frames before it
    clocked: bool  # its time is the camera's own, so a leap means that frames are missing
    decoding_seconds: float = 0.0
    skipped: int = 0  # frames just before it, for which there was no time


@dataclass(frozen=True)
class SourceOpened:
    task: int
    info: SourceInfo


@dataclass(frozen=True)
class SourceEnded:
    task: int
    problem: str | None
    last: bool


Event: TypeAlias = CapturedFrame | SourceOpened | SourceEnded


def batch_feed(tasks: Sequence[tuple[int, StreamSettings]]) -> Iterator[Event]:
    for task, settings in tasks:
        problem, timeline = None, Timeline()
        try:
            with open_source(settings, threaded=True) as source:
                yield SourceOpened(task, source.info)
                timeline.begin(source.info.rate, live=False)
                for index, (frame, stamp) in enumerate(source.frames()):
                    moment, info = timeline.place(stamp), source.info
                    yield CapturedFrame(frame, index, moment, time.monotonic(), info.still, info.clocked)
        except SourceError as error:
            problem = one_line(str(error))
        yield SourceEnded(task, problem, last=task == tasks[-1][0])


class LiveFeed:
    """Plays a file at its own pace, shows a still for ever, and returns to a lost camera with back-off."""

    def __init__(self, name: str, settings: StreamSettings) -> None:
        self.on_audio: Callable[[AudioPacket], None] = lambda sound: None
        self._settings = settings
        self._fault_log = ThrottledLog(name)
        self._timeline = Timeline()
        self._index = 0
        self._zero = float("-inf")  # when the timeline began, on the monotonic clock
        self._spent = 0.0  # this thread's CPU time at the last frame
        self._is_remote = not source_kind(settings.source).is_file
        self._waiting_since: float | None = None
        self._source: Source | None = None

    def is_stuck(self) -> bool:
        """Whether a read has outlasted every timeout, as one from a V4L2 driver can."""
        since, source = self._waiting_since, self._source
        if since is None or not self._is_remote:
            return False
        return (
            time.monotonic() - max(since, source.last_data_at if source else 0)
            > self._settings.capture.timeout + 3
        )

    def __iter__(self) -> Iterator[Event]:
        backoff = Backoff()
        while True:
            problem, live, before = None, self._is_remote, self._index
            try:
                # Opening has two timeouts.
                self._waiting_since = time.monotonic() + self._settings.capture.timeout
                with open_source(self._settings) as source:
                    live = source.info.live
                    yield from (
                        self._play_through_outages(source)
                        if source.info.survives_outages
                        else self._play(source)
                    )
                problem = "the stream ended" if live else None
            except SourceError as error:
                problem = one_line(str(error))
            self._waiting_since = None
            if not (live or self._settings.loop):
                yield SourceEnded(0, problem, last=True)
                return
            if problem:
                self._fault_log.report(problem)
            if live or self._index == before:
                yield SourceEnded(0, problem, last=False)
                if self._index != before:
                    backoff.reset()
                time.sleep(backoff.next_pause())

    def _play_through_outages(self, source: Source) -> Iterator[Event]:
        while True:
            try:
                yield from self._play(source)
            except SourceError as error:
                self._fault_log.report(one_line(str(error)))
                yield SourceEnded(0, self._fault_log.problem, last=False)

    def _play(self, source: Source) -> Iterator[CapturedFrame]:
        self._source, info = source, source.info
        self._timeline.begin(1 / _STILL_INTERVAL if info.still else info.rate, info.live)
        if self._settings.audio:
            source.pass_audio_to(self._on_audio)
        self._waiting_since = time.monotonic()
        for frame, stamp in source.frames():
            self._waiting_since = None
            if info.live:
                self._fault_log.clear()
            skipped, source.skipped = source.skipped, 0
            self._index += skipped
            yield replace(self._captured(frame, stamp, info), skipped=skipped)
            while info.still:
                yield self._captured(frame, None, info)
            self._waiting_since = time.monotonic()

    def _on_audio(self, sound: AudioPacket) -> None:
        if (moment := self._timeline.beside(sound.time)) is not None or not sound.data:
            self.on_audio(replace(sound, time=moment or 0.0))

    def _captured(self, frame: Frame, stamp: float | None, info: SourceInfo) -> CapturedFrame:
        moment = self._timeline.place(stamp)
        if not info.self_paced:
            now = time.monotonic()
            if now > self._zero + moment + _MAX_LAG_SECONDS:
                self._zero = now - moment
            time.sleep(max(self._zero + moment - now, 0))
        self._index += 1
        before, self._spent = self._spent, time.thread_time()
        index, spent = self._index - 1, self._spent - before
        return CapturedFrame(frame, index, moment, time.monotonic(), info.still, info.clocked, spent)
