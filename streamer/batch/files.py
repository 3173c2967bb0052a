"""The files that `process` writes. Each grows under a hidden name, and gets its own only when whole."""

import contextlib
import itertools
import os
import re
import secrets
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import av
import cv2

from streamer.batch.video_file import VideoFile
from streamer.errors import OutputError, cause_of
from streamer.events.lines import layout_of
from streamer.files import digest_of, move_into_place
from streamer.media.arrays import image_from_frame
from streamer.media.frame import Frame
from streamer.sources.footage import Footage
from streamer.sources.images import is_image

DEEP_ENDINGS = frozenset({".png", ".tif", ".tiff", ".pgm", ".ppm", ".mkv"})
_NUMBER = re.compile(r"%0[1-9]d")
_RUN = secrets.token_hex(4)  # shared with our forks; on a cluster, a pid alone may be another machine's too


def partial_path(target: Path, owner: int) -> Path:
    """The hidden name under which a file grows. It lies beside the target, so renaming is atomic."""
    return target.with_name(f".streamer-{owner}-{_RUN}-{digest_of(target)}.part")


def remove_partials(targets: Iterable[Path]) -> None:
    """Remove these targets' unfinished files, whoever left them, as a power cut does."""
    for path in _partials_of(targets):
        path.unlink(missing_ok=True)


def remove_abandoned_partials(targets: Iterable[Path]) -> None:
    """Remove those of these targets' unfinished files whose run is dead."""
    for path in _partials_of(targets):
        if not _is_running(path.name.split("-")[1]):
            with contextlib.suppress(OSError):
                path.unlink()


def _partials_of(targets: Iterable[Path]) -> Iterator[Path]:
    ours = {(target.parent, digest_of(target)) for target in targets}
    for folder in {folder for folder, _ in ours}:
        for found in folder.glob(".streamer-*.part"):
            if (folder, found.stem.rpartition("-")[2]) in ours:
                yield found


def _is_running(pid: str) -> bool:
    """Whether that process is another of ours. After a reboot, its number may be anybody's."""
    with contextlib.suppress(OSError):
        return pid != str(os.getpid()) and b"streamer" in Path("/proc", pid, "cmdline").read_bytes()
    return False


class PendingFile(ABC):
    """A file that is being written, and gets its name only when it is whole.

    Its methods raise `OutputError`. `owner` is the process that clears up if this one dies.
    """

    def __init__(self, target: Path, owner: int) -> None:
        self.target = target
        self._partial = partial_path(target, owner)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except (OSError, av.FFmpegError) as error:
            raise OutputError(f"cannot write {self.target}: {cause_of(error)}") from None

    @abstractmethod
    def _finish(self) -> None: ...

    def _close(self) -> None:  # noqa: B027  (not every kind holds something open)
        pass

    def finish(self) -> None:
        with self._writing():
            self._finish()

    def commit(self, overwrite: bool) -> None:
        if not overwrite and self.target.exists():
            raise OutputError(f"{self.target} has appeared meanwhile; use --overwrite to replace it")
        with self._writing():
            move_into_place(self._partial, self.target)

    def discard(self) -> None:
        with contextlib.suppress(OSError, av.FFmpegError):
            self._close()
        with contextlib.suppress(OSError):
            self._partial.unlink()


class PendingVideo(PendingFile):
    def __init__(
        self, target: Path, owner: int, rate: float | None, like: Footage | None, sound: bool
    ) -> None:
        super().__init__(target, owner)
        self._video = VideoFile(self._partial, target.suffix.lower(), rate, like, sound)

    def write(self, frame: Frame, time: float) -> None:
        with self._writing():
            self._video.write(frame, time)

    def _finish(self) -> None:
        self._video.finish()

    def _close(self) -> None:
        self._video.close()


class PendingImage(PendingFile):
    _encoded: bytes | None = None

    def write(self, frame: Frame, time: float) -> None:
        if self._encoded is not None:
            raise OutputError(
                f"{self.target} can hold one frame, and the input has more; write .mp4 or %05d.png"
            )
        self._encoded = _encoded(frame, self.target)

    def _finish(self) -> None:
        self._partial.write_bytes(self._encoded or b"")


class PendingFrames(PendingFile):
    """A still for each frame, numbered from 0. Each is whole by itself, so it gets its name at once."""

    _count = 0

    def write(self, frame: Frame, time: float) -> None:
        with self._writing():
            self._partial.write_bytes(_encoded(frame, self.target))
            self._partial.replace(_numbered(self.target, self._count))
        self._count += 1

    def _finish(self) -> None:
        """What an earlier and longer run has left would pass for ours."""
        for path in frames_named(self.target)[self._count :]:
            path.unlink()

    def commit(self, overwrite: bool) -> None:
        os.sync()


def is_numbered(target: Path) -> bool:
    return is_image(target) and bool(_NUMBER.search(target.name))


def frames_named(target: Path) -> list[Path]:
    """The stills that there are of a numbered target: from 0 to the first gap. Other numbers are not ours."""
    paths = (_numbered(target, number) for number in itertools.count())
    return list(itertools.takewhile(Path.exists, paths)) if is_numbered(target) else []


def has_frames_in_its_way(target: Path) -> bool:
    """Whether any file has a name that a numbered target may come to, also after a gap."""
    if not (is_numbered(target) and target.parent.is_dir()):
        return False
    before, after = map(re.escape, _NUMBER.split(target.name, maxsplit=1))
    return any(re.fullmatch(f"{before}[0-9]+{after}", path.name) for path in target.parent.iterdir())


def _numbered(target: Path, number: int) -> Path:
    return target.with_name(_NUMBER.sub(lambda field: field[0] % number, target.name, count=1))


def _encoded(frame: Frame, target: Path) -> bytes:
    with contextlib.suppress(cv2.error):
        written, encoded = cv2.imencode(
            target.suffix.lower().replace(".jfif", ".jpg"), image_from_frame(frame)
        )
        if written:
            return encoded.tobytes()
    raise OutputError(f"cannot write {target}: that format cannot hold this picture; try .png")


class PendingReport(PendingFile):
    def __init__(self, target: Path, owner: int) -> None:
        super().__init__(target, owner)
        with self._writing():
            heading, self._line_of = layout_of(target)
            self._file = self._partial.open("wb")
            self._file.write(heading)

    def write(self, event: dict[str, Any]) -> None:
        with self._writing():
            self._file.write(self._line_of(event))

    def _finish(self) -> None:
        self._file.close()

    def _close(self) -> None:
        self._file.close()
