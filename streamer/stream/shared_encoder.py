"""One H.264 encode of a stream for all who want it. With no subscriber it costs nothing."""

import asyncio
import contextlib
import queue
import threading
import time
from collections import deque
from collections.abc import Callable

import av
import cv2
from msgspec.structs import replace

from streamer.errors import OutputError
from streamer.media.audio import AudioPacket, AudioTrack
from streamer.media.coded import CodedFrame
from streamer.media.h264 import H264, H264Encoder
from streamer.sources.rate_limit import RateLimit
from streamer.stream.frame_rate import FrameRate
from streamer.stream.latest_frame import LatestFrame, Snapshot
from streamer.stream.output_status import OutputStatus
from streamer.stream.published import PublishedFrame
from streamer.stream.rendition import Rendition, Subscriber
from streamer.stream.views import View

_WAITING_FRAMES = 4  # more would only add delay
_CARD_INTERVAL = 0.2  # seconds
_MAX_SILENCE = 2.0  # after which the last frame is repeated, or clients would give up
_MAX_SILENCE_FOR_NEW_CLIENT = 0.3  # seconds, after which a slow camera's last frame is sent again
_KEY_FRAME_PAUSE = 0.2  # so that a crowd of newcomers shares one


class SharedEncoder(Rendition):
    """A rendition that we encode, on a thread that lives while it has subscribers."""

    def __init__(
        self,
        latest: LatestFrame,
        rate: FrameRate,
        view: View,
        label: str,
        on_subscribers_changed: Callable[[], None],
    ) -> None:
        super().__init__(latest.name, on_subscribers_changed)
        self.status = OutputStatus(latest.name, label)
        self.audio: AudioTrack | None = None
        self.shows_outages = True
        self._latest, self._view, self._loop = latest, view, asyncio.get_running_loop()
        self.settings, self._max_fps, self._limit = H264(), float("inf"), RateLimit(None)
        self._max_width: int | None = None
        self._rate = rate
        self._waiting: deque[tuple[Snapshot, float]] = deque()
        self._lock = threading.Lock()
        self._wakeups: queue.SimpleQueue[None] = queue.SimpleQueue()  # a `Condition` costs several times more
        self._thread: threading.Thread | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._last_key = float("-inf")
        self._wants_key = self._closing = False

    def configure(self, settings: H264, max_width: int | None = None, max_fps: float | None = None) -> None:
        self.settings, self._max_width = settings, max_width
        self._max_fps, self._limit = max_fps or float("inf"), RateLimit(max_fps)

    @property
    def rate(self) -> float:
        return min(self._rate.value, self._max_fps)

    def subscribe(self, subscriber: Subscriber) -> None:
        super().subscribe(subscriber)
        with self._lock:
            if self._thread is None:
                self._thread = threading.Thread(target=self._run, daemon=True)
                self._thread.start()

    def unsubscribe(self, subscriber: Subscriber) -> None:
        super().unsubscribe(subscriber)
        self._wake()

    def _wake(self) -> None:
        if self._wakeups.empty():
            self._wakeups.put(None)

    def ask_for_key_frame(self) -> None:
        self._wants_key = True
        self._check_silence_within(_CARD_INTERVAL / 2)

    def interrupt(self) -> None:
        super().interrupt()
        self._limit.start_over()  # a new capture's time starts at 0
        self._check_silence_within(_CARD_INTERVAL / 2)

    def offer(self, published: PublishedFrame) -> None:
        if self.subscribers and not self._limit.skips(published.time):
            self._enqueue(Snapshot("live", published, self._max_width), self._clock.place(published.time))

    def offer_audio(self, audio: AudioPacket) -> None:
        if audio.track != self.audio:
            self.audio = audio.track
            self.ask_for_key_frame()
        if self.subscribers and audio.data and (moment := self._clock.place_audio(audio.time)) is not None:
            self._send(replace(audio, time=moment))

    def _enqueue(self, snapshot: Snapshot, moment: float) -> None:
        if snapshot.published:
            snapshot = replace(snapshot, published=snapshot.published.copy_of(self._view))
        with self._lock:
            if len(self._waiting) == _WAITING_FRAMES:
                self._waiting.popleft()
                self.status.dropped += 1
            self._waiting.append((snapshot, moment))
        self._loop.call_soon(self._wake)  # any sooner, the thread would wake only to wait for the interpreter

    def _check_silence_within(self, seconds: float) -> None:
        due = self._loop.time() + seconds
        if self._timer and self._timer.when() <= due:
            return
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_at(due, self._fill_silence)

    def _fill_silence(self) -> None:
        latest, self._timer = self._latest, None
        if self._closing or not self.subscribers:
            return
        limit = _MAX_SILENCE_FOR_NEW_CLIENT if self._wants_key else _MAX_SILENCE
        time_left = limit - self._clock.silence() if latest.state == "live" else 0.0
        self._check_silence_within(max(time_left, _CARD_INTERVAL))
        if latest.state == "no signal" and self.shows_outages:
            limit = _CARD_INTERVAL / 2
        elif latest.published is None or latest.state != "live" or not latest.demand.is_met:
            return
        if not self._waiting and self._clock.silence() > limit:
            self._enqueue(
                Snapshot(latest.state, latest.published, self._max_width), self._clock.advance(self.now())
            )

    def _run(self) -> None:
        encoder = H264Encoder(self._latest.name, settings := self.settings)
        while work := self._next():
            if settings is not self.settings and settings != self.settings:
                encoder = H264Encoder(self._latest.name, settings := self.settings)
            coded = self._encode(encoder, *work)
            del work  # so that the next frame's copy gets this one's memory
            with contextlib.suppress(RuntimeError):  # the loop is gone
                self._loop.call_soon_threadsafe(self._send_all, coded)

    def _next(self) -> tuple[Snapshot, float] | None:
        while True:
            with self._lock:
                if self._waiting and self.subscribers:
                    return self._waiting.popleft()
                if self._closing or not self.subscribers:
                    self._waiting.clear()
                    self._thread = None
                    return None
            self._wakeups.get()

    def _encode(self, encoder: H264Encoder, snapshot: Snapshot, moment: float) -> list[CodedFrame]:
        key = self._wants_key and time.monotonic() - self._last_key > _KEY_FRAME_PAUSE
        if key:
            self._wants_key, self._last_key = False, time.monotonic()
        try:
            frame = replace(
                snapshot.frame(self._view), is_key=not snapshot.published or snapshot.published.is_key
            )
            coded = encoder.encode(frame, moment, self.rate, key, self.audio)
        except (av.FFmpegError, cv2.error, ValueError, MemoryError) as error:
            self.status.fail(OutputError(f"cannot encode: {error}"))
            self.status.dropped += 1
            return []
        self.status.succeed()
        return coded

    def _send_all(self, coded: list[CodedFrame]) -> None:
        for each in coded:
            self._send(each)

    async def close(self) -> None:
        """Encode what is waiting, and stop."""
        self._closing = True
        self._wake()
        while self._thread:
            await asyncio.sleep(0.005)
        await asyncio.sleep(0)
