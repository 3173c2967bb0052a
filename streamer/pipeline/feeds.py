"""What a capture process reads: one source for as long as it runs, or a batch's files one after another."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from streamer.backoff import Backoff
from streamer.config.stream import StreamSettings
from streamer.errors import SourceError
from streamer.logs import Trouble, one_line
from streamer.media.audio import Sound
from streamer.media.frame import Frame
from streamer.net.addresses import source_kind
from streamer.sources.opening import open_source
from streamer.sources.source import Facts, Source
from streamer.sources.timeline import Timeline

_STILL_INTERVAL = 0.5
_LATEST = 0.5  # seconds behind its own pace, after which a file stops trying to catch up


@dataclass(frozen=True)
class Captured:
    frame: Frame
    index: int
    time: float
    decoded_at: float
    still: bool  # it owes nothing to the frames before it
    clocked: bool  # its time is the camera's own, so a leap means that frames are missing
    decoding_seconds: float = 0.0
    skipped: int = 0  # frames just before it, for which there was no time


@dataclass(frozen=True)
class Begun:
    task: int
    facts: Facts


@dataclass(frozen=True)
class Ended:
    task: int
    problem: str | None
    last: bool


Event: TypeAlias = Captured | Begun | Ended


def batch_feed(tasks: Sequence[tuple[int, StreamSettings]]) -> Iterator[Event]:
    for task, settings in tasks:
        problem, timeline = None, Timeline()
        try:
            with open_source(settings, hurried=True) as source:
                yield Begun(task, source.facts)
                timeline.begin(source.facts.rate, live=False)
                for index, (frame, stamp) in enumerate(source.frames()):
                    moment, facts = timeline.place(stamp), source.facts
                    yield Captured(frame, index, moment, time.monotonic(), facts.still, facts.clocked)
        except SourceError as error:
            problem = one_line(str(error))
        yield Ended(task, problem, last=task == tasks[-1][0])


class LiveFeed:
    """Plays a file at its own pace, shows a still for ever, and returns to a lost camera with back-off."""

    def __init__(self, name: str, settings: StreamSettings) -> None:
        self.listener: Callable[[Sound], None] = lambda sound: None
        self._settings = settings
        self._trouble = Trouble(name)
        self._timeline = Timeline()
        self._index = 0
        self._zero = float("-inf")  # when the timeline began, on the monotonic clock
        self._spent = 0.0  # this thread's CPU time at the last frame
        self._is_remote = source_kind(settings.source) != "path"
        self._waiting_since: float | None = None
        self._source: Source | None = None

    def is_stuck(self) -> bool:
        """Whether a read has outlasted every timeout, as one from a V4L2 driver can."""
        since, source = self._waiting_since, self._source
        if since is None or not self._is_remote:
            return False
        return (
            time.monotonic() - max(since, source.last_heard if source else 0)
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
                    live = source.facts.live
                    yield from self._play_patiently(source) if source.facts.patient else self._play(source)
                problem = "the stream ended" if live else None
            except SourceError as error:
                problem = one_line(str(error))
            self._waiting_since = None
            if not (live or self._settings.loop):
                yield Ended(0, problem, last=True)
                return
            if problem:
                self._trouble.report(problem)
            if live or self._index == before:
                yield Ended(0, problem, last=False)
                if self._index != before:
                    backoff.reset()
                time.sleep(backoff.next_pause())

    def _play_patiently(self, source: Source) -> Iterator[Event]:
        while True:
            try:
                yield from self._play(source)
            except SourceError as error:
                self._trouble.report(one_line(str(error)))
                yield Ended(0, self._trouble.problem, last=False)

    def _play(self, source: Source) -> Iterator[Captured]:
        self._source, facts = source, source.facts
        self._timeline.begin(1 / _STILL_INTERVAL if facts.still else facts.rate, facts.live)
        if self._settings.audio:
            source.pass_sound_to(self._hear)
        self._waiting_since = time.monotonic()
        for frame, stamp in source.frames():
            self._waiting_since = None
            if facts.live:
                self._trouble.clear()
            skipped, source.skipped = source.skipped, 0
            self._index += skipped
            yield replace(self._captured(frame, stamp, facts), skipped=skipped)
            while facts.still:
                yield self._captured(frame, None, facts)
            self._waiting_since = time.monotonic()

    def _hear(self, sound: Sound) -> None:
        if (moment := self._timeline.beside(sound.time)) is not None or not sound.data:
            self.listener(replace(sound, time=moment or 0.0))

    def _captured(self, frame: Frame, stamp: float | None, facts: Facts) -> Captured:
        moment = self._timeline.place(stamp)
        if not facts.self_paced:
            now = time.monotonic()
            if now > self._zero + moment + _LATEST:
                self._zero = now - moment
            time.sleep(max(self._zero + moment - now, 0))
        self._index += 1
        before, self._spent = self._spent, time.thread_time()
        index, spent = self._index - 1, self._spent - before
        return Captured(frame, index, moment, time.monotonic(), facts.still, facts.clocked, spent)
