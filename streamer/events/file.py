"""A live report in a file."""

import contextlib
import os
import time
from pathlib import Path
from typing import BinaryIO

from streamer.errors import OutputError
from streamer.events.lines import layout_of
from streamer.events.queue import Destination, TargetKind
from streamer.events.settings import Report
from streamer.inspection.gaps import Event
from streamer.net.addresses import check_fields, is_mistyped_url, scheme_of
from streamer.net.zeromq import Curve
from streamer.outputs.reserve import DiskReserve
from streamer.stream.output_status import OutputStatus

_GATHERING_SECONDS = 0.02
_LONGEST_HEADING = 4096


class ReportFile(Destination):
    """A file that is only ever added to. It is opened anew each time, so it may be moved at any moment."""

    def __init__(self, status: OutputStatus, target: str, settings: Report, curve: Curve) -> None:
        self._pattern, self._reserve = target, DiskReserve()

    def deliver(self, events: list[Event]) -> int:
        if not events:
            return 0
        path = Path(time.strftime(self._pattern))
        path.parent.mkdir(parents=True, exist_ok=True)
        heading, line_of = layout_of(path, _first_line(path))
        text = b"".join(map(line_of, events))
        self._reserve.check(path.parent, len(text))
        with path.open("a+b", buffering=0) as file:
            size = file.tell()
            text = _lead_in(file, size, heading) + text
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

    def disconnect(self) -> None:
        pass


def _first_line(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.readline(_LONGEST_HEADING)


def _lead_in(file: BinaryIO, size: int, heading: bytes) -> bytes:
    if not size:
        return heading
    if not os.pread(file.fileno(), size if size < 256 else 256, 0).startswith(heading[:64] or b"{"):
        raise OutputError("it is not a report, so it is left alone")
    return b"" if os.pread(file.fileno(), 1, size - 1) == b"\n" else b"\n"  # as after a power cut


def _check(target: str) -> None:
    if scheme_of(target) or is_mistyped_url(target):
        raise ValueError("must be a file, mqtt://, mqtts://, zmq+tcp:// or zmq+ipc://")
    if target in ("", "-") or "\0" in target:
        raise ValueError("must name a file")
    check_fields(target)


def _holds_events(target: str) -> bool:
    with contextlib.suppress(OSError):
        return Path(time.strftime(target)).stat().st_size > 0
    return False


KIND = TargetKind(
    matches=lambda target: True,
    check=_check,
    create=ReportFile,
    holds_events=_holds_events,
    takes_frames=True,
)
