"""What every coded form of a stream has: subscribers, and a time that runs on unbroken."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Literal

from streamer.logs import ThrottledLog
from streamer.media.audio import AudioPacket
from streamer.media.coded import CodedFrame
from streamer.media.gop import GopCache

RenditionName = Literal["enhanced", "sub", "original"]
Coded = CodedFrame | AudioPacket
Subscriber = Callable[[Coded], None]

_TICK = 0.001  # seconds by which a frame is at least later than the last
_MAX_LEAD = 1.0  # seconds; more is a camera's clock running fast


class Clock:
    """A time that follows the stream's, and runs on through its outages."""

    def __init__(self) -> None:
        self._offset: float | None = None  # from the stream's time to ours
        self._time, self._moment = 0.0, time.monotonic()  # of the last frame: ours, and the machine's
        self._origin = self._moment  # when our time was 0, as things stood after the last outage
        self._audio_time = float("-inf")

    def now(self) -> float:
        return self._time + self.silence()

    def silence(self) -> float:
        """The seconds since the last frame."""
        return time.monotonic() - self._moment

    def interrupt(self) -> None:
        """Note that the stream's own time will not go on from where it was."""
        if self._offset is not None:
            # A connection's first frames come all at once, and put us ahead. The outage takes that back.
            self._moment += min(max(self.now() - (time.monotonic() - self._origin), 0.0), _MAX_LEAD)
        self._offset = None

    def place(self, stream_time: float) -> float:
        if self._offset is None:
            self._offset, self._origin = self.now() - stream_time, time.monotonic() - self.now()
        return self.advance(stream_time + self._offset)

    def place_audio(self, stream_time: float) -> float | None:
        if self._offset is None or stream_time + self._offset <= self._audio_time:
            return None
        self._audio_time = stream_time + self._offset
        return self._audio_time

    def advance(self, wanted: float) -> float:
        self._time, self._moment = max(wanted, self._time + _TICK), time.monotonic()
        return self._time


class Rendition(ABC):
    """One coded form of a stream, with its sound. Subscribers are called on the loop."""

    def __init__(self, stream: str, on_subscribers_changed: Callable[[], None]) -> None:
        self.subscribers: list[Subscriber] = []
        # What a newcomer gets first, where it cannot be given a key frame of its own.
        self.recent: GopCache[Coded] = GopCache()
        self._clock, self._on_subscribers_changed = Clock(), on_subscribers_changed
        self._subscriber_faults = ThrottledLog(f"{stream}: passing video on")

    def now(self) -> float:
        return self._clock.now()

    def subscribe(self, subscriber: Subscriber) -> None:
        self.subscribers.append(subscriber)
        self._on_subscribers_changed()
        self.ask_for_key_frame()
        for item in self.recent.items:
            subscriber(item)

    def unsubscribe(self, subscriber: Subscriber) -> None:
        self.subscribers.remove(subscriber)
        self._on_subscribers_changed()

    @abstractmethod
    def ask_for_key_frame(self) -> None: ...

    def interrupt(self) -> None:
        self._clock.interrupt()
        self.recent.clear()

    def _send(self, item: Coded) -> None:
        for subscriber in list(self.subscribers):
            try:
                subscriber(item)
            except Exception as error:  # noqa: BLE001  (it must cost neither the others nor the sink)
                self._subscriber_faults.report(repr(error), "going on")
