"""A live report in a file."""

import os
import time
from pathlib import Path
from typing import BinaryIO

from streamer.errors import OutputError
from streamer.events.lines import layout_of
from streamer.inspection.inspector import Event

_GATHERING_SECONDS = 0.02


class ReportFile:
    """It is only ever added to, and opened anew each time, so that it may be moved away at any moment."""

    def __init__(self, pattern: str) -> None:
        self._pattern = pattern

    def deliver(self, events: list[Event]) -> int:
        if not events:
            return 0
        path = Path(time.strftime(self._pattern))
        heading, line_of = layout_of(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b", buffering=0) as file:
            size = file.tell()
            text = _lead_in(file, size, heading) + b"".join(map(line_of, events))
            try:
                while text:
                    text = text[file.write(text) :]
                if any(event["event"] != "frame" for event in events):
                    os.fsync(file.fileno())
            except OSError:
                file.truncate(size)  # all will be written again, so no half line may stay
                raise
        time.sleep(_GATHERING_SECONDS)
        return len(events)

    def hang_up(self) -> None:
        pass


def _lead_in(file: BinaryIO, size: int, heading: bytes) -> bytes:
    if not size:
        return heading
    if not os.pread(file.fileno(), size if size < 256 else 256, 0).startswith(heading[:64] or b"{"):
        raise OutputError("it is not a report, so it is left alone")
    return b"" if os.pread(file.fileno(), 1, size - 1) == b"\n" else b"\n"  # as after a power cut
