"""The capture process: read a source, plan each frame in order, and have it rendered."""

import itertools
import logging
import math
import select
import threading
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import NoReturn

import zmq

from streamer.config.stream import StreamSettings
from streamer.enhancement.chain import PictureSettings
from streamer.enhancement.planner import Planner
from streamer.errors import SourceError
from streamer.logs import ThrottledLog
from streamer.media.convert import no_wider
from streamer.media.frame import Format
from streamer.pipeline.child import ChildContext
from streamer.pipeline.feeds import CapturedFrame, Event, LiveFeed, SourceEnded, SourceOpened
from streamer.pipeline.frame_queue import FrameQueue, TotalsDue
from streamer.pipeline.in_flight import Entry, FramesInFlight
from streamer.pipeline.ipc.messages import (
    Ack,
    Closed,
    Failed,
    FrameBuffers,
    FrameId,
    Job,
    Opened,
    ProcessList,
    Retune,
    Unrendered,
    Want,
)
from streamer.pipeline.ipc.slots import Slot, SlotPool, pack, packed_size
from streamer.pipeline.ipc.sockets import Sockets
from streamer.pipeline.packet_queue import PacketQueue
from streamer.pipeline.preflight import load_files
from streamer.pipeline.rendering import render_job
from streamer.stream.demand import Demand

log = logging.getLogger(__name__)

_MAX_WORKERS_KILLED = 3  # by one frame; one or two deaths may be chance
_HEARTBEAT_MILLISECONDS = 250
_NEXT_FRAME_MILLISECONDS = 110  # so that it has come at 10 fps
_LIGHT_SECONDS = 0.003  # of rendering, beside which handing a frame to a worker is a large cost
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
    ) -> None:
        self._context, self._stream, self._feed = context, stream, feed
        self._is_live = isinstance(feed, LiveFeed)
        self._settings = self._live_settings(settings)
        self._options, self._deep_tasks = load_files(settings), deep_tasks
        self._sockets = Sockets(context.folder, context.number)
        self._queue = FrameQueue(settings.capture.queue, lossy=self._is_live)
        self._frames, self._frames_and_messages = select.poll(), zmq.Poller()
        self._frames.register(self._queue, select.POLLIN)
        for source in (self._queue, self._sockets.inbox):
            self._frames_and_messages.register(source, zmq.POLLIN)
        self._packets, self._demand = PacketQueue(self._queue.wake), Demand()
        if isinstance(feed, LiveFeed):
            feed.packets = self._packets
        self._pool = SlotPool() if shared_memory else None
        self._in_flight = FramesInFlight()
        self._render_seconds = math.inf  # that the last frame took, wherever it was rendered
        self._may_render = not context.is_replacement  # rendering may be what ended the one before us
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
            self._read_messages()
            self._assign()
            self._send_packets()
            event = self._queue.take() if self._has_room() else None
            if event:
                self._handle(event)
                self._assign()
            self._wait(for_a_frame=isinstance(event, CapturedFrame) and self._demand.every_frame)
            if isinstance(self._feed, LiveFeed) and self._feed.is_stuck():
                raise SourceError(f"{self._stream}: a read from the source does not return")

    def _read_messages(self) -> None:
        while self._sockets.has_waiting():
            message, _ = self._sockets.receive()
            if isinstance(message, ProcessList):
                self._on_process_list(message)
            elif isinstance(message, Ack) and message.sink == self._sink:
                self._on_ack(message)
            elif isinstance(message, Retune):
                self._retune(self._live_settings(PictureSettings.model_validate(message.settings)))
            elif isinstance(message, Want) and message.sink == self._sink:
                self._follow(message.number, message.demand)

    def _send_packets(self) -> None:
        if packets := self._packets.take(self._stream, self._context.number):
            self._sockets.send(self._sink, packets)

    def _wait(self, for_a_frame: bool) -> None:
        """Wait for something to do. While frames flow, messages wait for the next, to save a wake-up."""
        has_room = self._in_flight.has_room()
        if has_room and not self._queue.is_empty:
            return
        if has_room and for_a_frame:
            ready = self._frames.poll(_NEXT_FRAME_MILLISECONDS)
        else:
            ready = self._frames_and_messages.poll(_HEARTBEAT_MILLISECONDS)
        if self._queue.fileno() in dict(ready):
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
        if self._sink == 0:  # reading any earlier would only drop frames
            threading.Thread(target=self._queue.fill_from, args=[self._feed], daemon=True).start()
            self._sink = sink
        elif sink != self._sink:
            self._start_over(sink)
        self._sockets.keep_only(process.number for process in process_list.processes)
        self._in_flight.set_workers(process_list.numbers("worker"), first=self._context.number)
        for capture, position in process_list.crashed_on:
            if capture == self._context.number and (entry := self._in_flight.rendering.get(position)):
                self._count_crash(entry)

    def _start_over(self, sink: int) -> None:
        """Begin again with another sink.

        A new sink knows nothing of the frames in flight. Workers may still write to their slots.
        """
        for slot in filter(None, self._in_flight.slots.values()):
            slot.close()
        self._in_flight, self._sink, self._positions = FramesInFlight(), sink, itertools.count()
        self._queue.start_over()
        self._packets.start_over()
        if self._outage:
            self._handle(self._outage)

    def _count_crash(self, entry: Entry) -> None:
        entry.workers_killed += 1
        if entry.workers_killed >= _MAX_WORKERS_KILLED:
            self._in_flight.note_received(entry.job.frame_id.position)
            reason = f"frame {entry.job.buffers.index} is given up: it keeps killing workers"
            self._sockets.send(self._sink, Failed(entry.job.frame_id, None, reason))

    def _on_ack(self, ack: Ack) -> None:
        # The time of a frame that we rendered ourselves is known already, and may be out of date by now.
        if not self._in_flight.rendering.keys().isdisjoint(ack.received):
            self._render_seconds = ack.render_seconds
        for position in ack.received:
            self._in_flight.note_received(position)
        for position in ack.released:
            if (slot := self._in_flight.release(position)) and self._pool:
                self._pool.give_back(slot)

    def _retune(self, settings: PictureSettings) -> None:
        if settings != self._settings:
            self._queue.settle_again()
            self._render_seconds = math.inf
        self._settings = settings
        self._planner.retune(settings)

    def _follow(self, number: int, demand: Demand) -> None:
        self._demand = demand
        self._queue.follow(number, demand.every_frame)
        self._packets.follow(demand)

    def _assign(self) -> None:
        for worker, entry in self._in_flight.assign():
            self._sockets.send(worker, entry.job, entry.pixels)

    def _next_id(self, can_wait: bool = False) -> FrameId:
        position, totals = next(self._positions), self._queue.totals()
        return FrameId(self._stream, self._context.number, self._sink, position, *totals, can_wait)

    def _handle(self, event: Event | TotalsDue) -> None:
        if isinstance(event, TotalsDue):
            self._sockets.send(self._sink, Unrendered(self._next_id(), event.answered))
            return
        self._outage = event if isinstance(event, SourceEnded) else None
        if isinstance(event, CapturedFrame):
            self._submit(event)
            return
        if isinstance(event, SourceOpened):
            self._keep_depth = event.task in self._deep_tasks
            self._sockets.send(self._sink, Opened(self._next_id(), event.task, event.info))
        else:
            self._packets.stop_gathering()  # the sink has no use for them after the end
            self._send_packets()
            self._sockets.send(self._sink, Closed(self._next_id(), event.task, event.problem, event.last))
        self._planner = self._new_planner()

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

    def _submit(self, captured: CapturedFrame) -> None:
        planner = self._new_planner(still=True) if captured.still else self._planner
        started = time.thread_time()
        width, resize = self._demand.width, self._settings.resize
        source = (
            no_wider(captured.frame, width)
            if width and resize.width is resize.height is None
            else captured.frame
        )
        try:
            frame, plan = planner.plan(source, captured.time)
        except Exception as error:  # noqa: BLE001  (the camera's connection should not pay for our bug)
            self._bugs.report(type(error).__name__, "this is a bug", trace=error)
            reason = f"frame {captured.index} cannot be planned: {error!r}"
            self._sockets.send(self._sink, Failed(self._next_id(), None, reason))
            self._planner = self._new_planner()
            return
        frames = [captured.frame, frame] if self._is_live and frame is not captured.frame else [frame]
        inputs = tuple(each.format for each in frames)
        outputs = (plan.output, *([Format(plan.output.width, plan.output.height)] if plan.has_mask else []))
        slot = self._slot(packed_size(inputs + outputs))
        packed = pack(frames, slot.buffer if slot else None)
        buffers = FrameBuffers(
            captured.index,
            captured.time,
            captured.decoded_at,
            captured.clocked,
            captured.rate,
            source is not captured.frame,
            inputs,
            outputs,
            slot.address if slot else None,
        )
        seconds = {"decode": captured.decoding_seconds, "plan": time.thread_time() - started}
        keeps_up = self._is_live and self._queue.is_empty and not self._in_flight.rendering
        is_small = not captured.is_large  # a large frame's slot is worth more than the message that frees it
        can_wait = keeps_up and is_small and self._in_flight.has_slots_to_spare()
        job = Job(self._next_id(can_wait), buffers, plan, seconds)
        if not (keeps_up and is_small and self._is_light(job) and self._render(job, slot, packed)):
            self._in_flight.enter(Entry(job, slot, () if slot else (packed,)))

    def _is_light(self, job: Job) -> bool:
        """Whether a frame is better rendered here. A mask's cost leaps with the number of objects."""
        return self._may_render and self._render_seconds < _LIGHT_SECONDS and not job.plan.has_mask

    def _render(self, job: Job, slot: Slot | None, buffer: memoryview) -> bool:
        """Render a frame and pass it to the sink. If that fails, the workers take over and say why."""
        try:
            done, pixels = render_job(job, buffer, None)
        except Exception:  # noqa: BLE001
            self._may_render = False
            return False
        self._render_seconds = done.seconds["render"]
        self._in_flight.enter_rendered(job.frame_id.position, slot)
        self._sockets.send(self._sink, done, pixels)
        return True

    def _slot(self, size: int) -> Slot | None:
        try:
            return self._pool.take(size) if self._pool else None
        except OSError as error:
            log.warning(
                "%s: no shared memory (%s), so pixels will travel in messages", self._stream, error.strerror
            )
            self._pool = None
            return None
