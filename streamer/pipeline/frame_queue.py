"""Between the thread that reads a source and the one that plans its frames."""

import os
import threading
from collections import deque
from collections.abc import Iterable

from streamer.media.audio import Sound
from streamer.pipeline.feeds import Captured, Event

_ROOM_FOR_SOUND = 256  # packets


class Mailbox:
    """When it is full, a `lossy` one drops its oldest frame, and any other holds the reader up.

    It can be polled: its descriptor is readable from a new event until `quieten`.
    """

    def __init__(self, room: int, lossy: bool) -> None:
        self._room, self._lossy = room, lossy
        self._events: deque[Event] = deque()
        self._sounds: deque[Sound] = deque(maxlen=_ROOM_FOR_SOUND)
        self._changed = threading.Condition()
        self._bell = os.eventfd(0, os.EFD_NONBLOCK)
        self._captured = self._overloaded = 0
        self._failure: Exception | None = None

    def fileno(self) -> int:
        return self._bell

    def quieten(self) -> None:
        os.eventfd_read(self._bell)

    def fill_from(self, feed: Iterable[Event]) -> None:
        """The reading thread's whole life."""
        try:
            for event in feed:
                self.put(event)
        except Exception as error:  # noqa: BLE001  (raised again by `take`, in the main thread)
            self._failure = error
            os.eventfd_write(self._bell, 1)

    def put(self, event: Event) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._lossy or len(self._events) < self._room)
            if isinstance(event, Captured):
                if len(self._events) >= self._room:
                    self._drop_a_frame()
                self._captured += 1 + event.skipped
                self._overloaded += event.skipped
            self._events.append(event)
        os.eventfd_write(self._bell, 1)

    def _drop_a_frame(self) -> None:
        """News of an outage is never dropped."""
        for place, event in enumerate(self._events):
            if isinstance(event, Captured):
                del self._events[place]
                self._overloaded += 1
                return

    def take(self) -> Event | None:
        if self._failure is not None:
            raise self._failure
        with self._changed:
            self._changed.notify()
            return self._events.popleft() if self._events else None

    def put_sound(self, sound: Sound) -> None:
        """Sound is small and needs no worker, so it does not queue behind the frames."""
        self._sounds.append(sound)
        os.eventfd_write(self._bell, 1)

    def take_sound(self) -> Sound | None:
        return self._sounds.popleft() if self._sounds else None

    def totals(self) -> tuple[int, int]:
        """The frames captured, and those of them dropped."""
        with self._changed:
            return self._captured, self._overloaded

    def count_afresh(self) -> None:
        with self._changed:
            self._captured = sum(isinstance(event, Captured) for event in self._events)
            self._overloaded = 0
