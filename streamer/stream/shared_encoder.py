"""One H.264 encode of a stream, with its sound, for all who listen. With no listener it costs nothing."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import av

from streamer.config.stream import H264
from streamer.logs import Trouble
from streamer.media.audio import Sound, SoundTrack
from streamer.media.frame import Frame
from streamer.media.h264 import CodedFrame, H264Encoder
from streamer.sources.source import DEFAULT_RATE
from streamer.stream.latest_frame import Channel
from streamer.stream.output_status import Health
from streamer.stream.published import Published

Listener = Callable[[CodedFrame | Sound], None]

_WAITING_FRAMES = 4
_CARD_INTERVAL = 0.2  # seconds
_LONGEST_SILENCE = 2.0  # after which the last frame is repeated, or clients would give up
_NEWCOMERS_PATIENCE = 0.4
_KEY_FRAME_PAUSE = 0.2  # so that a crowd of newcomers shares one
_TICK = 0.001


class Broadcast:
    """Its time follows the stream's, and runs on unbroken through outages.

    Listeners are called on the loop.
    """

    def __init__(self, channel: Channel, settings: H264) -> None:
        self.health = Health(channel.name, "h264")
        self.sound: SoundTrack | None = None
        self._channel = channel
        self._listeners_trouble = Trouble(f"{channel.name}: passing H.264 on")
        self._listeners: list[Listener] = []
        self._waiting: deque[tuple[Frame, float]] = deque()
        self._wake = asyncio.Event()
        self._offset: float | None = None  # from the stream's time to ours
        self._time, self._moment = 0.0, time.monotonic()  # of the last frame: ours, and the clock's
        self._sound_time = self._last_key = float("-inf")
        self._wants_key = self._closing = False
        self._rate = DEFAULT_RATE
        self._encoder = H264Encoder(channel.name, settings)
        self._thread = ThreadPoolExecutor(1)
        self._task = asyncio.create_task(self._run())

    def configure(self, settings: H264) -> None:
        self._encoder = H264Encoder(self._channel.name, settings)

    def now(self) -> float:
        return self._time + time.monotonic() - self._moment

    def listen(self, listener: Listener) -> None:
        self._listeners.append(listener)
        self.ask_for_key_frame()

    def leave(self, listener: Listener) -> None:
        self._listeners.remove(listener)

    def ask_for_key_frame(self) -> None:
        self._wants_key = True
        self._wake.set()

    def interrupt(self) -> None:
        """The stream's own time will not go on from where it was."""
        self._offset = None

    def offer(self, published: Published, rate: float | None) -> None:
        if self._offset is None:
            self._offset = self.now() - published.time
        self._rate = rate or self._rate
        moment = self._advance(published.time + self._offset)
        if self._listeners:
            if len(self._waiting) == _WAITING_FRAMES:
                self._waiting.popleft()
                self.health.dropped += 1
            self._waiting.append((published.picture.copy(), moment))
            self._wake.set()

    def offer_sound(self, sound: Sound) -> None:
        if sound.track != self.sound:
            self.sound = sound.track
            self.ask_for_key_frame()
        if sound.data and self._offset is not None and sound.time + self._offset > self._sound_time:
            self._sound_time = sound.time + self._offset
            self._tell(replace(sound, time=self._sound_time))

    def _advance(self, wanted: float) -> float:
        self._time, self._moment = max(wanted, self._time + _TICK), time.monotonic()
        return self._time

    def _tell(self, item: CodedFrame | Sound) -> None:
        for listener in list(self._listeners):
            try:
                listener(item)
            except Exception as error:  # noqa: BLE001  (it must cost neither the others nor the sink)
                self._listeners_trouble.report(repr(error), "going on")

    async def _run(self) -> None:
        while self._waiting or not self._closing:
            if not self._waiting:
                self._wake.clear()
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(self._wake.wait(), _CARD_INTERVAL / 2 if self._listeners else None)
                self._fill_silence()
            if self._waiting:
                await self._encode(*self._waiting.popleft())

    def _fill_silence(self) -> None:
        state, silence = self._channel.state, time.monotonic() - self._moment
        patience = _CARD_INTERVAL
        if state == "live":
            patience = _NEWCOMERS_PATIENCE if self._wants_key else _LONGEST_SILENCE
        if self._listeners and not self._waiting and state in ("live", "no signal") and silence > patience:
            self._waiting.append((self._channel.frame("enhanced").copy(), self._advance(self.now())))

    async def _encode(self, frame: Frame, moment: float) -> None:
        key = self._wants_key and time.monotonic() - self._last_key > _KEY_FRAME_PAUSE
        if key:
            self._wants_key, self._last_key = False, time.monotonic()
        arguments = frame, moment, self._rate, key, self.sound
        try:
            coded = await asyncio.get_running_loop().run_in_executor(
                self._thread, self._encoder.encode, *arguments
            )
        except (av.FFmpegError, ValueError, MemoryError) as error:
            self.health.fail(f"cannot encode {frame.format.width}×{frame.format.height}: {error}")
            self.health.dropped += 1
            return
        self.health.succeed()
        for each in coded:
            self._tell(each)

    async def close(self) -> None:
        """After encoding what is waiting."""
        self._closing = True
        self._wake.set()
        await self._task
        self._thread.shutdown(wait=False)
