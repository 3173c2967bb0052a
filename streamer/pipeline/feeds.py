"""What a capture process reads: one source for as long as it runs, or a batch's files one after another."""

import itertools
import math
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from msgspec import Struct

from streamer.backoff import Backoff
from streamer.config.stream import StreamSettings
from streamer.errors import LoginError, SourceError
from streamer.logs import ThrottledLog, one_line
from streamer.media.audio import AudioPacket
from streamer.media.frame import Frame
from streamer.pipeline.packet_queue import PacketQueue
from streamer.sources.errors import AwaitingKeyFrameError, HungUpError
from streamer.sources.footage import Footage, Piece, whole
from streamer.sources.kinds import open_source, source_kind
from streamer.sources.rate_limit import RateLimit, limited_rate
from streamer.sources.source import DEFAULT_RATE, MAX_KEY_FRAME_GAP, Source, SourceInfo
from streamer.sources.timeline import Timeline

_MAX_PAUSE = 1.0  # seconds between attempts, so that a camera is back soon after it answers again
_OPENING_TIMEOUTS = 3  # opening may connect several times, each with its own timeout
_STILL_INTERVAL = 0.5  # seconds between the showings of a still, so that tuning is seen soon
_MAX_FORESEEN_INTERVAL = 0.11  # seconds; slower frames may be large stills, which take long to decode
_SETTLING_SECONDS = 8.0  # before a cut, so that the enhancement has settled by its first frame
_MAX_LAG_SECONDS = 0.5  # seconds behind its own pace, after which a file stops trying to catch up


class CapturedFrame(Struct, frozen=True):
    frame: Frame
    index: int
    time: float
    decoded_at: float
    still: bool  # it owes nothing to the frames before it
    clocked: bool  # its time is the camera's own, so a leap means that frames are missing
    decoding_seconds: float = 0.0
    rate: float | None = None  # as the source states it
    skipped: int = 0  # frames just before it, for which there was no time


@dataclass(frozen=True)
class SourceOpened:
    task: int
    info: SourceInfo
    footage: Footage


@dataclass(frozen=True)
class SourceEnded:
    task: int
    error: SourceError | None
    last: bool

    @property
    def problem(self) -> str | None:
        return one_line(str(self.error)) if self.error else None


Event: TypeAlias = CapturedFrame | SourceOpened | SourceEnded


def batch_feed(
    tasks: Sequence[tuple[int, StreamSettings, Footage | None]], lead: float = _SETTLING_SECONDS
) -> Iterator[Event]:
    """Times are from each footage's start. The frames of the `lead` before it have negative ones."""
    for task, settings, given in tasks:
        footage, failure = given or whole(settings.source), None
        limit, indices, is_open = RateLimit(settings.max_fps), itertools.count(), False
        for piece in footage.pieces_from(footage.start - lead):
            try:
                with open_source(
                    settings.model_copy(update={"source": piece.source}), threaded=True
                ) as source:
                    info = source.info
                    if not is_open:
                        count = round(footage.seconds * (info.rate or 0)) if given else info.frame_count
                        yield SourceOpened(
                            task, _limited(replace(info, frame_count=count), settings.max_fps), footage
                        )
                    is_open = True
                    for frame, moment in _frames_within(source, piece, footage, lead):
                        if not limit.skips(moment):
                            clocked = info.clocked and not limit.has_skipped
                            yield CapturedFrame(
                                frame, next(indices), moment, time.monotonic(), info.still, clocked
                            )
            except SourceError as error:  # the pieces after a damaged one are still worth having
                failure = failure or error.with_traceback(None)
        yield SourceEnded(task, failure, last=task == tasks[-1][0])


def _frames_within(
    source: Source, piece: Piece, footage: Footage, lead: float
) -> Iterator[tuple[Frame, float]]:
    timeline, shift = Timeline(), piece.offset - footage.start
    timeline.begin(source.info.rate, live=False)
    if shift < -lead:
        source.skip_toward(-lead - shift)
    for frame, stamp in source.frames():
        moment = timeline.place(stamp) + shift
        if footage.start:
            moment = round(moment, 6) + 0.0  # or a frame that is right at the start may fall before it
        if moment + 1e-6 >= footage.end - footage.start:
            return
        if moment >= -lead or not footage.start:
            yield frame, moment


def _limited(info: SourceInfo, max_fps: float | None) -> SourceInfo:
    rate = limited_rate(info.rate, max_fps)
    count = info.frame_count and rate and info.rate and math.ceil(info.frame_count * rate / info.rate)
    return info if rate == info.rate else replace(info, rate=rate, frame_count=int(count or 0) or None)


class LiveFeed:
    """Plays a file at its own pace, shows a still for ever, and returns to a lost camera with back-off."""

    def __init__(self, name: str, settings: StreamSettings) -> None:
        self.packets = PacketQueue(lambda: None)
        self.try_again = threading.Event()  # ends the pause between two attempts
        self._settings = settings
        self._fault_log = ThrottledLog(name)
        self._timeline = Timeline()
        self._limit = RateLimit(settings.max_fps)
        self._index = 0
        self._zero = float("-inf")  # when the timeline began, on the monotonic clock
        self._spent = 0.0  # this thread's CPU time at the last frame
        self._is_remote = not source_kind(settings.source).is_file
        self._opening_seconds = _OPENING_TIMEOUTS * settings.capture.timeout
        if not source_kind(settings.source).is_local:  # a server may tell of its video only at a key frame
            self._opening_seconds += MAX_KEY_FRAME_GAP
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
        backoff, chosen = Backoff(_MAX_PAUSE), self._settings.capture.live
        was_live = False
        while True:
            failure, before, self._source = None, self._index, None
            self.try_again.clear()
            try:
                self._waiting_since = time.monotonic() + self._opening_seconds
                yield from self._play_through_outages()
            except SourceError as error:
                failure = error.with_traceback(None)
            self._waiting_since = None
            # What has been live stays so, and a camera that a client has added never ends the daemon.
            was_live |= bool(self._source and self._source.info.live) or self._settings.capture.guarded
            live = chosen if chosen is not None else was_live or (self._is_remote and not self._source)
            live &= self._settings.source != "-"  # standard input cannot begin again
            failure = failure or (HungUpError("the stream ended") if live else None)
            if not (live or self._settings.loop):
                yield SourceEnded(0, failure, last=True)
                return
            if failure:
                slowly = isinstance(failure, LoginError)
                self._fault_log.report(
                    one_line(str(failure)),
                    "trying again slowly, so as not to get locked out" if slowly else "trying again",
                )
            if live or self._index == before:
                yield SourceEnded(0, failure, last=False)
                if self._index != before:
                    backoff.reset()
                self.try_again.wait(backoff.next_pause(failure))

    def _play_through_outages(self) -> Iterator[Event]:
        with open_source(self._settings) as source:
            while True:
                try:
                    yield from self._play(source)
                    return
                except SourceError as error:
                    if not (source.info.survives_outages or isinstance(error, AwaitingKeyFrameError)):
                        raise
                    self._fault_log.report(one_line(str(error)))
                    yield SourceEnded(0, error.with_traceback(None), last=False)

    def _play(self, source: Source) -> Iterator[CapturedFrame]:
        self._source, info = source, source.info
        self._timeline.begin(1 / _STILL_INTERVAL if info.still else info.rate, info.live)
        self.packets.begin(info, source.pass_packets_to(self.packets.put_frame))
        if self._settings.audio:
            source.pass_audio_to(self._on_audio)
        self._waiting_since, moment = time.monotonic(), -math.inf
        shortest = 1 / (info.rate or DEFAULT_RATE)  # interval between two frames
        for frame, stamp in source.frames():
            self._waiting_since = None
            info = source.info  # a camera may have passed for a file at first
            if info.live:
                self._fault_log.clear()
            before, moment = moment, self._paced(stamp, info)
            if not self._limit.skips(moment):
                skipped, source.skipped = source.skipped, 0
                yield self._captured(frame, moment, info, skipped)
            while info.still:
                yield self._captured(frame, self._paced(None, info), info, 0)
            # As with a camera, the next is decoded only when it may be due, and planned while in the cache.
            shortest = min(shortest, moment - before)
            if not info.self_paced and shortest < _MAX_FORESEEN_INTERVAL:
                self._sleep_until(moment + shortest)
            self._waiting_since = time.monotonic()

    def _on_audio(self, packet: AudioPacket) -> None:
        now = time.monotonic()
        self.packets.put_audio(
            packet, self._timeline.place_audio(packet.time, packet.seconds, now) if packet.data else None
        )

    def _paced(self, stamp: float | None, info: SourceInfo) -> float:
        """A frame's time. Unless the source keeps its own pace, this waits until then."""
        now = time.monotonic()
        moment = self._timeline.place(stamp, now if info.self_paced else None)
        if not info.self_paced:
            if now > self._zero + moment + _MAX_LAG_SECONDS:
                self._zero = now - moment
            self._sleep_until(moment)
        return moment

    def _sleep_until(self, moment: float) -> None:
        if (seconds := self._zero + moment - time.monotonic()) > 0:
            time.sleep(seconds)

    def _captured(self, frame: Frame, moment: float, info: SourceInfo, skipped: int) -> CapturedFrame:
        self._index += 1 + skipped
        before, self._spent = self._spent, time.thread_time()
        clocked = info.clocked and not self._limit.has_skipped
        rate = limited_rate(1 / _STILL_INTERVAL if info.still else info.rate, self._settings.max_fps)
        return CapturedFrame(
            frame,
            self._index - 1,
            moment,
            time.monotonic(),
            info.still,
            clocked,
            self._spent - before,
            rate,
            skipped,
        )
