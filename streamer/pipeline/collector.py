"""The sink's inner half: putting each stream's frames back in order, and accounting for every one."""

import asyncio
import contextlib
import math
import select
import shutil
import signal
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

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
from streamer.stream.demand import Demand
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
    """What the collector hands each stream's events to, in their order."""

    def on_event(self, stream: str, event: StreamEvent) -> None: ...

    def on_control(self, message: Control) -> None: ...

    def on_captures_told(self) -> None:
        """Called once the captures know of this sink, and so will heed it."""


@dataclass(eq=False)
class _ReorderBuffer:
    """What has come from one capture process."""

    capture: int
    next_position: int = 0
    early: dict[int, tuple[PublishedFrame | Opened | Closed | Failed | Unrendered, int]] = field(
        default_factory=dict
    )
    captured: int = 0
    overloaded: int = 0
    unrendered: int = 0
    received: list[int] = field(default_factory=list)  # these two are still to be acknowledged
    released: list[int] = field(default_factory=list)
    render_seconds: float = math.inf


class Collector:
    """Receives finished frames, and hands them on in order.

    It also decides which frames a dead worker had finished. It ignores that worker from the moment that it
    learns of the death. Only then does it tell the captures, on the socket that carries its acknowledgements,
    so they send again exactly the frames that are missing.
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
            stream: queue for stream, queue in self._reorder_buffers.items() if stream in self.counters_of
        }

    def tell_capture(self, stream: str, message: Message) -> None:
        if stream in self._reorder_buffers:
            self._sockets.send(self._reorder_buffers[stream].capture, message)

    def want(self, stream: str, number: int, demand: Demand) -> None:
        self.tell_capture(stream, Want(self._context.number, number, demand))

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
                self._acknowledge_all()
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
                self._on_process_list(message, consumer) if isinstance(
                    message, ProcessList
                ) else consumer.on_control(message)
        except (EOFError, ConnectionResetError):  # the supervisor was killed, so clearing up falls to us
            shutil.rmtree(self._context.folder, ignore_errors=True)
            self._stop()

    def _stop(self) -> None:
        if not self._ended.done():
            self._ended.set_result(None)

    def _on_process_list(self, process_list: ProcessList, consumer: Consumer) -> None:
        captures = {process.stream: process.number for process in process_list.processes if process.stream}
        for stream, counters in self.counters_of.items():
            if stream in self._reorder_buffers and self._reorder_buffers[stream].capture != captures.get(
                stream
            ):
                del self._reorder_buffers[stream]
                counters.dropped["restart"] += counters.in_flight
            if stream in captures and stream not in self._reorder_buffers:
                self._reorder_buffers[stream] = _ReorderBuffer(captures[stream])
                self._unfinished.add(stream)
        self._workers, self._awaits_process_list = process_list.numbers("worker"), False
        self._sockets.keep_only(captures.values())
        consumer.on_control(process_list)  # first, so that a new capture has its tuning before it starts
        self._acknowledge_all()  # or frames that a dead worker had finished would be sent again
        for capture in captures.values():
            self._sockets.send(capture, process_list)
        consumer.on_captures_told()

    def _receive(self, message: object, pixels: list[memoryview], consumer: Consumer) -> None:
        if isinstance(message, RenderProgress):
            self.on_progress(message.share)
            return
        if isinstance(message, Packets):
            if (
                message.stream in self._reorder_buffers
                and self._reorder_buffers[message.stream].capture == message.capture
            ):
                consumer.on_event(message.stream, message)
            return
        assert isinstance(message, Outcome)
        frame_id, queue = message.frame_id, self._reorder_buffers.get(message.frame_id.stream)
        worker = message.worker if isinstance(message, Done | Failed) else None
        if queue is None or queue.capture != frame_id.capture or worker not in (None, *self._workers):
            return
        counters = self.counters_of[frame_id.stream]
        if isinstance(message, Done):
            counters.seconds.update(message.seconds)
            counters.costliest_step = message.costliest_step
            queue.render_seconds = message.seconds["render"]
        counters.captured += max(frame_id.captured - queue.captured, 0)
        counters.dropped["overload"] += max(frame_id.overloaded - queue.overloaded, 0)
        queue.captured, queue.overloaded = (
            max(queue.captured, frame_id.captured),
            max(queue.overloaded, frame_id.overloaded),
        )
        outcome = self._published(message, pixels) if isinstance(message, Done) else message
        if isinstance(message, Done | Failed):
            (queue.released if isinstance(outcome, Failed) else queue.received).append(frame_id.position)
        queue.early[frame_id.position] = outcome, frame_id.unrendered
        del outcome  # it holds a slot
        while queue.next_position in queue.early:
            self._hand_on(frame_id.stream, queue, consumer)
        if not (frame_id.can_wait and isinstance(message, Done)):
            self._acknowledge(queue)  # only now, since the frame before this one has just been let go

    def _hand_on(self, stream: str, queue: _ReorderBuffer, consumer: Consumer) -> None:
        event, unrendered = queue.early.pop(queue.next_position)
        counters, skipped = self.counters_of[stream], unrendered - queue.unrendered
        queue.next_position, queue.unrendered = queue.next_position + 1, unrendered
        counters.published += skipped + isinstance(event, PublishedFrame)
        counters.unrendered += skipped
        counters.dropped["error"] += isinstance(event, Failed)
        if isinstance(event, Closed) and event.last:
            self._unfinished.discard(stream)
        if skipped or isinstance(event, Unrendered):
            consumer.on_event(
                stream, Skipped(skipped, event.answered if isinstance(event, Unrendered) else 0)
            )
        if not isinstance(event, Unrendered):
            consumer.on_event(stream, event)

    def _published(self, done: Done, pixels: list[memoryview]) -> PublishedFrame | Failed:
        buffers = done.buffers
        try:
            held = np.frombuffer(self._maps.buffer(buffers.slot) if buffers.slot else pixels[1], np.uint8)
        except OSError as error:
            return Failed(done.frame_id, done.worker, f"frame {buffers.index} cannot be reached: {error}")
        # Every plane is a view of `held`, so the slot cannot be written again under any reader.
        weakref.finalize(held, self._release, asyncio.get_running_loop(), done.frame_id)
        inputs, outputs = (
            (held.data, held.data[packed_size(buffers.inputs) :]) if buffers.slot else (pixels[0], held.data)
        )
        picture, *masks = unpack(buffers.outputs, outputs)
        original = unpack(buffers.inputs, inputs)[0]
        mask = masks[0] if masks else None
        return PublishedFrame(
            buffers.index,
            buffers.time,
            buffers.decoded_at,
            original,
            picture,
            mask,
            done.measurements,
            done.detections,
            buffers.clocked,
            buffers.rate,
            buffers.is_reduced,
        )

    def _release(self, loop: asyncio.AbstractEventLoop, frame_id: FrameId) -> None:
        """Give a frame's slot back to its capture. It runs in whichever thread lets go last."""
        queue = self._reorder_buffers.get(frame_id.stream)
        if queue and queue.capture == frame_id.capture:
            queue.released.append(frame_id.position)
            # As many as the next frame's acknowledgement would bring wait for that.
            if len(queue.released) > max(len(queue.received), 1) and not loop.is_closed():
                loop.call_soon_threadsafe(self._acknowledge, queue)

    def _acknowledge_all(self) -> None:
        for queue in self._reorder_buffers.values():
            self._acknowledge(queue)

    def _acknowledge(self, queue: _ReorderBuffer) -> None:
        released = [queue.released.pop() for _ in range(len(queue.released))]
        if (queue.received or released) and queue in self._reorder_buffers.values():
            ack = Ack(self._context.number, queue.received, released, queue.render_seconds)
            self._sockets.send(queue.capture, ack)
        queue.received = []
