"""A worker process: render whatever frame comes, and pass it to the sink."""

import queue
import threading
import time
from functools import partial
from typing import NoReturn

import zmq

from streamer.logs import ThrottledLog
from streamer.pipeline.child import RENDERING_THREADS, ChildContext
from streamer.pipeline.ipc.messages import Failed, Job, Message, RenderProgress
from streamer.pipeline.ipc.slots import SlotMaps
from streamer.pipeline.ipc.sockets import Sockets
from streamer.pipeline.rendering import render_job
from streamer.pipeline.time_sharing import TimeSharing

_HEARTBEAT_MILLISECONDS = 3000
_QUIET_AFTER_SECONDS = 2.0  # on one frame, after which the supervisor's patience starts to run


class Worker:
    """One worker process. If it `shares_time`, costly streams are rendered on threads of their own."""

    def __init__(self, context: ChildContext, shares_time: bool) -> None:
        self._context = context
        self._sockets, self._sending = Sockets(context.folder, context.number), threading.Lock()
        self._maps = SlotMaps()
        self._sink = 0
        self._sharing = TimeSharing(RENDERING_THREADS if shares_time else 1)
        self._queues: dict[int, queue.SimpleQueue[tuple[Job, memoryview]]] = {}
        self._started: dict[int, float] = {}  # when each busy thread took up its frame
        self._bugs = ThrottledLog("rendering")

    def run(self) -> NoReturn:
        self._sockets.inbox.rcvtimeo = _HEARTBEAT_MILLISECONDS
        while True:
            self._beat()
            # Unless it is asked, ZeroMQ overlooks a sender that had paused, for up to 100 other messages.
            self._sockets.has_waiting()
            try:
                job, pixels = self._sockets.receive()
            except zmq.Again:
                continue
            if isinstance(job, Job) and job.frame_id.sink >= self._sink:
                self._accept(job, pixels)

    def _beat(self) -> None:
        """Give a sign of life, unless any thread may have hung."""
        self._maps.forget_idle()
        now = time.monotonic()
        if all(now - started < _QUIET_AFTER_SECONDS for started in list(self._started.values())):
            self._context.heartbeat.beat()

    def _accept(self, job: Job, pixels: list[memoryview]) -> None:
        if job.frame_id.sink != self._sink:
            with self._sending:
                self._sink = job.frame_id.sink
                self._sockets.keep_only([self._sink])
        try:
            buffer = self._maps.buffer(job.buffers.slot) if job.buffers.slot else pixels[0]
        except OSError as error:
            self._fail(job, str(error))
            return
        thread = self._sharing.thread_for(job.frame_id.capture, time.monotonic())
        if thread == 0:
            self._handle(0, job, buffer)
            return
        if thread not in self._queues:
            self._queues[thread] = queue.SimpleQueue()
            threading.Thread(target=self._work_through, args=[thread], daemon=True).start()
        self._queues[thread].put((job, buffer))

    def _work_through(self, thread: int) -> NoReturn:
        while True:
            self._handle(thread, *self._queues[thread].get())

    def _handle(self, thread: int, job: Job, buffer: memoryview) -> None:
        self._context.heartbeat.set_frame(thread, job.frame_id.capture, job.frame_id.position)
        self._started[thread] = time.monotonic()
        try:
            self._render(job, buffer)
        except (OSError, MemoryError) as error:
            self._fail(job, str(error) or "out of memory")
        except Exception as error:  # noqa: BLE001  (one stream's bug must cost the others nothing)
            self._bugs.report(f"{job.frame_id.stream}: {type(error).__name__}", "this is a bug", trace=error)
            self._fail(job, repr(error))
        self._context.heartbeat.set_frame(thread)
        del self._started[thread]

    def _fail(self, job: Job, cause: str) -> None:
        reason = f"frame {job.buffers.index} cannot be rendered: {cause}"
        self._send(job, Failed(job.frame_id, self._context.number, reason))

    def _advance(self, job: Job, share: float) -> None:
        self._context.heartbeat.beat()
        self._send(job, RenderProgress(share))

    def _send(self, job: Job, message: Message, pixels: tuple[memoryview, ...] = ()) -> None:
        with self._sending:
            if job.frame_id.sink == self._sink:
                self._sockets.send(self._sink, message, pixels)

    def _render(self, job: Job, buffer: memoryview) -> None:
        done, pixels = render_job(job, buffer, self._context.number, partial(self._advance, job))
        self._sharing.note_cost(job.frame_id.capture, done.seconds["render"])
        self._send(job, done, pixels)
