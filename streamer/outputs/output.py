"""An output on a thread of its own, behind a bounded queue, so that its troubles cost only its own frames."""

import contextlib
import logging
import queue
import threading
import time
from abc import ABC, abstractmethod
from typing import Generic, TypeVar

import av
import zmq

from streamer.backoff import Backoff
from streamer.errors import StreamerError, cause_of
from streamer.logs import redact
from streamer.media.audio import Sound
from streamer.media.h264 import CodedFrame
from streamer.stream.output_status import Health

log = logging.getLogger(__name__)

Item = TypeVar("Item")

EXPECTED_ERRORS = (OSError, av.FFmpegError, zmq.ZMQError, StreamerError)
_IDLE_SECONDS = 0.1


class Output(ABC, Generic[Item]):
    """After a failure it hangs up, drops what comes for a while, and tries again with back-off."""

    def __init__(self, health: Health, room: int) -> None:
        self.health = health
        self._queue: queue.Queue[Item] = queue.Queue(room)
        self._closing = False
        self._backoff, self._retry_at = Backoff(), 0.0
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def offer(self, item: Item) -> None:
        self._enqueue(item)

    def _enqueue(self, item: Item) -> bool:
        try:
            self._queue.put_nowait(item)
        except queue.Full:
            self._count_dropped(item)
            return False
        return True

    def _count_dropped(self, item: Item) -> None:
        self.health.dropped += not isinstance(item, Sound)

    def finish(self) -> None:
        """Begin to end: write what is queued, and hang up."""
        self._closing = True

    @property
    def is_finished(self) -> bool:
        return not self._thread.is_alive()

    def abandon(self) -> None:
        """Nobody will wait for it any longer."""

    @abstractmethod
    def _write(self, item: Item) -> bool:
        """Whether a frame has now been delivered."""

    @abstractmethod
    def _hang_up(self) -> None: ...

    def _idle(self) -> None:
        pass

    def _run(self) -> None:
        while not (self._closing and self._queue.empty()):
            item = None
            with contextlib.suppress(queue.Empty):
                item = self._queue.get(timeout=_IDLE_SECONDS)
            if not (time.monotonic() >= self._retry_at and self._attempt(item)) and item is not None:
                self._count_dropped(item)
        with contextlib.suppress(*EXPECTED_ERRORS):
            self._hang_up()

    def _attempt(self, item: Item | None) -> bool:
        try:
            if item is None:
                self._idle()
            elif self._write(item):
                self.health.succeed()
                self._backoff.reset()
                return True
        except Exception as error:
            if not isinstance(error, EXPECTED_ERRORS):
                log.exception("%s: %s crashed", self.health.stream, self.health.label)
            self.health.fail(redact(cause_of(error)))
            with contextlib.suppress(*EXPECTED_ERRORS):
                self._hang_up()
            self._retry_at = time.monotonic() + self._backoff.next_pause()
        return False


class CodedOutput(Output[CodedFrame | Sound]):
    """Frames depend on those before, so after one is dropped the rest are too, up to the next key frame."""

    _broken = False

    def __init__(self, health: Health) -> None:
        super().__init__(health, room=300)  # some seconds, to ride out a disk's or a network's hiccup

    def offer(self, item: CodedFrame | Sound) -> None:
        if self._broken and not (isinstance(item, CodedFrame) and item.key):
            self._count_dropped(item)
        else:
            self._broken = not self._enqueue(item)
