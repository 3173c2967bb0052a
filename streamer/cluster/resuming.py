"""Which files of an archive are still to do. Only a whole result has its name, so names suffice."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

from streamer.errors import UsageError
from streamer.outputs.files import partial_path, remove_partials
from streamer.outputs.reports.lines import layout_of
from streamer.processes.tasks import Batch, Task, make_folders, plan_batch

log = logging.getLogger(__name__)


@dataclass
class Archive:
    whole: Batch
    waiting: list[Task]

    def report_of(self, task: Task) -> Path | None:
        """Each file's share of the report is kept, so that a resumed run can still report on all."""
        report = self.whole.report
        return report and _shares_of(report) / f"{task.output.name}{report.suffix}"

    def targets_of(self, task: Task) -> list[Path]:
        return [path for path in (task.output, task.mask, self.report_of(task)) if path]

    def close(self) -> None:
        """Clear up after pipelines that were killed."""
        remove_partials(target for task in self.whole.tasks for target in self.targets_of(task))

    def finish(self) -> bool:
        """Put the report together, and say whether every file is there."""
        tasks = self.whole.tasks
        written = [task for task in tasks if all(map(os.path.exists, self.targets_of(task)))]
        if report := self.whole.report:
            heading, partial = layout_of(report)[0], partial_path(report, os.getpid())
            with partial.open("wb") as file:
                file.write(heading)
                for share in filter(None, map(self.report_of, written)):
                    file.write(share.read_bytes().removeprefix(heading))
            partial.replace(report)
        log.info("%d of %d files are in %s", len(written), len(tasks), tasks[0].output.parent)
        return len(written) == len(tasks)


def _shares_of(report: Path) -> Path:
    return report.with_name(f".{report.name}.shares")


def plan_archive(
    source: str, output: Path, mask: Path | None, report: Path | None, overwrite: bool
) -> Archive:
    source = str(Path(source).absolute()) if os.path.exists(source) else source
    whole = plan_batch(
        source, output.absolute(), mask and mask.absolute(), report and report.absolute(), True
    )
    if not (whole.folders or os.path.exists(source) or any(mark in source for mark in "*?[")):
        raise UsageError(f"cannot open {source}: no such file or folder")
    if report and report.exists() and not (overwrite or _shares_of(report).is_dir()):
        raise UsageError(f"{report} exists; use --overwrite to replace it")
    archive = Archive(whole, [])
    for task in whole.tasks:
        found = [path for path in archive.targets_of(task) if os.path.exists(path)]
        if overwrite or not found:
            archive.waiting.append(task)
        elif len(found) < len(archive.targets_of(task)):
            raise UsageError(f"{found[0]} exists, but not its mask or report; remove it, or use --overwrite")
    make_folders([*whole.folders, *([_shares_of(report)] if report else [])])
    if finished := len(whole.tasks) - len(archive.waiting):
        log.info("skipping %d of %d files, which are finished", finished, len(whole.tasks))
    return archive
