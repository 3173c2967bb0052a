"""Rendering one job into its buffer, and the message that tells the sink of it."""

import time

import numpy as np

from streamer.enhancement.render import render
from streamer.enhancement.step import Progress
from streamer.media.frame import grey_frame
from streamer.pipeline.ipc.messages import Done, Job
from streamer.pipeline.ipc.slots import pack, packed_size, unpack


def render_job(
    job: Job, buffer: memoryview, worker: int, progress: Progress
) -> tuple[Done, tuple[memoryview, ...]]:
    """The message, and the pixels that must travel with it where there is no slot."""
    buffers, started = job.buffers, time.thread_time()
    if buffers.slot:
        packed = buffer[packed_size(buffers.inputs) :]
    else:
        packed = np.zeros(packed_size(buffers.outputs), np.uint8).data
    rendered = render(unpack(buffers.inputs, buffer)[-1], job.plan, progress)
    pack([rendered.picture, *([] if rendered.mask is None else [grey_frame(rendered.mask)])], packed)
    seconds = {**job.seconds, "render": time.thread_time() - started}
    done = Done(
        job.frame_id,
        worker,
        buffers,
        rendered.measurements,
        rendered.detections,
        seconds,
        rendered.costliest_step,
    )
    return done, () if buffers.slot else (buffer, packed)
