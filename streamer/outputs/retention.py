"""Keeping a recording within its size and age, by removing our own oldest segments and nothing else."""

import contextlib
import fcntl
import glob
import hashlib
import itertools
import logging
import os
import re
import threading
import time
from pathlib import Path
from typing import BinaryIO

from streamer.outputs.settings import Record

log = logging.getLogger(__name__)

_FIELD = re.compile(r"(%[-_0^#+]*[0-9]*[EO]?[a-zA-Z%])")
_HEADER_BYTES = 4096  # within which every container has its tags
_ROUND_SECONDS = 30.0
_LEAP, _LEAP_PROBATION = 300.0, 3600.0  # seconds


def has_fields(pattern: str) -> bool:
    return any(field != "%%" for field in _FIELD.findall(pattern))


def _digest(text: str) -> str:
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


class Retention:
    """Removes a recording's oldest segments, on a thread of its own."""

    def __init__(self, stream: str, pattern: str, limits: Record) -> None:
        self._stream, self._limits = stream, limits
        pattern = str(Path(pattern))
        stem, ending = os.path.splitext(pattern)  # noqa: PTH122
        parts = _FIELD.split(stem)
        wild = (_wildcard(part) if index % 2 else glob.escape(part) for index, part in enumerate(parts))
        self._glob = re.sub(r"\*+", "*", f"{''.join(wild)}*{ending}")
        exact = (_expression(part) if index % 2 else re.escape(part) for index, part in enumerate(parts))
        self._names = re.compile(rf"{''.join(exact)}(-\d+)?{re.escape(ending)}")
        self._fixed_depth = len(Path(parts[0] + "x").parts) - 1  # of the folders that no field names
        self._pattern = self._below_the_root(Path(pattern))
        self._writing: Path | None = None
        self._ours: dict[tuple[Path, int], bool] = {}
        self._wake = threading.Event()
        self._stopped = False
        self._clock_offset, self._clock_agreed = time.time() - time.monotonic(), time.monotonic()

    def signature(self, path: Path) -> str:
        """Written into each segment's header. It says which output wrote it and where, so a copy is not ours.

        The folder above the fields is left out, so that the whole recording can move to another disk.
        """
        return f"streamer/2 {_digest(repr((self._stream, self._pattern, self._below_the_root(path))))}"

    def _below_the_root(self, path: Path) -> str:
        return "/".join(path.parts[self._fixed_depth :])

    def start(self) -> None:
        if self._limits.max_megabytes or self._limits.max_age_hours:
            threading.Thread(target=self._run, daemon=True).start()

    def stop(self) -> None:
        self._stopped = True
        self._wake.set()

    def now_writing(self, file: BinaryIO) -> None:
        """Keep every daemon from removing a segment until it is closed."""
        with contextlib.suppress(OSError):  # not every network file system can lock
            fcntl.flock(file, fcntl.LOCK_EX)
        self._writing = Path(file.name)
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
            header = file.read(_HEADER_BYTES)
        # Version 1 covers only the file's name, so the rest of its path must be one that the pattern gives.
        of_version_1 = f"streamer/1 {_digest(f'{self._stream}/{path.name}')}".encode() in header
        return (
            bool(self._names.fullmatch(str(path)))
            if of_version_1
            else self.signature(path).encode() in header
        )

    def _remove(self, path: Path) -> bool:
        try:
            with path.open("rb") as file:
                if _is_being_written(file):
                    return False
                path.unlink()
        except FileNotFoundError:
            pass
        except OSError as error:
            log.warning("%s: cannot remove an old segment: %s", self._stream, error.strerror)
            return False
        with contextlib.suppress(OSError):  # a day's folder goes with its last segment
            for folder in itertools.takewhile(
                lambda folder: len(folder.parts) > self._fixed_depth, path.parents
            ):
                folder.rmdir()
        return True


def _is_being_written(file: BinaryIO) -> bool:
    try:
        fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _expression(field: str) -> str:
    """What a field can become: a number for each of its numbers, and a word for each of its words."""
    pieces = re.findall(r"( ?\d+)|([^\W\d]+)|(.)", time.strftime(field))
    return "".join(
        r" ?\d+" if number else r"[^\W\d]+" if word else re.escape(mark) for number, word, mark in pieces
    )


def _wildcard(field: str) -> str:
    return "%" if field == "%%" else "/".join("*" for _ in time.strftime(field).split("/"))
