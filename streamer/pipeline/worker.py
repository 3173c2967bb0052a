"""A worker process: render whatever frame comes, and pass it to the sink."""

import time
from typing import NoReturn

from streamer.enhancement.render import render
from streamer.media.frame import grey_frame
from streamer.pipeline.child import Berth
from streamer.pipeline.ipc.messages import Advanced, Done, Failed, Job
from streamer.pipeline.ipc.slots import SlotMaps, pack, packed_size, unpack
from streamer.pipeline.ipc.sockets import Post

_BEAT_MILLISECONDS = 250


class Worker:
    def __init__(self, berth: Berth) -> None:
        self._berth = berth
        self._post = Post(berth.folder, berth.number)
        self._maps = SlotMaps()
        self._sink = 0

    def run(self) -> NoReturn:
        while True:
            self._rest()
            self._post.inbox.poll(_BEAT_MILLISECONDS)
            for job, pixels in self._post.waiting():
                if isinstance(job, Job) and job.ticket.sink >= self._sink:
                    self._do(job, pixels)
                self._rest()

    def _rest(self) -> None:
        self._berth.pulse.frame = None
        self._berth.pulse.beat()
        self._maps.forget_idle()

    def _do(self, job: Job, pixels: list[memoryview]) -> None:
        self._berth.pulse.frame = job.ticket.capture, job.ticket.place
        self._sink = job.ticket.sink
        self._post.keep_only([self._sink])
        try:
            self._render(job, pixels)
        except (OSError, MemoryError) as error:
            reason = f"frame {job.parcel.index} cannot be rendered: {str(error) or 'out of memory'}"
            self._post.send(self._sink, Failed(job.ticket, self._berth.number, reason))

    def _advance(self, share: float) -> None:
        self._berth.pulse.beat()
        self._post.send(self._sink, Advanced(share))

    def _render(self, job: Job, pixels: list[memoryview]) -> None:
        parcel, started = job.parcel, time.thread_time()
        buffer = self._maps.buffer(parcel.slot) if parcel.slot else pixels[0]
        rendered = render(unpack(parcel.inputs, buffer)[-1], job.plan, self._advance)
        outputs = (
            [rendered.picture] if rendered.mask is None else [rendered.picture, grey_frame(rendered.mask)]
        )
        packed = pack(outputs, buffer[packed_size(parcel.inputs) :] if parcel.slot else None)
        seconds = {**job.seconds, "render": time.thread_time() - started}
        done = Done(job.ticket, self._berth.number, parcel, rendered.measurements, rendered.sighting, seconds)
        self._post.send(self._sink, done, () if parcel.slot else (buffer, packed))
