"""The capture process: read a source, plan each frame in order, and send it to a worker."""

import itertools
import logging
import threading
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import NoReturn

import zmq

from streamer.config.stream import StreamSettings
from streamer.enhancement.planner import Planner
from streamer.enhancement.render import Plan
from streamer.enhancement.settings import PictureSettings
from streamer.errors import SourceError
from streamer.logs import ThrottledLog
from streamer.media.frame import Format, Frame
from streamer.pipeline.child import ChildContext
from streamer.pipeline.compiler import Compiler, SettingsGate
from streamer.pipeline.feeds import CapturedFrame, Event, LiveFeed, SourceEnded, SourceOpened
from streamer.pipeline.frame_queue import FrameQueue, TotalsDue, usual_capacity
from streamer.pipeline.in_flight import Entry, FramesInFlight
from streamer.pipeline.ipc.messages import (
    Ack,
    Closed,
    Failed,
    FrameBuffers,
    FrameId,
    Job,
    Message,
    Opened,
    ProcessList,
    Retune,
    TryAgain,
    Unrendered,
    Want,
)
from streamer.pipeline.ipc.slots import Slot, SlotPool, pack, packed_size
from streamer.pipeline.ipc.sockets import Sockets
from streamer.pipeline.packet_queue import PacketQueue
from streamer.pipeline.preflight import load_files

log = logging.getLogger(__name__)

_MAX_WORKERS_KILLED = 3  # by one frame; one or two deaths may be chance
_HEARTBEAT_MILLISECONDS = 250
_STALLED_SECONDS = 30.0  # longer than the supervisor takes to replace a hung worker


class CaptureProcess:
    """One capture process.

    A `LiveFeed` may lose frames, and sends its originals along for viewers; any other does neither.

    `deep_tasks` are those of a batch whose output keeps the depth.
    """

    def __init__(
        self,
        context: ChildContext,
        stream: str,
        feed: Iterable[Event],
        settings: StreamSettings,
        shared_memory: bool,
        deep_tasks: frozenset[int] = frozenset(),
        compiler: Compiler | None = None,
    ) -> None:
        self._context, self._stream, self._feed = context, stream, feed
        self._is_live = isinstance(feed, LiveFeed)
        picture = PictureSettings(**{key: getattr(settings, key) for key in PictureSettings.model_fields})
        self._settings = self._wanted = self._live_settings(picture)
        self._gate = SettingsGate(compiler)
        self._reader: threading.Thread | None = None
        self._gate.offer(self._wanted, None)
        self._format: Format | None = None  # of the last frame
        self._options, self._deep_tasks = load_files(settings), deep_tasks
        if self._is_live:
            self._options = replace(self._options, stream=stream)
        self._sockets = Sockets(context.folder, context.number)
        self._chosen_capacity = settings.capture.queue
        self._queue = FrameQueue(self._capacity(1), lossy=self._is_live)
        self._poller = zmq.Poller()
        for source in (self._queue, self._sockets.inbox):
            self._poller.register(source, zmq.POLLIN)
        self._packets = PacketQueue(self._queue.wake)
        if isinstance(feed, LiveFeed):
            feed.packets = self._packets
        self._slots, self._shares_memory = SlotPool(), shared_memory
        self._in_flight = FramesInFlight()
        self._keep_depth = False
        self._planner = self._new_planner()
        self._sink = 0
        self._bugs = ThrottledLog(f"planning: {stream}")
        self._positions = itertools.count()
        self._outage: SourceEnded | None = None
        self._last_room = time.monotonic()  # when there was last room for a frame

    def run(self) -> NoReturn:
        while True:
            self._context.heartbeat.beat()
            while self._sockets.has_waiting():
                self._on_message(self._sockets.receive()[0])
            if settings := self._gate.take():
                self._retune(settings)
            if self._sink and self._gate.has_opened and not self._reader:  # any earlier would drop frames
                self._reader = threading.Thread(target=self._queue.fill_from, args=[self._feed], daemon=True)
                self._reader.start()
            self._send_packets()
            if self._has_room() and (event := self._queue.take()):
                self._on_event(event)
            for worker, entry in self._in_flight.assign():
                self._sockets.send(worker, entry.job, entry.pixels)
            if self._queue.is_empty or not self._in_flight.has_room():
                self._wait()
            if isinstance(self._feed, LiveFeed) and self._feed.is_stuck():
                raise SourceError(f"{self._stream}: a read from the source does not return")

    def _on_event(self, event: Event | TotalsDue) -> None:
        if isinstance(event, TotalsDue):
            self._sockets.send(self._sink, Unrendered(self._next_id(), event.answered))
            return
        self._outage = event if isinstance(event, SourceEnded) else None
        if isinstance(event, CapturedFrame):
            self._plan(event)
            return
        if isinstance(event, SourceOpened):
            self._keep_depth = event.task in self._deep_tasks
            self._options = replace(self._options, clock=event.footage.unix_time)
            self._sockets.send(self._sink, Opened(self._next_id(), event.task, event.info))
        else:
            self._packets.stop_gathering()  # the sink has no use for them after the end
            self._send_packets()
            remedy = event.error.remedy if event.error else None
            self._sockets.send(
                self._sink, Closed(self._next_id(), event.task, event.problem, remedy, event.last)
            )
        self._planner = self._new_planner()

    def _plan(self, captured: CapturedFrame) -> None:
        planner = self._new_planner(still=True) if captured.still else self._planner
        started, self._format = time.thread_time(), captured.frame.format
        self._queue.capacity = self._capacity(self._format.nbytes)
        try:
            frame, plan = planner.plan(captured.frame, captured.time)
        except Exception as error:  # noqa: BLE001  (the camera's connection should not pay for our bug)
            self._bugs.report(type(error).__name__, "this is a bug", trace=error)
            reason = f"frame {captured.index} cannot be planned: {error!r}"
            self._sockets.send(self._sink, Failed(self._next_id(), None, reason))
            self._planner = self._new_planner()
            return
        frame_id = self._next_id()
        buffers, pixels = self._packed(frame_id.position, captured, planner.original, frame, plan)
        seconds = {"decode": captured.decoding_seconds, "plan": time.thread_time() - started}
        self._in_flight.entries[frame_id.position] = Entry(Job(frame_id, buffers, plan, seconds), pixels)

    def _capacity(self, frame_bytes: int) -> int:
        inspects = self._is_live and self._settings.inspect.is_on and self._settings.segment.is_on
        return self._chosen_capacity or usual_capacity(inspects, frame_bytes)

    def _packed(
        self, position: int, captured: CapturedFrame, original: Frame, frame: Frame, plan: Plan
    ) -> tuple[FrameBuffers, tuple[memoryview, ...]]:
        """Where the frame's pixels now lie: in a slot, or else in the parts that its message must carry."""
        frames = [original, frame] if self._is_live and frame is not original else [frame]
        inputs = tuple(each.format for each in frames)
        outputs = (plan.output, *([Format(plan.output.width, plan.output.height)] if plan.has_mask else []))
        slot = self._acquire_slot(position, packed_size(inputs + outputs))
        packed = pack(frames, slot.buffer if slot else None)
        timing = captured.index, captured.time, captured.decoded_at, captured.clocked, captured.rate
        place, masks = slot.address if slot else None, hash(self._settings.privacy.masks)
        buffers = FrameBuffers(*timing, captured.frame.is_key, inputs, outputs, place, masks)
        return buffers, () if slot else (packed,)

    def _acquire_slot(self, position: int, size: int) -> Slot | None:
        try:
            return self._slots.acquire(position, size) if self._shares_memory else None
        except OSError as error:
            log.warning(
                "%s: no shared memory (%s), so pixels will travel in messages", self._stream, error.strerror
            )
            self._shares_memory = False
            return None

    def _on_message(self, message: Message) -> None:
        if isinstance(message, Ack) and message.sink == self._sink:
            self._in_flight.entries.pop(message.position, None)
            if message.released is not None:
                self._slots.release(message.released)
        elif isinstance(message, Want) and message.sink == self._sink:
            self._queue.follow(message.number, message.every_frame)
        elif isinstance(message, Retune):
            settings = self._live_settings(PictureSettings.model_validate(message.settings))
            if settings != self._wanted:
                self._wanted = settings
                self._retune(
                    self._settings.model_copy(update={"privacy": settings.privacy})
                )  # waits for no kernel
                self._gate.offer(settings, self._format)
        elif isinstance(message, TryAgain) and isinstance(self._feed, LiveFeed):
            self._feed.try_again.set()
        elif isinstance(message, ProcessList):
            self._on_process_list(message)

    def _send_packets(self) -> None:
        if packets := self._packets.take(self._stream, self._context.number):
            self._sockets.send(self._sink, packets)

    def _wait(self) -> None:
        if self._queue.fileno() in dict(self._poller.poll(_HEARTBEAT_MILLISECONDS)):
            self._queue.clear_wakeup()

    def _has_room(self) -> bool:
        has_room, now = self._in_flight.has_room(), time.monotonic()
        self._last_room = now if has_room else self._last_room
        self._context.heartbeat.stalled = now - self._last_room > _STALLED_SECONDS
        return has_room

    def _on_process_list(self, process_list: ProcessList) -> None:
        [sink] = process_list.numbers("sink")
        if sink < self._sink:  # a dead sink's last word, overtaken by its heir's first
            return
        if self._sink == 0:
            self._sink = sink
        elif sink != self._sink:
            self._start_over(sink)
        self._sockets.keep_only(process.number for process in process_list.processes)
        self._in_flight.set_workers(process_list.numbers("worker"), first=self._context.number)
        for capture, position in process_list.crashed_on:
            if capture == self._context.number and (entry := self._in_flight.entries.get(position)):
                self._count_crash(entry)

    def _start_over(self, sink: int) -> None:
        """Begin again with another sink, which knows nothing of the frames in flight."""
        self._slots.abandon_taken()
        self._in_flight, self._sink, self._positions = FramesInFlight(), sink, itertools.count()
        self._queue.start_over()
        self._packets.start_over()
        if self._outage:
            self._on_event(self._outage)

    def _count_crash(self, entry: Entry) -> None:
        entry.workers_killed += 1
        if entry.workers_killed >= _MAX_WORKERS_KILLED:
            del self._in_flight.entries[entry.job.frame_id.position]
            reason = f"frame {entry.job.buffers.index} is given up: it keeps killing workers"
            self._sockets.send(self._sink, Failed(entry.job.frame_id, None, reason))

    def _retune(self, settings: PictureSettings) -> None:
        if settings != self._settings:
            self._queue.settle_again()
        self._settings = settings
        self._planner.retune(settings)

    def _next_id(self) -> FrameId:
        position, totals = next(self._positions), self._queue.totals()
        return FrameId(self._stream, self._context.number, self._sink, position, *totals)

    def _live_settings(self, settings: PictureSettings) -> PictureSettings:
        """The settings without faithful detail if the stream is live, since it would hold up the workers."""
        if self._is_live and settings.detail.form == "faithful":
            log.warning("%s: detail.form = faithful is too slow for `run`, so it gets live", self._stream)
        return settings.with_detail_form("live") if self._is_live else settings

    def _new_planner(self, still: bool = False) -> Planner:
        settings = self._settings
        if still and settings.detail.form == "auto":
            settings = settings.with_detail_form("faithful")
        return Planner(settings, replace(self._options, keep_depth=self._keep_depth, exact=still))
