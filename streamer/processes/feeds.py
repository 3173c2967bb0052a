"""What a capture process reads: one source for as long as it runs, or a batch's files one after another."""

import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from streamer.config.addresses import source_kind
from streamer.config.schema import StreamSettings
from streamer.errors import SourceError
from streamer.pictures.frame import Frame
from streamer.sources.opening import open_source
from streamer.sources.source import Facts, Source
from streamer.sources.timeline import Timeline

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8.0
_STILL_INTERVAL = 0.5
_LATEST = 0.5  # seconds behind its own pace, after which a file stops trying to catch up


@dataclass(frozen=True)
class Captured:
    frame: Frame
    index: int
    time: float
    decoded_at: float
    still: bool  # it owes nothing to the frames before it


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
                    yield Captured(frame, index, timeline.place(stamp), time.monotonic(), source.facts.still)
        except SourceError as error:
            problem = str(error)
        yield Ended(task, problem, last=task == tasks[-1][0])


class LiveFeed:
    """Plays a file at its own pace, shows a still for ever, and returns to a lost camera with back-off."""

    def __init__(self, name: str, settings: StreamSettings) -> None:
        self._name, self._settings = name, settings
        self._timeline = Timeline()
        self._index = 0
        self._zero = float("-inf")  # when the timeline began, on the monotonic clock
        self._problem: str | None = None
        self._waiting_since: float | None = None

    def is_stuck(self) -> bool:
        """Whether a read has outlasted every timeout, as one from a V4L2 driver can."""
        since = self._waiting_since
        return since is not None and time.monotonic() - since > 2 * self._settings.capture.timeout + 2

    def __iter__(self) -> Iterator[Event]:
        pause = _FIRST_PAUSE
        remote = source_kind(self._settings.source) != "path"
        while True:
            problem, live, before = None, remote, self._index
            try:
                self._waiting_since = time.monotonic() if remote else None
                with open_source(self._settings) as source:
                    live = source.facts.live
                    yield from self._play(source)
                problem = "the stream ended" if live else None
            except SourceError as error:
                problem = str(error)
            self._waiting_since = None
            if not (live or self._settings.loop):
                yield Ended(0, problem, last=True)
                return
            if problem != self._problem and problem is not None:
                log.warning("%s: %s; trying again", self._name, problem)
            self._problem = problem
            if live or self._index == before:
                yield Ended(0, problem, last=False)
                pause = min(2 * pause, _LONGEST_PAUSE) if self._index == before else _FIRST_PAUSE
                time.sleep(pause)

    def _play(self, source: Source) -> Iterator[Captured]:
        facts = source.facts
        self._timeline.begin(1 / _STILL_INTERVAL if facts.still else facts.rate, facts.live)
        for frame, stamp in source.frames():
            watched, self._waiting_since = self._waiting_since is not None, None
            if self._problem is not None and facts.live:
                log.info("%s: the source is back", self._name)
                self._problem = None
            yield self._captured(frame, stamp, facts)
            while facts.still:
                yield self._captured(frame, None, facts)
            self._waiting_since = time.monotonic() if watched else None

    def _captured(self, frame: Frame, stamp: float | None, facts: Facts) -> Captured:
        moment = self._timeline.place(stamp)
        if not facts.self_paced:
            now = time.monotonic()
            if now > self._zero + moment + _LATEST:
                self._zero = now - moment
            time.sleep(max(self._zero + moment - now, 0))
        self._index += 1
        return Captured(frame, self._index - 1, moment, time.monotonic(), facts.still)
