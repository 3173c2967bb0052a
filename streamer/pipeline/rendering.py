"""Rendering one job into its buffer, and the message that tells the sink of it."""

import time

import numpy as np

from streamer.enhancement.render import render
from streamer.enhancement.step import Progress, ignore_progress
from streamer.pipeline.ipc.messages import Done, Job
from streamer.pipeline.ipc.slots import packed_size, unpack


def render_job(
    job: Job, buffer: memoryview, worker: int | None, progress: Progress = ignore_progress
) -> tuple[Done, tuple[memoryview, ...]]:
    """The message, and the pixels that must travel with it where there is no slot."""
    buffers, started = job.buffers, time.thread_time()
    if buffers.slot:
        packed = buffer[packed_size(buffers.inputs) :]
    else:
        packed = np.zeros(packed_size(buffers.outputs), np.uint8).data
    picture, *mask = unpack(buffers.outputs, packed)
    rendered = render(unpack(buffers.inputs, buffer)[-1], job.plan, progress, picture, timed=True)
    targets = (*picture.planes, *(each.luma for each in mask))
    for target, plane in zip(targets, (*rendered.picture.planes, rendered.mask), strict=False):
        if plane is not None and plane is not target:
            np.copyto(target, plane)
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
