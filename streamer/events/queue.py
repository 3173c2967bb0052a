"""Getting every event to one target, in order, or else telling it how many it missed."""

import contextlib
import itertools
import logging
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from streamer.backoff import Backoff
from streamer.events.settings import Report
from streamer.inspection.gaps import Event, gap
from streamer.net.addresses import AddressKind
from streamer.net.zeromq import Curve
from streamer.outputs.output import EXPECTED_ERRORS
from streamer.stream.output_status import OutputStatus

log = logging.getLogger(__name__)

_BATCH = 200  # events that are delivered at once, so that one sync to disk serves many
_IDLE_SECONDS = 0.1
_MAX_PAUSE = 2.0  # a line is waiting


class Destination(ABC):
    @abstractmethod
    def deliver(self, events: list[Event]) -> int:
        """How many of the first are safely there. It is called with none too, to keep in touch."""

    def show_state(self, state: Mapping[str, str]) -> None:  # noqa: B027  (only some can keep one)
        """Publish the stream's state and its camera's faults, if they are new."""

    @abstractmethod
    def disconnect(self) -> None: ...


class EventQueue:
    """The events that wait for one target, and the thread that delivers them.

    Unlike a frame, an event that could not be delivered is kept, and tried again.
    """

    def __init__(self, status: OutputStatus, destination: Destination, capacity: int) -> None:
        self.status = status
        self.state: Mapping[str, str] = {}
        self._destination, self._capacity = destination, capacity
        self._waiting: deque[Event] = deque()
        self._overflow: Event | None = None  # the gap at the queue's end, while it may still grow
        self._changed = threading.Condition()
        self._closing, self._replaced = threading.Event(), threading.Event()
        self._next_destination = destination
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def reconfigure(self, capacity: int, destination: Destination | None) -> None:
        """Keep what waits, and with a `destination`, reach the same target in a new way."""
        self._capacity = capacity
        if destination:
            self._next_destination = destination
            self._replaced.set()

    @property
    def is_empty(self) -> bool:
        return not self._waiting

    def offer(self, event: Event) -> bool:
        """Queue an event, and say whether a gap had to be opened in its place."""
        with self._changed:
            self._changed.notify()
            if len(self._waiting) < self._capacity:
                self._waiting.append(event)
                self._overflow = None
                return False
            self.status.dropped += 1
            if opens := self._overflow is None:
                origin = {key: event[key] for key in ("stream", "run", "at")}
                self._overflow = gap("events_dropped", event["time"], **origin, events=0, first_sequence=None)
                self._waiting.append(self._overflow)
            assert self._overflow is not None
            self._overflow["events"] += 1
            self._overflow["first_sequence"] = self._overflow["first_sequence"] or event.get("sequence")
            return opens

    def finish(self) -> None:
        """Begin to end: deliver what is queued, and hang up."""
        self._closing.set()

    @property
    def is_finished(self) -> bool:
        return not self._thread.is_alive()

    def abandon(self) -> None:
        with self._changed:
            if self._waiting:
                status = self.status
                log.warning("%s: %s never got %d events", status.stream, status.label, len(self._waiting))
            self._capacity = 0

    def _run(self) -> None:
        backoff = Backoff(_MAX_PAUSE)
        while self._capacity and not (self._closing.is_set() and not self._waiting):
            if self._replaced.is_set():
                self._replaced.clear()
                self._disconnect()
                self._destination = self._next_destination
            try:
                self._deliver_some()
                backoff.reset()
            except Exception as error:
                if not isinstance(error, EXPECTED_ERRORS):
                    log.exception("%s: %s crashed", self.status.stream, self.status.label)
                self.status.fail(error)
                self._disconnect()
                self._replaced.wait(backoff.next_pause())
        self._disconnect()

    def _deliver_some(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting, _IDLE_SECONDS)
            batch = list(itertools.islice(self._waiting, _BATCH))
            # A gap that is still growing waits for those before it, and then is closed.
            if batch and batch[-1] is self._overflow:
                if len(batch) > 1:
                    batch.pop()
                else:
                    self._overflow = None
        self._destination.show_state(self.state)
        delivered = self._destination.deliver(batch)
        with self._changed:
            for _ in range(delivered):
                self._waiting.popleft()
                self.status.succeed()

    def _disconnect(self) -> None:
        with contextlib.suppress(*EXPECTED_ERRORS):
            self._destination.disconnect()


@dataclass(frozen=True, kw_only=True)
class TargetKind(AddressKind):
    """One kind of target for events. Its module defines it as `KIND`, and `kinds.py` lists them all."""

    create: Callable[[OutputStatus, str, Report, Curve], Destination]
    depends_on: Callable[[Report, Curve], object] = lambda settings, curve: None
    """What it was made from, besides its target. When a reload changes that, it is made anew."""
    holds_events: Callable[[str], bool] = lambda target: False  # whether it is known to have earlier ones
    takes_frames: bool = False  # whether it gets an event for each frame
    is_shareable: bool = False  # whether several streams may use the same one
