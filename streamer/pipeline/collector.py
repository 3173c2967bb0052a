"""The sink's inner half: putting each stream's frames back in order, and accounting for every one."""

import asyncio
import contextlib
import select
import shutil
import signal
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

from streamer.enhancement.step import Progress, ignore_progress
from streamer.pipeline.child import ChildContext
from streamer.pipeline.ipc import sockets
from streamer.pipeline.ipc.messages import (
    Ack,
    CameraEdited,
    Closed,
    Done,
    Failed,
    FrameId,
    Message,
    Opened,
    Outcome,
    Packets,
    ProcessList,
    Reconfigure,
    RenderProgress,
    Unrendered,
    Want,
)
from streamer.pipeline.ipc.slots import SlotMaps, packed_size, unpack
from streamer.stream.counters import FrameCounters
from streamer.stream.published import PublishedFrame

_HEARTBEAT_SECONDS = 1.0


@dataclass(frozen=True)
class Skipped:
    """Frames that nobody wanted, and the number of the last demand that has been met."""

    count: int
    answered: int


Control = ProcessList | Reconfigure | CameraEdited
StreamEvent = PublishedFrame | Opened | Closed | Failed | Skipped | Packets


class Consumer(Protocol):
    """What the collector hands each stream's events to, in their order.

    A frame's pixels lie in a slot, which is released once the stream's next frame has been handed on. What
    keeps them for longer, or reads them on another thread, must take a copy.
    """

    def on_event(self, stream: str, event: StreamEvent) -> None: ...

    def on_control(self, message: Control) -> None: ...

    def on_captures_told(self) -> None:
        """Called once the captures know of this sink, and so will heed it."""


@dataclass(eq=False)
class _ReorderBuffer:
    """What has come from one capture process."""

    capture: int
    next_position: int = 0
    early: dict[int, tuple[Outcome, list[memoryview]]] = field(default_factory=dict)  # by position
    newest: int | None = None  # the position of the last frame handed on, whose slot is still taken
    # The capture's totals, as far as they have been counted.
    captured: int = 0
    overloaded: int = 0
    unrendered: int = 0


class Collector:
    """Receives finished frames, hands them on in order, and acknowledges each as it does so.

    When a worker dies, whatever of its work has not been handed on is forgotten. The captures hear of the
    death on the socket that carries the acknowledgements, so they send exactly those frames again.
    """

    def __init__(self, context: ChildContext, streams: Iterable[str]) -> None:
        self.counters_of = {stream: FrameCounters() for stream in streams}
        self._context = context
        self._sockets = sockets.Sockets(context.folder, context.number)
        self._control = select.poll()
        self._control.register(context.control, select.POLLIN)
        self._maps = SlotMaps()
        self._reorder_buffers: dict[str, _ReorderBuffer] = {}
        self._workers: list[int] = []
        self._unfinished = set(self.counters_of)
        self._ended: asyncio.Future[None]
        self._next_turn: asyncio.Handle | None = None
        self._awaits_process_list = False
        self.on_progress: Progress = ignore_progress

    def expect(self, streams: Iterable[str]) -> None:
        """Replace the set of streams."""
        self._awaits_process_list = True  # which may bring a stream that has ended back to life
        old, self.counters_of = (
            self.counters_of,
            {stream: self.counters_of.get(stream) or FrameCounters() for stream in streams},
        )
        self._unfinished = {
            stream for stream in self.counters_of if stream in self._unfinished or stream not in old
        }
        self._reorder_buffers = {
            stream: each for stream, each in self._reorder_buffers.items() if stream in self.counters_of
        }

    def tell_capture(self, stream: str, message: Message) -> None:
        if stream in self._reorder_buffers:
            self._sockets.send(self._reorder_buffers[stream].capture, message)

    def want(self, stream: str, number: int, every_frame: bool) -> None:
        self.tell_capture(stream, Want(self._context.number, number, every_frame))

    def tell_supervisor(self, message: Message) -> None:
        with contextlib.suppress(OSError):  # its death is found on reading
            self._context.control.send_bytes(sockets.encode(message))

    async def run(self, consumer: Consumer) -> bool:
        """Collect until every stream has ended, which gives True, or the process is told to stop."""
        loop = asyncio.get_running_loop()
        self._ended = loop.create_future()
        loop.add_signal_handler(signal.SIGTERM, self._stop)
        descriptors = self._sockets.inbox.fileno(), self._context.control.fileno()
        for descriptor in descriptors:
            loop.add_reader(descriptor, self._take_a_turn, consumer)
        try:
            while not self._ended.done():
                self._context.heartbeat.beat()
                self._maps.forget_idle()
                self._take_a_turn(consumer)
                await asyncio.wait([self._ended], timeout=_HEARTBEAT_SECONDS)
            self._ended.result()
        finally:
            for descriptor in descriptors:
                loop.remove_reader(descriptor)
        self._read_control(consumer)
        return not self._unfinished

    def _take_a_turn(self, consumer: Consumer) -> None:
        """Receive one message, and let the servers work before the next. A task would take three turns."""
        if self._next_turn:
            self._next_turn.cancel()
        if self._ended.done():
            return
        try:
            self._read_control(consumer)
            if not self._ended.done() and self._sockets.has_waiting():
                self._receive(*self._sockets.receive(), consumer)
        except Exception as error:  # noqa: BLE001  (raised again by `run`, where the loop would only log it)
            self._ended.set_exception(error)
            return
        if not (self._unfinished or self._awaits_process_list):
            self._stop()
        elif self._sockets.has_waiting():
            self._next_turn = asyncio.get_running_loop().call_soon(self._take_a_turn, consumer)

    def _read_control(self, consumer: Consumer) -> None:
        try:
            while self._control.poll(0):
                message = sockets.decode(self._context.control.recv_bytes())
                assert isinstance(message, Control)
                if isinstance(message, ProcessList):
                    self._on_process_list(message, consumer)
                else:
                    consumer.on_control(message)
        except (EOFError, ConnectionResetError):  # the supervisor was killed, so clearing up falls to us
            shutil.rmtree(self._context.folder, ignore_errors=True)
            self._stop()

    def _stop(self) -> None:
        if not self._ended.done():
            self._ended.set_result(None)

    def _on_process_list(self, process_list: ProcessList, consumer: Consumer) -> None:
        captures = {process.stream: process.number for process in process_list.processes if process.stream}
        for stream, counters in self.counters_of.items():
            if stream in self._reorder_buffers and not self._buffer_of(stream, captures.get(stream)):
                del self._reorder_buffers[stream]
                counters.dropped["restart"] += counters.in_flight
            if stream in captures and stream not in self._reorder_buffers:
                self._reorder_buffers[stream] = _ReorderBuffer(captures[stream])
                self._unfinished.add(stream)
        self._workers, self._awaits_process_list = process_list.numbers("worker"), False
        for buffer in self._reorder_buffers.values():
            buffer.early = {place: each for place, each in buffer.early.items() if self._counts(each[0])}
        self._sockets.keep_only(captures.values())
        consumer.on_control(process_list)  # first, so that a new capture has its tuning before it starts
        for capture in captures.values():
            self._sockets.send(capture, process_list)
        consumer.on_captures_told()

    def _buffer_of(self, stream: str, capture: int | None) -> _ReorderBuffer | None:
        """The stream's buffer, if that capture is the one that reads it now."""
        buffer = self._reorder_buffers.get(stream)
        return buffer if buffer and buffer.capture == capture else None

    def _counts(self, outcome: Outcome) -> bool:
        """Whether it comes from a capture or from a worker that is alive."""
        return not isinstance(outcome, Done | Failed) or outcome.worker in (None, *self._workers)

    def _receive(self, message: Message, pixels: list[memoryview], consumer: Consumer) -> None:
        if isinstance(message, RenderProgress):
            self.on_progress(message.share)
        elif isinstance(message, Packets):
            if self._buffer_of(message.stream, message.capture):
                consumer.on_event(message.stream, message)
        elif isinstance(message, Outcome) and self._counts(message):
            frame_id = message.frame_id
            if buffer := self._buffer_of(frame_id.stream, frame_id.capture):
                buffer.early[frame_id.position] = message, pixels
                while buffer.next_position in buffer.early:
                    self._hand_on(*buffer.early.pop(buffer.next_position), buffer, consumer)
                    buffer.next_position += 1

    def _hand_on(
        self, outcome: Outcome, pixels: list[memoryview], buffer: _ReorderBuffer, consumer: Consumer
    ) -> None:
        stream, position = outcome.frame_id.stream, outcome.frame_id.position
        counters, skipped = self.counters_of[stream], self._count_totals(outcome.frame_id, buffer)
        event = self._published(outcome, pixels) if isinstance(outcome, Done) else outcome
        counters.published += isinstance(event, PublishedFrame)
        counters.dropped["error"] += isinstance(event, Failed)
        if isinstance(event, Closed) and event.last:
            self._unfinished.discard(stream)
        if isinstance(event, Unrendered):
            consumer.on_event(stream, Skipped(skipped, event.answered))
            return
        if skipped:
            consumer.on_event(stream, Skipped(skipped, 0))
        consumer.on_event(stream, event)
        if isinstance(event, PublishedFrame):
            self._sockets.send(buffer.capture, Ack(self._context.number, position, released=buffer.newest))
            buffer.newest = position
        elif isinstance(event, Failed):
            self._sockets.send(buffer.capture, Ack(self._context.number, position, released=position))

    def _count_totals(self, frame_id: FrameId, buffer: _ReorderBuffer) -> int:
        """Count what the capture has done since its last message, and give the frames that it skipped."""
        counters, skipped = self.counters_of[frame_id.stream], frame_id.unrendered - buffer.unrendered
        counters.captured += frame_id.captured - buffer.captured
        counters.dropped["overload"] += frame_id.overloaded - buffer.overloaded
        counters.published += skipped
        counters.unrendered += skipped
        buffer.captured, buffer.overloaded = frame_id.captured, frame_id.overloaded
        buffer.unrendered = frame_id.unrendered
        return skipped

    def _published(self, done: Done, pixels: list[memoryview]) -> PublishedFrame | Failed:
        buffers, counters = done.buffers, self.counters_of[done.frame_id.stream]
        counters.seconds.update(done.seconds)
        counters.costliest_step = done.costliest_step
        if buffers.slot:
            try:
                slot = self._maps.buffer(buffers.slot)
            except OSError as error:
                return Failed(done.frame_id, done.worker, f"frame {buffers.index} cannot be reached: {error}")
            pixels = [slot, slot[packed_size(buffers.inputs) :]]
        original, (picture, *masks) = unpack(buffers.inputs, pixels[0])[0], unpack(buffers.outputs, pixels[1])
        return PublishedFrame(
            buffers.index,
            buffers.time,
            buffers.decoded_at,
            original,
            picture,
            masks[0] if masks else None,
            done.measurements,
            done.detections,
            buffers.clocked,
            buffers.rate,
            buffers.is_key,
            buffers.masks,
        )
