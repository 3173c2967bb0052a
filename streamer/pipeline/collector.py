"""The sink's inner half: putting each stream's frames back in order, and accounting for every one."""

import asyncio
import contextlib
import select
import shutil
import signal
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from streamer.enhancement.step import Progress, ignore_progress
from streamer.media.audio import Sound
from streamer.pipeline.child import Berth
from streamer.pipeline.ipc import sockets
from streamer.pipeline.ipc.messages import (
    Advanced,
    Closed,
    Done,
    Failed,
    Heard,
    Message,
    Opened,
    Outcome,
    Receipt,
    Reconfigure,
    Roster,
    Ticket,
)
from streamer.pipeline.ipc.slots import SlotMaps, packed_size, unpack
from streamer.stream.counters import Tally
from streamer.stream.published import Published

_BEAT_SECONDS = 0.25


class Audience(Protocol):
    """Hears of each stream's events in their order."""

    def hear(self, stream: str, event: Published | Opened | Closed | Failed | Sound) -> None: ...

    def follow(self, order: Roster | Reconfigure) -> None: ...


@dataclass
class _Queue:
    """What has come from one capture process."""

    capture: int
    next_place: int = 0
    early: dict[int, Published | Opened | Closed | Failed] = field(default_factory=dict)
    captured: int = 0
    overloaded: int = 0


class Collector:
    """The sink decides which frames a dead worker had finished.

    It ignores that worker from the moment it hears of the death, and only then tells the captures, behind
    its receipts. So they send again exactly the frames that are missing.
    """

    def __init__(self, berth: Berth, streams: Iterable[str]) -> None:
        self.tallies = {stream: Tally() for stream in streams}
        self._berth = berth
        self._post = sockets.Post(berth.folder, berth.number)
        self._orders = select.poll()
        self._orders.register(berth.control, select.POLLIN)
        self._maps = SlotMaps()
        self._queues: dict[str, _Queue] = {}
        self._workers: list[int] = []
        self._unfinished = set(self.tallies)
        self._wake = asyncio.Event()
        self._stopping = self._awaits_roster = False
        self.on_advance: Progress = ignore_progress

    def expect(self, streams: Iterable[str]) -> None:
        """From now on these are the streams."""
        self._awaits_roster = True  # which may bring a stream that has ended back to life
        old, self.tallies = self.tallies, {stream: self.tallies.get(stream) or Tally() for stream in streams}
        self._unfinished = {
            stream for stream in self.tallies if stream in self._unfinished or stream not in old
        }
        self._queues = {stream: queue for stream, queue in self._queues.items() if stream in self.tallies}

    def tell_capture(self, stream: str, message: Message) -> None:
        if stream in self._queues:
            self._post.send(self._queues[stream].capture, message)

    def tell_supervisor(self, message: Message) -> None:
        with contextlib.suppress(OSError):  # its death is found on reading
            self._berth.control.send_bytes(sockets.encode(message))

    async def run(self, audience: Audience) -> bool:
        """Until every stream has ended, which gives True, or the process is told to stop."""
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, self._stop)
        descriptors = self._post.inbox.fileno(), self._berth.control.fileno()
        for descriptor in descriptors:
            loop.add_reader(descriptor, self._wake.set)
        ticking = asyncio.create_task(self._tick())
        try:
            while (self._unfinished or self._awaits_roster) and not self._stopping:
                self._wake.clear()
                self._obey(audience)
                if received := next(self._post.waiting(), None):
                    self._receive(*received, audience)
                    del received  # it may refer to a slot
                    await asyncio.sleep(0)
                else:
                    await self._wake.wait()
        finally:
            ticking.cancel()
            for descriptor in descriptors:
                loop.remove_reader(descriptor)
        self._obey(audience)
        return not self._unfinished

    async def _tick(self) -> None:
        while True:
            self._berth.pulse.beat()
            self._maps.forget_idle()
            self._wake.set()
            await asyncio.sleep(_BEAT_SECONDS)

    def _obey(self, audience: Audience) -> None:
        try:
            while self._orders.poll(0):
                order = sockets.decode(self._berth.control.recv_bytes())
                assert isinstance(order, Roster | Reconfigure)
                self._follow(order, audience) if isinstance(order, Roster) else audience.follow(order)
        except (EOFError, ConnectionResetError):  # the supervisor was killed, so clearing up falls to us
            shutil.rmtree(self._berth.folder, ignore_errors=True)
            self._stop()

    def _stop(self) -> None:
        self._stopping = True
        self._wake.set()

    def _follow(self, roster: Roster, audience: Audience) -> None:
        captures = {member.stream: member.number for member in roster.members if member.stream}
        for stream, tally in self.tallies.items():
            if stream in self._queues and self._queues[stream].capture != captures.get(stream):
                del self._queues[stream]
                tally.dropped["restart"] += tally.in_flight
            if stream in captures and stream not in self._queues:
                self._queues[stream] = _Queue(captures[stream])
                self._unfinished.add(stream)
        self._workers, self._awaits_roster = roster.numbers("worker"), False
        self._post.keep_only(captures.values())
        audience.follow(roster)  # first, so that a new capture has its tuning before it starts
        for capture in captures.values():
            self._post.send(capture, roster)

    def _receive(self, message: object, pixels: list[memoryview], audience: Audience) -> None:
        if isinstance(message, Advanced):
            self.on_advance(message.share)
            return
        if isinstance(message, Heard):
            if message.stream in self._queues and self._queues[message.stream].capture == message.capture:
                audience.hear(message.stream, message.sound)
            return
        assert isinstance(message, Outcome)
        ticket, queue = message.ticket, self._queues.get(message.ticket.stream)
        worker = message.worker if isinstance(message, Done | Failed) else None
        if queue is None or queue.capture != ticket.capture or worker not in (None, *self._workers):
            return
        tally = self.tallies[ticket.stream]
        if isinstance(message, Done):
            tally.seconds.update(message.seconds)
        tally.captured += max(ticket.captured - queue.captured, 0)
        tally.dropped["overload"] += max(ticket.overloaded - queue.overloaded, 0)
        queue.captured, queue.overloaded = (
            max(queue.captured, ticket.captured),
            max(queue.overloaded, ticket.overloaded),
        )
        if isinstance(message, Done | Failed):
            self._acknowledge(ticket, released=isinstance(message, Failed))
        queue.early[ticket.place] = self._unwrap(message, pixels) if isinstance(message, Done) else message
        while event := queue.early.pop(queue.next_place, None):
            queue.next_place += 1
            tally.published += isinstance(event, Published)
            tally.dropped["error"] += isinstance(event, Failed)
            if isinstance(event, Closed) and event.last:
                self._unfinished.discard(ticket.stream)
            audience.hear(ticket.stream, event)

    def _unwrap(self, done: Done, pixels: list[memoryview]) -> Published | Failed:
        parcel = done.parcel
        try:
            held = np.frombuffer(self._maps.buffer(parcel.slot) if parcel.slot else pixels[1], np.uint8)
        except OSError as error:
            self._acknowledge(done.ticket, released=True)
            return Failed(done.ticket, done.worker, f"frame {parcel.index} cannot be reached: {error}")
        # Every plane is a view of `held`, so the slot cannot be written again under any reader.
        weakref.finalize(held, self._release, asyncio.get_running_loop(), done.ticket)
        inputs, outputs = (
            (held.data, held.data[packed_size(parcel.inputs) :]) if parcel.slot else (pixels[0], held.data)
        )
        picture, *masks = unpack(parcel.outputs, outputs)
        original = unpack(parcel.inputs, inputs)[0]
        mask = masks[0] if masks else None
        return Published(
            parcel.index,
            parcel.time,
            parcel.decoded_at,
            original,
            picture,
            mask,
            done.measurements,
            done.sighting,
            parcel.clocked,
        )

    def _release(self, loop: asyncio.AbstractEventLoop, ticket: Ticket) -> None:
        """Called in whichever thread lets go last."""
        if not loop.is_closed():
            loop.call_soon_threadsafe(self._acknowledge, ticket, True)

    def _acknowledge(self, ticket: Ticket, released: bool) -> None:
        if (queue := self._queues.get(ticket.stream)) and queue.capture == ticket.capture:
            self._post.send(ticket.capture, Receipt(ticket.sink, ticket.place, released))
