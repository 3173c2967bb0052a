"""The settings that say in what forms a stream is served."""

from typing import Literal

from pydantic import Field

from streamer.environment import MAX_SIDE
from streamer.media.h264 import H264
from streamer.validation import Section


class Sub(Section):
    width: int = Field(640, ge=16, le=MAX_SIDE)
    """Sets the width of the sub stream, which is served as NAME/sub. A narrower picture is not enlarged."""
    fps: float | None = Field(None, ge=0.01, le=10000)
    """Limits its frames a second. By default it has all of the stream's."""


class RenditionSettings(Section):
    h264: H264 = H264()
    sub: Sub = Sub()
    outage: Literal["picture", "disconnect"] = "picture"
    """Chooses what clients get while the camera is lost: a picture that says "no signal", or no connection,
    so that a recorder raises its own alarm.
    """
