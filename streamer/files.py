"""Reading text as editors save it, and writing a file so that it is there whole or not at all."""

import contextlib
import hashlib
import io
import logging
import math
import os
from pathlib import Path

from charset_normalizer import from_bytes

from streamer.errors import SettingsError, cause_of

log = logging.getLogger(__name__)

_LARGEST_TEXT = 1 << 20
_NARROW, _WIDE = ["utf_8", "utf_16", "cp1252"], ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
# Bytes that are valid as one of these are that. The library would take an odd password for Windows-1252.
_SURE = ("utf_8", "utf_16", "utf_32")


def read_text(path: Path) -> str:
    """A small text file, in UTF-8, UTF-16 or Windows-1252, with any line ends. Raises `SettingsError`."""
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_TEXT + 1)
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {cause_of(error)}") from None
    if len(data) > _LARGEST_TEXT:
        raise SettingsError(f"{path} is over 1 MB, too large to be what it is meant for")
    readings = from_bytes(data, cp_isolation=_WIDE if 0 in data else _NARROW, threshold=math.inf)
    if (text := min(readings, key=lambda each: each.encoding not in _SURE, default=None)) is None:
        raise SettingsError(f"{path} is not text; save it as UTF-8")
    if text.encoding == "cp1252":  # one code page cannot be told from another
        log.warning("%s is read as Windows-1252; if its letters come out wrong, save it as UTF-8", path)
    return io.StringIO(str(text), newline=None).read()


def digest_of(target: Path) -> str:
    """A short stand-in for a file's name, however long that is."""
    return hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]


def partial_of(target: Path) -> Path:
    """Where `write_whole` writes first. The name is always the same, so what a kill leaves can be found."""
    return target.with_name(f".streamer-{digest_of(target)}.new")


def write_whole(target: Path, data: bytes, mode: int = 0o666) -> None:
    """Make or replace a file. Raises `OSError`, and then has left nothing behind."""
    partial = partial_of(target)
    try:
        partial.unlink(missing_ok=True)
        with os.fdopen(os.open(partial, os.O_CREAT | os.O_EXCL | os.O_WRONLY, mode), "wb") as file:
            file.write(data)
        move_into_place(partial, target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def move_into_place(partial: Path, target: Path) -> None:
    """Rename a finished file. After a power cut, the target is then the old file or the new one."""
    _sync(partial)
    partial.replace(target)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        _sync(target.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
