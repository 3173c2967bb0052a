"""The settings that say where a stream is sent, and how."""

from pydantic import Field

from streamer.media.h264 import H264
from streamer.net.zeromq import Curve
from streamer.validation import Section


class Record(Section):
    segment_seconds: float = Field(60.0, ge=1, le=86400)
    """For a file target with `strftime` fields: a new file begins at the first key frame after this long."""
    max_megabytes: float | None = Field(None, gt=0)
    """The oldest segments of each target are removed to stay under this. By default none is."""
    max_age_hours: float | None = Field(None, gt=0)
    """Older segments are removed. By default none is."""


class OutputSettings(Section):
    outputs: tuple[str, ...] = Field((), max_length=16, repr=False)
    """Where to send the stream: files, `rtsp://`, `rtmp://`, `zmq+tcp://`, `zmq+ipc://` or `/dev/videoN`.
    `{stream}` stands for the stream's name.
    """
    h264: H264 = H264()
    record: Record = Record()
    curve: Curve = Curve()
