"""What every output is: a thread behind a bounded queue, so that its faults cost only its own frames."""

import asyncio
import contextlib
import logging
import queue
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import av
import zmq

from streamer.backoff import Backoff
from streamer.errors import StreamerError
from streamer.media.audio import AudioPacket
from streamer.media.coded import CodedFrame
from streamer.net.addresses import AddressKind
from streamer.outputs.settings import OutputSettings
from streamer.stream.live import LiveStream
from streamer.stream.output_status import OutputStatus
from streamer.stream.published import PublishedFrame
from streamer.stream.rendition import RenditionName

log = logging.getLogger(__name__)

Item = TypeVar("Item")

EXPECTED_ERRORS = (OSError, av.FFmpegError, zmq.ZMQError, StreamerError)
_IDLE_SECONDS = 0.1
_CLOSING_SECONDS = 1.0
_QUEUED_FRAMES = 2  # raw frames are large, and a late one is of no use
_QUEUED_PACKETS = 300  # some seconds, to ride out a disk's or a network's hiccup


class QueuedWriter(ABC, Generic[Item]):
    """Writes items on a thread of its own. After a failure it drops items for a while, and tries again."""

    def __init__(self, status: OutputStatus, capacity: int) -> None:
        self.status = status
        self._queue: queue.Queue[Item] = queue.Queue(capacity)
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
        self.status.dropped += not isinstance(item, AudioPacket)

    def finish(self) -> None:
        """Begin to end: write what is queued, and disconnect."""
        self._closing = True

    @property
    def is_finished(self) -> bool:
        return not self._thread.is_alive()

    def abandon(self) -> None:
        """Give up at once, since nobody will wait for it any longer."""

    @abstractmethod
    def _write(self, item: Item) -> bool:
        """Write one item, and say whether a frame has now been delivered."""

    @abstractmethod
    def _disconnect(self) -> None: ...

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
            self._disconnect()

    def _attempt(self, item: Item | None) -> bool:
        try:
            if item is None:
                self._idle()
            elif self._write(item):
                self.status.succeed()
                self._backoff.reset()
                return True
        except Exception as error:
            if not isinstance(error, EXPECTED_ERRORS):
                log.exception("%s: %s crashed", self.status.stream, self.status.label)
            self.status.fail(error)
            with contextlib.suppress(*EXPECTED_ERRORS):
                self._disconnect()
            self._retry_at = time.monotonic() + self._backoff.next_pause()
        return False


class Output(QueuedWriter[Item]):
    """A writer that reads from a live stream. Derive from `FrameOutput` or `CodedOutput`."""

    is_essential = False  # whether a run has failed if this output never worked
    _capacity: ClassVar[int]

    def __init__(self, status: OutputStatus, stream: LiveStream) -> None:
        super().__init__(status, self._capacity)
        self._stream = stream


class FrameOutput(Output[PublishedFrame]):
    """An output that takes raw frames."""

    is_wanted = True
    _capacity = _QUEUED_FRAMES

    def start(self) -> None:
        super().start()
        self._stream.readers.append(self)

    def finish(self) -> None:
        self._stream.readers.remove(self)
        super().finish()


class CodedOutput(Output[CodedFrame | AudioPacket]):
    """An output that takes H.264 and audio. After a frame is dropped, so is all up to the next key frame."""

    _capacity = _QUEUED_PACKETS
    _broken = False
    _view: RenditionName = "enhanced"
    _has_asked = False

    def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        super().start()
        self._stream.renditions[self._view].subscribe(self.offer)

    def finish(self) -> None:
        self._stream.renditions[self._view].unsubscribe(self.offer)
        super().finish()

    def _may_begin_at(self, frame: CodedFrame) -> bool:
        """Whether it is a key frame. If not, one is asked for, so that the output begins on time."""
        if not (frame.key or self._has_asked):
            with contextlib.suppress(RuntimeError):  # the loop is gone
                self._loop.call_soon_threadsafe(self._stream.renditions[self._view].ask_for_key_frame)
        self._has_asked = not frame.key
        return frame.key

    def _idle(self) -> None:
        if self._stream.is_off_air:
            self._disconnect()

    def offer(self, item: CodedFrame | AudioPacket) -> None:
        if self._broken and not (isinstance(item, CodedFrame) and item.key):
            self._count_dropped(item)
        else:
            self._broken = not self._enqueue(item)


@dataclass(frozen=True, kw_only=True)
class OutputKind(AddressKind):
    """One kind of output. Its module defines it as `KIND`, and `kinds.py` lists them all."""

    create: Callable[[OutputStatus, LiveStream, str, OutputSettings], Output[Any]]
    depends_on: Callable[[LiveStream, OutputSettings], object] = lambda stream, settings: None
    """What it was made from, besides its target. When a reload changes that, it is made anew."""
    variants: Callable[[str, OutputSettings], dict[str, OutputSettings]] = lambda target, settings: {
        target: settings
    }
    """The outputs that one target stands for, each with its own settings."""


class Closable(Protocol):
    @property
    def is_finished(self) -> bool: ...

    def finish(self) -> None: ...

    def abandon(self) -> None: ...


async def close_all(outputs: Sequence[Closable]) -> None:
    """Give each a moment to write what it still holds."""
    for output in outputs:
        output.finish()
    deadline = time.monotonic() + _CLOSING_SECONDS
    while time.monotonic() < deadline and not all(output.is_finished for output in outputs):
        await asyncio.sleep(0.01)
    for output in outputs:
        output.abandon()
