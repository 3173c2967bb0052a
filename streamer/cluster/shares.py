"""An archive's files as the cluster shares them out, and the report that is put together from theirs."""

import contextlib
import fcntl
import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from streamer.batch.files import remove_partials
from streamer.batch.resuming import marked, unfinished
from streamer.batch.tasks import Batch, Task, make_folders, plan_batch
from streamer.errors import UsageError
from streamer.events.lines import layout_of
from streamer.files import write_whole
from streamer.sources.images import is_collection
from streamer.sources.kinds import source_kind

log = logging.getLogger(__name__)


@dataclass
class Archive:
    whole: Batch
    waiting: list[Task]

    def report_of(self, task: Task) -> Path | None:
        """Where one file's share of the report is kept, so that a resumed run can still report on all."""
        report = self.whole.report
        return report and _shares_of(report) / f"{task.results[0].name}{report.suffix}"

    def targets_of(self, task: Task) -> list[Path]:
        return [path for path in (*task.results, self.report_of(task)) if path]

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Marks what is waiting, and at the end clears up after pipelines that were killed."""
        with _alone_in(self.whole.folders[:1]), marked(self.waiting):
            try:
                yield
            finally:
                remove_partials(target for task in self.waiting for target in self.targets_of(task))

    def finish(self) -> bool:
        """Put the report together, and say whether every file is there."""
        tasks = self.whole.tasks
        written = [task for task in tasks if all(map(os.path.exists, self.targets_of(task)))]
        if written and (report := self.whole.report):
            heading, shares = layout_of(report)[0], filter(None, map(self.report_of, written))
            write_whole(
                report, heading + b"".join(each.read_bytes().removeprefix(heading) for each in shares)
            )
        log.info("%d of %d files are in %s", len(written), len(tasks), tasks[0].results[0].parent)
        return len(written) == len(tasks)


@contextlib.contextmanager
def _alone_in(folders: Iterable[Path]) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for folder in folders:
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise UsageError(f"another `cluster process` is writing to {folder}") from None
            except OSError:  # not every network file system can lock a folder
                continue
        yield


def _shares_of(report: Path) -> Path:
    return report.with_name(f".{report.name}.shares")


def plan_archive(
    source: str, output: Path, mask: Path | None, report: Path | None, overwrite: bool
) -> Archive:
    if source_kind(source).is_file or os.path.isfile(source):
        if not (is_collection(source) or os.path.exists(source)):
            raise UsageError(f"cannot open {source}: no such file or folder")
        source = str(Path(source).absolute())
    whole = plan_batch(
        source, output.absolute(), mask and mask.absolute(), report and report.absolute(), True
    )
    archive = Archive(whole, [])
    if whole.report:
        _check_report(archive, whole.report, overwrite)
    archive.waiting += (whole if overwrite else unfinished(whole, archive.targets_of)).tasks
    make_folders([*whole.folders, *([_shares_of(whole.report)] if whole.report else [])])
    return archive


def _check_report(archive: Archive, report: Path, overwrite: bool) -> None:
    """Refuse to replace a report, unless the new one will still hold all of its files."""
    shares = {path for path in _shares_of(report).glob("*") if path.suffix != ".part"}
    others = shares - set(map(archive.report_of, archive.whole.tasks))
    if overwrite:
        for share in others:
            share.unlink()
    elif report.exists() and (others or not shares):
        raise UsageError(f"{report} exists, and is of other files; choose another name, or use --overwrite")
