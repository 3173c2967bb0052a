"""Pictures of the parts that failed, each with its record, in a folder of bounded size."""

import contextlib
import os
import re
import secrets
import time
from collections import deque
from pathlib import Path

from streamer.events.lines import json_line
from streamer.inspection.gaps import Event
from streamer.inspection.judging import with_units
from streamer.media.jpeg import encode_jpeg
from streamer.outputs.output import QueuedWriter
from streamer.outputs.reserve import DiskReserve
from streamer.stream.annotation import failure_shown
from streamer.stream.output_status import OutputStatus
from streamer.stream.published import PublishedFrame

_OURS = re.compile(r"part-\d{8}T\d{6}Z-[0-9a-f]{6}-\d+\.jpg")
_QUALITY = 92  # of the JPEG, high enough to show a scratch
_QUEUED_PICTURES = 500  # small ones, to ride out a slow disk while a whole batch fails
_BLOCK = 4096  # bytes: the least that a file takes of a disk
_ROOM_TO_GO_ON = 64 * _BLOCK


def new_run() -> str:
    """A name for one run of a stream, within which part ids count from 1."""
    return f"{time.strftime('%Y%m%dT%H%M%SZ', time.gmtime())}-{secrets.token_hex(3)}"


def picture_name(run: str, id: int) -> str:
    return f"part-{run}-{id:07}.jpg"


def part_picture(published: PublishedFrame, event: Event) -> bytes:
    caption = with_units(event["explanation"], event.get("unit", ""))
    return encode_jpeg(failure_shown(published.picture, published.inspection, event["id"], caption), _QUALITY)


class FailureStore:
    """A folder of failed parts. Only files named as we name them are counted, or ever removed."""

    def __init__(self, folder: Path, megabytes: float) -> None:
        self._folder, self._limit = folder, 1e6 * megabytes
        self._kept: deque[tuple[Path, int]] | None = None
        self._size = 0
        self._reserve = DiskReserve()

    def check_room(self, size: int = _ROOM_TO_GO_ON) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        self._reserve.check(self._folder, size)

    def save(self, event: Event, jpeg: bytes) -> None:
        """Write a part's picture and record, or raise `OSError`."""
        path, record = self._folder / event["picture"], json_line(event)
        size = _on_disk(len(jpeg)) + _on_disk(len(record))
        self.check_room(size)
        if self._kept is None:
            names = sorted(name for name in os.listdir(self._folder) if _OURS.fullmatch(name))  # noqa: PTH208
            self._kept = deque((self._folder / name, _size_of(self._folder / name)) for name in names)
            self._size = sum(size for _, size in self._kept)
        while self._kept and self._size + size > self._limit:
            _remove(self._kept[0][0])
            self._size -= self._kept.popleft()[1]
        try:
            path.write_bytes(jpeg)
            path.with_suffix(".json").write_bytes(record)
        except OSError:
            _remove(path)
            raise
        self._kept.append((path, size))
        self._size += size


def _on_disk(size: int) -> int:
    return -(-size // _BLOCK) * _BLOCK


def _size_of(picture: Path) -> int:
    with contextlib.suppress(OSError):
        return _on_disk(picture.stat().st_size) + _BLOCK
    return 0


def _remove(picture: Path) -> None:
    picture.with_suffix(".json").unlink(missing_ok=True)
    picture.unlink(missing_ok=True)


class FailureOutput(QueuedWriter[tuple[Event, bytes]]):
    def __init__(self, status: OutputStatus, failure_store: FailureStore) -> None:
        super().__init__(status, _QUEUED_PICTURES)
        self._failure_store = failure_store

    def _write(self, item: tuple[Event, bytes]) -> bool:
        self._failure_store.save(*item)
        return True

    def _idle(self) -> None:
        if self.status.is_disk_full:  # the next part to fail may be days away
            self._failure_store.check_room()
            self.status.recover()

    def _disconnect(self) -> None:
        pass
