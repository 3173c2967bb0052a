"""Between the thread that reads a source and the one that plans its frames."""

import os
import threading
from collections import deque
from collections.abc import Iterable

from streamer.media.audio import AudioPacket
from streamer.pipeline.feeds import CapturedFrame, Event

_MAX_AUDIO_PACKETS = 256  # packets


class FrameQueue:
    """A bounded queue of decoded frames, and of news about their source.

    When it is full, a `lossy` one drops its oldest frame, and any other holds the reader up.

    It can be polled: its descriptor is readable from a new event until `clear_wakeup`.
    """

    def __init__(self, capacity: int, lossy: bool) -> None:
        self._capacity, self._lossy = capacity, lossy
        self._events: deque[Event] = deque()
        self._audio: deque[AudioPacket] = deque(maxlen=_MAX_AUDIO_PACKETS)
        self._changed = threading.Condition()
        self._wakeup = os.eventfd(0, os.EFD_NONBLOCK)
        self._captured = self._overloaded = 0
        self._failure: Exception | None = None

    def fileno(self) -> int:
        return self._wakeup

    def clear_wakeup(self) -> None:
        os.eventfd_read(self._wakeup)

    def fill_from(self, feed: Iterable[Event]) -> None:
        """Queue all that a feed gives. This is the reading thread."""
        try:
            for event in feed:
                self.put(event)
        except Exception as error:  # noqa: BLE001  (raised again by `take`, in the main thread)
            self._failure = error
            os.eventfd_write(self._wakeup, 1)

    def put(self, event: Event) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._lossy or len(self._events) < self._capacity)
            if isinstance(event, CapturedFrame):
                if len(self._events) >= self._capacity:
                    self._drop_a_frame()
                self._captured += 1 + event.skipped
                self._overloaded += event.skipped
            self._events.append(event)
        os.eventfd_write(self._wakeup, 1)

    def _drop_a_frame(self) -> None:
        """Drop the oldest frame. News of an outage is never dropped."""
        for position, event in enumerate(self._events):
            if isinstance(event, CapturedFrame):
                del self._events[position]
                self._overloaded += 1
                return

    def take(self) -> Event | None:
        if self._failure is not None:
            raise self._failure
        with self._changed:
            self._changed.notify()
            return self._events.popleft() if self._events else None

    def put_audio(self, sound: AudioPacket) -> None:
        """Queue an audio packet. It needs no worker, so it does not wait behind the frames."""
        self._audio.append(sound)
        os.eventfd_write(self._wakeup, 1)

    def take_audio(self) -> AudioPacket | None:
        return self._audio.popleft() if self._audio else None

    def totals(self) -> tuple[int, int]:
        """The frames captured, and those of them dropped."""
        with self._changed:
            return self._captured, self._overloaded

    def reset_totals(self) -> None:
        with self._changed:
            self._captured = sum(isinstance(event, CapturedFrame) for event in self._events)
            self._overloaded = 0
