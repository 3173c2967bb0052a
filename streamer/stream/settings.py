"""The settings that say in what forms a stream is served."""

from typing import Literal

from pydantic import Field

from streamer.environment import MAX_SIDE
from streamer.media.h264 import H264, BitRate, Quality
from streamer.validation import Section


class Sub(Section):
    width: int = Field(640, ge=16, le=MAX_SIDE)
    """Sets the width of the sub stream, which is served as NAME/sub. A narrower picture is not enlarged."""
    fps: float | None = Field(None, ge=0.01, le=10000)
    """Limits its frames a second. By default it has all of the stream's."""
    quality: Quality = None
    """Does for the sub stream what `h264.quality` does, and by default is the same."""
    bitrate_kbps: BitRate = None
    """Does for the sub stream what `h264.bitrate_kbps` does. By default its limit follows its own size."""

    def coding(self, main: H264) -> H264:
        quality = main.quality if self.quality is None else self.quality
        return main.model_copy(update={"quality": quality, "bitrate_kbps": self.bitrate_kbps})


class RenditionSettings(Section):
    h264: H264 = H264()
    sub: Sub = Sub()
    outage: Literal["auto", "picture", "disconnect"] = "auto"
    """Chooses what clients get while the camera is lost: a picture that says "no signal", or no connection.
    `auto` gives the picture, but drops recorders and players after 8 s, so that they raise their own alarm.
    """
