"""Between the thread that reads a source and the one that plans its frames."""

import os
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from msgspec.structs import replace

from streamer.pipeline.feeds import CapturedFrame, Event

_FRAMES, _FRAMES_OF_A_LINE, _BYTES_OF_A_LINE = 4, 200, 250_000_000
_IDLE_INTERVAL = 1.0  # seconds between the frames that are rendered for the measurements alone
_TOTALS_INTERVAL = 0.25  # seconds between reports of the others
_SETTLING_FRAMES = 16  # after a start or a change, in which the denoiser's average fills


@dataclass(frozen=True)
class TotalsDue:
    answered: int  # the demand that the frames before this one have met


def usual_capacity(inspects: bool, frame_bytes: int) -> int:
    """A viewer wants the newest frame. Inspection wants them all, so they wait through a hiccup."""
    return max(min(_FRAMES_OF_A_LINE, _BYTES_OF_A_LINE // frame_bytes) * inspects, _FRAMES)


class FrameQueue:
    """A bounded queue of decoded frames, and of news about their source.

    When it is full, a `lossy` one drops its oldest frame, and any other holds the reader up.

    While nobody watches, it lets in only a frame now and then. It holds the newest back for whoever comes.

    It can be polled: its descriptor is readable from a new event until `clear_wakeup`.
    """

    def __init__(self, capacity: int, lossy: bool) -> None:
        self.capacity, self._lossy = capacity, lossy
        self._events: deque[Event | TotalsDue] = deque()
        self._lock = threading.Lock()
        self._room = threading.Condition(self._lock)
        self._wakeup = os.eventfd(0, os.EFD_NONBLOCK)
        self._captured = self._overloaded = self._unrendered = self._answered = 0
        self._every_frame, self._to_settle = True, _SETTLING_FRAMES
        self._held: CapturedFrame | None = None
        self._next_frame = self._next_totals = 0.0
        self._failure: Exception | None = None

    def fileno(self) -> int:
        return self._wakeup

    @property
    def is_empty(self) -> bool:
        return not self._events and self._failure is None

    def wake(self) -> None:
        os.eventfd_write(self._wakeup, 1)

    def clear_wakeup(self) -> None:
        os.eventfd_read(self._wakeup)

    def fill_from(self, feed: Iterable[Event]) -> None:
        """Queue all that a feed gives. This is the reading thread."""
        try:
            for event in feed:
                self.put(event)
        except Exception as error:  # noqa: BLE001  (raised again by `take`, in the main thread)
            self._failure = error
            self.wake()

    def put(self, event: Event) -> None:
        if self._lossy and self._events and isinstance(event, CapturedFrame):
            # A decoder never frees its buffers, so it would keep as many as have ever waited here.
            event = replace(event, frame=event.frame.detached())
        with self._lock:
            while not self._lossy and len(self._events) >= self.capacity:
                self._room.wait()
            self._unrendered, self._held = self._unrendered + (self._held is not None), None
            if not isinstance(event, CapturedFrame):
                self._to_settle = _SETTLING_FRAMES
                self._events.append(event)
            elif not self._admit(event):
                return
        self.wake()

    def _admit(self, frame: CapturedFrame) -> bool:
        """Count a frame, and queue it or hold it back. Says whether there is news in the queue."""
        self._captured += 1 + frame.skipped
        self._overloaded += frame.skipped
        if self._every_frame or self._to_settle or frame.decoded_at >= self._next_frame:
            self._enqueue(frame)
            return True
        self._held = frame
        if self._events or frame.decoded_at < self._next_totals:
            return False
        self._next_totals = frame.decoded_at + _TOTALS_INTERVAL
        self._events.append(TotalsDue(self._answered))
        return True

    def _enqueue(self, frame: CapturedFrame) -> None:
        if len(self._events) >= self.capacity and self._waiting_frames() >= self.capacity:
            self._drop_a_frame()
        self._to_settle = max(self._to_settle - 1, 0)
        self._next_frame = frame.decoded_at + _IDLE_INTERVAL
        self._next_totals = frame.decoded_at + _TOTALS_INTERVAL
        self._events.append(frame)

    def _waiting_frames(self) -> int:
        return sum(isinstance(event, CapturedFrame) for event in self._events)

    def follow(self, number: int, every_frame: bool) -> None:
        """Meet a new demand, first with the frame that was held back."""
        with self._lock:
            self._answered, self._every_frame, held, self._held = number, every_frame, self._held, None
            if held:
                self._enqueue(held)
            self._events.append(TotalsDue(number))

    def settle_again(self) -> None:
        self._to_settle = _SETTLING_FRAMES

    def _drop_a_frame(self) -> None:
        """Drop the oldest frame. News of an outage is never dropped."""
        for position, event in enumerate(self._events):
            if isinstance(event, CapturedFrame):
                del self._events[position]
                self._overloaded += 1
                return

    def take(self) -> Event | TotalsDue | None:
        if self._failure is not None:
            raise self._failure
        with self._lock:
            if not self._lossy:
                self._room.notify()
            return self._events.popleft() if self._events else None

    def totals(self) -> tuple[int, int, int]:
        """The frames captured, those of them dropped, and those that nobody wanted."""
        with self._lock:
            return self._captured, self._overloaded, self._unrendered

    def start_over(self) -> None:
        """Count from here, for a new sink."""
        with self._lock:
            self._events = deque(event for event in self._events if not isinstance(event, TotalsDue))
            self._captured = self._waiting_frames() + (self._held is not None)
            self._overloaded = self._unrendered = self._answered = 0
