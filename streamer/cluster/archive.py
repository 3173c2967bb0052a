"""`cluster process`: each file is a Ray task, and whatever is already written is skipped."""

import contextlib
import glob
import logging
import os
import signal
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from streamer.batch.progress import ProgressBar
from streamer.batch.resuming import mark_of, unmark
from streamer.batch.tasks import Batch, Task
from streamer.cluster.joining import record_signals
from streamer.cluster.notices import Killed
from streamer.cluster.pipeline import Line, Pipeline
from streamer.cluster.shares import Archive
from streamer.config.daemon import Config
from streamer.errors import StreamerError
from streamer.sources.images import is_image

log = logging.getLogger(__name__)

_RETRIES = 4  # for a file whose node is lost
_STILLS_AT_ONCE = 25  # starting a pipeline takes as long as dozens of them
_POLL_SECONDS = 0.5
_PENALTY_SECONDS = 20.0
_CHECK_SECONDS = 20.0
_CANCEL_SECONDS = 5.0


class _InterruptedError(Exception):
    """The fault was the node's, and says nothing of the file."""


@ray.remote(num_cpus=1, max_retries=_RETRIES, retry_exceptions=[_InterruptedError])  # type: ignore[untyped-decorator]
def _process(config: Config, folder: str, batch: Batch) -> tuple[int, list[Line]]:
    node = ray.util.get_node_ip_address()
    if lack := _lack(batch.tasks[0]):  # it has joined since the start, or lost a mount
        time.sleep(_PENALTY_SECONDS)  # or it would be the first free for every file, and fail them all
        raise _InterruptedError(lack)
    pipeline = Pipeline(config, folder, batch)
    lines, notices = pipeline.log_lines(to_the_end=True), pipeline.notices()
    status = pipeline.wait()
    if status < 0 or (status and Killed() in notices):
        raise _InterruptedError(f"its pipeline on {node} was killed")
    return status, [(level, f"{node}: {message}") for level, message in lines if level >= logging.WARNING]


def _lack(task: Task) -> str | None:
    """What this node cannot see of a task's files, or None.

    The mark shows that the output's folder is really shared, and not just of the same name.
    """
    if not (os.path.exists(task.source) or glob.glob(task.source)):
        unseen = task.source
    elif not os.path.exists(mark_of(task)):
        unseen = str(mark_of(task).parent)
    else:
        return None
    return f"{ray.util.get_node_ip_address()} does not share {unseen}; every node needs it at that path"


def _check_nodes(task: Task) -> None:
    nodes = [node["NodeID"] for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
    if not nodes:
        raise StreamerError("no node of the cluster has a CPU to work with")
    places = (NodeAffinitySchedulingStrategy(node, soft=False) for node in nodes)
    check = ray.remote(_lack)
    asked = [check.options(num_cpus=0, scheduling_strategy=place).remote(task) for place in places]
    for answer in ray.wait(asked, num_returns=len(asked), timeout=_CHECK_SECONDS)[0]:
        with contextlib.suppress(ray.exceptions.RayError):  # a node that has just died gets no work anyway
            if lack := ray.get(answer):
                raise StreamerError(lack)


def process_archive(config: Config, archive: Archive) -> int:
    signals = record_signals(signal.SIGINT, signal.SIGTERM)
    _check_nodes(archive.waiting[0])
    alone = replace(config, daemon=config.daemon.model_copy(update={"workers": config.daemon.workers or 1}))
    shared, here = ray.put(alone), str(Path.cwd())
    pending = {_process.remote(shared, here, batch): batch for batch in _batches(archive)}
    failed = False
    with ProgressBar("files", len(archive.whole.tasks)) as bar:
        bar.advance(len(archive.whole.tasks) - len(archive.waiting))
        while pending and not signals:
            done, _ = ray.wait(list(pending), num_returns=len(pending), timeout=_POLL_SECONDS)
            for result in done:
                if _has_failed(result, pending[result]):
                    failed = True
                else:
                    unmark(pending[result].tasks)
            bar.advance(sum(len(pending.pop(result).tasks) for result in done))
    if pending:
        _cancel(list(pending))
        log.error("interrupted; to go on, run it again without --overwrite")
        return 1
    return int(not archive.finish() or failed)


def _cancel(tasks: list["ray.ObjectRef[tuple[int, list[Line]]]"]) -> None:
    for task in reversed(tasks):  # those that wait go first, or they would take the others' places
        ray.cancel(task, force=True)
    ray.wait(tasks, num_returns=len(tasks), timeout=_CANCEL_SECONDS)


def _batches(archive: Archive) -> Iterator[Batch]:
    stills: list[Task] = []
    # The largest first, so that none is left running alone at the end.
    for task in sorted(archive.waiting, key=_size, reverse=True):
        if is_image(Path(task.source)) and not archive.whole.report:
            stills.append(task)
        else:
            yield replace(archive.whole, tasks=(task,), report=archive.report_of(task), overwrite=True)
    for first in range(0, len(stills), _STILLS_AT_ONCE):
        yield replace(
            archive.whole, tasks=tuple(stills[first : first + _STILLS_AT_ONCE]), report=None, overwrite=True
        )


def _size(task: Task) -> int:
    return Path(task.source).stat().st_size if os.path.isfile(task.source) else 0


def _has_failed(result: "ray.ObjectRef[tuple[int, list[Line]]]", batch: Batch) -> bool:
    try:
        status, lines = ray.get(result)
    except ray.exceptions.RayError as error:
        cause = getattr(error, "cause", None) or str(error).strip().splitlines()[0]
        status, lines = 1, [(logging.ERROR, f"{batch.tasks[0].source} is given up: {cause}")]
    for level, message in lines:
        log.log(level, "%s", message)
    return bool(status)
