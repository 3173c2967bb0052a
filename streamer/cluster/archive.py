"""`cluster process`: each file is a Ray task, and whatever is already written is skipped."""

import logging
import os
import signal
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import ray

from streamer.cluster.joining import noting
from streamer.cluster.pipeline import Line, Pipeline
from streamer.cluster.resuming import Archive
from streamer.config.daemon import Config
from streamer.errors import StreamerError
from streamer.outputs.progress import ProgressBar
from streamer.processes.tasks import Batch, Task
from streamer.sources.images import is_image

log = logging.getLogger(__name__)

_RETRIES = 4
_STILLS_AT_ONCE = 25  # starting a pipeline takes as long as dozens of them
_BEAT_SECONDS = 1.0


class _InterruptedError(Exception):
    """The pipeline was killed, which says nothing of the file."""


@ray.remote(num_cpus=1, max_retries=_RETRIES, retry_exceptions=[_InterruptedError])  # type: ignore[untyped-decorator]
def _process(config: Config, folder: str, batch: Batch) -> tuple[int, list[Line]]:
    node = ray.util.get_node_ip_address()
    for path in (*(Path(task.source) for task in batch.tasks), batch.tasks[0].output.parent):
        if not os.path.exists(path):
            return 1, [
                (logging.ERROR, f"{node} has no {path}; every node must have the files at the same path")
            ]
    pipeline = Pipeline(config, folder, batch)
    lines = pipeline.news(to_the_end=True)
    status = pipeline.wait()
    if status and not all(map(os.path.exists, batch.targets)) and _were_interrupted(status, lines):
        raise _InterruptedError
    return status, [(level, f"{node}: {message}") for level, message in lines if level >= logging.WARNING]


def _were_interrupted(status: int, lines: list[Line]) -> bool:
    return status < 0 or any(
        message.startswith("interrupted") or "was killed" in message for _, message in lines
    )


def process_archive(config: Config, archive: Archive) -> int:
    if not ray.cluster_resources().get("CPU"):
        raise StreamerError("no node of the cluster has a CPU to work with")
    alone = replace(config, daemon=config.daemon.model_copy(update={"workers": config.daemon.workers or 1}))
    shared, here = ray.put(alone), str(Path.cwd())
    pending = {_process.remote(shared, here, batch): batch for batch in _batches(archive)}
    signals = noting(signal.SIGINT, signal.SIGTERM)
    failed = False
    with ProgressBar("files", len(archive.whole.tasks)) as bar:
        bar.advance(len(archive.whole.tasks) - len(archive.waiting))
        while pending:
            done, _ = ray.wait(list(pending), timeout=_BEAT_SECONDS)
            if signals:
                raise StreamerError("interrupted; the same command goes on from here")
            for result in done:
                failed |= _has_failed(result, pending[result])
            bar.advance(sum(len(pending.pop(result).tasks) for result in done))
    return int(not archive.finish() or failed)


def _batches(archive: Archive) -> Iterator[Batch]:
    stills: list[Task] = []
    # The largest first, so that none is left running alone at the end.
    for task in sorted(archive.waiting, key=_size, reverse=True):
        if is_image(Path(task.source)) and not archive.whole.report:
            stills.append(task)
        else:
            yield Batch((task,), archive.report_of(task), True, archive.whole.folders)
    for first in range(0, len(stills), _STILLS_AT_ONCE):
        yield Batch(tuple(stills[first : first + _STILLS_AT_ONCE]), None, True, archive.whole.folders)


def _size(task: Task) -> int:
    return Path(task.source).stat().st_size if os.path.isfile(task.source) else 0


def _has_failed(result: "ray.ObjectRef[tuple[int, list[Line]]]", batch: Batch) -> bool:
    try:
        status, lines = ray.get(result)
    except (_InterruptedError, ray.exceptions.WorkerCrashedError, ray.exceptions.NodeDiedError):
        status, lines = 1, [(logging.ERROR, f"{batch.tasks[0].source}: given up after {_RETRIES + 1} tries")]
    except ray.exceptions.RayError as error:
        status, lines = (
            1,
            [(logging.ERROR, f"{batch.tasks[0].source}: {str(error).strip().splitlines()[-1]}")],
        )
    for level, message in lines:
        log.log(level, "%s", message)
    return bool(status)
