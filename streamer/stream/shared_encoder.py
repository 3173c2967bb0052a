"""One H.264 encode of a stream, with its sound, for all who listen. With no listener it costs nothing."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import av

from streamer.logs import ThrottledLog
from streamer.media.audio import AudioPacket, AudioTrack
from streamer.media.frame import Frame
from streamer.media.h264 import H264, CodedFrame, H264Encoder
from streamer.stream.frame_rate import FrameRate
from streamer.stream.latest_frame import LatestFrame
from streamer.stream.output_status import OutputStatus
from streamer.stream.published import PublishedFrame

Subscriber = Callable[[CodedFrame | AudioPacket], None]

_WAITING_FRAMES = 4  # more would only add delay
_CARD_INTERVAL = 0.2  # seconds
_MAX_SILENCE = 2.0  # after which the last frame is repeated, or clients would give up
_MAX_SILENCE_FOR_NEW_CLIENT = 0.4  # seconds, after which a slow camera's last frame is sent again
_KEY_FRAME_PAUSE = 0.2  # so that a crowd of newcomers shares one
_MAX_LEAD = 1.0  # seconds; more is a camera's clock running fast
_TICK = 0.001  # seconds by which a frame is at least later than the last


class SharedEncoder:
    """The one H.264 encoder of a stream.

    Its time follows the stream's, and runs on unbroken through outages.

    Listeners are called on the loop.
    """

    def __init__(self, latest: LatestFrame, settings: H264) -> None:
        self.status = OutputStatus(latest.name, "h264")
        self.audio: AudioTrack | None = None
        self._latest = latest
        self._subscriber_faults = ThrottledLog(f"{latest.name}: passing H.264 on")
        self._subscribers: list[Subscriber] = []
        self._waiting: deque[tuple[Frame, float]] = deque()
        self._wake = asyncio.Event()
        self._offset: float | None = None  # from the stream's time to ours
        self._time, self._moment = 0.0, time.monotonic()  # of the last frame: ours, and the clock's
        self._origin = self._moment  # when our time was 0, by the clock as it stood at the last outage
        self._audio_time = self._last_key = float("-inf")
        self._wants_key = self._closing = self._is_encoding = False
        self._rate = FrameRate()
        self._encoder = H264Encoder(latest.name, settings)
        self._thread = ThreadPoolExecutor(1)
        self._task = asyncio.create_task(self._run())

    def configure(self, settings: H264) -> None:
        self._encoder = H264Encoder(self._latest.name, settings)

    def now(self) -> float:
        return self._time + time.monotonic() - self._moment

    def subscribe(self, subscriber: Subscriber) -> None:
        self._subscribers.append(subscriber)
        self.ask_for_key_frame()

    def unsubscribe(self, subscriber: Subscriber) -> None:
        self._subscribers.remove(subscriber)

    def ask_for_key_frame(self) -> None:
        self._wants_key = True
        self._wake.set()

    def interrupt(self) -> None:
        """Note that the stream's own time will not go on from where it was."""
        if self._offset is not None:
            # A connection's first frames come all at once, and put us ahead. The outage takes that back.
            self._moment += min(max(self.now() - (time.monotonic() - self._origin), 0.0), _MAX_LEAD)
        self._offset = None
        self._rate.interrupt()

    def offer(self, published: PublishedFrame) -> None:
        if self._offset is None:
            self._offset, self._origin = self.now() - published.time, time.monotonic() - self.now()
        self._rate.update(published)
        moment = self._advance(published.time + self._offset)
        if self._subscribers:
            if len(self._waiting) == _WAITING_FRAMES:
                self._waiting.popleft()
                self.status.dropped += 1
            # An encoder that keeps up borrows the frame's slot. A slow one would hold up the capture.
            borrows = not (self._waiting or self._is_encoding) and self._encoder.copies_its_input
            self._waiting.append((published.picture if borrows else published.picture.copy(), moment))
            self._wake.set()

    def offer_audio(self, audio: AudioPacket) -> None:
        if audio.track != self.audio:
            self.audio = audio.track
            self.ask_for_key_frame()
        if audio.data and self._offset is not None and audio.time + self._offset > self._audio_time:
            self._audio_time = audio.time + self._offset
            self._send(replace(audio, time=self._audio_time))

    def _advance(self, wanted: float) -> float:
        self._time, self._moment = max(wanted, self._time + _TICK), time.monotonic()
        return self._time

    def _send(self, item: CodedFrame | AudioPacket) -> None:
        for subscriber in list(self._subscribers):
            try:
                subscriber(item)
            except Exception as error:  # noqa: BLE001  (it must cost neither the others nor the sink)
                self._subscriber_faults.report(repr(error), "going on")

    async def _run(self) -> None:
        while self._waiting or not self._closing:
            if not self._waiting:
                self._wake.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(
                        self._wake.wait(), _CARD_INTERVAL / 2 if self._subscribers else None
                    )
                self._fill_silence()
            if self._waiting:
                self._is_encoding = True
                await self._encode(*self._waiting.popleft())
                self._is_encoding = False

    def _fill_silence(self) -> None:
        state, silence = self._latest.state, time.monotonic() - self._moment
        limit = _CARD_INTERVAL
        if state == "live":
            limit = _MAX_SILENCE_FOR_NEW_CLIENT if self._wants_key else _MAX_SILENCE
        if self._subscribers and not self._waiting and state in ("live", "no signal") and silence > limit:
            self._waiting.append((self._latest.frame("enhanced").copy(), self._advance(self.now())))

    async def _encode(self, frame: Frame, moment: float) -> None:
        key = self._wants_key and time.monotonic() - self._last_key > _KEY_FRAME_PAUSE
        if key:
            self._wants_key, self._last_key = False, time.monotonic()
        arguments = frame, moment, self._rate.value, key, self.audio
        try:
            coded = await asyncio.get_running_loop().run_in_executor(
                self._thread, self._encoder.encode, *arguments
            )
        except (av.FFmpegError, ValueError, MemoryError) as error:
            self.status.fail(f"cannot encode {frame.format.width}×{frame.format.height}: {error}")
            self.status.dropped += 1
            return
        self.status.succeed()
        for each in coded:
            self._send(each)

    async def close(self) -> None:
        """Encode what is waiting, and stop."""
        self._closing = True
        self._wake.set()
        await self._task
        self._thread.shutdown(wait=False)
