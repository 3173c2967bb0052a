"""An event as a line of JSON or of CSV."""

import csv
import io
import json
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from streamer.inspection.gaps import Event

REPORT_VERSION = 1

# New ones go at the end. A file that an earlier release began is added to in the columns that it has.
_COLUMNS = (  # noqa: SIM905
    "event stream file at run sequence index time id verdict reasons explanation direction unit area"
    " length width major_axis minor_axis angle perimeter circularity holes level x y"
    " box_left box_top box_width box_height share_0 share_1 share_2 share_3 share_4"
    " picture reason frames events first_sequence noise gain cut foreground thresholds objects blind version"
    " diameter hole_diameter solidity notch crossed recipe settings warning"
).split()
_READ_AS_MORE_THAN_TEXT = re.compile(r"\s*[=+\-@'＝＋－＠]|[\t\r\n]|[\d\s.,:/%eE+-]+$|(?i:true|false)$")  # noqa: RUF001


def json_line(event: Event) -> bytes:
    return json.dumps({**event, "version": REPORT_VERSION}, allow_nan=False).encode() + b"\n"


class _Blank(int):
    """An empty cell. As a number it gets no quotes, so a database takes it for null and not for text."""

    def __str__(self) -> str:
        return ""


def csv_line(event: Event, columns: Sequence[str] = _COLUMNS) -> bytes:
    """All text is quoted, so that a spreadsheet which also splits at semicolons leaves it whole."""
    values = {"objects": event.get("count"), **event, "version": REPORT_VERSION}  # `count` has no column
    line = io.StringIO()
    csv.writer(line, quoting=csv.QUOTE_NONNUMERIC).writerow(_cell(values.get(name)) for name in columns)
    return line.getvalue().encode(errors="backslashreplace")


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from taking text for a formula, a number or a date."""
    if isinstance(value, list | tuple):
        value = value[0] if len(value) == 1 else " ".join(map(str, value))
    if isinstance(value, str):
        return f"'{value}" if _READ_AS_MORE_THAN_TEXT.match(value) else value
    return _Blank() if value is None else int(value) if isinstance(value, bool) else value


def layout_of(path: Path, first_line: bytes = b"") -> tuple[bytes, Callable[[Event], bytes]]:
    """A new file's heading, and what makes its lines. One that has been begun has a `first_line`."""
    if path.suffix.lower() == ".csv":
        columns = first_line.decode(errors="replace").rstrip().split(",")
        columns = columns if "version" in columns else _COLUMNS
        return f"{','.join(_COLUMNS)}\r\n".encode(), partial(csv_line, columns=columns)
    return b"", json_line
