"""The pipeline of `process`, wired together."""

import contextlib
import os
from collections.abc import Callable
from functools import partial

from streamer.batch.files import frames_named, partial_path
from streamer.batch.manifest import write_manifest
from streamer.batch.resuming import marked, unmark
from streamer.batch.sink import BatchSink
from streamer.batch.tasks import Batch, Task, make_folders
from streamer.config.daemon import Config
from streamer.errors import KilledError
from streamer.pipeline.capture import CaptureProcess
from streamer.pipeline.child import ChildContext, ProcessSpec
from streamer.pipeline.feeds import batch_feed
from streamer.pipeline.pool import warm_kernels, worker_specs
from streamer.pipeline.preflight import check_stream, load_files
from streamer.pipeline.supervisor import Supervisor, SupervisorHooks


def process_files(config: Config, batch: Batch) -> int:
    """Run a batch on this machine, so that it can be resumed."""
    if not batch.tasks:
        return 0
    load_files(*config.streams.values())
    make_folders(batch.folders)
    with marked(batch.tasks):
        status = run_batch(config, batch, SupervisorHooks(), on_finished=lambda task: unmark([task]))
    if batch.manifest and any(
        path.exists() or frames_named(path) for path in batch.targets if path != batch.manifest
    ):
        write_manifest(batch.manifest, config, batch, status)
    return status


def run_batch(
    config: Config,
    batch: Batch,
    hooks: SupervisorHooks,
    on_finished: Callable[[Task], None] = lambda task: None,
) -> int:
    """`on_finished` is called, in the sink, for each task that has succeeded."""
    [settings], workers = config.streams.values(), worker_specs(config.daemon)
    tasks = [
        (number, settings.model_copy(update={"source": task.source}), task.cut)
        for number, task in enumerate(batch.tasks)
    ]
    deep = frozenset(number for number, task in enumerate(batch.tasks) if task.keeps_depth)
    # A report is in the files' order, so then they are read one at a time.
    lanes = 1 if batch.report else min(len(workers), len(tasks))
    feeds = {f"lane {lane + 1}": batch_feed(tasks[lane::lanes]) for lane in range(lanes)}

    def capture(name: str, context: ChildContext) -> int:
        CaptureProcess(context, name, feeds[name], settings, config.daemon.transport == "shm", deep).run()

    def sink(context: ChildContext) -> int:
        return BatchSink(context, batch, list(feeds), settings.report, on_finished).run()

    if not (batch.is_of_files or batch.tasks[0].cut):  # those have been opened already
        check_stream(settings)
    warm_kernels()
    captures = [ProcessSpec("capture", partial(capture, name), name) for name in feeds]
    try:
        status = Supervisor([ProcessSpec("sink", sink), *workers, *captures], hooks).run()
    finally:
        for target in batch.targets:
            with contextlib.suppress(OSError):
                partial_path(target, os.getpid()).unlink()
    if status is None:
        raise KilledError("interrupted; no unfinished file was kept")
    return status
