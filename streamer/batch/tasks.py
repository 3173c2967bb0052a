"""What `process` is to read and write, settled and checked before any work is done."""

import logging
import os
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from streamer.batch.files import DEEP_ENDINGS, has_frames_in_its_way, is_numbered, remove_abandoned_partials
from streamer.batch.video_file import VIDEO_ENDINGS
from streamer.errors import SourceError, UsageError, cause_of
from streamer.sources.footage import Footage, joined, whole
from streamer.sources.images import IMAGE_ENDINGS, files_in, is_collection, is_image
from streamer.sources.kinds import shown_source, source_kind

log = logging.getLogger(__name__)

_WRITABLE = (*VIDEO_ENDINGS, *sorted(IMAGE_ENDINGS))
_OTHER_VIDEO_ENDINGS = frozenset(
    ".3gp .264 .265 .asf .avi .dav .dv .flv .gif .h264 .h265 .hevc .m2ts .m4v .mjpeg .mjpg .mpeg .mpg .mts"  # noqa: SIM905
    " .mxf .nut .ogv .ts .webm .wmv"
    " .avc .h263 .ifv .irf .ivf .lrv .m2v .mod .mpe .ps .ser .tod .vob .cine".split()
)


@dataclass(frozen=True)
class Task:
    source: str
    output: Path | None
    mask: Path | None
    cut: Footage | None = None  # if not just the whole of the source is read
    is_numbered: bool = False  # whether the user has asked for a still of each frame
    overlay: Path | None = None

    @property
    def footage(self) -> Footage:
        return self.cut or whole(self.source)

    @property
    def results(self) -> list[Path]:
        return [path for path in (self.output, self.mask, self.overlay) if path]

    @property
    def keeps_depth(self) -> bool:
        return self.output is not None and self.output.suffix.lower() in DEEP_ENDINGS


@dataclass(frozen=True)
class Batch:
    tasks: tuple[Task, ...]
    report: Path | None
    overwrite: bool
    folders: tuple[Path, ...] = ()  # that are to hold the outputs
    is_of_files: bool = False  # whether the input is a folder or a glob, whose files are each a task
    manifest: Path | None = None

    @property
    def targets(self) -> list[Path]:
        others = filter(None, (self.report, self.manifest))
        return [*(path for task in self.tasks for path in task.results), *others]


def plan_batch(
    source: str,
    output: Path | None,
    mask: Path | None,
    report: Path | None,
    overwrite: bool,
    span: tuple[float, float] | None = None,
    joins: bool = False,
    manifest: Path | None = None,
    overlay: Path | None = None,
) -> Batch:
    """Decide and check which files are read and written.

    A folder gives a folder; but with a video as the output, its images are that video's frames. If it
    `joins`, the folder's videos are one input. A `span` of seconds cuts that, or one video.
    """
    if not source_kind(source).is_file and not Path(source).is_file():
        raise UsageError(f"{shown_source(source)} has no end, so it cannot be processed; use `streamer run`")
    results = [path for path in (output, mask, overlay) if path]
    if not (first := next(iter(results), None)) and not report:
        raise UsageError("there is nothing to write; give --output, --report, --mask or --overlay")
    cut = _cut(source, span, joins) if span or joins else None
    if (
        is_collection(source)
        and not joins
        and (not first or first.is_dir() or first.suffix.lower() not in VIDEO_ENDINGS)
    ):
        tasks = _folder_tasks(source, output, mask, overlay)
        batch = Batch(tasks, report, overwrite, tuple(results), is_of_files=True)
    else:
        numbered = list(filter(is_numbered, results))
        if output and output.is_dir():
            output /= _output_name(Path(source))
        for path in (output, mask, overlay):
            if path is not None and path.suffix.lower() not in _WRITABLE:
                raise UsageError(f"{path}: the ending picks the format; use one of {' '.join(_WRITABLE)}")
        folders = tuple(path.parent for path in numbered)
        batch = Batch((Task(source, output, mask, cut, bool(numbered), overlay),), report, overwrite, folders)
        if is_collection(source) and not joins:
            _files_of(source, IMAGE_ENDINGS, "images, which alone can become one video,")
    if report == Path("-"):
        raise UsageError("--report needs a file; it cannot go to standard output")
    batch = replace(batch, manifest=manifest)
    _check_targets(batch)
    remove_abandoned_partials(batch.targets)
    return batch


def _cut(source: str, span: tuple[float, float] | None, joins: bool) -> Footage:
    if joins and is_collection(source):
        return joined(_files_of(source, {*VIDEO_ENDINGS, *_OTHER_VIDEO_ENDINGS}, "videos"), *span or ())
    if not Path(source).is_file() or is_image(Path(source)):
        raise UsageError(
            f"--from and --to take a video file, or with --join a folder of them; {source} is neither"
        )
    return joined([Path(source)], *span or ())


def make_folders(folders: Collection[Path]) -> None:
    for folder in folders:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UsageError(f"cannot make the folder {folder}: {cause_of(error)}") from None


def _folder_tasks(
    source: str, output: Path | None, mask: Path | None, overlay: Path | None
) -> tuple[Task, ...]:
    for folder in (output, mask, overlay):
        if folder is not None and not folder.is_dir() and (folder.exists() or is_image(folder)):
            raise UsageError(f"{folder} is not a folder, and a folder in gives a folder out")
    paths = media_files(source)
    return tuple(
        Task(
            str(path.absolute()),
            output and output / _output_name(path),
            mask and mask / _mask_name(path),
            overlay=overlay and overlay / _output_name(path),
        )
        for path in paths
    )


def media_files(source: str) -> list[Path]:
    return _files_of(source, {*_WRITABLE, *_OTHER_VIDEO_ENDINGS}, "images or videos")


def _files_of(source: str, endings: Collection[str], kind: str) -> list[Path]:
    try:
        paths = files_in(source)
    except SourceError as error:
        raise UsageError(str(error)) from None
    others = [path.name for path in paths if path.suffix.lower() not in endings]
    if len(others) == len(paths):
        raise UsageError(f"no {kind} were found in {source}")
    if others:
        log.info(
            "passing over %s%s", ", ".join(others[:5]), f" and {len(others) - 5} more" * (len(others) > 5)
        )
    return [path for path in paths if path.suffix.lower() in endings]


def _output_name(source: Path) -> str:
    return source.name if source.suffix.lower() in _WRITABLE else f"{source.stem}.mp4"


def _mask_name(source: Path) -> str:
    """The name of a file's mask, in a lossless format so that it is not blurred."""
    if source.suffix.lower() in DEEP_ENDINGS:
        return source.name
    return f"{source.stem}.png" if is_image(source) else f"{source.stem}.mkv"


def _check_targets(batch: Batch) -> None:
    inputs, seen = {Path(task.source).resolve() for task in batch.tasks}, set()
    inputs |= {Path(piece.source).resolve() for task in batch.tasks if task.cut for piece in task.cut.pieces}
    for target in batch.targets:
        real = target.resolve()
        if real in inputs:
            raise UsageError(f"{target} is an input; write the result elsewhere")
        if real in seen:
            sources = " and ".join(task.source for task in batch.tasks if target in task.results)
            raise UsageError(f"two results of {sources} would both be written to {target}; rename one")
        seen.add(real)
        if target.exists() and not target.is_file():
            raise UsageError(f"{target} is not an ordinary file, so it cannot be replaced")
        if (
            target.exists() or (batch.tasks[0].is_numbered and has_frames_in_its_way(target))
        ) and not batch.overwrite:
            other = ", or --resume to do only what is missing" if len(batch.tasks) > 1 else ""
            raise UsageError(f"{target} exists; use --overwrite to replace it{other}")
        folder = target.parent
        if folder not in batch.folders and not folder.is_dir():
            raise UsageError(f"cannot write {target}: there is no folder {folder}")
        if folder.is_dir() and not os.access(folder, os.W_OK):
            raise UsageError(f"cannot write {target}: {folder} is read-only")
