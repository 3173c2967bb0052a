"""The pipeline of `process`, wired together."""

import contextlib
import os
from functools import partial

from streamer.batch.files import partial_path
from streamer.batch.sink import BatchSink
from streamer.batch.tasks import Batch, make_folders
from streamer.config.daemon import Config
from streamer.errors import KilledError
from streamer.pipeline.capture import CaptureProcess
from streamer.pipeline.child import ChildContext, ProcessSpec
from streamer.pipeline.feeds import batch_feed
from streamer.pipeline.pool import warm_kernels, worker_specs
from streamer.pipeline.preflight import check_stream, load_files
from streamer.pipeline.supervisor import Supervisor, SupervisorHooks


def run_batch(config: Config, batch: Batch, hooks: SupervisorHooks | None = None) -> int:
    if not batch.tasks:
        return 0
    [settings], workers = config.streams.values(), worker_specs(config.daemon)
    tasks = [
        (number, settings.model_copy(update={"source": task.source}))
        for number, task in enumerate(batch.tasks)
    ]
    deep = frozenset(number for number, task in enumerate(batch.tasks) if task.keeps_depth)
    # A report is in the files' order, so then they are read one at a time.
    lanes = 1 if batch.report else min(len(workers), len(tasks))
    feeds = {f"lane {lane + 1}": batch_feed(tasks[lane::lanes]) for lane in range(lanes)}

    def capture(name: str, context: ChildContext) -> int:
        CaptureProcess(context, name, feeds[name], settings, config.daemon.transport == "shm", deep).run()

    load_files(settings)
    if not batch.is_of_files:
        check_stream(settings)
    make_folders(batch.folders)
    warm_kernels()
    sink = ProcessSpec("sink", lambda context: BatchSink(context, batch, list(feeds), settings.report).run())
    captures = [ProcessSpec("capture", partial(capture, name), name) for name in feeds]
    try:
        status = Supervisor([sink, *workers, *captures], hooks or SupervisorHooks()).run()
    finally:
        for target in batch.targets:
            with contextlib.suppress(OSError):
                partial_path(target, os.getpid()).unlink()
    if status is None:
        raise KilledError("interrupted; no unfinished file was kept")
    return status
