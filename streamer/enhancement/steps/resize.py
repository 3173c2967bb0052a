"""The step that changes a frame's size."""

from typing import Literal

from pydantic import Field

from streamer.environment import MAX_SIDE
from streamer.media.convert import resize
from streamer.media.frame import Frame
from streamer.validation import Section


class Resize(Section):
    width: int | None = Field(None, ge=1, le=MAX_SIDE)
    """Scales the picture to this width in pixels. If only one side is given, the picture keeps its shape."""
    height: int | None = Field(None, ge=1, le=MAX_SIDE)
    """Scales the picture to this height in pixels."""
    method: Literal["nearest", "bilinear", "area"] = "area"
    """Chooses how to scale. The method `area` averages pixels, and is the best for shrinking."""


def resized(frame: Frame, settings: Resize) -> Frame:
    if not (settings.width or settings.height):
        return frame
    format = frame.format
    scale = settings.width / format.width if settings.width else (settings.height or 1) / format.height
    width = settings.width or min(max(round(format.width * scale), 1), MAX_SIDE)
    height = settings.height or min(max(round(format.height * scale), 1), MAX_SIDE)
    return resize(frame, width, height, settings.method)
