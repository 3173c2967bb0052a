"""The settings that say where a stream is sent, and how."""

from typing import Literal

from pydantic import Field

from streamer.net.zeromq import Curve
from streamer.stream.settings import RenditionSettings
from streamer.validation import Section


class Record(Section):
    view: Literal["enhanced", "original", "both"] = "enhanced"
    """Chooses what is recorded. The `original` is the camera's own H.264 or H.265 and its sound, untouched.
    For `both`, put `{view}` in the output's name.
    """
    segment_seconds: float = Field(60.0, ge=1, le=86400)
    """Sets how long each file is, when an output's name has `strftime` fields. A new file begins at the next
    key frame.
    """
    max_megabytes: float | None = Field(None, gt=0)
    """Removes the oldest segments of each recording to stay under this size. By default none is removed."""
    max_age_hours: float | None = Field(None, gt=0)
    """Removes segments that are older than this. By default none is removed."""


class OutputSettings(RenditionSettings):
    outputs: tuple[str, ...] = Field((), max_length=16, repr=False)
    """Lists where the stream is sent: files, `rtsp://`, `rtmp://`, `zmq+tcp://`, `zmq+ipc://` or
    `/dev/videoN`. `{stream}` stands for the stream's name.
    """
    record: Record = Record()
    curve: Curve = Curve()
