"""The step that changes a frame's size."""

from typing import Literal

from pydantic import Field

from streamer.enhancement.step import Context, Step
from streamer.environment import MAX_SIDE
from streamer.media.convert import resize
from streamer.validation import Section


class Resize(Section):
    width: int | None = Field(None, ge=1, le=MAX_SIDE)
    """Scales the picture to this width in pixels. If only one side is given, the picture keeps its shape."""
    height: int | None = Field(None, ge=1, le=MAX_SIDE)
    """Scales the picture to this height in pixels."""
    method: Literal["nearest", "bilinear", "area"] = "area"
    """Chooses how to scale. The method `area` averages pixels, and is the best for shrinking."""


class ResizeStep(Step):
    @property
    def is_on(self) -> bool:
        return bool(self.settings.resize.width or self.settings.resize.height)

    def plan(self, context: Context) -> None:
        wanted, format = self.settings.resize, context.frame.format
        scale = wanted.width / format.width if wanted.width else (wanted.height or 1) / format.height
        width = wanted.width or min(max(round(format.width * scale), 1), MAX_SIDE)
        height = wanted.height or min(max(round(format.height * scale), 1), MAX_SIDE)
        context.frame = resize(context.frame, width, height, wanted.method)
