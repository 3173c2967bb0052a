"""Knowing, at the start of a run, that the one before it left its receivers without a last word."""

import contextlib
import hashlib
from collections.abc import Sequence
from pathlib import Path

from streamer.events.kinds import shown_report


class RunMarker:
    """An empty file that exists while a stream reports to some targets, and so outlives a crash."""

    def __init__(self, folder: Path, stream: str, targets: Sequence[str]) -> None:
        digest = hashlib.sha256(ascii(sorted(map(shown_report, targets))).encode()).hexdigest()[:16]
        self._path, self.was_left = folder / f"{stream}.{digest}.reporting", False
        with contextlib.suppress(OSError):  # a report file still tells of itself
            if targets:
                self.was_left = self._path.exists()
                folder.mkdir(parents=True, exist_ok=True)
                self._path.touch()

    def remove(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()
