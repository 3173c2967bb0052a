"""A worker process: render whatever frame comes, and pass it to the sink."""

import time
from typing import NoReturn

import numpy as np

from streamer.enhancement.render import render
from streamer.pipeline.child import ChildContext
from streamer.pipeline.ipc.messages import Done, Failed, Job, RenderProgress
from streamer.pipeline.ipc.slots import SlotMaps, packed_size, unpack
from streamer.pipeline.ipc.sockets import Sockets

_HEARTBEAT_MILLISECONDS = 250


class Worker:
    def __init__(self, context: ChildContext) -> None:
        self._context = context
        self._sockets = Sockets(context.folder, context.number)
        self._maps = SlotMaps()
        self._sink = 0

    def run(self) -> NoReturn:
        while True:
            self._idle()
            self._sockets.inbox.poll(_HEARTBEAT_MILLISECONDS)
            for job, pixels in self._sockets.waiting():
                if isinstance(job, Job) and job.frame_id.sink >= self._sink:
                    self._handle(job, pixels)
                self._idle()

    def _idle(self) -> None:
        self._context.heartbeat.frame = None
        self._context.heartbeat.beat()
        self._maps.forget_idle()

    def _handle(self, job: Job, pixels: list[memoryview]) -> None:
        self._context.heartbeat.frame = job.frame_id.capture, job.frame_id.position
        self._sink = job.frame_id.sink
        self._sockets.keep_only([self._sink])
        try:
            self._render(job, pixels)
        except (OSError, MemoryError) as error:
            reason = f"frame {job.buffers.index} cannot be rendered: {str(error) or 'out of memory'}"
            self._sockets.send(self._sink, Failed(job.frame_id, self._context.number, reason))

    def _advance(self, share: float) -> None:
        self._context.heartbeat.beat()
        self._sockets.send(self._sink, RenderProgress(share))

    def _render(self, job: Job, pixels: list[memoryview]) -> None:
        buffers, started = job.buffers, time.thread_time()
        buffer = self._maps.buffer(buffers.slot) if buffers.slot else pixels[0]
        size = packed_size(buffers.outputs)
        packed = buffer[packed_size(buffers.inputs) :] if buffers.slot else np.zeros(size, np.uint8).data
        picture, *mask = unpack(buffers.outputs, packed)
        rendered = render(unpack(buffers.inputs, buffer)[-1], job.plan, self._advance, picture)
        targets = (*picture.planes, *(each.luma for each in mask))
        for target, plane in zip(targets, (*rendered.picture.planes, rendered.mask), strict=False):
            if plane is not None and plane is not target:
                np.copyto(target, plane)
        seconds = {**job.seconds, "render": time.thread_time() - started}
        done = Done(
            job.frame_id, self._context.number, buffers, rendered.measurements, rendered.detections, seconds
        )
        self._sockets.send(self._sink, done, () if buffers.slot else (buffer, packed))
