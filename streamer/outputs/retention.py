"""Keeping a recording within its size and age, by removing our own oldest segments and nothing else."""

import contextlib
import glob
import hashlib
import itertools
import logging
import os
import re
import threading
import time
from pathlib import Path

from streamer.outputs.settings import Record

log = logging.getLogger(__name__)

_FIELD = re.compile(r"(%[-_0^#+]*[0-9]*[EO]?[a-zA-Z%])")
_HEADER_BYTES = 4096  # within which every container has its tags
_ROUND_SECONDS = 30.0
_LEAP, _LEAP_PROBATION = 300.0, 3600.0  # seconds


def has_fields(pattern: str) -> bool:
    return any(field != "%%" for field in _FIELD.findall(pattern))


def signature(stream: str, path: Path) -> str:
    """Written into each segment's header. It covers the name, so a copy or a renamed segment is not ours."""
    return f"streamer/1 {hashlib.sha256(os.fsencode(f'{stream}/{path.name}')).hexdigest()[:16]}"


class Retention:
    """Removes a recording's oldest segments, on a thread of its own."""

    def __init__(self, stream: str, pattern: str, limits: Record) -> None:
        self._stream, self._limits = stream, limits
        stem, ending = os.path.splitext(pattern)  # noqa: PTH122
        parts = _FIELD.split(stem)
        wild = (_wildcard(part) if index % 2 else glob.escape(part) for index, part in enumerate(parts))
        self._glob = re.sub(r"\*+", "*", f"{''.join(wild)}*{ending}")
        self._fixed_depth = len(Path(parts[0] + "x").parts) - 1  # of the folders that no field names
        self._writing: Path | None = None
        self._ours: dict[tuple[Path, int], bool] = {}
        self._wake = threading.Event()
        self._stopped = False
        self._clock_offset, self._clock_agreed = time.time() - time.monotonic(), time.monotonic()

    def start(self) -> None:
        if self._limits.max_megabytes or self._limits.max_age_hours:
            threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        self._stopped = True
        self._wake.set()

    def now_writing(self, path: Path) -> None:
        self._writing = path
        self._wake.set()

    def _run(self) -> None:
        while not self._stopped:
            self._wake.clear()
            self.sweep()
            self._wake.wait(_ROUND_SECONDS)

    def sweep(self) -> None:
        segments = self._segments()
        excess = sum(size for _, size, _ in segments) - 1e6 * (self._limits.max_megabytes or float("inf"))
        oldest_kept = self._trusted_time() - 3600 * (self._limits.max_age_hours or float("inf"))
        for modified, size, path in segments:
            if (excess > 0 or modified < oldest_kept) and path != self._writing and self._remove(path):
                excess -= size

    def _trusted_time(self) -> float:
        """The time by which ages are judged.

        A clock that leaps ahead by mistake would make everything old, so a leap must stand for a while.
        """
        offset = time.time() - time.monotonic()
        if offset < self._clock_offset + _LEAP or time.monotonic() - self._clock_agreed > _LEAP_PROBATION:
            self._clock_offset, self._clock_agreed = offset, time.monotonic()
        return self._clock_offset + time.monotonic()

    def _segments(self) -> list[tuple[float, int, Path]]:
        """Ours, oldest first. Those dated in the future are from before the clock fell back."""
        found, known, self._ours = [], self._ours, {}
        for path in map(Path, glob.glob(self._glob)):
            with contextlib.suppress(OSError):
                facts = path.lstat()
                identity = path, facts.st_mtime_ns
                self._ours[identity] = known[identity] if identity in known else self._is_ours(path)
                if self._ours[identity]:
                    found.append((facts.st_mtime, facts.st_size, path))
        future = time.time() + _LEAP
        return sorted(found, key=lambda segment: (segment[0] < future, segment))

    def _is_ours(self, path: Path) -> bool:
        if path.is_symlink() or not path.is_file():
            return False
        with path.open("rb") as file:
            return signature(self._stream, path).encode() in file.read(_HEADER_BYTES)

    def _remove(self, path: Path) -> bool:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            log.warning("%s: cannot remove an old segment: %s", self._stream, error.strerror)
            return False
        with contextlib.suppress(OSError):  # a day's folder goes with its last segment
            for folder in itertools.takewhile(
                lambda folder: len(folder.parts) > self._fixed_depth, path.parents
            ):
                folder.rmdir()
        return True


def _wildcard(field: str) -> str:
    return "%" if field == "%%" else "/".join("*" for _ in time.strftime(field).split("/"))
