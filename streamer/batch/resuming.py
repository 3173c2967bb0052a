"""Which files of a batch are finished.

A result gets its name only when it is whole, so one that exists is finished, unless a mark lies beside it.
The mark is put there before the work and taken away after its success. So neither an old result nor that of
a damaged input passes as done.
"""

import contextlib
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from streamer.batch.tasks import Batch, Task
from streamer.errors import UsageError
from streamer.files import digest_of

log = logging.getLogger(__name__)

ResultsOf = Callable[[Task], Sequence[Path]]


def mark_of(task: Task) -> Path:
    return task.results[0].with_name(f".streamer-{digest_of(task.results[0])}.todo")


def unfinished(batch: Batch, results_of: ResultsOf = lambda task: task.results) -> Batch:
    """The batch without its finished tasks. What there is of the others will be replaced."""
    tasks = []
    for task in batch.tasks:
        found = [path for path in results_of(task) if os.path.exists(path)]
        if not found or os.path.exists(mark_of(task)):
            tasks.append(task)
        elif len(found) < len(results_of(task)):
            raise UsageError(f"{found[0]} exists, but not its mask or report; remove it, or use --overwrite")
    if finished := len(batch.tasks) - len(tasks):
        log.info("skipping %d of %d files, which are finished", finished, len(batch.tasks))
    return replace(batch, tasks=tuple(tasks), overwrite=True)


@contextlib.contextmanager
def marked(tasks: Sequence[Task]) -> Iterator[None]:
    """Marks these tasks as to do. At the end, one that has no result needs no mark."""
    tasks = [task for task in tasks if task.results]
    try:
        for task in tasks:
            mark_of(task).touch()
        yield
    finally:
        unmark(task for task in tasks if not any(map(os.path.exists, task.results)))


def unmark(tasks: Iterable[Task]) -> None:
    for task in tasks:
        if task.results:
            mark_of(task).unlink(missing_ok=True)
